"""Whether fits are of one model, so that their parameters mean the same."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, warn
from ordmod.design.build import Design
from ordmod.design.frame.smooth_variable import SmoothVariable
from ordmod.design.frame.variable import Variable
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit

_FIXED_KNOTS = "Fix all its knots, as in ns(x, knots=[40, 60], Boundary_knots=[20, 80])"
# By the function that learns from the data, what to write in its place.
_REMEDIES = {
    "s te ti": "A smooth also takes its centre and its penalty from the data, even with knots=. Smooth only "
    "variables that were not imputed, and give the others a spline with fixed knots, as in "
    "ns(x, knots=[40, 60], Boundary_knots=[20, 80])",
    "ns": _FIXED_KNOTS,
    "bs": _FIXED_KNOTS.replace("ns(", "bs("),
    "cr cs cc": _FIXED_KNOTS,
    "rcs": "Fix its knots, as in rcs(x, [20, 40, 60, 80])",
    "poly": "Use plain powers, as in x + I(x^2), or poly(x, 2, raw=True)",
    "cut": "Fix its breaks, as in cut(x, [0, 40, 60, 120])",
}
_FIXED_NUMBERS = "Write the same numbers into every formula, as in I((x - 50) / 10)"


def check_alike(fits: Sequence[Fit]) -> None:
    first = fits[0]
    for j, other in enumerate(fits[1:], 1):
        if reason := _other_model(first, other) or _other_columns(first.design, other.design):
            raise InputError(f"The fits at positions 0 and {j} cannot be pooled: {reason}.")
    sizes = [fit.nobs for fit in fits]
    if first.spec.subset is None and not np.allclose(sizes, sizes[0]):
        warn(
            f"The fits have from {min(sizes):,.12g} to {max(sizes):,.12g} observations. Rubin's rules are "
            "for completed copies of one data set, not for different samples."
        )


def _other_model(one: Fit, other: Fit) -> str:
    same = "Fit the same model to each completed data set"
    if one.design.formula.replace(" ", "") != other.design.formula.replace(" ", ""):
        return f"their formulas are {one.design.formula!r} and {other.design.formula!r}. {same}"
    if type(one) is not type(other) or one.title != other.title:
        return f"they are different models ({one.title}; {other.title}). {same}"
    settings = [_settings(fit) for fit in (one, other)]
    for name, value in settings[0].items():
        if not _equal(value, settings[1][name], {len(fit.design.table) for fit in (one, other)}):
            return f"they differ in {name}, which is {value!r} and {settings[1][name]!r}. {same}"
    a, b = one.design.response, other.design.response
    if a.labels != b.labels or not a.levels.equals(b.levels):
        shown = (a.labels, b.labels) if a.labels != b.labels else (a.levels, b.levels)
        return (
            f"the levels of {a.name} are {listing(shown[0], 8)} in one, and {listing(shown[1], 8)} in "
            "the other. Impute only levels that were observed, as predictive mean matching does, and keep "
            "their order"
        )
    return ""


def _settings(fit: Fit) -> dict[str, Any]:
    """The call's keywords, without the levels, which are compared as they were fitted."""
    ignored = ("levels", "link_shape") if fit.design.estimates_shape else ("levels",)
    own = {name: value for name, value in fit.spec.keywords.items() if name not in ignored}
    return own | {
        "the estimation of the link's shape": fit.design.estimates_shape,
        "Firth's bias reduction": fit.method == "firth",
        "cov_type": fit.cov_type,
        "cov_kwds": fit.options.get("cov_kwds") or None,
    }


def _other_columns(one: Design, other: Design) -> str:
    for label, a in one.encoder.variables.items():
        if (b := other.encoder.variables.get(label)) is None:
            continue
        if not _same_basis(a, b, {len(one.table), len(other.table)}) or _moves(a, b, one, other):
            function = label.partition("(")[0]
            remedy = next(
                (text for key, text in _REMEDIES.items() if function in key.split()), _FIXED_NUMBERS
            )
            what = "basis or knots" if remedy is not _FIXED_NUMBERS else "centre, scale or other constants"
            return (
                f"{label} takes its {what} from each data set, so its coefficients mean different things. "
                f"{remedy}"
            )
        if a.levels != b.levels:
            return (
                f"the levels of {label} are {listing(a.levels or ['numbers'], 8)} in one, and "
                f"{listing(b.levels or ['numbers'], 8)} in the other. Give it the same levels in the same "
                "order, and merge any that some data set lacks"
            )
    if one.names != other.names:
        odd = [name for name in (*one.names, *other.names) if (name in one.names) != (name in other.names)]
        return (
            f"only one has the parameters {listing(odd)}, as when a cell is empty in one data set. Merge "
            "rare levels, or leave that term out"
            if odd
            else "their parameters are in different orders. Give the data sets their columns in one order"
        )
    return ""


def _same_basis(a: Variable, b: Variable, n_rows: set[int]) -> bool:
    def learnt(own: Variable) -> list[Any]:
        curves = [c.curve for c in own.columns] if isinstance(own, SmoothVariable) else []
        bases = [(curve.basis, curve.unit) for curve in dict.fromkeys(curves)]
        return [list(own.expression.state.values()), bases]

    first, second = (own.expression.borrowed for own in (a, b))
    return _equal(learnt(a), learnt(b), set()) and _equal(first, second, n_rows)


def _moves(a: Variable, b: Variable, one: Design, other: Design) -> bool:
    """Whether a term that depends on all the rows, such as ``I(x - x.mean())``, has different ones."""
    if (a.row_wise and b.row_wise) or not (one.has_rows and other.has_rows):
        return False
    first, second = (
        [own.table.column(name).values for name in a.expression.inputs.values()] for own in (one, other)
    )
    return not _equal(first, second, set())


def _equal(a: Any, b: Any, n_rows: set[int]) -> bool:
    """Apart from rounding, and from vectors with an entry for each of `n_rows`, which may be imputed."""
    if a is None or b is None or isinstance(a, str) or isinstance(b, str):
        return isinstance(a, str) == isinstance(b, str) and str(a) == str(b)
    if is_dataclass(a) and type(a) is type(b):
        return all(_equal(getattr(a, f.name), getattr(b, f.name), n_rows) for f in fields(a))
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_equal(a[key], b[key], n_rows) for key in a)
    vectors = list | tuple | np.ndarray | pd.Series | pd.Index | pd.DataFrame
    if isinstance(a, vectors) and isinstance(b, vectors):
        if len(a) in n_rows and len(b) in n_rows:
            return True
        if isinstance(a, list | tuple) or np.asarray(a).dtype.kind not in "fiub":
            return len(a) == len(b) and all(_equal(x, y, n_rows) for x, y in zip(a, b, strict=True))
    elif not isinstance(a, int | float | np.number | np.bool_):
        # Functions and other objects are told apart by the formula and the parameters' names.
        return type(a) is type(b)
    x, y = np.asarray(a, float), np.asarray(b, float)
    size = np.abs(x[np.isfinite(x)]).max(initial=0)
    return x.shape == y.shape and bool(np.allclose(x, y, 1e-9, 1e-9 * size, equal_nan=True))
