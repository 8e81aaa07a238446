"""Smoothness and variance components together, with the penalised coefficients integrated out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ordmod.core.mixed.estimate import MixedPath, finish
from ordmod.core.mixed.likelihood import MixedLikelihood
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, Objective, Penalised, maximize
from ordmod.smooth.likelihood import smooth_likelihood
from ordmod.smooth.penalty import Penalties
from ordmod.smooth.selection import Smoothness


@dataclass(frozen=True)
class MixedSmoothness:
    """`diagonal` is the whole penalty of the objective: that of the smooths, and the `_Lifted` variances'."""

    smoothness: Smoothness
    diagonal: Array


@dataclass(frozen=True)
class _Lifted:
    """An objective plus c log(s + |psi|^2) / 2 for each covariance structure, whose psi `members` marks.

    That stands for -log|information of the penalised coefficients| / 2. Without it, a curve of a
    cluster-level variable could take over the clusters' variance at no cost.
    """

    objective: Objective
    members: Array
    sizes: Array
    offsets: Array

    def precision(self, params: Array) -> Array:
        """The negative precisions that have the same gradient."""
        return -(self.sizes / (self.offsets + self.members @ params**2)) @ self.members

    def _gain(self, params: Array) -> float:
        return float(self.sizes @ np.log(self.offsets + self.members @ params**2) / 2)

    def value(self, params: Array) -> float:
        return self.objective.value(params) + self._gain(params)

    def evaluate(self, params: Array) -> Evaluation | None:
        plain = self.objective.evaluate(params)
        if plain is None:
            return None
        return Evaluation(
            plain.value + self._gain(params),
            plain.gradient - self.precision(params) * params,
            plain.information,
        )


def smooth_mixed(
    found: MixedPath,
    penalties: Penalties,
    first: Smoothness,
    factor: float,
    maxiter: int,
    tol: float,
    tick: Callable[[], None],
) -> tuple[MixedPath | None, MixedSmoothness]:
    """Go on from a fit at the smoothness `first`, to the end."""
    rough = replace(found.observed, stale=0.05 if penalties.chosen.all() else 1e-3)
    problem, params, smoothness = found.likelihood.problem, found.path.params, first
    k, parts = (
        problem.layout.k_params,
        problem.covariances.each(np.arange(problem.layout.k_params, len(params))),
    )
    members = np.array([1.0 * np.isin(np.arange(len(params)), at) for _, at in parts])
    lift, diagonal = 0 * params, penalties.diagonal(first.log_sp, len(params)) / factor
    for done in range(12 * bool(maxiter)):
        start = problem.off_boundary(params)
        evaluation = rough.evaluate(start)
        if evaluation is None:
            break
        slope = _slope(
            found.likelihood, start, evaluation.information.plus(diagonal).dense(), penalties.positions
        )
        sizes = 1.25 * (members @ (slope * start)).clip(0) / factor
        lifted = _Lifted(rough, members, sizes, members @ start**2 / 4)
        if done and factor * np.abs(lifted.precision(params) - lift) @ params**2 < 5e-4:
            break
        smoothness, near = smooth_likelihood(lifted, factor, penalties, start, tick, smoothness.log_sp, k)
        diagonal = penalties.diagonal(smoothness.log_sp, len(params)) / factor
        # The information is at hand, so get close enough with it that one more will do.
        closer = maximize(Penalised(lifted, diagonal), near, min(maxiter, 40), 1e-7, tick)
        if closer is None or np.abs(closer.params).max() > 1e3:
            break
        params, lift = closer.params, lifted.precision(closer.params)
    return finish(found, params, maxiter, tol, tick, diagonal + lift), MixedSmoothness(
        smoothness, diagonal + lift
    )


def _slope(likelihood: MixedLikelihood, params: Array, information: Array, positions: Array) -> Array:
    """The gradient of -log|`information` at `positions`| / 2, by second differences along its axes."""
    cheap, slope = likelihood.with_points(min(likelihood.n_points, 3)), np.zeros(len(params))
    values, vectors = np.linalg.eigh(information[np.ix_(positions, positions)])
    here = cheap.value_and_gradient(params)
    # A coefficient that its penalty holds at zero has no say.
    for j in np.flatnonzero((values > 0) & (values < 1e4 * len(likelihood.problem.clusters))):
        move = np.zeros(len(params))
        move[positions] = 1e-3 * vectors[:, j]
        low, high = (cheap.value_and_gradient(params + sign * move) for sign in (-1, 1))
        if here is not None and low is not None and high is not None:
            slope += (low[1] + high[1] - 2 * here[1]) / (2e-6 * values[j])
    return slope
