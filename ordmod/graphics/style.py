"""What all plots share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE = "#0072B2", "#D55E00"


def make_axes(n: int, height: float, ax: "Axes | None", width: float = 4.2) -> "tuple[Figure, list[Axes]]":
    """A new figure with `n` panels, three across; or the figure of `ax`, which is then the one panel."""
    if ax is not None:
        return ax.figure, [ax]
    import matplotlib.pyplot as plt

    across = min(n, 3)
    down = -(-n // across)
    figure = plt.figure(figsize=(width * across, height * down), layout="constrained")
    return figure, [figure.add_subplot(down, across, j + 1) for j in range(n)]


def plain(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return text.replace("$", r"\$")
