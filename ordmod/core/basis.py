"""Aliased columns, and an uncorrelated unit-variance basis for the others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ordmod.core.rows import Array, blocks, by_column

# A column is aliased if earlier columns explain all but this fraction of its spread...
_ALIASED = 1e-7
# ...or all but this fraction of its magnitude, which is what rounding leaves.
_ROUNDING = 1e-14
# A cross-product squares the condition number, so below this fraction a QR decomposition decides.
_CLEAR = 1e-3


@dataclass(frozen=True)
class Basis:
    """z = matrix' (x - center) for the `kept` columns x, so that a coefficient b on z is matrix @ b on x.

    `extent` is the range of each kept column.
    """

    kept: Array
    center: Array
    matrix: Array
    extent: Array

    @property
    def gentle(self) -> bool:
        """Whether sums over the raw columns, transformed afterwards, lose at most about six digits."""
        return bool(((np.abs(self.center) + self.extent) @ np.abs(self.matrix)).max(initial=0) < 1e3)

    def augmented(self, penalised: Array) -> "Basis":
        """This basis of the columns that are not `penalised`, with those passed through as they stand."""
        if not penalised.any():
            return self
        kept = np.sort(np.r_[np.flatnonzero(~penalised)[self.kept], np.flatnonzero(penalised)])
        free, center, matrix, extent = (
            ~penalised[kept],
            np.zeros(len(kept)),
            np.eye(len(kept)),
            np.ones(len(kept)),
        )
        center[free], matrix[np.ix_(free, free)], extent[free] = self.center, self.matrix, self.extent
        return Basis(kept, center, matrix, extent)

    def apply(self, columns: Array) -> Array:
        out = np.empty(columns.shape)
        if len(columns):
            for rows in blocks(columns.shape[1], len(columns), least=512):
                np.matmul(self.matrix.T, columns[:, rows] - self.center[:, None], out=out[:, rows])
        return out


def find_basis(columns: Array, center: bool = True, penalised: Array | None = None) -> Basis:
    """Keep each of `columns`, (k, n), unless it is a combination of earlier ones (and of a constant).

    `penalised` columns are always kept, and left unmixed so that their penalty stays diagonal.
    """
    if penalised is not None and penalised.any():
        return find_basis(columns[~penalised], center).augmented(penalised)
    k, n = columns.shape
    if k == 0:
        return Basis(np.empty(0, int), np.empty(0), np.empty((0, 0)), np.empty(0))
    low, high, mean = np.array(
        by_column(lambda j: (columns[j].min(), columns[j].max(), columns[j].mean()), k, n)
    ).T
    mean = mean.clip(low, high) if center else np.zeros(k)
    unit = np.maximum(high - mean, mean - low)
    # Only columns whose squares could overflow or underflow need rescaling.
    unit[(unit == 0) | ((unit > 1e-100) & (unit < 1e100))] = 1

    def scaled() -> Iterator[Array]:
        for rows in blocks(n, k, least=4 * k):
            block = columns[:, rows] - mean[:, None]
            yield block if (unit == 1).all() else block / unit[:, None]

    gram = np.zeros((k, k))
    for block in scaled():
        gram += block @ block.T
    norm = np.sqrt(gram.diagonal())
    floor = np.maximum(_ALIASED * norm, _ROUNDING * np.sqrt(n) * np.abs(mean) / unit)
    factor, failed = lapack.dpotrf(gram)
    kept = np.arange(k)
    if failed or (factor.diagonal() <= np.maximum(_CLEAR * norm, floor)).any():
        factor = np.empty((0, k))
        for block in scaled():
            factor = np.linalg.qr(np.vstack([factor, block.T]), mode="r")
        kept = _independent(factor, floor)
        factor = np.linalg.qr(factor[:, kept], mode="r")
    inverse = lapack.dtrtri(factor)[0] if len(kept) else np.empty((0, 0))
    return Basis(kept, mean[kept], np.sqrt(n) * inverse / unit[kept, None], (high - low)[kept])


def _independent(factor: Array, floor: Array) -> Array:
    """Gram-Schmidt from left to right, skipping columns whose remainder is below their `floor`."""
    kept: list[int] = []
    directions = np.empty((factor.shape[1], len(factor)))
    for j, column in enumerate(factor.T):
        used = directions[: len(kept)]
        for _ in range(2):
            column = column - (used @ column) @ used
        size = np.linalg.norm(column)
        if size > floor[j]:
            directions[len(kept)] = column / size
            kept.append(j)
    return np.array(kept, int)
