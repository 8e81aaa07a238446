"""Rows arranged by cluster, and batches of clusters of one size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod.core.rows import Array, blocks
from ordmod.core.units import SandwichUnits


@dataclass(frozen=True)
class Batch:
    """The clusters `units`, (c,), and their `rows`, (T, c), in order of time."""

    grouped: "Grouped"
    units: Array
    rows: Array

    @cached_property
    def ends(self) -> tuple[Array, ...]:
        """The earlier and the later position of each pair, (P,)."""
        return np.triu_indices(len(self.rows), 1)

    @cached_property
    def pairs(self) -> Array:
        """The positions of the pairs in the list of all pairs, (P, c)."""
        own = self.grouped.pair_edges[self.units] + np.arange(len(self.ends[0]))[:, None]
        return own if self.grouped.counterparts is None else self.grouped.counterparts[own]

    @property
    def copies(self) -> Array:
        return self.grouped.copies[self.units]

    @cached_property
    def roots(self) -> Array:
        """The square roots of the rows' weights, (T, c)."""
        weights = self.grouped.weights
        return np.ones(self.rows.shape) if weights is None else np.sqrt(weights[self.rows])

    @property
    def pair_weights(self) -> Array:
        return self.roots[self.ends[self.grouped.sequential]] * self.roots[self.ends[1]]


@dataclass(frozen=True)
class Grouped:
    """`order` lists the rows cluster by cluster, and may repeat them.

    Each cluster has one of the `sizes` and stands for so many independent `copies`. `weights` are by row.
    If those are inverse probabilities of staying, `hazard_scores`, (clusters, q), are the clusters' scores in
    the model that estimated them. In a survey, the clusters lie in its `units`.
    """

    order: Array
    sizes: Array
    copies: Array
    weights: Array | None = None
    hazard_scores: Array | None = None
    units: SandwichUnits | None = None
    # For new clusters, the fitted pair whose association each of their pairs has.
    counterparts: Array | None = None

    @property
    def sequential(self) -> bool:
        """Whether a row's weight covers having seen the earlier rows too."""
        return self.hazard_scores is not None

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def edges(self) -> Array:
        return np.r_[0, self.sizes.cumsum()]

    @cached_property
    def pair_edges(self) -> Array:
        return np.r_[0, (self.sizes * (self.sizes - 1) // 2).cumsum()]

    @cached_property
    def pair_rows(self) -> Array:
        """The earlier and the later row of every pair, (2, pairs)."""
        out = np.empty((2, self.pair_edges[-1]), np.intp)
        for batch in self.batches(lambda size: size):
            out[:, batch.pairs] = batch.rows[np.array(batch.ends)]
        return out

    @property
    def pair_units(self) -> Array:
        return np.repeat(np.arange(len(self)), np.diff(self.pair_edges))

    @property
    def pair_weights(self) -> Array:
        """The weight of every pair in one copy of its cluster."""
        if self.weights is None:
            return np.ones(self.pair_edges[-1])
        ends = self.weights[self.pair_rows]
        return ends[1] if self.sequential else np.sqrt(ends).prod(axis=0)

    @cached_property
    def by_size(self) -> list[Batch]:
        units = np.argsort(self.sizes, kind="stable")
        runs = np.split(units, np.flatnonzero(np.diff(self.sizes[units])) + 1)
        return [
            Batch(self, run, self.order[self.edges[run] + np.arange(self.sizes[run[0]])[:, None]])
            for run in runs
        ]

    def with_copies(self, copies: Array) -> "Grouped":
        """Clusters that have no copies left are dropped."""
        kept = copies > 1e-9
        scores = None if self.hazard_scores is None else self.hazard_scores[kept]
        return Grouped(
            self.order[kept.repeat(self.sizes)], self.sizes[kept], copies[kept], self.weights, scores
        )

    def batches(self, width: Callable[[int], int]) -> Iterator[Batch]:
        """All the clusters, in batches small enough for temporaries of `width(T)` numbers a cluster."""
        for whole in self.by_size:
            for part in blocks(len(whole.units), width(len(whole.rows))):
                yield Batch(self, whole.units[part], whole.rows[:, part])


def by_codes(codes: Array, weights: Array | None = None) -> Grouped:
    """Rows grouped by `codes`, numbered from 0."""
    sizes = np.bincount(codes)
    return Grouped(np.argsort(codes, kind="stable"), sizes, np.ones(len(sizes)), weights)


def number_rows(*columns: Array) -> tuple[Array, Array]:
    """Number the distinct combinations of `columns` in sorted order; also give one position of each."""
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        values, own = np.unique(column, return_inverse=True)
        if len(values) > 1:
            codes = np.unique(codes * len(values) + own, return_inverse=True)[1] if codes.any() else own
    examples = np.zeros(codes.max(initial=-1) + 1, np.intp)
    examples[codes] = np.arange(len(codes))
    return codes, examples
