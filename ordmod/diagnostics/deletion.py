"""How far the estimates move when each unit is deleted: by one Newton step, or by refitting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ordmod._limits import check_cells
from ordmod._messages import quietly
from ordmod.core.convergence import Spectrum
from ordmod.core.mixed.clusters import group_values, is_nested
from ordmod.core.rows import Array, blocks
from ordmod.diagnostics.independent import IndependentProblem
from ordmod.diagnostics.integrated import IntegratedProblem
from ordmod.diagnostics.problem import Problem, Refit, UnitTerms
from ordmod.diagnostics.shape import best_shape
from ordmod.exceptions import InputError

# One step is not trusted if, in some direction, less than this share of the information is left.
_LEAST_LEFT = 0.1


@dataclass(frozen=True)
class Cases:
    """What is deleted: one copy of each of the problem's units, or the observations with each code."""

    problem: Problem
    codes: Array | None = None

    def __post_init__(self) -> None:
        if not self.whole and not isinstance(self.problem, IntegratedProblem):
            raise InputError(
                "This model is deleted from by whole clusters, so by= must be constant within each."
            )

    def __len__(self) -> int:
        return len(self.problem.units.copies) if self.codes is None else int(self.codes.max()) + 1

    @property
    def whole(self) -> bool:
        """Whether each case consists of whole units."""
        return self.codes is None or is_nested(self.problem.units.codes, self.codes)

    def without(self, case: int) -> Problem:
        if self.codes is None:
            return self.problem.without(np.array([case]), one_copy=True)
        if isinstance(self.problem, IntegratedProblem) and not self.whole:
            return self.problem.without_rows(np.flatnonzero(self.codes == case))
        return self.problem.without(np.unique(self.problem.units.codes[self.codes == case]), one_copy=False)

    def terms(self) -> Iterator[UnitTerms]:
        if self.codes is None:
            yield from self.problem.unit_terms()
            return
        units, totals, k = self.problem.units, np.zeros(()), 0
        case = group_values(self.codes, units.codes, len(units.copies))
        check_cells(
            len(self),
            len(self.problem.params) ** 2 * (not self.problem.rows.continuous),
            "The cases' information matrices",
            "Use a coarser by=.",
        )
        for numbers, scores, matrices in self.problem.unit_terms():
            k = scores.shape[1]
            totals = totals if totals.ndim else np.zeros((len(self), k * (k + 1)))
            for part in blocks(len(numbers), k * k):
                touched, where = np.unique(case[numbers[part]], return_inverse=True)
                adding = sparse.csr_array((units.copies[numbers[part]], (where, np.arange(len(where)))))
                totals[touched] += adding @ np.hstack([scores[part], matrices[part].reshape(len(where), -1)])
        yield np.arange(len(self)), totals[:, :k], totals[:, k:].reshape(len(self), k, k)


def one_step(cases: Cases, information: Array, tick: Callable[[], None]) -> tuple[Array, Array, Array]:
    """Full less deleted estimates, (cases, k); the leverages; and which steps are not to be trusted."""
    problem, k = cases.problem, len(information)
    moves, leverage, poor = np.empty((len(cases), k)), np.full(len(cases), np.nan), np.zeros(len(cases), bool)
    bread = Spectrum.of(information).inverse()
    if isinstance(problem, IndependentProblem) and cases.codes is None and not problem.rows.continuous:
        # (H - L'WL)^-1 L'g = V L' (I - W L V L')^-1 g, which needs only a system of the row's own size.
        weights = problem.copy_weights
        for part, lead, curvature, gradient in problem.row_terms():
            leaning = (lead.reshape(-1, k) @ bread).reshape(lead.shape)
            shares = weights[part, None, None] * curvature @ (leaning @ lead.swapaxes(1, 2))
            solved, leverage[part], poor[part] = _solve_rest(shares, weights[part, None] * gradient)
            moves[part] = np.einsum("nr,nrk->nk", solved, leaning)
    elif isinstance(problem, IntegratedProblem) and not cases.whole:
        # Part of a unit has no information of its own, so the step uses that of all the data.
        whole = problem.gradient()
        for case in range(len(cases)):
            moves[case] = bread @ (
                whole - problem.without_rows(np.flatnonzero(cases.codes == case)).gradient()
            )
            tick()
    else:
        for numbers, scores, matrices in cases.terms():
            for part in blocks(len(numbers), k * k):
                at = numbers[part]
                moves[at], leverage[at], poor[at] = _solve_rest(bread @ matrices[part], scores[part] @ bread)
        if problem.rows.continuous:
            leverage[:] = np.nan
    return moves, leverage, poor


def _solve_rest(shares: Array, right: Array) -> tuple[Array, Array, Array]:
    """(I - `shares`)^-1 `right`, the traces of the `shares`, and where the difference is nearly singular."""
    # The eigenvalues are real, so the trace of the square bounds them.
    poor = np.einsum("nab,nba->n", shares, shares) > (1 - _LEAST_LEFT) ** 2
    poor[poor] = np.linalg.eigvals(shares[poor]).real.max(axis=1, initial=0) > 1 - _LEAST_LEFT
    rest = np.eye(shares.shape[1]) - shares * ~poor[:, None, None]
    return np.linalg.solve(rest, right[..., None])[..., 0], np.einsum("naa->n", shares), poor


def refits(
    cases: Cases, which: Array, moves: Array, n_jobs: int | None, tick: Callable[[], None]
) -> list[Refit]:
    """Refit without each of the cases `which`, starting where its one of the `moves` leads."""
    from joblib import Parallel, delayed

    size = 1 if n_jobs in (None, 1) else max(len(which) // 64, 1)
    jobs = (
        delayed(_refit)(cases, which[j : j + size], moves[j : j + size]) for j in range(0, len(which), size)
    )
    out: list[Refit] = []
    for done in Parallel(n_jobs, return_as="generator")(jobs):
        out += done
        tick()
    return out


def _refit(cases: Cases, which: Array, moves: Array) -> list[Refit]:
    out = []
    with quietly():
        for case, move in zip(which, moves, strict=True):
            problem = cases.without(case)
            near = len(move) == len(problem.params) and np.abs(move).max() < 0.1
            refit = (replace(problem, params=problem.params - move) if near else problem).solve()
            if problem.shaped and not (refit.finite and refit.params[-1] > 0):
                # Newton's method creeps along the corners of a negative shape, and may stop on one.
                refit = best_shape(problem, scan=isinstance(problem, IndependentProblem))
            out.append(refit)
    return out
