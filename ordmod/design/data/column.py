"""One column of the user's data, reduced from any dtype to a few plain kinds."""

import numbers
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd

from ordmod.core.rows import Array
from ordmod.exceptions import InputError

Kind = Literal["number", "text", "category", "other"]
# The key in a frame's attrs for the labels, by column, that have only the order of their codes in a file.
PRESUMED_ORDER = "presumed_order"


@dataclass(frozen=True)
class Column:
    """Values by row, with `missing` (None if nothing is) marking those to ignore.

    A "number" holds float64, int64 or bool values, (n,) or (n, k). "text" and "category" hold integer
    codes into `labels`; a category is one that the user declared. "other" (dates, for instance) holds
    a pandas object that only an expression can use. `finite` is false if some numbers may not be.
    `incomplete` is true of rows taken from a column that had missing values.
    `presumed` is true if only the codes of a file gave the order.
    """

    name: str
    kind: Kind
    values: Any
    missing: Array | None = None
    labels: Any = None
    ordered: bool = False
    finite: bool = True
    incomplete: bool = False
    presumed: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def coded(self) -> bool:
        return self.labels is not None

    def take(self, rows: Array | None) -> "Column":
        if rows is None:
            return self
        values = self.values.iloc[rows].reset_index(drop=True) if self.kind == "other" else self.values[rows]
        if self.missing is None:
            return replace(self, values=values)
        return replace(self, values=values, missing=_any(self.missing[rows]), incomplete=True)

    def as_category(self) -> "Column":
        """The same values as a declared category: numbers and dates in their order, text as it sorts."""
        if self.coded:
            return replace(self, kind="category")
        try:
            codes, labels = pd.factorize(self.values, sort=True)
        except TypeError:
            if not all(isinstance(value, Hashable) for value in self.values):
                raise InputError(
                    f"{self.name!r} holds lists or the like, which cannot serve as labels."
                ) from None
            codes, labels = pd.factorize(self.values)
        if self.missing is not None:
            codes = np.where(self.missing, -1, codes)
        return Column(self.name, "category", codes, self.missing, _objects(labels.tolist()))

    def present(self) -> Array:
        """The codes that occur, in increasing order."""
        return np.flatnonzero(np.bincount(self.values + 1, minlength=len(self.labels) + 1)[1:])

    def for_expression(self) -> Any:
        """A private copy in the form that code in a formula expects."""
        if self.kind == "other":
            return self.values.copy()
        if self.kind == "category":
            return pd.Series(pd.Categorical.from_codes(self.values, list(self.labels), ordered=self.ordered))
        if self.kind == "text":
            return pd.Series(_objects([*self.labels, None])[self.values], dtype=object)
        values = self.values.copy()
        if self.missing is not None and values.dtype != float:
            values = np.where(self.missing, np.nan, values)
        return pd.Series(values, copy=False) if values.ndim == 1 else values


def is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def as_column(name: str, raw: Any) -> Column:
    """Normalise a Series, array or list. The result may share memory with it, and is never written to."""
    if isinstance(raw, Column):
        return replace(raw, name=name)
    if is_polars(raw):
        raw = _from_polars(raw)
    if isinstance(raw, pd.DataFrame):
        return Column(name, "other", raw.reset_index(drop=True))
    if isinstance(raw, np.ma.MaskedArray):
        raw = raw.tolist()
    if not hasattr(raw, "dtype"):
        raw = pd.Series(list(raw), dtype=object)
        with suppress(TypeError, ValueError):
            raw = np.array(raw.tolist(), float) if isinstance(raw.get(0), list | np.ndarray) else raw
    if isinstance(raw.dtype, np.dtype) and raw.dtype.kind in "biuf":
        return replace(_numbers(name, np.asarray(raw)), presumed=_is_presumed(raw, []))
    series = raw if isinstance(raw, pd.Series) else pd.Series(raw, copy=False)
    if isinstance(series.dtype, pd.ArrowDtype) and str(series.dtype).startswith("dictionary"):
        series = series.array.__arrow_array__().to_pandas()
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = dtype.categories.tolist()
        column = _coded(name, series.array.codes, labels, range(len(labels)))
        return replace(
            column, kind="category", ordered=bool(dtype.ordered), presumed=_is_presumed(raw, labels)
        )
    if dtype.kind in "biuf":
        return _nullable(name, series, dtype.kind)
    if dtype.kind in "mMc" or isinstance(dtype, pd.PeriodDtype):
        return Column(name, "other", series.reset_index(drop=True), _any(series.isna().to_numpy()))
    return _from_objects(name, series)


def _is_presumed(raw: Any, labels: list[Any]) -> bool:
    """Whether the `labels`, of which numbers have none, are still in the order that `read_data` gave them."""
    read = raw.attrs.get(PRESUMED_ORDER, {}).get(raw.name) if isinstance(raw, pd.Series) else None
    return (
        read is not None and bool(read) == bool(labels) and [own for own in read if own in labels] == labels
    )


def _any(mask: Array) -> Array | None:
    return mask if mask.any() else None


def _objects(items: list[Any]) -> Array:
    return np.fromiter(items, object, len(items))


def _numbers(name: str, values: Array) -> Column:
    # A column of a row-major matrix is slow to scan, so it is gathered once.
    values = np.ascontiguousarray(values)
    if values.dtype.kind == "f":
        values = _as_typed(values) if values.dtype == np.float32 else values.astype(float, copy=False)
        if np.isfinite(values).all():
            return Column(name, "number", values)
        missing = _any(np.isnan(values).reshape(len(values), -1).max(axis=1))
        return Column(name, "number", values, missing, finite=False)
    if values.dtype.kind == "b" or (values.dtype == np.uint64 and values.max(initial=0) >= 2**63):
        return Column(name, "number", values)
    return Column(name, "number", values.astype(np.int64, copy=False))


def _as_typed(values: Array) -> Array:
    """Single-precision numbers as doubles: 0.1 rather than 0.10000000149, if all have at most six digits."""
    for part in values[:64], values:
        wide = part.astype(float)
        with np.errstate(all="ignore"):
            unit = 10 ** np.clip(5 - np.floor(np.log10(np.abs(wide))), 0, 22)
            typed = np.rint(wide * unit) / unit
        if not np.array_equal(typed.astype(np.float32), part, equal_nan=True):
            return values.astype(float)
    return typed


def _nullable(name: str, series: pd.Series, kind: str) -> Column:
    missing = series.isna().to_numpy()
    if kind != "f":
        values = np.zeros(len(series), bool if kind == "b" else np.int64)
        try:
            values[~missing] = series[~missing].to_numpy()
            return Column(name, "number", values, _any(missing))
        except OverflowError:
            pass
    floats = np.full(len(series), np.nan, np.float32 if getattr(series.dtype, "itemsize", 8) == 4 else float)
    floats[~missing] = series[~missing].to_numpy()
    return _numbers(name, floats)


def _from_objects(name: str, series: pd.Series) -> Column:
    try:
        codes, uniques = series.array.factorize()
    except (TypeError, NotImplementedError):
        return Column(name, "other", series.reset_index(drop=True))
    labels = uniques.tolist()
    for kind, types in ("b", (bool, np.bool_)), ("i", numbers.Integral), ("f", (numbers.Real, Decimal)):
        if all(isinstance(label, types) for label in labels):
            return _nullable(name, series, kind)
    if not any(isinstance(label, str | bytes | tuple) for label in labels):
        return Column(name, "other", series.reset_index(drop=True), _any(codes < 0))
    try:
        labels = [label.decode() if isinstance(label, bytes) else label for label in labels]
    except UnicodeDecodeError:
        raise InputError(
            f"Column {name!r} holds bytes that are not UTF-8. Decode it first, as in .str.decode('latin-1')."
        ) from None
    return _coded(name, codes, labels, sorted(range(len(labels)), key=lambda i: str(labels[i])))


def _coded(name: str, codes: Array, labels: list[Any], order: Iterable[int]) -> Column:
    """Text with its labels in `order`. A blank cell is a missing value, whichever reader produced it."""
    kept = [i for i in order if not isinstance(labels[i], str) or labels[i].strip()]
    rank = np.full(len(labels) + 1, -1)
    rank[kept] = np.arange(len(kept))
    codes = rank[codes]
    return Column(name, "text", codes, _any(codes < 0), _objects([labels[i] for i in kept]))


def _from_polars(series: Any) -> Any:
    if not hasattr(series, "dtype"):
        return pd.DataFrame(series.to_dict(as_series=False))
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True)
    if series.dtype.is_float() or series.dtype.is_temporal():
        return series.to_numpy()
    if (series.dtype.is_integer() or kind == "Boolean") and not series.null_count():
        return series.to_numpy()
    return pd.Series(series.to_list(), dtype=object)
