"""What a working association supplies to the estimating equations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ordmod.core.convergence import Spectrum
from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins
from ordmod.core.rows import Array

# A log odds ratio past the first counts as infinite, and one step changes it by at most the second.
INFINITE, LONGEST_STEP = 10.0, 2.0


@dataclass(frozen=True)
class PairTerms:
    """The `covariances` of the earlier row's indicators with the later one's, (P, m, m, c).

    `scores`, (q, c), are each cluster's part of the association's own estimating equations, and
    `information` is minus their expected derivative, summed over all copies: a matrix, or its diagonal.
    """

    covariances: Array
    scores: Array
    information: Array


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
        return scores @ Spectrum.of(information, 1e-14).inverse()

    def step(self, alpha: Array, information: Array, score: Array) -> Array:
        """The scoring step from `alpha`, shortened if it is too long to trust."""
        return self.solve(information, score)

    def wall(self, alpha: Array) -> tuple[Array, Array] | None:
        """If alpha is held back from infinity, what that adds to its score and information."""
        return None

    def infinite(self, alpha: Array, information: Array) -> Array | None:
        """Which of the reported parameters would follow the `wall` outward, if it holds any."""
        wall, jacobian = self.wall(alpha), self.report(alpha)[1]
        if wall is None or jacobian is None:
            return None
        push = np.abs(jacobian @ self.solve(information, wall[1] @ alpha)) / np.linalg.norm(jacobian, axis=1)
        return push > 0.05 * push.max()

    def report(self, alpha: Array) -> tuple[Array, Array | None]:
        """The parameters that users see, and their Jacobian in alpha (None for the identity)."""
        return alpha, None


def without_equations(covariances: Array) -> PairTerms:
    return PairTerms(covariances, np.empty((0, covariances.shape[-1])), np.empty(0))


def by_pair(values: Array, batch: Batch) -> tuple[Array, Array]:
    """Values by row and cut, (T, m, c), as those of the earlier (P, m, 1, c) and later (P, 1, m, c) rows."""
    return values[batch.ends[0], :, None], values[batch.ends[1], None]


def pair_products(values: Array, batch: Batch) -> Array:
    return np.multiply(*by_pair(values, batch))
