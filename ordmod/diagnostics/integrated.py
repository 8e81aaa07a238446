"""The problem of a likelihood with random effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ordmod.core.mixed.clusters import group_values
from ordmod.core.mixed.likelihood import MixedLikelihood, MixedProblem
from ordmod.core.rows import Array, product
from ordmod.core.solvers.differences import central_difference
from ordmod.diagnostics.differenced import DifferencedProblem
from ordmod.diagnostics.problem import (
    SHAPE_STEP,
    Constraint,
    Problem,
    Refit,
    Units,
    valid_shape,
)


@dataclass
class _FreeShape:
    """A marginal likelihood with the link's shape as a last parameter, in which it is differenced."""

    last: MixedLikelihood

    def _at(self, shape: float) -> MixedLikelihood:
        problem = self.last.problem
        self.last = MixedLikelihood(
            replace(problem, rows=problem.rows.with_shape(shape)), self.last.n_points, self.last.modes
        )
        return self.last

    def value(self, params: Array) -> float:
        return self._at(params[-1]).value(params[:-1]) if valid_shape(params[-1]) else -np.inf

    def value_and_gradient(self, params: Array) -> tuple[float, Array] | None:
        found = self._at(params[-1]).value_and_gradient(params[:-1]) if valid_shape(params[-1]) else None
        with np.errstate(invalid="ignore"):
            slope = self._by_shape(MixedLikelihood.value, params)
        return None if found is None or not np.isfinite(slope) else (found[0], np.r_[found[1], slope])

    def unit_scores(self, params: Array) -> Array:
        slopes = self._by_shape(MixedLikelihood.values_by_unit, params)
        return np.column_stack([self._at(params[-1]).unit_scores(params[:-1]), slopes])

    def _by_shape(self, method: Callable[[MixedLikelihood, Array], Any], params: Array) -> Any:
        return central_difference(
            lambda shape: method(self._at(shape), params[:-1]), params[-1], 30 * SHAPE_STEP
        )


@dataclass(frozen=True, kw_only=True)
class IntegratedProblem(DifferencedProblem):
    """`mixed` has the random part."""

    mixed: MixedProblem
    n_points: int
    modes: Array | None

    def _make_likelihood(self) -> MixedLikelihood | _FreeShape:
        plain = MixedLikelihood(replace(self.mixed, rows=self.rows), self.n_points, self.modes)
        return _FreeShape(plain) if self.shaped else plain

    def solve(self, constraint: Constraint | None = None, strength: float = 0.0) -> Refit:
        return Problem.solve(replace(self, params=self.off_boundary), constraint, strength)

    @property
    def off_boundary(self) -> Array:
        return self.mixed.off_boundary(self.params)

    @property
    def units(self) -> Units:
        return Units(self.mixed.clusters.units, self.copies)

    def without(self, units: Array, one_copy: bool) -> Self:
        left, codes = self.copies.copy(), self.mixed.clusters.units
        left[units] = (left[units] - 1).clip(0) * one_copy
        if not self.mixed.clusters.nested:
            return self.without_rows(np.flatnonzero(left[codes] == 0))
        return self.reweighted(left / self.copies)

    def reweighted(self, factors: Array) -> Self:
        weights = product(factors[self.mixed.clusters.units], self.mixed.unit_weights)
        return replace(self, mixed=replace(self.mixed, unit_weights=weights))

    def without_rows(self, rows: Array) -> Self:
        """Deleting part of a unit changes the rest of it, so the rows stay and get no weight."""
        sample = self.rows.sample
        weights = np.ones(len(sample)) if sample.weights is None else sample.weights.copy()
        weights[rows] = 0
        return replace(self, rows=self.rows.on(replace(sample, weights=weights)))


def unit_copies(mixed: MixedProblem, copies: Array | None) -> Array:
    size = int(mixed.clusters.units.max()) + 1
    return np.ones(size) if copies is None else group_values(copies, mixed.clusters.units, size)
