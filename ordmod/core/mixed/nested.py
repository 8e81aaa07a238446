"""Adaptive Gauss-Hermite quadrature for one grouping factor or a nested chain (Pinheiro & Chao 2006).

Given its ancestors' effects, a level's own are centred and scaled by the normal approximation at the joint
mode. Sibling levels are then independent, so a row meets only the product grid of its own chain. One point
is the Laplace approximation. Arrays are batched over the levels of a factor.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from scipy import sparse, special

from ordmod.core.mixed.clusters import Clusters
from ordmod.core.mixed.conditional import Adjoints, Conditional, Mode
from ordmod.core.rows import Array


@lru_cache(maxsize=32)
def grid(n_points: int, dims: int) -> tuple[Array, Array]:
    """Nodes x, (n_points^dims, dims), the first dimension slowest, and log(weight) + x'x / 2."""
    points, weights = special.roots_hermitenorm(n_points)
    chosen = np.array(list(product(range(n_points), repeat=dims)))
    return points[chosen], (np.log(weights / weights.sum()) + points**2 / 2)[chosen].sum(axis=1)


def _t(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("gab,gb->ga", matrices, vectors)


@dataclass(frozen=True)
class Tier:
    """A factor's normal approximation: own - mode = slope @ (ancestors - mode) + root @ x."""

    root: Array
    slope: Array
    inverse: Array


@dataclass(frozen=True)
class Tree:
    """Nested clusters whose rows are sorted, so that the children of a level are consecutive."""

    clusters: Clusters

    @cached_property
    def parents(self) -> list[Array]:
        """For each factor, the level of each child: of the next factor's levels, or finally of the rows."""
        codes = self.clusters.codes
        firsts = [np.flatnonzero(np.diff(level, prepend=-1)) for level in codes[1:]]
        return [*(level[first] for level, first in zip(codes, firsts, strict=False)), codes[-1]]

    @cached_property
    def _adders(self) -> list[sparse.csr_array]:
        return [sparse.csr_array((np.ones(len(p)), (p, np.arange(len(p))))) for p in self.parents]

    def up(self, tier: int, by_child: Array) -> Array:
        """Sum over the children of each level of factor `tier`."""
        return (self._adders[tier] @ by_child.reshape(len(by_child), -1)).reshape(-1, *by_child.shape[1:])

    def factorise(self, loadings: Array, weights: Array) -> "TreeCurvature":
        """Eliminate the factors from the finest to the coarsest."""
        passed, tiers = loadings[:, :, None] * (loadings * weights[:, None])[:, None], []
        for tier, d in reversed(list(enumerate(self.clusters.dims))):
            block = self.up(tier, passed)
            root = _inverse_root(block[:, -d:, -d:] + np.eye(d))
            inverse = root @ _t(root)
            slope = -inverse @ block[:, -d:, :-d]
            passed = block[:, :-d, :-d] + block[:, :-d, -d:] @ slope
            tiers.append(Tier(root, slope, inverse))
        return TreeCurvature(self, tiers[::-1])

    def integrate(
        self, rows: Conditional, loadings: Array, mode: Mode["TreeCurvature"], n_points: int, order: int
    ) -> tuple[Array, Adjoints | None]:
        """The log integral of each top-level cluster, and with `order` 1 its derivatives."""
        dims, tiers, leaf = self.clusters.dims, mode.curvature.tiers, self.parents[-1]
        maps, centres = self.maps(tiers), self.clusters.split(mode.effects)
        nodes, by_row = grid(n_points, sum(dims))[0], maps[-1][leaf]
        total, gradient = rows.at_nodes(mode.shift, _times(_t(by_row), loadings), nodes, order)
        shares: list[Array] = []
        points: list[Array] = []
        for tier, d in reversed(list(enumerate(dims))):
            own = centres[tier][:, :, None] + maps[tier][:, -d:] @ grid(n_points, sum(dims[: tier + 1]))[0].T
            log_terms = self.up(tier, total) - np.einsum("gdq,gdq->gq", own, own) / 2
            log_terms = log_terms.reshape(len(own), -1, n_points**d) + grid(n_points, d)[1]
            peak = np.maximum(log_terms.max(axis=2, keepdims=True), -1e300)
            terms = np.exp(log_terms - peak)
            mass = np.maximum(terms.sum(axis=2, keepdims=True), 1e-300)
            log_volume = np.log(tiers[tier].root.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
            total = (peak + np.log(mass))[:, :, 0] + log_volume
            shares.insert(0, terms / mass)
            points.insert(0, own)
        if not order:
            return total[:, 0], None

        # The same steps backward. `posterior` is the share of the integral at each node of a level's chain.
        posterior, on_effects, on_own = np.ones((len(total), 1)), [], []
        for tier, (share, own) in enumerate(zip(shares, points, strict=True)):
            posterior = (posterior[:, :, None] * share).reshape(len(share), -1)
            prior = -own * posterior[:, None]
            on_effects.append(prior.sum(axis=2).ravel())
            on_own.append(prior @ grid(n_points, sum(dims[: tier + 1]))[0])
            posterior = posterior[self.parents[tier]]
        on_node = -posterior * gradient.sum(axis=0)
        on_shift, on_slopes = on_node.sum(axis=1, keepdims=True), on_node @ nodes
        on_curvature = self._curvature_adjoint(tiers, maps, loadings[:, :, None] * on_slopes[:, None], on_own)
        return total[:, 0], Adjoints(
            eta=np.einsum("snq,nq->sn", gradient, posterior),
            loadings=on_shift * mode.effects[self.clusters.index] + _times(by_row, on_slopes),
            effects=self.clusters.totals(on_shift * loadings) + np.concatenate(on_effects),
            bent=_times(on_curvature, loadings),
        )

    def maps(self, tiers: list[Tier]) -> list[Array]:
        """For each level, the matrix K by which its chain's effects are mode + K @ x."""
        maps = [tiers[0].root]
        for parent, tier in zip(self.parents, tiers[1:], strict=False):
            above = maps[-1][parent]
            corner = np.zeros_like(_t(tier.slope))
            maps.append(np.block([[above, corner], [tier.slope @ above, tier.root]]))
        return maps

    def _curvature_adjoint(
        self, tiers: list[Tier], maps: list[Array], on_map: Array, on_own: list[Array]
    ) -> Array:
        """From derivatives in the maps to those in each row's block of H, (n, D, D)."""
        on_slope, on_root = [], []
        for tier, d in reversed(list(enumerate(self.clusters.dims))):
            on_map = self.up(tier, on_map)
            own = on_map[:, -d:] + on_own[tier]
            on_root.append(own[:, :, -d:])
            on_slope.append(own[:, :, :-d] @ _t(maps[tier][:, :-d, :-d]))
            on_map = on_map[:, :-d, :-d] + _t(tiers[tier].slope) @ own[:, :, :-d]
        above = np.zeros((len(on_map), 0, 0))
        for parent, level, slope, root in zip(
            self.parents, tiers, on_slope[::-1], on_root[::-1], strict=True
        ):
            # The derivative of a Cholesky factor (Murray 2016); the identity comes from log |root|.
            d = root.shape[1]
            half = (_t(root) @ level.root + np.eye(d)) * (np.tri(d) - np.eye(d) / 2)
            mixed = level.slope @ above - level.inverse @ slope / 2
            own = (mixed - level.inverse @ slope / 2) @ _t(level.slope) - level.root @ half @ _t(level.root)
            above = np.block([[above, _t(mixed)], [mixed, (own + _t(own)) / 2]])[parent]
        return above


@dataclass(frozen=True)
class TreeCurvature:
    tree: Tree
    tiers: list[Tier]

    def solve(self, right: Array) -> Array:
        tree, out = self.tree, right.copy()
        parts, passed = tree.clusters.split(out), None
        for tier in reversed(range(len(parts))):
            own, level = parts[tier], self.tiers[tier]
            above: Array | float = 0.0
            if passed is not None:
                summed = tree.up(tier, passed)
                own += summed[:, -own.shape[1] :]
                above = summed[:, : -own.shape[1]]
            passed = above + _times(_t(level.slope), own)
            own[:] = _times(level.inverse, own)
        chain = parts[0]
        for parent, own, level in zip(tree.parents, parts[1:], self.tiers[1:], strict=False):
            own += _times(level.slope, chain[parent])
            chain = np.hstack([chain[parent], own])
        return out


def _inverse_root(matrices: Array) -> Array:
    """The upper triangular C with C C' = H^-1; raises LinAlgError unless each H is positive definite."""
    if matrices.shape[1] > 1:
        return _t(np.linalg.inv(np.linalg.cholesky(matrices)))
    if not matrices.min() > 0:
        raise np.linalg.LinAlgError
    return 1 / np.sqrt(matrices)
