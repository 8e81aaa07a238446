"""The user's own values, such as labels and options, as built-in types and arrays.

Whatever is not such a type already becomes a dict whose key "$" says what it was.
"""

import datetime
import pickle
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ordmod.core.distributions.scipy_link import SciPyLink
from ordmod.design.association import GlobalOddsRatio, LocalOddsRatio
from ordmod.design.data.column import is_polars
from ordmod.design.data.removed import REMOVED
from ordmod.design.formula.expression import Module
from ordmod.design.link_choice import scipy_name
from ordmod.design.survey.survey import Survey
from ordmod.exceptions import InputError

State = dict[str, Any]

_PLAIN = {type(None), bool, int, float, str}
_COLLECTIONS: dict[str, type] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_PYTHON = "{}.{}".format(*sys.version_info)


def fields(source: Any, names: str) -> State:
    """Some attributes, or entries of a state, by name."""
    return {
        name: source[name] if isinstance(source, dict) else getattr(source, name) for name in names.split()
    }


@dataclass(frozen=True)
class Lost:
    """An object that could not be stored or read back. It fails only when it is used."""

    reason: str

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(self.reason)


def pack(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    if value is REMOVED:
        return {"$": "removed"}
    if isinstance(value, list):
        return list(value) if set(map(type, value)) <= _PLAIN else list(map(pack, value))
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value
    tag, *parts = _parts(value)
    return {"$": tag, "of": pack(parts)}


def unpack(value: Any) -> Any:
    if isinstance(value, list):
        return list(value) if set(map(type, value)) <= _PLAIN else list(map(unpack, value))
    return _BUILDERS[value["$"]](*unpack(value.get("of", []))) if isinstance(value, dict) else value


def _parts(value: Any) -> list[Any]:
    """A tag, and the arguments of its builder."""
    if type(value).__name__ in _COLLECTIONS:
        return [type(value).__name__, list(value)]
    if type(value) is dict:
        return ["dict", list(value), list(value.values())]
    if isinstance(value, np.generic):
        return ["scalar", np.array([value])]
    if type(value) is np.ndarray:
        return ["objects", value.ravel().tolist(), list(value.shape)]
    if sparse.issparse(value):
        own = value.tocoo()
        return ["sparse", value.format, own.data, own.row, own.col, list(map(int, own.shape))]
    if is_polars(value) and hasattr(value, "to_list"):
        return ["list", value.to_list()]
    if isinstance(value, SciPyLink):
        frozen = value.distribution
        name = scipy_name(frozen)
        return ["distribution", name, frozen.args, frozen.kwds] if name else _pickled(frozen)
    return _pandas_parts(value) or _scalar_parts(value) or _pickled(value)


def _pandas_parts(value: Any) -> list[Any] | None:
    if isinstance(value, range | pd.RangeIndex):
        tag = "range" if isinstance(value, range) else "range index"
        return [tag, value.start, value.stop, value.step, getattr(value, "name", None)]
    if isinstance(value, pd.MultiIndex):
        return ["multi-index", list(value.levels), list(map(np.array, value.codes)), list(value.names)]
    if isinstance(value, pd.Index | pd.Series):
        own = value.to_numpy() if isinstance(value.dtype, np.dtype) else value.array
        return (
            ["index", own, value.name]
            if isinstance(value, pd.Index)
            else ["series", own, value.index, value.name]
        )
    if isinstance(value, pd.DataFrame):
        return [
            "frame",
            [column.reset_index(drop=True) for _, column in value.items()],
            value.index,
            value.columns,
        ]
    if isinstance(value, pd.Categorical):
        return ["categorical", np.array(value.codes), value.categories, bool(value.ordered)]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        if isinstance(value.dtype, pd.DatetimeTZDtype):
            return ["zoned times", value.tz_convert(None).to_numpy(), _zone(value.tz)]
        return ["typed", value.to_numpy(object, na_value=None).tolist(), str(value.dtype)]
    return None


def _scalar_parts(value: Any) -> list[Any] | None:
    if value is pd.NA or value is pd.NaT:
        return ["missing", value is pd.NaT]
    if isinstance(value, datetime.datetime):
        return [
            "moment",
            value.isoformat(),
            value.tzinfo and _zone(value.tzinfo),
            isinstance(value, pd.Timestamp),
        ]
    if isinstance(value, datetime.timedelta):
        return ["duration", pd.Timedelta(value).isoformat()]
    if type(value) in (datetime.date, datetime.time, Decimal, complex):
        return [type(value).__name__.lower(), str(value)]
    if type(value) is bytes:
        return ["bytes", np.frombuffer(value, np.uint8)]
    if isinstance(value, pd.Interval):
        return ["interval", value.left, value.right, value.closed]
    if isinstance(value, pd.Period):
        return ["period", value.ordinal, value.freqstr]
    if value is GlobalOddsRatio or value is LocalOddsRatio:
        value = value()
    if isinstance(value, Survey):
        return ["survey", dict(vars(value))]
    for tag, kind, field in (
        ("global odds ratio", GlobalOddsRatio, "formula"),
        ("local odds ratio", LocalOddsRatio, "structure"),
        ("module", Module, "name"),
        ("lost", Lost, "reason"),
    ):
        if isinstance(value, kind):
            return [tag, getattr(value, field)]
    return (
        ["dict", list(value), list(value.values())]
        if isinstance(value, Mapping) and not hasattr(value, "__missing__")
        else None
    )


def _zone(zone: Any) -> Any:
    offset = zone.utcoffset(None)
    return str(zone) if offset is None else offset.total_seconds()


def _zone_of(stored: Any) -> Any:
    return stored if isinstance(stored, str) else datetime.timezone(datetime.timedelta(seconds=stored))


def _pickled(value: Any) -> list[Any]:
    """A function that cannot be imported is stored as byte code, which suits only this version of Python."""
    from joblib import wrap_non_picklable_objects

    name = getattr(value, "__name__", type(value).__name__)
    try:
        data = pickle.dumps(wrap_non_picklable_objects([value], keep_wrapper=False), 4)
    except Exception as error:
        return ["lost", f"{name!r} could not be saved ({error})."]
    return ["pickle", data, name, _PYTHON if b"CodeType" in data else None]


def _unpickled(data: bytes, name: str, python: str | None) -> Any:
    if python not in (None, _PYTHON):
        return Lost(f"{name!r} was saved as code for Python {python}, and this is {_PYTHON}.")
    try:
        return pickle.loads(data)[0]
    except Exception as error:
        return Lost(f"{name!r} could not be loaded ({type(error).__name__}: {error}).")


def _objects(items: list[Any], shape: list[int]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _typed(items: list[Any], dtype: str) -> Any:
    """Text gets the default type of the pandas at hand."""
    if dtype == "str":
        return pd.Series(items, dtype=None if items else object).values
    try:
        return pd.array(items, dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return _objects(items, [len(items)])


def _moment(text: str, zone: Any, is_pandas: bool) -> Any:
    moment = pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(_zone_of(zone))
    return moment if is_pandas else moment.to_pydatetime()


def _frame(columns: list[pd.Series], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(names, axis=1)


_BUILDERS: dict[str, Callable[..., Any]] = {
    **_COLLECTIONS,
    "list": list,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "scalar": lambda array: array[0],
    "objects": _objects,
    "sparse": lambda kind, data, row, col, shape: sparse.coo_array((data, (row, col)), shape).asformat(kind),
    "range": lambda start, stop, step, _: range(start, stop, step),
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "frame": _frame,
    "categorical": pd.Categorical.from_codes,
    "zoned times": lambda values, zone: pd.DatetimeIndex(values, tz="UTC").tz_convert(_zone_of(zone)).array,
    "typed": _typed,
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
    "moment": _moment,
    "duration": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "decimal": Decimal,
    "complex": complex,
    "bytes": np.ndarray.tobytes,
    "interval": pd.Interval,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "global odds ratio": GlobalOddsRatio,
    "local odds ratio": LocalOddsRatio,
    "distribution": lambda name, args, keywords: getattr(stats, name)(*args, **keywords),
    "survey": lambda keywords: Survey(**keywords),
    "module": Module,
    "lost": Lost,
    "pickle": _unpickled,
    "removed": lambda: REMOVED,
}
