"""Earlier responses as columns: the call and the lags of a transition model."""

import re
from copy import copy
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, count, listing, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.formula.binding import bind
from ordmod.design.formula.formula import ParsedFormula, parse_formula, parse_right
from ordmod.design.formula.scope import Scope
from ordmod.design.frame.answers import read_outcome
from ordmod.design.frame.response import code_levels
from ordmod.design.frame.subset import missing_in
from ordmod.design.frame.times import Occasions, number_labels, usual_gap
from ordmod.design.spec import ModelSpec
from ordmod.design.terms import distinct_codes
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class TransitionSpec(ModelSpec):
    """See `ordmod.transition`."""

    order: int = 1
    gaps: str = "drop"
    absorbing: Any = None

    unused = ("association", "estimator", "scores", "mixing", "dropout")

    def _check_estimator(self) -> None:
        check_choice("gaps", self.gaps, ("drop", "bridge", "raise"))
        if not isinstance(self.order, Integral) or not 1 <= self.order <= 9:
            raise InputError(f"order must be a whole number from 1 to 9, not {self.order!r}.")
        if self.time is None:
            raise InputError("A transition model needs time=: lags never come from the order of the rows.")

    @property
    def method(self) -> str:
        return "ml"

    @property
    def marginal(self) -> bool:
        return False

    @property
    def lag_names(self) -> list[str]:
        return ["previous", *(f"previous{j}" for j in range(2, self.order + 1))]


@dataclass(frozen=True)
class History:
    """By row of the table: its `series`, and the `states` at each lag, (order, n), as positions in `levels`
    or -1.

    `usable` rows have them all. `step` is the time between neighbours, in the units of `times.values`.
    """

    levels: pd.Index
    series: Array
    times: Occasions
    states: Array
    elapsed: Array
    usable: Array
    step: float
    absorbing: list[int]
    description: str

    @classmethod
    def of(cls, formula: ParsedFormula, table: Table, spec: TransitionSpec, scope: Scope) -> "History":
        outcome, n = bind(formula.response[0], table, scope, keep_integers=True), len(table)
        response = read_outcome(outcome, table, spec.skipped)
        keys = {key: table.vector(key, value) for key, value in spec.cluster_columns.items()}
        lost = missing_in([response, *keys.values()])
        rows = np.arange(n) if lost is None else np.flatnonzero(~lost)
        if not len(rows):
            raise InputError("There are no rows to fit: each lacks its response, group or time.")
        levels, level = code_levels(response.take(rows), spec.levels, spec.skipped)
        series = number_labels(keys["groups"].take(rows))[0] if "groups" in keys else 0 * rows
        times = Occasions.of(keys["time"].take(rows))
        order = np.lexsort([times.codes, series])
        rows, level, series, codes = rows[order], level[order], series[order], times.codes[order]
        gap = np.where(
            np.diff(series, prepend=-1) == 0,
            np.diff(times.ordered("A transition model")[codes], prepend=0),
            np.nan,
        )
        if (gap == 0).any():
            raise InputError(
                f"The time {times.name!r} is repeated within a series, in "
                f"{table.describe_rows(rows[gap == 0])}. Drop duplicated rows"
                + ", or give groups= if there are several series" * ("groups" not in keys)
                + "."
            )
        if np.isnan(gap).all():
            raise InputError("Every series has one row, so there are no transitions. Check groups=.")
        step = usual_gap(gap[~np.isnan(gap)])
        # Months counted in days vary in length, and fractions may have been rounded.
        slack = 0.11 if times.unit.startswith("days") and step > 27 else 0.025 if step % 1 else 1e-6
        regular = np.abs(gap / step - 1) < slack
        odd = ~np.isnan(gap) & ~regular
        found = (
            f"{count(int(odd.sum()), 'row')} that do not follow the one before by the usual {step:g} "
            f"{times.unit}"
        )
        if odd.any() and spec.gaps == "raise":
            raise InputError(
                f"There are {found} ({table.describe_rows(rows[odd])}). Use gaps='drop' or 'bridge'."
            )
        if odd.sum() > 0.25 * (~np.isnan(gap)).sum() and spec.gaps == "drop":
            warn(
                f"Left out are {found}. If the visits are scheduled so, number them 1, 2, 3, ...; or use "
                "gaps='bridge'."
            )

        linked, states, unbroken = regular | (odd & (spec.gaps == "bridge")), [], np.ones(len(rows), bool)
        for lag in range(spec.order):
            unbroken = unbroken & np.roll(linked, lag)
            states.append(np.where(unbroken, np.roll(level, lag + 1), -1))
        absorbing = _absorbing(spec.absorbing, levels, states[0], level, table, rows)
        stuck = unbroken & np.isin(states[0], absorbing)
        parts = [
            f"{series.max() + 1:,}"
            + (f" of {keys['groups'].name}" if "groups" in keys else "")
            + f", in steps of {step:g} {times.unit}"
        ]
        parts += [f"{odd.sum():,} after a gap {'bridged' if spec.gaps == 'bridge' else 'left out'}"] * bool(
            odd.any()
        )
        parts += [
            f"absorbing: {listing(levels[absorbing])}, with {stuck.sum():,} later rows left out"
        ] * bool(absorbing)

        def by_row(values: Array, blank: Any) -> Array:
            out = np.full((*values.shape[:-1], n), blank, values.dtype)
            out[..., rows] = values
            return out

        # An incomplete row is let through, to be counted, or refused, as missing.
        usable = by_row(unbroken & ~stuck, True)
        return cls(
            levels,
            by_row(series, -1),
            replace(times, codes=by_row(codes, -1)),
            by_row(np.array(states), -1),
            by_row(gap, np.nan),
            usable,
            step,
            absorbing,
            "; ".join(parts),
        )

    def column(self, name: str, codes: Array) -> Column:
        labels = np.fromiter(self.levels.tolist(), object, len(self.levels))
        return Column(name, "category", codes, codes < 0 if (codes < 0).any() else None, labels, True)

    def extended(self, table: Table, spec: TransitionSpec) -> Table:
        added = {
            name: self.column(name, codes) for name, codes in zip(spec.lag_names, self.states, strict=True)
        }
        if spec.gaps == "bridge":
            added["gap"] = Column("gap", "number", self.elapsed, np.isnan(self.elapsed), finite=False)
        if taken := [name for name in added if name in table.names]:
            raise InputError(
                f"The data have a column {listing(taken)}, which a transition model makes itself; rename it."
            )
        other = copy(table)
        other.read = table.read | added
        return other


def _absorbing(
    given: Any, levels: pd.Index, before: Array, level: Array, table: Table, rows: Array
) -> list[int]:
    """Those given, or else the ends of the scale that no series is seen to leave."""
    left = (before >= 0) & (before != level)
    if given is None:
        ends = [int(end) for end in (level.min(), level.max()) if not (left & (before == end)).any()]
        if ends and left.any():
            warn(
                f"No series leaves the level {listing(levels[ends])}, so it is taken as absorbing, and rows "
                f"after it are left out. Give absorbing={levels[ends].tolist()} to accept this."
            )
        return ends * bool(left.any())
    wanted = list(given) if np.ndim(given) else [given]
    if unknown := [value for value in wanted if value not in levels]:
        raise InputError(f"absorbing has {listing(unknown)}, but the levels are {listing(levels, 12)}.")
    codes = [int(levels.get_loc(value)) for value in wanted]
    if (wrong := left & np.isin(before, codes)).any():
        raise InputError(
            f"An absorbing level cannot be left, but it is in {table.describe_rows(rows[wrong])}."
        )
    return codes


def with_lags(formula: ParsedFormula, names: list[str]) -> ParsedFormula:
    """Each lag becomes a main effect, unless the formula removes it, or uses it within a function."""
    side = parse_right(formula.right, ("_",))
    coded = " ".join(code.label for code in distinct_codes(side.terms) if code.source and not code.is_smooth)
    known = {term[0].label for term in side.terms if len(term) == 1} | {code.label for code in side.removed}
    absent = [name for name in names if name not in known and not re.search(rf"\b{name}\b", coded)]
    if not absent:
        return formula
    left, right = formula.text.split("~", 1)[0], formula.right.strip()
    subtracted = any(re.search(rf"-\s*{name}\b", right) for name in absent)
    parts = [*absent, right] if subtracted else [right, *absent] if right != "1" else absent
    return parse_formula(f"{left.strip()} ~ {' + '.join(parts)}")
