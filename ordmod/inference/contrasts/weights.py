"""The names and weights of the contrasts among some values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, pairwise
from math import gcd, lcm
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import as_floats, check_choice, listing
from ordmod.core.rows import Array
from ordmod.exceptions import InputError

_METHODS = ("pairwise", "control", "consecutive", "poly")
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")


@dataclass(frozen=True)
class Weights:
    """A row of `matrix` for each of `names`. A `note` gives the weights where the names do not."""

    names: list[str]
    matrix: Array
    note: str = ""


def contrast_weights(method: Any, values: list[Any], control: Any, sign: str) -> Weights:
    """The `values` are tuples if they combine several variables. A pair's name has `sign` in its middle."""
    if len(values) < 2:
        raise InputError("A contrast needs at least two values of the variable.")
    if isinstance(method, list | tuple | np.ndarray | pd.Series):
        method = {"custom": method.to_dict() if isinstance(method, pd.Series) else method}
    control = tuple(control) if isinstance(control, list) else control
    if control is not None and (method != "control" or control not in values):
        raise InputError(f"control applies to method='control', and must be one of {listing(values, 12)}.")
    if isinstance(method, Mapping):
        return _spelt_out([str(name) for name in method], _given(method, values), values)
    check_choice("method", method, _METHODS)
    if method == "poly":
        matrix = _polynomials(values)
        return _spelt_out(list(_DEGREES[: len(matrix)]), matrix, values)
    places, base = range(len(values)), 0 if control is None else values.index(control)
    if method == "pairwise":
        pairs = list(combinations(places, 2))
    elif method == "consecutive":
        pairs = [(later, earlier) for earlier, later in pairwise(places)]
    else:
        pairs = [(j, base) for j in places if j != base]
    unit = np.eye(len(values))
    labels = [" ".join(map(str, value)) if isinstance(value, tuple) else value for value in values]
    return Weights(
        [f"{labels[a]} {sign} {labels[b]}" for a, b in pairs], np.array([unit[a] - unit[b] for a, b in pairs])
    )


def _spelt_out(names: list[str], matrix: Array, values: list[Any]) -> Weights:
    rows = (", ".join(f"{w:.0f}" if w.is_integer() else f"{w:.4g}" for w in row) for row in matrix)
    given = "; ".join(f"{name} ({row})" for name, row in zip(names, rows, strict=True))
    return Weights(names, matrix, f"Weights of {listing(values, 12)}: {given}.")


def _given(method: Mapping[Any, Any], values: list[Any]) -> Array:
    if not method:
        raise InputError("Name at least one contrast.")
    rows = []
    for name, given in method.items():
        labelled = isinstance(given, Mapping)
        rows.append(own := as_floats([given.get(value, 0) for value in values] if labelled else given))
        if (
            own.shape != (len(values),)
            or not np.isfinite(own).all()
            or (labelled and not set(given) <= set(values))
        ):
            raise InputError(
                f"The contrast {name!r} needs a weight for each of {listing(values, 12)}, in a list or a "
                "dict."
            )
    return np.array(rows, float)


def _polynomials(values: list[Any]) -> Array:
    """Orthogonal polynomials: in the smallest whole numbers for equal steps, and otherwise of length 1."""
    if isinstance(values[0], tuple):
        raise InputError(
            "Polynomial contrasts follow one variable. Name the others in by=, or give interaction=True."
        )
    numeric = all(isinstance(value, Real) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    steps = np.diff(np.sort(x))
    if not np.allclose(steps, steps[0], rtol=1e-9, atol=0):
        rows = np.array(_orthogonal([Fraction(str(value)) for value in x]), float)
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)
    whole = []
    for row in _orthogonal([Fraction(int(rank)) for rank in x.argsort().argsort()]):
        unit = Fraction(gcd(*(w.numerator for w in row)), lcm(*(w.denominator for w in row)))
        whole.append([w / unit for w in row])
    return np.array(whole, float)


def _orthogonal(x: Sequence[Fraction]) -> list[Array]:
    """Gram-Schmidt on the powers of `x`, in exact arithmetic so that a weight of zero is exactly that."""
    rows: list[Array] = []
    for degree in range(min(len(x), len(_DEGREES) + 1)):
        power = np.array([value**degree for value in x])
        rows.append(power - sum(row * (row @ power) / (row @ row) for row in rows))
    return rows[1:]
