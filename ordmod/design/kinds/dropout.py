"""Drop-out: after each visit but the last that is scheduled, a cluster either comes back or never does."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ordmod._messages import count, listing, warn
from ordmod.core.mixed.clusters import group_values, is_nested
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.added_terms import column_of
from ordmod.design.build import Design, build_design
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.formula.binding import bind
from ordmod.design.formula.formula import has_dot, one_sided, parse_formula, parse_right
from ordmod.design.formula.scope import Scope
from ordmod.design.frame.times import Occasions
from ordmod.design.hazard import Dropout
from ordmod.design.spec import ModelSpec
from ordmod.design.terms import distinct_codes
from ordmod.exceptions import InputError

_RESPONSES = ("previous", "current")


@dataclass(frozen=True)
class _Steps:
    """From each of the observations `origin` to the occasion `ahead`. `codes` are by observation."""

    design: Design
    codes: Array
    times: Occasions
    origin: Array
    ahead: Array

    def by_occasion(self, column: Column) -> Array | None:
        """If the column depends on the time alone, rows of the table that hold its values ahead."""
        source = self.design.source
        if np.ndim(column.values) != 1 or not is_nested(
            self.times.codes, column.take(source).as_category().values
        ):
            return None
        return group_values(source, self.times.codes, len(self.times.levels))[self.ahead]

    def known(self, name: str) -> Column:
        """As last seen, or ahead if it depends on the time alone."""
        column = self.design.table.column(name)
        rows = self.by_occasion(column)
        return column.take(self.design.source[self.origin] if rows is None else rows)

    def expected(self, name: str, given: Array) -> Column:
        """Its values ahead. `given` are the table's own rows there, or -1."""
        column, source = self.design.table.column(name), self.design.source
        rows, lacking = self.by_occasion(column), given < 0
        if column.missing is not None:
            lacking = lacking | column.missing[given]
        if (
            rows is None
            and lacking.any()
            and not is_nested(self.codes, column.take(source).as_category().values)
        ):
            raise InputError(
                f"A selection model needs {name!r} at the visit that each leaver missed, but it changes over "
                f"time and is unknown after {self.design.table.describe_rows(source[self.origin[lacking]])}. "
                "Add rows for those visits with the response missing, or compute it within the formula."
            )
        return column.take(np.where(lacking, source[self.origin] if rows is None else rows, given))


def with_dropout(design: Design, spec: ModelSpec, scope: Scope) -> Design:
    """A design with random effects gets a selection model."""
    design.require_exact("A model of drop-out")
    if design.counts:
        raise InputError("A model of drop-out needs one response in each row, not cbind().")
    right, selection = one_sided("dropout", spec.dropout), design.random is not None
    inputs = _inputs(right, design.table, scope, selection)
    steps, returns = _find_steps(design, spec)
    level, size = design.sample.lo, design.response.n_cuts + 1 if selection else 1
    leavers = replace(steps, origin=steps.origin[len(returns) :], ahead=steps.ahead[len(returns) :])
    written = np.r_[np.arange(len(returns)), np.arange(len(returns), len(steps.origin)).repeat(size)]
    steps, scores = (
        replace(steps, origin=steps.origin[written], ahead=steps.ahead[written]),
        design.response.read_scores(None),
    )
    scores = scores if (scores % 1).any() else scores.astype(int)
    added = {
        "previous": scores[level[steps.origin]],
        "current": scores[np.r_[level[returns], np.tile(np.arange(size), len(leavers.origin))]],
        "_left": 1 * (written >= len(returns)),
    }
    columns = {name: steps.known(name) for name in inputs} | {
        name: Column(name, "number", values) for name, values in added.items()
    }
    table = Table.of_columns(columns, design.table.index[design.source[steps.origin]], columns)
    hazard = build_design(parse_formula(f"_left ~ {right}"), table, ModelSpec(), scope)
    if hazard.penalties:
        raise InputError("dropout takes no penalized smooths; use s(x, bs='bs').")
    if hazard.n_missing:
        raise InputError(
            f"dropout is missing or undefined in {count(hazard.n_missing, 'row')}; fill in {listing(inputs)}."
        )
    copies = (design.random or design.panel).copies  # type: ignore[union-attr]
    total = len(leavers.origin) if copies is None else copies[leavers.origin].sum()
    dropout = Dropout(
        ["Intercept", *(name for name, _ in hazard.coefficients)],
        f"{total:,.12g} clusters leave; logit hazard ~ {right.strip()}",
        hazard.sample.predictors.location,
        steps.origin,
        returns,
        _unseen(leavers, spec) if selection else None,
    )
    return replace(design, dropout=dropout)


def _inputs(right: str, table: Table, scope: Scope, selection: bool) -> list[str]:
    """The data's columns that the hazard uses."""
    side = None if has_dot(right) else parse_right(right)
    if side is None or side.random or side.offsets:
        raise InputError(
            "dropout takes terms such as '~ previous + x', without '.', offsets or random effects."
        )
    extended = table.with_names(_RESPONSES)
    names = dict.fromkeys(
        name for code in distinct_codes(side.terms) for name in bind(code, extended, scope).inputs.values()
    )
    if taken := [name for name in _RESPONSES if name in names and name in table.names]:
        raise InputError(f"The data have a column {listing(taken)}, which dropout makes itself; rename it.")
    if "current" in names and not selection:
        raise InputError(
            "Weights can rest only on what was seen, which 'current' is not for those who leave. For "
            "informative drop-out, use (1 | g) in place of groups=."
        )
    table.read |= {name: extended.read[name] for name in names if name not in _RESPONSES}
    return [name for name in names if name not in _RESPONSES]


def _find_steps(design: Design, spec: ModelSpec) -> tuple[_Steps, Array]:
    """Also the observations that those who come back reach."""
    source: Any = design.panel or design.random
    codes = source.codes if design.panel else source.clusters.codes[0]
    times = Occasions.of(column_of(design, "time", spec.time))
    times.ordered("A model of drop-out")
    order = np.lexsort([times.codes, codes])
    back = np.r_[np.diff(codes[order]) == 0, False]
    gaps, returns = np.diff(times.codes[order])[back[:-1]], order[np.flatnonzero(back) + 1]
    if (gaps == 0).any():
        rows = design.table.describe_rows(design.source[returns[gaps == 0]])
        raise InputError(
            f"The time {times.name!r} is repeated within a cluster, in {rows}. Drop duplicated rows."
        )
    if not len(gaps) or (gaps > 1).mean() > 0.5:
        raise InputError(
            "Drop-out needs a schedule that the clusters share, but most skip some of the "
            f"{len(times.levels):,} values of {times.name!r}. Number the visits 1, 2, 3, ..."
        )
    if (gaps > 1).any():
        warn(
            f"In {count(int((gaps > 1).sum()), 'case')} a cluster misses a visit and comes back. Such gaps "
            "are taken as unrelated to the responses; only leaving for good is modelled."
        )
    last = order[~back & (times.codes[order] < len(times.levels) - 1)]
    if not len(last):
        raise InputError(
            f"Every cluster is seen at the last {times.name!r}, so nobody drops out. Leave dropout out."
        )
    _check_leavers(design, spec, times, order[back], last)
    origin = np.r_[order[back], last]
    return _Steps(design, codes, times, origin, np.r_[times.codes[returns], times.codes[last] + 1]), returns


def _check_leavers(design: Design, spec: ModelSpec, times: Occasions, stayers: Array, leavers: Array) -> None:
    """Two accidents look like drop-out: a stray late visit, and later rows that lack a covariate."""
    stay, leave = (np.bincount(times.codes[at], minlength=len(times.levels)) for at in (stayers, leavers))
    if len(nearly_all := np.flatnonzero(leave > np.maximum(19 * stay, 19))):
        j = nearly_all[0]
        raise InputError(
            f"Of {stay[j] + leave[j]:,} clusters seen at {times.name!r} {listing(times.levels[[j]])}, only "
            f"{stay[j]:,} come back ({design.table.describe_rows(design.source[times.codes > j])}), so all "
            "the rest would count as dropping out. Leave those later rows out with subset=."
        )
    if not design.n_missing:
        return
    table, outcome = design.table, design.outcomes[0]
    seen = np.ones(len(table), bool)
    for name in outcome.inputs.values():
        seen &= True if (missing := spec.skipped.blank(table.column(name)).missing) is None else ~missing
    groups = (
        design.random.factors[0].encode(table, None, len(table))[0]
        if design.random
        else _codes(table, "groups", spec.groups)
    )
    occasion = _occasions(design, spec, times)
    latest = np.full(groups.max() + 2, -1)
    np.maximum.at(latest, groups[seen], occasion[seen])
    rows = design.source[leavers]
    if (false := latest[groups[rows]] > times.codes[leavers]).any():
        warn(
            f"{count(int(false.sum()), 'cluster')} count as dropping out, after "
            f"{table.describe_rows(rows[false])}, but have later responses in rows that are not fitted. If a "
            "covariate is missing there, fill it in or leave it out, since the hazard is otherwise wrong."
        )


def _codes(table: Table, keyword: str, value: Any) -> Array:
    return table.vector(keyword, value).as_category().values


def _occasions(design: Design, spec: ModelSpec, times: Occasions) -> Array:
    """That of every row of the table, or -1."""
    stamp = _codes(design.table, "time", spec.time)
    occasion = np.full(stamp.max() + 2, -1)
    occasion[stamp[design.source]] = times.codes
    return occasion[stamp]


def _unseen(leavers: _Steps, spec: ModelSpec) -> ModelMatrices:
    design = leavers.design
    assert design.random is not None
    table, size = design.table, len(leavers.times.levels)
    cluster = design.random.factors[0].encode(table, None, len(table))[0]
    occasion = _occasions(design, spec, leavers.times)
    placed = np.flatnonzero((cluster >= 0) & (occasion >= 0))
    rows = dict(zip((cluster * size + occasion)[placed].tolist(), placed.tolist(), strict=True))
    given = np.array(
        [rows.get(key, -1) for key in (leavers.codes[leavers.origin] * size + leavers.ahead).tolist()]
    )
    columns = {name: leavers.expected(name, given) for name in design.encoder.inputs}
    found = design.encoder.encode_all(Table.of_columns(columns, table.index[design.source[leavers.origin]]))
    if found.rows is not None and len(found.rows) < len(given):
        raise InputError("The formula is undefined at a visit that a leaver missed.")
    return found.predictors
