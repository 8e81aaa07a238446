"""ROC curves of a location-scale model (Tosteson & Begg 1988).

On the healthy class's latent scale, the diseased class has the mean `shift` and the scale `ratio`. So
TPR = 1 - F((F^-1(1 - FPR) - shift) / ratio), and the area is the mean of F(shift + ratio e) over e ~ F.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ordmod.core.links import Link
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.inference.posterior import DrawsPredictor
from ordmod.inference.predictor import SHAPE_STEP, Predictor
from ordmod.inference.uncertainty import Draws, Estimates

# The trapezoid rule in the logit of the false positive rate, on which the integrand is smooth and fades fast.
_LOGITS = np.linspace(-24, 24, 1921)
_LEVELS = special.expit(_LOGITS)
_WEIGHTS = _LEVELS * _LEVELS[::-1] / (_LEVELS @ _LEVELS[::-1])


@dataclass(frozen=True)
class Classes:
    """The same standardised rows as `healthy` and as `diseased`, with `weights` that add up to 1."""

    predictor: Predictor
    healthy: ModelMatrices
    diseased: ModelMatrices
    weights: Array

    @staticmethod
    def of(
        predictor: Predictor, healthy: ModelMatrices, diseased: ModelMatrices, weights: Array
    ) -> "Classes":
        if isinstance(predictor, DrawsPredictor):
            middle = predictor.at(predictor.params.mean(axis=0))
            return PosteriorClasses(middle, healthy, diseased, weights, predictor)
        return Classes(predictor, healthy, diseased, weights)

    @cached_property
    def ratio(self) -> Array:
        return np.exp(self.predictor.parts.delta @ (self.diseased.scale - self.healthy.scale))

    @cached_property
    def _eta(self) -> list[Array]:
        return [self.predictor.parts.eta(rows) for rows in (self.healthy, self.diseased)]

    @cached_property
    def _distinct(self) -> tuple[Array, Array, Array]:
        """Each row's curve, and each curve's shift and ratio."""
        shift = self._eta[0][0] - self.ratio * self._eta[1][0]
        codes, examples = number_rows(shift.round(12), self.ratio.round(12))
        return codes, shift[examples], self.ratio[examples]

    def _curves(self) -> Iterator[tuple[Array, Array, Array]]:
        """The shifts, ratios and weights of the curves that are averaged, in batches."""
        codes, shift, ratio = self._distinct
        yield shift, ratio, np.bincount(codes, self.weights)

    def sensitivity(self, false_rate: Array) -> Array:
        """The average true positive rate at each false one."""
        link = self.predictor.family.link
        cuts = link.ppf((1 - false_rate).clip(1e-15, 1 - 1e-15))
        rate = sum(
            weights[at] @ link.sf((cuts - shift[at, None]) / ratio[at, None])
            for shift, ratio, weights in self._curves()
            for at in blocks(len(shift), len(cuts))
        )
        return np.where(false_rate % 1 == 0, false_rate, rate)

    def operating_points(self, seen: "Classes", level: Array, weights: list[Array]) -> tuple[Array, Array]:
        """Observed false and true positive rates, one pair for each cut, adjusted to these rows' covariates.

        `seen` has the covariates with which each `level` was observed, and `weights` select its healthy and
        its diseased rows. A cut means a different false positive rate in each row, so rates pooled at one cut
        would lie under the curve. Instead, each point aims at a cut's mean false positive rate, and reads
        each row at the cut that comes nearest to that. In each class, the fitted rate is then moved by the
        latent shift that makes the fitted and observed shares agree. Without covariates, that gives the
        observed shares themselves.
        """
        (codes, shift, ratio), link = self._distinct, self.predictor.family.link
        aims = link.ppf((link.cdf(self._eta[0]) @ self.weights).clip(1e-15, 1 - 1e-15))
        rates = np.full((2, len(aims)), np.nan)
        curves = [(np.zeros(1), np.ones(1), np.ones(1)), (shift, ratio, np.bincount(codes, self.weights))]
        for rate, eta, own, (mean, scale, shares) in zip(rates, seen._eta, weights, curves, strict=True):
            rows = np.flatnonzero(own)
            for j, cuts in enumerate(_nearest(seen._eta[0][:, rows], aims) if len(rows) else ()):
                move = _calibration(link, eta[cuts, rows], level[rows] > cuts, own[rows])
                rate[j] = shares @ link.sf((aims[j] - mean) / scale + move) if np.isfinite(move) else move < 0
        return rates[0], rates[1]

    def area(self) -> Estimates:
        (codes, shift, ratio), predictor = self._distinct, self.predictor
        assert predictor.covariance is not None
        value, by_shift, by_ratio = _areas(predictor.family.link, shift, ratio)[:, codes] * self.weights
        gradient, layout = np.zeros(predictor.covariance.size + 1), predictor.layout
        for at in blocks(len(codes), layout.k_params * layout.n_cuts):
            for rows, eta, sign in zip(
                (self.healthy, self.diseased), self._eta, (1, -self.ratio[at]), strict=True
            ):
                on_first = np.zeros(eta[:, at].shape)
                on_first[0] = sign * by_shift[at]
                gradient[: layout.k_params] += layout.chain(
                    predictor.parts, rows.take(at), eta[:, at], on_first
                ).sum(axis=0)
        gradient[layout.delta] += (self.diseased.scale - self.healthy.scale) @ (
            (by_ratio - by_shift * self._eta[1][0]) * self.ratio
        )
        if predictor.varying:
            low, high = (
                Classes(side, self.healthy, self.diseased, self.weights)._value()
                for side in predictor.varying
            )
            gradient[-1] = (high - low) / (2 * SHAPE_STEP)
        return Estimates(np.array([value.sum()]), gradient[None])

    def _value(self) -> float:
        codes, shift, ratio = self._distinct
        return float(_areas(self.predictor.family.link, shift, ratio)[0, codes] @ self.weights)


@dataclass(frozen=True)
class PosteriorClasses(Classes):
    """Curves and areas are those of each draw. `predictor`, at their mean, only tells the curves apart and
    adjusts the observed points."""

    posterior: DrawsPredictor

    def _curves(self) -> Iterator[tuple[Array, Array, Array]]:
        """A batch for each distinct curve, with its draws."""
        codes, own = self._distinct[0], self.posterior
        for row, weight in zip(
            np.unique(codes, return_index=True)[1], np.bincount(codes, self.weights), strict=True
        ):
            healthy, diseased = (rows.take(slice(row, row + 1)) for rows in (self.healthy, self.diseased))
            ratio = np.exp(own.params[:, own.layout.delta] @ (diseased.scale - healthy.scale))[:, 0]
            shift = own.eta(healthy)[0, :, 0] - ratio * own.eta(diseased)[0, :, 0]
            yield shift, ratio, np.full(len(shift), weight / len(shift))

    def area(self) -> Estimates:
        link = self.predictor.family.link
        areas = sum(
            _areas(link, shift, ratio, 8)[0] * weights.sum() for shift, ratio, weights in self._curves()
        )
        return Draws.estimates(np.array([areas]))


def _nearest(eta: Array, aims: Array) -> Array:
    """For each of the increasing `aims`, the cut of each row, (m, n), whose predictor is nearest to it."""
    (m, n), passed = eta.shape, np.searchsorted(aims, (eta[:-1] + eta[1:]) / 2, side="right")
    return (
        np.bincount((passed * n + np.arange(n)).ravel(), minlength=(m + 1) * n)
        .reshape(-1, n)[:m]
        .cumsum(axis=0)
    )


def _calibration(link: Link, eta: Array, above: Array, weights: Array) -> float:
    """The s for which the mean of 1 - F(eta + s) is the share that is `above`."""
    if above.all() or not above.any():
        return -np.inf if above.all() else np.inf
    share = np.average(above, weights=weights)
    centre = float(link.ppf(1 - share))
    low, high = centre - eta.max(), centre - eta.min()
    if high - low < 1e-9:
        return low
    return optimize.brentq(
        lambda s: np.average(link.sf(eta + s), weights=weights) - share, low - 1e-6, high + 1e-6, xtol=1e-10
    )


def _areas(link: Link, shift: Array, ratio: Array, stride: int = 1) -> Array:
    """The areas, and their derivatives in the shift and the ratio, (3, n); from every `stride`-th node."""
    if link.name == "probit":
        spread = np.hypot(1, ratio)
        slope = link.pdf(shift / spread) / spread
        return np.array([link.cdf(shift / spread), slope, -slope * shift * ratio / spread**2])
    errors, out = link.ppf(_LEVELS[::stride]), np.empty((3, len(shift)))
    weights = _WEIGHTS[::stride] / _WEIGHTS[::stride].sum()
    for at in blocks(len(shift), len(errors)):
        latent = shift[at, None] + ratio[at, None] * errors
        density = link.pdf(latent)
        out[:, at] = link.cdf(latent) @ weights, density @ weights, density @ (errors * weights)
    return out
