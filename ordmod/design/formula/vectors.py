"""R's functions of vectors, such as ``c`` and ``ifelse``. A missing value passes through them as in R."""

from collections.abc import Callable
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ordmod._limits import check_cells
from ordmod.core.rows import Array
from ordmod.design.data.column import Column, as_column
from ordmod.design.formula._formulaic import stateful


def flag(name: str, value: Any) -> bool:
    if np.ndim(value) or value not in (0, 1):
        raise ValueError(f"{name} must be TRUE or FALSE")
    return bool(value)


def whole(name: str, value: Any, least: int) -> int:
    if not (isinstance(value, Real) and float(value).is_integer() and float(value) >= least):
        raise ValueError(f"{name} must be a whole number, at least {least}")
    return int(float(value))


def floats(values: Any) -> Array:
    """Numbers of any shape, with NaN for the missing ones. Labels are refused, even if they are numerals."""
    if not isinstance(values, Column) and np.ndim(values) == 0:
        return floats([values]).reshape(())
    column = as_column("", values)
    if column.kind != "number":
        raise TypeError("it needs numbers, not labels or dates")
    found = column.values.astype(float)
    if column.missing is not None and found.ndim == 1:
        found[column.missing] = np.nan
    return found


def as_text(label: Any) -> str:
    """A value as R writes it, so that 1 and 1.0 are one label."""
    if isinstance(label, bool | np.bool_):
        return "TRUE" if label else "FALSE"
    return f"{label + 0.0:.15g}" if isinstance(label, float) else str(label)


def c(*parts: Any) -> Any:
    """An array of numbers, or else a list."""
    items = [item for part in parts if part is not None for item in (part if np.ndim(part) else [part])]
    return np.array(items) if all(isinstance(item, Real) for item in items) else items


def seq(start: Any = 1, to: Any = None, by: Any = None, length_out: Any = None, **others: Any) -> Array:
    start, length_out = others.pop("from", start), others.pop("length", length_out)
    if others or sum(value is None for value in (to, by, length_out)) == 0:
        raise TypeError("write seq(from, to, by) or seq(from, to, length.out=)")
    if length_out is not None:
        size = whole("length.out", length_out, 1)
    else:
        start, to = (1, start) if to is None and by is None else (start, to)
        by = (1 if to >= start else -1) if by is None else by
        if by == 0 or (to - start) / by < 0:
            raise ValueError("by must lead from the first value of seq() to the last")
        size = int((to - start) / by + 1e-10) + 1
    check_cells(size, 1, "The sequence", "Make it shorter.")
    if to is None:
        return start + (1 if by is None else by) * np.arange(size)
    if by is None:
        return np.linspace(start, to, size)
    return (np.minimum if by > 0 else np.maximum)(start + by * np.arange(size), to)


def is_na(x: Any) -> Any:
    return pd.Series(x).isna()


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Missing where `test` is, or the value that it chooses."""
    truth = np.atleast_1d(floats(test))
    sides = [as_column("", side if np.ndim(side) else [side]) for side in (yes, no)]
    if any(np.ndim(side.values) != 1 or len(side) not in (1, len(truth)) for side in sides):
        raise ValueError("ifelse() chooses between single values, or columns")
    given = [side for side in sides if side.missing is None or not side.missing.all()]
    if any(side.kind != "number" for side in given):
        texts = [side.for_expression().astype(object).map(as_text, na_action="ignore") for side in sides]
        return pd.Series(np.where(np.isnan(truth), None, np.where(truth != 0, *texts)), dtype=object)
    values = [floats(side) if side.kind == "number" else np.nan for side in sides]
    chosen = pd.Series(np.where(np.isnan(truth), np.nan, np.where(truth != 0, *values)))
    return chosen.astype("boolean") if given and all(side.values.dtype == bool for side in given) else chosen


def pmin(*values: Any, na_rm: Any = False) -> Any:
    return pd.Series(reduce(np.fmin if flag("na.rm", na_rm) else np.minimum, map(floats, values)))


def pmax(*values: Any, na_rm: Any = False) -> Any:
    return pd.Series(reduce(np.fmax if flag("na.rm", na_rm) else np.maximum, map(floats, values)))


@stateful
def scale(x: Any, *args: Any, _state: Any, **options: Any) -> Any:
    """formulaic's, but it learns from the values that are not missing."""
    values = floats(x)
    if not _state:
        known = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
        TRANSFORMS["scale"](values[known], *args, _state=_state, **options)
    return TRANSFORMS["scale"](values, *args, _state=_state, **options)


def _statistic(state: dict[str, Any], x: Any, compute: Callable[[Array], Any]) -> Any:
    """That of the fit's data, whatever rows come later. Missing values are always left out."""
    if not state:
        values = floats(x)
        state["value"] = np.asarray(compute(values[~np.isnan(values)])).tolist()
    return np.array(state["value"])[()]


@stateful
def quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = True, *, _state: Any) -> Any:
    return _statistic(_state, x, lambda values: np.quantile(values, probs))


@stateful
def median(x: Any, na_rm: Any = True, *, _state: Any) -> Any:
    return _statistic(_state, x, np.median)


@stateful
def mean(x: Any, *, na_rm: Any = True, _state: Any) -> Any:
    return _statistic(_state, x, np.mean)


@stateful
def sd(x: Any, na_rm: Any = True, *, _state: Any) -> Any:
    return _statistic(_state, x, lambda values: values.std(ddof=1))


def log(x: Any, base: Any = None) -> Any:
    """As in R, the bases 2 and 10 are exact at their powers."""
    x = np.multiply(x, 1.0)
    if base is None:
        return np.log(x)
    if np.ndim(base) == 0 and base in (2, 10):
        return np.log2(x) if base == 2 else np.log10(x)
    return np.log(x) / np.log(np.multiply(base, 1.0))
