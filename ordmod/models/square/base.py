"""What the models of a square table and their results share."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from ordmod._messages import check_choice, ignoring, listing, warn
from ordmod.core.rows import Array
from ordmod.design.kinds.square import Square
from ordmod.exceptions import InputError, SeparationWarning
from ordmod.fitting.fit import TableFit
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.intervals import interval_within
from ordmod.models.saving import Savable, reduced
from ordmod.report import summary
from ordmod.report.document import Section, Summary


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


class SquareModel:
    def __init__(self, table: Any, *, levels: Any = None, scores: Any = None) -> None:
        self._square = Square.of(table, levels, scores)

    @property
    def table(self) -> pd.DataFrame:
        """The counts, aligned by level."""
        return self._square.labelled(self._square.counts)

    @property
    def levels(self) -> list[Any]:
        return self._square.levels.tolist()

    def __repr__(self) -> str:
        size = len(self.levels)
        return f"<{type(self).__name__}: a {size} by {size} table; call .fit() to estimate it>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)


class SquareResults(Savable):
    """`params`, `bse`, `tvalues`, `pvalues`, `nobs` and `converged` are as in `OrdinalResults`."""

    _names: list[str]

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

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        return pd.DataFrame(self._fit.covariance, self._names, self._names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits, in the columns 0 (lower) and 1 (upper)."""
        return self.summary_frame(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each parameter: ``estimate``, ``se``, ``z``, ``pvalue``, ``lower`` and ``upper``."""
        values, errors = self._fit.params, np.sqrt(self._fit.covariance.diagonal())
        limits = np.column_stack(interval_within(values, errors, alpha))
        return summary.estimates_frame(values, errors, limits, pd.Index(self._names))

    def _summary(
        self, title: str, facts: list[tuple[str, str]], sections: list[Section], note: str
    ) -> Summary:
        square = self._square
        shared = [
            ("Table", f"{square.sides[0]} by {square.sides[1]}, {self.nobs:,.12g} pairs"),
            ("Levels", " < ".join(map(str, square.levels))),
            *[("Scores", ", ".join(f"{u:g}" for u in square.scores))]
            * bool((np.diff(square.scores) != 1).any()),
        ]
        return Summary(
            title, shared + facts, sections, [note, *[f"Warning: {self._fit.caution}"] * (not self.converged)]
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
