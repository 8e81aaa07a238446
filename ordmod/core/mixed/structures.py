"""Covariance structures of random effects. Each is a factor Lambda in free parameters psi.

The likelihood is even in the diagonal of Lambda, so psi needs no bounds: a variance of zero or a
correlation of one is an ordinary stationary point.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ordmod.core.rows import Array
from ordmod.core.solvers.differences import central_difference

# On standardised columns, an entry of psi this small is on the boundary.
_ZERO = 1e-4


class Moment(NamedTuple):
    """A reported parameter: the standard deviation of effect `row`, or its correlation with `column`."""

    row: int
    column: int
    lowest: float = 0.0

    @property
    def is_sd(self) -> bool:
        return self.row == self.column


@dataclass(frozen=True)
class Structure(ABC):
    """`gram` is the mean of z z' over the rows, which sets the units of psi."""

    gram: Array

    @property
    def size(self) -> int:
        return len(self.gram)

    @abstractmethod
    def factor(self, psi: Array) -> Array:
        """Lambda, (d, d)."""

    @abstractmethod
    def slopes(self, psi: Array) -> Array:
        """Its derivatives in psi, (k, d, d)."""

    def bends(self, psi: Array) -> list[tuple[int, int, Array]]:
        """Those of its second derivatives, in psi[i] and psi[j] with i <= j, that are not zero."""
        return []

    @property
    @abstractmethod
    def moments(self) -> list[Moment]:
        """As many reported parameters as there are free ones."""

    @abstractmethod
    def from_moments(self, values: Array) -> Array:
        """psi; NaN if the values are not those of a covariance matrix."""

    def start(self) -> Array:
        """Uncorrelated standardised effects that add a variance of about one."""
        return np.full(len(self.moments), self.size**-0.5)

    def unit_factor(self, rho: complex) -> Array:
        """Lambda at unit standard deviations, where the structure's one correlation, if any, is `rho`."""
        return np.eye(self.size)

    def is_singular(self, psi: Array) -> bool:
        return bool((psi[self.start() != 0] == 0).any())

    def report(self, psi: Array) -> tuple[Array, Array, Array]:
        """The moments, their Jacobian in psi, and which are on their boundary.

        A correlation with an effect of no variance is given as 0.
        """
        factor = self.factor(psi)
        cov, half = factor @ factor.T, self.slopes(psi) @ factor.T
        change, sd = half + half.swapaxes(1, 2), np.sqrt(cov.diagonal())
        absent = sd * np.sqrt(self.gram.diagonal()) < _ZERO
        values, jacobian, edge = np.zeros(len(psi)), np.zeros((len(psi), len(psi))), np.ones(len(psi), bool)
        for k, (i, j, lowest) in enumerate(self.moments):
            if absent[i] or absent[j]:
                continue
            if i == j:
                values[k], jacobian[k], edge[k] = sd[i], change[:, i, i] / (2 * sd[i]), False
                continue
            values[k] = np.clip(cov[i, j] / (sd[i] * sd[j]), lowest, 1)
            stretch = change[:, i, i] / cov[i, i] + change[:, j, j] / cov[j, j]
            jacobian[k] = change[:, i, j] / (sd[i] * sd[j]) - values[k] * stretch / 2
            edge[k] = self.is_singular(psi) and min(1 - values[k], values[k] - lowest) < 1e-10
        return values, jacobian, edge


class Linear(Structure):
    @property
    @abstractmethod
    def basis(self) -> Array:
        """B, (k, d, d), with Lambda = sum of psi[k] B[k]."""

    def factor(self, psi: Array) -> Array:
        return np.tensordot(psi, self.basis, 1)

    def slopes(self, psi: Array) -> Array:
        return self.basis


class Independent(Linear):
    @cached_property
    def basis(self) -> Array:
        return np.array([np.diag(unit) for unit in np.diag(self.gram.diagonal() ** -0.5)])

    @property
    def moments(self) -> list[Moment]:
        return [Moment(j, j) for j in range(self.size)]

    def from_moments(self, values: Array) -> Array:
        return np.where(values >= 0, values * np.sqrt(self.gram.diagonal()), np.nan)


class Unstructured(Linear):
    """psi is the Cholesky factor of the effects of orthonormalised columns."""

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.gram).T

    @cached_property
    def basis(self) -> Array:
        whiten, unit = np.linalg.inv(self._root), np.eye(self.size)
        return np.array(
            [np.outer(whiten[:, i], unit[j]) for i, j in zip(*np.tril_indices(self.size), strict=True)]
        )

    @property
    def moments(self) -> list[Moment]:
        pairs = zip(*np.triu_indices(self.size, 1), strict=True)
        return [Moment(j, j) for j in range(self.size)] + [Moment(int(i), int(j), -1.0) for i, j in pairs]

    def start(self) -> Array:
        return np.eye(self.size)[np.tril_indices(self.size)] * self.size**-0.5

    def from_moments(self, values: Array) -> Array:
        sd, corr, upper = values[: self.size], np.eye(self.size), np.triu_indices(self.size, 1)
        corr[upper] = corr[upper[::-1]] = values[self.size :]
        spectrum, vectors = np.linalg.eigh(corr)
        if (sd < 0).any() or spectrum[0] < -1e-10:
            return np.full(len(values), np.nan)
        # QR gives a triangular factor even where the covariance is singular.
        lower = np.linalg.qr((self._root * sd @ vectors * np.sqrt(spectrum.clip(0))).T, mode="reduced")[1].T
        return (lower * np.where(lower.diagonal() < 0, -1, 1))[np.tril_indices(self.size)]


class Equicorrelated(Linear):
    """One variance and one correlation, from -1/(d - 1) to 1 (Das, Roy & Chattopadhyay, equation 2.5).

    Lambda = a P + b (I - P), where P averages over the d sites.
    """

    @cached_property
    def basis(self) -> Array:
        average = np.full((self.size, self.size), 1 / self.size)
        return np.array([average, np.eye(self.size) - average])

    @property
    def moments(self) -> list[Moment]:
        return [Moment(0, 0), Moment(0, 1, -1 / (self.size - 1))]

    def start(self) -> Array:
        return self.from_moments(np.array([1.0, 0.3]))

    def unit_factor(self, rho: complex) -> Array:
        return np.sqrt(1 + (self.size - 1) * rho) * self.basis[0] + np.sqrt(1 - rho) * self.basis[1]

    def from_moments(self, values: Array) -> Array:
        (sd, corr), others = values, self.size - 1
        spectrum = np.array([1 + others * corr, 1 - corr])
        return sd * np.sqrt(spectrum.clip(0)) if sd >= 0 and spectrum.min() > -1e-10 else np.full(2, np.nan)


class Differenced(Linear):
    """Independent effects of one variance, each less that of a reference. psi is their standard deviation."""

    @cached_property
    def basis(self) -> Array:
        return np.linalg.cholesky(np.eye(self.size) + 1)[None]

    @property
    def moments(self) -> list[Moment]:
        return [Moment(0, 0)]

    def start(self) -> Array:
        return np.array([0.7])

    def unit_factor(self, rho: complex) -> Array:
        return self.basis[0]

    def from_moments(self, values: Array) -> Array:
        return np.where(values >= 0, values, np.nan)

    def report(self, psi: Array) -> tuple[Array, Array, Array]:
        return np.abs(psi), np.diag(np.sign(psi)), np.abs(psi) < _ZERO


@dataclass(frozen=True)
class Autoregressive(Structure):
    """One variance, and the correlation rho^d between effects whose `times` are d apart.

    psi is the standard deviation and an angle phi. If the times are whole numbers and some are 1 apart,
    rho = cos(phi); otherwise it must be positive, and is exp(-phi^2) at the median gap.
    """

    times: Array

    @cached_property
    def _signed(self) -> bool:
        return bool(np.diff(self.times).min() == 1 and not (self.times % 1).any())

    @cached_property
    def _gap(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def moments(self) -> list[Moment]:
        return [Moment(0, 0), Moment(0, 1, -1.0 * self._signed)]

    def start(self) -> Array:
        return np.array([1.0, 0.9])

    def _decay(self, phi: Any, lags: Array) -> Any:
        return np.cos(phi) ** lags.astype(int) if self._signed else np.exp(-(phi**2) * lags / self._gap)

    def _root(self, phi: Any) -> Array:
        """The correlations' Cholesky factor, signed so as to be smooth in `phi`, which may be complex."""
        gaps = np.diff(self.times)
        if self._signed:
            fresh = np.sin(phi) * np.sqrt(
                (np.cos(phi) ** (2 * np.arange(int(gaps.max())))).cumsum()[gaps.astype(int) - 1]
            )
        else:
            rate = phi**2 + 1e-100
            fresh = phi * np.sqrt(-np.expm1(-2 * rate * gaps / self._gap) / rate)
        return np.tril(self._decay(phi, np.abs(self.times[:, None] - self.times))) * np.r_[1, fresh]

    def factor(self, psi: Array) -> Array:
        return psi[0] * self._root(psi[1])

    def slopes(self, psi: Array) -> Array:
        return np.array([self._root(psi[1]), psi[0] * self._turn(psi[1])])

    def bends(self, psi: Array) -> list[tuple[int, int, Array]]:
        twice = central_difference(self._turn, psi[1], 1e-5)
        return [(0, 1, self._turn(psi[1])), (1, 1, psi[0] * twice)]

    def _turn(self, phi: float) -> Array:
        """The derivative of `_root`, by a complex step."""
        return self._root(phi + 1e-20j).imag * 1e20

    def from_moments(self, values: Array) -> Array:
        sd, rho = values
        if sd < 0 or abs(rho) > 1 or (rho <= 0 and not self._signed):
            return np.full(2, np.nan)
        return np.array([sd, self._angle(rho)])

    def _angle(self, rho: complex) -> Any:
        return np.arccos(rho) if self._signed else np.sqrt(-self._gap * np.log(rho))

    def unit_factor(self, rho: complex) -> Array:
        return self._root(self._angle(rho))

    def report(self, psi: Array) -> tuple[Array, Array, Array]:
        if abs(psi[0]) < _ZERO:
            return np.zeros(2), np.zeros((2, 2)), np.ones(2, bool)
        rho = self._decay(psi[1] + 1e-20j, np.ones(()))
        edge = 1 - abs(rho.real) < _ZERO**2 or (not self._signed and psi[1] ** 2 > 12)
        return (
            np.array([abs(psi[0]), rho.real]),
            np.diag([np.sign(psi[0]), rho.imag * 1e20]),
            np.array([False, edge]),
        )


@dataclass(frozen=True)
class Covariances:
    """Independent structures side by side: the columns of z, psi and the moments are theirs in turn."""

    parts: tuple[Structure, ...]

    def slopes(self, psi: Array) -> Array:
        return np.concatenate(
            [self._placed(j, part.slopes(own)) for j, (part, own) in enumerate(self.each(psi))]
        )

    def bends(self, psi: Array) -> list[tuple[int, int, Array]]:
        firsts = np.cumsum([0] + [len(part.moments) for part in self.parts]).tolist()
        return [
            (firsts[j] + a, firsts[j] + b, self._placed(j, matrix))
            for j, (part, own) in enumerate(self.each(psi))
            for a, b, matrix in part.bends(own)
        ]

    def _placed(self, j: int, matrices: Array) -> Array:
        """Matrices of part `j` within ones for all the effects."""
        size, own = (
            self.starts[-1] + self.parts[-1].size,
            slice(self.starts[j], self.starts[j] + self.parts[j].size),
        )
        out = np.zeros((*matrices.shape[:-2], size, size))
        out[..., own, own] = matrices
        return out

    @cached_property
    def starts(self) -> list[int]:
        return np.cumsum([0] + [part.size for part in self.parts[:-1]]).tolist()

    @cached_property
    def moments(self) -> list[Moment]:
        return [
            Moment(start + i, start + j, lowest)
            for part, start in zip(self.parts, self.starts, strict=False)
            for i, j, lowest in part.moments
        ]

    def each(self, values: Array) -> list[tuple[Structure, Array]]:
        ends = np.cumsum([len(part.moments) for part in self.parts[:-1]], dtype=int)
        return list(zip(self.parts, np.split(values, ends), strict=True))

    def factor(self, psi: Array) -> Array:
        return sum(
            (self._placed(j, part.factor(own)) for j, (part, own) in enumerate(self.each(psi))), np.zeros(())
        )

    def start(self) -> Array:
        return np.concatenate([part.start() for part in self.parts])

    def from_moments(self, values: Array) -> Array:
        return np.concatenate([part.from_moments(own) for part, own in self.each(values)])

    def report(self, psi: Array) -> tuple[Array, Array, Array]:
        values, jacobians, edges = zip(*(part.report(own) for part, own in self.each(psi)), strict=True)
        return np.concatenate(values), block_diag(*jacobians), np.concatenate(edges)


def snap(psi: Array) -> Array:
    """Move psi exactly onto a boundary that it has all but reached."""
    return np.where(np.abs(psi) < _ZERO, 0.0, psi)
