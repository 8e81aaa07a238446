"""A formula's code with each name bound to a column or a constant, ready to run on any rows."""

import ast
import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ordmod._equivalents import formula_advice
from ordmod._messages import count, listing
from ordmod.design.data.column import Column
from ordmod.design.data.table import is_vector
from ordmod.design.data.text_checks import check_text_predictor, refuse_damaged_numbers
from ordmod.design.formula._formulaic import is_stateful
from ordmod.design.formula.bases import basis_width, check_basis
from ordmod.design.formula.chains import excerpt, unparse
from ordmod.design.formula.logic import combine, is_in, r_combine, r_compare, r_is_in
from ordmod.design.formula.term_syntax import Code
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Module:
    """A module by name, since modules cannot be pickled."""

    name: str


@dataclass
class Expression:
    """`source` is None for a bare column. Otherwise its names are keys of `inputs` or `constants`.

    A missing value in one of the `required` columns makes the row incomplete. `state` holds what
    transforms such as ``center`` learn on first use. To be bound again it needs only its `code`,
    `keep_integers`, and the variables that it `borrowed` from the caller.

    A term is `in_r` if it uses one of R's functions. It then treats missing values as R does, and learns
    from all rows of the data. `factors` are the columns that it takes as labels, even if they are numbers.
    """

    label: str
    source: str | None = None
    inputs: dict[str, str] = field(default_factory=dict)
    required: list[str] = field(default_factory=list)
    constants: dict[str, Any] = field(default_factory=dict)
    state: dict[str, dict[str, Any]] = field(default_factory=dict)

    code: Code | None = None
    keep_integers: bool = False
    borrowed: dict[str, Any] = field(default_factory=dict)
    in_r: bool = False
    factors: tuple[str, ...] = ()

    @property
    def transforms(self) -> list[str]:
        """The keys of `state`, in the order of the code."""
        return [alias for alias, value in self.constants.items() if is_stateful(value)]

    def run(self, columns: Mapping[str, Column]) -> Any:
        if self.source is None:
            return columns[self.label]
        names = self._names() | {alias: columns[name].for_expression() for alias, name in self.inputs.items()}
        try:
            with np.errstate(all="ignore"):
                return eval(self.source, names)
        except InputError:
            raise
        except Exception as error:
            if advice := formula_advice(self.label):
                raise InputError(f"{excerpt(self.label)} could not be computed.{advice}") from None
            texts = [columns[name] for name in self.inputs.values() if columns[name].kind == "text"]
            for column in texts:
                refuse_damaged_numbers(column)
            held = "".join(f" Column {column.name!r} is held as text." for column in texts)
            raise InputError(
                f"{excerpt(self.label)} could not be computed ({type(error).__name__}: {error}).{held}"
            ) from error

    def _names(self) -> dict[str, Any]:
        names: dict[str, Any] = {"_as_number": _as_number, "_combine": combine, "_is_in": is_in}
        if self.in_r:
            names |= {"_combine": r_combine, "_compare": r_compare, "_is_in": r_is_in}
        for alias, value in self.constants.items():
            if isinstance(value, Module):
                value = importlib.import_module(value.name)
            elif is_stateful(value):
                value = partial(self._transform, value, _state=self.state.setdefault(alias, {}))
            names[alias] = value
        return names

    def _transform(self, function: Any, data: Any, *args: Any, **kwargs: Any) -> Any:
        """One infinite value would spoil all that a transform learns."""
        if getattr(data, "dtype", None) == np.float64 and np.isinf(data).any():
            raise InputError(
                f"{self.label} is given infinite values in {count(int(np.isinf(data).sum()), 'row')}, from "
                f"{listing(dict.fromkeys(self.inputs.values()))}. Correct or drop them, or replace them by "
                "NaN to treat them as missing."
            )
        if not kwargs["_state"] and is_vector(data):
            check_basis(excerpt(self.label), basis_width(function, args, kwargs), len(data))
        try:
            return function(data, *args, **kwargs)
        except ValueError as error:
            if "extend beyond" in str(error):
                self._refuse_extrapolation(data, kwargs["_state"])
            raise

    def _refuse_extrapolation(self, data: Any, state: Mapping[str, Any]) -> None:
        values, low, high = np.asarray(data, float), state["lower_bound"], state["upper_bound"]
        raise InputError(
            f"{excerpt(self.label)} is defined from {low:g} to {high:g}, but is given "
            f"{listing(np.unique(values[(values < low) | (values > high)]))}. To continue the curve beyond "
            "its ends, as R does, add extrapolation='extend' to its arguments and fit again."
        ) from None

    def least_width(self) -> int:
        """The columns of a basis, if its arguments say how many without the data; otherwise 1."""
        if self.code is None or not self.code.function or not self.transforms:
            return 1
        call = ast.parse(self.source or "", mode="eval").body
        if not (isinstance(call, ast.Call) and call.args):
            return 1
        call.args[0], call.func = call.func, ast.Name("_width")
        names = self._names() | {"_width": lambda f, *args, **kwargs: basis_width(f, args, kwargs)}
        names |= {alias: self.constants[alias] for alias in self.transforms}
        try:
            return eval(unparse(call), names)
        except Exception:
            # Running the term itself meets the same fault, if it is one, and explains it.
            return 1

    def check_text_inputs(self, columns: Mapping[str, Column]) -> None:
        for name in self.inputs.values():
            if columns[name].kind == "text":
                check_text_predictor(columns[name])


def _as_number(value: Any) -> Any:
    """Arithmetic on whole-number columns would overflow silently, and on true/false ones would be logic."""
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.BooleanDtype):
        return pd.Series(value.to_numpy(float, na_value=np.nan), value.index)
    whole = isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "biu"
    return value.astype(float) if whole else value
