"""Reasons to distrust the errors or the association of a GEE fit."""

import numpy as np
from scipy import linalg

from ordmod._messages import count, listing, warn
from ordmod.core.mixed.clusters import is_nested
from ordmod.exceptions import BoundaryWarning, DataWarning
from ordmod.inference.robust import FEW_CLUSTERS
from ordmod.models.marginal.association import Association
from ordmod.models.marginal.solved import Solved


def gee_cautions(solved: Solved, association: Association, kind: str, k_effective: int) -> list[str]:
    """Warn of each, and return the messages for the summary."""
    robust = None if kind == "naive" else _small_sample(solved, association, kind, k_effective)
    found = [
        (robust, DataWarning),
        (_repaired(solved), DataWarning),
        (_weighted(solved), DataWarning),
        (_infinite(association), BoundaryWarning),
    ]
    for message, category in found:
        if message:
            warn(message, category)
    return [message for message, _ in found if message]


def _small_sample(solved: Solved, association: Association, kind: str, k: int) -> str | None:
    panel, q = solved.panel, len(association._parametric)
    size = panel.n_clusters
    if panel.name is not None and (size < FEW_CLUSTERS or size <= k):
        remedy = (
            "Use fit(cov_type='bias_reduced'), or a mixed model."
            if kind == "robust" and not (solved.equations.rows.sample.censored or solved.essential)
            else "Use a mixed model."
        )
        return (
            f"Robust errors may be far too small with so few clusters: {panel.name!r} has {size:g}, for "
            f"{count(k, 'parameter')}. {remedy}"
        )
    if q > size:
        return (
            f"The association has {q:,} parameters for {size:g} clusters, so it follows their noise and the "
            "robust errors may be too small. Use a simpler one."
        )
    if _hardly_varies(solved) and solved.essential:
        return (
            "A parameter depends on a single cluster, so its robust error is far too small: see "
            f"{solved.essential}. Remove the term that singles it out, or use a mixed model."
        )
    return None


def _hardly_varies(solved: Solved) -> bool:
    """A cheap sign of an essential cluster: a direction in which the clusters' scores are nearly all zero."""
    equations = solved.equations
    totals = equations.totals(solved.params)
    free = (
        np.arange(equations.k_params)
        if equations.precision is None
        else np.flatnonzero(equations.precision[: equations.k_params] == 0)
    )
    scores, information = totals.by_cluster[:, free], totals.information[np.ix_(free, free)]
    try:
        return bool(linalg.eigvalsh(scores.T * equations.grouped.copies @ scores, information)[0] < 0.1)
    except ValueError:
        return False


def _repaired(solved: Solved) -> str | None:
    equations = solved.equations
    if not equations.repair or equations.working is None:
        return None
    invalid = equations.totals(solved.params).invalid
    state = (
        f"is not positive definite in {invalid:,.12g} of {solved.panel.n_clusters:,.12g} clusters"
        if invalid
        else "is nearly singular"
    )
    return (
        f"The working covariance {state}, and was shrunk toward independence where needed. That leaves the "
        "coefficients and their robust errors valid, but not the naive ones. Another association may suit "
        "the data better."
    )


def _weighted(solved: Solved) -> str | None:
    panel = solved.panel
    if solved.equations.working is None or panel.survey is None or panel.hazard_scores is not None:
        return None
    if is_nested(panel.codes, panel.survey):
        return None
    return (
        f"sample_weights vary within clusters of {panel.name!r}. If they depend on the responses, as weights "
        "for drop-out do, only association='independence' gives unbiased estimates."
    )


def _infinite(association: Association) -> str | None:
    if not association.boundary:
        return None
    simpler = "a simpler association" if len(association.params) > 1 else "association='independence'"
    return (
        f"The association diverges in {listing(association.boundary)}: some pairs of responses disagree, or "
        "agree, no more than their margins require, so a log odds ratio is infinite. It is held at a large "
        f"value and has no standard error. The coefficients and their robust errors stand; {simpler} avoids "
        "this."
    )
