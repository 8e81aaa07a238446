"""Which rows of a table are compared, within which groups, and with what weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, listing
from ordmod.core.rows import Array
from ordmod.exceptions import InputError
from ordmod.inference.contrasts.weights import Weights, contrast_weights
from ordmod.inference.uncertainty import Estimates, Uncertainty


@dataclass(frozen=True)
class Plan:
    """The same `weights`, (contrasts, cells), apply to each group's `rows` of a table, (groups, cells).

    A cell that the table lacks has the row -1. The last `k_labels` levels of `index` name the contrasts.
    """

    rows: Array
    weights: Array
    index: pd.Index
    k_labels: int
    all_pairs: bool
    notes: list[str]

    @classmethod
    def of(
        cls, index: pd.Index, within: list[int], method: Any, control: Any, interaction: Any, sign: str
    ) -> "Plan":
        """The levels of `index` at the positions `within` form the groups, and the others are compared."""
        compared = [j for j in range(index.nlevels) if j not in within]
        cells, groups = _keys(index, compared), _keys(index, within)
        if interaction is False:
            names, order = ["contrast"], list(dict.fromkeys(cells))
            values = order if len(compared) > 1 else [value for (value,) in order]
            parts = [contrast_weights(method, values, control, sign)]
        else:
            names = [index.names[j] for j in compared]
            axes = [index.unique(j).tolist() for j in compared]
            order, parts = list(product(*axes)), _by_variable(names, axes, method, control, interaction, sign)
        places, distinct = (
            {key: j for j, key in enumerate(zip(groups, cells, strict=True))},
            dict.fromkeys(groups),
        )
        labels = [(*group, *own) for group in distinct for own in product(*(part.names for part in parts))]
        labelled = pd.MultiIndex.from_tuples(labels, names=[*(index.names[j] for j in within), *names])
        return cls(
            np.array([[places.get((group, cell), -1) for cell in order] for group in distinct]),
            reduce(np.kron, (part.matrix for part in parts)),
            labelled if labelled.nlevels > 1 else labelled.get_level_values(0),
            len(names),
            interaction is False and isinstance(method, str) and method == "pairwise",
            [part.note for part in parts],
        )

    def contrasts(self, estimates: Estimates, uncertainty: Uncertainty, rounding: float) -> Estimates:
        """Estimates that the model makes equal differ by a relative `rounding`, which is not to be tested."""
        found, k = self._combined(estimates, self.weights), uncertainty.width
        before, after = (Estimates(own.values, own.gradient[..., :k]) for own in (estimates, found))
        sizes = np.stack([np.abs(before.gradient).max(axis=-1), uncertainty.se(before)], axis=-1)
        whole = self._combined(Estimates(np.abs(before.values), np.nan_to_num(sizes)), np.abs(self.weights))
        steepest, se = np.moveaxis(whole.gradient, -1, 0)
        # The errors are free of the parameters' units, and the gradients of an infinite variance.
        equal = np.abs(after.gradient).max(axis=-1) <= rounding * steepest
        equal &= ~(uncertainty.se(after) > 1e-6 * se)
        found.gradient[equal, :k] = 0
        found.values[equal & (np.abs(found.values) < rounding * (whole.values + steepest))] = 0
        return found

    def _combined(self, estimates: Estimates, weights: Array) -> Estimates:
        absent = np.where(self.rows < 0, np.nan, 0)[..., None]
        parts = [
            Estimates(estimates.values[rows] + blank, estimates.gradient[rows]).combined(weights)
            for rows, blank in zip(self.rows, absent, strict=True)
        ]
        return Estimates(
            np.concatenate([p.values for p in parts]), np.concatenate([p.gradient for p in parts])
        )


def grouping_levels(index: pd.Index, by: Any, default: int, always: int) -> list[int]:
    """The positions of the first `always` levels and those named in `by`; without it, the first `default`."""
    if by is None:
        return list(range(default))
    names = list(index.names[always:])
    given = list(by) if np.ndim(by) else [by]
    for name in given:
        check_choice("by", name, names)
    if set(given) == set(names):
        raise InputError(f"by= leaves nothing to compare. Leave out at least one of {listing(names)}.")
    return [*range(always), *(always + names.index(name) for name in dict.fromkeys(given))]


def _keys(index: pd.Index, levels: list[int]) -> list[tuple[Any, ...]]:
    columns = [index.get_level_values(j).tolist() for j in levels]
    return [tuple(column[row] for column in columns) for row in range(len(index))]


def _by_variable(
    names: list[Any], axes: list[list[Any]], method: Any, control: Any, interaction: Any, sign: str
) -> list[Weights]:
    if len(names) < 2:
        raise InputError(
            f"An interaction needs two variables, but only {listing(names)} is compared. Compute the "
            "estimates for both, and leave both out of contrast's by=."
        )
    listed = (
        method.values() if isinstance(method, Mapping) else method if isinstance(method, list | tuple) else []
    )
    if interaction is True and any(isinstance(own, str) for own in listed):
        method, interaction = "pairwise", method
    if isinstance(interaction, list | tuple) and len(interaction) == len(names):
        interaction = dict(zip(names, interaction, strict=True))
    elif isinstance(interaction, str) or interaction is True:
        interaction = dict.fromkeys(names, method if interaction is True else interaction)
    if not isinstance(interaction, Mapping) or not set(interaction) <= set(names):
        raise InputError(
            f"interaction must be True, or give a method for each of {listing(names)}, as in "
            f"interaction={{{names[0]!r}: 'consecutive', {names[1]!r}: 'pairwise'}}."
        )
    controls = {} if control is None else control
    if not isinstance(controls, Mapping) or not set(controls) <= set(names):
        raise InputError(
            f"In an interaction, control names its variables, as in control={{{names[0]!r}: {axes[0][0]!r}}}."
        )
    return [
        contrast_weights(interaction.get(name, method), values, controls.get(name), sign)
        for name, values in zip(names, axes, strict=True)
    ]
