"""Predictions from posterior draws of the parameters and the random effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from ordmod._display import credible_limits
from ordmod._messages import check_alpha
from ordmod.core.mixed.clusters import Clusters
from ordmod.core.rows import Array, ModelMatrices, blocks, take
from ordmod.inference.averaged import QuantileRows, averaged_probabilities
from ordmod.inference.prediction import Prediction, PredictionRequest
from ordmod.inference.predictor import PROBABILITIES, GivenPredictor, Predictor, Target
from ordmod.inference.smooths import Smooths
from ordmod.inference.uncertainty import Draws, summarise
from ordmod.smooth.penalty import SmoothTerm

# A row's prediction over unknown random effects uses about so many of the draws, evenly spaced.
_AVERAGED_DRAWS = 1000
# A sum over more such rows than this, which differ only in their location, is interpolated.
_MANY_ROWS = 60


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

    @property
    def uncertainty(self) -> Draws:
        return Draws(len(self.params))

    def crossed(self, rows: ModelMatrices) -> Array:
        if not (self.family.can_cross and self.layout.k_nonparallel):
            return np.zeros(len(rows), bool)
        return self._over(
            rows, lambda block: np.diff(self.eta(block), axis=0).min(axis=(0, 1), initial=0) < -1e-9
        )

    def probabilities(self, rows: ModelMatrices) -> Array:
        return self.values(PROBABILITIES, rows)

    def values(self, target: Target, rows: ModelMatrices) -> Array:
        if target.which not in ("class", "quantile"):
            return self._over(rows, lambda block: self.draws(target, block).mean(axis=1))
        return self._given(self.probabilities(rows)).values(target, rows)

    def errors(self, target: Target, rows: ModelMatrices) -> Array:
        return self._over(rows, lambda block: self.draws(target, block).std(axis=1, ddof=1))

    def quantiles(self, target: Target, rows: ModelMatrices, q: list[float]) -> Array:
        return self._over(rows, lambda block: np.quantile(self.draws(target, block), q, axis=1))

    def draws(self, target: Target, rows: ModelMatrices) -> Array:
        """(outputs, draws, n)."""
        own = self._thinned if _is_averaged(target, rows) else self
        return own._from_eta(target, own.eta(rows), own._spread(rows))

    def sums(self, target: Target, rows: ModelMatrices, weights: Array) -> Array:
        """At every draw, the sum over `rows` of their `weights` times each output, (outputs, draws)."""
        first, inverse = _distinct(rows)
        rows, weights, total = rows.take(first), np.bincount(inverse, weights), np.zeros(())
        direct = np.ones(len(rows), bool)
        with np.errstate(over="ignore"):
            if _is_averaged(target, rows) and np.isfinite(rows.location).all():
                kinds = _distinct(replace(rows, location=rows.location[:0], offset=None))[1]
                for kind in np.flatnonzero(np.bincount(kinds) > _MANY_ROWS):
                    at = np.flatnonzero(kinds == kind)
                    total, direct[at] = total + self._interpolated(target, rows.take(at), weights[at]), False
            rows, weights = rows.take(np.flatnonzero(direct)), weights[direct]
            for part in blocks(len(rows), len(self.params) * self.layout.n_cuts):
                block = rows.take(part)
                total = total + self._from_eta(target, self.eta(block), self._spread(block)) @ weights[part]
        return total

    def _interpolated(self, target: Target, rows: ModelMatrices, weights: Array) -> Array:
        """`sums` for rows that differ only in their location, in which a prediction is analytic.

        So Chebyshev nodes across each draw's locations can stand for the rows, with the weights that keep
        the sum of every polynomial of lower degree.
        """
        one, out = rows.take(slice(1)), []
        eta, spread, precision = self.eta(one), self._spread(one), self._precision(one)
        for part in blocks(len(self.params), len(rows)):
            moves = self.params[part, self.layout.beta] @ rows.location
            moves = moves + (0 if rows.offset is None else rows.offset)
            moves = (moves - moves[:, :1]) * precision[part]
            low, half = moves.min(axis=1, keepdims=True), np.ptp(moves, axis=1, keepdims=True) / 2 + 1e-9
            size = 12 + int(12 * half.max() * self.family.steepness(len(eta)) * self.family.link.sharpness)
            if size >= len(rows):
                out.append(self._from_eta(target, eta[:, part] - moves, spread[part]) @ weights)
                continue
            nodes, x, moments = chebyshev.chebpts1(size), (moves - low) / half - 1, []
            before, current = x, np.ones(x.shape)
            for _ in range(size):
                moments.append(current @ weights)
                before, current = current, 2 * x * current - before
            shares = np.linalg.solve(chebyshev.chebvander(nodes, size - 1).T, moments).T
            values = self._from_eta(target, eta[:, part] - low - half * (nodes + 1), spread[part])
            out.append((values * shares).sum(axis=-1))
        return np.hstack(out)

    def _from_eta(self, target: Target, eta: Array, spread: Array) -> Array:
        """Each output, averaged over a normal shift of `eta` with this `spread`."""
        if target.which == "linear":
            return eta
        flat, sd = eta.reshape(len(eta), -1), np.broadcast_to(spread, eta.shape[1:]).ravel()
        # The widest shift in a block sets the number of its nodes, so similar ones go together.
        prob, order = np.empty((len(eta) + 1, len(sd))), np.argsort(sd) if sd.any() else None
        for part in blocks(len(sd), 4 * len(eta)):
            at = part if order is None else order[part]
            prob[:, at] = averaged_probabilities(self.family, take(flat, at), np.nan_to_num(sd[at]))
        values = self._given(prob).values(target, ModelMatrices(*[flat[:0]] * 3))
        return values.reshape(len(values), *eta.shape[1:])

    def _given(self, prob: Array) -> GivenPredictor:
        return GivenPredictor(self.family, self.layout, self.params, given=prob)

    def at(self, params: Array) -> Predictor:
        """The fixed part at one draw, or at the mean of the draws."""
        return Predictor(self.family, self.layout, params[: self.layout.k_params])

    def eta(self, rows: ModelMatrices) -> Array:
        """(m, draws, n), with the effects of known levels."""
        layout, params = self.layout, self.params
        gamma = params[:, layout.gamma].reshape(len(params), layout.k_nonparallel, layout.n_cuts)
        shift = params[:, layout.beta] @ rows.location + (0 if rows.offset is None else rows.offset)
        if isinstance(rows, GroupedRows):
            assert self.clusters is not None
            index, known = self.clusters.positions(tuple(rows.codes.clip(0))).T, self._loadings(rows, True)
            shift = shift + sum(self.effects[:, at] * z for at, z in zip(index, known, strict=True))
        if isinstance(rows, QuantileRows):
            shift = shift + rows.deviate * np.linalg.norm(self.factors.swapaxes(1, 2) @ rows.random, axis=1)
        cuts = layout.thresholds.expand(params[:, layout.alpha].T)[..., None]
        return (cuts - gamma.transpose(2, 0, 1) @ rows.nonparallel - shift) * self._precision(rows)

    def drawn_shifts(self, draw: int, rows: Any, groups: Clusters, rng: np.random.Generator) -> Array:
        """What `GroupedRows` get from one draw's effects, and from new ones for those `groups` not fitted."""
        assert self.clusters is not None
        fitted = self.effects[draw, self.clusters.positions(tuple(rows.codes.clip(0)))]
        fresh = rng.normal(size=groups.edges[-1])[groups.index] @ self.factors[draw].T
        return (self._loadings(rows, True).T * fitted + self._loadings(rows, False).T * fresh).sum(axis=1)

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
        """The standard deviation in eta of the unknown effects, (draws, n)."""
        if not _is_averaged(PROBABILITIES, rows):
            return np.zeros(())
        return np.linalg.norm(
            self.factors.swapaxes(1, 2) @ self._loadings(rows, False), axis=1
        ) * self._precision(rows)

    def _over(self, rows: ModelMatrices, function: Callable[[ModelMatrices], Array]) -> Array:
        """`function` of blocks of the distinct rows."""
        first, inverse = _distinct(rows)
        parts = blocks(max(len(first), 1), len(self.params) * self.layout.n_cuts)
        with np.errstate(over="ignore"):
            return np.concatenate([function(rows.take(first[part])) for part in parts], axis=-1)[..., inverse]


def _is_averaged(target: Target, rows: ModelMatrices) -> bool:
    return isinstance(rows, GroupedRows) and bool((rows.codes < 0).any()) and target.which != "linear"


def _distinct(rows: ModelMatrices) -> tuple[Array, Array]:
    """The first of each distinct row, and each row's place among those."""
    columns = np.vstack([part for part in vars(rows).values() if part is not None] + [np.zeros(len(rows))])
    _, first, inverse = np.unique(columns, return_index=True, return_inverse=True, axis=1)
    return first, inverse.ravel()


class PosteriorPrediction(Prediction):
    """Posterior means and standard deviations, with equal-tailed credible intervals."""

    def __init__(self, request: PredictionRequest, plain: Prediction) -> None:
        self._request = request
        self.predicted, self.se = plain.predicted, plain.se

    def _about_limits(self, alpha: float) -> str:
        return Draws.about_limits(alpha)

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        check_alpha(alpha)
        own = self._request
        assert isinstance(own.predictor, DrawsPredictor)
        lower, upper = own.predictor.quantiles(own.target, own.rows, [alpha / 2, 1 - alpha / 2])
        return own.label(lower).to_numpy(), own.label(upper).to_numpy()


class PosteriorRequest(PredictionRequest):
    def with_errors(self) -> Prediction:
        return PosteriorPrediction(self, super().with_errors())


class PosteriorSmooths(Smooths):
    """Curves alone, from the draws `shown`; a posterior has no degrees of freedom or tests."""

    @classmethod
    def of(cls, terms: list[SmoothTerm], draws: Array, labels: tuple[str, dict[str, str]]) -> Self:
        none = np.empty(0)
        return cls(terms, none, none, (none, none), draws, {}, {}, np.inf, labels)

    def title(self, term: SmoothTerm) -> str:
        return term.name

    def about_limits(self, alpha: float) -> str:
        return f"Posterior means, with pointwise {credible_limits(alpha)}"

    def curve(self, term: SmoothTerm, x: Array, alpha: float) -> pd.DataFrame:
        heights = self.shown[:, term.positions] @ (term.curve.unit * term.curve.basis(x)[term.indices])
        names = [*term.curve.variables, "estimate", "se", "lower", "upper"]
        return pd.DataFrame(np.column_stack([x, summarise(heights.T, alpha)]), columns=names)
