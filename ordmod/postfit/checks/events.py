"""The binary event at each cut: its fitted probability, and its working residuals (Landwehr et al. 1984)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_smoothing_spline

from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.diagnostics.goodness import quantile_groups
from ordmod.diagnostics.residuals import Fitted
from ordmod.inference.continuous import ContinuousPredictor
from ordmod.inference.predictor import PROBABILITIES, Predictor

_STEP = 1e-4
# A smoother works on so many bins at most, and needs so many at least.
_MOST_BINS, _FEWEST_BINS = 100, 5


def _is_plain(predictor: Predictor) -> bool:
    """Whether its probabilities are the family's at one set of parameters, with nothing averaged over."""
    return type(predictor) in (Predictor, ContinuousPredictor)


def _sums(predictor: Predictor, rows: ModelMatrices, sets: Array) -> Array:
    """The probability of each of some `sets` of levels, (..., m + 1), as (..., n)."""
    parts = blocks(len(rows), sets.shape[-1] // 8)
    return np.concatenate([sets @ predictor.values(PROBABILITIES, rows.take(part)) for part in parts], -1)


def cumulative(predictor: Predictor, rows: ModelMatrices, cuts: Array) -> Array:
    """P(Y <= j) at some `cuts`, (cuts, n)."""
    if _is_plain(predictor) and predictor.family.plain.has_latent_scale:
        return predictor.family.link.cdf(predictor.parts.eta(rows, cuts[:, None]))
    return _sums(predictor, rows, 1.0 * (np.arange(predictor.layout.n_cuts + 1) <= cuts[:, None]))


@dataclass(frozen=True)
class WorkingResiduals:
    """Those of each cut and observation, (cuts, n), as a score over an information.

    With F the probability of the event and F' its slope in what is added to the location or the log scale,
    the `score` is (event - F) F' / (F (1 - F)), and the `information`, or working weight, F'^2 / (F (1 - F)).
    Both are zero for the observations that are not `at_risk`.
    """

    score: Array
    information: Array
    at_risk: Array

    @classmethod
    def of(cls, fitted: Fitted, cuts: Array, scale: bool, unit: float, usable: Array) -> "WorkingResiduals":
        """One `unit` of the user's latent scale is one of the predictor's."""
        predictor, rows, family = fitted.predictor, fitted.rows, fitted.predictor.family.plain
        levels = np.arange(predictor.layout.n_cuts + 1)
        lower = levels <= cuts[:, None]
        active = np.ones_like(lower) if family.has_latent_scale else family.active(levels, levels[-1])[cuts]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if _is_plain(predictor):
                rise, fall = _exact_slopes(predictor, rows, cuts, scale)
            else:
                rise, fall = _averaged_slopes(predictor, rows, np.array([lower, ~lower]) & active, scale)
            if not scale:
                rise, fall = rise / unit, fall / unit
            score, information = np.where(lower[:, fitted.level], rise, fall), -rise * fall
        at_risk = active[:, fitted.level] & usable
        known = at_risk & np.isfinite(score) & np.isfinite(information)
        return cls(np.where(known, score, 0), np.where(known, information, 0), at_risk)

    @property
    def values(self) -> Array:
        """NaN where there is no information."""
        return self.score / np.where(self.information > 0, self.information, np.nan)


def _exact_slopes(predictor: Predictor, rows: ModelMatrices, cuts: Array, scale: bool) -> tuple[Array, Array]:
    """Those of log F and log(1 - F), in the location or the log scale."""
    eta, precision = predictor.parts.eta(rows, cuts[:, None]), predictor.parts.precision(rows)
    along, link = -eta if scale else -1.0 if precision is None else -precision, predictor.family.link
    return along * link.log_cdf(eta, 1)[1], along * link.log_sf(eta, 1)[1]


def _averaged_slopes(predictor: Predictor, rows: ModelMatrices, sides: Array, scale: bool) -> Array:
    """The same by central differences, for probabilities that are averaged over random effects or draws.

    `sides`, (2, cuts, m + 1), are the levels that make each event and its opposite.
    """
    layout = predictor.layout
    if scale:
        # A further column of the scale, whose coefficient is one, moves every row's alike.
        params = np.insert(predictor.params, layout.k_coefs, 1, axis=-1)
        predictor = replace(predictor, layout=replace(layout, k_scale=layout.k_scale + 1), params=params)

    def logs(step: float) -> Array:
        shift = np.full(len(rows), step)
        if scale:
            moved = replace(rows, scale=np.vstack([rows.scale, shift]))
        else:
            moved = replace(rows, offset=shift if rows.offset is None else shift + rows.offset)
        sums = _sums(predictor, moved, 1.0 * sides)
        return np.log(sums / sums.sum(axis=0))

    return (logs(_STEP) - logs(-_STEP)) / (2 * _STEP)


def smoothed(x: Array, totals: Array, weights: Array, at: Array, size: float) -> Array:
    """A cubic smoothing spline through `totals` / `weights` against `x`, `at` some points.

    It is fitted to the means of narrow bins. Its bandwidth narrows at the usual rate with `size`, the
    information in the data, so that few data give a stiff curve. With very few bins it joins their means.
    """
    groups = quantile_groups((x - x.min()) / (np.ptp(x) or 1), weights, _MOST_BINS)
    sums = np.bincount(groups, weights)
    centres, means = np.bincount(groups, weights * x) / sums, np.bincount(groups, totals) / sums
    if len(sums) < _FEWEST_BINS:
        return np.interp(at, centres, means)
    shares = sums / sums.sum()
    middle = shares @ centres
    spread = 4 * shares @ np.abs(centres - middle)
    # The penalty is the fourth power of the equivalent kernel's bandwidth (Silverman 1984).
    spline = make_smoothing_spline((centres - middle) / spread, means, shares, (0.35 * size**-0.2) ** 4)
    return spline((at.clip(centres[0], centres[-1]) - middle) / spread)
