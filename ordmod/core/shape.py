"""The likelihood of independent rows, with the shape of the asymmetric power link as a last parameter."""

from dataclasses import dataclass

import numpy as np

from ordmod.core.accumulate import total_gradient
from ordmod.core.families import RowTerms
from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.links import AsymmetricPower
from ordmod.core.rows import Array, blocks
from ordmod.core.solvers.newton import Evaluation


def shape_derivatives(shape: float, eta: Array, terms: RowTerms) -> tuple[Array, Array, Array]:
    """The rows' first derivatives in lambda, (n,); those in lambda and eta, (slots, n); and the second, (n,).

    Lambda moves each predictor at the speed phi, so with the gradient g and Hessian H in the predictors these
    are g'phi, H phi + g phi_x, and phi'H phi + g'(phi_lambda + phi phi_x). Differences would not do: they
    step over the end of the link's support.
    """
    speed, along_x, along_shape = AsymmetricPower(shape).by_shape(eta)
    mixed = terms.hessian_times(speed) + terms.gradient * along_x
    second = speed * mixed + terms.gradient * along_shape
    return (terms.gradient * speed).sum(axis=0), mixed, second.sum(axis=0)


@dataclass(frozen=True)
class FreeShape:
    """Infeasible where the shape is outside `bounds`."""

    rows: Likelihood
    bounds: tuple[float, float] = (-1.0, np.inf)

    def value(self, params: Array) -> float:
        inside = self.bounds[0] <= params[-1] <= self.bounds[1]
        return self.rows.with_shape(params[-1]).value(params[:-1]) if inside else -np.inf

    def evaluate(self, params: Array) -> Evaluation | None:
        rows, inside = self.rows.with_shape(params[-1]), self.bounds[0] <= params[-1] <= self.bounds[1]
        given = rows.evaluate(params[:-1]) if inside else None
        if given is None:
            return None
        layout, parts = rows.layout, rows.layout.split(params[:-1])
        slope, column = 0.0, np.zeros(len(params))
        for part in blocks(len(rows.sample), 4 * layout.n_cuts):
            block = rows.sample.take(part)
            slots, eta, terms = rows.terms(block, parts, 2)
            weights = 1.0 if block.weights is None else block.weights
            first, mixed, second = (weights * own for own in shape_derivatives(params[-1], eta, terms))
            slope += first.sum()
            column += np.r_[total_gradient(layout, parts, block.predictors, slots, eta, mixed), second.sum()]
        matrix = np.pad(given.information.dense(), (0, 1))
        matrix[-1] = matrix[:, -1] = -column
        return Evaluation.if_finite(given.value, np.r_[given.gradient, slope], DenseInformation(matrix))
