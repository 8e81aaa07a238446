"""What a fit with a discrete random intercept adds to the stored estimates."""

from typing import Any

from ordmod.models.discrete.fitting import DiscreteFit
from ordmod.storage.estimates import restore_estimates
from ordmod.storage.values import State, fields

_DISCRETE = "information n_points shares search"


def describe(results: Any, rows: bool) -> State:
    return fields(results._fit, _DISCRETE) | {"boundary": list(results._fit.boundary)}


def restore(model: Any, estimates: State, state: State) -> DiscreteFit:
    return DiscreteFit(
        boundary=tuple(state["boundary"]), **restore_estimates(estimates, model) | fields(state, _DISCRETE)
    )
