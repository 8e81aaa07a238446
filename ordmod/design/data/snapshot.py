"""The user's values as they are now, safe from later edits, for whatever reads them again after a fit."""

import copy
import dis
import re
import sys
from collections.abc import Iterator
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from ordmod.design.data.column import is_polars

# Past this many cells, a pandas object that copies on write is shared rather than copied.
_SHARED_CELLS = 500_000
_IMMUTABLE = {type(None), bool, int, float, str, bytes}


def snapshot(value: Any) -> Any:
    """A copy of arrays, frames and containers, and of what a script's function refers to.

    Any other object is returned as it is.
    """
    return _snapshot(value, {})


def _snapshot(value: Any, done: dict[int, Any]) -> Any:
    if id(value) not in done:
        # A container that holds itself meets this entry.
        done[id(value)] = value
        done[id(value)] = _copied(value, done)
    return done[id(value)]


def _copied(value: Any, done: dict[int, Any]) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.copy(deep=value.size <= _SHARED_CELLS or not _copies_on_write())
    if isinstance(value, np.ndarray | pd.api.extensions.ExtensionArray | set):
        return value.copy()
    if isinstance(value, pd.Index):
        return value.copy(deep=True)
    if is_polars(value) and hasattr(value, "to_list"):
        # Numbers can be a view of a NumPy array.
        viewed = (value.dtype.is_float() or value.dtype.is_integer()) and not value.null_count()
        return type(value)(value.name, value.to_numpy().copy()) if viewed else value.clone()
    if type(value) in (list, tuple):
        plain = all(kind in _IMMUTABLE or issubclass(kind, np.generic) for kind in set(map(type, value)))
        return type(value)(value if plain else [_snapshot(item, done) for item in value])
    if isinstance(value, dict):
        other = copy.copy(value)
        for key, item in value.items():
            if type(item) not in _IMMUTABLE:
                other[key] = _snapshot(item, done)
        return other
    if type(value) is partial and not vars(value):
        function, args, keywords = (
            _snapshot(part, done) for part in (value.func, value.args, value.keywords)
        )
        return partial(function, *args, **keywords)
    return _function(value, done) if isinstance(value, FunctionType) and not _importable(value) else value


def _copies_on_write() -> bool:
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True


def _importable(function: FunctionType) -> bool:
    module = sys.modules.get(function.__module__)
    return function.__module__ != "__main__" and getattr(module, function.__qualname__, None) is function


def _function(function: FunctionType, done: dict[int, Any]) -> FunctionType:
    """The same code with its own globals, closure and defaults, unless it assigns to those or uses eval."""
    codes = list(_codes(function.__code__))
    names = {name for code in codes for name in code.co_names}
    # DataFrame.query and formulas find variables that only a string names.
    quoted = (own for code in codes for own in code.co_consts if isinstance(own, str))
    names.update(re.findall(r"\w+", " ".join(quoted)), ["__builtins__", "__name__", "__package__"])
    steps = [step for code in codes for step in dis.get_instructions(code)]
    if any(
        step.opname == "STORE_GLOBAL"
        or (step.opname == "STORE_DEREF" and step.argval in function.__code__.co_freevars)
        or (step.opname == "LOAD_GLOBAL" and step.argval in ("globals", "eval", "exec"))
        for step in steps
    ):
        return function
    try:
        contents = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:
        return function
    space = {name: function.__globals__[name] for name in names if name in function.__globals__}
    cells = tuple(CellType() for _ in contents)
    other = done[id(function)] = FunctionType(function.__code__, space, function.__name__, None, cells)
    space.update({name: _snapshot(own, done) for name, own in space.items() if name != "__builtins__"})
    for cell, own in zip(cells, contents, strict=True):
        cell.cell_contents = _snapshot(own, done)
    other.__defaults__ = _snapshot(function.__defaults__, done)
    other.__kwdefaults__ = _snapshot(function.__kwdefaults__, done)
    other.__qualname__, other.__module__ = function.__qualname__, function.__module__
    vars(other).update(vars(function))
    return other


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)
