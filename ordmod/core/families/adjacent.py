"""The adjacent-category family, F(eta_j) = P(Y = j | Y in {j, j + 1}) (Goodman 1983).

With psi_j = log F(eta_j) - log(1 - F(eta_j)), log P(Y = k) is the sum of psi_j over j >= k, less a
normaliser. So psi is the natural parameter of the indicators [Y <= j], and the derivatives in psi are
their cumulants given the observed interval minus their unconditional ones.
"""

import numpy as np

from ordmod.core.families.base import Family, RowTerms, both_tails, running_sum
from ordmod.core.rows import Array


class Adjacent(Family):
    title = "adjacent-category"
    event = "P({y} = j | {y} is j or j+1)"
    odds = "the higher of two neighbouring levels"
    has_latent_variance = False

    def steepness(self, n_cuts: int) -> float:
        return max(1.0, 0.3 * n_cuts)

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
        (below, above), (below_given, above_given) = both_tails(prob), both_tails(given)
        residual = below_given * above - above_given * below
        if order == 1:
            return RowTerms(loglik, residual * psi[1])
        pairs = [(-below * psi[1], above * psi[1])]
        if not exact:
            pairs.append((below_given * psi[1], above_given * psi[1]))
        diagonal = residual * psi[2] + sum(u * v for u, v in pairs)
        if order == 2:
            return RowTerms(loglik, residual * psi[1], diagonal, pairs=tuple(pairs))
        speed, bend = (_sum_from_level(np.broadcast_to(d, eta.shape)) for d in psi[1:3])
        change = -_tail_changes(prob, speed, bend) + (0 if exact else _tail_changes(given, speed, bend))
        third = residual * psi[3] + 2 * change[0] * psi[2] + change[1] * psi[1]
        return RowTerms(loglik, residual * psi[1], diagonal, third, pairs=tuple(pairs))

    def probabilities(self, eta: Array) -> Array:
        return _normalise(_log_mass(self._log_odds(eta, 0)[0]))[0]

    def event_probabilities(self, totals: Array) -> Array:
        return totals[:-1] / (totals[:-1] + totals[1:])

    def active(self, level: Array, n_cuts: int) -> Array:
        cut = np.arange(n_cuts)[:, None]
        return (level == cut) | (level == cut + 1)

    def _log_odds(self, eta: Array, order: int) -> list[Array]:
        if self.link.name == "logit":
            return [eta, np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1))][: order + 1]
        lower, upper = self.link.log_cdf(eta, order), self.link.log_sf(eta, order)
        return [a - b for a, b in zip(lower, upper, strict=True)]


def _sum_from_level(by_cut: Array) -> Array:
    """For each level k, the sum over the cuts j >= k."""
    out = np.zeros((len(by_cut) + 1, by_cut.shape[1]))
    out[:-1] = running_sum(by_cut[::-1])[::-1]
    return out


def _tail_changes(prob: Array, speed: Array, bend: Array) -> Array:
    """Two derivatives of P(Y <= j) along a path on which the log masses have derivatives `speed`, `bend`."""
    first = speed - (prob * speed).sum(axis=0)
    second = first**2 + bend
    second -= (prob * second).sum(axis=0)
    return np.stack([running_sum((prob * first)[:-1]), running_sum((prob * second)[:-1])])


def _log_mass(psi: Array) -> Array:
    """log P(Y = k) - log P(Y = mode), summed outward from the mode so that a huge psi swamps no other."""
    rough = _sum_from_level(psi)
    if np.abs(psi).max(initial=0) < 100:
        return rough - rough.max(axis=0)
    under_mode = np.arange(len(psi))[:, None] < rough.argmax(axis=0)
    out = np.zeros_like(rough)
    out[:-1] += running_sum(np.where(under_mode, psi, 0)[::-1])[::-1]
    out[1:] -= running_sum(np.where(under_mode, 0, psi))
    return out


def _normalise(log_mass: Array) -> tuple[Array, Array]:
    peak = log_mass.max(axis=0, initial=-1e300)
    mass = np.exp(log_mass - peak)
    total = mass.sum(axis=0)
    return mass / total, peak + np.log(total)
