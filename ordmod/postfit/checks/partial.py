"""Partial residuals, which show the shape that the data ask of a term at each cut."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._limits import check_cells
from ordmod._messages import listing
from ordmod.core.rows import Array
from ordmod.design.added_terms import observation_index
from ordmod.design.components import Component
from ordmod.design.data.column import Column
from ordmod.design.frame.times import number_labels
from ordmod.diagnostics.goodness import quantile_groups, quartile_ranges
from ordmod.diagnostics.residuals import Fitted
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.graphics.partial import PartialPanel, Shape, plot_shapes
from ordmod.postfit.checks.cuts import cut_colours, read_cuts
from ordmod.postfit.checks.events import WorkingResiduals, smoothed
from ordmod.report.summary import curve_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A number with so few values is drawn value by value, as is a factor with so many at most.
_FEW_VALUES, _MOST_LEVELS = 6, 30
_MOST_PANELS, _MOST_DOTS, _GRID = 9, 12, 200


@dataclass(frozen=True)
class _Partial:
    """A component's fitted `contribution` and the `working` residuals, (cuts, n)."""

    component: Component
    fitted: Fitted
    contribution: Array
    working: WorkingResiduals

    @classmethod
    def of(cls, fit: Fit, term: str, cuts: Array, effects: str | None) -> "_Partial":
        component, fitted = Component.of(fit.design, term), fit.fitted(effects)
        check_cells(len(fitted), 6 * len(cuts), "The table of partial residuals", "Name some cuts=.")
        fit.warn_if_unconverged()
        unit = fit.scaling.factor(np.atleast_2d(fit.predictor.params)[0])
        usable = ~fit.crossed_rows("have no partial residual") & (fitted.weights > 0)
        working = WorkingResiduals.of(fitted, cuts, component.scale, unit, usable)
        return cls(component, fitted, component.contribution(fit.params, cuts), working)


def _require_cuts(fit: Fit) -> None:
    fit.require(Need.DISTRIBUTION, "fitted distribution")
    fit.require(Need.LEVELS, "cuts", "Use plot_residuals.")
    fit.design.require_exact("A partial residual", "Use plot_residuals.")


def partial_residuals(fit: Fit, term: str, *, cuts: Any = None, effects: str | None = None) -> pd.DataFrame:
    """A term's fitted contribution plus the working residual of each cut's binary event.

    They have the sign and units of the coefficients, and the contribution is centred at its mean. Single
    values can be huge where an event was nearly certain, so read them with `plot_partial_residuals`.

    Parameters
    ----------
    term : str
        A term or its variable, such as ``"age"`` or ``"s(age)"``; ``"age@scale"`` is a dispersion effect. All
        terms that share its variables count with it, as in ``age + I(age**2)`` or ``age * sex``.
    cuts : list, optional
        Labels such as ``"2|3"``, or the level below each cut. By default all.
    effects : {"marginal", "conditional", "zero"}, optional
        In a mixed model, as in `predict`. The default is "marginal", since predicted effects take up any
        misfit of a term that is constant within clusters.

    Returns
    -------
    DataFrame
        A column for each cut, on the index of the fitted rows. A row that is not at risk at a cut, in the
        adjacent and continuation families, has NaN there. They are for one individual, whatever the weights.

    References
    ----------
    Landwehr, Pregibon & Shoemaker (1984), Graphical methods for assessing logistic regression models,
    JASA 79.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> fit.partial_residuals("age").iloc[0].round(2).to_dict()
    {'no|some': 1.24, 'some|marked': -2.4}
    """
    _require_cuts(fit)
    response = fit.design.response
    chosen = np.arange(response.n_cuts) if cuts is None else read_cuts(fit, cuts)
    own = _Partial.of(fit, term, chosen, effects)
    values, labels = own.contribution + own.working.values, pd.Index(response.cuts, name="cut")[chosen]
    return captioned(
        pd.DataFrame(values.T, observation_index(fit.design), labels),
        f"Partial residuals of {own.component.label}",
        f"{_effect_label(fit, own.component)}, centred.",
        "" if own.working.at_risk.all() else "NaN: the row is not at risk at that cut.",
        _about_effects(fit, effects),
    )


def plot_partial_residuals(
    fit: Fit, term: str, *, cuts: Any = None, effects: str | None = None, ax: "Axes | None" = None
) -> "Figure":
    """The shape that the data ask of a term at each cut, beside the fitted shape.

    Curves that bend away from the fitted one together call for another shape, such as ``s(x)``. Curves that
    fan out call for ``nonparallel=``, or for ``scale=``. Each is the fitted shape plus a smoothing spline
    through the working residuals, with their working weights. Dots are their means in bins or by level, with
    bars of two standard errors. A term that interacts has a panel for each value or quartile of the other
    variables.

    Parameters
    ----------
    term : str
        As in `partial_residuals`.
    cuts : list, optional
        Labels such as ``"2|3"``, or the level below each cut. By default all, or five of more than six.
    effects : {"marginal", "conditional", "zero"}, optional
        In a mixed model, as in `partial_residuals`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> figure = fit.plot_partial_residuals("age")
    """
    _require_cuts(fit)
    response, chosen = fit.design.response, read_cuts(fit, cuts)
    own = _Partial.of(fit, term, chosen, effects)
    component, (name, *others) = own.component, own.component.variables
    x, levels = _axis(component, name)
    titles, panel, averaged = _panels(
        component, others, own.fitted.weights, _MOST_PANELS if ax is None else 1
    )
    shared = not (averaged or np.ptp(own.contribution, axis=0).max() > 1e-12)
    panels = [
        PartialPanel(
            title,
            shared,
            [_shape(own, j, x, panel == k, levels is not None, not averaged) for j in range(len(chosen))],
        )
        for k, title in enumerate(titles)
    ]
    notes = [
        "Dots are mean partial residuals, with two standard errors for independent rows.",
        f"The terms are {component.label}." if len(component.terms) > 1 else "",
        f"The fitted shape is averaged over {listing(averaged)}." if averaged else "",
        _about_effects(fit, effects),
    ]
    return plot_shapes(
        panels,
        pd.Index(response.cuts, name=f"Cut of {response.name}")[chosen],
        cut_colours(response, chosen),
        name if levels is None else levels,
        _effect_label(fit, component),
        " ".join(filter(None, notes)),
        ax,
    )


def _effect_label(fit: Fit, component: Component) -> str:
    name = fit.design.response.name
    return f"Effect on the log scale of {name}" if component.scale else curve_label(fit.design, fit.family)


def _about_effects(fit: Fit, effects: str | None) -> str:
    if fit.design.random is None:
        return ""
    treated = {"conditional": "as predicted", "zero": "zero"}.get(effects or "", "averaged over")
    return f"Random effects are {treated}."


def _distinct(column: Column) -> tuple[Array, pd.Index]:
    if np.ndim(column.values) > 1:
        raise InputError(
            f"{column.name} has several columns, so there is no axis to draw it on; use partial_residuals."
        )
    codes, labels = number_labels(column)
    return codes, labels.rename(column.name)


def _axis(component: Component, name: str) -> tuple[Array, pd.Index | None]:
    """Each observation's place on it, and the labels if it has levels."""
    column = component.column(name)
    codes, labels = _distinct(column)
    if column.kind == "number" and len(labels) > (_MOST_LEVELS if component.is_factor(name) else _FEW_VALUES):
        return column.values.astype(float), None
    return codes, labels


def _panels(
    component: Component, names: list[str], weights: Array, most: int
) -> tuple[list[str], Array, list[str]]:
    """Their titles, each observation's panel, and which of these variables still vary within a panel."""
    titles, panel, averaged = [""], np.zeros(len(weights), int), []
    for name in names:
        codes, labels = _distinct(column := component.column(name))
        texts = [str(label) for label in labels]
        if ranges := column.kind == "number" and len(labels) > _FEW_VALUES and not component.is_factor(name):
            codes, texts = quartile_ranges(codes, labels, weights)
        cells, joint = np.unique(panel * len(texts) + codes, return_inverse=True)
        if len(cells) <= most:
            pairs = (divmod(cell, len(texts)) for cell in cells)
            titles, panel = [f"{titles[k]}, {name} = {texts[j]}".removeprefix(", ") for k, j in pairs], joint
        if ranges or len(cells) > most:
            averaged.append(name)
    return titles, panel, averaged


def _shape(own: _Partial, cut: int, x: Array, inside: Array, by_level: bool, exact: bool) -> Shape | None:
    """One cut's in one panel. With `exact`, the contribution there is a function of `x` alone."""
    information, fitted = own.working.information[cut], own.fitted
    used = inside & (information > 1e-12 * information.max())
    if not used.any():
        return None
    x, contribution, case = x[used], own.contribution[cut, used], fitted.weights[used]
    weights, score = case * information[used], case * own.working.score[cut, used]
    # The variance of the score, in which a sample weight counts twice and a frequency once.
    variance = weights * case / fitted.counts[used]
    size = weights.sum() ** 2 / variance.sum()
    if by_level:
        groups = np.unique(x, return_inverse=True)[1]
    else:
        dots = int(np.clip(size**0.5, 4, _MOST_DOTS))
        groups = quantile_groups((x - x.min()) / (np.ptp(x) or 1), weights, dots)
    totals = np.bincount(groups, weights)
    centres, model, residual = (
        np.bincount(groups, values) / totals for values in (weights * x, weights * contribution, score)
    )
    errors = np.sqrt(np.bincount(groups, variance)) / totals
    if by_level:
        return Shape(centres, model + residual, errors, centres, model)

    # A curve is wild where there is almost no information, so its very ends are left undrawn.
    order = np.argsort(x)
    ends = x[order][np.searchsorted(weights[order].cumsum() / weights.sum(), [0.01, 0.99])]
    grid = np.linspace(ends[0], ends[1], _GRID)
    if exact:
        shape = np.interp(grid, x[order], contribution[order])
    else:
        shape = smoothed(x, weights * contribution, weights, grid, size)
    if own.component.is_factor(own.component.variables[0]):
        # The steps of a number that was cut into classes are the model's, and are not to show in the data's.
        curve = smoothed(x, score + weights * contribution, weights, grid, size)
    else:
        curve = shape + smoothed(x, score, weights, grid, size)
    return Shape(centres, model + residual, errors, grid, shape, curve)
