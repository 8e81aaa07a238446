"""Estimates along a variable, as curves, points or stacks, with groups in panels or overlaid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.exceptions import InputError
from ordmod.graphics.style import (
    draw_legend,
    draw_note,
    entry,
    ink_on,
    label_levels,
    make_axes,
    plain,
    shorten,
    value_text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more curves than this in a panel, their bands hide each other and their colours are hard to tell.
CROWDED = 10
_MOST_PANELS, _MOST_ENTRIES, _MOST_TICKS = 25, 24, 30
_DASHES, _MARKERS = ["-", "--", ":", "-.", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1))], "osD^vP"


@dataclass(frozen=True)
class Curves:
    """Estimates and their limits, with a column for each level or cut, which has one of the `colours`.

    The last level of the index is the variable, whose values are `joined` if it is continuous. Any earlier
    ones are groups.
    """

    estimate: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    label: str
    colours: Sequence[Any]
    joined: bool

    def values(self, name: Any) -> pd.Index:
        return self.estimate.index.unique(name)

    def of(self, groups: Mapping[str, Any]) -> Array:
        """Estimates, lower and upper limits in these `groups`, (3, columns, values)."""
        rows = np.ones(len(self.estimate), bool)
        for name, value in groups.items():
            rows &= self.estimate.index.get_level_values(name) == value
        return np.array([part.to_numpy()[rows].T for part in (self.estimate, self.lower, self.upper)])


def plot_along(
    curves: Curves,
    *,
    stacked: bool,
    alpha: float,
    ax: "Axes | None",
    overlay: str | None = None,
    group_colours: Sequence[Any] = (),
    bands: bool | None = None,
    note: str = "",
) -> "Figure":
    """A panel for each group, except that those of `overlay` share one.

    These differ by their `group_colours` if each has one curve, and otherwise by their dashes or markers.
    """
    *names, variable = curves.estimate.index.names
    values, size = curves.values(variable), curves.estimate.shape[1]
    groups = [{}] if overlay is None else [{overlay: value} for value in curves.values(overlay)]
    if size > 1 and len(groups) > len(_DASHES):
        raise InputError(
            f"The {len(groups)} groups of {overlay!r} are too many to overlay with a curve for each level. "
            f"Use which='mean', or choose up to {len(_DASHES)} with at={{{overlay!r}: [...]}}."
        )
    dashed = size > 1 and overlay is not None
    styles = [
        [
            {"color": group_colours[g] if overlay is not None and size == 1 else colour}
            | (
                {"linestyle": _DASHES[g * dashed]}
                if curves.joined
                else {"linestyle": "", "marker": _MARKERS[g * dashed]}
            )
            for colour in curves.colours
        ]
        for g in range(len(groups))
    ]
    count = size * len(groups)
    banded = not stacked and (count <= CROWDED or not curves.joined if bands is None else bands)
    wanted = 0 if curves.joined else len(values) * (0.25 if stacked else max(0.25, 0.06 * count))
    figure, panels = _panels(curves, [name for name in names if name != overlay], wanted, ax)
    x = values.to_numpy(float) if curves.joined else np.arange(len(values))
    order = np.argsort(x)
    x = x[order]
    for axis, cell in panels:
        if stacked:
            _draw_stack(axis, x, curves.of(cell)[0][:, order], curves)
            continue
        if count > 1 and not curves.joined:
            axis.vlines(x[1:] - 0.5, 0, 1, transform=axis.get_xaxis_transform(), color="0.9", linewidth=0.8)
        for g, group in enumerate(groups):
            for j, own in enumerate(curves.of(cell | group)[..., order].swapaxes(0, 1)):
                place = (j * len(groups) + g - (count - 1) / 2) / count
                shift = 0 if curves.joined else place * (0.5 if count <= 5 else 0.8)
                _draw_series(axis, x + shift, own, styles[g][j], banded, count)
    axes = [axis for axis, _ in panels]
    _label_axes(axes, curves, values, stacked, ax is None)
    _legend(figure, axes, curves, overlay, styles, stacked, ax is None)
    if not stacked:
        kind = "Bands are pointwise" if curves.joined else "Bars are"
        said = f"{kind} {100 * (1 - alpha):g}% intervals." if banded else "For intervals, use bands=True."
        note += f" {said}" if banded or bands is None else ""
    if np.isinf(curves.estimate.to_numpy()).any():
        note += " Arrowheads at the edge are infinite estimates."
    draw_note(figure, ax, note.strip())
    return figure


def _panels(
    curves: Curves, names: list[str], wanted: float, ax: "Axes | None"
) -> "tuple[Figure, list[tuple[Axes, dict[str, Any]]]]":
    """The first variable runs across and the second down. A panel is `wanted` so many inches wide."""
    cells: list[dict[str, Any]] = [{}]
    for name in names:
        cells = [cell | {name: value} for value in curves.values(name) for cell in cells]
    n = len(cells)
    if n > (_MOST_PANELS if ax is None else 1):
        raise InputError(
            f"This figure cannot have {n} panels; choose values with at={{{names[-1]!r}: [...]}}."
            + ("" if ax is None else " Or leave out ax.")
        )
    across = 2 if n == 4 else min(n, 3 if n <= 9 else 4 if n <= 16 else 5)
    if len(names) > 1 and len(curves.values(names[0])) <= 6:
        across = len(curves.values(names[0]))
    width = max(6.4 if n == 1 else 4.2 if across < 3 else 3.4 if across == 3 else 2.6, min(wanted + 1.5, 12))
    across = across if width * across <= 16 else int(16 // width)
    figure, axes = make_axes(n, 4.2 if n <= across else 3.0 if n <= 9 else 2.2, ax, width, across)
    for axis, cell in zip(axes, cells, strict=True):
        parts = [fill(f"{name} = {value_text(value)}", int(9 * width)) for name, value in cell.items()]
        title = (", " if sum(map(len, parts)) < 9 * width else "\n").join(parts)
        axis.set_title(plain(title), fontsize="medium")
    return figure, list(zip(axes, cells, strict=True))


def _draw_series(ax: "Axes", x: Array, own: Array, style: dict[str, Any], banded: bool, count: int) -> None:
    """`own` has the estimates and their limits, of one of `count` series in this panel."""
    (estimate, lower, upper), colour = np.where(np.isfinite(own), own, np.nan), style["color"]
    if banded and "marker" in style:
        ax.vlines(x, lower, upper, color=colour, linewidth=1.5 if count <= CROWDED else 0.8)
    elif banded:
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2 if count <= 5 else 0.11, linewidth=0)
    ax.plot(x, estimate, markersize=6 if count * len(x) <= 30 else 3.5, **style)
    for sign, height, marker in (1, 0.98, "^"), (-1, 0.02, "v"):
        if len(off := x[own[0] == sign * np.inf]):
            off = off if "marker" in style else off[:: -(-len(off) // 10)]
            ax.plot(off, np.full(len(off), height), marker, color=colour, transform=ax.get_xaxis_transform())


def _draw_stack(ax: "Axes", x: Array, shares: Array, curves: Curves) -> None:
    """Where the levels are many, each is named where it is thickest."""
    many, tops = len(shares) > CROWDED, shares.cumsum(axis=0)
    edge = {"edgecolor": "white", "linewidth": 0.4 if many and len(shares) <= 30 else 0}
    inner = np.arange(len(x))[len(x) // 15 : len(x) - len(x) // 15]
    last = np.full(2, np.inf)
    for level, own, top, colour in zip(curves.estimate, shares, tops, curves.colours, strict=True):
        if curves.joined:
            ax.fill_between(x, top - own, top, facecolor=colour, **edge)
        else:
            ax.bar(x, own, 0.7, top - own, color=colour, **edge)
        j, name = inner[np.nan_to_num(own[inner]).argmax()], shorten(str(level))
        place = np.array([j / len(x), top[j] - own[j] / 2])
        if (
            many
            and own[j] > 0.04
            and len(name) <= 5
            and (np.abs(place - last) > [0.022 * len(name) + 0.01, 0.04]).any()
        ):
            last = place
            style = {"color": ink_on(colour), "fontsize": "x-small", "ha": "center", "va": "center"}
            ax.text(x[j], place[1], plain(name), **style)


def _label_axes(axes: "list[Axes]", curves: Curves, values: pd.Index, stacked: bool, own: bool) -> None:
    """All panels get one scale. In a figure of our `own`, only the outer ones repeat its labels."""
    low, high = min(axis.get_ylim()[0] for axis in axes), max(axis.get_ylim()[1] for axis in axes)
    room = 0.06 * (high - low) if np.isinf(curves.estimate.to_numpy()).any() else 0
    across = axes[0].get_gridspec().ncols if own else 1
    for j, axis in enumerate(axes):
        if not curves.joined:
            label_levels(axis, values, _MOST_TICKS)
            axis.set_xlim(-0.6, len(values) - 0.4)
        elif len(values) > 1:
            margin = 0 if stacked else 0.02 * (values.max() - values.min())
            axis.set_xlim(values.min() - margin, values.max() + margin)
            axis.locator_params("x", integer=values.dtype.kind in "iu")
        axis.set_ylim((0, 1) if stacked else (low - room, high + room))
        axis.set_xlabel(plain(str(values.name)) if j + across >= len(axes) else "")
        axis.set_ylabel("" if j % across else plain(curves.label))
        axis.tick_params(labelleft=j % across == 0)


def _legend(
    figure: "Figure",
    axes: "list[Axes]",
    curves: Curves,
    overlay: str | None,
    styles: list[list[dict[str, Any]]],
    stacked: bool,
    own: bool,
) -> None:
    """The levels from the top down, then any overlaid groups."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    def key(label: Any, style: dict[str, Any]) -> Any:
        text = entry(fill(label, 24))
        return Patch(color=style["color"], label=text) if stacked else Line2D([], [], label=text, **style)

    columns, handles, title = curves.estimate.columns, [], overlay
    if len(columns) > 1:
        shown = np.unique(np.linspace(0, len(columns) - 1, _MOST_ENTRIES).round().astype(int))
        shown = shown if len(columns) <= _MOST_ENTRIES else np.r_[shown[:-1:2], shown[-1]]
        handles, title = [key(shorten(str(columns[j])), styles[0][j]) for j in shown[::-1]], columns.name
    if overlay is not None:
        prefix, grey = (f"{overlay} = ", {"color": "0.25"}) if handles else ("", {})
        if handles:
            title = f"{title}, by {overlay}" if title else None
        handles += [
            key(prefix + value_text(value), style[0] | grey)
            for value, style in zip(curves.values(overlay), styles, strict=True)
        ]
    if not handles:
        return
    options = {"handles": handles, "labelspacing": 0.5 if len(handles) <= 12 else 0.1}
    if own and axes[0].get_gridspec().nrows > 1:
        draw_legend(figure, title, loc="outside right center", **options)
    else:
        draw_legend(axes[-1], title, loc="center left", bbox_to_anchor=(1, 0.5), **options)
