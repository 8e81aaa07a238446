"""The names that a formula can use besides columns: the caller's own, then built-in transforms."""

import builtins
import difflib
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from ordmod._equivalents import formula_advice
from ordmod._messages import listing, suggestion, user_frame
from ordmod.design.formula import r_functions
from ordmod.design.formula.factors import Declared
from ordmod.design.formula.paired_comparison import versus
from ordmod.design.formula.smooth_call import s, te
from ordmod.exceptions import InputError

Scope = Mapping[str, Any]


def _factor(data: Any, levels: Sequence[Any] | None = None, **others: Any) -> Declared:
    if others:
        raise InputError(f"factor() takes levels=, labels= and ordered=, but not {listing(others)}.")
    return Declared(data, None, levels)


def _identity(data: Any) -> Any:
    return data


def _exp10(data: Any) -> Any:
    return np.power(10.0, data)


# Formula syntax, which a variable of the same name in the caller's scope must not replace.
SYNTAX: dict[str, Any] = {
    "C": Declared,
    "factor": _factor,
    "I": _identity,
    "s": s,
    "te": te,
    "versus": versus,
}
CODINGS = ("Treatment", "Sum", "Poly", "Helmert", "Diff", "contr")
BUILT_IN: Scope = {
    **vars(builtins),
    **{name: value for name, value in TRANSFORMS.items() if name != "Q"},
    **{"sqrt": np.sqrt, "log1p": np.log1p, "exp10": _exp10, "TRUE": True, "FALSE": False},
    **r_functions.FUNCTIONS,
    **r_functions.CONSTANTS,
}


_remembered: ContextVar[dict[str, Any]] = ContextVar("remembered")


@contextmanager
def remembering(names: dict[str, Any]) -> Iterator[None]:
    """Put the variables of an earlier formula before the caller's."""
    token = _remembered.set(names)
    try:
        yield
    finally:
        _remembered.reset(token)


def caller_scope() -> Scope:
    """The variables visible on the line that called into ordmod."""
    frame = user_frame()[0]
    layers = [_remembered.get({}), frame.f_locals]
    while frame.f_back and frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>"):
        frame = frame.f_back
        layers.append(frame.f_locals)
    return ChainMap(*layers, frame.f_globals)


def look_up(name: str, scope: Scope, called: bool) -> Any:
    """Raises KeyError. A name that is `called` skips anything that is not a function, as in R."""
    if called and name in SYNTAX:
        return SYNTAX[name]
    if name in scope:
        value = scope[name]
        # patsy's namesakes of the built-in transforms only work inside patsy.
        foreign = hasattr(value, "__patsy_stateful_transform__") or (
            name in CODINGS and str(getattr(value, "__module__", "")).startswith("patsy")
        )
        if not (foreign and name in BUILT_IN) and (callable(value) or not called):
            return value
    if not called and name in r_functions.FUNCTIONS:
        # Names such as c and sd are also common ones for columns, and the lack of one must be reported.
        raise KeyError(name)
    return BUILT_IN[name]


def unknown_function(label: str, name: str, scope: Scope) -> InputError:
    """Python's own functions are never offered: few of them give each row its value."""
    offered = [key for key, value in {**BUILT_IN, **scope}.items() if callable(value)]
    known = [key for key in offered if not hasattr(builtins, key) and key != "hashed"]
    if ours := formula_advice(label):
        advice = ours
    elif isinstance(vars(np).get(name), np.ufunc):
        advice = f" Write np.{name}."
    else:
        # Only a slip of the pen: a function that merely looks similar would fit another model without a word.
        known += [*SYNTAX, "offset"]
        near = difflib.get_close_matches(name, known, cutoff=0.81)
        near += [key for key in known if sorted(key) == sorted(name)]
        advice = suggestion(name, near) or " Define or import it first, or store the values as a column."
    return InputError(f"{label} calls {name!r}, which is not a known function.{advice}")
