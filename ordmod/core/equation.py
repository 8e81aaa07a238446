"""The model equation, eta_j = (theta_j - x'beta - w'gamma_j - offset) / exp(s'delta).

The parameter vector is beta, gamma (each column's m values together), delta, then the threshold
parameters. All but the thresholds are called coefficients.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.thresholds import Thresholds


class Parts(NamedTuple):
    """The parameters by role: beta (p,), gamma (q, m), delta (r,) and theta (m,)."""

    beta: Array
    gamma: Array
    delta: Array
    theta: Array

    def location(self, rows: ModelMatrices) -> Array:
        """x'beta + offset, (n,)."""
        shift = self.beta @ rows.location
        return shift if rows.offset is None else shift + rows.offset

    def precision(self, rows: ModelMatrices) -> Array | None:
        """exp(-s'delta), (n,), or None in a model without dispersion effects."""
        return np.exp(-self.delta @ rows.scale) if len(self.delta) else None

    def eta(self, rows: ModelMatrices, slots: Array | None = None) -> Array:
        """The predictors of all cuts, (m, n), or of each row's own `slots`."""
        if len(self.gamma):
            cuts = self.theta[:, None] - self.gamma.T @ rows.nonparallel
            if slots is not None:
                cuts = np.take_along_axis(cuts, slots.clip(0, len(cuts) - 1), axis=0)
        else:
            cuts = self.theta[:, None] if slots is None else self.theta.take(slots, mode="clip")
        eta, precision = cuts - self.location(rows), self.precision(rows)
        return eta if precision is None else eta * precision


@dataclass(frozen=True)
class Layout:
    """Where each part lies in the parameter vector."""

    k_location: int
    k_nonparallel: int
    k_scale: int
    thresholds: Thresholds

    @classmethod
    def of(cls, rows: ModelMatrices, thresholds: Thresholds) -> "Layout":
        return cls(len(rows.location), len(rows.nonparallel), len(rows.scale), thresholds)

    @property
    def n_cuts(self) -> int:
        return self.thresholds.n_cuts

    @cached_property
    def beta(self) -> slice:
        return slice(0, self.k_location)

    @cached_property
    def gamma(self) -> slice:
        return slice(self.k_location, self.k_location + self.k_nonparallel * self.n_cuts)

    @cached_property
    def delta(self) -> slice:
        return slice(self.gamma.stop, self.gamma.stop + self.k_scale)

    @cached_property
    def alpha(self) -> slice:
        return slice(self.k_coefs, self.k_coefs + self.thresholds.k_params)

    @property
    def k_coefs(self) -> int:
        return self.delta.stop

    @property
    def k_params(self) -> int:
        return self.alpha.stop

    def split(self, params: Array) -> Parts:
        gamma = params[self.gamma].reshape(self.k_nonparallel, self.n_cuts)
        return Parts(params[self.beta], gamma, params[self.delta], self.thresholds.expand(params[self.alpha]))

    def chain(self, parts: Parts, rows: ModelMatrices, eta: Array, gradient: Array) -> Array:
        """Turn row-wise derivatives in eta, (..., m, n), into ones in the parameters, (..., n, k_params)."""
        precision = parts.precision(rows)
        by_cut = np.swapaxes(gradient if precision is None else gradient * precision, -1, -2)
        out = np.empty((*by_cut.shape[:-1], self.k_params))
        out[..., self.beta] = -by_cut.sum(axis=-1, keepdims=True) * rows.location.T
        by_column = -rows.nonparallel.T[:, :, None] * by_cut[..., None, :]
        out[..., self.gamma] = by_column.reshape(*by_cut.shape[:-1], self.k_nonparallel * self.n_cuts)
        out[..., self.delta] = -(gradient * eta).sum(axis=-2)[..., None] * rows.scale.T
        out[..., self.alpha] = self.thresholds.pull_back(by_cut)
        return out

    def eta_jacobian(self, parts: Parts, rows: ModelMatrices, eta: Array) -> Array:
        """d eta_j / d params, (m, n, k_params)."""
        identity = np.broadcast_to(np.eye(self.n_cuts)[:, :, None], (self.n_cuts, *eta.shape))
        return self.chain(parts, rows, eta, identity)
