"""Derivatives by finite differences, for functions whose own are not worth deriving."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ordmod.core.rows import Array


def central_difference(function: Callable[[Any], Any], at: Any, step: float, along: Any = 1.0) -> Any:
    """(f(x + h d) - f(x - h d)) / 2h, the derivative `along` d with an error of order h^2."""
    low, high = function(at - step * along), function(at + step * along)
    return (high - low) / (2 * step)


def central_jacobian(function: Callable[[Array], Array], at: Array, step: float = 1e-5) -> Array:
    """The derivatives in each entry of `at`, along a new last axis."""
    return np.moveaxis(
        np.array([central_difference(function, at, step, unit) for unit in np.eye(len(at))]), 0, -1
    )


def forward_jacobian(
    function: Callable[[Array], Array], at: Array, value: Array, step: float = 1e-6
) -> Array:
    """The same at half the cost, given the function's `value` there, with an error of order h."""
    return np.moveaxis(
        np.array([(function(at + move) - value) / step for move in step * np.eye(len(at))]), 0, -1
    )


def fourth_order_jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """Richardson's extrapolation of two steps: good to about 1e-12, so that it can be differenced again."""
    return (4 * central_jacobian(function, at, 1e-3) - central_jacobian(function, at, 2e-3)) / 3


def hessian_by_differences(score: Callable[[Array], Array], params: Array, directions: Array) -> Array:
    """Central differences of `score` along the columns of `directions`, which should be of unit effect."""
    matrix = np.linalg.solve(directions.T, [central_difference(score, params, 1e-5, d) for d in directions.T])
    return (matrix + matrix.T) / 2
