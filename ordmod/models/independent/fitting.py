"""A fit to independent rows, by maximum or penalized likelihood, EM or bias reduction."""

from dataclasses import replace

import numpy as np

from ordmod.core.convergence import ConvergenceCheck, Spectrum, check_convergence
from ordmod.core.dispersion import check_row_convergence
from ordmod.core.likelihood import MANY_CUTS, Likelihood
from ordmod.core.rows import Array
from ordmod.core.scaling import Scaling
from ordmod.core.solvers.em import expectation_maximisation
from ordmod.core.solvers.firth import expected_information
from ordmod.core.solvers.newton import OptimizeResult
from ordmod.exceptions import InputError
from ordmod.fitting.conclusion import Solution, conclude
from ordmod.fitting.controls import Controls
from ordmod.fitting.fit import SEPARATION_REMEDY, Fit
from ordmod.fitting.independent import iterate, survey_unit, weight_unit, with_information
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.progress import progress_bar
from ordmod.fitting.setup import Setup
from ordmod.inference.continuous import make_predictor
from ordmod.inference.covariance import invert, with_smoothing_bias
from ordmod.inference.robust import CovarianceChoice
from ordmod.inference.sandwich import sandwich
from ordmod.inference.smooths import Smoothing
from ordmod.models.independent.fit import IndependentFit
from ordmod.smooth.likelihood import smooth_likelihood

_FIRTH_REMEDY = "Bias reduction may have no solution unless the scale terms are centred, as in center(z)."


def fit_fixed(
    kind: type[IndependentFit], setup: Setup, method: str, controls: Controls, choice: CovarianceChoice
) -> Fit:
    design, raw, firth = setup.design, setup.likelihood, method == "firth"
    # Bias depends on the parametrisation, so Firth's estimates allow only a linear change of it.
    scaling = design.scaling(linear=firth)
    unit = weight_unit(design, firth)
    likelihood = scaling.likelihood(
        raw, None if raw.sample.weights is None else raw.sample.weights / unit, method == "newton"
    )

    penalties, factor, diagonal, near = design.penalties, unit / survey_unit(design), None, None
    smoothness = None
    if penalties:
        with progress_bar(controls.progress, "Choosing smoothness") as tick:
            smoothness, near = smooth_likelihood(likelihood, factor, penalties, likelihood.start(), tick)
        diagonal = penalties.diagonal(smoothness.log_sp, len(near)) / factor
    path = iterate(likelihood, scaling, firth, controls, diagonal, near)
    if method == "em" and path.stop == "converged":
        path = _by_em(likelihood, scaling, controls, diagonal)
    plain = firth or (method == "em" and path.stop == "converged")
    verdict = check_convergence(None, path) if plain else check_row_convergence(likelihood, diagonal, path)
    description = choice.description + ", by Louis's method" * (method == "em" and choice.units is None)
    if firth:
        verdict, observed = _with_observed_information(likelihood, path, verdict)
        description = description if observed else description.replace("observed", "expected")
    elif method == "elr":
        with np.errstate(all="ignore"):
            expected = expected_information(likelihood, path.params) + (
                0 if diagonal is None else np.diag(diagonal)
            )
        if np.isfinite(expected).all():
            verdict, description = (
                with_information(verdict, expected),
                description.replace("observed", "expected"),
            )

    predictor, rows = make_predictor(likelihood, path.params), likelihood.sample.predictors
    remedy = _FIRTH_REMEDY * (firth and raw.layout.k_scale > 0 and verdict.status != "singular")
    if verdict.status == "separation":
        simple = raw.layout.n_cuts <= MANY_CUTS and not (raw.layout.k_scale or penalties or design.censored)
        reducible = (
            simple and not predictor.crossed(rows).any() and method != "elr" and raw.family.link.name != "apt"
        )
        remedy = SEPARATION_REMEDY + (
            " Or use fit(method='firth') for finite estimates." if reducible else ""
        )

    bread = invert(verdict, 1 / unit)
    inner = bread if choice.units is None else sandwich(bread, likelihood, path.params, choice.units)
    smoothing, llf = None, path.last.value
    if diagonal is not None and smoothness is not None:
        smoothing = Smoothing(penalties, smoothness, factor * diagonal, invert(verdict, 1 / factor))
        inner = (
            inner
            if choice.units is None
            else with_smoothing_bias(inner, smoothing.bread, smoothing.precision)
        )
        llf = likelihood.value(path.params)
    solution = Solution(
        method=method,
        setup=setup,
        parametrization=Parametrization(scaling),
        rows=rows,
        path=path,
        check=verdict,
        predictor=replace(predictor, covariance=inner),
        llf=unit * llf,
        inner=inner,
        choice=replace(choice, description=description),
        smoothing=smoothing,
        remedy=remedy,
    )
    return conclude(kind, solution)


def _by_em(
    likelihood: Likelihood, scaling: Scaling, controls: Controls, diagonal: Array | None
) -> OptimizeResult:
    """Newton's method has shown that a maximum exists, which EM alone could not tell from slow progress."""
    with progress_bar(controls.progress, "Fitting") as tick:
        given = [] if controls.start is None else [scaling.to_internal(controls.start)]
        for start in [*given, likelihood.start()]:
            if path := expectation_maximisation(
                likelihood, diagonal, start, controls.maxiter, controls.tol, tick
            ):
                return path
    raise InputError(
        "EM cannot start, because a possible level has no positive probability; use method='newton'."
    )


def _with_observed_information(
    likelihood: Likelihood, path: OptimizeResult, verdict: ConvergenceCheck
) -> tuple[ConvergenceCheck, bool]:
    """Away from the maximum the observed information may be indefinite; the expected one then stays."""
    evaluation = likelihood.evaluate(path.params)
    if evaluation is not None:
        spectrum = Spectrum.of(evaluation.information.dense())
        if spectrum.condition < 1e10:
            return replace(verdict, information=evaluation.information, spectrum=spectrum), True
    return verdict, False
