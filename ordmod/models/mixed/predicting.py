"""Which random effects a prediction conditions on, averages over or sets to zero."""

from typing import Any

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.scaling import Scaling
from ordmod.design.build import Design
from ordmod.design.frame.encoder import NewRows
from ordmod.design.frame.subset import narrow
from ordmod.exceptions import InputError
from ordmod.inference.effects import Posterior
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import Predictor


def grouped_rows(
    design: Design, scaling: Scaling | None, new: NewRows, effects: str | None
) -> tuple[ModelMatrices, list[Array] | None, Array | None]:
    """The standardised rows; each factor's level, -1 to average over, or None for zero; and their places."""
    assert design.random is not None
    effects = "conditional" if effects is None else effects
    check_choice("effects", effects, ("conditional", "zero", "marginal"))
    rows = new.predictors if scaling is None else scaling.standardise(new.predictors)
    positions, factors = new.positions, design.random.factors
    if effects != "conditional" or not len(rows):
        return rows, None if effects == "zero" else [np.full(len(rows), -1) for _ in factors], positions
    try:
        encoded = [factor.encode(new.table, new.source, len(rows)) for factor in factors]
    except InputError as error:
        raise InputError(f"{error} To predict without groups, use effects='marginal' or 'zero'.") from None
    labelled = ~np.logical_or.reduce([np.zeros(len(rows), bool), *(m for _, m in encoded if m is not None)])
    if not labelled.all():
        rows, positions = rows.take(np.flatnonzero(labelled)), narrow(positions, labelled)
    return rows, [level[labelled] for level, _ in encoded], positions


def mixed_prediction(
    design: Design,
    scaling: Scaling,
    predictor: Predictor,
    posterior: Posterior,
    new: NewRows,
    effects: str | None,
    wanted: tuple[str, Any, Any],
    errors: bool,
) -> PredictionRequest:
    """`wanted` is the `which`, `q` and `scores` of the call."""
    target, (rows, codes, positions) = (
        make_target(design.response, *wanted),
        grouped_rows(design, scaling, new, effects),
    )
    return PredictionRequest(
        design.response, predictor, target, posterior.shift(rows, codes, errors), positions, new.index
    )
