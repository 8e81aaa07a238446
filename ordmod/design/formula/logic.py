"""Conditions on columns. As in R and pandas' ``query``, ``a > 1 & b`` means ``(a > 1) & b``."""

import ast
import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ordmod.design.formula.chains import chain

# What each symbol is parsed as, which gives it the precedence of that word.
WORDS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}
OPERATORS: dict[type, str] = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.Invert: "invert"}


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
