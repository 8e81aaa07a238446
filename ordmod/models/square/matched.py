"""Matched pairs: the shift between two responses of one subject (Agresti & Natarajan 2001, 4.2)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod.families import Binomial

from ordmod._display import captioned, confidence_limits
from ordmod._messages import check_choice, read_alpha
from ordmod.core.rows import Array
from ordmod.design.kinds.square import Square
from ordmod.exceptions import InputError
from ordmod.fitting.fit import TableFit
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.wald import wald_statistic
from ordmod.models.square import state
from ordmod.models.square.base import SquareModel, SquareResults, against_counts, fit_glm, separation
from ordmod.public.decorators import public
from ordmod.report.document import Summary
from ordmod.report.summary import estimates_section


@public
class MatchedPairsResults(SquareResults):
    """``shift`` is a subject-specific log odds ratio, positive when the column response is higher.

    It has `params`, `bse`, `pvalues`, `conf_int` and the like. In either family, `fittedvalues`, `llf`,
    `aic`, `bic` and the residuals are those of ordinal quasi-symmetry, the adjacent family's loglinear model.
    Two mirror cells that are both empty add no degree of freedom to a test.
    """

    _names = ["shift"]  # noqa: RUF012

    def _count_parameters(self, n_levels: int) -> int:
        """Those of symmetry, n (n + 1) / 2 - 1, and the shift."""
        return n_levels * (n_levels + 1) // 2

    def _residual_variances(self) -> Array:
        """Given their sum, two mirror cells are a binomial whose logit is linear in the rise in score."""
        fitted, scores = self._fit.fitted, self._square.scores
        both, rise = fitted + fitted.T, scores - scores[:, None]
        binomial = np.divide(fitted * fitted.T, both, out=np.zeros(both.shape), where=both * rise != 0)
        information = binomial * rise**2
        return binomial * (1 - 2 * information / (information.sum() or 1))

    def odds_ratios(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """exp(shift) with its interval: above 1 if the column response tends to be the higher.

        Returns
        -------
        DataFrame
            One row, with ``odds_ratio``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit = ordmod.matched_pairs([[20, 12, 5], [4, 18, 11], [2, 3, 25]]).fit()
        >>> fit.odds_ratios().loc["shift"].round(1).tolist()
        [3.0, 1.4, 6.6]
        """
        alpha = read_alpha(alpha, level)
        frame = np.exp(self.summary_frame(alpha)[["estimate", "lower", "upper"]])
        frame = frame.rename(columns={"estimate": "odds_ratio"})
        return captioned(frame, f"Odds ratio of the {self.model.family} shift", confidence_limits(alpha))

    def test_symmetry(self, method: str = "deviance") -> ChiSquareTest:
        """Test whether mirror cells are equally likely, so that a change up is as common as the same change
        down.

        Parameters
        ----------
        method : {"deviance", "pearson"}
            The statistic. "pearson" is Bowker's test.

        Returns
        -------
        ChiSquareTest

        References
        ----------
        Bowker (1948), A test for symmetry in contingency tables, JASA 43.

        Examples
        --------
        >>> fit = ordmod.matched_pairs([[20, 12, 5], [4, 18, 11], [2, 3, 25]]).fit()
        >>> round(fit.test_symmetry("pearson").pvalue, 2)
        0.02
        """
        counts = self._square.counts
        return against_counts("Symmetry", counts, (counts + counts.T) / 2, self._fit.df + 1, method)

    def test_quasi_symmetry(self, method: str = "deviance") -> ChiSquareTest:
        """Test the fit of ordinal quasi-symmetry, log(mu_ij / mu_ji) = beta (u_j - u_i) for the scores u.

        Parameters
        ----------
        method : {"deviance", "pearson"}
            The likelihood-ratio statistic, or Pearson's.

        Returns
        -------
        ChiSquareTest
            A small p-value says that one shift does not describe the table.

        Examples
        --------
        >>> fit = ordmod.matched_pairs([[20, 12, 5], [4, 18, 11], [2, 3, 25]]).fit()
        >>> round(fit.test_quasi_symmetry().pvalue, 2)
        0.48
        """
        return against_counts(
            "Ordinal quasi-symmetry", self._square.counts, self._fit.fitted, self._fit.df, method
        )

    def test_marginal_homogeneity(self, method: str = "ordinal") -> ChiSquareTest:
        """Test whether the two responses have one distribution.

        Parameters
        ----------
        method : {"ordinal", "stuart-maxwell", "bhapkar"}
            "ordinal" is the likelihood ratio of symmetry within ordinal quasi-symmetry, on one degree of
            freedom. The others are the score and Wald tests against any difference.

        Returns
        -------
        ChiSquareTest

        References
        ----------
        Stuart (1955), A test for homogeneity of the marginal distributions in a two-way classification,
        Biometrika 42.

        Examples
        --------
        >>> fit = ordmod.matched_pairs([[20, 12, 5], [4, 18, 11], [2, 3, 25]]).fit()
        >>> round(fit.test_marginal_homogeneity().pvalue, 3)
        0.003
        """
        check_choice("method", method, ("ordinal", "stuart-maxwell", "bhapkar"))
        name, counts = f"Marginal homogeneity: {method}", self._square.counts
        if method == "ordinal":
            return ChiSquareTest(
                name, max(self.test_symmetry().statistic - self.test_quasi_symmetry().statistic, 0), 1
            )
        both = counts + counts.T
        score, df = wald_statistic(
            counts.sum(axis=0) - counts.sum(axis=1), np.diag(both.sum(axis=0)) - both, quiet=True
        )
        left = 1 - score / self.nobs if method == "bhapkar" else 1
        return ChiSquareTest(name, score / left if left > 1e-12 else np.inf, df)

    def summary(self, alpha: float = 0.05, *, level: float | None = None) -> Summary:
        """The shift, and the three tests.

        Returns
        -------
        Summary
            Print it, or show it in a notebook. It also has ``as_html()``, ``as_latex()`` and ``tables``.

        Examples
        --------
        >>> fit = ordmod.matched_pairs([[20, 12, 5], [4, 18, 11], [2, 3, 25]]).fit()
        >>> fit.summary().tables[0]["estimate"].round(2).to_dict()
        {'shift': 1.1}
        """
        alpha = read_alpha(alpha, level)
        cumulative, (rows, columns) = self.model.family == "cumulative", self._square.sides
        tests = self.test_symmetry(), self.test_quasi_symmetry(), self.test_marginal_homogeneity()
        odds = "being above any given level" if cumulative else "a level one score higher"
        return self._summary(
            f"{'Cumulative' if cumulative else 'Adjacent-category'} logit model for matched pairs",
            [
                (
                    "Estimation",
                    "closed form, over all cuts" if cumulative else "conditional maximum likelihood",
                ),
                *(tuple(repr(test).split(": ", 1)) for test in tests),  # type: ignore[list-item]
            ],
            [estimates_section("Coefficients", self.summary_frame(alpha), alpha)],
            f"A positive shift means higher levels in {columns} than in {rows}. Within a pair, exp(shift) "
            f"multiplies the odds of {odds}.",
        )


@public
class MatchedPairsModel(SquareModel):
    """Each pair has an intercept of its own, which is conditioned away. See `ordmod.matched_pairs`.

    Parameters
    ----------
    table : DataFrame or array_like
        Counts, with the first response in the rows.
    family : {"cumulative", "adjacent"}
        As in `ordmod.matched_pairs`.
    levels : list, optional
        The labels, lowest first.
    missing_values : list, optional
        Labels that mean no answer. Their rows and columns are left out.
    scores : list or dict, optional
        A number for each level; by default 1, 2, ...

    Examples
    --------
    >>> model = ordmod.MatchedPairsModel([[20, 12, 5], [4, 18, 11], [2, 3, 25]], "adjacent")
    >>> model.fit().params.round(2).to_dict()
    {'shift': 0.86}
    """

    def __init__(
        self,
        table: Any,
        family: str = "cumulative",
        *,
        levels: Any = None,
        scores: Any = None,
        missing_values: Any = None,
    ) -> None:
        check_choice("family", family, ("cumulative", "adjacent"))
        super().__init__(table, levels=levels, scores=scores, missing_values=missing_values)
        self.family = family
        if self._square.counts.trace() == self._square.counts.sum():
            raise InputError(
                "Every pair lies on the diagonal, and only pairs that differ say anything of a shift."
            )

    def fit(self) -> MatchedPairsResults:
        """Estimate the shift.

        Returns
        -------
        MatchedPairsResults
            With ``summary()``, ``odds_ratios()``, and tests of symmetry and homogeneity.

        Examples
        --------
        >>> fit = ordmod.matched_pairs([[20, 12, 5], [4, 18, 11], [2, 3, 25]]).fit()
        >>> fit.params.round(2).to_dict()
        {'shift': 1.1}
        """
        counts, scores = self._square.counts, self._square.scores
        both, rise = counts + counts.T, scores - scores[:, None]
        used, up, down = (both > 0) & (rise > 0), counts[rise > 0].sum(), counts[rise < 0].sum()
        if not (up and down):
            caution = separation(["shift"], f"the column response is never the {'lower' if up else 'higher'}")
            fit = TableFit(
                np.array([np.inf if up else -np.inf]),
                np.full((1, 1), np.nan),
                counts,
                int(used.sum()) - 1,
                caution,
            )
            return MatchedPairsResults(self, fit)
        glm = fit_glm(np.column_stack([counts[used], counts.T[used]]), rise[used][:, None], Binomial())
        params, covariance = (
            _closed_form(self._square) if self.family == "cumulative" else (glm.params, glm.cov_params())
        )
        fitted = both * special.expit(glm.params[0] * rise)
        return MatchedPairsResults(self, TableFit(params, covariance, fitted, int(used.sum()) - 1))


def _closed_form(square: Square) -> tuple[Array, Array]:
    """The log of the cuts crossed upward over those crossed downward (Agresti & Lang 1993)."""
    ranks = np.arange(len(square.counts))
    crossed = np.array([(sign * (ranks - ranks[:, None])).clip(0) for sign in (1, -1)])
    totals, squares = ((crossed**power * square.counts).sum(axis=(1, 2)) for power in (1, 2))
    return np.log([totals[0] / totals[1]]), np.array([[(squares / totals**2).sum()]])


state.register("matched pairs", MatchedPairsModel, MatchedPairsResults)
