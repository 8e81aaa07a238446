"""Newton's method with step control."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ordmod.core.information import DenseInformation, Information
from ordmod.core.rows import Array

Stop = Literal["converged", "flat", "stalled", "maxiter"]

# A step that promises less log-likelihood than this has nothing left to gain.
_NO_GAIN = 1e-8
# Steps this short that fail to shrink are rounding noise rather than drift.
_NOISE = 1e-6


@dataclass(frozen=True)
class Evaluation:
    value: float
    gradient: Array
    information: Information

    @classmethod
    def if_finite(cls, value: float, gradient: Array, information: Information) -> "Evaluation | None":
        if isinstance(information, DenseInformation):
            curvature = information.matrix.sum()
        else:
            curvature = information.corner.sum() + information.band.diagonal.sum()
        return cls(value, gradient, information) if np.isfinite(gradient.sum() + curvature) else None


class Objective(Protocol):
    def value(self, params: Array) -> float:
        """The function to maximise; minus infinity where `params` is infeasible."""

    def evaluate(self, params: Array) -> Evaluation | None:
        """The value with its derivatives; None where `params` is infeasible."""


@dataclass(frozen=True)
class Penalised:
    """An objective less half the sum of `diagonal` times the squared parameters."""

    objective: Objective
    diagonal: Array

    def value(self, params: Array) -> float:
        return self.objective.value(params) - self.penalty(params)

    def evaluate(self, params: Array) -> Evaluation | None:
        plain = self.objective.evaluate(params)
        if plain is None:
            return None
        gradient = plain.gradient - self.diagonal * params
        return Evaluation(plain.value - self.penalty(params), gradient, plain.information.plus(self.diagonal))

    def penalty(self, params: Array) -> float:
        return float(self.diagonal @ params**2 / 2)


def penalise(objective: Objective, diagonal: Array | None) -> Objective:
    return objective if diagonal is None else Penalised(objective, diagonal)


@dataclass(frozen=True)
class OptimizeResult:
    """Where an iteration ended.

    `stop` is "flat" when the value no longer rises although the parameters still move or the curvature
    is not positive, and "stalled" when no fraction of the step was an improvement. `step` is the next
    step that would have been taken, and `drift` the last unmodified Newton step.
    """

    params: Array
    last: Evaluation
    step: Array
    drift: Array
    iterations: int
    stop: Stop


def step_size(step: Array, params: Array) -> float:
    """The largest change in a parameter: absolute for small parameters, relative for large ones."""
    return float((np.abs(step) / np.maximum(np.abs(params), 1)).max(initial=0))


def maximize(
    objective: Objective, start: Array, maxiter: int, tol: float, tick: Callable[[], None] | None = None
) -> OptimizeResult | None:
    """Climb from `start` until the Newton step is shorter than `tol`; None if `start` is infeasible.

    The tests are in absolute terms, so columns should be standardised and weights average about one.
    """
    params, current = start, objective.evaluate(start)
    if current is None:
        return None
    idle, iteration, drift = 0, 0, np.zeros_like(start)
    while True:
        step, exact = current.information.newton_step(current.gradient)
        size, gain = step_size(step, params), float(current.gradient @ step)
        drift = step if exact else drift
        idle = idle + 1 if gain < _NO_GAIN else 0
        if exact and (size <= tol or (idle > 3 and size <= _NOISE)):
            # The last step is too short to change the information, so it needs no evaluation.
            return OptimizeResult(
                params + step if maxiter else params, current, step, drift, iteration, "converged"
            )
        if idle > 3 or iteration >= maxiter:
            return OptimizeResult(params, current, step, drift, iteration, "flat" if idle > 3 else "maxiter")
        moved = _line_search(objective, params, current, step, gain)
        if moved is None:
            return OptimizeResult(params, current, step, drift, iteration, "stalled")
        (params, current), iteration = moved, iteration + 1
        if tick is not None:
            tick()


def _line_search(
    objective: Objective, params: Array, current: Evaluation, step: Array, gain: float
) -> tuple[Array, Evaluation] | None:
    """Halve the step until it gives a share of the promised `gain` (Armijo's rule), up to rounding."""
    rounding = 1e-13 * (1 + abs(current.value))
    fraction = min(1.0, 10 / max(step_size(step, params), 1.0))
    for attempt in range(50):
        trial, needed = params + fraction * step, current.value + 1e-4 * fraction * gain - rounding
        if attempt == 0 or objective.value(trial) >= needed:
            evaluation = objective.evaluate(trial)
            if evaluation is not None and evaluation.value >= needed:
                return trial, evaluation
        fraction /= 2
    return None
