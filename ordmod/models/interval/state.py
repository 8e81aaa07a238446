"""The way back from an interval regression's stored estimates."""

from typing import Any

from ordmod.design.data.removed import REMOVED
from ordmod.fitting.fit import Fit
from ordmod.storage.estimates import restore_estimates
from ordmod.storage.values import State


def restore(model: Any, estimates: State, state: State) -> Fit:
    measured = model._measured if model._design.has_rows else REMOVED
    return Fit(**restore_estimates(estimates, model) | {"parametrization": measured})
