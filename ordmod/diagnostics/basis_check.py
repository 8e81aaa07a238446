"""Whether a smooth's basis is too small for the data."""

import numpy as np
from scipy import sparse, special

from ordmod.core.mixed.clusters import group_values
from ordmod.core.rows import Array, per_copy
from ordmod.design.build import Design
from ordmod.design.frame.smooth_variable import SmoothVariable
from ordmod.design.frame.variable import evaluate, recode
from ordmod.smooth.basis import Curve
from ordmod.smooth.penalty import SmoothTerm
from ordmod.smooth.splines import quantile_knots

# A basis is suspect if the fit uses this share of its curvature, or leaves a pattern this rare.
_FULL, _RARE = 0.92, 1e-4
_BINS = 256


def can_grow(term: SmoothTerm) -> bool:
    curve = term.curve
    return curve.spare > 0 and curve.sp is None and curve.df is None and bool(term.penalised.any())


def nearly_full(term: SmoothTerm, edf: float) -> bool:
    return len(term.positions) - edf < (1 - _FULL) * term.penalised.sum()


def pattern_remains(design: Design, curve: Curve, residuals: Array) -> bool:
    """Whether `residuals` follow cosines, in the rank of the variable, that are too fast for the basis."""
    variable = next(
        v
        for v in design.encoder.variables.values()
        if isinstance(v, SmoothVariable) and any(c.curve is curve for c in v.columns)
    )
    inputs = {
        name: design.table.column(name).take(design.source) for name in variable.expression.inputs.values()
    }
    value = evaluate(variable.expression, inputs, len(residuals))
    if value.by is not None and variable.by_levels is not None:
        position = list(dict.fromkeys(column.curve for column in variable.columns)).index(curve)
        residuals = residuals * (recode(value.by, variable.by_levels, None).values == position)
    elif value.by is not None:
        residuals = residuals * value.by.values * curve.unit

    distinct, k = np.unique(curve.points), len(curve.basis.wiggly)
    centres = quantile_knots(distinct, min(len(distinct), _BINS))
    waves = np.cos(
        np.pi
        * np.outer((np.arange(len(centres)) + 0.5) / len(centres), np.arange(k - 1, min(3 * k, len(centres))))
    )
    units, copies = independent_units(design)
    weighted = residuals if design.sample.weights is None else residuals * design.sample.weights
    bins = np.searchsorted((centres[1:] + centres[:-1]) / 2, value.column.values[:, 0])
    by_unit = sparse.csr_array((weighted, (units, bins)), (len(copies), len(centres))) @ waves
    statistic = (by_unit.sum(axis=0) ** 2 / (per_copy(1, copies) @ by_unit**2 + 1e-300)).sum()
    return bool(waves.size and special.chdtrc(waves.shape[1], statistic) < _RARE)


def independent_units(design: Design) -> tuple[Array, Array]:
    """Each observation's independent unit, and the number of copies of each unit."""
    if design.panel is not None:
        return design.panel.codes, design.panel.grouped.copies
    n, random = len(design.sample), design.random
    units, copies = (
        (np.arange(n), design.frequency) if random is None else (random.clusters.units, random.copies)
    )
    size = int(units.max()) + 1
    return units, np.ones(size) if copies is None else group_values(copies, units, size)
