"""The results of marginal maximum likelihood and of weighted least squares."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.strata import patterns
from ordmod.core.rows import Array
from ordmod.design.frame.encoder import NewRows
from ordmod.design.kinds.strata import check_filled
from ordmod.design.random import individuals
from ordmod.diagnostics.goodness import sparse_note
from ordmod.diagnostics.nesting import check_nested
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.fit import Controls
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.prediction import Prediction, PredictionRequest
from ordmod.models.likelihood_results import OrdinalResults
from ordmod.models.marginal import state
from ordmod.models.marginal.base import ClusteredResults
from ordmod.models.marginal.joint_fitting import JointFit, fit_joint
from ordmod.models.marginal.table_problem import TableProblem
from ordmod.models.results import WithoutLikelihood
from ordmod.report import summary
from ordmod.report.document import Section
from ordmod.storage.fits import estimated

_REFIT = Controls(None, 300, 1e-8, None)


class _TableResults(ClusteredResults):
    _fit: JointFit

    def __init__(self, model: Any, fit: JointFit) -> None:
        super().__init__(model, fit)
        self.association = fit.association

    def _pair_model(self) -> tuple[Equations, Array]:
        fit = self._fit
        return Equations(fit.rows, fit.strata.clusters, fit.between), fit.predictor.params

    def _plain_problem(self) -> Problem:
        (equations, params), tables = self._pair_model(), self.model._tables
        return TableProblem(
            rows=tables.rows,
            params=params,
            precision=0 * params,
            factor=1.0,
            equations=equations,
            alpha=np.empty(0),
            codes=self.model._panel.codes,
            robust=False,
            tables=tables,
            least_squares=not self._has_likelihood,
        )

    def _cluster_facts(self) -> list[tuple[str, str]]:
        return [*super()._cluster_facts(), ("Strata", f"{len(self._fit.strata.pooled):,}")]


class MarginalResults(
    _TableResults,
    OrdinalResults,
    stored=estimated("marginal-ml", state.describe_tables, state.restore_tables),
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

    def _goodness(self, method: str, groups: int | None) -> ChiSquareTest:
        """The deviance and Pearson's statistic compare whole tables of response patterns."""
        if method not in ("deviance", "pearson"):
            return super()._goodness(method, groups)
        if self.model._tables.likelihood is not None:
            check_filled(self._fit.strata, "A goodness-of-fit test", "Compare nested fits with ordmod.anova.")
        return self._table_fit(method)

    def _draw(self, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        strata, members, levels = self._fit.strata, [], []
        pairs = zip(strata.tables, self._fit.fitted, strict=True)
        tables = {
            unit: column
            for (batch, _), prob in pairs
            for unit, column in zip(batch.units, prob.T, strict=True)
        }
        for batch in strata.clusters.by_size:
            copies, cells = (
                individuals(batch.copies, len(batch.units))[0],
                patterns(len(batch.rows), strata.n_levels)[0],
            )
            for stratum, at in pd.Series(copies).groupby(strata.stratum[batch.units[copies]]):
                members.append(batch.rows.T[at.to_numpy()].ravel())
                drawn = rng.choice(cells.shape[1], (len(at), nsim), p=tables[stratum] / tables[stratum].sum())
                levels.append(cells[:, drawn].swapaxes(0, 1).reshape(-1, nsim))
        return np.concatenate(members), np.vstack(levels)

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
        small, large, fit = restricted.model._tables, self.model._tables, restricted._fit
        if not (
            np.array_equal(restricted.model._panel.codes, self.model._panel.codes) and large.contains(small)
        ):
            raise InputError(
                "The restricted fit must have the same clusters, and the same association or a special case "
                "of it."
            )
        if small.likelihood is None:
            fit = fit_joint(replace(small, strata=large.strata), _REFIT)
        if fit.k_free >= self._fit.k_free:
            raise InputError(
                "The restricted fit must have fewer parameters; call compare_lr_test on the larger one."
            )
        if not (self.converged and fit.convergence.converged):
            raise InputError("A likelihood-ratio test needs two converged fits; see their .convergence.")
        return ChiSquareTest("LR", max(2 * (self.llf - fit.llf), 0), self._fit.k_free - fit.k_free)

    @cached_property
    def llnull(self) -> float:
        """The maximum log-likelihood with thresholds alone in the margins, and this association."""
        tables = self.model._tables
        rows = tables.rows.without_terms()
        likelihood = tables.likelihood and replace(tables.likelihood, rows=rows)
        found = replace(tables, rows=rows, likelihood=likelihood).maximise(
            rows.start(), 300, 1e-8, lambda: None, free=True
        )
        return found[0].last.value if found is not None and found[0].stop == "converged" else np.nan

    @property
    def _k_estimated(self) -> float:
        return self._fit.k_free

    def _table_fit(self, method: str) -> ChiSquareTest:
        strata = self._fit.strata
        tables = [
            strata.distinguishable(batch, counts, prob * batch.copies)
            for (batch, counts), prob in zip(strata.tables, self._fit.fitted, strict=True)
        ]
        counts, cells = map(np.concatenate, zip(*tables, strict=True))
        seen, expected = counts[counts > 0], cells[counts > 0]
        total = 2 * seen @ np.log(seen / expected) if method == "deviance" else seen @ (seen / expected - 1)
        df = self._fit.df_fit - int(strata.n_cells.sum()) + len(cells)
        return ChiSquareTest(method.capitalize(), float(total), df, note=sparse_note(cells))

    def _title(self) -> str:
        return super()._title().replace(" model", " marginal model")

    def _null_test(self) -> str:
        return self._wald_of_coefficients()

    def _facts(self) -> list[tuple[str, str]]:
        saturated = self.model._tables.likelihood is None
        return [
            *self._cluster_facts(),
            *super()._facts(),
            *([("Fit", self._table_fit("deviance")._line)] if saturated else []),
        ]


class WLSResults(
    _TableResults, WithoutLikelihood, stored=estimated("wls", state.describe_tables, state.restore_tables)
):
    """A fit by weighted least squares, with the members of `OrdinalResults` that need no likelihood."""

    _instead = "least squares does not have. Use goodness_of_fit(), Wald tests or estimator='marginal-ml'."

    _fit_tests = ("wald",)

    def _goodness(self, method: str, groups: int | None) -> ChiSquareTest:
        """The weighted sum of squares of the sample margins about the model."""
        return ChiSquareTest("Residual", max(-2 * self._fit.llf, 0), self._fit.df_fit)

    def _title(self) -> str:
        return f"{super()._title()}, by weighted least squares"

    def _headline(self) -> str:
        return self._goodness("wald", None)._line

    def _facts(self) -> list[tuple[str, str]]:
        return [
            *self._cluster_facts(),
            *self._against_null(),
            ("Fit", self._headline()),
            ("Estimation", f"weighted least squares; {self._ending()}"),
        ]


class MeanScoreResults(
    WLSResults, stored=estimated("mean score", state.describe_tables, state.restore_tables)
):
    """A linear model of the mean score. It predicts means, and has no thresholds or probabilities."""

    def predict(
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

    def get_prediction(
        self, newdata: Any = None, which: str = "mean", *, scores: Any = None, offset: Any = None
    ) -> Prediction:
        """As `predict`, with standard errors and intervals."""
        return super().get_prediction(newdata, which, scores=scores, offset=offset)

    @property
    def thresholds(self) -> NoReturn:
        self._only_means("thresholds")

    def odds_ratios(self, alpha: float = 0.05) -> NoReturn:
        """Not available: the coefficients are differences of means."""
        self._only_means("odds ratios")

    def _only_means(self, what: str) -> NoReturn:
        raise UnavailableError(
            f"A model of the mean score has no {what}; leave scores= out to model the probabilities."
        )

    def _pair_model(self) -> NoReturn:
        self._only_means("fitted distribution")

    def _standard_rows(self, effects: str | None = None) -> NoReturn:
        self._only_means("fitted distribution")

    @property
    def _default_scale(self) -> str:
        return "mean"

    def _check_scale(self, which: str, scores: Any) -> None:
        if which != "mean" or scores is not None:
            self._only_means("predictions but the mean of its own scores")

    def _prediction(self, new: NewRows, which: str, q: Any, scores: Any) -> PredictionRequest:
        self._check_scale(which, scores)
        request = super()._prediction(new, which, q, scores)
        # A linear mean is not confined to the range of the scores, and nor are its intervals.
        return replace(request, target=replace(request.target, scores=np.array([-np.inf, np.inf])))

    def _title(self) -> str:
        return "Mean score model, by weighted least squares"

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
