"""The terms of a model's formulas, each given its role: location, non-parallel or dispersion."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ordmod.design.data.table import Table, tidy_name
from ordmod.design.formula.binding import bind
from ordmod.design.formula.formula import (
    ParsedFormula,
    RandomTerm,
    RightSide,
    Term,
    has_dot,
    one_sided,
    parse_right,
    term_key,
    term_order,
)
from ordmod.design.formula.scope import Scope
from ordmod.design.formula.term_syntax import Code
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class ModelTerms:
    """`numerator` holds the location and non-parallel terms together, since they are coded together."""

    numerator: tuple[Term, ...]
    is_nonparallel: tuple[bool, ...]
    scale: tuple[Term, ...]
    offsets: tuple[Code, ...]
    random: tuple[RandomTerm, ...]

    @property
    def codes(self) -> list[Code]:
        """Each variable once, apart from the grouping factors."""
        slopes = (term for random in self.random for term in random.terms)
        return distinct_codes([*self.numerator, *self.scale, *slopes, self.offsets])

    @property
    def group_codes(self) -> list[Code]:
        return distinct_codes([random.group for random in self.random])


def distinct_codes(terms: Iterable[Term]) -> list[Code]:
    return list(
        {own.label: own for term in terms for code in term for own in (code, code.by) if own}.values()
    )


def read_terms(formula: ParsedFormula, spec: ModelSpec, table: Table, scope: Scope) -> ModelTerms:
    def unused() -> tuple[str, ...]:
        """What ``.`` stands for: the columns that have no other job."""
        side = parse_right(formula.right, ("_",))
        codes = distinct_codes([formula.response, side.offsets, *(random.group for random in side.random)])
        taken = [name for code in codes for name in bind(code, table, scope).inputs.values()]
        keywords = *spec.all_weights.values(), spec.subset, spec.groups
        taken += [name for name in keywords if isinstance(name, str)]
        tidy = set(map(tidy_name, taken))
        return tuple(name for name in table.names if tidy_name(name) not in tidy)

    def parse(right: str) -> RightSide:
        side = parse_right(right, unused() if has_dot(right) else ())
        # A misspelt name after a minus would leave the column that was meant in the model.
        for code in side.removed:
            bind(code, table, scope)
        return side

    main = parse(formula.right)
    if spec.nonparallel is True:
        nonparallel = main.terms
    else:
        nonparallel = _keyword_terms("nonparallel", spec.nonparallel or None, parse)
    listed, varying = set(map(term_key, main.terms)), set(map(term_key, nonparallel))
    numerator = sorted(
        [*main.terms, *(term for term in nonparallel if term_key(term) not in listed)], key=term_order
    )
    roles = tuple(term_key(term) in varying for term in numerator)
    terms = ModelTerms(
        tuple(numerator), roles, _keyword_terms("scale", spec.scale, parse), main.offsets, main.random
    )
    if not formula.form and any(term == formula.response for term in terms.numerator + terms.scale):
        raise InputError(
            f"The response {formula.name!r} is also a predictor; remove it from the right-hand side."
        )
    return terms


def _keyword_terms(keyword: str, formula: object, parse: Callable[[str], RightSide]) -> tuple[Term, ...]:
    if formula is None:
        return ()
    side = parse(one_sided(keyword, formula))
    if side.offsets or side.random:
        raise InputError(f"Offsets and random effects belong in the main formula, not in {keyword}.")
    return side.terms
