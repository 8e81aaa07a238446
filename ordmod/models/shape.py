"""The estimation of the asymmetric power link's shape, around fits that take it as known."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ordmod._messages import quietly, warn
from ordmod.core.convergence import Spectrum
from ordmod.core.links import AsymmetricPower
from ordmod.core.rows import Array
from ordmod.diagnostics.independent import IndependentProblem
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.inference.covariance import Dense
from ordmod.inference.predictor import SHAPE_STEP, Predictor

if TYPE_CHECKING:
    from ordmod.models.base import BaseModel
    from ordmod.models.checks.overall import CheckedResults

F = TypeVar("F", bound=Callable[..., Any])

# The profile is scanned outward from the logit, until it has fallen by _HOPELESS.
_SCANS, _HOPELESS = ((0.5, 0, -0.3, -0.6, -0.8, -0.9, -0.97), (2, 4, 8, 16, 32, 60)), 5.0


def estimate_shape(
    model: "BaseModel", fit: Callable[["BaseModel", Array | None], "CheckedResults"]
) -> "CheckedResults":
    """`fit` takes a model with a fixed shape, and starting values."""
    model._check_levels("Estimating the link's shape", "give link_shape=")
    with quietly():
        given, interior, start = fit(model._at_shape(1.0), None), True, None
        shape, smooth = 1.0, bool(model._design.penalties.terms)
        for done in range(8 if given.converged else 0):
            params, interior = _best(given._plain_problem(), given._has_likelihood and not done)
            change, shape = abs(params[-1] - shape), float(params[-1])
            start = None if smooth else given._plain_to_user(params[:-1])[0]
            if not smooth or change < 1e-3 or not interior:
                break
            given = fit(model._at_shape(shape), None)
    return _with_free_shape(model, fit(model._at_shape(shape), start), interior)


def _best(problem: Problem, scan: bool) -> tuple[Array, bool]:
    """The parameters, with the shape last, and whether they are an interior maximum."""
    best, top = problem, problem.value(problem.params) if scan else np.nan
    for shapes in _SCANS if scan else ():
        last = problem
        for shape in shapes:
            refit = last.at_shape(shape).solve()
            if not refit.value > top - _HOPELESS:
                break
            last = replace(last.at_shape(shape), params=refit.params)
            if refit.value > top + 1e-7:
                best, top = last, refit.value
    refit = best.with_free_shape().solve()
    interior = refit.finite and _SCANS[0][-1] < refit.params[-1] < _SCANS[1][-1]
    return refit.params if interior else best.with_free_shape().params if scan else refit.params, interior


def _with_free_shape(model: "BaseModel", given: "CheckedResults", interior: bool) -> "CheckedResults":
    """Results with the shape as a last parameter, and errors that allow for it."""
    fit, problem = given._fit, given._plain_problem().with_free_shape()
    k, shape = len(fit.params), problem.params[-1]
    joint, convergence, cautions = (
        np.pad(fit.covariance.inner.leading(k), (0, 1)),
        fit.convergence,
        fit.cautions,
    )
    if given.converged and interior:
        try:
            local = problem.local(
                "observed" if isinstance(problem, IndependentProblem) and fit.method != "elr" else None
            )
            spectrum = Spectrum.of(local.information, 1e-7)
            interior = not (
                np.abs(spectrum.vectors[-1, spectrum.values <= spectrum.floor])
                > 1e-3 * np.abs(spectrum.vectors).max(axis=0)[spectrum.values <= spectrum.floor]
            ).any()
            joint = spectrum.inverse() @ local.meat @ spectrum.inverse() if interior else joint
        except InputError:
            interior = False
    if given.converged and not interior:
        side = (
            "rises toward -1"
            if shape < -0.5
            else "rises toward infinity"
            if shape > 20
            else "is flat or rough"
        )
        message = (
            f"The link's shape has no interior maximum: its profile {side}, so the data do not determine it. "
            f"The numbers shown take link_shape = {shape:.3g} as known. Choose a link, or give link_shape=."
        )
        warn(message, ConvergenceWarning)
        convergence = replace(convergence, status="boundary", undetermined=("link_shape",), message=message)
        cautions = (*cautions, message)

    other = model._with_design(replace(given._design, estimates_shape=True), given.model._request)
    results = type(given)(
        other, replace(fit, params=np.r_[fit.params, shape], convergence=convergence, cautions=cautions)
    )
    undetermined = np.r_[fit.covariance.undetermined, not convergence.converged]
    covariance = replace(
        fit.covariance,
        inner=Dense(joint),
        jacobian=results._to_user(problem.params)[1],
        undetermined=undetermined,
    )
    results._fit = replace(
        results._fit, covariance=covariance, predictor=_varying(fit.predictor, joint, shape)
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
