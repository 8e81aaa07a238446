"""The results of estimating equations."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice
from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.local_odds import LocalOdds
from ordmod.core.marginal.local_pairs import PairwiseLocalOdds
from ordmod.core.rows import Array
from ordmod.design.added_terms import observation_index
from ordmod.design.data.removed import REMOVED
from ordmod.diagnostics.estimating import EstimatingProblem
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.fit import NOT_VALID
from ordmod.inference.covariance import Covariance, Operator
from ordmod.inference.intervals import interval_within
from ordmod.models.marginal import state
from ordmod.models.marginal.base import ClusteredResults
from ordmod.models.marginal.gee_fitting import GEEFit
from ordmod.models.marginal.weighting import Weighting
from ordmod.models.results import WithoutLikelihood
from ordmod.report.document import Section, Summary, format_estimates
from ordmod.report.summary import estimates_frame, estimates_section
from ordmod.smooth.clustered import MANY_CLUSTERS
from ordmod.storage.fits import estimated

# With fewer clusters than this, the summary mentions the small-sample covariance.
_SMALL_SAMPLE = 40


def read_cov_type(cov_type: str) -> str:
    check_choice("cov_type", cov_type, ("robust", "naive", "bias_reduced"), {"nonrobust": "naive"})
    return cov_type


class OrdinalGEEResults(
    ClusteredResults,
    WithoutLikelihood,
    stored=estimated("gee", state.describe_equations, state.restore_equations),
):
    """A marginal model fitted by GEE or SLR. It has the members of `OrdinalResults` that need no likelihood.

    Attributes
    ----------
    association : Association
        Its ``params``, ``bse`` and ``summary()``.
    n_groups : int or float
        The number of clusters, with `group_weights` added up.
    """

    _fit: GEEFit
    _instead = (
        "estimating equations do not have. Compare models by QIC (.qic) or with score_test(); for a "
        "likelihood, use estimator='marginal-ml' or a mixed model."
    )

    def __init__(self, model: Any, fit: GEEFit) -> None:
        solved = fit.solved
        if isinstance(solved.equations.working, PairwiseLocalOdds) and len(solved.params) == len(fit.params):
            # An older file has these odds ratios in its association alone.
            fit = replace(fit, solved=replace(solved, params=np.r_[solved.params, fit.association.params]))
        super().__init__(model, fit)
        self.association = fit.association

    def standard_errors(self, cov_type: str = "robust") -> pd.Series:
        """The errors under "robust", "naive" or "bias_reduced", whichever the fit used."""
        return self._series(np.sqrt(self._covariance(cov_type).variances))

    @property
    def cov_robust(self) -> pd.DataFrame:
        """The sandwich covariance over clusters."""
        return pd.DataFrame(
            self._covariance("robust").matrix(), self.model._setup.index, self.model._setup.index
        )

    @property
    def cov_naive(self) -> pd.DataFrame:
        """The covariance if the working association were right."""
        return pd.DataFrame(
            self._covariance("naive").matrix(), self.model._setup.index, self.model._setup.index
        )

    @cached_property
    def cic(self) -> float:
        """The trace of the information under independence times the robust covariance (Hin & Wang 2009).

        Among associations for one mean model, smaller is better.
        """
        solved = self._fit.solved
        return float(
            (solved.independent.sensitivity(self._fit.predictor.params) * solved.covariance("robust")).sum()
        )

    @property
    def qic(self) -> float:
        """-2 times the log-likelihood under independence, plus 2 `cic` (Pan 2001). Smaller is better."""
        self._fit.warn_if_crossed(NOT_VALID)
        return -2 * self._quasi_likelihood + 2 * self.cic

    @property
    def qicu(self) -> float:
        """`qic` with the number of parameters in place of `cic`."""
        self._fit.warn_if_crossed(NOT_VALID)
        return -2 * self._quasi_likelihood + 2 * self._k_effective

    @property
    def dropout(self) -> pd.DataFrame:
        """With ``dropout=``, the logistic model of leaving, with the columns of `summary_frame`."""
        return self._hazard_frame(0.05)

    @property
    def dropout_weights(self) -> pd.Series:
        """With ``dropout=``, the inverse of each row's fitted chance of being seen."""
        return pd.Series(self._weighting.weights, observation_index(self._design), name="weight", copy=True)

    @property
    def _weighting(self) -> Weighting:
        if self._design.dropout is None:
            raise UnavailableError("This belongs to a fit with dropout=.")
        return self.model._weighting or REMOVED

    @cached_property
    def _hazard(self) -> Array:
        return self._weighting.estimates

    def _hazard_frame(self, alpha: float) -> pd.DataFrame:
        values, errors = self._hazard
        limits = np.column_stack(interval_within(values, errors, alpha, df=self._df))
        return estimates_frame(
            values, errors, limits, pd.Index(self._design.dropout and self._design.dropout.names), self._df
        )

    def _sections(self, alpha: float) -> list[Section]:
        if self._design.dropout is None:
            return super()._sections(alpha)
        return [
            *super()._sections(alpha),
            estimates_section("Log odds of dropping out", self._hazard_frame(alpha), alpha),
        ]

    def summary(self, alpha: float = 0.05, title: str | None = None, *, naive: bool = False) -> Summary:
        """The model and its estimates. With `naive`, naive errors stand beside the robust ones.

        A large difference between them says that the working association is wrong (Gieger 1999).
        """
        if not naive:
            return super().summary(alpha, title)
        other = "robust" if self.cov_type == "naive" else "naive"
        errors, sections = self.standard_errors(other), self._sections(alpha)
        return self._summary([_beside(section, errors, other) for section in sections], title)

    @cached_property
    def _quasi_likelihood(self) -> float:
        rows = self._fit.solved.independent.rows
        value = rows.value(self._fit.predictor.params) * self.nobs / rows.sample.total_weight
        if not np.isfinite(value):
            raise UnavailableError(
                "QIC does not exist, because crossed curves give an observed level a negative probability. "
                "Make fewer terms non-parallel, or use wald_test_terms()."
            )
        return value

    def _covariance(self, cov_type: str) -> Covariance:
        if self._design.estimates_shape:
            if read_cov_type(cov_type) != self.cov_type:
                raise InputError(
                    "With an estimated link there is only the fit's own covariance; see given_shape for "
                    "others."
                )
            return self._fit.covariance
        return replace(self._fit.covariance, inner=self._fit.solved.reported(read_cov_type(cov_type)))

    def _for_smooth_tests(self) -> Operator:
        """A curve rests on fewer clusters at each point than a slope does, so the sandwich's bias matters."""
        solved = self._fit.solved
        few = (
            self._design.penalties
            and not self._design.censored
            and self.cov_type == "robust"
            and self.n_groups < MANY_CLUSTERS * len(self._fit.params)
        )
        return solved.reported("bias_reduced" if few and not solved.essential else self.cov_type)

    def _bands(self) -> dict[str, Covariance]:
        other = "robust" if self.cov_type == "naive" else "naive"
        return super()._bands() | (
            {}
            if self._design.survey_weighted or self._design.estimates_shape or self._design.censored
            else {f"{other}_": self._covariance(other)}
        )

    def _smooth_labels(self) -> tuple[str, dict[str, str]]:
        names = {key: (key[:-1] or self.cov_type).replace("naive", "model-based") for key in self._bands()}
        return super()._smooth_labels()[0], {
            key: f"{name.replace('_', '-')} band" for key, name in names.items()
        }

    def _criterion(self, price: float) -> float:
        return self.qic + (price - 2) * self.cic if hasattr(self, "qic") else np.inf

    def _plain_problem(self) -> Problem:
        if self._fit.solved.asymmetric_bread:
            raise UnavailableError(
                "With censored responses, this needs association='independence'; or use Wald tests."
            )
        equations, params = self._fit.solved.equations, self._fit.solved.params
        k, tables = len(self._fit.predictor.params), self.model._prepared.tables
        return EstimatingProblem(
            rows=equations.rows,
            params=params[:k],
            precision=self._precision(k),
            factor=1.0,
            equations=equations,
            alpha=params[k:],
            codes=self.model._panel.codes,
            robust=self.cov_type != "naive",
            renew=tables.working if tables and equations.working else None,
        )

    def _pair_model(self) -> tuple[Equations, Array]:
        equations = self._fit.solved.equations
        if isinstance(working := equations.working, LocalOdds):
            reported = self.association.params.to_numpy().reshape(working.params.shape)
            equations = replace(equations, working=replace(working, params=reported))
        return equations, self._fit.solved.params

    def _title(self) -> str:
        return f"{super()._title()}, by {'SLR' if self._fit.method == 'slr' else 'GEE'}"

    def _headline(self) -> str:
        return f"{self.n_groups:,.12g} clusters" if self.model._panel.name else "SLR"

    def _facts(self) -> list[tuple[str, str]]:
        method = "simultaneous binary regressions" if self._fit.method == "slr" else "estimating equations"
        if self._fit.smoothing is not None:
            chosen = (
                ", with smoothness by cross-validation" if self._fit.smoothing.penalties.chosen.any() else ""
            )
            method = f"penalized {method}{chosen}"
        dropout = []
        if self._design.dropout is not None:
            dropout = [
                (
                    "Drop-out",
                    f"{self._design.dropout.description}; weights up to {self.dropout_weights.max():.3g}",
                )
            ]
        return [
            *self._cluster_facts(),
            *dropout,
            *([("Criteria", f"QIC {self.qic:.2f}, CIC {self.cic:.2f}")] if hasattr(self, "qic") else []),
            *self._against_null(),
            ("Estimation", f"{method}; {self._ending()}"),
        ]

    def _notes(self) -> list[str]:
        small = (
            self.cov_type == "robust" and self.model._panel.name is not None and self.n_groups < _SMALL_SAMPLE
        )
        note = (
            f"With under {_SMALL_SAMPLE} clusters robust errors run small; consider cov_type='bias_reduced'."
        )
        notes = super()._notes()
        if small and not self._design.censored and not self._fit.solved.essential:
            notes.append(note)
        if self._design.censored and len(self.association.params):
            notes.append(
                "Censoring pulls the association toward zero; the coefficients and their errors stay valid."
            )
        return notes


def _beside(section: Section, errors: pd.Series, name: str) -> Section:
    """Add a column after the standard errors. Smooths and the association have no second error."""
    own = (
        "se" in section.frame
        and section.frame.index.isin(errors.index).all()
        and not section.title.startswith("Log ")
    )
    frame, shown = section.frame.copy(), [""] * len(section.frame)
    if own:
        frame.insert(2, f"{name}_se", errors)
        shown = [format_estimates([other], se)[0] for se, other in frame[["se", f"{name}_se"]].to_numpy()]
    cells = [[*row[:2], text, *row[2:]] for row, text in zip(section.cells, shown, strict=True)]
    return Section(
        section.title, frame, [*section.header[:2], name if own else "", *section.header[2:]], cells
    )
