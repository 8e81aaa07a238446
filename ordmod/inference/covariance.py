"""Covariances of the estimates, as operators, so that a continuous response never needs the full matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ordmod._limits import check_cells
from ordmod.core.convergence import ConvergenceCheck
from ordmod.core.information import BorderedInformation
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian

_CHUNK_CELLS = 1 << 22


class Operator(ABC):
    """A covariance matrix V of the internal parameters."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def times(self, columns: Array) -> Array:
        """V @ columns."""

    @abstractmethod
    def diagonal(self) -> Array: ...

    def leading(self, k: int) -> Array:
        """The first `k` columns of V."""
        return self.times(np.eye(self.size, k))

    def project(self, rows: sparse.csr_array) -> Array:
        """rows @ V @ rows', in bounded memory."""
        return np.hstack([rows @ self.times(chunk.toarray().T) for chunk in self._chunks(rows)])

    def variances(self, rows: sparse.csr_array) -> Array:
        """The diagonal of `project`."""
        dense = (chunk.toarray().T for chunk in self._chunks(rows))
        return np.concatenate([(columns * self.times(columns)).sum(axis=0) for columns in dense])

    def _chunks(self, rows: sparse.csr_array) -> list[sparse.csr_array]:
        step = max(_CHUNK_CELLS // self.size, 1)
        return [rows[start : start + step] for start in range(0, rows.shape[0], step)]


@dataclass(frozen=True)
class Dense(Operator):
    matrix: Array

    @property
    def size(self) -> int:
        return len(self.matrix)

    def times(self, columns: Array) -> Array:
        return self.matrix @ columns

    def diagonal(self) -> Array:
        return self.matrix.diagonal()


@dataclass(frozen=True)
class BorderedInverse(Operator):
    """`scale` times the inverse of a bordered information matrix, whose reduced inverse is `corner`."""

    information: BorderedInformation
    corner: Array
    scale: float

    @property
    def size(self) -> int:
        return sum(self.information.border.shape)

    def times(self, columns: Array) -> Array:
        k, eliminated = len(self.corner), self.information.eliminated
        coefs = self.corner @ (columns[:k] - eliminated.T @ columns[k:])
        return self.scale * np.vstack([coefs, self.information.band.solve(columns[k:]) - eliminated @ coefs])

    def leading(self, k: int) -> Array:
        return self.scale * np.vstack([self.corner, -self.information.eliminated @ self.corner])[:, :k]

    def diagonal(self) -> Array:
        eliminated = self.information.eliminated
        cuts = self.information.band.inverse_diagonal() + (eliminated @ self.corner * eliminated).sum(axis=1)
        return self.scale * np.concatenate([self.corner.diagonal(), cuts])


@dataclass(frozen=True)
class Widened(Operator):
    """`inner` plus `extra` @ `extra`'."""

    inner: Operator
    extra: Array

    @property
    def size(self) -> int:
        return self.inner.size

    def times(self, columns: Array) -> Array:
        return self.inner.times(columns) + self.extra @ (self.extra.T @ columns)

    def diagonal(self) -> Array:
        return self.inner.diagonal() + (self.extra**2).sum(axis=1)


def with_smoothing_bias(sandwich: Operator, bread: Operator, precision: Array | None) -> Operator:
    """Add V S V, the expected squared bias of a penalty S, which the model-based covariance V has already."""
    if precision is None or not precision.any():
        return sandwich
    at = np.flatnonzero(precision)
    return Widened(sandwich, bread.leading(at[-1] + 1)[:, at] * np.sqrt(precision[at]))


def invert(verdict: ConvergenceCheck, scale: float) -> Dense | BorderedInverse:
    """`scale` times the inverse of the information at the end of a fit."""
    inverse = verdict.spectrum.inverse()
    if isinstance(verdict.information, BorderedInformation):
        return BorderedInverse(verdict.information, inverse, scale)
    return Dense(scale * inverse)


@dataclass(frozen=True)
class Covariance:
    """T V T' for the user's parameters; NaN wherever an `undetermined` one is involved."""

    inner: Operator
    jacobian: Jacobian
    undetermined: Array
    kind: str
    description: str

    @cached_property
    def variances(self) -> Array:
        left, factor = self.jacobian.left, self.jacobian.factor
        k = left.shape[1]
        leading = self.inner.leading(k)
        out = (left @ leading[:k] * left).sum(axis=1)
        out[k:] += 2 * factor * (leading[k:] * left[k:]).sum(axis=1) + factor**2 * self.inner.diagonal()[k:]
        return np.where(self.undetermined, np.nan, np.maximum(out, 0))

    def of(self, contrasts: Array, others: Array | None = None) -> Array:
        """The covariances between two sets of linear combinations, each given as rows."""
        others = contrasts if others is None else others
        first, second = (self.jacobian.transpose_times(rows.T) for rows in (contrasts, others))
        out = first.T @ self.inner.times(second)
        out[contrasts[:, self.undetermined].any(axis=1)] = np.nan
        out[:, others[:, self.undetermined].any(axis=1)] = np.nan
        return out

    def matrix(self) -> Array:
        size = self.inner.size
        remedy = "Use bse, t_test, or cov_params(column=[...]) for the parameters that you need."
        check_cells(size, 4 * size, "Computing the full covariance matrix", remedy)
        out = self.jacobian.times(self.inner.times(self.jacobian.transpose_times(np.eye(size))))
        out[self.undetermined] = out[:, self.undetermined] = np.nan
        return (out + out.T) / 2
