"""P-values and levels of intervals that hold for a family of contrasts together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import stats

from ordmod._messages import count
from ordmod.core.reference import two_sided
from ordmod.core.rows import Array
from ordmod.inference.contrasts.max_t import MaxT
from ordmod.inference.uncertainty import Draws, Estimates, Uncertainty
from ordmod.inference.wald import adjusted_pvalues

ADJUSTMENTS = {
    "holm": "p-values are adjusted by Holm's method, and limits by Bonferroni's",
    "tukey": "p-values and limits are adjusted by Tukey's method",
    "dunnett": "p-values and limits are adjusted by Dunnett's method, from the contrasts' correlations",
    "bonferroni": "p-values and limits are adjusted by Bonferroni's method",
    "sidak": "p-values and limits are adjusted by Sidak's method",
    "fdr_bh": "p-values are adjusted for the false discovery rate (Benjamini-Hochberg); limits are not",
    "none": "",
}


@dataclass(frozen=True)
class Families:
    """Each run of `size` rows of the `contrasts` is a family in each column, less those that are NaN."""

    contrasts: Estimates
    uncertainty: Uncertainty
    size: int
    adjust: str

    def pvalues(self, alone: Array) -> Array:
        if self.adjust == "tukey":
            return stats.studentized_range.sf(self._ratios * 2**0.5, _means_behind(self._sizes), self._df)
        if self.adjust == "dunnett":
            out = alone.copy()
            for at, largest in self._members():
                out[at] = largest.pvalue(self._ratios[at], self._df[at])
            return out
        families = alone.reshape(-1, self.size, alone.shape[1])
        if self.adjust != "none":
            families = np.apply_along_axis(adjusted_pvalues, 1, families, self.adjust)
        return families.reshape(alone.shape)

    def alpha_of_each(self, alpha: float) -> Any:
        """Holm's tests go with Bonferroni's intervals. "fdr_bh" has none of its own."""
        sizes = self._sizes
        if self.adjust == "tukey":
            (distinct, df), place = np.unique([sizes.ravel(), self._df.ravel()], return_inverse=True, axis=1)
            ranges = stats.studentized_range.isf(alpha, _means_behind(distinct), df)
            return two_sided(ranges / 2**0.5, df)[place].reshape(sizes.shape)
        if self.adjust == "dunnett":
            out, critical = np.full(sizes.shape, alpha), cache(MaxT.critical_value)
            for at, largest in self._members():
                out[at] = two_sided(critical(largest, alpha, self._df[at]), self._df[at])
            return out
        if self.adjust == "sidak":
            return 1 - (1 - alpha) ** (1 / sizes)
        return alpha / sizes if self.adjust in ("holm", "bonferroni") else alpha

    def about(self, groups: list[Any]) -> str:
        """What a caption says, where each value of the `groups` has a family."""
        if self.size == 1:
            return ""
        if isinstance(self.uncertainty, Draws):
            scope = "each contrast alone" if self.adjust == "none" else f"a family together ({self.adjust})"
            return f"The limits hold for {scope}."
        if self.adjust == "none":
            return "Neither p-values nor limits are adjusted for multiplicity."
        sizes = self._sizes
        family = ("" if sizes.min() == sizes.max() else "up to ") + count(int(sizes.max()), "contrast")
        within = f" at each value of {' and '.join(map(str, groups))}" if groups else ""
        return f"For {family}{within}, {ADJUSTMENTS[self.adjust]}."

    @cached_property
    def _sizes(self) -> Array:
        """That of each contrast's family."""
        known = np.isfinite(self.contrasts.values)
        return known.reshape(-1, self.size, known.shape[1]).sum(axis=1).clip(1).repeat(self.size, axis=0)

    @cached_property
    def _df(self) -> Array:
        return np.broadcast_to(self.uncertainty.df_of(self.contrasts), self.contrasts.values.shape)

    @cached_property
    def _se(self) -> Array:
        """NaN where there is nothing to test."""
        se = self.uncertainty.se(self.contrasts)
        return np.where((se > 0) & np.isfinite(se + self.contrasts.values), se, np.nan)

    @cached_property
    def _ratios(self) -> Array:
        return np.abs(self.contrasts.values / self._se)

    def _members(self) -> Iterator[tuple[tuple[int, int], MaxT]]:
        """The place of each contrast that is not tested alone, with the law of its family's largest."""
        return (((row, column), largest) for rows, column, largest in self._largest for row in rows)

    @cached_property
    def _largest(self) -> list[tuple[Array, int, MaxT]]:
        out = []
        for family in np.arange(len(self._se)).reshape(-1, self.size):
            for column, se in enumerate(self._se.T):
                if len(rows := family[np.isfinite(se[family])]) > 1:
                    steps = self.contrasts.gradient[rows, column] / se[rows, None]
                    out.append((rows, column, MaxT.of(self._correlation(steps))))
        return out

    def _correlation(self, steps: Array) -> Array:
        """From gradients of unit variance, by var(a - b) = 2 - 2 cor(a, b), which needs only errors."""
        apart = [self.uncertainty.se(Estimates(np.zeros(len(steps)), steps - step)) for step in steps]
        return 1 - np.array(apart) ** 2 / 2


def _means_behind(pairs: Array) -> Array:
    """The k with k (k - 1) / 2 = `pairs`."""
    return (1 + np.sqrt(1 + 8 * pairs)) / 2
