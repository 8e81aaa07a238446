"""The independent units of a sandwich, which a survey draws within strata."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ordmod.core.rows import Array


@dataclass(frozen=True)
class SandwichUnits:
    """``units @ scores`` has a row for each unit, whose outer products add up to the sandwich's meat.

    `sums`, (G, n), holds the weight with which each of n scores enters each unit's total. In a survey those
    totals are centred within their `stratum`, (G,). That has one of the `sizes`, which count the units
    without any score too, and are infinite where nothing is to be centred.
    """

    sums: Any
    stratum: Array | None = None
    sizes: Array | None = None

    def __matmul__(self, scores: Array) -> Array:
        return self.centred(self.sums @ scores)

    def centred(self, totals: Array) -> Array:
        """P totals, where P is symmetric and P P = I - 11'/n within each stratum of n units."""
        if self.stratum is None or self.sizes is None:
            return totals
        present = np.bincount(self.stratum, minlength=len(self.sizes)).clip(1)
        share = (1 - np.sqrt((1 - present / self.sizes).clip(0))) / present
        return totals - (share * (self._members @ totals).T).T[self.stratum]

    def stratum_totals(self, totals: Any) -> Any:
        """Rows whose outer products are what centring takes from those of the `totals`."""
        assert self.sizes is not None
        return sparse.csr_array(sparse.diags(self.sizes**-0.5)) @ self._members @ totals

    def scaled(self, weights: Any) -> "SandwichUnits":
        """For scores that have yet to be multiplied by these `weights`, one for all or one for each."""
        if not sparse.issparse(self.sums):
            return replace(self, sums=self.sums * weights)
        own, each = self.sums, np.broadcast_to(weights, self.sums.shape[1]).repeat(np.diff(self.sums.indptr))
        return replace(self, sums=sparse.csc_array((own.data * each, own.indices, own.indptr), own.shape))

    def add(self, totals: Array, start: int, scores: Array) -> None:
        """Add to the uncentred `totals` a block of `scores`, of which the first is number `start`."""
        if not sparse.issparse(self.sums):
            totals += self.sums[:, start : start + len(scores)] @ scores
            return
        edges = self.sums.indptr[start : start + len(scores) + 1]
        entries = slice(edges[0], edges[-1])
        unit = self.sums.indices[entries]
        touched, unit = (
            (slice(None), unit) if len(totals) <= len(unit) else np.unique(unit, return_inverse=True)
        )
        shape = len(totals[touched, 0]), len(scores)
        totals[touched] += sparse.csc_array((self.sums.data[entries], unit, edges - edges[0]), shape) @ scores

    @cached_property
    def _members(self) -> sparse.csc_array:
        assert self.stratum is not None
        assert self.sizes is not None
        size = len(self.stratum)
        return sparse.csc_array((np.ones(size), self.stratum, np.arange(size + 1)), (len(self.sizes), size))


def separate_units(weights: Array) -> SandwichUnits:
    """Each score is a unit, with its weight."""
    return units_of(np.arange(len(weights)), weights)


def units_of(unit: Array, weights: Array) -> SandwichUnits:
    """Each score enters its one `unit`."""
    return SandwichUnits(sparse.csc_array((weights, unit, np.arange(len(unit) + 1))))
