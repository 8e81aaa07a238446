"""The model frame: every variable and weight, evaluated on the rows that are complete in all of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ordmod._messages import warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.formula.expression import Expression
from ordmod.design.frame.r_terms import learn_from_all_rows, missing_terms
from ordmod.design.frame.subset import check_weights, describe_missing, missing_in, narrow
from ordmod.design.frame.variable import Value, evaluate
from ordmod.exceptions import InputError

# Each weight keyword, and whether it counts repeated rows.
_WEIGHTS = {"weights": True, "group_weights": True, "sample_weights": False}


@dataclass(frozen=True)
class Frame:
    """The rows of the table that are fitted, at the positions `rows` (None for all).

    `inputs` are their raw columns and `values` their variables. `weightless` are the positions of
    complete rows left out for having no weight, and `n_missing` counts the incomplete ones.
    """

    rows: Array | None
    inputs: dict[str, Column]
    values: list[Value]
    weights: dict[str, Array]
    weightless: Array
    n_missing: int
    size: int

    def __len__(self) -> int:
        return self.size


def build_frame(
    table: Table,
    rows: Array | None,
    expressions: list[Expression],
    k_counts: int,
    weights: dict[str, Column],
    missing: str,
    also_required: Sequence[Column] = (),
    takes_survey: bool = True,
) -> Frame:
    """Evaluate `expressions` on `rows`. The first `k_counts` of them are columns of counts.

    `takes_survey` says whether the model would take sample weights in place of fractional frequencies.
    """
    n_chosen = len(table) if rows is None else len(rows)
    if not n_chosen:
        raise InputError(
            "There are no rows to fit: " + ("subset selects none." if len(table) else "the data are empty.")
        )
    required = [
        table.column(name) for name in dict.fromkeys(name for e in expressions for name in e.required)
    ]
    required += [*weights.values(), *also_required]
    required = [column.take(rows) for column in required if column.missing is not None]
    for expression in expressions:
        learn_from_all_rows(expression, table)
    required += missing_terms(expressions, table, rows)
    if (keep := _complete(required, missing, "missing")) is not None:
        rows = narrow(rows, keep)
    n = n_complete = len(table) if rows is None else len(rows)

    checked = {
        key: check_weights(column.take(rows), key, _WEIGHTS[key], takes_survey)
        for key, column in weights.items()
    }
    positive = np.logical_and.reduce([np.ones(n, bool), *(values > 0 for values in checked.values())])
    if k_counts:
        counts = [value.column for value in _evaluate(table, rows, expressions[:k_counts], n)[1]]
        positive &= np.nansum([check_weights(column, "counts", True) for column in counts], axis=0) > 0
    if not positive.any():
        raise InputError("There are no rows to fit: every weight or count is zero.")
    weightless = narrow(rows, ~positive)
    if len(weightless):
        rows, n = narrow(rows, positive), int(positive.sum())
        checked = {key: values[positive] for key, values in checked.items()}

    inputs, values = _evaluate(table, rows, expressions, n)
    undefined = [value.column for value in values]
    if (keep := _complete(undefined, missing, "undefined")) is not None:
        warn(
            f"Rows were dropped because a term is undefined there, although its columns are not missing: "
            f"{describe_missing(undefined)}. Check the term (a logarithm of a negative number, for "
            "instance, or a value outside its breaks or levels)."
        )
        kept = np.flatnonzero(keep)
        rows, n_complete, n = narrow(rows, keep), n_complete - (n - len(kept)), len(kept)
        inputs = {name: column.take(kept) for name, column in inputs.items()}
        values = [value.take(kept) for value in values]
        checked = {key: weight[kept] for key, weight in checked.items()}
    return Frame(rows, inputs, values, checked, weightless, n_chosen - n_complete, n)


def _evaluate(
    table: Table, rows: Array | None, expressions: list[Expression], n: int
) -> tuple[dict[str, Column], list[Value]]:
    names = dict.fromkeys(name for expression in expressions for name in expression.inputs.values())
    inputs = {name: table.column(name).take(rows) for name in names}
    return inputs, [evaluate(expression, inputs, n) for expression in expressions]


def _complete(columns: list[Column], missing: str, state: str) -> Array | None:
    """The mask of rows to keep, or None for all."""
    incomplete = missing_in(columns)
    if incomplete is None:
        return None
    if missing == "raise":
        raise InputError(
            f"Values are {state}: {describe_missing(columns)}. Correct them, or use missing='drop' to leave "
            "those rows out."
        )
    if incomplete.all():
        raise InputError(
            f"There are no rows to fit: every row has a value that is {state} ({describe_missing(columns)}). "
            "Fill them in, or leave the worst column out of the model."
        )
    return ~incomplete
