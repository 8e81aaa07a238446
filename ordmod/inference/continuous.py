"""Predictions for a cumulative model with very many levels, without a pass over every level of every row."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ordmod.core.compress import compress
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.inference.covariance import Operator
from ordmod.inference.predictor import QUANTILE_SLACK, Predictor, Target, interpolated_quantiles


class ContinuousPredictor(Predictor):
    """Means use E(Y) = y_0 + sum_j (y_(j+1) - y_j) (1 - F(eta_j)), with the sum compressed."""

    def values(self, target: Target, rows: ModelMatrices) -> Array:
        if target.which == "quantile":
            edge = self.family.link.ppf(np.maximum(target.q - QUANTILE_SLACK, 1e-300))[:, None]
            return np.searchsorted(self.parts.theta, self.parts.location(rows) + edge / self._precision(rows))
        if target.which == "interpolated":
            location, precision, link = self.parts.location(rows), self._precision(rows), self.family.link
            return interpolated_quantiles(
                lambda j: link.cdf((self.parts.theta[j] - location) * precision),
                target.scores,
                target.q,
                len(rows),
            )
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

    def band(self, rows: ModelMatrices) -> Callable[[Array, float], Array]:
        """P(Y <= y_j) at a cut j for each row, with eta_j moved by a number of its standard errors."""
        own, _, cross = self._cut_covariances
        location, precision, s = self.parts.location(rows), self._precision(rows), rows.scale
        x, p = rows.location * precision, self.layout.k_location
        forms = self._quadratic_forms(x, s)

        def moved(cuts: Array, errors: float) -> Array:
            eta = (self.parts.theta[cuts] - location) * precision
            tx, ts = (
                sum(column[cuts] * values for column, values in zip(part.T, columns, strict=True))
                for part, columns in ((cross[:, :p], x), (cross[:, p:], s))
            )
            variance = _eta_variance(eta, own[cuts] * precision**2, tx * precision, ts * precision, *forms)
            return self.family.link.cdf(eta + errors * np.sqrt(variance.clip(0)))

        return moved

    @cached_property
    def _cut_rows(self) -> sparse.csr_array:
        """The cut-points, as rows over all parameters."""
        return self._with_coefficients(sparse.csr_array(sparse.identity(self.layout.n_cuts)))[
            self.layout.k_coefs :
        ]

    @cached_property
    def _cut_covariances(self) -> tuple[Array, Array, Array]:
        """The variances of the cut-points, the covariance of the coefficients, and that of the two."""
        assert self.covariance is not None
        k, thresholds = self.layout.k_coefs, self.layout.thresholds
        leading, flexible = self.covariance.leading(k), thresholds.jacobian is None
        own = self.covariance.diagonal()[k:] if flexible else self.covariance.variances(self._cut_rows)
        return own, leading[:k], thresholds.expand(leading[k:])

    def _quadratic_forms(self, x: Array, s: Array) -> tuple[Array, Array, Array]:
        """By row, the variance of x'beta, its covariance with s'delta, and the variance of that."""
        corner, p = self._cut_covariances[1], self.layout.k_location
        xx, xs = (corner[:p, :p] @ x * x).sum(axis=0), (corner[:p, p:] @ s * x).sum(axis=0)
        return xx, xs, (corner[p:, p:] @ s * s).sum(axis=0)

    def _by_cut(self, target: Target, rows: ModelMatrices) -> Array:
        """Each of these targets depends on one or two neighbouring cuts."""
        assert self.covariance is not None
        (own, _, cross), cuts, p = self._cut_covariances, self._cut_rows, self.layout.k_location
        gaps = self.covariance.variances(cuts[1:] - cuts[:-1])[:, None] if target.which == "prob" else None

        def variances(block: ModelMatrices, eta: Array) -> Array:
            precision, s = self._precision(block), block.scale
            x = block.location * precision
            forms = self._quadratic_forms(x, s)
            tx, ts, ss = cross[:, :p] @ x * precision, cross[:, p:] @ s * precision, forms[2]
            single = _eta_variance(eta, own[:, None] * precision**2, tx, ts, *forms)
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


def _eta_variance(eta: Array, tt: Array, tx: Array, ts: Array, xx: Array, xs: Array, ss: Array) -> Array:
    """From the covariances of the terms of d eta = precision d theta - precision x'd beta - eta s'd delta."""
    return tt - 2 * (tx + eta * ts) + xx + eta * (2 * xs + eta * ss)


def make_predictor(likelihood: Likelihood, params: Array, covariance: Operator | None = None) -> Predictor:
    kind = ContinuousPredictor if likelihood.continuous else Predictor
    return kind(likelihood.family, likelihood.layout, params, covariance)
