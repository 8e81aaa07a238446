"""A posterior as a fit: its estimates are means, and all else comes from its draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ordmod._display import credible_limits
from ordmod._messages import check_choice
from ordmod.core.mixed.structures import Covariances
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.scaling import Jacobian, Scaling
from ordmod.design.frame.encoder import NewRows
from ordmod.design.kinds.lagged_response import TransitionSpec
from ordmod.design.random import individuals, new_groups
from ordmod.diagnostics.simulation import levels_at
from ordmod.fitting.convergence import Convergence
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import Covariance, Dense
from ordmod.inference.posterior import DrawsPredictor, GroupedRows, PosteriorRequest, PosteriorSmooths
from ordmod.inference.prediction import make_target
from ordmod.inference.uncertainty import UNBOUNDED, Bounds, Draws, Estimates, summarise
from ordmod.models.mixed.predicting import averaged_rows, grouped_rows
from ordmod.report import summary


@dataclass(frozen=True)
class Sampled:
    """By chain and draw, as in `Chain`. `names` and `diagnostics` cover `params`, then `sizes`."""

    names: list[str]
    params: Array
    sizes: Array
    effects: Array
    statistics: Array
    diagnostics: Array
    priors: dict[str, str]
    facts: list[tuple[str, str]]
    cautions: list[str]


@dataclass(frozen=True, kw_only=True)
class PosteriorFit(Fit):
    """The draws are in the user's units. `options` are the arguments of ``fit_bayes``, as plain data."""

    predictor: DrawsPredictor
    sampled: Sampled

    lacks = dict.fromkeys(
        (Need.OPTIMUM, Need.LIKELIHOOD, Need.MAXIMUM),
        "{what} belongs to a maximum likelihood fit, not to a posterior.",
    )

    @classmethod
    def of(cls, setup: Setup, sampled: Sampled, options: dict[str, Any]) -> Self:
        layout, random, k = setup.design.layout, setup.design.random, sampled.params.shape[2]
        draws, scaling = sampled.params.reshape(-1, k), Scaling.identity(layout)
        predictor = DrawsPredictor(
            setup.likelihood.family,
            layout,
            draws,
            effects=sampled.effects.reshape(len(draws), sampled.effects.shape[2]),
            clusters=random.clusters if random else None,
            factor=partial(_factor, random.covariances) if random else None,
        )
        matrix, unchanged = Dense(np.cov(draws.T).reshape(k, k)), Jacobian(np.empty((k, 0)))
        status = "imprecise" if sampled.cautions else "converged"
        return cls(
            setup=setup,
            method="nuts",
            params=draws.mean(axis=0),
            llf=np.nan,
            covariance=Covariance(matrix, unchanged, np.zeros(k, bool), "posterior", "of the draws"),
            convergence=Convergence(status, len(draws), np.nan, np.nan, 0, (), " ".join(sampled.cautions)),
            scaling=scaling,
            parametrization=Parametrization(scaling),
            predictor=predictor,
            cautions=tuple(sampled.cautions),
            options=options,
            sampled=sampled,
        )

    def require(self, need: Need, what: str, remedy: str = "") -> None:
        """Doubtful chains still have an answer, which comes with a warning."""
        if need is Need.CONVERGED:
            self.warn_if_unconverged()
        else:
            super().require(need, what, remedy)

    @cached_property
    def unmet(self) -> dict[Need, str]:
        design, found = self.design, {}
        if design.random is None:
            found[Need.NORMAL_EFFECTS] = "This model has no random effects."
        if not isinstance(self.spec, TransitionSpec):
            found[Need.CHAIN] = "{what} needs a Markov model, from ordmod.transition."
        if not design.has_rows:
            found[Need.INDIVIDUALS] = super().unmet[Need.ROWS]
        elif design.random is not None and design.random.copies is not None:
            found[Need.INDIVIDUALS] = (
                "{what} needs each cluster's effects, but with group_weights only one copy keeps them; write "
                "the clusters out."
            )
        elif design.frequency is not None and (design.frequency % 1).any():
            found[Need.INDIVIDUALS] = "{what} is by individual, so it needs whole-number weights."
        return found | super().unmet

    @property
    def title(self) -> str:
        return f"{super().title}, Bayesian fit"

    @cached_property
    def errors(self) -> Array:
        return self.predictor.params.std(axis=0, ddof=1)

    @property
    def medians(self) -> Array:
        return np.median(self.predictor.params, axis=0)

    def limits(self, alpha: float) -> Array:
        return summarise(self.predictor.params.T, alpha)[:, 2:]

    def derived(
        self, function: Callable[[Array], Array], positions: Array, alpha: float, bounds: Bounds = UNBOUNDED
    ) -> Array:
        return summarise(function(self.predictor.params.T[positions]), alpha)

    def coefficient(self, position: int) -> Estimates:
        return Draws.estimates(self.predictor.params.T[[position]])

    @cached_property
    def smooths(self) -> PosteriorSmooths:
        labels = summary.curve_label(self.design, self.family), {"": "credible band"}
        return PosteriorSmooths.of(self.design.penalties.terms, self.predictor.params, labels)

    def prediction(
        self, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any], errors: bool
    ) -> PosteriorRequest:
        if self.design.random is None:
            rows, positions = self.for_averages(new.predictors, effects), new.positions
        else:
            rows, codes, positions = grouped_rows(self.design, None, new, effects)
            rows = rows if codes is None else GroupedRows(**vars(rows), codes=np.array(codes))
        response = self.design.response
        target = make_target(response, *wanted)
        return PosteriorRequest(response, self.predictor, target, rows, positions, new.index)

    def about_limits(self, alpha: float) -> str:
        return credible_limits(alpha)

    @property
    def about_covariance(self) -> str:
        return ""

    def for_averages(self, rows: ModelMatrices, effects: str | float | None) -> ModelMatrices:
        if (random := self.design.random) is None:
            return super().for_averages(rows, effects)
        rows, codes = averaged_rows(rows, effects, len(random.factors))
        return rows if codes is None else GroupedRows(**vars(rows), codes=np.array(codes))

    def standard_rows(self, effects: str | None = None) -> ModelMatrices:
        if (random := self.design.random) is not None:
            check_choice("effects", effects or "marginal", ("conditional", "zero", "marginal"))
            if effects == "conditional":
                return GroupedRows(
                    **vars(self.design.sample.predictors), codes=np.array(random.clusters.codes)
                )
        return super().standard_rows(effects)

    def draw(self, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        members = individuals(self.design.frequency, len(self.design.sample))[0]
        return members, np.column_stack(list(self.replicates(members, nsim, rng)))

    def draw_new(self, new: NewRows, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        own, random, size = self.predictor, self.design.random, len(self.predictor.params)
        kept, clusters = (np.arange(len(new.predictors)), None) if random is None else new_groups(random, new)
        rows, levels = new.predictors.take(kept), np.empty((len(kept), nsim), int)
        if not len(kept):
            return kept, levels
        if random is not None:
            codes = [
                factor.encode(new.table, new.source, len(new.predictors))[0][kept]
                for factor in random.factors
            ]
            rows = GroupedRows(**vars(rows), codes=np.array(codes))
        for column, j in enumerate(rng.choice(size, nsim, replace=nsim > size)):
            shift = 0 if clusters is None else own.drawn_shifts(j, rows, clusters, rng)
            moved = replace(
                rows, offset=np.zeros(len(rows)) + shift + (0 if rows.offset is None else rows.offset)
            )
            levels[:, [column]] = levels_at(own.at(own.params[j]), moved, rng.uniform(size=(len(rows), 1)))
        return kept, levels

    def replicates(self, members: Array, nsim: int, rng: np.random.Generator) -> Iterator[Array]:
        """New levels for the observations `members`, at each of `nsim` draws that are taken at random."""
        size = len(self.predictor.params)
        return self.replicates_at(members, rng.choice(size, nsim, replace=nsim > size), rng)

    def replicates_at(self, members: Array, draws: Array, rng: np.random.Generator) -> Iterator[Array]:
        for params, rows in self._at_draws(members, draws):
            yield levels_at(self.predictor.at(params), rows, rng.uniform(size=(len(members), 1)))[:, 0]

    def log_likelihoods(self, members: Array) -> Array:
        """Those of the observations `members` given the random effects, (chains, draws, members)."""
        sample, k = self.design.sample.take(members), self.design.layout.k_params
        found = [
            self.likelihood.on(replace(sample, predictors=rows)).row_values(params[:k])
            for params, rows in self._at_draws(members, np.arange(len(self.predictor.params)))
        ]
        return np.reshape(found, (*self.sampled.params.shape[:2], -1))

    def _at_draws(self, members: Array, draws: Array) -> Iterator[tuple[Array, ModelMatrices]]:
        """Each draw's parameters, and the rows of `members` with its effects in their offset."""
        rows, own = self.design.sample.predictors.take(members), self.predictor
        index = None if own.clusters is None else own.clusters.index[members].T
        for j in draws:
            if index is None:
                yield own.params[j], rows
            else:
                shift = (rows.random * own.effects[j, index]).sum(axis=0)
                yield own.params[j], replace(rows, offset=shift + (0 if rows.offset is None else rows.offset))


def _factor(covariances: Covariances, moments: Array) -> Array:
    return covariances.factor(covariances.from_moments(moments))
