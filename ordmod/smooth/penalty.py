"""Where the smooths lie in a parameter vector, and their penalties."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod.core.rows import Array
from ordmod.smooth.basis import BasisColumn, Curve

# Precisions, for each observation, at which a standardised coefficient is in effect free, and in effect zero.
_FREE, _ZERO = 1e-6, 1e7


@dataclass(frozen=True)
class SmoothTerm:
    """A curve whose `columns` have their coefficients at `positions`, and rest on `n` observations."""

    name: str
    columns: list[BasisColumn]
    positions: Array
    n: float

    @property
    def curve(self) -> Curve:
        return self.columns[0].curve

    @cached_property
    def roughness(self) -> Array:
        """(penalties, columns)."""
        return np.array([column.roughness for column in self.columns]).T

    @property
    def penalised(self) -> Array:
        return self.roughness.sum(axis=0) > 0

    @property
    def indices(self) -> list[int]:
        return [column.index for column in self.columns]


def find_terms(
    columns: Sequence[tuple[BasisColumn | None, str]], n: float, first: int = 0
) -> list[SmoothTerm]:
    """The terms among the parameters from `first` on, each given as its column and a suffix for its name."""
    found: dict[str, list[tuple[BasisColumn, int]]] = {}
    for position, (column, suffix) in enumerate(columns, first):
        if column is not None:
            found.setdefault(column.curve.name + suffix, []).append((column, position))
    return [
        SmoothTerm(name, [c for c, _ in own], np.array([j for _, j in own]), n) for name, own in found.items()
    ]


@dataclass(frozen=True)
class Penalties:
    """The penalties of some `terms`, each with a smoothing parameter, which is handled by its logarithm."""

    terms: list[SmoothTerm]

    def __bool__(self) -> bool:
        return bool(self.owners)

    @cached_property
    def owners(self) -> list[tuple[SmoothTerm, int]]:
        """Each penalty's term, and its row there."""
        return [(term, j) for term in self.terms for j, row in enumerate(term.roughness) if row.any()]

    @cached_property
    def positions(self) -> Array:
        """Those of the penalised parameters."""
        return np.concatenate([term.positions[term.penalised] for term in self.terms])

    @cached_property
    def weights(self) -> Array:
        """(penalties, penalised parameters)."""
        out = np.zeros((len(self.owners), self.positions.max() + 1))
        for row, (term, j) in zip(out, self.owners, strict=True):
            row[term.positions[term.penalised]] = term.roughness[j, term.penalised]
        return out[:, self.positions]

    @cached_property
    def bounds(self) -> Array:
        """(penalties, 2)."""
        return np.log(
            [
                [term.n * _FREE / row.max(), term.n * _ZERO / row[row > 0].min()]
                for (term, _), row in zip(self.owners, self.weights, strict=True)
            ]
        )

    @cached_property
    def start(self) -> Array:
        """The values that were given, and otherwise ones that leave about half of each basis free."""
        out = []
        for (term, j), row, (_, highest) in zip(self.owners, self.weights, self.bounds, strict=True):
            given = term.curve.sp
            out.append(
                np.log(term.n / 4) - np.log(row[row > 0]).mean()
                if given is None
                else min(np.log(given[j]), highest)
            )
        return np.array(out)

    @cached_property
    def chosen(self) -> Array:
        """Whether each smoothing parameter comes from the criterion."""
        return np.array([term.curve.sp is None and term.curve.df is None for term, _ in self.owners])

    @property
    def fixed(self) -> bool:
        return all(term.curve.sp is not None for term, _ in self.owners)

    def diagonal(self, log_sp: Array, size: int) -> Array:
        """The precision of each of the first `size` parameters."""
        out, most = np.zeros(max(size, self.positions.max() + 1)), np.zeros(self.positions.max() + 1)
        for term in self.terms:
            most[term.positions[term.penalised]] = term.n * _ZERO
        out[self.positions] = np.minimum(np.exp(log_sp) @ self.weights, most[self.positions])
        return out[:size]
