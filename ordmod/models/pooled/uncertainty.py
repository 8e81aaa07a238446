"""Rubin's rules for whatever is computed in each completed data set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmod.core.reference import two_sided
from ordmod.core.rows import Array
from ordmod.inference.predictor import Predictor
from ordmod.inference.smooths import Smooths
from ordmod.inference.uncertainty import UNBOUNDED, Bounds, Estimates, Uncertainty
from ordmod.models.pooled import rules
from ordmod.models.pooled.rules import Pooled
from ordmod.smooth.penalty import SmoothTerm


@dataclass(frozen=True)
class Rubin(Uncertainty):
    """Values are means over the `sets`. A gradient holds each set's deviation from that mean, then each set's
    gradient, and then each one's null vectors."""

    sets: tuple[Uncertainty, ...]
    df_complete: float

    @property
    def width(self) -> int:
        return len(self.sets) + sum(own.width for own in self.sets)

    def about_limits(self, alpha: float) -> str:
        return rules.about_limits(alpha)

    def join(self, parts: Sequence[Estimates]) -> Estimates:
        values = np.stack([part.values for part in parts], axis=-1)
        mean = values.mean(axis=-1)
        own, null = zip(
            *(np.split(part.gradient, [s.width], axis=-1) for part, s in zip(parts, self.sets, strict=True)),
            strict=True,
        )
        return Estimates(mean, np.concatenate([values - mean[..., None], *own, *null], axis=-1))

    def split(self, estimates: Estimates) -> list[Estimates]:
        """The inverse of `join`."""
        m = len(self.sets)
        ends = np.cumsum([m, *(own.width for own in self.sets)])
        deviations, *own, null = np.split(estimates.gradient, ends, axis=-1)
        return [
            Estimates(estimates.values + deviations[..., j], np.concatenate(pair, axis=-1))
            for j, pair in enumerate(zip(own, np.split(null, m, axis=-1), strict=True))
        ]

    def pooled(self, estimates: Estimates) -> Pooled:
        parts, m = self.split(estimates), len(self.sets)
        within = np.mean([own.se(part) ** 2 for own, part in zip(self.sets, parts, strict=True)], axis=0)
        between = estimates.gradient[..., :m].var(axis=-1, ddof=1)
        return Pooled(estimates.values, within, between, m, self.df_complete)

    def se(self, estimates: Estimates) -> Array:
        return self.pooled(estimates).se

    def df_of(self, estimates: Estimates) -> Array:
        return self.pooled(estimates).df

    def interval(self, estimates: Estimates, alpha: Any, bounds: Bounds = UNBOUNDED) -> tuple[Array, Array]:
        return self.pooled(estimates).limits(alpha, bounds)

    def pvalue(self, estimates: Estimates, null: float) -> Array:
        return _test(self.pooled(estimates), null)["pvalue"]

    def columns(
        self, estimates: Estimates, limits: tuple[Array, Array], null: float | None
    ) -> dict[str, Array]:
        own = self.pooled(estimates)
        rest = {"lower": limits[0], "upper": limits[1], "df": own.df, "fmi": own.fmi}
        return rest if null is None else _test(own, null) | rest

    def apply(self, function: Callable[..., Array], *parts: Estimates) -> Estimates:
        each = zip(self.sets, *map(self.split, parts), strict=True)
        return self.join([own.apply(function, *arguments) for own, *arguments in each])


def _test(own: Pooled, null: float) -> dict[str, Array]:
    ratio = (own.values - null) / np.where(own.se > 0, own.se, np.nan)
    return {"t": ratio, "pvalue": two_sided(ratio, own.df)}


@dataclass(frozen=True, kw_only=True)
class PooledPredictor(Predictor):
    """It has only an uncertainty: the values come from the predictors of the sets."""

    rubin: Rubin

    @property
    def uncertainty(self) -> Rubin:
        return self.rubin


@dataclass(frozen=True)
class PooledSmooths(Smooths):
    """Curves by Rubin's rules, with the mean edf of the `sets` and their tests combined by D2."""

    sets: tuple[Smooths, ...] = ()

    @classmethod
    def of(cls, sets: Sequence[Smooths], df_complete: float) -> "PooledSmooths":
        first, none = sets[0], np.empty(0)
        sp = {name: np.median([own.sp[name] for own in sets], axis=0).tolist() for name in first.sp}
        labels = first.labels[0], {"": "band"}
        return cls(first.terms, none, none, (none, none), none, {}, sp, df_complete, labels, tuple(sets))

    def about_limits(self, alpha: float) -> str:
        return f"Pointwise {rules.about_limits(alpha)}"

    @property
    def edf(self) -> pd.Series:
        return sum(own.edf for own in self.sets) / len(self.sets)

    @property
    def table(self) -> pd.DataFrame:
        table: pd.DataFrame = sum(own.table for own in self.sets) / len(self.sets)
        for name, edf in self.edf.items():
            for prefix, k in ("", edf), ("nonlinear_", edf - 1):
                pvalues = np.array([own.table.loc[name, f"{prefix}pvalue"] for own in self.sets])
                test = rules.d2(pvalues, max(k, 1))
                table.loc[name, [f"{prefix}statistic", f"{prefix}pvalue"]] = test.statistic, test.pvalue
        return table

    def curve(self, term: SmoothTerm, x: Array, alpha: float) -> pd.DataFrame:
        j = [own.name for own in self.terms].index(term.name)
        frames = [own.curve(own.terms[j], x, alpha) for own in self.sets]
        own = Pooled.of([f["estimate"] for f in frames], np.array([f["se"] for f in frames]), self.df)
        lower, upper = own.limits(alpha)
        return frames[0][term.curve.variables].assign(
            estimate=own.values, se=own.se, lower=lower, upper=upper
        )
