"""Observed against predicted probabilities."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmod.graphics.style import draw_legend, draw_note, entry, make_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_reliability(
    tables: Mapping[str, pd.DataFrame], name: str, colours: Sequence[Any], note: str, ax: "Axes | None"
) -> "Figure":
    """By the level below a cut, a table with ``predicted``, ``observed``, ``lower`` and ``upper``.

    Each has a panel that spans its own probabilities, so that a rare level can be read; or all share `ax`.
    """
    size = 4.4 if len(tables) == 1 else 3.4
    figure, axes = make_axes(len(tables), size + 0.2, ax, size)
    for j, ((level, table), colour) in enumerate(zip(tables.items(), colours, strict=True)):
        axis, x = ax or axes[j], table["predicted"]
        axis.vlines(x, table["lower"], table["upper"], color=colour, linewidth=1.2)
        axis.plot(x, table["observed"], "o-", color=colour, markersize=5, linewidth=0.6, label=entry(level))
        if ax is None:
            axis.set_title(plain(f"P({name} <= {level})"), fontsize="medium")
    for axis in axes:
        low, high = min(axis.dataLim.min), max(axis.dataLim.max)
        limits = low - 0.04 * (high - low), high + 0.04 * (high - low)
        axis.plot(limits, limits, color="0.5", linewidth=0.8, zorder=0)
        axis.set(xlim=limits, ylim=limits, xlabel="Predicted probability", ylabel="Observed share")
    if ax is not None:
        draw_legend(ax, f"{name} at or below", loc="upper left")
    draw_note(figure, ax, note)
    return figure
