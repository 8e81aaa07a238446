"""Further terms and columns, read on the rows of a fit that has been made already."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells, check_parameters
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.data.column import Column
from ordmod.design.formula.binding import bind
from ordmod.design.formula.formula import Term
from ordmod.design.formula.scope import Scope
from ordmod.design.frame.matrix import MatrixSpec, code_terms
from ordmod.design.frame.r_terms import learn_from_all_rows
from ordmod.design.frame.smooth_variable import learn_variable
from ordmod.design.frame.subset import describe_missing, missing_in
from ordmod.design.frame.times import number_labels
from ordmod.design.frame.variable import evaluate
from ordmod.design.terms import distinct_codes
from ordmod.exceptions import InputError


def _require_complete(columns: list[Column]) -> None:
    if missing_in(columns) is not None:
        raise InputError(
            f"Values are missing in rows that the fit used: {describe_missing(columns)}. Drop those rows "
            "from the data, and fit again."
        )


def extra_columns(design: Design, terms: tuple[Term, ...], scope: Scope) -> tuple[MatrixSpec, Array]:
    """The columns of `terms`, (columns, observations), coded as if they stood alone."""
    n, variables, values = len(design.sample), {}, {}
    for code in distinct_codes(terms):
        expression = bind(code, design.table, scope)
        learn_from_all_rows(expression, design.table)
        inputs = {name: design.table.column(name).take(design.source) for name in expression.inputs.values()}
        _require_complete([inputs[name] for name in expression.required])
        value = evaluate(expression, inputs, n)
        _require_complete([value.column])
        variables[code.label] = learn_variable(expression, value, inputs, design.sample.weights)
        values[code.label] = variables[code.label].encode(value)
    coded = code_terms(terms, variables)
    width = sum(term.width(variables) for term in coded)
    check_parameters(width, "Test fewer terms.")
    check_cells(n, width, "The added columns", "Test fewer terms.")
    spec = MatrixSpec.of(coded, variables)
    return spec, spec.build(values, n)


def column_of(design: Design, keyword: str, value: Any) -> Column:
    """The column meant by a name or an array, by observation."""
    column = design.table.vector(keyword, value).take(design.source)
    _require_complete([column])
    return column


def labelled_groups(design: Design, keyword: str, value: Any) -> tuple[Array, pd.Index]:
    column = column_of(design, keyword, value)
    codes, labels = number_labels(column)
    return codes, labels.rename(column.name)


def observation_index(design: Design) -> pd.Index:
    """The data's index; for a table of counts, with the level as a second part."""
    index = design.table.index[design.source]
    if not design.counts:
        return index
    levels = np.array(design.response.labels, object)[design.sample.lo]
    return pd.MultiIndex.from_arrays(
        [*(index.get_level_values(j) for j in range(index.nlevels)), levels], names=[*index.names, "level"]
    )
