"""The largest absolute value of correlated t or normal variables, which Dunnett's adjustment refers to.

With a correlation matrix L L' of rank r, T = R L u, where u is uniform on the unit sphere and R^2 / r is
F(r, df). So P(max |T| > c) is the mean over u of P(R > c / max |L u|): the spherical-radial form of Genz &
Bretz (2009), Computation of Multivariate Normal and t Probabilities. One fixed set of Sobol directions serves
every c and df, so that tests and intervals agree, and a singular matrix needs no special care.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from ordmod.core.reference import critical_value, two_sided, upper_tail
from ordmod.core.rows import Array, blocks

_BINS = 1024


@dataclass(frozen=True, eq=False)
class MaxT:
    """Of `size` variables. A histogram of max |L u| has these `shares` of directions at these `heights`."""

    size: int
    rank: int
    heights: Array
    shares: Array

    @classmethod
    def of(cls, correlation: Array) -> "MaxT":
        values, vectors = np.linalg.eigh(correlation)
        kept = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
        root = vectors[:, kept] * np.sqrt(values[kept])
        if len(kept) == 1:
            return cls(len(root), 1, np.ones(1), np.ones(1))
        directions = _directions(len(kept))
        heights = np.concatenate(
            [
                np.abs(root @ directions[:, part]).max(axis=0)
                for part in blocks(directions.shape[1], len(root))
            ]
        )
        bins = (heights * _BINS).astype(int)
        counts, sums = np.bincount(bins), np.bincount(bins, heights)
        used = counts > 0
        return cls(len(root), len(kept), sums[used] / counts[used], counts[used] / len(heights))

    def pvalue(self, ratio: float, df: float) -> float:
        """It lies between the unadjusted p-value and Bonferroni's, which bound the error far in the tail."""
        alone = two_sided(ratio, df)
        found = self.shares @ upper_tail((ratio / self.heights) ** 2, self.rank, df)
        return float(np.clip(found, alone, min(self.size * alone, 1)))

    def critical_value(self, alpha: float, df: float) -> float:
        low, high = critical_value(np.array([alpha, alpha / self.size]), df)
        return float(optimize.brentq(lambda c: self.pvalue(c, df) - alpha, 0.99 * low, 1.01 * high))


@lru_cache(maxsize=1)
def _directions(rank: int) -> Array:
    """Points spread evenly over the unit sphere, (rank, n)."""
    power = 16 if rank == 2 else 18 if rank <= 4 or rank > 40 else 20
    sobol, out = qmc.Sobol(rank, seed=0), np.empty((rank, 2**power), np.float32)
    for part in np.split(out, 2 ** (power - 14), axis=1):
        normal = special.ndtri(sobol.random(2**14).T + 2.0**-31)
        part[:] = normal / np.linalg.norm(normal, axis=0)
    return out
