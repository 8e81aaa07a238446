"""The stored form of results: the estimates, what each estimator adds, and figures that need the rows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ordmod.fitting.fit import Fit
from ordmod.models.bayes.results import BayesResults
from ordmod.models.discrete.nonparametric_results import NonparametricResults
from ordmod.models.discrete.selection_results import SelectionResults
from ordmod.models.interval.results import IntervalResults
from ordmod.models.likelihood_results import OrdinalResults
from ordmod.models.marginal.gee_results import OrdinalGEEResults
from ordmod.models.marginal.joint_results import MarginalResults, MeanScoreResults, WLSResults
from ordmod.models.mixed.results import OrdinalMixedResults
from ordmod.models.serial.latent_results import LatentResults, PairwiseResults
from ordmod.models.serial.transition_results import TransitionResults
from ordmod.report.summary import Description
from ordmod.storage import bayes, marginal, mixed, serial
from ordmod.storage.estimates import estimates_state, restore_estimates
from ordmod.storage.models import without_rows
from ordmod.storage.values import State, fields, pack, unpack


def _restore_plain(model: Any, estimates: State, state: State) -> Fit:
    return Fit(**restore_estimates(estimates, model))


@dataclass(frozen=True)
class _Kind:
    """A results class, the state that it adds to the estimates, and the way back from both to its fit."""

    results: type
    describe: Callable[[Any, bool], State] = lambda results, rows: {}
    restore: Callable[[Any, State, State], Fit] = _restore_plain


_KINDS = {
    "independent": _Kind(OrdinalResults),
    "mixed": _Kind(OrdinalMixedResults, mixed.describe, mixed.restore),
    "gee": _Kind(OrdinalGEEResults, marginal.describe_equations, marginal.restore_equations),
    "marginal-ml": _Kind(MarginalResults, marginal.describe_tables, marginal.restore_tables),
    "wls": _Kind(WLSResults, marginal.describe_tables, marginal.restore_tables),
    "mean score": _Kind(MeanScoreResults, marginal.describe_tables, marginal.restore_tables),
    "nonparametric": _Kind(NonparametricResults, mixed.describe_discrete, mixed.restore_discrete),
    "selection": _Kind(SelectionResults, mixed.describe_discrete, mixed.restore_discrete),
    "transition": _Kind(TransitionResults),
    "interval": _Kind(IntervalResults),
    "latent": _Kind(LatentResults, serial.describe_process, serial.restore_process),
    "pairwise": _Kind(PairwiseResults, serial.describe_process, serial.restore_process),
}
# Figures that are otherwise computed from the rows on first use, and the cached properties that hold them.
_FIGURES = {
    "llnull": "llnull",
    "cic": "cic",
    "independence_llf": "_quasi_likelihood",
    "effect_errors": "_deviations",
    "hazard": "_hazard",
}
_DESCRIPTION = "observations headline facts"


def fit_state(results: Any, rows: bool) -> State:
    if isinstance(results, BayesResults):
        return bayes.describe(results)
    name = next(name for name, kind in _KINDS.items() if type(results) is kind.results)
    options = results._options
    if not rows and options.get("cov_kwds"):
        options = options | {"cov_kwds": without_rows(options["cov_kwds"])}
    return {
        "kind": name,
        "options": pack(options),
        "estimates": estimates_state(results._fit, rows),
        "own": _KINDS[name].describe(results, rows),
        "given_shape": results._given_shape and fit_state(results._given_shape, rows),
        "figures": None if rows else _figures(results),
    }


def _figures(results: Any) -> State:
    out = {"description": pack(fields(results._description, _DESCRIPTION))}
    for name, attribute in _FIGURES.items():
        with suppress(AttributeError):
            out[name] = getattr(results, attribute)
    return out


def restore_fit(model: Any, state: State) -> Any:
    if state["kind"] == "posterior":
        return bayes.restore(model, state)
    kind, figures = _KINDS[state["kind"]], state["figures"]
    results = kind.results(model, kind.restore(model, state["estimates"], state["own"]))
    results._options = unpack(state["options"])
    if state["given_shape"] is not None:
        results._given_shape = restore_fit(model._at_shape(model._request.link_shape), state["given_shape"])
    if figures is not None:
        vars(results).update(
            {attribute: figures[name] for name, attribute in _FIGURES.items() if name in figures}
        )
        vars(results)["_description"] = Description(**unpack(figures["description"]))
    return results
