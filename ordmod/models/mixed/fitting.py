"""The stages of a mixed fit: start from the fixed-effects model, maximise, judge, form the covariance."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ordmod._messages import listing, warn
from ordmod.core.convergence import ConvergenceCheck, Spectrum
from ordmod.core.dispersion import check_row_convergence
from ordmod.core.estimate import maximum_likelihood
from ordmod.core.mixed.estimate import (
    MixedPath,
    accuracy,
    maximum_marginal_likelihood,
    most_points,
    separates_within,
)
from ordmod.core.mixed.structures import snap
from ordmod.core.solvers.newton import maximize, penalise
from ordmod.design.build import Design
from ordmod.exceptions import BoundaryWarning, ConvergenceWarning, InputError
from ordmod.fitting.conclusion import Solution, conclude
from ordmod.fitting.controls import Controls
from ordmod.fitting.dependent import check_differenced_convergence, internal_covariance
from ordmod.fitting.fit import SEPARATION_REMEDY
from ordmod.fitting.independent import survey_unit, weight_unit
from ordmod.fitting.progress import progress_bar
from ordmod.fitting.setup import Setup
from ordmod.inference.averaged import AveragedPredictor
from ordmod.inference.covariance import Dense, with_smoothing_bias
from ordmod.inference.effects import Posterior
from ordmod.inference.robust import CovarianceChoice
from ordmod.inference.smooths import Smoothing
from ordmod.models.mixed import monte_carlo
from ordmod.models.mixed.fit import MixedFit
from ordmod.models.mixed.parameters import Standardised
from ordmod.smooth.likelihood import smooth_likelihood
from ordmod.smooth.mixed import MixedSmoothness, smooth_mixed


def fit_mixed(
    setup: Setup,
    model: Standardised,
    n_points: int | None,
    controls: Controls,
    choice: CovarianceChoice,
    sampling: monte_carlo.Sampling | None = None,
) -> MixedFit:
    design, k, problem = setup.design, model.k_fixed, model.problem
    first = controls if sampling is None else replace(controls, maxiter=200, tol=1e-4)
    found, separated, smoothed = _maximise(design, model, 1 if sampling else n_points, first)
    smoothness = None if smoothed is None else smoothed.smoothness
    path, simulated = found.path, None
    diagonal = np.zeros(len(path.params)) if smoothed is None else smoothed.diagonal
    if sampling is not None and separated is None:
        start = (
            problem.off_boundary(path.params) if controls.start is None else model.to_internal(controls.start)
        )
        simulated = monte_carlo.run(model, start, diagonal, sampling, controls)
        path = simulated.path
    internal = np.r_[path.params[:k], snap(path.params[k:])] if controls.maxiter else path.params
    singular = any(part.is_singular(psi) for part, psi in problem.covariances.each(internal[k:]))

    verdict = check_differenced_convergence(path, k, singular, separated)
    remedy = "" if separated is None else SEPARATION_REMEDY
    if simulated is not None and path.stop == "stalled":
        verdict = replace(verdict, status="imprecise")
    searched = found.change is not None and controls.maxiter > 0 and separated is None
    unbounded = searched and separates_within(found.likelihood, path.params)
    if unbounded:
        verdict = replace(verdict, status="separation", directions=path.params[:, None])

    covariance = internal_covariance(
        verdict,
        model.unit,
        choice,
        lambda: found.likelihood.unit_scores(path.params) if simulated is None else simulated.scores,
    )
    smoothing, llf = None, path.last.value
    if smoothness is not None:
        precision = design.penalties.diagonal(smoothness.log_sp, len(internal))
        # Degrees of freedom and tests of smooths take the variances as given.
        given = np.pad(
            Spectrum.of(path.last.information.dense()[:k, :k], 1e-11).inverse(), (0, len(internal) - k)
        )
        given *= survey_unit(design) / model.unit
        smoothing = Smoothing(design.penalties, smoothness, precision, Dense(given))
        llf = (
            found.likelihood.value(path.params) if simulated is None else llf + diagonal @ path.params**2 / 2
        )
        if choice.units is not None:
            covariance = Dense(
                with_smoothing_bias(covariance, smoothing.bread, precision).leading(len(internal))
            )
    # The extra unit variance belongs to the error of the predicted random effects.
    predictor = AveragedPredictor(
        problem.rows.family, problem.layout, internal, Dense(block_diag(covariance.matrix, 1))
    )
    solution = Solution(
        method="newton" if sampling is None or simulated is None else sampling.method,
        setup=setup,
        parametrization=model,
        rows=problem.rows.sample.predictors,
        path=path,
        check=verdict,
        predictor=predictor,
        llf=model.unit * llf,
        inner=covariance,
        choice=choice,
        smoothing=smoothing,
        remedy=remedy,
        failure=_within_separation(design) if unbounded else "",
    )
    jacobian = solution.reported[1].left
    sampled, rough = (None, ()) if simulated is None else monte_carlo.record(model, simulated, jacobian)
    cautions = (
        *rough,
        *_boundary_caution(solution.boundary, singular),
        *(() if unbounded else _accuracy_caution(found)),
        *(() if sampling else _laplace_caution(design, found, asked=n_points == 1)),
    )
    return conclude(
        MixedFit,
        solution,
        cautions,
        sampled=sampled,
        diagonal=diagonal,
        information=path.last.information.dense(),
        posterior=Posterior(problem, internal, found.likelihood.modes),
        n_points=found.likelihood.n_points if simulated is None else 0,
        change=found.change,
        boundary=solution.boundary,
    )


def _maximise(
    design: Design, model: Standardised, n_points: int | None, controls: Controls
) -> tuple[MixedPath, ConvergenceCheck | None, MixedSmoothness | None]:
    """The path, and the direction of separation if the fixed effects have one: random ones cannot cure it."""
    problem, weights = model.problem, design.sample.weights
    plain = problem.rows.on(
        replace(
            problem.rows.sample, weights=None if weights is None else weights / weight_unit(design, False)
        )
    )
    with progress_bar(controls.progress, "Fitting") as tick:
        penalties, smoothness, diagonal, factor = (
            design.penalties,
            None,
            None,
            model.unit / survey_unit(design),
        )
        if penalties:
            own = weight_unit(design, False) / survey_unit(design)
            smoothness, near = smooth_likelihood(
                plain, own, penalties, plain.start(), tick, k_fixed=model.k_fixed
            )
            pilot_penalty = penalties.diagonal(smoothness.log_sp, len(near)) / own
            objective = penalise(plain, pilot_penalty)
            pilot, diagonal = (
                maximize(objective, near, 100, 1e-6, tick),
                penalties.diagonal(smoothness.log_sp, len(design.names)) / factor,
            )
        else:
            pilot_penalty, pilot = None, maximum_likelihood(plain, tick=tick)
        verdict = None if pilot is None else check_row_convergence(plain, pilot_penalty, pilot)
        separated = verdict if verdict is not None and verdict.status == "separation" else None
        fixed, psi = plain.start() if pilot is None else pilot.params, problem.covariances.start()
        starts = [np.r_[fixed, psi * min(problem.rows.family.link.variance / 3, 1) ** 0.5]]
        if controls.start is not None:
            given = model.to_internal(controls.start)
            if not np.isfinite(given).all():
                raise InputError("start_params has a negative standard deviation or impossible correlations.")
            starts = [problem.off_boundary(given), *starts] if controls.maxiter else [given]
        # Sample weights have no natural size, so the accuracy asked for must not depend on theirs.
        unit = model.unit * design.nobs / design.sample.total_weight
        for start in starts:
            found = maximum_marginal_likelihood(
                problem, start, n_points, controls.maxiter, controls.tol, tick, unit, diagonal
            )
            if found is not None and found.path.stop == "converged":
                break
        smoothed = None
        if found is not None and smoothness is not None:
            found, smoothed = smooth_mixed(
                found, penalties, smoothness, factor, controls.maxiter, controls.tol, tick
            )
    if found is None:
        checks = [
            *(["remove the scale terms"] if design.encoder.scale else ["simplify the model"]),
            *(["leave out start_params"] if controls.start is not None else []),
            *(["check the size of the offset"] if design.sample.predictors.offset is not None else []),
            *(["try more n_points"] if problem.clusters.nested else []),
        ]
        raise InputError(
            "The likelihood cannot be approximated along the way to its maximum, which may be infinite. "
            f"{', or '.join(checks).capitalize()}."
        )
    return found, separated, smoothed


def _within_separation(design: Design) -> str:
    assert design.random is not None
    return (
        f"Separation: given the effects of {listing(f.name for f in design.random.factors)}, the model "
        f"predicts every value of {design.response.name!r}, so their variance and the other estimates are "
        "infinite. The values shown are where the iteration stopped, and have no standard errors. Replace "
        "the random terms by groups=, for effects averaged over the clusters."
    )


def _boundary_caution(names: tuple[str, ...], singular: bool) -> tuple[str, ...]:
    if not (names or singular):
        return ()
    what = (
        f"{listing(names)} is at the edge of its range (a zero variance or a perfect correlation) and has "
        "no standard error"
        if names
        else "the covariance matrix of the random effects is singular"
    )
    message = (
        f"Boundary fit: {what}. The fixed effects and their errors stand; a simpler random part fits as well."
    )
    warn(message, BoundaryWarning)
    return (message,)


def _laplace_caution(design: Design, found: MixedPath, asked: bool) -> tuple[str, ...]:
    random = design.random
    if random is None or found.likelihood.n_points > 1:
        return ()
    if random.autoregressive and random.rows_per_effect < 3:
        message = (
            "With so few rows for each effect of ar1(), Laplace's estimates are biased. "
            "Use fit(method='mcem'), or ordmod.latent if each time has one row."
        )
    elif not found.likelihood.problem.rows.family.link.log_concave and random.rows_per_effect < 10:
        more = ", or more n_points" if random.clusters.nested else ""
        link = found.likelihood.problem.rows.family.link
        message = (
            f"With the {link.name} link and so few rows for each random effect, Laplace's estimates "
            f"{'are' if link.name == 'cauchit' else 'can be'} biased. Use another link{more}."
        )
    else:
        return ()
    if not asked:
        warn(message, ConvergenceWarning)
    return (message,)


def _accuracy_caution(found: MixedPath) -> tuple[str, ...]:
    if found.change is None or found.change < accuracy(found.likelihood):
        return ()
    most = most_points(found.likelihood.problem.clusters)
    more = f"set n_points higher, up to {most}, or " if most > found.likelihood.n_points else ""
    message = (
        f"The quadrature reached its size limit at {found.likelihood.n_points} points, where the "
        f"log-likelihood still changed by {found.change:.2g}. If that matters, {more}simplify the "
        "random part."
    )
    warn(message, ConvergenceWarning)
    return (message,)
