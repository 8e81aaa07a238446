"""The best shape of the asymmetric power link, from fits that hold it fixed.

Newton's method on all the parameters at once is not enough. The profile may have several peaks, and below
zero the maximum often lies on a corner of the likelihood that moves with the shape.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize

from ordmod.core.information import DenseInformation
from ordmod.core.rows import Array
from ordmod.diagnostics.estimating import EstimatingProblem
from ordmod.diagnostics.problem import SHAPES, Constraint, Problem, Refit
from ordmod.exceptions import InputError

# The shapes that are scanned, outward from a start, until the profile has fallen by _HOPELESS.
_INNER = -0.97, -0.9, -0.8, -0.6, -0.3, 0, 0.5, 1, *2 ** np.arange(1, np.log2(SHAPES[1]))
_GRID, _HOPELESS = np.array([SHAPES[0], *_INNER, SHAPES[1]]), 5.0
# Random effects make each fit dear, and smooth the profile, so fewer shapes will do.
_COARSE = np.array([SHAPES[0], -0.6, 0, 1, *4 ** np.arange(1, np.log2(SHAPES[1]) / 2), SHAPES[1]])


def best_shape(
    problem: Problem, scan: bool = True, constraint: Constraint | None = None, strength: float = 0.0
) -> Refit:
    """Free the shape of `problem`, and put it last. The refit is `finite` at an interior maximum or root.

    Otherwise it has the best shape that was tried. Without a `scan`, the nearest peak will do. A
    `constraint` is as in `Problem.solve`, on parameters that end with the shape.
    """
    start = problem.at_shape(problem.params[-1]) if problem.shaped else problem
    if isinstance(start, EstimatingProblem):
        return _root(start)
    profile = _Profile(start, constraint, strength or 1e8 * start.size)
    grid = _GRID if profile.problem.exact else _COARSE
    for side in -1, 1:
        last = profile.value(profile.origin)
        for shape in _beyond(grid, profile.origin, side):
            value = profile.value(shape)
            if not value > (profile.top - _HOPELESS if scan else last):
                break
            last = value
    shapes = sorted(profile.refits)
    values = np.array([profile.value(shape) for shape in shapes])
    for j in np.argsort(-values, kind="stable"):
        near = slice(max(j - 1, 0), j + 2)
        # A lower peak of the grid can hide a higher one, but by no more than it stands above its neighbours.
        rise = values[j] - values[near].min() if np.isfinite(values[j]) else 0.0
        if values[j] == values[near].max() and rise > profile.tie and values[j] + rise > profile.top:
            profile.refine(shapes[near][0], shapes[j], shapes[near][-1])
    return profile.best()


def _beyond(grid: Array, shape: float, side: int) -> list[float]:
    return grid[side * (grid - shape) > 1e-3][::side].tolist()


@dataclass
class _Profile:
    """The `refits` of `problem` by shape."""

    problem: Problem
    constraint: Constraint | None
    strength: float
    refits: dict[float, Refit] = field(default_factory=dict)

    @property
    def origin(self) -> float:
        shape = self.problem.rows.family.link.shape
        assert shape is not None
        return shape

    @property
    def tie(self) -> float:
        """Smaller differences of the log-likelihood are noise."""
        return 1e-7 if self.problem.exact else 1e-5

    @property
    def top(self) -> float:
        return max(map(self.value, self.refits))

    def value(self, shape: float) -> float:
        """Less the pull of any constraint; minus infinity where the fit fails."""
        if shape not in self.refits:
            try:
                self.refits[shape] = self._solve(shape)
            except InputError:
                self.refits[shape] = Refit(self.problem.params, np.nan, False)
        refit = self.refits[shape]
        excess = self.constraint(np.r_[refit.params, shape])[0] if self.constraint else np.zeros(0)
        pull = self.problem.factor * self.strength * (excess @ excess) / 2
        return float(np.nan_to_num(refit.value - pull, nan=-np.inf, neginf=-np.inf))

    def refine(self, low: float, middle: float, high: float) -> None:
        """Brent's method. Dear fits are spared it if the profile still rises at the end that is best."""
        if middle in (low, high) and not self.problem.exact:
            inside = middle + (low + high - 2 * middle) / 20
            if not self.value(inside) > self.value(middle):
                return
        floor = self.value(middle) - 1e12
        optimize.minimize_scalar(
            lambda shape: -max(self.value(float(shape)), floor),
            bounds=(low, high),
            method="bounded",
            options={"xatol": (1e-5 if self.problem.exact else 1e-3) * (high - low)},
        )

    def best(self) -> Refit:
        """It is interior if, on both sides, a fit succeeded and was worse."""
        top = self.top
        shape = self.origin if self.value(self.origin) >= top - self.tie else max(self.refits, key=self.value)
        worse = [other for other in self.refits if -np.inf < self.value(other) < top - self.tie]
        refit, interior = self.refits[shape], min(worse, default=shape) < shape < max(worse, default=shape)
        return Refit(np.r_[refit.params, shape], refit.value, interior and refit.finite)

    def _solve(self, shape: float) -> Refit:
        held = self.problem.at_shape(shape)
        solved = sorted((s for s in self.refits if self.value(s) > -np.inf), key=lambda s: abs(s - shape))[:2]
        starts = [self.refits[s].params for s in solved[:1]] or [held.params]
        if len(solved) == 2:
            slope = (self.refits[solved[1]].params - starts[0]) / (solved[1] - solved[0])
            starts.append(starts[0] + slope * (shape - solved[0]))
        start = max(starts, key=held.value)

        def at_shape(params: Array) -> tuple[Array, Array]:
            assert self.constraint is not None
            excess, jacobian = self.constraint(np.r_[params, shape])
            return excess, jacobian[:, : len(params)]

        for _ in range(2):
            refit = replace(held, params=start).solve(self.constraint and at_shape, self.strength)
            if not np.isnan(refit.value):
                break
            start = refit.params
        return refit


def _root(problem: EstimatingProblem) -> Refit:
    """Follow the shape's equation, with the others solved, to where it changes sign."""
    solved: dict[float, EstimatingProblem] = {}
    origin = problem.rows.family.link.shape
    assert origin is not None

    def score(shape: float) -> float:
        near = solved[min(solved, key=lambda other: abs(other - shape))] if solved else problem
        held = near.at_shape(shape)
        for start in held.params, held.rows.start():
            found, refit = replace(held, params=start).solved()
            if refit.finite:
                local = found.with_free_shape().local()
                solved[shape] = found
                return _profiled(local.gradient, local.information)
        raise ArithmeticError

    shape, interior = _sign_change(score, origin)
    shape = min(solved, key=lambda other: abs(other - shape), default=origin)
    return Refit(np.r_[solved.get(shape, problem).params, shape], np.nan, interior)


def _profiled(gradient: Array, information: Array) -> float:
    """The last score, less what is left unsolved of the others."""
    step = DenseInformation(information[:-1, :-1]).newton_step(gradient[:-1])[0]
    return float(gradient[-1] - information[-1, :-1] @ step)


def _sign_change(score: Callable[[float], float], origin: float) -> tuple[float, bool]:
    """The nearest root on the side to which `score` points; or else the last shape that could be solved."""
    last = origin
    with suppress(ArithmeticError):
        first = score(origin)
        if abs(first) < 1e-9:
            return origin, True
        side = 1 if first > 0 else -1
        for shape in _beyond(_GRID, origin, side):
            try:
                end, value = shape, score(shape)
            except ArithmeticError:
                end = (last + shape) / 2
                value = score(end)
            if side * value < 0:
                return optimize.brentq(score, last, end, xtol=1e-7), True
            last = end
    return last, False
