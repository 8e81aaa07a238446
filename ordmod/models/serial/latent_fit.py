"""The fit of a latent process, by likelihood or by pairs."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.serial.correlations import Autoregressive, Exchangeable, Unstructured
from ordmod.core.serial.engine import Series
from ordmod.core.serial.simulated import draw_process
from ordmod.design.frame.encoder import NewRows
from ordmod.design.kinds.new_clusters import NewClusters
from ordmod.design.kinds.serial import LatentSpec, arma_orders
from ordmod.design.random import individuals
from ordmod.diagnostics.differenced import UnitProblem
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.simulation import levels_at
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.independent import survey_unit
from ordmod.fitting.needs import Need
from ordmod.models.serial.copula import Copula, Settings
from ordmod.models.serial.forecasting import new_series


@dataclass(frozen=True, kw_only=True)
class LatentFit(Fit):
    """`numerical_errors` are the numerical ones of the estimates and then of `llf`. `k_used` is the effective
    number of parameters, and `range` that of the correlation's."""

    parametrization: Copula
    settings: Settings
    information: Array
    numerical_errors: Array
    k_used: float
    range: list[float]

    @property
    def title(self) -> str:
        assert isinstance(self.spec, LatentSpec)
        return f"{super().title} with a latent {self.spec.correlation} process"

    @property
    def bounds(self) -> dict[int, tuple[float, float]]:
        k = self.design.layout.k_params
        return dict.fromkeys(range(k, k + len(self.design.extras)), (self.range[0], self.range[1]))

    def check_contains(self, small: Fit) -> None:
        """Raise unless the dependence in `small` is a special case of this one's."""
        if not isinstance(small, LatentFit):
            fine = small.design.random is None and small.design.panel is None
        else:
            one, other = small.parametrization.process, self.parametrization.process
            orders = [arma_orders(getattr(fit.spec, "correlation", "")) for fit in (small, self)]
            fine = np.array_equal(one.series.sizes, other.series.sizes) and small.method == self.method
            if not isinstance(other.correlation, Unstructured):
                same = isinstance(one.correlation, Exchangeable) and isinstance(
                    other.correlation, Exchangeable
                )
                serial = (
                    orders[0] is not None
                    and orders[1] is not None
                    and np.array_equal(one.series.times, other.series.times)
                )
                fine = fine and (same or (serial and all(np.less_equal(*orders))))  # type: ignore[arg-type]
        if not fine:
            criterion = "clic, if both are pairwise fits" if self.method == "pairwise" else "AIC"
            raise InputError(
                f"The smaller fit's dependence is not a special case of the larger's; compare "
                f"their {criterion}."
            )

    def plain_problem(self) -> Problem:
        copula = self.parametrization
        likelihood, series, codes = (
            copula.likelihood(self.settings),
            copula.process.series,
            np.empty(len(copula.rows.sample), int),
        )
        codes[series.order] = units = copula.units(self.settings)
        return UnitProblem(
            rows=copula.rows,
            params=self.predictor.params,
            precision=0 * self.predictor.params,
            factor=copula.unit / survey_unit(self.design),
            copies=np.maximum(
                copula.process.copies[series.owners[np.unique(units, return_index=True)[1]]], 1e-300
            ),
            sandwich=self.sandwich,
            known=self.information,
            make=lambda rows, weights: replace(likelihood, rows=rows, weights=weights),
            weights=likelihood.weights,
            codes=codes,
        )

    def draw(self, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        copula = self.parametrization
        series = copula.process.series
        copies = individuals(copula.process.copies, len(series.sizes))[0]
        members = np.concatenate(
            [
                series.order[start : start + size]
                for start, size in zip(series.starts[copies], series.sizes[copies], strict=True)
            ]
        )
        written = replace(
            series, order=np.arange(len(members)), sizes=series.sizes[copies], times=series.times[members]
        )
        return members, self._levels(written, self.standard_rows().take(members), nsim, rng)

    def draw_new(self, new: NewRows, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        clusters = NewClusters.of(self.design, new)
        if not len(clusters.kept):
            return clusters.kept, np.empty((0, nsim), int)
        rows = self.for_averages(new.predictors.take(clusters.kept), None)
        return clusters.kept, self._levels(
            new_series(self.parametrization, self.predictor.params, clusters), rows, nsim, rng
        )

    def _levels(self, series: Series, rows: ModelMatrices, nsim: int, rng: np.random.Generator) -> Array:
        correlation, psi = (
            self.parametrization.process.correlation,
            self.predictor.params[self.parametrization.k_fixed :],
        )
        overlap = 1 if isinstance(correlation, Autoregressive) else 40 if correlation.fades else None
        normal = draw_process(series, correlation, psi, overlap, rng.normal(size=(len(rows), nsim)))
        return levels_at(self.predictor, rows, special.ndtr(normal))


class PairwiseFit(LatentFit):
    lacks: ClassVar = {
        Need.LIKELIHOOD: "{what} needs a likelihood, which a pairwise fit does not have. Compare models "
        "by .clic or Wald tests, or use method='newton'."
    }

    @property
    def k_estimated(self) -> float:
        return self.k_used
