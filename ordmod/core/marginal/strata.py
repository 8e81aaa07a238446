"""Clusters with the same covariates, pooled into tables of response patterns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ordmod.core.marginal.grouped import Batch, Grouped, number_rows
from ordmod.core.marginal.margins import Margins
from ordmod.core.marginal.working import PairTerms, Working, without_equations
from ordmod.core.rows import Array


@lru_cache(maxsize=8)
def patterns(size: int, n_levels: int) -> tuple[Array, Array]:
    """The levels, (T, cells), of all the cells of a table, and their indicators [Y <= j], (T m, cells)."""
    levels = np.indices((n_levels,) * size).reshape(size, -1)
    return levels, indicators(levels, n_levels)


def indicators(levels: Array, n_levels: int) -> Array:
    return 1.0 * (levels[:, None] <= np.arange(n_levels - 1)[:, None]).reshape(-1, levels.shape[1])


@dataclass(frozen=True)
class Strata:
    """The stratum of each of the `clusters`, as a position in `pooled`, whose copies are their totals."""

    clusters: Grouped
    stratum: Array
    pooled: Grouped
    kinds: Array
    level: Array
    n_levels: int

    @classmethod
    def of(cls, clusters: Grouped, kinds: Array, level: Array, n_levels: int) -> "Strata":
        """Clusters share a stratum if their rows are, in order, of the same `kinds`."""
        stratum = np.empty(len(clusters), np.intp)
        rows: list[Array] = []
        for batch in clusters.by_size:
            codes, examples = number_rows(*kinds[batch.rows])
            stratum[batch.units] = codes + sum(map(len, rows))
            rows.append(batch.rows[:, examples].T)
        sizes = np.concatenate([np.full(*part.shape) for part in rows])
        pooled = Grouped(np.concatenate(rows, axis=None), sizes, np.bincount(stratum, clusters.copies))
        return cls(clusters, stratum, pooled, kinds, level, n_levels)

    @property
    def n_cells(self) -> Array:
        """The size of each stratum's table."""
        with np.errstate(over="ignore"):
            return float(self.n_levels) ** self.pooled.sizes

    @cached_property
    def observed(self) -> sparse.csr_array:
        """The counts, strata by cells."""
        cell = np.empty(len(self.clusters), np.intp)
        for batch in self.clusters.by_size:
            cell[batch.units] = np.ravel_multi_index(
                tuple(self.level[batch.rows]), (self.n_levels,) * len(batch.rows)
            )
        shape = len(self.pooled), int(self.n_cells.max())
        return sparse.csr_array((self.clusters.copies, (self.stratum, cell)), shape)

    @cached_property
    def tables(self) -> list[tuple[Batch, Array]]:
        """Batches of strata with their counts, (cells, c)."""
        batches = self.pooled.batches(lambda size: self.n_levels**size * size * self.n_levels // 8)
        return [(b, self.observed[b.units][:, : self.n_levels ** len(b.rows)].toarray().T) for b in batches]

    def distinguishable(self, batch: Batch, *tables: Array) -> list[Array]:
        """The cells of `tables`, (cells, c), as vectors. Rows of one kind have no order, so cells that differ
        only by an exchange of those are added up.
        """
        tied = np.diff(self.kinds[batch.rows], axis=0) == 0
        if not tied.any():
            return [table.ravel() for table in tables]
        (size, c), levels = batch.rows.shape, patterns(len(batch.rows), self.n_levels)[0]
        which, examples = number_rows(*tied)
        merged = np.empty(tables[0].shape, np.intp)
        for j, example in enumerate(examples):
            runs = np.r_[0, (~tied[:, example]).cumsum()][:, None] * self.n_levels
            ascending = np.sort(runs + levels, axis=0) - runs
            merged[:, which == j] = np.ravel_multi_index(tuple(ascending), (self.n_levels,) * size)[:, None]
        cells = np.unique(merged * c + np.arange(c), return_inverse=True)[1].ravel()
        return [np.bincount(cells, table.ravel()) for table in tables]

    def moments(self) -> Iterator[tuple[Batch, Array, Array]]:
        """The indicators' sample means, (T m, c), and covariances in the strata of each size."""
        for own, batch in zip(self.clusters.by_size, self.pooled.by_size, strict=True):
            which = self.stratum[own.units] - batch.units[0]
            kinds, examples = number_rows(which, *self.level[own.rows])
            which, values = which[examples], indicators(self.level[own.rows[:, examples]], self.n_levels)
            shares = sparse.csr_array(
                (np.bincount(kinds, own.copies) / batch.copies[which], (which, np.arange(len(which))))
            )
            mean = (shares @ values.T).T
            values -= mean[:, which]
            yield batch, mean, np.array([(shares @ (values * row).T).T for row in values])


def covariances(prob: Array, values: Array) -> Array:
    """The covariances, (r, r, c), of `values`, (r, cells), in tables with probabilities (cells, c)."""
    centred = (values - (values @ prob).T[:, :, None]) * np.sqrt(prob.T)[:, None]
    return np.ascontiguousarray((centred @ centred.swapaxes(1, 2)).T)


@dataclass(frozen=True)
class Tabulated(Working):
    """The fitted covariances, (pairs of the strata, m, m), in the form of a working association."""

    strata: Strata
    between: Array

    @classmethod
    def of(cls, strata: Strata, matrices: list[tuple[Batch, Array]]) -> "Tabulated":
        m = strata.n_levels - 1
        between = np.empty((strata.pooled.pair_edges[-1], m, m))
        for batch, matrix in matrices:
            size, (first, second) = len(batch.rows), batch.ends
            between[batch.pairs] = np.moveaxis(matrix.reshape(size, m, size, m, -1)[first, :, second], -1, 1)
        return cls(strata, between)

    @property
    def start(self) -> Array:
        return np.empty(0)

    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        pooled = Batch(self.strata.pooled, self.strata.stratum[batch.units], batch.rows)
        return without_equations(np.moveaxis(self.between[pooled.pairs], 1, -1))
