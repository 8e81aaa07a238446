"""Predictions of an interval regression, as functions of each row's location and scale."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ordmod.core.interval import Measurement
from ordmod.core.rows import Array, ModelMatrices
from ordmod.inference.predictor import Predictor, Target


@dataclass(frozen=True, kw_only=True)
class MeasuredPredictor(Predictor):
    """A target's `q` holds the probabilities of quantiles, or values of the response. As for an ordinal
    model, "linear" is minus the location."""

    measurement: Measurement

    def _values(self, target: Target, rows: ModelMatrices) -> Array:
        return self._at(target, *self.measurement.parts(self.params, rows))

    def _jacobian(self, target: Target, rows: ModelMatrices) -> Array:
        (location, scale), (x, s) = self.measurement.parts(self.params, rows), self.measurement.columns(rows)
        # Differences are taken about zero where that is exact, so that a distant location costs no digits.
        base = (
            location
            if self.measurement.logged or target.which in ("prob", "cumprob", "exceedance")
            else 0 * location
        )
        step = 1e-5 * (np.minimum(scale, 1) if self.measurement.logged else scale)
        with np.errstate(invalid="ignore"):
            by_location = (self._at(target, base + step, scale) - self._at(target, base - step, scale)) / (
                2 * step
            )
            by_scale = (
                self._at(target, base, scale * np.exp(1e-5)) - self._at(target, base, scale * np.exp(-1e-5))
            ) / 2e-5
            return self.measurement.unit * by_location[..., None] * x.T + by_scale[..., None] * s.T

    def _at(self, target: Target, location: Array, scale: Array) -> Array:
        link, logged = self.family.link, self.measurement.logged
        if target.which == "linear":
            return -location[None]
        if target.which == "quantile":
            value = location + scale * link.ppf(target.q)[:, None]
            return np.exp(value) if logged else value
        if target.which == "mean":
            return (np.exp(location + _log_moment(link.name, scale)) if logged else location)[None]
        eta = ((self.measurement.transform(target.q)[:, None] - location) / scale).clip(-1e3, 1e3)
        if target.which == "prob":
            return self.family.probabilities(eta)
        return link.cdf(eta) if target.which == "cumprob" else link.sf(eta)


def _log_moment(link: str, scale: Array) -> Array:
    """log E exp(scale times the error)."""
    if link == "probit":
        return scale**2 / 2
    if link == "cloglog":
        return special.gammaln(1 + scale)
    return np.where(scale < 1, special.gammaln(1 + scale) + special.gammaln(1 - np.minimum(scale, 1)), np.inf)
