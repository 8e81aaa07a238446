"""Quantiles of a numeric response that move smoothly between its values, with their intervals.

The limits are the quantiles of the pointwise limits of the distribution function, as in R's rms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ordmod._display import confidence_limits
from ordmod._messages import check_alpha, listing
from ordmod.core.links import Logit
from ordmod.core.reference import critical_value
from ordmod.core.rows import Array, blocks
from ordmod.exceptions import InputError
from ordmod.inference.continuous import ContinuousPredictor
from ordmod.inference.posterior import DrawsPredictor
from ordmod.inference.prediction import Prediction, PredictionRequest
from ordmod.inference.predictor import interpolated_quantiles
from ordmod.inference.uncertainty import UNBOUNDED


def interpolating(request: PredictionRequest) -> PredictionRequest:
    """The same request for quantiles, with them interpolated."""
    response, target = request.response, request.target
    if target.which != "quantile":
        raise InputError(f"interpolate applies only to which='quantile', not to which={target.which!r}.")
    if response.values is None or len(target.scores) < 3 or (np.diff(target.scores) <= 0).any():
        raise InputError(
            "Interpolated quantiles need a response of three or more increasing numbers, but the levels are "
            f"{listing(response.labels, 6)}. predict(which='quantile') gives the level, and "
            "get_prediction(which='cumprob') intervals around the distribution."
        )
    request = replace(request, target=replace(target, which="interpolated"))
    return request if isinstance(request.predictor, DrawsPredictor) else _QuantileRequest(**vars(request))


@dataclass(frozen=True)
class _QuantileRequest(PredictionRequest):
    def with_errors(self) -> Prediction:
        return _QuantilePrediction(self)

    def limits(self, alpha: float) -> Array:
        """(2, quantiles, n). The upper limit of the distribution function gives the lower one."""
        critical, target = critical_value(alpha, self.predictor.df), self.target
        if isinstance(self.predictor, ContinuousPredictor):
            band, n = self.predictor.band(self.rows), len(self.rows)
            return _between(band, critical, target.scores, target.q, n)
        parts = blocks(max(len(self.rows), 1), len(target.scores), least=256)
        return np.concatenate([self._limits_of(part, critical) for part in parts], axis=-1)

    def _limits_of(self, part: slice, critical: float) -> Array:
        """From all the cumulative probabilities, on the link's scale if it is theirs, or else the logit."""
        own, rows, target = self.predictor, self.rows.take(part), replace(self.target, which="cumprob")
        link = own.family.link if own.family.has_latent_scale else Logit()
        centre = link.ppf(own.values(target, rows)[:-1].clip(1e-15, 1 - 1e-15))
        se, each = own.errors(target, rows)[:-1] / link.pdf(centre).clip(1e-300), np.arange(len(rows))

        def band(cuts: Array, errors: float) -> Array:
            return link.cdf(centre[cuts, each] + errors * se[cuts, each])

        with np.errstate(over="ignore"):
            return _between(band, critical, target.scores, target.q, len(rows))


def _between(band: Callable[[Array, float], Array], critical: float, y: Array, q: Array, n: int) -> Array:
    """`band` gives each row's cumulative probability at a cut of its own, moved by so many errors."""

    def quantiles(errors: float) -> Array:
        return interpolated_quantiles(lambda j: band(j, 0), y, q, n, lambda j: band(j, errors))

    lower, centre, upper = map(quantiles, (critical, 0, -critical))
    return np.array([np.minimum(lower, centre), np.maximum(upper, centre)])


class _QuantilePrediction(Prediction):
    """A quantile's own derivatives hang on the gap between two neighbouring values, and so are erratic. Its
    error is therefore that which the width of its 95% interval implies."""

    def __init__(self, request: _QuantileRequest) -> None:
        self._request, self._df, self.predicted = request, request.predictor.df, request.values()
        self._bounds, (lower, upper) = UNBOUNDED, request.limits(0.05)
        self.se = request.label((upper - lower) / (2 * critical_value(0.05, self._df)))

    def _about_limits(self, alpha: float) -> str:
        return (
            f"{confidence_limits(alpha, self._df, 'test-inversion')} They come from those of the cumulative "
            "probabilities, and stop at the extreme responses; se is from the 95% interval's width."
        )

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        check_alpha(alpha)
        lower, upper = (self._request.label(limit).to_numpy() for limit in self._request.limits(alpha))
        return lower, upper
