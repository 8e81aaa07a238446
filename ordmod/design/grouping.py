"""Grouping factors: their levels, and the random effects that each level has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ordmod._messages import listing, warn
from ordmod.core.mixed.clusters import group_values
from ordmod.core.rows import Array
from ordmod.design.data.column import Column, as_column
from ordmod.design.data.lookalikes import describe_lookalikes
from ordmod.design.data.table import Table
from ordmod.design.data.text_checks import labels_of
from ordmod.design.formula.expression import Expression
from ordmod.design.formula.formula import RandomTerm, term_key, term_label
from ordmod.design.frame.matrix import MatrixColumn, MatrixSpec, code_terms
from ordmod.design.frame.response import level_index
from ordmod.design.frame.subset import missing_in
from ordmod.design.frame.times import Occasions, in_steps, regular_step
from ordmod.design.frame.variable import Variable, evaluate, recode
from ordmod.exceptions import InputError

_MOST_EFFECTS = 50


@dataclass(frozen=True)
class Effects:
    """The columns of one random term. Structured ones are named after their `site` variable.

    Autoregressive ones have `times`, in steps where there is a regular one.
    """

    structure: str
    columns: tuple[MatrixColumn, ...]
    site: str | None
    times: Array | None = None


@dataclass(frozen=True)
class Factor:
    """A grouping factor, whose levels are the combinations `keys` of the `labels` of some variables.

    `codes` gives the level of each fitted row.
    """

    name: str
    expressions: list[Expression]
    labels: list[list[object]]
    keys: pd.MultiIndex
    codes: Array
    effects: list[Effects]

    @property
    def columns(self) -> list[MatrixColumn]:
        return [column for effects in self.effects for column in effects.columns]

    @property
    def effect_names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def levels(self) -> pd.Index:
        parts = zip(self.expressions, self.labels, strict=True)
        arrays = [
            level_index(labels)[self.keys.get_level_values(j)].rename(e.label)
            for j, (e, labels) in enumerate(parts)
        ]
        return arrays[0] if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays)

    def encode(self, table: Table, rows: Array | None, n: int) -> tuple[Array, Array | None]:
        """Each row's level, -1 if it is new, and which rows have no label."""
        columns, missing = self.read(table, rows, n)
        codes = [known_groups(column, labels) for column, labels in zip(columns, self.labels, strict=True)]
        return self.keys.get_indexer(pd.MultiIndex.from_arrays(codes)), missing

    def read(self, table: Table, rows: Array | None, n: int) -> tuple[list[Column], Array | None]:
        """The variables whose combinations are the levels, and which rows have no label."""
        columns, required = [], []
        for expression in self.expressions:
            inputs = {name: table.column(name).take(rows) for name in expression.inputs.values()}
            columns.append(replace(evaluate(expression, inputs, n).column, name=expression.label))
            required += [inputs[name] for name in expression.required]
        return columns, missing_in(columns + required)


def known_groups(column: Column, labels: list[object]) -> Array:
    """Each row's position among the fitted `labels`, or -1."""
    codes = recode(column, labels, None).values
    new = labels_of(column.as_category().take(np.flatnonzero(codes < 0)))
    if alike := set(map(_loosely, new)) & set(map(_loosely, labels) if new else ()):
        warn(
            f"{column.name!r} has {listing(v for v in new if _loosely(v) in alike)}, which differ from "
            "fitted groups only in type, case or spaces, and are predicted as new groups. Spell them as in "
            "the fit."
        )
    return codes


def _loosely(label: object) -> str:
    return str(label).strip().casefold().removesuffix(".0")


def find_factors(
    terms: Sequence[RandomTerm],
    values: Mapping[str, tuple[Expression, Column]],
    variables: Mapping[str, Variable],
) -> list[Factor]:
    """The factors from the coarsest to the finest. Their order, and their effects', is not the formula's."""
    by_group: dict[frozenset[str], list[RandomTerm]] = {}
    for term in terms:
        by_group.setdefault(term_key(term.group), []).append(term)
    factors = [_factor(group, values, variables) for group in by_group.values()]
    return sorted(factors, key=lambda factor: (len(factor.keys), factor.name))


def _factor(
    terms: list[RandomTerm],
    values: Mapping[str, tuple[Expression, Column]],
    variables: Mapping[str, Variable],
) -> Factor:
    name, expressions, labels, codes = term_label(terms[0].group), [], [], []
    for expression, column in (values[code.label] for code in terms[0].group):
        if np.ndim(column.values) != 1:
            raise InputError(f"The grouping factor {expression.label!r} must be a single column.")
        category = column.as_category()
        expressions.append(expression)
        labels.append(labels_of(category))
        codes.append(np.searchsorted(category.present(), category.values))
        if column.coded and (problem := describe_lookalikes(expression.label, labels[-1])):
            warn(problem)
    joint = codes[0]
    for part, own in zip(codes[1:], labels[1:], strict=True):
        joint = np.unique(joint * len(own) + part, return_inverse=True)[1]
    keys = pd.MultiIndex.from_arrays([group_values(part, joint, joint.max() + 1) for part in codes])
    if len(keys) < 2:
        raise InputError(
            f"The grouping factor {name!r} has one level in the rows used, so its effect cannot be told "
            "apart from the thresholds. Remove its random term."
        )
    effects = sorted((_effects(term, variables) for term in terms), key=lambda e: _rank(e.columns[0]))
    factor = Factor(name, expressions, labels, keys, joint, effects)
    names = pd.Index(factor.effect_names + ["Intercept" for e in effects if e.structure == "equicorrelated"])
    if not names.is_unique:
        raise InputError(
            f"{name!r} has the random effect {listing(names[names.duplicated()])} twice (cs() includes an "
            "intercept). Keep it in one term, and start the others with 0 +, as in (0 + t | g)."
        )
    return factor


def _rank(column: MatrixColumn) -> tuple[bool, str]:
    return bool(column.parts), column.name


def _effects(term: RandomTerm, variables: Mapping[str, Variable]) -> Effects:
    coded = code_terms(sorted(term.terms, key=lambda t: (len(t), term_label(t))), variables, term.intercept)
    width, group = term.intercept + sum(t.width(variables) for t in coded), term_label(term.group)
    if width > _MOST_EFFECTS:
        raise InputError(
            f"Each level of {group!r} would have {width:,} random effects of "
            f"{listing(t.label for t in coded)}, past the limit of {_MOST_EFFECTS}. For a factor with many "
            "levels, nest it instead, as in (1 | g/site); for a long series, use ordmod.latent."
        )
    columns = [MatrixColumn("Intercept", "1", ())] * term.intercept + list(
        MatrixSpec.of(coded, variables).columns
    )
    if term.structure in ("unstructured", "independent"):
        return Effects(term.structure, tuple(sorted(columns, key=_rank)), None)
    if term.structure == "differenced":
        return Effects(term.structure, tuple(columns), "item")
    label = coded[0].label
    site, levels = label[label.index("(") + 1 : -1], level_index(variables[label].levels)
    if width < 2:
        raise InputError(
            f"The effects of {site!r} within {group!r} need at least two values of it; use (1 | {group})."
        )
    named = [replace(column, name=f"{site}[{level}]") for column, level in zip(columns, levels, strict=True)]
    if term.structure == "equicorrelated":
        return Effects(term.structure, tuple(named), site)
    occasions = Occasions.of(as_column(site, pd.Series(levels)))
    times = (
        np.arange(width, dtype=float)
        if occasions.values is None and variables[label].declared_order
        else occasions.ordered("ar1()")[occasions.codes]
    )
    order = np.argsort(times)
    return Effects(
        term.structure,
        tuple(named[j] for j in order),
        site,
        in_steps(times[order], regular_step(np.diff(times[order]))),
    )
