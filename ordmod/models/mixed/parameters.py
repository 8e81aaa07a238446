"""The change between a mixed model's reported parameters and its internal ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ordmod.core.likelihood import Likelihood
from ordmod.core.mixed.estimate import enough_points, uses_quadrature
from ordmod.core.mixed.likelihood import MixedLikelihood, MixedProblem
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian
from ordmod.design.build import Design
from ordmod.fitting.parametrization import Parametrization


@dataclass(frozen=True)
class Standardised(Parametrization):
    """The problem on standardised columns. Its log-likelihood, times `unit`, is the model's."""

    problem: MixedProblem
    unit: float

    @classmethod
    def of(cls, design: Design, raw: Likelihood) -> "Standardised":
        random = design.random
        assert random is not None
        scaling, weights = design.standard, random.unit_weights
        unit = 1.0 if weights is None else float(weights.mean())
        rows = scaling.likelihood(raw, random.row_weights)
        problem = MixedProblem(rows, random.clusters, random.covariances)
        return cls(
            scaling, problem if weights is None else replace(problem, unit_weights=weights / unit), unit
        )

    @property
    def is_sd(self) -> Array:
        return np.array([moment.is_sd for moment in self.problem.covariances.moments])

    def to_user(self, internal: Array) -> tuple[Array, Jacobian, Array]:
        k, scaling = self.k_fixed, self.scaling
        moments, by_psi, edge = self.problem.covariances.report(internal[k:])
        stretch = np.where(self.is_sd, scaling.factor(internal), 1)
        jacobian = block_diag(scaling.jacobian(internal[:k]).times(np.eye(k)), stretch[:, None] * by_psi)
        jacobian[k:, scaling.layout.delta] = np.outer(
            moments * stretch * self.is_sd, scaling.log_factor_gradient
        )
        return (
            np.r_[scaling.to_user(internal[:k]), moments * stretch],
            Jacobian(jacobian),
            np.r_[np.zeros(k, bool), edge],
        )

    def to_internal(self, user: Array) -> Array:
        fixed = self.scaling.to_internal(user[: self.k_fixed])
        moments = user[self.k_fixed :] / np.where(self.is_sd, self.scaling.factor(fixed), 1)
        return np.r_[fixed, self.problem.covariances.from_moments(moments)]

    def likelihood(self, internal: Array, n_points: int | None) -> MixedLikelihood:
        """By default with enough points to be accurate at `internal`."""
        own = MixedLikelihood(self.problem, n_points or 1)
        if n_points is None and uses_quadrature(self.problem.clusters) and np.isfinite(own.value(internal)):
            return own.with_points(enough_points(own, internal, lambda: None, self.unit)[0])
        return own
