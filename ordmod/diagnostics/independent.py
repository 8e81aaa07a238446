"""The problem of a likelihood for independent rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ordmod.core.accumulate import to_numerators
from ordmod.core.information import BorderedInformation
from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.grouped import by_codes
from ordmod.core.marginal.whiten import gram
from ordmod.core.rows import Array, blocks
from ordmod.core.shape import FreeShape, shape_derivatives
from ordmod.core.solvers.firth import reduce_bias
from ordmod.core.solvers.newton import Objective
from ordmod.core.units import SandwichUnits
from ordmod.diagnostics.problem import (
    SHAPES,
    Constraint,
    Problem,
    Refit,
    ScoreAndInformation,
    Units,
    UnitTerms,
    at_a_point,
)
from ordmod.diagnostics.shape import best_shape
from ordmod.exceptions import InputError


@dataclass(frozen=True, kw_only=True)
class IndependentProblem(Problem):
    """An observation stands for so many `copies`. For a sandwich, `sandwich` sums their scores into units."""

    copies: Array
    sandwich: SandwichUnits | None
    exact = True

    def objective(self) -> Objective:
        return FreeShape(self.rows, SHAPES) if self.shaped else self.rows

    def solve(self, constraint: Constraint | None = None, strength: float = 0.0) -> Refit:
        refit = super().solve(constraint, strength)
        if self.shaped and refit.params[-1] < (-0.55 if refit.finite else 0):
            # Newton's method creeps along the corners of a negative shape, and may stop on one.
            return best_shape(replace(self, params=refit.params), False, constraint, strength)
        return refit

    @property
    def units(self) -> Units:
        return Units(np.arange(len(self.copies)), self.copies)

    def local(self, information: str | None = None) -> ScoreAndInformation:
        rows, sample = self.current, self.rows.sample
        if rows.continuous:
            if information == "expected":
                raise InputError("A continuous response has only information='observed'.")
            return self._profiled()
        evaluation = self.objective().evaluate(self.params)
        if evaluation is None:
            raise InputError("The likelihood cannot be differentiated at this fit; see its warnings.")
        matrix = evaluation.information.dense()
        if sample.censored and information == "expected":
            raise InputError("The expected information depends on how rows are censored; use 'observed'.")
        if information != "observed" and not sample.censored:
            singles = replace(by_codes(np.arange(len(sample))), weights=sample.weights)
            pieces = Equations(rows, singles, repair=self.crossed).pieces(
                self.params[: self.layout.k_params], self.shaped
            )
            matrix = sum((gram(piece.whitened[:, :-1], piece.batch.copies) for piece in pieces), 0 * matrix)
        meat = None
        if self.sandwich is not None:
            scores = self.sandwich @ np.vstack(
                [np.einsum("nr,nrk->nk", g, lead) for _, lead, _, g in self.row_terms()]
            )
            meat = scores.T @ scores
        return self._finish(evaluation.gradient, matrix, meat)

    def row_terms(self) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Blocks of rows with L (n, r, k), W (n, r, r) and g (n, r), for scores L'g and information L'WL.

        The r quantities are the numerators of the row's cuts, then any log scale and any shape.
        """
        layout, sample, parts = self.layout, self.rows.sample, self.layout.split(self.params)
        for part in blocks(
            len(sample), len(self.params) * (2 if self.rows.banded else layout.n_cuts), least=64
        ):
            block = sample.take(part)
            rows, (slots, eta, _) = block.predictors, self.rows.terms(block, parts, 0)
            cuts = (
                np.arange(layout.n_cuts)[:, None].repeat(len(block), 1)
                if slots is None
                else slots.clip(0, layout.n_cuts - 1)
            )
            n, r, precision = len(block), len(cuts), parts.precision(rows)
            with np.errstate(all="ignore"):
                by_eta = self.current.terms(block, parts, 2)[2]
                terms, scale = to_numerators(by_eta, eta, precision, None)
            gradient, hessian = terms.gradient, terms.hessian()
            if scale is not None:
                gradient = np.vstack([gradient, scale.gradient])
                hessian = _bordered(hessian, scale.mixed, scale.curvature)
            if self.shaped:
                first, mixed, second = shape_derivatives(self.params[-1], eta, by_eta)
                if precision is not None:
                    mixed = np.vstack([mixed * precision, -(mixed * eta).sum(axis=0)])
                gradient, hessian = np.vstack([gradient, first]), _bordered(hessian, mixed, second)
            lead, chosen = np.zeros((n, len(gradient), len(self.params))), np.eye(layout.n_cuts)[cuts.T]
            lead[:, :r, layout.beta] = -rows.location.T[:, None]
            lead[:, :r, layout.gamma] = -(rows.nonparallel.T[:, None, :, None] * chosen[:, :, None]).reshape(
                n, r, layout.gamma.stop - layout.gamma.start
            )
            lead[:, :r, layout.alpha] = layout.thresholds.pull_back(chosen)
            if layout.k_scale:
                lead[:, r, layout.delta] = rows.scale.T
            if self.shaped:
                lead[:, -1, -1] = 1
            yield part, lead, -hessian.T, gradient.T

    @property
    def copy_weights(self) -> Array:
        """The weight of one copy of each observation."""
        weights = self.rows.sample.weights
        return (1 if weights is None else weights) / self.copies

    def unit_terms(self) -> Iterator[UnitTerms]:
        weights = self.copy_weights
        if self.rows.continuous:
            scores = self._profiled_scores() * weights[:, None]
            yield np.arange(len(scores)), scores, np.broadcast_to(0.0, (*scores.shape, scores.shape[1]))
            return
        for part, lead, curvature, gradient in self.row_terms():
            own = weights[part, None, None] * lead
            yield (
                np.arange(part.start, part.stop),
                np.einsum("nr,nrk->nk", gradient, own),
                own.swapaxes(1, 2) @ curvature @ lead,
            )

    def without(self, units: Array, one_copy: bool) -> Self:
        left = self.copies.copy()
        left[units] = (left[units] - 1).clip(0) * one_copy
        kept = np.flatnonzero(left > 1e-9)
        sample = replace(self.rows.sample, weights=self.copy_weights * left).take(kept)
        return replace(self, rows=self.rows.on(sample), copies=left[kept], sandwich=None)

    def reweighted(self, factors: Array) -> Self:
        sample = replace(self.rows.sample, weights=self.copy_weights * self.copies * factors)
        kept = np.flatnonzero(factors)
        sample = sample if len(kept) == len(factors) else sample.take(kept)
        return replace(self, rows=self.rows.on(sample), copies=self.copies[kept], sandwich=None)

    def _bordered_evaluation(self) -> tuple[Array, BorderedInformation]:
        evaluation = self.rows.evaluate(self.params)
        if evaluation is None or not isinstance(evaluation.information, BorderedInformation):
            raise InputError("This is available for a continuous response only with flexible thresholds.")
        return evaluation.gradient, evaluation.information

    def _profiled_scores(self) -> Array:
        coefs, cuts = self.rows.sparse_scores(self.params)
        return coefs - cuts @ self._bordered_evaluation()[1].eliminated

    def _profiled(self) -> ScoreAndInformation:
        (gradient, information), k = self._bordered_evaluation(), self.layout.k_coefs
        scores = None if self.sandwich is None else self.sandwich @ self._profiled_scores()
        return self._finish(
            gradient[:k] - gradient[k:] @ information.eliminated,
            information.reduced(),
            None if scores is None else scores.T @ scores,
        )


@dataclass(frozen=True, kw_only=True)
class FirthProblem(IndependentProblem):
    """Refits reduce the bias too. A weight of 1 stands for so many `individuals`."""

    individuals: float

    def solve(self, constraint: Constraint | None = None, strength: float = 0.0) -> Refit:
        weights = self.individuals * self.copy_weights * self.copies
        path = reduce_bias(self.rows.on(replace(self.rows.sample, weights=weights)), self.params, 500, 1e-8)
        if path is None:
            return Refit(self.params, np.nan, False)
        return Refit(path.params, np.nan, path.stop == "converged" and at_a_point(path))


def _bordered(matrices: Array, border: Array, corner: Array) -> Array:
    """Symmetric matrices (r, r, n) with one more row and column."""
    out = np.pad(matrices, ((0, 1), (0, 1), (0, 0)))
    out[-1, :-1] = out[:-1, -1] = border
    out[-1, -1] = corner
    return out
