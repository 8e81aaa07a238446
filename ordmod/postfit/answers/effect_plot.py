"""The picture of a fit's predictions along a variable."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, read_alpha, read_settings
from ordmod.design.frame.response import Response
from ordmod.design.grids import held_fixed
from ordmod.design.reference_grid import Inputs
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.graphics.curves import CROWDED, Curves, plot_along
from ordmod.graphics.style import BLUE, level_colours, palette
from ordmod.inference.tables import EstimateTable
from ordmod.postfit.answers.captions import about_effects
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
_POINTS = 60
# After separation, a predictor whose error exceeds the first is unbounded, and beyond the second has a sign.
_UNBOUNDED_ERROR, _FAR = 30, 5


def plot_effect(
    fit: Fit,
    variable: str,
    by: Sequence[str] | str | None = None,
    which: str | None = None,
    *,
    stacked: bool | None = None,
    overlay: bool | str = False,
    bands: bool | None = None,
    alpha: float = 0.05,
    over: str = "grid",
    at: Mapping[str, Any] | None = None,
    scores: Any = None,
    effects: str | float | None = None,
    ax: "Axes | None" = None,
    level: float | None = None,
) -> "Figure":
    """Each level's probability along a variable, with pointwise intervals.

    The numbers are those of `marginal_means`. A line under the plot says where the other variables were held.

    Parameters
    ----------
    variable : str
        A number gives curves over its range, and a factor gives points.
    by : str or list of str, optional
        One or two variables, with a panel for each value: the first across, and the second down. A number
        with many values is taken at its quartiles.
    which : {"prob", "cumprob", "exceedance", "mean", "latent", "linear"}, optional
        What to draw; by default "prob", or for a continuous response "mean". "linear" gives the thresholds'
        curves: the predictor at each cut, such as the logit of P(Y <= j). They are parallel unless the
        variable has a non-parallel or dispersion effect, and fall where the response rises.
    stacked : bool, optional
        Whether to pile the probabilities up to 1 (Gieger 1999, Figure 5). By default they are piled if there
        are more than 10 levels, unless `which`, `overlay` or `bands` asks for curves.
    overlay : bool or str
        True draws the groups of the first `by` variable in one panel, and a name those of that variable.
        Groups differ by colour if each has one curve, as with "mean", and otherwise by dashes or markers.
    bands : bool, optional
        Whether to draw the intervals. By default they are left out of a panel with more than 10 curves.
    over : {"grid", "observed"}
        Average the other variables over a balanced grid with numbers at their means, or over the fitted rows.
    at : dict, optional
        Values for the other variables, or lists of values for `variable` and `by`.
    scores : list or dict, optional
        For "mean", a number for each level.
    effects : {"marginal", "zero"} or float, optional
        In a mixed model: averaged over the population, which is the default; for a typical cluster; or, given
        a number such as 0.95, for a cluster at that quantile of the random effects, as in `predict`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + female + age", ordmod.datasets.load_arthritis()).fit()
    >>> figure = fit.plot_effect("age", by=["treated", "female"])
    >>> figure = fit.plot_effect("age", by="treated", which="mean", overlay=True)
    >>> figure = fit.plot_effect("age", which="linear", at={"female": 1})
    """
    alpha, response = read_alpha(alpha, level), fit.design.response
    inputs, settings = fit.inputs, read_settings(at)
    inputs.check("variable", variable)
    names, overlaid = _grouping(inputs, by, overlay)
    if stacked is None:
        asked = which is not None or overlaid is not None or bands
        stacked = not asked and fit.default_scale == "prob" and len(response.observed) > CROWDED
    which = which or fit.default_scale
    if stacked and which != "prob":
        raise InputError("Only which='prob' can be stacked.")
    if stacked and (overlaid is not None or bands):
        raise InputError("Stacked probabilities fill their panel; leave out stacked, or overlay and bands.")
    values = inputs.levels(variable)
    joined = not inputs.is_factor(variable) and len(values) > 2
    if joined:
        settings.setdefault(variable, np.linspace(values[0], values[-1], _POINTS))
        joined = np.size(settings[variable]) > 1
    means = marginal_means(
        fit, variable, names, which, scores=scores, over=over, at=settings, effects=effects
    )
    estimate, lower, upper = _drawn(fit, means, which, alpha)
    colours = (
        [BLUE]
        if which in ("mean", "latent")
        else colours_of(response, response.levels[response.observed[: estimate.shape[1]]])
    )
    note = held_fixed(inputs, [variable, *names], settings, over)
    if not isinstance(effects, str | None):
        note += f" {about_effects(effects)}"
    elif fit.design.random is not None:
        typical = effects == "zero" or which in ("latent", "linear")
        note += " For a typical cluster." if typical else " Averaged over the random effects."
    if np.isnan(estimate.to_numpy()).any():
        note += " What the data do not determine is left blank."
    curves = Curves(estimate, lower, upper, _label(fit, which, estimate.columns), colours, joined)
    return plot_along(
        curves,
        stacked=stacked,
        alpha=alpha,
        ax=ax,
        overlay=overlaid,
        group_colours=[] if overlaid is None else _group_colours(inputs, overlaid, curves.values(overlaid)),
        bands=bands,
        note=note,
    )


def colours_of(response: Response, levels: pd.Index) -> list[Any]:
    """By their place on the declared scale, so that they do not depend on which levels are drawn or seen."""
    colours = level_colours(len(response.levels))
    return [colours[j] for j in response.levels.get_indexer(levels)]


def _grouping(inputs: Inputs, by: Any, overlay: bool | str) -> tuple[list[str], str | None]:
    """The grouping variables, and the one of them that is overlaid."""
    names = [] if by is None else list(by) if np.ndim(by) else [by]
    if isinstance(overlay, str):
        inputs.check("overlay", overlay)
        names, overlaid = names if overlay in names else [*names, overlay], overlay
    elif overlay not in (True, False, None):
        raise InputError(f"overlay must be True, False or the name of one variable, not {overlay!r}.")
    elif overlay and not names:
        raise InputError("overlay=True needs groups to overlay; name their variable with by=.")
    else:
        overlaid = names[0] if overlay else ""
    if len(panels := [name for name in names if name != overlaid]) > 2:
        raise InputError(
            f"Panels can show two variables, not {listing(panels)}. Overlay one with overlay={panels[0]!r}, "
            "or leave it out of by and set it with at=."
        )
    return names, overlaid or None


def _group_colours(inputs: Inputs, name: str, shown: pd.Index) -> list[Any]:
    """A group keeps its colour when only some are chosen."""
    every = values_of(inputs, name, None)
    every = every if set(shown) <= set(every) else list(shown)
    colours = palette(len(every))
    return [colours[every.index(value)] for value in shown]


def _drawn(fit: Fit, means: EstimateTable, which: str, alpha: float) -> list[pd.DataFrame]:
    """Estimates and limits. A last column that is constant is left out, and separation gives infinities."""
    limits = means.conf_int(alpha)
    parts = [pd.DataFrame(part) for part in (means.estimate, limits["lower"], limits["upper"])]
    if which in ("cumprob", "exceedance"):
        return [part.iloc[:, :-1] for part in parts]
    if which in ("latent", "linear") and fit.convergence.status == "separation" and fit.has(Need.LEVELS):
        values = parts[0].to_numpy()
        unbounded = ~(means.se.to_numpy().reshape(values.shape) < _UNBOUNDED_ERROR)
        limit = np.where(np.abs(values) > _FAR, np.copysign(np.inf, values), np.nan)
        return [parts[0].mask(unbounded, limit), *(part.mask(unbounded) for part in parts[1:])]
    return parts


def _label(fit: Fit, which: str, columns: pd.Index) -> str:
    name = fit.design.response.name
    if which == "linear":
        return f"{fit.family.link.name} {fit.family.event.format(y='Y')}"
    if which in ("cumprob", "exceedance") and len(columns) == 1:
        return f"P({name} {'<=' if which == 'cumprob' else '>'} {columns[0]})"
    return _LABELS.get(which, f"Mean of {name}")
