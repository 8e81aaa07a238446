"""Draws of the standardised random effects given the data, around their Laplace approximation.

A draw is v = mode + K x with K K' = H^-1, so x is standard normal if that approximation is exact. Independent
units are weighted, or accepted, one by one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special

from ordmod.core.mixed.conditional import PositiveCurvature
from ordmod.core.mixed.crossed import CrossedCurvature
from ordmod.core.mixed.likelihood import Piece
from ordmod.core.rows import Array, Sample

# Draws come in independent batches, whose spread measures the Monte Carlo error.
BATCHES = 20
_CHAINS, _CHUNK_ROWS = 4, 40_000

# A batch's number, draws v (effects, r), and their weights (units, r), which over all draws add up to 1.
Draws = tuple[int, Array, Array]


@dataclass(frozen=True)
class Target:
    """The conditional distribution of one shard's effects.

    `units` numbers its rows' independent units, each of which stands for so many `copies`.
    """

    piece: Piece
    units: Array
    copies: Array

    @cached_property
    def by_unit(self) -> sparse.csr_array:
        """Adds up rows."""
        return sparse.csr_array((np.ones(len(self.units)), (self.units, np.arange(len(self.units)))))

    @cached_property
    def owners(self) -> Array:
        """Each effect's unit."""
        out = np.empty(len(self.piece.mode.effects), np.intp)
        out[self.piece.shard.clusters.index] = self.units[:, None]
        return out

    @cached_property
    def dims(self) -> Array:
        return np.bincount(self.owners)[:, None]

    @cached_property
    def _by_owner(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.owners)), (self.owners, np.arange(len(self.owners)))))

    @property
    def chunk(self) -> int:
        """An even number of draws to handle at once."""
        return 2 * max(_CHUNK_ROWS // (2 * len(self.units)), 1)

    @cached_property
    def _curvature(self) -> CrossedCurvature:
        """H, unless the link's heavy tails give the effects long tails or second modes that draws would miss.

        Then the draws are spread wider: up to twice for a unit of one effect, and hardly for a unit of many,
        where any mismatch would compound.
        """
        piece = self.piece
        if piece.rows.family.link.log_concave:
            return piece.mode.curvature
        own, dims = piece.mode.by_slot[1].sum(axis=0), self.dims[self.units, 0]
        blend = own + (PositiveCurvature.of(piece.rows, piece.mode).values - own) / dims
        return piece.engine.factorise(piece.loadings, blend / (1 + 3 / dims))

    def effects(self, x: Array) -> Array:
        curvature, r = self._curvature, len(self._curvature.factor)
        outer = linalg.solve_triangular(curvature.factor, x[:r], trans="T", lower=True) if r else x[:0]
        inner = curvature.whiten.T @ x[r:] - curvature.eliminated @ outer
        return self.piece.mode.effects[:, None] + np.vstack([outer, inner])

    @property
    def log_volumes(self) -> Array:
        """log |K| for each unit."""
        curvature = self._curvature
        scales = np.r_[1 / curvature.factor.diagonal(), curvature.root.diagonal(axis1=1, axis2=2).ravel()]
        return self._by_owner @ np.log(scales)

    def squares(self, values: Array) -> Array:
        return self._by_owner @ values**2

    def log_density(self, v: Array) -> Array:
        """Of the data and the effects, less a constant, (units, r)."""
        piece, r = self.piece, v.shape[1]
        given, sample = piece.rows, piece.rows.sample
        shift = np.einsum("nd,ndr->nr", piece.loadings, v[piece.shard.clusters.index])
        eta = (given.eta[:, :, None] - shift).reshape(len(given.eta), -1)
        with np.errstate(all="ignore"):
            values = given.family.terms(eta, sample.lo.repeat(r), sample.hi.repeat(r), given.n_cuts, 0).loglik
        values = np.nan_to_num(values, nan=-1e30, neginf=-1e30).reshape(-1, r)
        return (
            self.by_unit @ (values if sample.weights is None else values * sample.weights[:, None])
            - self.squares(v) / 2
        )

    def written(self, weights: Array) -> Sample:
        """Each row once for each draw, with its unit's `weights`."""
        sample = self.piece.rows.sample
        rows = sample.take(np.arange(len(sample)).repeat(weights.shape[1]))
        own = weights[self.units].ravel()
        return Sample(rows.predictors, rows.lo, rows.hi, own if rows.weights is None else own * rows.weights)


class Importance:
    """Antithetic draws from a multivariate t, whose tails keep the weights bounded (Booth & Hobert 1999)."""

    def __init__(self, target: Target, n_draws: int, rng: np.random.Generator) -> None:
        self._target, self._each, self._seed = target, 2 * -(-n_draws // (2 * BATCHES)), rng.integers(2**62)
        sums = np.full((2, BATCHES, len(target.dims)), -np.inf)
        for batch, _, logs in self._proposals():
            sums[:, batch] = np.logaddexp(sums[:, batch], special.logsumexp([logs, 2 * logs], axis=2))
        self._log_total, squared = special.logsumexp(sums, axis=1)
        # Each unit's log integral, but for the determinant of K; its variance; and its effective draws.
        self.log_integrals = self._log_total - np.log(BATCHES * self._each)
        self.variances = np.exp(sums[0] - self._log_total).var(axis=0, ddof=1) * BATCHES
        self.effective = np.exp(2 * self._log_total - squared)

    def __iter__(self) -> Iterator[Draws]:
        return ((batch, v, np.exp(logs - self._log_total[:, None])) for batch, v, logs in self._proposals())

    def _proposals(self) -> Iterator[Draws]:
        """The same draws each time, with the logarithms of their weights."""
        target, rng, d = self._target, np.random.default_rng(self._seed), self._target.dims
        df = 10.0 + 3 * d
        constant = special.gammaln((df + d) / 2) - special.gammaln(df / 2) - d / 2 * np.log(df / 2)
        for batch in range(BATCHES):
            for done in range(0, self._each, target.chunk):
                half = min(target.chunk, self._each - done) // 2
                x = (
                    rng.normal(size=(len(target.owners), half))
                    * np.sqrt(df / rng.chisquare(df, (len(d), half)))[target.owners]
                )
                x = np.hstack([x, -x])
                v = target.effects(x)
                yield (
                    batch,
                    v,
                    target.log_density(v) - constant + (df + d) / 2 * np.log1p(target.squares(x) / df),
                )


class Metropolis:
    """Parallel Metropolis-Hastings chains, which go on from one call to the next.

    A proposal leaves the Laplace approximation invariant (Cotter, Roberts, Stuart & White 2013). It starts as
    an independent draw, and takes shorter steps in a unit where few are accepted.
    """

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._x, self._rng = rng.normal(size=(len(target.owners), BATCHES * _CHAINS)), rng
        self._reach, self._burn_in = np.ones(target.dims.shape), 60

    def draws(self, target: Target, n_draws: int) -> Iterator[Draws]:
        sweeps, excess = -(-n_draws // self._x.shape[1]), self._excess(target, self._x)
        for _ in range(self._burn_in):
            rate = self._sweep(target, excess).mean(axis=1, keepdims=True)
            self._reach = (self._reach * np.exp(rate - 0.35)).clip(0.01, 1)
        self._burn_in, kept = int(8 / self._reach.min() ** 2) if self._reach.min() > 0.2 else 200, []
        for sweep in range(1, sweeps + 1):
            self._sweep(target, excess)
            kept.append(target.effects(self._x).reshape(-1, BATCHES, _CHAINS))
            if len(kept) * _CHAINS >= target.chunk or sweep == sweeps:
                v, kept = np.concatenate(kept, axis=2), []
                weights = np.full((len(target.dims), v.shape[2]), 1 / (sweeps * self._x.shape[1]))
                yield from ((batch, v[:, batch], weights) for batch in range(BATCHES))

    def _excess(self, target: Target, x: Array) -> Array:
        return target.log_density(target.effects(x)) + target.squares(x) / 2

    def _sweep(self, target: Target, excess: Array) -> Array:
        """Move the chains and their `excess` in place; return which moves were accepted."""
        reach = self._reach[target.owners]
        trial = np.sqrt(1 - reach**2) * self._x + reach * self._rng.normal(size=self._x.shape)
        proposed = self._excess(target, trial)
        accepted = self._rng.exponential(size=excess.shape) > excess - proposed
        np.copyto(self._x, trial, where=accepted[target.owners])
        np.copyto(excess, proposed, where=accepted)
        return accepted
