"""Columns that the others determine: dropped from the fit, named, and watched for in new data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ordmod._messages import count, listing, warn
from ordmod.core.basis import Basis, find_basis
from ordmod.core.rows import Array, blocks
from ordmod.design.data.column import Column
from ordmod.design.frame.matrix import MatrixColumn, MatrixSpec
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Alias:
    """In the fitted rows, dropped = intercept + slopes @ kept, to within `slack`.

    So each dropped column gives one vector of the design's null space. A column is `shared` if a smooth and
    another term both have it, which is no mistake. `roles` says which matrix of the encoder each left.
    """

    dropped: MatrixSpec
    kept: MatrixSpec
    intercept: Array
    slopes: Array
    slack: Array
    causes: list[str]
    shared: list[bool]
    roles: Sequence[str] = ()

    @classmethod
    def of(cls, spec: MatrixSpec, matrix: Array, basis: Basis, center: bool) -> "Alias | None":
        """Explain, and warn of, the columns of `matrix` that `basis` did not keep."""
        if len(basis.kept) == len(spec):
            return None
        lost, n = np.setdiff1d(np.arange(len(spec)), basis.kept), matrix.shape[1]
        mean, on_basis = center * matrix[lost].mean(axis=1), np.zeros((len(lost), len(basis.kept)))
        for rows in blocks(n, len(spec), least=512):
            on_basis += (matrix[lost, rows] - mean[:, None]) @ basis.apply(matrix[basis.kept, rows]).T / n
        slopes, extent = on_basis @ basis.matrix.T, np.ptp(matrix[lost], axis=1)
        slack = 1e-5 * extent + 1e-10 * np.abs(mean)
        kept, causes, shared = spec.select(basis.kept), [], []
        for j, row, small in zip(lost, slopes, slack, strict=True):
            partners = [
                name
                for name, size in zip(kept.names, np.abs(row) * basis.extent, strict=True)
                if size > small
            ]
            smooths = [kept.columns[kept.names.index(name)].smooth for name in partners]
            shared.append(spec.columns[j].smooth is not None or any(smooths))
            causes.append(
                f"{spec.names[j]!r} is "
                + (f"determined by {listing(partners, 4)}" if partners else "constant")
            )
        expected = [own or _is_nested(spec, spec.columns[j]) for own, j in zip(shared, lost, strict=True)]
        if odd := [cause for cause, own in zip(causes, expected, strict=True) if not own]:
            more = f"; and {len(odd) - 8:,} more" if len(odd) > 8 else ""
            warn(
                f"Dropped {count(len(odd), 'aliased column')}, whose effect cannot be estimated: "
                f"{'; '.join(odd[:8])}{more}. This comes from a redundant term, a nested factor or an empty "
                "cell. What the data cannot estimate will be NaN."
            )
        return cls(spec.select(lost), kept, mean - slopes @ basis.center, slopes, slack, causes, shared)

    def variables(self, j: int) -> list[str]:
        """The labels of those that take part in the relation of one dropped column."""
        size = np.abs(self.slopes[j])
        partners = self.kept.select(np.flatnonzero(size > 1e-7 * size.max(initial=0))).columns
        return list(
            dict.fromkeys(label for c in (self.dropped.columns[j], *partners) for label, _ in c.parts)
        )

    def excess(self, values: Mapping[str, Column], n: int) -> tuple[Array, Array]:
        """How far each dropped column is from the relation in new rows, and whether that is past rounding."""
        expected = self.intercept[:, None] + self.slopes @ self.kept.build(values, n)
        excess = self.dropped.build(values, n) - expected
        return excess, np.abs(excess) > self.slack[:, None] + 1e-9 * np.abs(expected)


def _is_nested(spec: MatrixSpec, column: MatrixColumn) -> bool:
    """Whether it belongs to ``a/b``, which lacks a column wherever a level of b is not in that of a."""
    own = frozenset(label for label, _ in column.parts)
    if len(own) < 2 or any(isinstance(which, int) for _, which in column.parts):
        return False
    terms = {frozenset(label for label, _ in other.parts) for other in spec.columns}
    return any(
        own - {label} in terms and all(own <= term for term in terms if label in term) for label in own
    )


def relations(aliases: Sequence[Alias], chosen: Array) -> str:
    """In words, those of the `chosen` among all the dropped columns."""
    causes = [cause for alias in aliases for cause in alias.causes]
    return "; ".join([cause for cause, shown in zip(causes, chosen, strict=True) if shown][:4])


def find_aliases(spec: MatrixSpec, matrix: Array, center: bool = True) -> tuple[Basis, Alias | None]:
    """A penalty identifies its columns, so those take no part."""
    if any(len(column.parts) > 1 for column in spec.columns) and not np.isfinite(matrix).all():
        names = [
            name for name, column in zip(spec.names, matrix, strict=True) if not np.isfinite(column).all()
        ]
        raise InputError(f"The products {listing(names)} are too large to compute; rescale their columns.")
    penalised = spec.penalised
    if penalised.any():
        spec, matrix = spec.select(np.flatnonzero(~penalised)), matrix[~penalised]
    basis = find_basis(matrix, center)
    return basis.augmented(penalised), Alias.of(spec, matrix, basis, center)
