"""The fit of an interval regression."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np

from ordmod.core.rows import Array
from ordmod.core.solvers.newton import maximize
from ordmod.design.kinds.interval_response import IntervalSpec
from ordmod.diagnostics.differenced import UnitProblem
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.residuals import Fitted
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.independent import survey_unit, weight_unit
from ordmod.fitting.needs import Need
from ordmod.inference.measured import MeasuredPredictor
from ordmod.models.interval.parameters import Measured


@dataclass(frozen=True)
class _Measurements(Fitted):
    predictor: MeasuredPredictor

    @property
    def level(self) -> NoReturn:
        raise InputError("This needs a response with levels, which an interval regression does not have.")

    def position(self) -> Array:
        measurement = self.predictor.measurement
        location, scale = measurement.parts(self.predictor.params, self.rows)
        eta = ((measurement.transform(np.array([self.sample.lo, self.sample.hi])) - location) / scale).clip(
            -1e3, 1e3
        )
        return self.predictor.family.probabilities(eta).clip(0)

    def mean(self, scores: Array) -> Array:
        return self.predictor.measurement.parts(self.predictor.params, self.rows)[0]


@dataclass(frozen=True, kw_only=True)
class IntervalFit(Fit):
    parametrization: Measured

    lacks: ClassVar = {
        Need.LEVELS: "An interval regression has no {what}: its response is a measurement, not a set of "
        "levels."
    }
    fit_tests = ("lipsitz",)

    @property
    def title(self) -> str:
        assert isinstance(self.spec, IntervalSpec)
        return f"{self.spec.dist.capitalize()} interval regression"

    @property
    def bounds(self) -> dict[int, tuple[float, float]]:
        return {self.design.layout.k_params: (0, np.inf)} if self.design.extras else {}

    @cached_property
    def llnull(self) -> float:
        """The maximum log-likelihood with the intercept, sigma and any offset alone."""
        path = maximize(
            self.parametrization.rows.without_terms(), np.zeros(1 + len(self.design.extras)), 200, 1e-8
        )
        return (
            weight_unit(self.design, False) * path.last.value if path and path.stop == "converged" else np.nan
        )

    @property
    def default_scale(self) -> str:
        return "mean"

    def check_scale(self, which: str, scores: Any) -> None:
        if which not in ("mean", "latent") or scores is not None:
            raise InputError("An interval regression has effects on which='mean' or 'latent', its location.")

    def fitted(self, effects: str | None = None) -> _Measurements:
        return _Measurements(**vars(super().fitted(effects)))

    def plain_problem(self) -> Problem:
        design, rows, unit = self.design, self.parametrization.rows, weight_unit(self.design, False)
        weights, params = (
            np.ones(len(design.sample)) if rows.sample.weights is None else rows.sample.weights,
            self.predictor.params,
        )
        return UnitProblem(
            rows=rows,
            params=params,
            precision=0 * params,
            factor=unit / survey_unit(design),
            copies=np.ones(len(weights)) if design.frequency is None else design.frequency,
            sandwich=None if self.sandwich is None else self.sandwich.scaled(1 / (unit * weights)),
            known=None,
            make=_weighted,
            weights=weights,
            codes=np.arange(len(weights)),
        )


def _weighted(rows: Any, weights: Array) -> Any:
    return rows.on(replace(rows.sample, weights=weights))
