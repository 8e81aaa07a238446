"""The response: its levels in order, and the level of each row."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import as_floats, listing, suggestion, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.lookalikes import describe_lookalikes, fold
from ordmod.design.data.missing_values import NO_VALUES, MissingValues
from ordmod.design.data.numbered_labels import in_numbered_order, leading_numbers
from ordmod.design.data.text_checks import (
    labels_of,
    number_damage,
    numeral_values,
    parse_numeral,
    spelt_as,
    stray_text,
)
from ordmod.design.frame.doubts import (
    check_labels,
    describe_lost,
    level_values,
    off_scale,
    read_as_missing,
    warn_off_scale,
)
from ordmod.design.frame.non_answers import non_answers
from ordmod.design.frame.variable import numbers, recode
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Response:
    """`levels` are all that were declared; the model has only those at the positions `observed`."""

    name: str
    levels: pd.Index
    observed: Array

    @property
    def n_cuts(self) -> int:
        return len(self.observed) - 1

    @cached_property
    def labels(self) -> list[str]:
        """The observed levels as text."""
        return (
            [str(level) for level in self.levels[self.observed].tolist()]
            if self.levels.dtype.kind != "f"
            else [
                text.removesuffix(".0") for text in map(repr, self.levels.to_numpy()[self.observed].tolist())
            ]
        )

    @cached_property
    def cuts(self) -> list[str]:
        return list(map("|".join, pairwise(self.labels)))

    @property
    def numeric(self) -> bool:
        return self.levels.dtype.kind in "biuf"

    @cached_property
    def values(self) -> Array | None:
        """The declared levels as numbers, however these are held; None for words."""
        return level_values(self.levels)

    def read_scores(self, scores: Any) -> Array:
        """What each observed level counts for in a mean: by default its value, or else 1, 2, ..."""
        if isinstance(scores, Mapping | pd.Series):
            given = dict(scores.items())
            scores = [given.get(level, np.nan) for level in spelt_as(self.levels, given)]
        if scores is None:
            scores = np.arange(1, len(self.levels) + 1) if self.values is None else self.values
        values = as_floats(scores)
        if values.shape != self.levels.shape or not np.isfinite(values).all():
            raise InputError(
                f"scores must give one finite number for each level: {listing(self.levels, 12)}."
            )
        return values[self.observed]


def read_response(
    column: Column, levels: Sequence[Any] | None, mirrored: bool = False, skipped: MissingValues = NO_VALUES
) -> tuple[Response, Array]:
    """The response, and each row's position among the observed levels.

    On a `mirrored` scale a level counts as observed if its opposite is, and signed numbers are opposite at 0.
    """
    found, codes = code_levels(column, levels, skipped)
    if mirrored and levels is None and not column.ordered and level_values(found) is None:
        _check_whole_scale(column.name, found)
    if mirrored and levels is None and (values := numeral_values(found)):
        # Numerals keep their labels if they make up a whole scale.
        off_centre = values[0] < 0 < values[-1] != -values[0]
        found = level_index(values) if off_centre or _lopsided(np.array(values)) else found
    if mirrored and levels is None and found.dtype.kind in "if":
        if found[0] < 0 < found[-1] and found.is_monotonic_increasing:
            whole = found.union(-found)
            found, codes = whole, whole.get_indexer(found)[codes]
        elif _lopsided(found.to_numpy()):
            raise InputError(
                f"The values of {column.name!r}, {listing(found, 12)}, are not symmetric about their middle. "
                "List the whole scale, with any unused levels, in levels=[...]."
            )
        elif found[0] > 1:
            warn(
                f"The scale of {column.name!r} is taken to run from {listing(found[:1])} to "
                f"{listing(found[-1:])}, with a tie at {(found[0] + found[-1]) / 2:g}. List the whole scale "
                "in levels=[...]."
            )
    return drop_unobserved(column.name, found, codes, mirrored, incomplete=column.incomplete)


def _check_whole_scale(name: str, labels: pd.Index) -> None:
    """Numbered labels give the order, but not the levels that nobody chose, on which the middle depends."""
    codes = leading_numbers(labels.tolist())
    if codes and (_lopsided(np.array(codes)) or codes[0] > 1 or 0 > codes[0] != -codes[-1]):
        raise InputError(
            f"The labels of {name!r}, {listing(labels, 12)}, may not be the whole scale, so its middle is "
            "unknown. List the whole scale, with any unused levels, in levels=[...]."
        )


def _lopsided(values: Array) -> bool:
    return bool(np.ptp(values + values[::-1]) > 1e-9)


def code_levels(
    column: Column, levels: Sequence[Any] | None, skipped: MissingValues = NO_VALUES
) -> tuple[pd.Index, Array]:
    """The declared levels in order, and each row's position among them. Doubtful levels draw a warning.

    The rows that held `skipped` values are gone already; here those cease to be levels.
    """
    given = None if levels is None else skipped.without(level_list(levels))
    if skipped and column.coded and not skipped.rows(column).any():
        column = skipped.blank(column)
    found, codes = _code(column, given, skipped)
    counts = np.bincount(codes, minlength=len(found))
    check_labels(column.name, found)
    if column.presumed and given is None:
        warn(
            f"The response {column.name!r} has only the order of its codes in the file, which does not say "
            f"that it is ordinal: {listing(found, 12)}. If this is a scale, confirm it with levels=[...]."
        )
    if strays := off_scale(found, counts, given is not None):
        warn_off_scale(column.name, strays, skipped.advice(strays))
    if column.incomplete and (lost := read_as_missing(found[counts == 0])):
        warn(describe_lost(column.name, lost))
    return found, codes


def _code(column: Column, levels: list[Any] | None, skipped: MissingValues) -> tuple[pd.Index, Array]:
    name = column.name
    if column.kind == "number":
        if numbers(column).ndim != 1:
            raise InputError(f"The response {name!r} has several columns; write cbind(a, b, c) for counts.")
    elif column.coded and not column.ordered:
        column = _numerals_as_numbers(column, levels)
    if levels is None and column.coded and not column.ordered:
        levels = in_numbered_order(labels_of(column))
    if levels is not None:
        column = code_by_levels(column, levels, "the given levels", skipped)
    elif column.coded and not column.ordered:
        labels = labels_of(column)
        # Alphabetical order says nothing of which level is in the middle.
        blanks = [label for label in labels if non_answers([label, None])]
        raise InputError(
            f"The response {name!r} has no order: its values are {listing(labels, 12)}. List them from "
            "lowest to highest with levels=[...], or make the column an ordered Categorical."
            + (f" To leave out the rows without an answer, {skipped.advice(blanks)}." if blanks else "")
            + f"{stray_text(column)} {describe_lookalikes(name, labels)}".rstrip()
        )
    if column.kind == "number":
        values, codes = _rank(column.values)
        _check_near_ties(name, values)
        return level_index(values), codes
    column = column.as_category()
    return level_index(column.labels.tolist()), column.values


def code_by_levels(
    column: Column, levels: list[Any], known: str, skipped: MissingValues | None = None
) -> Column:
    """A response coded by `levels`, which numerals match by value. An error calls these `known`.

    `skipped` is None where the call takes no ``missing_values``.
    """
    category, allowed = column.as_category(), set(levels)
    labels = np.fromiter(spelt_as(category.labels, levels), object, len(category.labels))
    if unlisted := [label for label in labels[category.present()] if label not in allowed]:
        raise InputError(
            f"{column.name!r} has the value{'s' if len(unlisted) > 1 else ''} {listing(unlisted)}, not among "
            f"{known}: {listing(levels, 12)}.{suggestion(unlisted[0], levels[:1000])} "
            + _unlisted_remedy(column, unlisted, levels, skipped)
        )
    return recode(replace(category, labels=labels), levels, known)


def _unlisted_remedy(
    column: Column, unlisted: list[Any], levels: list[Any], skipped: MissingValues | None
) -> str:
    meant = {fold(level): level for level in levels}
    if misspelt := {label: meant[fold(label)] for label in unlisted if fold(label) in meant}:
        pairs = ", ".join(f"{listing([label])}: {listing([level])}" for label, level in misspelt.items())
        plain = ".astype(object)" if column.kind == "category" else ""
        return f"Correct the spelling with {plain}.replace({{{pairs}}}) on the column."
    if len(unlisted) > 6:
        return "Check the column, and list every level."
    how = _make_missing(column, _cells(column, unlisted)) if skipped is None else skipped.advice(unlisted)
    remedy = f"Correct those rows; or to leave them out, {how}."
    first = column.coded and unlisted == [column.labels[column.values[0]]]
    if first and (column.values == column.values[0]).sum() == 1:
        return f"{remedy} If the first row holds units, read the file with skiprows=[1]."
    return remedy


def _cells(column: Column, levels: list[Any]) -> list[Any]:
    """The `levels` as the column spells them."""
    if not column.coded:
        return [level if (number := parse_numeral(level)) is None else number for level in levels]
    labels = labels_of(column)
    return [label for label, level in zip(labels, spelt_as(labels, levels), strict=True) if level in levels]


def _make_missing(column: Column, cells: list[Any]) -> str:
    shown = listing(cells, len(cells))
    call = (
        f".cat.remove_categories([{shown}])" if column.kind == "category" else f".replace([{shown}], np.nan)"
    )
    return f"use {call} on the column"


def read_counts(
    name: str, columns: list[Column], levels: Sequence[Any] | None, mirrored: bool, skipped: MissingValues
) -> tuple[Response, Array, Array, Array]:
    """The response, and the row, level and count of each non-empty cell of a table of counts."""
    declared, columns = label_columns(name, columns, levels)
    counts = np.column_stack([column.values for column in columns]).astype(float)
    rows, codes = np.nonzero(counts)
    check_columns(name, declared, counts.sum(axis=0), levels is not None, skipped)
    response, observed = drop_unobserved(name, declared, codes, mirrored, columns=True)
    return response, rows, observed, counts[rows, codes]


def check_columns(name: str, declared: pd.Index, totals: Array, listed: bool, skipped: MissingValues) -> None:
    """Warn of doubtful levels in a response that has a column for each."""
    check_labels(name, declared)
    strays = off_scale(declared, totals, listed)
    warn_off_scale(name, strays, skipped.advice(strays))


def label_columns(
    name: str, columns: list[Column], levels: Sequence[Any] | None
) -> tuple[pd.Index, list[Column]]:
    """For a response with a column for each level: the levels, and the columns in their order."""
    labels: list[Any] = [column.name for column in columns]
    if len(set(labels)) < len(labels):
        raise InputError(f"{name} lists a column twice; give one column for each level.")
    if levels is not None:
        given = level_list(levels)
        if set(given) == set(labels):
            columns = [columns[labels.index(level)] for level in given]
        elif len(set(given)) != len(labels) or len(given) != len(labels):
            raise InputError(
                f"{name} has {len(labels)} columns, but levels is {listing(given, 12)}; give one for each."
            )
        labels = given
    return level_index(labels), columns


def level_list(levels: Any) -> list[Any]:
    if isinstance(levels, str | set | frozenset) or not np.iterable(levels):
        raise InputError(f"levels must be a list in order, lowest first, not {levels!r}.")
    given = levels.tolist() if hasattr(levels, "tolist") else list(levels)
    if not all(isinstance(level, Hashable) for level in given):
        raise InputError(f"levels must be a flat list of the response's values, not {given!r:.60}.")
    known = [level for level in given if pd.isna(level) is not True]
    if len(known) < len(given):
        warn(
            "levels has a missing value (NaN), which is no level and is ignored. Leave it out; to keep the "
            "rows that lack a response as a level, give them a label first, with .fillna()."
        )
    return known


def _numerals_as_numbers(column: Column, levels: Sequence[Any] | None) -> Column:
    """Turn labels into numbers if they all are numerals, unless `levels` spells them as text."""
    if levels is not None and any(isinstance(level, str) for level in levels):
        return column
    present = column.present()
    parsed = [label if isinstance(label, bool) else parse_numeral(label) for label in column.labels[present]]
    if None in parsed:
        if damage := number_damage(column.labels[present]):
            raise InputError(
                f"The response {column.name!r} looks numeric but is held as text, because {damage} "
                f"If these are its levels, list them in order with levels=[...].{stray_text(column)}"
            )
        return column
    return Column(column.name, "number", np.array(parsed)[np.searchsorted(present, column.values)])


def _rank(values: Array) -> tuple[Array, Array]:
    codes, distinct = pd.factorize(values + 0.0 if values.dtype.kind == "f" else values)
    order = np.argsort(distinct)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return distinct[order], rank[codes]


def _check_near_ties(name: str, values: Array) -> None:
    if values.dtype.kind == "f":
        close = np.flatnonzero(np.diff(values) <= 1e-15 * np.abs(values[1:]))
        if len(close):
            warn(
                f"The response {name!r} has values that differ only by rounding error, such as "
                f"{listing(values[close[0] : close[0] + 2])}. They count as different levels; round the "
                "column."
            )


def level_index(levels: Any) -> pd.Index:
    """Levels as an index, with whole-number floats as integers."""
    index = pd.Index(levels, tupleize_cols=False)
    if index.dtype.kind == "f":
        values = index.to_numpy()
        if (np.abs(values) < 2**53).all() and (values == values.round()).all():
            return index.astype(np.int64)
    return index


def drop_unobserved(
    name: str,
    levels: pd.Index,
    codes: Array,
    mirrored: bool = False,
    *,
    incomplete: bool = False,
    columns: bool = False,
) -> tuple[Response, Array]:
    """An `incomplete` response had missing values, which `code_levels` may have blamed for an empty level.

    With `columns`, the response has one for each level.
    """
    seen = np.bincount(codes, minlength=len(levels)) > 0
    lost = read_as_missing(levels[~seen]) if incomplete else []
    if seen.sum() < 2:
        raise InputError(
            f"The response {name!r} has a single level, {listing(levels[seen])}, in the rows used. An "
            "ordinal model needs at least two; check the column, the subset and the missing values."
            + (f" {describe_lost(name, lost)}" if lost else "")
        )
    seen = seen | seen[::-1] if mirrored else seen
    if empty := [level for level in levels[~seen].tolist() if level not in lost]:
        where = "the response, and of any levels," if columns else "the levels"
        warn(
            f"No row of {name!r} has the level{'s' if len(empty) > 1 else ''} {listing(empty)}. The "
            "model is fitted to the other levels as if they were neighbours, and gives the empty ones "
            f"probability 0. Leave them out of {where} to accept this."
        )
    return Response(name, levels, np.flatnonzero(seen)), codes if seen.all() else (seen.cumsum() - 1)[codes]
