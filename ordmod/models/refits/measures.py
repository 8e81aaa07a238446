"""How well a fit's predictions discriminate and are calibrated, in any weighting of the rows."""

from dataclasses import dataclass

import numpy as np

from ordmod.core.estimate import maximum_likelihood
from ordmod.core.families.base import Family
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, ModelMatrices, Sample
from ordmod.core.thresholds import Flexible
from ordmod.diagnostics.scoring import score

MEASURES = ["concordance", "somers_d", "slope", "ranked_probability_score"]


@dataclass(frozen=True)
class Predicted:
    """By observation: the probabilities, (levels, n), the `location` on the link's scale, the `level`."""

    family: Family
    prob: Array
    location: Array
    level: Array

    def measures(self, weights: Array) -> Array:
        """In the order of MEASURES. Rows without a prediction are left out."""
        used = (weights > 0) & np.isfinite(self.prob[0])
        if not used.any():
            return np.full(len(MEASURES), np.nan)
        found = score(self.prob[:, used], self.level[used], weights[used])
        slope = calibration_slope(self.family, self.location[used], self.level[used], weights[used])
        return np.array(
            [found["concordance"], 2 * found["concordance"] - 1, slope, found["ranked_probability_score"]]
        )


def calibration_slope(family: Family, location: Array, level: Array, weights: Array) -> float:
    """The coefficient of the predicted `location`, with new thresholds; NaN if it has no finite estimate."""
    (seen, level), weights = np.unique(level, return_inverse=True), weights / weights.mean()
    centred = location - np.average(location, weights=weights)
    spread = np.sqrt(np.average(centred**2, weights=weights))
    if len(seen) < 2 or not spread > 1e-9:
        return np.nan
    column = (centred / spread)[None]
    sample = Sample(ModelMatrices(column, column[:0], column[:0]), level, level, weights)
    path = maximum_likelihood(Likelihood(family, Flexible(len(seen) - 1), sample), 50, 1e-7)
    return float(path.params[0] / spread) if path is not None and path.stop == "converged" else np.nan
