"""Reference distributions: t and F on `df` degrees of freedom, or if infinite the normal and chi-square.

Each estimate may have its own `df`, if all are finite.
"""

from typing import Any

import numpy as np
from scipy import special


def critical_value(alpha: Any, df: Any = np.inf) -> Any:
    """The number of standard errors in half of a 1 - `alpha` interval."""
    return -special.ndtri(alpha / 2) if np.isinf(df).all() else -special.stdtrit(df, alpha / 2)


def two_sided(ratio: Any, df: Any = np.inf) -> Any:
    """The p-value of an estimate over its error."""
    return 2 * (special.ndtr(-np.abs(ratio)) if np.isinf(df).all() else special.stdtr(df, -np.abs(ratio)))


def upper_tail(statistic: Any, rank: Any, df: float = np.inf) -> Any:
    """The p-value of a quadratic form of this `rank`, which over its rank is F."""
    return special.chdtrc(rank, statistic) if np.isinf(df) else special.fdtrc(rank, df, statistic / rank)


def ratio_name(df: Any) -> str:
    return "z" if np.isinf(df).all() else "t"
