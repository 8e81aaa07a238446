"""The distribution of a new row's level, given the observed rows of its series."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ordmod.core.rows import Array
from ordmod.core.serial.correlations import Exchangeable, Unstructured
from ordmod.core.serial.engine import Engine, Series
from ordmod.core.serial.filtering import Filter
from ordmod.core.serial.likelihood import normal_edges
from ordmod.core.serial.simulated import Simulator
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.frame.times import usual_gap
from ordmod.design.frame.variable import recode
from ordmod.design.grouping import known_groups
from ordmod.design.kinds.new_clusters import NewClusters, measured_times
from ordmod.exceptions import InputError
from ordmod.models.serial.copula import Copula

_DRAWS = 4096


def next_rows(copula: Copula, steps: int) -> Table:
    """Each series' last row, `steps` times, with a numeric time moved on."""
    design, series = copula.design, copula.process.series
    panel = design.panel
    assert panel is not None
    last = design.source[series.order[series.starts + series.sizes - 1]].repeat(steps)
    ahead, labels = np.tile(np.arange(1, steps + 1), len(panel.labels)), panel.labels.repeat(steps)
    columns = {name: design.table.column(name).take(last) for name in design.encoder.inputs}
    if panel.times is not None and panel.times.name in columns:
        own = columns[panel.times.name]
        if own.kind != "number":
            raise InputError(
                f"The formula uses {own.name!r}, which is not a number; give the future rows as newdata."
            )
        columns[own.name] = Column(
            own.name, "number", own.values + ahead * stride(copula) * copula.process.step
        )
    index = pd.MultiIndex.from_arrays([labels, ahead], names=[panel.name, "step"])
    return Table.of_columns(columns, index if len(panel.labels) > 1 else index.droplevel(0))


def stride(copula: Copula) -> float:
    """The usual gap between a series' rows, in lags."""
    series = copula.process.series
    gaps = np.diff(series.times[series.order])[series.positions[1:] > 0]
    return usual_gap(gaps) if copula.process.correlation.fades else 1.0


def locate(copula: Copula, table: Table, rows: Array) -> tuple[Array, Array]:
    """The series of each of the `rows` (-1 if new) and its time there; without times, the next ones."""
    panel, series = copula.design.panel, copula.process.series
    assert panel is not None
    everyone = np.zeros(len(table), int)
    if len(panel.labels) > 1 or table.find(str(panel.name)) is not None:
        _complete(table.column(str(panel.name)).take(rows))
        everyone = known_groups(table.column(str(panel.name)), panel.labels.tolist())
    owners, times = everyone[rows], panel.times
    if times is None or (column := table.find(times.name)) is None:
        last = series.times[series.order[series.starts + series.sizes - 1]]
        ahead = 1 + pd.Series(everyone).groupby(everyone).cumcount().to_numpy()[rows]
        return owners, last[owners] + ahead * stride(copula)
    column = _complete(column.take(rows))
    if not copula.process.correlation.fades:
        any_time = isinstance(copula.process.correlation, Exchangeable)
        return owners, 1.0 * recode(
            column, times.levels.tolist(), None if any_time else "the times of the fit"
        ).values
    values = measured_times(column, times, copula.design.table.find(times.name))
    origins = times.ordered("A forecast")[times.codes][series.order[series.starts]]
    steps = ((values - origins[owners]) / copula.process.step).round(6)
    _check_steps(copula, steps[owners >= 0], table, rows[owners >= 0])
    return owners, steps


def new_series(copula: Copula, internal: Array, clusters: NewClusters) -> Series:
    """New `clusters` as series of their own, whose times are those that the correlation takes."""
    correlation = copula.process.correlation
    times = 1.0 * clusters.occasions() if isinstance(correlation, Unstructured) else clusters.times()
    grouped = clusters.grouped(times)
    if correlation.fades:
        times = (
            (times - times[grouped.order[grouped.edges[:-1]]][clusters.codes]) / copula.process.step
        ).round(6)
        _check_steps(copula, times, clusters.new.table, clusters.source)
    if isinstance(correlation, Exchangeable):
        rho, largest = correlation.report(internal[copula.k_fixed :])[0], grouped.sizes.max()
        if rho * (largest - 1) <= -1:
            raise InputError(
                f"A cluster of newdata has {largest} rows, which cannot all have the correlation {rho:.3g}. "
                f"Give each at most {int(np.ceil(-1 / rho))}."
            )
    return Series(grouped.order, grouped.sizes, times)


def _check_steps(copula: Copula, steps: Array, table: Table, rows: Array) -> None:
    panel = copula.design.panel
    assert panel is not None
    assert panel.times is not None
    if not getattr(copula.process.correlation, "gap", None) and (off := steps % 1 != 0).any():
        raise InputError(
            f"The times of {table.describe_rows(rows[off])} lie between the steps of {copula.process.step:g} "
            f"{panel.times.unit}."
        )


def _complete(column: Column) -> Column:
    if column.missing is not None:
        raise InputError(f"A forecast needs {column.name!r} in every row of newdata.")
    return column


def conditional(
    copula: Copula, internal: Array, marginal: Array, owners: Array, times: Array, describe: Any
) -> Array:
    """Turn `marginal` probabilities, (m + 1, n), into ones given each row's series, by Bayes's rule."""
    series, correlation, rows = copula.process.series, copula.process.correlation, copula.rows
    past = normal_edges(rows.family.probabilities(rows.layout.split(internal).eta(rows.sample.predictors)))
    each = np.arange(len(rows.sample))
    past, new, out = (
        np.array([past[rows.sample.lo, each], past[rows.sample.hi + 1, each]]),
        normal_edges(marginal),
        marginal.copy(),
    )
    reach = 400 if copula.exact else 2 * (copula.overlap(internal) or len(each))
    known, size = np.flatnonzero(owners >= 0), len(marginal)
    for part in np.array_split(known, len(known) // 200 + 1) if len(known) else ():
        members = []
        for place, j in enumerate(part):
            own = series.order[series.starts[owners[j]] :][: series.sizes[owners[j]]]
            if (series.times[own] == times[j]).any() and copula.design.panel and copula.design.panel.times:
                raise InputError(
                    f"The series of {describe(j)} was observed at that time; forecast another, or use "
                    "predict."
                )
            own = own[np.sort(np.argsort(np.abs(series.times[own] - times[j]), kind="stable")[:reach])]
            # The simulator takes the new row last, so that the history's draws are the same for all its
            # levels.
            at = int(np.searchsorted(series.times[own], times[j])) if copula.exact else len(own)
            members += [np.insert(own, at, len(each) + level * len(part) + place) for level in range(size)]
        joint = Series(
            np.concatenate(members),
            np.array(list(map(len, members))),
            np.r_[series.times, np.tile(times[part], size)],
        )
        engine: Engine = (
            Filter(joint, correlation)
            if copula.exact
            else Simulator(joint, correlation, None, _DRAWS, 0, shared=True)
        )
        lower, upper = (
            np.r_[own, edges[:, part].ravel()].clip(-37, 37)
            for own, edges in zip(past, (new[:-1], new[1:]), strict=True)
        )
        with np.errstate(all="ignore"):
            values = engine.terms(
                lower, upper, correlation.values(internal[copula.k_fixed :], engine.keys), 0
            )[0]
        out[:, part] = special.softmax(np.nan_to_num(values, nan=-np.inf).reshape(-1, size), axis=1).T
    return out
