"""Maximisation with a gradient alone: BFGS steps, and the information by differences."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ordmod.core.convergence import Spectrum
from ordmod.core.information import DenseInformation
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, OptimizeResult, maximize, step_size

_STEP = 1e-6


class Differentiable(Protocol):
    def value(self, params: Array) -> float: ...

    def value_and_gradient(self, params: Array) -> tuple[float, Array] | None: ...


class ByUnit(Differentiable, Protocol):
    def unit_scores(self, params: Array) -> Array:
        """The weighted score of each independent unit, (units, parameters)."""


@dataclass(frozen=True)
class Restricted:
    """A likelihood on the plane through `origin` that the columns of `directions` span."""

    likelihood: Differentiable
    origin: Array
    directions: Array

    def full(self, params: Array) -> Array:
        return self.origin + self.directions @ params

    def value(self, params: Array) -> float:
        return self.likelihood.value(self.full(params))

    def value_and_gradient(self, params: Array) -> tuple[float, Array] | None:
        found = self.likelihood.value_and_gradient(self.full(params))
        return found and (found[0], found[1] @ self.directions)


def information_by_differences(
    likelihood: Differentiable,
    params: Array,
    gradient: Array,
    tick: Callable[[], None],
    rough: bool = False,
    step: float = _STEP,
) -> Array | None:
    """Minus the Jacobian of the analytic gradient.

    Forward differences are good to about 1e-6 times the condition number, so unless that is small, or a
    `rough` matrix will do, backward ones are averaged in.
    """
    sides = []
    for sign in 1, -1:
        columns = []
        for move in np.diag(sign * step * np.maximum(np.abs(params), 1)):
            moved = likelihood.value_and_gradient(params + move)
            if moved is None:
                return None
            columns.append((gradient - moved[1]) / move.sum())
            tick()
        sides.append(np.array(columns))
        matrix = (np.mean(sides, axis=0) + np.mean(sides, axis=0).T) / 2
        if rough or Spectrum.of(matrix).condition < 1e-4 / step:
            break
    return matrix


def made_positive(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(np.abs(values), 1e-7 * np.abs(values).max()) @ vectors.T


@dataclass
class Secant:
    """An objective whose information is the BFGS update of `matrix`, from the best point so far.

    Points are ranked with the penalty `diagonal`, but the objective leaves it out.
    """

    likelihood: Differentiable
    matrix: Array
    diagonal: Array
    best: tuple[Array, float, Array] | None = None

    def value(self, params: Array) -> float:
        return self.likelihood.value(params)

    def evaluate(self, params: Array) -> Evaluation | None:
        found = self.likelihood.value_and_gradient(params)
        if found is None:
            return None
        value, gradient = found
        rank = value - self.diagonal @ params**2 / 2
        if self.best is None or rank >= self.best[1] - 1e-12 * abs(rank):
            if self.best is not None:
                self._update(params - self.best[0], self.best[2] - gradient)
            self.best = params, rank, gradient
        return Evaluation(value, gradient, DenseInformation(self.matrix))

    def _update(self, step: Array, change: Array) -> None:
        """With Powell's damping, which keeps the matrix positive definite."""
        image = self.matrix @ step
        expected, seen = step @ image, step @ change
        if expected > 0:
            if seen < 0.2 * expected:
                change = image + (change - image) * 0.8 * expected / (expected - seen)
            self.matrix = (
                self.matrix + np.outer(change, change) / (step @ change) - np.outer(image, image) / expected
            )


@dataclass
class Observed:
    """An objective with the observed information, which is recomputed only after a move over `stale`."""

    likelihood: Differentiable
    tick: Callable[[], None]
    known: tuple[Array, Array] | None = None
    stale: float = 3e-6
    step: float = _STEP

    def value(self, params: Array) -> float:
        return self.likelihood.value(params)

    def evaluate(self, params: Array) -> Evaluation | None:
        found = self.likelihood.value_and_gradient(params)
        if found is None:
            return None
        if self.known is None or step_size(params - self.known[0], params) > self.stale:
            matrix = information_by_differences(self.likelihood, params, found[1], self.tick, step=self.step)
            if matrix is None:
                return None
            self.known = params, matrix
        return Evaluation(*found, DenseInformation(self.known[1]))


def maximize_bfgs(
    likelihood: Differentiable,
    start: Array,
    guess: Array | None,
    maxiter: int,
    tol: float,
    tick: Callable[[], None],
) -> OptimizeResult | None:
    """BFGS from a `guess` at the information, then Newton's method; None if `start` is infeasible."""
    if guess is None:
        first = likelihood.value_and_gradient(start)
        guess = (
            None
            if first is None
            else information_by_differences(likelihood, start, first[1], tick, rough=True)
        )
    path = (
        None
        if guess is None
        else maximize(Secant(likelihood, made_positive(guess), 0 * start), start, maxiter, 3e-7, tick)
    )
    if path is None:
        return None
    last = maximize(Observed(likelihood, tick), path.params, min(maxiter - path.iterations, 12), tol, tick)
    # Differences fail only at the very edge of what is feasible.
    return (
        replace(path, stop="stalled")
        if last is None
        else replace(last, iterations=path.iterations + last.iterations)
    )
