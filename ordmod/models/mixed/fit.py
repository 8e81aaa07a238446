"""A fit with random effects."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.mixed.clusters import Clusters
from ordmod.core.mixed.estimate import uses_quadrature
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.frame.encoder import NewRows
from ordmod.design.random import RandomDesign, new_groups, written_out
from ordmod.diagnostics.integrated import IntegratedProblem, unit_copies
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.simulation import levels_at
from ordmod.exceptions import UnavailableError
from ordmod.fitting.fit import Fit
from ordmod.fitting.independent import survey_unit
from ordmod.fitting.needs import Need
from ordmod.inference.covariance import Operator
from ordmod.inference.effects import Posterior
from ordmod.inference.prediction import PredictionRequest
from ordmod.inference.predictor import Predictor
from ordmod.models.mixed.monte_carlo import Record
from ordmod.models.mixed.parameters import Standardised
from ordmod.models.mixed.predicting import averaged_rows, mixed_prediction

_SIMULATED = "This belongs to a Monte Carlo fit, by fit(method='mcem') or 'mcnr'."


@dataclass(frozen=True, kw_only=True)
class RandomEffectsFit(Fit):
    """Whatever their distribution. `information` is that of the internal parameters."""

    parametrization: Standardised
    information: Array
    n_points: int
    boundary: tuple[str, ...]
    sampled: Record | None = None

    @cached_property
    def unmet(self) -> dict[Need, str]:
        return ({} if self.sampled else {Need.MONTE_CARLO: _SIMULATED}) | super().unmet

    @property
    def random(self) -> RandomDesign:
        assert self.design.random is not None
        return self.design.random

    @property
    def k_fixed(self) -> int:
        return self.scaling.layout.k_params

    @property
    def unit(self) -> float:
        """That of the internal latent scale."""
        return self.scaling.factor(self.predictor.params)

    @property
    def bounds(self) -> dict[int, tuple[float, float]]:
        moments = enumerate(self.random.covariances.moments, self.k_fixed)
        return {j: (moment.lowest, np.inf if moment.is_sd else 1) for j, moment in moments}

    def effects(self) -> list[Array]:
        """By factor, the predicted effects on the internal scale, (levels, effects)."""
        raise NotImplementedError

    @cached_property
    def deviations(self) -> list[Array]:
        """The conditional standard deviations of `effects`."""
        raise NotImplementedError

    def covariances(self) -> list[Array]:
        """By factor, the covariance matrix of the effects on the internal scale."""
        raise NotImplementedError

    def shifts(self, rows: ModelMatrices, clusters: Clusters, rng: np.random.Generator) -> Array:
        """What new random effects add to each row."""
        raise NotImplementedError

    def draw(self, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        members, clusters = written_out(self.random, self.design.frequency)
        rows = self.parametrization.problem.rows.sample.predictors.take(members)
        return members, self._levels(rows, clusters, nsim, rng)

    def draw_new(self, new: NewRows, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        kept, clusters = new_groups(self.random, new)
        rows = self.scaling.standardise(new.predictors.take(kept))
        return kept, self._levels(rows, clusters, nsim, rng) if len(kept) else np.empty((0, nsim), int)

    def _levels(self, rows: ModelMatrices, clusters: Clusters, nsim: int, rng: np.random.Generator) -> Array:
        own, levels = self.predictor, []
        plain = Predictor(own.family, own.layout, own.params)
        for _ in range(nsim):
            shifted = replace(
                rows, offset=self.shifts(rows, clusters, rng) + (0 if rows.offset is None else rows.offset)
            )
            levels.append(levels_at(plain, shifted, rng.uniform(size=(len(rows), 1))))
        return np.hstack(levels)


@dataclass(frozen=True, kw_only=True)
class MixedFit(RandomEffectsFit):
    """`change` is what more points do to `llf`, if checked. `information` has the penalty `diagonal`."""

    posterior: Posterior
    diagonal: Array
    change: float | None

    def effects(self) -> list[Array]:
        return self.posterior.effects()

    def covariances(self) -> list[Array]:
        return [block @ block.T for block in self.posterior.by_factor()]

    def prediction(
        self, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any], errors: bool
    ) -> PredictionRequest:
        state = self.design, self.scaling, self.predictor, self.posterior
        return mixed_prediction(*state, new, effects, wanted, errors)

    @cached_property
    def deviations(self) -> list[Array]:
        return self.posterior.deviations()

    def plain_problem(self) -> Problem:
        model = self.parametrization
        factor, params = model.unit / survey_unit(self.design), self.posterior.params
        if not (self.n_points or uses_quadrature(model.problem.clusters)):
            raise UnavailableError(
                "This needs a likelihood that can be maximised again, which a Monte Carlo fit of so many "
                "effects does not have. Use Wald tests, or a fit with method='newton'."
            )
        return IntegratedProblem(
            rows=model.problem.rows,
            params=params,
            precision=self.diagonal,
            factor=factor,
            mixed=model.problem,
            n_points=self.n_points or model.likelihood(params, None).n_points,
            modes=self.posterior.start,
            copies=unit_copies(model.problem, self.random.copies),
            sandwich=self.sandwich,
            known=self.information - np.diag(self.diagonal),
        )

    def for_smooth_tests(self) -> Operator:
        smoothing = self.smoothing
        return smoothing.bread if smoothing and self.cov_type == "nonrobust" else super().for_smooth_tests()

    def standard_rows(self, effects: str | None = None) -> ModelMatrices:
        rows, codes = self.posterior.problem.rows.sample.predictors, list(self.random.clusters.codes)
        check_choice("effects", effects or "marginal", ("conditional", "zero", "marginal"))
        known = {"conditional": codes, "zero": None}.get(
            effects or "", [np.full(len(rows), -1) for _ in codes]
        )
        return self.posterior.shift(rows, known, False)

    def for_averages(self, rows: ModelMatrices, effects: str | float | None) -> ModelMatrices:
        rows, codes = averaged_rows(self.scaling.standardise(rows), effects, len(self.random.factors))
        return self.posterior.shift(rows, codes, True)

    def shifts(self, rows: ModelMatrices, clusters: Clusters, rng: np.random.Generator) -> Array:
        assert rows.random is not None
        return (
            rows.random.T @ self.posterior.factor * rng.normal(size=clusters.edges[-1])[clusters.index]
        ).sum(axis=1)
