"""Which cuts a check shows, and in what colours."""

from typing import Any

import numpy as np

from ordmod._messages import listing
from ordmod.core.rows import Array
from ordmod.design.frame.response import Response
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.postfit.answers.effect_plot import colours_of

_MOST_CURVES = 6


def few_cuts(fit: Fit) -> Array:
    """All of them, or of many, those nearest to the odd deciles of the fitted response."""
    sample, n_cuts = fit.design.sample, fit.design.response.n_cuts
    if n_cuts <= _MOST_CURVES:
        return np.arange(n_cuts)
    below = np.bincount(sample.lo, sample.weights).cumsum() / sample.total_weight
    return np.unique(np.searchsorted(below, [0.1, 0.3, 0.5, 0.7, 0.9]).clip(max=n_cuts - 1))


def read_cuts(fit: Fit, cuts: Any) -> Array:
    """The positions of the cuts that the user named, in order; by default `few_cuts`."""
    if cuts is None:
        return few_cuts(fit)
    response = fit.design.response
    found = [_position(response, cut) for cut in (cuts if np.ndim(cuts) else [cuts])]
    if not found:
        raise InputError(f"cuts is empty; name some of {listing(response.cuts)}, or leave it out.")
    return np.unique(found)


def _position(response: Response, cut: Any) -> int:
    for names in response.cuts, response.labels[:-1]:
        if str(cut) in names:
            return names.index(str(cut))
    if response.numeric and isinstance(cut, int | float | np.number):
        values = response.levels[response.observed].to_numpy(float)
        if values.min() <= cut < values.max() and (np.diff(values) > 0).all():
            return int(np.searchsorted(values, cut, side="right")) - 1
    raise InputError(
        f"{cut!r} is no cut of {response.name}. Name one of {listing(response.cuts)}, or the level below it."
    )


def cut_colours(response: Response, cuts: Array) -> list[Any]:
    return colours_of(response, response.levels[response.observed[cuts]])
