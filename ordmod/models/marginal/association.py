"""The estimated association of a marginal fit."""

from collections.abc import Callable
from functools import cached_property
from itertools import compress, zip_longest

import numpy as np
import pandas as pd

from ordmod._display import captioned, confidence_limits
from ordmod._messages import read_alpha
from ordmod.core.rows import Array
from ordmod.inference.smooths import Smoothing, Smooths
from ordmod.inference.uncertainty import interval_within
from ordmod.models.delegation import attribute, method
from ordmod.models.marginal.structures import Described
from ordmod.postfit import smooths
from ordmod.public.decorators import public
from ordmod.report.document import Section, Summary
from ordmod.report.summary import estimates_frame, estimates_section


@public
class Association:
    """How the responses within a cluster go together. Independence and a saturated table have no parameters.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Log odds ratios or correlations. After GEE the errors are robust, and allow for the estimation of
        the margins.
    boundary : tuple of str
        The terms that are infinite, and so held at a large value. Their errors are NaN.
    edf, smooth_terms, sp, knots
        As in a fit, for the smooths of an association formula; `plot_smooth` draws them.
    """

    _df = np.inf

    edf = attribute(smooths.edf, "_smooths")
    smooth_terms = attribute(smooths.smooth_terms, "_smooths")
    sp = attribute(smooths.sp, "_smooths")
    knots = attribute(smooths.knots, "_smooths")
    smooth_frame = method(smooths.smooth_frame, "_smooths")
    plot_smooth = method(smooths.plot_smooth, "_smooths")

    def __init__(
        self,
        described: Described,
        values: Array,
        covariance: Callable[[], Array],
        errors: str,
        smoothing: Smoothing | None = None,
        held: Array | None = None,
    ) -> None:
        self._described, self._values, self._compute, self._errors = described, values, covariance, errors
        self._smoothing, self._held = smoothing, np.zeros(len(values), bool) if held is None else held
        owners = [
            name if c is None else c.curve.name for name, c in zip_longest(described.names, described.columns)
        ]
        self.boundary = tuple(dict.fromkeys(compress(owners, self._held)))
        self._index = pd.Index(described.names, dtype=str)

    @property
    def params(self) -> pd.Series:
        """The estimates, by name: log odds ratios or correlations."""
        return pd.Series(self._values, self._index, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(np.sqrt(self._covariance.diagonal().clip(0)), self._index)

    @property
    def tvalues(self) -> pd.Series:
        """Each of `params` over its standard error."""
        return self.summary_frame().iloc[:, 2].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each of `tvalues`."""
        return self.summary_frame()["pvalue"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the association's `params`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit("severity ~ occasion", insomnia, groups="subject", association="global")
        >>> model.fit().association.cov_params().round(2).to_numpy().tolist()
        [[0.09]]
        """
        return pd.DataFrame(self._covariance, self._index, self._index, copy=True)

    def conf_int(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """Wald intervals for the association's `params`.

        Returns
        -------
        DataFrame
            By parameter, the columns 0 (lower) and 1 (upper).

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit("severity ~ occasion", insomnia, groups="subject", association="global")
        >>> model.fit().association.conf_int().iloc[0].round(1).tolist()
        [1.1, 2.3]
        """
        alpha = read_alpha(alpha, level)
        limits = np.column_stack(interval_within(self._values, self.bse.to_numpy(), alpha, df=self._df))
        return captioned(pd.DataFrame(limits, self._index), "", confidence_limits(alpha, self._df))

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """The association's estimates with their tests and intervals, as a table to compute with.

        Returns
        -------
        DataFrame
            By parameter: ``estimate``, ``se``, ``z`` or ``t``, ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit("severity ~ occasion", insomnia, groups="subject", association="global")
        >>> model.fit().association.summary_frame()["estimate"].round(1).to_dict()
        {'Intercept': 1.7}
        """
        alpha = read_alpha(alpha, level)
        frame = estimates_frame(
            self._values, self.bse.to_numpy(), self.conf_int(alpha).to_numpy(), self._index, self._df
        )
        return captioned(frame, f"Association: {self._described.title}", confidence_limits(alpha, self._df))

    def summary(self, alpha: float = 0.05, *, level: float | None = None) -> Summary:
        """The association's structure and estimates.

        Returns
        -------
        Summary
            Print it, or show it in a notebook. It also has ``as_html()``, ``as_latex()`` and ``tables``.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit("severity ~ occasion", insomnia, groups="subject", association="global")
        >>> "Association within clusters" in model.fit().association.summary().as_text()
        True
        """
        alpha = read_alpha(alpha, level)
        facts = [
            ("Structure", self._described.title),
            *([("Covariance", self._errors)] if len(self._index) else []),
        ]
        notes = [] if len(self._index) else ["This association has no parameters to report."]
        if self._described.meaning.startswith("Correlation"):
            notes.append(
                "corr(j,k) is the correlation of level j in the earlier row with level k in the later one."
            )
        return Summary("Association within clusters", facts, self._sections(alpha), [*notes, *self._notes])

    def _referred_to(self, df: float) -> "Association":
        other = Association(
            self._described, self._values, self._compute, self._errors, self._smoothing, self._held
        )
        other._df = df
        return other

    @property
    def _notes(self) -> list[str]:
        """Those that the fit's own summary needs too."""
        if not any(name.startswith("spacing[") for name in self._index):
            return []
        return [
            "The log odds ratio at two cuts is the first parameter times the spacings of both. Independence "
            "leaves the spacings undetermined, so that parameter's test rejects it too often; test it with "
            "association='local'."
        ]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _sections(self, alpha: float, most: float = np.inf) -> list[Section]:
        plain = self._parametric
        if not 0 < len(plain) <= most:
            return []
        table = estimates_section(self._described.meaning, self.summary_frame(alpha).loc[plain], alpha)
        return [table, *smooths.smooth_sections(self._smooths, "Association smooths")]

    @property
    def _parametric(self) -> list[str]:
        return [name for name, column in zip_longest(self._index, self._described.columns) if column is None]

    @cached_property
    def _smooths(self) -> Smooths:
        terms, smoothing, size = self._described.smooths(), self._smoothing, len(self._values)
        reported = self._covariance if terms else np.zeros((size, size))
        model, precision = (
            (smoothing.bread.leading(size), smoothing.precision) if smoothing else (reported, np.zeros(size))
        )
        return Smooths(
            terms,
            self._values,
            precision,
            (model, reported),
            self._values,
            {"": reported},
            smoothing.sp if smoothing else {},
            self._df,
            ("Effect on the log odds ratio", {"": "band"}),
        )

    @cached_property
    def _covariance(self) -> Array:
        matrix = self._compute() if len(self._index) else np.empty((0, 0))
        return np.where(self._held | self._held[:, None], np.nan, matrix)
