"""Posterior predictive checks: statistics of the data beside those of replicated responses."""

from collections.abc import Callable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._display import Caption, percent
from ordmod._limits import check_cells, limits
from ordmod._messages import as_floats, check_choice, own_stream, read_alpha
from ordmod.core.rows import Array
from ordmod.design.added_terms import labelled_groups
from ordmod.design.random import individuals
from ordmod.exceptions import InputError
from ordmod.fitting.needs import Need
from ordmod.graphics.checks import plot_replicates
from ordmod.inference.uncertainty import summarise
from ordmod.models.bayes.fit import PosteriorFit
from ordmod.postfit.answers.captions import about_scale
from ordmod.postfit.checks.residual_plots import level_bins, plot_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EXPORTED_CELLS = 20_000_000
Statistic = str | Callable[[Array], float]
_STATISTICS: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean,
    "sd": lambda values: pd.Series(values).std(),
}


def posterior_predictive_check(
    fit: PosteriorFit,
    by: Any = None,
    statistic: Statistic = "counts",
    *,
    scores: Any = None,
    nsim: int | None = None,
    alpha: float = 0.05,
    rng: Any = None,
    level: float | None = None,
) -> pd.DataFrame:
    """A statistic of the responses, beside its distribution in replicates like those of `simulate`.

    Parameters
    ----------
    by : str or array_like, optional
        A column whose groups are checked apart. A number with many values is cut at its quartiles, unless
        it is the grouping factor of a random effect.
    statistic : {"counts", "mean", "sd"} or callable
        The count of each level, or of each tenth if there are over 30; the mean or the standard deviation of
        the scores; or a function that turns the array of a group's scores into one number.
    scores : list or dict, optional
        As in `predict`.
    nsim : int, optional
        The number of replicates. By default one for each draw, up to 1,000.
    alpha : float
        The share of the replicates that lie outside the limits.

    Returns
    -------
    DataFrame
        ``observed``; the replicates' mean ``predicted``, with ``lower`` and ``upper``; and ``pvalue``, the
        share of them above the observed value, ties counting half. Near 0 or 1, that is a sign of misfit.

    Examples
    --------
    >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
    >>> posterior = model.fit_bayes(draws=500, chains=2, rng=1)
    >>> posterior.posterior_predictive_check("contact", "mean", rng=1)["observed"].round(2).tolist()
    [2.58, 3.25]
    """
    alpha = read_alpha(alpha, level)
    design, what = fit.design, "A posterior predictive check"
    fit.require(Need.INDIVIDUALS, what)
    design.require_exact(what)
    if not callable(statistic):
        check_choice("statistic", statistic, ("counts", *_STATISTICS))
    if scores is not None and statistic == "counts":
        raise InputError("scores does not apply to counts; give statistic='mean', 'sd' or a function.")
    nsim = min(len(fit.predictor.params), 1000) if nsim is None else nsim
    if not isinstance(nsim, Integral) or nsim < 2:
        raise InputError(f"nsim must be a whole number, 2 or more, not {nsim!r}.")
    fit.warn_if_unconverged()
    members = individuals(design.frequency, len(design.sample))[0]
    codes, index = _groups(fit, by)
    codes, size = codes[members], len(index)
    if statistic == "counts":
        bins, levels = level_bins(fit)
        index = levels if by is None else pd.MultiIndex.from_product([index, levels])

        def measure(level: Array) -> Array:
            return np.bincount(codes * len(levels) + bins[level], minlength=size * len(levels))
    else:
        function = statistic if callable(statistic) else _STATISTICS[statistic]
        values = design.response.read_scores(scores)
        groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])

        def measure(level: Array) -> Array:
            return as_floats([function(values[level[group]]) for group in groups])

    observed = measure(design.sample.lo[members])
    if observed.shape != (len(index),):
        raise InputError("statistic must turn an array of scores into one number, as numpy.median does.")
    found = np.column_stack([measure(level) for level in fit.replicates(members, nsim, own_stream(rng))])
    excess = np.where(np.isclose(found, observed[:, None], 1e-10, 0), 0, found - observed[:, None])
    mean, _, lower, upper = summarise(found, alpha).T
    table = {"observed": observed, "predicted": mean, "lower": lower, "upper": upper}
    name = getattr(statistic, "__name__", "statistic") if callable(statistic) else statistic
    caption = Caption(f"Posterior predictive check: {name} of {design.response.name}", tests=False).noting(
        "" if statistic == "counts" else about_scale(fit, "mean", scores),
        f"The limits hold the middle {percent(alpha)} of {nsim:,} replicates.",
        "pvalue is the share of them above the observed value; near 0 or 1, it is a sign of misfit.",
    )
    return caption.on(pd.DataFrame(table | {"pvalue": (1 + np.sign(excess).mean(axis=1)) / 2}, index))


def plot_ppc(
    fit: PosteriorFit,
    by: Any = None,
    statistic: Statistic = "counts",
    *,
    scores: Any = None,
    nsim: int | None = None,
    alpha: float = 0.05,
    rng: Any = 0,
    ax: "Axes | None" = None,
    level: float | None = None,
) -> "Figure":
    """`posterior_predictive_check` as a picture: each observed value over the interval of its replicates.

    Parameters
    ----------
    by : str or array_like, optional
        A column whose groups are checked apart. Counts get a panel for each group.
    statistic : {"counts", "mean", "sd"} or callable
        The count of each level; the mean or the standard deviation of the scores; or a function that turns
        the array of a group's scores into one number.
    scores : list or dict, optional
        A number for each level, as in `predict`.
    nsim : int, optional
        The number of replicates. By default one for each draw, up to 1,000.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
    >>> posterior = model.fit_bayes(draws=500, chains=2, rng=1)
    >>> figure = posterior.plot_ppc("contact")
    """
    alpha = read_alpha(alpha, level)
    table = posterior_predictive_check(fit, by, statistic, scores=scores, nsim=nsim, alpha=alpha, rng=rng)
    if statistic != "counts":
        name = getattr(statistic, "__name__", statistic if isinstance(statistic, str) else "statistic")
        label = f"{str(name).replace('<lambda>', 'statistic')} of {fit.design.response.name}"
        return plot_replicates({"": table}, label, alpha, ax)
    if by is None:
        return plot_replicates({"": table}, "Count", alpha, ax)
    groups = table.index.get_level_values(0).unique()
    if len(groups) > (12 if ax is None else 1):
        raise InputError(f"This figure cannot have {len(groups)} panels; use statistic='mean' for one.")
    return plot_replicates({f"{groups.name} = {own}": table.xs(own) for own in groups}, "Count", alpha, ax)


def arviz_groups(fit: PosteriorFit, wanted: bool | None, rng: Any) -> dict[str, dict[str, Array]]:
    """The responses, and a replicate at each draw. By default, none if that is impossible or large."""
    design, what, shape = fit.design, "A posterior predictive sample", fit.sampled.params.shape[:2]
    size = shape[0] * shape[1]
    if wanted is None:
        small = size * design.nobs <= min(_EXPORTED_CELLS, limits.max_cells)
        wanted = small and fit.has(Need.INDIVIDUALS) and not design.censored
    if not wanted:
        return {}
    fit.require(Need.INDIVIDUALS, what)
    design.require_exact(what)
    members = individuals(design.frequency, len(design.sample))[0]
    check_cells(size, len(members), what, "Take fewer draws.")
    values, name = design.response.read_scores(None), design.response.name
    # ArviZ draws integers as discrete.
    values = values.astype(int) if (values == values.round()).all() else values
    found = np.array([values[own] for own in fit.replicates_at(members, np.arange(size), own_stream(rng))])
    return {
        "observed_data": {name: values[design.sample.lo[members]]},
        "posterior_predictive": {name: found.reshape(*shape, -1)},
    }


def _groups(fit: PosteriorFit, by: Any) -> tuple[Array, pd.Index]:
    design = fit.design
    if by is None:
        return np.zeros(len(design.sample), int), pd.Index(["all"], name="rows")
    codes, labels = labelled_groups(design, "by", by)
    clusters = design.random is not None and labels.name in (own.name for own in design.random.factors)
    return (codes, labels) if clusters or labels.dtype.kind not in "iuf" else plot_groups(fit, by)
