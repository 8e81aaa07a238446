"""Local odds ratios of clusters that are seen at regular times."""

from dataclasses import dataclass, replace

import numpy as np

from ordmod._limits import check_cells
from ordmod._messages import listing, warn
from ordmod.core.marginal.grouped import Grouped
from ordmod.core.marginal.local_odds import LocalOdds, fit_tables
from ordmod.core.marginal.local_pairs import PairFit, PairLikelihood
from ordmod.core.rows import Array
from ordmod.design.kinds.pairs import Pairs


def local_names(labels: list[str], cuts: list[str]) -> list[str]:
    """For the pairs of times that have parameters of their own, and the `cuts` that have spacings."""
    names = []
    for label in labels:
        names.append(f"pair[{label}]" if label else "Intercept")
        names += [f"spacing[{cut}]:pair[{label}]" if label else f"spacing[{cut}]" for cut in cuts]
    return names


@dataclass(frozen=True)
class LocalTables:
    """The `pairs` of rows with responses `level`. Each of the `labels` has odds ratios of its own.

    The working association is that of Touloumis, Agresti & Kateri (2013), from the two-way table of each pair
    of times. It ignores the covariates, so what is reported is estimated anew at the fitted margins.
    """

    pairs: Pairs
    level: Array
    labels: list[str]
    spaced: bool

    def working(self, grouped: Grouped) -> LocalOdds:
        """`grouped` has the same clusters, perhaps with other numbers of copies."""
        pairs, size = replace(self.pairs, grouped=grouped), len(self.pairs.cuts) + 1
        shape = size, size, int(pairs.kinds.max()) + 1
        check_cells(size**3, 2 * max(shape), "Fitting local odds ratios", "Use association='global'.")
        cells = np.ravel_multi_index((*self.level[grouped.pair_rows], pairs.kinds), shape)
        counts = np.bincount(cells, pairs.weights, np.prod(shape)).reshape(shape)
        fits = [fit_tables(part, self.spaced) for part in np.split(counts, len(self.labels), axis=2)]
        if sparse := [label for label, (_, constant) in zip(self.labels, fits, strict=True) if constant]:
            where = f" of the times {listing(sparse)}" if any(sparse) else ""
            warn(
                f"The working local odds ratios{where} have no finite estimate, so 0.5 was added to each "
                "cell of their tables. The coefficients and their robust errors stay valid."
            )
        return LocalOdds(np.array([params for params, _ in fits]), pairs.kinds)

    def adjusted(self, prob: Array) -> "Adjusted":
        """The odds ratios given that the rows have the probabilities `prob`, (K, n)."""
        pairs = self.pairs
        kinds = pairs.kinds if len(self.labels) > 1 else np.zeros(len(pairs), np.intp)
        members = np.split(np.argsort(kinds, kind="stable"), np.bincount(kinds).cumsum()[:-1])
        fits = [
            PairLikelihood(prob, self.level, pairs.grouped.pair_rows[:, own], pairs.weights[own]).fit(
                self.spaced
            )
            for own in members
        ]
        return Adjusted(pairs.grouped, members, fits)


@dataclass(frozen=True)
class Adjusted:
    """One of the `fits` for each set of `members` among the pairs of `grouped`."""

    grouped: Grouped
    members: list[Array]
    fits: list[PairFit]

    @property
    def params(self) -> Array:
        return np.concatenate([fit.params for fit in self.fits])

    @property
    def infinite(self) -> Array:
        return np.concatenate([np.full(len(fit.params), not fit.finite) for fit in self.fits])

    def moves(self) -> Array:
        """How far each cluster moves the `params`, (clusters, params).

        Odds ratios are orthogonal to margins, so estimating those adds nothing to first order.
        """
        units, weights = self.grouped.pair_units, self.grouped.pair_weights
        return np.column_stack(
            [
                np.bincount(units[own], weights[own] * column, len(self.grouped))
                for own, fit in zip(self.members, self.fits, strict=True)
                for column in fit.influence.T
            ]
        )
