"""Whether neighbouring levels of the response can be told apart."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ordmod._display import captioned
from ordmod._messages import quietly
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.thresholds import make_thresholds
from ordmod.design.frame.response import Response
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.fit import Fit
from ordmod.postfit.likelihood import require_ratio_tests


def merge_categories(self: Any) -> pd.DataFrame:
    """Whether two levels might as well be one: refit with each pair of neighbouring levels merged.

    Returns
    -------
    DataFrame
        A row for this fit, then one for each pair. The columns are ``llf``, ``link_shape``,
        ``misclassification`` (the share of responses that are not their likeliest level), ``converged``, and
        two criteria. ``paper_aic`` is that of Hamasaki & Goto (2003), which does not count the shape and
        always favours merging. ``comparable_aic`` adds the likelihood of splitting the merged level in a
        fixed proportion, so it can be compared down the column.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> fit.merge_categories()["comparable_aic"].round(1).tolist()
    [159.1, 163.2, 160.5]
    """
    require_ratio_tests(self._fit, "merge_categories()")
    self._design.require_exact("merge_categories()")
    if self._design.dropout is not None:
        raise UnavailableError(
            "merge_categories() cannot merge the levels in the model of drop-out. Merge them in the "
            "data, and fit again."
        )
    design, labels = self._design, self._design.response.labels
    if not 3 <= len(labels) <= MANY_CUTS + 1:
        raise InputError(f"merge_categories() needs from 3 to {MANY_CUTS + 1} levels, not {len(labels):,}.")
    totals, rows = np.bincount(design.sample.lo, design.sample.weights), {"none": _merge_row(self._fit, 0, 0)}
    for j in range(len(labels) - 1):
        name, level = f"{labels[j]} + {labels[j + 1]}", design.sample.lo - (design.sample.lo > j)
        response = Response(
            design.response.name,
            pd.Index([*labels[:j], name, *labels[j + 2 :]]),
            np.arange(len(labels) - 1),
        )
        thresholds = make_thresholds(self.model._spec.thresholds, response.n_cuts)
        merged = replace(
            design,
            response=response,
            thresholds=thresholds,
            sample=replace(design.sample, lo=level, hi=level),
        )
        with quietly():
            refit = self.model._with_design(merged).fit(**self._fit.options)
        rows[name] = _merge_row(
            refit._fit, special.xlogy(totals[j : j + 2], totals[j : j + 2] / totals[j : j + 2].sum()).sum(), 1
        )
    return captioned(
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("merged"),
        "Refits with two neighbouring levels merged",
        "Compare the rows by comparable_aic, where lower is better; llf and paper_aic always favour merging.",
    )


def _merge_row(fit: Fit, within: float, k_within: int) -> dict[str, float]:
    fitted, aic, shape = fit.fitted(), fit.criterion(2), fit.family.link.shape
    return {
        "llf": fit.valid_llf,
        "link_shape": np.nan if shape is None else shape,
        "misclassification": np.average(
            fitted.probabilities().argmax(axis=0) != fitted.level, weights=fitted.weights
        ),
        "paper_aic": aic - 2 * fit.design.estimates_shape,
        "comparable_aic": aic - 2 * within + 2 * k_within,
        "converged": fit.converged,
    }
