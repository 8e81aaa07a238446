"""Residuals, and new responses from a fit."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, count, own_stream, warn
from ordmod.design.added_terms import observation_index
from ordmod.design.frame.encoder import NewRows
from ordmod.diagnostics.residuals import KINDS
from ordmod.diagnostics.simulation import check_nsim, labelled_levels
from ordmod.exceptions import CrossingWarning, InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need


def get_residuals(
    fit: Fit, kind: str = "quantile", rng: Any = None, *, scores: Any = None, effects: str | None = None
) -> pd.Series:
    """A residual for each row, or each non-empty cell of a table of counts; positive for a high level.

    Parameters
    ----------
    kind : str
        "quantile" is random, and standard normal if the model holds. "surrogate" is the same draw on the
        link's scale, less the link's mean. "probability-scale" is P(Y < y) - P(Y > y). "pearson" is the
        standardised score, and "deviance" the signed root of -2 log P(Y = y). These are for one
        individual, whatever the weights.
    rng : int or Generator, optional
        For the random kinds.
    scores : list or dict, optional
        For "pearson", as in `predict`.
    effects : {"marginal", "conditional", "zero"}, optional
        In a mixed model, as in `predict`. Only "marginal", the default, gives normal quantile residuals.

    Returns
    -------
    Series
        On the index of the fitted rows.

    References
    ----------
    Dunn & Smyth (1996), Randomized quantile residuals, Journal of Computational and Graphical Statistics 5.

    Li & Shepherd (2012), A new residual for ordinal outcomes, Biometrika 99.

    Liu & Zhang (2018), Residuals and diagnostics for ordinal regression models, JASA 113.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.get_residuals("probability-scale").head(3).round(2).tolist()
    [-0.02, 0.75, 0.31]
    """
    check_choice("kind", kind, KINDS)
    if scores is not None and kind != "pearson":
        raise InputError("scores applies only to kind='pearson'.")
    values = fit.fitted(effects).residuals(kind, fit.design.response.read_scores(scores), own_stream(rng))
    values[fit.crossed_rows("have no residual, and get NaN")] = np.nan
    return pd.Series(values, observation_index(fit.design), name=kind)


def resid_prob(fit: Fit) -> pd.Series:
    """The probability-scale residuals P(Y < y) - P(Y > y), as from `get_residuals`."""
    return get_residuals(fit, "probability-scale")


def simulate(
    fit: Fit, nsim: int = 1, rng: Any = None, *, newdata: Any = None, offset: Any = None
) -> pd.DataFrame:
    """Draw new responses from the fitted model, at the fitted covariates or at those of `newdata`.

    A row with a frequency weight is repeated that often. A mixed model draws new random effects, and a
    marginal one keeps its fitted association. A posterior takes each column from one of its draws, with that
    draw's effects for the fitted groups, and new ones for any others.

    Parameters
    ----------
    newdata : DataFrame or dict, optional
        Rows to simulate in place of the fitted ones. Each is one individual, and incomplete ones get NaN. If
        responses are dependent, it needs the columns of the groups, which may be new, and of any times.

    Returns
    -------
    DataFrame
        A row for each individual, and a column for each draw.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.simulate(3, rng=1).shape
    (72, 3)
    >>> fit.simulate(3, rng=1, newdata={"temp": ["cold", "warm"], "contact": "no"}).shape
    (2, 3)
    """
    design = fit.design
    if newdata is not None or offset is not None:
        return _simulate_new(fit, fit.setup.encode(newdata, offset), nsim, own_stream(rng))
    check_nsim(nsim, design.nobs)
    crossed = fit.crossed_rows("cannot be simulated, and get NaN")
    members, levels = fit.draw(nsim, own_stream(rng))
    order, levels = np.argsort(members, kind="stable"), np.where(crossed[members, None], -1, levels)
    return labelled_levels(design.response, levels[order], design.table.index[design.source[members[order]]])


def _simulate_new(fit: Fit, new: NewRows, nsim: int, rng: np.random.Generator) -> pd.DataFrame:
    fit.require(Need.DISTRIBUTION, "fitted distribution")
    check_nsim(nsim, len(new.index))
    levels = np.full((len(new.index), nsim), -1)
    if len(new.predictors):
        kept, drawn = fit.draw_new(new, nsim, rng)
        crossed = fit.predictor.crossed(fit.for_averages(new.predictors.take(kept), None))
        if crossed.any():
            warn(
                f"The cumulative curves of the non-parallel terms cross in {count(crossed.sum(), 'new row')}"
                ", which cannot be simulated and get NaN. Make the terms parallel, or use another family.",
                CrossingWarning,
            )
        levels[(kept if new.positions is None else new.positions[kept])[~crossed]] = drawn[~crossed]
    return labelled_levels(fit.design.response, levels, new.index)
