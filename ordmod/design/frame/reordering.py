"""Finding terms, such as ``sorted(y)``, whose values end up on other rows than those they came from.

A term is tried on a few rows, in several orders. Nearly all terms follow the rows. Lags, running sums and
counters do not, but they make new values; a term that reorders gives the same values, in the wrong places.
"""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ordmod._messages import quietly, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column, as_column
from ordmod.design.data.table import is_vector
from ordmod.design.formula import r_functions
from ordmod.design.formula._formulaic import is_stateful, split_columns
from ordmod.design.formula.chains import excerpt, unparse
from ordmod.design.formula.expression import Expression, Module
from ordmod.design.formula.factors import Declared
from ordmod.design.formula.scope import SYNTAX
from ordmod.design.formula.smooth_call import SmoothCall

Columns = Mapping[str, Column]
_ROWS, _CANDIDATES, _MOST_PARTS = 16, 64, 40
_KEEP_ORDER = [*SYNTAX.values(), *r_functions.ALL, *filter(is_stateful, TRANSFORMS.values())]
# Sorting on these shuffles the rows. A lag can keep its values by luck in one order, but not in so many.
_SHUFFLES = np.random.default_rng(0).random((12, _ROWS))


def check_row_order(expression: Expression, columns: Columns) -> bool:
    """Warn if `expression` reorders the rows of `columns`. False if their order is seen to matter at all."""
    if expression.source is None or not expression.inputs or _elementwise(expression):
        return True
    inputs = {name: columns[name] for name in expression.inputs.values()}
    if len(next(iter(inputs.values()))) < 2:
        return True
    with quietly():
        few = _take(inputs, _varied_rows(inputs))
        trial = _Trial(expression, few)
        if trial.values is None:
            follows, reorders = True, _permutes_an_input(_Trial(expression, inputs))
        else:
            follows = trial.follows_rows()
            reorders = not follows and (
                trial.index_moved
                or trial.rearranges()
                or any(_rearranges_unlabelled(part, few) for part in _parts(expression))
            )
    if reorders:
        warn(
            f"{excerpt(expression.label)} reorders its values, so they are matched with the wrong rows of "
            "the other columns, and the results mean nothing. Give one value for each row, in the data's "
            "order: use the column as it is, or .groupby(...).transform(...) for values by group. If the "
            "shuffle is meant, store it as a column."
        )
    return follows


def _elementwise(expression: Expression) -> bool:
    """Whether it has only operators, ufuncs and the formula's own functions, and so needs no trial."""
    for node in ast.walk(ast.parse(expression.source or "", mode="eval")):
        match node:
            case ast.Call(ast.Name(name)) if name in expression.constants:
                function = expression.constants[name]
                if not (isinstance(function, np.ufunc) or any(function is own for own in _KEEP_ORDER)):
                    return False
            case ast.Call(ast.Attribute(ast.Name(name), attribute)):
                owner = expression.constants.get(name)
                numpy = isinstance(owner, Module) and owner.name == "numpy"
                if not (numpy and isinstance(getattr(np, attribute, None), np.ufunc)):
                    return False
            case ast.Call(ast.Name()):
                pass
            case ast.Call() | ast.Subscript() | ast.comprehension():
                return False
    return True


class _Trial:
    """An expression run on some rows. `values` are numbers, (rows, k), or None if it gave none."""

    def __init__(self, expression: Expression, columns: Columns) -> None:
        self.expression, self.columns, self.n = expression, columns, len(next(iter(columns.values())))
        self.values: Array | None = None
        self.index_moved = False
        try:
            vectors = list(_vectors(expression.run(columns)))
            if all(is_vector(vector) and len(vector) == self.n for vector in vectors):
                self.values = np.column_stack([_numbers(as_column("", vector)) for vector in vectors])
                self.index_moved = any(map(_index_moved, vectors))
        except (TypeError, ValueError):
            pass

    def on(self, rows: Array) -> Array | None:
        return _Trial(self.expression, _take(self.columns, rows)).values

    def orders(self) -> Iterator[Array]:
        """The first moves every row, and does not commute with a reversal or a rotation."""
        cycle = _SHUFFLES[0, : self.n].argsort()
        yield np.roll(cycle, 1)[cycle.argsort()]
        yield from _SHUFFLES[:, : self.n].argsort()

    def follows_rows(self) -> bool:
        assert self.values is not None
        orders = zip(range(1 if self.n == _ROWS else 4), self.orders(), strict=False)
        return all((other := self.on(rows)) is None or _same(other, self.values[rows]) for _, rows in orders)

    def rearranges(self) -> bool:
        """Whether it gives one set of values in any order, but not each on the row that it belongs to."""
        if self.values is None:
            return False
        ranked = np.sort(self.values, axis=0)
        for rows in self.orders():
            if (other := self.on(rows)) is None or not _same(np.sort(other, axis=0), ranked):
                return False
        alone = [self.on(np.array([row])) for row in range(self.n)]
        if all(own is not None and own.shape[1:] == ranked.shape[1:] for own in alone):
            stacked = np.vstack(alone)  # type: ignore[arg-type]
            if _same(np.sort(stacked, axis=0), ranked):
                return not (_same(stacked, self.values) and self.follows_rows())
        return len(np.unique(ranked[:, 0])) > max(self.n // 2, 4) and self._answers_elsewhere()

    def _answers_elsewhere(self) -> bool:
        """Whether a slight change to one row's number shows mainly in another row's value."""
        assert self.values is not None
        spread = np.ptp(np.nan_to_num(self.values))
        for name, column in self.columns.items():
            if column.kind != "number" or column.values.ndim != 1:
                continue
            step = 1e-6 * np.ptp(np.nan_to_num(1.0 * column.values))
            for row, nudged in enumerate(column.values + step * np.eye(self.n)):
                other = _Trial(self.expression, {**self.columns, name: replace(column, values=nudged)}).values
                if other is not None and other.shape == self.values.shape:
                    change = np.nan_to_num(np.abs(other - self.values)).max(axis=1)
                    if 1e-9 * spread < change.max() < 1e-3 * spread and change[row] < change.max() / 2:
                        return True
        return False


def _rearranges_unlabelled(part: Expression, columns: Columns) -> bool:
    """A Series that keeps its rows' labels is put back in order by pandas' arithmetic."""
    trial = _Trial(part, {name: columns[name] for name in part.inputs.values()})
    return (
        trial.values is not None and not trial.index_moved and not trial.follows_rows() and trial.rearranges()
    )


def _permutes_an_input(trial: _Trial) -> bool:
    """For a term that works only on all the rows, such as ``x[order]``."""
    if trial.values is None or trial.index_moved:
        return trial.index_moved
    ranked = np.sort(trial.values, axis=0)
    inputs = (_numbers(column) for column in trial.columns.values() if column.kind != "other")
    return len(np.unique(ranked)) > 2 and any(
        _same(np.sort(own, axis=0), ranked) and not _same(own, trial.values) for own in inputs
    )


def _parts(expression: Expression) -> Iterator[Expression]:
    """The calls and subscripts inside it, but for those that are indexed, flipped or options."""
    root = ast.parse(expression.source or "", mode="eval").body
    waiting: list[ast.AST] = [root]
    left = _MOST_PARTS
    while waiting and left:
        node = waiting.pop()
        called = (
            getattr(node.func, "attr", getattr(node.func, "id", "")) if isinstance(node, ast.Call) else ""
        )
        if node is not root and isinstance(node, ast.Call | ast.Subscript) and called != "_as_number":
            used = {own.id for own in ast.walk(node) if isinstance(own, ast.Name)}
            if inputs := {alias: name for alias, name in expression.inputs.items() if alias in used}:
                left -= 1
                yield replace(expression, source=unparse(node), inputs=inputs)
        option = isinstance(node, ast.keyword) and node.arg != "by"
        if not (option or isinstance(node, ast.Subscript) or called == "flip"):
            waiting += ast.iter_child_nodes(node)


def _varied_rows(columns: Columns) -> Array:
    """A few rows that differ from each other, with the first columns' extremes, in the data's order."""
    n = len(next(iter(columns.values())))
    plain = [c.values.reshape(n, -1)[:, 0] for c in columns.values() if c.kind != "other"]
    extremes = [row for values in plain[:3] for row in (values.argmin(), values.argmax())]
    # Multiples of the golden ratio spread evenly, however few are taken, and avoid any period in the data.
    spread = np.arange(n) if n <= _ROWS else (np.arange(_CANDIDATES) * 0.6180339887 % 1 * n).astype(int)
    rows = np.r_[extremes, spread].astype(int)
    keys = np.column_stack([values[rows] for values in plain] if len(plain) == len(columns) else [rows])
    distinct = {key.tobytes(): row for key, row in zip(keys, rows, strict=True)}
    # Two rows could not tell a reversal from a change of order.
    return np.sort(list(distinct.values())[:_ROWS]).repeat(1 if len(distinct) > 3 else 3)


def _take(columns: Columns, rows: Array) -> dict[str, Column]:
    return {name: column.take(rows) for name, column in columns.items()}


def _vectors(result: Any) -> Iterator[Any]:
    if isinstance(result, SmoothCall):
        for part in result.data if result.by is None else (*result.data, result.by):
            yield from _vectors(part)
    else:
        yield split_columns(result.data if isinstance(result, Declared) else result)[0]


def _numbers(column: Column) -> Array:
    """(rows, k), with a number to stand for each label."""
    if column.kind == "number":
        values = column.values.astype(float)
    else:
        column = column.as_category()
        values = np.array([*(hash(str(label)) % 2**24 for label in column.labels), np.nan])[column.values]
    return values.reshape(len(column), -1)


def _index_moved(vector: Any) -> bool:
    """Whether a Series is labelled by the rows' positions, as its inputs were, but in another order."""
    if not isinstance(vector, pd.Series):
        return False
    labels, positions = vector.index.get_level_values(-1), np.arange(len(vector))
    return bool(
        labels.dtype.kind == "i"
        and labels.name is None
        and not np.array_equal(labels, positions)
        and np.array_equal(np.sort(labels), positions)
    )


def _same(a: Array, b: Array) -> bool:
    size = np.abs(b[np.isfinite(b)]).max(initial=0)
    return a.shape == b.shape and bool(np.allclose(a, b, 0, 1e-11 * size, equal_nan=True))
