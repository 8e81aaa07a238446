"""Checks of a fit's smooths: whether they separate the levels, and whether their bases are large enough."""

import numpy as np

from ordmod._messages import listing, warn
from ordmod.core.likelihood import MANY_CUTS
from ordmod.diagnostics.basis_check import can_grow, nearly_full, pattern_remains
from ordmod.exceptions import ConvergenceWarning, SeparationWarning
from ordmod.fitting.fit import Fit


def check_bases(fit: Fit) -> Fit:
    design, smoothing, found = fit.design, fit.smoothing, []
    if smoothing is None or not fit.converged:
        return fit
    below, own, above = fit.fitted().position()
    if np.nanmin(own) > 0.9:
        message = (
            f"Separation: the smooths predict {design.response.name!r} all but perfectly, so only their "
            "penalty keeps the estimates finite, and the errors and tests mean nothing. Lower k, or use "
            "fewer terms."
        )
        warn(message, SeparationWarning)
        return fit.with_cautions([message], "separation")
    if not smoothing.smoothness.settled:
        found.append(
            "The choice of smoothness did not settle, so the curves are one of several that fit about as "
            "well. Fix it with sp= or df=."
        )
        warn(found[-1], ConvergenceWarning)
    edf, terms = fit.smooths.edf, design.penalties.terms
    if missed := [t.name for t in terms if t.curve.df is not None and abs(edf[t.name] - t.curve.df) > 0.05]:
        term = next(term for term in terms if term.name == missed[0])
        found.append(
            f"{listing(missed)} cannot have df={term.curve.df:g}, and has {edf[term.name]:.2f}: its basis "
            f"allows {(~term.penalised).sum()} to {len(term.positions)}. Change df or k."
        )
        warn(found[-1])

    growing = [term for term in terms if can_grow(term)]
    small = {term.curve for term in growing if nearly_full(term, edf[term.name])}
    unchecked = {term.curve for term in growing if len(term.curve.variables) == 1} - small
    if unchecked and design.response.n_cuts <= MANY_CUTS:
        small |= {curve for curve in unchecked if pattern_remains(design, curve, below - above)}
    if names := [term.name for term in growing if term.curve in small]:
        found.append(
            f"The basis of {listing(names)} may be too small: the data ask for about all the curvature that "
            "it has, or more. Double its k, as in s(x, k=20), and see whether the curve changes."
        )
        warn(found[-1])
    return fit.with_cautions(found)
