"""The part of `ordmod.compare` that concerns square tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ordmod._messages import warn
from ordmod.exceptions import OrdmodWarning
from ordmod.models.square.base import SquareResults
from ordmod.models.square.matched import MatchedPairsResults


def table_rows(fit: SquareResults) -> list[pd.DataFrame]:
    """A fit's coefficients, smooths, other parameters and criteria, of which the middle two are empty."""
    frame = fit.summary_frame()[["estimate", "se"]]
    criteria = pd.Series({name: getattr(fit, name) for name in ("nobs", "llf", "aic", "bic")})
    return [frame, frame[:0], frame[:0], criteria.to_frame("estimate")]


def table_difference(one: object, other: object) -> str:
    """How the data behind two likelihoods differ; empty if they are one table, whichever way it is turned."""
    if not (isinstance(one, SquareResults) and isinstance(other, SquareResults)):
        return "different kinds of data (a square table, and a response with covariates)"
    first, second = (fit._square.counts[np.ix_(fit._used, fit._used)] for fit in (one, other))
    turned = second, second.T, np.flip(second), np.flip(second).T
    return "" if any(np.array_equal(first, table) for table in turned) else "different tables"


def warn_of_shared_likelihood(fits: Mapping[str, object]) -> None:
    if len({fit.model.family for fit in fits.values() if isinstance(fit, MatchedPairsResults)}) > 1:
        warn(
            "In either family, the llf, aic and bic of matched pairs are those of ordinal quasi-symmetry, so "
            "they cannot choose between the cumulative and the adjacent shift.",
            OrdmodWarning,
        )
