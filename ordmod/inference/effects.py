"""What a mixed fit says about its random effects, and the shifts that they give to new rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ordmod.core.mixed.crossed import sparse_rows
from ordmod.core.mixed.likelihood import MixedLikelihood, MixedProblem
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.solvers.differences import central_jacobian
from ordmod.inference.averaged import QuantileRows, ShiftedRows


@dataclass(frozen=True)
class Posterior:
    """The normal approximation to the standardised effects given the data, at internal `params`."""

    problem: MixedProblem
    params: Array
    start: Array | None = None
    # In a fit without its rows, a square root of the conditional covariance.
    root: sparse.csr_array | None = None

    @cached_property
    def factor(self) -> Array:
        return self.problem.split(self.params)[1]

    @cached_property
    def modes(self) -> Array:
        return MixedLikelihood(self.problem, 1, self.start).modes_at(self.params)

    @cached_property
    def mode_jacobian(self) -> Array:
        """d modes / d params by central differences, (effects, parameters)."""
        return central_jacobian(MixedLikelihood(self.problem, 1, self.modes).modes_at, self.params)

    def variances(self, loadings: Array, index: Array) -> Array:
        """The conditional variance of each row's `loadings` times the effects at `index`."""
        combinations = sparse_rows(loadings, index, len(self.modes))
        if self.root is not None:
            return (combinations @ self.root).power(2).sum(axis=1)
        return MixedLikelihood(self.problem, 1, self.modes).mode_variances(self.params, combinations)

    def by_factor(self) -> list[Array]:
        """Each factor's own block of Lambda."""
        ends = np.cumsum(self.problem.clusters.dims)
        return [
            self.factor[end - d : end, end - d : end]
            for end, d in zip(ends, self.problem.clusters.dims, strict=True)
        ]

    def effects(self) -> list[Array]:
        """The conditional modes of u, (levels, effects), for each factor."""
        return [
            v @ block.T
            for v, block in zip(self.problem.clusters.split(self.modes), self.by_factor(), strict=True)
        ]

    def deviations(self) -> list[Array]:
        """The conditional standard deviations, shaped as `effects`."""
        out, places = [], self.problem.clusters.split(np.arange(len(self.modes)))
        for index, block in zip(places, self.by_factor(), strict=True):
            variances = self.variances(np.tile(block, (len(index), 1)), index.repeat(len(block), axis=0))
            out.append(np.sqrt(variances).reshape(index.shape))
        return out

    def shift(self, rows: ModelMatrices, codes: list[Array] | None, errors: bool) -> ShiftedRows:
        """Condition on each factor's level `codes`, and average over effects where the code is -1.

        With no `codes` all effects are zero, unless the rows are at a quantile of them. With `errors` the
        gradients are in the parameters and then in one standard normal, the error of the predicted effects
        (Booth & Hobert 1998).
        """
        assert rows.random is not None
        clusters, basis, z, n = (
            self.problem.clusters,
            self.problem.slopes(self.params),
            rows.random.T,
            len(rows),
        )
        known = (
            np.zeros(z.shape, bool)
            if codes is None
            else np.column_stack(codes).repeat(clusters.dims, axis=1) >= 0
        )
        unknown = z * (~known & (codes is not None or isinstance(rows, QuantileRows)))
        wide = unknown @ self.factor
        mean, sd, gradients = (
            np.zeros(n),
            np.sqrt((wide**2).sum(axis=1)),
            np.zeros((2 * errors, len(self.params) + 1, n)),
        )
        psi = slice(self.problem.layout.k_params, -1)
        if errors:
            gradients[1, psi] = np.einsum("knd,nd->kn", unknown @ basis, wide) / np.where(sd > 0, sd, 1)
        if codes is not None and known.any():
            index, loadings = (
                clusters.positions(tuple(level.clip(0) for level in codes)),
                (z * known) @ self.factor,
            )
            mean = (loadings * self.modes[index]).sum(axis=1)
            if errors:
                gradients[0, :-1] = (sparse_rows(loadings, index, len(self.modes)) @ self.mode_jacobian).T
                gradients[0, psi] += np.einsum("knd,nd->kn", (z * known) @ basis, self.modes[index])
                gradients[0, -1] = np.sqrt(self.variances(loadings, index))
        if isinstance(rows, QuantileRows):
            mean, sd = rows.deviate * sd, np.zeros(n)
            if errors:
                gradients[0], gradients[1] = rows.deviate * gradients[1], 0
        offset = mean if rows.offset is None else mean + rows.offset
        by_mean, by_sd = gradients if errors else (None, None)
        return ShiftedRows(
            rows.location,
            rows.nonparallel,
            rows.scale,
            offset,
            sd=sd,
            mean_gradient=by_mean,
            sd_gradient=by_sd,
        )
