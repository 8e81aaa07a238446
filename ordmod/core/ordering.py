"""Keeping cumulative curves in order, so that every fitted row has a distribution.

The gap between two cuts, theta_(j+1) - theta_j - w'(gamma_(j+1) - gamma_j), is linear in the parameters, and
must not be negative. A quadratic penalty on the negative gaps, made stiffer in steps, leads to the maximum
under those constraints (Nocedal & Wright 2006, section 17.1).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, Objective


def can_cross(rows: Likelihood) -> bool:
    """Whether the likelihood alone fails to keep the cuts in order."""
    layout = rows.layout
    loose = layout.k_nonparallel or (layout.thresholds.jacobian is None and rows.sample.censored)
    return rows.family.can_cross and layout.n_cuts > 1 and bool(loose)


@dataclass(frozen=True)
class Gaps:
    rows: Likelihood

    @cached_property
    def columns(self) -> Array:
        """Each row's (-w, 1), (q + 1, n)."""
        w = self.rows.sample.predictors.nonparallel
        return np.vstack([-w, np.ones(w.shape[1])])

    @cached_property
    def steps(self) -> Array:
        """The map from the parameters to the changes in (gamma, theta) at each gap, (m - 1, q + 1, k)."""
        layout = self.rows.layout
        m, q, change = layout.n_cuts, layout.k_nonparallel, np.diff(np.eye(layout.n_cuts), axis=0)
        out = np.zeros((m - 1, q + 1, layout.k_params))
        out[:, :q, layout.gamma] = np.einsum("ab,jc->jabc", np.eye(q), change).reshape(m - 1, q, q * m)
        out[:, q, layout.alpha] = layout.thresholds.pull_back(change)
        return out

    def shortfall(self, params: Array) -> Array:
        """How far each gap is below zero, (m - 1, n)."""
        return np.maximum(-self.steps @ params[: self.rows.layout.k_params] @ self.columns, 0)


@dataclass(frozen=True)
class Ordered:
    """An objective less `strength` times half the sum of the squared shortfalls."""

    objective: Objective
    gaps: Gaps
    strength: float

    def value(self, params: Array) -> float:
        return (
            self.objective.value(params) - self.strength * float((self.gaps.shortfall(params) ** 2).sum()) / 2
        )

    def evaluate(self, params: Array) -> Evaluation | None:
        plain, shortfall = self.objective.evaluate(params), self.gaps.shortfall(params)
        if plain is None or not shortfall.any():
            return plain
        columns, steps = self.gaps.columns, self.gaps.steps
        pull = np.einsum("ja,jak->k", shortfall @ columns.T, steps)
        grams = np.array([columns[:, crossed] @ columns[:, crossed].T for crossed in shortfall > 0])
        return Evaluation.if_finite(
            plain.value - self.strength * float((shortfall**2).sum()) / 2,
            plain.gradient + self.strength * np.pad(pull, (0, len(params) - len(pull))),
            plain.information.plus(
                self.strength * np.einsum("jak,jab,jbl->kl", steps, grams, steps, optimize=True)
            ),
        )
