"""The random part of a design, with the checks that its variances can be estimated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod._limits import check_cells
from ordmod._messages import listing
from ordmod.core.basis import find_basis
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.mixed.clusters import Clusters, group_values, is_nested
from ordmod.core.mixed.structures import (
    Autoregressive,
    Covariances,
    Differenced,
    Equicorrelated,
    Independent,
    Structure,
    Unstructured,
)
from ordmod.core.rows import Array, Sample, product
from ordmod.design.frame.encoder import NewRows
from ordmod.design.grouping import Effects, Factor
from ordmod.exceptions import InputError

_STRUCTURES: dict[str, type[Structure]] = {
    "unstructured": Unstructured,
    "independent": Independent,
    "equicorrelated": Equicorrelated,
    "differenced": Differenced,
}


@dataclass(frozen=True)
class RandomDesign:
    """By observation: `repeats` in its cluster, the cluster's `copies`, and those times a sample weight."""

    factors: list[Factor]
    clusters: Clusters
    covariances: Covariances
    repeats: Array | None
    copies: Array | None
    unit_weights: Array | None
    # In a survey, the scaled weight of each observation within its cluster.
    within: Array | None = None

    @classmethod
    def of(
        cls,
        factors: list[Factor],
        sample: Sample,
        cells: Array | None,
        repeats: Array | None,
        copies: Array | None,
        survey: Array | None,
        within: Array | None = None,
    ) -> "RandomDesign":
        codes = tuple(factor.codes if cells is None else factor.codes[cells] for factor in factors)
        clusters = Clusters(codes, tuple(len(factor.columns) for factor in factors))
        for factor, level in zip(factors, codes, strict=True):
            _check_replication(factor.name, level, sample, repeats)
        for keyword, weights in ("group_weights", copies), ("sample_weights", survey):
            if weights is not None:
                _check_cluster_weights(keyword, weights, factors, clusters)
        if not clusters.nested:
            _check_size(factors, clusters)
        return cls(
            factors, clusters, _covariances(factors, sample), repeats, copies, product(copies, survey), within
        )

    @property
    def row_weights(self) -> Array | None:
        """What multiplies each observation's log-likelihood within its cluster."""
        return product(self.repeats, self.within)

    @cached_property
    def names(self) -> list[str]:
        """The names of the standard deviations and correlations."""
        columns = [(f.name, e.site, c.name) for f in self.factors for e in f.effects for c in e.columns]
        names = []
        for moment in self.covariances.moments:
            (group, site, first), second = columns[moment.row], columns[moment.column][2]
            names.append(
                f"sd({site or first}|{group})"
                if moment.is_sd
                else f"corr({site or f'{first},{second}'}|{group})"
            )
        return names

    @property
    def autoregressive(self) -> bool:
        return any(effects.times is not None for factor in self.factors for effects in factor.effects)

    @property
    def rows_per_effect(self) -> float:
        rows = len(self.clusters) if self.repeats is None else self.repeats.sum()
        return rows / self.clusters.edges[-1]

    def level_counts(self) -> list[float]:
        """How many levels each factor has, with copies of whole clusters added up."""
        factors = zip(self.clusters.codes, self.clusters.sizes, strict=True)
        return [
            size if self.copies is None else group_values(self.copies, codes, size).sum()
            for codes, size in factors
        ]


def individuals(counts: Array | None, n: int) -> tuple[Array, Array]:
    """Each of `n` positions as often as its count, rounded up, and the number of each repeat."""
    if counts is None:
        return np.arange(n), np.zeros(n, int)
    check_cells(int(counts.sum()), 8, "Listing the individuals behind the weights", "Use smaller weights.")
    whole = np.ceil(counts - 1e-8).astype(int)
    members = np.arange(n).repeat(whole)
    return members, np.arange(len(members)) - (whole.cumsum() - whole)[members]


def written_out(random: RandomDesign, frequency: Array | None) -> tuple[Array, Clusters]:
    """The observation of each individual, and their clusters, with every copy apart."""
    members, place = individuals(frequency, len(random.clusters))
    repeats = 1 if random.repeats is None else np.ceil(random.repeats[members]).astype(int)
    copy = place // repeats * (random.copies is not None)
    codes = tuple(number_rows(codes[members], copy)[0] for codes in random.clusters.codes)
    return members, Clusters(codes, random.clusters.dims)


def new_groups(random: RandomDesign, new: NewRows) -> tuple[Array, Clusters]:
    """The `new` rows that have all their labels, and the clusters that these form, fitted or not."""
    n = len(new.predictors)
    try:
        found = [factor.read(new.table, new.source, n) for factor in random.factors]
    except InputError as error:
        raise InputError(
            f"{error} Rows of one group share their simulated effects, so give each row its group; new "
            "labels will do."
        ) from None
    kept = np.flatnonzero(~np.logical_or.reduce([np.zeros(n, bool), *(m for _, m in found if m is not None)]))
    codes = (
        number_rows(*(own.take(kept).as_category().values for own in columns))[0] for columns, _ in found
    )
    return kept, Clusters(tuple(codes), tuple(len(factor.columns) for factor in random.factors))


def make_structure(effects: Effects, gram: Array) -> Structure:
    return (
        _STRUCTURES[effects.structure](gram) if effects.times is None else Autoregressive(gram, effects.times)
    )


def _check_replication(name: str, codes: Array, sample: Sample, repeats: Array | None) -> None:
    if np.bincount(codes, repeats).max() <= 1:
        raise InputError(
            f"The grouping factor {name!r} has one row in every level, so its variance cannot be told apart "
            "from that of the link. Remove its random term, or group by a column that repeats."
        )
    if is_nested(codes, sample.lo) and is_nested(codes, sample.hi):
        raise InputError(
            f"The response never varies within a level of {name!r}, so the variance between levels would be "
            "infinite. Fit one row for each level, without the random term."
        )


def _check_cluster_weights(keyword: str, weights: Array, factors: list[Factor], clusters: Clusters) -> None:
    if not clusters.nested:
        raise InputError(
            f"{keyword} weights whole clusters, but {listing(f.name for f in factors)} are crossed, so the "
            "data do not split into clusters. Use weights= for repeated rows."
        )
    if not is_nested(clusters.codes[0], weights):
        raise InputError(
            f"In a mixed model {keyword} weights whole clusters, so it must be constant within each level "
            f"of {factors[0].name!r}, but it varies. Give each cluster one weight, or use weights= for "
            "repeated rows."
        )


def _check_size(factors: list[Factor], clusters: Clusters) -> None:
    """In each unit, crossed factors need a dense matrix of all effects by those of the smaller factors."""
    parts = zip(clusters.codes, clusters.sizes, clusters.dims, strict=True)
    counts = np.array(
        [d * np.bincount(group_values(clusters.units, codes, size)) for codes, size, d in parts]
    )
    total, outer = counts.sum(axis=0), counts[:-1].sum(axis=0)
    worst = int((total * outer).argmax())
    what = f"Crossing {listing(factor.name for factor in factors)}"
    check_cells(
        int(total[worst] + 3 * outer[worst]), int(outer[worst]), what, "Remove a factor with many levels."
    )


def _covariances(factors: list[Factor], sample: Sample) -> Covariances:
    assert sample.predictors.random is not None
    parts, start, weights = [], 0, 1 if sample.weights is None else sample.weights
    for factor in factors:
        for effects in factor.effects:
            columns = sample.predictors.random[start : start + len(effects.columns)]
            start += len(columns)
            kept = find_basis(columns, center=False).kept
            if len(kept) < len(columns):
                lost = [column.name for j, column in enumerate(effects.columns) if j not in kept]
                raise InputError(
                    f"The random effect of {listing(lost)} by {factor.name!r} cannot be estimated: its "
                    "column is constant, or determined by the others in its term. Remove it, or centre it "
                    "if it is far from zero."
                )
            parts.append(make_structure(effects, columns * weights @ columns.T / sample.total_weight))
    return Covariances(tuple(parts))
