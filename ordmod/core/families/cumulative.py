"""The cumulative family, F(eta_j) = P(Y <= j) (McCullagh 1980)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ordmod.core.families.base import Family, RowTerms
from ordmod.core.rows import Array

# Rows whose lower cut leaves less than this probability above it are computed from the upper tail.
_FAR_TAIL = 1e-6
# Within this range a product of two logistic tails cannot underflow.
_LOGIT_RANGE = 300.0
_OUTWARD = np.array([[1.0], [-1.0]])


class Cumulative(Family):
    title = "cumulative"
    event = "P({y} <= j)"
    odds = "being above any given level"
    has_latent_scale = can_cross = True

    def slots(self, lo: Array, hi: Array) -> Array:
        return np.stack([lo - 1, hi])

    def terms(self, eta: Array, lo: Array, hi: Array, n_cuts: int, order: int) -> RowTerms:
        if order == 3:
            # Each gradient is a density over the probability, so its logarithm has simple derivatives.
            terms, (slope, curvature) = self.terms(eta, lo, hi, n_cuts, 2), self.link.log_pdf_slopes(eta)
            first, second = terms.gradient.sum(axis=0), terms.hessian_times().sum(axis=0)
            return replace(terms, third=terms.gradient * ((slope - first) ** 2 + curvature - second))
        bottom, top = lo == 0, hi == n_cuts
        with np.errstate(all="ignore"):
            if (
                self.link.name == "logit"
                and eta.min(initial=0) > -_LOGIT_RANGE
                and eta.max(initial=0) < _LOGIT_RANGE
            ):
                return _logistic_terms(eta, bottom, top, order)
            parts, log_lower = _log_difference(self.link.log_cdf, eta, bottom, top, order)
            far = np.flatnonzero(log_lower > -_FAR_TAIL)
            if len(far):
                top, bottom = (np.broadcast_to(end, log_lower.shape) for end in (top, bottom))
                mirrored, _ = _log_difference(self.link.log_sf, eta[::-1, far], top[far], bottom[far], order)
                parts[0][far] = mirrored[0]
                for part, values in zip(parts[1:], mirrored[1:], strict=True):
                    part[::-1, far] = values
        if order < 2:
            return RowTerms(*parts)
        return RowTerms(*parts, pairs=((-parts[1], parts[1]),))

    def probabilities(self, eta: Array) -> Array:
        """Where two cuts have crossed, the level between them gets a negative number."""
        below, above = self.link.cdf(eta), self.link.sf(eta)
        inner = np.where(below[:-1] < 0.5, below[1:] - below[:-1], above[:-1] - above[1:])
        return np.concatenate([below[:1], inner, above[-1:]])

    def event_probabilities(self, totals: Array) -> Array:
        return totals.cumsum(axis=0)[:-1] / totals.sum(axis=0)

    def probability_gradients(self, eta: Array) -> Array:
        out, cut = np.zeros((len(eta) + 1, *eta.shape)), np.arange(len(eta))
        out[cut, cut] = self.link.pdf(eta)
        out[cut + 1, cut] = -out[cut, cut]
        return out

    def cdf_gradients(self, eta: Array) -> Array:
        return np.eye(len(eta))[:, :, None] * self.link.pdf(eta)

    def active(self, level: Array, n_cuts: int) -> Array:
        return np.ones((n_cuts, len(level)), bool)


def _logistic_terms(eta: Array, bottom: Array, top: Array, order: int) -> RowTerms:
    """For the logit link F(b) - F(a) = S(a) F(b) (1 - exp(a - b)), where S = 1 - F: nothing cancels."""
    odds, gap = np.exp(eta * _OUTWARD), eta[0] - eta[1]
    for slot, is_open in enumerate((bottom, top)):
        if is_open.any():
            odds[slot] *= 1.0 - is_open
            gap += np.where(is_open, -np.inf, 0.0)
    inside, rest = 1 / (1 + odds), -np.expm1(gap)
    loglik = np.log(inside[0] * inside[1] * rest)
    if order == 0:
        return RowTerms(loglik)
    outside, ratio = odds * inside, np.exp(gap) / rest
    gradient = (outside + ratio) * -_OUTWARD
    if order == 1:
        return RowTerms(loglik, gradient)
    return RowTerms(loglik, gradient, -ratio / rest - outside * inside, pairs=((-gradient, gradient),))


def _log_difference(
    log_tail: Callable[[Array, int], list[Array]], eta: Array, no_small: Array, no_large: Array, order: int
) -> tuple[list[Array], Array]:
    """log(T(b) - T(a)) for a tail probability T = exp(L) and eta = (a, b), with its pure derivatives.

    With rho = T(a) / (T(b) - T(a)), the first derivatives are g = c L' for c = (-rho, 1 + rho), and the
    second are c L'' + g (L' - g). T(a) is 0 where `no_small` and T(b) is 1 where `no_large`.
    Also returns L(a).
    """
    tail = log_tail(eta, order)
    if no_large.any():
        tail[0][1], has_large = np.where(no_large, 0.0, tail[0][1]), 1.0 - no_large
        for derivative in tail[1:]:
            derivative[1] *= has_large
    small, large = tail[0]
    if no_small.any():
        small = small + np.where(no_small, -np.inf, 0.0)
    # Where both tails are zero, so is their difference.
    gap = small - np.maximum(large, -1e300)
    rest = -np.expm1(gap)
    parts = [large + np.log(rest)]
    if order >= 1:
        factor = np.empty_like(eta)
        np.divide(1, rest, out=factor[1])
        np.multiply(-np.exp(gap), factor[1], out=factor[0])
        parts.append(factor * tail[1])
    if order >= 2:
        # L' - g = L' (1 - c), and 1 - c is c with its two entries exchanged.
        parts.append(factor * tail[2] + parts[1] * (tail[1] * factor[::-1]))
    return parts, small
