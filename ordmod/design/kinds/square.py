"""A square table of counts, whose rows and columns have the same ordered levels."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, warn
from ordmod.core.rows import Array
from ordmod.design.data.lookalikes import describe_lookalikes
from ordmod.design.data.missing_values import MissingValues
from ordmod.design.data.numbered_labels import in_numbered_order
from ordmod.design.data.text_checks import parse_numeral, spelt_as
from ordmod.design.frame.doubts import check_labels, off_scale, warn_off_scale
from ordmod.design.frame.response import Response, level_index, level_list
from ordmod.exceptions import InputError

_MOST_LEVELS = 101


@dataclass(frozen=True)
class Square:
    """`sides` name the row and the column response. `n_unanswered` pairs were left out for missing_values."""

    counts: Array
    levels: pd.Index
    scores: Array
    sides: list[str]
    n_unanswered: float = 0

    @classmethod
    def of(cls, table: Any, levels: Any, scores: Any, missing_values: Any = None) -> "Square":
        frame, wanted = _as_frame(table), None if levels is None else level_list(levels)
        skipped, n_unanswered = MissingValues.of(missing_values), 0.0
        if skipped:
            frame, n_unanswered = _answered(frame, wanted, skipped)
            wanted = wanted and skipped.without(wanted)
        counts, sides = _counts(frame), [frame.index.name or "rows", frame.columns.name or "columns"]
        rows, columns = (_labels(axis, wanted) for axis in frame.axes)
        numbered = list(map(_is_numbered, frame.axes))
        if any(numbered):
            if len(rows) != len(columns) or (all(numbered) and len(wanted or rows) != len(rows)):
                raise InputError(
                    f"The table has {len(rows)} rows and {len(columns)} columns, but needs one of each for "
                    "every level. To align it by label, give a DataFrame with labels on both sides."
                )
            numbers = list(range(1, len(rows) + 1))
            rows = columns = (wanted or numbers) if all(numbered) else columns if numbered[0] else rows
        elif not set(rows) & set(columns):
            by_position = (
                ", or use .to_numpy() to match them by position" if len(rows) == len(columns) else ""
            )
            raise InputError(
                f"The rows ({listing(rows, 4)}) and columns ({listing(columns, 4)}) share no label. Name "
                f"them alike{by_position}."
            )
        order = _order(frame, rows, columns) if wanted is None else wanted
        if unknown := [label for label in dict.fromkeys(rows + columns) if label not in order]:
            raise InputError(f"The table has {listing(unknown)}, not among the levels {listing(order, 12)}.")
        if not 2 <= len(set(order)) == len(order) <= _MOST_LEVELS:
            raise InputError(f"A table needs from 2 to {_MOST_LEVELS} distinct levels, not {listing(order)}.")
        square, index = np.zeros((len(order),) * 2), level_index(order)
        square[np.ix_(*([order.index(label) for label in side] for side in (rows, columns)))] = counts
        check_labels("table", index)
        strays = off_scale(index, square.sum(axis=0) + square.sum(axis=1), wanted is not None)
        warn_off_scale("table", strays, skipped.advice(strays))
        response = Response("", index, np.arange(len(index)))
        if scores is None and response.values is not None and np.ptp(np.diff(response.values)) > 1e-9:
            warn(
                f"The levels {listing(index, 12)} are unevenly spaced, but are scored 1, 2, 3, ... Give "
                "scores=, or list any unused levels in levels=."
            )
        given = np.arange(1, len(index) + 1) if scores is None else scores
        values = response.read_scores(given)
        if (np.diff(values) <= 0).any():
            raise InputError(f"scores must increase with the levels, unlike {listing(values, 12)}.")
        return cls(square, index, values, list(map(str, sides)), n_unanswered)

    @property
    def nobs(self) -> float:
        total = float(self.counts.sum())
        return total if total % 1 else int(total)

    def labelled(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, *(self.levels.rename(side) for side in self.sides), copy=True)


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    try:
        values = np.array(table, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or isinstance(table, Mapping):
        raise InputError(
            "table must be a square table of counts: a list of rows, an array, or a DataFrame such as "
            "pandas.crosstab(first, second) gives."
        )
    return pd.DataFrame(values)


def _answered(
    frame: pd.DataFrame, wanted: list[Any] | None, skipped: MissingValues
) -> tuple[pd.DataFrame, float]:
    """The table without the rows and columns of the `skipped` labels, and the total that those held."""
    counts, axes = _counts(frame), list(frame.axes)
    labelled = [axis for axis in axes if not _is_numbered(axis)]
    labels = labelled[0] if labelled else pd.Index(wanted or range(1, len(frame) + 1))
    if len(labelled) < 2:
        if frame.shape != (len(labels),) * 2:
            return frame, 0
        axes = [pd.Index(labels.tolist()) if _is_numbered(axis) else axis for axis in axes]
    skipped.check("table", list(dict.fromkeys([*axes[0], *axes[1], *(wanted or [])])))
    kept = [~skipped.among(axis) for axis in axes]
    if not labelled and kept[0].all():
        return frame, 0
    rows, columns = (_without_categories(axis[own], skipped) for axis, own in zip(axes, kept, strict=True))
    left = counts[np.ix_(*kept)]
    return pd.DataFrame(left, rows, columns), float(counts.sum() - left.sum())


def _without_categories(axis: pd.Index, skipped: MissingValues) -> pd.Index:
    if not isinstance(axis, pd.CategoricalIndex):
        return axis
    return axis.remove_categories(axis.categories[skipped.among(axis.categories)])


def _is_numbered(axis: pd.Index) -> bool:
    return isinstance(axis, pd.RangeIndex) and axis.name is None


def _counts(frame: pd.DataFrame) -> Array:
    counts = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    if not (usable := np.isfinite(counts) & (counts >= 0)).all():
        i, j = np.argwhere(~usable)[0]
        raise InputError(
            f"Counts must be numbers, zero or more, but row {listing(frame.index[[i]])} has "
            f"{listing([frame.iloc[i, j]])} in column {listing(frame.columns[[j]])}. Fill empty cells with "
            "0; put row labels in the index; and for raw pairs use pandas.crosstab(first, second)."
        )
    if not counts.any():
        raise InputError("The table has no counts.")
    totals = [np.allclose(side[:-1].sum(axis=0), side[-1]) for side in (counts, counts.T)]
    if min(counts.shape) > 2 and all(totals):
        raise InputError("The last row and column of the table are totals; leave them out.")
    for total, name, own, other in zip(totals, ("row", "column"), frame.axes, frame.axes[::-1], strict=True):
        if total and len(own) > 2 and isinstance(own[-1], str) and own[-1] not in list(map(str, other)):
            raise InputError(f"The last {name} of the table, {own[-1]!r}, holds totals; leave it out.")
    if np.abs(counts - counts.round()).max() > 1e-8:
        warn("The table has fractions. They are taken as counts, so with proportions the errors are wrong.")
    return counts


def _labels(axis: pd.Index, wanted: list[Any] | None) -> list[Any]:
    """Numerals become numbers, since a table read from a file has its column labels as text."""
    labels = axis.tolist()
    if axis.nlevels > 1 or not axis.is_unique or axis.hasnans:
        raise InputError(f"The table's labels must be single, distinct values, unlike {listing(labels)}.")
    parsed = [parse_numeral(label) if isinstance(label, str) else label for label in labels]
    found = spelt_as(labels, wanted) if wanted else labels if None in parsed else parsed
    if len(set(found)) < len(found):
        raise InputError(f"The table's labels spell one number twice: {listing(labels)}. Add them up.")
    return found


def _order(frame: pd.DataFrame, rows: list[Any], columns: list[Any]) -> list[Any]:
    """That of an ordered Categorical, or of numbers, or else that of the side which has every label."""
    union = list(dict.fromkeys(rows + columns))
    for axis in frame.axes:
        if getattr(axis, "ordered", False) and set(union) <= set(declared := _labels(axis.categories, None)):
            return declared
    if all(isinstance(label, int | float) for label in union):
        return sorted(union)
    complete = [side for side in (rows, columns) if len(side) == len(union)]
    # An order other than that of the text is the user's own.
    chosen = complete and complete[0] == complete[-1] != sorted(union, key=str)
    if not chosen and (numbered := in_numbered_order(union)):
        return numbered
    if not complete:
        raise InputError(
            f"Neither side of the table has all of {listing(union, 12)}, so their order is unknown. List "
            f"them from lowest to highest with levels=[...]. {describe_lookalikes('table', union)}".strip()
        )
    words = [str(label) for label in complete[0]]
    if complete[0] != complete[-1]:
        warn(
            "The rows and columns are in different orders, perhaps alphabetical, and that of the rows, "
            f"{' < '.join(words)}, is taken. List the levels from lowest to highest with levels=[...]."
        )
    elif (
        [word.lower() for word in words] != ["no", "yes"]
        and max(map(len, words)) > 1
        and all(a < b for a, b in pairwise(words))
    ):
        warn(
            f"The levels are taken as {' < '.join(words)}, which is alphabetical and may not be their "
            "order. List them from lowest to highest with levels=[...]."
        )
    return complete[0]
