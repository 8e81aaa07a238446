"""What a mixed fit adds to the stored estimates."""

from typing import Any

from ordmod.core.mixed.likelihood import MixedLikelihood, MixedProblem
from ordmod.inference.effects import Posterior
from ordmod.models.mixed.fit import MixedFit
from ordmod.models.mixed.monte_carlo import Record
from ordmod.models.mixed.parameters import Standardised
from ordmod.storage.estimates import restore_estimates
from ordmod.storage.values import State, fields, pack, unpack

_OWN, _RECORD = "information n_points change", "errors llf_error trace draws"


def describe(fit: MixedFit, rows: bool) -> State:
    """Without rows, nested factors keep what conditional errors need; for crossed ones that is by row."""
    posterior = fit.posterior
    state = fields(fit, _OWN) | {
        "penalty": fit.diagonal,
        "boundary": list(fit.boundary),
        "modes": posterior.modes,
    }
    state["monte_carlo"] = fit.sampled and fields(fit.sampled, _RECORD)
    if not rows and posterior.problem.clusters.nested:
        root = MixedLikelihood(posterior.problem, 1, posterior.modes).mode_root(posterior.params)
        state |= {"mode_jacobian": posterior.mode_jacobian, "mode_root": pack(root)}
    return state


def restore(model: Any, estimates: State, state: State) -> dict[str, Any]:
    design = model._design
    shared = restore_estimates(estimates, model._setup)
    if not design.has_rows:
        problem = MixedProblem(model._likelihood, design.random.clusters, design.random.covariances)
        shared["parametrization"] = Standardised(shared["scaling"], problem, 1.0)
    else:
        problem, shared["parametrization"] = model._standardised.problem, model._standardised
    posterior = Posterior(problem, shared["predictor"].params, state["modes"], unpack(state.get("mode_root")))
    vars(posterior).update({name: state[name] for name in ("modes", "mode_jacobian") if name in state})
    return dict(
        posterior=posterior,
        sampled=state["monte_carlo"] and Record(**fields(state["monte_carlo"], _RECORD)),
        diagonal=state["penalty"],
        boundary=tuple(state["boundary"]),
        **shared | fields(state, _OWN),
    )
