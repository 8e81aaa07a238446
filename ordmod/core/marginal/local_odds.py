"""Local odds ratios as a working association (Touloumis, Agresti & Kateri 2013).

Each pair of rows gets the table that has those odds ratios and the pair's own margins. Their estimate, which
is made here, comes from two-way tables of the responses that ignore the covariates; see also `local_pairs`.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ordmod.core.information import DenseInformation
from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins, to_cuts
from ordmod.core.marginal.working import PairTerms, Working, pair_products, without_equations
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, maximize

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


def _column_effects(table: Array, rows: Array) -> tuple[Array, Array, Array]:
    """P(column given row), (n, K, K) by column, for a `table` scaled to the margin `rows`; its column totals,
    (n, K); and the information of its column effects with the row effects profiled out, (n, K, K).
    """
    given_row = (table / (table.sum(axis=1, keepdims=True) + 1e-300)).T
    fitted = given_row * rows.T[:, None]
    totals = fitted.sum(axis=2)
    matrix = np.eye(len(rows)) * (totals[:, None] * (1 + 1e-12) + 1e-300) - fitted @ given_row.swapaxes(1, 2)
    return given_row, totals, matrix


def _newton_step(table: Array, rows: Array, columns: Array) -> Array:
    """The change in the logarithms of the column factors, with the rows kept fitted."""
    _, totals, matrix = _column_effects(table, rows)
    step = np.linalg.solve(matrix, (columns.T - totals)[..., None])[..., 0].T
    step -= (step * columns).sum(axis=0) / columns.sum(axis=0)
    return step / np.maximum(np.abs(step).max(axis=0), 1)


def local_kernel(params: Array, size: int) -> Array:
    """exp(phi u_j u_k) up to row and column factors, (K, K, n), for `params`, (q, n), as in `TableModel`."""
    scores = _scores(params, size)
    exponent = -params[0] * (scores[:, None] - scores) ** 2 / 2
    return np.exp((exponent - exponent.max(axis=(0, 1))).clip(-200))


def _scores(params: Array, size: int) -> Array:
    """The scores u of the levels, (K, n)."""
    spacings = params[1:] if len(params) > 1 else np.ones((size - 1, 1))
    return np.concatenate([np.zeros_like(spacings[:1]), spacings.cumsum(axis=0)])


def cell_scores(params: Array, tables: Array) -> Array:
    """The derivatives of the logarithms of `tables`, (K, K, n), in `params` at fixed margins, (q, K, K, n).

    They are the derivatives of phi u_j u_k, less their weighted least-squares fit by row and column effects.
    """
    size, scores = len(tables), _scores(params[:, None], len(tables))
    columns = (scores * scores.T)[None]
    if len(params) > 1:
        one_way = np.tri(size, size - 1, -1).T[:, :, None] * scores.T
        columns = np.concatenate([columns, params[0] * (one_way + one_way.swapaxes(1, 2))])
    given_row, _, matrix = _column_effects(tables, tables.sum(axis=1))

    def centred(values: Array) -> Array:
        return values - (values * given_row.T).sum(axis=2, keepdims=True)

    within_rows = centred(columns[..., None])
    effects = np.linalg.solve(matrix, (within_rows * tables).sum(axis=1).T).T
    return within_rows - centred(effects[:, None])


@dataclass(frozen=True)
class TableModel:
    """Tables `counts`, (K, K, n), with free margins and log local odds ratios phi d_j d_k.

    The parameters are phi, followed by the m spacings d unless those are all 1.
    """

    counts: Array

    def fitted(self, params: Array) -> Array:
        kernel = local_kernel(params[:, None], len(self.counts))
        return fit_margins(kernel, self.counts.sum(axis=1), self.counts.sum(axis=0))

    def value(self, params: Array) -> float:
        return float((self.counts * np.log(self.fitted(params) + 1e-300)).sum())

    def evaluate(self, params: Array) -> Evaluation | None:
        if abs(params[0]) * (params[1:] ** 2).max(initial=1) > _INFINITE and not self.counts.all():
            raise _InfiniteError
        fitted = self.fitted(params)
        free = cell_scores(params, fitted)
        information = np.tensordot(free * fitted, free, ([1, 2, 3], [1, 2, 3]))
        if len(params) > 1:
            # The length of d is arbitrary, so steps are kept from changing it.
            length = np.r_[0, params[1:]]
            information = (
                information + (np.outer(length, length) + 1e-9 * np.eye(len(params))) * self.counts.sum()
            )
        gradient = np.tensordot(free, self.counts, 3)
        return Evaluation.if_finite(self.value(params), gradient, DenseInformation(information))


class _InfiniteError(ArithmeticError):
    pass


def fit_tables(counts: Array, spaced: bool) -> tuple[Array, float]:
    """phi and any spacings, of mean square 1; and the constant that had to be added to the counts."""
    for constant in _CONSTANTS:
        model = TableModel(counts + constant)
        with suppress(_InfiniteError):
            path = maximize(model, np.zeros(1), 40, 1e-9)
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
    return params, constant


@dataclass(frozen=True)
class LocalOdds(Working):
    """Given odds ratios: one row of `params` for each of the `kinds` of pair, or one for all."""

    params: Array
    kinds: Array

    @property
    def start(self) -> Array:
        return np.empty(0)

    def terms(self, alpha: Array, batch: Batch, margins: Margins) -> PairTerms:
        kernel = local_kernel(self.params.T, margins.prob.shape[1])
        if len(self.params) > 1:
            kernel = kernel[..., self.kinds[batch.pairs].ravel()]
        tables = fit_margins(kernel, *pair_margins(batch, margins))
        return without_equations(pair_covariances(tables, batch, margins))


def pair_margins(batch: Batch, margins: Margins) -> Array:
    """The probabilities of the earlier and of the later rows, (2, K, P c)."""
    return margins.prob[np.array(batch.ends)].swapaxes(1, 2).reshape(2, margins.prob.shape[1], -1)


def pair_covariances(tables: Array, batch: Batch, margins: Margins) -> Array:
    """Those of the indicators, (P, m, m, c), in the `tables`, (K, K, P c)."""
    joint = tables.reshape(*tables.shape[:2], *batch.pairs.shape).transpose(2, 0, 1, 3)
    return _from_nearer_end(joint - pair_products(margins.prob, batch), batch, margins)


def _from_nearer_end(excess: Array, batch: Batch, margins: Margins) -> Array:
    """Cumulate a table whose margins are zero, keeping the relative accuracy of rare high levels."""
    lower = margins.tails[0] < 0.5
    for axis, end in enumerate(batch.ends, 1):
        table = excess.swapaxes(0, axis)
        sums = to_cuts(table[:-1], 0).swapaxes(0, axis), -to_cuts(table[:0:-1], 0)[::-1].swapaxes(0, axis)
        excess = np.where(np.expand_dims(lower[end], 3 - axis), *sums)
    return excess
