"""Type III hypotheses: each term averaged over whatever it interacts with.

A column is a product of one function of each of some variables. Writing each function as its average plus a
deviation splits the column among the subsets of its variables, and a term's part is the same in any coding.
"""

from collections import Counter
from functools import reduce
from itertools import combinations

import numpy as np
from scipy.linalg import null_space, orth

from ordmod.core.rows import Array
from ordmod.design.estimability import ROUNDING, NullSpace
from ordmod.design.frame.variable import evaluate
from ordmod.design.grids import nested_averages
from ordmod.design.marginality import TermSpan, TermSpans
from ordmod.design.reference_grid import Inputs


class AveragedTerms:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, design = inputs, inputs.design
        self._design, self._null, self._terms = design, NullSpace(design), TermSpans(design).terms()
        self._centres: dict[str, Array] = {}
        cuts, m = design.response.cuts, design.layout.n_cuts
        # For each coefficient and then each dropped column: the column, if it is in the scale, its cuts.
        self._columns = [
            (column, end == "@scale", np.ones(m) if end in ("", "@scale") else np.eye(m)[cuts.index(end[1:])])
            for column, end in design.columns
        ]
        seen: Counter[str] = Counter()
        for column, role, _ in self._null.dropped:
            at_cuts = np.eye(m)[seen[column.name]] if role == "nonparallel" else np.ones(m)
            seen[column.name] += role == "nonparallel"
            self._columns.append((column, role == "scale", at_cuts))

    def restriction(self, name: str) -> tuple[Array, bool]:
        """Rows R such that R params = 0 if the term has no effect; and whether some had to be left out.

        Those that are kept are the ones that the data can estimate.
        """
        design, k, null = self._design, self._design.layout.k_coefs, self._null
        whole = self._nested(name)
        if whole is None:
            whole = np.vstack([self._part(self._terms[name], own) for own in self._subsets(name)])
        vectors = np.reshape([vector[:k] for *_, vector in null.dropped], (-1, k))
        # In units of each column's range, so that rounding can be told from a real part.
        sizes = np.r_[null.extent[:k], np.abs(vectors * null.extent[:k]).max(axis=1, initial=0)]
        sizes = np.where(sizes > 0, sizes, 1)
        basis = orth((whole / sizes).T, 1e-10).T
        kept, on_dropped = np.hsplit(basis * sizes, [k])
        excess = (kept @ vectors.T - on_dropped) / sizes[k:]
        excess[np.abs(excess) < ROUNDING * 1e-3] = 0
        rows = null_space(excess.T, ROUNDING).T @ kept if excess.any() else kept
        rows = orth((rows / sizes[:k]).T, 1e-8).T * sizes[:k] if len(rows) else rows
        return np.pad(rows, ((0, 0), (0, len(design.parametric) - k))), len(rows) < len(basis)

    def _subsets(self, name: str) -> list[frozenset[str]]:
        """The term's variables; and those of its margins that no other term has, as b in ``a/b``."""
        term, variables = self._terms[name], self._design.encoder.variables
        factors = [label for label in sorted(term.variables) if variables[label].levels is not None]
        others = [own.variables for own in self._terms.values() if own.key[0] == term.key[0]]
        others = [own for own in others if not own >= term.variables]
        margins = (
            term.variables - set(gone) for n in range(len(factors)) for gone in combinations(factors, n + 1)
        )

        def spanned(margin: frozenset[str]) -> bool:
            return any(
                margin <= own and all(variables[v].levels is not None for v in own - margin) for own in others
            )

        return [term.variables, *(margin for margin in margins if margin and not spanned(margin))]

    def _part(self, term: TermSpan, labels: frozenset[str]) -> Array:
        """What each column adds to the joint deviations of these variables; if non-parallel, at each cut."""
        found: list[Array | None] = []
        for column, in_scale, at_cuts in self._columns:
            parts = dict(column.parts)
            if in_scale != (term.role == "scale") or column.smooth is not None or not labels <= parts.keys():
                found.append(None)
                continue
            average = np.prod([self._average(label, parts[label]) for label in parts.keys() - labels])
            by_cut = at_cuts if term.role == "nonparallel" else at_cuts.mean(keepdims=True)
            found.append(
                average * reduce(np.kron, [self._deviation(v, parts[v]) for v in sorted(labels)], by_cut)
            )
        size = max((len(own) for own in found if own is not None), default=0)
        return np.column_stack([np.zeros(size) if own is None else own for own in found])

    def _deviation(self, label: str, which: int | Array) -> Array:
        if isinstance(which, int):
            return np.eye(self._design.encoder.variables[label].width(False))[which]
        return which[1:] - which[0]

    def _average(self, label: str, which: int | Array) -> float:
        """Levels count equally, as do the values of a two-valued number. Other numbers are at their means."""
        if not isinstance(which, int):
            return float(which.mean())
        if label not in self._centres:
            inputs, variable = self._inputs, self._design.encoder.variables[label]
            names = list(variable.expression.inputs.values())
            if names and variable.row_wise and all(self._is_number(name) for name in names):
                axes = [inputs.balanced(name) for name in names]
                places = np.indices([len(own) for own in axes]).reshape(len(axes), -1)
                columns = {name: inputs.column(name, axes[j], places[j]) for j, name in enumerate(names)}
                weights = np.full(places.shape[1], 1 / places.shape[1])
            else:
                columns, weights = dict(inputs.observed.columns), inputs.observed.weights
            values = variable.encode(evaluate(variable.expression, columns, len(weights))).values
            self._centres[label] = weights @ np.reshape(1.0 * values, (len(weights), -1))
        return float(self._centres[label][which])

    def _is_number(self, name: str) -> bool:
        return not self._inputs.is_factor(name) or self._inputs.observed.columns[name].values.dtype == bool

    def _nested(self, name: str) -> Array | None:
        """For a factor with another nested in it, the differences between its levels' averages."""
        term, design = self._terms[name], self._design
        if term.role != "location" or not TermSpans(design).nested_in(name) or len(term.variables) > 1:
            return None
        if design.encoder.variables[label := min(term.variables)].levels is None:
            return None
        if (averages := nested_averages(design, label)) is None:
            return None
        return np.delete(
            np.diff(averages, axis=0), np.s_[design.layout.k_coefs : len(design.parametric)], axis=1
        )
