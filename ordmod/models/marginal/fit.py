"""What the fits of all marginal models share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ordmod.core.marginal.equations import Equations
from ordmod.core.rows import Array
from ordmod.design.panel import Panel
from ordmod.design.random import individuals
from ordmod.diagnostics.copula import latent_factors
from ordmod.diagnostics.simulation import levels_at
from ordmod.fitting.fit import Fit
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
        equations, params = self.pair_model()
        if equations.working is None:
            return super().draw(nsim, rng)
        members, normal = [], []
        for batch, factors in latent_factors(equations, params):
            copies = individuals(batch.copies, len(factors))[0]
            members.append(batch.rows.T[copies].ravel())
            normal.append(
                (factors[copies] @ rng.normal(size=(len(copies), len(batch.rows), nsim))).reshape(-1, nsim)
            )
        rows = np.concatenate(members)
        return rows, levels_at(
            self.predictor, self.standard_rows().take(rows), special.ndtr(np.vstack(normal))
        )
