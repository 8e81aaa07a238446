"""The arrays that a likelihood is computed from.

Throughout ``core`` the row is the last axis, so a design matrix has shape (columns, n) and each of
its columns is contiguous.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rows = slice | Array

T = TypeVar("T")

_BLOCK_CELLS = 1 << 17
_THREADED_ROWS = 200_000

# glibc keeps freed memory up to twice the largest block that it has seen freed. Until that is large, each
# block's temporaries go back to the system and are faulted in again, which can double a fit's time.
np.empty(3_000_000)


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
    """Select along the last axis, keeping it contiguous."""
    if isinstance(rows, slice):
        return values[..., rows]
    return values.take(rows, axis=-1)


def product(first: Array | None, second: Array | None) -> Array | None:
    """The product of two sets of weights, where None stands for ones."""
    return first if second is None else second if first is None else first * second


def per_copy(values: Array | float, copies: Array) -> Array:
    """`values` over `copies`, and 0 for the clusters that a bootstrap replicate did not draw."""
    return values / np.where(copies > 0, copies, np.inf)


@dataclass(frozen=True)
class ModelMatrices:
    """The x (p, n), w (q, n), s (r, n), offset (n,) and z (d, n) of the model equation."""

    location: Array
    nonparallel: Array
    scale: Array
    offset: Array | None = None
    random: Array | None = None

    def __len__(self) -> int:
        return self.location.shape[1]

    def take(self, rows: Rows) -> Self:
        parts: dict[str, Any] = {
            name: None if part is None else take(part, rows) for name, part in vars(self).items()
        }
        return type(self)(**parts)

    def select(self, x: Array, w: Array, s: Array) -> Self:
        """Some of the columns."""
        return replace(self, location=self.location[x], nonparallel=self.nonparallel[w], scale=self.scale[s])

    def joined(self, other: "ModelMatrices") -> "ModelMatrices":
        """These rows, then those of `other`."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        parts: list[Any] = [None if pair[0] is None else np.concatenate(pair, axis=-1) for pair in pairs]
        return ModelMatrices(*parts)


@dataclass(frozen=True)
class Sample:
    """Weighted observations whose level, counted from 0, lies between `lo` and `hi` inclusive.

    If some rows rule out a level in between, `possible`, (m + 1, n), marks each row's set.
    """

    predictors: ModelMatrices
    lo: Array
    hi: Array
    weights: Array | None = None
    possible: Array | None = None

    @property
    def censored(self) -> bool:
        return self.lo is not self.hi and not np.array_equal(self.lo, self.hi)

    def allowed(self, n_cuts: int) -> Array:
        """Whether each row may have each level, (m + 1, n)."""
        level = np.arange(n_cuts + 1)[:, None]
        return (self.lo <= level) & (level <= self.hi) if self.possible is None else self.possible

    def __len__(self) -> int:
        return len(self.lo)

    @property
    def total_weight(self) -> float:
        return float(len(self) if self.weights is None else self.weights.sum())

    def mean(self, values: Array) -> Array:
        """The weighted mean along the last axis."""
        return (values.sum(axis=-1) if self.weights is None else values @ self.weights) / self.total_weight

    def take(self, rows: Rows) -> "Sample":
        weights = None if self.weights is None else self.weights[rows]
        possible = None if self.possible is None else take(self.possible, rows)
        return Sample(self.predictors.take(rows), self.lo[rows], self.hi[rows], weights, possible)
