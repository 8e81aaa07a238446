"""Recognising an infinite dispersion effect.

The likelihood then rises along a curve, since the location effects must grow or shrink with the scale, and no
straight step shows it. So the test is made on the profile likelihood of the dispersion effects.
"""

from dataclasses import dataclass, replace

import numpy as np

from ordmod.core.convergence import ConvergenceCheck, Spectrum, check_convergence
from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, Objective, OptimizeResult, maximize, penalise

# A direction is suspect if the log of the ratio of the rows' scales has less information than this.
_LITTLE = 0.05
# Before so many steps, an iteration that ran out of them says nothing about where it was heading.
_EARLY = 20


def check_row_convergence(rows: Likelihood, diagonal: Array | None, path: OptimizeResult) -> ConvergenceCheck:
    """As `check_convergence`, with any penalty `diagonal`; an infinite dispersion is separation too."""
    objective = penalise(rows, diagonal)
    verdict = check_convergence(objective, path)
    early = path.stop == "maxiter" and path.iterations < _EARLY
    if verdict.status == "converged" or early or not rows.layout.k_scale or rows.continuous:
        return verdict
    found = _escape(objective, rows, path.params)
    return (
        verdict
        if found is None
        else replace(verdict, status="separation", directions=found[0], origin=found[1])
    )


@dataclass(frozen=True)
class _Held:
    """An objective in the parameters that are `free`, with the others as in `params`."""

    objective: Objective
    params: Array
    free: Array

    def full(self, own: Array) -> Array:
        out = self.params.copy()
        out[self.free] = own
        return out

    def value(self, own: Array) -> float:
        return self.objective.value(self.full(own))

    def evaluate(self, own: Array) -> Evaluation | None:
        whole = self.objective.evaluate(self.full(own))
        if whole is None:
            return None
        information = DenseInformation(whole.information.dense()[np.ix_(self.free, self.free)])
        return Evaluation(whole.value, whole.gradient[self.free], information)


def _escape(objective: Objective, rows: Likelihood, params: Array) -> tuple[Array, Array] | None:
    """If the parameters run away with the dispersion, their directions as columns, and the point of those."""
    at, s = np.r_[rows.layout.delta], rows.sample.predictors.scale
    free, plain = np.setdiff1d(np.arange(len(params)), at), rows.start()
    plain = np.r_[plain, np.zeros(len(params) - len(plain))]

    def profile(start: Array, delta: Array) -> tuple[float, Array]:
        held = _Held(objective, start.copy(), free)
        held.params[at] = delta
        paths = (maximize(held, own[free], 100, 1e-8) for own in (start, plain))
        best = max((path for path in paths if path), key=lambda path: path.last.value, default=None)
        return (-np.inf, start) if best is None else (best.last.value, held.full(best.params))

    # Far out, rounding swamps the information, so bring the scales within a factor of 20,000 of the median.
    logs = params[at] @ s
    held = logs.clip(np.median(logs) - 10, np.median(logs) + 10)
    delta = np.linalg.lstsq(np.vstack([s, np.ones(len(logs))]).T, held, rcond=None)[0][:-1]
    value, params = profile(params, delta)
    if (evaluation := objective.evaluate(params)) is None:
        return None
    matrix = evaluation.information.dense()
    inner = Spectrum.of(matrix[np.ix_(free, free)])
    follow = -inner.inverse() @ matrix[np.ix_(free, at)]
    sizes, vectors = np.linalg.eigh(matrix[np.ix_(at, at)] + matrix[np.ix_(at, free)] @ follow)
    flat = vectors[:, np.abs(sizes) < _LITTLE * np.ptp(vectors.T @ s, axis=1) ** 2]
    away = flat @ (delta @ flat)
    if (width := np.ptp(away @ s)) < 1:
        return None
    if not profile(params, delta + away / width)[0] > value - 1e-3 > profile(params, delta - away)[0]:
        return None
    null = inner.vectors[:, inner.values < 1e-6]
    directions = np.zeros((len(params), 1 + null.shape[1]))
    directions[at, 0], directions[free] = away, np.column_stack([follow @ away, null])
    return directions, params
