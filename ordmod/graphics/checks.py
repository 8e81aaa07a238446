"""Plots that set the data beside a fit, and profile likelihoods."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ordmod._messages import check_alpha
from ordmod.core.rows import Array
from ordmod.graphics.style import (
    BLUE,
    ORANGE,
    dots,
    draw_legend,
    entry,
    label_levels,
    make_axes,
    palette,
    plain,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vP*X"


def draw_normal_quantiles(ax: "Axes", residuals: Array) -> None:
    normal = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    ax.axline((0, 0), slope=1, color=ORANGE, linewidth=1)
    ax.plot(normal, np.sort(residuals), **dots(len(residuals)) | {"alpha": 0.8})
    ax.set(xlabel="Normal quantile", ylabel="Quantile residual")


def draw_residuals(ax: "Axes", x: Array, residuals: Array, label: str) -> None:
    """With the mean of each of some bins of `x`, and twice its standard error if the rows are independent."""
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.plot(x, residuals, **dots(len(x)))
    edges = np.quantile(x, np.linspace(0, 1, int(np.clip(len(x) ** 0.5 / 2, 3, 20)) + 1)[1:-1])
    bins = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    sizes = np.bincount(bins)
    centres, means = (np.bincount(bins, values) / sizes for values in (x, residuals))
    ax.errorbar(
        centres,
        means,
        2 / np.sqrt(sizes),
        color=ORANGE,
        marker="o",
        markersize=3,
        linewidth=1.2,
        label="mean of a bin",
    )
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    ax.margins(y=0.12)
    ax.set(xlabel=plain(label), ylabel="Quantile residual")


def draw_calibration(
    ax: "Axes", observed: pd.DataFrame, fitted: Array, sizes: Array, colours: Sequence[Any]
) -> None:
    """Cumulative shares, by group and level. A bar is two binomial errors of a group of these `sizes`."""
    x, errors = observed.index.to_numpy(), 2 * np.sqrt((fitted * (1 - fitted)).clip(0) / sizes[:, None])
    for j, (level, colour) in enumerate(zip(observed, colours, strict=True)):
        limits = (fitted[:, j] - errors[:, j]).clip(0), (fitted[:, j] + errors[:, j]).clip(max=1)
        ax.vlines(x, *limits, color=colour, linewidth=5, alpha=0.2)
        ax.plot(x, fitted[:, j], color=colour, linewidth=1.2, marker="_")
        ax.plot(x, observed[level], "o", color=colour, markersize=5, label=entry(level))
    name = str(observed.columns.name)
    ax.set(xlabel=plain(str(observed.index.name)), ylabel="Share at or below the level", ylim=(-0.03, 1.03))
    ax.set_title("Observed (dots); fitted (lines) ± 2 s.e. (bars)", fontsize="medium")
    draw_legend(ax, name, loc="center left", bbox_to_anchor=(1, 0.5), reverse=True, handletextpad=0)


def plot_counts(tables: Mapping[str, pd.DataFrame], ax: "Axes | None") -> "Figure":
    """Each table has the columns ``observed`` and ``fitted``, by level."""
    figure, axes = make_axes(
        len(tables), 3.6 if len(tables) == 1 else 2.6, ax, 5.0 if len(tables) == 1 else 3.4
    )
    for axis, (title, table) in zip(axes, tables.items(), strict=True):
        x = np.arange(len(table))
        axis.bar(x - 0.2, table["observed"], 0.4, color=BLUE, label="observed")
        axis.bar(x + 0.2, table["fitted"], 0.4, color="white", edgecolor=ORANGE, hatch="////", label="fitted")
        label_levels(axis, table.index)
        axis.set_title(plain(title), fontsize="medium")
        axis.set_ylabel("Count")
        axis.margins(y=0.35)
    axes[0].legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
    return figure


def plot_replicates(
    tables: Mapping[str, pd.DataFrame], label: str, alpha: float, ax: "Axes | None"
) -> "Figure":
    """Each table has the columns ``observed``, ``predicted``, ``lower`` and ``upper``."""
    figure, axes = make_axes(
        len(tables), 3.6 if len(tables) == 1 else 2.6, ax, 5.0 if len(tables) == 1 else 3.4
    )
    for axis, (title, table) in zip(axes, tables.items(), strict=True):
        x, name = np.arange(len(table)), f"replicates: mean, {100 * (1 - alpha):g}%"
        axis.vlines(x, table["lower"], table["upper"], color=ORANGE, linewidth=5, alpha=0.35)
        axis.plot(x, table["predicted"], "_", color=ORANGE, markersize=11, label=name)
        axis.plot(x, table["observed"], "o", color=BLUE, markersize=5, label="observed")
        label_levels(axis, table.index)
        axis.set_title(plain(title), fontsize="medium")
        axis.set(ylabel=plain(label), xlim=(-0.5, len(table) - 0.5))
    low, high = min(axis.get_ylim()[0] for axis in axes), max(axis.get_ylim()[1] for axis in axes)
    for axis in axes:
        axis.set_ylim(low, high + 0.15 * (high - low))
    axes[0].legend(frameon=False, fontsize="small", ncols=2, loc="upper center", columnspacing=0.5)
    return figure


def plot_logits(tables: Mapping[str, pd.DataFrame], ylabel: str, ax: "Axes | None") -> "Figure":
    """Each table has a row for each group and a column for each cut."""
    figure, axes = make_axes(len(tables), 3.8, ax, 5.5 if len(tables) == 1 else 4.2)
    for axis, (title, table) in zip(axes, tables.items(), strict=True):
        for j, ((label, row), colour) in enumerate(zip(table.iterrows(), palette(len(table)), strict=True)):
            marker = _MARKERS[j % len(_MARKERS)] if len(row) <= 20 else ""
            axis.plot(row.to_numpy(), color=colour, marker=marker, markersize=4, label=entry(label))
        label_levels(axis, table.columns)
        axis.set_title(plain(title), fontsize="medium")
        axis.set_ylabel(plain(ylabel))
    draw_legend(axes[-1], str(table.index.name), loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def plot_profiles(
    curves: Mapping[str, tuple[pd.DataFrame, float]], alpha: float, ax: "Axes | None"
) -> "Figure":
    """Each parameter has a frame with the columns ``value`` and ``statistic``, and a standard error."""
    check_alpha(alpha)
    figure, axes = make_axes(
        len(curves), 3.6 if len(curves) == 1 else 2.9, ax, 5.0 if len(curves) == 1 else 3.8
    )
    cutoff = special.chdtri(1, alpha)
    for axis, (name, (frame, se)) in zip(axes, curves.items(), strict=True):
        x, estimate = (
            np.linspace(frame["value"].min(), frame["value"].max(), 100),
            frame["value"][frame["statistic"].idxmin()],
        )
        axis.plot(frame["value"], frame["statistic"], color=BLUE, label="profile")
        axis.plot(x, ((x - estimate) / se) ** 2, "--", color=ORANGE, linewidth=1, label="Wald")
        axis.axhline(cutoff, color="0.5", linewidth=0.8, label=f"{100 * (1 - alpha):g}% limit")
        axis.set(xlabel=plain(name), ylabel="Likelihood-ratio statistic", ylim=(0, 1.9 * cutoff))
    axes[0].legend(frameon=False, fontsize="small", loc="upper center")
    return figure
