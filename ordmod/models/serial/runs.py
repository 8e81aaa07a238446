"""Tables of where a transition model's chains have been: at each time, and in all."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmod._display import Caption
from ordmod._messages import listing
from ordmod.core.rows import Array
from ordmod.fitting.fit import Fit
from ordmod.inference.contrasts.ratios import Quantity
from ordmod.inference.tables import EstimateTable, MarginalMeans, described
from ordmod.inference.uncertainty import Estimates
from ordmod.models.delegation import method
from ordmod.postfit.answers.captions import caption_of
from ordmod.public.decorators import public


@public
class Occupancy(EstimateTable):
    """The probability of each level at each time.

    `contrast` compares the values of ``by`` at each time and level; without ``by``, it compares the times.
    """

    _by_time: MarginalMeans

    contrast = method(MarginalMeans.contrast, "_by_time")


@dataclass(frozen=True)
class Runs:
    """The `shares` of the `levels`, (groups, times, levels), and the `lengths` of the steps, (groups, steps).

    `groups` is None if there is only one. `notes` say where the chains started and what was held.
    """

    fit: Fit
    shares: Estimates
    lengths: Array
    groups: pd.Index | None
    times: pd.Index
    levels: pd.Index
    notes: tuple[str, ...]

    @property
    def index(self) -> pd.Index:
        return self.times if self.groups is None else pd.MultiIndex.from_product([self.groups, self.times])

    def occupancy(self) -> Occupancy:
        caption = self._caption("Occupancy: the {} at each time")
        index = self.index
        by_time = index if self.groups is None else pd.MultiIndex.from_product([self.times, self.groups])
        places = np.indices(self.shares.values.shape[:2])
        in_order, swapped = (
            self.shares[tuple(own.reshape(2, -1))] for own in (places, places.swapaxes(1, 2))
        )
        predictor = self.fit.predictor
        out = Occupancy(in_order, predictor, index, self.levels, (0, 1), None, caption=caption)
        out._by_time = MarginalMeans(swapped, predictor, by_time, self.levels, (0, 1), None, caption=caption)
        return out

    def time_in(self, states: list[Any], unit: str) -> MarginalMeans:
        """The sum over steps of their length times the probability of ending in one of the `states`."""
        inside, found = self.levels.isin(states), []
        for j, lengths in enumerate(self.lengths):
            weights = np.outer(np.r_[0, lengths], inside)
            found.append(self.shares[j][np.nonzero(weights)].combined(weights[weights > 0][None]))
        label, spans = listing(self.levels[inside], 12), self.lengths.sum(axis=1)
        caption = self._caption(f"Mean time with {self.levels.name} at {label}").noting(
            self._about_steps(unit)
        )
        index = pd.Index([label], name="states") if self.groups is None else self.groups
        total = Estimates.stack(found)
        if inside.all():
            # The whole span is certain, and rounding must not pass for an effect.
            total = Estimates(spans.reshape(total.values.shape), np.zeros_like(total.gradient))
        means = MarginalMeans(total, self.fit.predictor, index, None, (0, spans.max()), None, caption=caption)
        return described(means, Quantity("amount"), 1)

    def _about_steps(self, unit: str) -> str:
        spans, times = self.lengths.sum(axis=1), self.times
        total = f"{spans[0]:g}" if np.allclose(spans, spans[0]) else f"{spans.min():g} to {spans.max():g}"
        return (
            f"Out of a span of {total} {unit}, from {times.name} {times[0]} to {times[-1]}. The level at "
            "the end of a step counts for the whole step; the starting level does not count."
        )

    def _caption(self, title: str) -> Caption:
        return caption_of(self.fit, title, "prob").noting(*self.notes)
