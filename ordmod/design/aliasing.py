"""Columns that the others determine: dropped from the fit, named, and watched for in new data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ordmod._messages import count, listing, warn
from ordmod.core.basis import Basis
from ordmod.core.rows import Array, blocks
from ordmod.design.column import Column
from ordmod.design.matrix import MatrixSpec


@dataclass(frozen=True)
class Alias:
    """In the fitted rows, dropped = intercept + slopes @ kept, to within `slack`."""

    dropped: MatrixSpec
    kept: MatrixSpec
    intercept: Array
    slopes: Array
    slack: Array
    causes: list[str]

    @classmethod
    def of(cls, spec: MatrixSpec, matrix: Array, basis: Basis) -> "Alias | None":
        """Explain, and warn of, the columns of `matrix` that `basis` did not keep."""
        if len(basis.kept) == len(spec):
            return None
        lost, n = np.setdiff1d(np.arange(len(spec)), basis.kept), matrix.shape[1]
        mean, on_basis = matrix[lost].mean(axis=1), np.zeros((len(lost), len(basis.kept)))
        for rows in blocks(n, len(spec), least=512):
            on_basis += (matrix[lost, rows] - mean[:, None]) @ basis.apply(matrix[basis.kept, rows]).T / n
        slopes, extent = on_basis @ basis.matrix.T, np.ptp(matrix[lost], axis=1)
        slack = 1e-5 * extent + 1e-10 * np.abs(mean)
        kept, causes = spec.select(basis.kept), []
        for j, row, small in zip(lost, slopes, slack, strict=True):
            partners = [
                name
                for name, size in zip(kept.names, np.abs(row) * basis.extent, strict=True)
                if size > small
            ]
            causes.append(
                f"{spec.names[j]!r} is "
                + (f"determined by {listing(partners, 4)}" if partners else "constant")
            )
        more = f"; and {len(causes) - 8:,} more" if len(causes) > 8 else ""
        warn(
            f"Dropped {count(len(lost), 'aliased column')}, whose effect cannot be estimated: "
            f"{'; '.join(causes[:8])}{more}. Remove the redundant terms to accept this."
        )
        return cls(spec.select(lost), kept, mean - slopes @ basis.center, slopes, slack, causes)

    def check(self, values: Mapping[str, Column], n: int) -> None:
        expected = self.intercept[:, None] + self.slopes @ self.kept.build(values, n)
        broken = np.abs(self.dropped.build(values, n) - expected) > self.slack[:, None] + 1e-9 * np.abs(
            expected
        )
        if broken.any():
            causes = [cause for cause, row in zip(self.causes, broken, strict=True) if row.any()]
            warn(
                f"The predictions for {count(int(broken.any(axis=0).sum()), 'new row')} cannot be estimated "
                f"from the fitted data, in which {'; '.join(causes[:4])}. These rows break that relation, "
                "and their predictions ignore the dropped column."
            )
