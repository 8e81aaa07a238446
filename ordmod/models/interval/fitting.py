"""The fit of an interval regression, on a standardised response and columns."""

from dataclasses import dataclass, replace

import numpy as np

from ordmod.core.dispersion import check_row_convergence
from ordmod.core.interval import IntervalLikelihood, Measurement
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian
from ordmod.core.solvers.newton import maximize
from ordmod.exceptions import InputError
from ordmod.fitting.conclusion import Solution, conclude
from ordmod.fitting.fit import Controls, Fit
from ordmod.fitting.independent import weight_unit
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.progress import progress_bar
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import Operator, invert
from ordmod.inference.measured import MeasuredPredictor
from ordmod.inference.robust import CovarianceChoice
from ordmod.inference.sandwich import sandwich

_REMEDY = "This happens when all of a group is censored on one side, or a line passes through every interval."


@dataclass(frozen=True)
class Measured(Parametrization):
    """The log-likelihood of the standardised `rows`, times `unit`, is the model's."""

    rows: IntervalLikelihood
    unit: float

    @classmethod
    def of(cls, setup: Setup, logged: bool) -> "Measured":
        design, measurement = setup.design, Measurement(logged, bool(setup.design.extras))
        # Centring the scale columns would only trade them against sigma, which the ends do not follow.
        sample, scaling, unit = design.sample, design.scaling(linear=True), weight_unit(design, False)
        ends = measurement.transform(np.array([sample.lo, sample.hi])) - (
            0 if sample.predictors.offset is None else sample.predictors.offset
        )
        ends = ends[np.isfinite(ends)]
        measurement = replace(
            measurement, center=float(ends.mean()), unit=float(ends.std() or 1) if measurement.free else 1.0
        )
        weights = None if sample.weights is None else sample.weights / unit
        sample = replace(sample, predictors=scaling.standardise(sample.predictors), weights=weights)
        rows = IntervalLikelihood(setup.likelihood.family, design.thresholds, sample, measurement)
        return cls(scaling, rows, unit)

    def to_user(self, internal: Array) -> tuple[Array, Jacobian, Array]:
        layout, measurement = self.scaling.layout, self.rows.measurement
        k, jacobian = layout.k_params, np.eye(len(internal))
        jacobian[:k, :k] = self.scaling.linear.times(np.eye(k))
        jacobian[np.r_[layout.beta, layout.alpha]] *= measurement.unit
        values = jacobian @ internal
        values[k - 1] += measurement.center
        values[k:] = jacobian[k:, -1] = measurement.unit * np.exp(internal[k:])
        return values, Jacobian(jacobian), np.zeros(len(values), bool)

    def to_internal(self, user: Array) -> Array:
        k, (origin, jacobian, _) = self.k_fixed, self.to_user(0 * user)
        if (user[k:] <= 0).any():
            raise InputError("sigma must be positive.")
        fixed = np.linalg.solve(jacobian.left[:k, :k], (user - origin)[:k])
        return np.r_[fixed, np.log(user[k:] / self.rows.measurement.unit)]

    def predictor(self, internal: Array, covariance: Operator | None = None) -> MeasuredPredictor:
        rows = self.rows
        return MeasuredPredictor(rows.family, rows.layout, internal, covariance, measurement=rows.measurement)


def fit_interval(setup: Setup, model: Measured, controls: Controls, choice: CovarianceChoice) -> Fit:
    rows, starts = model.rows, [np.zeros(len(setup.design.names))]
    if controls.start is not None:
        starts = [model.to_internal(controls.start), *(starts if controls.maxiter else [])]
    with progress_bar(controls.progress, "Fitting") as tick:
        paths = (maximize(rows, start, controls.maxiter, controls.tol, tick) for start in starts)
        found = [path for path in paths if path is not None]
    if not found:
        raise InputError("The likelihood cannot be computed at the start; check start_params and the offset.")
    path = min(found, key=lambda own: own.stop != "converged")
    verdict = check_row_convergence(rows, None, path)
    bread = invert(verdict, 1 / model.unit)
    inner = bread if choice.units is None else sandwich(bread, rows, path.params, choice.units)
    solution = Solution(
        method="newton",
        setup=setup,
        parametrization=model,
        rows=rows.sample.predictors,
        path=path,
        check=verdict,
        predictor=model.predictor(path.params, inner),
        llf=model.unit * path.last.value,
        inner=inner,
        choice=choice,
        remedy=_REMEDY,
    )
    return conclude(Fit, solution)
