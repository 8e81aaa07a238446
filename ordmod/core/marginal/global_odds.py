"""A regression for the log global odds ratios of pairs of rows (Gieger 1999, equations 16-22)."""

from dataclasses import dataclass

import numpy as np

from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins, to_levels
from ordmod.core.marginal.working import PairTerms, Working, by_pair, pair_products
from ordmod.core.rows import Array

# A log odds ratio past the first counts as infinite, and one step changes it by at most the second.
INFINITE, _LONGEST_STEP = 10.0, 2.0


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

    def reach(self, alpha: Array) -> float:
        return float(np.abs(np.tensordot(alpha, self.columns, 1)).max())


@dataclass(frozen=True)
class GlobalOdds(Working):
    design: PairDesign

    @property
    def start(self) -> Array:
        return np.zeros(len(self.design.columns))

    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        columns = self.design.of(batch)
        log_odds = np.tensordot(alpha, columns, 1).clip(-3 * INFINITE, 3 * INFINITE)
        covariances, slope = Plackett.of(batch, margins).covariances(log_odds)

        # (22) is in the indicators of all levels but the last.
        prob, nu = margins.prob[:, :-1], to_levels(covariances, 1, 2)
        independent = pair_products(prob * (1 - prob), batch)
        variance, residual = (
            pair_products(1 - 2 * prob, batch),
            pair_products(to_levels(margins.residual, 1), batch),
        )
        possible = nu
        if columns.shape[2] > 1:
            # Odds ratios that differ by cuts can imply negative cells; weights use the nearest valid ones,
            # and when repairing, no less variance than under independence.
            (p, q), (not_p, not_q) = by_pair(prob, batch), by_pair(1 - prob, batch)
            possible = nu.clip(-np.minimum(p * q, not_p * not_q), np.minimum(p * not_q, not_p * q))
        variance -= possible
        variance *= possible
        variance += independent
        independent *= 1 if margins.repair and columns.shape[2] > 1 else 1e-6
        residual -= nu
        weight = np.divide(
            batch.pair_weights[:, None, None], np.maximum(variance, independent, out=variance), out=variance
        )
        if columns.shape[2] > 1:
            change = to_levels(columns * slope, 2, 3)
            weighted = change * weight
            scores = np.einsum("qpjkc,pjkc->qc", weighted, residual)
            information = (weighted * batch.copies).reshape(len(alpha), -1) @ change.reshape(len(alpha), -1).T
            return PairTerms(covariances, scores, information)
        change = to_levels(slope, 1, 2)
        weight *= change
        score, curvature = (np.einsum("pjkc,pjkc->pc", weight, part) for part in (residual, change))
        flat = np.broadcast_to(columns[:, :, 0, 0], (len(alpha), *score.shape))
        information = np.tensordot(flat * (curvature * batch.copies), flat, ([1, 2], [1, 2]))
        return PairTerms(covariances, (flat * score).sum(axis=1), information)

    def limit(self, step: Array) -> Array:
        return step / max(self.design.reach(step) / _LONGEST_STEP, 1)

    def wall(self, alpha: Array) -> tuple[Array, Array] | None:
        """A quadratic penalty on the part of each log odds ratio that is past INFINITE, and on no other."""
        columns = self.design.columns.reshape(len(alpha), -1)
        log_odds = alpha @ columns
        excess = log_odds - log_odds.clip(-INFINITE, INFINITE)
        beyond = columns[:, excess != 0]
        return (-beyond @ excess[excess != 0], beyond @ beyond.T) if beyond.size else None

    def report(self, alpha: Array) -> tuple[Array, Array]:
        return self.design.to_user @ alpha, self.design.to_user
