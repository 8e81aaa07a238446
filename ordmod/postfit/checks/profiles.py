"""Confidence intervals, by Wald's method or from profile likelihoods."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ordmod._display import captioned, confidence_limits, percent
from ordmod._messages import check_choice, listing, read_alpha, warn
from ordmod.core.rows import Array
from ordmod.diagnostics.problem import SHAPES, Problem
from ordmod.diagnostics.profile import Profile
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.fitting.progress import progress_bar
from ordmod.graphics.checks import plot_profiles
from ordmod.postfit.likelihood import require_ratio_tests

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def conf_int(
    fit: Fit, alpha: float = 0.05, method: str = "wald", *, params: Any = None, level: float | None = None
) -> pd.DataFrame:
    """Confidence intervals for the parameters.

    Parameters
    ----------
    method : {"wald", "profile"}
        A profile limit is where the likelihood-ratio statistic reaches its critical value, or else the
        end of the parameter's range. The thresholds of a continuous response and the coefficients of
        smooths keep their Wald limits.
    params : str or list of str, optional
        Only these parameters.

    Returns
    -------
    DataFrame
        By parameter, the columns 0 (lower) and 1 (upper), as in statsmodels.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.conf_int().loc["temp[T.warm]"].round(2).tolist()
    [1.47, 3.54]
    >>> fit.conf_int(method="profile").loc["temp[T.warm]"].round(2).tolist()
    [1.51, 3.6]
    """
    alpha = read_alpha(alpha, level)
    check_choice("method", method, ("wald", "profile"))
    limits = fit.limits(alpha)
    at = np.arange(len(limits)) if params is None else positions_of(fit, params)
    if method == "profile":
        problem, z = _profile_problem(fit), -special.ndtri(alpha / 2)
        with progress_bar(None, "Profiling") as tick:
            for j in np.intersect1d(at, np.flatnonzero(_profiled(fit, problem))):
                profile = _profile(fit, problem, j)
                limits[j] = profile.limit(z, -1), profile.limit(z, 1)
                tick()
        if len(lost := fit.index[at][np.isnan(limits[at]).any(axis=1)]):
            warn(f"The profile of {listing(lost)} could not be followed, so a limit is NaN.", OrdmodWarning)
    return captioned(pd.DataFrame(limits[at], fit.index[at]), "", about_limits(fit, alpha, method, at))


def about_limits(fit: Fit, alpha: float, method: str, at: Array) -> str:
    """What a caption says of the limits of the parameters `at` these positions."""
    if method == "wald":
        return fit.about_limits(alpha)
    others = fit.index[at][~_profiled(fit, fit.valid_problem)[at]]
    wald = f" Those of {listing(others, 3)} are Wald's." if len(others) else ""
    return confidence_limits(alpha, kind="profile-likelihood") + wald


def profile(
    fit: Fit, param: str | None = None, alpha: float = 0.01, size: int = 24, *, level: float | None = None
) -> pd.DataFrame:
    """The profile likelihood of one parameter: the best fit with it held at each of several values.

    Parameters
    ----------
    param : str
        A name in `params`. It must be given.
    alpha : float
        The values span the parameter's 1 - `alpha` interval.
    size : int
        About how many values to take.

    Returns
    -------
    DataFrame
        The columns ``value``, the likelihood-ratio ``statistic``, and ``llf``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> curve = fit.profile("temp[T.warm]")
    >>> round(float(curve.set_index("value")["llf"].idxmax()), 1)
    2.5
    """
    if param is None:
        raise InputError(
            f"profile() takes one parameter, as in profile({fit.index[0]!r}). For the limits of all, use "
            "conf_int(method='profile'); for their curves, plot_profile()."
        )
    alpha = read_alpha(alpha, level, 0.01)
    (j,), problem = positions_of(fit, [param]), _profile_problem(fit)
    if not _profiled(fit, problem)[j]:
        raise InputError(
            f"{param!r} is one of many coefficients of a smooth or thresholds, which are not profiled."
        )
    value, root = _profile(fit, problem, j).curve(-special.ndtri(alpha / 2), size).T
    return captioned(
        pd.DataFrame({"value": value, "statistic": root**2, "llf": fit.valid_llf - root**2 / 2}),
        f"Profile likelihood of {param}, across its {percent(alpha)} interval",
        "The statistic is the likelihood-ratio chi-square, on 1 df.",
    )


def plot_profile(
    fit: Fit, params: Any = None, alpha: float = 0.05, *, ax: "Axes | None" = None, level: float | None = None
) -> "Figure":
    """Profile likelihoods beside Wald's parabolas. Where they part, prefer the profile's limits.

    Parameters
    ----------
    params : str or list, optional
        The parameters, which get a panel each. By default all but the thresholds and smooths.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> figure = fit.plot_profile("temp[T.warm]")
    """
    alpha = read_alpha(alpha, level)
    layout, chosen = fit.scaling.layout, fit.design.parametric
    chosen[layout.alpha] = len(chosen) == layout.thresholds.k_params
    names = fit.index[np.flatnonzero(chosen) if params is None else positions_of(fit, params)]
    if not 0 < len(names) <= (24 if ax is None else 1):
        raise InputError(
            f"This figure cannot show {len(names)} parameters; choose among "
            f"{listing(fit.index)} with params=."
        )
    return plot_profiles(
        {name: (profile(fit, name, alpha / 5), fit.series(fit.errors)[name]) for name in names}, alpha, ax
    )


def positions_of(fit: Fit, params: Any) -> Array:
    names = [params] if isinstance(params, str) else list(params)
    for name in names:
        check_choice("params", name, fit.design.names)
    return fit.index.get_indexer(names)


def _profile_problem(fit: Fit) -> Problem:
    require_ratio_tests(fit, "A profile likelihood", "For Wald's intervals, use conf_int().")
    if fit.convergence.status != "boundary":
        fit.require(Need.CONVERGED, "A profile likelihood")
    if fit.cov_type != "nonrobust":
        warn(
            "A profile likelihood trusts the model, and ignores the fit's sandwich covariance.",
            OrdmodWarning,
        )
    return fit.valid_problem


def _profiled(fit: Fit, problem: Problem) -> Array:
    chosen = fit.design.parametric
    chosen[problem.layout.alpha] = not problem.rows.continuous
    return chosen


def _profile(fit: Fit, problem: Problem, j: int) -> Profile:
    unit, k = (
        fit.selector([j]).T,
        problem.layout.k_coefs if problem.rows.continuous else len(problem.params),
    )

    def read(internal: Array) -> tuple[float, Array]:
        values, jacobian = fit.to_user(internal)
        return float(values[j]), jacobian.transpose_times(unit)[:k, 0]

    start, se = problem.off_boundary, fit.errors[j]
    if not se > 0:
        se = 0.2 * max(float(np.linalg.norm(read(start)[1])), 1e-3) * max(1, abs(start[j]))
    shape = fit.design.estimates_shape and j == len(fit.params) - 1
    bounds = (SHAPES[0] + 0.01, np.inf) if shape else fit.bounds.get(j, (-np.inf, np.inf))
    return Profile(problem, read, se, bounds, start)
