"""Fits whose random intercept is summed over finitely many values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice
from ordmod.core.mixed.discrete import DiscreteLikelihood
from ordmod.core.mixed.mass_points import MassPoints
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.frame.encoder import NewRows
from ordmod.diagnostics.differenced import UnitProblem
from ordmod.diagnostics.integrated import unit_copies
from ordmod.diagnostics.nesting import spans
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.fit import Fit
from ordmod.fitting.independent import survey_unit
from ordmod.fitting.needs import Need
from ordmod.inference.mixture import MixturePredictor, MixtureRows
from ordmod.inference.prediction import PredictionRequest
from ordmod.inference.predictor import Predictor
from ordmod.models.mixed.fit import RandomEffectsFit
from ordmod.models.mixed.predicting import averaged_rows

_EXACT = {Need.MONTE_CARLO: "This belongs to a Monte Carlo fit; these sums over points have no such error."}


@dataclass(frozen=True, kw_only=True)
class DiscreteFit(RandomEffectsFit):
    """`shares` are the clusters' posteriors over the points. `search` has a row for each size that was
    fitted: its points, parameters and log-likelihood."""

    model: Any
    predictor: MixturePredictor
    shares: Array
    search: Array | None = None

    def effects(self) -> list[Array]:
        return [self._moment(1)]

    def covariances(self) -> list[Array]:
        points, masses = self.predictor.distribution
        finite = np.isfinite(points)
        return [np.full((1, 1), np.average(points[finite] ** 2, weights=masses[finite]))]

    def prediction(
        self, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any], errors: bool
    ) -> PredictionRequest:
        return self.model._request_of(self.predictor, new, effects, wanted)

    @cached_property
    def deviations(self) -> list[Array]:
        with np.errstate(invalid="ignore"):
            return [np.sqrt((self._moment(2) - self._moment(1) ** 2).clip(0))]

    def _moment(self, power: int) -> Array:
        shares = self.shares
        with np.errstate(invalid="ignore"):
            return np.where(shares > 0, shares * self.predictor.distribution[0] ** power, 0).sum(
                axis=1, keepdims=True
            )

    def standard_rows(self, effects: str | None = None) -> ModelMatrices:
        check_choice("effects", effects or "marginal", ("conditional", "zero", "marginal"))
        rows = self.design.sample.predictors
        if effects == "conditional":
            return MixtureRows.of(self.scaling.standardise(rows), self.random.clusters.codes[0])
        return self.for_averages(rows, effects)

    def for_averages(self, rows: ModelMatrices, effects: str | float | None) -> ModelMatrices:
        rows, codes = averaged_rows(self.scaling.standardise(rows), effects, 1)
        return rows if codes is None else MixtureRows.of(rows, codes[0])

    def shifts(self, rows: ModelMatrices, clusters: Any, rng: np.random.Generator) -> Array:
        points, masses = self.predictor.distribution
        return rng.choice(points.clip(-1e150, 1e150), clusters.sizes[0], p=masses)[clusters.codes[0]]

    def plain_problem(self) -> Problem:
        own = self.parametrization
        likelihood = self.model._discrete(self.n_points)

        def make(rows: Any, weights: Array) -> DiscreteLikelihood:
            if likelihood.leaving is not None and rows.layout != likelihood.rows.layout:
                raise UnavailableError(
                    "A selection model has no score tests, since further terms are unknown at the missed "
                    "visits. Refit with update(), and use ordmod.anova."
                )
            return replace(likelihood, rows=rows, weights=weights)

        return UnitProblem(
            rows=likelihood.rows,
            params=self.predictor.params,
            precision=0 * self.predictor.params,
            factor=own.unit / survey_unit(self.design),
            copies=unit_copies(own.problem, self.random.copies),
            sandwich=self.sandwich,
            known=self.information,
            make=make,
            weights=likelihood.weights,
            codes=likelihood.codes,
        )


class NonparametricFit(DiscreteFit):
    lacks = _EXACT | {
        Need.NORMAL_EFFECTS: "{what} needs normal random effects; use cov_re, or predict(effects='marginal')."
    }

    @property
    def title(self) -> str:
        return f"{super().title}, with nonparametric mixing"

    @property
    def bounds(self) -> dict[int, tuple[float, float]]:
        return dict.fromkeys(range(self.k_fixed + self.mixing.finite - 1, len(self.params)), (0, 1))

    @property
    def mixing(self) -> MassPoints:
        assert isinstance(self.predictor.mixing, MassPoints)
        return self.predictor.mixing

    def check_contains(self, small: Fit) -> None:
        if small.design.extras != self.design.extras or type(small) is not type(self):
            if not isinstance(small, NonparametricFit):
                first = "Give both the same mixing and n_points, test"
            elif len(small.classes) != len(self.classes):
                first = "Give both the same n_points, test"
            else:
                first = "Here a mass point is infinite in only one of them. Test"
            raise InputError(
                f"Fits that differ in their mixing distribution have no chi-square test. {first} terms by "
                "the larger fit's anova(), or compare their AIC."
            )

    @property
    def classes(self) -> pd.Index:
        return pd.Index(class_labels(self.mixing), name="class")


class SelectionFit(DiscreteFit):
    lacks = _EXACT

    @property
    def title(self) -> str:
        return f"{super().title}, with a selection model for drop-out"

    def check_contains(self, small: Fit) -> None:
        one, other = small.design.dropout, self.design.dropout
        if not (
            isinstance(small, SelectionFit)
            and one
            and other
            and np.array_equal(one.origin, other.origin)
            and spans(other.columns, one.columns)
        ):
            raise InputError(
                "A selection model's likelihood includes the drop-out, so it is compared only with another "
                "whose dropout= has some of its terms."
            )


def mixture_predictor(model: Any, plain: Predictor, shares: Array) -> MixturePredictor:
    size = shares.shape[1]
    return MixturePredictor(
        plain.family,
        plain.layout,
        plain.params,
        plain.covariance,
        mixing=model._mixing(size),
        shares=shares,
        posterior=lambda params: model._discrete(size).shares(params),
    )


def class_labels(mixing: MassPoints) -> list[str]:
    return [*map(str, range(1, mixing.finite + 1)), *map(str, mixing.ends)]
