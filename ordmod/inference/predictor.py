"""Predictions and their delta-method errors, as pure functions of parameters and design rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ordmod.core.equation import Layout, Parts
from ordmod.core.families import Family
from ordmod.core.families.base import running_sum
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.inference.covariance import Operator
from ordmod.inference.uncertainty import DeltaMethod, Uncertainty

# A cumulative probability this close to q counts as reaching it, so that exact ties do not hang on rounding.
QUANTILE_SLACK = 1e-10
SHAPE_STEP = 1e-4


@dataclass(frozen=True)
class Target:
    """What to predict, with the `scores` of the levels for a mean and the probabilities `q` for quantiles.

    `several` says that `q` was given as a list.
    """

    which: str
    scores: Array
    q: Array
    several: bool


PROBABILITIES = Target("prob", np.empty(0), np.empty(0), False)


@dataclass(frozen=True)
class Predictor:
    """Works on the observed levels. Outputs have shape (outputs, n); classes and quantiles are positions."""

    family: Family
    layout: Layout
    params: Array
    covariance: Operator | None = None
    # With an estimated link, the predictors at a small part, SHAPE_STEP, of its error to either side.
    varying: "tuple[Predictor, ...]" = ()
    # The degrees of freedom of the covariance.
    df: float = field(default=np.inf, kw_only=True)

    @cached_property
    def parts(self) -> Parts:
        return self.layout.split(self.params)

    @property
    def uncertainty(self) -> Uncertainty:
        assert self.covariance is not None
        return DeltaMethod(self.covariance, self.df)

    def crossed(self, rows: ModelMatrices) -> Array:
        """Whether each row's cumulative curves are out of order."""
        if not (self.family.plain.can_cross and self.layout.k_nonparallel):
            return np.zeros(len(rows), bool)
        return self._by_block(
            rows, 1, lambda block: np.diff(self.parts.eta(block), axis=0).min(axis=0, initial=0) < -1e-9
        )

    def probabilities(self, rows: ModelMatrices) -> Array:
        return np.maximum(self.family.probabilities(self.parts.eta(rows)), 0)

    def probability_jacobian(self, rows: ModelMatrices) -> Array:
        """d P(Y = k) / d params, (m + 1, n, k_params)."""
        eta = self.parts.eta(rows)
        return self.layout.chain(self.parts, rows, eta, self.family.probability_gradients(eta))

    def values(self, target: Target, rows: ModelMatrices) -> Array:
        return self._by_block(rows, 4, lambda block: self._values(target, block))

    def errors(self, target: Target, rows: ModelMatrices) -> Array:
        assert self.covariance is not None
        matrix = self.covariance.leading(self.covariance.size)

        def variances(block: ModelMatrices) -> Array:
            jacobian = self._jacobian(target, block)
            out = (jacobian @ matrix * jacobian).sum(axis=-1)
            if self.varying:
                out += (
                    (self.varying[1]._values(target, block) - self.varying[0]._values(target, block))
                    / (2 * SHAPE_STEP)
                ) ** 2
            return out

        return np.sqrt(np.maximum(self._by_block(rows, len(matrix) + self.layout.n_cuts, variances), 0))

    def _values(self, target: Target, rows: ModelMatrices) -> Array:
        if target.which == "linear":
            return self.parts.eta(rows)
        prob = self.probabilities(rows)
        if target.which == "prob":
            return prob
        if target.which == "class":
            return prob.argmax(axis=0)[None]
        if target.which == "mean":
            return (target.scores @ prob)[None]
        if target.which == "exceedance":
            return np.minimum(_above(prob), 1)
        below = np.minimum(running_sum(prob), 1)
        below[-1] = 1
        if target.which == "cumprob":
            return below
        if target.which == "interpolated":
            each = np.arange(below.shape[1])
            return interpolated_quantiles(lambda cuts: below[cuts, each], target.scores, target.q, len(each))
        return (below < target.q[:, None, None] - QUANTILE_SLACK).sum(axis=1)

    def _jacobian(self, target: Target, rows: ModelMatrices) -> Array:
        if target.which == "linear":
            return self.layout.eta_jacobian(self.parts, rows, self.parts.eta(rows))
        jacobian = self.probability_jacobian(rows)
        if target.which == "prob":
            return jacobian
        if target.which == "mean":
            return np.tensordot(target.scores - target.scores.mean(), jacobian, 1)[None]
        # The smaller tail gives the derivative without cancellation.
        lower = running_sum(self.probabilities(rows)) < 0.5
        below = np.where(lower[..., None], jacobian.cumsum(axis=0), -_above(jacobian))
        return below if target.which == "cumprob" else -below

    def _precision(self, rows: ModelMatrices) -> Array:
        precision = self.parts.precision(rows)
        return np.ones(len(rows)) if precision is None else precision

    def _blocks(self, rows: ModelMatrices, width: int) -> Iterator[ModelMatrices]:
        return (rows.take(block) for block in blocks(max(len(rows), 1), width))

    def _by_block(
        self, rows: ModelMatrices, per_cut: int, function: Callable[[ModelMatrices], Array]
    ) -> Array:
        with np.errstate(over="ignore"):
            return np.concatenate(
                list(map(function, self._blocks(rows, per_cut * self.layout.n_cuts))), axis=-1
            )


@dataclass(frozen=True, kw_only=True)
class GivenPredictor(Predictor):
    """For one set of rows, whose probabilities are `given`."""

    given: Array

    def probabilities(self, rows: ModelMatrices) -> Array:
        return self.given

    def values(self, target: Target, rows: ModelMatrices) -> Array:
        return self._values(target, rows)


class MeanPredictor(Predictor):
    """For a linear model of the mean score, which is minus any of the predictors."""

    def _values(self, target: Target, rows: ModelMatrices) -> Array:
        return -self.parts.eta(rows)[:1]

    def _jacobian(self, target: Target, rows: ModelMatrices) -> Array:
        return -self.layout.eta_jacobian(self.parts, rows, self.parts.eta(rows))[:1]


def interpolated_quantiles(
    cdf: Callable[[Array], Array], y: Array, q: Array, n: int, limit: Callable[[Array], Array] | None = None
) -> Array:
    """The quantiles `q`, (len(q), n), of rows whose `cdf` gives F_j = P(Y <= y_j) at a cut j for each.

    Straight lines join the points (F_j, y_j + w_j (y_(j+1) - y_j)), where the weight w_j is F_j rescaled to
    run from 0 at the first cut to 1 at the last, as in R's rms. Beyond those lie the extremes of `y`. The
    cuts are searched by bisection, so a row costs the logarithm of their number. With a `limit` of the
    F_j, the points move to that, and keep their values.
    """
    low, high, q = np.zeros((len(q), n), int), np.full((len(q), n), len(y) - 2), q[:, None]
    limit = limit or cdf
    first, last, below, above = cdf(low), cdf(high), q <= limit(low), q >= limit(high)
    for _ in range(int(len(y) - 2).bit_length()):
        middle = (low + high) // 2
        reached = limit(middle) >= q
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    before, after = limit(low), limit(high)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        start, end = (
            y[j] + ((cdf(j) - first) / (last - first)).clip(0, 1) * (y[j + 1] - y[j]) for j in (low, high)
        )
        inside = start + (q - before) / (after - before) * (end - start)
    return np.where(below, y[0], np.where(above, y[-1], inside))


def _above(values: Array) -> Array:
    """The sums over the higher levels."""
    out = np.zeros_like(values)
    out[:-1] = values[:0:-1].cumsum(axis=0)[::-1]
    return out
