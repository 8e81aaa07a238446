"""Roots of estimating equations, by Fisher scoring with Anderson's (1965) acceleration."""

from collections.abc import Callable

import numpy as np

from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, OptimizeResult, Stop, step_size

# The estimating function, as the gradient of an evaluation, and the scoring step; None where infeasible.
State = tuple[Evaluation, Array]
Scoring = Callable[[Array], State | None]

# Steps remembered by the acceleration, and the length of the spells with and without it.
_MEMORY, _PATIENCE = 8, 40


def find_root(
    scoring: Scoring, start: Array, maxiter: int, tol: float, tick: Callable[[], None] | None = None
) -> OptimizeResult | None:
    """None if `start` is infeasible. No function is being maximised, so progress is judged by U' I^-1 U."""
    params, state = start, scoring(start)
    if state is None:
        return None
    history: list[tuple[Array, Array]] = []
    stop: Stop = "maxiter"
    for iteration in range(maxiter + 1):
        current, step = state
        if step_size(step, params) <= tol:
            stop = "converged"
            break
        if iteration == maxiter:
            break
        # Extrapolation can circle a point where the score is small but not zero; plain steps leave it.
        plain = iteration // _PATIENCE % 2
        history = [*([] if plain else history[-_MEMORY:]), (params, step)]
        moved = _advance(scoring, history, float(current.gradient @ step))
        if moved is None:
            stop = "stalled"
            break
        params, state = moved
        if tick is not None:
            tick()
    return OptimizeResult(params, current, step, step, iteration, stop)


def _advance(
    scoring: Scoring, history: list[tuple[Array, Array]], distance: float
) -> tuple[Array, State] | None:
    params, step = history[-1]
    if len(history) > 1 and distance < 0.1:
        moves, changes = (np.diff(series, axis=0).T for series in zip(*history, strict=True))
        trial = params + step - (moves + changes) @ np.linalg.lstsq(changes, step, rcond=1e-10)[0]
        state = scoring(trial) if step_size(trial - params, params) < 1 else None
        if state is not None and state[0].gradient @ state[1] < distance:
            return trial, state
    fraction = 1 / max(step_size(step, params), 1.0)
    for _ in range(30):
        trial = params + fraction * step
        state = scoring(trial)
        # A step has gone too far if the score at its end points back nearly as strongly.
        if state is not None and state[0].gradient @ step > -distance / 2:
            return trial, state
        fraction /= 2
    return None
