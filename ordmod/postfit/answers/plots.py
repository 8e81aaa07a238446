"""Pictures of a fit's effects."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._messages import read_alpha, read_settings
from ordmod.core.thresholds import MeanIntercept
from ordmod.design.grids import Grids
from ordmod.design.reference_grid import Inputs
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.graphics.effects import plot_along, plot_densities, plot_forest
from ordmod.inference.tables import EstimateTable
from ordmod.postfit import estimates
from ordmod.postfit.answers.effects import marginal_means, values_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {
    "prob": "Probability",
    "cumprob": "P(at most the level)",
    "exceedance": "P(above the level)",
    "latent": "Latent location",
}
_POINTS, _MOST_PANELS = 60, 12


def plot_effect(
    fit: Fit,
    variable: str,
    by: str | None = None,
    which: str | None = None,
    *,
    stacked: bool = False,
    alpha: float = 0.05,
    over: str = "grid",
    at: Mapping[str, Any] | None = None,
    scores: Any = None,
    effects: str | None = None,
    ax: "Axes | None" = None,
    level: float | None = None,
) -> "Figure":
    """Each level's probability along a `variable`, with pointwise bands; a panel for each value of `by`.

    With `stacked`, the probabilities are piled up to 1 (Gieger 1999, Figure 5). The other arguments are
    those of `marginal_means`.
    """
    alpha = read_alpha(alpha, level)
    inputs, settings, which = Inputs(fit.design), read_settings(at), which or fit.default_scale
    inputs.check("variable", variable)
    if stacked and which != "prob":
        raise InputError("Only which='prob' can be stacked.")
    levels = inputs.levels(variable)
    curve = not inputs.is_factor(variable) and len(levels) > 2
    if curve:
        settings.setdefault(variable, np.linspace(levels[0], levels[-1], _POINTS))
    means = marginal_means(fit, variable, by, which, scores=scores, over=over, at=settings, effects=effects)
    label = _LABELS.get(which, f"Mean of {fit.design.response.name}")
    return plot_table(means, by, label, curve, stacked, alpha, ax, which in ("cumprob", "exceedance"))


def plot_table(
    means: EstimateTable,
    by: str | None,
    label: str,
    curve: bool,
    stacked: bool,
    alpha: float,
    ax: "Axes | None",
    but_last: bool = False,
) -> "Figure":
    limits = means.conf_int(alpha)
    tables = [
        pd.DataFrame(part).set_axis([0], axis=1) if part.ndim == 1 else part
        for part in (means.estimate, limits["lower"], limits["upper"])
    ]
    tables = [table.iloc[:, :-1] if but_last else table for table in tables]
    groups = [None] if by is None else list(tables[0].index.get_level_values(0).unique())
    if len(groups) > (_MOST_PANELS if ax is None else 1):
        raise InputError(
            f"This figure cannot have {len(groups)} panels; choose values with at={{{by!r}: [...]}}."
        )
    panels: dict[str, Any] = {
        "" if by is None else f"{by} = {group:.4g}" if isinstance(group, float) else f"{by} = {group}": tuple(
            table if by is None else table.xs(group) for table in tables
        )
        for group in groups
    }
    return plot_along(panels, label, curve, stacked, ax)


def plot_coefficients(
    fit: Fit, alpha: float = 0.05, *, ax: "Axes | None" = None, level: float | None = None
) -> "Figure":
    """A forest plot of the odds ratios; of the coefficients, if they are not log odds ratios."""
    alpha = read_alpha(alpha, level)
    layout = fit.scaling.layout
    ratios = (
        fit.family.link.name == "logit"
        and not layout.k_scale
        and not isinstance(fit.design.thresholds, MeanIntercept)
    )
    table = np.column_stack([fit.medians if ratios else fit.params, fit.limits(alpha)])
    frame = pd.DataFrame(table, fit.index, ["estimate", "lower", "upper"]).iloc[
        np.flatnonzero(fit.design.parametric[: layout.k_coefs])
    ]
    if frame.empty:
        smooths = " For its smooths, use plot_smooth." if fit.design.penalties.terms else ""
        raise InputError(f"The model has no coefficients to draw.{smooths}")
    kind = "Odds ratio" if ratios else "Coefficient"
    label = f"{kind}, with {100 * (1 - alpha):g}% interval\nRight means higher {fit.design.response.name}"
    label += "; for @scale, more spread" * bool(layout.k_scale)
    return plot_forest(np.exp(frame.clip(-300, 300)) if ratios else frame, label, ratios, ax)


def plot_latent(
    fit: Fit, variable: str | None = None, at: Mapping[str, Any] | None = None, *, ax: "Axes | None" = None
) -> "Figure":
    """The latent density behind a cumulative model, cut by the thresholds, at each value of a `variable`.

    That defaults to the first. The others are averaged as in `marginal_means`, and random effects are
    zero.
    """
    fit.require(Need.LEVELS, "thresholds", "Use plot_effect.")
    design, family, inputs = fit.design, fit.family, Inputs(fit.design)
    if not family.has_latent_scale or design.encoder.nonparallel or design.response.n_cuts > 30:
        raise InputError(
            "One latent scale needs a cumulative model with parallel effects; it is drawn for up to 31 "
            "levels."
        )
    thresholds, settings = estimates.thresholds(fit), read_settings(at)
    variable = variable or next(iter(inputs.names), None)
    if variable is not None:
        inputs.check("variable", variable)
    cells = (
        [{}]
        if variable is None
        else [{variable: value} for value in values_of(inputs, variable, settings.pop(variable, None))]
    )
    grids, parts, places = Grids(inputs), fit.scaling.layout.split(fit.params), {}
    for cell in cells:
        name = "".join(
            f"{key} = {value:.4g}" if isinstance(value, float) else f"{key} = {value}"
            for key, value in cell.items()
        )
        for grid in grids.scenarios(None, settings | cell):
            chunks = [
                np.array([parts.location(rows), parts.delta @ rows.scale]) @ grid.weights[part]
                for rows, part in grid.encoded()
            ]
            centre, log_scale = np.sum(chunks, axis=0)
            if np.isfinite(centre):
                places[name] = centre, np.exp(log_scale)
    if not places:
        raise InputError("The data cannot estimate any of these locations; set other variables with at=.")
    reach = family.link.ppf(np.array([0.03, 0.97] if np.isinf(family.link.variance) else [0.003, 0.997]))
    ends = np.concatenate([thresholds, *(centre + spread * reach for centre, spread in places.values())])
    z = np.union1d(np.linspace(ends.min(), ends.max(), 400), thresholds)
    densities = {
        name: family.link.pdf((z - centre) / spread) / spread for name, (centre, spread) in places.items()
    }
    return plot_densities(
        z, densities, thresholds, pd.Index(design.response.labels, name=design.response.name), ax
    )
