"""The raw responses by group, before any model is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._messages import listing
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.missing_values import MissingValues
from ordmod.design.data.table import Table
from ordmod.design.formula.binding import bind
from ordmod.design.formula.expression import Expression
from ordmod.design.formula.formula import ParsedFormula, has_dot, parse_items, parse_right, term_key
from ordmod.design.formula.scope import Scope, caller_scope
from ordmod.design.formula.term_syntax import Code
from ordmod.design.frame.answers import Answers
from ordmod.design.frame.frame import build_frame
from ordmod.design.frame.response import code_levels, label_columns
from ordmod.design.frame.subset import subset_rows
from ordmod.design.frame.times import number_labels
from ordmod.diagnostics.goodness import quartile_ranges
from ordmod.exceptions import InputError
from ordmod.graphics.responses import plot_diverging
from ordmod.graphics.style import shorten, value_text
from ordmod.public.decorators import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A number with more values than the first is cut at its quartiles.
_MOST_VALUES, _MOST_LEVELS, _MOST_BARS = 12, 30, 120


@dataclass(frozen=True)
class _Tally:
    """The `totals` of one item's weights by group and level, and each group's number of responses."""

    item: str
    term: str
    totals: pd.DataFrame
    counts: Array


@public
def plot_responses(
    formula: str,
    data: Any,
    *,
    levels: Sequence[Any] | None = None,
    missing_values: Any = None,
    weights: Any = None,
    sample_weights: Any = None,
    subset: Any = None,
    center: Any = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The share of each level of the response in each group, as diverging stacked bars. It needs no fit.

    Low levels lie to the left of a common line and high ones to the right, so a group with higher responses
    has its bar further right. Each bar uses all the rows that are complete in its own variables.

    Parameters
    ----------
    formula : str
        ``"y ~ g"`` gives a bar for each value of ``g``, and ``"y ~ 1"`` a single bar. ``"y ~ a + b"`` shows
        each variable in turn, and ``"y ~ a:b"`` or ``"y ~ a * b"`` their combinations. A number with more
        than 12 values is cut at its quartiles. Several items on one scale are ``"q1 + q2 + q3 ~ g"``, and
        columns of counts ``"cbind(low, middle, high) ~ g"``. Offsets and random effects are ignored.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns.
    levels : list, optional
        The response's values, lowest first. Needed for words, unless they are an ordered Categorical.
    missing_values : list, optional
        Values of the response that mean no answer, such as ``[8, 9]``. They count as missing.
    weights : str or array_like, optional
        Frequencies: the plot is that of the repeated rows.
    sample_weights : str or array_like, optional
        Survey weights, which change the shares but not the counts beside the bars.
    subset : array_like or str, optional
        The rows to use: a true/false mask or column, a condition such as ``"age > 40"``, or index labels.
    center : level or str, optional
        The level that straddles the line, or the cut that lies on it, as in ``"no|some"``. By default it is
        the middle of the scale: a level if their number is odd, and a cut if it is even.

    Returns
    -------
    matplotlib Figure

    References
    ----------
    Heiberger & Robbins (2014), Design of diverging stacked bar charts for Likert scales and other
    applications, Journal of Statistical Software 57(5).

    Examples
    --------
    >>> arthritis = ordmod.datasets.load_arthritis()
    >>> figure = ordmod.plot_responses("improved ~ treated + female + age", arthritis)
    >>> figure = ordmod.plot_responses("status ~ ses", ordmod.datasets.load_mental_health(), weights="count")
    """
    items, table, scope = parse_items(formula), Table(data), caller_scope()
    given = {"weights": weights, "sample_weights": sample_weights}
    columns = {key: table.vector(key, value) for key, value in given.items() if value is not None}
    rows, terms = subset_rows(table, subset, scope), _terms(items[0].right, table, scope)
    skipped = MissingValues.of(missing_values)
    tallies = [
        _tally(item, term, table, rows, columns, levels, skipped, scope) for item in items for term in terms
    ]
    scale = _common_scale(tallies)
    if (bars := sum(len(own.totals) for own in tallies)) > _MOST_BARS:
        raise InputError(
            f"That would be {bars:,} bars, and at most {_MOST_BARS} can be drawn. Use fewer variables, merge "
            "groups, or choose some with subset=."
        )
    title = items[0].name if len(items) == 1 and not items[0].counts else None
    names = pd.Index([shorten(str(level)) for level in scale], name=title)
    blocks = []
    for own in tallies:
        totals = own.totals.reindex(columns=scale, fill_value=0).set_axis(names, axis=1)
        heading = own.term if len(items) == 1 else f"{own.item}, by {own.term}" if own.term else ""
        shares = totals.div(totals.sum(axis=1), axis=0)
        blocks.append((heading, shares if own.term else shares.set_axis([own.item]), own.counts))
    return plot_diverging(blocks, _levels_to_the_left(scale, center), ax)


def _terms(right: str, table: Table, scope: Scope) -> list[list[Expression]]:
    """The variables of each term that no other contains. A basis, such as s(x), stands for its inputs."""
    if has_dot(right):
        raise InputError("Name the grouping variables in place of '.', as in 'y ~ a + b'.")

    def variables(code: Code) -> list[Expression]:
        expression = bind(code, table, scope, keep_integers=True)
        if not code.is_smooth and code.function not in ("bs", "cr", "cc", "ns", "poly", "rcs"):
            return [expression]
        return [bind(Code(name), table, scope, keep_integers=True) for name in expression.inputs.values()]

    terms = parse_right(right).terms
    kept = [term for term in terms if not any(term_key(term) < term_key(other) for other in terms)]
    return [[own for code in term for own in variables(code)] for term in kept] or [[]]


def _tally(
    item: ParsedFormula,
    term: list[Expression],
    table: Table,
    rows: Array | None,
    weights: dict[str, Column],
    levels: Sequence[Any] | None,
    skipped: MissingValues,
    scope: Scope,
) -> _Tally:
    if item.form and not item.counts:
        raise InputError(
            f"The bars need each row's exact level, unlike {item.name}; plot one of its columns."
        )
    outcomes = [bind(code, table, scope, keep_integers=True) for code in item.response]
    answers = Answers.of(item, table, outcomes, levels, skipped)
    outcomes, levels = answers.outcomes, answers.levels
    k_counts = len(outcomes) if item.counts else 0
    frame = build_frame(answers.table, rows, outcomes + term, k_counts, weights, "drop", answers.required)
    columns, n = [value.column for value in frame.values], len(frame)
    if item.counts:
        scale, tallied = label_columns(item.name, columns[: len(outcomes)], levels)
        source, level = np.indices((n, len(scale))).reshape(2, -1)
        counts = np.column_stack([column.values for column in tallied]).ravel().astype(float)
    else:
        (scale, level), source, counts = code_levels(columns[0], levels, skipped), np.arange(n), np.ones(n)
    if len(scale) > _MOST_LEVELS:
        raise InputError(
            f"{item.name!r} has {len(scale):,} levels, and at most {_MOST_LEVELS} can be drawn. Group them "
            "first, as with pd.qcut(column, 5, duplicates='drop')."
        )
    counts = counts * frame.weights.get("weights", np.ones(n))[source]
    mass = counts * frame.weights.get("sample_weights", np.ones(n))[source]
    coded = [_groups(column, np.bincount(source, mass)) for column in columns[len(outcomes) :]]
    if len(term) > 1:
        # Side by side, bare numbers would not show which variable each belongs to.
        coded = [
            (codes, [f"{own.label} = {name}" for name in names] if column.kind == "number" else names)
            for (codes, names), own, column in zip(coded, term, columns[len(outcomes) :], strict=True)
        ]
    cells, group = np.unique(
        np.column_stack([np.zeros(n, int), *(c for c, _ in coded)]), axis=0, return_inverse=True
    )
    group = group.ravel()[source]
    labels = [", ".join(names[j] for (_, names), j in zip(coded, cell[1:], strict=True)) for cell in cells]
    totals = np.bincount(group * len(scale) + level, mass, len(cells) * len(scale)).reshape(len(cells), -1)
    heading = ", ".join(expression.label for expression in term)
    return _Tally(item.name, heading, pd.DataFrame(totals, labels, scale), np.bincount(group, counts))


def _groups(column: Column, weights: Array) -> tuple[Array, list[str]]:
    if np.ndim(column.values) != 1:
        raise InputError(
            f"{column.name} has several columns, so it forms no groups; name its variable instead."
        )
    codes, labels = number_labels(column)
    if column.kind != "number" or len(labels) <= _MOST_VALUES:
        return codes, list(map(value_text, labels))
    return quartile_ranges(codes, labels, weights)


def _common_scale(tallies: list[_Tally]) -> pd.Index:
    """The levels of the item that has those of all the others, or else all the numbers."""
    scales = [own.totals.columns for own in tallies]
    longest = max(scales, key=len)
    if all(longest[longest.isin(scale)].equals(scale) for scale in scales):
        return longest
    if all(scale.dtype.kind in "iuf" and scale.is_monotonic_increasing for scale in scales):
        return pd.Index(np.unique(np.concatenate(scales)))
    raise InputError(
        f"The items {listing(dict.fromkeys(own.item for own in tallies))} do not have the same levels in the "
        "same order. List their whole scale with levels=[...], or plot them apart."
    )


def _levels_to_the_left(scale: pd.Index, center: Any) -> float:
    if center is None:
        return len(scale) / 2
    places = {f"{scale[j - 1]}|{scale[j]}": 1.0 * j for j in range(1, len(scale))}
    places |= {str(level): j + 0.5 for j, level in enumerate(scale)}
    if str(center) not in places:
        choices = listing(sorted(places, key=places.__getitem__), 12)
        raise InputError(f"center must be a level or a cut, not {center!r}; choose from {choices}.")
    return places[str(center)]
