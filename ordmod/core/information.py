"""Information matrices (minus the Hessian), held in full or as a bordered tridiagonal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ordmod.core.rows import Array

# Curvature below this fraction of the largest is not trusted when a step must be repaired.
_FLAT = 1e-10


def _cholesky(matrix: Array) -> Array | None:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    return None if failed else factor


@dataclass(frozen=True)
class DenseInformation:
    matrix: Array

    def newton_step(self, gradient: Array) -> tuple[Array, bool]:
        """An ascent direction, and whether it is Newton's own.

        Where the matrix is not positive definite, its eigenvalues are replaced by their magnitudes.
        """
        if not len(gradient):
            return gradient, True
        factor = _cholesky(self.matrix)
        if factor is not None:
            return lapack.dpotrs(factor, gradient, lower=True)[0], True
        values, vectors = np.linalg.eigh(self.matrix)
        size = np.abs(values)
        return vectors @ (gradient @ vectors / np.maximum(size, _FLAT * size.max() + 1e-100)), False

    def dense(self) -> Array:
        return self.matrix

    def plus(self, extra: Array) -> "DenseInformation":
        """With a diagonal added, or a matrix for the leading parameters."""
        matrix = np.diag(extra) if extra.ndim == 1 else np.pad(extra, (0, len(self.matrix) - len(extra)))
        return DenseInformation(self.matrix + matrix)

    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[1])

    def reduced(self) -> Array:
        """The part of the matrix that can be singular: here, all of it."""
        return self.matrix


@dataclass(frozen=True)
class Tridiagonal:
    """A symmetric tridiagonal matrix A."""

    diagonal: Array
    off: Array

    @cached_property
    def _factor(self) -> tuple[Array, Array, int]:
        return lapack.dpttrf(self.diagonal, self.off)

    @property
    def positive(self) -> bool:
        return not self._factor[2]

    @property
    def pivots(self) -> Array:
        """The diagonal D of A = L D L'."""
        return self._factor[0]

    def solve(self, right: Array) -> Array:
        if not right.size:
            return right.copy()
        return lapack.dpttrs(self._factor[0], self._factor[1], right)[0]

    def times(self, right: Array) -> Array:
        out = self.diagonal[:, None] * right
        out[1:] += self.off[:, None] * right[:-1]
        out[:-1] += self.off[:, None] * right[1:]
        return out

    def inverse_diagonal(self) -> Array:
        """From the pivots of elimination in both directions (Meurant 1992)."""
        backward = Tridiagonal(self.diagonal[::-1], self.off[::-1]).pivots[::-1]
        return 1 / (self.pivots + backward - self.diagonal)


@dataclass(frozen=True)
class BorderedInformation:
    """[[corner, border'], [border, band]]: k coefficients, then m thresholds that meet only neighbours.

    Everything costs O(m k^2), by eliminating the thresholds (Liu, Shepherd, Li & Harrell 2017).
    """

    corner: Array
    border: Array
    band: Tridiagonal

    @cached_property
    def eliminated(self) -> Array:
        """band^-1 border, (m, k)."""
        return self.band.solve(self.border)

    def reduced(self) -> Array:
        """The Schur complement: the information about the coefficients, with thresholds profiled out."""
        return self.corner - self.border.T @ self.eliminated

    def plus(self, extra: Array) -> "BorderedInformation":
        """As for a dense one; nothing may be added for the thresholds."""
        corner = DenseInformation(self.corner).plus(extra[: len(self.corner)] if extra.ndim == 1 else extra)
        return BorderedInformation(corner.matrix, self.border, self.band)

    def log_determinant(self) -> float:
        return float(np.log(self.band.pivots).sum() + np.linalg.slogdet(self.reduced())[1])

    def with_positive_band(self) -> "BorderedInformation":
        """Itself, or if need be a copy with the least ridge (within a factor of 4) on the band."""
        band, ridge = self.band, 1e-4
        while not band.positive:
            band, ridge = Tridiagonal(self.band.diagonal + ridge, self.band.off), 4 * ridge
        return self if band is self.band else BorderedInformation(self.corner, self.border, band)

    def newton_step(self, gradient: Array) -> tuple[Array, bool]:
        k, usable = len(self.corner), self.with_positive_band()
        profiled = gradient[:k] - gradient[k:] @ usable.eliminated
        coefs, exact = DenseInformation(usable.reduced()).newton_step(profiled)
        cuts = usable.band.solve(gradient[k:]) - usable.eliminated @ coefs
        return np.concatenate([coefs, cuts]), exact and usable is self

    def dense(self) -> Array:
        k, size = len(self.corner), sum(self.border.shape)
        out = np.zeros((size, size))
        out[:k, :k], out[k:, :k], out[:k, k:] = self.corner, self.border, self.border.T
        flat, start = out.ravel(), k * (size + 1)
        flat[start :: size + 1] = self.band.diagonal
        flat[start + 1 :: size + 1] = flat[start + size :: size + 1] = self.band.off
        return out


Information = DenseInformation | BorderedInformation
