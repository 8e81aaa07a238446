"""Maximum likelihood for tables whose margins follow a model and are otherwise free (Lang & Agresti 1994).

A stratum's probabilities p maximise n' log p subject to M p = mu(params), where M takes the total and the
cumulative margins. With multipliers lambda and s = M' lambda, the maximum has p s = n, and D' lambda = 0
when summed over the strata. Empty cells may need probability, so Newton's method follows the solutions
for counts n + epsilon as epsilon falls: a primal-dual interior-point method.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins
from ordmod.core.marginal.strata import Strata, covariances, patterns
from ordmod.core.rows import Array
from ordmod.core.solvers.differences import forward_jacobian
from ordmod.core.solvers.newton import Evaluation, OptimizeResult, Stop, step_size

# The total added to a stratum's cells, as a share of its count: at first, and at last.
_FIRST, _LAST = 1.0, 1e-11


@dataclass
class _Tables:
    """A batch of strata: `counts`, p and s, (cells, c), and lambda, (1 + T m, c). `sums` is M."""

    rows: Likelihood
    batch: Batch
    counts: Array
    sums: Array
    prob: Array
    slack: Array
    multipliers: Array

    @classmethod
    def start(cls, rows: Likelihood, batch: Batch, counts: Array) -> "_Tables":
        sums = np.vstack([np.ones(len(counts)), patterns(len(batch.rows), rows.layout.n_cuts + 1)[1]])
        multipliers = np.eye(len(sums), 1) * batch.copies * (1 + _FIRST)
        slack = sums.T @ multipliers
        return cls(
            rows,
            batch,
            counts,
            sums,
            (counts + _FIRST * batch.copies / len(counts)) / slack,
            slack,
            multipliers,
        )

    def margins(self, params: Array) -> Margins:
        return Margins(self.rows, self.rows.layout.split(params), self.batch.rows)

    def jacobian(self, params: Array) -> Array:
        """D, (c, 1 + T m, k)."""
        moving = self.margins(params).jacobian().reshape(len(self.sums) - 1, len(params), -1)
        return np.pad(moving.transpose(2, 0, 1), ((0, 0), (1, 0), (0, 0)))

    def gradient(self, params: Array) -> Array:
        return np.einsum("cdk,dc->k", self.jacobian(params), self.multipliers)

    def unconstrained(self, added: float) -> Array:
        return (self.counts + added * self.batch.copies / len(self.counts)) / self.slack

    def solve(self, params: Array, added: float) -> tuple[Array, Array]:
        """W^-1 (D, r) and D'W^-1 (D, r), for W = M diag(p / s) M' and the error r in the margins."""
        jacobian, error = self.jacobian(params), self.sums @ self.unconstrained(added)
        error[0] -= 1
        error[1:] -= self.margins(params).tails[0].reshape(len(error) - 1, -1)
        normal = self.sums * (self.prob / self.slack).T[:, None] @ self.sums.T
        solved = np.linalg.solve(normal, np.concatenate([jacobian, error.T[..., None]], axis=2))
        return solved, np.tensordot(jacobian, solved, ([0, 1], [0, 1]))

    def direction(self, solved: Array, step: Array, added: float) -> tuple[Array, Array, Array]:
        """The changes in p, s and lambda."""
        multipliers = (solved @ np.r_[-step, 1]).T
        slack = self.sums.T @ multipliers
        return self.unconstrained(added) - self.prob - self.prob / self.slack * slack, slack, multipliers


def constrained_maximum(
    rows: Likelihood,
    strata: Strata,
    start: Array,
    maxiter: int,
    tol: float,
    tick: Callable[[], None],
    free: bool = True,
) -> tuple[OptimizeResult, list[Array]]:
    """The path, with the expected information, and the tables. Unless `free`, params stay at `start`."""
    tables = [_Tables.start(rows, *table) for table in strata.tables]
    params, added, k, step = start, _FIRST, len(start), np.zeros(len(start))
    stop: Stop = "maxiter"
    iteration = 0
    while iteration < maxiter and stop == "maxiter":
        iteration += 1
        try:
            solved, reduced = zip(*(table.solve(params, added) for table in tables), strict=True)
        except np.linalg.LinAlgError:
            stop = "stalled"
            break
        step = _step(tables, params, np.sum(reduced, axis=0)) if free else np.zeros(k)
        moves = [table.direction(own, step, added) for table, own in zip(tables, solved, strict=True)]
        fall = max(
            max((-dp / t.prob).max(), (-ds / t.slack).max())
            for t, (dp, ds, _) in zip(tables, moves, strict=True)
        )
        length = min(1.0, 0.99 / max(fall, 1e-9), 1 / max(step_size(step, params), 1e-9))
        while (
            length > 1e-12 and free and any(t.margins(params + length * step).crossed.any() for t in tables)
        ):
            length /= 2
        if not (np.isfinite(fall) and length > 1e-12):
            stop = "stalled"
            break
        params = params + length * step
        for table, (prob, slack, multipliers) in zip(tables, moves, strict=True):
            table.prob += length * prob
            table.slack += length * slack
            table.multipliers += length * multipliers
        if added == _LAST and length == 1 and step_size(step, params) <= tol and fall < 1e-3:
            stop = "converged"
        added = max(added / 10, _LAST) if length > 0.8 else added
        tick()

    information, fitted = np.zeros((k, k)), [table.prob / table.prob.sum(axis=0) for table in tables]
    for table, prob in zip(tables, fitted, strict=True):
        jacobian = table.jacobian(params)[:, 1:]
        weighted = np.linalg.pinv(covariances(prob, table.sums[1:]).T, 1e-15, hermitian=True) @ jacobian
        information += np.tensordot(jacobian * table.batch.copies[:, None, None], weighted, ([0, 1], [0, 1]))
    value = sum(
        float((table.counts * np.log(prob)).sum()) for table, prob in zip(tables, fitted, strict=True)
    )
    gradient = np.sum([table.gradient(params) for table in tables], axis=0)
    return OptimizeResult(
        params, Evaluation(value, gradient, DenseInformation(information)), step, step, iteration, stop
    ), fitted


def _step(tables: list[_Tables], params: Array, reduced: Array) -> Array:
    """Newton's step for the parameters; without the margins' curvature if that makes it indefinite."""

    def total(at: Array) -> Array:
        return np.sum([table.gradient(at) for table in tables], axis=0)

    gradient = total(params)
    curvature, right = forward_jacobian(total, params, gradient), gradient + reduced[:, -1]
    step, exact = DenseInformation(reduced[:, :-1] - (curvature + curvature.T) / 2).newton_step(right)
    return step if exact else DenseInformation(reduced[:, :-1]).newton_step(right)[0]
