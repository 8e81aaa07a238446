"""Tests that a smooth is zero, and that it is linear, which do not depend on the smoothness chosen for it.

The penalised coefficients are taken as random effects with one variance, and that is tested by its restricted
likelihood ratio in the quadratic model. The null distribution is simulated (Crainiceanu & Ruppert 2004), and
smoothed as a mixture of zero and a scaled chi-square (Greven, Crainiceanu, Kuechenhoff & Peters 2008).
"""

import numpy as np

from ordmod.core.convergence import Spectrum
from ordmod.core.reference import upper_tail
from ordmod.core.rows import Array

_DRAWS = 20_000


def smooth_tests(
    values: Array,
    covariances: tuple[Array, Array],
    precision: Array,
    roughness: Array,
    wiggly: Array,
    df_resid: float = np.inf,
) -> list[float]:
    """The statistic and p-value for the whole smooth, then for its `wiggly` columns alone.

    `covariances` are those of the `values`: from the model, and as reported. Both include the penalty,
    whose `precision` is given. `roughness` is zero for a regression spline, which gets Wald tests.
    """
    if not all(np.isfinite(matrix).all() for matrix in covariances):
        return [np.nan] * 4
    penalised = Spectrum.of(covariances[0], 1e-15).inverse()
    information = Spectrum.of(penalised - np.diag(precision), 1e-7)
    # Of what the other terms determine, only the penalty's rounding error is left.
    known = information.values > np.maximum(information.floor, 1e-12 * precision @ information.vectors**2)
    whiten = (information.vectors[:, known] / np.sqrt(information.values[known])).T
    y, columns = whiten @ penalised @ values, whiten @ (penalised - np.diag(precision))
    spread = whiten @ (penalised @ covariances[1] @ penalised - np.diag(precision)) @ whiten.T

    flat = _directions(columns[:, ~wiggly])[0]
    rest = columns[:, wiggly] - flat @ (flat.T @ columns[:, wiggly])
    if not (wiggly.any() and roughness[wiggly].all()):
        return [
            *_wald(y, _standardising(np.eye(len(y)), spread), df_resid),
            *_wald(y, _standardising(_directions(rest)[0], spread), df_resid),
        ]
    flat, (directions, sizes) = _standardising(flat, spread), _directions(rest / np.sqrt(roughness[wiggly]))
    # Each component is scaled by its own error alone: inverting a whole sandwich would magnify its noise.
    errors = np.sqrt((spread @ directions * directions).sum(axis=0).clip(0))
    directions, sizes = (
        directions[:, errors > 1e-4] / errors[errors > 1e-4],
        (sizes / errors.clip(1e-4))[errors > 1e-4],
    )
    if not len(sizes):
        return [*_wald(y, flat, df_resid), np.nan, np.nan]

    linear, df, squares = float(((y @ flat) ** 2).sum()), flat.shape[1], (y @ directions) ** 2
    curved = float(_likelihood_ratio(squares[None], sizes, 8 * (1 + squares.max()))[0])
    # The fixed seed makes this a quadrature rule: the answer depends on the data alone.
    both = np.hstack([flat, directions])
    both *= np.where(y @ both < 0, -1, 1)
    variances, axes = np.linalg.eigh(both.T @ spread @ both)
    draws = (
        np.random.default_rng(0).normal(size=(_DRAWS, len(axes)))
        @ (axes * np.sqrt(variances.clip(0)) @ axes.T)
    ) ** 2
    null = _likelihood_ratio(draws[:, df:], sizes, 30.0)
    scale = (null**2).mean() / (3 * null.mean())
    share, together = min(null.mean() / scale, 1), max(np.cov(draws[:, :df].sum(axis=1), null)[0, 1], 0)
    nonlinear, total = (
        share * _tail(curved, scale, scale**2, df_resid) if curved > 0 else 1.0,
        linear + curved,
    )
    if not df:
        return [curved, nonlinear, curved, nonlinear]
    whole = (1 - share) * _tail(total, df, df, df_resid) + share * _tail(
        total, df + scale, df + scale**2 + together / share, df_resid
    )
    return [total, whole, curved, nonlinear]


def _standardising(directions: Array, spread: Array) -> Array:
    """Combinations of the `directions` that are uncorrelated and have variance 1."""
    variances, axes = np.linalg.eigh(directions.T @ spread @ directions)
    return directions @ axes[:, variances > 1e-8] / np.sqrt(variances[variances > 1e-8])


def _wald(y: Array, standardising: Array, df_resid: float) -> tuple[float, float]:
    statistic, df = float(((y @ standardising) ** 2).sum()), standardising.shape[1]
    return (statistic, _tail(statistic, df, df, df_resid)) if df else (np.nan, np.nan)


def _directions(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the `columns`, and their singular values."""
    if not columns.size:
        return np.empty((len(columns), 0)), np.empty(0)
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-10 * sizes[0]], sizes[sizes > 1e-10 * sizes[0]]


def _likelihood_ratio(squares: Array, sizes: Array, reach: float) -> Array:
    """Twice the log ratio, when component i has variance 1 + v `sizes`[i]^2, maximised over a grid of v."""
    variances = np.exp(np.arange(np.log(0.02 / sizes.max() ** 2), np.log(reach / sizes.min() ** 2), 0.25))
    signal = sizes[:, None] ** 2 * variances
    return (squares @ (signal / (1 + signal)) - np.log1p(signal).sum(axis=0)).max(axis=1).clip(0)


def _tail(statistic: float, mean: float, half_variance: float, df_resid: float) -> float:
    """The upper tail of the scaled chi-square with these moments, or of the F that goes with it."""
    return float(upper_tail(statistic * mean / half_variance, mean**2 / half_variance, df_resid))
