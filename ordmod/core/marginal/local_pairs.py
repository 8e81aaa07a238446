"""Local odds ratios given the covariates, by the likelihood of the pairs of rows at their own margins.

A table that pools pairs with different margins shows an association even if the responses are independent:
a negative one if a covariate differs within pairs, and a positive one if it differs between them.

The parameters are phi, and then any m spacings d, which count only through d / sqrt(mean(d^2)).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod.core.convergence import Spectrum
from ordmod.core.information import DenseInformation
from ordmod.core.marginal.grouped import Batch, number_rows
from ordmod.core.marginal.joint import fisher_scoring
from ordmod.core.marginal.local_odds import (
    cell_scores,
    fit_margins,
    local_kernel,
    pair_covariances,
    pair_margins,
)
from ordmod.core.marginal.margins import Margins
from ordmod.core.marginal.working import INFINITE, LONGEST_STEP, PairTerms, Working
from ordmod.core.rows import Array, blocks
from ordmod.core.solvers.newton import Evaluation


def _normalised(params: Array) -> tuple[Array, Array]:
    """The parameters with spacings of mean square 1 and a positive sum, and their Jacobian."""
    spacings, jacobian = params[1:], np.eye(len(params))
    if not len(spacings):
        return params, jacobian
    length = np.copysign(np.sqrt(np.mean(spacings**2)), spacings.sum())
    jacobian[1:, 1:] = (jacobian[1:, 1:] - np.outer(spacings, spacings) / (spacings @ spacings)) / length
    return np.r_[params[0], spacings / length], jacobian


def _pair_terms(params: Array, sides: Array, levels: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The tables, (K, K, n), the pairs' scores, (q, n), and the information of their weighted sum.

    `sides`, (2, K, n), are the margins of the pairs, and `levels`, (2, n), their responses.
    """
    unit, jacobian = _normalised(params)
    tables = fit_margins(local_kernel(unit[:, None], sides.shape[1]), *sides)
    scores = cell_scores(unit, tables)
    information = np.tensordot(scores * (tables * weights), scores, ([1, 2, 3], [1, 2, 3]))
    information = jacobian.T @ information @ jacobian
    # Steps are kept from changing the length of the spacings, which have no information while phi is zero.
    information[1:, 1:] += (np.outer(params[1:], params[1:]) + 1e-9 * np.eye(len(params) - 1)) * weights.sum()
    return tables, jacobian.T @ scores[:, levels[0], levels[1], np.arange(len(weights))], information


def _wall(params: Array) -> tuple[Array, Array] | None:
    """The score and information of a quadratic penalty on the part of phi that is past INFINITE."""
    excess, first = params[0] - params[0].clip(-INFINITE, INFINITE), np.eye(len(params))[0]
    return (-excess * first, np.outer(first, first)) if excess else None


@dataclass(frozen=True)
class PairFit:
    """The `params`, and each pair's `influence` on them, (pairs, q). Unless `finite` they are no maximum."""

    params: Array
    influence: Array
    finite: bool


@dataclass(frozen=True)
class PairLikelihood:
    """Pairs of `rows`, (2, n), with `weights`. Rows have probabilities `prob`, (K, rows), and a `level`."""

    prob: Array
    level: Array
    rows: Array
    weights: Array

    @cached_property
    def _distinct(self) -> tuple[Array, Array, Array]:
        """Which distinct pair each one is; and the rows and total weights of those."""
        used, ends = np.unique(self.rows, return_inverse=True)
        kinds = number_rows(*self.prob[:, used], self.level[used])[0]
        which, examples = number_rows(*kinds[ends.reshape(self.rows.shape)])
        return which, self.rows[:, examples], np.bincount(which, self.weights)

    def _terms(self, params: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the distinct pairs' scores, and the information."""
        _, rows, weights = self._distinct
        value, scores, information = 0.0, np.empty((len(params), len(weights))), np.zeros((len(params),) * 2)
        for part in blocks(len(weights), len(params) * len(self.prob) ** 2 // 4):
            sides, levels = self.prob[:, rows[:, part]].swapaxes(0, 1), self.level[rows[:, part]]
            tables, scores[:, part], own = _pair_terms(params, sides, levels, weights[part])
            value += weights[part] @ np.log(tables[levels[0], levels[1], np.arange(levels.shape[1])] + 1e-300)
            information += own
        return value, scores, information

    def evaluate(self, params: Array) -> Evaluation | None:
        value, scores, information = self._terms(params)
        gradient = scores @ self._distinct[2]
        if (wall := _wall(params)) is not None:
            value, gradient = value - wall[0] @ wall[0] / 2, gradient + wall[0]
            information = information + wall[1]
        return Evaluation.if_finite(value, gradient, DenseInformation(information))

    def value(self, params: Array) -> float:
        evaluation = self.evaluate(params)
        return -np.inf if evaluation is None else evaluation.value

    def fit(self, spaced: bool) -> PairFit:
        """Spacings start from equal ones, at the best phi for those."""
        path = fisher_scoring(self, np.zeros(1), 100, 1e-3 if spaced else 1e-8, lambda: None)
        if spaced and path is not None:
            path = fisher_scoring(
                self, np.r_[path.params, np.ones(len(self.prob) - 1)], 300, 1e-8, lambda: None
            )
        assert path is not None
        params = _normalised(path.params)[0]
        _, scores, information = self._terms(params)
        influence = scores.T @ Spectrum.of(information, 1e-14).inverse()
        finite = path.stop == "converged" and abs(params[0]) < INFINITE
        return PairFit(params, influence[self._distinct[0]], finite)


@dataclass(frozen=True)
class PairwiseLocalOdds(Working):
    """One set of local odds ratios for all pairs, found along with the margins from the values `first`."""

    first: Array

    @property
    def start(self) -> Array:
        return self.first

    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        levels = margins.level[np.array(batch.ends)].reshape(2, -1)
        weights = (batch.pair_weights * batch.copies).ravel()
        tables, scores, information = _pair_terms(alpha, pair_margins(batch, margins), levels, weights)
        scores = (scores.reshape(-1, *batch.pairs.shape) * batch.pair_weights).sum(axis=1)
        return PairTerms(pair_covariances(tables, batch, margins), scores, information)

    def step(self, alpha: Array, information: Array, score: Array) -> Array:
        step = self.solve(information, score)
        return step / max(np.abs(step).max() / LONGEST_STEP, 1)

    def wall(self, alpha: Array) -> tuple[Array, Array] | None:
        return _wall(alpha)

    def report(self, alpha: Array) -> tuple[Array, Array]:
        return _normalised(alpha)
