"""The problem of estimating equations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ordmod.core.information import DenseInformation
from ordmod.core.marginal.equations import Equations, NotPositiveError, Piece
from ordmod.core.marginal.estimate import solve_equations
from ordmod.core.marginal.grouped import Grouped
from ordmod.core.marginal.sandwich import cross_product
from ordmod.core.marginal.whiten import gram
from ordmod.core.marginal.working import Working
from ordmod.core.rows import Array, blocks
from ordmod.core.solvers.newton import Evaluation
from ordmod.core.solvers.roots import State, find_root
from ordmod.diagnostics.problem import (
    Constraint,
    Problem,
    Refit,
    ScoreAndInformation,
    Units,
    UnitTerms,
    at_a_point,
    valid_shape,
)
from ordmod.exceptions import InputError


@dataclass(frozen=True, kw_only=True)
class EstimatingProblem(Problem):
    """`equations` have the association, whose parameters `alpha` are not among `params`.

    `renew` estimates an association again for other clusters, if it does not follow from the equations.
    """

    equations: Equations
    alpha: Array
    codes: Array
    robust: bool
    renew: Callable[[Grouped], Working | None] | None = None

    @property
    def size(self) -> float:
        grouped = self.equations.grouped
        weights = np.ones(len(grouped.order)) if grouped.weights is None else grouped.weights[grouped.order]
        return float(weights @ grouped.copies.repeat(grouped.sizes))

    @property
    def units(self) -> Units:
        return Units(self.codes, self.equations.grouped.copies)

    def _pieces(self) -> Iterator[Piece]:
        if self.shaped and self.rows.sample.censored:
            raise InputError(
                "With censored responses, GEE needs a known link; use maximum likelihood for its shape."
            )
        equations, at = self._system(), np.r_[self.params[: self.layout.k_params], self.alpha]
        try:
            yield from equations.pieces(at, self.shaped)
        except NotPositiveError:
            raise InputError(
                "The working covariance is not positive definite in this model; use a simpler association."
            ) from None

    def _system(self) -> Equations:
        own, k = self.equations.precision, self.layout.k_params
        pairs = np.zeros(len(self.alpha)) if own is None else own[len(own) - len(self.alpha) :]
        return replace(self.equations, rows=self.current, precision=np.r_[self.precision[:k], pairs])

    def local(self, information: str | None = None) -> ScoreAndInformation:
        if information == "observed":
            raise InputError("A marginal model has only information='expected'.")
        grouped = self.equations.grouped
        cross, scores = np.zeros((len(self.params) + 1,) * 2), np.empty((len(grouped), len(self.params)))
        for piece in self._pieces():
            cross += gram(piece.whitened, piece.batch.copies)
            if piece.slopes is not None:
                lost = piece.sensitivity() - gram(piece.whitened[:, :-1], piece.batch.copies)
                cross[:-1, :-1] += (lost + lost.T) / 2
            scores[piece.batch.units] = piece.scores
        return self._finish(
            cross[-1, :-1], cross[:-1, :-1], cross_product(scores, grouped) if self.robust else None
        )

    def unit_terms(self) -> Iterator[UnitTerms]:
        for piece in self._pieces():
            for part in blocks(len(piece.batch.units), len(self.params) ** 2 // 4):
                slopes = None if piece.slopes is None else piece.slopes[..., part]
                own = replace(piece, whitened=piece.whitened[..., part], slopes=slopes)
                yield piece.batch.units[part], own.scores, own.informations

    def without(self, units: Array, one_copy: bool) -> Self:
        copies = self.equations.grouped.copies.copy()
        copies[units] = (copies[units] - 1).clip(0) * one_copy
        return self._with_copies(copies)

    def reweighted(self, factors: Array) -> Self:
        return self._with_copies(self.equations.grouped.copies * factors)

    def _with_copies(self, copies: Array) -> Self:
        grouped = replace(self.equations.grouped, copies=copies)
        working = self.equations.working if self.renew is None else self.renew(grouped)
        return replace(self, equations=replace(self.equations, grouped=grouped, working=working))

    def solve(self, constraint: Constraint | None = None, strength: float = 0.0) -> Refit:
        return self.solved()[1]

    def solved(self) -> tuple[Self, Refit]:
        """Also the problem at the solution, which has the association there."""
        if self.shaped:
            return self._with_best_shape()
        k = self.layout.k_params
        solution = solve_equations(self._system(), np.r_[self.params, self.alpha], 100, 1e-7, lambda: None)
        if solution is None:
            return self, Refit(self.params, np.nan, False)
        params, equations = solution.path.params, replace(self.equations, repair=solution.equations.repair)
        return replace(self, params=params[:k], alpha=params[k:], equations=equations), Refit(
            params[:k], np.nan, solution.converged and at_a_point(solution.path)
        )

    def _with_best_shape(self) -> tuple[Self, Refit]:
        """The root of the shape's own equation, with the others solved at each value."""
        last = self

        def scoring(shape: Array) -> State | None:
            nonlocal last
            if not valid_shape(shape[0]):
                return None
            inner, refit = last.at_shape(shape[0]).solved()
            if not refit.finite:
                return None
            last = inner.with_free_shape()
            local = last.local()
            step = DenseInformation(local.information).newton_step(local.gradient)[0][-1:]
            return Evaluation(0.0, local.gradient[-1:], DenseInformation(local.information[-1:, -1:])), step

        path = find_root(scoring, self.params[-1:], 40, 1e-5)
        return last, Refit(last.params, np.nan, path is not None and path.stop == "converged")
