"""The outcome of a bootstrap."""

import numpy as np
import pandas as pd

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
        return self.replicates.cov()

    def conf_int(
        self, alpha: float = 0.05, method: str = "percentile", *, level: float | None = None
    ) -> pd.DataFrame:
        """Limits in the columns 0 and 1: "percentile", or "basic", their mirror images about the estimate."""
        alpha = read_alpha(alpha, level)
        check_choice("method", method, ("percentile", "basic"))
        limits = np.quantile(self.replicates, [alpha / 2, 1 - alpha / 2], axis=0)
        return pd.DataFrame(
            (limits if method == "percentile" else 2 * self.estimate.to_numpy() - limits[::-1]).T,
            self.estimate.index,
        )

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """``estimate``, ``bias``, ``se``, and the percentile limits ``lower`` and ``upper``."""
        alpha = read_alpha(alpha, level)
        limits = self.conf_int(alpha)
        columns = {"estimate": self.estimate, "bias": self.replicates.mean() - self.estimate, "se": self.se}
        return pd.DataFrame(columns | {"lower": limits[0], "upper": limits[1]})

    def __repr__(self) -> str:
        head = (
            f"Bootstrap ({self.kind}): {len(self.replicates):,} replicates, and {self.n_failed:,} that failed"
        )
        return f"{head}\n{self.summary_frame().to_string(float_format='{:.4g}'.format, max_rows=40)}"
