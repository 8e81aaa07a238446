"""Smoothness for estimating equations, by one-step leave-one-cluster-out cross-validation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ordmod.core.convergence import Spectrum
from ordmod.core.marginal.deletion import deletion_moves
from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.estimate import solve_equations
from ordmod.core.marginal.global_odds import GlobalOdds
from ordmod.core.rows import Array
from ordmod.smooth.criteria import Quadratic
from ordmod.smooth.penalty import Penalties
from ordmod.smooth.selection import Smoothness, choose_smoothness

# With this many clusters for each parameter, leaving one out hardly changes the information.
MANY_CLUSTERS = 50


def smooth_equations(
    equations: Equations, penalties: Penalties, start: Array, tick: Callable[[], None]
) -> tuple[Smoothness, Array]:
    """The smoothness of the margins and of the association, and parameters near the solution."""
    params, current = start, equations

    def refit(log_sp: Array, accurate: bool) -> Quadratic | None:
        nonlocal params, current
        diagonal = penalties.diagonal(log_sp, len(start))
        solution = solve_equations(
            replace(current, precision=diagonal), params, 40, 3e-5 if accurate else 0.03, tick
        )
        if solution is None:
            return None
        # Once needed, the repair stays, so that the criterion does not jump between rounds.
        params, current = solution.path.params, solution.equations
        local = _quadratic(current, params, diagonal, penalties.positions)
        return replace(local, infinite=_infinite_curves(current, params, penalties))

    smoothness = choose_smoothness(penalties, refit)
    return smoothness, params


def _infinite_curves(equations: Equations, params: Array, penalties: Penalties) -> Array | None:
    """The tables of distant cuts have empty cells at many lags, which a rough curve follows to infinity."""
    working, k = equations.working, equations.k_params
    if not isinstance(working, GlobalOdds) or not working.design.by_cuts:
        return None
    held = working.infinite(params[k:], equations.totals(params).pair_information)
    if held is None:
        return None
    return np.array([np.isin(term.positions, k + np.flatnonzero(held)).any() for term, _ in penalties.owners])


def _quadratic(equations: Equations, params: Array, diagonal: Array, positions: Array) -> Quadratic:
    totals, copies = equations.totals(params), equations.grouped.copies
    information, scores = totals.information, totals.by_cluster
    # A cluster's own pull on the fit shrinks its score; its move when left out restores that.
    restored = scores
    if copies.sum() < MANY_CLUSTERS * len(information):
        moves = deletion_moves(equations, params, Spectrum.of(information).inverse())
        restored = np.where(np.isnan(moves), scores, moves @ information)
    meat = scores.T * copies @ restored
    if totals.pair_by_cluster is not None:
        information = block_diag(information, totals.pair_information)
        meat = block_diag(meat, totals.pair_by_cluster.T * copies @ totals.pair_by_cluster)
    return Quadratic.at(information, diagonal, params, positions, (meat + meat.T) / 2)
