"""The times at which a transition model's chains are followed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import as_floats
from ordmod.core.rows import Array
from ordmod.design.frame.response import level_index
from ordmod.design.kinds.lagged_response import History
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Plan:
    """`times` label the start and each step, if the series share any; `paths` set covariates by step.

    A numeric time is that of a series' first fitted row, less `before`, plus each of `ahead`.
    """

    times: pd.Index | None
    paths: dict[str, list[Any]]
    ahead: Array
    before: Array | float = 0.0


@dataclass(frozen=True)
class Schedule:
    """The series of a `chain`, from their `first` fitted rows. With `bridged`, steps may differ in length.

    The formula may be `gapped`, which uses that length, and may have the time as a `number` or as a `factor`
    that is to move on.
    """

    chain: History
    first: Array
    bridged: bool
    gapped: bool
    number: bool
    factor: bool

    def lengths(self, plan: Plan, at: Mapping[str, Any]) -> Array:
        """How long each step of the `plan` lasts, in the units of ``times.values``."""
        times, steps = self.chain.times, len(plan.ahead)
        if np.ndim(at.get(times.name, 0)) and (gaps := self._at_times(list(at[times.name])[:steps])[1]):
            return np.array(gaps)
        if self.gapped and "gap" in at:
            return np.resize(as_floats(at["gap"]), steps)
        if plan.times is not None and plan.times.isin(times.levels).all():
            return np.diff(self._values[times.levels.get_indexer(plan.times)])
        return np.full(steps, self.chain.step)

    def plan(self, steps: int, at: Mapping[str, Any]) -> Plan:
        """The times and the gaps between them, of which the caller's `at` may give either."""
        name, ahead = self.chain.times.name, self.chain.step * np.arange(steps)
        chosen = self.gapped and "gap" in at
        if name in at and np.ndim(at[name]):
            times, gaps = self._at_times(list(at[name])[:steps])
            return Plan(times, {"gap": gaps} if self.gapped and gaps and not chosen else {}, ahead)
        if chosen:
            lengths = as_floats(list(at["gap"])[:steps] if np.ndim(at["gap"]) else [at["gap"]] * steps)
            plan = Plan(self._after_gaps(lengths), {}, lengths.cumsum(), self.chain.elapsed[self.first])
        else:
            plan = Plan(self._usual(steps), {}, ahead)
        if not self.factor:
            return plan
        if plan.times is None or not plan.times[1:].isin(self.chain.times.levels).all():
            raise InputError(
                f"The formula uses {name!r} as a factor, which has no value for each of {steps} steps; take "
                f"fewer steps, or list the times as at={{{name!r}: [...]}}."
            )
        path = plan.times[1:].tolist()
        return Plan(plan.times, {name: path} | self.plan(steps, {**at, name: path}).paths, ahead)

    @property
    def origin(self) -> float | None:
        """The time of the starting states, in the units of ``times.values``; None unless it is shared."""
        times = self._values[self.chain.times.codes[self.first]] - self.chain.elapsed[self.first]
        return float(times[0]) if np.ptp(times) < 0.03 * self.chain.step else None

    def _usual(self, steps: int) -> pd.Index | None:
        """The times of the start and of each usual step; None if the series do not share any."""
        chain, times = self.chain, self.chain.times
        codes = np.unique(times.codes[self.first])
        if len(codes) > 1:
            return None
        visits = slice(codes[0] - 1, codes[0] + steps)
        reached = len(self._values[visits]) > steps
        # If the model takes no account of a gap's length, a bridged step is a visit.
        by_visit = self.factor or not (self.number or self.gapped)
        if self.bridged and by_visit and not self._regular(self._values[visits]):
            return times.levels[visits].rename(times.name) if reached and self._scheduled else None
        if times.levels.dtype.kind in "iuf":
            return self._numbered(self._values[codes[0]] + chain.step * np.arange(-1, steps))
        fits = reached and self._regular(self._values[visits])
        return times.levels[visits].rename(times.name) if fits else None

    def _after_gaps(self, lengths: Array) -> pd.Index | None:
        """The times of the start and of the ends of gaps of these `lengths`; None if they cannot be named."""
        times = self.chain.times
        if not (lengths > 0).all():
            raise InputError("at['gap'] is the time since the step before, so it must be positive.")
        if self.origin is None:
            return None
        reached = self.origin + np.r_[0, lengths.cumsum()]
        if times.levels.dtype.kind in "iuf":
            return self._numbered(reached)
        nearest, near = self._nearest(reached)
        return times.levels[nearest].rename(times.name) if near.all() else None

    def _at_times(self, path: list[Any]) -> tuple[pd.Index | None, list[float] | None]:
        """The start followed by the times in `path`, and the gaps between them; None unless they increase."""
        times, origin = self.chain.times, self.origin
        numeric, places = times.levels.dtype.kind in "iuf", times.levels.get_indexer(path)
        values = as_floats(path) if numeric else np.where(places < 0, np.nan, self._values[places])
        if not values.ndim or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
            return None, None
        start = origin if self.bridged and origin is not None else np.inf
        values = np.r_[start if start < values[0] else values[0] - self.chain.step, values]
        if numeric:
            return level_index(values).rename(times.name), np.diff(values).tolist()
        nearest, near = self._nearest(values[:1])
        label = times.levels[nearest[0]] if near[0] else "start"
        return pd.Index([label, *path], name=times.name), np.diff(values).tolist()

    @property
    def _values(self) -> Array:
        return self.chain.times.ordered("A transition model")

    @property
    def _scheduled(self) -> bool:
        """Whether the series share their visits: most rows follow one at the time before theirs."""
        chain = self.chain
        rows = np.flatnonzero(~np.isnan(chain.elapsed))
        return bool(
            np.isclose(chain.elapsed[rows], np.diff(self._values)[chain.times.codes[rows] - 1]).mean() > 0.5
        )

    def _regular(self, values: Array) -> bool:
        # Months counted in days vary in length.
        return bool((np.abs(np.diff(values) / self.chain.step - 1) < 0.11).all())

    def _nearest(self, values: Array) -> tuple[Array, Array]:
        """The position of the nearest time in the data, and whether it differs only by rounding."""
        apart = np.abs(np.subtract.outer(values, self._values))
        return apart.argmin(axis=1), apart.min(axis=1) <= 0.03 * self.chain.step

    def _numbered(self, values: Array) -> pd.Index:
        nearest, near = self._nearest(values)
        return level_index(np.where(near, self._values[nearest], values)).rename(self.chain.times.name)
