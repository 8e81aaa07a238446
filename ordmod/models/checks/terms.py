"""Tests of a model's terms, and of what it leaves out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import check_parameters
from ordmod._messages import check_choice, listing, quietly, warn
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.marginal.grouped import Grouped, by_codes, number_rows
from ordmod.core.rows import Array, ModelMatrices, Sample, per_copy
from ordmod.design.added_terms import extra_columns, labelled_groups
from ordmod.design.formula.formula import RightSide, has_dot, one_sided, parse_right
from ordmod.design.formula.scope import caller_scope
from ordmod.design.marginality import TermColumns, TermSpans
from ordmod.diagnostics.basis_check import independent_units
from ordmod.diagnostics.independent import IndependentProblem
from ordmod.diagnostics.parallel import NonparallelAlternative, Outcomes, likelihood_ratios
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.score import score_statistic, variance_score
from ordmod.exceptions import CrossingWarning, InputError, OrdmodWarning, UnavailableError
from ordmod.fitting.fit import NOT_VALID, VALID_MAXIMUM
from ordmod.inference.chi_square import ChiSquareTest, table_of
from ordmod.models.results import BaseResults

# With fewer independent units for each degree of freedom, these tests reject too often under a sandwich.
_UNITS_PER_DF = {"brant": 10, "wald": 20}
_METHODS = ("score", "lr", "wald", "brant")
_COMPARE_LINKS = "To choose a link, fit several and use ordmod.compare."
_TOUCHING = (
    "The larger model's curves would cross, as when a group lacks a level. It was fitted over valid "
    "probabilities alone, and at that boundary the p-value is approximate."
)


class TermChecks(BaseResults):
    def test_parallel(self, method: str = "score", *, information: str | None = None) -> ChiSquareTest:
        """Test that each parallel term has the same effect at every cut; ``table`` gives the test by term.

        Parameters
        ----------
        method : {"score", "lr", "wald", "brant"}
            "score" needs no refit; after GEE, SLR or a sandwich it is the generalized score test. It and "lr"
            free one term at a time, with those that it contains. "wald" frees them all, and "brant" fits each
            cut as a binary response; both then test the terms as `anova` does.
        information : {"expected", "observed"}, optional
            For "score". The default is the expected one, except in a mixed or censored model.
        """
        check_choice("method", method, _METHODS)
        _check_information(information, method)
        design, cuts = self._design, self._design.response.n_cuts
        columns = np.flatnonzero(~design.encoder.location.penalised)
        if not self.model._spec.ordinal:
            raise UnavailableError(
                "An interval regression has no cuts at which effects could differ. For unequal spread, use "
                "score_test(scale=True)."
            )
        if cuts == 1 or not len(columns):
            raise InputError(
                "There is nothing to test: that needs three or more levels, and a parallel term."
            )
        if cuts > MANY_CUTS:
            raise InputError(
                f"A test of parallel effects takes at most {MANY_CUTS + 1} levels. For unequal spread, a "
                "common cause of non-parallel effects, use score_test(scale=True)."
            )
        check_parameters(
            len(self._fit.params) + cuts * len(columns), "That is too many to test for parallel effects."
        )
        self._require_converged("A test of parallel effects")
        if method == "lr":
            self._require_ratio_tests(remedy="Use method='score'.")
        elif method != "brant":
            self._fit.warn_if_crossed(NOT_VALID)
        problem, spans = self._valid_problem if method == "lr" else self._problem(), TermSpans(design)

        if method in ("score", "lr"):
            present = design.sample.predictors.nonparallel[~design.encoder.nonparallel.penalised]
            own, joint, sets = spans.columns(("location",)).beyond(present, design.thresholds.has_level)
            departures, terms, chosen = (
                NonparallelAlternative.of(problem, own.values),
                list(sets),
                [joint, *sets.values()],
            )
            outcomes = (
                departures.likelihood_ratio(chosen)
                if method == "lr"
                else departures.score(chosen, information)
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
                departures.wald(pairs)
                if method == "wald"
                else departures.brant(pairs, self._sandwich_clusters())
            )
        name = f"Parallel effects: {'LR' if method == 'lr' else method.capitalize()}"
        others = [f"method={own!r}" for own in ("score", "lr")[: 1 + self._has_ratio_tests] if own != method]
        remedy = f"Use {' or '.join(others)}." if others else "Use method='wald'."
        note = self._few_units(method, outcomes.tests[0][1])
        return _with_table(name, method, terms, outcomes, remedy, self._df, note)

    def _few_units(self, method: str, df: int) -> str:
        """A caution if the test inverts a sandwich that is too noisy for its degrees of freedom."""
        if method != "brant" and (method != "wald" or self.cov_type in ("nonrobust", "naive")):
            return ""
        try:
            clusters = self._sandwich_clusters()
        except InputError:
            return ""
        if clusters is None or clusters.copies.sum() >= _UNITS_PER_DF[method] * df:
            return ""
        return (
            f"With a sandwich of {clusters.copies.sum():,.12g} independent units for {df} degrees of "
            "freedom, this test rejects too often. Use method='score'."
        )

    def score_test(
        self,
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
        """
        _check_information(information, "score")
        if not (add or scale or link):
            raise InputError("Say what to test: add='~ z', add='~ (1 | g)', scale='~ z' or link=True.")
        self._require_converged("A score test")
        side = _side("add", add) if add else RightSide()
        if side.random:
            if side.terms or scale or link:
                raise InputError("A random intercept is tested on its own; leave the other additions out.")
            return self._variance_test(side)
        design, scope = self._design, caller_scope()
        location = TermColumns.of(*extra_columns(design, side.terms, scope))
        spread = (
            TermSpans(design).columns(("location", "nonparallel"))
            if scale is True
            else TermColumns.of(*extra_columns(design, _side("scale", scale).terms if scale else (), scope))
        )
        return self._score_of(location, spread, link, information)

    def _with_curves_free(self, problem: Problem) -> Problem:
        """With an unpenalised multiple of the fitted curves as one more nuisance parameter.

        A link's shape also stretches its scale, and so could gain likelihood just by undoing the shrinkage.
        """
        penalised = self._design.encoder.location.penalised
        curves = (
            problem.params[: len(penalised)][penalised] @ self._design.sample.predictors.location[penalised]
        )[None]
        if not curves.any():
            return problem
        column = _standardised(curves, self._design.thresholds.has_level, self._design.sample)
        wide = problem.augmented(ModelMatrices(column, column[:0], column[:0]))[0]
        if self._design.random is None:
            return wide
        # A mixed model has only the observed information, which is a poor guide away from the maximum.
        refit = wide.solve()
        return replace(wide, params=refit.params) if refit.finite else wide

    def _score_of(
        self,
        location: TermColumns,
        spread: TermColumns | None = None,
        link: bool = False,
        information: str | None = None,
        ratio: bool = False,
    ) -> ChiSquareTest:
        """For further `location` and dispersion columns. With `ratio`, by refitting."""
        self._fit.warn_if_crossed(VALID_MAXIMUM if ratio else NOT_VALID)
        problem, own = self._valid_problem if ratio else self._problem(), self._design.sample.predictors
        level, sample = self._design.thresholds.has_level, self._design.sample
        spread = spread or TermColumns(location.values[:0], [])
        present = np.vstack([own.nonparallel, own.location[~self._design.encoder.location.penalised]])
        (x, joint_x, by_x), (s, joint_s, by_s) = location.beyond(present, level), spread.beyond(own.scale)
        extra = ModelMatrices(
            _standardised(x.values, level, sample),
            x.values[:0],
            _standardised(s.values, own.offset is None, sample),
        )
        wide, at = problem.augmented(extra) if not link else self._with_curves_free(problem).augmented(extra)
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
                    + _COMPARE_LINKS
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
            return _with_table("LR", "lr", list(sets), likelihood_ratios(problem, wide, splits), "", np.inf)
        local = wide.local(information)
        outcomes = Outcomes([score_statistic(local, *split) for split in splits])
        if not outcomes.tests[0][1]:
            raise InputError(
                f"There is nothing to test: the model's other parameters can stand in for {listing(sets)}."
            )
        remedy = "Fit the larger model with update(), and test it with ordmod.anova."
        return _with_table("Score", "score", list(sets), outcomes, remedy, self._df)

    def _variance_test(self, side: RightSide) -> ChiSquareTest:
        (term, *others), problem = side.random, self._problem()
        if others or term.terms or any(code.source for code in term.group):
            raise InputError(
                "The score test is for one random intercept of columns, as in '~ (1 | g)'; otherwise use "
                "ordmod.anova."
            )
        if (
            not isinstance(problem, IndependentProblem)
            or self._design.survey_weighted
            or problem.layout.n_cuts > MANY_CUTS
        ):
            raise InputError(
                "The score test of a random intercept is for an unweighted likelihood of independent rows, "
                "with up to 101 levels."
                + (
                    " To add one to a mixed model, fit both and use ordmod.anova."
                    if self._design.random
                    else ""
                )
            )
        self._design.require_exact(
            "The score test of a random intercept", "Fit both models, and use ordmod.anova."
        )
        self._fit.warn_if_crossed(NOT_VALID)
        z = variance_score(
            problem,
            number_rows(*(labelled_groups(self._design, "add", code.label)[0] for code in term.group))[0],
        )
        return ChiSquareTest("Random intercept: score", max(z, 0) ** 2, 1, n_boundary=1)

    def anova(self, method: str | None = None) -> pd.DataFrame:
        """Test each term, after all the others that do not contain it: ``statistic``, ``df`` and ``pvalue``.

        So a main effect is tested without its interactions. `method` is "lr" or "wald"; the default is "lr"
        if there is a likelihood and no sandwich. A smooth gets the test of `smooth_terms`, with its edf.
        A term that the others can stand in for, as a factor with another nested in it, has no df.
        """
        method = method or ("lr" if self._usual_likelihood else "wald")
        check_choice("method", method, ("lr", "wald"))
        if method == "lr":
            self._require_ratio_tests(remedy="Use method='wald'.")
        else:
            self._fit.warn_if_crossed(NOT_VALID)
        problem, spans = self._valid_problem if method == "lr" else None, TermSpans(self._design)
        terms, known = spans.terms(margins=True), {frozenset[str](): (0.0, 0)}

        def against(dropped: frozenset[str]) -> tuple[float, int]:
            if dropped not in known:
                rows = spans.restriction([term for name, term in terms.items() if name not in dropped])
                known[dropped] = self._against(problem, rows) if len(rows) else (0.0, 0)
            return known[dropped]

        tests, smooths = {}, self._smooths.table if self._design.penalties else pd.DataFrame()
        for name, term in terms.items():
            if name in smooths.index:
                tests[name] = ChiSquareTest(name, np.nan, np.nan)
                continue
            above = frozenset(other for other in terms if terms[other].contains(term))
            (both, df_both), (rest, df_rest) = against(above | {name}), against(above)
            df = df_both - df_rest
            tests[name] = ChiSquareTest(name, np.maximum(both - rest, 0) if df else np.nan, df).as_f(
                np.inf if method == "lr" else self._df
            )
        table = table_of(tests)
        if len(smooths):
            table = table.astype(float)
            table.loc[smooths.index, ["statistic", "df", "pvalue"]] = smooths[
                ["statistic", "edf", "pvalue"]
            ].to_numpy()
        spans.explain([name for name, test in tests.items() if test.df == 0])
        if len(lost := table.index[table["statistic"].isna() & (table["df"] != 0)]):
            warn(
                f"{listing(lost)} cannot be tested, since an estimate is infinite or not identified.",
                OrdmodWarning,
            )
        return table

    def _against(self, problem: Problem | None, rows: Array) -> tuple[float, int]:
        """The likelihood ratio for `rows` @ params = 0; without a `problem`, Wald's statistic."""
        if problem is None:
            return self._wald(rows, quiet=True)
        k = problem.layout.k_coefs
        rows = rows[:, :k] @ self._fit.scaling.linear.left[:k]
        rows = np.linalg.qr((rows / np.abs(rows).max(axis=1, keepdims=True)).T)[0].T
        start = problem.params.copy()
        start[:k] -= rows.T @ (rows @ start[:k])
        near = replace(problem, params=start) if self.converged else problem.afresh()
        refit = near.solve(lambda params: (rows @ params[:k], rows))
        return 2 * (problem.value(problem.params) - refit.value), len(rows)

    def test_link(self) -> pd.DataFrame:
        """After estimating the "apt" link, test its shape against the logit (1) and the cloglog (0)."""
        if not self._design.estimates_shape:
            remedy = (
                "Use score_test(link=True)." if works(lambda: self.score_test(link=True)) else _COMPARE_LINKS
            )
            raise InputError(f"test_link() needs link='apt' with its shape estimated. {remedy}")
        self._fit.warn_if_crossed(VALID_MAXIMUM if self._usual_likelihood else NOT_VALID)
        tests = {}
        for name, shape in ("logit", 1.0), ("cloglog", 0.0):
            if self._usual_likelihood:
                problem = self._valid_problem
                held = problem.at_shape(shape)
                refit = replace(held, params=held.afresh().params).solve()
                statistic = 2 * (problem.value(problem.params) - refit.value)
            else:
                statistic = ((self._fit.params[-1] - shape) / self._errors[-1]) ** 2
            tests[name] = ChiSquareTest(name, np.maximum(statistic, 0), 1).as_f(
                np.inf if self._usual_likelihood else self._df
            )
        return table_of(tests)

    @property
    def _usual_likelihood(self) -> bool:
        return self._has_likelihood and self.cov_type == "nonrobust" and self._fit.method != "firth"

    @property
    def _has_ratio_tests(self) -> bool:
        return self._has_likelihood and not self._design.survey_weighted and self._fit.method != "firth"

    def _require_ratio_tests(self, what: str = "A likelihood-ratio test", remedy: str = "") -> None:
        if not self._has_ratio_tests:
            raise UnavailableError(
                f"{what} needs the maximum of a likelihood, which GEE, SLR, least squares, pairwise fits, "
                f"sample weights and Firth's method do not give. {remedy}".strip()
            )
        if self.convergence.status in ("maxiter", "stalled"):
            self._require_converged(what)
        self._fit.warn_if_crossed(VALID_MAXIMUM)

    def _sandwich_clusters(self) -> Grouped | None:
        """The independent units, if the covariance of binary regressions must be a sandwich over them."""
        design = self._design
        if design.panel is not None:
            if design.panel.n_clusters < 3:
                raise InputError("Brant's test needs many independent clusters; use method='score'.")
            return design.panel.arrange(False)
        if design.random is None and self._fit.sandwich is None:
            return None
        codes, copies = independent_units(design)
        if self.cov_type == "cluster" and design.random is None and self._fit.sandwich is not None:
            codes, copies = self._fit.sandwich.indices, np.ones(self._fit.sandwich.shape[0])
        if len(copies) < 2:
            raise InputError(
                "Brant's test needs independent clusters, which crossed factors do not have; use 'score'."
            )
        return replace(by_codes(codes, per_copy(self._fitted().weights, copies[codes])), copies=copies)


def works(advised: Callable[[], object]) -> bool:
    """Whether a call that a message is about to recommend is allowed for this fit."""
    try:
        with quietly():
            advised()
    except InputError:
        return False
    return True


def _check_information(information: str | None, method: str) -> None:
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


def _with_table(
    name: str, method: str, terms: list[str], outcomes: Outcomes, remedy: str, df_resid: float, note: str = ""
) -> ChiSquareTest:
    """`remedy` is what to do if there is no statistic."""
    (joint, *by_term), denominator = outcomes.tests, np.inf if method == "lr" else df_resid
    tests = {
        term: ChiSquareTest(term, *outcome).as_f(denominator)
        for term, outcome in zip(terms, by_term, strict=True)
    }
    if any(np.isnan(statistic) and df for statistic, df in outcomes.tests):
        note = f"A statistic is NaN because {_why_undefined(method, terms, outcomes)}. {remedy}".strip()
    elif outcomes.crossed:
        note = _TOUCHING
    if note:
        warn(note, CrossingWarning if outcomes.crossed else OrdmodWarning)
    return ChiSquareTest(name, float(joint[0]), joint[1], table_of(tests), note).as_f(denominator)


def _why_undefined(method: str, terms: list[str], outcomes: Outcomes) -> str:
    if method == "score":
        return "the observed information is not positive definite there, as when the model is far off"
    if method == "lr":
        return "the larger model could not be fitted"
    if outcomes.crossed:
        return "the curves of the non-parallel model cross, which gives some rows negative probabilities"
    model = "a binary regression" if method == "brant" else "the non-parallel model"
    if not outcomes.infinite:
        return f"{model} has infinite estimates"
    return (
        f"{model} has infinite estimates for {listing(terms[j - 1] for j in outcomes.infinite)}: at some "
        "of its values, no response lies on one side of a cut"
    )
