"""The solution of estimating equations without each cluster in turn, to one step."""

import numpy as np

from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.whiten import whiten
from ordmod.core.rows import Array, blocks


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
