"""Pictures of a fit's coefficients and of its latent scale."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, read_alpha, read_settings
from ordmod.core.rows import Array
from ordmod.core.thresholds import MeanIntercept
from ordmod.design.grids import Grids, held_fixed
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.graphics.effects import plot_densities, plot_forest
from ordmod.graphics.style import value_text
from ordmod.postfit import estimates
from ordmod.postfit.answers.effect_plot import colours_of
from ordmod.postfit.answers.effects import values_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_coefficients(
    fit: Fit, alpha: float = 0.05, *, ax: "Axes | None" = None, level: float | None = None
) -> "Figure":
    """A forest plot of the odds ratios; of the coefficients, if they are not log odds ratios.

    An estimate that separation has made infinite is an arrow out of the plot.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> figure = fit.plot_coefficients(level=0.9)
    """
    alpha = read_alpha(alpha, level)
    layout = fit.scaling.layout
    ratios = (
        fit.family.link.name == "logit"
        and not layout.k_scale
        and not isinstance(fit.design.thresholds, MeanIntercept)
    )
    table = np.column_stack([fit.medians if ratios else fit.params, fit.limits(alpha)])
    table[fit.index.isin(fit.convergence.undetermined)] = np.nan
    table[:, 0] = np.where(_infinite(fit), np.copysign(np.inf, fit.params), table[:, 0])
    frame = pd.DataFrame(table, fit.index, ["estimate", "lower", "upper"]).iloc[
        np.flatnonzero(fit.design.parametric[: layout.k_coefs])
    ]
    if frame.empty:
        smooths = " For its smooths, use plot_smooth." if fit.design.penalties.terms else ""
        raise InputError(f"The model has no coefficients to draw.{smooths}")
    kind = "Odds ratio" if ratios else "Coefficient"
    label = f"{kind}, with {100 * (1 - alpha):g}% interval\nRight means higher {fit.design.response.name}"
    label += "; for @scale, more spread" if layout.k_scale else ""
    return plot_forest(frame, label, ratios, ax)


def _infinite(fit: Fit) -> Array:
    """Which estimates are. Beside an infinite dispersion effect, the others have no definite limit."""
    lost = fit.index.isin(fit.convergence.undetermined) & (fit.convergence.status == "separation")
    spreads = lost & np.isin(np.arange(len(lost)), np.r_[fit.scaling.layout.delta])
    return spreads if spreads.any() else lost


def plot_latent(
    fit: Fit, variable: str | None = None, at: Mapping[str, Any] | None = None, *, ax: "Axes | None" = None
) -> "Figure":
    """The latent density behind a cumulative model, cut by the thresholds, at each value of a variable.

    The other variables are averaged as in `marginal_means`, and random effects are zero.

    Parameters
    ----------
    variable : str, optional
        By default the first. A number with many values is taken at its quartiles.
    at : dict, optional
        Values for the other variables, or a list of values for `variable`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> figure = fit.plot_latent("temp", at={"contact": "no"})
    """
    fit.require(Need.LEVELS, "thresholds", "Use plot_effect.")
    design, family, inputs = fit.design, fit.family, fit.inputs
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
        name = "".join(f"{key} = {value_text(value)}" for key, value in cell.items())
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
    response, note = design.response, held_fixed(inputs, [variable] if variable else [], settings)
    if (infinite := _infinite(fit)).any():
        names = listing(fit.index[infinite])
        note += f" The estimate of {names} is infinite: what depends on it lies infinitely far out."
    levels = pd.Index(response.labels, name=response.name)
    colours = colours_of(response, response.levels[response.observed])
    return plot_densities(z, densities, thresholds, levels, colours, note.strip(), ax)
