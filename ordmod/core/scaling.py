"""The change between the user's parameters and the internal ones, which belong to standardised columns.

Centring x and w moves the thresholds. Centring s multiplies everything in the numerator of the model
equation by exp(center' delta), which makes the change non-linear.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ordmod.core.basis import Basis, find_basis
from ordmod.core.equation import Layout
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.uncopied import Uncopied

_LARGE_CELLS = 1_000_000


@dataclass(frozen=True)
class Jacobian:
    """d user / d internal. Its first columns are `left`; the rest are `factor` times the identity's."""

    left: Array
    factor: float = 1.0

    def times(self, columns: Array) -> Array:
        k = self.left.shape[1]
        out = self.left @ columns[:k]
        out[k:] += self.factor * columns[k:]
        return out

    def transpose_times(self, columns: Array) -> Array:
        return np.concatenate([self.left.T @ columns, self.factor * columns[self.left.shape[1] :]])


@dataclass(frozen=True)
class Scaling:
    layout: Layout
    location: Basis
    nonparallel: Basis
    scale: Basis

    @classmethod
    def of(
        cls,
        layout: Layout,
        rows: ModelMatrices,
        location: Basis,
        penalised: tuple[Array, Array],
        linear: bool = False,
    ) -> "Scaling":
        """Standardise `rows`, centring only where that leaves the model the same.

        Structured thresholds hold at w = 0, and an offset fixes the units at s = 0. With `linear`,
        s is never centred. `penalised` marks such columns of w and s.
        """
        nonparallel = find_basis(rows.nonparallel, layout.thresholds.jacobian is None, penalised[0])
        scale = find_basis(rows.scale, rows.offset is None and not linear, penalised[1])
        return cls(layout, location, nonparallel, scale)

    @classmethod
    def identity(cls, layout: Layout) -> "Scaling":
        """For parameters that are the user's already."""
        sizes = layout.k_location, layout.k_nonparallel, layout.k_scale
        return cls(layout, *(Basis(np.arange(k), np.zeros(k), np.eye(k), np.ones(k)) for k in sizes))

    def standardise(self, rows: ModelMatrices) -> ModelMatrices:
        return ModelMatrices(
            self.location.apply(rows.location),
            self.nonparallel.apply(rows.nonparallel),
            self.scale.apply(rows.scale),
            rows.offset,
            rows.random,
        )

    def likelihood(self, raw: Likelihood, weights: Array | None, uncopied: bool = False) -> Likelihood:
        """The likelihood of the internal parameters. With `uncopied`, a large design may be left as it is."""
        rows = raw.sample.predictors
        if uncopied and rows.location.size >= _LARGE_CELLS and self.location.gentle and not raw.continuous:
            w, s = self.nonparallel.apply(rows.nonparallel), self.scale.apply(rows.scale)
            sample = replace(
                raw.sample, predictors=ModelMatrices(rows.location, w, s, rows.offset), weights=weights
            )
            return Uncopied(raw.family, raw.thresholds, sample, self.location)
        return raw.on(replace(raw.sample, predictors=self.standardise(rows), weights=weights))

    @cached_property
    def linear(self) -> Jacobian:
        """The change apart from the common factor that centring s brings."""
        layout, m = self.layout, self.layout.n_cuts
        left = np.zeros((layout.k_params, layout.k_coefs))
        left[layout.beta, layout.beta] = self.location.matrix
        left[layout.delta, layout.delta] = self.scale.matrix
        shift = layout.thresholds.contract(np.ones(m))
        left[layout.alpha, layout.beta] = np.outer(shift, self.location.center @ self.location.matrix)
        if layout.k_nonparallel:
            left[layout.gamma, layout.gamma] = np.kron(self.nonparallel.matrix, np.eye(m))
            if layout.thresholds.jacobian is None:
                moved = self.nonparallel.center @ self.nonparallel.matrix
                left[layout.alpha, layout.gamma] = np.kron(moved, np.eye(m))
        return Jacobian(left)

    def factor(self, internal: Array) -> float:
        """exp(center' delta): the size, in the user's units, of one unit of the internal latent scale."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_factor_gradient @ internal[self.layout.delta]))

    @property
    def log_factor_gradient(self) -> Array:
        return self.scale.center @ self.scale.matrix

    def to_user(self, internal: Array) -> Array:
        return self.linear.times(internal) * self._multipliers(self.factor(internal))

    def to_internal(self, user: Array) -> Array:
        k, left = self.layout.k_coefs, self.linear.left
        plain = user / self._multipliers(np.exp(self.scale.center @ user[self.layout.delta]))
        coefs = np.linalg.solve(left[:k], plain[:k])
        return np.concatenate([coefs, plain[k:] - left[k:] @ coefs])

    def jacobian(self, internal: Array) -> Jacobian:
        if not self.layout.k_scale:
            return self.linear
        factor, delta, moved = self.factor(internal), self.layout.delta, self.to_user(internal)
        moved[delta] = 0
        left = self.linear.left * self._multipliers(factor)[:, None]
        left[:, delta] += np.outer(moved, self.log_factor_gradient)
        return Jacobian(left, factor)

    def reach(self, internal: Array, direction: Array) -> Array:
        """How far a `direction` from `internal` moves the predictor through each of the user's parameters."""
        layout = self.layout
        extent = [self.location.extent, self.nonparallel.extent.repeat(layout.n_cuts), self.scale.extent]
        sizes = np.concatenate([*extent, np.ones(layout.thresholds.k_params)])
        sizes /= self._multipliers(self.factor(internal))
        move = np.abs(self.jacobian(internal).times(direction)) * sizes
        # An effect that keeps pace with a runaway scale grows exponentially, and would hide all the others.
        return move / np.maximum(np.abs(self.to_user(internal)) * sizes / 10, 1) if layout.k_scale else move

    def _multipliers(self, factor: float) -> Array:
        out = np.full(self.layout.k_params, factor)
        out[self.layout.delta] = 1
        return out
