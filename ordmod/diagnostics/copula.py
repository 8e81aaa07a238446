"""Dependent uniform draws whose levels have a marginal model's fitted covariances."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins
from ordmod.core.rows import Array

# Terms of the series below, which is then accurate to about a thousandth up to a correlation of 0.97.
_TERMS = 80


def latent_factors(equations: Equations, params: Array) -> Iterator[tuple[Batch, Array]]:
    """For each batch, factors (c, T, T) of the correlation matrices of a Gaussian copula.

    Each pair's correlation gives the ranks of its two levels the covariance that the fit gives them.
    """
    for batch, margins in equations.margins(params, True):
        size, c = batch.rows.shape
        matrices = np.tile(np.eye(size), (c, 1, 1))
        if equations.working is not None and size > 1:
            target = equations.working.terms(params[equations.k_params :], batch, margins).covariances.sum(
                axis=(1, 2)
            )
            matrices[:, batch.ends[1], batch.ends[0]] = _matching(batch, margins, target).T
        values, vectors = np.linalg.eigh(matrices)
        factors = vectors * np.sqrt(values.clip(0))[:, None]
        # The symmetric root does not depend on the signs of the eigenvectors.
        factors = factors @ vectors.swapaxes(1, 2)
        yield batch, factors / np.linalg.norm(factors, axis=2, keepdims=True)


def _matching(batch: Batch, margins: Margins, target: Array) -> Array:
    """By Mehler's formula the covariance is a power series in the correlation, with Hermite coefficients."""
    below, above = margins.tails
    cuts = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
    before, current, series = 0 * cuts, np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi), []
    for n in range(1, _TERMS + 1):
        total = current.sum(axis=1)
        series.append(total[batch.ends[0]] * total[batch.ends[1]] / n)
        before, current = current, (cuts * current - np.sqrt(n - 1) * before) / np.sqrt(n)
    correlation, coefficients = np.zeros(target.shape), np.array([-target, *series])
    for halving in range(1, 15):
        correlation -= (
            np.sign(np.polynomial.polynomial.polyval(correlation, coefficients, tensor=False)) / 2**halving
        )
    return correlation
