"""The plots that set the data beside a fit."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._messages import own_stream
from ordmod.core.families import FAMILIES
from ordmod.core.links import LINKS
from ordmod.core.mixed.clusters import group_values
from ordmod.core.rows import Array
from ordmod.design.added_terms import column_of, labelled_groups
from ordmod.design.frame.variable import numbers
from ordmod.design.random import individuals
from ordmod.diagnostics.goodness import count_tables, quantile_groups, quartile_ranges
from ordmod.diagnostics.residuals import Fitted, quantile_residuals
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.graphics.checks import (
    draw_calibration,
    draw_normal_quantiles,
    draw_residuals,
    plot_counts,
    plot_logits,
)
from ordmod.graphics.style import label_levels, make_axes, shorten
from ordmod.postfit.checks.cuts import cut_colours, few_cuts
from ordmod.postfit.checks.influence import get_influence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Plots show at most so many individuals, groups and levels.
_MOST_POINTS, _MOST_GROUPS, _MOST_LEVELS = 100_000, 12, 30


def plot_diagnostics(fit: Fit, rng: Any = 0) -> "Figure":
    """Quantile residuals, observed against fitted shares, and any Cook's distances.

    The residuals are set against normal quantiles and against the fitted mean. The third panel groups the
    rows by their fitted mean, which with parallel effects orders them as the linear predictor does. In each
    group, a dot is the observed share at or below a level, and a line the fitted one. If the model is right
    and the rows are independent, about 19 dots in 20 or more lie on their pale bars.

    Parameters
    ----------
    rng : int or Generator
        The seed of the random part of the residuals. Trust only patterns that survive other seeds.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> arthritis = ordmod.datasets.load_arthritis()
    >>> fit = ordmod.cumlogit("improved ~ treated + age", arthritis).fit()
    >>> figure = fit.plot_diagnostics()
    """
    figure, axes = make_axes(4 if fit.has(Need.OPTIMUM) else 3, 3.4, None, 4.8)
    figure.set_layout_engine("constrained", hspace=0.08)
    fitted, response = fit.fitted(), fit.design.response
    residuals, members = _plotted_residuals(fit, fitted, rng)
    draw_normal_quantiles(axes[0], residuals)
    label = (
        f"Fitted mean {'rank ' if response.values is None else ''}of {response.name}"
        if fit.spec.ordinal
        else "Fitted location"
    )
    mean = fitted.mean(response.read_scores(None))
    draw_residuals(axes[1], mean[members], residuals, label)
    if fit.design.censored:
        axes[2].text(0.5, 0.5, "Observed shares need exact levels", ha="center")
        axes[2].set_axis_off()
    else:
        _draw_shares(axes[2], fit, fitted, mean, f"{label}, in groups")
    try:
        if fit.has(Need.OPTIMUM):
            get_influence(fit).plot_index(ax=axes[3])
    except InputError as error:
        axes[3].text(0.5, 0.5, fill(str(error), 45), ha="center", va="center")
        axes[3].set_axis_off()
    return figure


def _draw_shares(ax: "Axes", fit: Fit, fitted: Fitted, mean: Array, label: str) -> None:
    """Observed and fitted cumulative shares in groups of the fitted `mean`. Over all rows they would agree
    by construction, since the thresholds are fitted to them."""
    fit.warn_if_crossed("They count as zero here, so the fitted shares are too large.")
    response, weights, level = fit.design.response, fitted.weights, fitted.level
    size = int(np.clip(weights.sum() // 15, 3, 10))
    distinct, groups = np.unique(mean.round(10), return_inverse=True)
    if len(distinct) > max(size, 6):
        groups = quantile_groups(mean, weights, size)
    cuts = few_cuts(fit)
    totals = np.bincount(groups, weights)

    def average(values: Array) -> Array:
        return np.bincount(groups, weights * values) / totals

    observed = pd.DataFrame(
        np.transpose([average(level <= j) for j in cuts]),
        pd.Index(average(mean), name=label),
        pd.Index([shorten(response.labels[j]) for j in cuts], name=response.name),
    )
    expected = [average(fitted.mean(1.0 * (np.arange(response.n_cuts + 1) <= j))) for j in cuts]
    # Kish's effective sizes, which without sample weights are the counts.
    sizes = totals**2 / np.bincount(groups, weights**2 / fitted.counts)
    colours = cut_colours(response, cuts)
    draw_calibration(ax, observed, np.transpose(expected), sizes, colours)


def plot_residuals(fit: Fit, variable: Any, rng: Any = 0, *, ax: "Axes | None" = None) -> "Figure":
    """Quantile residuals against a column, with their means in bins or by level.

    Parameters
    ----------
    variable : str or array_like
        A column of the data, which need not be in the model.
    rng : int or Generator
        The seed of the random part of the residuals. Trust only patterns that survive other seeds.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> arthritis = ordmod.datasets.load_arthritis()
    >>> fit = ordmod.cumlogit("improved ~ treated + age", arthritis).fit()
    >>> figure = fit.plot_residuals("age")
    """
    column, (figure, (axis,)) = column_of(fit.design, "variable", variable), make_axes(1, 3.8, ax, 5.5)
    residuals, members = _plotted_residuals(fit, fit.fitted(), rng)
    codes, labels = plot_groups(fit, variable) if column.coded else (numbers(column, " to be plotted"), None)
    draw_residuals(axis, codes.astype(float)[members], residuals, column.name)
    if labels is not None:
        label_levels(axis, labels)
    return figure


def _plotted_residuals(fit: Fit, fitted: Fitted, rng: Any) -> tuple[Array, Array]:
    """One for each individual, or for a sample of them; and their observations."""
    rng, total = own_stream(rng), fitted.counts.sum()
    if total > _MOST_POINTS or fit.design.survey_weighted:
        members = rng.choice(
            len(fitted), min(round(total), _MOST_POINTS), p=fitted.weights / fitted.weights.sum()
        )
    else:
        members = individuals(fitted.counts, len(fitted))[0]
    members = members[~fit.crossed_rows("have no residual, and are not drawn")[members]]
    return quantile_residuals(fitted.position()[:, members], rng), members


def plot_fitted_counts(fit: Fit, by: Any = None, *, ax: "Axes | None" = None) -> "Figure":
    """Observed and fitted counts of each level.

    Parameters
    ----------
    by : str or array_like, optional
        A column, with a panel for each of its values or quartiles. Without one the counts nearly agree in any
        model with free thresholds, so they check little.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> arthritis = ordmod.datasets.load_arthritis()
    >>> fit = ordmod.cumlogit("improved ~ treated + age", arthritis).fit()
    >>> figure = fit.plot_fitted_counts(by="age")
    """
    fit.warn_if_crossed("They count as zero here, so the fitted counts are too large.")
    fitted = fit.fitted()
    codes, labels = (np.zeros(len(fitted), int), pd.Index([""])) if by is None else plot_groups(fit, by)
    if ax is not None and by is not None:
        raise InputError("ax takes one panel, so it cannot be used with by=.")
    bins, levels = level_bins(fit)
    if len(bins) > _MOST_LEVELS:
        observed, expected = _binned_counts(fitted, codes, bins)
    else:
        observed, expected = count_tables(fitted, codes)
    titles = [""] if by is None else [f"{labels.name} = {label}" for label in labels]
    tables = [
        pd.DataFrame({"observed": seen, "fitted": own}, levels)
        for seen, own in zip(observed, expected, strict=True)
    ]
    return plot_counts(dict(zip(titles, tables, strict=True)), ax)


def level_bins(fit: Fit) -> tuple[Array, pd.Index]:
    """The place of each level in a table of counts, and the labels: the levels, or if many their tenths."""
    levels, fitted = pd.Index(fit.design.response.labels, name=fit.design.response.name), fit.fitted()
    if len(levels) <= _MOST_LEVELS:
        return np.arange(len(levels)), levels
    bins = group_values(quantile_groups(1.0 * fitted.level, fitted.weights, 10), fitted.level, len(levels))
    names = [f"to {shorten(levels[bins == j][-1])}" for j in range(bins.max() + 1)]
    return bins, pd.Index(names, name=levels.name)


def _binned_counts(fitted: Fitted, codes: Array, bins: Array) -> tuple[Array, Array]:
    inside = [1.0 * (bins == j) for j in range(bins.max() + 1)]
    observed = [np.bincount(codes, fitted.weights * own[fitted.level]) for own in inside]
    expected = [np.bincount(codes, fitted.weights * fitted.mean(own)) for own in inside]
    return np.transpose(observed), np.transpose(expected)


def plot_empirical_logits(fit: Fit, by: Any = None, *, ax: "Axes | None" = None) -> "Figure":
    """The data's logits at each cut, for each value or quartile of a column (Fu 2000, Figure 2.2).

    A family suits the data if its lines are parallel. There is a panel for each of the three, or with `ax`
    for the fit's own. 0.5 is added to each count.

    Parameters
    ----------
    by : str or array_like, optional
        The column that forms the groups. By default the first predictor.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> figure = fit.plot_empirical_logits(by="contact")
    """
    fit.require(Need.DISTRIBUTION, "fitted distribution")
    fit.require(Need.LEVELS, "cuts", "Use plot_diagnostics.")
    design, own, logit = fit.design, fit.family, LINKS["logit"]
    if by is None and not design.encoder.inputs:
        raise InputError("The model has no predictor; name a column with by=.")
    codes, labels = plot_groups(fit, design.encoder.inputs[0] if by is None else by)
    size = design.response.n_cuts + 1
    cells = np.bincount(fit.fitted().level * len(labels) + codes, fit.fitted().weights, size * len(labels))
    counts, cuts = (
        cells.reshape(size, -1) + 0.5 * min(1, 10 / size),
        pd.Index(design.response.cuts, name=f"Cut of {design.response.name}"),
    )
    families = [own if name == fit.spec.family else kind.of(logit) for name, kind in FAMILIES.items()]
    tables = {
        f"{family.title.capitalize()}\n{family.event.format(y='Y')}": pd.DataFrame(
            logit.ppf(family.event_probabilities(counts)).T, labels, cuts
        )
        for family in (families if ax is None else [own])
    }
    return plot_logits(tables, "Empirical logit", ax)


def plot_groups(fit: Fit, by: Any) -> tuple[Array, pd.Index]:
    codes, labels = labelled_groups(fit.design, "by", by)
    if len(labels) <= _MOST_GROUPS:
        return codes, labels
    if labels.dtype.kind not in "iuf":
        raise InputError(
            f"{labels.name!r} has {len(labels):,} values, too many to draw; group them into at most "
            f"{_MOST_GROUPS}."
        )
    quartile, ranges = quartile_ranges(codes, labels, fit.fitted().weights)
    return quartile, pd.Index(ranges, name=labels.name)
