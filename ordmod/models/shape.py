"""The estimation of the asymmetric power link's shape, around fits that take it as known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ordmod._messages import quietly, warn
from ordmod.core.convergence import Spectrum
from ordmod.core.links import AsymmetricPower
from ordmod.core.mixed.estimate import WIDE_STEP
from ordmod.core.rows import Array
from ordmod.diagnostics.independent import IndependentProblem
from ordmod.diagnostics.integrated import IntegratedProblem
from ordmod.diagnostics.problem import SHAPES, ScoreAndInformation
from ordmod.diagnostics.shape import best_shape
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.inference.covariance import Dense
from ordmod.inference.predictor import SHAPE_STEP, Predictor
from ordmod.models.base import BaseModel
from ordmod.models.results import EstimatedResults


def estimate_shape(
    model: BaseModel, fit: Callable[[BaseModel, Array | None], EstimatedResults]
) -> EstimatedResults:
    """`fit` takes a model with a fixed shape, and starting values."""
    model._check_levels("Estimating the link's shape", "give link_shape=")
    with quietly():
        given, shape, interior, start = fit(model._at_shape(1.0), None), 1.0, True, None
        smooth = bool(model._design.penalties.terms)
        for done in range(8 if given.converged else 0):
            points, refit = _points(given), best_shape(given._fit.plain_problem(), scan=not done)
            change, shape, interior = abs(refit.params[-1] - shape), float(refit.params[-1]), refit.finite
            start = None if smooth else given._fit.parametrization.to_user(refit.params[:-1])[0]
            if not (smooth or points > 1) or change < 1e-3 or (not interior if smooth else done):
                break
            # The search kept the smoothness and the quadrature of the last fit, which a new one renews.
            given = fit(model._at_shape(shape), start)
            if not (given.converged and (smooth or _points(given) > points)):
                break
    return _with_free_shape(model, fit(model._at_shape(shape), start), interior)


def _points(results: EstimatedResults) -> int:
    return getattr(results._fit, "n_points", 0)


def _joint_covariance(given: EstimatedResults) -> Array | None:
    """Of the internal parameters and the shape; None if the data say nothing about the shape."""
    problem, information, floor = given._fit.plain_problem().with_free_shape(), None, 1e-7
    if isinstance(problem, IndependentProblem):
        floor = 1e-13
        information = None if given._fit.method == "elr" else "observed"
    try:
        local = problem.local(information)
        if isinstance(problem, IntegratedProblem) and problem.rows.family.link.cornered:
            local = _over_corners(problem, local)
    except InputError:
        return None
    spectrum = Spectrum.of(local.information, floor)
    null = np.abs(spectrum.vectors[:, spectrum.values <= floor])
    if (null[-1] > 1e-3 * null.max(axis=0)).any():
        return None
    return spectrum.inverse() @ local.meat @ spectrum.inverse()


def _over_corners(problem: IntegratedProblem, local: ScoreAndInformation) -> ScoreAndInformation:
    """With the information from differences wide enough to average over the corners of the quadrature."""
    moves = np.eye(len(problem.params)) * min(WIDE_STEP, (problem.params[-1] - SHAPES[0]) / 2)
    low, high = (
        np.array([replace(problem, params=problem.params + move).gradient() for move in side])
        for side in (-moves, moves)
    )
    change = (low - high) / (2 * moves[0, 0])
    information = (change + change.T) / 2 + np.diag(problem.precision)
    return ScoreAndInformation(
        local.gradient, information, information / problem.factor if problem.sandwich is None else local.meat
    )


def _no_maximum(shape: float) -> str:
    if shape <= SHAPES[0]:
        finding = "has no interior maximum: its profile rises toward -1, so the data do not determine it"
    elif shape >= SHAPES[1]:
        finding = (
            f"has no interior maximum: its profile rises toward infinity, as far as {SHAPES[1]:g} where the "
            "search ends, so the data do not determine it"
        )
    else:
        finding = "is not determined: its profile is flat or rough, or ends where the fit fails"
    return (
        f"The link's shape {finding}. The numbers shown take link_shape = {shape:.4g} as known. Choose a "
        "link, or give link_shape=."
    )


def _with_free_shape(model: BaseModel, given: EstimatedResults, interior: bool) -> EstimatedResults:
    """Results with the shape as a last parameter, and errors that allow for it."""
    fit, problem = given._fit, given._fit.plain_problem().with_free_shape()
    k, shape = len(fit.params), problem.params[-1]
    convergence, cautions = fit.convergence, fit.cautions
    joint = _joint_covariance(given) if given.converged and interior else None
    if joint is not None and problem.rows.family.link.cornered:
        note = (
            "With link_shape below -0.5 the likelihood has corners, so standard errors and "
            "chi-square p-values are only rough."
        )
        cautions = (*cautions, note)
    if given.converged and joint is None:
        message = _no_maximum(shape)
        warn(message, ConvergenceWarning)
        convergence = replace(convergence, status="boundary", undetermined=("link_shape",), message=message)
        cautions = (*cautions, message)
    if joint is None:
        joint = np.pad(fit.covariance.inner.leading(k), (0, 1))

    other = model._with_design(replace(given._design, estimates_shape=True), given.model._spec)
    free = replace(
        fit, setup=other._setup, params=np.r_[fit.params, shape], convergence=convergence, cautions=cautions
    )
    covariance = replace(
        fit.covariance,
        inner=Dense(joint),
        jacobian=free.to_user(problem.params)[1],
        undetermined=np.r_[fit.covariance.undetermined, not convergence.converged],
    )
    results = type(given)(
        other, replace(free, covariance=covariance, predictor=_varying(fit.predictor, joint, shape))
    )
    results._given_shape = given
    return results


def _varying(predictor: Predictor, joint: Array, shape: float) -> Predictor:
    """Split the covariance into the part that moves with the shape, and the rest."""
    if not joint[-1, -1] > 0 or predictor.covariance is None:
        return predictor
    along, matrix = (
        joint[-1] / np.sqrt(joint[-1, -1]),
        predictor.covariance.leading(predictor.covariance.size).copy(),
    )
    k = len(joint) - 1
    matrix[:k, :k] = joint[:k, :k] - np.outer(along[:k], along[:k])
    sides = tuple(
        replace(
            predictor,
            family=predictor.family.with_link(AsymmetricPower(shape + step[-1])),
            params=predictor.params + step[:-1],
        )
        for step in (-SHAPE_STEP * along, SHAPE_STEP * along)
    )
    return replace(predictor, covariance=Dense(matrix), varying=sides)
