"""The terms that make up one additive component of a model, and the variables that it is a function of."""

from dataclasses import dataclass

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.rows import Array
from ordmod.design.added_terms import column_of
from ordmod.design.build import Design
from ordmod.design.data.column import Column
from ordmod.design.frame.matrix import MatrixColumn
from ordmod.design.frame.variable import evaluate
from ordmod.exceptions import InputError

_SCALE = "@scale"


@dataclass(frozen=True)
class Component:
    """All the `terms` of the location, or else of the `scale`, in some `variables`.

    A term alone has no meaning beside its powers, its interactions or a factor that is nested in it: its
    share depends on origins and reference levels. The variables that were asked for come first.
    """

    design: Design
    variables: list[str]
    terms: list[str]
    scale: bool

    @classmethod
    def of(cls, design: Design, term: str) -> "Component":
        named = _names(design)
        if not named:
            raise InputError("The model has no terms; for a column outside it, use plot_residuals.")
        spellings = {_spelling(name): name for name in reversed(named)}
        key = _spelling(str(term))
        name = spellings.get(key) or spellings.get(_spelling(f"{term}{_SCALE}"))
        if name is None:
            check_choice("term", term, list(named))
        assert name is not None
        scale, variables = name.endswith(_SCALE), named[name]
        columns = _columns(design, scale)
        ties = [_variables(design, column) for column in columns] + _aliased(design, scale)
        while tied := [v for tie in ties if set(tie) & set(variables) for v in tie if v not in variables]:
            variables = list(dict.fromkeys(variables + tied))
        terms = [column.term for column in columns if set(_variables(design, column)) & set(variables)]
        return cls(design, variables, list(dict.fromkeys(terms)), scale)

    @property
    def label(self) -> str:
        return " + ".join(self.terms)

    def contribution(self, params: Array, cuts: Array) -> Array:
        """To the location at each of the `cuts`, or to the log scale, (cuts, n). Its mean is zero."""
        design, layout, rows = self.design, self.design.layout, self.design.sample.predictors

        def own(coefficients: Array, columns: tuple[MatrixColumn, ...], matrix: Array) -> Array:
            at = np.flatnonzero([column.term in self.terms for column in columns])
            return coefficients[at].T @ (matrix[at] - design.sample.mean(matrix[at])[:, None])

        parts, encoder = layout.split(params[: layout.k_params]), design.encoder
        if self.scale:
            return np.tile(own(parts.delta, encoder.scale.columns, rows.scale), (len(cuts), 1))
        by_cut = own(parts.gamma[:, cuts], encoder.nonparallel.columns, rows.nonparallel)
        return by_cut + own(parts.beta, encoder.location.columns, rows.location)

    def column(self, name: str) -> Column:
        """The values of one of the `variables`, by observation."""
        design = self.design
        if name in design.encoder.inputs:
            return column_of(design, "term", name)
        expression = design.encoder.variables[name].expression
        inputs = {own: design.table.column(own).take(design.source) for own in expression.inputs.values()}
        return evaluate(expression, inputs, len(design.sample)).column

    def is_factor(self, name: str) -> bool:
        """Whether some term takes one of the `variables` as a factor."""
        return any(
            variable.levels is not None and name in _sources(self.design, label, False)
            for label, variable in self.design.encoder.variables.items()
        )


def _columns(design: Design, scale: bool) -> tuple[MatrixColumn, ...]:
    """With those that were dropped, since which of some aliased columns is kept is arbitrary."""
    encoder = design.encoder
    kept = encoder.scale.columns if scale else encoder.location.columns + encoder.nonparallel.columns
    return kept + tuple(
        alias.dropped.columns[j]
        for alias in encoder.aliases
        for j, role in enumerate(alias.roles)
        if (role == "scale") == scale
    )


def _sources(design: Design, label: str, smooth: bool) -> list[str]:
    """The data's columns behind a variable; but a ratio, or a number made of a date, stands for itself."""
    inputs = list(dict.fromkeys(design.encoder.variables[label].expression.inputs.values()))
    if not smooth and any(design.table.column(name).kind == "other" for name in inputs):
        return [label]
    return inputs if len(inputs) == 1 or (smooth and inputs) else [label]


def _variables(design: Design, column: MatrixColumn) -> list[str]:
    found = (name for label, _ in column.parts for name in _sources(design, label, column.smooth is not None))
    return list(dict.fromkeys(found))


def _aliased(design: Design, scale: bool) -> list[list[str]]:
    """The variables of each relation between columns."""
    return [
        [name for label in alias.variables(j) for name in _sources(design, label, False)]
        for alias in design.encoder.aliases
        for j, role in enumerate(alias.roles)
        if (role == "scale") == scale and not alias.shared[j]
    ]


def _names(design: Design) -> dict[str, list[str]]:
    """The variables of each term, of each of its parts, and of each column of the data that it uses."""
    named: dict[str, list[str]] = {}
    for scale, end in (False, ""), (True, _SCALE):
        for column in _columns(design, scale):
            variables = _variables(design, column)
            parts = {label: _sources(design, label, column.smooth is not None) for label, _ in column.parts}
            if column.smooth is not None and "):" in column.term:
                parts[column.term.partition("):")[0] + ")"] = variables
            for name, own in ({column.term: variables} | parts | {v: [v] for v in variables}).items():
                if own:
                    named.setdefault(name + end, own)
    return named


def _spelling(name: str) -> tuple[frozenset[str], bool]:
    """The same whatever the spaces, the backquotes and the order of an interaction."""
    bare = name.removesuffix(_SCALE).replace(" ", "").replace("`", "")
    return frozenset(bare.split(":")), name.endswith(_SCALE)
