"""A fit as a column of a table by stargazer."""

from typing import Any

from stargazer.translators import register_class

from ordmod.fitting.needs import Need
from ordmod.models.results import EstimatedResults


def _register() -> None:
    register_class(EstimatedResults, _column)


def _column(results: EstimatedResults) -> dict[str, Any]:
    """The summary's parameters, so without the basis coefficients of smooths."""
    fit = results._fit
    frame = results.summary_frame().iloc[fit.design.parametric]
    # A test that a deviation or the like is zero lies on the boundary, so it gets no stars. stargazer
    # prints no p-values, and would give three stars to NaN.
    bounded = fit.index[[j for j, (low, _) in fit.bounds.items() if low == 0]]
    plain = fit.has(Need.MAXIMUM) and fit.has(Need.ROWS) and fit.has(Need.LEVELS) and not fit.crossed
    return {
        "dependent_variable": fit.design.response.name,
        "cov_names": frame.index,
        "cov_values": frame["estimate"],
        "cov_std_err": frame["se"],
        "p_values": frame["pvalue"].mask(frame.index.isin(bounded)).fillna(1),
        "conf_int_low_values": frame["lower"],
        "conf_int_high_values": frame["upper"],
        "nobs": results.nobs,
        "degree_freedom": results.df_model,
        "degree_freedom_resid": results.df_resid,
        "pseudo_r2": results.prsquared if plain else None,
        **dict.fromkeys(("r2", "r2_adj", "f_statistic", "f_p_value", "resid_std_err")),
    }


_register()
