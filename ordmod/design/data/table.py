"""The user's data, in whatever container, as named columns that are read on demand and never changed."""

import os
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from ordmod._equivalents import formula_advice
from ordmod._messages import listing, suggestion
from ordmod.core.rows import Array
from ordmod.design.data.column import Column, as_column, is_polars
from ordmod.design.data.snapshot import snapshot
from ordmod.design.files.read import read_data
from ordmod.exceptions import InputError


def tidy_name(name: Hashable) -> str:
    """A column name without the byte-order mark, padding or Unicode variants that files leave in it."""
    text = str(name)
    if text.isascii():
        return " ".join(text.split())
    for mark in ("\ufeff", "\xef\xbb\xbf"):
        if text.startswith(mark):
            text = text.removeprefix(mark).strip('"')
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").split())


class Table:
    """Columns by name. `labelled` says whether `index` is the user's own; `read` holds those used so far.

    The argument "data" is read again after the fit, so it is held as it was given, whatever becomes of it.
    `passing` names the caller's vectors in `read` that no fit relies on, which are looked up anew each time.
    """

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        self._source, self.index, self.labelled = _open(data, argument)
        if argument == "data":
            self._source, self.index = snapshot(self._source), self.index.copy()
        self._keys = list(self._source.columns if hasattr(self._source, "columns") else self._source)
        self.read: dict[str, Column] = {}
        self.passing: frozenset[str] = frozenset()

    @classmethod
    def of_columns(
        cls, columns: Mapping[str, Column], index: pd.Index, names: Iterable[str] = (), labelled: bool = False
    ) -> "Table":
        """`names` are those of the `columns` that came from the data."""
        table = cls({})
        table._source = {name: columns[name] for name in names}
        table.index, table.labelled, table._keys, table.read = (
            index,
            labelled,
            list(table._source),
            dict(columns),
        )
        return table

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        """Each column under its tidy name, unless that would be shared."""
        tidy = [tidy_name(key) for key in self._keys]
        shared = pd.Index(tidy).duplicated(keep=False)
        return [str(key) if twin else name for key, name, twin in zip(self._keys, tidy, shared, strict=True)]

    def find(self, name: str) -> Column | None:
        if name not in self.read:
            keys = [key for key in self._keys if str(key) == name]
            keys = keys or [key for key in self._keys if tidy_name(key) == tidy_name(name)]
            if not keys:
                return None
            if len(keys) > 1:
                raise InputError(
                    f"{self.argument} has {len(keys)} columns that could be {name!r}: {listing(keys)}. "
                    "Rename or drop all but one."
                )
            self.read[name] = as_column(name, self._source[keys[0]])
        return self.read[name]

    def column(self, name: str) -> Column:
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.argument} has no column {name!r}.{self._hint(name)}")
        return column

    def add(self, name: str, values: Any) -> None:
        """Let a vector from the caller's scope stand as a column."""
        self.read[name] = self.align(name, snapshot(values))
        self.passing |= {name}

    def forget(self, name: str) -> None:
        """Drop `name` if it is `passing`."""
        if name in self.passing:
            self.read.pop(name, None)
            self.passing -= {name}

    def settle(self) -> None:
        """Keep for good the vectors that have been added."""
        self.passing = frozenset()

    def settled(self) -> "Table":
        """A copy for another fit to add to, without what is `passing`."""
        other = copy(self)
        other.read = {name: column for name, column in self.read.items() if name not in self.passing}
        other.settle()
        return other

    def with_names(self, names: Iterable[str]) -> "Table":
        """A copy in which each of `names` is a column, of no particular values."""
        other = copy(self)
        other.read = self.read | {name: Column(name, "number", np.zeros(len(self))) for name in names}
        return other

    def vector(self, keyword: str, value: Any) -> Column:
        """The column meant by a keyword that takes a name or an array."""
        column = self.column(value) if isinstance(value, str) else self.align(keyword, value)
        if np.ndim(column.values) != 1:
            raise InputError(f"{keyword} must be one column, not an array of shape {column.values.shape}.")
        return column

    def align(self, name: str, values: Any) -> Column:
        """Match `values` to the rows: by label if both have pandas indexes, otherwise by position."""
        indexed = isinstance(values, pd.Series | pd.DataFrame)
        if indexed and self.labelled and not values.index.equals(self.index):
            if not (values.index.is_unique and self.index.isin(values.index).all()):
                raise InputError(
                    f"The index of {name} does not match that of {self.argument}. Give it the same index"
                    + (", or use .to_numpy() to match rows by position." if len(values) == len(self) else ".")
                )
            values = values.reindex(self.index)
        if not is_vector(values) or len(values) != len(self):
            found = f"has {len(values):,}" if is_vector(values) else f"is {values!r}"
            raise InputError(
                f"{name} must be a column name or have one value for each of the {len(self):,} rows of "
                f"{self.argument}, but it {found}."
            )
        return as_column(name, values)

    def named(self, keyword: str, value: Any) -> Any:
        """The name of a column that holds the same values as an array; otherwise `value` itself."""
        if value is None or isinstance(value, str):
            return value
        given = self.vector(keyword, value).for_expression()
        for name in sorted(self.names, key=lambda name: name != getattr(value, "name", None)):
            with suppress(InputError):
                if given.equals(self.column(name).for_expression()):
                    return name
        return value

    def describe_rows(self, positions: Array) -> str:
        return f"row{'s' * (len(positions) != 1)} {listing(self.index[positions], 5)}"

    def _hint(self, name: str) -> str:
        if self.labelled and name in self.index.names:
            return " It is in the index; use .reset_index() to make it a column."
        for separator in ";\t,|":
            if any(name in map(str.strip, str(key).split(separator)) for key in self._keys):
                return f" The file seems not to have been split into columns: read it with sep={separator!r}."
        if str(name).partition(".")[2] in self._keys and (advice := formula_advice(name)):
            return advice
        hint = suggestion(name, self._keys) or f" Its columns are {listing(self._keys, 12)}."
        if sum(str(key).startswith("Unnamed: ") for key in self._keys) * 2 >= max(len(self._keys), 2):
            hint += " If the file has lines above its header, read it with skiprows=."
        return hint


def is_vector(value: Any) -> bool:
    shape = getattr(value, "shape", None)
    return isinstance(value, list | tuple | range) or (isinstance(shape, tuple) and len(shape) in (1, 2))


def _open(data: Any, argument: str) -> tuple[Any, pd.Index, bool]:
    """A container indexed by column name, the row labels, and whether they are the user's own."""
    if isinstance(data, str | os.PathLike):
        data = read_data(data)
    elif isinstance(data, pd.Series):
        data = pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    elif (isinstance(data, np.ndarray) and data.dtype.names) or (
        isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
    ):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False), data.index, True
    if is_polars(data) and hasattr(data, "lazy"):
        frame = data.lazy().collect()
        return frame.to_dict(), pd.RangeIndex(frame.height), False
    if isinstance(data, Mapping):
        return _open_mapping(dict(data), argument)
    if hasattr(data, "to_pandas"):
        return _open(data.to_pandas(), argument)
    raise InputError(
        f"{argument} must be a pandas or polars DataFrame, a dict of columns or a file's path, not "
        f"{type(data).__name__}. Name the columns of an array with "
        "pandas.DataFrame(array, columns=[...])."
    )


def _open_mapping(data: dict[Any, Any], argument: str) -> tuple[Any, pd.Index, bool]:
    data = {key: pd.Series(value) if isinstance(value, Mapping) else value for key, value in data.items()}
    lengths = {key: len(value) for key, value in data.items() if is_vector(value)}
    if len(set(lengths.values())) > 1:
        shown = ", ".join(f"{key!r} has {length:,}" for key, length in list(lengths.items())[:12])
        raise InputError(f"The columns of {argument} must have one length, but {shown}.")
    n = next(iter(lengths.values()), 1 if data else 0)
    index = next((value.index for value in data.values() if isinstance(value, pd.Series)), None)
    for key, value in data.items():
        if key not in lengths:
            data[key] = [value] * n
        elif index is not None and isinstance(value, pd.Series) and not value.index.equals(index):
            if not (value.index.is_unique and index.isin(value.index).all()):
                raise InputError(
                    f"The index of {key!r} does not match that of the other columns. Give them one index, "
                    "or use .to_numpy() to match rows by position."
                )
            data[key] = value.reindex(index)
    return data, pd.RangeIndex(n) if index is None else index, index is not None
