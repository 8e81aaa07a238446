"""A fit's estimates, labelled."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, read_alpha
from ordmod.core.reference import two_sided
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.wald import read_contrasts
from ordmod.report import summary


def params(fit: Fit) -> pd.Series:
    return fit.series(fit.params)


def bse(fit: Fit) -> pd.Series:
    return fit.series(fit.errors)


def tvalues(fit: Fit) -> pd.Series:
    with np.errstate(divide="ignore", invalid="ignore"):
        return fit.series(fit.params / fit.errors)


def pvalues(fit: Fit) -> pd.Series:
    return fit.series(two_sided(tvalues(fit).to_numpy(), fit.df))


def thresholds(fit: Fit) -> pd.Series:
    """The cut-points, whatever their structure."""
    fit.require(Need.LEVELS, "thresholds")
    theta = fit.scaling.layout.split(fit.params).theta
    return pd.Series(theta, fit.design.response.cuts, copy=True)


def cov_params(fit: Fit, r_matrix: Any = None, column: Any = None, *, other: Any = None) -> Any:
    """The covariance matrix of `params`.

    With `column` (names or positions), only that part; with `r_matrix`, the array
    ``r_matrix @ cov @ other.T``, where `other` defaults to `r_matrix`.
    """
    index, covariance = fit.index, fit.covariance
    if r_matrix is not None and column is None:
        return covariance.of(
            *(read_contrasts(m, fit.design.names) for m in (r_matrix, other) if m is not None)
        )
    if r_matrix is not None or other is not None:
        raise InputError("Give column alone, or r_matrix with or without other.")
    if column is None:
        return pd.DataFrame(covariance.matrix(), index, index)
    wanted = list(column) if np.ndim(column) else [column]
    if absent := [
        name for name in wanted if name not in index and name not in range(-len(index), len(index))
    ]:
        raise InputError(f"There is no parameter {listing(absent)}; the parameters are {listing(index, 12)}.")
    at = [index.get_loc(name) if isinstance(name, str) else name for name in wanted]
    part = covariance.of(fit.selector(at))
    return pd.DataFrame(part, index[at], index[at]) if np.ndim(column) else float(part[0, 0])


def summary_frame(fit: Fit, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
    """By parameter: ``estimate``, ``se``, ``z`` or ``t``, ``pvalue``, ``lower`` and ``upper``."""
    alpha = read_alpha(alpha, level)
    return summary.estimates_frame(fit.params, fit.errors, fit.limits(alpha), fit.index, fit.df)


def odds_ratios(fit: Fit, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
    """exp(coefficient) with its interval, for a logit link: ``odds_ratio``, ``lower`` and ``upper``.

    A ratio above 1 means higher levels. The family decides which odds these are; the summary says. A
    posterior gives its medians.
    """
    alpha = read_alpha(alpha, level)
    fit.require(Need.LEVELS, "odds ratios")
    at = summary.odds_positions(fit.design, fit.family)
    with np.errstate(over="ignore"):
        table = np.exp(np.column_stack([fit.medians, fit.limits(alpha)])[at])
    return pd.DataFrame(table, fit.index[at], ["odds_ratio", "lower", "upper"])
