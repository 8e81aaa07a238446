"""The operators of a formula, with R's meanings and precedence (Wilkinson & Rogers 1973).

Nothing here recurses, and repeated terms are merged at each step, so the work follows the size of the result.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ordmod._limits import limits
from ordmod.exceptions import InputError

# A variable's number, an operator, a bracket or a literal.
Symbol = int | str
# Each term's variables in the order written, by the bit mask that says which they are.
Terms = dict[int, tuple[int, ...]]

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4}
_CLOSES = {")": "(", "]": "["}
# In multiples of max_parameters: the terms of a part, which may be subtracted later, and all the steps.
_SPARE_TERMS, _STEPS = 10, 1_500
_SIMPLIFY = "Write fewer interactions, as in (a + b + c)^2 for pairs alone, or raise the limit."


class Unreadable(Exception):
    """The symbols are not a formula."""


@dataclass
class _Part:
    """`intercept` is its last word on the intercept, if it has any. A `literal` is a bare 0 or 1."""

    terms: Terms
    intercept: bool | None = None
    literal: bool = False


def expand(symbols: Iterable[Symbol]) -> tuple[list[tuple[int, ...]], bool]:
    """The terms in order of degree, and whether there is an intercept."""
    whole = _Expansion().read(iter(symbols))
    if len(whole.terms) > limits.max_parameters:
        raise _too_many()
    return sorted(whole.terms.values(), key=len), whole.intercept is not False


def _too_many() -> InputError:
    return InputError(
        "The formula expands to more terms than the limit ordmod.limits.max_parameters = "
        f"{limits.max_parameters:,} allows. {_SIMPLIFY}"
    )


class _Expansion:
    """Dijkstra's shunting yard: `waiting` holds the brackets and operators that `parts` have yet to meet."""

    def __init__(self) -> None:
        self.parts: list[_Part] = []
        self.waiting: list[str] = []
        self.steps = 0

    def read(self, symbols: Iterator[Symbol]) -> _Part:
        wants_term = True
        for symbol in symbols:
            if wants_term:
                wants_term = self._open(symbol)
            elif symbol in ("^", "**"):
                self.parts[-1] = self._power(self.parts[-1], _exponent(symbols))
            elif symbol in _CLOSES:
                self._settle(0)
                if not self.waiting or self.waiting.pop() != _CLOSES[symbol]:
                    raise Unreadable(f"A {symbol!r} closes no bracket")
                self.parts[-1].literal = False
            elif symbol in _PRECEDENCE:
                self._settle(_PRECEDENCE[symbol])
                self.waiting.append(symbol)
                wants_term = True
            elif isinstance(symbol, int) or symbol[0].isalnum() or symbol[0] in "(['\"":
                raise Unreadable("Two terms have no operator between them")
            else:
                raise Unreadable(f"{symbol!r} is no operator of a formula; for arithmetic or logic, use I()")
        if wants_term:
            raise Unreadable("It ends where a term should follow")
        self._settle(0)
        if self.waiting:
            raise Unreadable(f"A {self.waiting[-1]!r} is never closed")
        return self.parts[0]

    def _open(self, symbol: Symbol) -> bool:
        """Take a symbol where a term should start. True if it has yet to."""
        if isinstance(symbol, int):
            self.parts.append(_Part({1 << symbol: (symbol,)}))
        elif symbol in ("0", "1"):
            self.parts.append(_Part({}, symbol == "1", literal=True))
        elif symbol in ("(", "["):
            self.waiting.append(symbol)
            return True
        elif symbol in ("+", "-") and (not self.waiting or self.waiting[-1] in ("(", "[")):
            self.parts.append(_Part({}))
            self.waiting.append(symbol)
            return True
        elif symbol[0].isdigit() or symbol[0] == ".":
            raise InputError(
                f"The number {symbol:.20} is no term of a formula. Put arithmetic inside I(), as in I(2 * x)."
            )
        else:
            raise Unreadable(f"It has {symbol:.40} where a term should be")
        return False

    def _settle(self, precedence: int) -> None:
        """Apply the waiting operators that bind at least so tightly."""
        while self.waiting and _PRECEDENCE.get(self.waiting[-1], -1) >= precedence:
            operator, right, left = self.waiting.pop(), self.parts.pop(), self.parts.pop()
            if operator not in "+-" and (left.literal or right.literal):
                raise InputError(
                    f"A term is joined to a number by {operator!r}, which is no arithmetic in a formula. Put "
                    "arithmetic inside I(), as in I(1 / x)."
                )
            said = left.intercept if right.intercept is None else right.intercept != (operator == "-")
            self.parts.append(_Part(self._apply(operator, left.terms, right.terms), said))

    def _apply(self, operator: str, left: Terms, right: Terms) -> Terms:
        """`left` is used up."""
        if operator == "+":
            return self._add(left, right)
        if operator == "-":
            for mask in right:
                left.pop(mask, None)
            return left
        if operator == ":":
            return self._cross(left, right)
        if operator == "%in%":
            return self._cross(left, self._joined(right))
        if operator == "/":
            return self._add(left, self._cross(self._joined(left), right))
        products = self._cross(left, right)
        return self._add(self._add(left, right), products)

    def _power(self, base: _Part, exponent: int) -> _Part:
        terms = base.terms
        for _ in range(exponent - 1):
            before, terms = len(terms), self._cross(terms, base.terms)
            if len(terms) == before:
                break
        return _Part(terms, base.intercept, base.literal)

    def _add(self, left: Terms, right: Terms) -> Terms:
        for mask, term in right.items():
            left.setdefault(mask, term)
        self._spend(len(right), left)
        return left

    def _cross(self, left: Terms, right: Terms) -> Terms:
        out: Terms = {}
        for first, head in left.items():
            steps = len(right)
            for second, tail in right.items():
                if (mask := first | second) not in out:
                    out[mask] = head + tuple(v for v in tail if not first >> v & 1)
                    steps += len(tail) + len(head) // 8
            self._spend(steps, out)
        return out

    def _joined(self, terms: Terms) -> Terms:
        """The one term that has all their variables."""
        self._spend(sum(map(len, terms.values())), terms)
        variables = tuple(dict.fromkeys(v for term in terms.values() for v in term))
        return {sum(1 << v for v in variables): variables}

    def _spend(self, steps: int, terms: Terms) -> None:
        self.steps += steps
        if len(terms) > _SPARE_TERMS * limits.max_parameters or self.steps > _STEPS * limits.max_parameters:
            raise _too_many()


def _exponent(symbols: Iterator[Symbol]) -> int:
    """The whole number that comes next, perhaps in parentheses."""
    depth = 0
    while (symbol := next(symbols, "")) == "(":
        depth += 1
    digits = symbol.lstrip("0") if isinstance(symbol, str) and symbol.isdecimal() else ""
    if not digits or any(next(symbols, "") != ")" for _ in range(depth)):
        raise InputError(
            "A power in a formula is the highest order of interaction, so it must be a whole number, at "
            "least 1, as in (a + b + c)^2. For a power of a column, write I(x^0.5)."
        )
    return int(digits[:9])
