"""A fit's log-likelihood, and the criteria and tests that come from it."""

import numpy as np
from scipy import special

from ordmod._messages import check_choice, warn
from ordmod.exceptions import OrdmodWarning
from ordmod.fitting.fit import VALID_MAXIMUM, Fit
from ordmod.fitting.needs import Need


def llf(fit: Fit) -> float:
    """The log-likelihood, without a multinomial coefficient."""
    fit.require(Need.LIKELIHOOD, "llf")
    fit.warn_if_crossed("So llf is too large to be compared with another fit's; use aic or ordmod.anova.")
    return fit.llf


def aic(fit: Fit) -> float:
    """Akaike's criterion; a smooth counts for its effective degrees of freedom."""
    _require_likelihood(fit, "AIC")
    return fit.criterion(2)


def bic(fit: Fit) -> float:
    """Schwarz's criterion, with `nobs` as the sample size."""
    _require_likelihood(fit, "BIC")
    return fit.criterion(float(np.log(fit.nobs)))


def llnull(fit: Fit) -> float:
    """The maximum log-likelihood without coefficients. Any offset, and any dependence, stay."""
    fit.require(Need.LIKELIHOOD, "llnull")
    return fit.llnull


def llr(fit: Fit) -> float:
    """The likelihood-ratio statistic against `llnull`, on `df_model` degrees of freedom."""
    _require_likelihood(fit, "The likelihood-ratio test")
    return 2 * (fit.valid_llf - fit.llnull)


def llr_pvalue(fit: Fit) -> float:
    """The p-value of `llr`."""
    statistic = llr(fit)
    return float(special.chdtrc(fit.df_model, max(statistic, 0))) if fit.df_model else np.nan


def prsquared(fit: Fit) -> float:
    """McFadden's pseudo R-squared, 1 - llf / llnull."""
    _warn_of_valid_llf(fit, "R-squared")
    fit.require(Need.LEVELS, "McFadden's R-squared", "Use pseudo_rsquared().")
    return 1 - fit.valid_llf / fit.llnull


def pseudo_rsquared(fit: Fit, kind: str = "mcfadden") -> float:
    """How much the model improves on one without coefficients, from 0 for not at all.

    Parameters
    ----------
    kind : {"mcfadden", "cox-snell", "nagelkerke"}
        McFadden's is 1 - llf / llnull, and Cox and Snell's 1 - exp(2 (llnull - llf) / n). Nagelkerke's
        divides that by its largest possible value, so that it can reach 1.

    Returns
    -------
    float

    References
    ----------
    Nagelkerke (1991), A note on a general definition of the coefficient of determination, Biometrika 78.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> round(fit.pseudo_rsquared("nagelkerke"), 2)
    0.4
    """
    check_choice("kind", kind, ("mcfadden", "cox-snell", "nagelkerke"))
    if kind == "mcfadden":
        return prsquared(fit)
    _warn_of_valid_llf(fit, "R-squared")
    n = fit.design.sample.total_weight
    cox_snell = -np.expm1(2 * (fit.llnull - fit.valid_llf) / n)
    return float(cox_snell if kind == "cox-snell" else cox_snell / -np.expm1(2 * fit.llnull / n))


def require_ratio_tests(fit: Fit, what: str = "A likelihood-ratio test", remedy: str = "") -> None:
    fit.require(Need.MAXIMUM, what, remedy)
    if fit.convergence.status in ("maxiter", "stalled"):
        fit.require(Need.CONVERGED, what)
    fit.warn_if_crossed(VALID_MAXIMUM)


def _warn_of_valid_llf(fit: Fit, what: str) -> None:
    fit.require(Need.LIKELIHOOD, what)
    fit.warn_if_crossed(
        f"{what} is NaN, since there is no valid maximum to put in place of llf."
        if np.isnan(fit.valid_llf)
        else f"In place of llf, {what} uses the maximum over valid probabilities, {fit.valid_llf:.4f}."
    )


def _require_likelihood(fit: Fit, what: str) -> None:
    _warn_of_valid_llf(fit, what)
    if fit.design.survey_weighted:
        warn(
            f"{what} is not valid with sample_weights, which give only a pseudo-likelihood. Compare "
            "models with wald_test or wald_test_terms.",
            OrdmodWarning,
        )
