"""The stages of a fixed-effects fit: standardise, iterate, judge the end point, form the covariance."""

from dataclasses import replace

import numpy as np

from ordmod._messages import count, listing, warn
from ordmod.core.convergence import ConvergenceCheck, Spectrum, check_convergence
from ordmod.core.dispersion import check_row_convergence
from ordmod.core.estimate import maximum_likelihood
from ordmod.core.firth import expected_information, reduce_bias
from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import MANY_CUTS, Likelihood
from ordmod.core.rows import Array, per_copy
from ordmod.core.scaling import Scaling
from ordmod.core.solvers.em import expectation_maximisation
from ordmod.core.solvers.newton import OptimizeResult, maximize, penalise
from ordmod.design.build import Design
from ordmod.exceptions import CrossingWarning, InputError
from ordmod.fitting.convergence import report, undetermined_share
from ordmod.fitting.fit import CROSSING, SEPARATION_REMEDY, Controls, Fit
from ordmod.fitting.origins import far_from_zero
from ordmod.fitting.progress import progress_bar
from ordmod.inference.continuous import make_predictor
from ordmod.inference.covariance import Covariance, invert, with_smoothing_bias
from ordmod.inference.robust import CovarianceChoice
from ordmod.inference.sandwich import sandwich
from ordmod.inference.smooths import Smoothing
from ordmod.smooth.likelihood import smooth_likelihood

_FIRTH_REMEDY = "Bias reduction may have no solution unless the scale terms are centred, as in center(z)."


def fit_fixed(
    design: Design, raw: Likelihood, method: str, controls: Controls, choice: CovarianceChoice
) -> Fit:
    firth, sample = method == "firth", raw.sample
    # Bias depends on the parametrisation, so Firth's estimates allow only a linear change of it.
    scaling = design.scaling(linear=firth)
    unit = weight_unit(design, firth)
    likelihood = scaling.likelihood(
        raw, None if sample.weights is None else sample.weights / unit, method == "newton"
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
    check_units(design, scaling, path.params)

    predictor = make_predictor(likelihood, path.params)
    crossing = crossing_caution(design, predictor.crossed(likelihood.sample.predictors))
    share = open_share(scaling, path.params, verdict)
    remedy = _FIRTH_REMEDY * (firth and raw.layout.k_scale > 0 and verdict.status != "singular")
    if verdict.status == "separation":
        simple = raw.layout.n_cuts <= MANY_CUTS and not (raw.layout.k_scale or penalties or design.censored)
        reducible = simple and not crossing and method != "elr" and raw.family.link.name != "apt"
        remedy = SEPARATION_REMEDY + (
            " Or use fit(method='firth') for finite estimates." if reducible else ""
        )
    convergence = report(design, path, verdict, share, remedy, smoothness)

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
    return Fit(
        smoothing=smoothing,
        sandwich=choice.units,
        method=method,
        params=scaling.to_user(path.params),
        llf=unit * llf,
        covariance=Covariance(inner, scaling.jacobian(path.params), share > 0, choice.kind, description),
        convergence=convergence,
        scaling=scaling,
        predictor=replace(predictor, covariance=inner),
        cautions=(*crossing, *[convergence.message] * (not convergence.converged)),
    )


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


def standardise(design: Design, raw: Likelihood) -> tuple[Scaling, Likelihood]:
    scaling, weights = design.standard, raw.sample.weights
    return scaling, scaling.likelihood(raw, None if weights is None else weights / weight_unit(design, False))


def open_share(scaling: Scaling, internal: Array, verdict: ConvergenceCheck) -> Array:
    origin = internal if verdict.origin is None else verdict.origin
    return undetermined_share([scaling.reach(origin, d) for d in verdict.directions.T], len(internal))


def weight_unit(design: Design, firth: bool) -> float:
    """The weight of one observation. Bias reduction needs the true count; Newton needs only a scale."""
    weights = design.sample.weights
    if weights is None:
        return 1.0
    return float(
        weights.sum() / design.nobs if firth else max(weights[weights > 0].min(), 1e-6 * weights.mean())
    )


def survey_unit(design: Design) -> float:
    """The sample weight that counts as one observation when a penalty is set against the data (Kish 1965)."""
    weights = design.sample.weights
    if weights is None or not design.survey_weighted:
        return 1.0
    own = weights if design.frequency is None else per_copy(weights, design.frequency)
    return float(np.average(own, weights=weights))


def iterate(
    likelihood: Likelihood,
    scaling: Scaling,
    firth: bool,
    controls: Controls,
    diagonal: Array | None = None,
    near: Array | None = None,
) -> OptimizeResult:
    """With a penalty `diagonal`, there may be a point `near` its maximum to try before the default start."""
    with progress_bar(controls.progress, "Fitting") as tick:
        settings = controls.maxiter, controls.tol, tick

        def solve(start: Array) -> OptimizeResult | None:
            return (
                reduce_bias(likelihood, start, *settings)
                if firth
                else maximize(penalise(likelihood, diagonal), start, *settings)
            )

        for start in (None if controls.start is None else scaling.to_internal(controls.start)), near:
            path = None if start is None else solve(start)
            if path is None and start is not None and not controls.maxiter:
                raise InputError(
                    "The likelihood is zero at start_params; check that the thresholds increase."
                )
            if path is not None and (path.stop == "converged" or not controls.maxiter):
                return path
        path = (
            solve(likelihood.start())
            if firth or diagonal is not None
            else maximum_likelihood(likelihood, *settings)
        )
    if path is None:
        raise InputError(
            "The likelihood cannot be computed at the start; check the size of the offset and weights."
        )
    return path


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


def with_information(verdict: ConvergenceCheck, matrix: Array) -> ConvergenceCheck:
    return replace(verdict, information=DenseInformation(matrix), spectrum=Spectrum.of(matrix))


def check_units(design: Design, scaling: Scaling, internal: Array) -> None:
    if not 1e-100 < scaling.factor(internal) < 1e100:
        far = far_from_zero(design)
        raise InputError(
            "The estimates overflow, because they refer to the scale at which "
            f"{listing(far or design.encoder.scale.names)} is zero. "
            + (
                f"That is far from the data, so centre it, as in scale='~ center({far[0]})'."
                if far
                else "A dispersion effect is infinite, so remove terms from scale."
            )
        )


def crossing_caution(design: Design, crossed: Array) -> tuple[str, ...]:
    if not crossed.any():
        return ()
    terms = dict.fromkeys(column.term for column in design.encoder.nonparallel.columns)
    rows = np.unique(design.source[crossed])
    message = (
        f"{CROSSING} {listing(terms)} cross in "
        f"{count(len(rows), 'row')} of the data ({design.table.describe_rows(rows)}). The model gives those "
        "rows negative probabilities, so its estimates and their errors are not valid. Make fewer terms "
        "non-parallel, merge sparse levels, or use the adjacent or continuation family, which cannot cross."
    )
    warn(message, CrossingWarning)
    return (message,)
