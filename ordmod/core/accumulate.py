"""Sums of row derivatives over blocks of rows, into the gradient and information of the parameters.

The rows arrive differentiated in the numerators u_j = theta_j - x'beta - w'gamma_j - offset and in
z = s'delta. Both are linear in the parameters, so what remains is weighted cross-products of columns.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ordmod.core.equation import Layout, Parts
from ordmod.core.families import RowTerms
from ordmod.core.information import BorderedInformation, DenseInformation, Information, Tridiagonal
from ordmod.core.rows import Array, ModelMatrices

FEW_CUTS = 16


@dataclass(frozen=True)
class ScaleTerms:
    """Derivatives of each row's log-likelihood: in z (n,), twice in z (n,), and in z and u (slots, n)."""

    gradient: Array
    curvature: Array
    mixed: Array


def to_numerators(
    terms: RowTerms, eta: Array, precision: Array | None, weights: Array | None
) -> tuple[RowTerms, ScaleTerms | None]:
    """Weight the derivatives in eta = u exp(-z), and turn them into derivatives in u and z."""
    if weights is not None:
        terms = _scaled(terms, weights, weights)
    if precision is None:
        return terms, None
    along = terms.hessian_times(eta) + terms.gradient
    scale = ScaleTerms(-(terms.gradient * eta).sum(axis=0), (along * eta).sum(axis=0), -along * precision)
    return _scaled(terms, precision, precision**2), scale


def _scaled(terms: RowTerms, first: Array, second: Array) -> RowTerms:
    pairs = tuple((u * second, v) for u, v in terms.pairs)
    return RowTerms(terms.loglik, terms.gradient * first, terms.diagonal * second, pairs=pairs)


def weighted_square(columns: Array, weights: Array) -> Array:
    """columns @ diag(weights) @ columns'. A symmetric product, at half the cost, where none is positive."""
    if weights.max() > 0:
        return (columns * weights) @ columns.T
    root = columns * np.sqrt(-weights)
    return -(root @ root.T)


def spread(values: Array, slots: Array | None, n_cuts: int) -> Array:
    """Place values by slot, (slots, n), at their cuts, (m, n)."""
    if slots is None:
        return values
    n = slots.shape[1]
    out = np.zeros((n_cuts + 2, n))
    out.ravel()[slots * n + np.arange(n, 2 * n)] = values
    return out[1:-1]


def total_gradient(
    layout: Layout, parts: Parts, rows: ModelMatrices, slots: Array | None, eta: Array, by_slot: Array
) -> Array:
    """The sum over rows of derivatives in eta, (slots, n), as a gradient in the parameters."""
    total, precision = np.zeros(layout.k_params), parts.precision(rows)
    if precision is not None:
        total[layout.delta] = -rows.scale @ (by_slot * eta).sum(axis=0)
        by_slot = by_slot * precision
    total[layout.beta] = -(rows.location @ by_slot.sum(axis=0))
    if slots is not None and not layout.k_nonparallel:
        by_cut = np.bincount(slots.ravel() + 1, by_slot.ravel(), layout.n_cuts + 2)[1:-1]
    else:
        by_row = spread(by_slot, slots, layout.n_cuts)
        total[layout.gamma] = -(rows.nonparallel @ by_row.T).ravel()
        by_cut = by_row.sum(axis=1)
    total[layout.alpha] = layout.thresholds.pull_back(by_cut)
    return total


class Totals(ABC):
    """Running sums for the columns shared by all cuts, (beta, delta); subclasses add the cuts' own."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        shared = layout.k_location + layout.k_scale
        self.shared_gradient, self.shared_hessian = np.zeros(shared), np.zeros((shared, shared))

    def add(
        self, rows: ModelMatrices, slots: Array | None, terms: RowTerms, scale: ScaleTerms | None
    ) -> None:
        p, x, s = self.layout.k_location, rows.location, rows.scale
        along = terms.hessian_times()
        self.shared_gradient[:p] -= x @ terms.gradient.sum(axis=0)
        self.shared_hessian[:p, :p] += weighted_square(x, along.sum(axis=0))
        crossed = [(slice(0, p), -along, x)]
        if scale is not None:
            self.shared_gradient[p:] += s @ scale.gradient
            self.shared_hessian[p:, p:] += weighted_square(s, scale.curvature)
            self.shared_hessian[p:, :p] -= (s * scale.mixed.sum(axis=0)) @ x.T
            self.shared_hessian[:p, p:] = self.shared_hessian[p:, :p].T
            crossed.append((slice(p, None), scale.mixed, s))
        self._add_cuts(rows, slots, terms, crossed)

    @abstractmethod
    def _add_cuts(
        self,
        rows: ModelMatrices,
        slots: Array | None,
        terms: RowTerms,
        crossed: list[tuple[slice, Array, Array]],
    ) -> None:
        """`crossed` lists (shared positions, mixed derivatives by slot, shared columns)."""

    @abstractmethod
    def result(self) -> tuple[Array, Information]:
        """The gradient and information, in the layout's order."""


class DenseTotals(Totals):
    """Any model. A cut's own columns are (-w, 1), with coefficients (gamma_j, theta_j)."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        own = (layout.k_nonparallel + 1) * layout.n_cuts
        self.gradient, self.cross = np.zeros(own), np.zeros((own, len(self.shared_gradient)))
        self.same_cut, self.other_cut = np.zeros((own, layout.k_nonparallel + 1)), np.zeros((own, own))

    def _add_cuts(
        self,
        rows: ModelMatrices,
        slots: Array | None,
        terms: RowTerms,
        crossed: list[tuple[slice, Array, Array]],
    ) -> None:
        own = np.vstack([-rows.nonparallel, np.ones(len(rows))])

        def by_column(values: Array) -> Array:
            by_cut = spread(values, slots, self.layout.n_cuts)
            return by_cut if len(own) == 1 else (own[:, None] * by_cut).reshape(-1, len(rows))

        self.gradient += by_column(terms.gradient).sum(axis=1)
        self.same_cut += by_column(terms.diagonal) @ own.T
        for u, v in terms.pairs:
            self.other_cut += by_column(u) @ by_column(v).T
        for positions, values, columns in crossed:
            self.cross[:, positions] += by_column(values) @ columns.T

    def result(self) -> tuple[Array, Information]:
        layout, m = self.layout, self.layout.n_cuts
        cut = np.arange(len(self.gradient)) % m
        upper = np.where(cut[:, None] < cut, self.other_cut, 0.0)
        own_hessian = upper + upper.T + (cut[:, None] == cut) * self.same_cut.repeat(m, axis=1)

        position = np.arange(layout.k_coefs + m)
        shared = np.concatenate([position[layout.beta], position[layout.delta]])
        own = np.concatenate([position[layout.gamma], position[layout.k_coefs :]])
        gradient, hessian = np.empty(len(position)), np.empty((len(position), len(position)))
        gradient[shared], gradient[own] = self.shared_gradient, self.gradient
        hessian[shared[:, None], shared], hessian[own[:, None], own] = self.shared_hessian, own_hessian
        hessian[own[:, None], shared], hessian[shared[:, None], own] = self.cross, self.cross.T
        if layout.thresholds.jacobian is None:
            return gradient, DenseInformation(-hessian)
        free = np.eye(len(position), layout.k_params)
        free[layout.k_coefs :, layout.alpha] = layout.thresholds.jacobian
        return gradient @ free, DenseInformation(-free.T @ hessian @ free)


class BandedTotals(Totals):
    """A cumulative model with exact responses and no non-parallel terms.

    With more than FEW_CUTS, rows must be sorted by level, so that a block touches one short run of cuts.
    The sums have a spare place at each end for the open intervals.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.gradient, self.diagonal, self.off = np.zeros((3, layout.n_cuts + 2))
        self.cross = np.zeros((len(self.shared_gradient), layout.n_cuts + 2))

    def _add_cuts(
        self,
        rows: ModelMatrices,
        slots: Array | None,
        terms: RowTerms,
        crossed: list[tuple[slice, Array, Array]],
    ) -> None:
        assert slots is not None
        level, ((u, v),) = slots[1], terms.pairs
        if self.layout.n_cuts <= FEW_CUTS:
            size = self.layout.n_cuts + 1
            self.off[:-1] += np.bincount(level, u[0] * v[1], size)
            for slot in (0, 1):
                self.gradient[slot : size + slot] += np.bincount(level, terms.gradient[slot], size)
                self.diagonal[slot : size + slot] += np.bincount(level, terms.diagonal[slot], size)
            for positions, values, columns in crossed:
                self.cross[positions, 1:-1] += columns @ spread(values, slots, size - 1).T
            return
        starts = np.flatnonzero(np.diff(level, prepend=-1))
        present = level[starts]
        unbroken = present[-1] - present[0] + 1 == len(present)

        def add(total: Array, slot: int, values: Array) -> None:
            places = slice(present[0] + slot, present[-1] + slot + 1) if unbroken else present + slot
            total[..., places] += values if len(starts) == len(level) else np.add.reduceat(values, starts, -1)

        add(self.off, 0, u[0] * v[1])
        for slot in (0, 1):
            add(self.gradient, slot, terms.gradient[slot])
            add(self.diagonal, slot, terms.diagonal[slot])
            for positions, values, columns in crossed:
                add(self.cross[positions], slot, columns * values[slot])

    def result(self) -> tuple[Array, Information]:
        gradient, border = self.gradient[1:-1], -self.cross[:, 1:-1].T
        band, free = Tridiagonal(-self.diagonal[1:-1], -self.off[1:-2]), self.layout.thresholds.jacobian
        if free is None:
            information = BorderedInformation(-self.shared_hessian, border, band)
            return np.concatenate([self.shared_gradient, gradient]), information
        border = free.T @ border
        matrix = np.block([[-self.shared_hessian, border.T], [border, free.T @ band.times(free)]])
        return np.concatenate([self.shared_gradient, gradient @ free]), DenseInformation(matrix)
