"""Syntax trees of long sums and the like, which are as deep as they are long, handled without recursion."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

from ordmod.exceptions import InputError

# Operators of one group share their precedence, and apply from the left.
_GROUPS = ((ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.BitAnd,), (ast.BitOr,))
# Python's own compiler recurses, and in any version goes somewhat deeper than this.
_DEEPEST = 1_000


def excerpt(text: str) -> str:
    """As much of a formula's text as a message needs."""
    text = text.strip()
    return text if len(text) <= 200 else f"{text[:120]} ... {text[-60:]}"


def chain(node: ast.BinOp) -> list[ast.BinOp]:
    """The operations of ``a + b - c``, first to last; `node` is the last."""
    group = next((group for group in _GROUPS if isinstance(node.op, group)), ())
    links = [node]
    while isinstance(left := links[-1].left, ast.BinOp) and isinstance(left.op, group):
        links.append(left)
    return links[::-1]


def operands(node: ast.BinOp) -> list[ast.expr]:
    links = chain(node)
    return [links[0].left, *(link.right for link in links)]


def unparse(node: ast.expr) -> str:
    """The same text as `ast.unparse` gives."""
    with refusing_depth("A term"):
        return ast.unparse(_shallow(node))


def _shallow(node: ast.AST) -> ast.AST:
    """A copy in which each chain has all but its last operation written out as one name."""
    if isinstance(node, ast.BinOp):
        *earlier, last = chain(node)
        left = _shallow((earlier or [last])[0].left)
        for link in earlier:
            left = ast.Name(ast.unparse(ast.BinOp(left, link.op, _shallow(link.right))))  # type: ignore[arg-type]
        return ast.BinOp(left, last.op, _shallow(last.right))  # type: ignore[arg-type]
    node = copy(node)
    for name, value in ast.iter_fields(node):
        if isinstance(value, list):
            setattr(node, name, [_shallow(own) if isinstance(own, ast.AST) else own for own in value])
        elif isinstance(value, ast.AST):
            setattr(node, name, _shallow(value))
    return node


def check_size(tree: ast.expr, most_nodes: int) -> None:
    """For use within `refusing_depth`. A branch that is shared counts each time."""
    level: list[ast.AST] = [tree]
    for _ in range(_DEEPEST + 5):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return
        if (most_nodes := most_nodes - len(level)) < 0:
            break
    raise RecursionError


@contextmanager
def refusing_depth(what: str) -> Iterator[None]:
    try:
        yield
    except (RecursionError, MemoryError):
        raise InputError(
            f"{excerpt(what)} is too long or too deeply nested to be computed in a formula. Store it as a "
            "column first, as in data['total'] = data[items].sum(axis=1, skipna=False)."
        ) from None
