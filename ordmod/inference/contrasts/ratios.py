"""Ratios and odds ratios, which are contrasts of logarithms and of logits."""

from dataclasses import dataclass

import numpy as np

from ordmod.exceptions import InputError
from ordmod.inference.uncertainty import Bounds, Estimates, Uncertainty

TITLES = {"difference": "Contrasts of", "ratio": "Ratios of", "odds_ratio": "Odds ratios from"}
# An average of probabilities of one can miss it by this much.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Quantity:
    """What a table estimates, as far as ratios go.

    `kind` is "probability", "amount" for another quantity whose zero has a meaning, "log odds", or "other".
    A `note` says what the odds ratios of log odds compare.
    """

    kind: str
    note: str = ""

    @classmethod
    def within(cls, bounds: Bounds) -> "Quantity":
        return cls("probability" if tuple(bounds) == (0, 1) else "amount" if bounds[0] >= 0 else "other")

    def logarithms(self, estimates: Estimates, uncertainty: Uncertainty, scale: str) -> tuple[Estimates, str]:
        """Those of the estimates or of their odds, with the reason for any that this makes NaN."""
        odds = scale == "odds_ratio"
        if odds and self.kind == "log odds":
            return estimates, ""
        if odds and self.kind != "probability":
            raise InputError(
                "scale='odds_ratio' needs probabilities, or the latent scale of a logit model without "
                "dispersion effects. Use marginal_means(..., which='exceedance'), or scale='difference'."
            )
        if self.kind not in ("probability", "amount") or (estimates.values < -_ROUNDING).any():
            raise InputError(
                "scale='ratio' needs probabilities or positive means. Use marginal_means(..., "
                "which='exceedance'), or scale='difference'."
            )
        edge = (estimates.values <= 0) | (odds & (estimates.values > 1 - _ROUNDING))
        inside = Estimates(np.where(edge, np.nan, estimates.values), estimates.gradient)
        with np.errstate(all="ignore"):
            found = uncertainty.apply(lambda p: np.log(p / (1 - p) if odds else p), inside)
        reason = "A probability of 0 or 1 has no odds ratio." if odds else "An estimate of 0 has no ratio."
        return found, reason if (
            edge | np.isfinite(estimates.values) & ~np.isfinite(found.values)
        ).any() else ""
