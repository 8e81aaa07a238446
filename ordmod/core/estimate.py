"""Maximum likelihood for independent rows: good starting values, then Newton's method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ordmod.core.likelihood import Likelihood
from ordmod.core.newton import Path, maximize
from ordmod.core.rows import Array, Predictors

# Samples this large are first fitted on a fraction of their rows, which halves the full passes.
_PILOT_FROM, _PILOT_SHARE = 100_000, 16


def maximum_likelihood(
    likelihood: Likelihood, maxiter: int = 100, tol: float = 1e-8, tick: Callable[[], None] | None = None
) -> Path | None:
    """Fit a likelihood whose columns are standardised; None if it overflows even at the default start."""
    start = _better_start(likelihood, tick) if maxiter else None
    path = None if start is None else maximize(likelihood, start, maxiter, tol, tick)
    return path or maximize(likelihood, likelihood.start(), maxiter, tol, tick)


def _better_start(likelihood: Likelihood, tick: Callable[[], None] | None) -> Array | None:
    sample, layout = likelihood.sample, likelihood.layout
    if len(sample) >= max(_PILOT_FROM, 50 * _PILOT_SHARE * layout.k_params):
        # The fixed seed only spreads the choice evenly; the maximum does not depend on it.
        rows = np.arange(0, len(sample) - _PILOT_SHARE, _PILOT_SHARE)
        rows += np.random.default_rng(0).integers(_PILOT_SHARE, size=len(rows))
        pilot = maximum_likelihood(likelihood.on(sample.take(rows)), 12, 1e-3, tick)
        if pilot is not None and pilot.stop == "converged":
            return pilot.params
    if layout.k_scale:
        # Without location effects the likelihood is far from concave in the dispersion effects.
        plain = replace(sample.predictors, scale=sample.predictors.scale[:0])
        pilot = maximum_likelihood(likelihood.on(replace(sample, predictors=plain)), 4, 1e-2, tick)
        if pilot is not None:
            return np.insert(pilot.params, layout.delta.start, np.zeros(layout.k_scale))
    return None


def null_value(likelihood: Likelihood) -> float:
    """The maximum with thresholds alone, keeping their structure and any offset; NaN if it is not found."""
    sample, mean_weight = likelihood.sample, likelihood.sample.total_weight / len(likelihood.sample)
    if (
        sample.predictors.offset is None
        and likelihood.thresholds.jacobian is None
        and (sample.lo == sample.hi).all()
    ):
        totals = np.bincount(sample.lo, sample.weights)
        return float(totals @ np.log(totals / totals.sum()))
    none = np.empty((0, len(sample)))
    predictors = Predictors(none, none, none, sample.predictors.offset)
    weights = None if sample.weights is None else sample.weights / mean_weight
    null = likelihood.on(replace(sample, predictors=predictors, weights=weights))
    path = maximum_likelihood(null, 500)
    return path.last.value * mean_weight if path is not None and path.stop == "converged" else np.nan
