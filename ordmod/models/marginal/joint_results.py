"""The results of marginal maximum likelihood and of weighted least squares."""

from typing import Any

from ordmod.inference.chi_square import one_line
from ordmod.inference.prediction import Prediction
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.marginal import state
from ordmod.models.marginal.joint_fit import MarginalFit, MeanScoreFit, WLSFit
from ordmod.models.marginal.results import ClusteredResults
from ordmod.models.saving import estimated
from ordmod.report import summary
from ordmod.report.document import Section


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
        """The mean score for the rows of `newdata`.

        Parameters
        ----------
        which : {"mean"}
            The model has no probabilities.
        q : None
            It does not apply to a model of the mean.
        scores : None
            They are the model's own.

        Returns
        -------
        Series

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> fit = ordmod.ordinal(
        ...     "severity ~ occasion", insomnia, groups="subject", time="occasion", estimator="wls",
        ...     scores=[10, 25, 45, 75],
        ... ).fit()
        >>> fit.predict({"occasion": [0, 1]}).round(1).tolist()
        [50.1, 32.6]
        """
        return super().predict(newdata, which, q=q, scores=scores, offset=offset)

    def get_prediction(  # type: ignore[override]
        self, newdata: Any = None, which: str = "mean", *, scores: Any = None, offset: Any = None
    ) -> Prediction:
        """The mean score for the rows of `newdata`, with standard errors and intervals.

        Parameters
        ----------
        which : {"mean"}
            The model has no probabilities.
        scores : None
            They are the model's own.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> fit = ordmod.ordinal(
        ...     "severity ~ occasion", insomnia, groups="subject", time="occasion", estimator="wls",
        ...     scores=[10, 25, 45, 75],
        ... ).fit()
        >>> fit.get_prediction({"occasion": [0, 1]}).se.round(1).tolist()
        [1.5, 1.4]
        """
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
