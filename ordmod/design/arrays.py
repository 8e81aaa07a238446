"""Arrays dressed as a formula and a table, so that they take the same checked path as data frames."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod.design.data.column import is_polars
from ordmod.design.data.table import Table, is_vector
from ordmod.design.formula.formula import ParsedFormula
from ordmod.design.formula.term_syntax import Code
from ordmod.exceptions import InputError


def named_columns(values: Any, argument: str, default: str) -> dict[str, Any]:
    """The columns of a frame, matrix or vector; those without names are `default`1, `default`2, ..."""
    if hasattr(values, "columns"):
        columns = {str(name): values[name] for name in values.columns}
        if len(columns) < len(values.columns):
            raise InputError(f"{argument} has columns with the same name; rename them.")
        return columns
    if not is_vector(values):
        raise InputError(
            f"{argument} must be a vector, matrix or data frame, not {type(values).__name__}. "
            "For a formula, use ordmod.ordinal(formula, data)."
        )
    if is_polars(values) or np.ndim(values) == 1:
        return {str(getattr(values, "name", None) or f"{default}1"): values}
    matrix = values if isinstance(values, np.ndarray) else pd.DataFrame(list(values)).to_numpy()
    return {f"{default}{j + 1}": np.asarray(matrix)[:, j] for j in range(matrix.shape[1])}


def from_arrays(endog: Any, exog: Any, offset: Any) -> tuple[ParsedFormula, Table, list[str]]:
    """The formula, the table, and the names of the columns of `exog`."""
    outcome = named_columns(endog, "endog", "y")
    if list(outcome) == ["y1"]:
        outcome = {"y": outcome["y1"]}
    predictors = {} if exog is None else named_columns(exog, "exog", "x")
    extra = {} if offset is None else {"offset": offset}
    if len(outcome | predictors | extra) < len(outcome) + len(predictors) + len(extra) or "`" in "".join(
        predictors
    ):
        raise InputError(
            "The columns of endog and exog need distinct names, without backticks and other than 'offset'."
        )
    terms = [name if name.isidentifier() else f"`{name}`" for name in predictors] + ["offset(offset)"] * len(
        extra
    )
    right, counts = " + ".join(terms) or "1", len(outcome) > 1
    name = f"cbind({', '.join(outcome)})" if counts else next(iter(outcome))
    formula = ParsedFormula(
        f"{name} ~ {right}", name, tuple(map(Code, outcome)), "cbind" if counts else None, right
    )
    return formula, Table(outcome | predictors | extra), list(predictors)


def new_table(newdata: Any, names: list[str]) -> Table:
    """New rows for a model built from arrays: named columns, or a matrix in the order of `exog`."""
    if isinstance(newdata, Table):
        return newdata
    if not isinstance(newdata, np.ndarray | list | tuple):
        return Table(newdata, "newdata")
    matrix = np.asarray(newdata, None if isinstance(newdata, np.ndarray) else object)
    matrix = matrix.reshape((-1, 1) if len(names) == 1 else (1, -1)) if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise InputError(
            f"newdata must have the {len(names)} columns of exog, but its shape is {matrix.shape}."
        )
    return Table(pd.DataFrame(matrix, columns=names), "newdata")
