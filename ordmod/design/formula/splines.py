"""Regression splines with the columns of R's splines and rms packages. Each remembers its knots."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from scipy.interpolate import BSpline

from ordmod._messages import listing
from ordmod.core.rows import Array
from ordmod.design.formula._formulaic import stateful
from ordmod.design.formula.vectors import flag, floats, whole

State = dict[str, Any]
# rms counts a value as tied if this share of the rows have it.
_TIED = 0.05


def _numbered(columns: Iterable[Array]) -> dict[str, Array]:
    return {str(j): column for j, column in enumerate(columns, 1)}


def _vector(x: Any) -> Array:
    values = floats(x)
    if values.size != len(values):
        raise TypeError("it needs a single column")
    return values.ravel()


def _increasing(name: str, given: Any, least: int) -> Array:
    knots = np.sort(floats(given).ravel())
    if len(knots) < least or not (np.isfinite(knots).all() and np.diff(knots).all()):
        raise ValueError(f"{name} must be {least} or more distinct numbers, not {listing(knots, 12)}")
    return knots


def _knots(x: Array, size: int, knots: Any, boundary: Any) -> Array:
    """The two ends, and between them the given knots, or else `size` quantiles."""
    ends = [np.nanmin(x), np.nanmax(x)] if boundary is None else boundary
    if len(ends := _increasing("Boundary.knots, by default the range,", ends, 2)) > 2:
        raise ValueError("Boundary.knots must be two numbers")
    low, high = ends
    if knots is not None:
        inner = np.sort(floats(knots).ravel())
        if not ((inner > low) & (inner < high)).all():
            raise ValueError(f"knots must lie between the boundary knots, {low:g} and {high:g}")
        return np.r_[low, inner, high]
    inner = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, size + 2)[1:-1])
    # A knot on a boundary moves an eighth of the way to the next one.
    for end in ends:
        if (on_end := inner == end).any():
            if on_end.all():
                raise ValueError(f"so many values are {end:g} that all knots fall there; give knots=")
            others = inner[~on_end]
            inner[on_end] += (others[np.abs(others - end).argmin()] - end) / 8
    return np.r_[low, inner, high]


@stateful
def ns(
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    _state: State,
) -> dict[str, Array]:
    """Cubic B-splines, combined to have no curvature at the boundary knots, and straight beyond them."""
    x, first = _vector(x), 1 - flag("intercept", intercept)
    if not _state:
        size = 0 if df is None else whole("df", df, 2 - first) - 2 + first
        _state["knots"] = _knots(x, size, knots, Boundary_knots)
    ends, padded = _state["knots"][[0, -1]], np.pad(_state["knots"], 3, "edge")
    every = np.eye(len(padded) - 4)[:, first:]
    basis = BSpline(padded, every @ _null_space(BSpline(padded, every, 3)(ends, 2).T), 3)
    inside = np.clip(x, *ends)
    return _numbered((basis(inside) + (x - inside)[:, None] * basis(inside, 1)).T)


def _null_space(constraints: Array) -> Array:
    """The later columns of Q in a Householder QR. They depend on its signs, so LAPACK's is not used."""
    size, rank = constraints.shape
    q = np.eye(size)
    for j in range(rank):
        v = (q.T @ constraints)[j:, j]
        v[0] += np.linalg.norm(v) * (-1 if v[0] < 0 else 1)
        q[:, j:] -= np.outer(q[:, j:] @ v, 2 * v / (v @ v))
    return q[:, rank:]


@stateful
def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    _state: State,
    **options: Any,
) -> Any:
    """formulaic's ``bs`` with R's arguments. Any of formulaic's own `options` leaves the knots to it."""
    x, intercept = _vector(x), flag("intercept", intercept)
    if options:
        if Boundary_knots is not None:
            options["lower_bound"], options["upper_bound"] = Boundary_knots
        options.setdefault("include_intercept", intercept)
        return TRANSFORMS["bs"](x, df, knots, degree, _state=_state, **options)
    degree = whole("degree", degree, 1)
    if not _state:
        size = 0 if df is None else whole("df", df, degree + intercept) - degree - intercept
        _state["knots"] = _knots(x, size, knots, Boundary_knots)
    padded = np.pad(_state["knots"], degree, "edge")
    return _numbered(BSpline(padded, np.eye(len(padded) - degree - 1)[:, 1 - intercept :], degree)(x).T)


@stateful
def rcs(x: Any, parms: Any = 5, *, _state: State) -> dict[str, Array]:
    """The restricted cubic spline of Harrell (2015, section 2.4.5). `parms` are its knots, or their number.

    With knots t_1 < ... < t_k and u_j = max(x - t_j, 0)^3 / (t_k - t_1)^2, the columns are x and, for
    j <= k - 2, u_j - (u_{k-1} (t_k - t_j) - u_k (t_{k-1} - t_j)) / (t_k - t_{k-1}).
    """
    x = _vector(x)
    if not _state:
        if np.size(parms) == 1:
            parms = _default_knots(np.sort(x[~np.isnan(x)]), whole("the number of knots", np.sum(parms), 3))
        _state["knots"] = _increasing("its knots", parms, 3)
    t = _state["knots"]
    u = np.maximum(x - t[:, None], 0) ** 3 / (t[-1] - t[0]) ** 2
    tails = np.outer(t[-1] - t[:-2], u[-2]) - np.outer(t[-2] - t[:-2], u[-1])
    return _numbered([x, *(u[:-2] - tails / (t[-1] - t[-2]))])


def _default_knots(x: Array, size: int) -> Array:
    """Evenly spaced quantiles of the sorted `x`, with rms's rules for few values and for ties at the ends."""
    values, counts = np.unique(x, return_counts=True)
    if len(values) - 2 <= size:
        knots = values[1:-1]
    else:
        outer = 0.1 if size == 3 else 0.05 if size <= 6 else 0.025
        tied = counts / len(x) >= _TIED
        low, high = tied[[0, -1]] & ~tied[1:-1].any()
        first, last = [values[1]] if low else [], [values[-2]] if high else []
        x = x[(x > max(first, default=-np.inf)) & (x < min(last, default=np.inf))]
        size -= len(first + last)
        inner = np.quantile(x, np.linspace(0.5 if size <= 2 else outer, 1 - outer, size))
        if len(x) < 100 and size > 1 and len(x) >= 5:
            inner[[0, -1]] = inner[0] if low else x[4], inner[-1] if high else x[-5]
        knots = np.sort(np.r_[first, inner, last])
        knots = knots[np.r_[True, np.diff(knots) > 1e-12 * np.ptp(values)]]
    if len(knots) < 3:
        raise ValueError(
            "too few of its values differ to place three knots; list them, as in rcs(x, c(1, 2, 3)), or "
            "use factor(x)"
        )
    return knots


def lsp(x: Any, parms: Any) -> dict[str, Array]:
    """A linear spline: x, and max(x - t, 0) for each knot t."""
    x = _vector(x)
    return _numbered([x, *np.maximum(x - _increasing("its knots", parms, 1)[:, None], 0)])


@stateful
def pol(x: Any, parms: Any = 2, *, _state: State) -> dict[str, Array]:
    """The powers of x. It has nothing to learn, but counts as a transform so that its size is checked."""
    x = _vector(x)
    return _numbered(x**power for power in range(1, whole("the degree", parms, 1) + 1))
