"""What all plots share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE = "#0072B2", "#D55E00"


def palette(n: int) -> list[Any]:
    """Colours that stay apart for colour-blind readers: Okabe and Ito's, or for more, steps of viridis."""
    if n <= 7:
        return [BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"][:n]
    import matplotlib

    return list(matplotlib.colormaps["viridis"].resampled(n)(range(n)))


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


def make_axes(n: int, height: float, ax: "Axes | None", width: float = 4.2) -> "tuple[Figure, list[Axes]]":
    """A new figure with `n` panels, up to three across; or that of `ax`, which is then the one panel."""
    if ax is not None:
        return ax.figure, [ax]
    import matplotlib.pyplot as plt

    across = 2 if n == 4 else min(n, 3)
    down = -(-n // across)
    figure = plt.figure(figsize=(width * across, height * down), layout="constrained")
    return figure, [figure.add_subplot(down, across, j + 1) for j in range(n)]


def plain(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return text.replace("$", r"\$")
