"""Predictions for rows."""

from typing import Any

from ordmod.fitting.fit import Fit
from ordmod.inference.prediction import Prediction


def predict(
    fit: Fit,
    newdata: Any = None,
    which: str = "prob",
    *,
    effects: str | None = None,
    q: Any = None,
    scores: Any = None,
    offset: Any = None,
) -> Any:
    """Predict for the rows of `newdata`, on its index. Incomplete rows get NaN.

    Parameters
    ----------
    newdata : DataFrame or dict, optional
        By default, the complete rows of the fitted data.
    which : str
        "prob", "cumprob" and "exceedance" give P(Y = y), P(Y <= y) and P(Y > y), with a column for
        each level. "class" gives the likeliest level, "mean" the expected score, and "quantile" the
        lowest level whose cumulative probability reaches `q`. "linear" gives the predictors eta_j
        of the model equation, with a column for each cut.
    effects : {"conditional", "zero", "marginal"}, optional
        In a mixed model. By default each group has its predicted effects, and those of a group that was not
        fitted are averaged over. "zero" gives a typical group, and "marginal" the population's average.
    q : float or list of float, optional
        For "quantile"; the default is the median. A list gives a column for each.
    scores : list or dict, optional
        For "mean", a number for each level. The default is the levels themselves if they are
        numbers, and otherwise 1, 2, ...
    offset : array_like or float, optional
        That of the new rows, for a model that was built from arrays with an offset.
    """
    return fit.prediction(fit.setup.encode(newdata, offset), effects, (which, q, scores), False).values()


def get_prediction(
    fit: Fit,
    newdata: Any = None,
    which: str = "prob",
    *,
    effects: str | None = None,
    scores: Any = None,
    offset: Any = None,
) -> Prediction:
    """As `predict`, with errors and intervals. Those include the uncertainty of any predicted effects."""
    return fit.prediction(
        fit.setup.encode(newdata, offset), effects, (which, None, scores), True
    ).with_errors()


def fittedvalues(fit: Fit) -> Any:
    """`predict` for the fitted rows: each level's probability, or without a few levels the mean."""
    return predict(fit, None, fit.default_scale)
