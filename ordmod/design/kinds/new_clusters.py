"""The clusters and times of new rows, and the fitted pairs or clusters that are like theirs."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import listing
from ordmod.core.marginal.grouped import Grouped, number_rows
from ordmod.core.mixed.clusters import is_nested
from ordmod.core.rows import Array
from ordmod.design.association import LocalOddsRatio, differs_by_pair
from ordmod.design.build import Design
from ordmod.design.data.column import Column
from ordmod.design.frame.encoder import NewRows
from ordmod.design.frame.subset import missing_in, narrow
from ordmod.design.frame.times import Clock, Occasions, number_labels
from ordmod.design.frame.variable import recode
from ordmod.design.panel import Panel
from ordmod.exceptions import InputError


def measured_times(column: Column, times: Occasions, fitted: Column | None) -> Array:
    """New times on the scale of `times.values`."""
    if (clock := Clock.of(times.levels)) is not None:
        codes, levels = number_labels(column)
        return clock.measure(column.name, levels)[codes]
    if fitted is not None and fitted.ordered and np.isin(times.ordered("A new time"), fitted.present()).all():
        return 1.0 * recode(column, list(fitted.labels), "the times of the fit").values
    own = Occasions.of(column)
    if own.values is None or Clock.of(own.levels) is not None:
        raise InputError(f"{column.name!r} must hold numbers, as in the fit, not {listing(own.levels, 3)}.")
    return own.values[own.codes]


@dataclass(frozen=True)
class NewClusters:
    """The rows of `new` that are `kept`, since they have a cluster, any time and any variables of the
    association. `codes` number their clusters, and `source` gives their places in the table."""

    design: Design
    panel: Panel
    new: NewRows
    kept: Array
    source: Array
    codes: Array

    @classmethod
    def of(cls, design: Design, new: NewRows) -> "NewClusters":
        panel, table = design.panel, new.table
        assert panel is not None
        lone = len(panel.labels) == 1 and table.find(str(panel.name)) is None
        names = [
            *([] if lone else [str(panel.name)]),
            *([panel.times.name] if panel.times else []),
            *panel.inputs,
        ]
        if absent := [name for name in names if table.find(name) is None]:
            raise InputError(
                f"To simulate the dependence between its rows, newdata needs {listing(absent)}. Add that, "
                "as in the fitted data."
            )
        missing = missing_in(table.column(name).take(new.source) for name in names)
        complete = np.ones(len(new.predictors), bool) if missing is None else ~missing
        source = narrow(new.source, complete)
        codes = np.zeros(len(source), int) if lone else number_labels(table.column(names[0]).take(source))[0]
        return cls(design, panel, new, np.flatnonzero(complete), source, codes)

    def column(self, name: str) -> Column:
        return self.new.table.column(name).take(self.source)

    def occasions(self) -> Array:
        """Each row's position among the fitted times, which it must have one of."""
        times = self.panel.times
        assert times is not None
        return recode(self.column(times.name), times.levels.tolist(), "the times of the fit").values

    def times(self) -> Array:
        """On the scale of the fitted times' values, or without one their positions; 0 if there are none."""
        times = self.panel.times
        if times is None:
            return np.zeros(len(self.codes))
        if times.values is None:
            return 1.0 * self.occasions()
        return measured_times(self.column(times.name), times, self.design.table.find(times.name))

    def grouped(self, times: Array) -> Grouped:
        """By cluster, and within it in the order of these `times`."""
        order, sizes = np.lexsort([times, self.codes]), np.bincount(self.codes)
        twice = (np.diff(self.codes[order]) == 0) & (np.diff(times[order]) == 0)
        if self.panel.times is not None and twice.any():
            raise InputError(
                f"In newdata, {self.describe(order[1:][twice])} repeat a value of {self.panel.times.name!r} "
                "within a cluster. Give each cluster a label of its own, and each of its rows another time."
            )
        return Grouped(order, sizes, np.ones(len(sizes)))

    def describe(self, rows: Array) -> str:
        return self.new.table.describe_rows(self.source[np.unique(rows)])

    def with_fitted_pairs(self, fitted: Grouped) -> Grouped:
        """The clusters, each of whose pairs has a counterpart in `fitted` with the same association."""
        times = self.times()
        grouped = self.grouped(times)
        check_cells(int(grouped.pair_edges[-1]), 8, "The list of pairs within clusters", "Use smaller ones.")
        ends = np.hstack([fitted.pair_rows, len(self.panel.codes) + grouped.pair_rows])
        keys = [ends[0] * 0, *self._pair_times(times, ends), *(own[ends[0]] for own in self._inputs())]
        (kinds, examples), n = number_rows(*keys), fitted.pair_edges[-1]
        counterparts = np.full(len(examples), -1)
        counterparts[kinds[:n]] = np.arange(n)
        if (unknown := counterparts[kinds[n:]] < 0).any():
            used = [*([self.panel.times.name] if self.panel.times else []), *self.panel.inputs]
            raise InputError(
                f"The fit has no association for {self.describe(grouped.pair_rows[:, unknown])} of newdata, "
                f"since no fitted pair of rows is like theirs in {listing(used)}. Use values that occur "
                "together in a fitted cluster."
            )
        return replace(grouped, counterparts=counterparts[kinds[n:]])

    def in_fitted_clusters(self, fitted: Grouped) -> Array:
        """For each row, the place in ``fitted.order`` of one like it, in a cluster like its own."""
        self.grouped(self.times())
        rows, n = (
            self.design.sample.predictors.joined(self.new.predictors.take(self.kept)),
            len(self.panel.codes),
        )
        columns = [own for part in vars(rows).values() if part is not None for own in np.atleast_2d(part)]
        times = [np.r_[self.panel.times.codes, self.occasions()]] if self.panel.times else []
        kinds = number_rows(np.zeros(len(rows)), *times, *self._inputs(), *np.round(columns, 9))[0]
        templates = {
            tuple(sorted(kinds[fitted.order[places]])): places
            for places in np.split(np.arange(len(fitted.order)), fitted.edges[1:-1])
        }
        out = np.empty(len(self.codes), int)
        for members in pd.Series(self.codes).groupby(self.codes).indices.values():
            own = tuple(sorted(kinds[n + members]))
            larger = (key for key in templates if Counter(own) <= Counter(key))
            if (key := own if own in templates else next(larger, None)) is None:
                raise InputError(
                    "This fit has joint distributions only for its own tables, and no fitted cluster has the "
                    f"covariates and times of {self.describe(members)} of newdata. Use those of a fitted "
                    "cluster, or fit by GEE with an association."
                )
            free = templates[key].tolist()
            for row in members:
                out[row] = next(place for place in free if kinds[fitted.order[place]] == kinds[n + row])
                free.remove(out[row])
        return out

    def _pair_times(self, new: Array, ends: Array) -> list[Array]:
        """What the association knows of the times of pairs, whose `ends` count the fitted rows first."""
        times, structure = self.panel.times, self.panel.structure
        if times is None:
            return []
        used = {name for expression in self.panel.expressions for name in expression.inputs.values()}
        values = np.r_[times.codes if times.values is None else times.values[times.codes], new]
        values = (values - values.min()) / (np.ptp(values) or 1)
        local = isinstance(structure, LocalOddsRatio) and differs_by_pair(structure)
        if local or structure == "unstructured" or "pair" in used:
            return list(values[ends].round(10))
        return [(values[ends[1]] - values[ends[0]]).round(10)] if structure == "ar1" or "lag" in used else []

    def _inputs(self) -> list[Array]:
        """Codes of the association's variables, for the fitted rows and then the new."""
        out = []
        for name, fitted in self.panel.inputs.items():
            codes, labels = number_labels(fitted)
            own = recode(
                self.column(name), labels.tolist(), "those that the association was fitted at"
            ).values
            if not is_nested(self.codes, own):
                raise InputError(
                    f"The association uses {name!r}, so it must be constant in each new cluster."
                )
            out.append(np.r_[codes, own])
        return out
