"""The likelihood of a location-scale model for exact and censored measurements (Fu 2000, 5.4).

The sample's `lo` and `hi` are the ends themselves. The parameters are those of the layout, whose one
threshold parameter is the intercept, and then log sigma unless that is fixed; all are in units of the
response's spread.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, ModelMatrices, Sample, blocks
from ordmod.core.solvers.newton import Evaluation


@dataclass(frozen=True)
class Measurement:
    """The response, or if `logged` its logarithm, is `center` + `unit` times its standardised value."""

    logged: bool
    free: bool
    center: float = 0.0
    unit: float = 1.0

    def transform(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0)) if self.logged else values

    def columns(self, rows: ModelMatrices) -> tuple[Array, Array]:
        """Those of the location and of the log scale, each with a row for every parameter, (k, n)."""
        p, r = len(rows.location), len(rows.scale)
        x, s = np.zeros((2, p + r + 1 + self.free, len(rows)))
        x[:p], x[p + r], s[p : p + r], s[p + r + 1 :] = rows.location, 1, rows.scale, 1
        return x, s

    def parts(self, params: Array, rows: ModelMatrices) -> tuple[Array, Array]:
        """Each row's location and scale, in the response's own units."""
        x, s = self.columns(rows)
        location = self.center + self.unit * (params @ x)
        return location if rows.offset is None else location + rows.offset, self.unit * np.exp(params @ s)


@dataclass(frozen=True)
class IntervalLikelihood(Likelihood):
    measurement: Measurement

    def start(self) -> Array:
        return np.zeros(self.layout.k_params)

    def row_values(self, params: Array) -> Array:
        return np.concatenate([self._terms(block, params, 0)[0] for block in self._parts()])

    def scores(self, params: Array) -> Iterator[Array]:
        for block in self._parts():
            (x, s), (_, on_location, on_scale) = (
                self.measurement.columns(block.predictors),
                self._terms(block, params, 1),
            )
            yield (x * on_location + s * on_scale).T

    def unit_scores(self, params: Array) -> Array:
        scores = np.vstack(list(self.scores(params)))
        return scores if self.sample.weights is None else scores * self.sample.weights[:, None]

    def value_and_gradient(self, params: Array) -> tuple[float, Array] | None:
        found = self.evaluate(params)
        return None if found is None else (found.value, found.gradient)

    def evaluate(self, params: Array) -> Evaluation | None:
        value, gradient, hessian = 0.0, np.zeros(len(params)), np.zeros((len(params),) * 2)
        with np.errstate(all="ignore"):
            for block in self._parts():
                x, s = self.measurement.columns(block.predictors)
                own, m, z, mm, mz, zz = np.array(self._terms(block, params, 2)) * (
                    1 if block.weights is None else block.weights
                )
                value, gradient = value + own.sum(), gradient + x @ m + s @ z
                hessian += (x * mm + s * mz) @ x.T + (x * mz + s * zz) @ s.T
        return (
            Evaluation.if_finite(float(value), gradient, DenseInformation(-hessian))
            if np.isfinite(value)
            else None
        )

    def _parts(self) -> Iterator[Sample]:
        return (
            self.sample.take(rows) for rows in blocks(len(self.sample), 2 * self.layout.k_params, least=512)
        )

    @np.errstate(all="ignore")
    def _terms(self, block: Sample, params: Array, order: int) -> list[Array]:
        """Log-likelihoods; then derivatives in the standard location and log scale: m, z, mm, mz, zz."""
        measurement, link, exact = self.measurement, self.family.link, block.lo == block.hi
        ends, (location, scale) = (
            measurement.transform(np.array([block.lo, block.hi])),
            measurement.parts(params, block.predictors),
        )
        bottom, top = np.isinf(ends)
        eta = np.where(np.isinf(ends), 0, (ends - location) / scale)
        # As levels 0, 1 and 2 of a cumulative model with two cuts; an exact row is overwritten below.
        terms = self.family.terms(eta, 1 - (bottom | exact), 1 + top, 2, order)
        at, (slope, curvature) = eta[0, exact], link.log_pdf_slopes(eta[0, exact])
        value = terms.loglik
        value[exact] = link.log_pdf(at) - np.log(scale[exact]) - measurement.logged * ends[0, exact]
        if not order:
            return [value]
        precision, gradient = measurement.unit / scale, np.where(exact, 0, terms.gradient)
        gradient[0, exact] = slope
        first, moment = gradient.sum(axis=0), (gradient * eta).sum(axis=0)
        out = [value, -first * precision, -moment - exact]
        if order == 2:
            along, weighted = (np.where(exact, 0, terms.hessian_times(vector)) for vector in (None, eta))
            along[0, exact], weighted[0, exact] = curvature, curvature * at
            out += [
                along.sum(axis=0) * precision**2,
                (weighted.sum(axis=0) + first) * precision,
                (weighted * eta).sum(axis=0) + moment,
            ]
        return out
