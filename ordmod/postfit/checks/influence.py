"""What deleting each case does to a fit."""

from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import check_choice, listing, own_stream, warn
from ordmod.core.rows import Array
from ordmod.design.added_terms import labelled_groups, observation_index
from ordmod.diagnostics.deletion import Cases, one_step, refits
from ordmod.diagnostics.independent import FirthProblem, IndependentProblem
from ordmod.diagnostics.influence import Influence
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import NOT_VALID, Fit
from ordmod.fitting.needs import Need
from ordmod.fitting.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A step that moves an estimate by more standard errors than this can be out by half, so it is refitted.
_LARGE_STEP = 0.8
# The most that are refitted for that reason: in a fit of up to so many rows, and in a larger one.
_MOST_REFITS, _MANY_ROWS, _FEWER_REFITS = 10, 20_000, 3


def get_influence(
    fit: Fit,
    method: str = "onestep",
    by: Any = None,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Influence:
    """What deleting each case does to the estimates. Any smoothness stays as it was chosen.

    Parameters
    ----------
    method : {"onestep", "exact"}
        One Newton step with the information of the other cases, or a refit for every case. The first also
        refits where little information is left, and the 10 largest steps (3 beyond 20,000 rows) of those that
        move an estimate by over 0.8 standard errors.
    by : str or array_like, optional
        A column whose levels are the cases. By default they are the rows (one individual of each, under
        frequency weights), or in mixed and marginal fits the clusters.
    n_jobs : int, optional
        Processes for the refits, as in joblib.

    Returns
    -------
    Influence
        With ``cooks_distance``, ``dfbetas`` and ``leverage`` by case, ``summary_frame()``, and plots.

    References
    ----------
    Cook & Weisberg (1982), Residuals and Influence in Regression.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> int(fit.get_influence(by="judge").cooks_distance.idxmax())
    7
    """
    check_choice("method", method, ("onestep", "exact"))
    fit.require(Need.CONVERGED, "Influence")
    fit.design.require_all_drawn("Influence")
    fit.warn_if_crossed(NOT_VALID)
    problem, maximised = fit.problem(), fit.has(Need.LIKELIHOOD) and fit.method != "firth"
    if fit.method == "firth":
        own = {field.name: getattr(problem, field.name) for field in fields(problem)}
        problem = FirthProblem(individuals=fit.nobs / problem.size, **own)
    cases, index = _cases(fit, problem, by)
    information = problem.local("observed" if isinstance(problem, IndependentProblem) else None).information
    k, (estimates, jacobian) = len(information), fit.to_user(problem.params)
    check_cells(len(cases), 3 * k, "The table of changes", "Use by= for fewer cases.")
    with progress_bar(progress, "Deleting cases") as tick:
        moves, leverage, poor = one_step(cases, information, tick)
        dfbeta = moves @ jacobian.times(np.eye(len(estimates), k))[:k].T
        poor[_largest_steps(dfbeta, fit.errors[:k], poor, len(problem.units.codes))] = True
        again = np.arange(len(cases)) if method == "exact" else np.flatnonzero(poor)
        found = refits(cases, again, moves[again], n_jobs, tick) if len(again) else []

    finite, distance = np.ones(len(cases), bool), np.full(len(cases), np.nan)
    top = problem.value(problem.params) if found and maximised else np.nan
    for case, refit in zip(again, found, strict=True):
        finite[case], moves[case] = refit.finite, (problem.params - refit.params)[:k]
        dfbeta[case] = (estimates - fit.to_user(refit.params)[0])[:k] if refit.finite else np.nan
        if refit.finite and maximised:
            distance[case] = max(2 * (top - problem.value(refit.params)), 0)
    if not finite.all():
        warn(
            f"Without {listing(index[~finite])}, an estimate is infinite or undetermined, so the "
            "changes are NaN: the fit rests on those cases.",
            OrdmodWarning,
        )
    quadratic = np.where(finite, problem.factor * np.einsum("nk,nk->n", moves @ information, moves), np.inf)
    measures = {
        "cooks_distance": quadratic / fit.k_effective if k == len(estimates) else quadratic / k,
        "likelihood_distance": np.where(np.isnan(distance), quadratic, distance),
        "leverage": leverage,
        "refitted": np.isin(np.arange(len(cases)), again),
        "finite": finite,
    }
    names, codes = (
        fit.index[:k],
        problem.units.codes if cases.codes is None else cases.codes,
    )
    shown, misfit = list(names[fit.design.parametric[:k]]), partial(_case_residuals, fit, codes)
    return Influence(
        pd.DataFrame(dfbeta, index, names, copy=False),
        fit.series(fit.errors)[:k],
        pd.DataFrame(measures, index),
        shown,
        misfit,
    )


def _largest_steps(dfbeta: Array, errors: Array, refitted: Array, n_rows: int) -> Array:
    """The cases, other than those `refitted` already, whose steps are too large to be trusted."""
    sizes = np.zeros(len(dfbeta))
    for j in np.flatnonzero(errors > 0):
        sizes = np.fmax(sizes, np.abs(dfbeta[:, j]) / errors[j])
    large = np.flatnonzero((sizes > _LARGE_STEP) & ~refitted)
    return large[np.argsort(-sizes[large])[: _MOST_REFITS if n_rows <= _MANY_ROWS else _FEWER_REFITS]]


def _cases(fit: Fit, problem: Problem, by: Any) -> tuple[Cases, pd.Index]:
    design = fit.design
    if by is not None:
        codes, labels = labelled_groups(design, "by", by)
        if len(labels) < 2:
            raise InputError("by= has a single value, so deleting it leaves nothing to fit.")
        return Cases(problem, codes), labels
    if design.random is not None:
        clusters = design.random.clusters
        return Cases(problem, None if clusters.nested else clusters.codes[0]), design.random.factors[0].levels
    if design.panel is not None and design.panel.name is not None:
        if len(problem.units.copies) != len(design.panel.labels) or len(design.panel.labels) < 2:
            raise InputError(
                "Influence deletes whole series, and there are too few; look at get_residuals()."
            )
        return Cases(problem), design.panel.labels.rename(design.panel.name)
    return Cases(problem), observation_index(design)


def _case_residuals(fit: Fit, codes: Array) -> Array:
    """The mean Pearson residual of each case's rows."""
    fitted = fit.fitted()
    residuals = fitted.residuals(
        "quantile" if fit.design.censored else "pearson",
        np.arange(fit.design.response.n_cuts + 1.0),
        own_stream(0),
    )
    return np.bincount(codes, residuals * fitted.weights) / np.bincount(codes, fitted.weights)


def plot_influence(fit: Fit, by: Any = None, labels: int = 3, *, ax: "Axes | None" = None) -> "Figure":
    """Each case's residual against its leverage, with an area that shows its Cook's distance.

    Parameters
    ----------
    by : str or array_like, optional
        A column whose groups are the cases, as in `get_influence`.
    labels : int
        How many of the most influential cases to name.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> figure = fit.plot_influence(by="judge")
    """
    return get_influence(fit, by=by).plot_influence(labels, ax=ax)
