"""A variable of a formula: its values on the fitted rows, and how to get the like from new rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, suggestion, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column, as_column
from ordmod.design.data.lookalikes import describe_lookalikes
from ordmod.design.data.table import is_vector
from ordmod.design.data.text_checks import (
    check_text_predictor,
    labels_of,
    number_damage,
    parse_numeral,
)
from ordmod.design.formula import _formulaic
from ordmod.design.formula.expression import Expression
from ordmod.design.formula.factors import Declared
from ordmod.design.formula.smooth_call import SmoothCall, SmoothOptions
from ordmod.design.frame.reordering import check_row_order
from ordmod.exceptions import InputError
from ordmod.smooth.basis import BasisColumn


@dataclass(frozen=True)
class Value:
    """What an expression gave. A matrix has `suffixes` for its columns; a factor may have `contrasts`.

    For a smooth, `column` holds its variables.
    """

    column: Column
    suffixes: list[str] | None = None
    contrasts: Any = None
    smooth: SmoothOptions | None = None
    by: Column | None = None

    def take(self, rows: Array | None) -> "Value":
        return replace(
            self, column=self.column.take(rows), by=None if self.by is None else self.by.take(rows)
        )


def evaluate(expression: Expression, columns: Mapping[str, Column], n: int) -> Value:
    """Run `expression` on `columns`, which have `n` rows."""
    result = expression.run(columns)
    if not isinstance(result, SmoothCall):
        return _as_value(result, expression, n)
    parts = [
        _as_value(part, expression, n) for part in (*result.data, *[result.by] * (result.by is not None))
    ]
    if any(part.suffixes is not None for part in parts):
        raise InputError(f"Each variable of {expression.label} must be a single column.")
    x = np.array([numbers(part.column, " inside a smooth") for part in parts[: len(result.data)]], float).T
    masks = [part.column.missing for part in parts if part.column.missing is not None]
    column = Column(expression.label, "number", x, np.logical_or.reduce(masks) if masks else None)
    return Value(column, smooth=result.options, by=None if result.by is None else parts[-1].column)


def _as_value(result: Any, expression: Expression, n: int) -> Value:
    label = expression.label
    if isinstance(result, Column):
        matrix = result.kind == "number" and result.values.ndim == 2
        return Value(result, [f"[{j}]" for j in range(result.values.shape[1])] if matrix else None)
    declared = result if isinstance(result, Declared) else None
    try:
        result, suffixes = _formulaic.split_columns(declared.data if declared else result)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} does not give usable columns: {error}.") from error
    if np.isscalar(result) and not expression.inputs:
        result = [result] * n
    if not is_vector(result) or len(result) != n:
        found = f"{len(result):,} values" if is_vector(result) else repr(result)
        raise InputError(f"{label} must give one value for each of the {n:,} rows, but it gives {found}.")
    if isinstance(result, pd.Series) and not expression.inputs:
        raise InputError(
            f"{label} comes from a table whose rows are not those of the data, so they cannot be matched. "
            "Add it to the data as a column."
        )
    column = as_column(label, result)
    if declared is None:
        return Value(column, suffixes)
    if suffixes is not None:
        raise InputError(f"{label} must declare a single column as a factor, not several.")
    column = column.as_category()
    if declared.levels is not None:
        column = recode(column, list(declared.levels), "the levels given for it")
    return Value(column, None, declared.contrasts)


def recode(column: Column, levels: list[Any], known: str | None) -> Column:
    """Code `column` by `levels`. Other values are an error that mentions `known`; if None, missing."""
    position = {level: code for code, level in enumerate(levels)}
    if len(position) < len(levels):
        raise InputError(f"The levels of {column.name!r} repeat a value: {listing(levels, 12)}.")
    column = column.as_category()
    mapping = np.array([*(position.get(label, -1) for label in column.labels), -1])
    present = column.present()
    unseen = column.labels[present[mapping[present] < 0]].tolist()
    if unseen and known is not None:
        raise InputError(
            f"{column.name!r} has the value{'s' * (len(unseen) > 1)} {listing(unseen)}, not among {known}: "
            f"{listing(levels, 12)}.{suggestion(unseen[0], levels[:1000])} Correct or drop those rows."
        )
    codes = mapping[column.values]
    labels = np.fromiter(levels, object, len(levels))
    return Column(column.name, "category", codes, codes < 0 if (codes < 0).any() else None, labels, True)


def numbers(column: Column, role: str = "") -> Array:
    """The values of a column that must be numeric and finite, where they are not missing."""
    if column.kind != "number":
        if column.kind == "text" and (damage := number_damage(labels_of(column))):
            raise InputError(f"{column.name!r} must be numeric{role}, but is held as text because {damage}")
        if column.coded:
            found = f"holds labels such as {listing(labels_of(column), 3)}"
        else:
            found = f"has dtype {getattr(column.values, 'dtype', 'DataFrame')}"
        remedy = "Convert it to numbers (for dates, to days since some start)"
        raise InputError(f"{column.name!r} must be numeric{role}, but it {found}. {remedy}.")
    values = column.values
    if not column.finite and np.isinf(values).any():
        raise InputError(
            f"{column.name!r} is infinite in {np.isinf(values).sum():,} of its rows "
            f"({listing(np.unique(values[np.isinf(values)]))}). Correct or drop them, or replace the values "
            "by NaN to treat them as missing; for a logarithm of zero, consider np.log1p."
        )
    return values


@dataclass(frozen=True)
class Variable:
    """A factor has `levels`. `row_wise` is false if a row's value depends on the other rows."""

    expression: Expression
    levels: list[Any] | None
    suffixes: list[str] | None
    contrasts: Any
    row_wise: bool
    declared_order: bool = field(default=False, kw_only=True)

    @classmethod
    def learn(cls, expression: Expression, value: Value, columns: Mapping[str, Column]) -> "Variable":
        """Fix the levels and transforms at those of the fitted rows, where the variable has `value`."""
        column, levels = value.column, None
        if column.coded:
            levels = labels_of(column)
            if column.kind == "text":
                if expression.source is not None:
                    expression.check_text_inputs(columns)
                check_text_predictor(column)
                if None not in map(parse_numeral, levels):
                    levels.sort(key=lambda level: parse_numeral(level) or 0)
            if problem := describe_lookalikes(expression.label, levels):
                warn(problem)
        return cls(
            expression,
            levels,
            value.suffixes,
            value.contrasts,
            is_row_wise(expression, value, columns),
            declared_order=column.ordered,
        )

    def width(self, reduced: bool) -> int:
        if self.levels is not None:
            return len(self.levels) - reduced
        return 1 if self.suffixes is None else len(self.suffixes)

    def coding(self, reduced: bool) -> tuple[Array | None, list[str]]:
        """The factor's coding matrix (None for numbers), and the names of the variable's columns."""
        label = self.expression.label
        if self.levels is None:
            return None, [label + suffix for suffix in self.suffixes or [""]]
        if not self.width(reduced):
            return np.empty((0, 1)), []
        try:
            matrix, suffixes = _formulaic.coding(self.contrasts, self.levels, reduced)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{label} cannot be coded: {error} Its levels are {listing(self.levels, 12)}."
            ) from error
        return matrix, [label + suffix for suffix in suffixes]

    def basis_column(self, position: int) -> BasisColumn | None:
        """What a column is within a smooth."""
        return None

    def no_rows(self) -> Column:
        return Column(
            self.expression.label, "number", np.empty((0, self.width(False)) if self.suffixes else 0, int)
        )

    def encode(self, value: Value, lenient: bool = False) -> Column:
        """Level codes or numbers. With `lenient`, a level that was not fitted counts as missing."""
        if self.levels is None:
            numbers(value.column, "" if value.column.kind == "other" else " as it was in the fit")
            if value.suffixes != self.suffixes:
                raise InputError(
                    f"{self.expression.label} must give {self.width(False)} columns, as in the fit."
                )
            return value.column
        return recode(value.column, self.levels, None if lenient else "the levels seen in the fit")


def is_row_wise(expression: Expression, value: Value, columns: Mapping[str, Column]) -> bool:
    """Try the expression on its two extreme rows, each alone. ``x - x.mean()`` then gives other values.

    Also warns if it reorders the rows.
    """
    column, n = value.column, len(value.column)
    if not check_row_order(expression, columns):
        return False
    if expression.source is None or column.kind == "other":
        return True
    first = column.values.reshape(n, -1)[:, 0]
    for row in {int(first.argmin()), int(first.argmax())}:
        rows = np.array([row])
        try:
            alone = evaluate(
                expression, {name: columns[name].take(rows) for name in expression.inputs.values()}, 1
            )
        except InputError:
            return False
        found, expected = alone.column, column.take(rows)
        if found.missing is not None or found.coded != expected.coded:
            return False
        if found.coded:
            if found.labels[found.values[0]] != expected.labels[expected.values[0]]:
                return False
        elif found.values.shape != expected.values.shape or not np.allclose(
            found.values, expected.values, 1e-9, 1e-12
        ):
            return False
    return True
