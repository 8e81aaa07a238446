"""The continuation-ratio family (Fienberg 1980): a walk over the levels that stops at each with a hazard.

Forward, the walk starts at the lowest level and F(eta_j) = P(Y = j | Y >= j) is the chance of stopping.
Backward, it starts at the highest and F(eta_j) = P(Y <= j | Y <= j + 1) is the chance of going on.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ordmod.core.families.base import Family, RowTerms, running_sum
from ordmod.core.links import Link
from ordmod.core.rows import Array


@dataclass(frozen=True)
class Continuation(Family):
    forward: bool = True

    directions = ("forward", "backward")
    reversible = False

    @classmethod
    def of(cls, link: Link, direction: str | None = None) -> Self:
        return cls(link, direction != "backward")

    @property
    def title(self) -> str:
        return f"{'forward' if self.forward else 'backward'} continuation-ratio"

    @property
    def event(self) -> str:
        return "P({y} = j | {y} >= j)" if self.forward else "P({y} <= j | {y} <= j+1)"

    @property
    def odds(self) -> str:
        return (
            "going past a level, having reached it" if self.forward else "a level against all those below it"
        )

    def terms(self, eta: Array, lo: Array, hi: Array, n_cuts: int, order: int) -> RowTerms:
        go, stop = self._go_and_stop(eta, order)
        # Positions along the walk: of each cut, and of the first and last level that Y may have.
        step = np.arange(n_cuts)[:, None]
        step, first, last = (step, lo, hi) if self.forward else (step[::-1], n_cuts - hi, n_cuts - lo)
        passed, stopped = step < first, (step == first) & (first == last)
        parts = [np.where(passed, go[0], np.where(stopped, stop[0], 0.0)).sum(axis=0)]
        parts += [g * passed + s * stopped for g, s in zip(go[1:], stop[1:], strict=True)]
        wide = (first < last) & (last < n_cuts)
        if not wide.any():
            return RowTerms(*parts)

        # The walk stops somewhere in a wider interval with probability 1 - exp(sum of log P(go on)).
        inside = [np.where(wide & (first <= step) & (step <= last), g, 0.0) for g in go]
        log_through = np.where(wide, inside[0].sum(axis=0), -np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            caught = -np.expm1(log_through)
            parts[0] += np.log(caught)
            rho = np.exp(log_through) / caught
        for k in range(1, order + 1):
            parts[k] -= rho * inside[k]
        if order < 2:
            return RowTerms(*parts)
        u, v = -rho * inside[1], (1 + rho) * inside[1]
        parts[2] += u * v
        if order == 3:
            s1, s2 = inside[1].sum(axis=0), inside[2].sum(axis=0)
            parts[3] -= rho * (1 + rho) * (2 * s1 * inside[2] + ((1 + 2 * rho) * s1**2 + s2) * inside[1])
        return RowTerms(*parts, pairs=((u, v),))

    def probabilities(self, eta: Array) -> Array:
        walk = slice(None, None, 1 if self.forward else -1)
        (go,), (stop,) = self._go_and_stop(eta[walk], 0)
        log_prob = np.zeros((len(eta) + 1, eta.shape[1]))
        log_prob[1:] = running_sum(go)
        log_prob[:-1] += stop
        return np.exp(log_prob[walk])

    def event_probabilities(self, totals: Array) -> Array:
        if self.forward:
            return totals[:-1] / totals[::-1].cumsum(axis=0)[:0:-1]
        return totals.cumsum(axis=0)[:-1] / totals.cumsum(axis=0)[1:]

    def active(self, level: Array, n_cuts: int) -> Array:
        cut = np.arange(n_cuts)[:, None]
        return level >= cut if self.forward else level <= cut + 1

    def _go_and_stop(self, eta: Array, order: int) -> tuple[list[Array], list[Array]]:
        lower, upper = self.link.log_cdf(eta, order), self.link.log_sf(eta, order)
        return (upper, lower) if self.forward else (lower, upper)
