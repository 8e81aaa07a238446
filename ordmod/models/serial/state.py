"""What latent-process fits add to the stored estimates."""

from typing import Any

from ordmod.design.data.removed import REMOVED
from ordmod.models.serial.copula import Settings
from ordmod.models.serial.latent_fit import LatentFit
from ordmod.storage.estimates import restore_estimates
from ordmod.storage.values import State, fields

_OWN, _SETTINGS = "information k_used", "method n_draws seed max_lag overlap block"


def describe_process(fit: LatentFit, rows: bool) -> State:
    return (
        fields(fit, _OWN)
        | fields(fit.settings, _SETTINGS)
        | {"errors": fit.numerical_errors, "limits": fit.range}
    )


def restore_process(model: Any, estimates: State, state: State) -> dict[str, Any]:
    return (
        restore_estimates(estimates, model._setup)
        | fields(state, _OWN)
        | {
            "parametrization": model._copula if model._design.has_rows else REMOVED,
            "settings": Settings(**fields(state, _SETTINGS)),
            "numerical_errors": state["errors"],
            "range": state["limits"],
        }
    )
