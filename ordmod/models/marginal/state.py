"""What marginal fits add to the stored estimates."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.local_pairs import PairwiseLocalOdds
from ordmod.core.marginal.strata import Tabulated
from ordmod.design.data.removed import REMOVED
from ordmod.exceptions import InputError
from ordmod.fitting.independent import standardise
from ordmod.models.marginal.association import Association
from ordmod.models.marginal.gee_fit import GEEFit
from ordmod.models.marginal.joint_fitting import JointFit
from ordmod.models.marginal.solved import Solved
from ordmod.models.marginal.structures import Described
from ordmod.smooth.penalty import Penalties
from ordmod.storage.estimates import restore_estimates, restore_smoothing, smoothing_state
from ordmod.storage.terms import TermReader, TermWriter
from ordmod.storage.values import Lost, State, fields

_DESCRIBED = "title meaning names n_pairs"


def _association_state(association: Association, rows: bool) -> State:
    terms, described = TermWriter(rows), association._described
    try:
        covariance: Any = association._covariance
    except InputError as error:
        covariance = str(error)
    return fields(described, _DESCRIBED) | {
        "columns": list(map(terms.basis_column, described.columns)),
        "curves": list(terms.curves.values()),
        "params": association._values,
        "covariance": covariance,
        "errors": association._errors,
        "infinite": association._held,
        "smoothing": smoothing_state(association._smoothing),
    }


def _restore_shared(model: Any, estimates: State, state: State) -> dict[str, Any]:
    """The arguments of `Fit`, and the association."""
    design, own = model._design, state["association"]
    columns = tuple(map(TermReader(own["curves"]).basis_column, own["columns"]))
    described = Described(columns=columns, **fields(own, _DESCRIBED))
    penalties = Penalties(design.penalties.terms + described.smooths(design.layout.k_params))
    covariance = (
        Lost(own["covariance"])
        if isinstance(own["covariance"], str)
        else partial(np.array, own["covariance"])
    )
    association = Association(
        described,
        own["params"],
        covariance,
        own["errors"],
        restore_smoothing(own["smoothing"], penalties),
        own["infinite"],
    )
    return restore_estimates(estimates, model._setup, penalties) | {"association": association}


def describe_equations(fit: GEEFit, rows: bool) -> State:
    solved = fit.solved
    equations, known = solved.equations, {}
    for kind in ("robust", "naive", "bias_reduced") if not rows else tuple(solved._known):
        with suppress(InputError):
            known[kind] = solved.covariance(kind)
    return fields(equations, "repair precision") | {
        "association": _association_state(fit.association, rows),
        "solution": solved.params,
        "inverse_information": solved.bread,
        "covariances": known,
        "independent": equations.working is None,
        "within_rows": getattr(equations.working, "within", None),
        "essential": None if rows else solved.essential,
    }


def restore_equations(model: Any, estimates: State, state: State) -> dict[str, Any]:
    design = model._design
    shared = _restore_shared(model, estimates, state)
    equations = Equations(REMOVED, REMOVED, REMOVED, **fields(state, "repair precision"))
    if design.has_rows:
        working = None if state["independent"] else model._prepared.working
        if state["within_rows"] is not None:
            working = replace(working, within=state["within_rows"])  # type: ignore[type-var]
        equations = replace(
            equations,
            rows=standardise(design, model._setup.criterion)[1],
            grouped=design.panel.grouped,
            working=working,
        )
    solution = state["solution"]
    if isinstance(equations.working, PairwiseLocalOdds) and len(solution) == len(shared["params"]):
        # An older file has these odds ratios in its association alone.
        solution = np.r_[solution, shared["association"].params]
    solved = Solved(
        design.panel, equations, solution, state["inverse_information"], dict(state["covariances"])
    )
    if state["essential"] is not None:
        vars(solved)["essential"] = state["essential"]
    return shared | {"solved": solved, "prepared": model._prepared, "weighting": model._weighting}


def describe_tables(fit: JointFit, rows: bool) -> State:
    return fields(fit, "k_free df_fit") | {
        "association": _association_state(fit.association, rows),
        "tables": {"probabilities": fit.probabilities, "covariances": fit.between.between} if rows else None,
    }


def restore_tables(model: Any, estimates: State, state: State) -> dict[str, Any]:
    shared, stored = _restore_shared(model, estimates, state), state["tables"]
    parts = dict.fromkeys(("tables", "between", "probabilities"), REMOVED)
    if stored is not None:
        model._tables = replace(
            model._tables, scaling=shared["scaling"], rows=standardise(model._design, model._likelihood)[1]
        ).with_association()
        between = Tabulated(model._tables.strata, stored["covariances"])
        parts = {"tables": model._tables, "between": between, "probabilities": stored["probabilities"]}
    return shared | parts | fields(state, "k_free df_fit")
