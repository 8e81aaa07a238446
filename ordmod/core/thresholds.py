"""Threshold structures: the m cut-points as a linear function, theta = J alpha, of free parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod.core.rows import Array


@dataclass(frozen=True)
class Thresholds(ABC):
    n_cuts: int

    @property
    @abstractmethod
    def k_params(self) -> int: ...

    @property
    @abstractmethod
    def jacobian(self) -> Array | None:
        """J, (m, k_params), or None for the identity."""

    @abstractmethod
    def contract(self, theta: Array) -> Array:
        """Parameters whose cut-points are near `theta`, and increase if `theta` does."""

    @abstractmethod
    def names(self, cuts: list[str]) -> list[str]:
        """The parameters' names, given those of the cuts."""

    def expand(self, alpha: Array) -> Array:
        return alpha if self.jacobian is None else self.jacobian @ alpha

    def pull_back(self, by_cut: Array) -> Array:
        """Turn derivatives in theta, along the last axis, into derivatives in alpha."""
        return by_cut if self.jacobian is None else by_cut @ self.jacobian


class Flexible(Thresholds):
    jacobian = None

    @property
    def k_params(self) -> int:
        return self.n_cuts

    def contract(self, theta: Array) -> Array:
        return theta

    def names(self, cuts: list[str]) -> list[str]:
        return cuts


class Equidistant(Thresholds):
    """The first cut-point, and the common distance between neighbours."""

    k_params = 2

    @cached_property
    def jacobian(self) -> Array:
        return np.column_stack([np.ones(self.n_cuts), np.arange(self.n_cuts)])

    def contract(self, theta: Array) -> Array:
        return np.polynomial.polynomial.polyfit(np.arange(self.n_cuts), theta, 1)

    def names(self, cuts: list[str]) -> list[str]:
        return [cuts[0], "threshold_spacing"]


class Symmetric(Thresholds):
    """The centre, and the cut-points above it; those below are their mirror images."""

    @property
    def k_params(self) -> int:
        return 1 + self.n_cuts // 2

    @cached_property
    def jacobian(self) -> Array:
        half = self.n_cuts // 2
        out = np.zeros((self.n_cuts, 1 + half))
        out[:half, 0], out[half:-half, 0] = 2, 1
        out[:half, 1:], out[-half:, 1:] = -np.eye(half)[::-1], np.eye(half)
        return out

    def contract(self, theta: Array) -> Array:
        half = self.n_cuts // 2
        return np.r_[0.0, (theta - theta[::-1])[-half:] / 2] + theta.mean()

    def names(self, cuts: list[str]) -> list[str]:
        return ["threshold_center", *cuts[-(self.n_cuts // 2) :]]


class MeanIntercept(Thresholds):
    """For a model of the mean score: every predictor is minus (intercept + x'beta + offset)."""

    k_params = 1

    @cached_property
    def jacobian(self) -> Array:
        return -np.ones((self.n_cuts, 1))

    def contract(self, theta: Array) -> Array:
        return -theta.mean(keepdims=True)

    def names(self, cuts: list[str]) -> list[str]:
        return ["Intercept"]


STRUCTURES: dict[str, type[Thresholds]] = {
    "flexible": Flexible,
    "equidistant": Equidistant,
    "symmetric": Symmetric,
}


def make_thresholds(structure: str, n_cuts: int) -> Thresholds:
    """One or two cut-points are equidistant and symmetric as they stand, so they stay flexible."""
    return Flexible(n_cuts) if n_cuts <= 2 else STRUCTURES[structure](n_cuts)
