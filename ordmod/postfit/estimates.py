"""A fit's estimates, labelled."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._messages import check_choice, listing, read_alpha
from ordmod.core.reference import two_sided
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.wald import read_contrasts
from ordmod.postfit.checks.profiles import about_limits, conf_int
from ordmod.report import summary


def params(fit: Fit) -> pd.Series:
    """The estimates, by name. A positive coefficient means higher levels of the response."""
    return fit.series(fit.params)


def bse(fit: Fit) -> pd.Series:
    """The standard errors of `params`; for a posterior, its standard deviations."""
    return fit.series(fit.errors)


def fe_params(fit: Fit) -> pd.Series:
    """The coefficients and thresholds: `params` without those of any random effects or correlation."""
    dependent = fit.design.random is not None or fit.design.panel is not None
    return params(fit).iloc[: fit.design.layout.k_params if dependent else None]


def tvalues(fit: Fit) -> pd.Series:
    """Each of `params` over its standard error: z, or t with `use_t`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return fit.series(fit.params / fit.errors)


def pvalues(fit: Fit) -> pd.Series:
    """The two-sided p-value of each of `tvalues`."""
    return fit.series(two_sided(tvalues(fit).to_numpy(), fit.df_params))


def thresholds(fit: Fit) -> pd.Series:
    """The cut-points, whatever their structure."""
    fit.require(Need.LEVELS, "thresholds")
    theta = fit.scaling.layout.split(fit.params).theta
    return pd.Series(theta, fit.design.response.cuts, copy=True)


def cov_params(fit: Fit, r_matrix: Any = None, column: Any = None, *, other: Any = None) -> Any:
    """The covariance matrix of `params`, or of linear combinations of them.

    Parameters
    ----------
    r_matrix : array_like, optional
        A row of weights for each combination, with a column for each parameter.
    column : str, int or list, optional
        In place of `r_matrix`, the names or positions of the parameters that are wanted.
    other : array_like, optional
        With `r_matrix`, a second set of combinations. By default it is `r_matrix` again.

    Returns
    -------
    DataFrame, ndarray or float
        A frame labelled by parameter; one variance for a single `column`; or with `r_matrix`, the array
        ``r_matrix @ cov @ other.T``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.cov_params(column=["temp[T.warm]", "contact[T.yes]"]).round(2).to_numpy().tolist()
    [[0.28, 0.05], [0.05, 0.23]]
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
    """The estimates with their tests and intervals, as a table to compute with.

    Returns
    -------
    DataFrame
        By parameter: ``estimate``, ``se``, ``z`` or ``t``, ``pvalue``, ``lower`` and ``upper``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.summary_frame().loc["temp[T.warm]", ["estimate", "lower", "upper"]].round(2).tolist()
    [2.5, 1.47, 3.54]
    """
    alpha = read_alpha(alpha, level)
    frame = summary.estimates_frame(fit.params, fit.errors, fit.limits(alpha), fit.index, fit.df_params)
    return captioned(frame, fit.title, fit.about_limits(alpha))


def odds_ratios(
    fit: Fit, alpha: float = 0.05, *, method: str = "wald", level: float | None = None
) -> pd.DataFrame:
    """exp(coefficient) with its interval, for a logit link.

    A ratio above 1 means higher levels. The family decides which odds these are; the summary says. A
    posterior gives its medians and credible limits.

    Parameters
    ----------
    method : {"wald", "profile"}
        As in `conf_int`. Profile limits are those of R's ``exp(confint(fit))``.

    Returns
    -------
    DataFrame
        A row for each coefficient, with ``odds_ratio``, ``lower`` and ``upper``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.odds_ratios(method="profile").loc["temp[T.warm]"].round(1).tolist()
    [12.2, 4.5, 36.4]
    """
    alpha = read_alpha(alpha, level)
    check_choice("method", method, ("wald", "profile"))
    fit.require(Need.LEVELS, "odds ratios")
    names = fit.index[at := summary.odds_positions(fit.design, fit.family)]
    limits = fit.limits(alpha)[at] if method == "wald" else conf_int(fit, alpha, method, params=names)
    with np.errstate(over="ignore"):
        table = np.exp(np.column_stack([fit.medians[at], limits]))
    return captioned(
        pd.DataFrame(table, names, ["odds_ratio", "lower", "upper"]),
        "Odds ratios" if fit.has(Need.OPTIMUM) else "Odds ratios: posterior medians",
        f"{'Where the scale terms are zero, each' if fit.design.encoder.scale else 'Each'} multiplies the "
        f"odds of {fit.family.odds}.",
        *summary.odds_caveats(fit.design, fit.spec.marginal),
        about_limits(fit, alpha, method, at),
    )
