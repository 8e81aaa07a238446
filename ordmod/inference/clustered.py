"""Covariances of the solution of estimating equations, from the clusters' own scores."""

import numpy as np

from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.whiten import whiten
from ordmod.core.rows import Array, blocks


def cluster_moves(equations: Equations, params: Array, bread: Array) -> Array:
    """H^-1 u_i: how far each cluster moves the estimate, to first order, (clusters, k)."""
    return equations.totals(params).by_cluster @ bread


def deletion_moves(equations: Equations, params: Array, bread: Array) -> Array:
    """(H - H_i)^-1 u_i: one scoring step without each cluster; NaN where the others do not fix the estimate.

    Their cross-product is the bias-reduced covariance of Mancl & DeRouen (2001).
    """
    values, vectors = np.linalg.eigh(bread)
    root, k = vectors * np.sqrt(values.clip(0)), len(bread)
    out = np.empty((len(equations.grouped), k))
    for piece in equations.pieces(params):
        # With B = A root, the move is root (I - B'B)^-1 B'e, which is also root B' (I - BB')^-1 e.
        for part in blocks(len(piece.batch.units), k * k // 4):
            leaning, residual = root.T @ piece.whitened[:, :-1, part], piece.whitened[:, -1:, part]
            if len(leaning) > k:
                by_cluster = np.ascontiguousarray(leaning.T)
                leverage = (by_cluster @ by_cluster.swapaxes(1, 2)).T
                residual = (leaning * residual).sum(axis=0)[:, None]
                leaning = np.broadcast_to(np.eye(k)[..., None], leverage.shape)
            else:
                leverage = np.einsum("akc,bkc->abc", leaning, leaning)
            rest = np.eye(len(leverage))[..., None] * (1 - 1e-10) - leverage
            solved, positive = whiten(rest, np.concatenate([leaning, residual], axis=1))
            moves = np.einsum("dkc,dc->ck", solved[:, :-1], solved[:, -1]) @ root.T
            out[piece.batch.units[part]] = np.where(positive[:, None], moves, np.nan)
    return out


def association_moves(equations: Equations, params: Array, moves: Array) -> Array:
    """How far each cluster moves the association, directly and through its `moves` of the margins."""
    working, k, grouped = equations.working, equations.k_params, equations.grouped
    assert working is not None

    def scores(at: Array) -> Array:
        out = np.zeros((len(grouped), len(params) - k))
        for batch, margins in equations.margins(at, True):
            if len(batch.rows) > 1:
                out[batch.units] = working.terms(at[k:], batch, margins).scores.T
        return out

    own, step = scores(params), 1e-6
    through = np.array(
        [grouped.copies @ (scores(params + move) - own) for move in step * np.eye(k, len(params))]
    )
    return working.solve(equations.totals(params).pair_information, own + moves @ through / step)


def cross_product(moves: Array, copies: Array) -> Array:
    scaled = moves * np.sqrt(copies)[:, None]
    return scaled.T @ scaled
