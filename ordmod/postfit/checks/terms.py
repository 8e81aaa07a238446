"""Tests of a model's terms, and of its link's shape."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._messages import check_choice, listing, quietly, warn
from ordmod.core.rows import Array
from ordmod.design.averaged_terms import AveragedTerms
from ordmod.design.marginality import TermSpans
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import NOT_VALID, VALID_MAXIMUM, Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest, name_of_tests, table_of
from ordmod.postfit.checks.score_tests import COMPARE_LINKS, score_test
from ordmod.postfit.likelihood import require_ratio_tests


def anova(fit: Fit, method: str | None = None, *, type: int | str = 2) -> pd.DataFrame:
    """Test each term, allowing for the others. To compare fits, use `ordmod.anova`.

    A smooth gets the test of `smooth_terms`, with its edf. A term that the others can stand in for, as a
    factor with another nested in it, has no df.

    Parameters
    ----------
    method : {"lr", "wald"}, optional
        Likelihood-ratio or Wald tests. The default is "lr" if there is a likelihood and no sandwich.
    type : {2, 3}
        Type 2 tests a term after all those that do not contain it, so a main effect without its interactions.
        Type 3 keeps those, and tests the term's average: equally over the levels of the factors and
        two-valued numbers that it interacts with, and at the means of other numbers. Neither depends on the
        coding.

    Returns
    -------
    DataFrame
        By term: ``statistic``, ``df`` and ``pvalue``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.anova()["statistic"].round(1).to_dict()
    {'temp': 26.9, 'contact': 11.0}
    """
    if hasattr(method, "model"):
        raise InputError(
            "A fit's anova() tests its own terms. To compare fits, use ordmod.anova(small, large)."
        )
    method = method or ("lr" if fit.usual_likelihood else "wald")
    check_choice("method", method, ("lr", "wald"))
    if str(type) not in ("2", "3", "II", "III"):
        raise InputError(
            f"type must be 2 or 3, not {type!r}. To add terms in turn, use ordmod.anova on the fits."
        )
    averaged = None
    if str(type) in ("3", "III"):
        fit.require(Need.ROWS, "A type 3 test")
        averaged = AveragedTerms(fit.inputs)
    if method == "lr":
        require_ratio_tests(fit, remedy="Use method='wald'.")
    else:
        fit.warn_if_crossed(NOT_VALID)
    problem, spans = fit.valid_problem if method == "lr" else None, TermSpans(fit.design)
    terms = spans.terms(margins=True)

    @cache
    def without(dropped: frozenset[str]) -> Array:
        kept = [term for name, term in terms.items() if name not in dropped]
        return spans.restriction(kept) if dropped else fit.selector([])

    ratios: dict[bytes, tuple[float, int]] = {b"": (0.0, 0)}

    def test(name: str, rows: Array, given: Array) -> ChiSquareTest:
        if problem is None:
            return fit.joint_test(rows, given=given, quiet=True)
        for own in rows, given:
            if own.tobytes() not in ratios:
                ratios[own.tobytes()] = _against(fit, problem, own)
        (both, df_both), (rest, df_rest) = ratios[rows.tobytes()], ratios[given.tobytes()]
        df = df_both - df_rest
        return ChiSquareTest(name, np.maximum(both - rest, 0) if df else np.nan, df)

    tests, smooths = {}, fit.smooths.table if fit.design.penalties else pd.DataFrame()
    partial = []
    for name, term in terms.items():
        if name in smooths.index:
            tests[name] = ChiSquareTest(name, np.nan, np.nan)
            continue
        above = frozenset(other for other in terms if terms[other].contains(term))
        if averaged is not None and above:
            rows, short = averaged.restriction(name)
            partial += [name] if short else []
            tests[name] = test(name, rows, without(frozenset()))
        else:
            tests[name] = test(name, without(above | {name}), without(above))
    table = table_of(tests)
    if len(smooths):
        table = table.astype(float)
        table.loc[smooths.index, ["statistic", "df", "pvalue"]] = smooths[
            ["statistic", "edf", "pvalue"]
        ].to_numpy()
    spans.explain([name for name, own in tests.items() if own.df == 0 and name not in partial])
    if partial:
        warn(
            f"Some of the averages behind {listing(partial)} cannot be estimated, as when a cell is empty. "
            "Only the rest are tested, on fewer degrees of freedom; type=2 needs no such averages."
        )
    if len(lost := table.index[table["statistic"].isna() & (table["df"] != 0)]):
        warn(
            f"{listing(lost)} cannot be tested, since an estimate is infinite or not identified.",
            OrdmodWarning,
        )
    return captioned(
        table,
        f"Type {'II' if averaged is None else 'III'} {name_of_tests(method == 'lr', fit.df)}",
        "Each term is tested after all the others that do not contain it."
        if averaged is None
        else "Each term is averaged equally over the factors and two-valued numbers that it interacts with; "
        "other numbers are at their means.",
        "A smooth has the approximate test of smooth_terms, and its edf." if len(smooths) else "",
        fit.about_covariance if method == "wald" else "",
    )


def _against(fit: Fit, problem: Problem, rows: Array) -> tuple[float, int]:
    """The likelihood ratio for `rows` @ params = 0."""
    k = problem.layout.k_coefs
    rows = rows[:, :k] @ fit.scaling.linear.left[:k]
    rows = np.linalg.qr((rows / np.abs(rows).max(axis=1, keepdims=True)).T)[0].T
    start = problem.params.copy()
    start[:k] -= rows.T @ (rows @ start[:k])
    near = replace(problem, params=start) if fit.converged else problem.afresh()
    refit = near.solve(lambda params: (rows @ params[:k], rows))
    return 2 * (problem.value(problem.params) - refit.value), len(rows)


def test_link(fit: Fit) -> pd.DataFrame:
    """After estimating the "apt" link, test its shape against the logit (1) and the cloglog (0).

    Returns
    -------
    DataFrame
        The rows ``logit`` and ``cloglog``, with ``statistic``, ``df`` and ``pvalue``. The tests are
        likelihood-ratio ones if there is a likelihood and no sandwich, and otherwise Wald's.

    References
    ----------
    Aranda-Ordaz (1981), On two families of transformations to additivity for binary response data, Biometrika
    68.

    Examples
    --------
    >>> fit = ordmod.cumlink("rating ~ temp + contact", ordmod.datasets.load_wine(), link="apt").fit()
    >>> fit.test_link()["pvalue"].round(2).to_dict()
    {'logit': 0.58, 'cloglog': 0.44}
    """
    if not fit.design.estimates_shape:
        remedy = "Use score_test(link=True)." if works(lambda: score_test(fit, link=True)) else COMPARE_LINKS
        raise InputError(f"test_link() needs link='apt' with its shape estimated. {remedy}")
    fit.warn_if_crossed(VALID_MAXIMUM if fit.usual_likelihood else NOT_VALID)
    tests = {}
    for name, shape in ("logit", 1.0), ("cloglog", 0.0):
        if fit.usual_likelihood:
            problem = fit.valid_problem
            held = problem.at_shape(shape)
            refit = replace(held, params=held.afresh().params).solve()
            statistic = 2 * (problem.value(problem.params) - refit.value)
            tests[name] = ChiSquareTest(name, np.maximum(statistic, 0), 1)
        else:
            tests[name] = fit.joint_test(fit.selector([-1]), shape)
    return captioned(
        table_of(tests),
        f"Shape of the link: {name_of_tests(fit.usual_likelihood, fit.df)}",
        "A small p-value rejects that link, in favour of the estimated shape.",
        fit.about_covariance,
    )


def works(advised: Callable[[], object]) -> bool:
    """Whether a call that a message is about to recommend is allowed for this fit."""
    try:
        with quietly():
            advised()
    except InputError:
        return False
    return True
