"""Covariance structures of random effects. In each, the factor Lambda is linear in free parameters psi.

The likelihood is even in the diagonal of Lambda, so psi needs no bounds: a variance of zero or a
correlation of one is an ordinary stationary point.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ordmod.core.rows import Array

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

    @property
    @abstractmethod
    def basis(self) -> Array:
        """B, (k, d, d), with Lambda = sum of psi[k] B[k]."""

    @property
    @abstractmethod
    def moments(self) -> list[Moment]:
        """As many reported parameters as there are free ones."""

    @abstractmethod
    def from_moments(self, values: Array) -> Array:
        """psi; NaN if the values are not those of a covariance matrix."""

    def start(self) -> Array:
        """Uncorrelated standardised effects that add a variance of about one."""
        return np.full(len(self.basis), self.size**-0.5)

    def factor(self, psi: Array) -> Array:
        return np.tensordot(psi, self.basis, 1)

    def is_singular(self, psi: Array) -> bool:
        return bool((psi[self.start() != 0] == 0).any())

    def report(self, psi: Array) -> tuple[Array, Array, Array]:
        """The moments, their Jacobian in psi, and which are on their boundary.

        A correlation with an effect of no variance is given as 0.
        """
        factor = self.factor(psi)
        cov, half = factor @ factor.T, self.basis @ factor.T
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


class Independent(Structure):
    @cached_property
    def basis(self) -> Array:
        return np.array([np.diag(unit) for unit in np.diag(self.gram.diagonal() ** -0.5)])

    @property
    def moments(self) -> list[Moment]:
        return [Moment(j, j) for j in range(self.size)]

    def from_moments(self, values: Array) -> Array:
        return np.where(values >= 0, values * np.sqrt(self.gram.diagonal()), np.nan)


class Unstructured(Structure):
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


class Equicorrelated(Structure):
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

    def from_moments(self, values: Array) -> Array:
        (sd, corr), others = values, self.size - 1
        spectrum = np.array([1 + others * corr, 1 - corr])
        return sd * np.sqrt(spectrum.clip(0)) if sd >= 0 and spectrum.min() > -1e-10 else np.full(2, np.nan)


@dataclass(frozen=True)
class Covariances:
    """Independent structures side by side: the columns of z, psi and the moments are theirs in turn."""

    parts: tuple[Structure, ...]

    @cached_property
    def basis(self) -> Array:
        size, blocks = sum(part.size for part in self.parts), []
        for part, start in zip(self.parts, self.starts, strict=True):
            pad = start, size - start - part.size
            blocks.append(np.pad(part.basis, ((0, 0), pad, pad)))
        return np.concatenate(blocks)

    @cached_property
    def starts(self) -> list[int]:
        return np.cumsum([0] + [part.size for part in self.parts[:-1]]).tolist()

    @cached_property
    def moments(self) -> list[Moment]:
        return [
            Moment(start + i, start + j, lowest)
            for part, start in zip(self.parts, self.starts, strict=True)
            for i, j, lowest in part.moments
        ]

    def each(self, values: Array) -> list[tuple[Structure, Array]]:
        ends = np.cumsum([len(part.basis) for part in self.parts[:-1]], dtype=int)
        return list(zip(self.parts, np.split(values, ends), strict=True))

    def factor(self, psi: Array) -> Array:
        return np.tensordot(psi, self.basis, 1)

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
