"""A term's shape at each cut, from its partial residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.graphics.style import draw_legend, draw_note, entry, label_levels, make_axes, plain, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FITTED = "black"


@dataclass(frozen=True)
class Shape:
    """The `means` of partial residuals at some `centres`, with `errors`, and the `fitted` shape on a `grid`.

    A number also has a smoothed `curve` on that grid.
    """

    centres: Array
    means: Array
    errors: Array
    grid: Array
    fitted: Array
    curve: Array | None = None


@dataclass(frozen=True)
class PartialPanel:
    """A shape for each cut, or None if no row is at risk there. The cuts may have one `shared` fit."""

    title: str
    shared: bool
    shapes: list[Shape | None]


def plot_shapes(
    panels: Sequence[PartialPanel],
    cuts: pd.Index,
    colours: Sequence[Any],
    along: str | pd.Index,
    effect: str,
    note: str,
    ax: "Axes | None",
) -> "Figure":
    """`along` is the name of a number, or the levels of a factor."""
    one = len(panels) == 1
    figure, axes = make_axes(len(panels), 4.2 if one else 3.5, ax, 6.4 if one else 4.2)
    for axis, panel in zip(axes, panels, strict=True):
        axis.set_title(plain(panel.title), fontsize="medium")
        axis.set_ylabel(plain(effect))
        if isinstance(along, str):
            _draw_curves(axis, panel, colours)
            axis.set_xlabel(plain(along))
        else:
            _draw_levels(axis, panel, colours)
            label_levels(axis, along, 30 if one else 12)
            axis.set_xlim(-0.5, len(along) - 0.5)
    across, height = np.array([axis.get_xlim() for axis in axes]), _height(panels)
    for axis in axes:
        axis.set(xlim=(across.min(), across.max()), ylim=height)

    key = {"linewidth": 2} if isinstance(along, str) else {"linestyle": "", "marker": "o"}
    for cut, colour in zip(cuts, colours, strict=True):
        # In a continuous response, the levels on either side of a cut round to one number.
        axes[-1].plot(
            [], [], color=colour, label=entry("|".join(dict.fromkeys(shorten(cut).split("|")))), **key
        )
    axes[-1].plot(
        [], [], "--" if isinstance(along, str) else "-", color=_FITTED, linewidth=1.2, label="fitted"
    )
    draw_legend(axes[-1], cuts.name, loc="center left", bbox_to_anchor=(1, 0.5))
    draw_note(figure, ax, note)
    return figure


def _height(panels: Sequence[PartialPanel]) -> tuple[float, float] | None:
    """The limits of the effect. Bars that are far longer than most run off the plot."""
    shapes = [shape for panel in panels for shape in panel.shapes if shape is not None]
    if not shapes:
        return None
    longest = 4 * np.quantile(np.concatenate([shape.errors for shape in shapes]), 0.4)
    parts = [shape.means + side * shape.errors.clip(max=longest) for shape in shapes for side in (-2, 2)]
    parts += [line for shape in shapes for line in (shape.fitted, shape.curve) if line is not None]
    values = np.concatenate(parts)
    return values.min() - 0.04 * np.ptp(values), values.max() + 0.04 * np.ptp(values)


def _draw_means(ax: "Axes", shape: Shape, shift: float, colour: Any, size: float, alpha: float) -> None:
    x, reach = shape.centres + shift, 2 * shape.errors
    ax.plot(x, shape.means, "o", color=colour, markersize=size, alpha=alpha, markeredgewidth=0, gid="means")
    ax.vlines(x, shape.means - reach, shape.means + reach, color=colour, linewidth=1.1, alpha=alpha**2)


def _draw_curves(ax: "Axes", panel: PartialPanel, colours: Sequence[Any]) -> None:
    drawn = [(shape, own) for shape, own in zip(panel.shapes, colours, strict=True) if shape is not None]
    for shape, colour in drawn:
        assert shape.curve is not None
        _draw_means(ax, shape, 0, colour, 3.5, 0.5)
        ax.plot(shape.grid, shape.curve, color=colour, linewidth=2, gid="smoothed")
    fits = [(np.array([shape.grid, shape.fitted]), colour) for shape, colour in drawn]
    if panel.shared and fits:
        fits = [(np.unique(np.hstack([points for points, _ in fits]), axis=1), _FITTED)]
    for points, colour in fits:
        ax.plot(*points, "--", color=colour, linewidth=1.2, gid="fitted")


def _draw_levels(ax: "Axes", panel: PartialPanel, colours: Sequence[Any]) -> None:
    """The cuts stand side by side at each level."""
    width = 0.6 / len(colours)
    for j, (shape, colour) in enumerate(zip(panel.shapes, colours, strict=True)):
        if shape is not None:
            left = shape.centres - 0.3 + j * width
            ax.hlines(shape.fitted, left, left + width, color=_FITTED, linewidth=1.2)
            _draw_means(ax, shape, (j + 0.5) * width - 0.3, colour, 5.5, 1.0)
