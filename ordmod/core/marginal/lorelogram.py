"""Global log odds ratios of sets of pairs, adjusted for the margins: as observed, and as fitted."""

import numpy as np

from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.global_odds import Plackett
from ordmod.core.marginal.working import pair_products
from ordmod.core.rows import Array

_INFINITE = 18.0


def common_log_odds(equations: Equations, params: Array, sets: Array) -> Array:
    """For each of the `sets` of pairs, the empirical and the fitted log odds ratio, (2, sets).

    Each is the one value, for all cuts, at which the covariances add up to the products of the residuals,
    or to the working covariances. It is infinite where no value does.
    """
    size, working = sets.max() + 1, equations.working

    def totals(log_odds: Array | None) -> Array:
        """Without `log_odds`, the two targets; with them, the sums at each and then their derivatives."""
        out = np.zeros((2 if log_odds is None else 4, size))
        for batch, margins in equations.margins(params, True):
            if len(batch.rows) == 1:
                continue
            own = sets[batch.pairs]
            if log_odds is None:
                parts = [pair_products(margins.residual, batch)]
                if working is not None:
                    parts.append(working.terms(params[equations.k_params :], batch, margins).covariances)
            else:
                parts = list(
                    np.concatenate(Plackett.of(batch, margins).covariances(log_odds[:, own[:, None, None]]))
                )
            for total, part in zip(out, parts, strict=False):
                by_pair = part.sum(axis=(1, 2)) * batch.pair_weights * batch.copies
                total += np.bincount(own.ravel(), by_pair.ravel(), size)
        return out

    target, log_odds = totals(None), np.zeros((2, size))
    for _ in range(40):
        value, slope = np.split(totals(log_odds), 2)
        moved = (log_odds + ((target - value) / slope).clip(-2, 2)).clip(-_INFINITE, _INFINITE)
        change, log_odds = np.abs(moved - log_odds).max(), moved
        if change < 1e-7:
            break
    return np.where(np.abs(log_odds) < _INFINITE, log_odds, np.copysign(np.inf, log_odds))
