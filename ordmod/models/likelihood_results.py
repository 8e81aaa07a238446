"""The results of a likelihood fit."""

from functools import cached_property

import numpy as np
from scipy import special

from ordmod._messages import check_choice, warn
from ordmod.core.estimate import null_value
from ordmod.diagnostics.independent import IndependentProblem
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import OrdmodWarning
from ordmod.fitting.independent import survey_unit, weight_unit
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.models.answers.results import FullResults
from ordmod.models.results import BaseResults
from ordmod.storage.fits import estimated


class OrdinalResults(FullResults, stored=estimated("independent")):
    __doc__ = f"""{(BaseResults.__doc__ or "").rstrip()}
    llf : float
        The log-likelihood, without a multinomial coefficient.
    """

    _has_likelihood = True

    @property
    def llf(self) -> float:
        self._fit.warn_if_crossed(
            "So llf is too large to be compared with another fit's; use aic or ordmod.anova."
        )
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion; a smooth counts for its effective degrees of freedom."""
        self._require_likelihood("AIC")
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `nobs` as the sample size."""
        self._require_likelihood("BIC")
        return self._criterion(float(np.log(self.nobs)))

    @cached_property
    def llnull(self) -> float:
        """The maximum log-likelihood with thresholds alone, keeping their structure and any offset."""
        return null_value(self.model._likelihood)

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against `llnull`, on `df_model` degrees of freedom."""
        self._require_likelihood("The likelihood-ratio test")
        return 2 * (self._valid_llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`."""
        return float(special.chdtrc(self.df_model, max(self.llr, 0))) if self.df_model else np.nan

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, 1 - llf / llnull."""
        self._warn_of_valid_llf("R-squared")
        return 1 - self._valid_llf / self.llnull

    def pseudo_rsquared(self, kind: str = "mcfadden") -> float:
        """The pseudo R-squared of "mcfadden", "cox-snell" or "nagelkerke"."""
        check_choice("kind", kind, ("mcfadden", "cox-snell", "nagelkerke"))
        if kind == "mcfadden":
            return self.prsquared
        self._warn_of_valid_llf("R-squared")
        n = self._design.sample.total_weight
        cox_snell = -np.expm1(2 * (self.llnull - self._valid_llf) / n)
        return float(cox_snell if kind == "cox-snell" else cox_snell / -np.expm1(2 * self.llnull / n))

    def _plain_problem(self) -> Problem:
        design, fit = self._design, self._fit
        unit, weights = weight_unit(design, False), design.sample.weights
        factor = unit / survey_unit(design)
        return IndependentProblem(
            rows=fit.scaling.likelihood(self.model._likelihood, None if weights is None else weights / unit),
            params=fit.predictor.params,
            precision=self._precision(len(fit.predictor.params)) / factor,
            factor=factor,
            copies=np.ones(len(design.sample)) if design.frequency is None else design.frequency,
            sandwich=None if fit.sandwich is None else fit.sandwich / unit,
        )

    def _headline(self) -> str:
        return f"log-likelihood {self._fit.llf:.3f}"

    def _estimator(self) -> str:
        if self._fit.smoothing is not None:
            chosen = ", with smoothness by marginal likelihood" * bool(self._design.penalties.chosen.any())
            return f"penalized likelihood{chosen}"
        return {
            "firth": "Firth's bias reduction",
            "elr": "ELR, which is maximum likelihood",
            "em": "maximum likelihood, by EM",
        }.get(self._fit.method, "maximum likelihood")

    def _facts(self) -> list[tuple[str, str]]:
        if self._fit.crossed:
            criteria = " (not valid: the curves cross)"
        elif self._design.survey_weighted:
            criteria = " (weighted pseudo-likelihood)"
        else:
            criteria = f" (AIC {self.aic:.2f}, BIC {self.bic:.2f})"
        if self._fit.smoothing is not None:
            criteria += f" on {self._k_effective:.2f} effective df"
        return [
            ("Log-likelihood", f"{self.llf:.4f}{criteria}"),
            *self._against_null(),
            ("Estimation", f"{self._estimator()}; {self._ending()}"),
        ]

    def _null_test(self) -> str:
        return f"{self._ratio_or_wald()}; McFadden R2 {self.prsquared:z.4f}"

    def _ratio_or_wald(self) -> str:
        ordinary = self._fit.method != "firth" and self.cov_type == "nonrobust"
        return (
            repr(ChiSquareTest("LR", max(self.llr, 0), self.df_model))
            if ordinary
            else self._wald_of_coefficients()
        )

    def _warn_of_valid_llf(self, what: str) -> None:
        self._fit.warn_if_crossed(
            f"{what} is NaN, since there is no valid maximum to put in place of llf."
            if np.isnan(self._valid_llf)
            else f"In place of llf, {what} uses the maximum over valid probabilities, {self._valid_llf:.4f}."
        )

    def _require_likelihood(self, what: str) -> None:
        self._warn_of_valid_llf(what)
        if self._design.survey_weighted:
            warn(
                f"{what} is not valid with sample_weights, which give only a pseudo-likelihood. Compare "
                "models with wald_test or wald_test_terms.",
                OrdmodWarning,
            )
