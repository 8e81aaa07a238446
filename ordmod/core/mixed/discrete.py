"""The likelihood of a random intercept that takes finitely many values, perhaps with drop-out.

A cluster's likelihood is the sum over points q of mass_q times the product of its rows' probabilities given
point_q. A cluster that leaves has the further factor sum_k P(Y = k | point_q) hazard(k) for the visit that it
missed (Diggle & Kenward 1994). The parameters are those of the layout, the mixing's psi, then the hazard's.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ordmod.core.accumulate import spread
from ordmod.core.likelihood import Likelihood
from ordmod.core.mixed.conditional import Conditional
from ordmod.core.rows import Array, Sample


class Mixing(ABC):
    """A distribution on Q points, with k parameters psi."""

    @property
    @abstractmethod
    def k_params(self) -> int: ...

    @abstractmethod
    def at(self, psi: Array) -> tuple[Array, Array]:
        """The points, which may be infinite, and their log masses."""

    @abstractmethod
    def slopes(self, psi: Array) -> tuple[Array, Array]:
        """Their derivatives in psi, each (Q, k)."""


@dataclass(frozen=True)
class NormalGrid(Mixing):
    """The trapezoid rule for a normal distribution whose standard deviation is psi."""

    size: int
    k_params = 1

    @cached_property
    def _grid(self) -> Array:
        return np.linspace(-7.5, 7.5, self.size)

    def at(self, psi: Array) -> tuple[Array, Array]:
        return psi[0] * self._grid, special.log_softmax(-(self._grid**2) / 2)

    def slopes(self, psi: Array) -> tuple[Array, Array]:
        return self._grid[:, None], np.zeros((self.size, 1))


@dataclass(frozen=True)
class DropoutHazard:
    """The hazard's `columns`, (q, steps), and each step's unit. The last steps are the `unseen` rows: each
    leaver's missed visit at every level in turn."""

    columns: Array
    units: Array
    unseen: Sample


@dataclass(frozen=True)
class DiscreteLikelihood:
    """`codes` gives each row's unit, and the units have `weights`."""

    rows: Likelihood
    weights: Array
    codes: Array
    mixing: Mixing
    leaving: DropoutHazard | None = None

    @property
    def psi(self) -> slice:
        return slice(self.rows.layout.k_params, self.rows.layout.k_params + self.mixing.k_params)

    @property
    def n_points(self) -> int:
        return len(self.mixing.at(np.zeros(self.mixing.k_params))[0])

    def value(self, params: Array) -> float:
        return self._total(self._evaluate(params, 0)[0])

    def value_and_gradient(self, params: Array) -> tuple[float, Array] | None:
        values, _, scores = self._evaluate(params, 1)
        value, gradient = self._total(values), self.weights @ scores
        return (value, gradient) if np.isfinite(value + gradient.sum()) else None

    def unit_scores(self, params: Array) -> Array:
        return self.weights[:, None] * self._evaluate(params, 1)[2]

    def shares(self, params: Array) -> Array:
        """Each unit's posterior probability of each point, (units, Q)."""
        return self._evaluate(params, 0)[1]

    def attraction(self, params: Array, points: Array) -> Array:
        """The rate at which the log-likelihood rises as mass moves to each of the `points` (Lindsay 1983)."""
        given = self._adding @ self._given(self.rows.sample, params, points, 0)[0]
        return self.weights @ np.expm1((given - self._evaluate(params, 0)[0][:, None]).clip(max=300))

    def _total(self, values: Array) -> float:
        with np.errstate(invalid="ignore"):
            total = float(self.weights @ values)
        return total if np.isfinite(total) else -np.inf

    @cached_property
    def _adding(self) -> sparse.csr_array:
        return self._into_units(self.codes)

    def _into_units(self, codes: Array) -> sparse.csr_array:
        return sparse.csr_array(
            (np.ones(len(codes)), (codes, np.arange(len(codes)))), (len(self.weights), len(codes))
        )

    def _evaluate(self, params: Array, order: int) -> tuple[Array, Array, Array]:
        """By unit: the log-likelihood, the posterior, and with `order` 1 the unweighted score."""
        with np.errstate(all="ignore"):
            points, log_masses = self.mixing.at(params[self.psi])
            values, gradient = self._given(self.rows.sample, params, points, order)
            joint, leaving = self._adding @ values + log_masses, self.leaving
            if leaving is not None:
                logit, size = params[self.psi.stop :] @ leaving.columns, self.rows.layout.n_cuts + 1
                back = len(logit) - len(leaving.unseen)
                missed, missed_gradient = self._given(leaving.unseen, params, points, order)
                missed = (missed + special.log_expit(logit[back:, None])).reshape(-1, size, len(points))
                left, by_level = _log_total(missed, 1)
                joint[leaving.units[back::size]] += left
                joint += np.bincount(leaving.units[:back], special.log_expit(-logit[:back]), len(joint))[
                    :, None
                ]
            totals, shares = _log_total(joint, 1)
            scores = np.zeros((len(joint), len(params) * order))
            if order:
                scores[:, : self.psi.stop] = self._adding @ self._row_scores(
                    self.rows.sample, params, gradient * shares[self.codes]
                )
                scores[:, self.psi] += shares @ self.mixing.slopes(params[self.psi])[1]
            if order and leaving is not None:
                chance = by_level.reshape(-1, len(points)) * shares[leaving.units[back:]]
                own = self._row_scores(leaving.unseen, params, missed_gradient * chance)
                scores[:, : self.psi.stop] += self._into_units(leaving.units[back:]) @ own
                residual = np.r_[
                    -special.expit(logit[:back]), chance.sum(axis=1) * special.expit(-logit[back:])
                ]
                scores[:, self.psi.stop :] = self._into_units(leaving.units) @ (leaving.columns * residual).T
        return totals, shares, scores

    def _given(self, sample: Sample, params: Array, points: Array, order: int) -> tuple[Array, Array]:
        """The rows' log-likelihoods at each point, (n, Q), and their gradients in eta, (slots, n, Q)."""
        family, layout, n = self.rows.family, self.rows.layout, len(sample)
        parts, finite = layout.split(params), np.isfinite(points)
        precision, eta = (
            parts.precision(sample.predictors),
            parts.eta(sample.predictors, family.slots(sample.lo, sample.hi)),
        )
        with np.errstate(all="ignore"):
            values, gradient = Conditional(family, layout.n_cuts, sample, eta).at_nodes(
                np.zeros(n),
                (np.ones(n) if precision is None else precision)[:, None],
                np.where(finite, points, 0)[:, None],
                order,
            )
        for j in np.flatnonzero(~finite):
            values[:, j] = np.where(
                sample.hi == layout.n_cuts if points[j] > 0 else sample.lo == 0, 0, -np.inf
            )
            gradient[..., j] = 0
        return values, gradient

    def _row_scores(self, sample: Sample, params: Array, gradient: Array) -> Array:
        """In the layout's parameters and psi, from gradients in eta that are weighted by the posterior."""
        layout, rows, slots = (
            self.rows.layout,
            sample.predictors,
            self.rows.family.slots(sample.lo, sample.hi),
        )
        parts, points = layout.split(params), self.mixing.at(params[self.psi])[0]
        precision = parts.precision(rows)
        fixed = layout.chain(
            parts,
            rows,
            *(spread(v, slots, layout.n_cuts) for v in (parts.eta(rows, slots), gradient.sum(axis=2))),
        )
        by_point = -gradient.sum(axis=0) * (1 if precision is None else precision[:, None])
        fixed[:, layout.delta] -= (rows.scale * (by_point @ np.where(np.isfinite(points), points, 0))).T
        return np.hstack([fixed, by_point @ self.mixing.slopes(params[self.psi])[0]])


def _log_total(logs: Array, axis: int) -> tuple[Array, Array]:
    """The log of the sum of exponentials, and each term's share; shares are 0 if the sum is."""
    top = logs.max(axis, keepdims=True).clip(-1e300)
    terms = np.exp(logs - top)
    total = terms.sum(axis, keepdims=True)
    return (top + np.log(total)).squeeze(axis), terms / total.clip(1e-300)


def outer_information(likelihood: DiscreteLikelihood, params: Array) -> Array:
    """A positive definite guess at the information, from the units' scores."""
    scores = likelihood.unit_scores(params) / np.sqrt(likelihood.weights.clip(1e-300))[:, None]
    matrix = np.nan_to_num(scores.T @ scores)
    return matrix + np.diag(1e-3 * matrix.diagonal() + 1e-5 * likelihood.weights.sum())
