"""What the fits of all marginal models share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ordmod.core.marginal.equations import Equations
from ordmod.core.rows import Array, Sample
from ordmod.design.frame.encoder import NewRows
from ordmod.design.kinds.new_clusters import NewClusters
from ordmod.design.panel import Panel
from ordmod.design.random import individuals
from ordmod.diagnostics.copula import latent_factors
from ordmod.diagnostics.simulation import levels_at
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.models.marginal.association import Association


@dataclass(frozen=True, kw_only=True)
class ClusteredFit(Fit):
    association: Association

    @property
    def panel(self) -> Panel:
        assert self.design.panel is not None
        return self.design.panel

    def with_options(self, options: dict[str, Any]) -> Self:
        fit = super().with_options(options)
        return replace(fit, association=self.association._referred_to(fit.df))

    def pair_model(self) -> tuple[Equations, Array]:
        """Equations whose working covariances are the fitted ones, and their parameters."""
        raise NotImplementedError

    def draw(self, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        equations = self.pair_model()[0]
        if equations.working is None:
            return super().draw(nsim, rng)
        return self.draw_clusters(equations.grouped.copies, nsim, rng)

    def draw_clusters(self, counts: Array, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """As `draw`, for so many copies of each fitted cluster, one after another."""
        rows, uniform = _copula(*self.pair_model(), counts, nsim, rng)
        return rows, levels_at(self.predictor, self.standard_rows().take(rows), uniform)

    def draw_new(self, new: NewRows, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if self.spec.structure == "independence":
            return super().draw_new(new, nsim, rng)
        self.require(Need.ROWS, "Simulating an association")
        clusters = NewClusters.of(self.design, new)
        if not len(clusters.kept):
            return clusters.kept, np.empty((0, nsim), int)
        return self.draw_like_fitted(clusters, nsim, rng)

    def draw_like_fitted(
        self, clusters: NewClusters, nsim: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each new pair of rows takes the association of a fitted one."""
        equations, params = self.pair_model()
        rows = self.for_averages(clusters.new.predictors.take(clusters.kept), None)
        grouped, lowest = clusters.with_fitted_pairs(equations.grouped), np.zeros(len(rows), int)
        equations = replace(equations, rows=equations.rows.on(Sample(rows, lowest, lowest)), grouped=grouped)
        order, uniform = _copula(equations, params, grouped.copies, nsim, rng)
        return clusters.kept[order], levels_at(self.predictor, rows.take(order), uniform)


def _copula(
    equations: Equations, params: Array, counts: Array, nsim: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The rows of so many copies of each cluster, and dependent uniform draws for them."""
    members, normal = [], []
    for batch, factors in latent_factors(equations, params):
        copies = individuals(counts[batch.units], len(factors))[0]
        members.append(batch.rows.T[copies].ravel())
        normal.append(
            (factors[copies] @ rng.normal(size=(len(copies), len(batch.rows), nsim))).reshape(-1, nsim)
        )
    return np.concatenate(members), special.ndtr(np.vstack(normal))
