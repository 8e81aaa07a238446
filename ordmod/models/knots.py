"""The selection of the knots of regression splines, around any estimator."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ordmod._messages import quietly
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.progress import progress_bar
from ordmod.models.base import BaseModel


def select_knots(model: BaseModel, fit: Callable[[BaseModel], Fit], options: dict[str, Any]) -> BaseModel:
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
            own = fit(reduced(dropped))
            tick()
            return not own.converged, own.criterion(price)

        current: frozenset[str] = frozenset()
        while score(best := min((current ^ {name} for name in candidates), key=score)) < score(current):
            current = best
    return reduced(current)
