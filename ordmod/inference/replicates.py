"""The outcome of a bootstrap."""

import numpy as np
import pandas as pd

from ordmod._display import Caption, confidence_limits
from ordmod._messages import check_choice, read_alpha
from ordmod.public.decorators import public


@public
class Bootstrap:
    """Replicates of a statistic.

    Attributes
    ----------
    estimate : Series
        The statistic of the original fit.
    replicates : DataFrame
        A row for each replicate that succeeded.
    failures : Series
        Why each of the others failed; `n_failed` counts them.
    kind : str
        What was resampled.
    """

    def __init__(self, estimate: pd.Series, replicates: pd.DataFrame, failures: pd.Series, kind: str) -> None:
        self.estimate, self.replicates, self.failures, self.kind = estimate, replicates, failures, kind
        self.n_failed = len(failures)

    @property
    def se(self) -> pd.Series:
        """The standard deviations of the replicates."""
        return self.replicates.std()

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the replicates.

        Returns
        -------
        DataFrame
            Labelled like `estimate`.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> boot = fit.bootstrap(20, "parametric", lambda refit: refit.params.iloc[:2], rng=1)
        >>> boot.cov_params().shape
        (2, 2)
        """
        return self.replicates.cov()

    def conf_int(
        self, alpha: float = 0.05, method: str = "percentile", *, level: float | None = None
    ) -> pd.DataFrame:
        """Bootstrap confidence intervals. They need several hundred replicates to be steady.

        Parameters
        ----------
        method : {"percentile", "basic"}
            The quantiles of the replicates, or their mirror images about the estimate.

        Returns
        -------
        DataFrame
            The columns 0 (lower) and 1 (upper).

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> boot = fit.bootstrap(20, "parametric", lambda refit: refit.params.iloc[:2], rng=1)
        >>> (boot.conf_int()[0] > 0).to_dict()
        {'temp[T.warm]': True, 'contact[T.yes]': True}
        """
        alpha = read_alpha(alpha, level)
        check_choice("method", method, ("percentile", "basic"))
        limits = np.quantile(self.replicates, [alpha / 2, 1 - alpha / 2], axis=0)
        frame = pd.DataFrame(
            (limits if method == "percentile" else 2 * self.estimate.to_numpy() - limits[::-1]).T,
            self.estimate.index,
        )
        return self._caption(alpha, method).on(frame)

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """The statistic with its bootstrap bias, error and interval.

        Returns
        -------
        DataFrame
            ``estimate``, ``bias``, ``se``, and the percentile limits ``lower`` and ``upper``.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> boot = fit.bootstrap(20, "parametric", lambda refit: refit.params.iloc[:2], rng=1)
        >>> boot.summary_frame()["estimate"].round(2).to_dict()
        {'temp[T.warm]': 2.5, 'contact[T.yes]': 1.53}
        """
        alpha = read_alpha(alpha, level)
        limits = self.conf_int(alpha)
        columns = {"estimate": self.estimate, "bias": self.replicates.mean() - self.estimate, "se": self.se}
        return self._caption(alpha).on(pd.DataFrame(columns | {"lower": limits[0], "upper": limits[1]}))

    def _caption(self, alpha: float, method: str = "percentile") -> Caption:
        head = (
            f"Bootstrap ({self.kind}): {len(self.replicates):,} replicates, and {self.n_failed:,} that failed"
        )
        return Caption(head).noting(confidence_limits(alpha, kind=f"{method} bootstrap"))

    def __repr__(self) -> str:
        return self._caption(0.05).text(self.summary_frame(), float_format="{:.4g}".format, max_rows=40)

    def _repr_html_(self) -> str | None:
        return self.summary_frame()._repr_html_()
