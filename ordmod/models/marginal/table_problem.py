"""The problem of a fit to tables of response patterns.

Its scores and information are those of estimating equations with the fitted covariances.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ordmod.core.information import DenseInformation
from ordmod.core.marginal.strata import Strata
from ordmod.core.mixed.clusters import is_nested
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, Objective
from ordmod.diagnostics.estimating import EstimatingProblem
from ordmod.diagnostics.problem import Constraint, Problem, Refit
from ordmod.exceptions import InputError
from ordmod.fitting.controls import Controls
from ordmod.models.marginal.joint_fitting import JointFit, Tables, fit_least_squares


@dataclass(frozen=True)
class _Profile:
    """The likelihood of the margins, with the association maximised out."""

    tables: Tables

    def evaluate(self, params: Array) -> Evaluation | None:
        found, k = self.tables.maximise(params, 300, 1e-9, lambda: None, free=False), len(params)
        if found is None or found[0].stop != "converged":
            return None
        last = found[0].last
        whole = last.information.dense()
        information = whole[:k, :k] - whole[:k, k:] @ np.linalg.pinv(whole[k:, k:]) @ whole[k:, :k]
        return Evaluation(last.value, last.gradient[:k], DenseInformation(information))

    def value(self, params: Array) -> float:
        evaluation = self.evaluate(params)
        return -np.inf if evaluation is None else evaluation.value


@dataclass(frozen=True, kw_only=True)
class TableProblem(EstimatingProblem):
    tables: Tables
    least_squares: bool

    def objective(self) -> Objective:
        tables = self.tables
        if tables.rows is not self.rows:
            kinds = tables.strata.kinds
            if not all(is_nested(kinds, column) for column in self.rows.sample.predictors.location):
                raise InputError(
                    "That would change the strata of the tables; fit both models, and use ordmod.anova."
                )
            tables = replace(tables, rows=self.rows).with_association()
        return _Profile(tables)

    def without(self, units: Array, one_copy: bool) -> Self:
        other, old = super().without(units, one_copy), self.tables.strata
        strata = Strata.of(
            old.clusters.with_copies(other.equations.grouped.copies), old.kinds, old.level, old.n_levels
        )
        return replace(other, tables=replace(self.tables, strata=strata).with_association())

    def solve(self, constraint: Constraint | None = None, strength: float = 0.0) -> Refit:
        if not self.least_squares:
            return Problem.solve(self, constraint, strength)
        if self.tables.rows is not self.rows:
            return super().solve()
        try:
            fit = fit_least_squares(JointFit, self.tables, None, Controls(None, 100, 1e-8, False))
        except InputError:
            return Refit(self.params, np.nan, False)
        return Refit(fit.predictor.params, np.nan, fit.convergence.converged)
