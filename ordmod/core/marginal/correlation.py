"""Working correlations between the indicators of the levels (Lipsitz, Kim & Zhao 1994), by moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize
from statsmodels.tools.numdiff import approx_fprime

from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins, to_cuts, to_levels
from ordmod.core.marginal.working import PairTerms, Working, pair_products
from ordmod.core.rows import Array

_HIGHEST_RATE = 0.9999


@dataclass(frozen=True)
class Correlation(Working):
    """One matrix for each of the `kinds` of pair; a pair of kind -1 helps to estimate none.

    `slots`, (m, m), numbers the parameters within a matrix, and so may make it symmetric.
    """

    kinds: Array
    slots: Array

    @cached_property
    def start(self) -> Array:
        return np.zeros((self.kinds.max() + 1) * (self.slots.max() + 1))

    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        prob, kinds, c = margins.prob[:, :-1], self.kinds[batch.pairs], len(batch.units)
        sd = np.sqrt(prob * (margins.tails[1] + margins.tails[0] - prob).clip(1e-16))
        index = (kinds.clip(0) * (self.slots.max() + 1))[:, None, None] + self.slots[:, :, None]
        weight = np.broadcast_to((batch.pair_weights * (kinds >= 0))[:, None, None], index.shape)
        residual = pair_products(to_levels(margins.residual, 1) / sd, batch) - alpha[index]
        scores = np.bincount((index * c + np.arange(c)).ravel(), (weight * residual).ravel(), len(alpha) * c)
        information = np.bincount(index.ravel(), (weight * batch.copies).ravel(), len(alpha))
        covariances = to_cuts(self.matrices(alpha, index, batch) * pair_products(sd, batch), 1, 2)
        return PairTerms(covariances, scores.reshape(-1, c), information)

    def matrices(self, alpha: Array, index: Array, batch: Batch) -> Array:
        return alpha[index]


def symmetric_slots(m: int) -> Array:
    slots, (j, k) = np.zeros((m, m), int), np.triu_indices(m)
    slots[j, k] = slots[k, j] = np.arange(len(j))
    return slots


@dataclass(frozen=True)
class Autoregressive(Correlation):
    """The matrix at a lag d is R0 (R0^-1 R1)^d, where R0 is the correlation `within` a row.

    alpha is the mean matrix of consecutive rows, which lie `gaps` apart in the proportions `shares`.
    R1 is the matrix that reproduces it. `lags` are those of all pairs.
    """

    within: Array
    lags: Array
    gaps: Array
    shares: Array

    def matrices(self, alpha: Array, index: Array, batch: Batch) -> Array:
        rates, vectors = self._decay(alpha)
        return np.einsum("ja,ka,apc->pjkc", vectors, vectors, rates[:, None, None] ** self.lags[batch.pairs])

    def report(self, alpha: Array) -> tuple[Array, Array]:
        def at_unit_lag(moments: Array) -> Array:
            rates, vectors = self._decay(moments)
            return (vectors * rates @ vectors.T)[np.triu_indices(len(rates))]

        return at_unit_lag(alpha), approx_fprime(alpha, at_unit_lag, 1e-7, centered=True).reshape(
            len(alpha), -1
        )

    def _decay(self, alpha: Array) -> tuple[Array, Array]:
        """The eigenvalues of R0^-1 R1, and V such that the matrix at lag d is V diag(eigenvalues^d) V'."""
        key = alpha.tobytes()
        if key not in self._known:
            moments, vectors = linalg.eigh(alpha[self.slots], self.within)
            self._known[key] = np.array([self._rate(moment) for moment in moments]), self.within @ vectors
        return self._known[key]

    @cached_property
    def _known(self) -> dict[bytes, tuple[Array, Array]]:
        return {}

    def _rate(self, moment: float) -> float:
        """Only whole lags allow a negative rate."""
        if moment <= 0:
            return max(moment, -_HIGHEST_RATE) if (self.gaps == self.gaps.round()).all() else 0.0

        def excess(rate: float) -> float:
            return float(self.shares @ rate**self.gaps - moment)

        return (
            _HIGHEST_RATE
            if excess(_HIGHEST_RATE) <= 0
            else optimize.brentq(excess, 0, _HIGHEST_RATE, xtol=1e-14)
        )


def mean_within(prob: Array, weights: Array | None) -> Array:
    """The mean correlation matrix of a row's indicators, from the probabilities (m + 1, n) of the levels."""
    inside = prob[:-1].clip(1e-12, 1 - 1e-12)
    root_odds = np.sqrt(inside / (1 - inside))
    weights = np.ones(prob.shape[1]) if weights is None else weights
    out = -(root_odds * weights) @ root_odds.T / weights.sum()
    np.fill_diagonal(out, 1)
    values, vectors = np.linalg.eigh(out)
    return vectors * np.maximum(values, 1e-6) @ vectors.T
