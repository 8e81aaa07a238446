"""Conditions on columns. As in R and pandas' ``query``, ``a > 1 & b`` means ``(a > 1) & b``."""

import ast
import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ordmod.design.data.column import as_column
from ordmod.design.data.text_checks import parse_numeral, spelt_as
from ordmod.design.formula.chains import chain
from ordmod.design.formula.vectors import floats

# What each symbol is parsed as, which gives it the precedence of that word.
WORDS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}
OPERATORS: dict[type, str] = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.Invert: "invert"}
COMPARISONS: dict[type, str] = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}


class ToSymbols(ast.NodeTransformer):
    """Turn ``and``, ``or``, ``not`` and chained comparisons into the operators that work on columns."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _joined(node.values, ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr())

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        links = chain(node)
        links[0].left = self.visit(links[0].left)
        for link in links:
            link.right = self.visit(link.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return ast.UnaryOp(ast.Invert(), node.operand) if isinstance(node.op, ast.Not) else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        return _joined([ast.Compare(left, [op], [right]) for left, op, right in links], ast.BitAnd())


def _joined(parts: list[ast.expr], op: ast.operator) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, op, right), parts)


def combine(name: str, *operands: Any) -> Any:
    """Apply one of OPERATORS as logic, never to the bits of a number."""
    for operand in operands:
        if not pd.Series(np.ravel(operand)).isin([0, 1]).all():
            raise TypeError("&, | and ~ need true/false values; for bits use np.bitwise_and and its kin")
    truths = [operand == np.float64(1) for operand in operands]
    return ~truths[0] if name == "invert" else reduce(getattr(operator, name), truths)


def is_in(values: Any, choices: Any, wanted: bool) -> Any:
    if np.ndim(values) == 0:
        raise TypeError("'in' needs a column on its left; to search text use .str.contains")
    return pd.Series(values).isin(choices) == wanted


# In a term written in R, a condition is true, false or missing, and numerals equal the numbers they spell.


def r_combine(name: str, *operands: Any) -> Any:
    """Missing only where the outcome depends on a missing operand."""
    truths = [floats(operand) for operand in operands]
    low, high = (combine(name, *(np.nan_to_num(own, nan=fill) for own in truths)) for fill in (0, 1))
    return _unless(low != high, low)


def r_compare(name: str, left: Any, right: Any) -> Any:
    missing = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
    if name in ("eq", "ne") and np.ndim(left) + np.ndim(right) == 1:
        values, choice = (left, right) if np.ndim(left) else (right, left)
        return _unless(missing, r_is_in(values, [choice], name == "eq"))
    return _unless(missing, getattr(operator, name)(left, right))


def r_is_in(values: Any, choices: Any, wanted: bool) -> Any:
    """A missing value is among the `choices` only if they list one."""
    if np.ndim(values) == 1 and np.ndim(choices) == 1:
        column = as_column("", values)
        if column.coded:
            choices = spelt_as(choices, column.labels)
        elif column.kind == "number":
            spelt = [parse_numeral(own) if isinstance(own, str) else own for own in choices]
            values = floats(column) if column.values.dtype == bool else values
            choices = [
                int(own) if isinstance(own, bool | np.bool_) else own for own in spelt if own is not None
            ]
        return (pd.Series(values).isin(choices) | (pd.isna(values) & pd.isna(choices).any())) == wanted
    return is_in(values, choices, wanted)


def _unless(missing: Any, truth: Any) -> Any:
    if not np.any(missing):
        return pd.Series(np.asarray(truth, bool)) if np.ndim(truth) == 1 else truth
    return pd.Series(np.where(missing, np.nan, floats(truth))).astype("boolean") if np.ndim(truth) else np.nan
