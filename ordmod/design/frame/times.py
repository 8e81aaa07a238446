"""Occasions, and the regular step between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.lookalikes import describe_lookalikes
from ordmod.design.data.text_checks import date_remedy, labels_of, parse_numeral, refuse_damaged_numbers
from ordmod.design.frame.response import level_index
from ordmod.design.frame.variable import numbers
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Clock:
    """Counts dates from the `first`: in its own periods, in months if they all fall on one day of theirs or
    on the last, and otherwise in days. With `wall`, a day is a day across a change of the clocks."""

    first: Any
    unit: str
    wall: bool

    @classmethod
    def of(cls, levels: pd.Index) -> "Clock | None":
        """None unless the `levels` are dates, periods or durations, in order."""
        moments = _moments(levels)
        if moments is None or not moments.is_monotonic_increasing:
            return None
        if not isinstance(moments, pd.DatetimeIndex):
            return cls(moments[0], "periods" if isinstance(moments, pd.PeriodIndex) else "days", False)
        wall = len(set(moments.time)) == 1
        monthly = wall and len(moments) > 1 and (moments.day.nunique() == 1 or moments.is_month_end.all())
        return cls(moments[0], "months" if monthly else "days", wall)

    def measure(self, name: str, values: pd.Index) -> Array:
        moments, first = _moments(values), self.first
        try:
            if moments is None:
                raise TypeError
            if self.unit == "periods":
                return np.array([float((moment - first).n) for moment in moments])
            days = ((moments - first) / pd.Timedelta(days=1)).to_numpy()
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"{name!r} must hold times like {first!r}, as in the fit, not {listing(values, 3)}."
            ) from None
        if not self.wall:
            return days
        moments = moments.tz_convert(first.tz).tz_localize(None) if first.tz else moments
        if self.unit == "days":
            return ((moments - first.tz_localize(None)) / pd.Timedelta(days=1)).to_numpy()
        within = np.where(moments.is_month_end & first.is_month_end, 0, (moments.day - first.day) / 30.4)
        return np.asarray(12 * (moments.year - first.year) + moments.month - first.month + within, float)


def _moments(values: pd.Index) -> Any:
    values = pd.to_datetime(values) if values.inferred_type in ("date", "datetime") else values
    return values if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex) else None


@dataclass(frozen=True)
class Occasions:
    """Each observation's position among the distinct times. Words without an order have no `values`."""

    name: str
    codes: Array
    levels: pd.Index
    values: Array | None

    @classmethod
    def of(cls, column: Column) -> "Occasions":
        if column.kind == "number":
            distinct, codes = np.unique(numbers(column, " to serve as time"), return_inverse=True)
            return cls(column.name, codes, level_index(distinct), 1.0 * distinct)
        if column.kind == "text" and None in map(parse_numeral, labels_of(column)):
            refuse_damaged_numbers(column)
        codes, levels = number_labels(column)
        if (clock := Clock.of(levels)) is not None:
            return cls(column.name, codes, levels, clock.measure(column.name, levels))
        values = np.array([parse_numeral(str(level)) for level in levels], float)
        if (
            np.isnan(values).any()
            or len(set(values)) < len(values)
            or (column.ordered and (np.diff(values) < 0).any())
        ):
            ranks = column.present() if column.ordered else None
            return cls(column.name, codes, levels, None if ranks is None else 1.0 * ranks)
        order = np.argsort(values)
        return cls(column.name, np.argsort(order)[codes], levels[order], values[order])

    @property
    def unit(self) -> str:
        """What follows a length of time in a message."""
        clock = Clock.of(self.levels)
        return f"in {self.name}" if clock is None else f"{clock.unit} in {self.name}"

    def ordered(self, user: str) -> Array:
        """The `values`, which the `user` needs."""
        if self.values is None:
            remedy = date_remedy(self.name, self.levels) or "Use numbers, dates or an ordered Categorical."
            raise InputError(
                f"{user} needs times in order, but {self.name!r} has {listing(self.levels, 4)}. {remedy}"
            )
        return self.values


def number_labels(column: Column) -> tuple[Array, pd.Index]:
    """Each row's position among the labels that occur, and those labels."""
    if column.kind == "number":
        codes, distinct = pd.factorize(column.values, sort=True, use_na_sentinel=False)
        return codes, level_index(distinct)
    category = column.as_category()
    labels = labels_of(category)
    if column.coded and (problem := describe_lookalikes(column.name, labels)):
        warn(problem)
    return np.searchsorted(category.present(), category.values), level_index(labels)


def usual_gap(gaps: Array) -> float:
    """The shortest gap that is not rare."""
    _, examples, counts = np.unique(np.log(gaps).round(5), return_index=True, return_counts=True)
    return float(f"{gaps[examples[counts >= 0.3 * counts.max()][0]]:.12g}")


def regular_step(gaps: Array) -> float | None:
    """The longest step of which all the positive `gaps` are whole multiples; None if none is sensible."""
    gaps = np.unique(gaps[gaps > 0])
    if not len(gaps):
        return 1.0
    if not (gaps % 1).any() and gaps[-1] < 2**53:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    steps = (gaps[0] / parts for parts in range(1, 13))
    return next(
        (float(step) for step in steps if np.abs(gaps / step - (gaps / step).round()).max() < 1e-6), None
    )


def in_steps(values: Array, step: float | None) -> Array:
    """Times as whole numbers of steps from the first; as they are if there is no `step`."""
    return values if step is None else ((values - values.min()) / step).round(6)
