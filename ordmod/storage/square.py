"""Square tables, whose state stands in place of a model and a fit. Each kind enters itself in `TABLES`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ordmod.storage.kinds import TABLES
from ordmod.storage.values import State


@dataclass(frozen=True)
class TableKind:
    """`describe` takes a model and its results or None; `restore` gives the results, or else the model."""

    describe: Callable[[Any, Any], State]
    restore: Callable[[State], Any]


def describe(model: Any, results: Any) -> State:
    name = next(name for name, (kind, _) in TABLES.items() if isinstance(model, kind))
    return {"kind": name} | TABLES[name][1].describe(model, results)


def restore(state: State) -> Any:
    return TABLES[state["kind"]][1].restore(state)
