"""The binary responses behind each family, for teaching."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod.design.data.missing_values import MissingValues
from ordmod.design.data.table import Table, is_vector
from ordmod.design.frame.response import read_response
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError
from ordmod.public.decorators import public


@public
def binary_coding(
    y: Any,
    family: str = "cumulative",
    *,
    direction: str | None = None,
    levels: Sequence[Any] | None = None,
    missing_values: Any = None,
) -> pd.DataFrame:
    """Code an ordinal response as one binary response for each cut (Fu 2000, Table 2.1).

    An entry is 1 if the row is above the cut, 0 if it is below, and NaN if it takes no part there or is
    missing. A logistic regression of the other entries on the predictors, with an intercept for each cut,
    is ``estimator="slr"``: it has the same slopes, and minus the thresholds as its intercepts.

    Parameters
    ----------
    y : array_like
        The response.
    family : {"cumulative", "adjacent", "continuation"}
        It decides which rows take part at each cut.
    direction : {"forward", "backward"}, optional
        For the continuation family, as in `ordinal`. Fu's continuation ratio is the backward one.
    levels : list, optional
        The response's values, lowest first. Needed for words, unless they are an ordered Categorical.
    missing_values : list, optional
        Values of the response that mean no answer, such as ``[8, 9]``. They count as missing.

    Returns
    -------
    DataFrame
        A row for each response, and a column for each cut.

    Examples
    --------
    >>> ordmod.binary_coding([0, 1, 2], "adjacent").to_numpy().tolist()
    [[0.0, nan], [1.0, 0.0], [nan, 1.0]]
    """
    if not is_vector(y):
        raise InputError(f"y must be a list, array or Series of responses, not {type(y).__name__}.")
    rule, table = ModelSpec(family, direction=direction).make_family(), Table({"y": y})
    skipped = MissingValues.of(missing_values)
    column = skipped.applied_to(table.vector("y", "y"))
    rows = np.arange(len(column)) if column.missing is None else np.flatnonzero(~column.missing)
    response, level = read_response(column.take(rows), levels, skipped=skipped)
    check_cells(len(column), response.n_cuts, "The binary coding", "Group the response's values.")
    out, above = np.full((len(column), response.n_cuts), np.nan), level > np.arange(response.n_cuts)[:, None]
    out[rows] = np.where(rule.active(level, response.n_cuts), above, np.nan).T
    return pd.DataFrame(out, table.index, pd.Index(response.cuts, name="cut"))
