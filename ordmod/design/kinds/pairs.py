"""The pairs of rows within clusters: their lags and times, and the design of an association formula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod._limits import check_cells, check_parameters
from ordmod._messages import listing, warn
from ordmod.core.basis import find_basis
from ordmod.core.marginal.global_odds import PairDesign
from ordmod.core.marginal.grouped import Grouped, number_rows
from ordmod.core.rows import Array
from ordmod.design.association import GlobalOddsRatio, right_side
from ordmod.design.data.column import Column
from ordmod.design.frame.matrix import MatrixColumn, MatrixSpec, code_terms
from ordmod.design.frame.smooth_variable import learn_variable, with_main_effects
from ordmod.design.frame.times import Occasions
from ordmod.design.frame.variable import evaluate
from ordmod.design.panel import USE_INDEPENDENCE, Panel
from ordmod.exceptions import InputError

# The most indicators in one cluster, whose covariance matrix is factorised whole.
MOST_INDICATORS = 2_000
# A pair of times needs about this many clusters to have parameters of its own.
_FEWEST_CLUSTERS = 5


@dataclass(frozen=True)
class Pairs:
    """The pairs of `grouped`, whose responses have the given `cuts`. `remedy` is for too many of them."""

    panel: Panel
    grouped: Grouped
    cuts: list[str]
    remedy: str = USE_INDEPENDENCE

    def __post_init__(self) -> None:
        largest, m = int(self.grouped.sizes.max()), len(self.cuts)
        if largest * m > MOST_INDICATORS:
            raise InputError(
                f"A cluster of {self.panel.name!r} has {largest:,} rows, but with {m + 1} levels an "
                f"association takes at most {MOST_INDICATORS // m:,}. {self.remedy}"
            )
        check_cells(len(self), 8, "The list of pairs within clusters", self.remedy)

    def __len__(self) -> int:
        return int(self.grouped.pair_edges[-1])

    def times(self, user: str) -> Occasions:
        if self.panel.times is None:
            raise InputError(f"{user} needs time=, the column that tells the rows of a cluster apart.")
        return self.panel.times

    def lags(self, user: str) -> Array:
        times = self.times(user)
        if times.values is None:
            raise InputError(
                f"{user} needs distances in time, but {times.name!r} holds the words "
                f"{listing(times.levels)}. Convert it to numbers, dates or an ordered Categorical."
            )
        first, second = times.values[times.codes[self.grouped.pair_rows]]
        # Rounding makes 0.3 - 0.2 the same lag as 0.2 - 0.1.
        noise = max(1e-11 * np.ptp(times.values), 1e-15 * np.abs(times.values).max(), 1e-200)
        return np.round(second - first, -int(np.ceil(np.log10(noise))))

    @cached_property
    def kinds(self) -> Array:
        """Which two times each pair has; all alike without times."""
        times = self.panel.times
        return (
            np.zeros(len(self), np.intp)
            if times is None
            else number_rows(*times.codes[self.grouped.pair_rows])[0]
        )

    @cached_property
    def weights(self) -> Array:
        return self.grouped.pair_weights * self.grouped.copies[self.grouped.pair_units]

    @cached_property
    def regular(self) -> bool:
        """Whether most pairs share their two times with enough others."""
        counts = np.bincount(self.kinds, self.grouped.copies[self.grouped.pair_units])
        return bool(2 * counts[counts >= min(_FEWEST_CLUSTERS, self.panel.n_clusters)].sum() > counts.sum())

    def labels(self, user: str) -> list[str]:
        """The names of the `kinds`, for a `user` that gives each its own parameters."""
        times = self.times(user)
        if not self.regular:
            raise InputError(
                f"{user} estimates each pair of times separately, but {times.name!r} has "
                f"{len(times.levels):,} values, and most pairs occur in under {_FEWEST_CLUSTERS} clusters. "
                "Use visit numbers as the time, or an association that is common to all pairs."
            )
        ends = times.codes[self.grouped.pair_rows[:, number_rows(self.kinds)[1]]]
        text = times.levels.astype(str)
        return [f"{text[first]},{text[second]}" for first, second in ends.T]

    def cut_pairs(self) -> tuple[Array, list[str]]:
        """The number, (m, m), and name of each pair of cuts. Without times, their order means nothing."""
        j, k = np.indices((len(self.cuts),) * 2).reshape(2, -1)
        if self.panel.times is None:
            j, k = np.minimum(j, k), np.maximum(j, k)
        codes, examples = number_rows(j, k)
        return codes.reshape(len(self.cuts), -1), [f"{self.cuts[j[i]]},{self.cuts[k[i]]}" for i in examples]


def _factor(name: str, codes: Array, labels: list[str]) -> Column:
    return Column(name, "category", codes, None, np.array(labels, object))


def _check_order(times: Occasions | None) -> None:
    """With two times, their order only decides the names of the pairs of cuts."""
    if times is not None and times.values is None and len(times.levels) > 2:
        warn(
            "'cuts' tells the earlier response's cut from the later one's, but the words of "
            f"{times.name!r} have no order, so it takes them as {listing(times.levels)}. Convert it to an "
            "ordered Categorical, or leave time= out if the rows of a cluster have no order."
        )


def pair_design(pairs: Pairs, structure: GlobalOddsRatio) -> tuple[PairDesign, MatrixSpec]:
    """The formula's columns, and what they are. It is evaluated once for each kind of pair."""
    panel, side = pairs.panel, right_side(structure)
    used = {name for expression in panel.expressions for name in expression.inputs.values()}
    by_pair = {name: column.take(pairs.grouped.pair_rows[0]) for name, column in panel.inputs.items()}
    if "lag" in used:
        by_pair["lag"] = Column("lag", "number", pairs.lags("'lag' in the association formula"))
    if "pair" in used:
        by_pair["pair"] = _factor("pair", pairs.kinds, pairs.labels("'pair' in the association formula"))
    keys = [c.as_category().values if c.kind == "other" else c.values for c in by_pair.values()]
    kinds, examples = number_rows(np.zeros(len(pairs), bool), *keys)

    if "cuts" in used and "pair" not in used:
        _check_order(panel.times)
    cuts, cut_names = pairs.cut_pairs() if "cuts" in used else (np.zeros((1, 1), int), [""])
    n = len(examples) * cuts.size
    columns = {name: column.take(examples.repeat(cuts.size)) for name, column in by_pair.items()}
    columns["cuts"] = _factor("cuts", np.tile(cuts.ravel(), len(examples)), cut_names)
    values = {e.label: evaluate(e, columns, n) for e in panel.expressions}
    if undefined := [
        label
        for label, value in values.items()
        if value.column.missing is not None
        or (value.column.kind == "number" and np.isinf(value.column.values).any())
    ]:
        raise InputError(
            f"{listing(undefined)} in the association formula is undefined for some pairs; check the term."
        )
    variables = {e.label: learn_variable(e, values[e.label], columns, None) for e in panel.expressions}
    terms = code_terms(with_main_effects(side.terms, variables), variables, side.intercept)
    width, remedy = (
        side.intercept + sum(term.width(variables) for term in terms),
        "Simplify the association formula.",
    )
    check_parameters(width, remedy)
    check_cells(n, width, "The design of the association", remedy)
    spec = MatrixSpec(
        (MatrixColumn("Intercept", "1", ()),) * side.intercept + MatrixSpec.of(terms, variables).columns
    )
    matrix = spec.build({label: variables[label].encode(value) for label, value in values.items()}, n)

    basis = find_basis(matrix, False, spec.penalised)
    lost = [c.name for j, c in enumerate(spec.columns) if j not in basis.kept and c.smooth is None]
    lost += [term.label for term in terms if not term.width(variables)]
    if not len(basis.kept):
        raise InputError(
            f"The association formula {structure.formula!r} is zero for every pair; give it an intercept."
        )
    if lost:
        warn(
            f"Dropped {listing(lost)} from the association, as aliased: the other terms determine it in "
            "these pairs. Remove it from the association formula to accept this."
        )
    standard = basis.apply(matrix[basis.kept]).reshape(len(basis.kept), len(examples), *cuts.shape)
    return PairDesign(standard, kinds, basis.matrix), spec.select(basis.kept)
