"""What a fit remembers of its formula, so that new rows get the same columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import count, listing, warn
from ordmod.core.basis import Basis, find_basis
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.data.column import Column
from ordmod.design.data.table import Table
from ordmod.design.frame.aliasing import Alias, find_aliases, relations
from ordmod.design.frame.matrix import MatrixSpec
from ordmod.design.frame.r_terms import missing_terms
from ordmod.design.frame.subset import missing_in, narrow
from ordmod.design.frame.variable import Variable, evaluate


@dataclass(frozen=True)
class Encoded:
    """The predictors of the complete rows, which lie at the positions `rows` (None for all).

    `excess` and `broken` are those of `Alias.excess`, (dropped columns, rows), if there are such columns.
    """

    predictors: ModelMatrices
    rows: Array | None
    excess: Array | None = None
    broken: Array | None = None


@dataclass(frozen=True)
class NewRows:
    """Rows to predict, at `source` in `table` and at `positions` in the output's `index` (None for all)."""

    predictors: ModelMatrices
    table: Table
    source: Array | None
    positions: Array | None
    index: pd.Index


@dataclass(frozen=True)
class Encoder:
    variables: dict[str, Variable]
    location: MatrixSpec
    nonparallel: MatrixSpec
    scale: MatrixSpec
    offsets: tuple[str, ...]
    random: MatrixSpec
    aliases: tuple[Alias, ...] = ()

    @property
    def inputs(self) -> list[str]:
        """The columns that prediction needs."""
        return list(
            dict.fromkeys(name for v in self.variables.values() for name in v.expression.inputs.values())
        )

    def select(self, x: Array, w: Array, s: Array) -> "Encoder":
        return replace(
            self,
            location=self.location.select(x),
            nonparallel=self.nonparallel.select(w),
            scale=self.scale.select(s),
        )

    def predictors(self, values: Mapping[str, Column], n: int) -> ModelMatrices:
        x, w, s = (spec.build(values, n) for spec in (self.location, self.nonparallel, self.scale))
        offsets = [values[label].values.astype(float) for label in self.offsets]
        return ModelMatrices(
            x,
            w,
            s,
            np.sum(offsets, axis=0) if offsets else None,
            self.random.build(values, n) if self.random else None,
        )

    def encode(self, table: Table, rows: Array | None = None, lenient: bool = False) -> Encoded:
        """The rows whose prediction the fitted data determine.

        With `lenient`, an unseen level counts as missing and nothing warns.
        """
        found = self.encode_all(table, rows, lenient)
        if found.broken is None or not found.broken.any():
            return Encoded(found.predictors, found.rows)
        unknown, causes = (np.logical_or.reduce(found.broken, axis=axis) for axis in (0, 1))
        if not lenient:
            warn(
                f"The predictions for {count(int(unknown.sum()), 'new row')} cannot be estimated, and are "
                "NaN. They break what holds in the fitted data: "
                f"{relations(self.aliases, causes)}."
            )
        return Encoded(found.predictors.take(np.flatnonzero(~unknown)), narrow(found.rows, ~unknown))

    def encode_all(self, table: Table, rows: Array | None = None, lenient: bool = False) -> Encoded:
        """Also the rows that break the relation behind an aliased column."""
        columns = {name: table.column(name).take(rows) for name in self.inputs}
        n = len(table) if rows is None else len(rows)
        expressions = [variable.expression for variable in self.variables.values()]
        required = [columns[name] for expression in expressions for name in expression.required]
        incomplete = missing_in(required + missing_terms(expressions, table, rows))
        if incomplete is not None:
            rows, n = narrow(rows, ~incomplete), int((~incomplete).sum())
            columns = {name: table.column(name).take(rows) for name in columns}
        width = sum(map(len, (self.location, self.nonparallel, self.scale, self.random)))
        check_cells(n, width, "The design for the new data", "Predict fewer rows at a time.")
        if not n:
            nothing = {label: v.no_rows() for label, v in self.variables.items()}
            return Encoded(self.predictors(nothing, 0), np.empty(0, int))

        values = {}
        for label, variable in self.variables.items():
            if not (variable.row_wise or lenient):
                warn(
                    f"{label} depends on which rows it is computed from, and is now computed from the new "
                    "data, so it may not mean what it did in the fit. Use center(x) or scale(x), which "
                    "remember the fitted rows, or store the values as a column."
                )
            values[label] = variable.encode(evaluate(variable.expression, columns, n), lenient)
        undefined = missing_in(values.values())
        if undefined is not None:
            if not lenient:
                labels = [label for label, value in values.items() if value.missing is not None]
                warn(
                    f"{listing(labels)} is undefined in {count(int(undefined.sum()), 'new row')}, which get "
                    "NaN."
                )
            values = {label: value.take(np.flatnonzero(~undefined)) for label, value in values.items()}
            rows, n = narrow(rows, ~undefined), int((~undefined).sum())
        if not self.aliases:
            return Encoded(self.predictors(values, n), rows)
        excess, broken = zip(*(alias.excess(values, n) for alias in self.aliases), strict=True)
        return Encoded(self.predictors(values, n), rows, np.vstack(excess), np.vstack(broken))


def drop_aliased(encoder: Encoder, rows: ModelMatrices, center: bool) -> tuple[Encoder, ModelMatrices, Basis]:
    """Keep the earlier of columns that determine each other, and non-parallel ones before location ones."""
    q = len(encoder.nonparallel)
    joint = MatrixSpec(encoder.nonparallel.columns + encoder.location.columns)
    basis, alias = find_aliases(
        joint, np.vstack([rows.nonparallel, rows.location]) if q else rows.location, center
    )
    scale_basis, scale_alias = find_aliases(encoder.scale, rows.scale)
    if alias is not None:
        lost = np.setdiff1d(np.arange(len(joint)), basis.kept)
        alias = replace(alias, roles=["nonparallel" if j < q else "location" for j in lost])
    if scale_alias is not None:
        scale_alias = replace(scale_alias, roles=["scale"] * len(scale_alias.dropped))
    if aliases := tuple(filter(None, (alias, scale_alias))):
        kept = basis.kept[basis.kept >= q] - q, basis.kept[basis.kept < q], scale_basis.kept
        encoder, rows = replace(encoder.select(*kept), aliases=aliases), rows.select(*kept)
    return encoder, rows, find_basis(rows.location, center, encoder.location.penalised) if q else basis
