"""What the models of a square table and their results share."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from ordmod import storage
from ordmod._display import captioned, confidence_limits
from ordmod._messages import check_choice, ignoring, listing, read_alpha, warn
from ordmod.core.rows import Array
from ordmod.design.kinds.square import Square
from ordmod.exceptions import InputError, SeparationWarning
from ordmod.fitting.fit import TableFit
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.uncertainty import interval_within
from ordmod.models import saving
from ordmod.models.saving import reduced
from ordmod.public.decorators import public
from ordmod.report import summary
from ordmod.report.document import Section, Summary

# A leverage this near to 1 is 1, but for rounding.
_EXACT = 1e-12


def fit_glm(response: Array, columns: Array, family: Any) -> Any:
    """For a model whose maximum is known to be finite. statsmodels warns of any exact fit."""
    with ignoring(PerfectSeparationWarning, RuntimeWarning):
        fit = GLM(response, columns, family).fit(maxiter=200, tol=1e-12, tol_criterion="params", rtol=1e-11)
    if np.abs(fit.model.score(fit.params, scale=1)).max() > 1e-6 * response.sum():
        raise InputError("The fit did not converge; merge sparse levels, or rescale the scores.")
    return fit


def separation(names: list[str], cause: str) -> str:
    message = f"Separation: {cause}, so {listing(names)} has no finite estimate."
    warn(message, SeparationWarning)
    return message


def against_counts(name: str, counts: Array, fitted: Array, df: int, method: str) -> ChiSquareTest:
    check_choice("method", method, ("deviance", "pearson"))
    seen, expected = counts[fitted > 0], fitted[fitted > 0]
    terms = 2 * special.kl_div(seen, expected) if method == "deviance" else (seen - expected) ** 2 / expected
    return ChiSquareTest(f"{name}: {method}", float(terms.sum()), df)


@public
class SquareModel:
    def __init__(
        self, table: Any, *, levels: Any = None, scores: Any = None, missing_values: Any = None
    ) -> None:
        self._square = Square.of(table, levels, scores, missing_values)

    @property
    def table(self) -> pd.DataFrame:
        """The counts, aligned by level."""
        return self._square.labelled(self._square.counts)

    @property
    def levels(self) -> list[Any]:
        """The labels of the rows and columns, lowest first."""
        return self._square.levels.tolist()

    def __repr__(self) -> str:
        size = len(self.levels)
        return f"<{type(self).__name__}: a {size} by {size} table; call .fit() to estimate it>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)


@public
class SquareResults:
    """`params`, `bse`, `tvalues`, `pvalues`, `nobs` and `converged` are as in `OrdinalResults`."""

    _names: list[str]

    save = saving.save
    load = staticmethod(storage.load)
    remove_data = saving.remove_data
    __reduce__ = saving.reduce_results

    def __init__(self, model: Any, fit: TableFit) -> None:
        self.model, self._square, self._fit = model, model._square, fit
        self.nobs, self.converged = self._square.nobs, not fit.caution
        frame = self.summary_frame()
        self.params, self.bse, self.tvalues, self.pvalues = (
            frame[name].rename(None) for name in ("estimate", "se", "z", "pvalue")
        )

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The expected counts."""
        return self._square.labelled(self._fit.fitted)

    @property
    def llf(self) -> float:
        """The multinomial log-likelihood of the whole table at `fittedvalues`, without its coefficient.

        That is the sum of n log(mu / nobs) over the cells. It can be compared between `ordmod.agreement` and
        `ordmod.matched_pairs` fits of one table, but not with a regression of one response on the other. For
        matched pairs it belongs to ordinal quasi-symmetry in either family, since the cumulative shift
        maximises no likelihood. A Poisson GLM's differs by a constant that depends only on the table.
        """
        return float(special.xlogy(self._square.counts, self._fit.fitted / self.nobs).sum())

    @property
    def aic(self) -> float:
        """-2 `llf` + 2 k, for the k free parameters of the cells' probabilities, not only those in `params`.

        A parameter counts even if its estimate is infinite, but a level that neither side used adds none.
        """
        return -2 * self.llf + 2 * self._k_estimated

    @property
    def bic(self) -> float:
        """-2 `llf` + k log(`nobs`), with k as in `aic`. `nobs` counts pairs, not cells."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._k_estimated

    @property
    def _used(self) -> Array:
        """The positions of the levels that either side used."""
        return np.flatnonzero(self._square.counts.sum(axis=0) + self._square.counts.sum(axis=1))

    @property
    def _k_estimated(self) -> int:
        return self._count_parameters(len(self._used))

    def _count_parameters(self, n_levels: int) -> int:
        raise NotImplementedError

    def _residual_variances(self) -> Array:
        """Of each count less its fitted value: mu (1 - h), for the leverage h of the loglinear model."""
        raise NotImplementedError

    def get_residuals(self, kind: str = "adjusted") -> pd.DataFrame:
        """A residual for each cell, positive where the count n exceeds its fitted value mu.

        Parameters
        ----------
        kind : {"adjusted", "pearson", "deviance"}
            "pearson" is (n - mu) / sqrt(mu), and "deviance" the signed root of the cell's part of the
            deviance; their squares add up to the two tests of fit. "adjusted", also called standardised, is
            n - mu over its standard error, so it is about standard normal if the model holds.

        Returns
        -------
        DataFrame
            Labelled like `fittedvalues`. A cell that the model must fit exactly, as on the diagonal of
            matched pairs, has 0, or NaN if adjusted.

        Examples
        --------
        >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
        >>> round(float(fit.get_residuals().loc[3, 1]), 2)
        1.94
        """
        check_choice("kind", kind, ("adjusted", "pearson", "deviance"))
        counts, fitted = self._square.counts, self._fit.fitted
        variances = self._residual_variances()
        free = variances > _EXACT * fitted
        seen, expected = counts[free], fitted[free]
        values = np.full(counts.shape, np.nan if kind == "adjusted" else 0.0)
        if kind == "deviance":
            values[free] = np.sign(seen - expected) * np.sqrt(2 * special.kl_div(seen, expected).clip(0))
        else:
            values[free] = (seen - expected) / np.sqrt(variances[free] if kind == "adjusted" else expected)
        return captioned(self._square.labelled(values), f"{kind.capitalize()} residuals")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
        >>> fit.cov_params().round(2).to_numpy().tolist()
        [[0.15, -0.12], [-0.12, 0.15]]
        """
        return pd.DataFrame(self._fit.covariance, self._names, self._names, copy=True)

    def conf_int(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """Wald intervals for `params`.

        Returns
        -------
        DataFrame
            By parameter, the columns 0 (lower) and 1 (upper).

        Examples
        --------
        >>> fit = ordmod.matched_pairs([[20, 12, 5], [4, 18, 11], [2, 3, 25]]).fit()
        >>> fit.conf_int().loc["shift"].round(2).tolist()
        [0.31, 1.89]
        """
        alpha = read_alpha(alpha, level)
        limits = self.summary_frame(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)
        return captioned(limits, "", confidence_limits(alpha))

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """The estimates with their tests and intervals, as a table to compute with.

        Returns
        -------
        DataFrame
            By parameter: ``estimate``, ``se``, ``z``, ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
        >>> fit.summary_frame()["pvalue"].round(3).to_dict()
        {'association': 0.068, 'agreement': 0.006}
        """
        alpha = read_alpha(alpha, level)
        values, errors = self._fit.params, np.sqrt(self._fit.covariance.diagonal())
        limits = np.column_stack(interval_within(values, errors, alpha))
        frame = summary.estimates_frame(values, errors, limits, pd.Index(self._names))
        return captioned(frame, "", confidence_limits(alpha))

    def _summary(
        self, title: str, facts: list[tuple[str, str]], sections: list[Section], note: str
    ) -> Summary:
        square = self._square
        dropped = f" ({square.n_unanswered:,.12g} dropped as no answer)" if square.n_unanswered else ""
        shared = [
            ("Table", f"{square.sides[0]} by {square.sides[1]}, {self.nobs:,.12g} pairs{dropped}"),
            ("Levels", " < ".join(map(str, square.levels))),
        ]
        if (np.diff(square.scores) != 1).any():
            shared.append(("Scores", ", ".join(f"{u:g}" for u in square.scores)))
        notes = [note] if self.converged else [note, f"Warning: {self._fit.caution}"]
        return Summary(title, shared + facts, sections, notes)

    def summary(self, alpha: float = 0.05, *, level: float | None = None) -> Summary:
        alpha = read_alpha(alpha, level)
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
