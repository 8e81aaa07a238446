"""Weighted sums of predictions with their gradients: the one function behind every effect and mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ordmod.core.accumulate import total_gradient
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.inference.averaged import AveragedPredictor
from ordmod.inference.continuous import ContinuousPredictor
from ordmod.inference.predictor import SHAPE_STEP, Predictor, Target


@dataclass(frozen=True)
class Estimates:
    """`values` with their `gradient`, which has a further last axis.

    That covers what the predictor's covariance does, then one standard normal for an estimated link, and
    then any null vectors of the design, in units of rounding. An estimate that moves along those is not
    estimable, although a contrast of such estimates may be.
    """

    values: Array
    gradient: Array

    def __add__(self, other: "Estimates") -> "Estimates":
        return Estimates(self.values + other.values, self.gradient + other.gradient)

    def __sub__(self, other: "Estimates") -> "Estimates":
        return Estimates(self.values - other.values, self.gradient - other.gradient)

    @classmethod
    def stack(cls, parts: Sequence["Estimates"]) -> "Estimates":
        return cls(np.array([part.values for part in parts]), np.array([part.gradient for part in parts]))

    def combined(self, weights: Array) -> "Estimates":
        """Linear combinations along the first axis. A NaN spoils only those that give it weight."""
        unknown = ~np.isfinite(self.values)
        blank = np.where(np.tensordot(weights != 0, unknown, 1), np.nan, 0)
        values, gradient = np.where(unknown, 0, self.values), np.where(unknown[..., None], 0, self.gradient)
        return Estimates(
            np.tensordot(weights, values, 1) + blank, np.tensordot(weights, gradient, 1) + blank[..., None]
        )

    def with_null(self, slopes: Array) -> "Estimates":
        """With these `slopes` along the null vectors, the same for every value."""
        return Estimates(self.values, np.hstack([self.gradient, np.tile(slopes, (len(self.values), 1))]))

    def estimable(self, predictor: Predictor) -> "Estimates":
        """Without the null vectors, and NaN for whatever depends on them."""
        assert predictor.covariance is not None
        k = predictor.covariance.size + 1
        blank = np.where((np.abs(self.gradient[..., k:]) > 1).any(axis=-1), np.nan, 0)
        return Estimates(self.values + blank, self.gradient[..., :k] + blank[..., None])

    def errors(self, predictor: Predictor) -> Array:
        assert predictor.covariance is not None
        flat = self.gradient.reshape(-1, self.gradient.shape[-1]).T
        variances = (predictor.covariance.times(flat[:-1]) * flat[:-1]).sum(axis=0) + flat[-1] ** 2
        return np.sqrt(variances.clip(0)).reshape(self.values.shape)


def weighted_sum(predictor: Predictor, target: Target, rows: ModelMatrices, weights: Array) -> Estimates:
    """The sum over `rows` of their `weights` times each output of the `target`."""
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
