"""Profile likelihoods, for any smooth function of a problem's parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ordmod.core.rows import Array
from ordmod.diagnostics.problem import Problem

# The value of a reported parameter, and its gradient in the leading internal ones.
Reading = Callable[[Array], tuple[float, Array]]

# While another parameter is profiled, the link's shape stays above this if its estimate is.
_REGULAR_SHAPE = -0.5


@dataclass
class Profile:
    """The profile of what `read` gives, whose rough standard error is `se`, within `bounds`.

    A stiff spring pulls the parameter toward each target. Wherever it comes to rest is exactly on the
    profile.
    """

    problem: Problem
    read: Reading
    se: float
    bounds: tuple[float, float]
    start: Array
    _points: list[tuple[float, float, Array]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.estimate, self._top = self.read(self.problem.params)[0], self.problem.value(self.problem.params)
        self._points.append((self.estimate, 0.0, self.start))

    def at(self, target: float) -> tuple[float, float]:
        """A value near `target`, and the root of its likelihood-ratio statistic; NaN if the fit fails."""

        def constraint(params: Array) -> tuple[Array, Array]:
            value, gradient = self.read(params)
            excess, jacobian = np.array([value - target]) / self.se, gradient[None] / self.se
            regular = self.problem.shaped and self.problem.params[-1] >= _REGULAR_SHAPE
            if not regular or gradient[-1] or params[-1] >= _REGULAR_SHAPE:
                return excess, jacobian
            return np.r_[excess, 10 * (params[-1] - _REGULAR_SHAPE)], np.vstack(
                [jacobian, 10 * np.eye(len(params))[-1]]
            )

        nearest = min(self._points, key=lambda point: abs(point[0] - target))[2]
        # A soft pull first follows a curved constraint, along which a stiff one could only creep.
        rough = replace(self.problem, params=nearest).solve(constraint, 30 / self.problem.factor)
        refit = replace(self.problem, params=rough.params).solve(constraint, 1e5 / self.problem.factor)
        value, root = self.read(refit.params)[0], float(np.sqrt(np.maximum(2 * (self._top - refit.value), 0)))
        if np.isfinite(root):
            self._points.append((value, root, refit.params))
        return value, root

    def limit(self, z: float, side: int) -> float:
        """Where the root reaches `z`, below or above the estimate; the end of the range if it never does."""
        end, inner, outer = self.bounds[side > 0], (self.estimate, 0.0), None
        last, target = inner, self.estimate + side * z * self.se
        failures = 0
        for _ in range(40):
            at_end = side * (target - end) >= 0
            point = self.at(end if at_end else target)
            if np.isnan(point[1]):
                failures += 1
                if failures > 4:
                    break
                target = (min(target, end) if side > 0 else max(target, end)) / 2 + inner[0] / 2
                continue
            slope = (point[1] - last[1]) / (point[0] - last[0]) if point[0] != last[0] else 0.0
            guess = point[0] + (z - point[1]) / slope if slope * side > 0 else side * np.inf
            if abs(point[1] - z) < 1e-3 and np.isfinite(guess):
                return float(guess)
            far = abs(point[0] - self.estimate) > 8 * self.se and abs(guess - point[0]) > 20 * abs(
                point[0] - self.estimate
            )
            if point[1] < z and outer is None and (at_end or far):
                return end
            inner, outer, last = (point, outer, point) if point[1] < z else (inner, point, point)
            slack = 0.0 if at_end else point[0] - target
            if outer is None:
                target = self.estimate + side * min(
                    abs(guess - self.estimate), 3 * abs(target - self.estimate)
                )
            else:
                target = (
                    guess
                    if min(inner[0], outer[0]) < guess < max(inner[0], outer[0])
                    else (inner[0] + outer[0]) / 2
                )
            target -= slack
        return np.nan

    def curve(self, z: float, size: int) -> Array:
        """Values and their roots, (points, 2), out to where those reach `z`."""
        points = [(self.estimate, 0.0)]
        for side in -1, 1:
            end = self.limit(z, side)
            end = end if np.isfinite(end) else self.estimate + side * 3 * z * self.se
            if end != self.estimate:
                points += [
                    self.at(target)
                    for target in self.estimate
                    + (end - self.estimate) * np.linspace(0, 1, size // 2 + 1)[1:] ** 1.5
                ]
        return np.array(sorted(point for point in points if np.isfinite(point[1])))
