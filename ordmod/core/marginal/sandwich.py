"""Covariances of the solution of estimating equations, from the clusters' own scores."""

import numpy as np
from scipy import linalg

from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.grouped import Grouped
from ordmod.core.rows import Array
from ordmod.core.solvers.differences import forward_jacobian


def influence_functions(equations: Equations, params: Array, bread: Array) -> Array:
    """H^-1 u_i: how far each cluster moves the estimate, to first order, (clusters, k)."""
    return equations.totals(params).by_cluster @ bread


def association_moves(equations: Equations, params: Array, moves: Array) -> Array:
    """How far each cluster moves the association, directly and through its `moves` of the margins."""
    working, k, grouped = equations.working, equations.k_params, equations.grouped
    assert working is not None

    def scores(at: Array) -> Array:
        out = np.zeros((len(grouped), len(params) - k))
        for batch, margins in equations.margins(at, True):
            if len(batch.rows) > 1:
                out[batch.units] = working.terms(at[k:], batch, margins).scores.T
        return out

    own = scores(params)
    through = forward_jacobian(
        lambda fixed: grouped.copies @ (scores(np.r_[fixed, params[k:]]) - own), params[:k], np.zeros(())
    )
    return working.solve(equations.totals(params).pair_information, own + moves @ through.T)


def cross_product(moves: Array, grouped: Grouped) -> Array:
    """The sum over clusters of outer products.

    Estimated weights take away what their own scores explain (Preisser, Lohman & Rathouz 2002).
    """
    roots = np.sqrt(grouped.copies)[:, None]
    scaled = moves * roots
    if grouped.hazard_scores is not None:
        explained = linalg.orth(grouped.hazard_scores * roots, 1e-6)
        scaled = scaled - explained @ (explained.T @ scaled)
    if grouped.units is not None:
        scaled = grouped.units @ scaled
    return scaled.T @ scaled
