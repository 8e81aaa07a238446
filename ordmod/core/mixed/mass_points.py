"""The nonparametric maximum likelihood estimate of a random intercept's distribution (Aitkin 1999).

Points are added one at a time. Each size is tried from the places that attract mass most, and from random
ones; points that meet are merged, empty ones dropped, and runaway ones put at infinity.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ordmod.core.mixed.discrete import DiscreteLikelihood, Mixing, outer_information
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import maximize
from ordmod.core.solvers.quasi_newton import Secant

# A further point must raise the log-likelihood by this much.
LEAST_GAIN = 0.01
MOST_POINTS = 20


@dataclass(frozen=True)
class MassPoints(Mixing):
    """So many `finite` points with mean zero, then those at the infinite `ends`.

    psi is each later finite point less the first, then each later log mass less the first.
    """

    finite: int
    ends: tuple[float, ...] = ()

    @property
    def k_params(self) -> int:
        return 2 * self.finite - 2 + len(self.ends)

    def at(self, psi: Array) -> tuple[Array, Array]:
        raw, logits = np.r_[0, psi[: self.finite - 1]], np.r_[0, psi[self.finite - 1 :]]
        return np.r_[raw - special.softmax(logits[: self.finite]) @ raw, self.ends], special.log_softmax(
            logits
        )

    def slopes(self, psi: Array) -> tuple[Array, Array]:
        (points, log_masses), k = self.at(psi), self.finite
        within, out = special.softmax(log_masses[:k]), np.zeros((2, len(points), self.k_params))
        out[0, :k, : k - 1] = (np.eye(k) - within)[:, 1:]
        out[0, :k, k - 1 : 2 * k - 2] = -(within * points[:k])[1:]
        out[1, :, k - 1 :] = (np.eye(len(points)) - np.exp(log_masses))[:, 1:]
        return out[0], out[1]


@dataclass(frozen=True)
class Candidate:
    likelihood: DiscreteLikelihood
    params: Array
    value: float = -np.inf
    steps: int = 0

    @property
    def distribution(self) -> tuple[Array, Array]:
        points, log_masses = self.likelihood.mixing.at(self.params[self.likelihood.psi])
        return points, np.exp(log_masses)

    def __len__(self) -> int:
        return len(self.distribution[0])

    def with_distribution(self, points: Array, masses: Array) -> "Candidate":
        """The finite points are sorted, and the thresholds take up their mean."""
        order = np.lexsort([points, np.isinf(points)])
        points, masses, layout = points[order], masses[order], self.likelihood.rows.layout
        k, fixed = int(np.isfinite(points).sum()), self.params[: layout.k_params].copy()
        fixed[layout.alpha] -= layout.thresholds.contract(np.ones(layout.n_cuts)) * np.average(
            points[:k], weights=masses[:k]
        )
        likelihood = replace(self.likelihood, mixing=MassPoints(k, tuple(points[k:])))
        return Candidate(likelihood, np.r_[fixed, points[1:k] - points[0], np.log(masses[1:] / masses[0])])

    def climbed(self, maxiter: int, tick: Callable[[], None]) -> "Candidate":
        objective = Secant(self.likelihood, outer_information(self.likelihood, self.params), 0 * self.params)
        path = maximize(objective, self.params, maxiter, 1e-4, tick)
        if path is None:
            return self
        return Candidate(self.likelihood, path.params, path.last.value, self.steps + path.iterations)

    def simpler(self) -> Iterator["Candidate"]:
        """With a point merged into its neighbour or sent to infinity, where that is close to no change."""
        points, masses = self.distribution
        order, k = np.argsort(points), int(np.isfinite(points).sum())
        points, masses = points[order], masses[order]
        with np.errstate(invalid="ignore"):
            gaps = np.diff(points)
        for j in range(len(points)):
            if masses[j] < 0.01 / self.likelihood.weights.sum() and (k > 1 or np.isinf(points[j])):
                yield self.with_distribution(np.delete(points, j), np.delete(masses, j).clip(1e-300))
            if j and gaps[j - 1] < 0.1:
                joined = np.r_[masses[: j - 1], masses[j - 1] + masses[j], masses[j + 1 :]]
                yield self.with_distribution(np.delete(points, j), joined)
        finite = np.flatnonzero(np.isfinite(points))
        for j, end, gap in ((finite[0], -np.inf, finite[0]), (finite[-1], np.inf, finite[-1] - 1)) * (k > 1):
            if gaps[gap] > 2:
                gone = (points == end) | (np.arange(len(points)) == j)
                yield self.with_distribution(
                    np.r_[points[~gone], end], np.r_[masses[~gone], masses[gone].sum()]
                )

    def starts(self, n_random: int, rng: np.random.Generator) -> Iterator["Candidate"]:
        """With one more point."""
        (points, masses), parts = self.distribution, self.likelihood.rows.layout.split(self.params)
        finite, reach = np.isfinite(points), np.ptp(parts.theta) / 2 + 4
        grid = np.r_[
            -np.inf, np.linspace(points[finite].min() - reach, points[finite].max() + reach, 41), np.inf
        ]
        pull = np.where(np.isin(grid, points), -np.inf, self.likelihood.attraction(self.params, grid))
        peaks = np.flatnonzero(
            (pull >= np.r_[-np.inf, pull[:-1]]) & (pull >= np.r_[pull[1:], -np.inf]) & (pull > 0)
        )
        for j in peaks[np.argsort(-pull[peaks])][:3]:
            yield self.with_distribution(np.r_[points, grid[j]], np.r_[masses, 0.05])
        # Beyond the last points the pull levels off, and a point that starts out there cannot find its way
        # in.
        for side in grid < points[finite].min(), grid > points[finite].max():
            if len(high := grid[side & np.isfinite(grid) & (pull > max(pull[side].max() / 3, 0))]):
                yield self.with_distribution(np.r_[points, high[np.abs(high).argmin()]], np.r_[masses, 0.02])
        spread = max(np.sqrt(np.average(points[finite] ** 2, weights=masses[finite])), 1)
        for _ in range(n_random):
            drawn = spread * (
                special.ndtri(
                    (np.arange(finite.sum() + 1) + rng.uniform(0.1, 0.9, finite.sum() + 1))
                    / (finite.sum() + 1)
                )
                * rng.uniform(0.8, 2)
            )
            shares = rng.dirichlet(np.full(len(drawn), 3)) * masses[finite].sum()
            yield self.with_distribution(np.r_[drawn, points[~finite]], np.r_[shares, masses[~finite]])


def search(
    first: Candidate,
    most: int,
    n_starts: int,
    unit: float,
    maxiter: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> list[Candidate]:
    """The best fit of each size from `first` on, while that pays. `unit` scales the log-likelihood."""

    def settle(candidate: Candidate) -> Candidate:
        for other in candidate.simpler():
            if (other := other.climbed(maxiter, tick)).value > candidate.value - 0.1 * LEAST_GAIN / unit:
                return settle(other)
        return candidate

    def best_of(candidates: list[Candidate]) -> Candidate:
        return max(
            (settle(own.climbed(maxiter, tick)) for own in candidates),
            key=lambda own: own.value - LEAST_GAIN / unit * len(own),
            default=found[-1],
        )

    found = [first]
    while len(found[-1]) < most:
        rough = [start.climbed(min(maxiter, 25), tick) for start in found[-1].starts(n_starts, rng)]
        rough.sort(key=lambda candidate: -candidate.value)
        # The slow starts get their turn before the search gives up.
        for group in rough[:3], rough[3:]:
            best = best_of(group)
            if unit * (best.value - found[-1].value) >= LEAST_GAIN:
                break
        else:
            break
        found = [*(own for own in found if len(own) < len(best)), best]
    return found
