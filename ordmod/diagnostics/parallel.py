"""Tests that the effect of each term is the same at every cut."""

from dataclasses import dataclass, replace

import numpy as np

from ordmod.core.convergence import Spectrum
from ordmod.core.families import BinaryCoded
from ordmod.core.marginal.deletion import deletion_moves
from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.grouped import Grouped
from ordmod.core.marginal.sandwich import cross_product, influence_functions
from ordmod.core.rows import Array, ModelMatrices, blocks, product
from ordmod.core.thresholds import Mirrored
from ordmod.diagnostics.estimating import EstimatingProblem
from ordmod.diagnostics.independent import IndependentProblem
from ordmod.diagnostics.problem import Problem, ScoreAndInformation
from ordmod.diagnostics.score import quadratic_form, score_statistic
from ordmod.exceptions import InputError

# Two matrices of restrictions on the columns' effects; a test is of the first, given the second.
Restrictions = tuple[Array, Array]


@dataclass(frozen=True)
class Outcomes:
    """Statistics with their degrees of freedom: the joint one, then one for each term.

    `infinite` has the places of the terms whose estimates are. The curves of the larger model are `crossed`
    if they gave some row a negative probability, or were only held back from that.
    """

    tests: list[tuple[float, int]]
    infinite: tuple[int, ...] = ()
    crossed: bool = False
    # After Wald's tests, the departures from parallel effects by column and cut, and their covariance.
    departures: tuple[Array, Array] | None = None


def likelihood_ratios(null: Problem, wide: Problem, splits: list[tuple[Array, Array]]) -> Outcomes:
    """Each split gives the further parameters of `wide` that are tested, and those that stay at zero."""
    base, refits = null.value(null.params), {}
    for _, held in splits:
        if held.tobytes() not in refits:
            refits[held.tobytes()] = wide.pinned(held).solve()
    tests = [(np.maximum(2 * (refits[held.tobytes()].value - base), 0), len(free)) for free, held in splits]
    return Outcomes(tests, crossed=any(refit.touching for refit in refits.values()))


@dataclass(frozen=True)
class NonparallelAlternative:
    """A `null` problem, and the `wide` one in which some columns have an effect of their own at each cut.

    `positions`, (columns, m), are those effects. The first cut's is held at zero, since the parallel effect
    stands for it. The columns were divided by their `sizes`.
    """

    null: Problem
    wide: Problem
    positions: Array
    sizes: Array

    @classmethod
    def of(cls, null: Problem, columns: Array) -> "NonparallelAlternative":
        # Structured thresholds hold where these are zero, which must not hang on an origin or a reference.
        # In a paired comparison zero is no such choice: it is where the two items are alike.
        paired = isinstance(null.layout.thresholds, Mirrored)
        centred = columns if paired else columns - null.rows.sample.mean(columns)[:, None]
        none, sizes = columns[:0], np.sqrt((centred**2).mean(axis=1))
        wide, at = null.augmented(ModelMatrices(none, centred / sizes[:, None], none))
        return cls(null, wide, at.reshape(len(columns), -1), sizes)

    def _split(self, columns: Array) -> tuple[Array, Array]:
        tested = self.positions[columns, 1:].ravel()
        return tested, np.setdiff1d(self.positions, tested)

    def score(self, sets: list[Array], information: str | None) -> Outcomes:
        """For each of some `sets` of columns."""
        local = self.wide.local(information)
        return Outcomes([score_statistic(local, *self._split(columns)) for columns in sets])

    def likelihood_ratio(self, sets: list[Array]) -> Outcomes:
        """Each set alone is made non-parallel."""
        return likelihood_ratios(self.null, self.wide, [self._split(columns) for columns in sets])

    def wald(self, hypotheses: list[Restrictions]) -> Outcomes:
        """All the columns are made non-parallel together."""
        problem = self.wide.pinned(self.positions[:, 0])
        if type(problem) is EstimatingProblem:
            problem, refit = problem.solved()
        else:
            refit = problem.solve()
            problem = replace(problem, params=refit.params)
        if not refit.finite:
            return replace(self._undefined(hypotheses, refit.params), crossed=problem.crossed)
        if problem.crossed:
            return replace(self._undefined(hypotheses, refit.params), infinite=(), crossed=True)
        observed = isinstance(problem, IndependentProblem)
        return self._wald(
            hypotheses, problem.params, self._covariance(problem.local("observed" if observed else None))
        )

    def brant(self, hypotheses: list[Restrictions], clusters: Grouped | None) -> Outcomes:
        """Wald tests on separate binary regressions (Brant 1990); with `clusters`, by a sandwich.

        That is the bias-reduced one, since a test on many degrees of freedom magnifies the plain one's bias.
        """
        if clusters is not None and clusters.copies.sum() <= self.positions[:, 1:].size:
            raise InputError("Brant's test needs more clusters than degrees of freedom; use method='score'.")
        rows, k = self.wide.current, self.wide.layout.k_params
        family = rows.family.plain
        rows = replace(rows, family=BinaryCoded(family.link, family))
        scale = rows.sample.total_weight / self.wide.size
        if clusters is not None:
            weights, scale = np.zeros(len(rows.sample)), self.wide.factor
            weights[clusters.order] = clusters.copies.repeat(clusters.sizes)
            rows = rows.on(replace(rows.sample, weights=product(weights, clusters.weights)))
        plain = IndependentProblem(
            rows=rows,
            params=self.wide.params[:k],
            precision=scale * self.wide.precision[:k],
            factor=self.wide.factor / scale,
            copies=np.empty(0),
            sandwich=None,
        )
        plain = plain.pinned(self.positions[:, 0])
        refit = plain.solve()
        if not refit.finite:
            return self._undefined(hypotheses, refit.params)
        plain = replace(plain, params=refit.params)
        if clusters is None:
            local = _brant_covariance(plain, family.has_latent_scale)
            return self._wald(hypotheses, refit.params, self._covariance(local))
        precision = plain.precision * plain.factor
        equations = Equations(rows, clusters, precision=precision)
        bread = self._bread(equations.totals(refit.params).information)
        moves = deletion_moves(equations, refit.params, bread)
        moves = np.where(np.isnan(moves), influence_functions(equations, refit.params, bread), moves)
        outcomes = self._wald(
            hypotheses, refit.params, cross_product(moves, clusters) + bread * precision @ bread
        )
        # Hotelling's factor, for the inverse of a covariance that so many clusters estimate.
        size = float(clusters.copies.sum())
        return Outcomes([(statistic * (size - df) / (size - 1), df) for statistic, df in outcomes.tests])

    def _undefined(self, hypotheses: list[Restrictions], params: Array) -> Outcomes:
        """The terms to blame are those whose effects have moved furthest apart."""
        columns = self.wide.rows.sample.predictors.nonparallel[-len(self.positions) :]
        spread = np.ptp(params[self.positions], axis=1) * np.ptp(columns, axis=1)
        far = spread > max(spread.max() / 2, 4)
        own = [both.any(axis=0) & ~above.any(axis=0) for both, above in hypotheses]
        tests = [
            (np.nan, (len(both) - len(above)) * (self.positions.shape[1] - 1)) for both, above in hypotheses
        ]
        return Outcomes(tests, tuple(j for j in range(1, len(own)) if far[own[j]].any()))

    def _bread(self, information: Array) -> Array:
        free = np.setdiff1d(np.arange(len(information)), self.positions[:, 0])
        bread = np.zeros(information.shape)
        bread[np.ix_(free, free)] = Spectrum.of(information[np.ix_(free, free)]).inverse()
        return bread

    def _covariance(self, local: ScoreAndInformation) -> Array:
        bread = self._bread(local.information)
        return bread @ local.meat @ bread

    def _wald(self, hypotheses: list[Restrictions], params: Array, covariance: Array) -> Outcomes:
        at = self.positions[:, 1:].ravel()

        def statistic(rows: Array) -> tuple[float, int]:
            if not len(rows):
                return 0.0, 0
            matrix = np.kron(rows / self.sizes, np.eye(self.positions.shape[1] - 1))
            own = matrix @ covariance[np.ix_(at, at)] @ matrix.T
            return quadratic_form(matrix @ params[at], own, own.diagonal())

        found = [(statistic(both), statistic(above)) for both, above in hypotheses]
        tests = [(np.maximum(s - t, 0) if m > k else np.nan, m - k) for (s, m), (t, k) in found]
        sizes = np.repeat(self.sizes, self.positions.shape[1] - 1)
        return Outcomes(
            tests, departures=(params[at] / sizes, covariance[np.ix_(at, at)] / sizes / sizes[:, None])
        )


def _brant_covariance(problem: IndependentProblem, cumulative: bool) -> ScoreAndInformation:
    """The binary regressions' expected information, and their scores' covariance under their own fits."""
    rows, layout, parts = problem.rows, problem.layout, problem.layout.split(problem.params)
    m, family, cut = layout.n_cuts, rows.family, np.arange(layout.n_cuts)
    information, meat = np.zeros((2, layout.k_params, layout.k_params))
    for part in blocks(len(rows.sample), m * layout.k_params, least=16):
        block = rows.sample.take(part)
        eta = parts.eta(block.predictors)
        below, above = family.link.cdf(eta), family.link.sf(eta)
        if cumulative:
            covariance = below[np.minimum.outer(cut, cut)] * above[np.maximum.outer(cut, cut)]
        else:
            level = np.arange(m + 1)
            residuals = family.active(level, m)[..., None] * (
                (level <= cut[:, None])[..., None] - below[:, None]
            )
            covariance = np.einsum("jln,kln,ln->jkn", residuals, residuals, family.probabilities(eta))
        weights = np.ones(len(block)) if block.weights is None else block.weights
        lead = (
            layout.eta_jacobian(parts, block.predictors, eta)
            * (family.link.pdf(eta) / (below * above + 1e-200))[..., None]
        )
        information += np.einsum("jna,jn,jnb->ab", lead, covariance[cut, cut] * weights, lead, optimize=True)
        meat += np.einsum("jna,jkn,knb->ab", lead, covariance * weights, lead, optimize=True)
    penalty = np.diag(problem.precision)
    return ScoreAndInformation(np.zeros(len(meat)), information + penalty, (meat + penalty) / problem.factor)
