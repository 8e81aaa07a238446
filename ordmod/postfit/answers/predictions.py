"""Predictions for rows."""

from typing import Any

from ordmod.fitting.fit import Fit
from ordmod.inference.prediction import Prediction, with_caption
from ordmod.postfit.answers.captions import caption_of
from ordmod.postfit.answers.quantiles import interpolating


def predict(
    fit: Fit,
    newdata: Any = None,
    which: str = "prob",
    *,
    effects: str | float | None = None,
    q: Any = None,
    scores: Any = None,
    offset: Any = None,
    interpolate: bool = False,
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
    effects : {"conditional", "zero", "marginal"} or float, optional
        In a mixed model. By default each group has its predicted effects, and those of a group that was not
        fitted are averaged over. "zero" gives a typical group, and "marginal" the population's average.
        A number such as 0.95 gives a group at that quantile of the random effects. With random slopes or
        several factors, it is the quantile of each row's whole random part z'u.
    interpolate : bool
        For the "quantile" of a numeric response: whether to interpolate between its values, as R's rms does.

    Returns
    -------
    DataFrame or Series
        A frame if there is a column for each level, cut or quantile.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> new = {"temp": ["warm"], "contact": ["yes"]}
    >>> fit.predict(new).iloc[0].round(2).to_dict()
    {1: 0.0, 2: 0.05, 3: 0.3, 4: 0.36, 5: 0.27}
    >>> fit.predict(new, "class").tolist()
    [4]
    """
    request = fit.prediction(fit.setup.encode(newdata, offset), effects, (which, q, scores), False)
    return (interpolating(request) if interpolate else request).values()


def get_prediction(
    fit: Fit,
    newdata: Any = None,
    which: str = "prob",
    *,
    effects: str | float | None = None,
    scores: Any = None,
    offset: Any = None,
    q: Any = None,
    interpolate: bool = True,
) -> Prediction:
    """Predictions with their standard errors and intervals.

    In a mixed model those include the uncertainty of any predicted effects, and at a quantile of the
    effects that of their variances.

    Parameters
    ----------
    which : {"prob", "cumprob", "exceedance", "mean", "quantile", "linear"}
        What to predict, as in `predict`. A quantile's limits invert those of the cumulative probabilities,
        and its ``se`` is the width of the 95% interval over twice the critical value.
    effects : {"conditional", "zero", "marginal"} or float, optional
        In a mixed model, as in `predict`.
    interpolate : bool
        Only interpolated quantiles, which need a numeric response, have errors; so here that is the default.

    Returns
    -------
    Prediction
        With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> prediction = fit.get_prediction({"temp": ["warm"], "contact": ["yes"]}, "mean")
    >>> prediction.summary_frame().iloc[0].round(2).to_dict()
    {'predicted': 3.85, 'se': 0.18, 'lower': 3.46, 'upper': 4.17}
    """
    request = fit.prediction(fit.setup.encode(newdata, offset), effects, (which, q, scores), True)
    prediction = (interpolating(request) if interpolate and which == "quantile" else request).with_errors()
    return with_caption(prediction, caption_of(fit, "Predicted {}", which, scores, effects or "conditional"))


def fittedvalues(fit: Fit) -> Any:
    """`predict` for the fitted rows: each level's probability, or without a few levels the mean."""
    return predict(fit, None, fit.default_scale)
