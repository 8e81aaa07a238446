"""The stored form of what turns new rows into columns: expressions, variables, smooths and matrices."""

import importlib
import sys
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np
import pandas as pd

from ordmod._messages import warn
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.formula.binding import bind
from ordmod.design.formula.expression import Expression, Module
from ordmod.design.formula.scope import caller_scope
from ordmod.design.formula.term_syntax import Code
from ordmod.design.frame.aliasing import Alias
from ordmod.design.frame.encoder import Encoder
from ordmod.design.frame.matrix import MatrixColumn, MatrixSpec
from ordmod.design.frame.smooth_variable import SmoothVariable
from ordmod.design.frame.variable import Variable
from ordmod.smooth.basis import BasisColumn, Curve, SmoothBasis
from ordmod.smooth.splines import Margin, Spline
from ordmod.storage.privacy import Screen
from ordmod.storage.values import Lost, State, fields, pack, unpack

_ROLES = ("location", "nonparallel", "scale", "random")
_BASIS, _SPLINE = "origin span mixing roughness wiggly", "knots values slopes cyclic"
_CURVE, _ALIAS = "name variables unit sp df select spare", "intercept slopes slack causes shared"


@dataclass
class TermWriter:
    """Columns point to their curve by its place in `curves`.

    Without `rows`, a curve has no rug. The user's objects must pass the `screen`, if there is one.
    """

    rows: bool
    screen: Screen | None = None
    curves: dict[Curve, State] = field(default_factory=dict)

    def expression(self, expression: Expression) -> State:
        names, learned = expression.borrowed, [expression.state.get(a, {}) for a in expression.transforms]
        if self.screen is not None:
            names = {name: self.screen.passed(name, value) for name, value in names.items()}
            if names:
                self.screen.passed(expression.label, learned, needed=True)
        return {
            "label": expression.label,
            "code": expression.code and expression.code.source,
            "quoted": list(expression.code.quoted) if expression.code else [],
            "keep_integers": expression.keep_integers,
            "columns": list(expression.inputs.values()),
            "names": pack(names),
            "learned": list(map(pack, learned)),
        }

    def basis_column(self, column: BasisColumn | None) -> list[int] | None:
        if column is None:
            return None
        curve = column.curve
        if curve not in self.curves:
            margins = [fields(m, "roughness n_flat") | fields(m.spline, _SPLINE) for m in curve.basis.margins]
            ends = np.array([curve.points.min(axis=0), curve.points.max(axis=0)])
            self.curves[curve] = fields(curve, _CURVE) | {
                "place": len(self.curves),
                "points": curve.points if self.rows else ends,
                "basis": fields(curve.basis, _BASIS) | {"margins": margins},
            }
        return [self.curves[curve]["place"], column.index]

    def columns(self, columns: tuple[MatrixColumn, ...]) -> list[State]:
        return [
            fields(c, "name term")
            | {"parts": list(map(list, c.parts)), "smooth": self.basis_column(c.smooth)}
            for c in columns
        ]

    def encoder(self, encoder: Encoder) -> State:
        return {role: self.columns(getattr(encoder, role).columns) for role in _ROLES} | {
            "variables": list(map(self._variable, encoder.variables.values())),
            "offsets": list(encoder.offsets),
            "aliases": [
                fields(alias, _ALIAS)
                | {"roles": list(alias.roles)}
                | {"dropped": self.columns(alias.dropped.columns), "kept": self.columns(alias.kept.columns)}
                for alias in encoder.aliases
            ],
        }

    def _variable(self, variable: Variable) -> State:
        state = fields(variable, "suffixes row_wise") | {
            "expression": self.expression(variable.expression),
            "levels": pack(variable.levels),
        }
        if isinstance(variable, SmoothVariable):
            state |= {
                "basis": list(map(self.basis_column, variable.columns)),
                "by_levels": pack(variable.by_levels),
            }
        return state


class TermReader:
    def __init__(self, curves: list[State]) -> None:
        self._curves = list(map(_curve, curves))

    def expression(self, state: State) -> Expression:
        """An object that did not survive is taken from the caller's variables, if one has its name."""
        names, scope = unpack(state["names"]), caller_scope()
        for name, value in names.items():
            if isinstance(value, Module):
                names[name] = value = _imported(value.name)
            if isinstance(value, Lost) and name in scope:
                warn(f"{value.reason} {state['label']} now uses the {name!r} that is defined here.")
                names[name] = scope[name]
            elif isinstance(value, Lost):
                names[name] = Lost(f"{value.reason} Define {name!r} as it was, and load the fit again.")
        stand_ins = {name: Column(name, "number", np.empty(0)) for name in state["columns"]}
        code = Code(state["label"], state["code"], tuple(state["quoted"]))
        expression = bind(
            code, Table.of_columns(stand_ins, pd.RangeIndex(sys.maxsize)), names, state["keep_integers"]
        )
        expression.state = dict(zip(expression.transforms, unpack(state["learned"]), strict=False))
        return expression

    def basis_column(self, state: list[int] | None) -> BasisColumn | None:
        return None if state is None else BasisColumn(self._curves[state[0]], state[1])

    def columns(self, states: list[State]) -> tuple[MatrixColumn, ...]:
        return tuple(
            MatrixColumn(
                own["name"], own["term"], tuple(map(tuple, own["parts"])), self.basis_column(own["smooth"])
            )
            for own in states
        )

    def encoder(self, state: State) -> Encoder:
        variables = {own["expression"]["label"]: self._variable(own) for own in state["variables"]}
        location, nonparallel, scale, random = (MatrixSpec(self.columns(state[role])) for role in _ROLES)
        aliases = tuple(
            Alias(
                MatrixSpec(self.columns(own["dropped"])),
                MatrixSpec(self.columns(own["kept"])),
                **fields(own, _ALIAS),
                roles=own.get("roles") or _roles(own, state),
            )
            for own in state["aliases"]
        )
        return Encoder(variables, location, nonparallel, scale, tuple(state["offsets"]), random, aliases)

    def _variable(self, state: State) -> Variable:
        shared = (
            self.expression(state["expression"]),
            unpack(state["levels"]),
            state["suffixes"],
            None,
            state["row_wise"],
        )
        if "basis" not in state:
            return Variable(*shared)
        columns = [BasisColumn(self._curves[place], index) for place, index in state["basis"]]
        return SmoothVariable(*shared, columns, unpack(state["by_levels"]))


def _curve(state: State) -> Curve:
    basis = state["basis"]
    margins = [
        Margin(Spline(**fields(own, _SPLINE)), own["roughness"], own["n_flat"]) for own in basis["margins"]
    ]
    return Curve(
        basis=SmoothBasis(margins, **fields(basis, _BASIS)), points=state["points"], **fields(state, _CURVE)
    )


def _imported(name: str) -> ModuleType | Lost:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        return Lost(f"The module {name!r} could not be imported ({error}).")


def _roles(alias: State, encoder: State) -> list[str]:
    """Version 0.1.0 did not store them. A term that lost every column is taken as parallel."""
    kept, location, nonparallel, scale = (
        {column["name"] for column in columns}
        for columns in (alias["kept"], encoder["location"], encoder["nonparallel"], encoder["scale"])
    )
    alone = len(encoder["aliases"]) == 1
    if alias is not encoder["aliases"][0] or (alone and kept <= scale and kept != location | nonparallel):
        return ["scale"] * len(alias["dropped"])
    varying = {column["term"] for column in encoder["nonparallel"]}
    return ["nonparallel" if column["term"] in varying else "location" for column in alias["dropped"]]
