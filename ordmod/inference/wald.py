"""Wald tests of linear hypotheses, R params = q."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import patsy
from statsmodels.stats.contrast import ContrastResults

from ordmod._messages import listing, warn
from ordmod.core.rows import Array
from ordmod.exceptions import InputError, OrdmodWarning


def read_hypotheses(hypotheses: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q from text such as ``"a = b, 1|2 = 0"``, a dict, a matrix R, or a pair (R, q)."""
    texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
    textual = isinstance(texts, list | tuple | Mapping) and all(isinstance(text, str) for text in texts)
    # patsy compiles every name into one pattern, so it gets only those that the text can mean.
    joined = " ".join(texts) if textual else ""
    used = [j for j, name in enumerate(names) if not textual or name in joined] or [0]
    if textual:
        used.sort(key=lambda j: -len(names[j]))
    if hasattr(hypotheses, "columns") and set(hypotheses.columns) <= set(names):
        hypotheses = hypotheses.reindex(columns=names, fill_value=0).to_numpy()
    try:
        constraint = patsy.DesignInfo([names[j] for j in used]).linear_constraint(hypotheses)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise InputError(
            f"The hypothesis {hypotheses!r} cannot be read ({str(error).splitlines()[0]}). Write it with the "
            f"{len(names):,} parameters' names ({listing(names, 12)}), or as a matrix with a column for each."
        ) from None
    matrix = np.zeros((len(constraint.coefs), len(names)))
    matrix[:, used] = constraint.coefs
    return matrix, constraint.constants.ravel()


def z_tests(effect: Array, null: Array, covariance: Array, df_resid: float | None) -> ContrastResults:
    """One test for each hypothesis; Student's t is used if `df_resid` is given."""
    sd = np.sqrt(covariance.diagonal())
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = (effect - null) / sd
    if df_resid is not None:
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df_resid)
    return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=None, distribution="norm")


def wald_statistic(difference: Array, covariance: Array, quiet: bool = False) -> tuple[float, int]:
    """d' V^-1 d and its degrees of freedom. The rank is judged on correlations, so units do not matter."""
    if not np.isfinite(covariance).all():
        return np.nan, len(difference)
    sd = np.sqrt(covariance.diagonal())
    sd = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    known = values > 1e-14 * len(values) * values[-1]
    if not known.all() and not quiet:
        warn(
            f"Only {known.sum()} of the {len(values)} hypotheses can be tested: the others repeat them, or "
            "there are too few clusters. The degrees of freedom are reduced to match.",
            OrdmodWarning,
        )
    return float((((difference / sd) @ vectors[:, known]) ** 2 / values[known]).sum()), int(known.sum())
