"""What every family supplies: a row's log-likelihood and its derivatives in the row's predictors.

Levels are 0..m and cut j lies between levels j and j + 1. The predictors that a row's likelihood
depends on are its *slots*: all m cuts, or in the cumulative family the two that bound the response.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import ClassVar, Self

import numpy as np

from ordmod.core.links import Link
from ordmod.core.rows import Array


@dataclass(frozen=True)
class RowTerms:
    """Log-likelihoods (n,) with their gradients (slots, n) and Hessians.

    In all three families the Hessian is semi-separable, so it is never stored in full:
    H[j, j] = diagonal[j], and H[j, k] is the sum of u[j] * v[k] over the (u, v) in `pairs` for j < k.
    `third` is the second derivative of the gradient as all the predictors move together.
    Derivatives beyond the order asked for are empty.
    """

    loglik: Array
    gradient: Array = field(default_factory=lambda: np.empty(0))
    diagonal: Array = field(default_factory=lambda: np.empty(0))
    third: Array = field(default_factory=lambda: np.empty(0))
    pairs: tuple[tuple[Array, Array], ...] = field(default=(), kw_only=True)

    def hessian_times(self, vector: Array | None = None) -> Array:
        """H @ vector for each row, (slots, n); the default vector is all ones."""
        out = self.diagonal.copy() if vector is None else self.diagonal * vector
        for u, v in self.pairs:
            left, right = (u, v) if vector is None else (u * vector, v * vector)
            out[1:] += v[1:] * running_sum(left[:-1])
            out[:-1] += u[:-1] * running_sum(right[:0:-1])[::-1]
        return out

    def hessian(self) -> Array:
        """The full Hessians, (slots, slots, n)."""
        slots, n = self.diagonal.shape
        out = np.zeros((slots, slots, n))
        j, k = np.triu_indices(slots, 1)
        for u, v in self.pairs:
            out[j, k] += u[j] * v[k]
        out[k, j] = out[j, k]
        out[np.diag_indices(slots)] = self.diagonal
        return out


def running_sum(values: Array) -> Array:
    """Cumulative sums down the first axis; faster than np.cumsum when that axis is the short one."""
    if len(values) <= 1:
        return values
    if len(values) > values.shape[-1]:
        return values.cumsum(axis=0)
    out = values.copy()
    for j in range(1, len(out)):
        out[j] += out[j - 1]
    return out


def both_tails(prob: Array) -> tuple[Array, Array]:
    """P(Y <= j) and P(Y > j), each summed from its own end."""
    return running_sum(prob[:-1]), running_sum(prob[:0:-1])[::-1]


@dataclass(frozen=True)
class Family(ABC):
    """A family with its link. Code outside this package asks for these properties, never for the class."""

    link: Link

    # The values that `direction=` may take; the first is the default.
    directions: ClassVar[tuple[str, ...]] = ()
    # Whether Y is one latent variable cut at the thresholds, so that F(eta_j) = P(Y <= j).
    has_latent_scale: ClassVar[bool] = False
    # Whether predictors that are out of order give a level a negative probability.
    can_cross: ClassVar[bool] = False
    # Whether each F(eta_j) is the chance of an event of its own, with the link's variance as its residual.
    has_latent_variance: ClassVar[bool] = True
    # Whether reversing the levels gives a model of the same family.
    reversible: ClassVar[bool] = True

    @classmethod
    def of(cls, link: Link, direction: str | None = None) -> Self:
        return cls(link)

    @property
    @abstractmethod
    def title(self) -> str:
        """The family's name in a summary."""

    @property
    @abstractmethod
    def event(self) -> str:
        """The probability that F(eta_j) stands for, with ``{y}`` for the response."""

    @property
    @abstractmethod
    def odds(self) -> str:
        """Under the logit link, what exp(coefficient) multiplies the odds of."""

    def steepness(self, n_cuts: int) -> float:
        """How many times faster than the link itself a level's probability can change with the location."""
        return 1.0

    @property
    def plain(self) -> "Family":
        """The family whose probabilities these are, with its own likelihood."""
        return self

    def with_link(self, link: Link) -> "Family":
        return replace(self, link=link)

    def slots(self, lo: Array, hi: Array) -> Array | None:
        """The cuts that each row depends on, (slots, n), or None for all of them.

        -1 and m stand for the open ends, where the predictor is ignored.
        """
        return None

    @abstractmethod
    def terms(self, eta: Array, lo: Array, hi: Array, n_cuts: int, order: int) -> RowTerms:
        """log P(lo <= Y <= hi) and `order` derivatives in `eta`, the predictors (slots, n).

        `lo` and `hi` have shape (n,), or (1,) if all rows share them.
        """

    @abstractmethod
    def probabilities(self, eta: Array) -> Array:
        """P(Y = k), (m + 1, n), from the predictors of all cuts, (m, n)."""

    @abstractmethod
    def event_probabilities(self, totals: Array) -> Array:
        """The F(eta_j), (m, ...), at which the levels have probabilities proportional to `totals`."""

    def each_level(self, eta: Array, order: int) -> Iterator[tuple[Array, RowTerms]]:
        """For each level in turn, the cuts of its slots and the terms if every row had that level."""
        n_cuts = len(eta)
        for level in range(n_cuts + 1):
            y = np.array([level])
            slots = self.slots(y, y)
            cuts = np.arange(n_cuts) if slots is None else slots[:, 0].clip(0, n_cuts - 1)
            yield cuts, self.terms(eta[cuts], y, y, n_cuts, order)

    def set_terms(self, eta: Array, possible: Array, order: int) -> RowTerms:
        """As `terms`, up to order 2, for a level among the `possible`, (m + 1, n). All cuts are slots."""
        total = (self.probabilities(eta) * possible).sum(axis=0)
        if not order:
            return RowTerms(np.log(total))
        gradient, diagonal, pairs = np.zeros(eta.shape), np.zeros(eta.shape), []
        for allowed, (cuts, terms) in zip(possible, self.each_level(eta, 2), strict=True):
            share, place = np.where(allowed, np.exp(terms.loglik) / total, 0), np.eye(len(eta))[:, cuts]
            own, bend, *sides = (
                place @ np.where(share > 0, part, 0)
                for part in (terms.gradient, terms.diagonal, *chain(*terms.pairs))
            )
            gradient += share * own
            diagonal += share * (bend + own**2)
            pairs += [
                (share * own, own),
                *((share * u, v) for u, v in zip(sides[::2], sides[1::2], strict=True)),
            ]
        return RowTerms(
            np.log(total), gradient, diagonal - gradient**2, pairs=(*pairs, (-gradient, gradient))
        )

    def probability_gradients(self, eta: Array) -> Array:
        """dP(Y = k) / d eta_j, (m + 1, m, n)."""
        out = np.zeros((len(eta) + 1, *eta.shape))
        for level, (cuts, terms) in enumerate(self.each_level(eta, 1)):
            prob = np.exp(terms.loglik)
            for cut, gradient in zip(cuts, prob * np.where(prob > 0, terms.gradient, 0), strict=True):
                out[level, cut] += gradient
        return out

    def cdf_gradients(self, eta: Array) -> Array:
        """dP(Y <= k) / d eta_j, (m, m, n), each summed from the nearer end of the scale."""
        by_level, lower = self.probability_gradients(eta), running_sum(self.probabilities(eta)[:-1]) < 0.5
        return np.where(lower[:, None], running_sum(by_level[:-1]), -running_sum(by_level[:0:-1])[::-1])

    @abstractmethod
    def active(self, level: Array, n_cuts: int) -> Array:
        """Whether each `level`, (n,), lies in the set on which F(eta_j) is conditional, (m, n)."""
