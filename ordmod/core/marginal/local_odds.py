"""Local odds ratios as a working association (Touloumis, Agresti & Kateri 2013).

They are estimated once, from two-way tables of the responses that ignore the covariates. Each pair of
rows then gets the table that has those odds ratios and the pair's own margins.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ordmod.core.information import DenseInformation
from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins, to_cuts
from ordmod.core.marginal.working import PairTerms, Working, pair_products, without_equations
from ordmod.core.newton import Evaluation, maximize
from ordmod.core.rows import Array

# Constants added to every cell, in turn, until the estimates are finite and below the given size.
_CONSTANTS, _INFINITE = (0.0, 0.5), 12.0


def fit_margins(kernel: Array, rows: Array, columns: Array) -> Array:
    """Scale `kernel`, (K, K, n or 1), in turn to the margins `rows` and `columns`, (K, n).

    That is slow when the association is strong, so the tables that lag behind also take Newton steps.
    """

    def times(matrix: Array, vectors: Array) -> Array:
        product = (
            matrix[..., 0] @ vectors if matrix.shape[2] == 1 else np.einsum("jkn,kn->jn", matrix, vectors)
        )
        return product + 1e-300

    right, turned = columns, kernel.swapaxes(0, 1)
    for sweep in range(1, 400):
        left = rows / times(kernel, right)
        right, before = columns / times(turned, left), right
        if sweep % 4:
            continue
        slow = np.flatnonzero((np.abs(right - before) > 1e-11 * right).any(axis=0))
        if not len(slow):
            break
        if sweep >= 40 or right.shape[1] < 100:
            own = (kernel if kernel.shape[2] == 1 else kernel[..., slow]) * right[:, slow]
            right[:, slow] *= np.exp(_newton_step(own, rows[:, slow], columns[:, slow]))
    return (rows / times(kernel, right))[:, None] * kernel * right


def _newton_step(table: Array, rows: Array, columns: Array) -> Array:
    """The change in the logarithms of the column factors, with the rows kept fitted."""
    given_row = (table / (table.sum(axis=1, keepdims=True) + 1e-300)).T
    fitted = given_row * rows.T[:, None]
    totals = fitted.sum(axis=2)
    matrix = np.eye(len(rows)) * (totals[:, None] * (1 + 1e-12) + 1e-300) - fitted @ given_row.swapaxes(1, 2)
    step = np.linalg.solve(matrix, (columns.T - totals)[..., None])[..., 0].T
    step -= (step * columns).sum(axis=0) / columns.sum(axis=0)
    return step / np.maximum(np.abs(step).max(axis=0), 1)


def _kernel(strength: Array, scores: Array) -> Array:
    """exp(strength u_j u_k) up to row and column factors, (K, K, n), for `scores` u, (K, n)."""
    exponent = -strength * (scores[:, None] - scores) ** 2 / 2
    return np.exp((exponent - exponent.max(axis=(0, 1))).clip(-200))


def _scores(spacings: Array) -> Array:
    return np.concatenate([np.zeros_like(spacings[:1]), spacings.cumsum(axis=0)])


@dataclass(frozen=True)
class TableModel:
    """Tables `counts`, (K, K, n), with free margins and log local odds ratios phi d_j d_k.

    The parameters are phi, followed if `spaced` by the m spacings d; otherwise those are all 1.
    """

    counts: Array
    spaced: bool

    def split(self, params: Array) -> tuple[Array, Array]:
        return params[:1], _scores(params[1:] if self.spaced else np.ones(len(self.counts) - 1))[:, None]

    def fitted(self, params: Array) -> Array:
        return fit_margins(_kernel(*self.split(params)), self.counts.sum(axis=1), self.counts.sum(axis=0))

    def value(self, params: Array) -> float:
        return float((self.counts * np.log(self.fitted(params) + 1e-300)).sum())

    def cell_scores(self, params: Array) -> tuple[Array, Array]:
        """Each cell's score, (q, K, K, n), with what the margins explain taken out; and the information."""
        (strength, scores), fitted, size = self.split(params), self.fitted(params), len(self.counts)
        columns = (scores * scores.T)[None]
        if self.spaced:
            one_way = np.tri(size, size - 1, -1).T[:, :, None] * scores.T
            columns = np.concatenate([columns, strength * (one_way + one_way.swapaxes(1, 2))])
        eye = np.eye(size)
        effects = np.concatenate(np.broadcast_arrays(eye[:, :, None], eye[:, None]))
        normal, right = (
            np.einsum("ajk,bjk,jkn->nab", effects, other, fitted, optimize=True)
            for other in (effects, columns)
        )
        explained = np.linalg.pinv(normal, 1e-12, hermitian=True) @ right
        free = columns[..., None] - np.einsum("ajk,naq->qjkn", effects, explained, optimize=True)
        return free, np.tensordot(free * fitted, free, ([1, 2, 3], [1, 2, 3]))

    def evaluate(self, params: Array) -> Evaluation | None:
        if abs(params[0]) * (params[1:] ** 2).max(initial=1) > _INFINITE and not self.counts.all():
            raise _InfiniteError
        free, information = self.cell_scores(params)
        if self.spaced:
            # The length of d is arbitrary, so steps are kept from changing it.
            length = np.r_[0, params[1:]]
            information = (
                information + (np.outer(length, length) + 1e-9 * np.eye(len(params))) * self.counts.sum()
            )
        gradient = np.tensordot(free, self.counts, 3)
        return Evaluation.if_finite(self.value(params), gradient, DenseInformation(information))


@dataclass(frozen=True)
class TableFit:
    """`params` are phi and any spacings, of mean square 1. A count in a cell moves them by `moves`."""

    params: Array
    moves: Array
    constant: float


class _InfiniteError(ArithmeticError):
    pass


def fit_tables(counts: Array, spaced: bool) -> TableFit:
    for constant in _CONSTANTS:
        model = TableModel(counts + constant, spaced)
        with suppress(_InfiniteError):
            path = maximize(TableModel(model.counts, False), np.zeros(1), 40, 1e-9)
            if spaced and path is not None:
                path = maximize(model, np.r_[path.params, np.ones(len(counts) - 1)], 60, 1e-8)
            assert path is not None
            params = path.params
            # A vanishing step means a maximum, unless the information vanishes along with it.
            if np.abs(path.step).max() < 1e-3 and path.last.information.dense()[0, 0] > 1e-8 * counts.sum():
                break
    if spaced:
        length = np.sqrt(np.mean(params[1:] ** 2)) * (1 if params[1:].sum() >= 0 else -1)
        params = np.r_[params[0] * length**2, params[1:] / length]
    evaluation = model.evaluate(params)
    assert evaluation is not None
    inverse = np.linalg.pinv(evaluation.information.dense(), hermitian=True)
    return TableFit(params, np.tensordot(inverse, model.cell_scores(params)[0], 1), constant)


@dataclass(frozen=True)
class LocalOdds(Working):
    """One of the `fits` for each of the `kinds` of pair."""

    fits: list[TableFit]
    kinds: Array

    @property
    def start(self) -> Array:
        return np.empty(0)

    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        size, params = margins.prob.shape[1], np.array([fit.params for fit in self.fits]).T
        kernel = _kernel(params[0], _scores(params[1:] if len(params) > 1 else np.ones((size - 1, 1))))
        if len(self.fits) > 1:
            kernel = kernel[..., self.kinds[batch.pairs].ravel()]
        sides = (margins.prob[end].swapaxes(0, 1).reshape(size, -1) for end in batch.ends)
        joint = fit_margins(kernel, *sides).reshape(size, size, *batch.pairs.shape).transpose(2, 0, 1, 3)
        excess = joint - pair_products(margins.prob, batch)
        return without_equations(_from_nearer_end(excess, batch, margins))


def _from_nearer_end(excess: Array, batch: Batch, margins: Margins) -> Array:
    """Cumulate a table whose margins are zero, keeping the relative accuracy of rare high levels."""
    lower = margins.tails[0] < 0.5
    for axis, end in enumerate(batch.ends, 1):
        table = excess.swapaxes(0, axis)
        sums = to_cuts(table[:-1], 0).swapaxes(0, axis), -to_cuts(table[:0:-1], 0)[::-1].swapaxes(0, axis)
        excess = np.where(np.expand_dims(lower[end], 3 - axis), *sums)
    return excess
