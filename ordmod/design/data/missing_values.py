"""The keyword ``missing_values``: the codes and labels of a response that mean "no answer"."""

import difflib
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.lookalikes import fold
from ordmod.design.data.numbered_labels import code_of
from ordmod.design.data.text_checks import parse_numeral
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class MissingValues:
    """A number matches however it is held: 9, 9.0, "9", or the code of "9 - Refused"."""

    values: tuple[Any, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "MissingValues":
        given = given.tolist() if hasattr(given, "tolist") else given
        values = list(given) if np.iterable(given) and not isinstance(given, str | bytes) else [given]
        flat = all(isinstance(own, Hashable) and not callable(own) for own in values)
        if isinstance(given, Mapping) or not flat or any(isinstance(own, range) for own in values):
            raise InputError(
                "missing_values must be a flat list of the response's values that mean no answer, such as "
                f"[8, 9] or ['Refused'], not {given!r:.60}."
            )
        plain = (own.item() if isinstance(own, np.generic) else own for own in values)
        return cls(tuple(dict.fromkeys(own for own in plain if pd.isna(own) is not True)))

    def __bool__(self) -> bool:
        return bool(self.values)

    def among(self, labels: Iterable[Any]) -> Array:
        """Which of the `labels` mean no answer."""
        keys = set(map(_key, self.values))
        return np.array([bool(keys) and (_key(own) in keys or code_of(own) in keys) for own in labels], bool)

    def without(self, labels: Sequence[Any]) -> list[Any]:
        return [label for label, gone in zip(labels, self.among(labels), strict=True) if not gone]

    def rows(self, column: Column) -> Array:
        """The mask of the rows that hold one of the values."""
        if not self or np.ndim(column.values) != 1:
            return np.zeros(len(column), bool)
        if column.coded:
            return np.append(self.among(column.labels), False)[column.values]
        if column.kind == "number":
            found = np.isin(column.values, [key for key in map(_key, self.values) if _is_number(key)])
        else:
            found = column.values.isin(self.values).to_numpy()
        return found if column.missing is None else found & ~column.missing

    def blank(self, column: Column) -> Column:
        """The column with these values missing, and gone from its labels."""
        if not self:
            return column
        if (found := self.rows(column)).any():
            column = replace(column, missing=found if column.missing is None else found | column.missing)
        if column.coded:
            kept = ~self.among(column.labels)
            codes = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
            return replace(column, values=codes[column.values], labels=column.labels[kept])
        if not found.any():
            return column
        if column.kind == "other":
            return replace(column, values=column.values.mask(found))
        if column.values.dtype.kind == "f":
            return replace(column, values=np.where(found, np.nan, column.values), finite=False)
        return replace(column, values=np.where(found, False, column.values))

    def applied_to(self, column: Column) -> Column:
        """As `blank`, with a warning of any slip."""
        if self:
            self.check(column.name, self.compared_with(column))
        return self.blank(column)

    def impossible(self, counts: bool) -> "MissingValues":
        """Those that cannot be `counts`; or else, those that cannot stand for true or false."""
        numbers = {own: key for own in self.values if _is_number(key := _key(own))}
        possible = {own for own, key in numbers.items() if (key >= 0 if counts else key in (0, 1))}
        return MissingValues(tuple(own for own in self.values if own not in possible))

    def advice(self, others: Iterable[Any]) -> str:
        """How to leave out the `others` as well."""
        values = [*self.values, *others]
        return f"give missing_values=[{listing(values, len(values))}]"

    def compared_with(self, column: Column) -> list[Any]:
        """The column's labels, unused ones too. Of numbers, which may be many, a few and all that match."""
        if np.ndim(column.values) != 1:
            return []
        if not column.coded:
            column = column.take(
                np.union1d(np.arange(min(len(column), 1000)), np.flatnonzero(self.rows(column)))
            )
        known = (
            column if column.coded or column.missing is None else column.take(np.flatnonzero(~column.missing))
        )
        return known.as_category().labels.tolist()

    def absent_from(self, labels: Collection[Any]) -> list[Any]:
        keys = {*map(_key, labels), *map(code_of, labels)}
        return [own for own in self.values if _key(own) not in keys]

    def check(self, name: str, labels: Sequence[Any]) -> None:
        """Warn of a value that is not among the `labels` if it looks like a slip.

        A codebook's whole list is often given for every item, so absence alone is no fault.
        """
        if not (absent := self.absent_from(labels)):
            return
        words = {fold(own): own for own in self.without(labels) if not _is_number(_key(own))}
        for value in absent:
            if _is_number(key := _key(value)):
                near = [text for text in words if _key(text.partition(" ")[0]) == key]
            else:
                near = difflib.get_close_matches(fold(value), words, 1, 0.85)
                near = near or [text for text in words if code_of(text) and text.endswith(fold(value))]
            if near:
                warn(
                    f"missing_values has {listing([value])}, which {name!r} never is. Did you mean "
                    f"{listing([words[near[0]]])}? That counts as a level unless it is spelt so."
                )
                return
        kinds = {_is_number(_key(own)) or code_of(own) is not None for own in labels}
        if len(absent) == len(self.values) and not kinds & {_is_number(_key(own)) for own in absent}:
            warn(
                f"missing_values has {listing(absent)}, but {name!r} has {listing(labels, 12)}, so nothing "
                "is left out. List the values as they stand there, or leave missing_values out."
            )


NO_VALUES = MissingValues()


def _key(value: Any) -> Any:
    number = parse_numeral(value) if isinstance(value, str) else None
    return value if number is None else number


def _is_number(key: Any) -> bool:
    return isinstance(key, int | float)
