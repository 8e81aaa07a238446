"""Caterpillar plots of predicted random effects."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmod.graphics.style import BLUE, make_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more levels than this the names would overlap, so the axis shows ranks.
_MOST_NAMES = 40


def plot_caterpillar(
    panels: Mapping[tuple[str, str], pd.DataFrame], level: float, ax: "Axes | None"
) -> "Figure":
    """`panels` maps (factor, effect) to a frame with the columns ``mode``, ``lower`` and ``upper``."""
    named = max(len(frame) if len(frame) <= _MOST_NAMES else 18 for frame in panels.values())
    figure, axes = make_axes(len(panels), max(3, 1 + 0.18 * named), ax)
    for axis, ((group, effect), frame) in zip(axes, panels.items(), strict=True):
        _draw(axis, frame.sort_values("mode"), plain(group))
        axis.set_title(plain(f"{effect} by {group}"))
        axis.set_xlabel(f"Conditional mode and {100 * level:g}% interval")
    return figure


def _draw(ax: "Axes", frame: pd.DataFrame, group: str) -> None:
    n = len(frame)
    rank, named = np.arange(1, n + 1), n <= _MOST_NAMES
    ax.axvline(0, color="0.5", linewidth=0.8)
    bars = {
        "color": BLUE,
        "linewidth": 1.2 if named else 0.6,
        "alpha": 0.6 if named else 0.25,
        "rasterized": n > 2000,
    }
    ax.hlines(rank, frame["lower"], frame["upper"], **bars)
    ax.plot(
        frame["mode"],
        rank,
        "o",
        color=BLUE if named else "black",
        markersize=4 if named else 1.2,
        rasterized=n > 2000,
    )
    if named:
        names = [
            ":".join(map(str, label)) if frame.index.nlevels > 1 else str(label) for label in frame.index
        ]
        ax.set_yticks(rank, list(map(plain, names)))
    ax.set_ylabel(group if named else f"{group}, by rank")
