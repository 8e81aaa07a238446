"""What models and results share when the random intercept is summed over finitely many values."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import check_choice
from ordmod.core.convergence import ConvergenceCheck
from ordmod.core.mixed.clusters import group_values
from ordmod.core.mixed.discrete import DiscreteLikelihood, Mixing
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.build import Design
from ordmod.design.frame.encoder import NewRows
from ordmod.design.spec import ModelSpec
from ordmod.diagnostics.differenced import UnitProblem
from ordmod.diagnostics.integrated import unit_copies
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.dependent import independent_fit
from ordmod.fitting.fit import Controls
from ordmod.fitting.independent import standardise, survey_unit
from ordmod.inference.mixture import MixturePredictor, MixtureRows
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import Predictor
from ordmod.models.discrete.fitting import DiscreteFit
from ordmod.models.mixed.model import OrdinalMixedModel
from ordmod.models.mixed.predicting import grouped_rows
from ordmod.models.mixed.results import OrdinalMixedResults


class DiscreteModel(OrdinalMixedModel):
    # How error messages name it.
    _subject: str

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        assert design.random is not None
        if [factor.effect_names for factor in design.random.factors] != [["Intercept"]]:
            raise InputError(
                f"{self._subject} takes one random intercept, (1 | g), and no other random terms."
            )
        if design.penalties or any(term.curve.select for term in design.penalties.terms):
            raise InputError(
                f"{self._subject} takes no penalized or selected smooths; use s(x, bs='bs', k=6)."
            )
        if design.estimates_shape:
            raise InputError(f"{self._subject} takes its link as known; give link_shape=.")
        if not design.thresholds.has_level:
            raise InputError(
                f"{self._subject} needs thresholds that can move together; use 'mirrored+order'."
            )
        super()._adopt(design, spec)

    def _mixing(self, n_points: int) -> Mixing:
        raise NotImplementedError

    def _discrete(self, n_points: int) -> DiscreteLikelihood:
        problem = self._standardised.problem
        codes, size = problem.clusters.codes[0], problem.clusters.sizes[0]
        check_cells(len(codes), 6 * max(n_points, 8), "The rows at every point", "Fit fewer rows.")
        weights = (
            np.ones(size) if problem.unit_weights is None else group_values(problem.unit_weights, codes, size)
        )
        return DiscreteLikelihood(problem.rows, weights, codes, self._mixing(n_points))

    def _independent(self, controls: Controls) -> tuple[Array, ConvergenceCheck | None]:
        scaling, rows = standardise(self._design, self._likelihood)
        return independent_fit(rows, scaling, controls)

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "prob",
        *,
        effects: str = "conditional",
        q: Any = None,
        scores: Any = None,
        offset: Any = None,
    ) -> Any:
        """As the results' ``predict``, at any `params`."""
        internal = self._internal(params)
        own: Any = self._marginal(internal, None)
        predictor = MixturePredictor(
            own.rows.family,
            own.rows.layout,
            internal,
            mixing=own.mixing,
            shares=own.shares(internal),
            posterior=own.shares,
        )
        return self._request_of(
            predictor, self._setup.encode(exog, offset), effects, (which, q, scores)
        ).values()

    def _request_of(
        self, predictor: Predictor, new: NewRows, effects: str, wanted: tuple[str, Any, Any]
    ) -> PredictionRequest:
        response = self._design.response
        rows, codes, positions = grouped_rows(self._design, self._design.standard, new, effects)
        rows = rows if codes is None else MixtureRows.of(rows, codes[0])
        return PredictionRequest(
            response, predictor, make_target(response, *wanted), rows, positions, new.index
        )

    def _check_bayes(self) -> None:
        raise UnavailableError(f"{self._subject} is fitted only by maximum likelihood; use fit().")


class DiscreteResults(OrdinalMixedResults):
    """Conditional predictions average over each cluster's posterior, whose mean is its random effect."""

    @property
    def _sampled(self) -> NoReturn:
        raise UnavailableError(
            "This belongs to a Monte Carlo fit; these sums over points have no such error."
        )

    _fit: Any
    model: Any

    def __init__(self, model: DiscreteModel, fit: DiscreteFit) -> None:
        own = fit.predictor
        predictor = MixturePredictor(
            own.family,
            own.layout,
            own.params,
            own.covariance,
            mixing=model._mixing(fit.n_points),
            shares=fit.shares,
            posterior=lambda params: model._discrete(fit.n_points).shares(params),
        )
        super().__init__(model, replace(fit, predictor=predictor))  # type: ignore[arg-type]

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """The variance of the intercept, leaving out any mass at infinity."""
        points, masses = self._fit.predictor.distribution
        variance = self._unit**2 * np.average(
            points[np.isfinite(points)] ** 2, weights=masses[np.isfinite(points)]
        )
        return {self._random.factors[0].name: pd.DataFrame(variance, ["Intercept"], ["Intercept"])}

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """Each cluster's posterior mean; infinite if it may be one of a class at infinity."""
        return self._by_level([self._moment(1)])

    @cached_property
    def _deviations(self) -> list[Array]:
        with np.errstate(invalid="ignore"):
            return [np.sqrt((self._moment(2) - self._moment(1) ** 2).clip(0))]

    def _moment(self, power: int) -> Array:
        shares = self._fit.shares
        with np.errstate(invalid="ignore"):
            return np.where(shares > 0, shares * self._fit.predictor.distribution[0] ** power, 0).sum(
                axis=1, keepdims=True
            )

    @property
    def _unit(self) -> float:
        return self._fit.scaling.factor(self._fit.predictor.params)

    def _mixed_prediction(
        self, new: NewRows, effects: str, wanted: tuple[str, Any, Any], errors: bool
    ) -> PredictionRequest:
        return self.model._request_of(self._fit.predictor, new, effects, wanted)

    def _standard_rows(self, effects: str | None = None) -> ModelMatrices:
        rows = self._design.sample.predictors
        if effects == "conditional":
            return MixtureRows.of(self._fit.scaling.standardise(rows), self._random.clusters.codes[0])
        return self._for_averages(rows, effects)

    def _for_averages(self, rows: ModelMatrices, effects: str | None) -> ModelMatrices:
        check_choice("effects", effects or "marginal", ("marginal", "zero"))
        rows = self._fit.scaling.standardise(rows)
        return rows if effects == "zero" else MixtureRows.of(rows, np.full(len(rows), -1))

    def _shifts(self, rows: ModelMatrices, clusters: Any, rng: np.random.Generator) -> Array:
        points, masses = self._fit.predictor.distribution
        return rng.choice(points.clip(-1e150, 1e150), clusters.sizes[0], p=masses)[clusters.codes[0]]

    def _plain_problem(self) -> Problem:
        fit, own = self._fit, self.model._standardised
        likelihood = self.model._discrete(fit.n_points)

        def make(rows: Any, weights: Array) -> DiscreteLikelihood:
            if likelihood.leaving is not None and rows.layout != likelihood.rows.layout:
                raise UnavailableError(
                    "A selection model has no score tests, since further terms are unknown at the missed "
                    "visits. Refit with update(), and use ordmod.anova."
                )
            return replace(likelihood, rows=rows, weights=weights)

        return UnitProblem(
            rows=likelihood.rows,
            params=fit.predictor.params,
            precision=0 * fit.predictor.params,
            factor=own.unit / survey_unit(self._design),
            copies=unit_copies(own.problem, self._random.copies),
            sandwich=fit.sandwich,
            known=fit.information,
            make=make,
            weights=likelihood.weights,
            codes=likelihood.codes,
        )
