"""R's functions that make and read factors.

A factor is a categorical Series. It is marked as ordered if its order means something, which the alphabet's
does not; that lets it serve as a response, and never changes a predictor's contrasts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import check_parameters
from ordmod._messages import listing, suggestion
from ordmod.core.rows import Array
from ordmod.design.data.column import Column, as_column
from ordmod.design.data.text_checks import labels_of, parse_numeral, spelt_as
from ordmod.design.formula._formulaic import stateful
from ordmod.design.formula.vectors import as_text, flag, floats, whole

State = dict[str, Any]
# Past this many combinations, `interaction` lists only those that occur.
_MOST_COMBINATIONS = 100_000


@dataclass(frozen=True)
class Declared:
    """What ``C()`` returns: values to treat as a factor."""

    data: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None


def _series(codes: Array, labels: Sequence[Any], ordered: bool) -> pd.Series:
    index = pd.Index(list(labels), dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(codes, index, ordered=ordered))


def _column(x: Any) -> Column:
    if isinstance(x, Declared):
        x = factor(x.data, x.levels, _state={})
    if np.ndim(x) == 2 and x.shape[1] == 1:
        x = np.ravel(x)
    if np.ndim(x) != 1:
        raise TypeError("it needs a single column")
    return as_column("", x)


def _category(x: Any) -> Column:
    column = _column(x)
    found = column.as_category()
    if column.kind != "number":
        return replace(found, ordered=found.ordered or column.kind == "other")
    # Missing values hide behind a code of their own, and turn whole numbers into floats.
    present = found.present()
    labels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in found.labels[present]]
    codes = np.where(found.values < 0, -1, np.searchsorted(present, found.values))
    return replace(found, values=codes, labels=np.array(labels, object), ordered=True)


def _listed(values: Any) -> list[Any]:
    return pd.Series(list(values) if np.ndim(values) else [values], dtype=object).map(_plain).tolist()


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _positions(column: Column, levels: list[Any]) -> Array:
    """Each row's place among `levels`, or -1. As in R, 1 matches "1", and true matches "TRUE"."""
    place = {as_text(level): j for j, level in enumerate(levels)} | {v: j for j, v in enumerate(levels)}
    found = [place.get(label, place.get(as_text(label), -1)) for label in spelt_as(column.labels, levels)]
    return np.array([*found, -1])[column.values]


def _known_positions(column: Column, levels: list[Any]) -> Array:
    codes = _positions(column, levels)
    if len(unseen := np.unique(column.values[(codes < 0) & (column.values >= 0)])):
        raise ValueError(
            f"{listing(column.labels[unseen])} is not among the levels seen in the fit: {listing(levels, 12)}"
        )
    return codes


def _labelled(codes: Array, labels: list[Any], ordered: bool) -> pd.Series:
    """Levels with the same label are merged."""
    place = {label: j for j, label in enumerate(dict.fromkeys(labels))}
    return _series(np.array([*map(place.get, labels), -1])[codes], list(place), ordered)


@stateful
def factor(x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = False, _state: State) -> Any:
    """A value outside the given `levels` is missing."""
    column = _category(x)
    if levels is not None:
        own, meant = _listed(levels), True
        if len(set(own)) < len(own):
            raise ValueError(f"its levels repeat a value: {listing(own, 12)}")
        codes = _positions(column, own)
    else:
        own = labels_of(column) if labels is None else _state.setdefault("levels", labels_of(column))
        codes = _known_positions(column, own)
        meant = column.ordered or (flag("ordered", ordered) and own != sorted(own, key=str))
    names = own if labels is None else _listed(labels)
    if labels is not None and len(names) == 1 < len(own):
        names = [f"{names[0]}{j + 1}" for j in range(len(own))]
    if len(names) != len(own):
        raise ValueError(f"give a label for each of the {len(own)} levels, {listing(own, 12)}")
    return _labelled(codes, names, meant)


@stateful
def ordered(x: Any, levels: Any = None, labels: Any = None, *, _state: State) -> Any:
    return factor(x, levels, labels, ordered=True, _state=_state)


def as_factor(x: Any) -> Any:
    """Unlike `factor`, it keeps the levels that no row has."""
    column = _category(x)
    return _series(column.values, column.labels, column.ordered)


def as_ordered(x: Any) -> Any:
    column = _category(x)
    labels = column.labels.tolist()
    return _series(column.values, labels, column.ordered or labels != sorted(labels, key=str))


@stateful
def relevel(x: Any, ref: Any, *, _state: State) -> Any:
    """As in R, a number `ref` is a position; but for a column of numbers, which R refuses, it is a value."""
    column = _category(x)
    labels = column.labels.tolist()
    if not _state:
        if isinstance(ref, str | bool) or _column(x).kind == "number":
            wanted = _positions(_category([ref]), labels)[0]
        else:
            wanted = whole("ref", ref, 1) - 1
        if not 0 <= wanted < len(labels):
            raise ValueError(
                f"ref must be one of {listing(labels, 12)}.{suggestion(ref, labels)}".rstrip(".")
            )
        _state["reference"] = labels[wanted]
    levels = sorted(labels, key=lambda label: label != _state["reference"])
    return _series(_positions(column, levels), levels, column.ordered)


def interaction(*factors: Any, drop: Any = False, sep: str = ".", lex_order: Any = False) -> Any:
    """A level for each combination. The first factor varies fastest, unless `lex_order`."""
    step = 1 if flag("lex.order", lex_order) else -1
    columns = list(map(_category, factors))[::step]
    codes = np.column_stack([column.values for column in columns])
    known, sizes = (codes >= 0).all(axis=1), [len(column.labels) for column in columns]
    found = np.full(len(codes), -1)
    if flag("drop", drop) or prod(sizes) > _MOST_COMBINATIONS or not known.any():
        cells, place = np.unique(codes[known], axis=0, return_inverse=True)
        found[known] = place.ravel()
    else:
        cells = np.array(list(product(*map(range, sizes))))
        found[known] = np.ravel_multi_index(tuple(codes[known].T), sizes)
    labels = [
        sep.join([as_text(column.labels[j]) for column, j in zip(columns, cell, strict=True)][::step])
        for cell in cells
    ]
    if len(set(labels)) < len(labels):
        raise ValueError("two combinations have the same label; give another sep=")
    return _series(found, labels, False)


@stateful
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
    *,
    _state: State,
) -> Any:
    """A value outside the `breaks` is missing. With ``labels=FALSE``, the intervals' numbers."""
    values, right = floats(x).ravel(), flag("right", right)
    if not _state:
        _state["breaks"] = _breaks(values, breaks)
    ends = np.array(_state["breaks"])
    codes = np.searchsorted(ends, values, "left" if right else "right") - 1
    if closed := flag("include.lowest", include_lowest):
        codes[values == ends[0 if right else -1]] = 0 if right else len(ends) - 2
    codes[codes == len(ends) - 1] = -1
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1))
    names = _intervals(ends, right, closed, whole("dig.lab", dig_lab, 1)) if labels is None else labels
    if len(names := _listed(names)) != len(ends) - 1:
        raise ValueError(f"give a label for each of the {len(ends) - 1} intervals")
    return _labelled(codes, names, True)


def _breaks(values: Array, given: Any) -> Array:
    ends = np.sort(floats(given).ravel())
    if len(ends) == 1:
        size = whole("a number of breaks", ends[0], 2)
        check_parameters(size, "Cut the variable into fewer intervals.")
        low, high = np.nanmin(values), np.nanmax(values)
        ends = np.linspace(low, high, size + 1)
        ends[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    if len(ends) < 2 or not (np.diff(ends) > 0).all():
        raise ValueError(f"its breaks must be distinct numbers, unlike {listing(ends, 12)}")
    return ends


def _intervals(ends: Array, right: bool, closed: bool, fewest_digits: int) -> list[str]:
    for digits in range(min(fewest_digits, 17), 18):
        shown = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in ends]
        if len(set(shown)) == len(shown):
            break
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(shown)]
    if closed and right:
        names[0] = f"[{names[0][1:]}"
    elif closed:
        names[-1] = f"{names[-1][:-1]}]"
    return names


@stateful
def as_numeric(x: Any, *, _state: State) -> Any:
    """A factor's codes 1, 2, ... as in the fit, however new rows hold it; or the numbers that text spells."""
    column = _column(x)
    if not _state:
        _state["levels"] = column.labels.tolist() if column.kind == "category" else None
    if _state["levels"] is not None:
        codes = _known_positions(_category(x), _state["levels"])
        return pd.Series(np.where(codes < 0, np.nan, codes + 1))
    if not column.coded:
        return pd.Series(floats(column))
    parsed = list(map(parse_numeral, column.labels))
    if words := [column.labels[j] for j in column.present() if parsed[j] is None]:
        raise ValueError(
            f"{listing(words, 3)} is no number; for codes in an order of your choice, write "
            "as.numeric(factor(g, levels=c('low', 'high')))"
        )
    return pd.Series(np.array([*parsed, None], float)[column.values])


@stateful
def as_integer(x: Any, *, _state: State) -> Any:
    return np.trunc(as_numeric(x, _state=_state))


def as_character(x: Any) -> Any:
    column = _category(x)
    return pd.Series(np.array([*map(as_text, column.labels), None], object)[column.values], dtype=object)
