"""Replicate weights, as factors on the sampling weights: a survey's own, or made from its first stage."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ordmod._limits import check_cells
from ordmod._messages import as_floats, warn
from ordmod.core.rows import Array
from ordmod.design.data.table import Table
from ordmod.design.frame.subset import check_weights, describe_missing, missing_in
from ordmod.design.survey.stages import Stage, lonely_strata
from ordmod.design.survey.survey import Survey
from ordmod.exceptions import InputError

_BOOTSTRAP, _MOST = 500, 5000


@dataclass(frozen=True)
class Replicates:
    """The variance is the sum of `scales` times the squared deviations of the replicates' estimates.

    `factors` takes a replicate's number and gives a factor for each unit; each observation has a `unit`.
    """

    scales: Array
    factors: Callable[[int], Array]
    unit: Array

    def __len__(self) -> int:
        return len(self.scales)


def made_replicates(survey: Survey, stage: Stage, places: Array) -> Replicates:
    """For the sampled rows at `places`."""
    if lonely_strata(stage, survey.lonely).any() and survey.lonely != "certainty":
        raise InputError(
            f"lonely={survey.lonely!r} has no replicate weights. Leave method out, or merge the strata that "
            "have a single unit."
        )
    varies = (stage.sizes > 1) & (stage.fractions < 1)
    if not varies.any():
        raise InputError(
            "No stratum has units to choose between, so there are no replicates; leave method out."
        )
    if survey.method == "jackknife":
        deleted = np.flatnonzero(varies[stage.stratum])
        if len(deleted) > _MOST:
            raise InputError(
                f"A jackknife would refit the model {len(deleted):,} times. Leave method out, which gives "
                "nearly the same errors, or use method='bootstrap'."
            )
        scales = ((1 - stage.fractions) * (1 - 1 / stage.sizes))[stage.stratum[deleted]]
        return Replicates(scales, partial(_jackknife, stage, deleted), stage.unit[places])
    if survey.method == "bootstrap":
        size = _BOOTSTRAP if survey.replicates is None else survey.replicates
        return Replicates(
            np.full(size, 1 / (size - 1)), partial(_bootstrap, stage, survey.rng), stage.unit[places]
        )
    if len(uneven := np.flatnonzero(varies & (stage.sizes != 2))):
        raise InputError(
            f"{stage.describe(uneven)} has more than two sampling units, and balanced half-samples need "
            "two. Use method='jackknife' or 'bootstrap'."
        )
    size, rho = 2 ** int(varies.sum()).bit_length(), survey.rho if survey.method == "fay" else 0
    if size > _MOST:
        raise InputError(
            f"So many strata would need {size:,} half-samples. Leave method out, or use 'bootstrap'."
        )
    first = np.isin(np.arange(len(stage.stratum)), np.unique(stage.stratum, return_index=True)[1])
    moves = np.where(first, 1, -1) * (varies * (1 - rho) * np.sqrt(1 - stage.fractions))[stage.stratum]
    halves = partial(_half_sample, linalg.hadamard(size, np.int8), varies.cumsum()[stage.stratum], moves)
    return Replicates(np.full(size, 1 / (size * (1 - rho) ** 2)), halves, stage.unit[places])


def _jackknife(stage: Stage, deleted: Array, j: int) -> Array:
    stratum = stage.stratum[deleted[j]]
    factors = np.where(stage.stratum == stratum, stage.sizes[stratum] / (stage.sizes[stratum] - 1), 1)
    factors[deleted[j]] = 0
    return factors


def _bootstrap(stage: Stage, seed: int, j: int) -> Array:
    """n - 1 of each stratum's n units, rescaled for its sampling fraction (Rao, Wu & Yue 1992)."""
    sizes, order = stage.sizes, np.argsort(stage.stratum, kind="stable")
    strata = np.arange(len(sizes)).repeat(sizes - 1)
    drawn = (sizes.cumsum() - sizes)[strata] + np.random.default_rng([seed, j]).integers(sizes[strata])
    change = (
        np.bincount(order[drawn], minlength=len(order)) * (sizes / (sizes - 1).clip(1))[stage.stratum] - 1
    )
    return 1 + change * ((sizes > 1) * np.sqrt(1 - stage.fractions))[stage.stratum]


def _half_sample(signs: Array, column: Array, moves: Array, j: int) -> Array:
    return 1 + signs[j, column] * moves


def given_replicates(survey: Survey, table: Table, source: Array, weights: Array) -> tuple[Array, Array]:
    """For the rows at `source`, with these `weights`: the factors, (replicates, rows), and the scales."""
    columns = [table.vector("replicates", own).take(source) for own in _columns(survey, table)]
    if len(columns) < 2:
        raise InputError(
            f"replicates must give two or more columns, but gives {len(columns)}. List their names, or give "
            "the start that those share, as in replicates='repwt'."
        )
    if missing_in(columns) is not None:
        raise InputError(
            f"Replicate weights are missing: {describe_missing(columns)}. A row that a replicate leaves out "
            "has the weight 0."
        )
    check_cells(len(source), 2 * len(columns), "The replicate weights", "Give strata= and psu= instead.")
    factors = np.array([check_weights(column, "replicate weights", False) for column in columns]) / weights
    if np.abs(np.log(np.average(factors.mean(axis=0), weights=weights) + 1e-300)) > np.log(1.5):
        raise InputError(
            "The replicate weights are not of the size of the sampling weights. If they are only factors, "
            "multiply each column by those; and check that they belong to this column of weights."
        )
    return factors, _scales(survey, factors)


def _columns(survey: Survey, table: Table) -> list[Any]:
    if isinstance(given := survey.replicates, str):
        # The sampling weights' name often begins as the replicates' do.
        stages = survey.weights if isinstance(survey.weights, list | tuple) else [survey.weights]
        taken = {own if isinstance(own, str) else getattr(own, "name", None) for own in stages}
        try:
            return [name for name in table.names if re.match(given, str(name)) and name not in taken]
        except re.error as error:
            raise InputError(f"replicates={given!r} is not a regular expression: {error}.") from None
    if isinstance(given, pd.DataFrame):
        return [column for _, column in given.items()]
    names = np.ndim(given) == 1 and all(isinstance(name, str) for name in given)
    return list(given) if names else list(np.atleast_2d(np.asarray(given).T))


def _scales(survey: Survey, factors: Array) -> Array:
    size, rho = len(factors), survey.rho if survey.method == "fay" else 0
    if survey.scale is not None:
        scales = as_floats(survey.scale)
        if scales.shape not in ((), (size,)) or not (scales >= 0).all():
            raise InputError(f"scale must be one number, or {size}, one for each replicate; none negative.")
        return np.broadcast_to(scales, size)
    if survey.method == "jackknife" and np.median(np.abs(np.median(factors, axis=1) - 1)) < 0.25 / size:
        raise InputError(
            "Each of these jackknife replicates leaves most weights as they are, so they come from strata, "
            "and their factor cannot be told from the data. Give scale=: 1 if there is one replicate for "
            "each pair of units (JK2), or for each replicate (n - 1) / n, with n units in its stratum "
            "(JKn)."
        )
    moved = np.sqrt(np.mean((factors - 1) ** 2))
    if survey.method != "jackknife" and not 0.75 < moved / (1 - rho) < 1.3:
        like = (
            "a jackknife does"
            if np.median(np.abs(factors - 1)) < 0.1 * moved
            else f"Fay's method does with rho near {1 - moved:.1f}"
            if moved < 0.95
            else "method='brr' or 'bootstrap' does"
        )
        warn(
            f"These replicates move the weights as {like}, but are taken to be from method={survey.method!r}"
            f"{f' with rho={rho:g}' * bool(rho)}. Check the survey's documentation for its method=, and "
            "any rho= or scale=."
        )
    usual = {"jackknife": (size - 1) / size, "bootstrap": 1 / (size - 1)}
    return np.full(size, usual.get(str(survey.method), 1 / (size * (1 - rho) ** 2)))
