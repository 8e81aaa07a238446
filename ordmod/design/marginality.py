"""What it means to remove terms from a model, whatever their coding and whichever columns were aliased."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import null_space

from ordmod._messages import listing, warn
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.encoder import Encoder
from ordmod.design.estimability import ROUNDING, NullSpace
from ordmod.design.matrix import CodedTerm, MatrixSpec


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


class TermSpans:
    def __init__(self, design: Design) -> None:
        self._design, self._null = design, NullSpace(design)

    def terms(self, margins: bool = False) -> dict[str, TermSpan]:
        """Every term, also one whose columns were all dropped.

        With `margins`, a term also spans those of its margins that an earlier term happened to take: in
        ``x:a + x:b``, either term alone has the common slope.
        """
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
        return self._with_shared_margins(terms) if margins and design.has_rows else terms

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

    def explain(self, untestable: list[str]) -> None:
        """Warn of the terms that have no degrees of freedom."""
        if untestable:
            warn(
                f"{listing(untestable)} has no degrees of freedom, because the other terms can stand in for "
                f"it: in the fitted data {self._null.causes}. If a factor b is nested in a, write a/b."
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
        roles = ["nonparallel", "location"] if role == "location" else [role]
        names = [name for own in roles for name in getattr(design.encoder, own).names]
        kept = np.vstack([getattr(design.sample.predictors, own) for own in roles])
        kept, wanted = (m - m.mean(axis=1, keepdims=True) for m in (kept, encoded.predictors.location))
        size = np.linalg.norm(kept, axis=1)
        for column, slopes in zip(
            wanted, np.linalg.lstsq(kept.T / size, wanted.T, None)[0].T / size, strict=True
        ):
            if np.linalg.norm(column - slopes @ kept) < ROUNDING * np.linalg.norm(column):
                for vector in self._null.mimics(dict(zip(names, slopes, strict=True)), 0.0, role):
                    yield vector[: design.layout.k_coefs]
