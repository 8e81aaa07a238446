"""The fitted rows, or a grid, with some of the variables set to other values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import as_floats, check_choice, listing, suggestion, warn
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.build import Design
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.data.text_checks import labels_of
from ordmod.design.frame.encoder import Encoded
from ordmod.design.frame.variable import Variable, evaluate
from ordmod.exceptions import InputError

_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True)
class Scenario:
    """Rows, by the `columns` that the formulas use, with `weights` that add up to 1."""

    design: Design
    columns: dict[str, Column]
    weights: Array

    def setting(self, values: Mapping[str, Column]) -> "Scenario":
        """Each of `values` has one entry, or one for each row."""
        n = len(self.weights)
        full = {
            name: column if len(column) == n else column.take(np.zeros(n, int))
            for name, column in values.items()
        }
        return replace(self, columns=self.columns | full)

    def take(self, rows: Array) -> "Scenario":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return Scenario(self.design, columns, self.weights[rows])

    def encoded(self) -> Iterator[tuple[ModelMatrices, slice]]:
        """In chunks. A row that the fitted data say nothing about gets an offset of NaN."""
        for found, part in self.chunks():
            if reason := self.why_broken(found, part):
                warn(reason)
            yield blanked(found), part

    def why_broken(self, found: Encoded, part: slice) -> str:
        """If a row of this chunk is not estimable, a message with its values."""
        if found.broken is None or not found.broken.any():
            return ""
        (which, row), encoder = np.argwhere(found.broken)[0], self.design.encoder
        alias, j = [(alias, j) for alias in encoder.aliases for j in range(len(alias.dropped))][which]
        names = (
            n for label in alias.variables(j) for n in encoder.variables[label].expression.inputs.values()
        )
        values = {name: self.columns[name].take(np.array([part.start + row])) for name in names}
        shown = {n: c.labels[c.values[0]] if c.coded else c.values[0] for n, c in values.items()}
        return (
            "Some averages cannot be estimated, and are NaN. They need combinations that the fitted data do "
            f"not have, such as {settings_text(shown)}."
        )

    def chunks(self) -> Iterator[tuple[Encoded, slice]]:
        encoder, n = self.design.encoder, len(self.weights)
        table, size = (
            Table.of_columns(self.columns, pd.RangeIndex(n)),
            _CHUNK_CELLS // max(len(self.design.coefficients), 4),
        )
        if fixed := [label for label, variable in encoder.variables.items() if not variable.row_wise]:
            raise InputError(
                f"{listing(fixed)} depends on which rows it is computed from, so it cannot be followed to "
                "other values. Use center(x) or scale(x), which remember the fitted rows, or store it as a "
                "column."
            )
        for start in range(0, n, size):
            rows = np.arange(start, min(start + size, n))
            found = encoder.encode_all(table, rows)
            if len(found.predictors) < len(rows):
                raise InputError(
                    "A term of the formula is undefined at some of these values; choose others with at=."
                )
            yield found, slice(start, start + size)

    def rough_terms(self, name: str, low: Array, high: Array) -> list[str]:
        """The variables that have no slope in the column `name`, judged between `low` and `high` by row."""
        x, found = self.columns[name].values, []
        rows = np.unique(x, return_index=True)[1]
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, 5000).astype(int))]
        rows = rows[np.isfinite(high - low)[rows]]
        columns = {key: column.take(rows) for key, column in self.columns.items()}
        for label, variable in self.design.encoder.variables.items():
            if variable.expression.source is None or name not in variable.expression.inputs.values():
                continue
            if variable.levels is not None:
                found.append(label)
                continue

            def at(values: Array, variable: Variable = variable) -> Array:
                moved = columns | {name: Column(name, "number", values)}
                return 1.0 * evaluate(variable.expression, moved, len(rows)).column.values

            near = [(3 * x + side)[rows] / 4 for side in (low, high)]
            wide, narrow = at(high[rows]) - at(low[rows]), 4 * (at(near[1]) - at(near[0]))
            seen = self.design.table.column(name).take(self.design.source).values
            ends = [
                at(np.full(len(rows), 1.0 * value))
                for value in np.nanquantile(1.0 * seen, np.linspace(0, 1, 7))
            ]
            steps = len(rows) > 1 and not wide.any() and np.ptp(ends, axis=0).any()
            if (
                steps
                or np.abs(wide - narrow).max(initial=0)
                > 0.2 * np.abs(wide).max(initial=0) + 1e-9 * np.abs(ends).max()
            ):
                found.append(label)
        return found


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {listing([value])}"
        for name, value in settings.items()
    )


def blanked(found: Encoded) -> ModelMatrices:
    rows = found.predictors
    if found.broken is None or not found.broken.any():
        return rows
    offset = 0 if rows.offset is None else rows.offset
    return replace(rows, offset=np.where(found.broken.any(axis=0), np.nan, offset))


@dataclass(frozen=True)
class Inputs:
    """The columns of the data that a design's predictors come from."""

    design: Design
    _levels: dict[str, list[Any]] = field(default_factory=dict, init=False)

    @cached_property
    def observed(self) -> Scenario:
        design = self.design
        columns = {name: design.table.column(name) for name in design.encoder.inputs}
        if not np.array_equal(design.source, np.arange(len(design.table))):
            columns = {name: column.take(design.source) for name, column in columns.items()}
        weights = np.ones(len(design.sample)) if design.sample.weights is None else design.sample.weights
        return Scenario(design, columns, weights / weights.sum())

    @cached_property
    def names(self) -> list[str]:
        """Those that are more than an offset."""
        encoder = self.design.encoder
        specs = encoder.location, encoder.nonparallel, encoder.scale, encoder.random
        used = {label for spec in specs for column in spec.columns for label, _ in column.parts}
        return list(
            dict.fromkeys(
                name
                for label, v in encoder.variables.items()
                if label in used
                for name in v.expression.inputs.values()
            )
        )

    def check(self, keyword: str, name: Any) -> None:
        if not self.design.encoder.inputs:
            raise InputError("The model has no variables, only thresholds.")
        if isinstance(name, str) and {"~", "|"} & set(name) and name not in self.design.encoder.inputs:
            variable, _, by = (part.strip() for part in name.rpartition("~")[2].partition("|"))
            raise InputError(
                f"{keyword} takes a name, not the formula {name!r}. Use {variable!r}"
                + (f" and by={by!r}" if by else "")
                + (", then the means' contrast()." if "pairwise" in name else ".")
            )
        check_choice(keyword, name, self.design.encoder.inputs)

    def is_factor(self, name: str) -> bool:
        """Whether the formula gives it a coefficient for each of its values."""
        column = self.observed.columns[name]
        if column.kind != "number" or column.values.dtype == bool:
            return True
        if any(name in v.expression.factors for v in self.design.encoder.variables.values()):
            return True
        return any(len(v.levels or ()) == len(np.unique(column.values)) for v in self._factors_of(name))

    def is_binary(self, name: str) -> bool:
        values = self.observed.columns[name].values
        return (
            self.is_factor(name) is False
            and values.min() == 0
            and values.max() == 1
            and bool(np.isin(values, [0, 1]).all())
        )

    def levels(self, name: str) -> list[Any]:
        """Its distinct values; for a factor, in the formula's order."""
        if name not in self._levels:
            self._levels[name] = self._find_levels(name)
        return self._levels[name]

    def balanced(self, name: str) -> list[Any]:
        """Its values in a balanced grid: all those of a factor or a two-valued number, or else its mean."""
        levels = self.levels(name)
        return levels if self.is_factor(name) or len(levels) == 2 else [self.mean(name)]

    def _find_levels(self, name: str) -> list[Any]:
        column = self.observed.columns[name]
        if column.kind == "other" or np.ndim(column.values) != 1:
            raise InputError(
                f"{name!r} is not a number or a factor; store what the formula makes of it as a column."
            )
        own = (
            labels_of(column)
            if column.coded
            else np.unique(column.values[~np.isnan(1.0 * column.values)]).tolist()
        )
        return next(
            (list(v.levels or ()) for v in self._factors_of(name) if set(v.levels or ()) == set(own)), own
        )

    def reference(self, name: str) -> Any:
        """The level that its main effect's coefficients are measured from, or else the first."""
        levels = self.levels(name)
        for variable in (v for v in self._factors_of(name) if v.levels == levels):
            label = variable.expression.label
            coding = [c.parts[0][1] for c, _ in self.design.columns if c.term == label]
            if coding and not (used := np.array(coding).any(axis=0)).all():
                return levels[int(used.argmin())]
        return levels[0]

    def _factors_of(self, name: str) -> list[Variable]:
        variables = self.design.encoder.variables.values()
        return [v for v in variables if v.levels is not None and list(v.expression.inputs.values()) == [name]]

    def value(self, name: str, value: Any) -> Column:
        """A column with this one entry."""
        self.check("at", name)
        column = self.observed.columns[name]
        if self.is_factor(name):
            if np.ndim(value) or value not in (levels := self.levels(name)):
                raise InputError(
                    f"{name!r} has no value {value!r}; choose from "
                    f"{listing(self.levels(name), 12)}.{suggestion(value, self.levels(name))}"
                )
            entry = list(column.labels).index(value) if column.coded else levels[levels.index(value)]
            return replace(column, values=np.array([entry], column.values.dtype), missing=None)
        number = as_floats(value)
        if number.ndim or not np.isfinite(number):
            raise InputError(f"{name!r} must be set to one finite number, not {value!r}.")
        return Column(name, "number", number[None])

    def values(self, settings: Mapping[str, Any]) -> dict[str, Column]:
        return {name: self.value(name, value) for name, value in settings.items()}

    def group(self, settings: Mapping[str, Any]) -> Scenario | None:
        """The fitted rows that have these values, if there are any."""
        if not settings:
            return self.observed
        inside = self.observed.weights > 0
        for name, value in self.values(settings).items():
            column = self.observed.columns[name]
            inside &= column.values == value.values[0]
            if column.missing is not None:
                inside &= ~column.missing
        if not inside.any():
            return None
        rows = self.observed.take(np.flatnonzero(inside))
        return replace(rows, weights=rows.weights / rows.weights.sum())

    def mean(self, name: str, rows: Scenario | None = None) -> float:
        rows = rows or self.observed
        values = rows.columns[name].values
        known = ~np.isnan(1.0 * values)
        return float(np.average(values[known], weights=rows.weights[known]))

    def at_means(self, among: Scenario | None = None) -> Scenario:
        """Numbers at their means, and factors as observed, `among` some of the fitted rows or all."""
        numeric = [name for name in self.observed.columns if not self.is_factor(name)]
        rows = (
            (among or self.observed)
            if len(numeric) < len(self.observed.columns)
            else Scenario(self.design, {}, np.ones(1))
        )
        return rows.setting(self.values({name: self.mean(name, among) for name in numeric}))

    def column(self, name: str, values: Sequence[Any], places: Array) -> Column:
        """The column whose entries are those of `values` at `places`."""
        each = [self.value(name, value) for value in values]
        return replace(each[0], values=np.concatenate([own.values for own in each])[places])
