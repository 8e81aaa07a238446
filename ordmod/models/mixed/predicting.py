"""Which random effects a prediction conditions on, averages over or sets to zero."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from ordmod._messages import check_choice
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.scaling import Scaling
from ordmod.design.build import Design
from ordmod.design.frame.encoder import NewRows
from ordmod.design.frame.subset import narrow
from ordmod.exceptions import InputError
from ordmod.inference.averaged import QuantileRows
from ordmod.inference.effects import Posterior
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import Predictor


def averaged_rows(
    rows: ModelMatrices, effects: str | float | None, n_factors: int
) -> tuple[ModelMatrices, list[Array] | None]:
    """For rows of no particular group: each factor's level -1 to average over it, or None to fix it."""
    if isinstance(effects, Real):
        if not 0 < float(effects) < 1:
            raise InputError(
                "As a number, effects is a quantile of the random effects, strictly between 0 and 1, such as "
                f"0.95, not {effects!r}. For effects of zero, use effects='zero'."
            )
        return QuantileRows(**vars(rows), deviate=np.full(len(rows), special.ndtri(float(effects)))), None
    check_choice("effects", "marginal" if effects is None else effects, ("marginal", "zero"))
    return rows, None if effects == "zero" else [np.full(len(rows), -1) for _ in range(n_factors)]


def grouped_rows(
    design: Design, scaling: Scaling | None, new: NewRows, effects: str | float | None
) -> tuple[ModelMatrices, list[Array] | None, Array | None]:
    """The standardised rows; each factor's level, -1 to average over, or None for zero; and their places."""
    assert design.random is not None
    effects = "conditional" if effects is None else effects
    if not isinstance(effects, Real):
        check_choice("effects", effects, ("conditional", "zero", "marginal"))
    rows = new.predictors if scaling is None else scaling.standardise(new.predictors)
    positions, factors = new.positions, design.random.factors
    if effects != "conditional" or not len(rows):
        return *averaged_rows(rows, None if effects == "conditional" else effects, len(factors)), positions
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
    effects: str | float | None,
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
