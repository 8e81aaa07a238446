"""Residuals, from where each observed level lies in its fitted distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ordmod.core.links import Link, moments
from ordmod.core.rows import Array, ModelMatrices, Sample, blocks
from ordmod.exceptions import InputError
from ordmod.inference.averaged import AveragedPredictor
from ordmod.inference.posterior import DrawsPredictor
from ordmod.inference.predictor import PROBABILITIES, Predictor, Target

KINDS = ("quantile", "surrogate", "probability-scale", "pearson", "deviance")


@dataclass(frozen=True)
class Fitted:
    """Observations with their responses, frequency `counts`, total `weights` and fitted distributions."""

    predictor: Predictor
    rows: ModelMatrices
    sample: Sample
    counts: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.sample)

    @property
    def level(self) -> Array:
        if self.sample.censored:
            raise InputError("This needs each row's exact level, but some are censored.")
        return self.sample.lo

    def probabilities(self) -> Array:
        """(m + 1, n)."""
        return self.predictor.values(PROBABILITIES, self.rows)

    def mean(self, scores: Array) -> Array:
        return self.predictor.values(Target("mean", scores, np.empty(0), False), self.rows)[0]

    def position(self) -> Array:
        """The probabilities of a lower level, of the observed ones, and of a higher one, (3, n)."""
        if self.sample.possible is not None:
            raise InputError(
                "A set of levels with gaps has no one place in its distribution, and so no residual."
            )
        lo, hi = self.sample.lo, self.sample.hi
        out, family, m = np.empty((3, len(lo))), self.predictor.family, self.predictor.layout.n_cuts
        if family.has_latent_scale and not isinstance(self.predictor, AveragedPredictor | DrawsPredictor):
            eta = self.predictor.parts.eta(self.rows, family.slots(lo, hi))
            out[0], out[2] = (
                family.link.cdf(eta[0]) * (lo > 0),
                family.link.sf(eta[1]) * (hi < m),
            )
            out[1] = np.exp(family.terms(eta, lo, hi, m, 0).loglik)
            return out
        for part in blocks(len(lo), 4 * m):
            prob, level = self.predictor.probabilities(self.rows.take(part)), np.arange(m + 1)[:, None]
            side = 1 + (level > hi[part]) - (level < lo[part])
            out[:, part] = [(prob * (side == j)).sum(axis=0) for j in range(3)]
        return out

    def residuals(self, kind: str, scores: Array, rng: np.random.Generator) -> Array:
        if kind == "pearson":
            unit = (scores - scores.mean()) / scores.std()
            mean = self.mean(unit)
            return (unit[self.level] - mean) / np.sqrt((self.mean(unit**2) - mean**2).clip(1e-15))
        below, own, above = position = self.position()
        if kind == "probability-scale":
            return below - above
        if kind == "deviance":
            return np.where(below >= above, 1, -1) * np.sqrt(-2 * special.xlogy(1, own.clip(0, 1)))
        normal = quantile_residuals(position, rng)
        return normal if kind == "quantile" else _centred_latent(self.predictor.family.link, normal)


def quantile_residuals(position: Array, rng: np.random.Generator) -> Array:
    """The normal score of a uniform draw within the observed level's span (Dunn & Smyth 1996)."""
    (below, own, above), share = position, rng.uniform(size=position.shape[1])
    lower, upper = (below + share * own).clip(1e-300), (above + (1 - share) * own).clip(1e-300)
    return np.where(lower < upper, 1, -1) * special.ndtri(np.minimum(lower, upper))


def _centred_latent(link: Link, normal: Array) -> Array:
    """The same draw on the link's scale, less its mean (Liu & Zhang 2018)."""
    return link.ppf(special.ndtr(normal).clip(1e-300, 1 - 1e-16)) - (
        moments(link)[0] if np.isfinite(link.variance) else 0
    )
