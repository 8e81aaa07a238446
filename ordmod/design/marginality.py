"""What it means to remove terms from a model, whatever their coding and whichever columns were aliased."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, compress

import numpy as np
from scipy.linalg import null_space

from ordmod._messages import listing, warn
from ordmod.core.basis import find_basis
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.estimability import ROUNDING, NullSpace
from ordmod.design.frame.encoder import Encoder
from ordmod.design.frame.matrix import CodedTerm, MatrixSpec
from ordmod.design.grids import Grids
from ordmod.design.reference_grid import Inputs


@dataclass(frozen=True)
class TermSpan:
    """A term's `variables`, and as rows the coefficient vectors that its columns can reproduce."""

    role: str
    variables: frozenset[str]
    span: Array

    @property
    def key(self) -> tuple[bool, frozenset[str]]:
        """Location and non-parallel terms form one hierarchy, and dispersion terms another."""
        return self.role == "scale", self.variables

    def contains(self, other: "TermSpan") -> bool:
        return self.key[0] == other.key[0] and self.variables > other.variables


@dataclass(frozen=True)
class TermColumns:
    """Columns, (k, n), with the name of each one's term. `within` gives the terms that a term contains."""

    values: Array
    terms: list[str]
    within: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: MatrixSpec, values: Array) -> "TermColumns":
        variables = {column.term: {label for label, _ in column.parts} for column in spec.columns}
        within = {
            name: [other for other in variables if variables[other] < own] for name, own in variables.items()
        }
        return cls(values, [column.term for column in spec.columns], within)

    def beyond(self, present: Array, center: bool = True) -> tuple["TermColumns", Array, dict[str, Array]]:
        """What these add to the `present` columns: those that are needed, and places among them.

        The places are of independent columns that span all the terms, and then each term with those that
        it contains. So neither depends on the coding, or on the order of the terms.
        """

        def independent(chosen: Array) -> Array:
            kept = (
                find_basis(np.vstack([present, self.values[chosen]]), center).kept if len(chosen) else chosen
            )
            return chosen[kept[kept >= len(present)] - len(present)]

        joint, sets = independent(np.arange(len(self.terms))), {}
        for name in dict.fromkeys(self.terms):
            own = np.flatnonzero(np.isin(self.terms, [name, *self.within.get(name, ())]))
            if len(own := own if np.isin(own, joint).all() else independent(own)):
                sets[name] = own
        used = np.unique(np.concatenate([joint, *sets.values()]))
        needed = TermColumns(self.values[used], [self.terms[j] for j in used])
        return needed, used.searchsorted(joint), {name: used.searchsorted(own) for name, own in sets.items()}


class TermSpans:
    def __init__(self, design: Design) -> None:
        self._design, self._null = design, NullSpace(design)

    def terms(self, margins: bool = False) -> dict[str, TermSpan]:
        """Every term, also one whose columns were all dropped.

        With `margins`, a term also spans those of its margins that an earlier term happened to take: in
        ``x:a + x:b``, either term alone has the common slope.
        """
        plain = dict(self._plain)
        return self._with_shared_margins(plain) if margins and self._design.has_rows else plain

    @cached_property
    def _plain(self) -> dict[str, TermSpan]:
        design, k = self._design, self._design.layout.k_coefs
        columns = [
            (term, column, {"": "location", "@scale": "scale"}.get(end, "nonparallel"), unit)
            for (column, end), (_, term), unit in zip(
                design.columns, design.coefficients, np.eye(k), strict=True
            )
        ]
        columns += [
            (f"{column.term}@scale" if role == "scale" else column.term, column, role, vector[:k])
            for column, role, vector in self._null.dropped
        ]
        terms = {}
        for name in dict.fromkeys(term for term, *_ in columns):
            _, own, roles, vectors = zip(*(entry for entry in columns if entry[0] == name), strict=True)
            variables = frozenset(label for column in own for label, _ in column.parts)
            terms[name] = TermSpan(roles[0], variables, np.array(vectors))
        return terms

    def restriction(self, remaining: list[TermSpan]) -> Array:
        """Rows R, one for each degree of freedom, such that R params = 0 with the `remaining` terms alone."""
        k = self._design.layout.k_coefs
        span, extent = (
            np.vstack([np.empty((0, k)), *(term.span for term in remaining)]),
            self._null.extent[:k],
        )
        involved = np.count_nonzero(span, axis=1)
        tested, mixed = np.flatnonzero(~span[involved == 1].any(axis=0)), span[involved > 1] * extent
        mixed = mixed[:, tested] / np.abs(mixed).max(axis=1, keepdims=True, initial=0)
        mixed = mixed[mixed.any(axis=1)]
        rows = null_space(mixed, ROUNDING).T * extent[tested] if len(mixed) else np.eye(len(tested))
        out = np.zeros((len(rows), len(self._design.parametric)))
        out[:, tested] = rows
        return out

    def after_the_others(self, role: str, at: Array) -> dict[str, tuple[Array, Array]]:
        """By term of a `role`, the restrictions that remove it and all that contain it; and those alone.

        They are on the coefficients `at` alone, and terms with none of those are left out.
        """
        terms, out = self.terms(margins=True), {}

        def without(dropped: set[str]) -> Array:
            rows = self.restriction([term for name, term in terms.items() if name not in dropped])[:, at]
            return rows[rows.any(axis=1)]

        for name, term in terms.items():
            if term.role == role and term.span[:, at].any():
                above = {other for other, own in terms.items() if own.role == role and own.contains(term)}
                out[name] = without(above | {name}), without(above)
        return out

    def columns(self, roles: tuple[str, ...]) -> "TermColumns":
        """The unpenalized columns of the terms in these `roles`, with those that were dropped as aliased."""
        design, rows = self._design, self._design.sample.predictors
        layout, encoder = design.layout, design.encoder
        terms = {name: term for name, term in self.terms(margins=True).items() if term.role in roles}
        # One coefficient stands for each column: of a non-parallel one, that of the first cut.
        at = np.r_[layout.beta, layout.gamma.start : layout.gamma.stop : layout.n_cuts]
        usable = ~np.r_[encoder.location.penalised, encoder.nonparallel.penalised]
        usable[layout.k_location :] &= "nonparallel" in roles
        matrix, values, names = np.vstack([rows.location, rows.nonparallel])[usable], [], []
        for name, term in terms.items():
            weights = term.span[:, at][:, usable]
            for row in weights[weights.any(axis=1)]:
                values.append(row[row != 0] @ matrix[row != 0])
                names.append(name)
        within = {
            name: [other for other in terms if term.contains(terms[other])] for name, term in terms.items()
        }
        return TermColumns(np.reshape(values, (-1, len(rows))), names, within)

    def interacting_with(self, name: str) -> list[str]:
        """The variables that share a term with this one."""
        terms = self.terms()
        above = (term.variables for term in terms.values() if term.contains(terms[name]))
        return sorted(frozenset().union(*above) - terms[name].variables)

    def nested_in(self, name: str) -> list[str]:
        """The terms that add to this one only factors which the formula has nowhere else, as in ``a/b``."""
        terms, variables = self.terms(), self._design.encoder.variables
        own = terms[name]
        free = {
            v for t in terms.values() if t.key[0] == own.key[0] and not t.contains(own) for v in t.variables
        }
        return [
            other
            for other, term in terms.items()
            if term.contains(own)
            and all(variables[v].levels is not None and v not in free for v in term.variables - own.variables)
        ]

    def explain(self, untestable: list[str]) -> None:
        """Warn of the terms that have no degrees of freedom."""
        if not untestable:
            return
        remedy, design = "", self._design
        if design.has_rows:
            grids, terms = Grids(Inputs(design)), self.terms()
            for label in (label for name in untestable for label in terms[name].variables):
                for name in design.encoder.variables[label].expression.inputs.values():
                    for inner, outer in (pair for pair in grids.nested(name) if pair[1] == name):
                        remedy = (
                            f" To test {outer!r} without the factor nested in it, write {outer}/C({inner})."
                        )
        warn(
            f"{listing(untestable)} has no degrees of freedom, because the other terms can stand in for it: "
            f"in the fitted data {self._null.causes}.{remedy}"
        )

    def _with_shared_margins(self, terms: dict[str, TermSpan]) -> dict[str, TermSpan]:
        present, smooths = {t.key for t in terms.values()}, {t.name for t in self._design.penalties.terms}
        absent = {name: self._absent_margins(t, present) for name, t in terms.items() if name not in smooths}
        times = Counter(key for keys in absent.values() for key in keys)
        for name, keys in absent.items():
            term = terms[name]
            extra = [vector for key in keys if times[key] > 1 for vector in self._span(key[1], term.role)]
            terms[name] = replace(term, span=np.vstack([term.span, *extra]))
        return terms

    def _absent_margins(
        self, term: TermSpan, present: set[tuple[bool, frozenset[str]]]
    ) -> list[tuple[bool, frozenset[str]]]:
        """The keys of the products left by removing factors from `term`, unless they are terms."""
        variables = self._design.encoder.variables
        factors = [label for label in term.variables if variables[label].levels is not None]
        subsets = (set(subset) for size in range(len(factors)) for subset in combinations(factors, size + 1))
        keys = ((term.key[0], term.variables - subset) for subset in subsets)
        return [key for key in keys if key[1] and key not in present]

    def _span(self, labels: frozenset[str], role: str) -> Iterator[Array]:
        """The coefficients that reproduce each column of the product of these variables, where any do."""
        design, variables, none = self._design, self._design.encoder.variables, MatrixSpec()
        spec = MatrixSpec.of([CodedTerm("", (tuple((label, True) for label in labels),))], variables)
        encoded = Encoder(variables, spec, none, none, (), none).encode(design.table, design.source, True)
        return (vector for own in self.express(encoded.predictors.location, role) for vector in own)

    def express(self, columns: Array, role: str) -> Iterator[list[Array]]:
        """For each of some other `columns`, the coefficients that act as it would in that `role`; or none."""
        design, k = self._design, self._design.layout.k_coefs
        roles = ["nonparallel", "location"] if role == "location" else [role]
        specs = [getattr(design.encoder, own) for own in roles]
        free = ~np.concatenate([spec.penalised for spec in specs])
        names = list(compress((name for spec in specs for name in spec.names), free))
        kept = np.vstack([getattr(design.sample.predictors, own) for own in roles])[free]
        kept, wanted = (m - m.mean(axis=1, keepdims=True) for m in (kept, columns))
        size = np.linalg.norm(kept, axis=1)
        for column, slopes in zip(
            wanted, np.linalg.lstsq(kept.T / size, wanted.T, None)[0].T / size, strict=True
        ):
            exact = np.linalg.norm(column - slopes @ kept) < ROUNDING * np.linalg.norm(column)
            vectors = self._null.mimics(dict(zip(names, slopes, strict=True)), 0.0, role) if exact else ()
            yield [vector[:k] for vector in vectors]
