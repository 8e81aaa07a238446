"""Whether one model is a special case of another."""

import numpy as np

from ordmod.core.basis import find_basis
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.exceptions import InputError


def check_nested(small: Likelihood, large: Likelihood) -> None:
    """Raise unless every distribution of the rows under `small` is also one under `large`."""
    one, other = small.sample, large.sample
    weights = [np.ones(len(s)) if s.weights is None else s.weights for s in (one, other)]
    pairs = (one.lo, other.lo), (one.hi, other.hi), (one.possible, other.possible), weights
    if not all(np.array_equal(first, second) for first, second in pairs):  # type: ignore[arg-type]
        raise InputError(
            f"The fits must have the same responses and weights in the same order, but their {len(one):,} "
            f"and {len(other):,} rows differ. Drop incomplete rows before fitting either."
        )
    if small.family != large.family:
        raise InputError(
            "The fits differ in family or link, so neither is a special case of the other. Compare their AIC "
            "or QIC with ordmod.compare."
        )
    inner, outer = one.predictors, other.predictors
    shift = (
        np.zeros((1, len(one)))
        + (0 if inner.offset is None else inner.offset)
        - (0 if outer.offset is None else outer.offset)
    )
    cuts = [
        own.thresholds.expand(np.eye(own.thresholds.k_params)).T
        for own in (large, small)
        if large.thresholds.jacobian is not None
    ]
    if not (
        (large.thresholds.jacobian is None or spans(cuts[0], cuts[1], center=False))
        and spans(
            np.vstack([outer.location, outer.nonparallel]),
            np.vstack([inner.location, shift]),
            large.thresholds.has_level,
        )
        and spans(outer.nonparallel, inner.nonparallel)
        and spans(outer.scale, inner.scale)
    ):
        raise InputError(
            "The restricted model has terms that the larger one lacks, so it is not a special case of it. "
            "Compare their AIC or QIC with ordmod.compare."
        )


def spans(columns: Array, others: Array, center: bool = True) -> bool:
    return bool((find_basis(np.vstack([columns, others]), center).kept < len(columns)).all())
