"""From a term's code to its expression: each name is resolved, and operators get R's meaning."""

import ast
from keyword import iskeyword
from types import ModuleType
from typing import Any

import numpy as np

from ordmod.design.data.snapshot import snapshot
from ordmod.design.data.table import Table, is_vector
from ordmod.design.formula import r_functions, vectors
from ordmod.design.formula._formulaic import is_stateful
from ordmod.design.formula.chains import chain, excerpt, operands, refusing_depth, unparse
from ordmod.design.formula.expression import Expression, Module
from ordmod.design.formula.logic import COMPARISONS, OPERATORS
from ordmod.design.formula.r_functions import among
from ordmod.design.formula.scope import BUILT_IN, SYNTAX, Scope, look_up, unknown_function
from ordmod.design.formula.term_syntax import Code, range_ends
from ordmod.exceptions import InputError

# Calls whose purpose is to see missing values, so that these do not drop the row.
_SEES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Pow)
_ARITHMETIC_METHODS = {"pow", "rpow", "mul", "multiply", "prod", "cumprod"}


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
            further = len(node.args) > r_functions.POSITIONAL.get(name, np.inf)
            return self._is_built_in(name) and bool(keywords or further)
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
