"""What a working association supplies to the estimating equations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins
from ordmod.core.rows import Array


@dataclass(frozen=True)
class PairTerms:
    """The `covariances` of the earlier row's indicators with the later one's, (P, m, m, c).

    `scores`, (q, c), are each cluster's part of the association's own estimating equations, and
    `information` is minus their expected derivative, summed over all copies: a matrix, or its diagonal.
    """

    covariances: Array
    scores: Array
    information: Array


class DivergedError(ArithmeticError):
    """The association is on its way to infinity at `alpha`."""

    def __init__(self, alpha: Array) -> None:
        self.alpha = alpha


class Working(ABC):
    """An association with q parameters alpha, which are found along with those of the margins."""

    @property
    @abstractmethod
    def start(self) -> Array: ...

    @abstractmethod
    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms: ...

    def solve(self, information: Array, scores: Array) -> Array:
        """information^-1 applied along the last axis of `scores`."""
        if information.ndim == 1:
            return scores / information
        return scores @ np.linalg.pinv(information, 1e-14, hermitian=True)

    def step(self, alpha: Array, information: Array, score: Array) -> Array:
        """The change in alpha. Raises DivergedError."""
        return self.solve(information, score)

    def report(self, alpha: Array) -> tuple[Array, Array | None]:
        """The parameters that users see, and their Jacobian in alpha (None for the identity)."""
        return alpha, None


@dataclass(frozen=True)
class Frozen(Working):
    """An association whose parameters are held at `alpha`."""

    working: Working
    alpha: Array

    @property
    def start(self) -> Array:
        return np.empty(0)

    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        return without_equations(self.working.terms(self.alpha, batch, margins).covariances)


def without_equations(covariances: Array) -> PairTerms:
    return PairTerms(covariances, np.empty((0, covariances.shape[-1])), np.empty(0))


def by_pair(values: Array, batch: Batch) -> tuple[Array, Array]:
    """Values by row and cut, (T, m, c), as those of the earlier (P, m, 1, c) and later (P, 1, m, c) rows."""
    return values[batch.ends[0], :, None], values[batch.ends[1], None]


def pair_products(values: Array, batch: Batch) -> Array:
    return np.multiply(*by_pair(values, batch))
