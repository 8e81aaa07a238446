"""The problem of a likelihood with scores by independent unit, whose differences give its information."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ordmod._limits import check_cells
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, per_copy
from ordmod.core.solvers.differences import forward_jacobian
from ordmod.core.solvers.newton import Objective
from ordmod.core.solvers.quasi_newton import ByUnit, Secant, information_by_differences, made_positive
from ordmod.core.units import SandwichUnits, separate_units
from ordmod.diagnostics.problem import Problem, ScoreAndInformation, Units, UnitTerms
from ordmod.exceptions import InputError
from ordmod.inference.robust import FEW_CLUSTERS

_FAILED = "The likelihood cannot be differentiated at this fit; see its warnings."


@dataclass(frozen=True, kw_only=True)
class DifferencedProblem(Problem):
    """A unit stands for so many `copies`. `known` is any unpenalised information near `params`."""

    copies: Array
    sandwich: SandwichUnits | None
    known: Array | None

    @abstractmethod
    def _make_likelihood(self) -> ByUnit: ...

    @cached_property
    def _likelihood(self) -> ByUnit:
        return self._make_likelihood()

    def gradient(self) -> Array:
        found = self._likelihood.value_and_gradient(self.params)
        if found is None:
            raise InputError(_FAILED)
        return found[1]

    @cached_property
    def _information(self) -> Array:
        matrix = information_by_differences(self._likelihood, self.params, self.gradient(), lambda: None)
        if matrix is None:
            raise InputError(_FAILED)
        return matrix

    def objective(self) -> Objective:
        return Secant(
            self._likelihood,
            made_positive(self._information if self.known is None else self.known),
            self.precision,
        )

    def local(self, information: str | None = None) -> ScoreAndInformation:
        if information == "expected":
            raise InputError("This model has only information='observed'.")
        scores = None if self.sandwich is None else self.sandwich @ self._likelihood.unit_scores(self.params)
        return self._finish(self.gradient(), self._information, None if scores is None else scores.T @ scores)

    def with_steady_meat(self) -> Self:
        """Without an expected information, the units' own scores give the variance."""
        if self.sandwich is not None or self.copies.sum() < FEW_CLUSTERS:
            return self
        return replace(self, sandwich=separate_units(per_copy(1, np.sqrt(self.copies))))

    def unit_terms(self) -> Iterator[UnitTerms]:
        k, scores = len(self.params), self._likelihood.unit_scores
        check_cells(
            len(self.copies),
            k * k,
            "The clusters' information matrices",
            "Use a model with fewer parameters.",
        )
        own = scores(self.params)
        matrices = -forward_jacobian(scores, self.params, own)
        yield (
            np.arange(len(own)),
            own / self.copies[:, None],
            (matrices + matrices.swapaxes(1, 2)) / (2 * self.copies[:, None, None]),
        )

    def afresh(self) -> Self:
        return replace(super().afresh(), known=None)

    def _changed(self, **changes: object) -> Self:
        other = super()._changed(**changes)
        return other if len(other.params) == len(self.params) else replace(other, known=None)


@dataclass(frozen=True, kw_only=True)
class UnitProblem(DifferencedProblem):
    """`make` builds the likelihood from the rows and the units' `weights`. `codes` gives each row's unit."""

    make: Callable[[Likelihood, Array], ByUnit]
    weights: Array
    codes: Array

    def _make_likelihood(self) -> ByUnit:
        if self.shaped:
            raise InputError(
                "This model takes its link as known; to choose one, fit several and use ordmod.compare."
            )
        return self.make(self.rows, self.weights)

    @property
    def units(self) -> Units:
        return Units(self.codes, self.copies)

    def without(self, units: Array, one_copy: bool) -> Self:
        left = self.copies.copy()
        left[units] = (left[units] - 1).clip(0) * one_copy
        return self.reweighted(left / self.copies)

    def reweighted(self, factors: Array) -> Self:
        return replace(self, weights=self.weights * factors)
