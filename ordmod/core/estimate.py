"""Maximum likelihood for independent rows: good starting values, then Newton's method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import OptimizeResult, maximize, step_size

# Samples this large are first fitted on a fraction of their rows, so that one full Hessian is usually enough.
_PILOT_FROM, _PILOT_SHARE = 100_000, 16


def maximum_likelihood(
    likelihood: Likelihood, maxiter: int = 100, tol: float = 1e-8, tick: Callable[[], None] | None = None
) -> OptimizeResult | None:
    """Fit a likelihood whose columns are standardised; None if it overflows even at the default start."""
    if len(likelihood.sample) >= _PILOT_FROM:
        # The last step is taken, leaving an error near its square. Only the information lags, by its length.
        tol = max(tol, min(np.sqrt(tol) / 100, 1e-6))
    start = _better_start(likelihood, tick) if maxiter else None
    path = None if start is None else maximize(likelihood, start, maxiter, tol, tick)
    return path or maximize(likelihood, likelihood.start(), maxiter, tol, tick)


def _better_start(likelihood: Likelihood, tick: Callable[[], None] | None) -> Array | None:
    sample, layout = likelihood.sample, likelihood.layout
    if len(sample) >= max(_PILOT_FROM, 200 * _PILOT_SHARE * layout.k_params):
        start = _from_pilot(likelihood, tick)
        if start is not None:
            return start
    if layout.k_scale:
        # Without location effects the likelihood is far from concave in the dispersion effects.
        plain = replace(sample.predictors, scale=sample.predictors.scale[:0])
        pilot = maximum_likelihood(likelihood.on(replace(sample, predictors=plain)), 4, 1e-2, tick)
        if pilot is not None:
            return np.insert(pilot.params, layout.delta.start, np.zeros(layout.k_scale))
    return None


def _from_pilot(likelihood: Likelihood, tick: Callable[[], None] | None) -> Array | None:
    """Fit a share of the rows, then follow the full gradient with the pilot's information while that pays."""
    # The fixed seed only spreads the choice evenly; the maximum does not depend on it.
    rows = np.arange(0, len(likelihood.sample) - _PILOT_SHARE, _PILOT_SHARE)
    rows += np.random.default_rng(0).integers(_PILOT_SHARE, size=len(rows))
    sample = likelihood.sample.take(rows)
    pilot = maximum_likelihood(likelihood.on(sample), 12, 1e-3, tick)
    if pilot is None or pilot.stop != "converged":
        return None
    params, previous, last = pilot.params, pilot.params, 1.0
    share = sample.total_weight / likelihood.sample.total_weight
    while True:
        with np.errstate(all="ignore"):
            step = pilot.last.information.newton_step(share * likelihood.gradient(params))[0]
        size = step_size(step, params)
        if not size < last:
            return previous
        # Stop once the next step is expected to be negligible, or the steps no longer shrink quickly.
        if size * size / last < 5e-7 or size > last / 4:
            return params + step
        params, previous, last = params + step, params, size


def null_value(likelihood: Likelihood) -> float:
    """The maximum with thresholds alone, keeping their structure and any offset; NaN if it is not found."""
    sample, mean_weight = likelihood.sample, likelihood.sample.total_weight / len(likelihood.sample)
    if sample.predictors.offset is None and likelihood.thresholds.jacobian is None and not sample.censored:
        totals = np.bincount(sample.lo, sample.weights)
        return float(totals @ np.log(totals / totals.sum()))
    weights = None if sample.weights is None else sample.weights / mean_weight
    null = likelihood.on(replace(sample, weights=weights)).without_terms()
    path = maximum_likelihood(null, 500)
    return path.last.value * mean_weight if path is not None and path.stop == "converged" else np.nan
