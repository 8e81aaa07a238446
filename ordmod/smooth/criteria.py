"""Criteria for smoothness, in the quadratic model of a fit's penalised coefficients.

With the other parameters profiled out, the coefficients at the precisions S are b = P z, where
P = (A + S)^-1 and A is their information.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ordmod.core.convergence import Spectrum
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Objective
from ordmod.smooth.penalty import Penalties

# Cross-validation counts the optimism of a fit this many times, which makes the occasional severe
# undersmoothing rare at little cost (Kim & Gu 2004).
CAUTION = 1.4


@dataclass(frozen=True)
class Quadratic:
    """A and z. With a `meat`, the covariance of z over clusters, the criterion is cross-validation.

    Without one it is the Laplace marginal likelihood, in which the rest of the log determinant changes by
    -2 `tilt` @ b. `actual` is the criterion of the fit itself, where that is known. `infinite` marks the
    smoothing parameters whose curves have no finite estimate in that fit.
    """

    information: Array
    score: Array
    meat: Array | None = None
    tilt: Array | None = None
    actual: float | None = None
    infinite: Array | None = None

    @classmethod
    def at(
        cls, penalised: Array, diagonal: Array, params: Array, positions: Array, meat: Array | None = None
    ) -> "Quadratic":
        """From the `penalised` information at a solution, and the covariance of the whole score."""
        rest = np.setdiff1d(np.arange(len(penalised)), positions)
        profile = np.eye(len(penalised))[positions]
        profile[:, rest] = (
            -penalised[np.ix_(positions, rest)] @ Spectrum.of(penalised[np.ix_(rest, rest)], 1e-9).inverse()
        )
        plain = penalised - np.diag(diagonal[: len(penalised)])
        values, vectors = np.linalg.eigh(profile @ plain @ profile.T)
        information = vectors * values.clip(0) @ vectors.T
        score = information @ params[positions] + (diagonal * params)[positions]
        return cls(information, score, None if meat is None else profile @ meat @ profile.T)

    def scaled(self, factor: float) -> "Quadratic":
        return replace(self, information=factor * self.information, score=factor * self.score)

    def inverse(self, precision: Array) -> tuple[Array, float]:
        """P and its log determinant."""
        ridge = precision + 1e-13 * self.information.diagonal().max()
        factor = lapack.dpotrf(self.information + np.diag(ridge), lower=True)[0]
        root = lapack.dtrtri(factor, lower=True)[0]
        return root.T @ root, -2 * float(np.log(factor.diagonal()).sum())

    def shrinkage(self, precision: Array) -> Array:
        """One less the effective degrees of freedom of each coefficient."""
        return precision * self.inverse(precision)[0].diagonal()

    def loss(self, precision: Array) -> tuple[float, Array]:
        """The criterion to minimise, and its gradient in the precisions."""
        inverse, log_determinant = self.inverse(precision)
        b = inverse @ self.score
        if self.meat is not None:
            spread = inverse @ self.meat
            value = b @ self.information @ b / 2 - self.score @ b + CAUTION * spread.trace()
            return value, b * (inverse @ (precision * b)) - CAUTION * (spread * inverse).sum(axis=1)
        tilt = 0 * b if self.tilt is None else self.tilt
        value = -(self.score @ b + np.log(precision).sum() + log_determinant) / 2 - tilt @ b
        return value, b * (b / 2 + inverse @ tilt) + (inverse.diagonal() - 1 / precision) / 2


def with_tilt(
    local: Quadratic, objective: Objective, params: Array, penalties: Penalties, log_sp: Array, factor: float
) -> Quadratic:
    """Add how the information follows the fit, by differences along each smoothing parameter's path.

    `objective` is the penalised log-likelihood over `factor`. The criterion's gradient is then that of the
    full Laplace approximation.
    """
    here, at = objective.evaluate(params), penalties.positions
    if here is None:
        return local
    pulls, slopes = [], []
    for weights in penalties.weights[penalties.chosen]:
        pull = np.zeros(len(params))
        pull[at] = weights * params[at]
        move = here.information.newton_step(pull)[0]
        length = 1e-5 / (np.abs(move).max() + 1e-300)
        there = objective.evaluate(params + length * move) if pull.any() else None
        if there is not None:
            pulls.append(pull[at] * length * factor)
            slopes.append(there.information.log_determinant() - here.information.log_determinant())
    if not pulls:
        return local
    # Only the tilt along those paths is known; of the vectors that have it, this is the shortest.
    directions, inverse = np.array(pulls), local.inverse(penalties.diagonal(log_sp, len(params))[at])[0]
    size = np.sqrt((directions @ inverse * directions).sum(axis=1))
    directions /= size[:, None]
    shares = np.linalg.pinv(directions @ inverse @ directions.T, 1e-6, hermitian=True) @ (
        np.array(slopes) / size
    )
    return replace(local, tilt=-shares @ directions / 2)
