"""Models and results to and from their stored state, for files and pickles."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ordmod import storage
from ordmod._messages import quietly, warn
from ordmod.design.formula.scope import remembering
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.fitting.selection import Selection
from ordmod.report.summary import Description
from ordmod.storage import square
from ordmod.storage.estimates import estimates_state, restore_estimates
from ordmod.storage.kinds import READERS, TABLES
from ordmod.storage.models import restore_setup, setup_state, without_rows
from ordmod.storage.privacy import Screen
from ordmod.storage.values import State, fields, pack, unpack


@dataclass(frozen=True)
class Kind:
    """A class of results. `describe` takes them and whether to keep rows; `restore` their class and model."""

    name: str
    describe: Callable[[Any, bool], State]
    restore: Callable[[type, Any, State], Any]


# The classes that can be saved. Each enters itself when it is defined.
MODELS: dict[str, Any] = {}
RESULTS: dict[type, Kind] = {}
# Figures that are otherwise computed from the rows on first use, and the fit's properties that hold them.
_FIGURES = {
    "llnull": "llnull",
    "cic": "cic",
    "independence_llf": "quasi_likelihood",
    "effect_errors": "deviations",
    "hazard": "hazard",
}
_DESCRIPTION = "observations headline facts"


def estimated(
    name: str,
    kind: type[Fit],
    describe: Callable[[Any, bool], State] = lambda fit, rows: {},
    restore: Callable[[Any, State, State], dict[str, Any]] | None = None,
) -> Kind:
    """For results with point estimates, whose fit is of this `kind`.

    `describe` gives what it adds to the stored estimates. `restore` takes the model and both, and gives the
    fit's fields.
    """
    plain = restore or (lambda model, estimates, own: restore_estimates(estimates, model._setup))
    return Kind(name, partial(_describe, describe), partial(_restore, kind, plain))


def save(self: Any, path: Any, remove_data: bool = False) -> None:
    """Write the fit to a path, which is replaced whole or not at all, or to a binary file.

    `ordmod.load` opens it, in this or any later release. The file holds every column of the data, unless
    `remove_data` leaves out all that is by row; this fit itself is not changed.

    Parameters
    ----------
    path : str, path or binary file
        Where to write.
    remove_data : bool
        Whether to leave out the rows, as the method `remove_data` does.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.save("wine.ordmod", remove_data=True)
    >>> ordmod.load("wine.ordmod").params.equals(fit.params)
    True
    """
    storage.archive.write(state_of(self.model, self, not remove_data), path)


def remove_data(self: Any) -> None:
    """Forget the rows. Estimates, summaries, tests of parameters and predictions for new data remain.

    The fit is changed in place.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.remove_data()
    >>> fit.predict({"temp": ["warm"], "contact": ["yes"]}, "class").tolist()
    [4]
    """
    state = state_of(self.model, self, rows=False)
    # A function that the state leaves out still serves in memory.
    with quietly(), remembering(self.model._design.borrowed if "model" in state else {}):
        self.__dict__ = vars(storage.restore(state))


def reduce_results(self: Any) -> tuple[Any, ...]:
    return reduced(self.model, self)


def reduced(model: Any, results: Any = None) -> tuple[Any, ...]:
    """What pickle stores."""
    return storage.restore, (state_of(model, results),)


def state_of(model: Any, results: Any = None, rows: bool = True) -> State:
    """Without `rows`, nothing that has an entry for each row is kept."""
    state = storage.header()
    if any(isinstance(model, kind) for kind, _ in TABLES.values()):
        return state | {"square": square.describe(model, results)}
    if (known := (model if results is None else results)._stored) is not None:
        return known
    screen = None if rows else Screen(model._design)
    with quietly():
        state |= {"model": _model_state(model, screen), "fit": results and _fit_state(results, rows)}
    for note in () if screen is None else screen.notes.values():
        warn(note)
    return state


def _model_state(model: Any, screen: Screen | None) -> State:
    return {"class": model._kind(), "knots_selected": model._selected} | setup_state(model._setup, screen)


def _fit_state(results: Any, rows: bool) -> State:
    kind = RESULTS[type(results)]
    return {"kind": kind.name} | kind.describe(results, rows)


def _describe(own: Callable[[Any, bool], State], results: Any, rows: bool) -> State:
    fit, options, figures = results._fit, results._fit.options, None
    if not rows:
        figures = {"description": pack(fields(results._description, _DESCRIPTION))}
        for name, attribute in _FIGURES.items():
            with suppress(AttributeError):
                if name != "llnull" or fit.has(Need.LIKELIHOOD):
                    figures[name] = getattr(fit, attribute)
        if options.get("cov_kwds"):
            options = options | {"cov_kwds": without_rows(options["cov_kwds"])}
    return {
        "options": pack(options),
        "estimates": estimates_state(fit, rows),
        "own": own(fit, rows),
        "given_shape": results._given_shape and _fit_state(results._given_shape, rows),
        "figures": figures,
        "selection": fit.selection and pack(fields(fit.selection, "formula nonparallel options path")),
    }


def _read(state: State) -> Any:
    stored = state["model"]
    if (kind := MODELS.get(stored["class"])) is None:
        raise InputError(
            f"This fit is of the class {stored['class']}, which is newer than this release. Upgrade ordmod."
        )
    setup, model = restore_setup(stored, kind._spec_class), kind.__new__(kind)
    model._exog_names, model._selected = setup.exog_names, stored["knots_selected"]
    with quietly():
        model._adopt(setup.design, setup.spec)
    results = state["fit"] and _restore_fit(model, state["fit"])
    if stored["rows"] is None:
        model._stored = state | {"fit": None}
        (results or model)._stored = state
    return results or model


READERS["model"] = _read


def _restore_fit(model: Any, state: State) -> Any:
    results, kind = next(pair for pair in RESULTS.items() if pair[1].name == state["kind"])
    return kind.restore(results, model, state)


def _restore(
    kind: type[Fit], own: Callable[..., dict[str, Any]], holder: type, model: Any, state: State
) -> Any:
    selection = state.get("selection") and Selection(**unpack(state["selection"]))
    fit = kind(selection=selection, **own(model, state["estimates"], state["own"])).with_options(
        unpack(state["options"])
    )
    results, figures = holder(model, fit), state["figures"]
    if state["given_shape"] is not None:
        results._given_shape = _restore_fit(model._at_shape(model._spec.link_shape), state["given_shape"])
    if figures is not None:
        vars(fit).update(
            {attribute: figures[name] for name, attribute in _FIGURES.items() if name in figures}
        )
        vars(results)["_description"] = Description(**unpack(figures["description"]))
    return results
