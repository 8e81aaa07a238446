"""The rules that combine the estimates and tests of m completed data sets, which lie along the first axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from ordmod._display import percent
from ordmod.core.reference import critical_value
from ordmod.core.rows import Array
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.uncertainty import UNBOUNDED, Bounds, limits_within
from ordmod.inference.wald import wald_statistic

# Degrees of freedom that stand for infinitely many.
MOST_DF = 1e10


def about_limits(alpha: float) -> str:
    return f"{percent(alpha)} confidence limits by Rubin's rules, each from t on its own df."


@dataclass(frozen=True)
class Pooled:
    """Scalar estimates with the variance T = `within` + (1 + 1/m) `between` (Rubin 1987, section 3.1).

    `df_complete` is what their degrees of freedom would be with nothing missing.
    """

    values: Array
    within: Array
    between: Array
    m: int
    df_complete: float

    def __post_init__(self) -> None:
        """What every set knows exactly, such as a cumulative probability of 1, differs only by rounding."""
        rounding = (self.within == 0) & (self.between < 1e-18 * (1 + self.values**2))
        object.__setattr__(self, "between", np.where(rounding, 0, self.between))

    @classmethod
    def of(cls, values: Any, errors: Any, df_complete: float, bounds: Bounds = UNBOUNDED) -> "Pooled":
        """From each set's. Within `bounds`, they are pooled on the transformed scale, and carried back."""
        centre, deviations, stretch = on_own_scale(np.asarray(values, float), np.asarray(errors), bounds)
        within = ((stretch * errors) ** 2).mean(axis=0)
        return cls(centre, within, deviations.var(axis=0, ddof=1), len(deviations), df_complete)

    @property
    def se(self) -> Array:
        return np.sqrt(self.within + (1 + 1 / self.m) * self.between)

    @property
    def share(self) -> Array:
        """Lambda, the part of the variance that is due to the missing values."""
        extra = (1 + 1 / self.m) * self.between
        return extra / np.where(extra == 0, 1 + self.within, extra + self.within)

    @property
    def df(self) -> Array:
        """Without any error within the sets, only the m - 1 between them count."""
        return np.where(self.share == 1, self.m - 1, barnard_rubin(self.share, self.m, self.df_complete))

    @property
    def fmi(self) -> Array:
        """The fraction of missing information, (r + 2 / (df + 3)) / (1 + r); r = lambda / (1 - lambda)."""
        return self.share + (1 - self.share) * 2 / (self.df + 3)

    def limits(self, alpha: Any, bounds: Bounds = UNBOUNDED) -> tuple[Array, Array]:
        return limits_within(self.values, critical_value(alpha, self.df) * self.se, *bounds)


def on_own_scale(values: Array, errors: Array, bounds: Bounds) -> tuple[Array, Array, Array]:
    """The mean of `values` on the scale g, the log or logit of their range; the logit gives Fisher's z.

    Returns that mean carried back, c; the deviations (g(x) - g(c)) / g'(c); and the factors g'(x) / g'(c) for
    the `errors`. If some set's value is at the end of the range, or has no error, g is the identity.
    """
    (low, high), mean = bounds, values.mean(axis=0)
    with np.errstate(all="ignore"):
        if np.isinf(low):
            return mean, values - mean, np.ones(values.shape)
        if np.isinf(high):
            scaled = np.log(values - low)
            centre = low + np.exp(scaled.mean(axis=0))
            own, common = values - low, centre - low
        else:
            scaled = special.logit((values - low) / (high - low))
            centre = low + (high - low) * special.expit(scaled.mean(axis=0))
            own, common = ((x - low) * (high - x) / (high - low) for x in (values, centre))
        inside = np.isfinite(scaled + errors).all(axis=0)
        return (
            np.where(inside, centre, mean),
            np.where(inside, (scaled - scaled.mean(axis=0)) * common, values - mean),
            np.where(inside, common / own, 1),
        )


def _shrunk(df_complete: float) -> float:
    df = min(df_complete, MOST_DF)
    return df * (df + 1) / (df + 3)


def barnard_rubin(share: Any, m: int, df_complete: float) -> Any:
    """1 / df = lambda^2 / (m - 1) + 1 / (v* (1 - lambda)), where v* = v (v + 1) / (v + 3) for the complete v.

    Barnard & Rubin (1999), Small-sample degrees of freedom with multiple imputation, Biometrika 86.
    """
    observed = _shrunk(df_complete) * np.maximum(1 - share, 1e-12)
    return 1 / (share**2 / (m - 1) + 1 / observed)


def reiter(increase: float, k: int, m: int, df_complete: float) -> float:
    """The denominator's df for D1 of `k` hypotheses, whose variance has this average relative `increase`.

    Reiter (2007), Small-sample degrees of freedom for multi-component significance tests with multiple
    imputation for missing data, Biometrika 94. That needs k (m - 1) > 4, and below it Barnard and Rubin's
    are multiplied by (k + 1) / 2, as Rubin's are in large samples. With too few complete df for Reiter's
    moments to exist, Barnard and Rubin's serve as they are.
    """
    t, v = k * (m - 1), _shrunk(df_complete)
    scalar = float(barnard_rubin(increase / (1 + increase), m, df_complete))
    if t <= 4:
        return min((k + 1) / 2 * scalar, v)
    a = increase * t / (t - 2)
    c1, c2 = v - 2 * (1 + a), v - 4 * (1 + a)
    if not c2 > 0:
        return scalar
    terms = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
    terms += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
    return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))


def d1(
    estimates: Array, within: Array, df_complete: float, given: int = 0, quiet: bool = False
) -> ChiSquareTest:
    """The test that the mean q of `estimates`, (m, k), is zero: F = q' U^-1 q / (k (1 + r)).

    U is the mean covariance `within` the sets, and r = (1 + 1/m) tr(B U^-1) / k (Li, Raghunathan & Rubin
    1991). The last `given` columns are a weaker hypothesis. Then only the part of q that is uncorrelated with
    them is tested, whose quadratic forms are those of the whole less theirs.
    """
    m, mean, first = len(estimates), estimates.mean(axis=0), len(within) - given

    def forms(at: slice, quiet: bool) -> Array:
        if not len(block := within[at, at]):
            return np.zeros(3)
        statistic, k = wald_statistic(mean[at], block, quiet)
        if np.isnan(statistic):
            return np.array([np.nan, np.nan, k])
        sd = np.sqrt(np.where(block.diagonal() > 0, block.diagonal(), 1))
        deviations = (estimates - mean)[:, at] / sd
        inverse = linalg.pinvh(block / sd / sd[:, None], rtol=1e-14 * len(block))
        return np.array([statistic, (deviations @ inverse * deviations).sum() / (m - 1), k])

    statistic, trace, k = forms(slice(first), quiet) - forms(slice(first, None), True)
    if not (k > 0 and np.isfinite(statistic)):
        return ChiSquareTest("D1", np.nan, int(k), df_denom=min(df_complete, MOST_DF))
    increase = (1 + 1 / m) * max(trace, 0) / k
    denominator = reiter(increase, int(k), m, df_complete)
    return ChiSquareTest("D1", max(statistic, 0) / (k * (1 + increase)), int(k), df_denom=denominator)


def d2(pvalues: Array, k: float) -> ChiSquareTest:
    """From each set's test alone, as the chi-square d on `k` df that has its p-value.

    F = (mean(d) / k - r (m + 1) / (m - 1)) / (1 + r) on k^(-3/m) (m - 1) (1 + 1/r)^2 df, where r is
    (1 + 1/m) var(sqrt(d)) (Li, Meng, Raghunathan & Rubin 1991).
    """
    m, statistics = len(pvalues), special.chdtri(k, np.maximum(pvalues, 1e-300))
    if not np.isfinite(statistics).all():
        return ChiSquareTest("D2", np.nan, k)
    increase = max((1 + 1 / m) * np.sqrt(statistics).var(ddof=1), 1e-12)
    statistic = (statistics.mean() / k - increase * (m + 1) / (m - 1)) / (1 + increase)
    denominator = min(k ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2, MOST_DF)
    return ChiSquareTest("D2", max(statistic, 0), k, df_denom=denominator)
