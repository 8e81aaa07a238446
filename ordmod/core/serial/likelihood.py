"""The copula's log-likelihood and its gradient. Parameters are those of the layout, then psi."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ordmod.core.families.base import both_tails
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.core.serial.correlations import Correlation
from ordmod.core.serial.engine import Engine, Slopes, density
from ordmod.core.solvers.differences import fourth_order_jacobian

# A correlation nearer to 1 than this is taken as impossible.
_CLOSEST = 1e-5


def normal_edges(prob: Array) -> Array:
    """The standard normal quantiles that bound each level, (m + 2, n), from the levels' probabilities."""
    below, above = both_tails(prob)
    inner = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
    return np.pad(inner, ((1, 1), (0, 0)), constant_values=(-np.inf, np.inf))


@dataclass(frozen=True)
class SerialLikelihood:
    """`rows` gives the margins, and `weights` are by the engine's unit."""

    rows: Likelihood
    weights: Array
    correlation: Correlation
    engine: Engine

    def value(self, params: Array) -> float:
        found = self._terms(params, 0)
        return -np.inf if found is None else float(self.weights @ found[0])

    def value_and_gradient(self, params: Array) -> tuple[float, Array] | None:
        if (found := self._terms(params, 1)) is None:
            return None
        values, (units, at, slopes), jacobian = found
        gradient = np.bincount(at, slopes * self.weights[units], len(jacobian)) @ jacobian
        return (float(self.weights @ values), gradient) if np.isfinite(gradient).all() else None

    def unit_scores(self, params: Array) -> Array:
        if (found := self._terms(params, 1)) is None:
            return np.full((len(self.weights), len(params)), np.nan)
        _, (units, at, slopes), jacobian = found
        return (
            sparse.csr_array((slopes * self.weights[units], (units, at)), (len(self.weights), len(jacobian)))
            @ jacobian
        )

    def _terms(self, params: Array, order: int) -> tuple[Array, Slopes, Array] | None:
        """Values by unit, their derivatives in the ends and correlations, and the Jacobian of those."""
        layout, sample, family = self.rows.layout, self.rows.sample, self.rows.family
        parts, psi, row = layout.split(params), params[layout.k_params :], np.arange(len(sample))
        with np.errstate(all="ignore"):
            eta, corr = parts.eta(sample.predictors), self.correlation.values(psi, self.engine.keys)
            edges = np.array([sample.lo, sample.hi + 1])
            ends = normal_edges(family.probabilities(eta))[edges, row]
            if not ((ends[0] < ends[1]).all() and (np.abs(corr) < 1 - _CLOSEST).all()):
                return None
            try:
                values, slopes = self.engine.terms(ends[0], ends[1], corr, order)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(values).all():
                return None
            if not order:
                return values, Slopes(row, row, row), row
            by_cut = family.cdf_gradients(eta)[(edges - 1).clip(0, len(eta) - 1), :, row].swapaxes(1, 2)
            by_cut = np.where(np.abs(ends)[:, None] < 35, by_cut / density(ends)[:, None], 0)
        jacobian = np.zeros((2 * len(row) + len(corr), len(params)))
        jacobian[: 2 * len(row), : layout.k_params] = layout.chain(
            parts, sample.predictors, eta, by_cut
        ).reshape(2 * len(row), -1)
        jacobian[2 * len(row) :, layout.k_params :] = fourth_order_jacobian(
            lambda at: self.correlation.values(at, self.engine.keys), psi
        )
        return values, Slopes(*map(np.concatenate, zip(*slopes, strict=True))), jacobian
