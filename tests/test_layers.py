"""Imports point one way."""

import ast
from pathlib import Path

import ordmod
from ordmod.core.families import FAMILIES

LAYERS = ["__init__", "sklearn", "api", "models", "storage", "fitting", "report"]
LAYERS += ["diagnostics", "graphics", "inference", "bayes"]
LAYERS += ["design", "smooth", "core", "datasets"]
LAYERS += ["_display", "_limits", "_messages", "exceptions", "_version"]
ROOT = Path(ordmod.__file__).parent


def test_no_package_imports_upward():
    upward = set()
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert not any(name.name.split(".")[0] == "ordmod" for name in node.names), path
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "ordmod":
                for other in node.module.split(".")[1:2] or [name.name for name in node.names]:
                    if LAYERS.index(other) < LAYERS.index(own):
                        upward.add((path.relative_to(ROOT).as_posix(), other))
    assert not upward


def test_no_family_is_known_by_its_class_outside_its_package():
    names = {kind.__name__ for kind in FAMILIES.values()}
    for path in ROOT.rglob("*.py"):
        used = {node.id for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Name)}
        assert path.parent.name == "families" or not used & names, path
