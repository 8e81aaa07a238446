"""Marginal effects and marginal means."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, listing, read_settings, warn
from ordmod.design.data.column import Column
from ordmod.design.grids import held_fixed
from ordmod.design.reference_grid import Inputs, Scenario, settings_text
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import Fit
from ordmod.inference.tables import EstimateTable, MarginalEffects, MarginalMeans, within_groups
from ordmod.inference.uncertainty import Estimates
from ordmod.postfit.answers.averager import Averager
from ordmod.postfit.answers.captions import caption_of

# A number with more distinct values than this is summarised at its quartiles.
_MOST_VALUES = 12


def get_margeff(
    fit: Fit,
    at: Any = "overall",
    *,
    variables: Sequence[str] | str | None = None,
    which: str | None = None,
    scores: Any = None,
    effects: str | None = None,
    dummy: bool = True,
) -> MarginalEffects:
    """The effect of each variable on the probability of each level, through every term that uses it.

    A number gets its derivative. A factor or a 0/1 variable gets the change from its reference value.

    Parameters
    ----------
    at : "overall", "mean" or dict
        Average over the fitted rows, with their weights; put numbers at their means, and average over
        factors; or set some variables, as in ``{"age": 40}``, and average over the rest.
    variables : list of str, optional
        Only these.
    which : {"prob", "cumprob", "exceedance", "mean", "latent", "linear"}
        What is affected, as in `marginal_means`. The default is "prob", or for a continuous response "mean".
    effects : {"marginal", "zero"}, optional
        In a mixed model: averaged over the population, which is the default, or for a typical cluster.
    dummy : bool
        False gives a 0/1 number its derivative too, as statsmodels does by default. A factor has none.

    Returns
    -------
    MarginalEffects
        With ``margeff`` and ``margeff_se``, variables by levels, and ``summary_frame()``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> fit.get_margeff().margeff.loc["treated"].round(2).to_dict()
    {'no': -0.35, 'some': 0.04, 'marked': 0.31}
    """
    average = _averager(fit, which or fit.default_scale, scores, effects)
    inputs = average.grids.inputs
    names = (
        inputs.names
        if variables is None
        else [variables]
        if isinstance(variables, str)
        else list(dict.fromkeys(variables))
    )
    for name in names:
        inputs.check("variables", name)
    if not names:
        raise InputError("The model has no variable whose effect could be computed.")
    if not isinstance(at, Mapping):
        check_choice("at", at, ("overall", "mean"))
    settings = dict(at) if isinstance(at, Mapping) else {}
    at_means = isinstance(at, str) and at == "mean"

    if not dummy and (factors := [name for name in names if inputs.is_factor(name)]):
        warn(
            f"{listing(factors)} is a factor, so in spite of dummy=False it gets the change from its "
            "reference level. For a derivative, code it as a number."
        )
    references = {
        name: inputs.reference(name)
        for name in names
        if inputs.is_factor(name) or (dummy and inputs.is_binary(name))
    }
    changes = {
        name: [level for level in inputs.levels(name) if level != first] for name, first in references.items()
    }
    labels = [
        f"{name}[T.{level}]" if inputs.is_factor(name) and not isinstance(level, bool) else name
        for name in names
        for level in changes.get(name, [None])
    ]

    def in_one_set(own: Averager) -> Estimates:
        seen, shared = own.grids.inputs, None
        base = seen.at_means() if at_means else seen.observed
        found: list[Estimates] = []
        for name in names:
            if name in references:
                start = own.at(base, settings | {name: references[name]})
                found += [own.at(base, settings | {name: level}) - start for level in changes[name]]
            elif not (at_means or settings) and (j := _plain_position(own.fit, name)) is not None:
                shared = shared or _shift_slope(own.fit, own, base)
                found.append(own.fit.predictor.uncertainty.apply(np.multiply, shared, own.fit.coefficient(j)))
            else:
                parts = own.grids.scenarios(base, settings)
                found.append(own.total([_derivative(own, seen, part, name) for part in parts]))
        return Estimates.stack(found)

    estimates, index = average.by_data_set(in_one_set), pd.Index(labels, name="variable")
    caption = caption_of(fit, "Marginal effects on the {}", average.which, scores, effects).noting(
        *([f"Change from the reference: {settings_text(references)}."] if references else []),
        *(
            [f"Slope, per unit: {', '.join(slopes)}."]
            if (slopes := [n for n in names if n not in references])
            else []
        ),
        held_fixed(inputs, (), settings, "mean" if at_means else "observed"),
    )
    return average.table(MarginalEffects, estimates, index, caption)


def _plain_position(fit: Fit, name: str) -> int | None:
    """The coefficient of a variable that enters only as itself, in the location; these share a slope."""
    design = fit.design
    labels = [label for label, v in design.encoder.variables.items() if name in v.expression.inputs.values()]
    uses = [
        j for j, (column, _) in enumerate(design.columns) if any(label == name for label, _ in column.parts)
    ]
    plain = (
        labels == [name] and len(uses) == 1 and name not in design.encoder.offsets and design.random is None
    )
    return (
        uses[0]
        if plain
        and design.names[uses[0]] == name
        and not design.encoder.scale
        and not (design.estimates_shape or design.extras or design.encoder.aliases)
        else None
    )


def _shift_slope(fit: Fit, average: Averager, base: Scenario) -> Estimates:
    rows, step = fit.design.sample.predictors, 1e-4
    offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
    low, high = (
        average.of_rows(replace(rows, offset=offset + h), base.weights / (2 * h)) for h in (-step, step)
    )
    return low + high


def marginal_means(
    fit: Fit,
    variable: str,
    by: Sequence[str] | str | None = None,
    which: str = "mean",
    *,
    scores: Any = None,
    over: str = "grid",
    at: Mapping[str, Any] | None = None,
    effects: str | None = None,
) -> MarginalMeans:
    """The average prediction at each value of a variable, with the other variables held alike.

    These are also called adjusted, or least-squares, means. Their ``contrast`` method compares them.

    Parameters
    ----------
    variable : str
        The variable whose values are compared.
    by : str or list of str, optional
        Further variables, within whose values the means are taken.
    which : {"mean", "prob", "cumprob", "exceedance", "latent", "linear"}
        As in `predict`. "latent" is the location less the mean threshold, in the units of the
        coefficients: dispersion effects do not change it.
    over : {"grid", "observed"}
        Average the other variables over a balanced grid, as emmeans does, with numbers of more than two
        values at their weighted means; or over the fitted rows, with their weights. A nested factor is
        averaged within the levels of the outer one. A mean that the data cannot estimate is NaN.
    at : dict, optional
        Values for other variables, or lists for `variable` and `by`. A number with many values is
        otherwise taken at its quartiles.
    effects : {"marginal", "zero"}, optional
        In a mixed model: averaged over the population, which is the default, or for a typical cluster.

    Returns
    -------
    MarginalMeans
        With ``estimate``, ``se``, ``summary_frame()`` and ``contrast()``.

    References
    ----------
    Searle, Speed & Milliken (1980), Population marginal means in the linear model, The American Statistician
    34.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.marginal_means("temp").estimate.round(2).to_dict()
    {'cold': 2.36, 'warm': 3.48}
    """
    average = _averager(fit, which, scores, effects)
    estimates, index = _means(fit, average, variable, by, over, at)
    ends = average.target.scores.min(), average.target.scores.max()
    bounds = {
        "latent": (-np.inf, np.inf),
        "linear": (-np.inf, np.inf),
        "mean": ends if fit.default_scale == "prob" else (-np.inf, np.inf),
    }.get(which, (0, 1))
    caption = caption_of(fit, "Estimated {}", which, scores, effects).noting(
        _about_grid(average, index, at, over)
    )
    return average.table(MarginalMeans, estimates, index, caption, bounds, None)


def prob_superiority(
    fit: Fit,
    variable: str,
    by: Sequence[str] | str | None = None,
    *,
    ties: float = 0.5,
    over: str = "grid",
    at: Mapping[str, Any] | None = None,
    effects: str | None = None,
) -> EstimateTable:
    """For each pair of values of a variable, the chance that a response at one exceeds one at the other.

    It is an effect size that needs no scores for the levels: one half means no difference.

    Parameters
    ----------
    variable : str
        The variable whose values are compared.
    by : str or list of str, optional
        Further variables, within whose values the pairs are compared.
    ties : float
        What equal responses count for. Only at one half are there tests, of no difference.
    over : {"grid", "observed"}
        Average the other variables over a balanced grid or over the fitted rows, as in `marginal_means`.
    at : dict, optional
        Values for other variables, or lists for `variable` and `by`.
    effects : {"marginal", "zero"}, optional
        In a mixed model: averaged over the population, which is the default, or for a typical cluster.

    Returns
    -------
    EstimateTable
        With ``estimate``, ``se`` and ``summary_frame()``, by pair.

    References
    ----------
    Agresti & Kateri (2017), Ordinal probability effect measures for group comparisons in multinomial
    cumulative link models, Biometrics 73.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.prob_superiority("temp").estimate.round(2).to_dict()
    {'warm > cold': 0.8}
    """
    if not 0 <= ties <= 1:
        raise InputError(f"ties must lie between 0 and 1, not {ties!r}.")
    average = _averager(fit, "prob", None, effects)
    means, index = _means(fit, average, variable, by, over, at)
    levels, size = list(index.get_level_values(-1).unique()), means.values.shape[1]
    wins, pairs = np.tri(size, k=-1) + ties * np.eye(size), list(combinations(range(len(levels)), 2))
    found = [
        fit.predictor.uncertainty.apply(
            lambda p, q: (p * (wins @ q)).sum(axis=0, keepdims=True), means[start + high], means[start + low]
        )
        for start, (low, high) in product(range(0, len(index), len(levels)), pairs)
    ]
    names = within_groups(index, [f"{levels[high]} > {levels[low]}" for low, high in pairs])
    null = 0.5 if ties == 0.5 else None
    title = (
        f"Probability that {fit.design.response.name} is higher at one value of {variable} than at another"
    )
    caption = replace(caption_of(fit, "", "prob", None, effects), title=title).noting(
        f"A tie counts for {ties:g}.", _about_grid(average, index, at, over)
    )
    return average.table(EstimateTable, Estimates.stack(found), names, caption, (0, 1), null, by_level=False)


def _about_grid(average: Averager, index: pd.Index, at: Mapping[str, Any] | None, over: str) -> str:
    inputs = average.grids.inputs
    nested = any(average.grids.nested(name) for name in inputs.names)
    words = held_fixed(inputs, index.names, read_settings(at), over)
    return f"{words} A nested factor is averaged within the outer one.".strip() if nested else words


def _averager(fit: Fit, which: str, scores: Any, effects: str | None) -> Averager:
    fit.warn_if_unconverged()
    return Averager.of(fit, which, scores, effects)


def _means(
    fit: Fit,
    average: Averager,
    variable: str,
    by: Sequence[str] | str | None,
    over: str,
    at: Mapping[str, Any] | None,
) -> tuple[Estimates, pd.Index]:
    check_choice("over", over, ("grid", "observed"))
    inputs, settings = average.grids.inputs, read_settings(at)
    names: list[Any] = []
    for keyword, given in ("by", [] if by is None else by), ("variable", variable):
        for name in list(given) if np.ndim(given) else [given]:
            inputs.check(keyword, name)
            names.append(name)
    if len(set(names)) < len(names):
        raise InputError(f"A variable is named twice in {listing(names)}.")
    axes = [values_of(inputs, name, settings.pop(name, None)) for name in names]
    if several := [name for name, value in settings.items() if np.ndim(value) and np.size(value) > 1]:
        inputs.check("at", several[0])
        wanted = [*names[:-1], *several]
        raise InputError(
            f"at= gives several values of {listing(several)}. For a result at each, also give "
            f"by={wanted if len(wanted) > 1 else wanted[0]!r}; otherwise set it to one value."
        )
    cells = [settings | dict(zip(names, cell, strict=True)) for cell in product(*axes)]

    def in_one_set(own: Averager) -> Estimates:
        base = None if over == "grid" else own.grids.inputs.observed
        return Estimates.stack([own.at(base, cell) for cell in cells])

    index = (
        pd.MultiIndex.from_product(axes, names=names) if len(names) > 1 else pd.Index(axes[0], name=names[0])
    )
    return average.by_data_set(in_one_set), index


def values_of(inputs: Inputs, name: str, given: Any) -> list[Any]:
    if given is not None:
        return list(dict.fromkeys(given)) if np.ndim(given) else [given]
    levels = inputs.levels(name)
    if inputs.is_factor(name) or len(levels) <= _MOST_VALUES:
        return levels
    values, weights = inputs.observed.columns[name].values, inputs.observed.weights
    order = np.argsort(values)
    return list(
        dict.fromkeys(
            values[order][
                np.searchsorted(weights[order].cumsum(), np.array([0.25, 0.5, 0.75]) - 1e-9)
            ].tolist()
        )
    )


def _derivative(average: Averager, inputs: Inputs, base: Scenario, name: str) -> Estimates:
    """By central differences, which stay within the range of the data, where every term is defined."""
    seen, x = 1.0 * np.array(inputs.levels(name)), 1.0 * base.columns[name].values
    step = 1e-5 * (np.subtract(*np.quantile(seen, [0.75, 0.25])) or 1)
    low, high = ((x + h).clip(min(seen[0], np.nanmin(x)), max(seen[-1], np.nanmax(x))) for h in (-step, step))
    weights, missing = np.nan_to_num(base.weights / (high - low)), base.columns[name].missing
    if rough := base.rough_terms(name, low, high):
        warn(
            f"{listing(rough)} moves in jumps or is infinitely steep, so {name!r} has no derivative and "
            "gets NaN. Compare its values with marginal_means(..., at=).",
            OrdmodWarning,
        )
        return average(base, np.nan * weights)
    sides = (
        base.setting({name: Column(name, "number", values, missing, finite=missing is None)})
        for values in (low, high)
    )
    slope = average(next(sides), -weights) + average(next(sides), weights)
    return average.per_range(slope, seen[-1] - seen[0])
