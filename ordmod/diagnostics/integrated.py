"""The problem of a likelihood with random effects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ordmod._limits import check_cells
from ordmod.core.mixed.clusters import group_values
from ordmod.core.mixed.estimate import Secant, information_by_differences, made_positive
from ordmod.core.mixed.likelihood import MixedLikelihood, MixedProblem
from ordmod.core.newton import Objective
from ordmod.core.rows import Array
from ordmod.diagnostics.problem import (
    SHAPE_STEP,
    Constraint,
    Local,
    Problem,
    Refit,
    Units,
    UnitTerms,
    valid_shape,
)
from ordmod.exceptions import InputError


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
        low, high = (self._at(params[-1] + 30 * h).value(params[:-1]) for h in (-SHAPE_STEP, SHAPE_STEP))
        if found is None or not np.isfinite(low + high):
            return None
        return found[0], np.r_[found[1], (high - low) / (60 * SHAPE_STEP)]

    def unit_scores(self, params: Array) -> Array:
        sides = [self._at(params[-1] + 30 * h).values_by_unit(params[:-1]) for h in (-SHAPE_STEP, SHAPE_STEP)]
        return np.column_stack(
            [self._at(params[-1]).unit_scores(params[:-1]), (sides[1] - sides[0]) / (60 * SHAPE_STEP)]
        )


@dataclass(frozen=True, kw_only=True)
class IntegratedProblem(Problem):
    """`mixed` has the random part. `known` is the unpenalised information near `params`, if it is at hand."""

    mixed: MixedProblem
    n_points: int
    modes: Array | None
    copies: Array
    sandwich: sparse.csc_array | None
    known: Array | None

    @cached_property
    def _likelihood(self) -> MixedLikelihood | _FreeShape:
        plain = MixedLikelihood(replace(self.mixed, rows=self.rows), self.n_points, self.modes)
        return _FreeShape(plain) if self.shaped else plain

    def gradient(self) -> Array:
        found = self._likelihood.value_and_gradient(self.params)
        if found is None:
            raise InputError("The likelihood cannot be differentiated at this fit; see its warnings.")
        return found[1]

    @cached_property
    def _information(self) -> Array:
        matrix = information_by_differences(self._likelihood, self.params, self.gradient(), lambda: None)
        if matrix is None:
            raise InputError("The likelihood cannot be differentiated at this fit; see its warnings.")
        return matrix

    def objective(self) -> Objective:
        return Secant(
            self._likelihood,
            made_positive(self._information if self.known is None else self.known),
            self.precision,
        )

    def solve(self, constraint: Constraint | None = None, strength: float = 0.0) -> Refit:
        return Problem.solve(replace(self, params=self.off_boundary), constraint, strength)

    @property
    def off_boundary(self) -> Array:
        return self.mixed.off_boundary(self.params)

    def local(self, information: str | None = None) -> Local:
        if information == "expected":
            raise InputError("A mixed model has only information='observed'.")
        scores = None if self.sandwich is None else self.sandwich @ self._likelihood.unit_scores(self.params)
        return self._finish(self.gradient(), self._information, None if scores is None else scores.T @ scores)

    @property
    def units(self) -> Units:
        return Units(self.mixed.clusters.units, self.copies)

    def unit_terms(self) -> Iterator[UnitTerms]:
        k, scores = len(self.params), self._likelihood.unit_scores
        check_cells(
            len(self.copies),
            k * k,
            "The clusters' information matrices",
            "Use a model with fewer parameters.",
        )
        own = scores(self.params)
        matrices = np.stack([(own - scores(self.params + move)) / 1e-6 for move in 1e-6 * np.eye(k)], axis=1)
        yield (
            np.arange(len(own)),
            own / self.copies[:, None],
            (matrices + matrices.swapaxes(1, 2)) / (2 * self.copies[:, None, None]),
        )

    def without(self, units: Array, one_copy: bool) -> Self:
        left, codes = self.copies.copy(), self.mixed.clusters.units
        left[units] = (left[units] - 1).clip(0) * one_copy
        if not self.mixed.clusters.nested:
            return self.without_rows(np.flatnonzero(left[codes] == 0))
        weights = (left / self.copies)[codes] * (
            1 if self.mixed.unit_weights is None else self.mixed.unit_weights
        )
        return replace(self, mixed=replace(self.mixed, unit_weights=weights))

    def without_rows(self, rows: Array) -> Self:
        """Deleting part of a unit changes the rest of it, so the rows stay and get no weight."""
        sample = self.rows.sample
        weights = np.ones(len(sample)) if sample.weights is None else sample.weights.copy()
        weights[rows] = 0
        return replace(self, rows=self.rows.on(replace(sample, weights=weights)))

    def _changed(self, **changes: object) -> Self:
        other = super()._changed(**changes)
        return other if len(other.params) == len(self.params) else replace(other, known=None)


def unit_copies(mixed: MixedProblem, copies: Array | None) -> Array:
    size = int(mixed.clusters.units.max()) + 1
    return np.ones(size) if copies is None else group_values(copies, mixed.clusters.units, size)
