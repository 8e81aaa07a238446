"""Which units a fit's rows are resampled by, and the design of a replicate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.mixed.clusters import is_nested
from ordmod.core.rows import Array
from ordmod.design.added_terms import labelled_groups
from ordmod.design.build import Design
from ordmod.design.resampling import undrawn_levels, without_levels
from ordmod.diagnostics.basis_check import independent_units
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit


def resampling_units(fit: Fit, kind: str | None, groups: Any) -> tuple[str, tuple[Array, Array] | None]:
    """The kind, and unless it is parametric each observation's unit and the units' numbers of copies."""
    design = fit.design
    if groups is None and kind in (None, "clusters"):
        groups = fit.series_column
    if design.sampling is not None:
        raise InputError(
            "This bootstrap would ignore the survey's strata and units. For one that follows them, fit with "
            "Survey(..., method='bootstrap')."
        )
    if fit.cov_type == "HAC":
        groups = (fit.options.get("cov_kwds") or {}).get("groups") if groups is None else groups
        if groups is None or kind not in (None, "clusters"):
            raise InputError(
                "HAC errors allow for dependence between neighbouring rows, which this bootstrap would "
                "break. Give groups=, a column that labels long runs of rows, to resample those whole."
            )
    clustered = design.random is not None or (design.panel is not None and design.panel.name is not None)
    # One connected unit cannot be resampled.
    crossed = design.random is not None and not design.random.clusters.nested
    crossed = crossed or (design.panel is not None and len(design.panel.labels) == 1)
    kind = kind or (
        "parametric"
        if crossed
        else "clusters"
        if clustered or groups is not None or fit.cov_type == "cluster"
        else "rows"
    )
    check_choice("kind", kind, ("rows", "clusters", "parametric"))
    if groups is not None and kind != "clusters":
        raise InputError("groups applies only to kind='clusters'.")
    if crossed and design.censored:
        raise InputError(
            "This fit has no bootstrap: resampling would break the dependence between its rows, and new "
            "responses cannot be censored as the data were. Use the intervals of conf_int()."
        )
    if kind == "parametric":
        if design.dropout is not None:
            raise InputError("A parametric bootstrap would not redraw who drops out; use kind='clusters'.")
        if design.frequency is not None and (design.panel or design.random):
            raise InputError(
                "A parametric bootstrap of this fit needs a row for each individual; write out the "
                "weighted rows" + ("." if crossed else ", or use kind='clusters'.")
            )
        if design.frequency is not None and (design.frequency % 1).any():
            raise InputError("A parametric bootstrap draws individuals, so it needs whole-number weights.")
        design.require_exact(
            "A parametric bootstrap", "It cannot know how they came to be; resample instead."
        )
        return kind, None
    if crossed or (clustered and kind == "rows"):
        raise InputError(
            f"kind={kind!r} would break the dependence between the rows; use "
            f"{'parametric' if crossed else 'clusters'!r}."
        )
    codes, copies = independent_units(design)
    if kind == "rows" or (clustered and groups is None):
        return kind, (codes, copies)
    groups = (fit.options.get("cov_kwds") or {}).get("groups") if groups is None else groups
    if groups is None:
        raise InputError("kind='clusters' needs groups=, since the model has no clusters.")
    larger = labelled_groups(design, "groups", groups)[0]
    if not is_nested(codes, larger):
        raise InputError("groups must be constant within each of the model's clusters.")
    return kind, (larger, np.ones(larger.max() + 1))


def resampled(original: Design, change: Callable[[Design], Design], design: Design) -> Design:
    if not np.array_equal(design.source, original.source):
        raise InputError("Within a bootstrap, update() must keep the same rows.")
    other = change(design)
    if not len(lost := undrawn_levels(other)):
        return other
    if (
        design.panel
        or design.random
        or design.encoder.nonparallel
        or design.censored
        or design.thresholds.jacobian is not None
        or len(lost) >= design.response.n_cuts
    ):
        raise InputError(f"The level {design.response.labels[lost[0]]!r} was not drawn.")
    return without_levels(other, lost)
