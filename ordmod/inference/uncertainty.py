"""From estimates to their errors, intervals and tests: by the delta method, or from posterior draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ordmod._display import confidence_limits, credible_limits
from ordmod._messages import check_alpha
from ordmod.core.reference import critical_value, ratio_name, two_sided
from ordmod.core.rows import Array
from ordmod.exceptions import UnavailableError
from ordmod.inference.covariance import Operator

Bounds = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)
_COMPLEX_STEP = 1e-20


@dataclass(frozen=True)
class Estimates:
    """`values` with their `gradient`, which has a further last axis.

    Along that lie the changes that an `Uncertainty` reads, which are derivatives or deviations of draws, and
    then any null vectors of the design, in units of rounding. An estimate that moves along those is not
    estimable, although a contrast of such estimates may be. Linear operations are the same for all three.
    """

    values: Array
    gradient: Array

    def __add__(self, other: "Estimates") -> "Estimates":
        return Estimates(self.values + other.values, self.gradient + other.gradient)

    def __sub__(self, other: "Estimates") -> "Estimates":
        return Estimates(self.values - other.values, self.gradient - other.gradient)

    def __getitem__(self, at: Any) -> "Estimates":
        return Estimates(self.values[at], self.gradient[at])

    @classmethod
    def stack(cls, parts: Sequence["Estimates"]) -> "Estimates":
        return cls(np.array([part.values for part in parts]), np.array([part.gradient for part in parts]))

    def combined(self, weights: Array) -> "Estimates":
        """Linear combinations along the first axis. A NaN spoils only those that give it weight."""
        unknown = ~np.isfinite(self.values)
        blank = np.where(np.tensordot(weights != 0, unknown, 1), np.nan, 0)
        values, gradient = np.where(unknown, 0, self.values), np.where(unknown[..., None], 0, self.gradient)
        return Estimates(
            np.tensordot(weights, values, 1) + blank, np.tensordot(weights, gradient, 1) + blank[..., None]
        )

    def with_null(self, slopes: Array) -> "Estimates":
        """With these `slopes` along the null vectors, the same for every value."""
        return Estimates(self.values, np.hstack([self.gradient, np.tile(slopes, (len(self.values), 1))]))


class Uncertainty(ABC):
    """How a fit's `Estimates` vary. All but `estimable` and `apply` take them without null vectors."""

    @abstractmethod
    def about_limits(self, alpha: float) -> str:
        """What a caption says of the errors and intervals."""

    @property
    @abstractmethod
    def width(self) -> int:
        """The length of a gradient, without any null vectors."""

    @abstractmethod
    def se(self, estimates: Estimates) -> Array: ...

    @abstractmethod
    def interval(self, estimates: Estimates, alpha: Any, bounds: Bounds = UNBOUNDED) -> tuple[Array, Array]:
        """`alpha` is one for all, or one for each estimate."""

    @abstractmethod
    def pvalue(self, estimates: Estimates, null: float) -> Array: ...

    @abstractmethod
    def columns(
        self, estimates: Estimates, limits: tuple[Array, Array], null: float | None
    ) -> dict[str, Array]:
        """Those of a table that follow the estimates and their errors."""

    @abstractmethod
    def apply(self, function: Callable[..., Array], *parts: Estimates) -> Estimates:
        """An analytic `function` of the parts' values, which it gets and returns with a further last axis."""

    def df_of(self, estimates: Estimates) -> Any:
        """The degrees of freedom of their errors: one for all, or one for each."""
        return np.inf

    def estimable(self, estimates: Estimates) -> Estimates:
        """Without the null vectors, and NaN for whatever depends on them."""
        own, null = np.split(estimates.gradient, [self.width], axis=-1)
        blank = np.where((np.abs(null) > 1).any(axis=-1), np.nan, 0)
        return Estimates(estimates.values + blank, own + blank[..., None])


@dataclass(frozen=True)
class DeltaMethod(Uncertainty):
    """A gradient covers what the `covariance` does, and then one standard normal for an estimated link."""

    covariance: Operator
    df: float = np.inf

    @property
    def width(self) -> int:
        return self.covariance.size + 1

    def about_limits(self, alpha: float) -> str:
        return confidence_limits(alpha, self.df, "delta-method")

    def df_of(self, estimates: Estimates) -> Any:
        return self.df

    def se(self, estimates: Estimates) -> Array:
        flat = estimates.gradient.reshape(-1, self.width).T
        variances = (self.covariance.times(flat[:-1]) * flat[:-1]).sum(axis=0) + flat[-1] ** 2
        return np.sqrt(variances.clip(0)).reshape(estimates.values.shape)

    def interval(self, estimates: Estimates, alpha: Any, bounds: Bounds = UNBOUNDED) -> tuple[Array, Array]:
        return limits_within(estimates.values, critical_value(alpha, self.df) * self.se(estimates), *bounds)

    def pvalue(self, estimates: Estimates, null: float) -> Array:
        return two_sided(self._ratio(estimates, null), self.df)

    def columns(
        self, estimates: Estimates, limits: tuple[Array, Array], null: float | None
    ) -> dict[str, Array]:
        out = {"lower": limits[0], "upper": limits[1]}
        if null is None:
            return out
        ratio = self._ratio(estimates, null)
        return {ratio_name(self.df): ratio, "pvalue": two_sided(ratio, self.df)} | out

    @staticmethod
    def apply(function: Callable[..., Array], *parts: Estimates) -> Estimates:
        values = function(*(part.values[..., None] for part in parts))[..., 0]
        return Estimates(values, _slopes(function, parts))

    def _ratio(self, estimates: Estimates, null: float) -> Array:
        se = self.se(estimates)
        return (estimates.values - null) / np.where(se > 0, se, np.nan)


@dataclass(frozen=True)
class Draws(Uncertainty):
    """Values are posterior means, and a gradient holds the deviations from them of `size` draws."""

    size: int

    @staticmethod
    def about_limits(alpha: float) -> str:
        return f"Posterior means and standard deviations, with {credible_limits(alpha)}"

    @property
    def width(self) -> int:
        return self.size

    @staticmethod
    def estimates(draws: Array) -> Estimates:
        """From `draws` along the last axis."""
        mean = draws.mean(axis=-1)
        return Estimates(mean, draws - mean[..., None])

    def draws(self, estimates: Estimates) -> Array:
        return estimates.values[..., None] + estimates.gradient[..., : self.size]

    def se(self, estimates: Estimates) -> Array:
        return estimates.gradient.std(axis=-1, ddof=1)

    def interval(self, estimates: Estimates, alpha: Any, bounds: Bounds = UNBOUNDED) -> tuple[Array, Array]:
        draws, limits = self.draws(estimates), np.empty((2, *estimates.values.shape))
        for level in np.unique(alpha):
            at = np.broadcast_to(alpha == level, estimates.values.shape)
            limits[:, at] = np.quantile(draws[at], [level / 2, 1 - level / 2], axis=-1).clip(*bounds)
        return limits[0], limits[1]

    def pvalue(self, estimates: Estimates, null: float) -> Array:
        raise UnavailableError(
            "A posterior has no p-values. summary_frame() gives credible limits, and the posterior "
            f"probability that each value exceeds {null:g}."
        )

    def columns(
        self, estimates: Estimates, limits: tuple[Array, Array], null: float | None
    ) -> dict[str, Array]:
        out = {"lower": limits[0], "upper": limits[1]}
        if null is None:
            return out
        above = np.where(self.se(estimates) > 0, (self.draws(estimates) > null).mean(axis=-1), np.nan)
        return out | {{0: "prob_positive", 0.5: "prob_above_half", 1: "prob_above_one"}[null]: above}

    def apply(self, function: Callable[..., Array], *parts: Estimates) -> Estimates:
        found = self.estimates(function(*map(self.draws, parts)))
        null = _slopes(function, [Estimates(part.values, part.gradient[..., self.size :]) for part in parts])
        return Estimates(found.values, np.concatenate([found.gradient, null], axis=-1))


def summarise(draws: Array, alpha: float) -> Array:
    """The mean, standard deviation and equal-tailed limits of each row of `draws`, (n, 4)."""
    check_alpha(alpha)
    limits = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=1)
    return np.column_stack([draws.mean(axis=1), draws.std(axis=1, ddof=1), *limits])


def _slopes(function: Callable[..., Array], parts: Sequence[Estimates]) -> Array:
    """The chain rule by a complex step, f'(x) g = Im f(x + i h g) / h (Squire & Trapp 1998)."""
    moved = (part.values[..., None] + 1j * _COMPLEX_STEP * part.gradient for part in parts)
    return function(*moved).imag / _COMPLEX_STEP


def interval_within(
    value: Any, se: Any, alpha: float, low: float = -np.inf, high: float = np.inf, *, df: Any = np.inf
) -> tuple[Any, Any]:
    """Wald limits that stay within a quantity's range."""
    check_alpha(alpha)
    return limits_within(value, critical_value(alpha, df) * se, low, high)


def limits_within(value: Any, half: Any, low: float, high: float) -> tuple[Any, Any]:
    """Limits symmetric on the logit of a finite range, or on the logarithm of the distance from `low`."""
    if np.isinf(low):
        return value - half, value + half
    with np.errstate(all="ignore"):
        if np.isinf(high):
            ratio = np.exp(half / (value - low))
            return low + (value - low) / ratio, low + (value - low) * ratio
        width = high - low
        share = np.clip((value - low) / width, 0, 1)
        half = np.where((share > 0) & (share < 1), half / (width * share * (1 - share)), 0 * half)
        lower, upper = (low + width * special.expit(special.logit(share) + sign * half) for sign in (-1, 1))
    return np.minimum(lower, value), np.maximum(upper, value)
