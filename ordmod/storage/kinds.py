"""The classes that can be saved, by their names in a file. Each enters itself when it is defined."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ordmod.storage.values import State


@dataclass(frozen=True)
class Kind:
    """A class of results. `describe` takes them and whether to keep rows; `restore` their class and model."""

    name: str
    describe: Callable[[Any, bool], State]
    restore: Callable[[type, Any, State], Any]


MODELS: dict[str, Any] = {}
RESULTS: dict[type, Kind] = {}
# The class of a square table's model, and its `TableKind`.
TABLES: dict[str, tuple[Any, Any]] = {}


def fit_state(results: Any, rows: bool) -> State:
    kind = RESULTS[type(results)]
    return {"kind": kind.name} | kind.describe(results, rows)


def restore_fit(model: Any, state: State) -> Any:
    results, kind = next(pair for pair in RESULTS.items() if pair[1].name == state["kind"])
    return kind.restore(results, model, state)
