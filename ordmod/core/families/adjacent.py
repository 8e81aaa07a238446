"""The adjacent-category family, F(eta_j) = P(Y = j | Y in {j, j + 1}) (Goodman 1983).

With psi_j = log F(eta_j) - log(1 - F(eta_j)), log P(Y = k) is the sum of psi_j over j >= k, less a
normaliser. So psi is the natural parameter of the indicators [Y <= j], and the derivatives in psi are
their cumulants given the observed interval minus their unconditional ones.
"""

import numpy as np

from ordmod.core.families.base import Family, RowTerms, running_sum
from ordmod.core.rows import Array


class Adjacent(Family):
    title = "adjacent-category"
    event = "P({y} = j | {y} is j or j+1)"

    def terms(self, eta: Array, lo: Array, hi: Array, n_cuts: int, order: int) -> RowTerms:
        psi = self._log_odds(eta, order)
        log_mass = _log_mass(psi[0])
        level = np.arange(n_cuts + 1)[:, None]
        prob, log_total = _normalise(log_mass)
        exact = np.array_equal(lo, hi)
        if exact:
            given, log_given = (level == lo).astype(float), log_mass[lo, np.arange(eta.shape[1])]
        else:
            given, log_given = _normalise(np.where((lo <= level) & (level <= hi), log_mass, -np.inf))
        loglik = log_given - log_total
        if order == 0:
            return RowTerms(loglik)
        (below, above), (below_given, above_given) = _tails(prob), _tails(given)
        residual = below_given * above - above_given * below
        if order == 1:
            return RowTerms(loglik, residual * psi[1])
        pairs = [(-below * psi[1], above * psi[1])]
        if not exact:
            pairs.append((below_given * psi[1], above_given * psi[1]))
        diagonal = residual * psi[2] + sum(u * v for u, v in pairs)
        return RowTerms(loglik, residual * psi[1], diagonal, pairs=tuple(pairs))

    def probabilities(self, eta: Array) -> Array:
        return _normalise(_log_mass(self._log_odds(eta, 0)[0]))[0]

    def event_probabilities(self, totals: Array) -> Array:
        return totals[:-1] / (totals[:-1] + totals[1:])

    def _log_odds(self, eta: Array, order: int) -> list[Array]:
        if self.link.name == "logit":
            return [eta, np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1))][: order + 1]
        lower, upper = self.link.log_cdf(eta, order), self.link.log_sf(eta, order)
        return [a - b for a, b in zip(lower, upper, strict=True)]


def _log_mass(psi: Array) -> Array:
    """log P(Y = k) - log P(Y = mode), summed outward from the mode so that a huge psi swamps no other."""
    rough = np.zeros((len(psi) + 1, psi.shape[1]))
    rough[:-1] = running_sum(psi[::-1])[::-1]
    if np.abs(psi).max(initial=0) < 100:
        return rough - rough.max(axis=0)
    under_mode = np.arange(len(psi))[:, None] < rough.argmax(axis=0)
    out = np.zeros_like(rough)
    out[:-1] += running_sum(np.where(under_mode, psi, 0)[::-1])[::-1]
    out[1:] -= running_sum(np.where(under_mode, 0, psi))
    return out


def _normalise(log_mass: Array) -> tuple[Array, Array]:
    peak = log_mass.max(axis=0)
    mass = np.exp(log_mass - peak)
    total = mass.sum(axis=0)
    return mass / total, peak + np.log(total)


def _tails(prob: Array) -> tuple[Array, Array]:
    """P(Y <= j) and P(Y > j), each summed from its own end."""
    return running_sum(prob[:-1]), running_sum(prob[:0:-1])[::-1]
