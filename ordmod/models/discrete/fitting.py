"""From the end of the iteration to a fit, for a random intercept on finitely many points."""

from dataclasses import dataclass
from typing import Any

from ordmod._messages import warn
from ordmod.core.convergence import ConvergenceCheck
from ordmod.core.mixed.discrete import DiscreteLikelihood
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian
from ordmod.core.solvers.newton import OptimizeResult
from ordmod.exceptions import BoundaryWarning, InputError
from ordmod.fitting.convergence import report
from ordmod.fitting.dependent import check_differenced_convergence, internal_covariance, open_reach
from ordmod.fitting.fit import SEPARATION_REMEDY, Fit
from ordmod.fitting.independent import check_units, crossing_caution
from ordmod.inference.covariance import Covariance
from ordmod.inference.predictor import Predictor
from ordmod.inference.robust import CovarianceChoice


@dataclass(frozen=True)
class DiscreteFit(Fit):
    """`shares` are the clusters' posteriors over the points. `search` has a row for each size that was
    fitted: its points, parameters and log-likelihood."""

    information: Array
    n_points: int
    boundary: tuple[str, ...]
    shares: Array
    search: Array | None = None
    sampled = None


def conclude(
    model: Any,
    likelihood: DiscreteLikelihood,
    path: OptimizeResult | None,
    separated: ConvergenceCheck | None,
    choice: CovarianceChoice,
    remedy: str,
) -> DiscreteFit:
    """`separated` is as from `independent_fit`, and `remedy` is for other failures."""
    if path is None:
        raise InputError("The likelihood cannot be computed at the start; check start_params and the offset.")
    design, own, internal = model._design, model._standardised, path.params
    check_units(design, own.scaling, internal)
    params, jacobian, edge = own.to_user(internal)
    verdict = check_differenced_convergence(path, own.k_fixed, False, separated)
    share = open_reach(own.scaling, internal, jacobian, verdict)
    convergence = report(design, path, verdict, share, remedy if separated is None else SEPARATION_REMEDY)
    covariance = internal_covariance(verdict, own.unit, choice, lambda: likelihood.unit_scores(internal))
    predictor = Predictor(likelihood.rows.family, likelihood.rows.layout, internal, covariance)
    cautions = [*crossing_caution(design, predictor.crossed(likelihood.rows.sample.predictors))]
    if edge.any() or not likelihood.mixing.k_params:
        cautions.append(
            "Boundary fit: the clusters' intercepts are all equal. The fixed effects and their errors stand."
        )
        warn(cautions[-1], BoundaryWarning)
    shares = likelihood.shares(internal)
    return DiscreteFit(
        "newton",
        params,
        own.unit * path.last.value,
        Covariance(covariance, Jacobian(jacobian), edge | (share > 0), choice.kind, choice.description),
        convergence,
        own.scaling,
        predictor,
        (*cautions, *[convergence.message] * (not convergence.converged)),
        path.last.information.dense(),
        shares.shape[1],
        tuple(name for name, at in zip(design.names, edge, strict=True) if at),
        shares,
        sandwich=choice.units,
    )
