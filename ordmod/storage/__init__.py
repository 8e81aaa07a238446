"""Saved fits: a versioned state of built-in types and arrays. docs/storage.md describes the format.

The keys written here are that format, whatever the classes call their fields. To change a key or its meaning,
raise VERSION and add a step to _UPGRADES.
"""

import os
from collections.abc import Callable
from typing import Any

from ordmod._version import __version__
from ordmod.exceptions import InputError
from ordmod.storage import archive, square
from ordmod.storage.kinds import READERS
from ordmod.storage.values import State

VERSION = 1
# By version, the function that turns its state into that of the next.
_UPGRADES: dict[int, Callable[[State], State]] = {}


def header() -> State:
    return {"format": "ordmod", "version": VERSION, "written_by": __version__}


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
    return square.restore(state["square"]) if "square" in state else READERS["model"](state)


def load(path: str | os.PathLike[str] | Any) -> Any:
    """Open a fit that its ``save`` method wrote, from a path or a binary file. Nothing is refitted.

    A saved fit holds its formula, and any functions that this calls, so loading and using it runs code. Open
    only files that you trust.

    Parameters
    ----------
    path : str, path or binary file
        What ``save`` wrote to.

    Returns
    -------
    results
        Of the class that was saved.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.save("wine.ordmod")
    >>> ordmod.load("wine.ordmod").params.equals(fit.params)
    True
    """
    return restore(archive.read(path))
