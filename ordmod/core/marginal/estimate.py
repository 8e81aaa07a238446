"""The solution of the estimating equations, with repairs where the working association needs them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from ordmod.core.marginal.equations import Equations, NotPositiveError
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import OptimizeResult
from ordmod.core.solvers.roots import find_root


@dataclass(frozen=True)
class Root:
    """The `equations` that `path` solves."""

    equations: Equations
    path: OptimizeResult

    @property
    def converged(self) -> bool:
        return self.path.stop == "converged"


def solve_equations(
    equations: Equations, start: Array, maxiter: int, tol: float, tick: Callable[[], None]
) -> Root | None:
    """Solve the equations as they stand if possible, and otherwise with repaired covariances."""

    def attempt(system: Equations, params: Array) -> Root | None:
        with suppress(NotPositiveError):
            path = find_root(system.scoring, params, maxiter, tol, tick)
            return None if path is None else Root(system, path)
        return None

    exact = attempt(equations, start)
    if equations.repair:
        return exact
    if exact is not None and (exact.converged or exact.path.iterations == maxiter < 20):
        return exact
    repaired = attempt(replace(equations, repair=True), start)
    if repaired is None or not repaired.converged:
        return exact or repaired
    if not repaired.equations.totals(repaired.path.params).invalid:
        # The trouble may have been only on the way.
        exact = attempt(equations, repaired.path.params)
    return exact if exact is not None and exact.converged else repaired
