"""Wald tests of linear hypotheses, R params = q."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults
from statsmodels.stats.multitest import multipletests

from ordmod._messages import as_floats, listing, suggestion, warn
from ordmod.core.rows import Array
from ordmod.exceptions import InputError, OrdmodWarning


def read_hypotheses(hypotheses: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q from text such as ``"a = b, 1|2 = 0"``, a dict, a matrix R, or a pair (R, q)."""
    texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
    try:
        if isinstance(texts, list | tuple | Mapping) and all(isinstance(text, str) for text in texts):
            return _from_text(texts, names)
        paired = isinstance(hypotheses, tuple) and len(hypotheses) == 2
        matrix = read_contrasts(hypotheses[0] if paired else hypotheses, names)
        null = np.ravel(np.asarray(hypotheses[1] if paired else 0, float))
        return matrix, np.broadcast_to(null, len(matrix))
    except InputError:
        raise
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise InputError(
            f"The hypothesis {hypotheses!r} cannot be read ({str(error).splitlines()[0]}). Write it with the "
            f"{len(names):,} parameters' names ({listing(names, 12)}), or as a matrix with a column for each."
        ) from None


def read_contrasts(matrix: Any, names: Sequence[str]) -> Array:
    """Rows of coefficients, one for each parameter. Labelled ones are matched by name, the rest being 0."""
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame) and matrix.columns.dtype.kind != "i":
        if unknown := [label for label in matrix.columns if label not in names]:
            raise InputError(f"There is no parameter {listing(unknown)}.{suggestion(unknown[0], names)}")
        matrix = matrix.reindex(columns=names, fill_value=0)
    values = np.atleast_2d(as_floats(matrix))
    if values.shape[1:] != (len(names),) or not len(values) or not np.isfinite(values).all():
        raise InputError(
            f"A contrast needs a finite number for each of the {len(names):,} parameters "
            f"({listing(names, 12)}), but its shape is {values.shape}."
        )
    return values


def _from_text(texts: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """patsy does the algebra, on stand-ins, since it would read the sign of ``-1|0`` as an operator."""
    joined = " ".join(texts)
    used = {name: j for j, name in enumerate(names) if name in joined}
    if not used:
        raise ValueError("it names no parameter")
    alias = {name: f"_{j}_" for name, j in used.items()}
    longest_first = "|".join(map(re.escape, sorted(used, key=len, reverse=True)))
    disguise = partial(re.compile(rf"(?<![\w.])(?:{longest_first})(?![\w.])").sub, lambda m: alias[m[0]])
    hidden = (
        {disguise(k): v for k, v in texts.items()} if isinstance(texts, Mapping) else [*map(disguise, texts)]
    )
    constraint = patsy.DesignInfo(list(alias.values())).linear_constraint(hidden)
    matrix = np.zeros((len(constraint.coefs), len(names)))
    matrix[:, list(used.values())] = constraint.coefs
    return matrix, constraint.constants.ravel()


def z_tests(effect: Array, null: Array, covariance: Array, df_resid: Any) -> ContrastResults:
    """One test for each hypothesis; Student's t is used if `df_resid` is given."""
    sd = np.sqrt(covariance.diagonal().clip(0))
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = (effect - null) / sd
    if df_resid is not None:
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df_resid)
    return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=None, distribution="norm")


def wald_statistic(difference: Array, covariance: Array, quiet: bool = False) -> tuple[float, int]:
    """d' V^-1 d and its degrees of freedom. The rank is judged on correlations, so units do not matter."""
    if not np.isfinite(covariance).all():
        return np.nan, len(difference)
    sd = np.sqrt(covariance.diagonal().clip(0))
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


def adjusted_pvalues(pvalues: Array, method: str, alpha: float = 0.05) -> Array:
    """By statsmodels' ``multipletests``, among the tests that could be made."""
    out, made = pvalues.copy(), ~np.isnan(pvalues)
    if method == "holm":
        # statsmodels runs the garbage collector for this one, which takes far longer than a table of means.
        order = np.flatnonzero(made)[np.argsort(pvalues[made])]
        out[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1)).clip(max=1)
    elif made.any():
        out[made] = multipletests(pvalues[made], alpha, method)[1]
    return out
