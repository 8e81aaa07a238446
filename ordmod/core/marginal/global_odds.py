"""A regression for the log global odds ratios of pairs of rows (Gieger 1999, equations 16-22).

An odds ratio that is common to all cuts solves his (22). Odds ratios that differ by cuts can imply negative
cells in a pair's whole table, and (22) then has several roots or none. They maximise the composite likelihood
of the 2 x 2 tables at the cuts instead, each of which is a distribution whatever its odds ratio.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins, to_levels
from ordmod.core.marginal.working import INFINITE, LONGEST_STEP, PairTerms, Working, by_pair, pair_products
from ordmod.core.rows import Array

# The most log odds ratios that one step brings up to the wall.
_MOST_HELD = 20


@dataclass(frozen=True)
class Plackett:
    """The 2 x 2 tables at all cuts, (P, m, m, c), by their two discordant cells under independence."""

    apart: tuple[Array, Array]

    @classmethod
    def of(cls, batch: Batch, margins: Margins) -> "Plackett":
        below, above = (by_pair(tail, batch) for tail in margins.tails)
        return cls((below[0] * above[1], above[0] * below[1]))

    def covariances(self, log_odds: Array) -> tuple[Array, Array]:
        """The covariance of the two indicators at these odds ratios, and its derivative in their logarithm.

        This is (17) less the product of the margins, in a form in which nothing cancels: with e = psi - 1 and
        B = 1 + e (b + c), it is 2 e b c / (B + sqrt(2 B - 1 + e^2 (b - c)^2)).
        """
        (b, c), excess = self.apart, np.expm1(log_odds)
        linear, root = excess * (b + c), excess * (b - c)
        root *= root
        root += linear
        linear += 1
        root += linear
        np.sqrt(np.maximum(root, 1e-30, out=root), out=root)
        linear += root
        covariance = 2 * excess * b
        covariance *= c
        covariance /= linear
        slope = b - covariance
        slope *= np.subtract(c, covariance, out=linear)
        slope /= root
        slope *= 1 + excess
        return covariance, slope


@dataclass(frozen=True)
class PairDesign:
    """The `columns`, (q, kinds, m or 1, m or 1), of each kind of pair, and the `kinds` of all pairs.

    The columns are standardised; `to_user` turns their coefficients into those of the formula's.
    """

    columns: Array
    kinds: Array
    to_user: Array

    def of(self, batch: Batch) -> Array:
        """(q, P, m, m, c), with length 1 on the axes along which nothing changes."""
        if self.columns.shape[1] == 1:
            return self.columns[..., None]
        return np.moveaxis(self.columns[:, self.kinds[batch.pairs]], 2, -1)

    @property
    def by_cuts(self) -> bool:
        return self.columns.shape[2] > 1

    def reach(self, alpha: Array) -> float:
        return float(np.abs(np.tensordot(alpha, self.columns, 1)).max())


@dataclass(frozen=True)
class GlobalOdds(Working):
    design: PairDesign

    @property
    def start(self) -> Array:
        return np.zeros(len(self.design.columns))

    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        if self.design.by_cuts:
            return self._terms_by_cuts(alpha, batch, margins)
        columns = self.design.of(batch)
        covariances, slope = Plackett.of(batch, margins).covariances(
            _bounded(np.tensordot(alpha, columns, 1))
        )
        score, curvature = _moment_score(covariances, slope, batch, margins)
        flat = np.broadcast_to(columns[:, :, 0, 0], (len(alpha), *score.shape))
        information = np.tensordot(flat * (curvature * batch.copies), flat, ([1, 2], [1, 2]))
        return PairTerms(covariances, (flat * score).sum(axis=1), information)

    def _terms_by_cuts(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        """Many tables share a row of the design, so their scores are added up before it is applied."""
        m, table = self.design.columns.shape[2], Plackett.of(batch, margins)
        used, kinds = np.unique(self.design.kinds[batch.pairs], return_inverse=True)
        columns = self.design.columns[:, used].reshape(len(alpha), -1)
        index = kinds.reshape(len(batch.pairs), 1, 1, -1) * m * m + np.arange(m * m).reshape(m, m, 1)
        covariances, slope = table.covariances(_bounded(alpha @ columns)[index])
        weights = batch.pair_weights[:, None, None]
        score = weights * _composite_score(table, covariances, batch, margins)
        by_cluster = sparse.csr_array(
            (score.T.ravel(), index.T.ravel(), np.arange(0, index.size + 1, index[..., 0].size)),
            (len(batch.units), columns.shape[1]),
        )
        curvature = np.bincount(index.ravel(), (weights * batch.copies * slope).ravel())
        return PairTerms(covariances, (by_cluster @ columns.T).T, columns * curvature @ columns.T)

    def step(self, alpha: Array, information: Array, score: Array) -> Array:
        """A log odds ratio that the step would carry through the wall feels the wall already."""
        columns = self.design.columns.reshape(len(alpha), -1)
        log_odds = alpha @ columns
        free, pull = np.abs(log_odds) <= INFINITE, score
        step = plain = self.solve(information, score)
        for _ in range(_MOST_HELD):
            change = step @ columns
            room = np.copysign(INFINITE, change) - log_odds
            through = np.flatnonzero(free & (np.abs(room) < np.minimum(np.abs(change), LONGEST_STEP)))
            if not len(through):
                break
            first = through[np.argmin(room[through] / change[through])]
            free[first], column = False, columns[:, first]
            information, pull = information + np.outer(column, column), pull + room[first] * column
            step = self.solve(information, pull)
        step = step if step @ score > 0 else plain
        return step / max(self.design.reach(step) / LONGEST_STEP, 1)

    def wall(self, alpha: Array) -> tuple[Array, Array] | None:
        """A quadratic penalty on the part of each log odds ratio that is past INFINITE, and on no other."""
        columns = self.design.columns.reshape(len(alpha), -1)
        log_odds = alpha @ columns
        excess = log_odds - log_odds.clip(-INFINITE, INFINITE)
        beyond = columns[:, excess != 0]
        return (-beyond @ excess[excess != 0], beyond @ beyond.T) if beyond.size else None

    def report(self, alpha: Array) -> tuple[Array, Array]:
        return self.design.to_user @ alpha, self.design.to_user


def _bounded(log_odds: Array) -> Array:
    return log_odds.clip(-3 * INFINITE, 3 * INFINITE)


def _moment_score(covariances: Array, slope: Array, batch: Batch, margins: Margins) -> tuple[Array, Array]:
    """Each pair's part of (22) and of its information, (P, c), for one log odds ratio at all its cuts.

    The equation is in the indicators of all levels but the last.
    """
    prob, nu, change = margins.prob[:, :-1], to_levels(covariances, 1, 2), to_levels(slope, 1, 2)
    independent, variance = pair_products(prob * (1 - prob), batch), pair_products(1 - 2 * prob, batch)
    variance -= nu
    variance *= nu
    variance += independent
    independent *= 1e-6
    # Past the end of a link's support, an indicator has no variance at all.
    independent += 1e-30
    residual = pair_products(to_levels(margins.residual, 1), batch)
    residual -= nu
    weight = np.divide(
        batch.pair_weights[:, None, None], np.maximum(variance, independent, out=variance), out=variance
    )
    weight *= change
    return np.einsum("pjkc,pjkc->pc", weight, residual), np.einsum("pjkc,pjkc->pc", weight, change)


def _composite_score(table: Plackett, covariances: Array, batch: Batch, margins: Margins) -> Array:
    """The derivative of each 2 x 2 table's log-likelihood in its log odds ratio, (P, m, m, c).

    With cells p it is +-(1 / p_observed) / sum(1 / p), positive for the concordant cells. So it lies between
    -1 and 1, and its variance is 1 / sum(1 / p), the slope of the covariance.
    """
    (below, above), seen = margins.tails, margins.indicators
    (first, second), (not_first, not_second) = by_pair(seen, batch), by_pair(1 - seen, batch)
    both_below, both_above, first_only, second_only = (
        1 / np.maximum(cell, 1e-200)
        for cell in (
            pair_products(below, batch) + covariances,
            pair_products(above, batch) + covariances,
            table.apart[0] - covariances,
            table.apart[1] - covariances,
        )
    )
    signed = first * (second * both_below - not_second * first_only)
    signed += not_first * (not_second * both_above - second * second_only)
    return signed / (both_below + both_above + first_only + second_only)
