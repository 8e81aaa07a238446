"""The stored form of what every fit has: estimates, covariances, convergence and smoothness."""

from dataclasses import replace
from typing import Any

import numpy as np

from ordmod._limits import check_cells
from ordmod.core.basis import Basis
from ordmod.core.information import BorderedInformation, Tridiagonal
from ordmod.core.interval import Measurement
from ordmod.core.links import AsymmetricPower
from ordmod.core.scaling import Jacobian, Scaling
from ordmod.core.units import SandwichUnits
from ordmod.design.data.removed import REMOVED
from ordmod.fitting.convergence import Convergence
from ordmod.fitting.fit import Fit
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.setup import Setup
from ordmod.inference.averaged import AveragedPredictor
from ordmod.inference.continuous import ContinuousPredictor
from ordmod.inference.covariance import BorderedInverse, Covariance, Dense, Operator, Widened
from ordmod.inference.measured import MeasuredPredictor
from ordmod.inference.predictor import MeanPredictor, Predictor
from ordmod.inference.sandwich import BorderedSandwich
from ordmod.inference.smooths import Smoothing
from ordmod.smooth.penalty import Penalties
from ordmod.smooth.selection import Smoothness
from ordmod.storage.models import BASIS
from ordmod.storage.values import State, fields, pack, unpack

_MEASUREMENT = "logged free center unit"
_ROLES = ("location", "nonparallel", "scale")
_PREDICTS = {
    "levels": Predictor,
    "continuous": ContinuousPredictor,
    "averaged": AveragedPredictor,
    "mean": MeanPredictor,
    "measured": MeasuredPredictor,
}
_CONVERGENCE, _SMOOTHNESS = "status iterations max_gradient condition digits message", "log_sp settled rounds"


def estimates_state(fit: Fit, rows: bool) -> State:
    covariance, predictor = fit.covariance, fit.predictor
    shared = predictor.covariance is covariance.inner
    assert predictor.covariance is not None
    return fields(fit, "method params llf") | {
        "cautions": list(fit.cautions),
        "convergence": fields(fit.convergence, _CONVERGENCE)
        | {"undetermined": list(fit.convergence.undetermined)},
        "standardisation": {role: fields(getattr(fit.scaling, role), BASIS) for role in _ROLES},
        "covariance": fields(covariance, "undetermined kind description")
        | {
            "working": _operator_state(covariance.inner, rows),
            "jacobian": fields(covariance.jacobian, "left factor"),
        },
        "prediction": {
            "kind": next(
                name for own in type(predictor).__mro__ for name, kind in _PREDICTS.items() if own is kind
            ),
            "params": predictor.params,
            "measurement": fields(predictor.measurement, _MEASUREMENT)
            if isinstance(predictor, MeasuredPredictor)
            else None,
            "covariance": None if shared else _operator_state(predictor.covariance, rows),
            "shapes": [
                {"shape": side.family.link.shape, "params": side.params} for side in predictor.varying
            ],
        },
        "smoothing": smoothing_state(fit.smoothing),
        "sandwich": pack(fit.sandwich and (fit.sandwich.sums if rows else REMOVED)),
        "strata": _strata_state(fit.sandwich) if rows else None,
    }


def restore_estimates(state: State, setup: Setup, penalties: Penalties | None = None) -> dict[str, Any]:
    """The arguments of `Fit`. From here on the model standardises its columns as the fit did."""
    design, family = setup.design, setup.criterion.family
    layout, penalties = design.layout, design.penalties if penalties is None else penalties
    scaling = Scaling(layout, *(Basis(**fields(state["standardisation"][role], BASIS)) for role in _ROLES))
    if state["method"] != "firth" and state["prediction"]["measurement"] is None:
        vars(design)["standard"] = scaling
    stored, wanted, record = state["covariance"], state["prediction"], state["convergence"]
    inner = _restore_operator(stored["working"])
    own = inner if wanted["covariance"] is None else _restore_operator(wanted["covariance"])
    measured = {"measurement": Measurement(**wanted["measurement"])} if wanted["measurement"] else {}
    predictor = _PREDICTS[wanted["kind"]](family, layout, wanted["params"], own, **measured)
    sums = unpack(state["sandwich"])
    sides = tuple(
        replace(predictor, family=family.with_link(AsymmetricPower(side["shape"])), params=side["params"])
        for side in wanted["shapes"]
    )
    return fields(state, "method params llf") | {
        "cautions": tuple(state["cautions"]),
        "convergence": Convergence(
            undetermined=tuple(record["undetermined"]), **fields(record, _CONVERGENCE)
        ),
        "setup": setup,
        "scaling": scaling,
        "parametrization": Parametrization(scaling),
        "covariance": Covariance(
            inner, Jacobian(**stored["jacobian"]), **fields(stored, "undetermined kind description")
        ),
        "predictor": replace(predictor, varying=sides),
        "smoothing": restore_smoothing(state["smoothing"], penalties),
        "sandwich": None if sums is None else SandwichUnits(sums, **state.get("strata") or {}),
    }


def smoothing_state(smoothing: Smoothing | None) -> State | None:
    if smoothing is None:
        return None
    state = fields(smoothing.smoothness, _SMOOTHNESS) | fields(smoothing, "precision first")
    return state | {"covariance": _operator_state(smoothing.bread, True)}


def restore_smoothing(state: State | None, penalties: Penalties) -> Smoothing | None:
    if state is None:
        return None
    smoothness, bread = Smoothness(**fields(state, _SMOOTHNESS)), _restore_operator(state["covariance"])
    return Smoothing(penalties, smoothness, state["precision"], bread, state["first"])


def _strata_state(units: SandwichUnits | None) -> State | None:
    return None if units is None or units.stratum is None else fields(units, "stratum sizes")


def _operator_state(operator: Operator, rows: bool) -> State:
    if isinstance(operator, Widened):
        return {"form": "sum", "first": _operator_state(operator.inner, rows), "root": operator.extra}
    if isinstance(operator, BorderedInverse):
        information = operator.information
        parts = fields(information, "corner border") | fields(information.band, "diagonal off")
        return {
            "form": "bordered inverse",
            "reduced_inverse": operator.corner,
            "scale": operator.scale,
        } | parts
    if isinstance(operator, BorderedSandwich):
        if rows:
            scores = {
                "coefficient_scores": operator.coefs,
                "cut_scores": pack(operator.cuts),
                "strata": _strata_state(operator.units),
            }
            return {"form": "sandwich", "bread": _operator_state(operator.bread, rows)} | scores
        check_cells(
            operator.size,
            4 * operator.size,
            "Without the rows' scores, the sandwich covariance",
            "Keep the data.",
        )
        return {"form": "matrix", "matrix": operator.times(np.eye(operator.size))}
    assert isinstance(operator, Dense)
    return {"form": "matrix", "matrix": operator.matrix}


def _restore_operator(state: State) -> Any:
    if state["form"] == "sum":
        return Widened(_restore_operator(state["first"]), state["root"])
    if state["form"] == "bordered inverse":
        information = BorderedInformation(
            state["corner"], state["border"], Tridiagonal(state["diagonal"], state["off"])
        )
        return BorderedInverse(information, state["reduced_inverse"], state["scale"])
    if state["form"] == "sandwich":
        return BorderedSandwich(
            _restore_operator(state["bread"]),
            state["coefficient_scores"],
            unpack(state["cut_scores"]),
            SandwichUnits(None, **state.get("strata") or {}),
        )
    return Dense(state["matrix"])
