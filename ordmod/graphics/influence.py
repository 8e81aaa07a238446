"""Plots of the influence of rows or clusters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.graphics.style import BLUE, ORANGE, dots, make_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_cases(panels: Mapping[str, tuple[pd.Series, str]], labels: int, ax: "Axes | None") -> "Figure":
    """Each panel has a title, and values by case with their name."""
    figure, axes = make_axes(
        len(panels), 3.6 if len(panels) == 1 else 2.8, ax, 6.0 if len(panels) == 1 else 4.0
    )
    for axis, (title, (series, name)) in zip(axes, panels.items(), strict=True):
        x, values = np.arange(1, len(series) + 1), series.to_numpy()
        y = _within_reach(values)
        axis.axhline(0, color="0.5", linewidth=0.8)
        if len(x) <= 300:
            axis.vlines(x, 0, y, color=BLUE, linewidth=0.8, alpha=0.5)
        axis.plot(x, y, **dots(len(x)))
        _name_worst(axis, x, y, np.abs(values), series.index, labels)
        axis.set(title=plain(title), xlabel=plain(f"{series.index.name or 'Row'}, in order"), ylabel=name)
    return figure


def plot_leverage(frame: pd.DataFrame, labels: int, ax: "Axes | None") -> "Figure":
    """`frame` has the columns ``leverage``, ``residual`` and ``cooks_distance``."""
    figure, (axis,) = make_axes(1, 4.2, ax, 6.0)
    known, cook = frame["leverage"].notna().any(), frame["cooks_distance"].to_numpy()
    x, y, size = (
        frame["leverage"].to_numpy() if known else _within_reach(cook),
        frame["residual"].to_numpy(),
        _within_reach(cook),
    )
    axis.axhline(0, color="0.5", linewidth=0.8)
    area = (6 + 400 * size / size.max()) * min(1, 20 / len(x) ** 0.5 + 0.1)
    axis.scatter(x, y, area, color=BLUE, alpha=0.4, linewidths=0, rasterized=len(x) > 2000)
    _name_worst(axis, x, y, cook, frame.index, labels)
    axis.set(xlabel="Leverage" if known else "Cook's distance", ylabel="Standardised residual")
    axis.set_title("Area shows Cook's distance", fontsize="medium")
    return figure


def _within_reach(values: Array) -> Array:
    """Infinite values are drawn somewhat beyond the others."""
    return np.where(np.isinf(values), 1.3 * np.abs(values[np.isfinite(values)]).max(initial=1e-9), values)


def _name_worst(ax: "Axes", x: Array, y: Array, size: Array, index: pd.Index, labels: int) -> None:
    """Cases that would be named on top of each other share a label."""
    ax.margins(x=0.06, y=0.12)
    unit = np.array([np.ptp(v[np.isfinite(v)]) if np.isfinite(v).any() else 1 for v in (x, y)]) + 1e-300
    named: dict[int, list[str]] = {}
    worst = [
        j
        for j in np.argsort(-np.nan_to_num(size, nan=-1), kind="stable")[: max(labels, 0)]
        if np.isfinite(x[j] + y[j])
    ]
    for j in worst:
        near = [i for i in named if (np.abs([x[i] - x[j], y[i] - y[j]]) / unit < [0.12, 0.04]).all()]
        label = ":".join(map(str, index[j])) if index.nlevels > 1 else str(index[j])
        named.setdefault(near[0] if near else j, []).append(label + " (infinite)" * bool(np.isinf(size[j])))
    ax.plot(x[worst], y[worst], "o", color=ORANGE, markersize=4)
    for j, texts in named.items():
        offset = 0, 9 if y[j] >= 0 else -16
        ax.annotate(
            plain(", ".join(texts)),
            (x[j], y[j]),
            offset,
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )
