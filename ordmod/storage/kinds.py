"""Who rebuilds each kind of saved object. The models enter themselves here when they are defined."""

from collections.abc import Callable
from typing import Any

from ordmod.storage.values import State

# By a key of the state, the function that gives its model or results.
READERS: dict[str, Callable[[State], Any]] = {}
# The class of a square table's model, and its `TableKind`.
TABLES: dict[str, tuple[Any, Any]] = {}
