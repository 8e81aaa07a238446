"""What all plots share."""

import re
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from ordmod._display import LATEX

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE = "#0072B2", "#D55E00"
_NO_WIDTH = "\u200b"


def palette(n: int) -> list[Any]:
    """Colours that stay apart for colour-blind readers: Okabe and Ito's, or for more, steps of viridis."""
    if n <= 7:
        return [BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"][:n]
    import matplotlib

    return list(matplotlib.colormaps["viridis"].resampled(n)(range(n)))


def level_colours(n: int) -> list[Any]:
    """Those of a response's `n` declared levels, from dark to light. A cut has that of the level below it."""
    import matplotlib

    return list(map(tuple, matplotlib.colormaps["viridis"](np.linspace(0, 0.88, n))))


def ink_on(colour: Any) -> str:
    """The colour of text that can be read on this one."""
    return "white" if np.dot(colour[:3], [0.3, 0.59, 0.11]) < 0.5 else "black"


def dots(n: int) -> dict[str, Any]:
    """The style of a scatter of `n` points."""
    size, alpha = max(1.0, min(4.0, 45 / n**0.4)), max(0.15, min(0.8, 25 / n**0.5))
    return {
        "linestyle": "",
        "marker": "o",
        "color": BLUE,
        "markersize": size,
        "markeredgewidth": 0,
        "alpha": alpha,
        "rasterized": n > 2000,
    }


def make_axes(
    n: int, height: float, ax: "Axes | None", width: float = 4.2, across: int | None = None
) -> "tuple[Figure, list[Axes]]":
    """A new figure with `n` panels, by default up to three across; or that of `ax`, the one panel."""
    if ax is not None:
        return ax.figure, [ax]
    from ordmod.graphics.figure import new_figure

    across = across or (2 if n == 4 else min(n, 3))
    down = -(-n // across)
    figure = new_figure(width * across, height * down)
    return figure, [figure.add_subplot(down, across, j + 1) for j in range(n)]


def plain(text: str) -> str:
    """Keep matplotlib, or any LaTeX behind it, from reading a label as markup."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return "\n".join(line.translate(LATEX) for line in text.split("\n"))
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def entry(label: Any) -> str:
    """An artist's label for `draw_legend`. matplotlib would leave out one that starts with an underscore."""
    text = plain(str(label))
    return _NO_WIDTH + text if text.startswith("_") else text


def draw_legend(ax: "Axes | Figure", title: Any = None, **options: Any) -> None:
    shown = None if title is None else plain(fill(str(title), 24))
    for text in ax.legend(title=shown, frameon=False, fontsize="small", **options).get_texts():
        text.set_text(text.get_text().removeprefix(_NO_WIDTH))


def draw_note(figure: "Figure", ax: "Axes | None", text: str) -> None:
    """Small print under the whole figure, or if it is the user's own, under their `ax`."""
    if not text:
        return
    inches = figure.bbox.width / figure.dpi * (1 if ax is None else ax.get_position().width)
    shown, style = plain(fill(text, max(int(15 * inches), 20))), {"fontsize": "small", "color": "0.35"}
    if ax is None:
        figure.supxlabel(shown, **style)
    else:
        place = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
        ax.annotate(shown, (0.5, 0), (0, -4), **place, **style)


def value_text(value: Any) -> str:
    """Four digits of a fraction, but all those before the point."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def shorten(label: str) -> str:
    """A level or a cut, with long decimals rounded."""
    return re.sub(r"-?\d+\.\d{5,}(e[-+]\d+)?", lambda match: f"{float(match[0]):.4g}", label)


def label_levels(ax: "Axes", labels: Any, most: int = 12) -> None:
    """Ticks at 0, 1, ... for an index of `labels`, thinned to the `most`, wrapped and turned as they need."""
    shown = range(0, len(labels), -(-len(labels) // most))
    texts = [shorten(str(labels[j])) for j in shown]
    if sum(map(len, texts)) > 30:
        texts = [
            fill(text.replace("|", " | "), max(40 // len(texts), 10), break_long_words=False)
            for text in texts
        ]
    long = sum(max(map(len, text.split("\n"))) for text in texts) > 40
    turn = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if long else {}
    if len(texts) > 12:
        texts = [text.replace("\n", " ") for text in texts]
    ax.set_xticks(shown, list(map(plain, texts)), fontsize="small", **turn)
    ax.set_xlabel(plain(str(labels.name)))
