"""A family's cuts treated as separate binary responses: Fu's (2000) simultaneous logistic regression."""

from dataclasses import dataclass

import numpy as np

from ordmod.core.families.base import Family, RowTerms
from ordmod.core.links import Link
from ordmod.core.rows import Array


@dataclass(frozen=True)
class BinaryCoded(Family):
    """The probabilities of `family`, with Fu's pseudo-likelihood (2.6) in place of its likelihood."""

    family: Family

    @property
    def title(self) -> str:
        return self.family.title

    @property
    def event(self) -> str:
        return self.family.event

    @property
    def odds(self) -> str:
        return self.family.odds

    @property
    def plain(self) -> Family:
        return self.family

    def with_link(self, link: Link) -> Family:
        return BinaryCoded(link, self.family.with_link(link))

    def terms(self, eta: Array, lo: Array, hi: Array, n_cuts: int, order: int) -> RowTerms:
        active, lower = self.active(lo, n_cuts), lo <= np.arange(n_cuts)[:, None]
        sides = zip(self.link.log_cdf(eta, order), self.link.log_sf(eta, order), strict=True)
        value, *derivatives = (np.where(active, np.where(lower, *pair), 0) for pair in sides)
        return RowTerms(value.sum(axis=0), *derivatives)

    def probabilities(self, eta: Array) -> Array:
        return self.family.probabilities(eta)

    def probability_gradients(self, eta: Array) -> Array:
        return self.family.probability_gradients(eta)

    def cdf_gradients(self, eta: Array) -> Array:
        return self.family.cdf_gradients(eta)

    def event_probabilities(self, totals: Array) -> Array:
        return self.family.event_probabilities(totals)

    def active(self, level: Array, n_cuts: int) -> Array:
        return self.family.active(level, n_cuts)
