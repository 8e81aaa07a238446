"""The results of marginal maximum likelihood and of weighted least squares."""

from dataclasses import replace
from typing import Any

import numpy as np

from ordmod.diagnostics.nesting import check_nested
from ordmod.exceptions import InputError
from ordmod.fitting.controls import Controls
from ordmod.inference.chi_square import ChiSquareTest, one_line
from ordmod.inference.prediction import Prediction
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.marginal import state
from ordmod.models.marginal.joint_fit import MarginalFit, MeanScoreFit, WLSFit
from ordmod.models.marginal.joint_fitting import JointFit, fit_joint
from ordmod.models.marginal.results import ClusteredResults
from ordmod.models.saving import estimated
from ordmod.report import summary
from ordmod.report.document import Section

_REFIT = Controls(None, 300, 1e-8, None)


class MarginalResults(
    ClusteredResults,
    OrdinalResults,
    stored=estimated("marginal-ml", MarginalFit, state.describe_tables, state.restore_tables),
):
    """A marginal model fitted by maximum likelihood. It has the members of `OrdinalResults`.

    `params` are those of the margins, but `aic` and `bic` count the association's too.

    Attributes
    ----------
    association : Association
        Its ``params``, ``bse`` and ``summary()``.
    n_groups : int or float
        The number of clusters, with `group_weights` added up.
    """

    _fit: MarginalFit

    def compare_lr_test(self, restricted: "MarginalResults") -> ChiSquareTest:
        """The likelihood-ratio test of a `restricted` fit to the same data.

        A saturated association has a table for each stratum. So if the restricted model has fewer strata,
        it is refitted with these, and the test concerns the margins alone.
        """
        if not isinstance(restricted, MarginalResults):
            raise InputError(
                f"restricted must be a fit by estimator='marginal-ml', not {type(restricted).__name__}."
            )
        check_nested(restricted.model._likelihood, self.model._likelihood)
        fit: JointFit = restricted._fit
        small, large = fit.tables, self._fit.tables
        if not (
            np.array_equal(restricted.model._panel.codes, self.model._panel.codes) and large.contains(small)
        ):
            raise InputError(
                "The restricted fit must have the same clusters, and the same association or a special case "
                "of it."
            )
        if small.likelihood is None:
            fit = fit_joint(MarginalFit, replace(small, strata=large.strata), _REFIT)
        if fit.k_free >= self._fit.k_free:
            raise InputError(
                "The restricted fit must have fewer parameters; call compare_lr_test on the larger one."
            )
        if not (self.converged and fit.convergence.converged):
            raise InputError("A likelihood-ratio test needs two converged fits; see their .convergence.")
        return ChiSquareTest("LR", max(2 * (self.llf - fit.llf), 0), self._fit.k_free - fit.k_free)

    def _null_test(self) -> str:
        return self._wald_of_coefficients()

    def _facts(self) -> list[tuple[str, str]]:
        saturated = self.model._tables.likelihood is None
        return [
            *self._cluster_facts(),
            ("Strata", f"{len(self._fit.tables.strata.pooled):,}"),
            *super()._facts(),
            *([("Fit", one_line(self._fit.table_fit("deviance")))] if saturated else []),
        ]


class WLSResults(
    ClusteredResults, stored=estimated("wls", WLSFit, state.describe_tables, state.restore_tables)
):
    """A fit by weighted least squares, with the members of `OrdinalResults` that need no likelihood."""

    _fit: WLSFit

    def _headline(self) -> str:
        return one_line(self._fit.own_fit_test("wald"))

    def _facts(self) -> list[tuple[str, str]]:
        return [
            *self._cluster_facts(),
            ("Strata", f"{len(self._fit.tables.strata.pooled):,}"),
            *self._against_null(),
            ("Fit", self._headline()),
            ("Estimation", f"weighted least squares; {self._ending()}"),
        ]


class MeanScoreResults(
    WLSResults, stored=estimated("mean score", MeanScoreFit, state.describe_tables, state.restore_tables)
):
    """A linear model of the mean score. It predicts means, and has no thresholds or probabilities."""

    def predict(  # type: ignore[override]
        self,
        newdata: Any = None,
        which: str = "mean",
        *,
        q: Any = None,
        scores: Any = None,
        offset: Any = None,
    ) -> Any:
        """The mean score for the rows of `newdata`."""
        return super().predict(newdata, which, q=q, scores=scores, offset=offset)

    def get_prediction(  # type: ignore[override]
        self, newdata: Any = None, which: str = "mean", *, scores: Any = None, offset: Any = None
    ) -> Prediction:
        """As `predict`, with standard errors and intervals."""
        return super().get_prediction(newdata, which, scores=scores, offset=offset)

    def _equation(self) -> str:
        scores, offset = (
            ", ".join(f"{score:g}" for score in self.model._scores),
            " + offset" if self._design.encoder.offsets else "",
        )
        return f"mean score = Intercept + x'beta{offset}, with the scores {scores}"

    def _sections(self, alpha: float) -> list[Section]:
        return [summary.estimates_section("Coefficients", self.summary_frame(alpha), alpha)]

    def _notes(self) -> list[str]:
        return ["A coefficient is a change in the mean score.", *summary.omissions(self._design)]
