"""ROC curves over their empirical points."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from ordmod.graphics.style import draw_legend, entry, make_axes, palette, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_roc(
    curves: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]], title: str, ax: "Axes | None"
) -> "Figure":
    """By label, a fitted curve and its empirical points; both have the columns ``fpr`` and ``tpr``."""
    figure, (axis,) = make_axes(1, 4.6, ax, 4.8)
    axis.plot([0, 1], [0, 1], color="0.7", linewidth=0.8)
    for (label, (fitted, seen)), colour in zip(curves.items(), palette(len(curves)), strict=True):
        axis.plot(fitted["fpr"], fitted["tpr"], color=colour, label=entry(label))
        axis.plot(seen["fpr"], seen["tpr"], "o", color=colour, markersize=5 if len(seen) < 30 else 1.5)
    axis.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    axis.set_title(plain(title), fontsize="medium")
    draw_legend(axis, loc="lower right")
    return figure
