"""Diverging stacked bars of raw responses (Heiberger & Robbins 2014)."""

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.graphics.style import draw_legend, entry, ink_on, level_colours, make_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The letters in a line of a bar's label, and in one of a heading.
_LABEL, _HEADING = 32, 70


def plot_diverging(
    blocks: Sequence[tuple[str, pd.DataFrame, Array]], centre: float, ax: "Axes | None"
) -> "Figure":
    """Each block has a heading, shares by bar and level, and the bars' counts.

    The lowest `centre` levels lie left of zero; a half splits a level.
    """
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    levels, shares = blocks[0][1].columns, 100 * np.vstack([table for _, table, _ in blocks])
    labels = [fill(label, _LABEL) for _, table, _ in blocks for label in table.index]
    pitch = max(1, 0.55 * max(label.count("\n") + 1 for label in labels))
    places, headings, depth = [], [], 0.0
    for heading, table, _ in blocks:
        if heading:
            text = fill(heading, _HEADING)
            depth += 0.35 + 0.55 * (text.count("\n") + 1)
            headings.append((depth, text))
        places += list(depth + pitch * (0.5 + np.arange(len(table))))
        depth += pitch * len(table)
    height = max(1.1 + 0.32 * depth, 0.9 + 0.17 * sum(len(level) // 20 + 1.2 for level in levels))
    margins = 0.07 * (min(max(map(len, labels)), _LABEL) + min(max(map(len, levels)), 20))
    figure, (axis,) = make_axes(1, height, ax, 7.0 + margins)
    left = shares.cumsum(axis=1) - shares - (shares @ (centre - np.arange(len(levels))).clip(0, 1))[:, None]
    low, high = left.min(), (left + shares).max()
    for j, (level, colour) in enumerate(zip(levels, level_colours(len(levels)), strict=True)):
        style = {"color": colour, "edgecolor": "white", "linewidth": 0.5, "label": entry(fill(level, 20))}
        axis.barh(places, shares[:, j], 0.8 * min(pitch, 1.3), left[:, j], **style)
        for y, start, share in zip(places, left[:, j], shares[:, j], strict=True):
            if share > 0.04 * (high - low):
                ink = {"color": ink_on(colour), "fontsize": "small", "ha": "center", "va": "center_baseline"}
                axis.text(start + share / 2, y, f"{share:.0f}", **ink)
    axis.axvline(0, color="0.3", linewidth=0.8, zorder=0)
    across = axis.get_yaxis_transform()
    for y, text in headings:
        backing = {"color": "white", "pad": 0}
        axis.text(0, y - 0.05, plain(text), transform=across, va="bottom", fontweight="bold", bbox=backing)
    for y, count in zip(places, np.concatenate([counts for *_, counts in blocks]), strict=True):
        axis.text(
            1,
            y,
            f"n = {count:,.0f}",
            transform=across,
            va="center",
            ha="right",
            fontsize="small",
            color="0.35",
        )
    axis.set_yticks(places, list(map(plain, labels)))
    ticks = MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    axis.set_xticks(ticks[np.abs(ticks) <= 100])
    axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
    axis.set(xlim=(low - 0.02 * (high - low), high + 0.17 * (high - low)), ylim=(depth + 0.1, -0.1))
    axis.set_xlabel("Percent of responses")
    axis.tick_params("y", length=0)
    axis.spines[["left", "top", "right"]].set_visible(False)
    spacing = 0.5 if len(levels) <= 10 else 0.2
    draw_legend(axis, levels.name, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=spacing)
    return figure
