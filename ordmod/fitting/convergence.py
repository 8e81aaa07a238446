"""The record of how a fit ended, and the warning when that was not at a maximum."""

from dataclasses import dataclass, replace
from math import floor, log10

import numpy as np

from ordmod._messages import count, listing, warn
from ordmod.core.convergence import ConvergenceCheck
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import OptimizeResult, step_size
from ordmod.design.build import Design
from ordmod.exceptions import ConvergenceWarning, SeparationWarning
from ordmod.smooth.selection import Smoothness


@dataclass(frozen=True)
class Convergence:
    """How the iteration ended.

    Attributes
    ----------
    status : str
        "converged"; "separation" if some estimates are infinite; "singular" if some are not identified;
        "stalled" if no step was an improvement; "boundary" if there is no interior maximum;
        "imprecise" if simulation ran out of draws; or "maxiter".
    iterations : int
        Steps taken on the full model and data, and rounds of choosing the smoothness.
    max_gradient : float
        The largest absolute score at the last evaluation, on standardised columns.
    condition : float
        The condition number of the information matrix, scaled to a unit diagonal.
    digits : int
        Correct decimals of the standardised estimates, judged by the length of the last Newton step.
    undetermined : tuple of str
        The parameters that are infinite or not identified. Their standard errors are NaN.
    message : str
        The same in words.
    """

    status: str
    iterations: int
    max_gradient: float
    condition: float
    digits: int
    undetermined: tuple[str, ...]
    message: str

    @property
    def converged(self) -> bool:
        """Whether `status` is "converged"."""
        return self.status == "converged"


def report(
    design: Design,
    path: OptimizeResult,
    verdict: ConvergenceCheck,
    share: Array,
    remedy: str,
    smoothness: Smoothness | None,
    failure: str,
) -> Convergence:
    """The record, with a warning unless the fit converged. `remedy` and `failure` are as in `Solution`."""
    order = np.flatnonzero(share)
    order = order[np.argsort(-share[order], kind="stable")]
    names = tuple(design.names[j] for j in order)
    coefs = [j for j in order if j < len(design.coefficients)]
    shown = listing([design.names[j] for j in coefs] or names)
    if smoothness is not None and verdict.status == "converged":
        path = replace(path, iterations=path.iterations + smoothness.rounds)
    steps = count(path.iterations, "iteration")
    if verdict.status == "converged":
        message = f"Converged in {steps}."
    elif failure:
        message = failure
    elif verdict.status == "separation" and (spreads := _dispersion_effects(design, share)):
        others = [name for name in names if name not in spreads]
        message = (
            f"The dispersion effect {listing(spreads)} is infinite, as when a group's responses all lie in "
            "one or two neighbouring levels, or only in the two end ones. The values shown for it"
            + (f" and for {listing(others)}" if others else "")
            + " are where the iteration stopped, and have no standard errors."
        )
        remedy = "Remove the term from scale, or merge that group with another."
    elif verdict.status == "separation":
        terms = dict.fromkeys(design.coefficients[j][1] for j in coefs if share[j] >= 0.1 * share[coefs[0]])
        message = (
            f"Separation: {listing(terms or names)} predicts part of {design.response.name!r} perfectly, so "
            f"the estimates of {shown} are infinite. The values shown are where the iteration stopped, and "
            "have no standard errors."
        )
        if coefs and coefs[0] in np.r_[design.layout.gamma]:
            message += " A non-parallel term needs each level of the response in each of its groups."
    elif verdict.status == "singular":
        message = (
            f"The data do not identify {shown}: other values fit equally well, so they have no standard "
            "errors. Remove a term, or use it in only one of the location, non-parallel and scale formulas; "
            "a wild value in a column can also cause this."
        )
    elif verdict.status == "imprecise":
        message = (
            f"After {steps} the Monte Carlo error is still above tol, so the estimates are rough and their "
            "errors may be far off. Raise max_draws, and see numerical_errors."
        )
    elif path.iterations >= 20 and (ratio := _scale_ratio(design, path.params)) > 200:
        message = (
            f"The fit did not converge in {steps}, so its numbers are not reliable. The scales of its rows "
            f"differ by a factor of {ratio:.3g}, so a dispersion effect among "
            f"{listing(design.names[design.layout.delta])} may be infinite."
        )
        remedy = "Remove terms from scale."
    elif verdict.status == "maxiter":
        message = (
            f"The fit did not converge in {steps}, so its numbers are not reliable. "
            "Raise maxiter, or simplify the model."
        )
    else:
        message = (
            f"The fit did not converge: after {steps} no step improved it, so its numbers are not reliable. "
            + (f"The data say little about {shown}. " if names else "")
            + "Simplify the model, or merge sparse levels."
        )
    if verdict.status != "converged":
        message = f"{message} {remedy}".strip()
        warn(message, SeparationWarning if verdict.status == "separation" else ConvergenceWarning)
    digits = max(0, min(15, floor(-log10(step_size(path.step, path.params) + 1e-300))))
    gradient = float(np.abs(path.last.gradient).max())
    return Convergence(
        verdict.status, path.iterations, gradient, verdict.spectrum.condition, digits, names, message
    )


def _dispersion_effects(design: Design, share: Array) -> list[str]:
    return [design.names[j] for j in np.r_[design.layout.delta] if share[j] > 0.02]


def _scale_ratio(design: Design, internal: Array) -> float:
    log_scales = internal[design.layout.delta] @ design.standard.scale.apply(design.sample.predictors.scale)
    return float(np.exp(min(np.ptp(log_scales), 700)))
