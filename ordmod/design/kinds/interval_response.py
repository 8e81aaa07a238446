"""The call and the response of an interval regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, listing, warn
from ordmod.core.families import FAMILIES, Family
from ordmod.core.links import LINKS
from ordmod.core.rows import Array
from ordmod.core.thresholds import MeanIntercept, Thresholds
from ordmod.design.frame.censoring import Observed, Partial
from ordmod.design.frame.doubts import off_scale
from ordmod.design.frame.response import Response, level_index
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError

# Each distribution's errors, and whether they are those of the logarithm.
DISTRIBUTIONS = {
    "normal": ("probit", False),
    "logistic": ("logit", False),
    "lognormal": ("probit", True),
    "loglogistic": ("logit", True),
    "weibull": ("cloglog", True),
    "exponential": ("cloglog", True),
}


@dataclass(frozen=True)
class IntervalSpec(ModelSpec):
    """See `ordmod.intreg`."""

    dist: str = "normal"

    unused = (
        "mixing",
        "dropout",
        *("family", "link", "link_shape", "direction", "levels", "nonparallel", "thresholds", "scores"),
        *("groups", "group_weights", "time", "association", "estimator"),
    )

    def _check_estimator(self) -> None:
        check_choice("dist", self.dist, DISTRIBUTIONS)
        if self.dist == "exponential" and self.scale is not None:
            raise InputError(
                "The exponential distribution has sigma = 1, so it takes no scale=; use dist='weibull'."
            )

    @property
    def ordinal(self) -> bool:
        return False

    @property
    def logged(self) -> bool:
        return DISTRIBUTIONS[self.dist][1]

    def make_family(self) -> Family:
        return FAMILIES["cumulative"].of(LINKS[DISTRIBUTIONS[self.dist][0]])

    def make_thresholds(self, n_cuts: int) -> Thresholds:
        return MeanIntercept(1)

    def read_partial(self, partial: Partial, rows: Array) -> Observed:
        lo, hi = partial.ends(rows)
        # Huge numbers stand for open ends, and ends that differ only by rounding for an exact value.
        lo, hi = np.where(lo < -1e30, -np.inf, lo), np.where(hi > 1e30, np.inf, hi)
        hi = np.where(
            np.isclose(lo, hi, 1e-11, 1e-11 * np.abs(lo[np.isfinite(lo)]).max(initial=0) * (not self.logged)),
            lo,
            hi,
        )
        ends = np.r_[lo, hi[hi != lo]]
        values, counts = np.unique(ends[np.isfinite(ends)], return_counts=True)
        strays = off_scale(level_index(values), counts, listed=True)
        if strays:
            warn(
                f"{partial.name} has {listing(strays)}, far from its other values. If that stands for a "
                f"missing value or an open end, {partial.skipped.advice(strays)}."
            )
        if self.logged:
            partial.refuse(
                rows[(hi <= 0) | ((lo < 0) & np.isfinite(lo))], f"dist={self.dist!r} has only positive values"
            )
            lo = np.where(lo > 0, lo, -np.inf)
        if lo.max() <= hi.min() and not (self.dist == "exponential" and np.isfinite(lo.max() + hi.min())):
            raise InputError(
                f"One value lies within {partial.name} in every row, so the data do not show its location "
                "and spread. Check the two ends."
            )
        return Observed(Response(partial.name, pd.Index([0, 1]), np.arange(2)), lo, hi)
