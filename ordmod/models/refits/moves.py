"""The steps that a search may take from one set of terms to the next, respecting marginality."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ordmod.design.formula.formula import Term, spelling, term_label

Key = frozenset[str]


@dataclass(frozen=True)
class Candidate:
    """A model's `terms` by their keys, and which of them are `free` of the parallel constraint."""

    terms: dict[Key, Term]
    free: frozenset[Key]

    @property
    def key(self) -> tuple[frozenset[Key], frozenset[Key]]:
        return frozenset(self.terms), self.free

    @property
    def nonparallel(self) -> str | None:
        own = [spelling(term) for key, term in self.terms.items() if key in self.free]
        return f"~ {' + '.join(own)}" if own else None


class Move(NamedTuple):
    """`kind` is "drop" or "add"; or "parallel" or "free", for the constraint on the term."""

    kind: str
    term: Term
    result: Candidate

    @property
    def shrinks(self) -> bool:
        return self.kind in ("drop", "parallel")

    def __str__(self) -> str:
        name = term_label(self.term)
        return {"drop": f"- {name}", "add": f"+ {name}", "parallel": f"{name} parallel"}.get(
            self.kind, f"{name} non-parallel"
        )


@dataclass(frozen=True)
class Scope:
    """The terms that may enter, those that must stay, and the `kinds` of move that are allowed."""

    upper: dict[Key, Term]
    lower: frozenset[Key]
    kinds: frozenset[str]

    def moves(self, at: Candidate) -> Iterator[Move]:
        return (move for move in self._all(at) if move.kind in self.kinds)

    def _all(self, at: Candidate) -> Iterator[Move]:
        for key, term in at.terms.items():
            if key not in self.lower and not any(key < other for other in at.terms):
                rest = {own: kept for own, kept in at.terms.items() if own != key}
                yield Move("drop", term, Candidate(rest, at.free - {key}))
            if key in at.free and not any(key < other for other in at.free):
                yield Move("parallel", term, Candidate(at.terms, at.free - {key}))
            inside = all(other in at.free for other in at.terms if other < key)
            if key not in at.free and inside and not term[0].is_smooth:
                yield Move("free", term, Candidate(at.terms, at.free | {key}))
        for key, term in self.upper.items():
            if key not in at.terms and all(other in at.terms for other in self.upper if other < key):
                yield Move("add", term, Candidate(at.terms | {key: term}, at.free))
