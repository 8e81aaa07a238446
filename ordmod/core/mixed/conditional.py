"""Rows' log-likelihoods given the shift t that their random effects cause, and the effects' joint mode."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from ordmod.core.families import Family
from ordmod.core.mixed.clusters import Clusters
from ordmod.core.rows import Array, Sample, blocks, per_copy


@dataclass(frozen=True)
class Conditional:
    """phi(t) = weight * log P(observed | eta - t), for the predictors `eta` (slots, n) without effects."""

    family: Family
    n_cuts: int
    sample: Sample
    eta: Array

    def rounded(self) -> "Conditional":
        """The rows without any end to the link's support, for finding modes and for Laplace's method.

        At that end phi is minus infinity or has a corner, and its curvature says nothing of the integrand's
        width. Quadrature may take its nodes from any mode and curvature, so it loses nothing by this.
        """
        link = self.family.link.rounded()
        return self if link is self.family.link else replace(self, family=self.family.with_link(link))

    def at(self, t: Array, order: int) -> tuple[Array, list[Array]]:
        """phi(t), and for k < `order` the gradient in eta of its k-th derivative, each (slots, n).

        So derivative k + 1 of phi is minus the sum over slots of entry k.
        """
        terms = self.family.terms(self.eta - t, self.sample.lo, self.sample.hi, self.n_cuts, order)
        parts = [terms.loglik, terms.gradient, -terms.hessian_times(), terms.third][: order + 1]
        if self.sample.weights is not None:
            parts = [part * self.sample.weights for part in parts]
        return parts[0], parts[1:]

    def at_nodes(self, t: Array, slopes: Array, nodes: Array, order: int) -> tuple[Array, Array]:
        """phi at t + slopes @ node for Q nodes, (n, Q), and if `order`, its gradient (slots, n, Q)."""
        sample, q, slots = self.sample, len(nodes), len(self.eta)
        value, gradient = np.empty((len(t), q)), np.empty((slots * order, len(t), q))
        for rows in blocks(len(t), 4 * slots * q):
            eta = (self.eta[:, rows] - t[rows])[:, :, None] - slopes[rows] @ nodes.T
            lo, hi = sample.lo[rows].repeat(q), sample.hi[rows].repeat(q)
            terms = self.family.terms(eta.reshape(slots, -1), lo, hi, self.n_cuts, order)
            value[rows] = terms.loglik.reshape(-1, q)
            if order:
                gradient[:, rows] = terms.gradient.reshape(slots, -1, q)
        # Far out, the likelihood underflows; those nodes get no weight.
        if not np.isfinite(value.sum() + gradient.sum()):
            lost = ~np.isfinite(value + gradient.sum(axis=0))
            value[lost], gradient[:, lost] = -np.inf, 0
        if sample.weights is not None:
            value *= sample.weights[:, None]
            gradient *= sample.weights[:, None]
        return value, gradient


class Solver(Protocol):
    def solve(self, right: Array) -> Array:
        """H^-1 right, where H = I + the sum over rows of curvature * loading loading'."""


S = TypeVar("S", bound=Solver)


@dataclass(frozen=True)
class Mode(Generic[S]):
    """The maximum of h(v) = sum of phi - v'v / 2, with `Conditional.at` there and H = -h'' factorised."""

    effects: Array
    shift: Array
    value: float
    by_slot: list[Array]
    curvature: S


@dataclass(frozen=True)
class PositiveCurvature:
    """Positive stand-ins for the rows' curvatures -phi'', with their derivatives in phi' and phi''.

    Where phi is not concave, h can be flat at its mode, and nodes spaced by H would miss the integrand. Any
    spacing gives a valid rule, so it is taken from these: the positive part of -phi'', smoothed by phi'^2 so
    that rows which say little about t still count for little.
    """

    values: Array
    by_d1: Array | float
    by_d2: Array | float

    @classmethod
    def of(cls, rows: Conditional, mode: Mode[S]) -> "PositiveCurvature":
        d1, d2 = (-part.sum(axis=0) for part in mode.by_slot[:2])
        own = d1 if rows.sample.weights is None else per_copy(d1, rows.sample.weights)
        width = d1 * own / 2
        radius = np.maximum(np.hypot(d2, width), 1e-300)
        values = (radius - d2) / 2
        return cls(values, width * own / (2 * radius), -values / radius)


@dataclass(frozen=True)
class Adjoints:
    """Derivatives of a log integral, holding the mode and its curvature fixed except as listed.

    They are in eta (slots, n), in the loadings (n, D) and in the mode (effects,). `bent`, (n, D), is the
    derivative in a row's own block of H, times the row's loading.
    """

    eta: Array
    loadings: Array
    effects: Array
    bent: Array


def find_mode(
    rows: Conditional,
    clusters: Clusters,
    loadings: Array,
    factorise: Callable[[Array, Array], S],
    start: Array,
) -> Mode[S] | None:
    """Newton's method with step halving. None if the likelihood is zero, or h has no strict maximum there."""

    def evaluate(effects: Array, order: int) -> tuple[Array, float, list[Array]]:
        shift = np.einsum("nd,nd->n", loadings, effects[clusters.index])
        values, by_slot = rows.at(shift, order)
        return shift, float(values.sum() - effects @ effects / 2), by_slot

    effects, size = start, np.inf
    shift, value, by_slot = evaluate(effects, 2)
    if not np.isfinite(value):
        return find_mode(rows, clusters, loadings, factorise, 0 * start) if start.any() else None
    for _ in range(200):
        weights, exact = by_slot[1].sum(axis=0), True
        try:
            curvature = factorise(loadings, weights)
        except np.linalg.LinAlgError:
            if not np.isfinite(weights).all() or weights.min() >= 0:
                return None
            try:
                curvature, exact = factorise(loadings, np.maximum(weights, 0)), False
            except np.linalg.LinAlgError:
                # Far from the maximum, weights can be so large that rounding hides the prior's curvature.
                return None
        step = curvature.solve(-clusters.totals(loadings * by_slot[0].sum(axis=0)[:, None]) - effects)
        size, previous = float(np.abs(step).max()), size
        # The gradient is differenced to get a Hessian, so the mode is found to rounding error.
        if len(by_slot) == 3 and (size < 1e-12 or previous / 2 < size < 1e-8):
            return Mode(effects, shift, value, by_slot, curvature) if exact else None
        for _ in range(40):
            trial = evaluate(effects + step, 3 if size < 1e-4 else 2)
            if trial[1] >= value - 1e-12 * (1 + abs(value)):
                break
            step /= 2
        else:
            return None
        effects, (shift, value, by_slot) = effects + step, trial
    return None


def through_mode(
    mode: Mode[S],
    clusters: Clusters,
    loadings: Array,
    direct: Adjoints,
    stiffness: PositiveCurvature | None,
) -> tuple[Array, Array]:
    """Total derivatives in eta and the loadings, as the mode and H follow (implicit differentiation)."""
    d1, d2, d3 = (-part.sum(axis=0) for part in mode.by_slot)
    used, on_used = stiffness or PositiveCurvature(-d2, 0, -1), np.einsum("nd,nd->n", direct.bent, loadings)
    on_d1, on_d2 = on_used * used.by_d1, on_used * used.by_d2
    on_mode = direct.effects + clusters.totals(loadings * (on_d1 * d2 + on_d2 * d3)[:, None])
    pull = mode.curvature.solve(on_mode)[clusters.index]
    on_d1 += np.einsum("nd,nd->n", pull, loadings)
    by_loading = direct.loadings + d1[:, None] * pull + 2 * used.values[:, None] * direct.bent
    by_loading += (on_d1 * d2 + on_d2 * d3)[:, None] * mode.effects[clusters.index]
    return direct.eta + on_d1 * mode.by_slot[1] + on_d2 * mode.by_slot[2], by_loading
