"""Tests of parallel effects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ordmod._limits import check_parameters
from ordmod._messages import check_choice
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.marginal.grouped import Grouped, by_codes
from ordmod.core.rows import Array, per_copy
from ordmod.design.marginality import TermSpans
from ordmod.diagnostics.basis_check import independent_units
from ordmod.diagnostics.parallel import NonparallelAlternative, Outcomes
from ordmod.exceptions import InputError
from ordmod.fitting.fit import NOT_VALID, Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.postfit.checks.by_term import with_table
from ordmod.postfit.checks.score_tests import check_information
from ordmod.postfit.likelihood import require_ratio_tests

# With fewer independent units for each degree of freedom, these tests reject too often under a sandwich.
_UNITS_PER_DF = {"brant": 10, "wald": 20}
_DESIGN_DF_PER_DF = 10
_TEST_SPREAD = "For unequal spread, use score_test(scale=True)."
_METHODS = ("score", "lr", "wald", "brant")


def test_parallel(fit: Fit, method: str = "score", *, information: str | None = None) -> ChiSquareTest:
    """Test that each parallel term has the same effect at every cut; ``table`` gives the test by term.

    Under the cumulative logit link this is the assumption of proportional odds. If a term fails, free it with
    ``nonparallel=``.

    Parameters
    ----------
    method : {"score", "lr", "wald", "brant"}
        "score" needs no refit; after GEE, SLR or a sandwich it is the generalized score test. It and "lr"
        free one term at a time, with those that it contains. "wald" frees them all, and "brant" fits each
        cut as a binary response; both then test the terms as `anova` does.
    information : {"expected", "observed"}, optional
        For "score". The default is the expected one, except in a mixed or censored model.

    Returns
    -------
    ChiSquareTest
        The joint test. A small p-value says that some effect differs between the cuts.

    References
    ----------
    Brant (1990), Assessing proportionality in the proportional odds model, Biometrics 46.

    Peterson & Harrell (1990), Partial proportional odds models, Applied Statistics 39.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> test = fit.test_parallel()
    >>> round(test.pvalue, 2)
    0.7
    >>> test.table["pvalue"].round(2).to_dict()
    {'treated': 0.65, 'age': 0.46}
    """
    found = parallel_outcomes(fit, method, information)
    return with_table(found.name, method, found.terms, found.outcomes, found.remedy, fit.df, found.note)


class ParallelTests(NamedTuple):
    """For Wald's tests, each of the `hypotheses` restricts the columns, as does the one that it adds to."""

    name: str
    terms: list[str]
    outcomes: Outcomes
    hypotheses: list[tuple[Array, Array]]
    remedy: str
    note: str


def parallel_outcomes(fit: Fit, method: str, information: str | None) -> ParallelTests:
    check_choice("method", method, _METHODS)
    check_information(information, method)
    design, cuts = fit.design, fit.design.response.n_cuts
    columns = np.flatnonzero(~design.encoder.location.penalised)
    fit.require(Need.DISTRIBUTION, "cuts")
    fit.require(Need.LEVELS, "cuts at which effects could differ", _TEST_SPREAD)
    if cuts == 1 or not len(columns):
        raise InputError("There is nothing to test: that needs three or more levels, and a parallel term.")
    if cuts > MANY_CUTS:
        raise InputError(
            f"A test of parallel effects takes at most {MANY_CUTS + 1} levels. For unequal spread, a "
            "common cause of non-parallel effects, use score_test(scale=True)."
        )
    check_parameters(len(fit.params) + cuts * len(columns), "That is too many to test for parallel effects.")
    fit.require(Need.CONVERGED, "A test of parallel effects")
    if method == "lr":
        require_ratio_tests(fit, remedy="Use method='score'.")
    elif method != "brant":
        fit.warn_if_crossed(NOT_VALID)
    problem, spans = fit.valid_problem if method == "lr" else fit.problem(), TermSpans(design)
    pairs: list[tuple[Array, Array]] = []
    if method in ("score", "lr"):
        present = design.sample.predictors.nonparallel[~design.encoder.nonparallel.penalised]
        own, joint, sets = spans.columns(("location",)).beyond(present, design.thresholds.has_level)
        departures, terms, chosen = (
            NonparallelAlternative.of(problem, own.values),
            list(sets),
            [joint, *sets.values()],
        )
        outcomes = (
            departures.likelihood_ratio(chosen) if method == "lr" else departures.score(chosen, information)
        )
    else:
        departures = NonparallelAlternative.of(problem, design.sample.predictors.location[columns])
        by_term = spans.after_the_others("location", columns)
        terms, pairs = (
            list(by_term),
            [(np.eye(len(columns)), np.eye(len(columns))[:0]), *by_term.values()],
        )
        if method == "brant":
            design.require_exact("Brant's test", "Use method='score'.")
        outcomes = (
            departures.wald(pairs) if method == "wald" else departures.brant(pairs, _sandwich_clusters(fit))
        )
    name = f"Parallel effects: {'LR' if method == 'lr' else method.capitalize()}"
    others = [f"method={own!r}" for own in ("score", "lr")[: 1 + fit.has(Need.MAXIMUM)] if own != method]
    remedy = f"Use {' or '.join(others)}." if others else "Use method='wald'."
    note = _few_units(fit, method, outcomes.tests[0][1])
    return ParallelTests(name, terms, outcomes, pairs, remedy, note)


def _few_units(fit: Fit, method: str, df: int) -> str:
    """A caution if the test inverts a sandwich that is too noisy for its degrees of freedom."""
    if (sampling := fit.design.sampling) is not None:
        return (
            f"With {sampling.df} design df for its {df}, this test rejects too often, above all if the "
            "weights vary much. Distrust a rejection unless the p-value is very small."
            if sampling.df < _DESIGN_DF_PER_DF * df
            else ""
        )
    if method != "brant" and (method != "wald" or fit.cov_type in ("nonrobust", "naive")):
        return ""
    try:
        clusters = _sandwich_clusters(fit)
    except InputError:
        return ""
    if clusters is None or clusters.copies.sum() >= _UNITS_PER_DF[method] * df:
        return ""
    return (
        f"With a sandwich of {clusters.copies.sum():,.12g} independent units for {df} degrees of "
        "freedom, this test rejects too often. Use method='score'."
    )


def _sandwich_clusters(fit: Fit) -> Grouped | None:
    """The independent units, if the covariance of binary regressions must be a sandwich over them."""
    design = fit.design
    if design.sampling is not None:
        raise InputError("Brant's test has no form for a survey; use method='score' or 'wald'.")
    if design.panel is not None:
        if design.panel.n_clusters < 3:
            raise InputError("Brant's test needs many independent clusters; use method='score'.")
        return design.panel.arrange(False)
    if fit.cov_type == "HAC":
        raise InputError("Brant's test has no HAC form; use method='score'.")
    if design.random is None and fit.sandwich is None:
        return None
    codes, copies = independent_units(design)
    if fit.cov_type == "cluster" and design.random is None and fit.sandwich is not None:
        codes, copies = fit.sandwich.sums.indices, np.ones(fit.sandwich.sums.shape[0])
    if len(copies) < 2:
        raise InputError(
            "Brant's test needs independent clusters, which crossed factors do not have; use 'score'."
        )
    return replace(by_codes(codes, per_copy(fit.fitted().weights, copies[codes])), copies=copies)
