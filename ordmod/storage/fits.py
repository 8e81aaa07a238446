"""The stored form of results: the estimates, what each estimator adds, and figures that need the rows."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ordmod.fitting.fit import Fit
from ordmod.report.summary import Description
from ordmod.storage.estimates import estimates_state, restore_estimates
from ordmod.storage.kinds import Kind, fit_state, restore_fit
from ordmod.storage.models import without_rows
from ordmod.storage.values import State, fields, pack, unpack


def _restore_plain(model: Any, estimates: State, state: State) -> Fit:
    return Fit(**restore_estimates(estimates, model))


def estimated(
    name: str,
    describe: Callable[[Any, bool], State] = lambda results, rows: {},
    restore: Callable[[Any, State, State], Fit] = _restore_plain,
) -> Kind:
    """Results with point estimates: the state that they add to those, and the way back from both to a fit."""
    return Kind(name, partial(_describe, describe), partial(_restore, restore))


# Figures that are otherwise computed from the rows on first use, and the cached properties that hold them.
_FIGURES = {
    "llnull": "llnull",
    "cic": "cic",
    "independence_llf": "_quasi_likelihood",
    "effect_errors": "_deviations",
    "hazard": "_hazard",
}
_DESCRIPTION = "observations headline facts"


def _describe(own: Callable[[Any, bool], State], results: Any, rows: bool) -> State:
    options = results._options
    if not rows and options.get("cov_kwds"):
        options = options | {"cov_kwds": without_rows(options["cov_kwds"])}
    return {
        "options": pack(options),
        "estimates": estimates_state(results._fit, rows),
        "own": own(results, rows),
        "given_shape": results._given_shape and fit_state(results._given_shape, rows),
        "figures": None if rows else _figures(results),
    }


def _figures(results: Any) -> State:
    out = {"description": pack(fields(results._description, _DESCRIPTION))}
    for name, attribute in _FIGURES.items():
        with suppress(AttributeError):
            out[name] = getattr(results, attribute)
    return out


def _restore(own: Callable[[Any, State, State], Fit], kind: type, model: Any, state: State) -> Any:
    results, figures = kind(model, own(model, state["estimates"], state["own"])), state["figures"]
    results._take_options(unpack(state["options"]))
    if state["given_shape"] is not None:
        results._given_shape = restore_fit(model._at_shape(model._spec.link_shape), state["given_shape"])
    if figures is not None:
        vars(results).update(
            {attribute: figures[name] for name, attribute in _FIGURES.items() if name in figures}
        )
        vars(results)["_description"] = Description(**unpack(figures["description"]))
    return results
