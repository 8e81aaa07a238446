"""The terms of a model's formulas, each given its role: location, non-parallel or dispersion."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ordmod.design.code import Code
from ordmod.design.expression import bind
from ordmod.design.formula import ParsedFormula, RightSide, Term, has_dot, one_sided, parse_right, term_key
from ordmod.design.request import Request
from ordmod.design.scope import Scope
from ordmod.design.table import Table, tidy_name
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class ModelTerms:
    """`numerator` holds the location and non-parallel terms together, since they are coded together."""

    numerator: tuple[Term, ...]
    is_nonparallel: tuple[bool, ...]
    scale: tuple[Term, ...]
    offsets: tuple[Code, ...]

    @property
    def codes(self) -> list[Code]:
        """Each variable once."""
        used = [*(code for term in self.numerator + self.scale for code in term), *self.offsets]
        return list({code.label: code for code in used}.values())


def read_terms(formula: ParsedFormula, request: Request, table: Table, scope: Scope) -> ModelTerms:
    def unused() -> tuple[str, ...]:
        """What ``.`` stands for: the columns that have no other job."""
        codes: Iterable[Code] = formula.response + parse_right(formula.right, ("_",)).offsets
        taken = [name for code in codes for name in bind(code, table, scope).inputs.values()]
        taken += [
            name
            for name in (request.weights, request.sample_weights, request.subset)
            if isinstance(name, str)
        ]
        tidy = set(map(tidy_name, taken))
        return tuple(name for name in table.names if tidy_name(name) not in tidy)

    main = _parse(formula.right, unused)
    if request.nonparallel is True:
        nonparallel = main.terms
    else:
        nonparallel = _keyword_terms("nonparallel", request.nonparallel or None, unused)
    listed, varying = set(map(term_key, main.terms)), set(map(term_key, nonparallel))
    numerator = sorted(
        [*main.terms, *(term for term in nonparallel if term_key(term) not in listed)], key=len
    )
    roles = tuple(term_key(term) in varying for term in numerator)
    terms = ModelTerms(tuple(numerator), roles, _keyword_terms("scale", request.scale, unused), main.offsets)
    if not formula.counts and any(term == formula.response for term in terms.numerator + terms.scale):
        raise InputError(
            f"The response {formula.name!r} is also a predictor; remove it from the right-hand side."
        )
    return terms


def _parse(right: str, unused: Callable[[], tuple[str, ...]]) -> RightSide:
    return parse_right(right, unused() if has_dot(right) else ())


def _keyword_terms(keyword: str, formula: object, unused: Callable[[], tuple[str, ...]]) -> tuple[Term, ...]:
    if formula is None:
        return ()
    side = _parse(one_sided(keyword, formula), unused)
    if side.offsets:
        raise InputError(f"offset() belongs in the main formula, not in {keyword}.")
    return side.terms
