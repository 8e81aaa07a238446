"""Agreement between two raters (Agresti 1988; Agresti & Natarajan 2001, 5.3)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse, special
from statsmodels.genmod.families import Poisson
from statsmodels.stats.inter_rater import cohens_kappa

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
        """By "deviance" or "pearson". A level that a rater never used adds no degrees of freedom."""
        return against_counts("Fit", self._square.counts, self._fit.fitted, self._fit.df, method)

    def odds_ratios(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """For each two levels, mu_ii mu_jj / (mu_ij mu_ji): how well the raters tell them apart."""
        alpha = read_alpha(alpha, level)
        square = self._square
        low, high = np.triu_indices(len(square.levels), 1)
        rows = np.column_stack([(square.scores[high] - square.scores[low]) ** 2, np.full(len(low), 2)])
        value, se = rows @ self._fit.params, np.sqrt((rows @ self._fit.covariance * rows).sum(axis=1))
        index = pd.MultiIndex.from_arrays([square.levels[low], square.levels[high]], names=["level", "other"])
        with np.errstate(over="ignore"):
            table = np.exp(np.column_stack([value, *interval_within(value, se, alpha)]))
        return pd.DataFrame(table, index, ["odds_ratio", "lower", "upper"])

    def kappa(
        self, weights: Any = "quadratic", alpha: float = 0.05, *, level: float | None = None
    ) -> pd.Series:
        """Weighted kappa: ``estimate``, ``se``, ``lower`` and ``upper``, and ``z`` and ``pvalue`` for zero.

        `weights` is "quadratic" or "linear" in the scores, "none", or a matrix of disagreements with a zero
        diagonal. The errors are those of Fleiss, Cohen & Everitt (1969); `z` uses the one under independence.
        """
        alpha = read_alpha(alpha, level)
        counts, scores = self._square.counts, self._square.scores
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
        return pd.Series(table | {"lower": max(lower, -1), "upper": min(upper, 1)}, name="kappa")

    def summary(self, alpha: float = 0.05, *, level: float | None = None) -> Summary:
        """The two parameters, the fit, and kappa."""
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
    """A Poisson loglinear model for two raters' table. See `ordmod.agreement`."""

    def fit(self) -> AgreementResults:
        """Estimate the parameters by maximum likelihood."""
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
