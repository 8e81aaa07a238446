"""A formula's code with each name bound to a column or a constant, ready to run on any rows."""

import ast
import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from keyword import iskeyword
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import count, listing
from ordmod.design.data.column import Column
from ordmod.design.data.snapshot import snapshot
from ordmod.design.data.table import Table, is_vector
from ordmod.design.data.text_checks import check_text_predictor, refuse_damaged_numbers
from ordmod.design.formula import r_functions, vectors
from ordmod.design.formula._formulaic import is_stateful
from ordmod.design.formula.bases import basis_width, check_basis
from ordmod.design.formula.chains import chain, excerpt, operands, refusing_depth, unparse
from ordmod.design.formula.logic import COMPARISONS, OPERATORS, combine, is_in, r_combine, r_compare, r_is_in
from ordmod.design.formula.r_functions import among
from ordmod.design.formula.scope import BUILT_IN, SYNTAX, Scope, look_up, unknown_function
from ordmod.design.formula.term_syntax import Code, range_ends
from ordmod.exceptions import InputError

# Calls whose purpose is to see missing values, so that these do not drop the row.
_SEES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Pow)
_ARITHMETIC_METHODS = {"pow", "rpow", "mul", "multiply", "prod", "cumprod"}


@dataclass(frozen=True)
class Module:
    """A module by name, since modules cannot be pickled."""

    name: str


@dataclass
class Expression:
    """`source` is None for a bare column. Otherwise its names are keys of `inputs` or `constants`.

    A missing value in one of the `required` columns makes the row incomplete. `state` holds what
    transforms such as ``center`` learn on first use. To be bound again it needs only its `code`,
    `keep_integers`, and the variables that it `borrowed` from the caller.

    A term is `in_r` if it uses one of R's functions. It then treats missing values as R does, and learns
    from all rows of the data. `factors` are the columns that it takes as labels, even if they are numbers.
    """

    label: str
    source: str | None = None
    inputs: dict[str, str] = field(default_factory=dict)
    required: list[str] = field(default_factory=list)
    constants: dict[str, Any] = field(default_factory=dict)
    state: dict[str, dict[str, Any]] = field(default_factory=dict)

    code: Code | None = None
    keep_integers: bool = False
    borrowed: dict[str, Any] = field(default_factory=dict)
    in_r: bool = False
    factors: tuple[str, ...] = ()

    @property
    def transforms(self) -> list[str]:
        """The keys of `state`, in the order of the code."""
        return [alias for alias, value in self.constants.items() if is_stateful(value)]

    def run(self, columns: Mapping[str, Column]) -> Any:
        if self.source is None:
            return columns[self.label]
        names = self._names() | {alias: columns[name].for_expression() for alias, name in self.inputs.items()}
        try:
            with np.errstate(all="ignore"):
                return eval(self.source, names)
        except InputError:
            raise
        except Exception as error:
            texts = [columns[name] for name in self.inputs.values() if columns[name].kind == "text"]
            for column in texts:
                refuse_damaged_numbers(column)
            held = "".join(f" Column {column.name!r} is held as text." for column in texts)
            raise InputError(
                f"{excerpt(self.label)} could not be computed ({type(error).__name__}: {error}).{held}"
            ) from error

    def _names(self) -> dict[str, Any]:
        names: dict[str, Any] = {"_as_number": _as_number, "_combine": combine, "_is_in": is_in}
        if self.in_r:
            names |= {"_combine": r_combine, "_compare": r_compare, "_is_in": r_is_in}
        for alias, value in self.constants.items():
            if isinstance(value, Module):
                value = importlib.import_module(value.name)
            elif is_stateful(value):
                value = partial(self._transform, value, _state=self.state.setdefault(alias, {}))
            names[alias] = value
        return names

    def _transform(self, function: Any, data: Any, *args: Any, **kwargs: Any) -> Any:
        """One infinite value would spoil all that a transform learns."""
        if getattr(data, "dtype", None) == np.float64 and np.isinf(data).any():
            raise InputError(
                f"{self.label} is given infinite values in {count(int(np.isinf(data).sum()), 'row')}, from "
                f"{listing(dict.fromkeys(self.inputs.values()))}. Correct or drop them, or replace them by "
                "NaN to treat them as missing."
            )
        if not kwargs["_state"] and is_vector(data):
            check_basis(excerpt(self.label), basis_width(function, args, kwargs), len(data))
        return function(data, *args, **kwargs)

    def least_width(self) -> int:
        """The columns of a basis, if its arguments say how many without the data; otherwise 1."""
        if self.code is None or not self.code.function or not self.transforms:
            return 1
        call = ast.parse(self.source or "", mode="eval").body
        if not (isinstance(call, ast.Call) and call.args):
            return 1
        call.args[0], call.func = call.func, ast.Name("_width")
        names = self._names() | {"_width": lambda f, *args, **kwargs: basis_width(f, args, kwargs)}
        names |= {alias: self.constants[alias] for alias in self.transforms}
        try:
            return eval(unparse(call), names)
        except Exception:
            # Running the term itself meets the same fault, if it is one, and explains it.
            return 1

    def check_text_inputs(self, columns: Mapping[str, Column]) -> None:
        for name in self.inputs.values():
            if columns[name].kind == "text":
                check_text_predictor(columns[name])


def _as_number(value: Any) -> Any:
    """Arithmetic on whole-number columns would overflow silently, and on true/false ones would be logic."""
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.BooleanDtype):
        return pd.Series(value.to_numpy(float, na_value=np.nan), value.index)
    whole = isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "biu"
    return value.astype(float) if whole else value


def _does_arithmetic(function: Any) -> bool:
    if isinstance(function, np.ufunc):
        return any(types.endswith("d->d") for types in function.types)
    return function is pow or (is_stateful(function) and not among(function, r_functions.ALL))


def bind(code: Code, table: Table, scope: Scope, keep_integers: bool = False) -> Expression:
    """Resolve each name: a column first, then the caller's variable, then a built-in transform."""
    if code.source is None:
        if not _is_column(code.label, table, scope):
            value = scope.get(code.label)
            if is_vector(value):
                table.align(code.label, value)
            table.column(code.label)
        return Expression(code.label, inputs={code.label: code.label}, required=[code.label])
    binder = _Binder(code, table, scope, keep_integers or code.function in ("C", "factor"))
    expression = binder.expression
    with refusing_depth(code.label):
        expression.source = unparse(binder.visit(binder.tree))
    if not (binder.sees_missing and binder.passes_missing):
        expression.required = [name for name in expression.inputs.values() if name not in binder.watched]
    return expression


def _is_column(name: str, table: Table, scope: Scope) -> bool:
    """Whether `name` is a column, or a vector of the caller's with one value per row, which becomes one."""
    table.forget(name)
    if table.find(name) is not None:
        return True
    value = scope.get(name)
    if is_vector(value) and len(value) == len(table):  # type: ignore[arg-type]
        table.add(name, value)
        return True
    return False


class _Binder(ast.NodeTransformer):
    def __init__(self, code: Code, table: Table, scope: Scope, keep_integers: bool) -> None:
        self.code, self.table, self.scope, self.keep_integers = code, table, scope, keep_integers
        self.tree, self.expression = (
            code.tree(),
            Expression(code.label, code=code, keep_integers=keep_integers),
        )
        nodes = list(ast.walk(self.tree))
        self.own = {n.arg for n in nodes if isinstance(n, ast.arg)}
        self.own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        self.in_index = {id(m) for n in nodes if isinstance(n, ast.Subscript) for m in ast.walk(n.slice)}
        self.settings = {id(n.value) for n in nodes if isinstance(n, ast.keyword)}
        self.may_be_missing: set[int] = set()
        self.watched: set[str] = set()
        self.truths = {id(node) for parent in nodes for node in _truth_places(parent)}
        self.expression.in_r = any(map(self._is_r, nodes))
        # Whether some part can have a value where its columns have none, and whether all parts keep track.
        self.sees_missing = False
        self.passes_missing = not (self.own or any(isinstance(n, ast.Subscript) for n in nodes))

    def _called(self, node: ast.Call) -> str | None:
        """The name of a plain function. R's as.factor(g) reads as a method of a column named "as"."""
        match node.func:
            case ast.Name(name) if name not in self.own:
                return name
            case ast.Attribute(ast.Name() as owner, method) if (word := self.code.name_of(owner)) in (
                "as",
                "is",
            ):
                name = f"{word}.{method}"
                return name if name in r_functions.FUNCTIONS or self.table.find(word) is None else None
        return None

    def _is_r(self, node: ast.AST) -> bool:
        if not isinstance(node, ast.Call) or (name := self._called(node)) is None:
            return range_ends(node) is not None
        if name in r_functions.KEYWORDS:
            keywords = set(map(self.code.keyword_of, node.keywords)) & r_functions.KEYWORDS[name]
            return self._is_built_in(name) and bool(keywords or (name == "factor" and len(node.args) > 2))
        return name in r_functions.FUNCTIONS and self._is_built_in(name)

    def _is_built_in(self, name: str) -> bool:
        return name in SYNTAX or look_up(name, self.scope, called=True) is BUILT_IN[name]

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function, called = node.func, None
        if isinstance(function, ast.Name) and function.id == "Q":
            if len(node.args) != 1 or not isinstance(node.args[0], ast.Constant):
                raise InputError(f"Q() takes one column name in quotes, unlike {self.code.label}.")
            return self._value(str(node.args[0].value), node)
        if name := self._called(node):
            node.func = self._function(name)
            called = self.expression.constants[node.func.id]
        elif isinstance(function, ast.Attribute):
            if function.attr in _SEES_MISSING:
                self.may_be_missing.add(id(function.value))
                if function.attr != "fillna":
                    self.may_be_missing.update(map(id, node.args[:1]))
            # A module's function, np.log, is found even if a column is also called np.
            owner = function.value
            if (
                isinstance(owner, ast.Name)
                and hasattr(module := self._module(owner.id), function.attr)
                and module
            ):
                function.value, called = self._constant(owner.id, module), getattr(module, function.attr)
            else:
                function.value = self.visit(owner)
                if function.attr in _ARITHMETIC_METHODS:
                    function.value = self._number(function.value, node)
        else:
            node.func = self.visit(function)
        self._note_missing(called, node)
        node.args = [self.visit(argument) for argument in node.args]
        if among(called, r_functions.OF_FACTORS):
            given = node.args if name == "interaction" else node.args[:1]
            aliases, inputs = [own.id for own in given if isinstance(own, ast.Name)], self.expression.inputs
            self.expression.factors += tuple(inputs[alias] for alias in aliases if alias in inputs)
        if node.args and _does_arithmetic(called):
            node.args[0] = self._number(node.args[0], node)
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _note_missing(self, called: Any, node: ast.Call) -> None:
        self.sees_missing |= among(called, r_functions.SEE_MISSING)
        numeric = isinstance(called, np.ufunc) and not any(types.endswith("?") for types in called.types)
        if not (numeric or among(called, (*r_functions.ALL, SYNTAX["I"], SYNTAX["C"], abs))):
            self.passes_missing = False
        if called is vectors.is_na:
            self.may_be_missing.update(map(id, node.args))

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        name, value = self.code.keyword_of(node), self.visit(node.value)
        if name is not None and iskeyword(name):
            return ast.keyword(None, ast.Dict([ast.Constant(name)], [value]))
        return ast.keyword(name, value)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = unparse(node)
        self.passes_missing &= self.table.find(dotted) is not None
        return self._value(dotted, node) if self.table.find(dotted) is not None else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if ends := range_ends(node):
            return self._constant(node.id, vectors.seq(*ends))
        return node if node.id in self.own else self._value(self.code.name_of(node), node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if not self.own and type(node.op) in OPERATORS:
            return self._logic(node, *map(self.visit, operands(node)))
        links = chain(node)
        links[0].left = self.visit(links[0].left)
        if isinstance(links[0].op, _ARITHMETIC):
            links[0].left = self._number(links[0].left, node)
        for link in links:
            link.right = self.visit(link.right)
            if isinstance(link.op, _ARITHMETIC):
                link.right = self._number(link.right, node)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return self._logic(node, node.operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if self.expression.in_r and not self.own and (name := COMPARISONS.get(type(node.ops[0]))):
            return _call("_compare", ast.Constant(name), *map(self.visit, [node.left, *node.comparators]))
        if self.own or not isinstance(node.ops[0], ast.In | ast.NotIn):
            return self.generic_visit(node)
        self.sees_missing |= self.expression.in_r
        self.settings.add(id(node.comparators[0]))
        self.generic_visit(node)
        return _call("_is_in", node.left, node.comparators[0], ast.Constant(isinstance(node.ops[0], ast.In)))

    def _logic(self, node: ast.BinOp | ast.UnaryOp, *operands: ast.expr) -> ast.expr:
        name = None if self.own else OPERATORS.get(type(node.op))
        self.sees_missing |= self.expression.in_r and name is not None
        return node if name is None else _call("_combine", ast.Constant(name), *operands)

    def _number(self, operand: ast.expr, within: ast.expr) -> ast.expr:
        exempt = self.keep_integers or id(within) in self.in_index or isinstance(operand, ast.Starred)
        return operand if exempt else _call("_as_number", operand)

    def _module(self, name: str) -> ModuleType | None:
        value = self.scope.get(name, BUILT_IN.get(name))
        return (
            value if isinstance(value, ModuleType) and not (self.table.find(name) and name != "np") else None
        )

    def _function(self, name: str) -> ast.Name:
        if self.expression.in_r and name in r_functions.VERSIONS and self._is_built_in(name):
            return self._constant(name, r_functions.VERSIONS[name])
        try:
            return self._constant(name, look_up(name, self.scope, called=True))
        except KeyError:
            raise unknown_function(excerpt(self.code.label), name, self.scope) from None

    def _value(self, name: str, node: ast.expr) -> ast.Name:
        setting = id(node) in self.settings and isinstance(self.scope.get(name), list | tuple)
        if not _is_column(name, self.table, {} if setting else self.scope):
            try:
                return self._constant(name, look_up(name, self.scope, called=False))
            except KeyError:
                if name in r_functions.ABBREVIATIONS and id(node) in self.truths:
                    return self._constant(name, r_functions.ABBREVIATIONS[name])
                self.table.column(name)
        alias = f"_column{len(self.expression.inputs)}"
        self.expression.inputs[alias] = name
        if id(node) in self.may_be_missing:
            self.watched.add(name)
        return ast.Name(alias)

    def _constant(self, name: str, value: Any) -> ast.Name:
        borrowed = name in self.scope and self.scope[name] is value and BUILT_IN.get(name) is not value
        alias = f"_constant{len(self.expression.constants)}"
        if isinstance(value, ModuleType):
            value = Module(value.__name__)
        elif borrowed:
            value = snapshot(value)
        self.expression.constants[alias] = value
        if borrowed:
            self.expression.borrowed[name] = value
        return ast.Name(alias)


def _truth_places(node: ast.AST) -> list[ast.expr]:
    """The parts of `node` in which T and F can be short for TRUE and FALSE."""
    match node:
        case ast.keyword(name, value) if name != "by":
            return [value]
        case ast.Compare(_, [ast.Eq() | ast.NotEq()], right):
            return right
        case ast.Call(ast.Name("c"), arguments) | ast.Call(ast.Name("ifelse" | "cut"), [_, *arguments]):
            return arguments
    return []


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), [])
