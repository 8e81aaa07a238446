"""The stages at which a sample was drawn, and the variance of a total that follows from them.

At each stage, a stratum with n of its N units adds f (1 - n/N) n/(n - 1) sum (z_i - mean z)^2 over the units'
totals z_i, where f is the product of the earlier stages' n/N (Sarndal, Swensson & Wretman 1992, 4.4).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ordmod._messages import count, listing
from ordmod.core.mixed.clusters import group_values
from ordmod.core.rows import Array
from ordmod.core.units import SandwichUnits
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.frame.subset import missing_in
from ordmod.design.frame.times import number_labels
from ordmod.design.frame.variable import numbers
from ordmod.design.survey.survey import Survey, by_stage
from ordmod.exceptions import InputError

_LONELY = (
    "Merge it with a similar stratum, or choose lonely='certainty' if the unit had to be sampled, 'adjust' "
    "to measure it from the overall mean, or 'average' for the other strata's variance."
)


@dataclass(frozen=True)
class Stage:
    """Each sampled row's `unit`, and each unit's `stratum`; by stratum, its units and their share."""

    unit: Array
    stratum: Array
    sizes: Array
    fractions: Array
    name: str
    # For messages: a row of the data in each stratum, and the columns that tell the strata apart.
    examples: Array
    labels: list[Column]

    def describe(self, strata: Array) -> str:
        if not self.labels:
            return "The sample"
        values = [own.take(self.examples[strata]).for_expression().tolist() for own in self.labels]
        found = values[0] if len(values) == 1 else list(zip(*values, strict=True))
        return f"The stratum {listing(found, 4)} of {listing(own.name for own in self.labels)}"


def read_stages(survey: Survey, table: Table, clusters: Any) -> tuple[Array | None, list[Stage]]:
    """The positions of the rows that have a place in the design (None for all), and its stages."""
    strata, units, sizes = (
        [table.vector(keyword, own) for own in by_stage(value)]
        for keyword, value in (
            ("strata", survey.strata),
            ("psu", clusters if survey.psu is None else survey.psu),
            ("fpc", survey.fpc),
        )
    )
    depth = max(len(units), 1)
    if max(len(strata), len(sizes)) > depth:
        raise InputError(
            f"strata and fpc take one column for each stage, and psu has {count(depth, 'stage')}. List the "
            "units of every stage in psu; to cross two columns into strata, join them into one first."
        )
    absent = missing_in([*strata, *units, *sizes])
    rows = None if absent is None else np.flatnonzero(~absent)
    positions = np.arange(len(table)) if rows is None else rows
    parent, stages = np.zeros(len(positions), np.intp), []
    labels: list[Column] = []
    for j in range(depth if sizes else 1):
        labels = [*labels, *strata[j : j + 1]]
        stratum = _within(parent, strata[j].take(rows)) if j < len(strata) else parent
        unit = _within(stratum, units[j].take(rows)) if units else np.arange(len(positions))
        owner = group_values(stratum, unit, unit.max(initial=-1) + 1)
        sampled = np.bincount(owner)
        stage = Stage(
            unit,
            owner,
            sampled,
            np.zeros(len(sampled)),
            units[j].name if units else "row",
            group_values(positions, stratum, len(sampled)),
            labels,
        )
        stages.append(stage if j >= len(sizes) else _with_fractions(stage, sizes[j].take(rows)))
        parent, labels = unit, [*labels, *units[j : j + 1]]
    return rows, stages


def _within(outer: Array, column: Column) -> Array:
    """Numbers from 0 for the labels of `column` within the groups `outer`, whatever the order of the rows."""
    own, labels = number_labels(column)
    return pd.factorize(outer * len(labels) + own, sort=True)[0] if outer.any() else own


def _with_fractions(stage: Stage, column: Column) -> Stage:
    values, stratum = 1.0 * numbers(column, " to serve as fpc"), stage.stratum[stage.unit]
    given = group_values(values, stratum, len(stage.sizes))
    if len(varying := np.unique(stratum[~np.isclose(values, given[stratum], 1e-6, 0)])):
        raise InputError(
            f"{stage.describe(varying)} has several values of {column.name!r}, but fpc is one number for "
            "each stratum. Check strata= and the order of the stages."
        )
    fractions = given if given.max() <= 1 and given.min() < 1 else stage.sizes / given.clip(1e-300)
    if len(over := np.flatnonzero((fractions > 1 + 1e-9) | (given <= 0))):
        raise InputError(
            f"{stage.describe(over)} has more sampled units than {column.name!r} gives its population. fpc "
            f"must be the population's number of {stage.name!r} units, or everywhere the share that was "
            "sampled."
        )
    return replace(stage, fractions=fractions.clip(0, 1))


def lonely_strata(stage: Stage, lonely: str, reach: Array | float = 1.0) -> Array:
    """Those with a single unit that was not certain to be sampled; an error, unless provided for."""
    alone = (stage.sizes == 1) & (reach * (1 - stage.fractions) > 1e-9)
    if alone.any() and (lonely == "raise" or not stage.labels):
        remedy = _LONELY if stage.labels else "Errors need several; check psu=."
        raise InputError(
            f"{stage.describe(np.flatnonzero(alone))} has a single sampling unit, so its variance cannot "
            f"be estimated. {remedy}"
        )
    return alone


def linearized(stages: list[Stage], places: Array, lonely: str) -> SandwichUnits:
    """For the weighted scores of the sampled rows at `places`. Any others have the score zero."""
    entries, strata, sizes, reach = [], [], [], np.ones(len(stages[0].unit))
    n_units = n_strata = 0
    for stage in stages:
        stratum = stage.stratum[stage.unit]
        earlier = group_values(reach, stratum, len(stage.sizes))
        alone = lonely_strata(stage, lonely, earlier)
        factor = earlier * (1 - stage.fractions) * stage.sizes / (stage.sizes - 1).clip(1)
        if lonely == "average" and alone.any():
            used = np.bincount(stratum[places], minlength=len(alone)) > 0
            if not (used & ~alone).any():
                raise InputError(
                    "Every stratum has a single unit, so there is no variance to average; use "
                    "lonely='adjust'."
                )
            factor *= used.sum() / (used & ~alone).sum()
        entries.append((n_units + stage.unit[places], np.sqrt(factor)[stratum[places]]))
        strata.append(n_strata + stage.stratum)
        # The scores add up to zero at the estimate, so to leave a unit as it is measures it from their mean.
        sizes.append(np.where(alone & (lonely == "adjust"), np.inf, stage.sizes))
        n_units, n_strata = n_units + len(stage.stratum), n_strata + len(stage.sizes)
        reach = reach * stage.fractions[stratum]
    unit, root = (np.column_stack(part).ravel() for part in zip(*entries, strict=True))
    sums = sparse.csc_array((root, unit, len(stages) * np.arange(len(places) + 1)), (n_units, len(places)))
    return SandwichUnits(sums, np.concatenate(strata), np.concatenate(sizes))
