"""Likelihoods of response patterns whose association has a few parameters, after those of the margins."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.marginal.global_odds import PairDesign, Plackett
from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins
from ordmod.core.marginal.strata import Strata, covariances, patterns
from ordmod.core.marginal.whiten import gram, whiten
from ordmod.core.marginal.working import INFINITE, by_pair
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, Objective, OptimizeResult, maximize
from ordmod.core.solvers.roots import State, find_root

# Probabilities (cells, c), the score and the expected information; None where the parameters are impossible.
TableTerms = tuple[Array, Array, Array] | None


@dataclass(frozen=True)
class JointLikelihood(ABC):
    rows: Likelihood
    strata: Strata

    @property
    @abstractmethod
    def k_association(self) -> int: ...

    @abstractmethod
    def terms(self, alpha: Array, batch: Batch, margins: Margins, counts: Array) -> TableTerms: ...

    def tables(self, params: Array) -> list[TableTerms]:
        parts, alpha, out = self.rows.layout.split(params), params[self.rows.layout.k_params :], []
        with np.errstate(all="ignore"):
            for batch, counts in self.strata.tables:
                margins = Margins(self.rows, parts, batch.rows)
                out.append(None if margins.crossed.any() else self.terms(alpha, batch, margins, counts))
        return out

    def evaluate(self, params: Array) -> Evaluation | None:
        value, gradient, information = 0.0, np.zeros(len(params)), np.zeros((len(params),) * 2)
        for terms, (_, counts) in zip(self.tables(params), self.strata.tables, strict=True):
            if terms is None:
                return None
            value, gradient, information = (
                value + special.xlogy(counts, terms[0]).sum(),
                gradient + terms[1],
                information + terms[2],
            )
        return (
            Evaluation.if_finite(float(value), gradient, DenseInformation(information))
            if np.isfinite(value)
            else None
        )

    def value(self, params: Array) -> float:
        evaluation = self.evaluate(params)
        return -np.inf if evaluation is None else evaluation.value


@dataclass(frozen=True)
class Loglinear(JointLikelihood):
    """log p = main effects + alpha_kind y_s y_t summed over the pairs, for the `kinds` of the strata's pairs.

    This is the quadratic exponential family. The main effects are whatever gives the model's margins, which
    makes the two sets of parameters orthogonal (Fitzmaurice & Laird 1993). No `kinds` means independence.
    """

    kinds: Array | None
    _effects: dict[int, Array] = field(default_factory=dict)

    @property
    def k_association(self) -> int:
        return 0 if self.kinds is None else int(self.kinds.max()) + 1

    def terms(self, alpha: Array, batch: Batch, margins: Margins, counts: Array) -> TableTerms:
        if np.abs(alpha).max(initial=0) > INFINITE:
            return None
        levels, own = patterns(len(batch.rows), self.strata.n_levels)
        products = -0.5 * (levels[batch.ends[0]] - levels[batch.ends[1]]) ** 2
        # Which parameter each pair has, (q, P, c).
        choice = (
            np.zeros((0, *batch.pairs.shape))
            if self.kinds is None
            else 1.0 * (self.kinds[batch.pairs] == np.arange(len(alpha))[:, None, None])
        )
        prob = self._match(products.T @ np.tensordot(alpha, choice, 1), own, batch, margins)
        if prob is None:
            return None
        d, k, values = len(own), self.rows.layout.k_params, np.vstack([own, products])
        spread, excess = covariances(prob, values), values @ (counts / batch.copies - prob)
        shared = np.einsum("dpc,qpc->dqc", spread[:d, d:], choice)
        solved, positive = whiten(
            spread[:d, :d],
            np.concatenate([margins.jacobian().reshape(d, k, -1), shared, excess[:d, None]], axis=1),
        )
        if not positive.all():
            return None
        cross = gram(solved, batch.copies)
        score = np.einsum("qpc,pc->q", choice, excess[d:] * batch.copies) - cross[-1, k:-1]
        total = np.tensordot(
            np.einsum("qpc,prc->qrc", choice, spread[d:, d:]) * batch.copies, choice, ([1, 2], [1, 2])
        )
        return prob, np.r_[cross[-1, :k], score], block_diag(cross[:k, :k], total - cross[k:-1, k:-1])

    def _match(self, offset: Array, own: Array, batch: Batch, margins: Margins) -> Array | None:
        """The tables proportional to exp(`offset` + effects' `own`) that have the given margins."""
        target, key = margins.tails[0].reshape(len(own), -1), int(batch.units[0])
        effects = self._effects.get(key, -np.diff(np.log(margins.prob), axis=1).reshape(target.shape))
        step, best = np.zeros(target.shape), np.full(target.shape[1], np.inf)
        for _ in range(100):
            log_mass = offset + own.T @ (effects + step)
            peak = log_mass.max(axis=0)
            prob = np.exp(log_mass - peak)
            total = prob.sum(axis=0)
            prob /= total
            loss = peak + np.log(total) - ((effects + step) * target).sum(axis=0)
            error, better = target - own @ prob, loss <= best + 1e-12
            if np.abs(error).max() < 1e-13:
                self._effects[key] = effects + step
                return prob
            spread = covariances(prob, own).T + 1e-15 * np.eye(len(own))
            newton = np.linalg.solve(spread, error.T[..., None])[..., 0].T
            newton /= np.maximum(np.abs(newton).max(axis=0) / 5, 1)
            effects, best, step = (
                effects + step * better,
                np.where(better, loss, best),
                np.where(better, newton, step / 2),
            )
        # The last solution may have been a poor start.
        return None if self._effects.pop(key, None) is None else self._match(offset, own, batch, margins)


@dataclass(frozen=True)
class Dale(JointLikelihood):
    """Two responses with a regression for their log global odds ratios (Dale 1986)."""

    design: PairDesign

    @property
    def k_association(self) -> int:
        return len(self.design.columns)

    def terms(self, alpha: Array, batch: Batch, margins: Margins, counts: Array) -> TableTerms:
        by_cut = np.pad(margins.jacobian(), ((0, 0), (0, 0), (0, len(alpha)), (0, 0)))
        prob, change = margins.prob[0], _cells(by_cut[0], 0)
        if len(batch.rows) == 2:
            columns, table = self.design.of(batch)[:, 0], Plackett.of(batch, margins)
            log_odds = np.tensordot(alpha, columns, 1)
            if np.abs(log_odds).max() > INFINITE:
                return None
            covariance, slope = table.covariances(log_odds)
            below, above = (by_pair(tail, batch) for tail in margins.tails)
            both_above = above[0] * above[1] + covariance
            first, second = (
                (slope / (apart - covariance) + slope / both_above - other)[0, :, :, None]
                for apart, other in zip(table.apart, below[::-1], strict=True)
            )
            moved = first * by_cut[0, :, None] + second * by_cut[1]
            moved[:, :, -len(alpha) :] = np.moveaxis(slope * columns, 0, 2)
            later, later_change = margins.prob[1], _cells(by_cut[1], 0)
            change = (
                change[:, None] * later[:, None] + prob[:, None, None] * later_change + _cells(moved, 0, 1)
            )
            prob = prob[:, None] * later + _cells(covariance[0], 0, 1)
        prob, change = prob.reshape(counts.shape), change.reshape(len(counts), -1, counts.shape[1])
        if not (prob > -1e-15).all():
            return None
        root = np.sqrt(prob.clip(1e-15))[:, None]
        cross = gram(np.concatenate([change, (counts / batch.copies)[:, None]], axis=1) / root, batch.copies)
        return prob.clip(0), cross[-1, :-1], cross[:-1, :-1]


def _cells(cumulative: Array, *axes: int) -> Array:
    """The differences of quantities that are zero beyond both ends of each of `axes`."""
    for axis in axes:
        cumulative = np.diff(cumulative, axis=axis, prepend=0, append=0)
    return cumulative


@dataclass(frozen=True)
class Profiled:
    """A likelihood in its association alone, with the margins held at `fixed`."""

    likelihood: JointLikelihood
    fixed: Array

    def value(self, params: Array) -> float:
        return self.likelihood.value(np.r_[self.fixed, params])

    def evaluate(self, params: Array) -> Evaluation | None:
        whole, k = self.likelihood.evaluate(np.r_[self.fixed, params]), len(self.fixed)
        return whole and Evaluation(
            whole.value, whole.gradient[k:], DenseInformation(whole.information.dense()[k:, k:])
        )


def fisher_scoring(
    objective: Objective, start: Array, maxiter: int, tol: float, tick: Callable[[], None]
) -> OptimizeResult | None:
    """Climb until near the maximum. Scoring converges only linearly, so the rest is accelerated."""

    def scoring(params: Array) -> State | None:
        evaluation = objective.evaluate(params)
        if evaluation is None:
            return None
        return evaluation, evaluation.information.newton_step(evaluation.gradient)[0]

    path = maximize(objective, start, maxiter, max(tol, 1e-3), tick)
    if path is None or path.stop != "converged" or not maxiter:
        return path
    rest = find_root(scoring, path.params, maxiter - path.iterations, tol, tick)
    return (
        replace(path, stop="stalled")
        if rest is None
        else replace(rest, iterations=path.iterations + rest.iterations)
    )
