"""Tests of a model against the data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._messages import check_choice, quietly, warn
from ordmod.core.likelihood import MANY_CUTS
from ordmod.design.marginality import TermColumns
from ordmod.diagnostics.goodness import Goodness, quantile_groups
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest, table_of
from ordmod.postfit.checks.score_tests import score_of


def goodness_of_fit(
    fit: Fit, method: str | None = None, *, n_bins: int | None = None
) -> ChiSquareTest | pd.DataFrame:
    """Test the model against the data. A sparse table draws a warning.

    Parameters
    ----------
    method : str, optional
        "deviance" and "pearson" need grouped data, "pulkstenis-robinson" both categorical and continuous
        covariates, and these and "hosmer-lemeshow" independent rows. "lipsitz" works for any fit. After
        least squares there is only "wald". By default a frame has them all, with a ``note`` on any that
        is doubtful or cannot be computed.
    n_bins : int, optional
        For "lipsitz" and "hosmer-lemeshow", the number of groups of fitted values; by default 10, or
        fewer for "lipsitz" in a small sample.

    Returns
    -------
    ChiSquareTest or DataFrame
        One test; or without `method`, a row for each. A small p-value is a sign of misfit.

    References
    ----------
    Lipsitz, Fitzmaurice & Molenberghs (1996), Applied Statistics 45.

    Pulkstenis & Robinson (2004), Statistics in Medicine 23.

    Fagerland & Hosmer (2013), Statistics in Medicine 32.

    Examples
    --------
    >>> health = ordmod.datasets.load_mental_health()
    >>> fit = ordmod.cumlogit("status ~ ses_score", health, weights="count").fit()
    >>> round(fit.goodness_of_fit("deviance").pvalue, 2)
    0.7
    """
    if n_bins is not None and (not isinstance(n_bins, Integral) or n_bins < 3):
        raise InputError(f"n_bins must be a whole number, at least 3, not {n_bins!r}.")
    if method is None:
        fit.warn_if_crossed("So only a test that can refit the model is made.")
        tests = attempt({name: partial(goodness_test, fit, name, n_bins) for name in fit.fit_tests})
        return captioned(
            table_of(tests).assign(note=[test.note for test in tests.values()]),
            "Tests of goodness of fit",
            "A small p-value is evidence against the model.",
        )
    method = method.lower().replace("_", "-") if isinstance(method, str) else method
    check_choice("method", method, fit.fit_tests)
    try:
        test = goodness_test(fit, method, n_bins)
    except InputError as error:
        others = attempt({name: partial(goodness_test, fit, name, n_bins) for name in fit.fit_tests})
        usable = [name for name, other in others.items() if np.isfinite(other.pvalue)]
        remedy = f"Use {' or '.join(map(repr, usable))}." if usable else "No other test of fit applies."
        raise type(error)(f"{error} {remedy}") from None
    if test.note:
        warn(test.note)
    return test


def goodness_test(fit: Fit, method: str, n_bins: int | None) -> ChiSquareTest:
    if (own := fit.own_fit_test(method)) is not None:
        return own
    design, rows = fit.design, fit.design.sample.predictors
    columns = np.vstack(
        [rows.location, rows.nonparallel, rows.scale, *([] if rows.offset is None else [rows.offset])]
    )
    goodness = Goodness(fit.fitted(), fit.k_effective, columns, categorical_columns(fit))
    if method == "lipsitz":
        return _lipsitz(fit, goodness, n_bins)
    design.require_exact(f"The {method} test")
    if fit.crossed:
        raise InputError(f"The {method} test needs valid probabilities, but the fit's curves cross.")
    if (
        design.random is not None
        or (design.panel is not None and design.panel.name)
        or design.survey_weighted
        or fit.cov_type in ("cluster", "HAC")
    ):
        raise InputError(f"The {method} test needs counts of independent rows, which this fit lacks.")
    if design.response.n_cuts > MANY_CUTS:
        raise InputError(f"The {method} test takes at most {MANY_CUTS + 1} levels.")
    if method == "hosmer-lemeshow":
        return goodness.hosmer_lemeshow(n_bins or 10)
    return goodness.pulkstenis_robinson() if method == "pulkstenis-robinson" else goodness.grouped(method)


def attempt(tests: dict[str, Callable[[], ChiSquareTest]]) -> dict[str, ChiSquareTest]:
    """Run each test. One that cannot be computed gives NaN, with the reason as its note."""
    out = {}
    for name, test in tests.items():
        try:
            with quietly():
                out[name] = test()
        except InputError as error:
            out[name] = ChiSquareTest(name, np.nan, np.nan, note=str(error))
    return out


def categorical_columns(fit: Fit) -> np.ndarray:
    """Which columns of the design, with any offset last, come from factors and two-valued numbers."""
    encoder, rows = fit.design.encoder, fit.design.sample.predictors
    columns = encoder.location.columns + encoder.nonparallel.columns + encoder.scale.columns
    flags = [
        all(encoder.variables[label].levels is not None for label, _ in column.parts)
        or np.isin(values, [values.min(), values.max()]).all()
        for column, values in zip(columns, [*rows.location, *rows.nonparallel, *rows.scale], strict=True)
    ]
    return np.array(flags + [False] * (rows.offset is not None), bool)


def _lipsitz(fit: Fit, goodness: Goodness, n_bins: int | None) -> ChiSquareTest:
    """Lipsitz, Fitzmaurice & Molenberghs (1996): add indicators of groups of fitted values."""
    fit.require(Need.CONVERGED, "The Lipsitz test")
    ratio = fit.usual_likelihood and fit.design.panel is None
    if fit.crossed and not ratio:
        raise InputError("The Lipsitz test needs valid probabilities, but the fit's curves cross.")
    most = int(fit.nobs / (5 * min(fit.design.response.n_cuts + 1, 10)))
    codes = quantile_groups(goodness.score, goodness.fitted.weights, n_bins or int(np.clip(most, 6, 10)))
    indicators = 1.0 * (codes == np.arange(1, codes.max() + 1)[:, None])
    try:
        test = score_of(fit, TermColumns(indicators, ["groups"] * len(indicators)), ratio=ratio)
    except UnavailableError:
        raise
    except InputError:
        raise InputError("The Lipsitz test needs more distinct fitted values than the model has.") from None
    small = "The sample is small for this many groups, so the p-value is rough." * bool(codes.max() >= most)
    return replace(test, name="Lipsitz", table=None, note=test.note or small)
