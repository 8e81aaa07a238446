"""Smoothness for a likelihood, by the Laplace approximation to its marginal likelihood (Wood 2011)."""

from collections.abc import Callable

from ordmod.core.newton import Objective, Penalised, maximize
from ordmod.core.rows import Array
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
    exact: bool = True,
) -> tuple[Smoothness, Array]:
    """The smoothness of `factor` times `objective`, and parameters near its penalised maximum.

    The search starts at `start` and the log smoothing parameters `first`. Unless `exact`, the criterion's
    gradient leaves out how the information changes with the fit.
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
        local = Quadratic.at(
            path.last.information.reduced(), diagonal, path.params, penalties.positions
        ).scaled(factor)
        if exact and accurate and path.stop == "converged":
            return with_tilt(local, penalised, params, penalties, log_sp, factor)
        return local

    smoothness = choose_smoothness(penalties, refit, first)
    return smoothness, params
