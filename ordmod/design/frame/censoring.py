"""Responses that are known only in part: ``interval(lo, hi)`` and ``anyof(a, b, c)``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import count, listing
from ordmod.core.rows import Array
from ordmod.design.data.column import Column, as_column
from ordmod.design.data.missing_values import MissingValues
from ordmod.design.data.table import Table
from ordmod.design.data.text_checks import parse_numeral
from ordmod.design.frame.answers import Answers, read_outcome
from ordmod.design.frame.response import Response, check_columns, code_levels, drop_unobserved, label_columns
from ordmod.design.frame.variable import numbers
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Observed:
    """A response, and the `lo`, `hi` and `possible` of a sample."""

    response: Response
    lo: Array
    hi: Array
    possible: Array | None = None


@dataclass(frozen=True)
class Partial:
    """The `columns` of a censored response, for every row of the `table`."""

    name: str
    form: str
    table: Table
    columns: list[Column]
    levels: Sequence[Any] | None
    skipped: MissingValues

    @classmethod
    def of(cls, form: str, answers: Answers) -> "Partial":
        name, table, columns = answers.name, answers.table, []
        for expression in answers.outcomes:
            column = replace(read_outcome(expression, table), name=expression.label)
            if np.ndim(column.values) != 1:
                raise InputError(f"Each argument of {name} must be a single column.")
            columns.append(column)
        return cls(name, form, table, columns, answers.levels, answers.skipped)

    @property
    def present(self) -> Column:
        """Missing where the row says nothing: at both ends of an interval, or in any column of a set."""
        masks = [np.zeros(len(c), bool) if c.missing is None else c.missing for c in self.columns]
        missing = np.all(masks, axis=0) if self.form == "interval" else np.any(masks, axis=0)
        return Column(self.name, "number", missing, missing if missing.any() else None)

    def ends(self, rows: Array) -> Array:
        """The two ends as numbers, (2, n), infinite where open."""
        columns = [replace(column.take(rows), finite=True) for column in self.columns]
        columns = list(map(_as_numbers, columns)) if self.skipped else columns
        values = [
            np.full(len(rows), np.nan) if _empty(c) else 1.0 * numbers(c, " to serve as an end")
            for c in columns
        ]
        for own, column in zip(values, self.columns, strict=True):
            if column.missing is not None:
                own[column.missing[rows]] = np.nan
        lo, hi = np.where(np.isnan(values), [[-np.inf], [np.inf]], values)
        self.refuse(
            rows[(lo > hi) | (lo == np.inf) | (hi == -np.inf)], "its lower end is above its upper end"
        )
        return np.array([lo, hi])

    def read(self, rows: Array) -> Observed:
        reader = self._interval if self.form == "interval" else self._sets
        declared, lo, hi, possible = reader(rows, self.levels)
        size = len(declared)
        covered = (np.bincount(lo, minlength=size + 1) - np.bincount(hi + 1, minlength=size + 1)).cumsum()[
            :-1
        ]
        seen = covered > 0 if possible is None else possible.any(axis=1)
        response = drop_unobserved(self.name, declared, np.flatnonzero(seen), columns=self.form == "anyof")[0]
        place = seen.cumsum() - 1
        lo, hi, possible = place[lo], place[hi], None if possible is None else possible[seen]
        gaps = possible is not None and (possible.sum(axis=0) <= hi - lo).any()
        return Observed(response, lo, hi, possible if gaps else None)

    def refuse(self, rows: Array, fault: str) -> None:
        if len(rows):
            raise InputError(
                f"{self.name} is impossible in {count(len(rows), 'row')} ({self.table.describe_rows(rows)}): "
                f"{fault}. Correct or drop them."
            )

    def _interval(self, rows: Array, levels: Sequence[Any] | None) -> tuple[pd.Index, Array, Array, None]:
        columns = [column.take(rows) for column in self.columns]
        if all(column.kind == "number" for column in columns):
            ends = self.ends(rows) if levels is None else None
            parts = [c.for_expression() for c in columns] if ends is None else list(map(pd.Series, ends))
            parts = [part.where(np.isfinite(1.0 * part)) for part in parts]
        else:
            orders = [list(column.labels) for column in columns if column.ordered]
            if levels is None and orders:
                if orders[0] != orders[-1]:
                    raise InputError(
                        f"The two ends of {self.name} have different levels; list them with levels=."
                    )
                levels = orders[0]
            parts = [column.for_expression().astype(object) for column in columns]
        both = as_column(self.name, pd.concat(parts, ignore_index=True))
        known = np.arange(len(both)) if both.missing is None else np.flatnonzero(~both.missing)
        declared, own = code_levels(both.take(known), levels, self.skipped)
        codes = np.repeat([0, len(declared) - 1], len(rows))
        codes[known] = own
        lo, hi = codes.reshape(2, -1)
        self.refuse(rows[lo > hi], "its lower end is above its upper end")
        return declared, lo, hi, None

    def _sets(self, rows: Array, levels: Sequence[Any] | None) -> tuple[pd.Index, Array, Array, Array]:
        declared, columns = label_columns(self.name, [column.take(rows) for column in self.columns], levels)
        marks = np.array([numbers(column, " to mark a possible level") for column in columns], float)
        self.refuse(rows[~np.isin(marks, [0, 1]).all(axis=0)], "each column must be true or false")
        self.refuse(rows[~marks.any(axis=0)], "no level is marked as possible")
        check_columns(self.name, declared, marks.sum(axis=1), levels is not None, self.skipped)
        return declared, marks.argmax(axis=0), len(marks) - 1 - marks[::-1].argmax(axis=0), marks > 0


def _as_numbers(column: Column) -> Column:
    """Numbers that a word for no answer had turned into text."""
    if column.kind != "text" or None in (values := list(map(parse_numeral, column.labels))):
        return column
    return Column(column.name, "number", np.array([*values, np.nan], float)[column.values], column.missing)


def _empty(column: Column) -> bool:
    return column.missing is not None and bool(column.missing.all())


def check_cuts(observed: Observed) -> None:
    """A free cut needs a row that ends just below it and one that starts just above (Turnbull 1976)."""
    response, marks = observed.response, observed.possible
    if marks is None:
        ends, starts = (
            np.bincount(end, minlength=response.n_cuts + 1) > 0 for end in (observed.hi, observed.lo)
        )
        lost = np.flatnonzero(~(ends[:-1] & starts[1:]))
    else:
        lost = np.flatnonzero(
            ~((marks[:-1] & ~marks[1:]).any(axis=1) & (marks[1:] & ~marks[:-1]).any(axis=1))
        )
    if len(lost):
        below, above = response.labels[lost[0]], response.labels[lost[0] + 1]
        # A first cut and a step take two cuts that the data do identify.
        spaced = ", or use thresholds='equidistant'" if response.n_cuts - len(lost) > 1 else ""
        raise InputError(
            f"The data do not identify the cut {listing(response.cuts[j] for j in lost)}: that needs a row "
            f"of {response.name} that allows {below} but not {above}, and one that allows {above} but not "
            f"{below}. Merge the two levels{spaced}."
        )
