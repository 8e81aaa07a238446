"""What smooth terms add around any fit: the selection of knots before it, and checks of the bases after."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ordmod._messages import listing, quietly, warn
from ordmod.core.likelihood import MANY_CUTS
from ordmod.diagnostics.basis_check import can_grow, nearly_full, pattern_remains
from ordmod.exceptions import ConvergenceWarning, InputError, SeparationWarning
from ordmod.fitting.progress import progress_bar
from ordmod.models.base import BaseModel
from ordmod.models.results import BaseResults


def select_knots(
    model: BaseModel, fit: Callable[[BaseModel], BaseResults], options: dict[str, Any]
) -> BaseModel:
    """From all the candidates, drop or restore a knot while that lowers the criterion (Fu 2000, 4.4)."""
    design = model._design
    candidates = {c.name: c.smooth.curve.select for c, _ in design.columns if c.smooth and c.smooth.droppable}
    if model._selected or not candidates:
        return model
    criteria = {"sic" if name == "bic" else name for name in candidates.values()}
    if len(criteria) > 1:
        raise InputError("All the smooths that have select= must use the same criterion.")
    if options.get("start_params") is not None:
        raise InputError("start_params cannot be used with select=, which changes the parameters.")
    price = 2.0 if criteria == {"aic"} else float(np.log(design.nobs))

    def reduced(dropped: frozenset[str]) -> BaseModel:
        smaller = model._with_design(design.without(lambda column: column.name in dropped))
        smaller._selected = True
        return smaller

    with progress_bar(options.get("progress"), "Selecting knots") as tick, quietly():

        @cache
        def score(dropped: frozenset[str]) -> tuple[bool, float]:
            results = fit(reduced(dropped))
            tick()
            return not results.converged, results._criterion(price)

        current: frozenset[str] = frozenset()
        while score(best := min((current ^ {name} for name in candidates), key=score)) < score(current):
            current = best
    return reduced(current)


def check_bases(results: BaseResults) -> list[str]:
    design, smoothing, found = results._design, results._fit.smoothing, []
    if smoothing is None or not results.converged:
        return []
    below, own, above = results._fitted().position()
    if np.nanmin(own) > 0.9:
        message = (
            f"Separation: the smooths predict {design.response.name!r} all but perfectly, so only their "
            "penalty keeps the estimates finite, and the errors and tests mean nothing. Lower k, or use "
            "fewer terms."
        )
        warn(message, SeparationWarning)
        results._amend("separation", message)
        return []
    if not smoothing.smoothness.settled:
        found.append(
            "The choice of smoothness did not settle, so the curves are one of several that fit about as "
            "well. Fix it with sp= or df=."
        )
        warn(found[-1], ConvergenceWarning)
    edf, terms = results.edf, design.penalties.terms
    if missed := [t.name for t in terms if t.curve.df is not None and abs(edf[t.name] - t.curve.df) > 0.05]:
        term = next(term for term in terms if term.name == missed[0])
        found.append(
            f"{listing(missed)} cannot have df={term.curve.df:g}, and has {edf[term.name]:.2f}: its basis "
            f"allows {(~term.penalised).sum()} to {len(term.positions)}. Change df or k."
        )
        warn(found[-1])

    growing = [term for term in terms if can_grow(term)]
    small = {term.curve for term in growing if nearly_full(term, edf[term.name])}
    unchecked = {term.curve for term in growing if len(term.curve.variables) == 1} - small
    if unchecked and design.response.n_cuts <= MANY_CUTS:
        small |= {curve for curve in unchecked if pattern_remains(design, curve, below - above)}
    if names := [term.name for term in growing if term.curve in small]:
        found.append(
            f"The basis of {listing(names)} may be too small: the data ask for about all the curvature that "
            "it has, or more. Double its k, as in s(x, k=20), and see whether the curve changes."
        )
        warn(found[-1])
    return found
