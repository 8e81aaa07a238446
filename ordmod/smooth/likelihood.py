"""Smoothness for a likelihood, by the Laplace approximation to its marginal likelihood (Wood 2011)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Objective, Penalised, maximize
from ordmod.smooth.criteria import Quadratic, with_tilt
from ordmod.smooth.penalty import Penalties
from ordmod.smooth.selection import Smoothness, choose_smoothness


def smooth_likelihood(
    objective: Objective,
    factor: float,
    penalties: Penalties,
    start: Array,
    tick: Callable[[], None],
    first: Array | None = None,
    k_fixed: int | None = None,
) -> tuple[Smoothness, Array]:
    """The smoothness of `factor` times `objective`, and parameters near its penalised maximum.

    The search starts at `start` and the log smoothing parameters `first`. With `k_fixed`, only so many
    parameters are integrated over, and the gradient leaves out how their information changes with the fit.
    """
    params = start

    def refit(log_sp: Array, accurate: bool) -> Quadratic | None:
        nonlocal params
        diagonal = penalties.diagonal(log_sp, len(start)) / factor
        penalised = Penalised(objective, diagonal)
        path = maximize(penalised, params, 50, 1e-5 if accurate else 0.03, tick)
        if path is None:
            return None
        # A separated parameter would otherwise run further with each round.
        params = path.params if path.stop == "converged" else params
        information = path.last.information.reduced()[:k_fixed, :k_fixed]
        local = Quadratic.at(information, diagonal, path.params, penalties.positions).scaled(factor)
        if k_fixed is not None or path.stop != "converged":
            return local
        determinants = path.last.information.log_determinant() - np.log(diagonal[penalties.positions]).sum()
        actual = determinants / 2 - factor * (path.last.value + path.last.gradient @ path.step / 2)
        return replace(
            with_tilt(local, penalised, params, penalties, log_sp, factor) if accurate else local,
            actual=actual,
        )

    smoothness = choose_smoothness(penalties, refit, first)
    return smoothness, params
