"""The call, the series and the correlation structure of a latent-process model."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ordmod._limits import check_parameters
from ordmod._messages import listing
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.mixed.clusters import group_values, is_nested
from ordmod.core.rows import Array
from ordmod.core.serial.correlations import Arma, Autoregressive, Correlation, Exchangeable, Unstructured
from ordmod.core.serial.engine import Series
from ordmod.design.association import Structure
from ordmod.design.build import Design
from ordmod.design.frame.times import regular_step
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError


def arma_orders(correlation: object) -> tuple[int, int] | None:
    """None for the structures that are not serial."""
    text = correlation.replace(" ", "").lower() if isinstance(correlation, str) else ""
    if text in ("exchangeable", "unstructured"):
        return None
    found = re.fullmatch(r"ar(\d+)|ar\((\d+)\)|arma\((\d+),(\d+)\)|ma\((\d+)\)", text)
    p, q = (int(found[1] or found[2] or found[3] or 0), int(found[4] or found[5] or 0)) if found else (0, 0)
    if not 0 < p + q <= 20:
        raise InputError(
            f"correlation={correlation!r} is not available; choose 'ar1', 'exchangeable', 'unstructured', or "
            "with up to 20 parameters one like 'ar(2)' or 'arma(1,1)'."
        )
    return p, q


@dataclass(frozen=True)
class LatentSpec(ModelSpec):
    """See `ordmod.latent`."""

    link: Any = "probit"
    correlation: str = "ar1"

    lone_series = True
    unused = ("association", "estimator", "scores", "mixing", "dropout")

    def _check_estimator(self) -> None:
        if self.weights is not None:
            remedy = "leave it out" if self.groups is None else "to count whole series, use group_weights="
            raise InputError(f"weights= would repeat a row at its own time; {remedy}.")
        if self.estimates_shape:
            raise InputError("A latent model takes its link as known; give link_shape=.")
        if self.kind != "exchangeable" and self.time is None:
            raise InputError(
                f"correlation={self.correlation!r} needs time=, the column that orders the rows."
            )
        if self.kind != "serial" and self.groups is None:
            raise InputError(
                f"correlation={self.correlation!r} needs groups=: one series cannot identify it."
            )

    @property
    def kind(self) -> str:
        return "serial" if arma_orders(self.correlation) else self.correlation.strip().lower()

    @property
    def method(self) -> str:
        return "ml"

    @property
    def marginal(self) -> bool:
        return True

    @property
    def structure(self) -> Structure:
        return self.correlation


@dataclass(frozen=True)
class Process:
    """`names` are those of the correlation's parameters. `step` is the time that a lag of 1 stands for.

    Each series stands for so many `copies`, and its `weights` are those times any sample weight.
    """

    series: Series
    correlation: Correlation
    names: list[str]
    step: float
    copies: Array
    weights: Array

    @classmethod
    def of(cls, design: Design, spec: LatentSpec) -> "Process":
        panel, sample = design.panel, design.sample
        assert panel is not None
        size, times, orders = len(panel.labels), panel.times, arma_orders(spec.correlation)
        if panel.survey is not None and (size < 2 or not is_nested(panel.codes, panel.survey)):
            raise InputError(
                "Here sample_weights weights whole series, so it needs groups= and one value in each."
            )
        copies = np.ones(size) if panel.copies is None else group_values(panel.copies, panel.codes, size)
        weights = copies if panel.survey is None else copies * group_values(panel.survey, panel.codes, size)
        # Without times any order will do, so it is one that does not depend on that of the data.
        within = (
            number_rows(sample.lo, sample.hi, *sample.predictors.location)[0]
            if times is None
            else times.codes
        )
        order, sizes, step = np.lexsort([within, panel.codes]), np.bincount(panel.codes), 1.0
        correlation: Correlation
        if times is None or spec.kind == "exchangeable":
            return cls(
                Series(order, sizes, 1.0 * within),
                Exchangeable(int(sizes.max())),
                ["corr"],
                step,
                copies,
                weights,
            )
        if orders is None:
            pairs = list(zip(*np.triu_indices(len(times.levels), 1), strict=True))
            check_parameters(
                len(pairs), f"{times.name!r} has too many values for an unstructured correlation; use 'ar1'."
            )
            seen = np.zeros((size, len(times.levels)))
            seen[panel.codes, times.codes] = 1
            names, together = [f"corr({times.levels[a]},{times.levels[b]})" for a, b in pairs], seen.T @ seen
            if never := [name for name, pair in zip(names, pairs, strict=True) if not together[pair]]:
                raise InputError(
                    f"No cluster has both times of {listing(never)}, so it cannot be estimated. Use 'ar1' or "
                    "'exchangeable'."
                )
            return cls(
                Series(order, sizes, 1.0 * times.codes),
                Unstructured(len(times.levels)),
                names,
                step,
                copies,
                weights,
            )

        values = times.ordered(f"correlation={spec.correlation!r}")[times.codes]
        gaps = np.diff(values[order])[np.diff(panel.codes[order]) == 0]
        regular = regular_step(gaps)
        step = regular or 1.0
        whole = regular is not None and np.mean(gaps < 1.5 * step) > 0.05
        if orders == (1, 0):
            correlation = Autoregressive(None if whole else float(np.median(gaps) / step))
        elif not whole:
            raise InputError(
                f"correlation={spec.correlation!r} needs times on a regular grid, but those of "
                f"{times.name!r} are {listing(np.unique(gaps), 4)} apart. Number the occasions 1, 2, 3, ..., "
                "or use 'ar1'."
            )
        elif np.ptp(values) < (sum(orders) - 0.5) * step or (
            sizes.max() <= sum(orders) and len(np.unique(gaps)) == 1
        ):
            raise InputError(
                f"The series are too short for correlation={spec.correlation!r}; use fewer lags."
            )
        else:
            correlation = Arma(*orders)
        names = [f"{stem}{j + 1}" for stem, k in zip(("ar", "ma"), orders, strict=True) for j in range(k)]
        origin = values[order][sizes.cumsum() - sizes][panel.codes]
        steps = (values - origin) / step
        return cls(
            Series(order, sizes, steps if regular is None else steps.round()),
            correlation,
            names,
            step,
            copies,
            weights,
        )
