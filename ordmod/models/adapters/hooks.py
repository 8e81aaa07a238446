"""Registers each adapter when its package is imported, whether before or after ordmod."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from ordmod._messages import warn

# By the module that must be loaded first.
_ADAPTERS = {"stargazer.translators": "stargazer", "marginaleffects": "marginaleffects"}


def register_adapters() -> None:
    sys.meta_path.insert(0, _Finder())
    for name in _ADAPTERS.keys() & sys.modules.keys():
        _register(name)


def _register(name: str) -> None:
    """An adapter registers itself on import. A release that it does not fit must still be importable."""
    try:
        import_module(f"{__package__}.{_ADAPTERS[name]}")
    except (ImportError, AttributeError) as error:
        warn(f"This version of {_ADAPTERS[name]} cannot take ordmod's fits: {error}")


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name in _ADAPTERS else None
        if spec is None or spec.loader is None:
            return None
        spec.loader = _Registering(spec.loader)
        return spec


class _Registering(Loader):
    """Runs a module with its own loader, and then registers the adapter."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module.__name__)
