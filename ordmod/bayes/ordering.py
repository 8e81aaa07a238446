"""Coordinates in which cumulative cut-points cannot cross: a level, and the logarithms of the gaps."""

from dataclasses import dataclass

import numpy as np

from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array


@dataclass(frozen=True)
class Ordering:
    """params = matrix @ g, where the `positive` entries of g are gaps between cuts.

    If those do not order every row, `patterns`, (q, r), are the non-parallel rows to check.
    """

    matrix: Array
    positive: Array
    patterns: Array | None = None

    @classmethod
    def of(cls, rows: Likelihood, smooth_cuts: bool) -> "Ordering":
        """With `smooth_cuts`, the non-parallel coefficients keep their own coordinates."""
        layout, thresholds = rows.layout, rows.thresholds
        m, q, unit = layout.n_cuts, layout.k_nonparallel, np.eye(layout.k_params)
        forward, positive = unit.copy(), np.zeros(layout.k_params, bool)
        if not rows.family.can_cross or m == 1:
            return cls(unit, positive)
        cuts = thresholds.expand(unit[layout.alpha])
        patterns = np.unique(rows.sample.predictors.nonparallel, axis=1) if q else np.empty((0, 1))
        patterns = patterns[:, [0, -1]] if q == 1 else patterns
        flexible, own = thresholds.jacobian is None, np.r_[layout.gamma, layout.alpha]
        if flexible and patterns.shape[1] == q + 1 and not smooth_cuts:
            # As with one factor, such as the rater: each pattern has ordered cut-points of its own.
            by_pattern = cuts - np.einsum(
                "qr,qmk->rmk", patterns, unit[layout.gamma].reshape(q, m, len(unit))
            )
            forward[own] = np.vstack([*by_pattern.mean(axis=1), *np.diff(by_pattern, axis=1)])
            positive[own[q + 1 :]] = True
            return cls(np.linalg.inv(forward), positive)
        if q and (smooth_cuts or not flexible):
            return cls(unit, positive, patterns)
        gaps = np.unique(np.diff(cuts, axis=0), axis=0)
        forward[layout.alpha] = np.vstack([cuts.mean(axis=0)] * thresholds.has_level + [gaps])
        positive[layout.k_params - len(gaps) :] = True
        return cls(np.linalg.inv(forward), positive, patterns if q else None)
