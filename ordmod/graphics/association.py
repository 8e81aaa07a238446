"""Log odds ratios within clusters, against the time between the responses."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmod.graphics.style import BLUE, ORANGE, make_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_lorelogram(frame: pd.DataFrame, structure: str, time: str | None, ax: "Axes | None") -> "Figure":
    """`frame` has the columns ``pairs``, ``empirical`` and ``fitted``, by lag or by pair of times."""
    figure, (axis,) = make_axes(1, 4.0, ax, 6.0)
    by_lag = frame.index.name == "lag"
    x = frame.index.to_numpy() if by_lag else np.arange(len(frame))
    shown = frame.where(np.isfinite(frame))
    axis.axhline(0, color="0.5", linewidth=0.8)
    area = 12 + 68 * frame["pairs"] / frame["pairs"].max()
    axis.scatter(x, shown["empirical"], area, color=BLUE, label="empirical (area shows the number of pairs)")
    style = (
        {"linestyle": "-", "marker": "."}
        if by_lag and len(x) > 1
        else {"linestyle": "", "marker": "_", "markersize": 16, "markeredgewidth": 2}
    )
    axis.plot(x, shown["fitted"], color=ORANGE, label=plain(f"fitted: {structure}"), **style)
    for sign, height, marker in (1, 0.98, "^"), (-1, 0.02, "v"):
        if len(off := x[frame["empirical"] == sign * np.inf]):
            edge = axis.get_xaxis_transform()
            axis.plot(off, np.full(len(off), height), marker, color=BLUE, transform=edge, label="infinite")
    if not by_lag:
        axis.set_xticks(x, [plain(label) for label in frame.index], rotation=90 * (len(x) > 8))
    elif len(x) <= 12 and (x == x.round()).all():
        axis.set_xticks(x)
    axis.set_xlabel(
        plain("Pairs within clusters" if time is None else f"Lag in {time}" if by_lag else f"Pair of {time}")
    )
    axis.set_ylabel("Log global odds ratio")
    axis.margins(y=0.15)
    axis.legend(frameon=False, fontsize="small")
    return figure
