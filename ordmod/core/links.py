"""Link distributions F, computed in log space so that both tails keep their relative accuracy.

A link supplies log F and log(1 - F) with their derivatives; every family is built from those two.
A probability of zero has the logarithm minus infinity, and finite derivatives.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from math import log, pi, sqrt

import numpy as np
from scipy import special

from ordmod.core.rows import Array

# exp(-x) is zero beyond this.
_UNDERFLOW = 746.0


class Link(ABC):
    """A continuous distribution function F."""

    name: str
    formula: str
    variance: float
    # The link's lambda in the asymmetric power family, if it is a member.
    shape: float | None = None
    log_concave = True
    # Whether F(-x) = 1 - F(x).
    symmetric = False
    # How many times finer than for the named links a grid on its scale must be.
    sharpness = 1.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and (self.name, self.shape) == (other.name, other.shape)

    def __hash__(self) -> int:
        return hash((self.name, self.shape))

    @property
    def cornered(self) -> bool:
        """Whether the curvature of F is infinite at an end of its support."""
        return self.shape is not None and self.shape < -0.5

    @abstractmethod
    def log_cdf(self, x: Array, order: int = 0) -> list[Array]:
        """log F(x) and its first `order` (at most 3) derivatives, as new arrays."""

    def log_sf(self, x: Array, order: int = 0) -> list[Array]:
        """log(1 - F(x)) and its derivatives. This default is for symmetric distributions."""
        return _reflect(self.log_cdf(-x, order))

    def rounded(self) -> "Link":
        """A close link with no end to its support, by which to find the mode of an integrand."""
        return self

    @abstractmethod
    def log_pdf_slopes(self, x: Array) -> tuple[Array, Array]:
        """The first and second derivatives of the log density."""

    @abstractmethod
    def ppf(self, p: Array) -> Array:
        """The inverse of F."""

    def cdf(self, x: Array) -> Array:
        return np.exp(self.log_cdf(x)[0])

    def sf(self, x: Array) -> Array:
        return np.exp(self.log_sf(x)[0])

    def log_pdf(self, x: Array) -> Array:
        """From the hazard on whichever side that is not small."""
        (below, rise), (above, fall) = self.log_cdf(x, 1), self.log_sf(x, 1)
        return np.where(x < 0, below, above) + np.log(np.where(x < 0, rise, -fall))

    def pdf(self, x: Array) -> Array:
        value, slope = self.log_cdf(x, 1)
        return np.exp(value) * slope


def _reflect(derivatives: list[Array]) -> list[Array]:
    """Turn the derivatives of g at -x into those of x -> g(-x)."""
    return [-d if k % 2 else d for k, d in enumerate(derivatives)]


class Logit(Link):
    name = "logit"
    shape = 1.0
    formula = "1 / (1 + exp(-eta))"
    variance = pi**2 / 3
    symmetric = True

    def log_cdf(self, x: Array, order: int = 0) -> list[Array]:
        # Beyond the cap F is exp(x) to rounding, and the derivatives are at their limits.
        capped = np.maximum(x, -700.0)
        odds = np.exp(-capped)
        out = [x - capped - np.log1p(odds)]
        if order >= 1:
            minus_cdf = -1 / (1 + odds)
            out.append(-odds * minus_cdf)
        if order >= 2:
            out.append(out[1] * minus_cdf)
        if order >= 3:
            out.append(out[2] * (2 * out[1] - 1))
        return out

    def log_pdf_slopes(self, x: Array) -> tuple[Array, Array]:
        slope = -np.tanh(x / 2)
        return slope, (slope**2 - 1) / 2

    def ppf(self, p: Array) -> Array:
        return special.logit(p)


class Probit(Link):
    name = "probit"
    formula = "the standard normal distribution function"
    variance = 1.0
    symmetric = True

    def log_cdf(self, x: Array, order: int = 0) -> list[Array]:
        out = [special.log_ndtr(x)]
        if order >= 1:
            out.append(sqrt(2 / pi) / special.erfcx(x / -sqrt(2)))
        if order >= 2:
            out.append(-out[1] * (x + out[1]))
        if order >= 3:
            out.append(-out[2] * (x + 2 * out[1]) - out[1])
        return out

    def log_pdf_slopes(self, x: Array) -> tuple[Array, Array]:
        return -x, np.full_like(x, -1)

    def ppf(self, p: Array) -> Array:
        return special.ndtri(p)


class CLogLog(Link):
    name = "cloglog"
    shape = 0.0
    formula = "1 - exp(-exp(eta))"
    variance = pi**2 / 6

    # exp(x) is capped so that products of two derivatives stay finite.
    _CAP = 300.0

    def log_cdf(self, x: Array, order: int = 0) -> list[Array]:
        t = np.exp(np.clip(x, -self._CAP, self._CAP))
        sf, cdf = np.exp(-t), -np.expm1(-t)
        out = [np.where(t < log(2), x + np.log(cdf / t), np.log1p(-np.minimum(sf, 0.5)))]
        if order >= 1:
            out.append(t * sf / cdf)
        if order >= 2:
            # 1 - t - t / expm1(t), by its series where the subtraction would cancel.
            s = np.minimum(t, 0.01)
            rest = np.where(t < 0.01, -s * (1 / 2 + s * (1 / 12 - s * s / 720)), 1 - t - out[1])
            out.append(out[1] * rest)
        if order >= 3:
            out.append(out[2] * (rest - out[1]) - out[1] * t)
        return out

    def log_sf(self, x: Array, order: int = 0) -> list[Array]:
        value = -np.exp(np.minimum(x, self._CAP))
        return [np.where(x > self._CAP, -np.inf, value), *(value.copy() for _ in range(order))]

    def log_pdf_slopes(self, x: Array) -> tuple[Array, Array]:
        t = np.exp(np.minimum(x, self._CAP))
        return 1 - t, -t

    def ppf(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))


class LogLog(Link):
    name = "loglog"
    formula = "exp(-exp(-eta))"
    variance = pi**2 / 6

    def log_cdf(self, x: Array, order: int = 0) -> list[Array]:
        return _reflect(CLogLog().log_sf(-x, order))

    def log_sf(self, x: Array, order: int = 0) -> list[Array]:
        return _reflect(CLogLog().log_cdf(-x, order))

    def log_pdf_slopes(self, x: Array) -> tuple[Array, Array]:
        slope, curvature = CLogLog().log_pdf_slopes(-x)
        return -slope, curvature

    def ppf(self, p: Array) -> Array:
        return -np.log(-np.log(p))


class Cauchit(Link):
    name = "cauchit"
    formula = "1/2 + arctan(eta) / pi"
    variance = float("inf")
    log_concave = False
    symmetric = True

    def log_cdf(self, x: Array, order: int = 0) -> list[Array]:
        tail = np.arctan2(1.0, np.abs(x)) / pi
        out = [np.where(x < 0, np.log(tail), np.log1p(-tail))]
        if order >= 1:
            shrink = 1 / (1 + x * x)
            out.append(shrink / (pi * np.where(x < 0, tail, 1 - tail)))
        if order >= 2:
            slope, curvature = self.log_pdf_slopes(x)
            out.append(out[1] * (slope - out[1]))
        if order >= 3:
            out.append(out[2] * (slope - 2 * out[1]) + out[1] * curvature)
        return out

    def log_pdf_slopes(self, x: Array) -> tuple[Array, Array]:
        shrink = 1 / (1 + x * x)
        return -2 * x * shrink, 2 * shrink * (1 - 2 * shrink)

    def ppf(self, p: Array) -> Array:
        return np.tan(pi * (p - 0.5))


class AsymmetricPower(Link):
    """F = 1 - exp(-H) with H = log(1 + lambda exp(x)) / lambda (Aranda-Ordaz 1981).

    For a negative lambda, F reaches 1 at x = -log(-lambda), and below -1/2 its curvature there is infinite.
    Maxima often lie on that corner, so over the last `_MARGIN` before it H is continued by its cubic Taylor
    polynomial, on which Newton's method can come to rest. This changes no probability by as much as 1e-6.
    """

    name = "apt"
    shape: float

    _MARGIN = 1e-6

    def __init__(self, shape: float) -> None:
        self.shape = shape
        self.formula = f"1 - (1 + lambda exp(eta))^(-1/lambda), with lambda = {shape:.4g}"

    @cached_property
    def variance(self) -> float:  # type: ignore[override]
        return moments(self)[1]

    @property
    def _knot(self) -> float:
        """Where the formula for H ends."""
        return log((1 - self._MARGIN) / -self.shape) if self.shape < -1e-100 else np.inf

    def rounded(self) -> Link:
        return _Rounded(self.shape) if self.shape < 0 else self

    def _hazards(self, x: Array) -> list[Array]:
        """H and its three derivatives, all finite."""
        shape, t = self.shape, np.exp(np.clip(x, -300.0, min(self._knot, 300.0)))
        if abs(shape) < 1e-100:
            return [t, t, t, t]
        u = shape * t
        total, slope = np.log1p(u) / shape, t / (1 + u)
        bend = slope / (1 + u)
        third = bend * (1 - u) / (1 + u)
        if shape > 0:
            return [total + np.maximum(x - 300, 0) / shape, slope, bend, third]
        past = np.clip(x - self._knot, 0, 1e6)
        total = total + past * (slope + past * (bend / 2 + past * third / 6))
        return [total, slope + past * (bend + past * third / 2), bend + past * third, third]

    def log_sf(self, x: Array, order: int = 0) -> list[Array]:
        total, *rest = self._hazards(x)
        if self.shape >= 1e-100:
            return [-part for part in (total, *rest[:order])]
        over = (x > min(self._knot, 300.0)) & (total > _UNDERFLOW)
        return [np.where(over, -np.inf, -total), *(np.where(over, 0.0, -part) for part in rest[:order])]

    def by_shape(self, x: Array) -> tuple[Array, Array, Array]:
        """A change of lambda acts on F as a change of x, at the speed phi = (dH / d lambda) / (dH / dx).

        Returns phi, and its derivatives in x and in lambda. Unlike F, phi has no corner.
        """
        t = np.exp(np.minimum(x, min(self._knot, 300.0)))
        u = self.shape * t
        small = np.abs(u) < 0.01
        # phi = -t psi(u) for psi = ((1 + u) log(1 + u) - u) / u^2, which near zero needs its series.
        series = np.polynomial.Polynomial([(-1) ** k / ((k + 1) * (k + 2)) for k in range(9)])
        near, far, shape = np.where(small, u, 0), np.where(small, 1, u), self.shape or 1.0
        logged = np.log1p(far) + np.maximum(x - 300, 0) * (shape > 0)
        speed = np.where(small, -t * series(near), (1 - logged - logged / far) / shape)
        along_x = np.where(small, speed - t * near * series.deriv()(near), (logged / far - 1) / shape)
        return speed, along_x, np.where(small, -t * t * series.deriv()(near), (along_x - speed) / shape)

    def log_cdf(self, x: Array, order: int = 0) -> list[Array]:
        """That of the cloglog link at g = log H, by the chain rule."""
        total, *rest = self._hazards(x)
        outer = CLogLog().log_cdf(np.log(total) + np.minimum(x + 300, 0), order)
        g1 = rest[0] / total
        g2 = rest[1] / total - g1**2
        out = outer[:1]
        if order >= 1:
            out.append(outer[1] * g1)
        if order >= 2:
            out.append(outer[2] * g1**2 + outer[1] * g2)
        if order >= 3:
            g3 = rest[2] / total - 3 * g1 * g2 - g1**3
            out.append(outer[3] * g1**3 + 3 * outer[2] * g1 * g2 + outer[1] * g3)
        return out

    def log_pdf_slopes(self, x: Array) -> tuple[Array, Array]:
        _, slope, bend, third = self._hazards(x)
        return bend / slope - slope, third / slope - (bend / slope) ** 2 - bend

    def ppf(self, p: Array) -> Array:
        total = -np.log1p(-p)
        z = self.shape * total
        return np.log(total * special.exprel(-np.abs(z))) + np.maximum(z, 0)


class _Rounded(AsymmetricPower):
    """Leaves the power link well before the end of its support, and goes on for ever."""

    _MARGIN = 0.2

    def log_sf(self, x: Array, order: int = 0) -> list[Array]:
        return [-part for part in self._hazards(x)[: order + 1]]


def moments(link: Link) -> tuple[float, float]:
    """The mean and variance of a link that has them, by the trapezoid rule on the normal scale."""
    z = np.linspace(-8, 8, 321)
    weights, values = special.softmax(-(z**2) / 2), link.ppf(special.ndtr(z))
    return float(weights @ values), float(weights @ (values - weights @ values) ** 2)


LINKS: dict[str, Link] = {link.name: link for link in (Logit(), Probit(), CLogLog(), LogLog(), Cauchit())}
