"""Sums over the thresholds of a continuous response, at a cost that does not grow with their number."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from ordmod.core.rows import Array

# On panels one latent unit wide, this many nodes interpolate every link to about 1e-12.
_NODES = 18


def compress(points: Array, width: float) -> tuple[Array, sparse.csr_array]:
    """Nodes t, (M,), and a matrix L, (M, m), such that g(points) = g(t) @ L for any smooth g.

    The sorted `points` are grouped into panels of the given `width`. In a crowded panel g is
    interpolated from Chebyshev nodes; the points of a sparse one are their own nodes.
    """
    panels, panel, sizes = np.unique(np.floor(points / width), return_inverse=True, return_counts=True)
    crowded = sizes > _NODES
    alone, shared = np.flatnonzero(~crowded[panel]), np.flatnonzero(crowded[panel])
    unit = chebyshev.chebpts1(_NODES)
    nodes = (panels[crowded, None] + (unit + 1) / 2) * width

    within = 2 * (points[shared] / width - panels[panel[shared]]) - 1
    weights = chebyshev.chebvander(within, _NODES - 1) @ np.linalg.inv(chebyshev.chebvander(unit, _NODES - 1))
    first = len(alone) + _NODES * (crowded.cumsum() - 1)[panel[shared]]
    rows = np.concatenate([np.arange(len(alone)), (first[:, None] + np.arange(_NODES)).ravel()])
    columns = np.concatenate([alone, shared.repeat(_NODES)])
    values = np.concatenate([np.ones(len(alone)), weights.ravel()])
    shape = len(alone) + nodes.size, len(points)
    return np.concatenate([points[alone], nodes.ravel()]), sparse.csr_array((values, (rows, columns)), shape)
