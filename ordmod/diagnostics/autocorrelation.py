"""The autocorrelation function of an ordinal series, by Kendall's tau (Fu 2000, 3.4)."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ordmod._display import Caption, percent
from ordmod._messages import read_alpha
from ordmod.design.data.missing_values import MissingValues
from ordmod.design.data.table import Table, is_vector
from ordmod.design.frame.response import code_levels
from ordmod.design.frame.subset import missing_in
from ordmod.design.frame.times import Occasions, number_labels, regular_step
from ordmod.exceptions import InputError
from ordmod.graphics.serial import plot_autocorrelations
from ordmod.public.decorators import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@public
class Autocorrelation:
    """What `ordmod.kendall_acf` gives.

    Attributes
    ----------
    table : DataFrame
        By lag: ``tau``; the number of ``pairs``; and under independence its ``se``, the ``band`` that it
        stays within, and the ``pvalue``. `tau` is that column.
    """

    def __init__(self, table: pd.DataFrame, name: str, alpha: float) -> None:
        self.tau, self._name, self._alpha = table["tau"], name, alpha
        self.table = self._caption.on(table)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Kendall's tau at each lag, with the band that it stays within under independence.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> figure = ordmod.kendall_acf("size", ulcer, "patient", time="visit").plot()
        """
        return plot_autocorrelations(self.table, self._name, 1 - self._alpha, ax)

    @property
    def _caption(self) -> Caption:
        return Caption(f"Kendall's tau-b of {self._name} with its own past").noting(
            f"Under independence, tau has a {percent(self._alpha)} chance to lie within 0 +/- band."
        )

    def __repr__(self) -> str:
        return self._caption.text(self.table, float_format="{:.4g}".format)

    def _repr_html_(self) -> str | None:
        return self._caption.html(self.table)


@public
def kendall_acf(
    response: Any,
    data: Any = None,
    groups: Any = None,
    *,
    time: Any = None,
    max_lag: int = 10,
    levels: Any = None,
    missing_values: Any = None,
    alpha: float = 0.05,
    level: float | None = None,
) -> Autocorrelation:
    """Kendall's tau-b between responses that are each lag apart, with a band for independence.

    A trend, or differences between series, also shows as autocorrelation; a fit's residuals are free of
    those.

    Parameters
    ----------
    response : str or array_like
        A column of `data`, or the values themselves.
    data : DataFrame or dict, optional
        It holds the columns that are named.
    groups, time : str or array_like, optional
        As in `ordmod.latent`. Without `time` the rows are in order, and a missing value is a gap.
    max_lag : int
        The longest lag, in steps of time.
    levels : list, optional
        The response's values, lowest first. Needed for words, unless they are an ordered Categorical.
    missing_values : list, optional
        Values of the response that mean no answer, such as ``[8, 9]``. They count as missing.
    alpha : float
        The chance that a tau falls outside the band under independence.

    Returns
    -------
    Autocorrelation
        With ``tau`` by lag, a ``table`` of tests, and ``plot()``.

    Examples
    --------
    >>> ulcer = ordmod.datasets.load_ulcer()
    >>> ordmod.kendall_acf("size", ulcer, "patient", time="visit", max_lag=2).tau.round(2).to_dict()
    {0: 1.0, 1: 0.48, 2: 0.33}
    """
    alpha = read_alpha(alpha, level)
    if not isinstance(max_lag, Integral) or max_lag < 1:
        raise InputError(f"max_lag must be a positive whole number, not {max_lag!r}.")
    if data is None and not is_vector(response):
        raise InputError("Give the responses themselves, or a column's name with data.")
    table = Table({"response": response} if data is None else data)
    if (
        isinstance(response, pd.Series)
        and response.index.is_unique
        and response.index.isin(table.index).all()
    ):
        response = response.reindex(table.index)
    given = {"response": response, "groups": groups, "time": time}
    columns = {key: table.vector(key, value) for key, value in given.items() if value is not None}
    lost = missing_in(column for key, column in columns.items() if key != "response")
    rows = np.arange(len(table)) if lost is None else np.flatnonzero(~lost)
    series = number_labels(columns["groups"].take(rows))[0] if groups is not None else 0 * rows
    if time is None:
        steps = pd.Series(series).groupby(series).cumcount().to_numpy()
    else:
        times = Occasions.of(columns["time"].take(rows))
        values = times.ordered("An autocorrelation")[times.codes]
        values = values - pd.Series(values).groupby(series).transform("min").to_numpy()
        if (step := regular_step(values)) is None:
            raise InputError(
                f"The times in {times.name!r} are not on a regular grid; number the occasions 1, 2, 3, ..."
            )
        steps = (values / step).round().astype(np.int64)
    skipped = MissingValues.of(missing_values)
    outcome = skipped.applied_to(columns["response"]).take(rows)
    known = np.arange(len(rows)) if outcome.missing is None else np.flatnonzero(~outcome.missing)
    codes, series, steps = code_levels(outcome.take(known), levels, skipped)[1], series[known], steps[known]
    index = pd.MultiIndex.from_arrays([series, steps])
    if not index.is_unique:
        raise InputError(
            f"A time is repeated within a series, in {table.describe_rows(rows[known][index.duplicated()])}; "
            "check groups=."
        )
    if len(np.unique(codes)) < 2:
        raise InputError("The response has a single value, so it has no autocorrelation.")
    found = {0: (1.0, len(codes), np.nan)}
    for lag in range(1, max_lag + 1):
        later = index.get_indexer(pd.MultiIndex.from_arrays([series, steps + lag]))
        if (later >= 0).any():
            found[lag] = _tau(codes[later >= 0], codes[later[later >= 0]])
    frame = pd.DataFrame.from_dict(found, "index", columns=["tau", "pairs", "se"]).rename_axis("lag")
    frame = frame.assign(
        band=-special.ndtri(alpha / 2) * frame["se"],
        pvalue=2 * special.ndtr(-(frame["tau"] / frame["se"]).abs()),
    )
    return Autocorrelation(frame, outcome.name, alpha)


def _tau(first: np.ndarray, second: np.ndarray) -> tuple[float, int, float]:
    """Tau-b, the number of pairs, and its error under independence with ties (Kendall 1970)."""
    n = len(first)
    if n < 3 or not (np.ptp(first) and np.ptp(second)):
        return np.nan, n, np.nan
    ties = [1.0 * np.bincount(side) for side in (first, second)]
    twos = np.prod([n * (n - 1.0) - t @ (t - 1) for t in ties])
    threes = np.prod([n * (n - 1.0) * (n - 2) - t @ ((t - 1) * (t - 2)) for t in ties])
    variance = threes / (9.0 * n * (n - 1) * (n - 2)) + twos / (2.0 * n * (n - 1))
    return float(stats.kendalltau(first, second).statistic), n, float(2 * np.sqrt(variance / twos))
