"""The Python code inside a formula, such as ``np.log(dose)``: its syntax tree and its printed label."""

import ast
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ordmod._equivalents import formula_advice
from ordmod.design.formula.chains import check_size, excerpt, refusing_depth, unparse
from ordmod.design.formula.logic import WORDS, ToSymbols
from ordmod.design.formula.smooth_call import SMOOTHS
from ordmod.exceptions import InputError

# Reserved words that cannot occur in an expression, and so can only be column names there.
_RESERVED = (
    "as|assert|break|class|continue|def|del|except|from|global|import|pass|raise|return|try|while|with|yield"
)
_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
# R's dotted keywords, as in Boundary.knots=, and the first word of is.na(x).
_DOTTED = r"[A-Za-z]\w*(?:\.\w+)+(?=\s*=(?!=))|is(?=\.\w+\()"
_PIECE = re.compile(rf"({_STRING})|`([^`]*)`|(?<![\w.])({_DOTTED}|{_RESERVED})\b|(\^|&&?|\|\|?|!(?!=)|%in%)")
# R's 1:5, where no operator next to it could bind more tightly.
_RANGE = re.compile(rf"{_STRING}|(?:(?<=[(,=])|(?<=\bin))\s*(-?\d+)\s*:\s*(-?\d+)(?![\w.]|\s*\*\*)")
_RANGE_ALIAS = re.compile(r"\b_from(_?\d+)to(_?\d+)_")
# Code with a function or loop of its own works on single values, so its logic stays Python's.
_PLAIN_PYTHON = re.compile(r"\b(lambda|for)\b")
_ALIAS = re.compile(r"_quoted(\d+)_(=(?!=))?")


@dataclass(frozen=True)
class Code:
    """One variable of a formula. `source` is None for a bare column name.

    In `source`, the name ``_quoted<i>_`` stands for ``quoted[i]``, which need not be an identifier, and
    ``_from1to5_`` for R's ``1:5``.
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

    def keyword_of(self, node: ast.keyword) -> str | None:
        """R's ``na.rm`` is Python's ``na_rm``."""
        return node.arg and self.name_of(ast.Name(node.arg)).replace(".", "_")

    @cached_property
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
        return [self.part(argument) for argument in call.args]

    @property
    def is_smooth(self) -> bool:
        return self.function in SMOOTHS

    @property
    def by(self) -> "Code | None":
        """The ``by=`` of a smooth."""
        call = self.tree() if self.is_smooth else None
        given = [k.value for k in call.keywords if k.arg == "by"] if isinstance(call, ast.Call) else []
        return self.part(given[0]) if given and not isinstance(given[0], ast.Constant) else None

    def as_factor(self) -> "Code":
        """``C()`` of this, labelled ``factor()`` of it."""
        if self.source is None:
            return Code(f"factor({self.label})", "C(_quoted0_)", (self.label,))
        return (
            self
            if self.function in ("C", "factor")
            else Code(f"factor({self.label})", f"C({self.source})", self.quoted)
        )

    def part(self, node: ast.expr) -> "Code":
        if isinstance(node, ast.Name) and range_ends(node) is None:
            return Code(self.name_of(node))
        source = unparse(node)
        label = _RANGE_ALIAS.sub(lambda m: f"{m[1]}:{m[2]}".replace("_", "-"), source)
        label = _ALIAS.sub(
            lambda m: self.quoted[int(m[1])] + m[2] if m[2] else _quote(self.quoted[int(m[1])]), label
        )
        return Code(label, source, self.quoted)


def range_ends(node: ast.AST) -> tuple[int, int] | None:
    """The ends of R's ``1:5``, if `node` stands for the like."""
    alias = _RANGE_ALIAS.fullmatch(node.id) if isinstance(node, ast.Name) else None
    return None if alias is None else (int(alias[1].replace("_", "-")), int(alias[2].replace("_", "-")))


def _parse(source: str) -> ast.expr:
    """A colon is Python's wherever Python can read the code, as in ``x[1:5]``."""
    try:
        return ast.parse(source, mode="eval").body
    except SyntaxError:
        source = _RANGE.sub(lambda m: f" _from{m[1]}to{m[2]}_".replace("-", "_") if m[1] else m[0], source)
        return ast.parse(source, mode="eval").body


def _quote(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


@lru_cache(maxsize=1024)
def parse_code(text: str) -> Code:
    """Read Python code in which backticks quote names, and ``^`` and the logical symbols are R's."""
    quoted: list[str] = []
    plain = _PLAIN_PYTHON.search(_PIECE.sub(" ", text))

    def rewrite(match: re.Match[str]) -> str:
        if match[4] == "^":
            return "**"
        if match[1] or match[4]:
            return match[0] if match[1] or plain else f" {WORDS[match[4]]} "
        quoted.append(match[3] or match[2])
        return f" _quoted{len(quoted) - 1}_ "

    with refusing_depth(text):
        try:
            tree = _parse(_PIECE.sub(rewrite, text).strip())
        except (SyntaxError, ValueError) as error:
            reason = getattr(error, "msg", str(error))
            if reason.startswith("too many nested"):
                raise RecursionError from None
            if advice := formula_advice(text):
                raise InputError(f"{excerpt(text)!r} in the formula cannot be read.{advice}") from None
            raise InputError(
                f"{excerpt(text)!r} in the formula is not valid Python ({reason}). Put a column name that "
                "has spaces or symbols in backticks, as in `blood pressure`."
            ) from None
        tree = tree if plain else ToSymbols().visit(tree)
        check_size(tree, 20 * len(text))
    return Code("", None, tuple(quoted)).part(tree)
