"""From the association that was asked for to the one that is computed with, and its parameters' names."""

from dataclasses import dataclass, replace

import numpy as np

from ordmod._limits import check_parameters
from ordmod.core.marginal.correlation import Autoregressive, Correlation, mean_within, symmetric_slots
from ordmod.core.marginal.global_odds import GlobalOdds
from ordmod.core.marginal.local_pairs import PairLikelihood, PairwiseLocalOdds
from ordmod.core.marginal.working import Working
from ordmod.core.rows import Array
from ordmod.design.association import GlobalOddsRatio, LocalOddsRatio, differs_by_pair, estimates_spacings
from ordmod.design.build import Design
from ordmod.design.frame.matrix import MatrixSpec
from ordmod.design.kinds.pairs import Pairs, pair_design
from ordmod.exceptions import InputError
from ordmod.models.marginal.local import LocalTables, local_names
from ordmod.smooth.basis import BasisColumn
from ordmod.smooth.penalty import SmoothTerm, find_terms


@dataclass(frozen=True)
class Described:
    """An association in words: its `title`, what its parameters are (`meaning`), and their `names`.

    One with smooths lists what each parameter is in those, and the number of pairs that it rests on.
    """

    title: str
    meaning: str
    names: list[str]
    columns: tuple[BasisColumn | None, ...] = ()
    n_pairs: float = 0

    def smooths(self, first: int = 0) -> list[SmoothTerm]:
        return find_terms([(column, "") for column in self.columns], self.n_pairs, first)


@dataclass(frozen=True)
class Prepared:
    """With `tables`, the `working` association comes from those, and is not the one that is reported."""

    described: Described
    working: Working | None = None
    tables: LocalTables | None = None

    def at(self, prob: Array, weights: Array | None) -> Working | None:
        """The association to iterate with, given the rows' probabilities under independence."""
        return self.working


def prepare(design: Design) -> Prepared:
    panel = design.panel
    assert panel is not None
    structure = panel.structure
    if structure == "independence":
        return Prepared(Described("independence", "", []))
    pairs = Pairs(panel, panel.grouped, design.response.cuts)
    if isinstance(structure, GlobalOddsRatio):
        columns, spec = pair_design(pairs, structure)
        if any(column.smooth and column.smooth.droppable for column in spec.columns):
            raise InputError(
                "select= is not available in an association formula; use a penalized smooth, s(lag)."
            )
        return Prepared(describe_global(structure, spec, pairs), GlobalOdds(columns))
    if isinstance(structure, LocalOddsRatio):
        design.require_exact("association='local'", "Use association='global'.")
        return _local(pairs, structure, design.sample.lo)
    return _correlation(pairs, structure, design.response.labels[:-1])


def describe_global(structure: GlobalOddsRatio, spec: MatrixSpec, pairs: Pairs) -> Described:
    title, columns = (
        f"global odds ratios, ~ {structure.formula.strip('~ ')}",
        tuple(c.smooth for c in spec.columns),
    )
    return Described(
        title, "Log global odds ratio", spec.names, columns, pairs.weights.sum() if any(columns) else 0
    )


def _correlation(pairs: Pairs, structure: str, levels: list[str]) -> Prepared:
    m, user = len(levels), f"association={structure!r}"
    if structure == "unstructured":
        labels = pairs.labels(user)
        check_parameters(len(labels) * m * m, "Use a simpler association, such as 'global'.")
        names = [f"corr({j},{k})[{label}]" for label in labels for j in levels for k in levels]
        described = Described("unstructured correlation", "Correlation", names)
        return Prepared(described, Correlation(pairs.kinds, np.arange(m * m).reshape(m, m)))
    names = [f"corr({levels[j]},{levels[k]})" for j, k in zip(*np.triu_indices(m), strict=True)]
    if structure == "exchangeable":
        working = Correlation(np.zeros(len(pairs), np.intp), symmetric_slots(m))
        return Prepared(Described("exchangeable correlation", "Correlation", names), working)

    lags, consecutive = pairs.lags(user), np.zeros(len(pairs), bool)
    for batch in pairs.grouped.by_size:
        consecutive[batch.pairs] = (batch.ends[1] - batch.ends[0] == 1)[:, None]
    gaps, which = np.unique(lags[consecutive], return_inverse=True)
    shares = np.bincount(which, pairs.weights[consecutive]) / pairs.weights[consecutive].sum()
    # The unit of lag is the step of a regular schedule, or else the median gap.
    scheduled = gaps[-1] <= 12 * gaps[0] and np.allclose(gaps / gaps[0], (gaps / gaps[0]).round())
    unit = gaps[0 if scheduled else np.searchsorted(shares.cumsum(), 0.5 - 1e-9)]
    described = Described("autoregressive correlation", f"Correlation at lag {unit:.6g}", names)
    decay = (lags / unit).round(9), (gaps / unit).round(9), shares
    return _Serial(described, Autoregressive(consecutive - 1, symmetric_slots(m), np.eye(m), *decay))


@dataclass(frozen=True)
class _Serial(Prepared):
    def at(self, prob: Array, weights: Array | None) -> Working:
        assert isinstance(self.working, Autoregressive)
        return replace(self.working, within=mean_within(prob, weights))


def _local(pairs: Pairs, structure: LocalOddsRatio, level: Array) -> Prepared:
    labels = pairs.labels(repr(structure)) if differs_by_pair(structure) else [""]
    names = local_names(labels, pairs.cuts if estimates_spacings(structure) else [])
    described = Described(f"local odds ratios, {structure.structure}", "Log local odds ratio", names)
    if pairs.panel.times is not None and pairs.regular:
        tables = LocalTables(pairs, level, labels, estimates_spacings(structure))
        return Prepared(described, tables.working(pairs.grouped), tables)
    return _Pairwise(
        described, PairwiseLocalOdds(np.r_[0.0, np.ones(len(names) - 1)]), pairs=pairs, level=level
    )


@dataclass(frozen=True, kw_only=True)
class _Pairwise(Prepared):
    pairs: Pairs
    level: Array

    def at(self, prob: Array, weights: Array | None) -> Working | None:
        """Spacings can have several maxima and saddle points, so the iteration starts at a maximum."""
        if len(self.described.names) == 1:
            return self.working
        pairs = PairLikelihood(prob.clip(1e-70), self.level, self.pairs.grouped.pair_rows, self.pairs.weights)
        return PairwiseLocalOdds(pairs.fit(True).params)
