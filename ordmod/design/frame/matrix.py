"""Terms multiplied out into named columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product
from math import prod

import numpy as np

from ordmod._limits import limits
from ordmod.core.rows import Array, by_column
from ordmod.design.data.column import Column
from ordmod.design.formula.chains import excerpt
from ordmod.design.formula.formula import Term, term_label
from ordmod.design.frame.variable import Variable
from ordmod.exceptions import InputError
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
    spanned: set[frozenset[tuple[str, bool]]] = {frozenset()} if intercept else set()
    coded = []
    for term in terms:
        labels = [code.label for code in term]
        factors = [label for label in labels if variables[label].levels is not None]
        # The term spans the contrasts of each subset of its factors, times all its numeric variables.
        _check_subsets(2 ** len(factors) - 1, term)
        new = []
        for absent in product((False, True), repeat=len(factors)):
            left_out = set(compress(factors, absent))
            block = tuple((label, label in factors) for label in labels if label not in left_out)
            if frozenset(block) not in spanned:
                new.append(block)
        spanned.update(map(frozenset, new))
        _check_subsets(len(spanned) - 1, term)
        coded.append(CodedTerm(term_label(term), _merged(new)))
    return coded


def _check_subsets(subsets: int, term: Term) -> None:
    """Each has a column at least, so there is no need to list them all before refusing."""
    if subsets > limits.max_parameters:
        raise InputError(
            f"With the term {excerpt(term_label(term))!r}, the model would have more parameters than the "
            f"limit ordmod.limits.max_parameters = {limits.max_parameters:,}. Let fewer factors interact."
        )


def _merged(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """Fewer blocks with the same span: B, and B times a factor's contrasts, make B times all its levels."""
    kept: dict[frozenset[tuple[str, bool]], tuple[int, Block]] = {}
    for place, block in enumerate(sorted(blocks, key=len)):
        while True:
            parts = frozenset(block)
            margins = [(kept[parts - {p}][0], p) for p in block if p[1] and parts - {p} in kept]
            if not margins:
                break
            factor = min(margins)[1]
            del kept[parts - {factor}]
            block = tuple((part[0], False) if part == factor else part for part in block)
        kept[parts] = place, block
    return tuple(block for _, block in kept.values())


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
