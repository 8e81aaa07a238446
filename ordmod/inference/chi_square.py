"""The outcome of a chi-square test."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ordmod._display import Caption
from ordmod.core.reference import upper_tail
from ordmod.public.guesses import guided


@guided
@dataclass(frozen=True, repr=False, eq=False)
class ChiSquareTest:
    """Has a `statistic`, `df` and `pvalue`. As in statsmodels, it unpacks to (statistic, pvalue, df).

    `table` has the same by term, where that applies, and `note` is a caution or a reason for NaN. With
    `n_boundary` variances tested at zero, the reference is a mixture of chi-squares with up to that many
    fewer df. With a finite `df_denom`, the statistic is F. `all_sparse` says that a test of fit expects under
    5 in every cell, so that its p-value means little.
    """

    name: str
    statistic: float
    df: float
    table: pd.DataFrame | None = None
    note: str = ""
    n_boundary: int = 0
    df_denom: float = np.inf
    all_sparse: bool = False

    def as_f(self, df_denom: float) -> "ChiSquareTest":
        """The same test referred to an F distribution, which is more cautious in a small sample.

        Parameters
        ----------
        df_denom : float
            The denominator's degrees of freedom. If they are infinite, the test is returned as it is.

        Returns
        -------
        ChiSquareTest
            Its statistic is this one over `df`.

        Examples
        --------
        >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
        >>> test = fit.test_parallel()
        >>> round(test.statistic, 2), round(test.as_f(80).statistic, 2)
        (0.72, 0.36)
        """
        if np.isinf(df_denom):
            return self
        return replace(self, statistic=self.statistic / (self.df or np.nan), df_denom=df_denom)

    @property
    def pvalue(self) -> float:
        """NaN without degrees of freedom."""
        if not (self.df > 0 and self.statistic >= -np.inf):
            return np.nan
        if self.statistic <= 0:
            return 1.0
        if np.isfinite(self.df_denom):
            return float(upper_tail(self.statistic * self.df, self.df, self.df_denom))
        fewer = np.arange(self.n_boundary + 1)
        tails = np.where(self.df > fewer, special.chdtrc((self.df - fewer).clip(1e-9), self.statistic), 0)
        return float(special.comb(self.n_boundary, fewer) @ tails / 2**self.n_boundary)

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def __repr__(self) -> str:
        table = (
            ""
            if self.table is None or len(self.table) < 2
            else Caption().text(self.table, float_format="{:.2f}".format)
        )
        return "\n".join(filter(None, (one_line(self), table, self.note)))


def one_line(test: ChiSquareTest) -> str:
    """The test as it prints, without its table and note."""
    reference = "chibar2" if test.n_boundary else "chi2"
    sizes = f"{round(test.df, 2):,.12g}"
    if np.isfinite(test.df_denom):
        reference, sizes = "F", f"{sizes}, {round(test.df_denom, 2):.12g}"
    head = f"{test.name} {reference}({sizes}) = {test.statistic:z.2f}"
    if test.df <= 0:
        return f"{head}; nothing is left to test"
    return f"{head}, p " + ("< 0.0001" if test.pvalue < 1e-4 else f"= {test.pvalue:.4f}")


def name_of_tests(ratio: bool, df_denom: float = np.inf) -> str:
    """What a caption calls likelihood-ratio tests, or else Wald's."""
    if ratio:
        return "likelihood-ratio chi-square tests"
    return "Wald F tests" if np.isfinite(df_denom) else "Wald chi-square tests"


def table_of(tests: Mapping[str, ChiSquareTest]) -> pd.DataFrame:
    rows = [(test.statistic, test.df, test.pvalue) for test in tests.values()]
    table = pd.DataFrame(rows, list(tests), ["statistic", "df", "pvalue"])
    if np.isfinite(denominators := [test.df_denom for test in tests.values()]).any():
        table.insert(2, "df_denom", np.where(np.isfinite(denominators), denominators, np.nan))
    return table
