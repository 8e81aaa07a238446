"""Caterpillar plots of predicted random effects."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOUR = "#0072B2"
# With more levels than this the names would overlap, so the axis shows ranks.
_MOST_NAMES = 40


def plot_caterpillar(
    panels: Mapping[tuple[str, str], pd.DataFrame], level: float, ax: "Axes | None"
) -> "Figure":
    """`panels` maps (factor, effect) to a frame with the columns ``mode``, ``lower`` and ``upper``."""
    import matplotlib.pyplot as plt

    if ax is None:
        across = min(len(panels), 3)
        down, named = (
            -(-len(panels) // across),
            max(len(f) if len(f) <= _MOST_NAMES else 18 for f in panels.values()),
        )
        figure = plt.figure(figsize=(4.2 * across, max(3, 1 + 0.18 * named) * down), layout="constrained")
        axes = [figure.add_subplot(down, across, j + 1) for j in range(len(panels))]
    else:
        figure, axes = ax.figure, [ax]
    for axis, ((group, effect), frame) in zip(axes, panels.items(), strict=True):
        _draw(axis, frame.sort_values("mode"), _plain(group))
        axis.set_title(_plain(f"{effect} by {group}"))
        axis.set_xlabel(f"Conditional mode and {100 * level:g}% interval")
    return figure


def _draw(ax: "Axes", frame: pd.DataFrame, group: str) -> None:
    n = len(frame)
    rank, named = np.arange(1, n + 1), n <= _MOST_NAMES
    ax.axvline(0, color="0.5", linewidth=0.8)
    bars = {
        "color": _COLOUR,
        "linewidth": 1.2 if named else 0.6,
        "alpha": 0.6 if named else 0.25,
        "rasterized": n > 2000,
    }
    ax.hlines(rank, frame["lower"], frame["upper"], **bars)
    ax.plot(
        frame["mode"],
        rank,
        "o",
        color=_COLOUR if named else "black",
        markersize=4 if named else 1.2,
        rasterized=n > 2000,
    )
    if named:
        names = [
            ":".join(map(str, label)) if frame.index.nlevels > 1 else str(label) for label in frame.index
        ]
        ax.set_yticks(rank, list(map(_plain, names)))
    ax.set_ylabel(group if named else f"{group}, by rank")


def _plain(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return text.replace("$", r"\$")
