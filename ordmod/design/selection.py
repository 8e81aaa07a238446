"""Which rows enter a fit: the subset, the complete rows, and the checks on their weights."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import count, listing, warn
from ordmod.core.rows import Array
from ordmod.design.code import parse_code
from ordmod.design.column import Column, as_column
from ordmod.design.expression import bind
from ordmod.design.scope import Scope
from ordmod.design.table import Table, is_vector
from ordmod.design.variable import evaluate, numbers
from ordmod.exceptions import InputError


def subset_rows(table: Table, subset: Any, scope: Scope) -> Array | None:
    """The positions chosen by a mask, a true/false column, a condition or index labels; None for all."""
    if subset is None:
        return None
    if isinstance(subset, slice):
        return pd.Series(np.arange(len(table)), table.index).loc[subset].to_numpy()
    if isinstance(subset, str):
        column, unknown = table.find(subset), None
        if column is None:
            expression = bind(parse_code(subset), table, scope)
            inputs = {name: table.column(name) for name in expression.inputs.values()}
            column = evaluate(expression, inputs, len(table)).column
            unknown = missing_in(inputs[name] for name in expression.required)
        return _chosen(column, unknown)
    if not is_vector(subset):
        raise InputError(f"subset must be a true/false mask, a condition or index labels, not {subset!r}.")
    column = as_column("subset", subset)
    if column.kind == "number" and column.values.dtype == bool:
        return _chosen(table.vector("subset", subset), None)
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
    return table.index.get_indexer_for(labels)


def _chosen(column: Column, unknown: Array | None) -> Array:
    if column.kind != "number" or not np.isin(np.nan_to_num(column.values), [0, 1]).all():
        raise InputError(f"subset must be true or false in each row, but {column.name!r} has other values.")
    mask = column.values == 1
    for missing in column.missing, unknown:
        mask = mask if missing is None else mask & ~missing
    return np.flatnonzero(mask)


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


def check_weights(column: Column, role: str, whole: bool) -> Array:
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
            "are used as numbers of repeated rows, which sets the standard errors; for survey or "
            "inverse-probability weights use sample_weights=."
        )
    return values
