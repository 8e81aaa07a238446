"""Sandwich covariances, V S'S V (Huber 1967; White 1982), where S has one row of scores for each unit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ordmod.core.information import Tridiagonal
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.core.units import SandwichUnits
from ordmod.inference.covariance import BorderedInverse, Dense, Operator


def sandwich(
    bread: Dense | BorderedInverse, likelihood: Likelihood, params: Array, units: SandwichUnits
) -> Operator:
    """The `units` act on the observations' unweighted scores."""
    if isinstance(bread, BorderedInverse):
        coefs, cuts = likelihood.sparse_scores(params)
        by_cut = sparse.csr_array(units.sums @ cuts)
        return BorderedSandwich(bread, units.sums @ coefs, by_cut, replace(units, sums=None))
    totals, start = np.zeros((units.sums.shape[0], len(params))), 0
    for scores in likelihood.scores(params):
        units.add(totals, start, scores)
        start += len(scores)
    return from_unit_scores(bread, units.centred(totals))


def from_unit_scores(bread: Dense, scores: Array) -> Dense:
    # Squaring the scores first would square the condition number.
    moves = scores @ bread.matrix
    return Dense(moves.T @ moves)


@dataclass(frozen=True)
class BorderedSandwich(Operator):
    """The sandwich of a continuous response, with scores `coefs` (G, k) and sparse `cuts` (G, m).

    Those are not centred yet, which the `units` do.
    """

    bread: BorderedInverse
    coefs: Array
    cuts: sparse.csr_array
    units: SandwichUnits

    @property
    def size(self) -> int:
        return self.bread.size

    def times(self, columns: Array) -> Array:
        k, inner = self.coefs.shape[1], self.bread.times(columns)
        by_unit = self._about_means(self.coefs @ inner[:k] + self.cuts @ inner[k:])
        return self.bread.times(np.vstack([self.coefs.T @ by_unit, self.cuts.T @ by_unit]))

    def _about_means(self, totals: Array) -> Array:
        return self.units.centred(self.units.centred(totals))

    def diagonal(self) -> Array:
        return self._diagonal

    @cached_property
    def _diagonal(self) -> Array:
        """A unit moves the coefficients by c and the cuts by band^-1 s - E c, with E = band^-1 border."""
        band, eliminated = self.bread.information.band, self.bread.information.eliminated
        own = _solved_squares(band, self.cuts)
        if self.units.stratum is not None:
            own = own - _solved_squares(band, sparse.csr_array(self.units.stratum_totals(self.cuts)))
        if not np.isfinite(own).all():
            return self.variances(sparse.csr_array(sparse.identity(self.size)))
        moves = (self.coefs - self.cuts @ eliminated) @ self.bread.corner
        centred = self._about_means(moves)
        corner = moves.T @ centred
        shared = ((eliminated @ corner - 2 * band.solve(self.cuts.T @ centred)) * eliminated).sum(axis=1)
        return self.bread.scale**2 * np.concatenate([corner.diagonal(), own + shared])


def _solved_squares(band: Tridiagonal, scores: sparse.csr_array) -> Array:
    """The sum over units of (band^-1 s)_j^2, for every j, in time linear in the non-zero scores.

    The inverse of a tridiagonal matrix is u_j v_k for j <= k (Meurant 1992). So (band^-1 s)_j is
    v_j a_j + u_j b_j, with a_j the sum of u_k s_k over k <= j and b_j that of v_k s_k over k > j.
    Both change only at the unit's own cuts. The result is not finite if u overflows.
    """
    scores.sum_duplicates()
    cut, m = scores.indices, len(band.diagonal)
    unit = np.repeat(np.arange(scores.shape[0]), np.diff(scores.indptr))
    with np.errstate(all="ignore"):
        log_u = np.r_[0, np.log(band.pivots[:-1] / -band.off).cumsum()]
        u = np.exp(log_u - log_u[-1] / 2)
        v = band.inverse_diagonal() / u
        du, dv = u[cut] * scores.data, v[cut] * scores.data
        a, b = _sums_before(du, unit), _sums_before(dv[::-1], unit[::-1])[::-1]
        aa = np.bincount(cut, du * (2 * a + du), m).cumsum()
        ab = np.bincount(cut, du * b - a * dv, m).cumsum()
        bb = np.r_[np.bincount(cut, dv * (2 * b + dv), m)[:0:-1].cumsum()[::-1], 0]
        return v * v * aa + 2 * u * v * ab + u * u * bb


def _sums_before(values: Array, run: Array) -> Array:
    """The sum of the earlier `values` in the same run, by doubling, so that runs never mix."""
    out, gap = np.r_[0, np.where(run[1:] == run[:-1], values[:-1], 0)], 1
    while (same := run[gap:] == run[:-gap]).any():
        out[gap:] += np.where(same, out[:-gap], 0)
        gap *= 2
    return out
