"""Terms written in R, which evaluates them on all the data before it leaves out any row."""

from collections.abc import Iterable

import numpy as np

from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.formula.expression import Expression
from ordmod.design.formula.r_functions import ALL, among
from ordmod.design.frame.subset import missing_in
from ordmod.design.frame.variable import evaluate
from ordmod.exceptions import InputError


def learn_from_all_rows(expression: Expression, table: Table) -> None:
    """Fix its knots, breaks and codes, so that they depend on neither the subset nor the other terms."""
    if not (expression.in_r and expression.transforms and expression.inputs):
        return
    inputs = {name: table.column(name) for name in expression.inputs.values()}
    skip_missing = all(among(expression.constants[alias], ALL) for alias in expression.transforms)
    if (
        not skip_missing
        and (incomplete := missing_in(inputs[name] for name in expression.required)) is not None
    ):
        inputs = {name: column.take(np.flatnonzero(~incomplete)) for name, column in inputs.items()}
    try:
        expression.run(inputs)
    except InputError:
        # The fault may lie in rows that are left out. If not, the fitted rows meet it again.
        expression.state.clear()


def missing_terms(expressions: Iterable[Expression], table: Table, rows: Array | None) -> list[Column]:
    """For terms such as ``ifelse(a, x, 0)``, the rows that a missing value, or NA, leaves without a value."""
    found = []
    for expression in (own for own in expressions if own.in_r and own.inputs and not own.required):
        inputs = {name: table.column(name).take(rows) for name in expression.inputs.values()}
        explained = missing_in(inputs.values())
        writes_na = any(isinstance(own, float) and np.isnan(own) for own in expression.constants.values())
        if explained is not None or writes_na:
            missing = evaluate(expression, inputs, len(table if rows is None else rows)).column.missing
            if missing is not None and (missing := missing if writes_na else missing & explained).any():
                found.append(Column(expression.label, "number", np.zeros(len(missing)), missing))
    return found
