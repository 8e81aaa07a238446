"""The ending of every fit: from an estimator's solution to estimates, a covariance and cautions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ordmod._messages import count, listing, warn
from ordmod.core.convergence import ConvergenceCheck
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.scaling import Jacobian, Scaling
from ordmod.core.solvers.newton import OptimizeResult
from ordmod.design.build import Design
from ordmod.exceptions import CrossingWarning, InputError
from ordmod.fitting.convergence import report
from ordmod.fitting.fit import CROSSING, Fit
from ordmod.fitting.origins import far_from_zero
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import Covariance, Operator
from ordmod.inference.predictor import Predictor
from ordmod.inference.robust import CovarianceChoice
from ordmod.inference.smooths import Smoothing

T = TypeVar("T", bound=Fit)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Where an estimator stopped: at the `predictor`'s parameters, whose covariance is `inner`.

    `rows` are standardised. `remedy` is the estimator's advice in case it did not converge, and `failure`
    its own account of an ending that determines no parameter.
    """

    method: str
    setup: Setup
    parametrization: Parametrization
    rows: ModelMatrices
    path: OptimizeResult
    check: ConvergenceCheck
    predictor: Predictor
    llf: float
    inner: Operator
    choice: CovarianceChoice
    smoothing: Smoothing | None = None
    remedy: str = ""
    failure: str = ""

    @cached_property
    def reported(self) -> tuple[Array, Jacobian, Array]:
        _check_units(self.setup.design, self.parametrization.scaling, self.predictor.params)
        return self.parametrization.to_user(self.predictor.params)

    @cached_property
    def nonidentified_share(self) -> Array:
        """Each reported parameter's largest share in a direction that the data leave open; 0 if slight."""
        (values, jacobian, _), scaling = self.reported, self.parametrization.scaling
        k, share = scaling.layout.k_params, np.full(len(values), 1.0 * bool(self.failure))
        origin = self.predictor.params if self.check.origin is None else self.check.origin
        for direction in self.check.directions.T:
            later = [abs(row @ direction) / (np.linalg.norm(row) + 1e-300) for row in jacobian.left[k:]]
            if (reach := np.r_[scaling.reach(origin[:k], direction[:k]), later]).any():
                share = np.maximum(share, reach / reach.max())
        return np.where(share > 1e-3, share, 0)

    @cached_property
    def covariance(self) -> Covariance:
        _, jacobian, edge = self.reported
        unknown = edge | (self.nonidentified_share > 0)
        return Covariance(self.inner, jacobian, unknown, self.choice.kind, self.choice.description)

    @property
    def boundary(self) -> tuple[str, ...]:
        return tuple(name for name, at in zip(self.setup.design.names, self.reported[2], strict=True) if at)


def conclude(kind: type[T], solution: Solution, cautions: Sequence[str] = (), **own: Any) -> T:
    """The fit, with the estimator's `cautions` and its `own` fields. Warns of a bad ending."""
    design, params = solution.setup.design, solution.reported[0]
    crossing = _crossing_caution(design, solution.predictor.crossed(solution.rows))
    convergence = report(
        design,
        solution.path,
        solution.check,
        solution.nonidentified_share,
        solution.remedy,
        None if solution.smoothing is None else solution.smoothing.smoothness,
        solution.failure,
    )
    return kind(
        setup=solution.setup,
        method=solution.method,
        params=params,
        llf=solution.llf,
        covariance=solution.covariance,
        convergence=convergence,
        scaling=solution.parametrization.scaling,
        parametrization=solution.parametrization,
        predictor=solution.predictor,
        cautions=(*crossing, *cautions, *([] if convergence.converged else [convergence.message])),
        smoothing=solution.smoothing,
        sandwich=solution.choice.units,
        **own,
    )


def _check_units(design: Design, scaling: Scaling, internal: Array) -> None:
    if not 1e-100 < scaling.factor(internal) < 1e100:
        far = far_from_zero(design)
        raise InputError(
            "The estimates overflow, because they refer to the scale at which "
            f"{listing(far or design.encoder.scale.names)} is zero. "
            + (
                f"That is far from the data, so centre it, as in scale='~ center({far[0]})'."
                if far
                else "A dispersion effect is infinite, so remove terms from scale."
            )
        )


def _crossing_caution(design: Design, crossed: Array) -> tuple[str, ...]:
    if not crossed.any():
        return ()
    terms = dict.fromkeys(column.term for column in design.encoder.nonparallel.columns)
    rows = np.unique(design.source[crossed])
    message = (
        f"{CROSSING} {listing(terms)} cross in "
        f"{count(len(rows), 'row')} of the data ({design.table.describe_rows(rows)}). The model gives those "
        "rows negative probabilities, so its estimates and their errors are not valid. Make fewer terms "
        "non-parallel, merge sparse levels, or use the adjacent or continuation family, which cannot cross."
    )
    warn(message, CrossingWarning)
    return (message,)
