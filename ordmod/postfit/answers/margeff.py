"""Marginal effects: slopes and changes from a reference, overall, by group or at given values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ordmod._messages import check_choice, listing, warn
from ordmod.design.data.column import Column
from ordmod.design.grids import held_fixed
from ordmod.design.reference_grid import Inputs, Scenario, settings_text
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import Fit
from ordmod.inference.tables import MarginalEffects
from ordmod.inference.uncertainty import Estimates
from ordmod.postfit.answers.averager import Averager
from ordmod.postfit.answers.captions import caption_of
from ordmod.postfit.answers.effects import MOST_VALUES, Axes, cells_of, index_of, names_of, values_of


def get_margeff(
    fit: Fit,
    at: Any = "overall",
    *,
    variables: Sequence[str] | str | None = None,
    which: str | None = None,
    scores: Any = None,
    effects: str | float | None = None,
    dummy: bool = True,
    by: Sequence[str] | str | None = None,
) -> MarginalEffects:
    """The effect of each variable on the probability of each level, through every term that uses it.

    A number gets its derivative. A factor or a 0/1 variable gets the change from its reference value.

    Parameters
    ----------
    at : "overall", "mean" or dict
        Average over the fitted rows, with their weights; put numbers at their means, and average over
        factors; or set some variables, as in ``{"age": 40}``, and average over the rest. A list, as in
        ``{"age": [30, 60]}``, gives the effects with every row set to each value in turn.
    variables : list of str, optional
        Only these.
    which : {"prob", "cumprob", "exceedance", "mean", "latent", "linear"}
        What is affected, as in `marginal_means`. The default is "prob", or for a continuous response "mean".
    effects : {"marginal", "zero"} or float, optional
        In a mixed model: averaged over the population, which is the default; for a typical cluster; or, given
        a number such as 0.95, for a cluster at that quantile of the random effects, as in `predict`.
    dummy : bool
        False gives a 0/1 number its derivative too, as statsmodels does by default. A factor has none.
    by : str or list of str, optional
        Variables of the model whose groups each get their own effects, averaged over the group's own rows.
        Groups then differ also by their other variables; to hold those alike, list the values in `at`.

    Returns
    -------
    MarginalEffects
        With ``margeff`` and ``margeff_se``, variables by levels, and ``summary_frame()``. Its ``contrast()``
        compares the groups of `by`, or the values of `at`.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> fit.get_margeff().margeff.loc["treated"].round(2).to_dict()
    {'no': -0.35, 'some': 0.04, 'marked': 0.31}
    """
    fit.warn_if_unconverged()
    average = Averager.of(fit, which or fit.default_scale, scores, effects)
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
    at_means = isinstance(at, str) and at == "mean"
    groups, varied, fixed = _places(inputs, by, dict(at) if isinstance(at, Mapping) else {})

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

    def in_one_place(own: Averager, group: dict[str, Any], settings: dict[str, Any]) -> Estimates:
        seen, shared, base = own.grids.inputs, None, own.group(group)
        if base is None:
            return Estimates.stack([own.total([])] * len(labels))
        base = seen.at_means(base) if at_means else base
        found: list[Estimates] = []
        for name in names:
            if name in references:
                start = own.at(base, settings | {name: references[name]})
                found += [own.at(base, settings | {name: level}) - start for level in changes[name]]
            elif base is seen.observed and not settings and (j := _plain_position(own.fit, name)) is not None:
                shared = shared or _shift_slope(own.fit, own, base)
                found.append(own.fit.predictor.uncertainty.apply(np.multiply, shared, own.fit.coefficient(j)))
            else:
                parts = own.scenarios(base, settings)
                found.append(own.total([_derivative(own, seen, part, name) for part in parts]))
        return Estimates.stack(found)

    def in_one_set(own: Averager) -> Estimates:
        places = [
            in_one_place(own, group, fixed | cell) for group in cells_of(groups) for cell in cells_of(varied)
        ]
        return Estimates.stack([place[j] for j in range(len(labels)) for place in places])

    estimates, index = (
        average.by_data_set(in_one_set),
        index_of([("variable", labels), *(groups | varied).items()]),
    )
    caption = caption_of(fit, "Marginal effects on the {}", average.which, scores, effects).noting(
        *([f"Change from the reference: {settings_text(references)}."] if references else []),
        *(
            [f"Slope, per unit: {', '.join(slopes)}."]
            if (slopes := [n for n in names if n not in references])
            else []
        ),
        *_about_places(inputs, list(groups), list(varied), fixed, at_means),
    )
    return average.table(MarginalEffects, estimates, index, caption)


def _places(inputs: Inputs, by: Any, at: dict[str, Any]) -> tuple[Axes, Axes, dict[str, Any]]:
    """The values that pick a group's rows, those that are set in turn, and those that are set throughout."""
    names = names_of(inputs, by=by)
    varied = {
        name: values_of(inputs, name, given) for name, given in at.items() if np.ndim(given) or name in names
    }
    groups = {name: inputs.levels(name) for name in names if name not in at}
    for name, levels in groups.items():
        if len(levels) > MOST_VALUES and not inputs.is_factor(name):
            raise InputError(
                f"by= makes a group of the rows at each value, but {name!r} has {len(levels):,} values. "
                f"Set it to a few instead, as in at={{{name!r}: [{levels[0]:.4g}, {levels[-1]:.4g}]}}."
            )
    return groups, varied, {name: value for name, value in at.items() if name not in varied}


def _about_places(
    inputs: Inputs, groups: list[str], varied: list[str], fixed: dict[str, Any], at_means: bool
) -> list[str]:
    own = f"Each group of {' and '.join(groups)} is averaged over its own rows"
    if groups and at_means:
        return [f"{own}, with numbers at their means in the group."]
    return [
        f"{own}." if groups else "",
        f"Every row is set to each value of {' and '.join(varied)} in turn." if varied else "",
        held_fixed(inputs, [*groups, *varied], fixed, "mean" if at_means else "observed"),
    ]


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
