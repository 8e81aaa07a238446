"""Cubic spline bases of one variable, with the roughness of each basis function."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, linalg

from ordmod.core.rows import Array

# The Demmler-Reinsch functions are computed on at most this many knots, or four for each function.
_MOST_KNOTS = 100


@dataclass(frozen=True)
class Spline:
    """Cubic splines by their `values` and `slopes`, (knots, functions). Past the ends they are linear."""

    knots: Array
    values: Array
    slopes: Array
    cyclic: bool = False

    def __call__(self, x: Array) -> Array:
        """(n, functions)."""
        low, high = self.knots[0], self.knots[-1]
        inside = low + (x - low) % (high - low) if self.cyclic else x.clip(low, high)
        out = self._pieces()(inside)
        if not self.cyclic and len(beyond := np.flatnonzero(x != inside)):
            out[beyond] += (x - inside)[beyond, None] * self.slopes[np.where(x[beyond] < low, 0, -1)]
        return out

    def mixed(self, matrix: Array) -> "Spline":
        return replace(self, values=self.values @ matrix, slopes=self.slopes @ matrix)

    def curvature_root(self) -> Array:
        """D such that D'D holds the integrals of products of second derivatives, by two-point Gauss rules."""
        width = np.diff(self.knots)
        nodes = self.knots[:-1] + width * (1 + np.array([[-1], [1]]) / 3**0.5) / 2
        return (self._pieces()(nodes, 2) * np.sqrt(width / 2)[:, None]).reshape(-1, self.values.shape[1])

    def _pieces(self) -> interpolate.CubicHermiteSpline:
        return interpolate.CubicHermiteSpline(self.knots, self.values, self.slopes)


@dataclass(frozen=True)
class Margin:
    """A basis whose first `n_flat` functions are the constant and perhaps the line.

    The penalty is the sum of `roughness` times squared coefficients; it is zero for a regression spline.
    """

    spline: Spline
    roughness: Array
    n_flat: int


def _sampled(function: interpolate.PPoly | interpolate.BSpline, knots: Array, cyclic: bool = False) -> Spline:
    return Spline(knots, function(knots), function(knots, 1), cyclic)


def _separated(spline: Spline, flat: Array, root: Array | None, x: Array) -> Margin:
    """Rotate `spline` so that the coefficients `flat` come first and the penalty root'root is diagonal.

    The penalty is scaled as mgcv documents, so that a smoothing parameter means the same in both.
    """
    n_flat, rotation = flat.shape[1], np.linalg.qr(flat, mode="complete")[0]
    rotation[:, :n_flat] *= np.sign((rotation[:, :n_flat] * flat).sum(axis=0))
    roughness = np.zeros(len(rotation))
    if root is not None and len(rotation) > n_flat:
        _, sizes, directions = np.linalg.svd(root @ rotation[:, n_flat:], full_matrices=False)
        rotation[:, n_flat:] = rotation[:, n_flat:] @ directions[::-1].T
        unit = np.abs(spline(x)).sum(axis=1).max() ** 2 / np.abs(root.T @ root).sum(axis=0).max()
        roughness[n_flat:] = unit * np.maximum(sizes[::-1], 1e-13 * sizes[0]) ** 2
    return Margin(spline.mixed(rotation), roughness, n_flat)


def _line(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def natural(knots: Array, x: Array) -> Margin:
    """Natural cubic splines, penalised by the integral of the squared second derivative."""
    spline = _sampled(interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), knots)
    return _separated(spline, _line(knots), spline.curvature_root(), x)


def cyclic(knots: Array, x: Array) -> Margin:
    """The same with the two end knots joined."""
    size = len(knots) - 1
    periodic = interpolate.CubicSpline(knots, np.eye(size)[np.arange(size + 1) % size], bc_type="periodic")
    spline = _sampled(periodic, knots, cyclic=True)
    return _separated(spline, np.ones((size, 1)), spline.curvature_root(), x)


def p_spline(low: float, high: float, k: int, x: Array) -> Margin:
    """B-splines on even knots, penalised by second differences (Eilers & Marx 1996)."""
    knots = low + (high - low) * np.arange(-3, k + 1) / (k - 3)
    spline = _sampled(interpolate.BSpline(knots, np.eye(k), 3), knots[3:-3])
    return _separated(spline, _line(np.arange(k)), np.diff(np.eye(k), 2, axis=0), x)


def b_spline(knots: Array, x: Array) -> Margin:
    """Unpenalised B-splines; the first and last of the `knots` are the ends."""
    padded = np.pad(knots, 3, "edge")
    spline = _sampled(interpolate.BSpline(padded, np.eye(len(knots) + 2), 3), knots)
    return _separated(spline, _line((padded[1:-3] + padded[2:-2] + padded[3:-1]) / 3), None, x)


def truncated_powers(knots: Array) -> Margin:
    """The span of `b_spline`: four powers, then one function for each inner knot, to be dropped with it."""
    inner, middle = knots[1:-1], (knots[0] + knots[-1]) / 2
    # Each function lives on its knot's shorter side, which keeps the functions far from collinear.
    side = np.where(inner < middle, -1, 1)
    reach, powers = (side * (knots[:, None] - inner)).clip(0), np.arange(4)
    centred = (knots - middle)[:, None]
    values = np.hstack([centred**powers, reach**3])
    slopes = np.hstack([powers * centred ** (powers - 1).clip(0), 3 * side * reach**2])
    return Margin(Spline(knots, values, slopes), np.zeros(values.shape[1]), 2)


def demmler_reinsch(knots: Array, k: int, x: Array) -> Margin:
    """The `k` smoothest natural splines that are orthogonal over the values `x` (Gieger 1999, 2.2)."""
    whole = natural(knots, x)
    values = whole.spline(x)
    rotation = np.eye(len(knots))
    rotation[:2, 2:] = -np.linalg.lstsq(values[:, :2], values[:, 2:], rcond=None)[0]
    rotation[:, 2:] /= np.sqrt(whole.roughness[2:])
    _, sizes, directions = linalg.svd(values @ rotation[:, 2:], full_matrices=False)
    sizes = np.maximum(sizes[: k - 2], 1e-13 * sizes[:1])
    kept = np.hstack([rotation[:, :2], rotation[:, 2:] @ directions[: k - 2].T / sizes])
    # Rescaling makes the smoothest function as rough as it is in the natural basis of this size.
    unit = natural(quantile_knots(x, k), x).roughness[2:3] * sizes[:1] ** 2
    return Margin(whole.spline.mixed(kept), np.r_[0, 0, unit / sizes**2], 2)


def quantile_knots(distinct: Array, k: int) -> Array:
    """`k` knots at even quantiles of the sorted `distinct` values."""
    return np.interp(np.linspace(0, len(distinct) - 1, k), np.arange(len(distinct)), distinct)


def make_margin(kind: str, k: int, distinct: Array, knots: Array | None, droppable: bool) -> Margin:
    """A basis of size `k`, or less if there are few `distinct` values. `knots` are those that a user gave."""
    wanted, k = k, min(k, len(distinct))
    low, high = distinct[[0, -1]] if knots is None or kind == "bs" else knots[[0, -1]]
    # The penalty's scale needs only a spread of the values.
    x = distinct if len(distinct) <= 5000 else quantile_knots(distinct, 5000)
    if kind == "cc":
        if knots is None or len(knots) == 2:
            ends = np.unique(np.r_[low, low + (distinct - low) % (high - low), high])
            knots = quantile_knots(ends, max(min(wanted, len(ends)), 3))
        return cyclic(knots, x)
    if kind == "ps" and k >= 4:
        spare = 0.001 * (high - low)
        return p_spline(low - spare, high + spare, k, x)
    if kind == "bs" and (k >= 4 or knots is not None):
        knots = quantile_knots(distinct, k - 2) if knots is None else np.r_[low, knots, high]
        return truncated_powers(knots) if droppable else b_spline(knots, x)
    if kind == "dr" and k > 2:
        knots = (
            quantile_knots(distinct, min(len(distinct), max(_MOST_KNOTS, 4 * k))) if knots is None else knots
        )
        return demmler_reinsch(knots, min(k, len(knots)), x)
    margin = natural(knots if knots is not None and kind == "cr" else quantile_knots(distinct, k), x)
    return replace(margin, roughness=0 * margin.roughness) if kind == "bs" else margin
