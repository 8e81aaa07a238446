"""The choice of smoothing parameters: fit, minimise the criterion of that fit's quadratic model, repeat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ordmod.core.rows import Array
from ordmod.smooth.criteria import Quadratic
from ordmod.smooth.penalty import Penalties

# Refit at these log smoothing parameters. The flag asks for full accuracy; None means that the fit failed.
Refit = Callable[[Array, bool], Quadratic | None]

# The choice has settled once no coefficient's degrees of freedom move by more than the first number. It
# is given up after the second number of rounds, and is close enough for full accuracy below the third.
_SETTLED, _ROUNDS, _CLOSE = 1e-4, 60, 0.03
# Where the criterion is flat, this slope leads to the smoother fit.
_TIE = 1e-7
# The marginal likelihood can have a second maximum that smooths a real pattern away. The one nearest to a
# moderate smoothness is kept unless the other is this much higher.
_CLEARLY = 2.0
# Where a curve is infinite, its log smoothing parameter must be higher by at least this.
_STIFFER = 3.0


@dataclass(frozen=True)
class Smoothness:
    log_sp: Array
    settled: bool = True
    rounds: int = 0


def choose_smoothness(penalties: Penalties, refit: Refit, start: Array | None = None) -> Smoothness:
    """`start` defaults to a moderate smoothness."""
    log_sp = penalties.start if start is None else start
    if penalties.fixed:
        return Smoothness(log_sp)
    change, share, last = np.inf, 1.0, 0.0 * penalties.weights[0]
    lowest, bounds = (np.inf, log_sp), penalties.bounds.copy()
    stiffened = 0
    for done in range(_ROUNDS):
        accurate = change < 10 * _CLOSE or done > 3
        local = refit(log_sp, accurate)
        if local is None:
            break
        if (
            local.actual is not None
            and not any(term.curve.df for term in penalties.terms)
            and done < _ROUNDS - 1
        ):
            if local.actual > lowest[0] + _CLEARLY / 4 and np.abs(log_sp - lowest[1]).max() > 0.01:
                # The quadratic model led astray, as it can when a few rows are nearly separated.
                log_sp, share = (log_sp + lowest[1]) / 2, share * (0.5 if done > 8 else 1)
                continue
            lowest = min(lowest, (local.actual, log_sp), key=lambda pair: pair[0])
        if local.infinite is not None:
            rough = local.infinite & penalties.chosen & (log_sp < bounds[:, 1] - 1e-6)
            if rough.any():
                bounds[rough, 0] = np.minimum(log_sp + _STIFFER, bounds[:, 1])[rough]
                log_sp, stiffened = np.where(rough, bounds[:, 0], log_sp), stiffened + 1
                continue
        best = _minimise(local, penalties, bounds, log_sp, scan=done - stiffened < 3)
        before, after = (local.shrinkage(np.exp(values) @ penalties.weights) for values in (log_sp, best))
        move, change = after - before, float(np.abs(after - before).max())
        if accurate and change * share < _SETTLED:
            return Smoothness(log_sp, change < _CLOSE, done + 1)
        # A move that undoes most of the last one is a cycle.
        share = share / 2 if done > 3 and move @ last < -0.5 * last @ last else share
        log_sp, last = log_sp + share * (best - log_sp), move
    return Smoothness(lowest[1] if np.isfinite(lowest[0]) else log_sp, False, done + 1)


def _minimise(local: Quadratic, penalties: Penalties, bounds: Array, start: Array, scan: bool) -> Array:
    """With `scan`, each parameter first tries its whole range, since a criterion can have several minima."""
    log_sp, free, weights = (
        _match_df(local, penalties, start),
        np.flatnonzero(penalties.chosen),
        penalties.weights,
    )
    if not len(free):
        return log_sp

    def loss(values: Array) -> tuple[float, Array]:
        sp = np.exp(log_sp)
        sp[free] = np.exp(values)
        value, gradient = local.loss(sp @ weights)
        return value - _TIE * values.sum(), (sp * (weights @ gradient))[free] - _TIE

    values, bounds = log_sp[free], bounds[free]
    for j, (low, high) in enumerate(bounds if scan else ()):
        middle = penalties.start[free[j]]
        grid = middle + np.arange(np.ceil(low - middle), high - middle)
        if not len(grid):
            continue
        losses = np.array([loss(np.where(np.arange(len(free)) == j, value, values))[0] for value in grid])
        values[j] = grid[
            _settle(losses, int(np.abs(grid - middle).argmin()), _CLEARLY * (local.meat is None))
        ]
    options = {"ftol": 1e-15, "gtol": 1e-6, "maxiter": 200}
    log_sp[free] = optimize.minimize(
        loss, values, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
    return _match_df(local, penalties, log_sp)


def _settle(losses: Array, at: int, margin: float) -> int:
    """Go downhill from `at`, unless another minimum is lower by more than `margin`."""
    while (lowest := max(at - 1, 0) + int(losses[max(at - 1, 0) : at + 2].argmin())) != at:
        at = lowest
    return int(losses.argmin()) if losses.min() < losses[at] - margin else at


def _match_df(local: Quadratic, penalties: Penalties, start: Array) -> Array:
    """Give each term that has a `df` its degrees of freedom, or as near as its range allows."""
    log_sp = start.copy()
    for term in (term for term in penalties.terms if term.curve.df is not None and term.penalised.any()):
        rows = np.array([owner is term for owner, _ in penalties.owners])
        own, bounds = (
            np.isin(penalties.positions, term.positions),
            penalties.bounds[rows] - log_sp[rows, None],
        )
        target = len(term.positions) - (term.curve.df or 0)

        def excess(shift: float, rows: Array = rows, own: Array = own, target: float = target) -> float:
            return float(
                local.shrinkage(np.exp(log_sp + shift * rows) @ penalties.weights)[own].sum() - target
            )

        low, high = bounds.min(), bounds.max()
        log_sp[rows] += (
            low
            if excess(low) >= 0
            else high
            if excess(high) <= 0
            else optimize.brentq(excess, low, high, xtol=1e-8)
        )
    return log_sp
