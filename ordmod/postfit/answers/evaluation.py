"""How well a fit predicts its own rows, or new ones."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import warn
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.data.table import Table
from ordmod.design.frame import variable
from ordmod.design.frame.answers import read_outcome
from ordmod.design.frame.response import code_by_levels
from ordmod.design.frame.subset import check_weights, missing_in
from ordmod.diagnostics.scoring import score, score_continuous
from ordmod.exceptions import CrossingWarning, InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.continuous import ContinuousPredictor
from ordmod.inference.prediction import make_target
from ordmod.postfit.answers.predictions import predict

# A numeric response with more levels than this takes a new value as the next fitted one up.
_MANY_LEVELS = 31


def evaluate(fit: Fit, newdata: Any = None, weights: Any = None) -> pd.Series:
    """How well the fit predicts the responses of new data, or its own.

    A mixed model uses each known group's effects.

    Parameters
    ----------
    newdata : DataFrame or dict, optional
        With the response. Incomplete rows are left out. By default, the fitted data, which flatter the fit.
    weights : str or array_like, optional
        Those of the rows of `newdata`.

    Returns
    -------
    Series
        ``accuracy`` is the share whose level is the likeliest. ``ranked_probability_score`` is the mean over
        the cuts of the squared error of P(Y <= j), so smaller is better. ``concordance`` is the share of
        pairs with different levels that the predicted mean rank puts in order, ties counting half.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", wine, subset="judge <= 6").fit()
    >>> fit.evaluate(wine[wine["judge"] > 6])[["accuracy", "concordance"]].round(3).to_dict()
    {'accuracy': 0.375, 'concordance': 0.858}
    """
    design = fit.design
    check_scored(design, newdata, weights, "evaluate()")
    if newdata is None:
        fitted, used = (
            fit.fitted("conditional" if design.random else None),
            ~fit.crossed_rows("are left out"),
        )
        if isinstance(fitted.predictor, ContinuousPredictor):
            return score_continuous(fitted.predictor, fitted.rows, fitted.level, fitted.weights)
        check_cells(
            len(fitted),
            3 * design.response.n_cuts,
            "The table of predictions",
            "Give fewer rows as newdata.",
        )
        return score(fitted.probabilities()[:, used], fitted.level[used], fitted.weights[used])

    row, level, counts, own = new_responses(fit, newdata, weights)
    own, levels = counts * own, design.response.levels
    predictor = fit.predictor
    if isinstance(predictor, ContinuousPredictor) and len(levels) == len(design.response.observed):
        new = fit.setup.encode(newdata)
        place = np.full(len(new.index), -1)
        place[slice(None) if new.positions is None else new.positions] = np.arange(len(new.predictors))
        used = usable(level, own, place[row] >= 0)
        rows = fit.scaling.standardise(new.predictors).take(place[row[used]])
        return score_continuous(predictor, rows, level[used], own[used])
    if (
        design.encoder.nonparallel
        and predictor.crossed(fit.scaling.standardise(fit.setup.encode(newdata).predictors)).any()
    ):
        warn_of_crossed()
    prob = predict(fit, newdata).to_numpy().T
    used = usable(level, own, np.isfinite(prob[0, row]))
    return score(prob[:, row[used]], level[used], own[used])


def pred_table(fit: Fit) -> pd.DataFrame:
    """The counts of the observed levels against the likeliest ones, with any weights.

    A mixed model uses each group's predicted effects. `evaluate` has the share that is right.

    Returns
    -------
    DataFrame
        Observed levels in the rows, predicted ones in the columns, and the totals under ``All``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated", ordmod.datasets.load_arthritis()).fit()
    >>> fit.pred_table()["All"].tolist()
    [42, 14, 28, 84]
    """
    fit.require(Need.LEVELS, "table of predicted levels")
    design, size = fit.design, fit.design.response.n_cuts + 1
    design.require_exact("pred_table()", "Use predict().")
    check_cells(size + 1, size + 1, "The table of predicted levels", "Use evaluate().")
    fitted, used = fit.fitted("conditional" if design.random else None), ~fit.crossed_rows("are left out")
    (likeliest,) = fitted.predictor.values(make_target(design.response, "class", None, None), fitted.rows)
    counts = np.bincount((fitted.level * size + likeliest)[used], fitted.weights[used], size**2).reshape(
        size, -1
    )
    counts = np.column_stack([counts, counts.sum(axis=1)])
    counts = np.vstack([counts, counts.sum(axis=0)])
    whole = np.abs(counts - counts.round()).max() < 1e-9 * counts[-1, -1]
    labels = pd.Index([*design.response.levels[design.response.observed], "All"], dtype=object)
    return pd.DataFrame(
        counts.round().astype(int) if whole else counts, labels.rename("observed"), labels.rename("predicted")
    )


def check_scored(design: Design, newdata: Any, weights: Any, what: str) -> None:
    """Raise unless predictions can be set against the responses of `newdata`, or else the fitted ones."""
    if design.censored or (newdata is not None and len(design.outcomes) > 1 and not design.counts):
        raise InputError(
            f"{what} needs a response of exact levels, and this one is given as intervals or sets."
        )
    if newdata is None and weights is not None:
        raise InputError("weights applies only to newdata; the fitted rows have their own.")


def new_responses(fit: Fit, newdata: Any, weights: Any) -> tuple[Array, Array, Array, Array]:
    """For each row or cell of counts: its row, its declared level or else -1, its count and its weight."""
    design = fit.design
    table, levels = Table(newdata, "newdata"), design.response.levels
    skipped = fit.setup.spec.skipped.impossible(counts=True) if design.counts else fit.setup.spec.skipped
    columns = [read_outcome(outcome, table, skipped) for outcome in design.outcomes]
    own = (
        np.ones(len(table))
        if weights is None
        else check_weights(table.vector("weights", weights), "weights", False)
    )
    row, counts = np.arange(len(table)), np.ones(len(table))
    if design.counts:
        counts = np.array([check_weights(column, "counts", False) for column in columns])
        if skipped and (incomplete := missing_in(columns)) is not None:
            counts[:, incomplete] = 0
        (level, row), counts = np.indices(counts.shape).reshape(2, -1), counts.ravel()
    elif design.response.numeric and len(levels) > _MANY_LEVELS:
        values = variable.numbers(columns[0], " as it was in the fit").astype(float)
        if columns[0].missing is not None:
            values[columns[0].missing] = np.nan
        level = np.where(np.isnan(values), -1, np.searchsorted(levels[:-1], values))
    else:
        level = code_by_levels(columns[0], levels.tolist(), "the levels of the fit").values
    return row, level, counts, own[row]


def warn_of_crossed() -> None:
    warn("Rows whose cumulative curves cross have no prediction, and are left out.", CrossingWarning)


def usable(level: Array, weights: Array, predicted: Array) -> Array:
    used = (level >= 0) & (weights > 0) & predicted
    if not used.any():
        raise InputError("newdata has no complete row with a response.")
    return used
