"""Score tests of what a model leaves out."""

from dataclasses import replace
from typing import Any

import numpy as np

from ordmod._messages import check_choice, listing
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.rows import Array, ModelMatrices, Sample
from ordmod.design.added_terms import extra_columns, labelled_groups
from ordmod.design.formula.formula import RightSide, has_dot, one_sided, parse_right
from ordmod.design.formula.scope import caller_scope
from ordmod.design.marginality import TermColumns, TermSpans
from ordmod.diagnostics.independent import IndependentProblem
from ordmod.diagnostics.parallel import Outcomes, likelihood_ratios
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.score import score_statistic, variance_score
from ordmod.exceptions import InputError
from ordmod.fitting.fit import NOT_VALID, VALID_MAXIMUM, Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.postfit.checks.by_term import with_table

COMPARE_LINKS = "To choose a link, fit several and use ordmod.compare."


def score_test(
    fit: Fit,
    add: str | None = None,
    *,
    scale: str | bool | None = None,
    link: bool = False,
    information: str | None = None,
) -> ChiSquareTest:
    """Test additions to the model without fitting them: jointly, and in ``table`` one at a time.

    After GEE, SLR or a sandwich this is the generalized score test.

    Parameters
    ----------
    add : str, optional
        Omitted terms, such as ``"~ z + a:b"``; or a random intercept alone, ``"~ (1 | g)"``.
    scale : str or True, optional
        Terms with dispersion effects; True means those of the location.
    link : bool
        Whether to test the shape of a logit, cloglog or fixed "apt" link within the "apt" family.
    information : {"expected", "observed"}, optional
        As in `test_parallel`.

    Returns
    -------
    ChiSquareTest
        The joint test. A small p-value says that the model needs some of the additions.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine()).fit()
    >>> round(fit.score_test("~ contact").pvalue, 3)
    0.001
    >>> round(fit.score_test(scale="~ temp").pvalue, 2)
    0.59
    """
    check_information(information, "score")
    if not (add or scale or link):
        raise InputError("Say what to test: add='~ z', add='~ (1 | g)', scale='~ z' or link=True.")
    fit.require(Need.CONVERGED, "A score test")
    side = _side("add", add) if add else RightSide()
    if side.random:
        if side.terms or scale or link:
            raise InputError("A random intercept is tested on its own; leave the other additions out.")
        return _variance_test(fit, side)
    design, scope = fit.design, caller_scope()
    location = TermColumns.of(*extra_columns(design, side.terms, scope))
    spread = (
        TermSpans(design).columns(("location", "nonparallel"))
        if scale is True
        else TermColumns.of(*extra_columns(design, _side("scale", scale).terms if scale else (), scope))
    )
    return score_of(fit, location, spread, link, information)


def score_of(
    fit: Fit,
    location: TermColumns,
    spread: TermColumns | None = None,
    link: bool = False,
    information: str | None = None,
    ratio: bool = False,
) -> ChiSquareTest:
    """For further `location` and dispersion columns. With `ratio`, by refitting."""
    fit.warn_if_crossed(VALID_MAXIMUM if ratio else NOT_VALID)
    problem, own = fit.valid_problem if ratio else fit.problem(), fit.design.sample.predictors
    level, sample = fit.design.thresholds.has_level, fit.design.sample
    spread = spread or TermColumns(location.values[:0], [])
    present = np.vstack([own.nonparallel, own.location[~fit.design.encoder.location.penalised]])
    (x, joint_x, by_x), (s, joint_s, by_s) = location.beyond(present, level), spread.beyond(own.scale)
    extra = ModelMatrices(
        _standardised(x.values, level, sample),
        x.values[:0],
        _standardised(s.values, own.offset is None, sample),
    )
    wide, at = problem.augmented(extra) if not link else _with_curves_free(fit, problem).augmented(extra)
    at_x, at_s = np.split(at, [len(x.terms)])
    joint = np.r_[at_x[joint_x], at_s[joint_s]]
    sets = {name: at_x[j] for name, j in by_x.items()} | {
        f"{name}@scale": at_s[j] for name, j in by_s.items()
    }
    if link:
        if problem.shaped or problem.rows.family.link.shape is None or problem.rows.continuous:
            raise InputError(
                "The shape is estimated already; see test_link()."
                if problem.shaped
                else "Only a logit, cloglog or apt link with up to 101 levels has a shape to test. "
                + COMPARE_LINKS
            )
        sets["link_shape"] = np.array([len(wide.params)])
        wide, at, joint = (
            wide.with_free_shape(),
            np.r_[at, len(wide.params)],
            np.r_[joint, len(wide.params)],
        )
        wide = wide if information else wide.with_steady_meat()
    if not len(at):
        terms = dict.fromkeys([*location.terms, *(f"{term}@scale" for term in spread.terms)])
        raise InputError(f"There is nothing to test: the model has {listing(terms) or 'that'} already.")
    splits = [(own, np.setdiff1d(at, own)) for own in (joint, *sets.values())]
    if ratio:
        return with_table("LR", "lr", list(sets), likelihood_ratios(problem, wide, splits), "", np.inf)
    local = wide.local(information)
    outcomes = Outcomes([score_statistic(local, *split) for split in splits])
    if not outcomes.tests[0][1]:
        raise InputError(
            f"There is nothing to test: the model's other parameters can stand in for {listing(sets)}."
        )
    remedy = "Fit the larger model with update(), and test it with ordmod.anova."
    return with_table("Score", "score", list(sets), outcomes, remedy, fit.df)


def _with_curves_free(fit: Fit, problem: Problem) -> Problem:
    """With an unpenalised multiple of the fitted curves as one more nuisance parameter.

    A link's shape also stretches its scale, and so could gain likelihood just by undoing the shrinkage.
    """
    penalised = fit.design.encoder.location.penalised
    curves = (problem.params[: len(penalised)][penalised] @ fit.design.sample.predictors.location[penalised])[
        None
    ]
    if not curves.any():
        return problem
    column = _standardised(curves, fit.design.thresholds.has_level, fit.design.sample)
    wide = problem.augmented(ModelMatrices(column, column[:0], column[:0]))[0]
    if fit.design.random is None:
        return wide
    # A mixed model has only the observed information, which is a poor guide away from the maximum.
    refit = wide.solve()
    return replace(wide, params=refit.params) if refit.finite else wide


def _variance_test(fit: Fit, side: RightSide) -> ChiSquareTest:
    (term, *others), problem = side.random, fit.problem()
    if others or term.terms or any(code.source for code in term.group):
        raise InputError(
            "The score test is for one random intercept of columns, as in '~ (1 | g)'; otherwise use "
            "ordmod.anova."
        )
    if (
        not isinstance(problem, IndependentProblem)
        or fit.design.survey_weighted
        or problem.layout.n_cuts > MANY_CUTS
    ):
        raise InputError(
            "The score test of a random intercept is for an unweighted likelihood of independent rows, "
            "with up to 101 levels."
            + (" To add one to a mixed model, fit both and use ordmod.anova." if fit.design.random else "")
        )
    fit.design.require_exact("The score test of a random intercept", "Fit both models, and use ordmod.anova.")
    fit.warn_if_crossed(NOT_VALID)
    z = variance_score(
        problem,
        number_rows(*(labelled_groups(fit.design, "add", code.label)[0] for code in term.group))[0],
    )
    return ChiSquareTest("Random intercept: score", max(z, 0) ** 2, 1, n_boundary=1)


def check_information(information: str | None, method: str) -> None:
    if information is not None:
        check_choice("information", information, ("expected", "observed"))
        if method != "score":
            raise InputError("information applies only to the score test.")


def _side(keyword: str, formula: Any) -> RightSide:
    right = one_sided(keyword, formula)
    side = None if has_dot(right) else parse_right(right)
    if side is None or side.offsets or (side.random and keyword != "add"):
        raise InputError(f"{keyword} takes terms such as '~ a + b', without '.', offsets or random slopes.")
    return side


def _standardised(columns: Array, center: bool, sample: Sample) -> Array:
    """The mean is weighted, since with a penalty it matters where a dispersion column is zero."""
    columns = columns - center * sample.mean(columns)[:, None]
    return columns / np.sqrt((columns**2).mean(axis=1, keepdims=True))
