"""Cautions about coefficients that refer to a point, s = 0 or w = 0, of which the data say little."""

import numpy as np

from ordmod._messages import listing, warn
from ordmod.core.thresholds import MeanIntercept
from ordmod.design.build import Design
from ordmod.fitting.fit import Fit

# Errors in the log of the unit: one that is worth a note, and one that keeps every z statistic below 2.
_NOTABLE, _VAGUE = 0.1, 0.5


def far_from_zero(design: Design) -> list[str]:
    """The dispersion terms whose range does not reach zero."""
    pairs = zip(design.encoder.scale.columns, design.sample.predictors.scale, strict=True)
    return [c.term for c, values in pairs if len(c.parts) == 1 and values.min() * values.max() > 0]


def origin_cautions(design: Design, fit: Fit) -> list[str]:
    """For the summary. Those that could mislead a reader of the coefficients are warned of too."""
    found = []
    if design.encoder.nonparallel and design.thresholds.jacobian is not None and design.thresholds.has_level:
        found.append(
            "The thresholds have their structure where the non-parallel terms are zero, so other reference "
            "levels or origins for those give another model."
        )
    # An offset, or the known cuts of an interval regression, fix the units.
    if (
        design.encoder.offsets
        or isinstance(design.thresholds, MeanIntercept)
        or not fit.convergence.converged
    ):
        return found
    return found + _absent_unit(design) + _distant_unit(design, fit)


def _absent_unit(design: Design) -> list[str]:
    """s = 0 breaks the relation behind an aliased column if that has an intercept."""
    for alias in (alias for alias in design.encoder.aliases if "scale" in alias.roles):
        if ((np.abs(alias.intercept) > alias.slack) & alias.slopes.any(axis=1)).any():
            message = (
                "The coefficients, thresholds and latent means are in units of the scale where every scale "
                "term is zero, which no row has and the data cannot estimate. So they and their Wald tests "
                "depend on which column was dropped; choose reference levels that occur together. "
                "Predictions and likelihood ratios are not affected."
            )
            warn(message)
            return [message]
    return []


def _distant_unit(design: Design, fit: Fit) -> list[str]:
    if not (names := far_from_zero(design)):
        return []
    layout, unit = design.layout, np.zeros((1, len(fit.params)))
    unit[0, layout.delta] = design.sample.mean(design.sample.predictors.scale)
    if not (error := np.sqrt(fit.covariance.of(unit)[0, 0])) > _NOTABLE:
        return []
    # Centring divides each coefficient by exp(mean(s)'delta).
    plain = np.eye(layout.gamma.stop, len(fit.params))
    centred = fit.covariance.of(plain - fit.params[: len(plain), None] * unit).diagonal()
    message = (
        f"The coefficients and thresholds are in units of the scale where {listing(names)} is zero, outside "
        "the data. The uncertainty of that scale widens their errors and weakens their Wald tests; centre "
        f"the term, as in scale='~ center({names[0]})'. Predictions and likelihood ratios are not affected."
    )
    if error > _VAGUE or (fit.covariance.variances[: len(plain)] > 4 * centred).any():
        warn(message)
    return [message]
