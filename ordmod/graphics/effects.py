"""Plots of what a fit means: probabilities along a variable, odds ratios, and the latent scale."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.graphics.style import BLUE, draw_legend, entry, label_levels, make_axes, plain, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _ordered_colours(n: int) -> list[Any]:
    import matplotlib

    return [BLUE] if n == 1 else list(matplotlib.colormaps["viridis"](np.linspace(0, 0.88, n)))


def plot_along(
    panels: Mapping[str, tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]],
    ylabel: str,
    curve: bool,
    stacked: bool,
    ax: "Axes | None",
) -> "Figure":
    """Each panel has estimates and their limits, by value of the variable and level. `curve` joins them."""
    figure, axes = make_axes(len(panels), 3.8, ax, 6.0 if len(panels) == 1 else 4.2)
    for axis, (title, (estimate, lower, upper)) in zip(axes, panels.items(), strict=True):
        x, size = estimate.index.to_numpy() if curve else np.arange(len(estimate)), estimate.shape[1]
        tops = estimate.cumsum(axis=1)
        for j, (level, colour) in enumerate(zip(estimate, _ordered_colours(size), strict=True)):
            own, low, high, style = (
                estimate[level],
                lower[level],
                upper[level],
                {"color": colour, "label": entry(level)},
            )
            if stacked and curve:
                axis.fill_between(x, tops[level] - own, tops[level], linewidth=0, **style)
            elif stacked:
                axis.bar(x, own, 0.7, tops[level] - own, **style)
            elif curve:
                axis.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
                axis.plot(x, own, **style)
            else:
                axis.errorbar(
                    x + 0.5 * (j - (size - 1) / 2) / size,
                    own,
                    [own - low, high - own],
                    marker="o",
                    linestyle="",
                    **style,
                )
        if not curve:
            label_levels(axis, estimate.index)
            axis.set_xlim(-0.6, len(x) - 0.4)
        axis.set(title=plain(title), xlabel=plain(str(estimate.index.name)), ylabel=plain(ylabel))
    low, high = min(axis.get_ylim()[0] for axis in axes), max(axis.get_ylim()[1] for axis in axes)
    for axis in axes:
        axis.set_ylim((0, 1) if stacked else (low, high))
    if size > 1:
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "ncols": -(-size // 15)}
        draw_legend(axes[-1], str(estimate.columns.name), reverse=True, **place)
    return figure


def plot_forest(frame: pd.DataFrame, label: str, ratios: bool, ax: "Axes | None") -> "Figure":
    """`frame` has three columns: estimates, and their lower and upper limits."""
    from matplotlib import ticker

    figure, (axis,) = make_axes(1, 1.4 + 0.3 * len(frame), ax, 6.0)
    (estimate, lower, upper), y = frame.to_numpy().T, np.arange(len(frame))
    axis.axvline(float(ratios), color="0.5", linewidth=0.8)
    arms = np.array([estimate - lower, upper - estimate])
    axis.errorbar(estimate, y, xerr=arms, color=BLUE, marker="o", linestyle="")
    if ratios:
        axis.set_xscale("log")
        axis.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5)) if np.divide(*axis.get_xlim()) > 1e-3 else ticker.LogLocator()
        )
        axis.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        axis.xaxis.set_minor_formatter(
            ticker.FormatStrFormatter("%g") if np.divide(*axis.get_xlim()) > 0.3 else ticker.NullFormatter()
        )
    axis.set_yticks(y, [plain(name) for name in frame.index])
    axis.set(ylim=(len(y) - 0.5, -0.5), xlabel=plain(label))
    return figure


def plot_densities(
    z: Array, densities: Mapping[str, Array], thresholds: pd.Series, levels: pd.Index, ax: "Axes | None"
) -> "Figure":
    """Each density on the grid `z`, one above another, shaded by the level that each stretch gives."""
    figure, (axis,) = make_axes(1, 2.2 + 0.8 * len(densities), ax, 7.0)
    height, edges = (
        1.15 * max(values.max() for values in densities.values()),
        np.r_[-np.inf, thresholds, np.inf],
    )
    for row, values in enumerate(densities.values()):
        base = -row * height
        for level, low, high, colour in zip(
            levels, edges, edges[1:], _ordered_colours(len(levels)), strict=False
        ):
            label = None if row else entry(level)
            axis.fill_between(
                z,
                base,
                base + values,
                (low <= z) & (z <= high),
                color=colour,
                alpha=0.8,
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
    draw_legend(axis, str(levels.name), loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
