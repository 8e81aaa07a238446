"""Which rows enter a fit: the subset, the complete rows, and the checks on their weights."""

import ast
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import count, listing, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column, as_column
from ordmod.design.data.table import Table, is_vector
from ordmod.design.formula.binding import bind
from ordmod.design.formula.chains import operands, refusing_depth
from ordmod.design.formula.scope import Scope
from ordmod.design.formula.term_syntax import Code, parse_code
from ordmod.design.frame.reordering import check_row_order
from ordmod.design.frame.variable import evaluate, numbers
from ordmod.exceptions import InputError


def subset_rows(table: Table, subset: Any, scope: Scope) -> Array | None:
    """The positions chosen by a mask, a true/false column, a condition or index labels; None for all."""
    if subset is None:
        return None
    if isinstance(subset, slice):
        try:
            return pd.Series(np.arange(len(table)), table.index).loc[subset].to_numpy()
        except (KeyError, TypeError):
            raise InputError(
                f"subset={subset!r} does not select by the data's index labels; give a true/false mask."
            ) from None
    if isinstance(subset, str):
        code = parse_code(subset) if table.find(subset) is None else Code(subset)
        with refusing_depth(subset):
            return np.flatnonzero(_condition(code, table, scope) == 1)
    if not is_vector(subset) or len(getattr(subset, "shape", [0])) > 1:
        raise InputError(f"subset must be a true/false mask, a condition or index labels, not {subset!r}.")
    column = as_column("subset", subset)
    if column.kind == "number" and column.values.dtype == bool:
        return np.flatnonzero(_truth(table.vector("subset", subset), []) == 1)
    labels = pd.Index(subset)
    if len(labels) == len(table) > 2 and labels.isin([0, 1]).all():
        raise InputError(
            "subset holds zeros and ones, which would be read as index labels; use .astype(bool)."
        )
    if not labels.isin(table.index).all():
        raise InputError(
            "subset has labels that are not in the data's index: "
            f"{listing(labels[~labels.isin(table.index)])}. Give index labels, or a true/false mask."
        )
    shared = labels[labels.isin(table.index[table.index.duplicated()])]
    if len(shared):
        raise InputError(
            f"subset has the labels {listing(shared.unique())}, each of which several rows of the data "
            "share. Give a true/false mask, or use .reset_index(drop=True) first."
        )
    return table.index.get_indexer_for(labels)


def _condition(code: Code, table: Table, scope: Scope) -> Array:
    """1 where true, 0 where false, and 1/2 where a missing value leaves it open."""
    match code.source and code.tree():
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr() as op) as node:
            join = np.minimum if isinstance(op, ast.BitAnd) else np.maximum
            return reduce(join, (_condition(code.part(side), table, scope) for side in operands(node)))
        case ast.UnaryOp(ast.Invert(), operand):
            return 1 - _condition(code.part(operand), table, scope)
        case ast.Compare(left, _, right):
            _check_compared_text([left, *right], code, table)
    expression = bind(code, table, scope)
    inputs = {name: table.column(name) for name in expression.inputs.values()}
    column = evaluate(expression, inputs, len(table)).column
    check_row_order(expression, inputs)
    return _truth(column, [inputs[name] for name in expression.required])


def _check_compared_text(sides: list[ast.expr], code: Code, table: Table) -> None:
    """Text never equals a number, so such a comparison would silently keep all rows or none."""
    constants = [node.value for side in sides for node in ast.walk(side) if isinstance(node, ast.Constant)]
    if constants and not any(isinstance(value, str) for value in constants):
        for side in sides:
            column = table.find(code.name_of(side)) if isinstance(side, ast.Name) else None
            if column is not None and column.kind == "text":
                numbers(column, f" for the condition {code.label}")


def _truth(column: Column, sources: list[Column]) -> Array:
    if column.kind != "number" or not np.isin(np.nan_to_num(column.values), [0, 1]).all():
        raise InputError(f"subset must be true or false in each row, but {column.name!r} has other values.")
    unknown = missing_in([column, *sources])
    return 1.0 * column.values if unknown is None else np.where(unknown, 0.5, column.values)


def missing_in(columns: Iterable[Column]) -> Array | None:
    """The rows in which any of `columns` is missing; None if there are none."""
    masks = [column.missing for column in columns if column.missing is not None]
    return np.logical_or.reduce(masks) if masks else None


def describe_missing(columns: Iterable[Column]) -> str:
    counts = {column.name: int(column.missing.sum()) for column in columns if column.missing is not None}
    worst = sorted(counts, key=lambda name: -counts[name])[:6]
    return ", ".join(f"{name!r} in {count(counts[name], 'row')}" for name in worst)


def narrow(rows: Array | None, keep: Array) -> Array:
    """The positions, among all rows, of those `rows` at which the mask `keep` is true."""
    return np.flatnonzero(keep) if rows is None else rows[keep]


def check_weights(column: Column, role: str, whole: bool, takes_survey: bool = False) -> Array:
    """Weights or counts as floats. With `whole`, fractions draw a warning."""
    values = numbers(column, f" to serve as {role}").astype(float)
    if (values < 0).any():
        raise InputError(
            f"The {role} in {column.name!r} are negative in {count(int((values < 0).sum()), 'row')}: "
            f"{listing(values[values < 0])}. Correct or drop those rows."
        )
    fractions = np.abs(values - values.round()) > 1e-8 if whole else np.zeros(1, bool)
    if fractions.any():
        warn(
            f"The {role} in {column.name!r} are not whole numbers: {listing(values[fractions], 3)}. They "
            "are used as numbers of repeated rows, which sets the standard errors"
            + ("; for survey or inverse-probability weights use sample_weights=." if takes_survey else ".")
        )
    return values
