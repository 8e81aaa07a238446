"""Generalized estimating equations, sum_i D_i' V_i^-1 (y_i - mu_i) = 0 (Liang & Zeger 1986).

With V = L L', a cluster is reduced to A = L^-1 D and e = L^-1 (y - mu). Its score is then A'e and its
information A'A, whatever the association.

A censored indicator in y is replaced by its mean given the observed interval. Under independence that gives
the equations of Theorem 1 in Fu (2000); with an association it stays unbiased, which dropping the indicator
would not. The derivative of the score is then A'B, where B = -L^-1 d(y - mu) differs from A.

Weights for drop-out multiply A and e, not D and y. As L is lower triangular, a visit's part of A'e rests on
that visit and earlier ones alone, so weighting it by the inverse chance of being seen makes the sum unbiased
for that of the complete data, under any working association (compare Robins, Rotnitzky & Zhao 1995).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ordmod.core.families import BinaryCoded
from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.marginal.grouped import Batch, Grouped
from ordmod.core.marginal.margins import Margins
from ordmod.core.marginal.whiten import gram, least_eigenvalues, whiten
from ordmod.core.marginal.working import PairTerms, Working
from ordmod.core.rows import Array
from ordmod.core.solvers.differences import central_difference
from ordmod.core.solvers.newton import Evaluation
from ordmod.core.solvers.roots import State

# A repaired covariance matrix has at least this share of its variance under independence in every direction.
# A smaller share gives weight to the very directions in which the working association is most wrong.
LEAST_VARIANCE = 0.4


class NotPositiveError(ArithmeticError):
    """A working covariance matrix is not positive definite."""


@dataclass(frozen=True)
class Piece:
    """A batch's `whitened` (A, e), (d, k + 1, c). `invalid`, (c,), marks the clusters that needed repair."""

    batch: Batch
    whitened: Array
    terms: PairTerms | None
    invalid: Array
    # B, (d, k, c), if there are censored rows.
    slopes: Array | None = None

    def sensitivity(self) -> Array:
        """A'B, summed over all copies."""
        left = self.whitened[:, :-1]
        right = left if self.slopes is None else self.slopes
        return np.tensordot(left * self.batch.copies, right, ([0, 2], [0, 2]))

    @property
    def scores(self) -> Array:
        """(c, k)."""
        return np.einsum("dkc,dc->ck", self.whitened[:, :-1], self.whitened[:, -1])

    @property
    def informations(self) -> Array:
        """(c, k, k)."""
        jacobian = np.ascontiguousarray(self.whitened[:, :-1].T)
        if self.slopes is None:
            return jacobian @ jacobian.swapaxes(1, 2)
        half = jacobian @ self.slopes.transpose(2, 0, 1) / 2
        return half + half.swapaxes(1, 2)


@dataclass(frozen=True)
class Totals:
    """Sums over all clusters, for the margins and for the association; and each cluster's own score.

    The sums include the penalty. The association's scores by cluster are kept only if it has one.
    """

    by_cluster: Array
    score: Array
    information: Array
    pair_score: Array
    pair_information: Array
    invalid: float
    pair_by_cluster: Array | None


@dataclass(frozen=True)
class Equations:
    """The parameters are those of the layout, then the association's. `working` is None for independence.

    With `repair`, a covariance matrix that is nearly singular or worse is shrunk toward independence;
    without, one that is not positive definite raises NotPositiveError. A penalty takes `precision` times
    the parameters from the equations (Gieger 1999).
    """

    rows: Likelihood
    grouped: Grouped
    working: Working | None = None
    repair: bool = False
    precision: Array | None = None

    @property
    def k_params(self) -> int:
        return self.rows.layout.k_params

    def margins(self, params: Array, paired: bool) -> Iterator[tuple[Batch, Margins]]:
        parts, k, m = self.rows.layout.split(params), self.k_params, self.rows.layout.n_cuts
        for batch in self.grouped.batches(lambda size: size * m * (k + m + paired * size * m) // 4):
            yield batch, Margins(self.rows, parts, batch.rows, self.repair)

    def pieces(self, params: Array, shaped: bool = False) -> Iterator[Piece]:
        """If `shaped`, A has a last column for the lambda of the asymmetric power link."""
        for batch, margins in self.margins(params, self.working is not None):
            with np.errstate(all="ignore"):
                piece = self._piece(batch, margins, params[self.k_params :], shaped)
            if self.grouped.sequential:
                piece.whitened[:] *= batch.roots.repeat(self.rows.layout.n_cuts, axis=0)[:, None]
            if self._censored:
                whitened, slopes = np.split(piece.whitened, [self.k_params + 1], axis=1)
                piece = replace(piece, whitened=whitened, slopes=slopes)
            if piece.invalid.any() and not self.repair:
                raise NotPositiveError
            yield piece

    def totals(self, params: Array) -> Totals:
        """The last answer is remembered, since the covariance is formed where the iteration ended."""
        key = params.tobytes()
        if key not in self._last:
            self._last.clear()
            self._last[key] = self._totals(params)
        return self._last[key]

    @cached_property
    def _last(self) -> dict[bytes, Totals]:
        return {}

    def _totals(self, params: Array) -> Totals:
        k = self.k_params
        by_cluster, cross = np.empty((len(self.grouped), k)), np.zeros((k + 1, k + 1))
        score, information, invalid = np.zeros(len(params) - k), np.zeros(()), 0.0
        precision = np.zeros(len(params)) if self.precision is None else self.precision[: len(params)]
        pair_scores = np.zeros((len(self.grouped), len(params) - k)) if precision[k:].any() else None
        for piece in self.pieces(params):
            copies, terms = piece.batch.copies, piece.terms
            with np.errstate(all="ignore"):
                by_cluster[piece.batch.units] = piece.scores
                cross += gram(piece.whitened, copies)
            invalid += copies @ piece.invalid
            if terms is not None:
                score, information = score + terms.scores @ copies, information + terms.information
                if pair_scores is not None:
                    pair_scores[piece.batch.units] = terms.scores.T
        if pair_scores is not None:
            information = information + np.diag(precision[k:])
        if self.working is not None and (wall := self.working.wall(params[k:])) is not None:
            score, information = score + wall[0], information + wall[1]
        pull = precision * params
        own = cross[k, :k] - pull[:k], cross[:k, :k] + np.diag(precision[:k])
        return Totals(by_cluster, *own, score - pull[k:], information, invalid, pair_scores)

    def sensitivity(self, params: Array) -> Array:
        """Minus the derivative of the margins' equations: the information, unless rows are censored."""
        if not self._censored:
            return self.totals(params).information
        penalty = np.zeros(self.k_params) if self.precision is None else self.precision[: self.k_params]
        return sum((piece.sensitivity() for piece in self.pieces(params)), np.diag(penalty))

    @cached_property
    def _censored(self) -> bool:
        return self.rows.sample.censored

    def scoring(self, params: Array) -> State | None:
        """Both estimating functions, with the information of the margins' alone, and both steps."""
        totals = self.totals(params)
        information = DenseInformation(totals.information)
        evaluation = Evaluation.if_finite(0.0, np.r_[totals.score, totals.pair_score], information)
        if evaluation is None:
            return None
        step = information.newton_step(totals.score)[0]
        if self.working is not None and len(totals.pair_score):
            alpha = params[self.k_params :]
            step = np.r_[step, self.working.step(alpha, totals.pair_information, totals.pair_score)]
        return evaluation, step

    def _piece(self, batch: Batch, margins: Margins, alpha: Array, shaped: bool) -> Piece:
        (size, c), k = batch.rows.shape, self.k_params + shaped
        binary = isinstance(self.rows.family, BinaryCoded)
        columns = np.empty((size, self.rows.layout.n_cuts, k + 1, c))
        if shaped:
            columns[:, :, k - 1] = _shape_column(margins, binary)
        columns[:, :, : self.k_params], columns[:, :, k] = (
            _binary_parts(margins) if binary else (margins.jacobian(), margins.residual)
        )
        if self._censored:
            columns = np.concatenate([columns, margins.residual_jacobian()], axis=2)
            k = columns.shape[2] - 1
        if self.grouped.weights is not None and not self.grouped.sequential:
            columns *= batch.roots[:, None, None]
        if binary:
            return Piece(batch, columns.reshape(-1, k + 1, c), None, np.zeros(c, bool))
        if self.working is None or size == 1:
            return Piece(batch, margins.decorrelate(columns).reshape(-1, k + 1, c), None, margins.crossed)

        terms, within = self.working.terms(alpha, batch, margins), margins.within()
        matrices, invalid = _assemble(batch, within, terms.covariances), margins.crossed
        if self.repair:
            invalid = invalid | _shrink(matrices, _assemble(batch, within, None))
        whitened, positive = whiten(matrices, columns.reshape(-1, k + 1, c))
        if not positive.all():
            # Probabilities that round to 0 or 1 leave no room for an association.
            whitened[..., ~positive] = margins.decorrelate(columns).reshape(-1, k + 1, c)[..., ~positive]
        return Piece(batch, whitened, terms, invalid | ~positive)


def _binary_parts(margins: Margins) -> tuple[Array, Array]:
    """A and e when each cut is a binary response of its own, in the rows that are active there."""
    family, eta, level = margins.rows.family, margins.eta, margins.level.ravel()
    (log_below, slope), (log_above,) = family.link.log_cdf(eta, 1), family.link.log_sf(eta)
    root_odds, active = np.exp((log_below - log_above).clip(-300, 300) / 2), family.active(level, len(eta))
    residual = np.where(level <= np.arange(len(eta))[:, None], 1 / root_odds, -root_odds)
    jacobian = margins.eta_jacobian() * margins.by_cluster(active * slope * root_odds)[:, :, None]
    return jacobian, margins.by_cluster(active * residual)


def _shape_column(margins: Margins, binary: bool) -> Array:
    link = margins.rows.family.link
    assert link.shape is not None
    at = margins.rows.with_shape
    if not binary:
        return -central_difference(lambda shape: replace(margins, rows=at(shape)).residual, link.shape, 1e-5)
    eta, active = margins.eta, margins.rows.family.active(margins.level.ravel(), len(margins.eta))
    change = -central_difference(lambda shape: at(shape).family.link.sf(eta), link.shape, 1e-5)
    return margins.by_cluster(active * change / np.sqrt(link.cdf(eta) * link.sf(eta) + 1e-200))


def _assemble(batch: Batch, within: Array, between: Array | None) -> Array:
    """The lower block triangle of each cluster's covariance matrix, (T m, T m, c)."""
    size, m, _, c = within.shape
    out, own = np.zeros((size, m, size, m, c)), np.arange(size)
    out[own, :, own] = within
    if between is not None:
        out[batch.ends[1], :, batch.ends[0]] = between.swapaxes(1, 2)
    return out.reshape(size * m, size * m, c)


def _shrink(matrices: Array, independent: Array) -> Array:
    """Repair `matrices` in place; return which were not positive definite."""
    poor = np.flatnonzero(~whiten(matrices - LEAST_VARIANCE * independent, matrices[:, :0])[1])
    invalid = np.zeros(matrices.shape[2], bool)
    if len(poor):
        own, target = matrices[..., poor], independent[..., poor]
        least = least_eigenvalues(own, target)
        kept = (1 - LEAST_VARIANCE) / (1 - np.minimum(least, LEAST_VARIANCE))
        matrices[..., poor], invalid[poor] = target + kept * (own - target), least < 1e-6
    return invalid
