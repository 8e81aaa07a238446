"""The rules of the architecture."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import ordmod
from ordmod.core.families import FAMILIES

LAYERS = ["__init__", "sklearn", "api", "models", "storage", "postfit", "fitting", "report"]
LAYERS += ["diagnostics", "graphics", "inference", "bayes"]
LAYERS += ["design", "smooth", "core", "datasets", "public"]
LAYERS += ["_display", "_limits", "_messages", "_equivalents", "exceptions", "_version"]
ROOT = Path(ordmod.__file__).parent


MODULES = {
    ".".join(("ordmod", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}

TREES = {module: ast.parse(path.read_text()) for module, path in MODULES.items()}


def package(module):
    return [*module.split("."), "__init__"][1]


def imported(path):
    """Our modules that a file imports, also within functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            assert not any(name.name.split(".")[0] == "ordmod" for name in node.names), path
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "ordmod":
            for name in node.names:
                yield f"{node.module}.{name.name}" if f"{node.module}.{name.name}" in MODULES else node.module


IMPORTS = {module: set(imported(path)) for module, path in MODULES.items()}


def test_no_package_imports_upward():
    def layer(module):
        return LAYERS.index(package(module))

    assert [(a, b) for a, others in IMPORTS.items() for b in others if layer(b) < layer(a)] == []


def test_what_serves_the_models_imports_none_of_them():
    servants = [
        module for module in MODULES if package(module) in ("postfit", "fitting", "report", "storage")
    ]
    assert len({package(module) for module in servants}) == 4
    assert [(a, b) for a in servants for b in IMPORTS[a] if package(b) == "models"] == []


def is_own(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def members(tree):
    """The names that a module's classes define, in their bodies or by assigning to self."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr
        for statement in node.body if isinstance(node, ast.ClassDef) else []:
            if isinstance(statement, ast.FunctionDef):
                yield statement.name
            elif isinstance(statement, ast.Assign | ast.AnnAssign):
                names = [part for part in ast.walk(statement) if isinstance(part, ast.Name)]
                yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


def test_no_private_attribute_is_reached_across_packages():
    """By name, without types: `other._name` needs a class of the same package that defines `_name`."""
    defined = {(package(module), name) for module, tree in TREES.items() for name in members(tree)}
    # Named tuples, IPython and sys publish these.
    published = {"_replace", "_asdict", "_fields", "_repr_html_", "_getframe"}
    reached = [
        f"{module}:{node.lineno} {ast.unparse(node)}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr) and not is_own(node)
        if node.attr not in published and (package(module), node.attr) not in defined
    ]
    assert reached == []


def test_a_results_class_has_at_most_four_ancestors_of_ours():
    ancestors = {
        name: [base.__name__ for base in kind.__mro__[1:] if base.__module__.startswith("ordmod.")]
        for module in MODULES
        if package(module) == "models"
        for name, kind in vars(import_module(module)).items()
        if isinstance(kind, type) and name.endswith("Results")
    }
    assert ancestors["OrdinalResults"]
    assert {name: bases for name, bases in ancestors.items() if len(bases) > 4} == {}


def test_the_tests_have_no_folder_that_the_package_lacks():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("*.py")}
    data = {Path("reference"), Path("stored")}
    assert [folder for folder in folders - data if not (ROOT / folder).is_dir()] == []


def test_there_is_no_cycle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(MODULES)


def test_no_family_is_known_by_its_class_outside_its_package():
    names = {kind.__name__ for kind in FAMILIES.values()}
    for module, path in MODULES.items():
        used = {node.id for node in ast.walk(TREES[module]) if isinstance(node, ast.Name)}
        assert path.parent.name == "families" or not used & names, path


def test_no_folder_has_over_twenty_modules():
    assert max(Counter(path.parent for path in MODULES.values()).values()) <= 20
