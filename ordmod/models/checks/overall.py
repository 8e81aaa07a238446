"""Checks of a model as a whole: goodness of fit, and the report over all the tests."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from ordmod._messages import check_alpha, check_choice, listing, quietly, warn
from ordmod.core.likelihood import MANY_CUTS
from ordmod.design.marginality import TermColumns
from ordmod.diagnostics.goodness import Goodness, quantile_groups
from ordmod.exceptions import InputError, UnavailableError
from ordmod.inference.chi_square import ChiSquareTest, table_of
from ordmod.models.checks.merging import Merging
from ordmod.models.checks.profiles import Profiles
from ordmod.models.results import BaseResults
from ordmod.report.document import Section, Summary, format_pvalue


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


class CheckedResults(Profiles, Merging):
    _fit_tests: tuple[str, ...] = ("deviance", "pearson", "lipsitz", "hosmer-lemeshow", "pulkstenis-robinson")
    _given_shape: BaseResults | None = None

    def goodness_of_fit(
        self, method: str | None = None, *, n_bins: int | None = None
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
        """
        if n_bins is not None and (not isinstance(n_bins, Integral) or n_bins < 3):
            raise InputError(f"n_bins must be a whole number, at least 3, not {n_bins!r}.")
        if method is None:
            self._fit.warn_if_crossed("So only a test that can refit the model is made.")
            tests = attempt({name: partial(self._goodness, name, n_bins) for name in self._fit_tests})
            return table_of(tests).assign(note=[test.note for test in tests.values()])
        method = method.lower().replace("_", "-") if isinstance(method, str) else method
        check_choice("method", method, self._fit_tests)
        try:
            test = self._goodness(method, n_bins)
        except InputError as error:
            others = attempt({name: partial(self._goodness, name, n_bins) for name in self._fit_tests})
            usable = [name for name, other in others.items() if np.isfinite(other.pvalue)]
            remedy = f"Use {' or '.join(map(repr, usable))}." if usable else "No other test of fit applies."
            raise type(error)(f"{error} {remedy}") from None
        if test.note:
            warn(test.note)
        return test

    def _goodness(self, method: str, n_bins: int | None) -> ChiSquareTest:
        design, rows = self._design, self._design.sample.predictors
        columns = np.vstack(
            [rows.location, rows.nonparallel, rows.scale, *([] if rows.offset is None else [rows.offset])]
        )
        goodness = Goodness(self._fitted(), self._k_effective, columns, self._categorical())
        if method == "lipsitz":
            return self._lipsitz(goodness, n_bins)
        design.require_exact(f"The {method} test")
        if self._fit.crossed:
            raise InputError(f"The {method} test needs valid probabilities, but the fit's curves cross.")
        if (
            design.random is not None
            or (design.panel is not None and design.panel.name)
            or design.survey_weighted
            or self.cov_type == "cluster"
        ):
            raise InputError(f"The {method} test needs counts of independent rows, which this fit lacks.")
        if design.response.n_cuts > MANY_CUTS:
            raise InputError(f"The {method} test takes at most {MANY_CUTS + 1} levels.")
        if method == "hosmer-lemeshow":
            return goodness.hosmer_lemeshow(n_bins or 10)
        return goodness.pulkstenis_robinson() if method == "pulkstenis-robinson" else goodness.grouped(method)

    def _categorical(self) -> np.ndarray:
        """Which columns of the design, with any offset last, come from factors and two-valued numbers."""
        encoder, rows = self._design.encoder, self._design.sample.predictors
        columns = encoder.location.columns + encoder.nonparallel.columns + encoder.scale.columns
        flags = [
            all(encoder.variables[label].levels is not None for label, _ in column.parts)
            or np.isin(values, [values.min(), values.max()]).all()
            for column, values in zip(columns, [*rows.location, *rows.nonparallel, *rows.scale], strict=True)
        ]
        return np.array(flags + [False] * (rows.offset is not None), bool)

    def _lipsitz(self, goodness: Goodness, n_bins: int | None) -> ChiSquareTest:
        """Lipsitz, Fitzmaurice & Molenberghs (1996): add indicators of groups of fitted values."""
        self._require_converged("The Lipsitz test")
        ratio = self._usual_likelihood and self._design.panel is None
        if self._fit.crossed and not ratio:
            raise InputError("The Lipsitz test needs valid probabilities, but the fit's curves cross.")
        most = int(self.nobs / (5 * min(self._design.response.n_cuts + 1, 10)))
        codes = quantile_groups(goodness.score, goodness.fitted.weights, n_bins or int(np.clip(most, 6, 10)))
        indicators = 1.0 * (codes == np.arange(1, codes.max() + 1)[:, None])
        try:
            test = self._score_of(TermColumns(indicators, ["groups"] * len(indicators)), ratio=ratio)
        except UnavailableError:
            raise
        except InputError:
            raise InputError(
                "The Lipsitz test needs more distinct fitted values than the model has."
            ) from None
        small = "The sample is small for this many groups, so the p-value is rough." * bool(
            codes.max() >= most
        )
        return replace(test, name="Lipsitz", table=None, note=test.note or small)

    def check_assumptions(self, alpha: float = 0.05) -> Summary:
        """A report on parallel effects, dispersion, link, linearity, fit and influence, with advice.

        Its ``tables[0]`` has the numbers. The p-values are not adjusted for their number.
        """
        check_alpha(alpha)
        tests = attempt(
            {
                "Parallel effects": self.test_parallel,
                "Equal dispersion": partial(self.score_test, scale=True),
                "Shape of the link": partial(self.score_test, link=True),
                "Linear effects": self._test_linearity,
                **{f"Fit: {name}": partial(self._goodness, name, None) for name in self._fit_tests},
            }
        )
        advice = {
            "Parallel effects": "Free them with nonparallel='~ {}', or try another family.",
            "Equal dispersion": "Model it with scale='~ {}'.",
            "Shape of the link": "Try another link, such as probit, cloglog or loglog."
            if self._fit.method in ("firth", "mcem", "mcnr")
            else "Try link='apt', without a link_shape, to estimate the shape.",
            "Linear effects": "Try s() for {}."
            if self._takes_smooths
            else "Try s(..., bs='bs', k=6) for {}.",
        }
        notes, cells = [], []
        for name, test in tests.items():
            if np.isnan(test.pvalue):
                cells.append(["", "", "", "not run"])
            else:
                cells.append(
                    [
                        f"{test.statistic:.2f}",
                        f"{round(test.df, 1):g}",
                        format_pvalue(test.pvalue),
                        "REJECTED" if test.pvalue < alpha else "no sign",
                    ]
                )
            if test.pvalue < alpha:
                pvalues = pd.Series({"": 0.0}) if test.table is None else test.table["pvalue"]
                worst = pvalues.index[pvalues <= max(alpha, pvalues.min())]
                # An interaction was tested together with the terms that it contains.
                terms = " + ".join(self._crossed_term(term.removesuffix("@scale")) for term in worst)
                notes.append(
                    f"{name}: rejected. "
                    + advice.get(name, "Look for omitted terms with score_test and plot_diagnostics.").format(
                        terms
                    )
                )
        notes = notes or [f"No test that could be run rejects the model at the {alpha:g} level."]
        notes += [
            *(f"Warning: {caution}" for caution in self._fit.cautions),
            self._influence_note(),
            *(f"{name}: {test.note}" for name, test in tests.items() if test.note),
        ]
        table = table_of(tests).assign(note=[test.note for test in tests.values()])
        section = Section("Assumption", table, ["statistic", "df", "P", "verdict"], cells)
        return Summary(
            f"Checks of the {self._title()[0].lower()}{self._title()[1:]}",
            [("Formula", self._design.formula)],
            [section],
            notes,
        )

    def _crossed_term(self, term: str) -> str:
        """``a*b`` for ``a:b``."""
        parts = (
            column.parts for column, _ in self._design.columns if column.term == term and not column.smooth
        )
        return "*".join(label for label, _ in next(parts, [(term, 0)]))

    @property
    def _takes_smooths(self) -> bool:
        """Whether a penalized smooth could be added to this fit."""
        spec = self.model._spec
        special = self._design.extras or spec.tabular or spec.mixing != "normal" or not spec.ordinal
        return not special and self._fit.method not in ("firth", "mcem", "mcnr")

    def _test_linearity(self) -> ChiSquareTest:
        """Squares and cubes of the numeric main effects."""
        self._require_converged("A score test")
        design = self._design
        extra: list[np.ndarray] = []
        terms: list[str] = []
        sizes = pd.Series(
            [column.term for column in design.encoder.location.columns], dtype=str
        ).value_counts()
        for column, values, flag in zip(
            design.encoder.location.columns,
            design.sample.predictors.location,
            self._categorical(),
            strict=False,
        ):
            if not flag and len(column.parts) == 1 and column.smooth is None and sizes[column.term] == 1:
                unit = (values - values.mean()) / values.std()
                extra, terms = [*extra, unit**2, unit**3], [*terms, column.term, column.term]
        if not extra:
            raise InputError("There is no numeric term with a straight-line effect to test.")
        test = self._score_of(TermColumns(np.array(extra), terms))
        if np.isnan(test.statistic) and self._usual_likelihood:
            # Far from linearity an observed information fails the score test, but not the likelihood ratio.
            return self._score_of(TermColumns(np.array(extra), terms), ratio=True)
        return test

    def _influence_note(self) -> str:
        try:
            with quietly():
                influence = self.get_influence()
        except InputError as error:
            return f"Influence: {error}"
        if not influence.finite.all():
            vital = influence.finite.index[~influence.finite]
            return f"Influence: the fit rests on {listing(vital)}, without which an estimate is infinite."
        changes = influence.dfbetas[influence._shown].abs().fillna(0).to_numpy()
        if not changes.size:
            return "Influence: see get_influence()."
        case, j = np.unravel_index(changes.argmax(), changes.shape)
        return (
            f"Influence: the largest change is {changes[case, j]:.2f} standard errors, in "
            f"{influence._shown[j]}, from deleting {influence.dfbeta.index.name or 'row'} "
            f"{listing(influence.dfbeta.index[[case]])}."
            + " Check that case; get_influence() has the rest."
            * bool(changes[case, j] > 1)
        )

    @property
    def given_shape(self) -> BaseResults:
        """After estimating the "apt" link, the same fit with errors that take its shape as known."""
        if self._given_shape is None:
            raise UnavailableError("given_shape needs link='apt' with its shape estimated.")
        return self._given_shape
