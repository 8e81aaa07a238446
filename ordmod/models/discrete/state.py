"""What a fit with a discrete random intercept adds to the stored estimates."""

from typing import Any

from ordmod.design.data.removed import REMOVED
from ordmod.models.discrete.fitting import DiscreteFit
from ordmod.storage.estimates import restore_estimates
from ordmod.storage.values import State, fields

_DISCRETE = "information n_points shares search"


def describe(results: Any, rows: bool) -> State:
    return fields(results._fit, _DISCRETE) | {"boundary": list(results._fit.boundary)}


def restore(model: Any, estimates: State, state: State) -> DiscreteFit:
    shared = restore_estimates(estimates, model)
    shared["parametrization"] = model._standardised if model._design.has_rows else REMOVED
    return DiscreteFit(boundary=tuple(state["boundary"]), **shared | fields(state, _DISCRETE))
