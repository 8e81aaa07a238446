"""Fitted curves with their bands, and surfaces as contours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.graphics.style import BLUE, ORANGE, make_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SmoothPanel:
    """`frame` starts with a column for each variable of the fitted `points`, which is on a grid."""

    title: str
    frame: pd.DataFrame
    points: Array


def plot_smooths(
    panels: Sequence[SmoothPanel], effect: str, bands: dict[str, str], ax: "Axes | None"
) -> "Figure":
    """`bands` names the limits that have each column prefix."""
    figure, axes = make_axes(len(panels), 3.4, ax, 5.2 if len(panels) == 1 else 4.0)
    for axis, panel in zip(axes, panels, strict=True):
        axis.set_title(plain(panel.title), fontsize="medium")
        axis.set_xlabel(plain(panel.frame.columns[0]))
        if panel.points.shape[1] == 1:
            _curve(axis, panel, effect, bands)
        else:
            _surface(axis, panel, effect)
    if len(bands) > 1 and (curves := [axis for axis in axes if axis.get_legend_handles_labels()[0]]):
        curves[0].legend(frameon=False, fontsize="small")
    return figure


def _curve(ax: "Axes", panel: SmoothPanel, effect: str, bands: dict[str, str]) -> None:
    frame, x = panel.frame.iloc[:, 1:], panel.frame.iloc[:, 0]
    ax.axhline(0, color="0.6", linewidth=0.8)
    for prefix, label in bands.items():
        lower, upper = frame[f"{prefix}lower"], frame[f"{prefix}upper"]
        if prefix:
            ax.plot(x, lower, "--", color=ORANGE, linewidth=1, label=label)
            ax.plot(x, upper, "--", color=ORANGE, linewidth=1)
        else:
            ax.fill_between(x, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.plot(x, frame["estimate"], color=BLUE)
    rug = np.unique(panel.points)
    style = {"color": "black", "linewidth": 0.6, "alpha": min(1, 0.1 + 60 / len(rug))}
    ax.vlines(rug, 0, 0.03, transform=ax.get_xaxis_transform(), **style)
    ax.margins(y=0.08)
    ax.set_ylabel(plain(effect))


def _surface(ax: "Axes", panel: SmoothPanel, effect: str) -> None:
    side = round(len(panel.frame) ** 0.5)
    x, z, height = (panel.frame.iloc[:, j].to_numpy().reshape(side, side) for j in range(3))
    reach = max(np.abs(height).max(), 1e-9)
    filled = ax.contourf(x, z, height, 12, cmap="RdBu_r", vmin=-reach, vmax=reach)
    ax.plot(*panel.points.T, ".", color="black", markersize=1.5, alpha=min(1, 0.15 + 60 / len(panel.points)))
    ax.figure.colorbar(filled, ax=ax, label=plain(effect))
    ax.set_ylabel(plain(panel.frame.columns[1]))
