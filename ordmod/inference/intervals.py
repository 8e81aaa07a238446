"""Wald intervals that stay within a quantity's range."""

from typing import Any

import numpy as np
from scipy import special

from ordmod._messages import check_alpha
from ordmod.core.reference import critical_value


def interval_within(
    value: Any, se: Any, alpha: float, low: float = -np.inf, high: float = np.inf, *, df: float = np.inf
) -> tuple[Any, Any]:
    """Limits symmetric on the logit of a finite range, or on the logarithm of the distance from `low`."""
    check_alpha(alpha)
    half = critical_value(alpha, df) * se
    if np.isinf(low):
        return value - half, value + half
    with np.errstate(all="ignore"):
        if np.isinf(high):
            ratio = np.exp(half / (value - low))
            return low + (value - low) / ratio, low + (value - low) * ratio
        width = high - low
        share = np.clip((value - low) / width, 0, 1)
        half = np.where((share > 0) & (share < 1), half / (width * share * (1 - share)), 0 * half)
        lower, upper = (low + width * special.expit(special.logit(share) + sign * half) for sign in (-1, 1))
    return np.minimum(lower, value), np.maximum(upper, value)
