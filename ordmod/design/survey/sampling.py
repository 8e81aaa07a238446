"""A survey's design for the rows of one model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ordmod._messages import count, warn
from ordmod.core.mixed.clusters import group_values, is_nested
from ordmod.core.rows import Array
from ordmod.core.units import SandwichUnits
from ordmod.design.data.column import Column, as_column
from ordmod.design.data.table import Table
from ordmod.design.frame.subset import check_weights
from ordmod.design.frame.variable import numbers
from ordmod.design.survey.replicates import Replicates, given_replicates, made_replicates
from ordmod.design.survey.stages import linearized, read_stages
from ordmod.design.survey.survey import Survey, by_stage, has_given_replicates
from ordmod.exceptions import InputError

_NAMES = {"brr": "balanced half-samples", "fay": "Fay's half-samples"}


@dataclass(frozen=True)
class Sampling:
    """`df` is the design's degrees of freedom, and `units` act on the observations' weighted scores.

    Each observation has a `primary` unit, and a `finest` one at the last stage that adds to the variance. A
    design that was given by its replicates has neither.
    """

    df: int
    description: str
    units: SandwichUnits
    primary: Array | None
    finest: Array | None
    replicates: Replicates | None

    def of_clusters(self, codes: Array, weights: Array, name: Any) -> SandwichUnits:
        """For the weighted scores of the clusters with these `codes`, whose rows have these `weights`."""
        size = int(codes.max()) + 1
        if self.finest is None:
            return SandwichUnits(np.array([by_cluster(own, codes, weights, name) for own in self.units.sums]))
        if not is_nested(codes, self.finest):
            raise InputError(
                f"A cluster of {name!r} lies in several of the survey's strata or units, but its rows are "
                "fitted together. Give each cluster its own label, and list in psu only stages that sample "
                "whole clusters."
            )
        return replace(self.units, sums=self.units.sums[:, group_values(np.arange(len(codes)), codes, size)])


def by_cluster(values: Array, codes: Array, weights: Array, name: Any) -> Array:
    """A replicate's `values` for whole clusters, within which they may differ by rounding alone."""
    means = np.bincount(codes, values * weights) / np.bincount(codes, weights)
    if np.abs(values - means[codes]).max() > 0.02 * np.abs(values).max():
        raise InputError(
            f"The replicate weights treat the rows of a cluster of {name!r} differently, but those are "
            "fitted together. Fit a model without clusters: the replicates allow for the dependence."
        )
    return means


class SurveyColumns:
    """What a survey reads from the whole table, before any rows are chosen.

    `clusters` is the column of the model's own, which are the units by default.
    """

    def __init__(self, survey: Survey, table: Table, clusters: Any) -> None:
        self._survey, self._table = survey, table
        self._rows, self._stages = read_stages(survey, table, clusters)
        self.by_stage = [table.vector("weights", own) for own in by_stage(survey.weights)]
        self.by_row = survey.psu is None and clusters is None

    @cached_property
    def weights(self) -> Column:
        """The sampling weights."""
        if len(self.by_stage) == 1:
            return self.by_stage[0]
        values = np.ones(len(self._table))
        for column in self.by_stage:
            values = values * check_weights(column, "weights", False)
        for stage in () if self.by_stage else self._stages:
            shares = np.where(stage.fractions > 0, stage.fractions, 1)[stage.stratum[stage.unit]]
            values[slice(None) if self._rows is None else self._rows] /= shares
        return as_column(" * ".join(own.name for own in self.by_stage) or "weights", values)

    def sampling(self, source: Array) -> Sampling:
        """For the observations, which lie at `source` in the table."""
        survey, first = self._survey, self._stages[0]
        replicates: Replicates | None
        if has_given_replicates(survey):
            weights = numbers(self.weights.take(source), " to serve as weights")
            factors, scales = given_replicates(survey, self._table, source, weights)
            units = SandwichUnits(np.sqrt(scales)[:, None] * (factors - 1))
            spread = np.linalg.eigvalsh(factors @ factors.T)
            df, replicates = (
                int((spread > 1e-10 * spread[-1]).sum()) - 1,
                Replicates(scales, factors.__getitem__, np.arange(len(source))),
            )
            return Sampling(df, self._described("", replicates, df), units, None, None, replicates)
        places = self._places(source)
        fitted = np.bincount(first.stratum, np.bincount(first.unit[places], minlength=len(first.stratum)) > 0)
        df = int((fitted - 1).clip(0).sum())
        stages, replicates = self._stages, None
        if survey.method not in (None, "linearization"):
            stages, replicates = stages[:1], made_replicates(survey, first, places)
            # A stratum that was sampled whole has no replicates.
            df = min(int((fitted - 1).clip(0) @ (first.fractions < 1)), len(replicates) - 1)
            if len(self._stages) > 1:
                warn(
                    "Replicates are made from the first stage alone, which with fpc makes the errors too "
                    "small. Leave out method to use every stage, or fpc to be cautious."
                )
        words = count(len(first.stratum), "row" if self.by_row else "unit") + (
            "" if self.by_row else f" of {first.name}"
        )
        words += f" in {len(first.sizes):,} strata" if len(first.sizes) > 1 else ""
        words += f", {len(stages)} stages" if len(stages) > 1 else ""
        words += ", without replacement" if first.fractions.any() else ""
        units = linearized(stages, places, survey.lonely)
        return Sampling(
            df,
            self._described(words + "; ", replicates, df),
            units,
            first.unit[places],
            stages[-1].unit[places],
            replicates,
        )

    def _described(self, design: str, replicates: Replicates | None, df: int) -> str:
        name = str(self._survey.method)
        how = (
            "linearization"
            if replicates is None
            else f"{len(replicates):,} {_NAMES.get(name, f'{name} replicates')}"
        )
        return f"survey, {design}{how}; {df:,} design df"

    def _places(self, source: Array) -> Array:
        """Those of the observations among the rows that have a place in the design."""
        if self._rows is None:
            return source
        if len(lost := np.setdiff1d(source, self._rows)):
            raise InputError(
                f"The survey's strata, psu or fpc are missing in {self._table.describe_rows(lost)}. Fill "
                "them in, or leave those rows out with subset=."
            )
        return np.searchsorted(self._rows, source)

    def by_level(self, source: Array, codes: Array, name: str) -> tuple[Array, Array | None]:
        """For a mixed model, each observation's cluster's weight, and its own scaled one within that."""
        total = 1.0 * self.weights.take(source).values
        if len(self.by_stage) < 2:
            if not is_nested(codes, total):
                raise InputError(
                    f"The survey's weights vary within the clusters of {name!r}, and a mixed model must know "
                    "which part is a cluster's. Give Survey(weights=[cluster_weight, row_weight]), the "
                    "second within its cluster; or fit by GEE, with groups= in place of the random terms."
                )
            return total, None
        *outer, within = (1.0 * column.take(source).values for column in self.by_stage)
        if not is_nested(codes, whole := np.prod(outer, axis=0)):
            raise InputError(
                "In a mixed model all weights but the last must be constant within the clusters of "
                f"{name!r}. List the clusters' weights first, and multiply those of any later stages into "
                "the last."
            )
        sums = np.bincount(codes, within)
        factors = {"size": np.bincount(codes) / sums, "effective": sums / np.bincount(codes, within**2)}
        return whole, within * factors.get(self._survey.scaling, np.ones(len(sums)))[codes]
