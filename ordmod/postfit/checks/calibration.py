"""Observed against predicted probabilities, in groups of rows."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ordmod._display import captioned, percent
from ordmod._messages import read_alpha
from ordmod.core.rows import Array
from ordmod.diagnostics.goodness import quantile_groups
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.graphics.calibration import plot_reliability
from ordmod.graphics.style import shorten
from ordmod.postfit.answers.evaluation import check_scored, new_responses, usable, warn_of_crossed
from ordmod.postfit.checks.cuts import cut_colours, read_cuts
from ordmod.postfit.checks.events import cumulative

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLATTERS = "These are the fitted rows, which flatter the model: check it on new ones."


def calibration(
    fit: Fit,
    newdata: Any = None,
    weights: Any = None,
    *,
    cuts: Any = None,
    bins: int | None = None,
    effects: str | None = None,
    alpha: float = 0.05,
    level: float | None = None,
) -> pd.DataFrame:
    """Observed against predicted P(Y <= j) at each cut, in bins of rows with similar predictions.

    These are the numbers that `plot_calibration` draws.

    Parameters
    ----------
    newdata : DataFrame or dict, optional
        With the response. Incomplete rows are left out. By default, the fitted data, which flatter the fit.
    weights : str or array_like, optional
        Those of the rows of `newdata`: frequencies, or sample weights if the fit has such.
    cuts : list, optional
        Labels such as ``"2|3"``, or the level below each cut. By default all, or five of more than six.
    bins : int, optional
        The most bins, of about equal weight. Equal predictions stay together. By default from 3 to 10.
    effects : {"marginal", "conditional", "zero"}, optional
        In a mixed model, as in `predict`. For the fitted rows the default is "marginal", since their
        predicted effects come from the very responses; for new rows it is "conditional".

    Returns
    -------
    DataFrame
        By cut and bin: the weighted count ``n``, the mean ``predicted`` probability, the ``observed`` share,
        and its Wilson limits ``lower`` and ``upper``, which take the rows as independent.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", wine, subset="judge <= 6").fit()
    >>> table = fit.calibration(wine[wine["judge"] > 6], cuts="2|3")
    >>> table["observed"].round(2).tolist()
    [0.17, 0.33, 0.67, 1.0]
    """
    table, _, notes = _calibrate(fit, newdata, weights, cuts, bins, effects, read_alpha(alpha, level))
    return captioned(table, f"Calibration of P({fit.design.response.name} <= j)", *notes)


def plot_calibration(
    fit: Fit,
    newdata: Any = None,
    weights: Any = None,
    *,
    cuts: Any = None,
    bins: int | None = None,
    effects: str | None = None,
    alpha: float = 0.05,
    level: float | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Observed against predicted P(Y <= j), with a panel for each cut; with `ax`, all in that one.

    A dot is a bin of rows with similar predictions. If those are right, the dots lie on the diagonal to
    within their bars. Dots on a flatter line mean that the predictions are too extreme, as after overfitting.

    Parameters
    ----------
    newdata : DataFrame or dict, optional
        With the response. Incomplete rows are left out. By default, the fitted data, which flatter the fit.
    weights : str or array_like, optional
        Those of the rows of `newdata`, as in `calibration`, which has the numbers.
    cuts : list, optional
        Labels such as ``"2|3"``, or the level below each cut. By default all, or five of more than six.
    bins : int, optional
        The most dots for a cut. By default from 3 to 10.
    effects : {"marginal", "conditional", "zero"}, optional
        In a mixed model; by default "marginal" for the fitted rows, and "conditional" for new ones.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", wine, subset="judge <= 6").fit()
    >>> figure = fit.plot_calibration(wine[wine["judge"] > 6])
    """
    table, chosen, notes = _calibrate(fit, newdata, weights, cuts, bins, effects, read_alpha(alpha, level))
    response = fit.design.response
    tables = {shorten(response.labels[j]): table.loc[response.cuts[j]] for j in chosen}
    if len(tables) < len(chosen):
        tables = {response.labels[j]: table.loc[response.cuts[j]] for j in chosen}
    return plot_reliability(tables, response.name, cut_colours(response, chosen), " ".join(notes), ax)


def _calibrate(
    fit: Fit, newdata: Any, weights: Any, cuts: Any, bins: int | None, effects: str | None, alpha: float
) -> tuple[pd.DataFrame, Array, list[str]]:
    """The table, the positions of its cuts, and what to say of it."""
    fit.require(Need.DISTRIBUTION, "fitted distribution")
    fit.require(Need.LEVELS, "cuts", "Use plot_diagnostics.")
    design = fit.design
    check_scored(design, newdata, weights, "Calibration")
    if bins is not None and (not isinstance(bins, Integral) or isinstance(bins, bool) or bins < 1):
        raise InputError(f"bins must be a whole number of 1 or more, not {bins!r}.")
    chosen = read_cuts(fit, cuts)
    predicted, events, own, squares = (
        _own_rows(fit, chosen, effects)
        if newdata is None
        else _new_rows(fit, chosen, newdata, weights, effects)
    )
    tables = {
        design.response.cuts[j]: _binned(predicted[k], events[k], own, squares, bins, alpha)
        for k, j in enumerate(chosen)
    }
    notes = [
        _FLATTERS if newdata is None else "These are new rows.",
        f"{percent(alpha)} Wilson limits, for independent rows.",
    ]
    if design.random is not None:
        kind = effects or ("marginal" if newdata is None else "conditional")
        notes.append(f"Predictions have effects={kind!r}.")
    return pd.concat(tables, names=["cut", "bin"]), chosen, notes


def _own_rows(fit: Fit, cuts: Array, effects: str | None) -> tuple[Array, Array, Array, Array]:
    """The predictions and events, (cuts, n); the weights; and what each adds to the variance of a total."""
    fitted = fit.fitted(effects)
    used = np.flatnonzero(~fit.crossed_rows("are left out") & (fitted.weights > 0))
    predicted, weights = cumulative(fitted.predictor, fitted.rows.take(used), cuts), fitted.weights[used]
    return predicted, fitted.level[used] <= cuts[:, None], weights, weights**2 / fitted.counts[used]


def _new_rows(
    fit: Fit, cuts: Array, newdata: Any, weights: Any, effects: str | None
) -> tuple[Array, Array, Array, Array]:
    """As `_own_rows`."""
    design = fit.design
    row, level, counts, own = new_responses(fit, newdata, weights)
    request = fit.prediction(fit.setup.encode(newdata), effects, ("cumprob", None, None), False)
    crossed, place = request.predictor.crossed(request.rows), np.full(len(request.index), -1)
    if crossed.any():
        warn_of_crossed()
    positions = slice(None) if request.positions is None else request.positions
    place[positions] = np.where(crossed, -1, np.arange(len(crossed)))
    used = usable(level, counts * own, place[row] >= 0)
    predicted = cumulative(request.predictor, request.rows.take(place[row[used]]), cuts)
    total = (counts * own)[used]
    events = level[used] <= design.response.observed[cuts, None]
    return predicted, events, total, total * own[used] if design.survey_weighted else total


def _binned(
    predicted: Array, events: Array, weights: Array, squares: Array, bins: int | None, alpha: float
) -> pd.DataFrame:
    """Wilson's (1927) limits are on Kish's effective sizes, which without sample weights are the counts."""
    most = bins or int(np.clip(weights.sum() ** 2 / squares.sum() // 25, 3, 10))
    distinct, groups = np.unique(predicted.round(10), return_inverse=True)
    if len(distinct) > (bins or max(most, 6)):
        groups = quantile_groups(predicted, weights, most)
    n = np.bincount(groups, weights)
    mean, share = (np.bincount(groups, weights * values) / n for values in (predicted, events))
    pull = special.ndtri(alpha / 2) ** 2 * np.bincount(groups, squares) / n**2
    centre, half = share + pull / 2, np.sqrt(pull * (share * (1 - share)).clip(0) + pull**2 / 4)
    lower, upper = ((centre + side * half) / (1 + pull) for side in (-1, 1))
    columns = {
        "n": n,
        "predicted": mean,
        "observed": share,
        "lower": lower.clip(0),
        "upper": upper.clip(max=1),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(n) + 1))
