"""Weighted least squares for functions of the sample margins (Koch et al. 1977)."""

from dataclasses import dataclass

import numpy as np

from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.marginal.grouped import Batch
from ordmod.core.marginal.margins import Margins
from ordmod.core.marginal.whiten import gram, whiten
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation


@dataclass(frozen=True)
class Functions:
    """The sample's own predictors `eta`, (T, m, c), in a batch of strata.

    `slopes` @ (eta - the model's), for slopes of shape (T, r, m, c), has the `covariance`, (T r, T r, c).
    """

    batch: Batch
    eta: Array
    slopes: Array
    covariance: Array

    @classmethod
    def of_links(cls, rows: Likelihood, batch: Batch, prob: Array, covariance: Array) -> "Functions":
        """From the positive proportions (T, m + 1, c), and the covariance of the indicators."""
        (size, _, c), family = prob.shape, rows.family
        eta = family.link.ppf(family.event_probabilities(prob.swapaxes(0, 1)))
        slopes = family.cdf_gradients(eta.reshape(len(eta), -1)).reshape(len(eta), len(eta), size, c)
        return cls(batch, eta.swapaxes(0, 1), slopes.transpose(2, 0, 1, 3), covariance)

    @classmethod
    def of_means(cls, scores: Array, batch: Batch, prob: Array, covariance: Array) -> "Functions":
        """For a model in which every predictor is minus the mean score."""
        (size, _, c), gaps = prob.shape, np.diff(scores)
        eta, slopes = (
            -(scores @ prob)[:, None],
            np.broadcast_to(np.eye(1, len(gaps))[..., None], (size, 1, len(gaps), c)),
        )
        return cls(
            batch,
            eta,
            slopes,
            np.einsum("sjtkc,j,k->stc", covariance.reshape(size, len(gaps), size, -1, c), gaps, gaps),
        )

    @property
    def singular(self) -> Array:
        return ~whiten(self.covariance, self.covariance[:, :0])[1] | (self.covariance.diagonal() < 1e-24).any(
            axis=1
        )


@dataclass(frozen=True)
class LeastSquares:
    """Minus half the residual chi-square."""

    rows: Likelihood
    functions: list[Functions]

    @property
    def n_functions(self) -> int:
        return sum(part.covariance[0].size for part in self.functions)

    def evaluate(self, params: Array) -> Evaluation | None:
        parts, cross = self.rows.layout.split(params), np.zeros((len(params) + 1,) * 2)
        with np.errstate(all="ignore"):
            for part in self.functions:
                margins = Margins(self.rows, parts, part.batch.rows)
                columns = np.concatenate(
                    [margins.eta_jacobian(), (part.eta - margins.by_cluster(margins.eta))[:, :, None]], axis=2
                )
                moved = np.einsum("trmc,tmkc->trkc", part.slopes, columns).reshape(
                    len(part.covariance), len(cross), -1
                )
                cross += gram(whiten(part.covariance, moved)[0], part.batch.copies)
        return Evaluation.if_finite(-cross[-1, -1] / 2, cross[-1, :-1], DenseInformation(cross[:-1, :-1]))

    def value(self, params: Array) -> float:
        evaluation = self.evaluate(params)
        return -np.inf if evaluation is None else evaluation.value
