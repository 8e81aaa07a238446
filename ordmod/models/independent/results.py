"""The results of a likelihood fit."""

from ordmod.inference.chi_square import ChiSquareTest
from ordmod.models import saving
from ordmod.models.independent.fit import IndependentFit
from ordmod.models.results import EstimatedResults


class OrdinalResults(EstimatedResults, stored=saving.estimated("independent", IndependentFit)):
    __doc__ = EstimatedResults.__doc__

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
            criteria += f" on {self._fit.k_effective:.2f} effective df"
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
