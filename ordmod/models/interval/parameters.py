"""An interval regression on a standardised response and columns."""

from dataclasses import dataclass, replace

import numpy as np

from ordmod.core.interval import IntervalLikelihood, Measurement
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian
from ordmod.exceptions import InputError
from ordmod.fitting.independent import weight_unit
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import Operator
from ordmod.inference.measured import MeasuredPredictor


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
