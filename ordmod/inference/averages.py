"""Weighted sums of predictions with their gradients: the one function behind every effect and mean."""

import numpy as np

from ordmod.core.accumulate import total_gradient
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.inference.averaged import AveragedPredictor
from ordmod.inference.continuous import ContinuousPredictor
from ordmod.inference.posterior import DrawsPredictor
from ordmod.inference.predictor import PROBABILITIES, SHAPE_STEP, Predictor, Target
from ordmod.inference.uncertainty import Draws, Estimates


def weighted_sum(predictor: Predictor, target: Target, rows: ModelMatrices, weights: Array) -> Estimates:
    """The sum over `rows` of their `weights` times each output of the `target`."""
    if isinstance(predictor, DrawsPredictor):
        return Draws.estimates(predictor.sums(target, rows, weights))
    assert predictor.covariance is not None
    if isinstance(predictor, ContinuousPredictor) and target.which == "mean":
        with np.errstate(over="ignore"):
            value, gradient = predictor.mean_sum(target, rows, weights)
        return Estimates(np.array([value]), np.r_[gradient, 0][None])
    size, m, averaged = (
        predictor.covariance.size,
        predictor.layout.n_cuts,
        isinstance(predictor, AveragedPredictor),
    )
    total = Estimates(np.zeros(()), np.zeros(()))
    for part in blocks(len(rows), m * (size if averaged else m), least=16):
        block, own = rows.take(part), weights[part]
        with np.errstate(over="ignore"):
            if type(predictor)._jacobian is Predictor._jacobian:
                gradient = _summed_jacobian(predictor, target, block, own)
            else:
                gradient = np.einsum("onk,n->ok", predictor._jacobian(target, block), own)
            values, *sides = (side._values(target, block) @ own for side in (predictor, *predictor.varying))
        shape = (sides[1] - sides[0]) / (2 * SHAPE_STEP) if sides else 0 * values
        total += Estimates(values, np.column_stack([gradient, shape]))
    return total


def row_probabilities(predictor: Predictor, rows: ModelMatrices) -> Estimates:
    """Those of each level in each row, (m + 1, n)."""
    if isinstance(predictor, DrawsPredictor):
        return Draws.estimates(predictor.draws(PROBABILITIES, rows).swapaxes(1, 2))
    values, *sides = (side.probabilities(rows) for side in (predictor, *predictor.varying))
    shape = (sides[1] - sides[0]) / (2 * SHAPE_STEP) if sides else 0 * values
    return Estimates(values, np.dstack([predictor.probability_jacobian(rows), shape]))


def _summed_jacobian(predictor: Predictor, target: Target, rows: ModelMatrices, weights: Array) -> Array:
    """Without forming a Jacobian for each row."""
    family, eta = predictor.family, predictor.parts.eta(rows)
    if target.which == "linear":
        by_cut = np.eye(len(eta))[:, :, None] * weights
    elif target.which == "mean" and family.has_latent_scale:
        by_cut = (-np.diff(target.scores)[:, None] * family.link.pdf(eta) * weights)[None]
    else:
        by_cut = family.probability_gradients(eta) * weights
    out = np.array(
        [total_gradient(predictor.layout, predictor.parts, rows, None, eta, own) for own in by_cut]
    )
    if target.which == "mean" and len(out) > 1:
        return (target.scores @ out)[None]
    if target.which in ("cumprob", "exceedance"):
        out = out.cumsum(axis=0) * (1 if target.which == "cumprob" else -1)
        out[-1] = 0
    return out
