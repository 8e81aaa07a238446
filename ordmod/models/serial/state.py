"""What latent-process fits add to the stored estimates."""

from typing import Any

from ordmod.design.data.removed import REMOVED
from ordmod.models.serial.latent_fitting import LatentFit, Settings
from ordmod.storage.estimates import restore_estimates
from ordmod.storage.values import State, fields

_OWN, _SETTINGS = "information errors k_used limits", "method n_draws seed max_lag overlap block"


def describe_process(results: Any, rows: bool) -> State:
    return fields(results._fit, _OWN) | fields(results._fit.settings, _SETTINGS)


def restore_process(model: Any, estimates: State, state: State) -> LatentFit:
    shared = restore_estimates(estimates, model)
    shared["parametrization"] = model._copula if model._design.has_rows else REMOVED
    return LatentFit(settings=Settings(**fields(state, _SETTINGS)), **shared | fields(state, _OWN))
