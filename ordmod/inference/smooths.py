"""What a fit says about its smooths: degrees of freedom, tests and curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ordmod._display import confidence_limits
from ordmod.core.rows import Array
from ordmod.inference.covariance import Operator
from ordmod.inference.uncertainty import interval_within
from ordmod.smooth.penalty import Penalties, SmoothTerm
from ordmod.smooth.selection import Smoothness
from ordmod.smooth.testing import smooth_tests

_COLUMNS = ["edf", "max_edf", "statistic", "pvalue", "nonlinear_statistic", "nonlinear_pvalue"]


@dataclass(frozen=True)
class Smoothing:
    """A fit's penalty: the `precision` of each internal parameter, and the model-based covariance `bread`.

    Those cover the parameters from `first` on: the margins', or the association's.
    """

    penalties: Penalties
    smoothness: Smoothness
    precision: Array
    bread: Operator
    first: int = 0

    @cached_property
    def lost(self) -> float:
        """The number of parameters less their effective number."""
        return float(self.precision @ self.bread.diagonal())

    @property
    def sp(self) -> dict[str, list[float]]:
        out: dict[str, list[float]] = {}
        for (term, j), value in zip(self.penalties.owners, np.exp(self.smoothness.log_sp), strict=True):
            if 0 <= term.positions[0] - self.first < len(self.precision):
                out.setdefault(term.name, []).append(
                    float(value if term.curve.sp is None else term.curve.sp[j])
                )
        return out


@dataclass(frozen=True)
class Smooths:
    """`terms` among coefficients with these `values`, `precision` and covariances (model, reported).

    Curves are drawn from `shown`, with a band for each of the covariances `bands`, keyed by column prefix.
    `labels` say what a curve's height is, and name each band.
    """

    terms: list[SmoothTerm]
    values: Array
    precision: Array
    covariances: tuple[Array, Array]
    shown: Array
    bands: dict[str, Array]
    sp: dict[str, list[float]]
    df: float
    labels: tuple[str, dict[str, str]]

    def title(self, term: SmoothTerm) -> str:
        return f"{term.name}, edf {self.edf[term.name]:.1f}"

    def about_limits(self, alpha: float) -> str:
        return confidence_limits(alpha, self.df, "pointwise")

    @cached_property
    def edf(self) -> pd.Series:
        kept = (1 - self.precision * self.covariances[0].diagonal()).clip(0)
        names = pd.Index([term.name for term in self.terms], dtype=str)
        return pd.Series([kept[term.positions].sum() for term in self.terms], names, float, "edf")

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = []
        for term, edf in zip(self.terms, self.edf, strict=True):
            at, wiggly = term.positions, term.curve.basis.wiggly[term.indices]
            covariances = self.covariances[0][np.ix_(at, at)], self.covariances[1][np.ix_(at, at)]
            tests = smooth_tests(
                self.values[at], covariances, self.precision[at], term.roughness.sum(axis=0), wiggly, self.df
            )
            rows.append([edf, len(at), *tests])
        return pd.DataFrame(rows, self.edf.index, _COLUMNS)

    def curve(self, term: SmoothTerm, x: Array, alpha: float) -> pd.DataFrame:
        """The curve at `x`, (n, variables), with its errors and pointwise limits."""
        columns, at = term.curve.unit * term.curve.basis(x)[term.indices], term.positions
        estimate = self.shown[at] @ columns
        out = {"estimate": estimate}
        for prefix, matrix in self.bands.items():
            se = np.sqrt((matrix[np.ix_(at, at)] @ columns * columns).sum(axis=0).clip(0))
            lower, upper = interval_within(estimate, se, alpha, df=self.df)
            out |= {f"{prefix}se": se, f"{prefix}lower": lower, f"{prefix}upper": upper}
        return pd.concat([pd.DataFrame(x, columns=term.curve.variables), pd.DataFrame(out)], axis=1)
