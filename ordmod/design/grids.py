"""What a mean averages over: a balanced grid or the fitted rows, with nested factors kept together."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.estimability import NullSpace, excess_tolerances
from ordmod.design.reference_grid import Inputs, Scenario, settings_text

# The column of weights in a frame of combinations; no variable can have this name.
_WEIGHT = 0


@dataclass(frozen=True)
class Grids:
    """A factor is nested in another if each of its levels occurs with just one of the other's, or if the
    formula has it only within the other, as in ``a/b``. As in emmeans, an average then takes only the
    combinations that exist, and weighs the levels within each outer one equally.
    """

    inputs: Inputs

    @cached_property
    def _places(self) -> pd.DataFrame:
        """For each factor and two-valued number, the position of each fitted row's value among its levels."""
        inputs, out = self.inputs, {}
        for name, column in inputs.observed.columns.items():
            plain = column.kind != "other" and np.ndim(column.values) == 1 and column.missing is None
            if plain and (inputs.is_factor(name) or _two_valued(column.values)):
                levels = inputs.levels(name)
                values = [inputs.value(name, level).values[0] for level in levels]
                out[name] = pd.Index(values).get_indexer(column.values)
        return pd.DataFrame(out)

    @cached_property
    def _nests(self) -> list[tuple[str, str, bool, bool]]:
        """Each inner factor, an outer one, whether the inner level tells the outer, and whether any
        combination is absent."""
        inputs, places, out = self.inputs, self._places, []
        if len(places.columns) < 2:
            return []
        encoder = inputs.design.encoder
        specs = encoder.location, encoder.nonparallel, encoder.scale, encoder.random
        terms = {
            frozenset(n for label, _ in c.parts for n in encoder.variables[label].expression.inputs.values())
            for spec in (*specs, *(alias.dropped for alias in encoder.aliases))
            for c in spec.columns
        }
        for inner, outer in permutations(places.columns, 2):
            m, k = len(inputs.levels(inner)), len(inputs.levels(outer))
            if not inputs.is_factor(inner) or k < 2:
                continue
            seen = np.count_nonzero(np.bincount(places[inner] * k + places[outer]))
            own, others = ({term for term in terms if name in term} for name in (inner, outer))
            if seen == m > k or (own and own < others):
                out.append((inner, outer, bool(seen == m), bool(seen < m * k)))
        return out

    def nested(self, name: str) -> list[tuple[str, str]]:
        """The pairs of an inner and an outer factor that this variable is one of."""
        return [(inner, outer) for inner, outer, *_ in self._nests if name in (inner, outer)]

    def scenarios(self, base: Scenario | None, settings: Mapping[str, Any]) -> list[Scenario]:
        """Rows with these `settings`, in parts whose weights add up to 1: from `base`, or a balanced grid.

        There are none if a nested factor lacks such a combination.
        """
        values = self.inputs.values(settings)
        nests = [(a, b) for a, b, told, gaps in self._nests if gaps and (told or a not in settings)]
        # A two-valued number may be set between its values, where no nested level belongs.
        foreign = {n for n in settings if n in self._places and settings[n] not in self.inputs.levels(n)}
        nests = [nest for nest in nests if foreign.isdisjoint(nest)]
        table = self._balanced(nests) if base is None else self._observed(nests, set(settings))
        for name in set(settings) & set(table):
            table = table[table[name] == self.inputs.levels(name).index(settings[name])]
        if table.empty:
            return []
        shares = table.pop(_WEIGHT).to_numpy()
        shares = shares / shares.sum()
        if base is None:
            return [self._grid(table, shares, set(settings)).setting(values)]
        return [
            Scenario(base.design, base.columns, share * base.weights).setting(
                {n: self.inputs.value(n, self.inputs.levels(n)[table[n].iloc[j]]) for n in table} | values
            )
            for j, share in enumerate(shares)
        ]

    def _balanced(self, nests: list[tuple[str, str]]) -> pd.DataFrame:
        """The combinations of all the factors in `nests`, built from the outermost inward."""
        outers = {name: [outer for inner, outer in nests if inner == name] for nest in nests for name in nest}
        table = pd.DataFrame({_WEIGHT: [1.0]})
        while outers:
            name = min(outers, key=lambda n: sum(outer in outers for outer in outers[n]))
            known = [outer for outer in outers.pop(name) if outer in table]
            own = self._places[[*known, name]].drop_duplicates()
            table = table.merge(own, on=known) if known else table.merge(own, how="cross")
            before = [column for column in table if column not in (name, _WEIGHT)]
            table[_WEIGHT] /= table.groupby(before)[name].transform("size") if before else len(own)
        return table

    def _observed(self, nests: list[tuple[str, str]], fixed: set[str]) -> pd.DataFrame:
        """The combinations of the factors that nesting ties to the `fixed` ones, with their fitted weight."""
        tied: set[str] = set()
        for _ in nests:
            tied |= {name for nest in nests if not (fixed | tied).isdisjoint(nest) for name in nest}
        if not tied:
            return pd.DataFrame({_WEIGHT: [1.0]})
        keys = [self._places[name] for name in sorted(tied)]
        return pd.Series(self.inputs.observed.weights).groupby(keys).sum().rename(_WEIGHT).reset_index()

    def _grid(self, nested: pd.DataFrame, shares: Array, fixed: set[str]) -> Scenario:
        """`nested` crossed with the other factors and two-valued numbers; the rest at their means."""
        inputs, axes = self.inputs, {}
        for name in (name for name in inputs.observed.columns if name not in fixed and name not in nested):
            axes[name] = inputs.balanced(name)
        shape = [len(shares), *map(len, axes.values())]
        remedy = "Fix some factors with at=, or for means use over='observed'."
        check_cells(int(np.prod(shape, dtype=float)), 1000, "The balanced grid", remedy)
        rows, *places = np.indices(shape).reshape(len(shape), -1)
        columns = {name: inputs.column(name, axes[name], at) for name, at in zip(axes, places, strict=True)}
        for name in nested:
            columns[name] = inputs.column(name, inputs.levels(name), nested[name].to_numpy()[rows])
        return Scenario(inputs.design, columns, shares[rows] * len(shares) / len(rows))


def held_fixed(
    inputs: Inputs, varied: Collection[str], at: Mapping[str, Any] | None = None, over: str = "grid"
) -> str:
    """In sentences, where the variables other than the `varied` ones were held, or how they were averaged.

    `over` is "grid", "observed", or "mean" for numbers at their means and factors as observed. It is empty if
    there are no others.
    """
    settings = {name: value for name, value in (at or {}).items() if name not in varied}
    others = [name for name in inputs.observed.columns if name not in varied and name not in settings]
    numbers = [] if over == "observed" else [name for name in others if not inputs.is_factor(name)]
    means = [name for name in numbers if over == "mean" or len(inputs.levels(name)) != 2]
    held = [settings_text({name: value}) for name, value in settings.items()]
    held += [f"{settings_text({name: inputs.mean(name)})} (mean)" for name in means]
    sentences = [f"Held at {', '.join(held)}."] if held else []
    if averaged := ", ".join(name for name in others if name not in means):
        how = "equally over the levels of" if over == "grid" else "over the fitted rows' values of"
        sentences.append(f"Averaged {how} {averaged}.")
    return " ".join(sentences)


def nested_averages(design: Design, label: str) -> Array | None:
    """If a factor takes part in a nesting, each of its levels' average row of the design; otherwise None.

    The columns are the parameters, with non-parallel ones averaged over the cuts, then the null vectors.
    """
    variable, layout, null = design.encoder.variables[label], design.layout, NullSpace(design)
    names = list(variable.expression.inputs.values())
    if len(names) != 1 or not design.has_rows:
        return None
    grids = Grids(Inputs(design))
    if not grids.nested(names[0]) or grids.inputs.levels(names[0]) != variable.levels:
        return None
    dropped = [c for alias in design.encoder.aliases for c in alias.dropped.columns]
    places = [next(j for j, other in enumerate(dropped) if other is column) for column, *_ in null.dropped]
    shares = np.array(
        [{"location": 1, "scale": 0}.get(role, 1 / layout.n_cuts) for _, role, _ in null.dropped]
    )
    k, tolerances, out = len(design.parametric), excess_tolerances(design), []
    for level in variable.levels or ():
        row, excess = np.zeros(k), np.zeros(len(dropped))
        for grid in grids.scenarios(None, {names[0]: level}):
            for found, part in grid.chunks():
                row[layout.beta] += found.predictors.location @ grid.weights[part]
                row[layout.gamma] += (found.predictors.nonparallel @ grid.weights[part]).repeat(layout.n_cuts)
                excess += 0 if found.excess is None else found.excess @ grid.weights[part]
        row[layout.gamma] /= layout.n_cuts
        excess[np.abs(excess) < tolerances] = 0
        mimicked = np.array([row @ vector for *_, vector in null.dropped])
        out.append(np.r_[row, mimicked + shares * excess[places]])
    return np.array(out)


def _two_valued(values: Array) -> bool:
    low, high = values.min(), values.max()
    return bool(low < high and ((values == low) | (values == high)).all())
