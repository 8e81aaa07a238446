"""The log-gamma link, which runs from the loglog through the probit to the cloglog."""

from math import log, pi

import numpy as np
from scipy import special

from ordmod.core.distributions.density import DensityLink
from ordmod.core.rows import Array


class LogGamma(DensityLink):
    """log(G / a) / lambda, for G a gamma variable of shape a = 1 / lambda^2 (Prentice 1974)."""

    def __init__(self, shape: float) -> None:
        self._lambda, self._a = shape, shape**-2
        self.name = f"loggamma({shape:.12g})"
        self.formula = "the distribution function of log(lambda^2 G) / lambda, for G ~ gamma(1 / lambda^2)"
        self.variance = float(self._a * special.polygamma(1, self._a))
        quartiles = special.gammaincinv(self._a, [0.25, 0.5, 0.75])
        super().__init__(np.sort(np.log(quartiles / self._a) / shape))

    def _own_tail(self, x: Array, sign: int) -> Array:
        tail = special.gammaincc if sign * self._lambda > 0 else special.gammainc
        return np.log(tail(self._a, self._a * np.exp(self._lambda * x)))

    def _own_density(self, x: Array) -> Array:
        a, t = self._a, self._lambda * x
        # Both series avoid a cancellation as lambda nears zero; the first is Stirling's.
        if a > 100:
            peak = -log(2 * pi) / 2 - (1 / 12 - (1 / 360 - 1 / (1260 * a * a)) / (a * a)) / a
        else:
            peak = (a - 0.5) * log(a) - a - special.gammaln(a)
        series = t * t * np.polyval(1 / special.factorial(np.arange(7, 1, -1)), t)
        return peak - a * np.where(np.abs(t) < 0.01, series, np.expm1(t) - t)

    def _own_slopes(self, x: Array) -> tuple[Array, Array]:
        return -np.expm1(self._lambda * x) / self._lambda, -np.exp(self._lambda * x)
