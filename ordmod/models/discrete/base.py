"""What models share when the random intercept is summed over finitely many values."""

from typing import Any

import numpy as np

from ordmod._limits import check_cells
from ordmod.core.convergence import ConvergenceCheck
from ordmod.core.mixed.clusters import group_values
from ordmod.core.mixed.discrete import DiscreteLikelihood, Mixing
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.frame.encoder import NewRows
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.controls import Controls
from ordmod.fitting.dependent import independent_fit
from ordmod.fitting.independent import standardise
from ordmod.inference.mixture import MixturePredictor, MixtureRows
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import Predictor
from ordmod.models.mixed.model import OrdinalMixedModel
from ordmod.models.mixed.predicting import grouped_rows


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

    def _prediction(
        self, params: Array, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any]
    ) -> PredictionRequest:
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
        return self._request_of(predictor, new, effects, wanted)

    def _request_of(
        self, predictor: Predictor, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any]
    ) -> PredictionRequest:
        response = self._design.response
        rows, codes, positions = grouped_rows(self._design, self._design.standard, new, effects)
        rows = rows if codes is None else MixtureRows.of(rows, codes[0])
        return PredictionRequest(
            response, predictor, make_target(response, *wanted), rows, positions, new.index
        )

    def _check_bayes(self) -> None:
        raise UnavailableError(f"{self._subject} is fitted only by maximum likelihood; use fit().")
