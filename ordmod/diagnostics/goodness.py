"""Tests of fit that compare observed with expected counts in groups of independent rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from ordmod.core.marginal.grouped import number_rows
from ordmod.core.rows import Array
from ordmod.diagnostics.residuals import Fitted
from ordmod.exceptions import InputError
from ordmod.inference.chi_square import ChiSquareTest


def quantile_groups(values: Array, weights: Array, size: int) -> Array:
    """About `size` groups of equal weight, in order. Equal values stay together."""
    position = np.unique(values.round(10), return_inverse=True)[1]
    totals = np.bincount(position, weights)
    middle = (totals.cumsum() - totals / 2) / totals.sum()
    return np.unique((middle * size + 1e-9).astype(int), return_inverse=True)[1][position]


def quartile_ranges(codes: Array, values: pd.Index, weights: Array) -> tuple[Array, list[str]]:
    """For rows with these `codes` into sorted `values`: their quartile groups, and the range of each."""
    quartile = quantile_groups(1.0 * codes, weights, 4)
    ends = pd.Series(values.to_numpy()[codes]).groupby(quartile).agg(["min", "max"])
    digits = int(np.clip(np.log10(np.abs(1.0 * ends.to_numpy()).max()) + 1, 4, 12))
    return quartile, [f"{low:.{digits}g} to {high:.{digits}g}" for low, high in ends.to_numpy()]


def count_tables(fitted: Fitted, groups: Array) -> tuple[Array, Array]:
    """Observed and expected counts, (groups, levels)."""
    adding = sparse.csr_array((fitted.weights, (groups, np.arange(len(groups)))))
    expected = adding @ fitted.probabilities().T
    observed = np.bincount(groups * expected.shape[1] + fitted.level, fitted.weights, expected.size)
    return observed.reshape(expected.shape), expected


@dataclass(frozen=True)
class Goodness:
    """For a fit with `k` effective parameters. `columns` are its design, of which some are `categorical`."""

    fitted: Fitted
    k: float
    columns: Array
    categorical: Array

    @cached_property
    def score(self) -> Array:
        return self.fitted.mean(np.arange(self.fitted.predictor.layout.n_cuts + 1.0))

    def grouped(self, method: str) -> ChiSquareTest:
        """The deviance or Pearson's statistic over the distinct rows of the design."""
        groups = number_rows(np.zeros(len(self.fitted.level), bool), *self.columns)[0]
        totals = np.bincount(groups, self.fitted.counts)
        if totals[totals < 2].sum() > totals.sum() / 2:
            raise InputError(
                f"The {method} test needs grouped data, but there are {len(totals):,} patterns of covariates "
                f"for {totals.sum():,.0f} observations."
            )
        return self._compare(
            method.capitalize(),
            groups,
            len(totals) * self.fitted.predictor.layout.n_cuts - self.k,
            method == "deviance",
        )

    def hosmer_lemeshow(self, size: int) -> ChiSquareTest:
        """Fagerland & Hosmer (2013): groups by the fitted mean rank."""
        groups, m = (
            quantile_groups(self.score, self.fitted.weights, size),
            self.fitted.predictor.layout.n_cuts,
        )
        if groups.max() + 1 < min(size, 6):
            raise InputError(
                f"The Hosmer-Lemeshow test needs at least {min(size, 6)} groups of fitted values, but they "
                f"fall into {groups.max() + 1}."
            )
        return self._compare("Hosmer-Lemeshow", groups, (groups.max() - 1) * m + m - 1)

    def pulkstenis_robinson(self) -> ChiSquareTest:
        """Pulkstenis & Robinson (2004): each categorical pattern, split at its median mean rank."""
        if self.categorical.all() or not self.categorical.any():
            raise InputError("The Pulkstenis-Robinson test needs both categorical and continuous covariates.")
        pattern, weights = number_rows(*self.columns[self.categorical])[0], self.fitted.weights
        cell = number_rows(pattern, self.score.round(10))
        totals, owner = np.bincount(cell[0], weights), pattern[cell[1]]
        whole = np.bincount(owner, totals)
        before = totals.cumsum() - totals - np.r_[0, whole.cumsum()][owner]
        groups = number_rows(pattern, (before >= whole[owner] / 2 - 1e-9)[cell[0]])[0]
        df = groups.max() * self.fitted.predictor.layout.n_cuts - self.categorical.sum() - 1
        return self._compare("Pulkstenis-Robinson", groups, df)

    def _compare(self, name: str, groups: Array, df: float, deviance: bool = False) -> ChiSquareTest:
        if df < 0.5:
            raise InputError(f"The {name} test has no degrees of freedom: the model reproduces its table.")
        observed, expected = count_tables(self.fitted, groups)
        expected = expected.clip(1e-300)
        statistic = (
            2 * special.xlogy(observed, observed / expected)
            if deviance
            else (observed - expected) ** 2 / expected
        )
        return judged_by_cells(name, float(statistic.sum()), float(df), expected)


def judged_by_cells(name: str, statistic: float, df: float, expected: Array) -> ChiSquareTest:
    """The test, with any caution that its `expected` counts call for."""
    return ChiSquareTest(name, statistic, df, note=sparse_note(expected), all_sparse=bool(expected.max() < 5))


def sparse_note(expected: Array) -> str:
    """Cochran's rule: a fifth of the expected counts under 5, or any under 1."""
    small = int((expected < 5).sum())
    if small <= 0.2 * expected.size and expected.min() >= 1:
        return ""
    return f"The p-value is rough: {small:,} of {expected.size:,} cells are sparse, expecting under 5."
