"""What describes the smooth terms of a fit, or of its association."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._display import captioned, format_pvalue
from ordmod._messages import as_floats, check_choice, listing, read_alpha
from ordmod.core.rows import Array
from ordmod.exceptions import InputError
from ordmod.graphics.smooths import SmoothPanel, plot_smooths
from ordmod.inference.smooths import Smooths
from ordmod.report.document import Section
from ordmod.smooth.penalty import SmoothTerm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Points along each axis, by the number of variables.
_GRID = {1: 200, 2: 40}


def edf(smooths: Smooths) -> pd.Series:
    """The effective degrees of freedom of each smooth; 1 is a straight line."""
    return smooths.edf.copy()


def smooth_terms(smooths: Smooths) -> pd.DataFrame:
    """Each smooth's ``edf``, ``max_edf``, and tests that it is zero and that it is linear.

    Those are ``statistic`` with ``pvalue``, and ``nonlinear_statistic`` with ``nonlinear_pvalue``. They
    allow for the smoothness being unknown, and use the fit's covariance type.
    """
    return captioned(
        smooths.table.copy(),
        "Approximate tests of the smooth terms",
        "pvalue tests that a smooth is zero, and nonlinear_pvalue that it is a straight line.",
    )


def sp(smooths: Smooths) -> dict[str, Any]:
    """The smoothing parameter of each penalized smooth (a list for ``te()``), as ``sp=`` takes it."""
    return {name: values[0] if len(values) == 1 else list(values) for name, values in smooths.sp.items()}


def smooth_sections(smooths: Smooths, title: str) -> list[Section]:
    if not smooths.terms:
        return []
    table, cells = smooth_terms(smooths), []
    for edf, most, *tests in table.to_numpy():
        shown = [
            ("", "") if np.isnan(p) else (f"{value:.2f}", format_pvalue(p))
            for value, p in (tests[:2], tests[2:])
        ]
        cells.append([f"{edf:.2f}", f"{most:.0f}", *shown[0], *shown[1]])
    return [Section(title, table, ["edf", "max edf", "effect", "P", "curved", "P"], cells)]


def knots(smooths: Smooths) -> dict[str, Array]:
    """The knots of each smooth of one variable, with its ends; after ``select=``, those kept."""
    out = {}
    for term in smooths.terms:
        if len(term.curve.variables) == 1:
            knots, kept = term.curve.basis.knots(), [c.index - 3 for c in term.columns if c.droppable]
            out[term.name] = knots if term.curve.select is None else knots[[0, *kept, -1]]
    return out


def smooth_frame(
    smooths: Smooths,
    term: str | None = None,
    at: Any = None,
    alpha: float = 0.05,
    *,
    level: float | None = None,
) -> pd.DataFrame:
    """The fitted curve of one smooth term, as the numbers that `plot_smooth` draws.

    Parameters
    ----------
    term : str, optional
        A name in `edf`; needed if there are several.
    at : array_like, optional
        Values of the variable, or a row for each point of a surface. By default, a grid over the data.

    Returns
    -------
    DataFrame
        The smooth's variables, ``estimate``, ``se``, and pointwise ``lower`` and ``upper``. After GEE there
        are also ``naive_se``, ``naive_lower`` and ``naive_upper``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("severity ~ s(time)", ordmod.datasets.simulate_trial()).fit()
    >>> fit.smooth_frame("s(time)", at=[0.25, 0.75])["estimate"].round(1).tolist()
    [0.8, -0.9]
    """
    alpha = read_alpha(alpha, level)
    chosen = _named(smooths, term)
    if len(chosen) > 1:
        raise InputError(f"Say which smooth you want, with term=: {listing((t.name for t in chosen), 12)}.")
    curve = smooths.curve(chosen[0], _grid(chosen[0]) if at is None else _points(chosen[0], at), alpha)
    return captioned(curve, f"{chosen[0].name}: {smooths.labels[0]}", smooths.about_limits(alpha))


def plot_smooth(
    smooths: Smooths,
    term: str | None = None,
    alpha: float = 0.05,
    *,
    ax: "Axes | None" = None,
    level: float | None = None,
) -> "Figure":
    """Each curve with a pointwise band and a rug, and each surface as contours.

    Parameters
    ----------
    term : str, optional
        A name in `edf`, or the start that several share, as in ``"s(t)"``. By default all.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + s(age)", ordmod.datasets.load_arthritis()).fit()
    >>> figure = fit.plot_smooth()
    """
    alpha = read_alpha(alpha, level)
    chosen = [own for own in _named(smooths, term) if len(own.curve.variables) <= 2]
    if not chosen:
        raise InputError("A smooth of more than two variables cannot be drawn; use smooth_frame.")
    if ax is not None and len(chosen) > 1:
        raise InputError(
            f"ax takes one panel; choose one of {listing((t.name for t in chosen), 12)} with term=."
        )
    panels = [
        SmoothPanel(smooths.title(t), smooths.curve(t, _grid(t), alpha), t.curve.points) for t in chosen
    ]
    effect, bands = smooths.labels
    return plot_smooths(
        panels, effect, {key: f"{100 * (1 - alpha):g}% {name}" for key, name in bands.items()}, ax
    )


def _named(smooths: Smooths, name: str | None) -> list[SmoothTerm]:
    terms = smooths.terms
    if not terms:
        raise InputError("There is no smooth term here; add one to the formula, as in y ~ s(x).")
    if name is None:
        return terms
    key = str(name).replace(" ", "")
    found = [term for term in terms if term.name.replace(" ", "") == key]
    found = found or [term for term in terms if term.name.replace(" ", "").startswith((key + ":", key + "@"))]
    if not found:
        check_choice("term", name, [term.name for term in terms])
    return found


def _grid(term: SmoothTerm) -> Array:
    points = term.curve.points
    low, high = points.min(axis=0), points.max(axis=0)
    axes = np.linspace(low, high, _GRID.get(len(low), 8)).T
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(low))


def _points(term: SmoothTerm, at: Any) -> Array:
    names = term.curve.variables
    if isinstance(at, dict | pd.DataFrame) and all(name in at for name in names):
        at = pd.DataFrame({name: np.atleast_1d(at[name]) for name in names})
    x = np.atleast_1d(as_floats(at))
    x = x.reshape((-1, 1) if len(names) == 1 else (1, -1)) if x.ndim == 1 else x
    if x.shape[1:] != (len(names),) or not np.isfinite(x).all():
        raise InputError(f"at must hold finite numbers, with a column for each of {listing(names)}.")
    return x
