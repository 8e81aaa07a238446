"""Averages of a fit's predictions over rows, with their gradients: what effects and means are made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ordmod._display import Caption
from ordmod._messages import check_choice, warn
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.design.estimability import excess_tolerances
from ordmod.design.frame.aliasing import relations
from ordmod.design.frame.encoder import Encoded
from ordmod.design.grids import Grids
from ordmod.design.reference_grid import Scenario, blanked, settings_text
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.inference.averages import weighted_sum
from ordmod.inference.continuous import ContinuousPredictor
from ordmod.inference.prediction import make_target
from ordmod.inference.predictor import Target
from ordmod.inference.tables import EstimateTable
from ordmod.inference.uncertainty import Estimates

T = TypeVar("T", bound=EstimateTable)
_SCALES = ("prob", "cumprob", "exceedance", "mean", "latent", "linear")


@dataclass(frozen=True)
class Averager:
    """Averages of one kind of prediction from a fit."""

    fit: Fit
    which: str
    target: Target
    effects: str | float | None
    grids: Grids
    # Why some averages are NaN, by the kind of reason.
    _reasons: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, which: str, scores: Any, effects: str | float | None) -> "Averager":
        check_choice("which", which, _SCALES)
        if which != "mean" and fit.design.response.n_cuts > MANY_CUTS:
            raise InputError(
                f"With more than {MANY_CUTS + 1} levels, effects are available only for the mean response."
            )
        fit.check_scale(which, scores)
        target = make_target(fit.design.response, which.replace("latent", "linear"), None, scores)
        return cls(fit, which, target, effects, Grids(fit.inputs))

    def by_data_set(self, compute: Callable[["Averager"], Estimates]) -> Estimates:
        """What `compute` gives for this averager; after imputation, for that of each completed data set."""
        return self.fit.by_data_set(
            lambda fit: compute(self if fit is self.fit else replace(self, fit=fit, grids=Grids(fit.inputs)))
        )

    @property
    def columns(self) -> pd.Index | None:
        response = self.fit.design.response
        if self.which == "linear":
            return pd.Index(response.cuts, name="cut")
        return (
            None
            if self.which in ("mean", "latent")
            else response.levels[response.observed].rename(response.name)
        )

    def of_rows(self, rows: ModelMatrices, weights: Array) -> Estimates:
        fit, total = self.fit, Estimates(np.zeros(()), np.zeros(()))
        if self.which == "latent":
            # The location is the numerator of the model equation, which is the whole where s = 0.
            rows = replace(rows, scale=np.zeros(rows.scale.shape))
        # A continuous response's thresholds are compressed once for each block, so there it must be long.
        width = 0 if isinstance(fit.predictor, ContinuousPredictor) else len(fit.params) // 4
        for part in blocks(len(rows), width, least=256):
            block = self.fit.for_averages(rows.take(part), self.effects)
            if self.which not in ("latent", "linear") and fit.predictor.crossed(block).any():
                raise InputError(
                    "The cumulative curves of the non-parallel terms cross at some of these values, which "
                    "implies negative probabilities. Make the terms parallel, or use the adjacent or "
                    "continuation family."
                )
            total += weighted_sum(fit.predictor, self.target, block, weights[part])
        return (
            total.combined(np.full((1, len(total.values)), -1 / len(total.values)))
            if self.which == "latent"
            else total
        )

    def __call__(self, scenario: Scenario, weights: Array | None = None) -> Estimates:
        own, parts = scenario.weights if weights is None else weights, []
        for found, part in scenario.chunks():
            parts.append(self._of_chunk(found, own[part]))
            if reason := scenario.why_broken(found, part):
                self._reasons.setdefault("aliased", reason)
        return self.total(parts)

    def _of_chunk(self, found: Encoded, weights: Array) -> Estimates:
        """A linear average is estimable if its own row of the design is; any other, if each row is."""
        if found.excess is None:
            return self.of_rows(found.predictors, weights)
        rows = found.predictors if self.which == "latent" else blanked(found)
        return self.of_rows(rows, weights).with_null(found.excess @ np.nan_to_num(weights) / self._tolerances)

    @cached_property
    def _tolerances(self) -> Array:
        design = self.fit.design
        in_scale = np.array([role == "scale" for alias in design.encoder.aliases for role in alias.roles])
        return np.where(in_scale & (self.which == "latent"), np.inf, excess_tolerances(design))

    def at(self, base: Scenario | None, settings: Mapping[str, Any]) -> Estimates:
        """With these `settings`, over the rows of `base` or else a balanced grid."""
        return self.total([self(part) for part in self.scenarios(base, settings)])

    def scenarios(self, base: Scenario | None, settings: Mapping[str, Any]) -> list[Scenario]:
        parts = self.grids.scenarios(base, settings)
        if not parts:
            reason = f"The factors are nested, so combinations such as {settings_text(settings)} are NaN."
            self._reasons.setdefault("nested", reason)
        return parts

    def group(self, settings: Mapping[str, Any]) -> Scenario | None:
        """The fitted rows that have these values, if there are any."""
        rows = self.grids.inputs.group(settings)
        if rows is None:
            reason = f"A group without fitted rows, such as {settings_text(settings)}, is NaN."
            self._reasons.setdefault("empty", reason)
        return rows

    def total(self, parts: list[Estimates]) -> Estimates:
        """NaN if there are none."""
        if parts:
            return sum(parts[1:], parts[0])
        return self(self.grids.inputs.observed.take(np.arange(1)), np.array([np.nan]))

    def per_range(self, slope: Estimates, width: float) -> Estimates:
        """A derivative's estimability is judged by the change over this `width`, whatever the units."""
        gradient = slope.gradient.copy()
        k = self.fit.predictor.uncertainty.width
        gradient[:, k:] *= width
        if (tied := np.abs(gradient[:, k:]).max(axis=0) > 1).any():
            self._reasons["tied"] = (
                "A variable that cannot move alone has no effect of its own, and gets NaN: in the fitted "
                f"data {relations(self.fit.design.encoder.aliases, tied)}."
            )
        return Estimates(slope.values, gradient)

    def table(
        self,
        kind: type[T],
        estimates: Estimates,
        index: pd.Index,
        caption: Caption,
        bounds: tuple[float, float] = (-np.inf, np.inf),
        null: float | None = 0.0,
        by_level: bool = True,
    ) -> T:
        """Labelled, with a warning if some cannot be estimated."""
        columns, why = self.columns if by_level else None, " ".join(self._reasons.values())
        table = kind(estimates, self.fit.predictor, index, columns, bounds, null, why, caption)
        if why and np.isnan(table.estimate.to_numpy()).any():
            warn(why)
        return table
