"""The Python code inside a formula, such as ``np.log(dose)``: its syntax tree and its printed label."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache

from ordmod.exceptions import InputError

# Reserved words that cannot occur in an expression, and so can only be column names there.
_RESERVED = (
    "as|assert|break|class|continue|def|del|except|from|global|import|pass|raise|return|try|while|with|yield"
)
_PIECE = re.compile(rf"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|`([^`]*)`|(?<![\w.])({_RESERVED})\b|(\^)""")
_ALIAS = re.compile(r"_quoted(\d+)_")


@dataclass(frozen=True)
class Code:
    """One variable of a formula. `source` is None for a bare column name.

    In `source`, the name ``_quoted<i>_`` stands for ``quoted[i]``, which need not be an identifier.
    """

    label: str
    source: str | None = None
    quoted: tuple[str, ...] = ()

    def tree(self) -> ast.expr:
        assert self.source is not None
        return ast.parse(self.source, mode="eval").body

    def name_of(self, node: ast.Name) -> str:
        alias = _ALIAS.fullmatch(node.id)
        return self.quoted[int(alias[1])] if alias else node.id

    @property
    def function(self) -> str | None:
        """The name of the outermost call, if the code is one."""
        call = re.match(r"(\w+)\(", self.source or "")
        if call is None:
            return None
        tree = self.tree()
        return call[1] if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else None

    def arguments(self) -> list["Code"]:
        """The positional arguments of the outermost call."""
        call = self.tree()
        assert isinstance(call, ast.Call)
        if call.keywords:
            raise InputError(f"{self.function}() takes no keywords, but the formula has {self.label}.")
        return [self._part(argument) for argument in call.args]

    def _part(self, node: ast.expr) -> "Code":
        if isinstance(node, ast.Name):
            return Code(self.name_of(node))
        source = ast.unparse(node)
        return Code(_ALIAS.sub(lambda m: _quote(self.quoted[int(m[1])]), source), source, self.quoted)


def _quote(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


@lru_cache(maxsize=1024)
def parse_code(text: str) -> Code:
    """Read Python code in which backticks quote names and ``^`` is a power, as in R."""
    quoted: list[str] = []

    def rewrite(match: re.Match[str]) -> str:
        if match[1] or match[4]:
            return match[1] or "**"
        quoted.append(match[3] or match[2])
        return f" _quoted{len(quoted) - 1}_ "

    try:
        tree = ast.parse(_PIECE.sub(rewrite, text).strip(), mode="eval").body
    except SyntaxError as error:
        raise InputError(
            f"{text.strip()!r} in the formula is not valid Python ({error.msg}). Put a column name that has "
            "spaces or symbols in backticks, as in `blood pressure`."
        ) from None
    return Code("", None, tuple(quoted))._part(tree)
