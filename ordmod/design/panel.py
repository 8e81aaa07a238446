"""The clusters and times of a marginal model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import count, listing, warn
from ordmod.core.marginal.grouped import Grouped
from ordmod.core.mixed.clusters import group_values, is_nested
from ordmod.core.rows import Array, product
from ordmod.core.units import SandwichUnits
from ordmod.design.association import GlobalOddsRatio, LocalOddsRatio, Structure, differs_by_pair, right_side
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.formula.binding import bind
from ordmod.design.formula.expression import Expression
from ordmod.design.formula.scope import Scope
from ordmod.design.frame.times import Occasions, number_labels
from ordmod.design.spec import ModelSpec
from ordmod.design.terms import distinct_codes
from ordmod.exceptions import InputError

PAIR_VARIABLES = ("lag", "pair", "cuts")
USE_INDEPENDENCE = "Use GEE with association='independence', whose robust errors allow for any dependence."


@dataclass(frozen=True)
class PanelColumns:
    """What a marginal model reads besides its formula: `keywords`, and the association's variables."""

    keywords: dict[str, Column]
    expressions: list[Expression]
    inputs: dict[str, Column]

    @classmethod
    def of(cls, spec: ModelSpec, table: Table, scope: Scope) -> "PanelColumns":
        keywords = {key: table.vector(key, value) for key, value in spec.cluster_columns.items()}
        if spec.lone_series and spec.groups is None:
            keywords["groups"] = Column("series", "number", np.ones(len(table), int))
        if not isinstance(spec.structure, GlobalOddsRatio):
            return cls(keywords, [], {})
        extended = table.with_names(PAIR_VARIABLES)
        expressions = [
            bind(code, extended, scope) for code in distinct_codes(right_side(spec.structure).terms)
        ]
        names = dict.fromkeys(name for e in expressions for name in e.inputs.values())
        for name in names.keys() & PAIR_VARIABLES & set(table.names):
            warn(
                f"In the association formula {name!r} describes the pair of responses, and is not the data's "
                "column of that name. Rename the column to use it, or to accept this."
            )
        return cls(
            keywords,
            expressions,
            {name: extended.column(name) for name in names if name not in PAIR_VARIABLES},
        )

    @property
    def required(self) -> list[Column]:
        needed = {name for expression in self.expressions for name in expression.required}
        return [*self.keywords.values(), *(column for name, column in self.inputs.items() if name in needed)]


@dataclass(frozen=True)
class Panel:
    """By observation: its cluster, its `repeats` in that, the cluster's `copies`, and a `survey` weight.

    Without groups, `name` is None and each individual is a cluster. `inputs` are by observation too.
    """

    name: str | None
    codes: Array
    labels: pd.Index
    times: Occasions | None
    structure: Structure
    expressions: list[Expression]
    inputs: dict[str, Column]
    repeats: Array | None
    copies: Array | None
    survey: Array | None
    # If `survey` holds weights for drop-out, as in `Grouped`.
    hazard_scores: Array | None = None
    # How a survey sampled the clusters.
    units: SandwichUnits | None = None

    @classmethod
    def of(
        cls,
        spec: ModelSpec,
        columns: PanelColumns,
        source: Array,
        index: pd.Index,
        weights: list[Array | None],
    ) -> "Panel":
        """The observations lie at `source` in `index`. `weights` are the repeats, copies and survey ones."""
        (repeats, copies, survey), structure = weights, spec.structure
        if "groups" not in columns.keywords:
            return cls(
                None, np.arange(len(source)), index[source], None, structure, [], {}, None, repeats, survey
            )
        groups, time = columns.keywords["groups"], columns.keywords.get("time")
        codes, labels = number_labels(groups.take(source))
        times = None if time is None else Occasions.of(time.take(source))
        inputs = {name: column.take(source) for name, column in columns.inputs.items()}
        panel = cls(
            groups.name, codes, labels, times, structure, columns.expressions, inputs, repeats, copies, survey
        )
        panel._check_clusters(1 if spec.lone_series else 2)
        if times is not None:
            panel._check_times(times, source, panel._time_is_optional(spec))
        return panel

    @property
    def paired(self) -> bool:
        """Whether the rows of a cluster are taken one by one, and not as weighted terms of a sum."""
        return self.structure != "independence"

    @cached_property
    def grouped(self) -> Grouped:
        return self.arrange(self.paired)

    @cached_property
    def n_clusters(self) -> float:
        total = float(self.grouped.copies.sum())
        return round(total) if abs(total - round(total)) < 1e-8 else total

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes, self.repeats)

    def arrange(self, expand: bool, within: Array | None = None, remedy: str = USE_INDEPENDENCE) -> Grouped:
        """Sort by cluster, then by time or else `within`. With `expand`, repeated rows are written out.

        `remedy` is the advice if that cannot be done.
        """
        within = within if self.times is None else self.times.codes
        order = np.argsort(self.codes, kind="stable") if within is None else np.lexsort([within, self.codes])
        size, repeats, survey = len(self.labels), self.repeats, self.survey
        copies = np.ones(size) if self.copies is None else group_values(self.copies, self.codes, size)
        if survey is not None:
            survey = survey / np.average(survey, weights=product(repeats, self.copies))
        if expand and repeats is not None:
            if np.abs(repeats - repeats.round()).max() > 1e-8:
                raise InputError(
                    "An association needs whole numbers of repeated rows, but the weights or counts have "
                    f"fractions. {remedy}"
                )
            check_cells(int(repeats.sum()), 4, "Listing the repeated rows", remedy)
            order, repeats = order.repeat(repeats[order].round().astype(int)), None
        return Grouped(
            order,
            np.bincount(self.codes[order]),
            copies,
            product(repeats, survey),
            self.hazard_scores,
            self.units,
        )

    def describe_clusters(self, units: Array) -> str:
        return f"{count(len(units), 'cluster')} of {self.name!r} ({listing(self.labels[units], 4)})"

    def _check_clusters(self, fewest: int) -> None:
        if self.copies is not None and not is_nested(self.codes, self.copies):
            raise InputError(
                "group_weights counts whole clusters, so it must be constant within each level of "
                f"{self.name!r}, but it varies. Give each cluster one weight, or use weights= for repeated "
                "rows."
            )
        if len(self.labels) < fewest:
            raise InputError(
                f"{self.name!r} has a single cluster in the rows used, but a marginal model learns its "
                "errors from the variation between many. Check groups=."
            )
        if self.paired and self.structure != "saturated" and self.sizes.max() <= 1:
            raise InputError(
                f"Every cluster of {self.name!r} has one row, so there is no association to estimate. Check "
                "groups=, or leave association out."
            )
        for name, column in self.inputs.items():
            if np.ndim(column.values) != 1 or not is_nested(self.codes, column.as_category().values):
                raise InputError(
                    f"The association formula uses {name!r}, which varies within clusters of {self.name!r}. "
                    f"It can use {listing(PAIR_VARIABLES)} and columns that are constant within clusters."
                )

    def _time_is_optional(self, spec: ModelSpec) -> bool:
        structure = self.structure
        if spec.lone_series or spec.dropout is not None:
            return False
        if isinstance(structure, GlobalOddsRatio):
            return not any({"lag", "pair"} & set(e.inputs.values()) for e in self.expressions)
        return (
            not differs_by_pair(structure)
            if isinstance(structure, LocalOddsRatio)
            else structure == "exchangeable"
        )

    def _check_times(self, times: Occasions, source: Array, optional: bool) -> None:
        """Under independence, the counts of one row of the data are not a repeated time."""
        keys = self.codes * len(times.levels) + times.codes
        if self.paired:
            distinct, position = np.unique(keys, return_inverse=True)
            twice = distinct[np.bincount(position, self.repeats) > 1 + 1e-8]
        else:
            distinct, counts = np.unique(keys[np.unique(source, return_index=True)[1]], return_counts=True)
            twice = distinct[counts > 1]
        if not len(twice):
            return
        units, at = np.divmod(twice, len(times.levels))
        found = (
            f"The time {times.name!r} is repeated within {self.describe_clusters(np.unique(units))}, first "
            f"at {listing(times.levels[at[:1]])}."
        )
        if not self.paired:
            warn(
                f"{found} Check for duplicated rows; independence does not use the times, so the fit goes on."
            )
            return
        if len(self.labels) == 1:
            raise InputError(f"{found} Drop duplicated rows, or give groups= if there are several series.")
        other = "leave time= out if they have no order" if optional else "give each a time of its own"
        message = f"{found} Drop duplicated rows, or {other}."
        if self.repeats is not None:
            message += (
                " weights= repeats a row within its cluster; to count whole clusters, use group_weights=."
            )
        raise InputError(message)
