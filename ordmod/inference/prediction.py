"""Predictions as labelled pandas objects, with intervals that respect their range."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmod._display import Caption, confidence_limits
from ordmod._limits import check_cells
from ordmod._messages import as_floats, check_choice, count, listing, read_alpha, warn
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.frame.response import Response
from ordmod.exceptions import CrossingWarning, InputError
from ordmod.inference.predictor import Predictor, Target
from ordmod.inference.uncertainty import interval_within
from ordmod.public.decorators import public
from ordmod.public.guesses import missing_item

_BY_LEVEL = ("prob", "cumprob", "exceedance")
_LEVELS = ("class", "quantile")


@public
class Prediction:
    """Predicted values with their delta-method standard errors.

    Attributes
    ----------
    predicted, se : DataFrame or Series
        The same shape and labels as `predict` gives.
    """

    _df, _caption = np.inf, Caption()
    __getitem__ = missing_item

    def __init__(self, predicted: Any, se: Any, bounds: tuple[float, float], df: Any = np.inf) -> None:
        self.predicted, self.se, self._bounds, self._df = predicted, se, bounds, df

    def conf_int(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """Confidence intervals for the predicted values.

        Intervals for probabilities and means are symmetric on the logit of their range, so stay inside it.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, each over the columns of `predicted` if it has several.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> prediction = fit.get_prediction({"temp": ["warm"], "contact": ["yes"]})
        >>> prediction.conf_int()["upper"].iloc[0].round(2).to_dict()
        {1: 0.02, 2: 0.14, 3: 0.47, 4: 0.54, 5: 0.48}
        """
        alpha = read_alpha(alpha, level)
        return self._caption_at(alpha).on(limits_frame(self.predicted, self._limits(alpha)))

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """The predictions, their errors and their intervals in one long table.

        Returns
        -------
        DataFrame
            A row for each row and level, with ``predicted``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> prediction = fit.get_prediction({"temp": ["warm"], "contact": ["yes"]})
        >>> prediction.summary_frame().loc[(0, 5)].round(2).to_dict()
        {'predicted': 0.27, 'se': 0.09, 'lower': 0.13, 'upper': 0.48}
        """
        alpha = read_alpha(alpha, level)
        lower, upper = self._limits(alpha)
        table = {"predicted": self.predicted, "se": self.se, "lower": lower, "upper": upper}
        return self._caption_at(alpha).on(long_frame(self.predicted, table))

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str | None:
        return self.summary_frame()._repr_html_()

    def _caption_at(self, alpha: float) -> Caption:
        return self._caption.noting(self._about_limits(alpha))

    def _about_limits(self, alpha: float) -> str:
        return confidence_limits(alpha, self._df, "delta-method")

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        return interval_within(
            self.predicted.to_numpy(), self.se.to_numpy(), alpha, *self._bounds, df=self._df
        )


class PooledPrediction(Prediction):
    """Predictions by Rubin's rules, each with its own degrees of freedom."""

    def __init__(
        self, like: Prediction, values: Array, errors: Array, df: Array, about: Callable[[float], str]
    ):
        predicted, se = like.predicted.copy(), like.se.copy()
        predicted[:], se[:] = values, errors
        super().__init__(predicted, se, like._bounds, df)
        self._caption, self._about = like._caption, about

    def _about_limits(self, alpha: float) -> str:
        return self._about(alpha)


def with_caption(prediction: Prediction, caption: Caption) -> Prediction:
    prediction._caption = caption
    return prediction


def limits_frame(like: Any, limits: tuple[Array, Array]) -> pd.DataFrame:
    """``lower`` and ``upper`` side by side, each labelled `like` a series or a frame."""
    lower, upper = (like * 0 + limit.reshape(like.shape) for limit in limits)
    return pd.concat({"lower": lower, "upper": upper}, axis=1)


def long_frame(like: Any, table: dict[str, Any]) -> pd.DataFrame:
    """A row for each cell of `like`, a series or a frame, and a column for each array of that shape."""
    index = like.index
    if like.ndim == 2:
        columns, repeated = like.columns, index.repeat(like.shape[1])
        arrays = [repeated.get_level_values(j) for j in range(index.nlevels)]
        index = pd.MultiIndex.from_arrays([*arrays, columns[np.tile(np.arange(len(columns)), len(index))]])
    return pd.DataFrame({name: np.ravel(np.asarray(values)) for name, values in table.items()}, index)


def make_target(response: Response, which: str, q: Any, scores: Any) -> Target:
    check_choice("which", which, (*_BY_LEVEL, *_LEVELS, "mean", "linear"))
    for name, value, use in ("q", q, "quantile"), ("scores", scores, "mean"):
        if value is not None and which != use:
            raise InputError(f"{name} applies only to which={use!r}, not to which={which!r}.")
    quantiles = np.atleast_1d(as_floats(0.5 if q is None else q))
    if quantiles.ndim != 1 or not ((quantiles > 0) & (quantiles < 1)).all():
        raise InputError(f"q must be one or more probabilities strictly between 0 and 1, not {q!r}.")
    return Target(which, response.read_scores(scores), quantiles, np.ndim(q) > 0)


@dataclass(frozen=True)
class PredictionRequest:
    """`rows` are the usable rows of `index`, and lie at `positions` (None for all); the others get NaN."""

    response: Response
    predictor: Predictor
    target: Target
    rows: ModelMatrices
    positions: Array | None
    index: pd.Index

    def values(self) -> Any:
        if self.target.which in (*_BY_LEVEL, "linear"):
            remedy = "Predict fewer rows, or use which='mean' or which='quantile'."
            check_cells(len(self.index), len(self.response.levels), "The table of predictions", remedy)
        crossed = self._crossed()
        if crossed.any():
            rows = self.index if self.positions is None else self.index[self.positions]
            warn(
                "The cumulative curves of the non-parallel terms cross in "
                f"{count(int(crossed.sum()), 'row')} ({listing(rows[crossed], 5)}), which implies negative "
                "probabilities, so those rows get NaN. Make the terms parallel, or use the adjacent or "
                "continuation family, which cannot cross.",
                CrossingWarning,
            )
        return self._label(
            self.predictor.values(self.target, self.rows), crossed, 1.0 * (self.target.which == "exceedance")
        )

    def with_errors(self) -> Prediction:
        which, scores = self.target.which, self.target.scores
        if which in _LEVELS:
            raise InputError(
                f"which={which!r} is a level, which has no standard error. Use which='cumprob' for intervals "
                "around the distribution, or predict() for the level alone."
            )
        predicted = self.values()
        se = self._label(self.predictor.errors(self.target, self.rows), self._crossed(), 0.0)
        return Prediction(
            predicted,
            se,
            {"linear": (-np.inf, np.inf), "mean": (scores.min(), scores.max())}.get(which, (0, 1)),
            self.predictor.df,
        )

    def label(self, values: Array) -> Any:
        """Other values of the target's kind, labelled as its own are."""
        return self._label(values, self._crossed(), 1.0 * (self.target.which == "exceedance"))

    def _crossed(self) -> Array:
        return (
            np.zeros(len(self.rows), bool)
            if self.target.which == "linear"
            else self.predictor.crossed(self.rows)
        )

    def _label(self, values: Array, crossed: Array, below_all: float) -> Any:
        """`below_all` is the cumulative value of declared levels under the lowest observed one."""
        which, response = self.target.which, self.response
        if which in _LEVELS:
            codes = self._place(response.observed[values], crossed, -1)
            columns = [self._levels(row) for row in codes]
            if self.target.several:
                return pd.DataFrame(dict(enumerate(columns)), self.index).set_axis(
                    pd.Index(self.target.q, name="q"), axis=1
                )
            return pd.Series(columns[0], self.index, name=response.name)
        if which in _BY_LEVEL and len(response.observed) < len(response.levels):
            declared = np.arange(len(response.levels))
            source = np.searchsorted(response.observed, declared, side="right")
            if which == "prob":
                source *= np.isin(declared, response.observed)
            values = np.vstack([np.full(values.shape[1], below_all), values])[source]
        values = self._place(values, crossed, np.nan)
        if self.target.several:
            return pd.DataFrame(values.T, self.index, pd.Index(self.target.q, name="q"))
        if which in ("mean", "interpolated"):
            return pd.Series(values[0], self.index, name=response.name)
        labels = (
            pd.Index(response.cuts, name="cut")
            if which == "linear"
            else response.levels.rename(response.name)
        )
        return pd.DataFrame(values.T, self.index, labels, copy=False)

    def _place(self, values: Array, crossed: Array, blank: float) -> Array:
        values[:, crossed] = blank
        if self.positions is None:
            return values
        out = np.full((len(values), len(self.index)), blank)
        out[:, self.positions] = values
        return out

    def _levels(self, codes: Array) -> Any:
        levels = self.response.levels
        if not self.response.numeric:
            return pd.Categorical.from_codes(codes, levels, ordered=True)
        return (
            np.where(codes < 0, np.nan, levels.to_numpy()[codes])
            if (codes < 0).any()
            else levels.to_numpy()[codes]
        )
