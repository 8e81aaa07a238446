"""A fit by estimating equations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.local_odds import LocalOdds
from ordmod.core.rows import Array
from ordmod.design.data.removed import REMOVED
from ordmod.diagnostics.estimating import EstimatingProblem
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.needs import Need
from ordmod.inference.covariance import Covariance, Operator
from ordmod.models.marginal.fit import ClusteredFit
from ordmod.models.marginal.solved import Solved
from ordmod.models.marginal.structures import Prepared
from ordmod.models.marginal.weighting import Weighting
from ordmod.smooth.clustered import MANY_CLUSTERS


def read_cov_type(cov_type: str) -> str:
    check_choice("cov_type", cov_type, ("robust", "naive", "bias_reduced"))
    return cov_type


@dataclass(frozen=True, kw_only=True)
class GEEFit(ClusteredFit):
    solved: Solved
    prepared: Prepared
    weighting: Weighting | None

    lacks: ClassVar = {
        Need.LIKELIHOOD: "{what} needs a likelihood, which estimating equations do not have. Compare "
        "models by QIC (.qic) or with score_test(); for a likelihood, use estimator='marginal-ml' or a "
        "mixed model."
    }

    @cached_property
    def unmet(self) -> dict[Need, str]:
        plain = self.design.dropout is None
        return super().unmet | ({Need.DROPOUT: "{what} belongs to a fit with dropout=."} if plain else {})

    @property
    def title(self) -> str:
        return f"{super().title}, by {'SLR' if self.method == 'slr' else 'GEE'}"

    @cached_property
    def hazard(self) -> Array:
        """The estimates of the model of drop-out, and their errors."""
        self.require(Need.DROPOUT, "This")
        return (self.weighting or REMOVED).estimates

    @cached_property
    def cic(self) -> float:
        solved = self.solved
        return float(
            (solved.independent.sensitivity(self.predictor.params) * solved.covariance("robust")).sum()
        )

    @cached_property
    def quasi_likelihood(self) -> float:
        rows = self.solved.independent.rows
        value = rows.value(self.predictor.params) * self.nobs / rows.sample.total_weight
        if not np.isfinite(value):
            raise UnavailableError(
                "QIC does not exist, because crossed curves give an observed level a negative probability. "
                "Make fewer terms non-parallel, or use wald_test_terms()."
            )
        return value

    def covariance_of(self, cov_type: str) -> Covariance:
        if self.design.estimates_shape:
            if read_cov_type(cov_type) != self.cov_type:
                raise InputError(
                    "With an estimated link there is only the fit's own covariance; see given_shape for "
                    "others."
                )
            return self.covariance
        if self.design.sampling is not None and cov_type == "robust":
            return self.covariance
        return replace(self.covariance, inner=self.solved.reported(read_cov_type(cov_type)))

    def for_smooth_tests(self) -> Operator:
        """A curve rests on fewer clusters at each point than a slope does, so the sandwich's bias matters."""
        if self.design.sampling is not None:
            return self.covariance.inner
        solved = self.solved
        few = (
            self.design.penalties
            and not self.design.censored
            and self.cov_type == "robust"
            and self.panel.n_clusters < MANY_CLUSTERS * len(self.params)
        )
        return solved.reported("bias_reduced" if few and not solved.essential else self.cov_type)

    def bands(self) -> dict[str, Covariance]:
        other = "robust" if self.cov_type == "naive" else "naive"
        return super().bands() | (
            {}
            if self.design.survey_weighted or self.design.estimates_shape or self.design.censored
            else {f"{other}_": self.covariance_of(other)}
        )

    def smooth_labels(self) -> tuple[str, dict[str, str]]:
        names = {key: (key[:-1] or self.cov_type).replace("naive", "model-based") for key in self.bands()}
        return super().smooth_labels()[0], {
            key: f"{name.replace('_', '-')} band" for key, name in names.items()
        }

    def criterion(self, price: float) -> float:
        return -2 * self.quasi_likelihood + price * self.cic if hasattr(self, "quasi_likelihood") else np.inf

    def plain_problem(self) -> Problem:
        if self.solved.asymmetric_bread:
            raise UnavailableError(
                "With censored responses, this needs association='independence'; or use Wald tests."
            )
        equations, params = self.solved.equations, self.solved.params
        k, tables = len(self.predictor.params), self.prepared.tables
        return EstimatingProblem(
            rows=equations.rows,
            params=params[:k],
            precision=self.precision(k),
            factor=1.0,
            equations=equations,
            alpha=params[k:],
            codes=self.panel.codes,
            robust=self.cov_type != "naive",
            renew=tables.working if tables and equations.working else None,
        )

    def pair_model(self) -> tuple[Equations, Array]:
        equations = self.solved.equations
        if isinstance(working := equations.working, LocalOdds):
            reported = self.association.params.to_numpy().reshape(working.params.shape)
            equations = replace(equations, working=replace(working, params=reported))
        return equations, self.solved.params
