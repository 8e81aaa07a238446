"""A SciPy distribution as the link."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ordmod.core.distributions.density import (
    LEAST_DENSITY,
    REACH,
    SAFE_TAIL,
    DensityLink,
    Side,
    differences,
    unwarned,
)
from ordmod.core.links import Link
from ordmod.core.rows import Array


class SciPyLink(DensityLink):
    """A frozen continuous distribution of SciPy's, or a random variable such as ``stats.Normal()``."""

    def __init__(self, distribution: Any, name: str) -> None:
        self.distribution, self.name = distribution, name
        self.formula = f"the distribution function of {name}"
        self._is_frozen = hasattr(distribution, "ppf")
        with unwarned():
            quantile = distribution.ppf if self._is_frozen else distribution.icdf
            super().__init__(quantile(np.array([0.25, 0.5, 0.75])))

    def __eq__(self, other: object) -> bool:
        """Two classes of one name can differ."""
        return isinstance(other, SciPyLink) and self.matches(other)

    def __hash__(self) -> int:
        return hash(SciPyLink)

    def matches(self, link: Link) -> bool:
        """Whether it is the same distribution, to rounding."""
        with unwarned():
            x = link.ppf(special.expit(np.linspace(-20, 20, 81)))
            return bool(np.abs(self.distribution.cdf(x) - link.cdf(x)).max() < 1e-14)

    @property
    def regular(self) -> bool:
        """Whether F runs from 0 to 1, with a density that is positive and finite on the way."""
        if not 0 < self.spread < np.inf:
            return False
        with unwarned():
            x = self.median + self.spread * np.linspace(-2, 2, 41)
            if not np.isfinite(self._own_density(x)).all():
                return False
            odds = self._table[1]
            return bool((np.diff(odds) > 0).all() and odds[0] < SAFE_TAIL and odds[-1] > -SAFE_TAIL)

    @cached_property
    def variance(self) -> float:  # type: ignore[override]
        """Infinite if a tail falls no faster than 1 / x^2."""
        if (self._end_rates * [side.known for side in self._sides.values()]).min() < 2.001:
            return np.inf
        if not type(getattr(self.distribution, "dist", self.distribution)).__module__.startswith("scipy."):
            # SciPy would integrate over quantiles, each found by a search.
            u = np.linspace(-40, 40, 16001)
            x = self.median + self.spread * np.sinh(u)
            return float(np.cov(x, aweights=self.pdf(x) * np.cosh(u), ddof=0))
        with unwarned():
            return float(self.distribution.var() if self._is_frozen else self.distribution.variance())

    @cached_property
    def symmetric(self) -> bool:  # type: ignore[override]
        x = self.spread * REACH
        return bool(np.abs(self.cdf(-x) - self.sf(x)).max() < 1e-9)

    @cached_property
    def log_concave(self) -> bool:  # type: ignore[override]
        return bool((self._bends[1] * self.spread**2 < 1e-4).all())

    def _own_tail(self, x: Array, sign: int) -> Array:
        # SciPy's default logcdf finds the median anew in each call, which can take a search.
        upper = self.distribution.sf if self._is_frozen else self.distribution.ccdf
        return np.log((upper if sign > 0 else self.distribution.cdf)(x))

    def _own_density(self, x: Array) -> Array:
        return self.distribution.logpdf(x)


class DifferencedLink(SciPyLink):
    """A distribution that defines no density. SciPy's own difference of F is too rough to differentiate."""

    def _step(self, x: Array) -> Array:
        return 5 * super()._step(x)

    def _own_density(self, x: Array, stretch: float = 1.0) -> Array:
        def tail(at: Array) -> Array:
            return np.where(x < self.median, self._own_tail(at, -1), self._own_tail(at, 1))

        return tail(x) + np.log(np.abs(differences(tail, x, stretch * self._step(x) / 2)[0]))

    def _examine(self, sign: int) -> Side:
        x = self.median + sign * self.spread * REACH
        tail, gap = self._own_tail(x, sign), np.abs(self._own_density(x) - self._own_density(x, 1.7))
        known = self._last((tail > SAFE_TAIL) | ((gap < 1e-5) & (tail > LEAST_DENSITY)))
        return Side(known, known)
