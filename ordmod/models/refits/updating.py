"""Fitting again, with a changed call."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, warn
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.formula.formula import subtracts, updated_formula
from ordmod.design.formula.scope import remembering
from ordmod.design.link_choice import without_distr
from ordmod.design.spec import BY_ROW
from ordmod.design.survey.survey import unnamed_arrays
from ordmod.exceptions import InputError

_OF_FIT = ("cov_type", "cov_kwds", "use_t")


def update(self: Any, formula: str | None = None, data: Any = None, **options: Any) -> Any:
    """Fit again with another formula, other data or other keywords. This fit is left unchanged.

    The arguments of the first ``fit`` are kept if the class of model is, and so are the variables that its
    formula used.

    Parameters
    ----------
    formula : str, optional
        ``.`` stands for the old side, as in ``"~ . + z"`` or ``". ~ . - a:b"``.
    data : DataFrame, dict or path, optional
        By default the data as they were fitted, in spite of any later edits.
    **options
        Keywords of the function that built the model, such as ``link="probit"``; or new ``cov_kwds``.

    Returns
    -------
    results
        The new fit.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> round(fit.aic, 1), round(fit.update("~ . - contact").aic, 1)
    (185.0, 194.0)
    >>> round(fit.update(link="probit").aic, 1)
    183.5
    """
    renewed = {name: options[name] for name in _OF_FIT if name in options}
    model = updated_model(self, formula, data, options)
    alike = isinstance(model, type(self.model)) or isinstance(self.model, type(model))
    kept = {name: value for name, value in self._fit.options.items() if alike or name == "use_t"}
    if "cov_type" in options and options["cov_type"] != kept.get("cov_type"):
        kept.pop("cov_kwds", None)
    return model.fit(**kept | renewed)


def updated_model(self: Any, formula: str | None, data: Any, options: dict[str, Any]) -> Any:
    """The model that `update` fits."""
    spec = self.model._spec
    call = spec.keywords
    if "link" in call:
        options = without_distr(options, type(spec).link)
    if "link_shape" in call and (self._design.estimates_shape or "link" in options):
        call["link_shape"] = None
    if "family" in options:
        call["direction"] = None
    if spec.estimator == "gee" and options.get("groups", True) is None:
        call["estimator"] = None
    design, settings = self._design, self._fit.options
    given, options = set(options), {name: value for name, value in options.items() if name not in _OF_FIT}
    arrays = call | {"cov_kwds": (settings.get("cov_kwds") or {}).get("groups")}
    stale = [
        name
        for name in (*BY_ROW, "cov_kwds")
        if name not in given and not isinstance(arrays.get(name), str | pd.Series | None)
    ]
    if "survey" not in given and spec.survey is not None and unnamed_arrays(spec.survey):
        stale.append("survey")
    if data is not None and stale:
        raise InputError(
            f"{listing(stale)} was an array for the old rows. Give it again, or fit with a column's name."
        )
    text = design.formula if formula is None else updated_formula(design.formula, formula)
    with remembering(design.borrowed):
        model = self.model._rebuilt(text, design.table.settled() if data is None else data, call | options)
    if formula is not None and subtracts(formula) and _parts(design) <= _parts(model._design):
        raise InputError(f"{formula!r} removes nothing; spell the term as it stands in {design.formula!r}.")
    if data is None and not options and self._resample is None:
        _check_unchanged(design, model._design)
    if data is None and self._resample is not None:
        model = model._with_design(self._resample(model._design))
    return model


def _check_unchanged(old: Design, new: Design) -> None:
    """A fit keeps its own data, but cannot keep what an object or an imported function refers to."""
    if not np.array_equal(old.source, new.source):
        return
    before, after = _columns(old), _columns(new)
    changed = [
        name
        for name, values in before.items()
        if name in after
        and not np.array_equal(values, after[name])
        and not np.allclose(values, after[name], 1e-9, 1e-9 * np.abs(values).max())
    ]
    if changed:
        warn(
            f"The values of {listing(changed)} are not those of the first fit: the term is random, or "
            "something that it refers to has been changed since. To compare the fits, store the term as a "
            "column and fit both again."
        )


def _columns(design: Design) -> dict[str, Array]:
    rows = design.sample.predictors
    found = {
        column.name: values
        for role in ("location", "nonparallel", "scale")
        for column, values in zip(getattr(design.encoder, role).columns, getattr(rows, role), strict=True)
        if column.smooth is None
    }
    if rows.offset is not None:
        found[f"offset({' + '.join(design.encoder.offsets)})"] = rows.offset
    return found


def _parts(design: Design) -> set[str]:
    return {*design.names, *design.encoder.offsets, *design.encoder.variables}
