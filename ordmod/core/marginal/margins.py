"""The distribution of each row of a batch under the marginal model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod.core.equation import Parts
from ordmod.core.families.base import both_tails, running_sum
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, ModelMatrices

# Probabilities are kept above this, so that products of four stay representable.
_TINY = 1e-70
# A level between crossed curves gets this share of the smaller tail as its working probability.
_LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Margins:
    """The margins of the rows at `positions`, (T, c). With `repair`, working probabilities stay positive."""

    rows: Likelihood
    parts: Parts
    positions: Array
    repair: bool = False

    @cached_property
    def predictors(self) -> ModelMatrices:
        return self.rows.sample.predictors.take(self.positions.ravel())

    @cached_property
    def eta(self) -> Array:
        """(m, T c)."""
        return self.parts.eta(self.predictors)

    @cached_property
    def level(self) -> Array:
        return self.rows.sample.lo[self.positions]

    @cached_property
    def _exact(self) -> Array:
        return self.rows.family.probabilities(self.eta)

    @property
    def crossed(self) -> Array:
        """Whether each cluster has a row with a negative probability, (c,)."""
        return self._exact.reshape(-1, self.positions.shape[1]).min(axis=0) < 0

    @cached_property
    def _working(self) -> Array:
        prob = np.maximum(self._exact, _TINY)
        if self.repair and self.rows.family.can_cross and self.rows.layout.k_nonparallel:
            below, above = both_tails(prob)
            prob[1:-1] = np.maximum(prob[1:-1], _LEAST_SHARE * np.minimum(below[1:], above[:-1]))
            prob /= prob.sum(axis=0)
        return prob

    @cached_property
    def prob(self) -> Array:
        """P(Y = k), (T, m + 1, c)."""
        return self.by_cluster(self._working)

    @cached_property
    def tails(self) -> tuple[Array, ...]:
        """P(Y <= j) and P(Y > j), each (T, m, c)."""
        return tuple(map(self.by_cluster, both_tails(self._working)))

    @cached_property
    def residual(self) -> Array:
        """[Y <= j] - P(Y <= j), (T, m, c). A censored indicator is replaced by its conditional mean."""
        below, above = both_tails(self._exact)
        exact = np.where(self.level.ravel() <= np.arange(len(below))[:, None], above, -below)
        if (self.level == self.rows.sample.hi[self.positions]).all():
            return self.by_cluster(exact)
        return self.by_cluster(running_sum(self._within_interval[0][:-1]) - below)

    @cached_property
    def indicators(self) -> Array:
        """[Y <= j], (T, m, c), or its conditional mean if it is censored."""
        if self.rows.sample.censored:
            return self.by_cluster(running_sum(self._within_interval[0][:-1]))
        return 1.0 * (self.level[:, None] <= np.arange(len(self.eta))[:, None])

    @cached_property
    def _within_interval(self) -> tuple[Array, Array]:
        """P(Y = k) given the row's interval, (m + 1, T c), and its ratio to P(Y = k)."""
        level, sample, at = np.arange(len(self.eta) + 1)[:, None], self.rows.sample, self.positions.ravel()
        inside = (sample.lo[at] <= level) & (level <= sample.hi[at])
        slope = inside / (self._working * inside).sum(axis=0)
        return self._working * slope, slope

    def residual_jacobian(self) -> Array:
        """Minus the derivative of `residual`: `jacobian`, less the part that censoring hides."""
        (given, slope), family = self._within_interval, self.rows.family
        moves = family.probability_gradients(self.eta) * slope[:, None]
        hidden = (moves - given[:, None] * moves.sum(axis=0))[:-1].cumsum(axis=0)
        gradients = family.cdf_gradients(self.eta) - hidden
        return self.by_parameter(self.rows.layout.chain(self.parts, self.predictors, self.eta, gradients))

    def jacobian(self) -> Array:
        """d P(Y <= j) / d params, (T, m, k, c)."""
        gradients = self.rows.family.cdf_gradients(self.eta)
        return self.by_parameter(self.rows.layout.chain(self.parts, self.predictors, self.eta, gradients))

    def eta_jacobian(self) -> Array:
        return self.by_parameter(self.rows.layout.eta_jacobian(self.parts, self.predictors, self.eta))

    def within(self) -> Array:
        """The covariance matrix of each row's indicators, (T, m, m, c)."""
        (below, above), cut = self.tails, np.arange(len(self.eta))
        return below[:, np.minimum.outer(cut, cut)] * above[:, np.maximum.outer(cut, cut)]

    def decorrelate(self, columns: Array) -> Array:
        """L^-1 `columns`, (T, m, r, c), for L L' = `within`.

        The indicators are a Markov chain along the cuts, so each is regressed on the one before it.
        """
        above = self.tails[1]
        going_on = above / (above + self.prob[:, :-1])
        out = columns.copy()
        out[:, 1:] -= going_on[:, 1:, None] * columns[:, :-1]
        out /= np.sqrt(going_on * self.prob[:, :-1])[:, :, None]
        return out

    def by_cluster(self, values: Array) -> Array:
        """(m, T c) as (T, m, c)."""
        return np.ascontiguousarray(values.reshape(len(values), *self.positions.shape).swapaxes(0, 1))

    def by_parameter(self, values: Array) -> Array:
        """(m, T c, k) as (T, m, k, c)."""
        return values.reshape(len(values), *self.positions.shape, -1).transpose(1, 0, 3, 2)


def to_levels(values: Array, *axes: int) -> Array:
    """Turn quantities of the indicators [Y <= j] into those of [Y = j], along each of `axes`."""
    for axis in axes:
        before, out = (slice(None),) * (axis % values.ndim), values.copy()
        out[(*before, slice(1, None))] -= values[(*before, slice(-1))]
        values = out
    return values


def to_cuts(values: Array, *axes: int) -> Array:
    """The inverse of `to_levels`."""
    for axis in axes:
        values = running_sum(values.swapaxes(0, axis)).swapaxes(0, axis)
    return values
