"""The rules of the architecture."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import ordmod
from ordmod.core.families import FAMILIES

LAYERS = ["__init__", "sklearn", "api", "models", "storage", "postfit", "fitting", "report"]
LAYERS += ["diagnostics", "graphics", "inference", "bayes"]
LAYERS += ["design", "smooth", "core", "datasets"]
LAYERS += ["_display", "_limits", "_messages", "exceptions", "_version"]
ROOT = Path(ordmod.__file__).parent


MODULES = {
    ".".join(("ordmod", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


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
        return LAYERS.index([*module.split("."), "__init__"][1])

    assert [(a, b) for a, others in IMPORTS.items() for b in others if layer(b) < layer(a)] == []


def test_there_is_no_cycle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(MODULES)


def test_no_family_is_known_by_its_class_outside_its_package():
    names = {kind.__name__ for kind in FAMILIES.values()}
    for path in ROOT.rglob("*.py"):
        used = {node.id for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Name)}
        assert path.parent.name == "families" or not used & names, path


def test_no_folder_has_over_twenty_modules():
    assert max(Counter(path.parent for path in MODULES.values()).values()) <= 20
