"""Agreement between two raters (Agresti 1988; Agresti & Natarajan 2001, 5.3)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse, special
from statsmodels.genmod.families import Poisson
from statsmodels.stats.inter_rater import cohens_kappa

from ordmod._display import captioned, confidence_limits
from ordmod._messages import as_floats, check_choice, read_alpha
from ordmod.core.basis import find_basis
from ordmod.core.rows import Array
from ordmod.exceptions import InputError
from ordmod.fitting.fit import TableFit
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.uncertainty import interval_within
from ordmod.models.square import state
from ordmod.models.square.base import SquareModel, SquareResults, against_counts, fit_glm, separation
from ordmod.public.decorators import public
from ordmod.report.document import Summary
from ordmod.report.summary import estimates_section

_NAMES = ["association", "agreement"]
_POWERS = {"quadratic": 2, "linear": 1, "none": 0}


@public
class AgreementResults(SquareResults):
    """log mu_ij = a_i + b_j + ``association`` u_i u_j + ``agreement`` [i = j], for the scores u.

    It has `params`, `bse`, `pvalues`, `conf_int` and the like.
    """

    _names = _NAMES

    def _count_parameters(self, n_levels: int) -> int:
        return 2 * (n_levels - 1) + len(_NAMES)

    def _residual_variances(self) -> Array:
        fitted = self._fit.fitted
        i, j = np.nonzero(fitted)
        x = _columns(self._square.scores, i, j)
        kept = find_basis(np.ascontiguousarray(x.T), center=False).kept
        basis = np.linalg.qr(np.sqrt(fitted[i, j])[:, None] * x[:, kept])[0]
        variances = np.zeros(fitted.shape)
        variances[i, j] = fitted[i, j] * (1 - (basis**2).sum(axis=1))
        return variances

    def goodness_of_fit(self, method: str = "deviance") -> ChiSquareTest:
        """Test the model against the table. A level that a rater never used adds no degrees of freedom.

        Parameters
        ----------
        method : {"deviance", "pearson"}
            The likelihood-ratio statistic, or Pearson's.

        Returns
        -------
        ChiSquareTest
            A small p-value is a sign of misfit.

        Examples
        --------
        >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
        >>> round(fit.goodness_of_fit().pvalue, 2)
        0.15
        """
        return against_counts("Fit", self._square.counts, self._fit.fitted, self._fit.df, method)

    def odds_ratios(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """For each two levels, mu_ii mu_jj / (mu_ij mu_ji): how well the raters tell them apart.

        Returns
        -------
        DataFrame
            By pair of levels: ``odds_ratio``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
        >>> fit.odds_ratios()["odds_ratio"].round().to_dict()
        {(1, 2): 18.0, (1, 3): 144.0, (2, 3): 18.0}
        """
        alpha = read_alpha(alpha, level)
        square = self._square
        low, high = np.triu_indices(len(square.levels), 1)
        rows = np.column_stack([(square.scores[high] - square.scores[low]) ** 2, np.full(len(low), 2)])
        value, se = rows @ self._fit.params, np.sqrt((rows @ self._fit.covariance * rows).sum(axis=1))
        index = pd.MultiIndex.from_arrays([square.levels[low], square.levels[high]], names=["level", "other"])
        with np.errstate(over="ignore"):
            table = np.exp(np.column_stack([value, *interval_within(value, se, alpha)]))
        return captioned(
            pd.DataFrame(table, index, ["odds_ratio", "lower", "upper"]),
            "Odds ratios of agreeing rather than disagreeing, for each two levels",
            confidence_limits(alpha),
        )

    def kappa(
        self, weights: Any = "quadratic", alpha: float = 0.05, *, level: float | None = None
    ) -> pd.Series:
        """Cohen's weighted kappa: 1 for perfect agreement, and 0 for that of chance.

        Parameters
        ----------
        weights : {"quadratic", "linear", "none"} or array_like
            How much a disagreement counts: by the difference of the scores or its square, or all alike. A
            matrix gives each cell's disagreement, and has a zero diagonal.

        Returns
        -------
        Series
            ``estimate``, ``se``, ``lower`` and ``upper``; and ``z`` and ``pvalue`` for zero, which use the
            error under independence.

        References
        ----------
        Fleiss, Cohen & Everitt (1969), Large sample standard errors of kappa and weighted kappa,
        Psychological Bulletin 72.

        Examples
        --------
        >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
        >>> fit.kappa()[["estimate", "lower", "upper"]].round(2).tolist()
        [0.7, 0.57, 0.84]
        """
        alpha = read_alpha(alpha, level)
        counts, scores = self._square.counts, self._square.scores
        kind = weights if isinstance(weights, str) else "the given"
        if isinstance(weights, str):
            check_choice("weights", weights, _POWERS)
            weights = np.abs(scores - scores[:, None]) ** _POWERS[weights] * (1 - np.eye(len(scores)))
        elif isinstance(weights, pd.DataFrame) and not all(
            isinstance(axis, pd.RangeIndex) for axis in weights.axes
        ):
            labels = [str(level) for level in self._square.levels]
            weights = weights.rename(index=str, columns=str).reindex(index=labels, columns=labels)
        costs = as_floats(weights)
        if (
            costs.shape != counts.shape
            or not (costs >= 0).all()
            or costs.trace()
            or not 0 < costs.max() < np.inf
        ):
            raise InputError(
                f"weights must be a {len(counts)} by {len(counts)} matrix of disagreements, with zeros on "
                "its diagonal; a frame's labels must be the levels."
            )
        with np.errstate(all="ignore"):
            found = cohens_kappa(counts, costs / costs.max())
            value, se = found.kappa, np.sqrt(max(found.var_kappa, 0))
            (lower, upper), z = interval_within(value, se, alpha), value / np.sqrt(found.var_kappa0)
        table = {"estimate": value, "se": se, "z": z, "pvalue": 2 * special.ndtr(-abs(z))}
        return captioned(
            pd.Series(table | {"lower": max(lower, -1), "upper": min(upper, 1)}, name="kappa"),
            "Cohen's kappa, " + ("unweighted" if kind == "none" else f"with {kind} weights"),
            confidence_limits(alpha),
        )

    def summary(self, alpha: float = 0.05, *, level: float | None = None) -> Summary:
        """The two parameters, the fit, and kappa.

        Returns
        -------
        Summary
            Print it, or show it in a notebook. It also has ``as_html()``, ``as_latex()`` and ``tables``.

        Examples
        --------
        >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
        >>> fit.summary().tables[1]["estimate"].round(2).to_dict()
        {'quadratic': 0.7, 'linear': 0.65, 'unweighted': 0.59}
        """
        alpha = read_alpha(alpha, level)
        kappas = pd.DataFrame(
            {name.replace("none", "unweighted"): self.kappa(name, alpha) for name in _POWERS}
        )
        return self._summary(
            "Agreement plus linear-by-linear association",
            [("Fit", repr(self.goodness_of_fit()).removeprefix("Fit: "))],
            [
                estimates_section("Coefficients", self.summary_frame(alpha), alpha),
                estimates_section("Kappa", kappas.T, alpha),
            ],
            "association is the log odds ratio of neighbouring scores away from the diagonal; on it, that "
            "is association + 2 agreement. Kappa's z uses its error under independence.",
        )


@public
class AgreementModel(SquareModel):
    """A Poisson loglinear model for two raters' table. See `ordmod.agreement`.

    Parameters
    ----------
    table : DataFrame or array_like
        Counts, with the first rater in the rows.
    levels : list, optional
        The labels, lowest first.
    missing_values : list, optional
        Labels that mean no answer. Their rows and columns are left out.
    scores : list or dict, optional
        A number for each level; by default 1, 2, ...

    Examples
    --------
    >>> model = ordmod.AgreementModel([[22, 5, 1], [4, 17, 9], [3, 2, 25]], levels=["low", "mid", "high"])
    >>> model.table.loc["low"].astype(int).to_dict()
    {'low': 22, 'mid': 5, 'high': 1}
    """

    def fit(self) -> AgreementResults:
        """Estimate the parameters by maximum likelihood.

        Returns
        -------
        AgreementResults
            With ``summary()``, ``kappa()`` and ``goodness_of_fit()``.

        Examples
        --------
        >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
        >>> fit.params.round(2).to_dict()
        {'association': 0.7, 'agreement': 1.09}
        """
        counts, scores = self._square.counts, self._square.scores
        rows, columns = np.flatnonzero(counts.sum(axis=1)), np.flatnonzero(counts.sum(axis=0))
        i, j = (part.ravel() for part in np.meshgrid(rows, columns, indexing="ij"))
        x, unit = _columns(scores, i, j), np.array([scores.std() ** 2, 1])
        if np.linalg.matrix_rank(x) < x.shape[1]:
            raise InputError(
                f"The raters use {len(rows)} and {len(columns)} levels, too few or too unlike to tell "
                "agreement from association. For kappa alone, use statsmodels' cohens_kappa."
            )
        n = counts[i, j]
        live = ~_vanishing(x, n)
        lost = np.abs(linalg.null_space(x[live])[:2]).max(axis=1, initial=0) > 1e-8
        # With the two parameters last, each is kept if it can be estimated.
        backward = x[live, ::-1]
        kept = find_basis(np.ascontiguousarray(backward.T), center=False).kept
        glm = fit_glm(n[live], backward[:, kept], Poisson())
        place = np.eye(x.shape[1])[::-1][:2, kept] / unit[:, None]
        place[lost] = np.nan
        fitted = np.zeros(counts.shape)
        fitted[i[live], j[live]] = glm.fittedvalues
        names = [name for name, gone in zip(_NAMES, lost, strict=True) if gone]
        caution = separation(names, "the model fits some empty cells exactly") if names else ""
        covariance = place @ glm.cov_params() @ place.T
        return AgreementResults(
            self, TableFit(place @ glm.params, covariance, fitted, int(live.sum()) - len(kept), caution)
        )


def _columns(scores: Array, i: Array, j: Array) -> Array:
    """The model matrix of the cells (i, j): association in standard scores, agreement, rows and columns."""
    standard = (scores - scores.mean()) / scores.std()
    return np.column_stack(
        [standard[i] * standard[j], i == j, i[:, None] == np.unique(i), j[:, None] == np.unique(j)[1:]]
    )


def _vanishing(x: Array, counts: Array) -> Array:
    """The empty cells that the maximum fits by zero: some direction lowers them and moves no other cell."""
    empty, out = np.flatnonzero(counts == 0), np.zeros(len(counts), bool)
    directions = linalg.null_space(x[counts > 0])
    if k := directions.shape[1]:
        found = optimize.linprog(
            np.r_[np.zeros(k), -np.ones(len(empty))],
            sparse.hstack(
                [sparse.csr_matrix((x[empty] @ directions).round(11)), sparse.identity(len(empty))]
            ),
            np.zeros(len(empty)),
            bounds=[(-1e6, 1e6)] * k + [(0, 1)] * len(empty),
        )
        out[empty] = found.x[k:] > 0.5
    return out


state.register("agreement", AgreementModel, AgreementResults)
