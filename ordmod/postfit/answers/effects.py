"""Marginal means, and the chance of a higher response at one value than at another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, listing, read_settings
from ordmod.core.rows import Array
from ordmod.design.grids import held_fixed
from ordmod.design.reference_grid import Inputs
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.contrasts.ratios import Quantity
from ordmod.inference.tables import EstimateTable, MarginalMeans, Ratios, described, within_groups
from ordmod.inference.uncertainty import Draws, Estimates
from ordmod.postfit.answers.averager import Averager
from ordmod.postfit.answers.captions import caption_of

# A number with more distinct values than this is summarised at its quartiles.
MOST_VALUES = 12
# The values of each of some variables.
Axes = dict[str, list[Any]]


def marginal_means(
    fit: Fit,
    variable: Sequence[str] | str,
    by: Sequence[str] | str | None = None,
    which: str = "mean",
    *,
    scores: Any = None,
    over: str = "grid",
    at: Mapping[str, Any] | None = None,
    effects: str | float | None = None,
) -> MarginalMeans:
    """The average prediction at each value of a variable, with the other variables held alike.

    These are also called adjusted, or least-squares, means. Their ``contrast`` method compares them.

    Parameters
    ----------
    variable : str or list of str
        The variable whose values are compared. A list gives a mean for each combination.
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
    effects : {"marginal", "zero"} or float, optional
        In a mixed model: averaged over the population, which is the default; for a typical cluster; or, given
        a number such as 0.95, for a cluster at that quantile of the random effects, as in `predict`.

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
    means = average.table(MarginalMeans, estimates, index, caption, bounds, None)
    return described(means, _quantity(fit, which), np.size(variable))


def _quantity(fit: Fit, which: str) -> Quantity:
    if which not in ("latent", "linear"):
        return Quantity("amount" if which == "mean" else "probability")
    logits = fit.has(Need.LEVELS) and fit.has(Need.DISTRIBUTION) and fit.family.link.name == "logit"
    if not logits or (which == "latent" and fit.design.encoder.scale):
        return Quantity("other")
    notes = [f"The odds are {'of' if which == 'latent' else 'against'} {fit.family.odds}."]
    if which == "latent" and fit.design.encoder.nonparallel:
        notes.append("Where a ratio differs between the cuts, this is its geometric mean.")
    if fit.design.random:
        notes.append("The ratios compare responses with the same random effects.")
    return Quantity("log odds", " ".join(notes))


def prob_superiority(
    fit: Fit,
    variable: str,
    by: Sequence[str] | str | None = None,
    *,
    ties: float = 0.5,
    over: str = "grid",
    at: Mapping[str, Any] | None = None,
    effects: str | float | None = None,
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
    effects : {"marginal", "zero"} or float, optional
        In a mixed model: averaged over the population, which is the default; for a typical cluster; or, given
        a number such as 0.95, for a cluster at that quantile of the random effects, as in `predict`.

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
    title = "Probability that {y} is higher at one value of {x} than at another"
    return _superiority(fit, variable, by, ties, over, at, effects, title, odds=False)


def win_odds(
    fit: Fit,
    variable: str,
    by: Sequence[str] | str | None = None,
    *,
    over: str = "grid",
    at: Mapping[str, Any] | None = None,
    effects: str | float | None = None,
) -> EstimateTable:
    """For each pair of values of a variable, the odds that a response at one exceeds one at the other.

    They are p / (1 - p), where p is `prob_superiority` with ties counting half, so 1 means no difference. The
    higher response wins: if lower is better, take the reciprocal. Tests and intervals are on the log scale.

    Parameters
    ----------
    variable : str
        The variable whose values are compared.
    by : str or list of str, optional
        Further variables, within whose values the pairs are compared.
    over : {"grid", "observed"}
        Average the other variables over a balanced grid or over the fitted rows, as in `marginal_means`.
    at : dict, optional
        Values for other variables, or lists for `variable` and `by`.
    effects : {"marginal", "zero"} or float, optional
        In a mixed model: averaged over the population, which is the default; for a typical cluster; or, given
        a number such as 0.95, for a cluster at that quantile of the random effects, as in `predict`.

    Returns
    -------
    EstimateTable
        With ``estimate``, ``se`` and ``summary_frame()``, by pair.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.win_odds("temp").estimate.round(1).to_dict()
    {'warm > cold': 3.9}
    """
    title = "Win odds: the odds that {y} is higher at one value of {x} than at another"
    return _superiority(fit, variable, by, 0.5, over, at, effects, title, odds=True)


def _superiority(
    fit: Fit,
    variable: str,
    by: Sequence[str] | str | None,
    ties: float,
    over: str,
    at: Mapping[str, Any] | None,
    effects: str | float | None,
    title: str,
    odds: bool,
) -> EstimateTable:
    average = _averager(fit, "prob", None, effects)
    means, index = _means(fit, average, variable, by, over, at)
    levels, size = list(index.get_level_values(-1).unique()), means.values.shape[1]
    wins, pairs = np.tri(size, k=-1) + ties * np.eye(size), list(combinations(range(len(levels)), 2))
    if not pairs:
        raise InputError(f"A comparison needs at least two values of {variable!r}; list them in at=.")

    # Odds are tested and pooled as logarithms; a posterior's are summarised as they are.
    logged = odds and not isinstance(fit.predictor.uncertainty, Draws)

    def compare(p: Array, q: Array) -> Array:
        won, lost = ((a * (wins @ b)).sum(axis=0, keepdims=True) for a, b in ((p, q), (q, p)))
        return np.log(won / lost) if logged else won / lost if odds else won

    with np.errstate(invalid="ignore", divide="ignore"):
        found = [
            fit.predictor.uncertainty.apply(compare, means[start + high], means[start + low])
            for start, (low, high) in product(range(0, len(index), len(levels)), pairs)
        ]
    names = within_groups(index, [f"{levels[high]} > {levels[low]}" for low, high in pairs])
    bounds, null = ((0, np.inf), 1.0) if odds else ((0, 1), 0.5 if ties == 0.5 else None)
    title = title.format(y=fit.design.response.name, x=variable)
    caption = replace(caption_of(fit, "", "prob", None, effects), title=title).noting(
        f"A tie counts for {ties:g}.", _about_grid(average, index, at, over)
    )
    if logged:
        return average.table(Ratios, Estimates.stack(found), names, caption, by_level=False)
    return average.table(EstimateTable, Estimates.stack(found), names, caption, bounds, null, by_level=False)


def _about_grid(average: Averager, index: pd.Index, at: Mapping[str, Any] | None, over: str) -> str:
    inputs = average.grids.inputs
    nested = any(average.grids.nested(name) for name in inputs.names)
    words = held_fixed(inputs, index.names, read_settings(at), over)
    return f"{words} A nested factor is averaged within the outer one.".strip() if nested else words


def _averager(fit: Fit, which: str, scores: Any, effects: str | float | None) -> Averager:
    fit.warn_if_unconverged()
    return Averager.of(fit, which, scores, effects)


def _means(
    fit: Fit,
    average: Averager,
    variable: Sequence[str] | str,
    by: Sequence[str] | str | None,
    over: str,
    at: Mapping[str, Any] | None,
) -> tuple[Estimates, pd.Index]:
    check_choice("over", over, ("grid", "observed"))
    inputs, settings = average.grids.inputs, read_settings(at)
    if not np.size(variable):
        raise InputError(f"Name at least one variable, such as {listing(inputs.names[:1])}.")
    names = names_of(inputs, by=by, variable=[None] if variable is None else variable)
    axes = {name: values_of(inputs, name, settings.pop(name, None)) for name in names}
    if several := [name for name, value in settings.items() if np.ndim(value) and np.size(value) > 1]:
        inputs.check("at", several[0])
        wanted = [*names[: -np.size(variable)], *several]
        raise InputError(
            f"at= gives several values of {listing(several)}. For a result at each, also give "
            f"by={wanted if len(wanted) > 1 else wanted[0]!r}; otherwise set it to one value."
        )
    cells = [settings | cell for cell in cells_of(axes)]

    def in_one_set(own: Averager) -> Estimates:
        base = None if over == "grid" else own.grids.inputs.observed
        return Estimates.stack([own.at(base, cell) for cell in cells])

    return average.by_data_set(in_one_set), index_of(list(axes.items()))


def names_of(inputs: Inputs, **given: Any) -> list[str]:
    """The variables that each keyword was `given`, in turn."""
    names: list[Any] = []
    for keyword, own in given.items():
        for name in [] if own is None else list(own) if np.ndim(own) else [own]:
            inputs.check(keyword, name)
            names.append(name)
    if len(set(names)) < len(names):
        raise InputError(f"A variable is named twice in {listing(names)}.")
    return names


def cells_of(axes: Axes) -> list[dict[str, Any]]:
    return [dict(zip(axes, cell, strict=True)) for cell in product(*axes.values())]


def index_of(axes: list[tuple[str, list[Any]]]) -> pd.Index:
    names, values = zip(*axes, strict=True)
    return (
        pd.MultiIndex.from_product(values, names=names)
        if len(axes) > 1
        else pd.Index(values[0], name=names[0])
    )


def values_of(inputs: Inputs, name: str, given: Any) -> list[Any]:
    if given is not None:
        if not np.size(given) or np.ndim(given) > 1:
            raise InputError(f"at must give {name!r} a value or a list of values, not {given!r:.40}.")
        return list(dict.fromkeys(given)) if np.ndim(given) else [given]
    levels = inputs.levels(name)
    if inputs.is_factor(name) or len(levels) <= MOST_VALUES:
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
