"""Levels drawn from fitted distributions."""

import numpy as np

from ordmod._limits import check_cells
from ordmod.core.families import Cumulative
from ordmod.core.rows import Array, Predictors, blocks
from ordmod.inference.predictor import Predictor


def individuals(counts: Array | None, n: int) -> tuple[Array, Array]:
    """Each of `n` positions as often as its count, rounded up, and the number of each repeat."""
    if counts is None:
        return np.arange(n), np.zeros(n, int)
    check_cells(int(counts.sum()), 8, "Listing the individuals behind the weights", "Use smaller weights.")
    whole = np.ceil(counts - 1e-8).astype(int)
    members = np.arange(n).repeat(whole)
    return members, np.arange(len(members)) - (whole.cumsum() - whole)[members]


def levels_at(predictor: Predictor, rows: Predictors, uniform: Array) -> Array:
    """The quantiles `uniform`, (n, draws), of each row's distribution."""
    family, parts = predictor.family, predictor.parts
    if isinstance(family, Cumulative) and not predictor.layout.k_nonparallel:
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
