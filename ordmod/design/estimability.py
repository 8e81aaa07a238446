"""What the data can estimate when columns are aliased, decided from the design's null space.

Moving the parameters along a null vector changes no fitted value. A quantity is estimable if no such move
changes it (Searle 1971, section 5.4); any other depends on which columns happened to be dropped.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.frame.aliasing import relations
from ordmod.design.frame.matrix import MatrixColumn
from ordmod.design.frame.variable import evaluate

# In units where every column has a range of 1, anything smaller is rounding.
ROUNDING = 1e-6


def excess_tolerances(design: Design) -> Array:
    """For each dropped column, the size below which an average of `Alias.excess` is rounding."""
    out = []
    for alias in design.encoder.aliases:
        for column, slack in zip(alias.dropped.columns, alias.slack, strict=True):
            # The column of an empty cell is all zero, so its size must come from the numbers in it.
            sizes = [] if slack else [_size(design, *part) for part in column.parts]
            out.append(slack or 1e-9 * np.prod(sizes) or 1e-9)
    return np.array(out)


def _size(design: Design, label: str, which: int | Array) -> float:
    if not isinstance(which, int):
        return 1.0
    variable = design.encoder.variables[label]
    inputs = variable.expression.inputs.values()
    columns = {name: design.table.column(name).take(design.source) for name in inputs}
    values = variable.encode(evaluate(variable.expression, columns, len(design.source))).values
    return float(np.abs(1.0 * (values if values.ndim == 1 else values[:, which])).max())


@dataclass(frozen=True)
class NullSpace:
    """The dropped columns of a design, each written as a combination of the kept ones."""

    design: Design

    @cached_property
    def dropped(self) -> list[tuple[MatrixColumn, str, Array]]:
        """Each column, its role, and the parameters that mimic a unit coefficient; non-parallel, by cut.

        What a smooth shares with another term is left out: there the split is a stated convention.
        """
        design, out = self.design, []
        for alias in design.encoder.aliases:
            for j, role in enumerate(alias.roles):
                if not alias.shared[j]:
                    weights = dict(zip(alias.kept.names, alias.slopes[j], strict=True))
                    vectors = self.mimics(weights, alias.intercept[j], role)
                    out += [(alias.dropped.columns[j], role, vector) for vector in vectors]
        return out

    def mimics(self, weights: dict[str, float], intercept: float, role: str) -> Iterator[Array]:
        """The parameters that act as a column of this `role`, from its `weights` on the kept ones."""
        design, layout = self.design, self.design.layout
        cuts = np.eye(layout.n_cuts) if role == "nonparallel" else np.ones((1, layout.n_cuts))
        location, nonparallel, scale = (
            np.array([weights.get(name, 0.0) for name in spec.names])
            for spec in (design.encoder.location, design.encoder.nonparallel, design.encoder.scale)
        )
        for at_cuts in cuts:
            vector = np.zeros(len(design.parametric))
            if role == "scale":
                vector[layout.delta] = scale
            else:
                vector[layout.beta], vector[layout.gamma] = location, np.kron(nonparallel, at_cuts)
                vector[layout.alpha] = -intercept * layout.thresholds.contract(at_cuts)
            size = np.abs(vector * self.extent)
            yield np.where(size > ROUNDING * size[: layout.k_coefs].max(initial=0), vector, 0)

    @cached_property
    def extent(self) -> Array:
        """The range of each parameter's column, or 1."""
        design, layout = self.design, self.design.layout
        out = np.ones(len(design.parametric))
        out[layout.beta] = design.basis.extent
        if design.has_rows:
            rows = design.sample.predictors
            out[layout.gamma] = np.ptp(rows.nonparallel, axis=1).repeat(layout.n_cuts)
            out[layout.delta] = np.ptp(rows.scale, axis=1)
        return np.where(out > 0, out, 1)

    def estimable(self, contrasts: Array, on_dropped: Array | None = None) -> Array:
        """Whether each row of `contrasts`, with any weights `on_dropped` columns, is estimable."""
        if not self.dropped:
            return np.ones(len(contrasts), bool)
        vectors = np.array([vector for *_, vector in self.dropped]).T
        own = 0 if on_dropped is None else on_dropped
        size = np.abs(contrasts) @ np.abs(vectors) + np.abs(own)
        return (np.abs(contrasts @ vectors - own) <= ROUNDING * size).all(axis=1)

    @property
    def confounded(self) -> list[str]:
        """The coefficients that are not estimable."""
        involved = np.any([vector for *_, vector in self.dropped], axis=0) if self.dropped else ()
        return list(compress((name for name, _ in self.design.coefficients), involved))

    @property
    def causes(self) -> str:
        aliases = self.design.encoder.aliases
        return relations(aliases, ~np.concatenate([np.empty(0, bool), *(a.shared for a in aliases)]))
