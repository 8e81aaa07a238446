"""Plots of what a fit means: odds ratios, and the latent scale."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.graphics.style import BLUE, ORANGE, draw_legend, draw_note, entry, make_axes, plain, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_forest(frame: pd.DataFrame, label: str, ratios: bool, ax: "Axes | None") -> "Figure":
    """`frame` has three columns: estimates, and their lower and upper limits. `ratios` shows their exp.

    An infinite estimate is an arrow out of the plot, and one that is NaN is said to be not determined.
    """
    figure, (axis,) = make_axes(1, 1.4 + 0.3 * len(frame), ax, 6.0)
    values, y = frame.to_numpy().T, np.arange(len(frame))
    finite = np.where(np.isfinite(values), values.clip(-200, 200) if ratios else values, np.nan)
    ends = np.array([np.nanmin(np.r_[finite.ravel(), 0]), np.nanmax(np.r_[finite.ravel(), 0])])
    span = np.ptp(ends) or 2.0
    ends = np.array([min(ends[0] - 0.05 * span, -0.2 * span), max(ends[1] + 0.05 * span, 0.2 * span)])
    estimate, lower, upper = np.exp(finite) if ratios else finite
    axis.axvline(float(ratios), color="0.5", linewidth=0.8)
    axis.plot(estimate, y, "o", color=BLUE)
    axis.hlines(y, lower, upper, color=BLUE)
    if ratios:
        axis.set_xscale("log")
        ticks = _ratio_ticks(*np.exp(ends))
        axis.set_xticks(ticks, [f"{tick:.10g}" if 1e-4 <= tick < 1e5 else f"{tick:.0e}" for tick in ticks])
        axis.set_xticks([], minor=True)
        ends = np.array(
            [min(ends[0], np.log(ticks[0]) - 0.03 * span), max(ends[1], np.log(ticks[-1]) + 0.03 * span)]
        )
    axis.set_xlim(np.exp(ends) if ratios else ends)
    for row in np.flatnonzero(~np.isfinite(values[0])).tolist():
        _mark_unbounded(axis, row, values[0, row], ratios)
    axis.set_yticks(y, [plain(name) for name in frame.index])
    axis.set(ylim=(len(y) - 0.5, -0.5), xlabel=plain(label))
    return figure


def _ratio_ticks(low: float, high: float) -> Array:
    """Round numbers for a log axis from `low` to `high`: 1, those within, and at least one to each side."""
    from matplotlib.ticker import MaxNLocator

    decades = np.log10(high / low)
    if decades < 0.6:
        step = np.diff(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))[0]
        ticks = 1 + step * np.arange(-10, 11)
    elif decades < 3:
        ticks = np.outer(10.0 ** np.arange(-4, 4), [1, 2, 5]).ravel()
    else:
        ticks = 10.0 ** (np.ceil(decades / 7) * np.arange(-7, 8)).clip(-300, 300)
    return ticks[(ticks >= min(low, ticks[ticks < 1].max())) & (ticks <= max(high, ticks[ticks > 1].min()))]


def _mark_unbounded(ax: "Axes", row: int, value: float, ratios: bool) -> None:
    across = ax.get_yaxis_transform()
    style = {"color": ORANGE, "fontsize": "small", "va": "center", "bbox": {"color": "white", "pad": 1}}
    if np.isnan(value):
        ax.text(0.5, row, "not determined", transform=across, ha="center", **style)
        return
    text = "infinite" if value > 0 else "zero" if ratios else "minus infinity"
    tip, tail, side = (1, 0.88, "right") if value > 0 else (0, 0.12, "left")
    arrow = {"arrowstyle": "-|>", "color": ORANGE, "linewidth": 1.5}
    ax.annotate(text, (tip, row), (tail, row), across, across, arrow, ha=side, **style)


def plot_densities(
    z: Array,
    densities: Mapping[str, Array],
    thresholds: pd.Series,
    levels: pd.Index,
    colours: Sequence[Any],
    note: str,
    ax: "Axes | None",
) -> "Figure":
    """Each density on the grid `z`, one above another, shaded by the level that each stretch gives."""
    figure, (axis,) = make_axes(1, 2.2 + 0.8 * len(densities), ax, 7.0)
    height, edges = (
        1.15 * max(values.max() for values in densities.values()),
        np.r_[-np.inf, thresholds, np.inf],
    )
    for row, values in enumerate(densities.values()):
        base = -row * height
        for level, low, high, colour in zip(levels, edges, edges[1:], colours, strict=False):
            label = None if row else entry(level)
            axis.fill_between(
                z,
                base,
                base + values,
                (low <= z) & (z <= high),
                color=colour,
                linewidth=0,
                label=label,
            )
        axis.plot(z, base + values, color="black", linewidth=0.8)
    for value in thresholds:
        axis.axvline(value, color="0.3", linewidth=0.8, linestyle="--")
    axis.secondary_xaxis("top").set_xticks(
        thresholds.to_numpy(),
        [plain(shorten(cut)) for cut in thresholds.index],
        rotation=30,
        ha="left",
        rotation_mode="anchor",
        fontsize="small",
    )
    axis.set_yticks((0.3 - np.arange(len(densities))) * height, list(map(plain, densities)))
    axis.set_xlabel("Latent response")
    draw_legend(
        axis, str(levels.name), loc="center left", bbox_to_anchor=(1, 0.5), ncols=-(-len(levels) // 12)
    )
    draw_note(figure, ax, note)
    return figure
