"""Formula text to terms. Nothing here looks at the data, beyond the names that ``.`` stands for."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from keyword import iskeyword
from typing import Literal

from ordmod._equivalents import formula_advice
from ordmod.design.formula import _formulaic
from ordmod.design.formula._formulaic import Token
from ordmod.design.formula.algebra import Symbol, Unreadable, expand
from ordmod.design.formula.chains import excerpt
from ordmod.design.formula.term_syntax import Code, parse_code
from ordmod.exceptions import InputError

Term = tuple[Code, ...]


def term_label(term: Term) -> str:
    return ":".join(code.label for code in term)


def term_order(term: Term) -> tuple[bool, int]:
    """Smooths come last, so that a column which they share with another term stays with that one."""
    return term[0].is_smooth, len(term)


def term_key(term: Term) -> frozenset[str]:
    """What a term is, whatever the order of its variables."""
    return frozenset(code.label for code in term)


@dataclass(frozen=True)
class RandomTerm:
    """Effects of `terms`, and perhaps an intercept, that vary over the levels of `group`."""

    terms: tuple[Term, ...]
    intercept: bool
    group: Term
    structure: Literal["unstructured", "independent", "equicorrelated", "autoregressive", "differenced"]


@dataclass(frozen=True)
class RightSide:
    """Terms in order of degree. The `intercept` matters only inside a random term.

    `removed` are the variables that were named, but subtracted.
    """

    terms: tuple[Term, ...] = ()
    offsets: tuple[Code, ...] = ()
    random: tuple[RandomTerm, ...] = ()
    intercept: bool = True
    removed: tuple[Code, ...] = ()

    @property
    def has_smooths(self) -> bool:
        return any(term[0].is_smooth for term in self.terms)


@dataclass(frozen=True)
class ParsedFormula:
    """`response` is one entry, or the arguments of a `form`: cbind, interval or anyof. `right` is text."""

    text: str
    name: str
    response: tuple[Code, ...]
    form: str | None
    right: str

    @property
    def counts(self) -> bool:
        return self.form == "cbind"


def parse_formula(formula: str) -> ParsedFormula:
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be a string such as 'y ~ x', not {type(formula).__name__}; the data come "
            "second."
        )
    return _parse_formula(formula)


@lru_cache(maxsize=256)
def _parse_formula(formula: str) -> ParsedFormula:
    left, right = _split(formula)
    tokens = _tokens(left)
    if not tokens:
        raise InputError(f"The formula {formula!r} needs a response and a '~', as in 'y ~ x'.")
    if any(token.kind == "operator" and token.text == "+" for token in tokens):
        raise InputError(
            f"The response {left.strip()!r} is ambiguous. Write cbind(a, b, c) for one column of counts per "
            "level, or I(a + b) for a sum."
        )
    response = _variable(tokens[0]) if len(tokens) == 1 else parse_code(left)
    form = response.function if response.function in ("cbind", "interval", "anyof") else None
    codes = tuple(response.arguments()) if form else (response,)
    if form == "interval" and len(codes) != 2:
        raise InputError(f"interval() takes two ends, as in interval(lo, hi), unlike {response.label}.")
    return ParsedFormula(" ".join(formula.split()), response.label, codes, form, right)


def parse_items(formula: str) -> list[ParsedFormula]:
    """A formula for each response of ``q1 + q2 ~ g``. Without a '~', it lists only responses."""
    if not isinstance(formula, str):
        return [parse_formula(formula)]
    left, right = _split(formula if "~" in formula else f"{formula} ~ 1")
    signs = [token.start for token in _tokens(left) if token[:2] == ("operator", "+")]
    return [parse_formula(f"{left[a + 1 : b]} ~ {right}") for a, b in pairwise([-1, *signs, len(left)])]


def one_sided(keyword: str, formula: object) -> str:
    """The right-hand side of a keyword's formula, whose '~' is optional."""
    if isinstance(formula, str):
        left, right = _split(formula)
        if not left.strip():
            return right
    raise InputError(f"{keyword} must be a formula without a response, such as '~ a + b', not {formula!r}.")


def updated_formula(old: str, change: str) -> str:
    """`change`, with each ``.`` standing for that side of `old`."""
    if not isinstance(change, str):
        raise InputError(f"The formula must be a string such as '~ . + z', not {type(change).__name__}.")
    sides = []
    for before, side in zip(_split(old), _split(change), strict=True):
        dots = [token.start for token in _tokens(side) if token[:2] == ("value", ".")]
        for at in reversed(dots):
            alone = not side[:at].strip() and side[at + 1 :].lstrip()[:1] in "+-"
            side = side[:at] + (before.strip() if alone else f"({before.strip()})") + side[at + 1 :]
        sides.append(side.strip() or before.strip())
    return " ~ ".join(sides)


def quoted(name: str) -> str:
    """A column's name as a formula spells it."""
    return name if name.isidentifier() and not iskeyword(name) else f"`{name}`"


def spelling(term: Term) -> str:
    """The term as a formula spells it."""
    return ":".join(quoted(code.label) if code.source is None else code.label for code in term)


def with_terms(formula: str, terms: Iterable[Term]) -> str:
    """The `formula` with these `terms` in place of its own. Its offsets and random effects stay."""
    left, right = _split(formula)
    side = parse_right(right, ("_",))
    bars = [token.text for token in _group_bars(right) if token.kind == "bar"]
    parts = [*map(spelling, terms), *(f"offset({spelling((code,))})" for code in side.offsets)]
    parts += [text for text in dict.fromkeys(bars) if set(_read_bar(text)) <= set(side.random)]
    return f"{left.strip()} ~ {' + '.join(parts) or '1'}"


def subtracts(formula: str) -> bool:
    """Whether it takes away anything but the intercept."""
    tokens = _tokens(_split(formula)[1])
    return any(a.kind == "operator" and "-" in a.text and b.text != "1" for a, b in pairwise(tokens))


def has_dot(right: str) -> bool:
    return "." in right and any(token[:2] == ("value", ".") for token in _tokens(right))


@lru_cache(maxsize=256)
def parse_right(right: str, dot: tuple[str, ...] = ()) -> RightSide:
    """Expand a right-hand side, in which ``.`` stands for the columns `dot`."""
    numbers: dict[str, int] = {}
    codes: list[Code] = []

    def number(code: Code) -> int:
        if numbers.setdefault(code.label, len(codes)) == len(codes):
            codes.append(code)
        return numbers[code.label]

    def symbols() -> Iterator[Symbol]:
        for token in tokens:
            if token.kind == "bar":
                yield number(Code(spellings.setdefault(tuple(_read_bar(token.text)), token.text)))
            elif token.kind in ("name", "python"):
                yield number(_variable(token))
            elif token[:2] == ("value", "."):
                summands = [part for name in dot for part in ("+", number(Code(name)))]
                yield from ["(", *(summands or ["1"]), ")"]
            elif token.kind == "operator":
                yield _operator(token.text)
            else:
                yield token.text

    tokens = _group_bars(right)
    spellings: dict[tuple[RandomTerm, ...], str] = {}
    if not tokens:
        raise InputError("The formula has nothing after '~'; write 'y ~ 1' for a model without predictors.")
    if any(token.kind == "operator" and "|" in token.text for token in tokens):
        usual = "" if formula_advice(right) else ", as in y ~ x + (1 | g)"
        raise InputError(f"A random effect needs parentheses around it{usual}.{formula_advice(right)}")
    try:
        expanded, intercept = expand(symbols())
    except Unreadable as error:
        raise _unreadable(right, str(error)) from None
    bars = {text: list(random) for random, text in spellings.items()}
    terms = [tuple(codes[v] for v in term) for term in expanded]
    kept = {code.label for term in terms for code in term} | set(bars) | set(dot)
    removed = tuple(code for code in codes if code.label not in kept and code.source is None)
    return replace(_lift_special(terms, bars, intercept), removed=removed)


def _operator(text: str) -> str:
    """A run of signs counts as one, so that ``a + -b`` is ``a - b``."""
    if not text.strip("+-"):
        return "-" if text.count("-") % 2 else "+"
    return "%in%" if text == "in" else text


def _lift_special(terms: list[Term], bars: dict[str, list[RandomTerm]], intercept: bool) -> RightSide:
    plain, offsets, random = [], [], []
    for term in terms:
        if any(code.label in bars for code in term):
            if len(term) > 1:
                raise InputError(
                    f"A random term cannot interact, unlike {term_label(term)}; put slopes before its bar."
                )
            random += bars[term[0].label]
            continue
        functions = [code.function for code in term]
        if len(term) > 1 and any(code.is_smooth for code in term):
            raise InputError(
                f"A smooth cannot interact, unlike {term_label(term)}. Write s(x, by=g) for a curve that "
                "varies with g, or te(x, z) for a surface."
            )
        if "offset" not in functions:
            plain.append(term)
        elif len(term) == 1 and len(term[0].arguments()) == 1:
            offsets.extend(term[0].arguments())
        else:
            raise InputError(f"offset() takes one argument and cannot interact, unlike {term_label(term)}.")
    return RightSide(tuple(sorted(plain, key=term_order)), tuple(offsets), tuple(random), intercept)


def _own_bar(tokens: list[Token]) -> Token | None:
    """The first bar that no bracket encloses."""
    depth = 0
    for token in tokens:
        if token.kind == "context":
            depth += 1 if token.text in "([" else -1
        elif depth == 0 and token.kind == "operator" and "|" in token.text:
            return token
    return None


def _group_bars(right: str) -> list[Token]:
    """The tokens, with each random term made into a single one of the kind "bar"."""
    out: list[Token] = []
    # For each open bracket, its place in `out`; and those of them that hold a bar of their own.
    opened: list[int] = []
    barred: set[int] = set()
    for token in _tokens(right):
        if (
            token.kind == "python"
            and (call := re.match(r"(cs|ar1|iid)\(", token.text))
            and _own_bar(_tokens(token.text[call.end() : -1]))
        ):
            token = token._replace(kind="bar")
        elif token.kind == "context" and token.text in "([":
            opened.append(len(out))
        elif token.kind == "operator" and "|" in token.text and opened:
            barred.add(opened[-1])
        elif token.kind == "context" and opened and (first := opened.pop()) in barred:
            barred.remove(first)
            if (out[first].text, token.text) == ("(", ")"):
                token = Token("bar", right[out[first].start : token.start + 1], token.start)
                del out[first:]
        out.append(token)
    return out


def _read_bar(text: str) -> list[RandomTerm]:
    """One term for each grouping factor: ``a/b`` stands for ``a`` and ``a:b``."""
    inside = text[text.index("(") + 1 : -1]
    bar = _own_bar(_tokens(inside))
    if bar is None:
        raise _unreadable(text, "Its brackets do not match")
    at = inside.index("|", bar.start)
    double = inside[at : at + 2] == "||"
    sides = inside[:at], inside[at + 1 + double :]
    unusable = InputError(
        f"The random term {excerpt(text)} cannot be read. Write (1 | g), (1 + t | g), (1 + t || g), "
        "(1 | a/b), cs(site | g), ar1(time | g) or iid(versus(a, b) | g)."
    )
    if not all(side.strip() for side in sides) or any(map(has_dot, sides)):
        raise unusable
    if any(token.kind == "bar" for side in sides for token in _group_bars(side)):
        raise unusable
    left, groups = map(parse_right, sides)
    if (
        any(side.offsets or side.has_smooths for side in (left, groups))
        or not groups.terms
        or not (left.terms or left.intercept)
    ):
        raise unusable
    if text.startswith("("):
        return [
            RandomTerm(left.terms, left.intercept, g, "independent" if double else "unstructured")
            for g in groups.terms
        ]
    if double or list(map(len, left.terms)) != [1]:
        raise unusable
    if text.startswith("iid"):
        if left.terms[0][0].function != "versus":
            raise unusable
        return [RandomTerm(left.terms, False, g, "differenced") for g in groups.terms]
    serial = text.startswith("ar1")
    return [
        RandomTerm(
            ((left.terms[0][0].as_factor(),),), False, g, "autoregressive" if serial else "equicorrelated"
        )
        for g in groups.terms
    ]


def has_random_terms(formula: ParsedFormula) -> bool:
    return "|" in formula.right and bool(parse_right(formula.right, ("_",)).random)


def has_smooths(right: str) -> bool:
    return "(" in right and parse_right(right, ("_",)).has_smooths


def _variable(token: Token) -> Code:
    return parse_code(token.text) if token.kind == "python" else Code(token.text)


@lru_cache(maxsize=16)
def _tokens(text: str) -> list[Token]:
    try:
        return _formulaic.tokens(text)
    except _formulaic.FormulaicError as error:
        raise _unreadable(text, str(error)) from None


def _split(formula: str) -> tuple[str, str]:
    tildes = [token for token in _tokens(formula) if token.kind == "operator" and "~" in token.text]
    if not tildes:
        return "", formula
    if len(tildes) > 1 or tildes[0].text.count("~") > 1:
        raise _unreadable(formula, "It has more than one '~'.")
    at = formula.index("~", tildes[0].start)
    return formula[:at], formula[at + 1 :]


def _unreadable(text: str, reason: str) -> InputError:
    if advice := formula_advice(text):
        return InputError(f"The formula {excerpt(text)!r} cannot be read.{advice}")
    return InputError(
        f"The formula {excerpt(text)!r} cannot be read. {reason.partition(chr(10))[0].rstrip('.')}. Put a "
        "column name that has spaces or symbols in backticks, as in `blood pressure`."
    )
