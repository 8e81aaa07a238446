"""Predictions for a cumulative model with very many levels, without a pass over every level of every row."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ordmod.core.compress import compress
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.inference.covariance import Operator
from ordmod.inference.predictor import QUANTILE_SLACK, Predictor, Target


class ContinuousPredictor(Predictor):
    """Means use E(Y) = y_0 + sum_j (y_(j+1) - y_j) (1 - F(eta_j)), with the sum compressed."""

    def values(self, target: Target, rows: ModelMatrices) -> Array:
        if target.which == "quantile":
            edge = self.family.link.ppf(np.maximum(target.q - QUANTILE_SLACK, 1e-300))[:, None]
            return np.searchsorted(self.parts.theta, self.parts.location(rows) + edge / self._precision(rows))
        if target.which != "mean":
            return super().values(target, rows)
        nodes, spread = self.compressed(rows, np.diff(target.scores))
        weights = spread.sum(axis=1)
        return target.scores[0] + self._at(
            nodes, rows, lambda _, eta: (weights @ self.family.link.sf(eta))[None]
        )

    def errors(self, target: Target, rows: ModelMatrices) -> Array:
        variances = (
            self._mean_variances(target, rows) if target.which == "mean" else self._by_cut(target, rows)
        )
        return np.sqrt(np.maximum(variances, 0))

    def mean_sum(self, target: Target, rows: ModelMatrices, weights: Array) -> tuple[float, Array]:
        """The sum of the rows' means times their `weights`, and its gradient."""
        nodes, spread = self.compressed(rows, np.diff(target.scores))
        sizes, parts = spread.sum(axis=1), self.parts._replace(theta=nodes)
        value, gradient = target.scores[0] * weights.sum(), np.zeros(self.layout.k_coefs + len(nodes))
        for part in blocks(len(rows), len(nodes)):
            block = rows.take(part)
            eta = parts.eta(block)
            value += sizes @ self.family.link.sf(eta) @ weights[part]
            gradient += self._mean_gradients(block, eta, sizes) @ weights[part]
        coefs, by_node = np.split(gradient, [self.layout.k_coefs])
        return value, np.r_[coefs, self.layout.thresholds.pull_back(spread.T @ by_node)]

    def _mean_gradients(self, rows: ModelMatrices, eta: Array, sizes: Array) -> Array:
        """In the coefficients, then in spread @ theta, by row. `sizes` are the row sums of spread."""
        slope, precision = -self.family.link.pdf(eta), self._precision(rows)
        by_eta = sizes[:, None] * slope
        location, scale = (
            rows.location * by_eta.sum(axis=0) * precision,
            rows.scale * (by_eta * eta).sum(axis=0),
        )
        return np.vstack([-location, -scale, slope * precision])

    def _mean_variances(self, target: Target, rows: ModelMatrices) -> Array:
        """The thresholds enter only through spread @ theta, whose covariance is small enough to form."""
        assert self.covariance is not None
        nodes, spread = self.compressed(rows, np.diff(target.scores))
        sizes, matrix = spread.sum(axis=1), self.covariance.project(self._with_coefficients(spread))

        def variances(block: ModelMatrices, eta: Array) -> Array:
            gradient = self._mean_gradients(block, eta, sizes)
            return (matrix @ gradient * gradient).sum(axis=0)[None]

        return self._at(nodes, rows, variances)

    def _by_cut(self, target: Target, rows: ModelMatrices) -> Array:
        """Each of these targets depends on one or two neighbouring cuts."""
        assert self.covariance is not None
        layout, m, k, p = self.layout, self.layout.n_cuts, self.layout.k_coefs, self.layout.k_location
        leading = self.covariance.leading(k)
        corner, cross = leading[:k], layout.thresholds.expand(leading[k:])
        cuts = self._with_coefficients(sparse.csr_array(sparse.identity(m)))[k:]
        flexible = layout.thresholds.jacobian is None
        own = (self.covariance.diagonal()[k:] if flexible else self.covariance.variances(cuts))[:, None]
        gaps = self.covariance.variances(cuts[1:] - cuts[:-1])[:, None] if target.which == "prob" else None

        def variances(block: ModelMatrices, eta: Array) -> Array:
            # d eta_j = precision * (d theta_j - x'd beta) - eta_j s'd delta
            precision, s = self._precision(block), block.scale
            x = block.location * precision
            xx, xs = (corner[:p, :p] @ x * x).sum(axis=0), (corner[:p, p:] @ s * x).sum(axis=0)
            ss = (corner[p:, p:] @ s * s).sum(axis=0)
            tx, ts = cross[:, :p] @ x * precision, cross[:, p:] @ s * precision
            single = own * precision**2 - 2 * (tx + eta * ts) + xx + eta * (2 * xs + eta * ss)
            if target.which == "linear":
                return single
            density = self.family.link.pdf(eta)
            out = np.vstack([density**2 * single, np.zeros(len(block))])
            if gaps is not None:
                step = np.diff(eta, axis=0)
                between = gaps * precision**2 - 2 * step * np.diff(ts, axis=0) + step**2 * ss
                out[1:] += density**2 * single
                out[1:-1] -= density[1:] * density[:-1] * (single[1:] + single[:-1] - between)
            return out

        return self._at(self.parts.theta, rows, variances)

    def compressed(self, rows: ModelMatrices, weights: Array) -> tuple[Array, sparse.csr_array]:
        """Nodes t and a matrix `spread`, such that g(t) @ spread = g(theta) * `weights` for these rows."""
        width = 1 / (self._precision(rows).max(initial=1e-3) * self.family.link.sharpness)
        nodes, interpolation = compress(self.parts.theta, width)
        return nodes, sparse.csr_array(interpolation * weights)

    def _with_coefficients(self, by_cut: sparse.csr_array) -> sparse.csr_array:
        """The coefficients, then the combinations `by_cut` of cut-points, as rows over all parameters."""
        k, free = self.layout.k_coefs, self.layout.thresholds.jacobian
        rows = by_cut if free is None else sparse.csr_array(by_cut @ free)
        return sparse.csr_array(sparse.block_diag([sparse.identity(k), rows])) if k else rows

    def _at(
        self, nodes: Array, rows: ModelMatrices, function: Callable[[ModelMatrices, Array], Array]
    ) -> Array:
        """`function` of each block of rows and of its predictors with `nodes` for thresholds."""
        parts = self.parts._replace(theta=nodes)
        return np.hstack([function(block, parts.eta(block)) for block in self._blocks(rows, len(nodes))])


def make_predictor(likelihood: Likelihood, params: Array, covariance: Operator | None = None) -> Predictor:
    kind = ContinuousPredictor if likelihood.continuous else Predictor
    return kind(likelihood.family, likelihood.layout, params, covariance)
