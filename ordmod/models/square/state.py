"""The stored form of a square table's model and fit."""

from functools import partial
from typing import Any

from ordmod.design.kinds.square import Square
from ordmod.fitting.fit import TableFit
from ordmod.storage.kinds import TABLES
from ordmod.storage.square import TableKind
from ordmod.storage.values import State, fields, pack, unpack

_SQUARE, _FIT = "counts scores sides", "params covariance fitted df caution"


def register(name: str, model: type, results: type) -> None:
    """Let the two classes be saved, under `name` in a file."""
    TABLES[name] = model, TableKind(_describe, partial(_restore, model, results))


def _describe(model: Any, results: Any) -> State:
    return fields(model._square, _SQUARE) | {
        "levels": pack(model._square.levels),
        "unanswered": model._square.n_unanswered,
        "family": getattr(model, "family", None),
        "fit": results and fields(results._fit, _FIT),
    }


def _restore(kind: Any, results: type, state: State) -> Any:
    model = kind.__new__(kind)
    model._square = Square(
        levels=unpack(state["levels"]), n_unanswered=state.get("unanswered", 0), **fields(state, _SQUARE)
    )
    if state["family"] is not None:
        model.family = state["family"]
    return model if state["fit"] is None else results(model, TableFit(**fields(state["fit"], _FIT)))
