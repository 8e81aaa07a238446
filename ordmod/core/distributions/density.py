"""A link that is built from a distribution function and a density.

A tail T is the distribution's own as far out as that is accurate, and then the integral of the density f.
Where f fails too, or falls below exp(-600), log T goes on as a straight line. With h = f / F and s = log f,

    (log F)' = h,    h' = h (s' - h),    h'' = h' (s' - 2 h) + h s''.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from math import log, pi

import numpy as np
from scipy import special

from ordmod._messages import ignoring
from ordmod.core.links import Link
from ordmod.core.rows import Array

# Distances from the median, in half interquartile ranges, at which a distribution is examined.
REACH = np.sinh(np.r_[0:5:0.04, 5:40:0.5])
# A tail above this is accurate even if it was found by subtraction.
SAFE_TAIL = log(1e-4)
LEAST_DENSITY = -600.0
# The exp-sinh rule on (0, inf) of Takahasi & Mori (1974).
_GRID = np.arange(-64, 65)[:, None] / 16
_NODES = np.exp(pi / 2 * np.sinh(_GRID))
_WEIGHTS = (_NODES * pi / 2 * np.cosh(_GRID) / 16).ravel()


@contextmanager
def unwarned() -> Iterator[None]:
    """Overflow and failed integrals are expected in the search for where a distribution is accurate."""
    with ignoring(Warning), np.errstate(all="ignore"):
        yield


def differences(function: Callable[[Array], Array], x: Array, step: Array) -> tuple[Array, Array]:
    """The first and second derivatives, from five points."""
    a, b, c, d, e = function(x + np.multiply.outer(np.arange(-2, 3), step))
    return (8 * (d - b) - (e - a)) / (12 * step), (16 * (b + d - 2 * c) - (a + e - 2 * c)) / (12 * step**2)


@dataclass(frozen=True)
class Side:
    """One tail: the distances from the median up to which it is the distribution's own, and known at all."""

    own: float
    known: float


class DensityLink(Link):
    """A distribution on the whole line. A subclass supplies its tails, its density and its quartiles."""

    def __init__(self, quartiles: Array) -> None:
        self.median, self.spread = float(quartiles[1]), float(quartiles[2] - quartiles[0]) / 2

    @abstractmethod
    def _own_tail(self, x: Array, sign: int) -> Array:
        """log F if `sign` is -1, or log(1 - F) if it is 1. It may fail far from the median."""

    @abstractmethod
    def _own_density(self, x: Array) -> Array:
        """log f."""

    def _step(self, x: Array) -> Array:
        return 1e-3 * np.hypot(self.spread, x - self.median)

    def _own_slopes(self, x: Array) -> tuple[Array, Array]:
        return differences(self._own_density, x, self._step(x))

    def _integrated_tail(self, x: Array, sign: int) -> Array:
        width, density = 1 / np.abs(self._own_slopes(x)[0]), self._own_density(x)
        ratios = np.exp(self._own_density(x + sign * width * _NODES) - density)
        return density + np.log(width * (_WEIGHTS @ np.nan_to_num(ratios, posinf=0)))

    def _examine(self, sign: int) -> Side:
        x = self.median + sign * self.spread * REACH
        x = x[np.logical_and.accumulate(self._own_density(x) > LEAST_DENSITY)]
        tail, integral = self._own_tail(x, sign), self._integrated_tail(x, sign)
        safe = tail > SAFE_TAIL
        agrees = safe | (np.abs(tail - integral) < 1e-10)
        falls = np.diff(np.where(safe, tail, integral), prepend=0) < 0
        return Side(self._last(agrees), self._last(falls & (safe | np.isfinite(integral))))

    def _last(self, holds: Array) -> float:
        """The distance up to which something holds at every point of `REACH`."""
        return self.spread * REACH[max(np.logical_and.accumulate(holds).sum() - 1, 0)]

    @cached_property
    def _sides(self) -> dict[int, Side]:
        with unwarned():
            return {sign: self._examine(sign) for sign in (-1, 1)}

    def _within(self, x: Array) -> Array:
        return np.clip(x, self.median - self._sides[-1].known, self.median + self._sides[1].known)

    def _near(self, x: Array, order: int) -> tuple[Array, Array]:
        """The logarithms of the smaller tail T and of f / T. For order 0 the second may be left as zero."""
        at, tail, hazard = self._within(x), np.full(x.shape, np.nan), np.zeros(x.shape)
        with np.errstate(all="ignore"):
            for sign, side in self._sides.items():
                here = at < self.median if sign < 0 else at >= self.median
                far = sign * (at - self.median) > side.own * (1 + 1e-9)
                for rows, function in (here & ~far, self._own_tail), (far, self._integrated_tail):
                    if rows.any():
                        tail[rows] = function(at[rows], sign)
            if order or (at != x).any():
                hazard = self._own_density(at) - tail
            return tail - np.exp(hazard) * np.abs(x - at), hazard

    def _log_tail(self, x: Array, order: int, sign: int) -> list[Array]:
        x = np.asarray(x, float)
        (tail, hazard), near = self._near(x, order), (x < self.median) == (sign < 0)
        out = [np.where(near, tail, np.log1p(-np.exp(tail)))]
        if order >= 1:
            out.append(-sign * np.exp(hazard + np.where(near, 0, tail - np.log1p(-np.exp(tail)))))
        if order >= 2:
            slope, curvature = self.log_pdf_slopes(x)
            out.append(out[1] * (slope - out[1]))
        if order >= 3:
            out.append(out[2] * (slope - 2 * out[1]) + out[1] * curvature)
        return out

    def log_cdf(self, x: Array, order: int = 0) -> list[Array]:
        return self._log_tail(x, order, -1)

    def log_sf(self, x: Array, order: int = 0) -> list[Array]:
        return self._log_tail(x, order, 1)

    def log_pdf(self, x: Array) -> Array:
        return np.add(*self._near(np.asarray(x, float), 1))

    def log_pdf_slopes(self, x: Array) -> tuple[Array, Array]:
        at = self._within(x)
        with np.errstate(all="ignore"):
            slope, curvature = self._own_slopes(at)
        lower, upper = self._end_rates
        return np.select([x < at, x > at], [lower, -upper], slope), np.where(x == at, curvature, 0)

    @cached_property
    def _end_rates(self) -> Array:
        return np.exp(self._near(self._within(np.array([-np.inf, np.inf])), 1)[1])

    def _log_odds(self, x: Array) -> tuple[Array, Array]:
        """log(F / (1 - F)) and its derivative."""
        tail, hazard = self._near(x, 1)
        rest = np.log1p(-np.exp(tail))
        return np.where(x < self.median, tail - rest, rest - tail), np.exp(hazard - rest)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        x = np.unique(self._within(self.median + self.spread * np.r_[-REACH, REACH]))
        return x, self._log_odds(x)[0]

    @cached_property
    def sharpness(self) -> float:  # type: ignore[override]
        """From the curvature of log f, where f is not small. A corner counts as a sharp bend."""
        density, curvature = self._bends
        return float(np.sqrt(np.abs(curvature * np.exp(density - density.max())).max(initial=1)))

    @cached_property
    def _bends(self) -> tuple[Array, Array]:
        """log f and its second differences, short of the far tails."""
        x = self._table[0][np.abs(self._table[1]) < 12]
        density = self.log_pdf(x)
        return density[1:-1], 2 * np.diff(np.diff(density) / np.diff(x)) / (x[2:] - x[:-2])

    def ppf(self, p: Array) -> Array:
        """By Newton's method on the log odds, so that it inverts `cdf` in the far tails too."""
        wanted, (points, odds) = np.asarray(special.logit(p)), self._table
        aim = np.where(np.isfinite(wanted), wanted, 0)
        x = np.asarray(np.interp(aim, odds, points))
        for _ in range(20):
            value, slope = self._log_odds(x)
            x = np.asarray(x - (value - aim) / slope)
            if np.abs(value - aim).max(initial=0) < 1e-7:
                break
        return np.where(np.isfinite(wanted), x, wanted)
