"""The marginal log-likelihood and its analytic gradient. Parameters are those of the layout, then psi."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ordmod.core.accumulate import spread, total_gradient
from ordmod.core.equation import Layout, Parts
from ordmod.core.likelihood import Likelihood
from ordmod.core.mixed.clusters import Clusters, Shard, group_values
from ordmod.core.mixed.conditional import Conditional, Mode, PositiveCurvature, find_mode, through_mode
from ordmod.core.mixed.crossed import OUTER_EFFECTS, Crossed
from ordmod.core.mixed.nested import Tree
from ordmod.core.mixed.structures import Covariances, snap
from ordmod.core.rows import Array, Sample
from ordmod.exceptions import InputError

# A shard has about this many rows, or fewer if the arrays over rows and nodes would pass so many numbers.
_SHARD_ROWS, _SHARD_CELLS = 16_000, 500_000


@dataclass(frozen=True)
class MixedProblem:
    """`rows` is the likelihood given the effects. `unit_weights`, (n,), weight whole top-level clusters."""

    rows: Likelihood
    clusters: Clusters
    covariances: Covariances
    unit_weights: Array | None = None

    @property
    def layout(self) -> Layout:
        return self.rows.layout

    def off_boundary(self, params: Array) -> Array:
        """A variance of exactly zero is always a stationary point, so a search starts beside it."""
        params, start = params.copy(), self.covariances.start()
        psi = params[self.layout.k_params :][: len(start)]
        psi += 0.1 * start * (snap(psi) == 0)
        return params

    def slopes(self, params: Array) -> Array:
        """The derivatives of Lambda in psi."""
        return self.covariances.slopes(params[self.layout.k_params :])

    def split(self, params: Array) -> tuple[Parts, Array]:
        """The fixed parameters by role, and Lambda."""
        return self.layout.split(params), self.covariances.factor(params[self.layout.k_params :])


@dataclass(frozen=True)
class Piece:
    """One shard at given parameters. `columns`, (n, D), is z / exp(s'delta); `loadings` is that @ Lambda."""

    shard: Shard
    engine: Any
    rows: Conditional
    slots: Array | None
    columns: Array
    loadings: Array
    mode: Mode[Any]


class InfeasibleError(ArithmeticError):
    """The likelihood is zero, or cannot be approximated, at these parameters."""


class MixedLikelihood:
    """The likelihood with `n_points` for each effect. It remembers the modes, to start the next search there.

    With `general`, nested factors too are treated by the algebra for crossed ones.
    """

    def __init__(
        self, problem: MixedProblem, n_points: int, modes: Array | None = None, general: bool = False
    ) -> None:
        self.problem, self.n_points, self.tree = problem, n_points, problem.clusters.nested and not general
        self.modes = np.zeros(problem.clusters.edges[-1]) if modes is None else modes.copy()

    def with_points(self, n_points: int) -> "MixedLikelihood":
        return self if n_points == self.n_points else MixedLikelihood(self.problem, n_points, self.modes)

    def value(self, params: Array) -> float:
        try:
            total = float(self.unit_values(params).sum())
        except InfeasibleError:
            return -np.inf
        return total if np.isfinite(total) else -np.inf

    def unit_values(self, params: Array) -> Array:
        """The weighted log-likelihood of each top-level cluster; for crossed factors, of each shard."""
        with np.errstate(all="ignore"):
            return np.concatenate([self._integrate(piece, 0)[0] for piece in self.pieces(params)])

    def values_by_unit(self, params: Array) -> Array:
        """`unit_values` in the order of the units, which they are already in if the factors are nested."""
        if not self.tree and len(self._shards) != self.problem.clusters.units.max() + 1:
            raise InputError("With crossed factors, this is available only if they connect all the rows.")
        return self.unit_values(params)

    def value_and_gradient(self, params: Array) -> tuple[float, Array] | None:
        layout, parts = self.problem.layout, self.problem.layout.split(params)
        value, gradient = 0.0, np.zeros(len(params))
        slopes = self.problem.slopes(params)
        try:
            with np.errstate(all="ignore"):
                for piece in self.pieces(params):
                    values, by_slot, by_loading = self._integrate(piece, 1)
                    rows, value = piece.rows.sample.predictors, value + values.sum()
                    gradient[: layout.k_params] += total_gradient(
                        layout, parts, rows, piece.slots, piece.rows.eta, by_slot
                    )
                    gradient[layout.delta] -= rows.scale @ np.einsum("nd,nd->n", by_loading, piece.loadings)
                    gradient[layout.k_params :] += np.tensordot(slopes, piece.columns.T @ by_loading)
        except InfeasibleError:
            return None
        return (float(value), gradient) if np.isfinite(value + gradient.sum()) else None

    def unit_scores(self, params: Array) -> Array:
        """The weighted score of each independent unit, (units, parameters)."""
        layout, units, basis = (
            self.problem.layout,
            self.problem.clusters.units,
            self.problem.slopes(params),
        )
        parts, out = layout.split(params), np.zeros((units.max() + 1, len(params)))
        with np.errstate(all="ignore"):
            for piece in self.pieces(params):
                _, by_slot, by_loading = self._integrate(piece, 1)
                rows = piece.rows.sample.predictors
                fixed = layout.chain(
                    parts, rows, *(spread(v, piece.slots, layout.n_cuts) for v in (piece.rows.eta, by_slot))
                )
                fixed[:, layout.delta] -= (rows.scale * np.einsum("nd,nd->n", by_loading, piece.loadings)).T
                by_psi = np.einsum("knd,nd->nk", piece.columns @ basis, by_loading)
                np.add.at(out, units[piece.shard.rows], np.hstack([fixed, by_psi]))
        return out

    def pieces(self, params: Array) -> Iterator[Piece]:
        """Each shard with its mode found. Raises InfeasibleError."""
        family, (parts, factor) = self.problem.rows.family, self.problem.split(params)
        for shard, engine, sample in self._shards:
            rows, slots = sample.predictors, family.slots(sample.lo, sample.hi)
            assert rows.random is not None
            precision = parts.precision(rows)
            columns = (rows.random if precision is None else rows.random * precision).T
            given, loadings = (
                Conditional(family, len(parts.theta), sample, parts.eta(rows, slots)),
                columns @ factor,
            )
            with np.errstate(all="ignore"):
                mode = find_mode(
                    given.rounded(), shard.clusters, loadings, engine.factorise, self.modes[shard.members]
                )
            if mode is None:
                raise InfeasibleError
            self.modes[shard.members] = mode.effects
            yield Piece(shard, engine, given, slots, columns, loadings, mode)

    def modes_at(self, params: Array) -> Array:
        for _ in self.pieces(params):
            pass
        return self.modes.copy()

    def mode_variances(self, params: Array, combinations: sparse.csr_array) -> Array:
        """c' H^-1 c for each row c over the standardised effects: their conditional variance at the mode."""
        out, by_effect = np.zeros(combinations.shape[0]), combinations.tocsc()
        for piece in MixedLikelihood(self.problem, 1, self.modes, general=True).pieces(params):
            own = by_effect[:, piece.shard.members].tocoo()
            touched, row = np.unique(own.row, return_inverse=True)
            if len(touched):
                compact = sparse.csr_array((own.data, (row, own.col)), shape=(len(touched), own.shape[1]))
                out[touched] += piece.mode.curvature.variances(compact)
        return out

    def mode_root(self, params: Array) -> sparse.csr_array:
        """For nested factors, K with K K' = H^-1, in which an effect depends only on its own chain."""
        values, places = [], []
        for piece in self.pieces(params):
            index = piece.shard.members[piece.shard.clusters.index]
            maps = piece.engine.maps(piece.mode.curvature.tiers)[-1][piece.engine.parents[-1]]
            row, effect = np.divmod(np.unique(index, return_index=True)[1], index.shape[1])
            values.append(maps[row, effect].ravel())
            places.append([index[row, effect].repeat(index.shape[1]), index[row].ravel()])
        return sparse.csr_array(
            (np.concatenate(values), tuple(np.hstack(places))), shape=(len(self.modes),) * 2
        )

    @cached_property
    def _shards(self) -> list[tuple[Shard, Tree | Crossed, Sample]]:
        clusters, sample = self.problem.clusters, self.problem.rows.sample
        dims = sum(clusters.dims)
        rows = min(_SHARD_ROWS, max(_SHARD_CELLS // max(self.n_points**dims, dims**2), 1))
        shards = clusters.shards(rows) if self.tree else clusters.shards(rows, OUTER_EFFECTS)
        return [
            (shard, (Tree if self.tree else Crossed)(shard.clusters), sample.take(shard.rows))
            for shard in shards
        ]

    def _integrate(self, piece: Piece, order: int) -> tuple[Array, Array, Array]:
        """Weighted log integrals, and with `order` 1 their total derivatives in eta and the loadings."""
        guide, stiffness = piece.mode, None
        if self.n_points > 1 and not piece.rows.family.link.log_concave:
            stiffness = PositiveCurvature.of(piece.rows, piece.mode)
            guide = replace(guide, curvature=piece.engine.factorise(piece.loadings, stiffness.values))
        rows = piece.rows if self.n_points > 1 else piece.rows.rounded()
        values, direct = piece.engine.integrate(rows, piece.loadings, guide, self.n_points, order)
        by_slot, by_loading = np.empty((2, 0))
        if direct is not None:
            by_slot, by_loading = through_mode(
                piece.mode, piece.shard.clusters, piece.loadings, direct, stiffness
            )
        if self.problem.unit_weights is None:
            return values, by_slot, by_loading
        weights, top = self.problem.unit_weights[piece.shard.rows], piece.shard.clusters.codes[0]
        values = values * group_values(weights, top, len(values))
        return (
            (values, by_slot * weights, by_loading * weights[:, None])
            if order
            else (values, by_slot, by_loading)
        )
