"""What ``missing_values`` leaves of a model's response, in each of its forms."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ordmod._messages import count, listing, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.missing_values import MissingValues
from ordmod.design.data.table import Table
from ordmod.design.formula.expression import Expression
from ordmod.design.formula.formula import ParsedFormula
from ordmod.design.frame.response import level_list
from ordmod.design.frame.variable import evaluate, numbers
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Answers:
    """The response's `outcomes` and `levels`, and a `table` in which the `skipped` values are missing.

    By row of the table, `unanswered` marks those without a response for that reason, and `uncounted` has the
    total of any columns of counts that were left out.
    """

    name: str
    skipped: MissingValues
    table: Table
    outcomes: list[Expression]
    levels: Sequence[Any] | None
    unanswered: Array | None = None
    uncounted: Array | None = None
    # The skipped values that no column holds.
    unseen: Sequence[Any] = ()

    @classmethod
    def of(
        cls,
        formula: ParsedFormula,
        table: Table,
        outcomes: list[Expression],
        levels: Sequence[Any] | None,
        skipped: MissingValues,
    ) -> "Answers":
        whole = cls(formula.name, skipped, table, outcomes, levels)
        if not skipped:
            return whole
        if formula.form in ("cbind", "anyof"):
            return whole._by_column(formula.counts)
        inputs = _inputs(table, outcomes)
        held = [value for column in inputs for value in skipped.compared_with(column)]
        skipped.check(
            formula.name, list(dict.fromkeys(held + ([] if levels is None else level_list(levels))))
        )
        blanked = blank_response(table, outcomes, skipped)
        unanswered = _any_of(skipped, inputs, len(table))
        if len(inputs) > 1 and (formula.form or not outcomes[0].required):
            # One end of an interval may be open, and ifelse() may not need the value.
            for own in (read_outcome(outcome, blanked) for outcome in outcomes):
                unanswered &= False if own.missing is None else own.missing
        return replace(whole, table=blanked, unanswered=unanswered, unseen=skipped.absent_from(held))

    def _by_column(self, counts: bool) -> "Answers":
        """With a column for each level, the values name columns, or are what no cell could rightly hold."""
        skipped, table, names = self.skipped, self.table, [outcome.label for outcome in self.outcomes]
        given = None if self.levels is None else level_list(self.levels)
        labels = given if given and len(given) == len(names) and set(given) != set(names) else names
        gone = skipped.among(names) | skipped.among(labels)
        kept = [outcome for outcome, out in zip(self.outcomes, gone, strict=True) if not out]
        if len(kept) < 2:
            raise InputError(f"missing_values leaves {self.name} with fewer than two levels; list fewer.")
        if given is not None:
            given = skipped.without(given) if labels is names else [given[j] for j in np.flatnonzero(~gone)]
        inputs, others = _inputs(table, kept), MissingValues(tuple(skipped.absent_from(names + labels)))
        impossible = others.impossible(counts)
        blanked = blank_response(table, kept, impossible)
        if counts and _any_of(others, _inputs(blanked, kept), len(table)).any():
            raise InputError(
                f"missing_values has {listing(others.values)}, but the cells of {self.name} are counts. Name "
                "the columns that count the missing answers; or if a cell is unknown, make it NaN."
            )
        unanswered = _any_of(impossible, inputs, len(table))
        if not unanswered.any():
            skipped.check(self.name, list(dict.fromkeys(labels + names)))
        cells = np.array([_cells(read_outcome(outcome, blanked)) for outcome in self.outcomes])
        if not counts:
            unanswered |= cells[gone].any(axis=0) & ~cells[~gone].any(axis=0)
        uncounted = cells[gone].clip(0).sum(axis=0) if counts else None
        return Answers(self.name, skipped, blanked, kept, given, unanswered, uncounted)

    @property
    def required(self) -> list[Column]:
        """For the frame: a column that is missing in the unanswered rows."""
        mask = self.unanswered
        return [Column(self.name, "number", mask, mask)] if mask is not None and mask.any() else []

    def count_rows(self, rows: Array | None, missing: str) -> int:
        """How many of the `rows` are unanswered; with ``missing="raise"``, none may be."""
        if self.unanswered is None:
            return 0
        found = int((self.unanswered if rows is None else self.unanswered[rows]).sum())
        if found and missing == "raise":
            raise InputError(
                f"{self.name!r} has one of the missing_values in {count(found, 'row')}, and missing='raise' "
                "lets no row be dropped. Use missing='drop', or leave those rows out with subset=."
            )
        return found

    def count_responses(self, rows: Array | None) -> float:
        """How many responses the `rows` have in the columns of counts that were left out."""
        if self.uncounted is None:
            return 0
        return float((self.uncounted if rows is None else self.uncounted[rows]).sum())

    def check_computed(self, column: Column) -> None:
        """Warn if a value turns up in a computed response, but not in the columns where it was sought."""
        if self.outcomes[0].source is None or not self.skipped.rows(column).any():
            return
        if found := [own for own in self.unseen if MissingValues((own,)).rows(column).any()]:
            warn(
                f"missing_values is sought in the columns that {self.name} is computed from, so the computed "
                f"{listing(found)} still counts as a level. List the codes as those columns "
                "hold them, or make the response a column of its own."
            )


def blank_response(table: Table, outcomes: Sequence[Expression], skipped: MissingValues) -> Table:
    """A copy of the `table`, with the `skipped` values missing in the columns that the response reads."""
    if not skipped:
        return table
    blanked = {name: skipped.blank(table.column(name)) for e in outcomes for name in e.inputs.values()}
    other = copy(table)
    other.read = table.read | blanked
    return other


def read_outcome(outcome: Expression, table: Table, skipped: MissingValues | None = None) -> Column:
    """One column of the response, for every row of the `table`."""
    inputs = {name: table.column(name) for name in outcome.inputs.values()}
    if not skipped:
        return evaluate(outcome, inputs, len(table)).column
    column = read_outcome(outcome, blank_response(table, [outcome], skipped))
    if len(inputs) > 1 and not outcome.required:
        return column
    # A comparison, or fillna(), gives a value even where its column has none.
    lost = _any_of(skipped, list(inputs.values()), len(table))
    if not lost.any():
        return column
    values = np.where(lost, -1, column.values) if column.coded else column.values
    return replace(column, values=values, missing=lost if column.missing is None else lost | column.missing)


def _inputs(table: Table, outcomes: Sequence[Expression]) -> list[Column]:
    return [table.column(name) for name in dict.fromkeys(n for e in outcomes for n in e.inputs.values())]


def _any_of(skipped: MissingValues, columns: list[Column], n: int) -> Array:
    return np.logical_or.reduce([np.zeros(n, bool), *map(skipped.rows, columns)])


def _cells(column: Column) -> Array:
    values = numbers(column, " to serve as a column of the response").astype(float)
    return values if column.missing is None else np.where(column.missing, 0, values)
