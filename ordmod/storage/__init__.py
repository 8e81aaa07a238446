"""Saved fits: a versioned state of built-in types and arrays. docs/storage.md describes the format.

The keys written here are that format, whatever the classes call their fields. To change a key or its meaning,
raise VERSION and add a step to _UPGRADES.
"""

import os
from collections.abc import Callable
from typing import Any

from ordmod._messages import quietly, warn
from ordmod._version import __version__
from ordmod.exceptions import InputError
from ordmod.storage import archive, square
from ordmod.storage.kinds import TABLES, fit_state, restore_fit
from ordmod.storage.models import model_state, restore_model
from ordmod.storage.privacy import Screen
from ordmod.storage.values import State

VERSION = 1
# By version, the function that turns its state into that of the next.
_UPGRADES: dict[int, Callable[[State], State]] = {}


def state_of(model: Any, results: Any = None, rows: bool = True) -> State:
    """Without `rows`, nothing that has an entry for each row is kept."""
    state = {"format": "ordmod", "version": VERSION, "written_by": __version__}
    if any(isinstance(model, kind) for kind, _ in TABLES.values()):
        return state | {"square": square.describe(model, results)}
    if (known := (model if results is None else results)._stored) is not None:
        return known
    screen = None if rows else Screen(model._design)
    with quietly():
        state |= {"model": model_state(model, screen), "fit": results and fit_state(results, rows)}
    for note in () if screen is None else screen.notes.values():
        warn(note)
    return state


def restore(state: State) -> Any:
    """The fit, or else the model. Pickles call this function, so its name and module never change."""
    if not isinstance(state, dict) or state.get("format") != "ordmod":
        raise InputError("This is not a fit saved by ordmod.")
    if state["version"] > VERSION:
        raise InputError(
            f"This fit was saved by ordmod {state.get('written_by')}, in format version {state['version']}, "
            f"which is newer than the version {VERSION} that this release reads. Upgrade ordmod."
        )
    for version in range(state["version"], VERSION):
        state = _UPGRADES[version](state) | {"version": version + 1}
    if "square" in state:
        return square.restore(state["square"])
    model = restore_model(state["model"])
    results = state["fit"] and restore_fit(model, state["fit"])
    if state["model"]["rows"] is None:
        model._stored = state | {"fit": None}
        (results or model)._stored = state
    return results or model


def load(path: str | os.PathLike[str] | Any) -> Any:
    """Open a fit that its ``save`` method wrote, from a path or a binary file. Nothing is refitted.

    A saved fit holds its formula, and any functions that this calls, so loading and using it runs code. Open
    only files that you trust.
    """
    return restore(archive.read(path))
