"""What a fit with a discrete random intercept adds to the stored estimates."""

from typing import Any

from ordmod.design.data.removed import REMOVED
from ordmod.models.discrete.fit import DiscreteFit, mixture_predictor
from ordmod.storage.estimates import restore_estimates
from ordmod.storage.values import State, fields

_DISCRETE = "information n_points shares search"


def describe(fit: DiscreteFit, rows: bool) -> State:
    return fields(fit, _DISCRETE) | {"boundary": list(fit.boundary)}


def restore(model: Any, estimates: State, state: State) -> dict[str, Any]:
    shared = restore_estimates(estimates, model._setup)
    shared["parametrization"] = model._standardised if model._design.has_rows else REMOVED
    shared["predictor"] = mixture_predictor(model, shared["predictor"], state["shares"])
    return dict(model=model, boundary=tuple(state["boundary"]), **shared | fields(state, _DISCRETE))
