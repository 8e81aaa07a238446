"""The outcome of a chi-square test."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True, repr=False)
class ChiSquareTest:
    """Has a `statistic`, `df` and `pvalue`. As in statsmodels, it unpacks to (statistic, pvalue, df)."""

    name: str
    statistic: float
    df: float

    @property
    def pvalue(self) -> float:
        """NaN without degrees of freedom."""
        return float(special.chdtrc(self.df, max(self.statistic, 0))) if self.df > 0 else np.nan

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def __repr__(self) -> str:
        head = f"{self.name} chi2({self.df:,.12g}) = {self.statistic:z.2f}"
        if self.df <= 0:
            return f"{head}; nothing is left to test"
        return f"{head}, p " + ("< 0.0001" if self.pvalue < 1e-4 else f"= {self.pvalue:.4f}")
