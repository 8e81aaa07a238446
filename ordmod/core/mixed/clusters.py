"""Which rows share which random effects, and the split of the data into independent shards."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ordmod.core.rows import Array


@dataclass(frozen=True)
class Clusters:
    """For each grouping factor, coarsest first: each row's level, (n,), and the number of effects a level.

    All the effects form one vector, factor by factor and then level by level.
    """

    codes: tuple[Array, ...]
    dims: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.codes[0])

    @cached_property
    def sizes(self) -> list[int]:
        return [int(codes.max()) + 1 for codes in self.codes]

    @cached_property
    def edges(self) -> list[int]:
        """Where each factor's effects start in the vector, and where the last end."""
        return np.cumsum([0, *np.multiply(self.sizes, self.dims)]).tolist()

    @cached_property
    def index(self) -> Array:
        """The positions of each row's effects, (n, sum of dims)."""
        return self.positions(self.codes)

    def positions(self, codes: tuple[Array, ...]) -> Array:
        factors = zip(self.edges, codes, self.dims, strict=False)
        return np.hstack([start + level[:, None] * d + np.arange(d) for start, level, d in factors])

    def totals(self, by_row: Array) -> Array:
        """Add values, shaped as `index`, into the vector of effects."""
        return np.bincount(self.index.ravel(), by_row.ravel(), self.edges[-1])

    def split(self, effects: Array) -> list[Array]:
        """Views of the vector by factor, each (levels, effects)."""
        return [
            effects[a:b].reshape(-1, d) for (a, b), d in zip(pairwise(self.edges), self.dims, strict=True)
        ]

    @cached_property
    def nested(self) -> bool:
        return all(is_nested(fine, coarse) for coarse, fine in pairwise(self.codes))

    @cached_property
    def units(self) -> Array:
        """Each row's independent unit: the rows that a chain of shared effects connects."""
        if self.nested:
            return self.codes[0]
        nodes = np.array(self.codes) + np.cumsum([0, *self.sizes[:-1]])[:, None]
        links = np.ones(nodes[1:].size), (nodes[:-1].ravel(), nodes[1:].ravel())
        graph = sparse.csr_matrix(links, shape=(sum(self.sizes),) * 2)
        return connected_components(graph, directed=False)[1][nodes[0]]

    @cached_property
    def order(self) -> Array:
        """The rows sorted by unit, and within it by each factor in turn."""
        return np.lexsort([*self.codes[::-1], self.units])

    def shards(self, rows: int, outer_effects: float = np.inf) -> list["Shard"]:
        """Runs of whole units, with about so many `rows` or `outer_effects` (all but the last factor's)."""
        units = self.units[self.order]
        load = np.bincount(units) / rows
        for codes, size, d in zip(self.codes[:-1], self.sizes, self.dims, strict=False):
            load += (
                np.bincount(group_values(self.units, codes, size), minlength=len(load)) * d / outer_effects
            )
        # A unit that is itself past the target gets a shard of its own.
        shard = np.floor(load.cumsum() - load / 2)[units]
        return [self._shard(part) for part in np.split(self.order, np.flatnonzero(np.diff(shard)) + 1)]

    def _shard(self, rows: Array) -> "Shard":
        local = Clusters(tuple(pd.factorize(codes[rows])[0] for codes in self.codes), self.dims)
        members = np.empty(local.edges[-1], np.intp)
        members[local.index] = self.positions(tuple(codes[rows] for codes in self.codes))
        return Shard(rows, local, members)


@dataclass(frozen=True)
class Shard:
    """Some sorted `rows`, their levels renumbered as they appear, and the positions of their effects."""

    rows: Array
    clusters: Clusters
    members: Array


def group_values(values: Array, codes: Array, size: int) -> Array:
    """One of the `values` of each group."""
    out = np.zeros(size, values.dtype)
    out[codes] = values
    return out


def is_nested(fine: Array, values: Array) -> bool:
    """Whether `values` is constant within each group of `fine`."""
    return bool((group_values(values, fine, int(fine.max()) + 1)[fine] == values).all())
