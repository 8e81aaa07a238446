"""What the variances of random intercepts imply."""

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._messages import read_alpha
from ordmod.core.mixed.clusters import is_nested
from ordmod.core.rows import Array
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.uncertainty import interval_within
from ordmod.report import summary

# A random intercept of variance v shrinks the coefficients by (1 + c v)^(-1/2).
_ATTENUATION = {"logit": (16 * 3**0.5 / (15 * np.pi)) ** 2, "probit": 1.0}


def n_groups(fit: Fit) -> dict[str, float]:
    """For each grouping factor, its number of levels, with `group_weights` added up."""
    if (random := fit.design.random) is None:
        fit.require(Need.NORMAL_EFFECTS, "n_groups")
    assert random is not None
    counts = zip(random.factors, random.level_counts(), strict=True)
    return {factor.name: float(size) if size % 1 else int(size) for factor, size in counts}


def icc(fit: Fit, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
    """The latent intraclass correlation: how alike the responses within a group are.

    It is the correlation of the latent responses of two rows in one level of the factor, and so
    of any factor that it is nested in. The link supplies the residual variance.

    Returns
    -------
    DataFrame
        By grouping factor: ``icc``, ``se``, ``lower`` and ``upper``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()
    >>> fit.icc()["icc"].round(2).to_dict()
    {'judge': 0.22}
    """
    alpha = read_alpha(alpha, level)
    fit.require(Need.NORMAL_EFFECTS, "icc()")
    family, random = fit.family, fit.design.random
    assert random is not None
    if not (family.has_latent_variance and np.isfinite(family.link.variance)):
        raise InputError(
            f"The {family.title} {family.link.name} model has no latent variance, and so no icc."
        )
    at, codes = _intercept_positions(fit, "icc"), random.clusters.codes
    shared = np.array([[is_nested(own, other) for other in codes] for own in codes])
    table = fit.derived(
        lambda sd: shared @ sd**2 / ((sd**2).sum(axis=0) + family.link.variance), at, alpha, (0, 1)
    )
    table[~(table[:, 0] > 0), 1:] = np.nan
    return captioned(
        pd.DataFrame(table, [f.name for f in random.factors], ["icc", "se", "lower", "upper"]),
        f"Intraclass correlation on the latent scale, with residual variance {family.link.variance:.4g}",
        fit.about_limits(alpha),
    )


def population_averaged(fit: Fit, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
    """The coefficients and thresholds of the implied marginal model, to compare with those of GEE.

    They are the subject-specific ones times (1 + c sigma^2)^(-1/2), where sigma^2 is the total variance
    of the random intercepts. That is exact for the cumulative probit model, with c = 1, and an
    approximation for the cumulative logit one, with c = 0.346 (Agresti & Natarajan 2001, section 3.2).

    Returns
    -------
    DataFrame
        With the columns of `summary_frame`.

    References
    ----------
    Zeger, Liang & Albert (1988), Models for longitudinal data, Biometrics 44.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()
    >>> round(float(fit.params["temp[T.warm]"]), 2)
    2.67
    >>> round(float(fit.population_averaged().loc["temp[T.warm]", "estimate"]), 2)
    2.33
    """
    alpha = read_alpha(alpha, level)
    family, k = fit.family, fit.design.layout.k_params
    if not family.has_latent_scale or family.link.name not in _ATTENUATION:
        raise InputError(
            "Only cumulative logit and probit models keep their form when averaged over the population; "
            "use predict(effects='marginal') instead."
        )
    sd, c = fit.params[_intercept_positions(fit, "population_averaged")], _ATTENUATION[family.link.name]
    shrink, fixed = (1 + c * sd @ sd) ** -0.5, fit.params[:k]
    gradient = shrink * np.eye(k, len(fit.params))
    gradient[:, k : k + len(sd)] = np.outer(fixed, -c * shrink**3 * sd)
    value, se = shrink * fixed, np.sqrt(fit.covariance.of(gradient).diagonal())
    frame = summary.estimates_frame(
        value,
        se,
        np.column_stack(interval_within(value, se, alpha, df=fit.df)),
        fit.index[:k],
        fit.df,
    )
    return captioned(
        frame,
        "Population-averaged coefficients and thresholds",
        f"They are {shrink:.4g} times the subject-specific ones"
        + ("." if family.link.name == "probit" else ", which is an approximation."),
        fit.about_limits(alpha),
    )


def _intercept_positions(fit: Fit, method: str) -> Array:
    fit.require(Need.NORMAL_EFFECTS, f"{method}()")
    random = fit.design.random
    assert random is not None
    if fit.design.encoder.scale or any(f.effect_names != ["Intercept"] for f in random.factors):
        raise InputError(
            f"{method}() needs random intercepts alone and no scale terms; otherwise its value differs "
            "from row to row. Use cov_re, or predict(effects='marginal')."
        )
    return fit.design.layout.k_params + np.arange(len(random.names))
