"""Predictions averaged over a normal shift of the location, as random effects cause."""

from dataclasses import dataclass

import numpy as np

from ordmod.core.families import Family
from ordmod.core.rows import Array, ModelMatrices
from ordmod.inference.predictor import Predictor, Target


@dataclass(frozen=True, kw_only=True)
class ShiftedRows(ModelMatrices):
    """Rows whose offset includes the mean of the shift, and whose shift has the standard deviation `sd`.

    For errors, `mean_gradient` and `sd_gradient`, (k, n), are their derivatives in the k quantities that the
    predictor's covariance describes.
    """

    sd: Array
    mean_gradient: Array | None
    sd_gradient: Array | None


@dataclass(frozen=True, kw_only=True)
class QuantileRows(ModelMatrices):
    """Rows whose random part z'u lies `deviate`, (n,), of its standard deviations above zero."""

    deviate: Array


class AveragedPredictor(Predictor):
    """The average is by the trapezoid rule, which stays accurate however wide the shift is."""

    def probabilities(self, rows: ModelMatrices) -> Array:
        return averaged_probabilities(self.family, self.parts.eta(rows), self._spread(rows))

    def probability_jacobian(self, rows: ModelMatrices) -> Array:
        assert isinstance(rows, ShiftedRows)
        assert rows.sd_gradient is not None
        eta, spread = self.parts.eta(rows), self._spread(rows)
        by_cut, by_spread = np.zeros((len(eta) + 1, *eta.shape)), np.zeros((len(eta) + 1, len(rows)))
        for x, weight in _nodes(self.family, len(eta), spread):
            gradient = weight * self.family.probability_gradients(eta - x * spread)
            by_cut += gradient
            by_spread -= x * gradient.sum(axis=1)
        out = self._with_mean(rows, self.layout.chain(self.parts, rows, eta, by_cut), by_cut.sum(axis=1))
        out[..., self.layout.delta] -= (by_spread * spread)[..., None] * rows.scale.T
        return out + (by_spread * self._precision(rows))[..., None] * rows.sd_gradient.T

    def _jacobian(self, target: Target, rows: ModelMatrices) -> Array:
        jacobian = super()._jacobian(target, rows)
        return (
            self._with_mean(rows, jacobian, np.ones(jacobian.shape[:2]))
            if target.which == "linear"
            else jacobian
        )

    def _with_mean(self, rows: ModelMatrices, fixed: Array, along: Array) -> Array:
        """Extend a Jacobian in the fixed parameters by the mean shift; `along` is the sum of those in eta."""
        assert isinstance(rows, ShiftedRows)
        assert rows.mean_gradient is not None
        out = -(along * self._precision(rows))[..., None] * rows.mean_gradient.T
        out[..., : fixed.shape[-1]] += fixed
        return out

    def _spread(self, rows: ModelMatrices) -> Array:
        assert isinstance(rows, ShiftedRows)
        return rows.sd * self._precision(rows)


def averaged_probabilities(family: Family, eta: Array, spread: Array) -> Array:
    """The mean of the probabilities at eta - x `spread`, over a standard normal x."""
    nodes = _nodes(family, len(eta), spread)
    return np.maximum(sum(w * family.probabilities(eta - x * spread) for x, w in nodes), 0)


def _nodes(family: Family, n_cuts: int, spread: Array) -> list[tuple[float, float]]:
    widest = spread.max(initial=0)
    if not widest:
        return [(0.0, 1.0)]
    fineness = 0.3 / (family.steepness(n_cuts) * family.link.sharpness)
    half = int(min(8.5 / min(0.6, fineness / widest), 5000)) + 1
    points = np.linspace(-8.5, 8.5, 2 * half + 1)
    weights = np.exp(-(points**2) / 2)
    return list(zip(points, weights / weights.sum(), strict=True))
