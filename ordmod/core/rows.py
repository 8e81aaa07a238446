"""The arrays that a likelihood is computed from.

Throughout ``core`` the row is the last axis, so a design matrix has shape (columns, n) and each of
its columns is contiguous.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rows = slice | Array

T = TypeVar("T")

_BLOCK_CELLS = 1 << 17
_THREADED_ROWS = 200_000


def blocks(n: int, width: int, least: int = 1) -> Iterator[slice]:
    """Split `n` rows into runs whose temporaries, `width` numbers a row, stay in the processor's cache."""
    size = max(_BLOCK_CELLS // max(width, 1), least)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def by_column(function: Callable[[int], T], k: int, n: int) -> list[T]:
    """`function` of each of `k` column numbers. Long columns are bound by memory, so threads share them."""
    if k < 2 or n < _THREADED_ROWS:
        return [function(j) for j in range(k)]
    with ThreadPoolExecutor(min(k, os.cpu_count() or 1, 4)) as pool:
        return list(pool.map(function, range(k)))


def take(values: Array, rows: Rows) -> Array:
    """Select rows of a matrix (k, n), keeping its columns contiguous."""
    if isinstance(rows, slice):
        return values[..., rows]
    return values.take(rows, axis=-1)


@dataclass(frozen=True)
class Predictors:
    """The x (p, n), w (q, n), s (r, n) and offset (n,) of the model equation."""

    location: Array
    nonparallel: Array
    scale: Array
    offset: Array | None = None

    def __len__(self) -> int:
        return self.location.shape[1]

    def take(self, rows: Rows) -> "Predictors":
        offset = None if self.offset is None else self.offset[rows]
        return Predictors(
            take(self.location, rows), take(self.nonparallel, rows), take(self.scale, rows), offset
        )

    def joined(self, other: "Predictors") -> "Predictors":
        """These rows, then those of `other`."""
        offsets = [rows.offset for rows in (self, other) if rows.offset is not None]
        return Predictors(
            np.hstack([self.location, other.location]),
            np.hstack([self.nonparallel, other.nonparallel]),
            np.hstack([self.scale, other.scale]),
            np.concatenate(offsets) if offsets else None,
        )


@dataclass(frozen=True)
class Sample:
    """Weighted observations whose level, counted from 0, lies between `lo` and `hi` inclusive."""

    predictors: Predictors
    lo: Array
    hi: Array
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.lo)

    @property
    def total_weight(self) -> float:
        return float(len(self) if self.weights is None else self.weights.sum())

    def take(self, rows: Rows) -> "Sample":
        weights = None if self.weights is None else self.weights[rows]
        return Sample(self.predictors.take(rows), self.lo[rows], self.hi[rows], weights)
