"""Cholesky factors of many small matrices at once. Only their lower triangles are read."""

import numpy as np
from scipy.linalg import lapack

from ordmod.core.rows import Array

# A pivot below this share of its diagonal entry is not counted as positive.
_PIVOT = 1e-11


def whiten(matrices: Array, columns: Array) -> tuple[Array, Array]:
    """L^-1 `columns`, (d, r, c), for L L' = `matrices`, (d, d, c); and which are positive definite.

    Python loops over the shorter of d and c.
    """
    d, _, c = matrices.shape
    out, positive = np.empty(columns.shape), np.ones(c, bool)
    if c < d:
        for i in range(c):
            factor, failed = lapack.dpotrf(matrices[..., i], lower=True)
            positive[i] = not failed and (factor.diagonal() ** 2 > _PIVOT * matrices[..., i].diagonal()).all()
            if columns.size:
                out[..., i] = lapack.dtrtrs(factor, columns[..., i], lower=True)[0]
        return out, positive
    factor = np.empty(matrices.shape)
    with np.errstate(all="ignore"):
        for j in range(d):
            column = matrices[j:, j] - np.einsum("ikc,kc->ic", factor[j:, :j], factor[j, :j])
            positive &= column[0] > _PIVOT * np.abs(matrices[j, j])
            inverse = 1 / np.sqrt(column[0])
            np.multiply(column, inverse, out=factor[j:, j])
            np.multiply(columns[j] - np.einsum("kc,krc->rc", factor[j, :j], out[:j]), inverse, out=out[j])
    return out, positive


def least_eigenvalues(matrices: Array, metrics: Array) -> Array:
    """The least v for which `matrices` - v `metrics` is singular, (c,)."""
    lower = np.tri(len(matrices), dtype=bool)[..., None]
    half = whiten(metrics, np.where(lower, matrices, matrices.swapaxes(0, 1)))[0]
    return np.linalg.eigvalsh(np.nan_to_num(whiten(metrics, half.swapaxes(0, 1))[0].T))[:, 0]


def gram(columns: Array, weights: Array) -> Array:
    """The weighted sum over clusters of the cross-products of `columns`, (d, r, c)."""
    scaled = columns if (weights == 1).all() else columns * np.sqrt(weights)
    if columns.shape[2] < columns.shape[0]:
        scaled = np.ascontiguousarray(scaled.T)
    return (scaled @ scaled.swapaxes(1, 2)).sum(axis=0)
