"""The Laplace approximation for any grouping factors.

The effects of the last factor, which has the most levels, form a block-diagonal part A of H and are
eliminated. The rest, called outer, keep a dense Schur complement S = H_outer - B' A^-1 B.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ordmod.core.mixed.clusters import Clusters
from ordmod.core.mixed.conditional import Adjoints, Conditional, Mode
from ordmod.core.rows import Array, blocks

# Shards are kept to about this many outer effects, where the data allow.
OUTER_EFFECTS = 400


def sparse_rows(values: Array, index: Array, width: int) -> sparse.csr_array:
    """The matrix with values[i, j] in column index[i, j] of row i."""
    n, d = values.shape
    return sparse.csr_array((values.ravel(), index.ravel(), np.arange(n + 1) * d), shape=(n, width))


@dataclass(frozen=True)
class Crossed:
    clusters: Clusters

    def factorise(self, loadings: Array, weights: Array) -> "CrossedCurvature":
        clusters = self.clusters
        d, size, r, index = clusters.dims[-1], clusters.sizes[-1], clusters.edges[-2], clusters.index
        weighted = loadings * weights[:, None]
        inner = _sum_products(
            loadings[:, -d:], weighted[:, -d:], index[:, -d:] - r, np.arange(d), (size * d, d)
        )
        root = np.linalg.inv(np.linalg.cholesky(inner.reshape(size, d, d) + np.eye(d)))
        whiten = sparse_rows(
            root.reshape(-1, d), np.arange(size * d).reshape(size, d).repeat(d, axis=0), size * d
        )
        own = sparse_rows(loadings[:, -d:], index[:, -d:] - r, size * d)
        border = whiten @ (own.T @ sparse_rows(weighted[:, :-d], index[:, :-d], r))
        schur = _sum_products(loadings[:, :-d], weighted[:, :-d], index[:, :-d], index[:, None, :-d], (r, r))
        if border.nnz > 0.1 * size * d * r:
            dense = border.toarray()
            schur -= dense.T @ dense
        else:
            schur -= (border.T @ border).toarray()
        schur[np.diag_indices(r)] += 1
        factor = linalg.cholesky(schur, lower=True, check_finite=False) if r else schur
        return CrossedCurvature(root, whiten, sparse.csr_array(whiten.T @ border), factor)

    def integrate(
        self, rows: Conditional, loadings: Array, mode: Mode["CrossedCurvature"], n_points: int, order: int
    ) -> tuple[Array, Adjoints | None]:
        """h(mode) - log |H| / 2 for the whole shard, and with `order` 1 its derivatives."""
        value = np.array([mode.value - mode.curvature.log_determinant / 2])
        if not order:
            return value, None
        slope = -mode.by_slot[0].sum(axis=0)[:, None]
        return value, Adjoints(
            eta=mode.by_slot[0],
            loadings=slope * mode.effects[self.clusters.index],
            effects=np.zeros_like(mode.effects),
            bent=-np.einsum("nab,nb->na", mode.curvature.row_blocks(self.clusters), loadings) / 2,
        )


def _sum_products(left: Array, right: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """Add each row's outer product of `left` and `right` into a dense matrix."""
    places = rows[:, :, None] * shape[1] + columns
    totals = np.bincount(places.ravel(), (left[:, :, None] * right[:, None]).ravel(), shape[0] * shape[1])
    return totals.astype(float, copy=False).reshape(shape)


@dataclass(frozen=True)
class CrossedCurvature:
    """A^-1 = whiten' whiten, whose blocks are `root`; `eliminated` is A^-1 B; S = factor factor'."""

    root: Array
    whiten: sparse.csr_array
    eliminated: sparse.csr_array
    factor: Array

    @property
    def log_determinant(self) -> float:
        return float(
            2 * (np.log(self.factor.diagonal()).sum() - np.log(self.root.diagonal(axis1=1, axis2=2)).sum())
        )

    @cached_property
    def outer_inverse(self) -> Array:
        if not len(self.factor):
            return self.factor
        lower = linalg.lapack.dpotri(self.factor, lower=True)[0]
        return np.ascontiguousarray(lower + np.tril(lower, -1).T)

    def solve(self, right: Array) -> Array:
        r = len(self.factor)
        outer = right[:r] - self.eliminated.T @ right[r:]
        outer = linalg.cho_solve((self.factor, True), outer, check_finite=False) if r else outer
        return np.concatenate([outer, self.whiten.T @ (self.whiten @ right[r:]) - self.eliminated @ outer])

    def row_blocks(self, clusters: Clusters) -> Array:
        """The entries of H^-1 among each row's own effects, (n, D, D)."""
        d, r, index = clusters.dims[-1], len(self.factor), clusters.index
        outer, inner = index[:, :-d], index[:, -d:] - r
        mixed = self.eliminated @ self.outer_inverse
        own, entries = self.root.swapaxes(1, 2) @ self.root, self.eliminated.tocoo()
        for a in range(d):
            products = entries.data * mixed[entries.row // d * d + a, entries.col]
            own[:, a] += np.bincount(entries.row, products, len(mixed)).reshape(-1, d)
        cross = -mixed[inner[:, :, None], outer[:, None]]
        corner = self.outer_inverse[outer[:, :, None], outer[:, None]]
        return np.block([[corner, cross.swapaxes(1, 2)], [cross, own[clusters.codes[-1]]]])

    def variances(self, combinations: sparse.csr_array) -> Array:
        """c' H^-1 c for each row c."""
        r = len(self.factor)
        out = (combinations[:, r:] @ self.whiten.T).power(2).sum(axis=1)
        outer = sparse.csr_array(combinations[:, :r] - combinations[:, r:] @ self.eliminated)
        for rows in blocks(len(out) if r else 0, r // 16):
            out[rows] += (outer[rows] * (outer[rows] @ self.outer_inverse)).sum(axis=1)
        return out
