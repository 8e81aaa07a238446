"""The way back from an interval regression's stored estimates."""

from typing import Any

from ordmod.design.data.removed import REMOVED
from ordmod.storage.estimates import restore_estimates
from ordmod.storage.values import State


def restore(model: Any, estimates: State, state: State) -> dict[str, Any]:
    measured = model._measured if model._design.has_rows else REMOVED
    return restore_estimates(estimates, model._setup) | {"parametrization": measured}
