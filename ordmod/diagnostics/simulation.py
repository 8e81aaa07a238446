"""Levels drawn from fitted distributions."""

from numbers import Integral

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.design.frame.response import Response
from ordmod.exceptions import InputError
from ordmod.inference.predictor import Predictor


def check_nsim(nsim: int, rows: float) -> None:
    if not isinstance(nsim, Integral) or nsim < 1:
        raise InputError(f"nsim must be a whole number, 1 or more, not {nsim!r}.")
    check_cells(int(rows), 3 * nsim, "The simulated responses", "Simulate fewer at a time.")


def labelled_levels(response: Response, levels: Array, index: pd.Index) -> pd.DataFrame:
    """`levels`, (rows, nsim), are positions among the observed ones, or -1 for NaN."""
    codes = np.r_[response.observed, -1][levels]
    if response.numeric:
        values = response.levels.to_numpy()[codes]
        return pd.DataFrame(np.where(codes < 0, np.nan, values) if (codes < 0).any() else values, index)
    dtype = pd.CategoricalDtype(response.levels, ordered=True)
    return pd.DataFrame(
        {j: pd.Categorical.from_codes(column, dtype=dtype) for j, column in enumerate(codes.T)}, index
    )


def levels_at(predictor: Predictor, rows: ModelMatrices, uniform: Array) -> Array:
    """The quantiles `uniform`, (n, draws), of each row's distribution."""
    family, parts = predictor.family, predictor.parts
    if family.has_latent_scale and not predictor.layout.k_nonparallel:
        precision, errors = parts.precision(rows), family.link.ppf(uniform.clip(1e-300, 1 - 1e-16))
        return np.searchsorted(
            parts.theta,
            parts.location(rows)[:, None] + (errors if precision is None else errors / precision[:, None]),
        )
    out = np.empty(uniform.shape, int)
    for part in blocks(len(rows), predictor.layout.n_cuts * uniform.shape[1]):
        below = predictor.probabilities(rows.take(part)).cumsum(axis=0)
        out[part] = (uniform[part] > (below[:-1] / below[-1])[..., None]).sum(axis=0)
    return out
