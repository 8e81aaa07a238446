"""Which random effects a prediction conditions on, averages over or sets to zero."""

from typing import Any

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.scaling import Scaling
from ordmod.design.build import Design
from ordmod.design.encoder import NewRows
from ordmod.design.selection import narrow
from ordmod.exceptions import InputError
from ordmod.inference.effects import Posterior
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import Predictor


def mixed_prediction(
    design: Design,
    scaling: Scaling,
    predictor: Predictor,
    posterior: Posterior,
    new: NewRows,
    effects: str,
    wanted: tuple[str, Any, Any],
    errors: bool,
) -> PredictionRequest:
    """`wanted` is the `which`, `q` and `scores` of the call."""
    assert design.random is not None
    check_choice("effects", effects, ("conditional", "zero", "marginal"))
    target, factors = make_target(design.response, *wanted), design.random.factors
    rows, positions = scaling.standardise(new.predictors), new.positions
    codes = None if effects == "zero" else [np.full(len(rows), -1) for _ in factors]
    if effects == "conditional" and len(rows):
        try:
            encoded = [factor.encode(new.table, new.source, len(rows)) for factor in factors]
        except InputError as error:
            raise InputError(
                f"{error} To predict without groups, use effects='marginal' or 'zero'."
            ) from None
        labelled = ~np.logical_or.reduce(
            [np.zeros(len(rows), bool), *(m for _, m in encoded if m is not None)]
        )
        codes = [level[labelled] for level, _ in encoded]
        if not labelled.all():
            rows, positions = rows.take(np.flatnonzero(labelled)), narrow(positions, labelled)
    return PredictionRequest(
        design.response, predictor, target, posterior.shift(rows, codes, errors), positions, new.index
    )
