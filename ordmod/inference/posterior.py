"""Predictions from posterior draws of the parameters and the random effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ordmod._messages import check_alpha
from ordmod.core.equation import Layout
from ordmod.core.mixed.clusters import Clusters
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.core.thresholds import Flexible
from ordmod.inference.averaged import AveragedPredictor, ShiftedRows
from ordmod.inference.prediction import Prediction, PredictionRequest
from ordmod.inference.predictor import GivenPredictor, Predictor, Target

# An average over unknown random effects uses about so many of the draws, evenly spaced.
_AVERAGED_DRAWS = 1000


@dataclass(frozen=True, kw_only=True)
class GroupedRows(ModelMatrices):
    """`codes`, (factors, n), are each row's levels; -1 is a level that was not fitted."""

    codes: Array


@dataclass(frozen=True, kw_only=True)
class DrawsPredictor(Predictor):
    """`params` is (draws, k). Values are posterior means, and errors posterior standard deviations.

    `effects` is (draws, effects), and `factor` gives Lambda from one draw's moments.
    """

    effects: Array
    clusters: Clusters | None
    factor: Callable[[Array], Array] | None

    def crossed(self, rows: ModelMatrices) -> Array:
        if not (self.family.can_cross and self.layout.k_nonparallel):
            return np.zeros(len(rows), bool)
        return self._over(
            rows, lambda block: np.diff(self.eta(block), axis=0).min(axis=(0, 1), initial=0) < -1e-9
        )

    def values(self, target: Target, rows: ModelMatrices) -> Array:
        if target.which not in ("class", "quantile"):
            return self._over(rows, lambda block: self.draws(target, block).mean(axis=1))
        given = self.values(replace(target, which="prob"), rows)
        return GivenPredictor(self.family, self.layout, self.params, given=given).values(target, rows)

    def errors(self, target: Target, rows: ModelMatrices) -> Array:
        return self._over(rows, lambda block: self.draws(target, block).std(axis=1, ddof=1))

    def quantiles(self, target: Target, rows: ModelMatrices, q: list[float]) -> Array:
        return self._over(rows, lambda block: np.quantile(self.draws(target, block), q, axis=1))

    def draws(self, target: Target, rows: ModelMatrices) -> Array:
        """(outputs, draws, n)."""
        averaged = isinstance(rows, GroupedRows) and (rows.codes < 0).any() and target.which != "linear"
        own = self._thinned if averaged else self
        eta, m = own.eta(rows), self.layout.n_cuts
        flat, sd = eta.reshape(m, -1), own._spread(rows).ravel() if averaged else np.zeros(eta[0].size)
        # A model whose non-parallel columns are the predictors themselves treats every draw as a row.
        plain = AveragedPredictor(
            self.family, Layout(0, m, 0, Flexible(m)), np.r_[-np.eye(m).ravel(), np.zeros(m)]
        )
        values = plain.values(
            target, ShiftedRows(flat[:0], flat, flat[:0], sd=sd, mean_gradient=None, sd_gradient=None)
        )
        return values.reshape(len(values), *eta.shape[1:])

    def eta(self, rows: ModelMatrices) -> Array:
        """(m, draws, n), with the effects of known levels."""
        layout, params = self.layout, self.params
        gamma = params[:, layout.gamma].reshape(len(params), layout.k_nonparallel, layout.n_cuts)
        shift = params[:, layout.beta] @ rows.location + (0 if rows.offset is None else rows.offset)
        if isinstance(rows, GroupedRows):
            assert self.clusters is not None
            index, known = self.clusters.positions(tuple(rows.codes.clip(0))).T, self._loadings(rows, True)
            shift = shift + sum(self.effects[:, at] * z for at, z in zip(index, known, strict=True))
        cuts = layout.thresholds.expand(params[:, layout.alpha].T)[..., None]
        return (cuts - gamma.transpose(2, 0, 1) @ rows.nonparallel - shift) * self._precision(rows)

    @cached_property
    def factors(self) -> Array:
        """Lambda of each draw."""
        assert self.factor is not None
        return np.array([self.factor(own) for own in self.params[:, self.layout.k_params :]])

    @cached_property
    def _thinned(self) -> "DrawsPredictor":
        step = max(len(self.params) // _AVERAGED_DRAWS, 1)
        return replace(self, params=self.params[::step], effects=self.effects[::step])

    def _precision(self, rows: ModelMatrices) -> Array:
        return np.exp(-self.params[:, self.layout.delta] @ rows.scale)

    def _loadings(self, rows: Any, known: bool) -> Array:
        assert self.clusters is not None
        return rows.random * ((rows.codes >= 0) == known).repeat(self.clusters.dims, axis=0)

    def _spread(self, rows: ModelMatrices) -> Array:
        return np.linalg.norm(
            self.factors.swapaxes(1, 2) @ self._loadings(rows, False), axis=1
        ) * self._precision(rows)

    def _over(self, rows: ModelMatrices, function: Callable[[ModelMatrices], Array]) -> Array:
        """`function` of blocks of the distinct rows."""
        columns = np.vstack(
            [part for part in vars(rows).values() if part is not None] + [np.zeros(len(rows))]
        )
        _, first, inverse = np.unique(columns, return_index=True, return_inverse=True, axis=1)
        parts = blocks(max(len(first), 1), len(self.params) * self.layout.n_cuts)
        with np.errstate(over="ignore"):
            return np.concatenate([function(rows.take(first[part])) for part in parts], axis=-1)[
                ..., inverse.ravel()
            ]


class PosteriorPrediction(Prediction):
    """Posterior means and standard deviations, with equal-tailed credible intervals."""

    def __init__(self, request: PredictionRequest) -> None:
        self._request, plain = request, request.with_errors()
        self.predicted, self.se = plain.predicted, plain.se

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        check_alpha(alpha)
        own = self._request
        assert isinstance(own.predictor, DrawsPredictor)
        lower, upper = own.predictor.quantiles(own.target, own.rows, [alpha / 2, 1 - alpha / 2])
        return own.label(lower).to_numpy(), own.label(upper).to_numpy()
