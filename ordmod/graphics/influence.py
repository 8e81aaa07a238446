"""Plots of the influence of rows or clusters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.graphics.style import BLUE, ORANGE, dots, label_levels, make_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Where the axis breaks and where infinity is drawn, as multiples of the largest finite value.
_BREAK, _BEYOND = 1.18, 1.32


def plot_cases(panels: Mapping[str, tuple[pd.Series, str]], labels: int, ax: "Axes | None") -> "Figure":
    """Each panel has a title, and values by case with their name. A numbered case stands at its number."""
    figure, axes = make_axes(
        len(panels), 3.6 if len(panels) == 1 else 2.8, ax, 6.0 if len(panels) == 1 else 4.0
    )
    for axis, (title, (series, name)) in zip(axes, panels.items(), strict=True):
        cases, values = series.index, series.to_numpy()
        numbered = cases.dtype.kind in "iu" and cases.is_unique
        x = cases.to_numpy(float) if numbered else np.arange(len(cases))
        y = _within_reach(values)
        axis.axhline(0, color="0.5", linewidth=0.8)
        if len(x) <= 300:
            axis.vlines(x, 0, y, color=BLUE, linewidth=0.8, alpha=0.5)
        axis.plot(x, y, **dots(len(x)))
        _mark_infinite(axis, x, y, values)
        _name_worst(axis, x, y, np.abs(values), series.index, labels)
        if numbered:
            axis.locator_params("x", integer=True)
        else:
            label_levels(axis, pd.Index([_case_name(case) for case in cases]), 8)
        axis.set(title=plain(title), xlabel=plain(str(cases.name or "Row")), ylabel=name)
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
    if not known:
        _label_infinity(axis.xaxis, cook)
    axis.set(xlabel="Leverage" if known else "Cook's distance", ylabel="Standardised residual")
    axis.set_title("Area shows Cook's distance", fontsize="medium")
    return figure


def _case_name(label: object) -> str:
    return ":".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _within_reach(values: Array) -> Array:
    """Infinite values are drawn somewhat beyond the others."""
    return np.where(np.isinf(values), _BEYOND * _largest(values), values)


def _largest(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def _mark_infinite(ax: "Axes", x: Array, y: Array, values: Array) -> None:
    """Arrowheads above a break in the axis."""
    if (infinite := np.isinf(values)).any():
        ax.axhline(_BREAK * _largest(values), color="0.5", linewidth=0.8, linestyle=":")
        ax.plot(x[infinite], y[infinite], "^", color=ORANGE, markersize=7)
        _label_infinity(ax.yaxis, values)


def _label_infinity(axis: "Axis", values: Array) -> None:
    """No number stands beside the place where infinite values are drawn."""
    if np.isinf(values).any():
        top = _largest(values)
        ticks = [tick for tick in axis.get_major_locator().tick_values(0, top) if 0 <= tick < _BREAK * top]
        axis.set_ticks([*ticks, _BEYOND * top], [*(f"{tick:g}" for tick in ticks), "\N{INFINITY}"])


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
        label = _case_name(index[j])
        named.setdefault(near[0] if near else j, []).append(
            f"{label} (infinite)" if np.isinf(size[j]) else label
        )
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
