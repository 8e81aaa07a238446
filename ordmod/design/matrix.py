"""Terms multiplied out into named columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from ordmod.core.rows import Array, by_column
from ordmod.design._formulaic import choose_coding
from ordmod.design.column import Column
from ordmod.design.formula import Term, term_label
from ordmod.design.variable import Variable
from ordmod.smooth.basis import BasisColumn

# A product of variables by label, each coded by contrasts (True) or in full.
Block = tuple[tuple[str, bool], ...]


@dataclass(frozen=True)
class CodedTerm:
    label: str
    blocks: tuple[Block, ...]

    def width(self, variables: Mapping[str, Variable]) -> int:
        return sum(prod(variables[name].width(reduced) for name, reduced in block) for block in self.blocks)


def code_terms(
    terms: Sequence[Term], variables: Mapping[str, Variable], intercept: bool = True
) -> list[CodedTerm]:
    """Choose codings that make `terms`, with an intercept that is then left out, of full rank."""
    labels = list(dict.fromkeys(code.label for term in terms for code in term))
    number = {label: i for i, label in enumerate(labels)}
    numbered = tuple(tuple(number[code.label] for code in term) for term in terms)
    factors = frozenset(number[label] for label in labels if variables[label].levels is not None)
    return [
        CodedTerm(
            term_label(term), tuple(tuple((labels[v], reduced) for v, reduced in block) for block in blocks)
        )
        for term, blocks in zip(terms, choose_coding(numbered, factors, intercept), strict=True)
    ]


@dataclass(frozen=True)
class MatrixColumn:
    """The product of one column of each of some variables; with none, an intercept.

    A part is a variable's label and either its column number or, for a factor, a value for each level.
    """

    name: str
    term: str
    parts: tuple[tuple[str, int | Array], ...]
    smooth: BasisColumn | None = None


@dataclass(frozen=True)
class MatrixSpec:
    """A recipe for a design matrix."""

    columns: tuple[MatrixColumn, ...] = ()

    @classmethod
    def of(cls, terms: Sequence[CodedTerm], variables: Mapping[str, Variable]) -> "MatrixSpec":
        columns = []
        for term in terms:
            for block in term.blocks:
                choices = []
                for label, reduced in block:
                    matrix, names = variables[label].coding(reduced)
                    choices.append(
                        [(name, (label, j if matrix is None else matrix[j])) for j, name in enumerate(names)]
                    )
                # The first variable varies fastest, as in R and formulaic.
                for backward in product(*reversed(choices)):
                    names_used, parts = zip(*reversed(backward), strict=True)
                    smooth = variables[parts[0][0]].basis_column(parts[0][1])
                    name, label = (
                        (":".join(names_used), term.label)
                        if smooth is None
                        else (smooth.name, smooth.curve.name)
                    )
                    columns.append(MatrixColumn(name, label, parts, smooth))
        return cls(tuple(columns))

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def penalised(self) -> Array:
        return np.array([c.smooth is not None and c.smooth.roughness.any() for c in self.columns], bool)

    def select(self, positions: Array) -> "MatrixSpec":
        return replace(self, columns=tuple(self.columns[j] for j in positions))

    def build(self, values: Mapping[str, Column], n: int) -> Array:
        """The matrix, (columns, n), from each variable's numbers or level codes."""
        out = np.empty((len(self), n))

        def fill(j: int) -> None:
            if not self.columns[j].parts:
                out[j] = 1
            for position, (label, which) in enumerate(self.columns[j].parts):
                held = values[label].values
                part = (held if held.ndim == 1 else held[:, which]) if isinstance(which, int) else which[held]
                if position:
                    with np.errstate(over="ignore"):
                        out[j] *= part
                else:
                    out[j] = part

        by_column(fill, len(self), n)
        return out
