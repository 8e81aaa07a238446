"""The `cov_type` and `cov_kwds` of a fit: which units are independent, and the small-sample factor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ordmod._messages import check_choice, count, listing, warn
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.exceptions import InputError

_KINDS = {name.lower(): name for name in ("nonrobust", "HC0", "HC1", "cluster")} | {"observed": "nonrobust"}
_FEW_CLUSTERS = 10


@dataclass(frozen=True)
class CovarianceChoice:
    """`units` is None for the inverse information; otherwise see `sandwich`."""

    kind: str
    description: str
    units: sparse.csc_array | None = None


def read_kind(design: Design, cov_type: str | None) -> str:
    if cov_type is None:
        return "HC0" if design.survey_weighted else "nonrobust"
    if str(cov_type).lower() not in _KINDS:
        check_choice("cov_type", cov_type, ("nonrobust", "HC0", "HC1", "cluster"))
    kind = _KINDS[cov_type.lower()]
    if kind == "nonrobust" and design.survey_weighted:
        raise InputError(
            "With sample_weights the information matrix does not give valid errors; leave cov_type out, or "
            "use 'HC0', 'HC1' or 'cluster'."
        )
    return kind


def choose_covariance(
    design: Design, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
) -> CovarianceChoice:
    kind, options = read_kind(design, cov_type), dict(cov_kwds or {})
    if unknown := set(options) - ({"groups", "use_correction"} if kind == "cluster" else set()):
        raise InputError(
            f"cov_kwds has {listing(sorted(unknown))}, which cov_type={kind!r} does not use. Only "
            "cov_type='cluster' takes options: 'groups' and 'use_correction'."
        )
    if kind == "nonrobust":
        return CovarianceChoice(kind, "observed information")
    n = len(design.sample)
    weights = np.ones(n) if design.sample.weights is None else design.sample.weights
    if kind == "cluster":
        name, unit = cluster_codes(design, options.get("groups"))
        size = int(unit.max()) + 1
        factor = size / (size - 1) if options.get("use_correction", True) else 1.0
        description = f"sandwich, {size:,} clusters" + (f" of {name}" if name != "groups" else "")
    else:
        # The individuals that a frequency weight stands for are independent: f w^2 s s', not (f w)^2 s s'.
        weights = weights if design.frequency is None else weights / np.sqrt(design.frequency)
        unit, factor, description = (
            np.arange(n),
            _hc1_factor(design) if kind == "HC1" else 1.0,
            f"sandwich ({kind})",
        )
    return CovarianceChoice(
        kind, description, sparse.csc_array((weights * np.sqrt(factor), unit, np.arange(n + 1)))
    )


def _hc1_factor(design: Design) -> float:
    """n / (n - k). The thresholds of a continuous response count as one intercept."""
    k_thresholds = design.thresholds.k_params
    k = len(design.coefficients) + (1 if k_thresholds > MANY_CUTS else k_thresholds)
    if design.nobs <= k:
        raise InputError(f"HC1 needs more than {k} observations, one for each parameter; use cov_type='HC0'.")
    return design.nobs / (design.nobs - k)


def cluster_codes(design: Design, groups: Any) -> tuple[str, Array]:
    """The groups' name and each observation's cluster, numbered from 0."""
    if groups is None:
        raise InputError("cov_type='cluster' needs cov_kwds={'groups': ...}, a column name or an array.")
    table, fitted = design.table, design.fitted.rows
    positional = isinstance(groups, np.ndarray | list)
    if fitted is not None and isinstance(groups, pd.Series):
        positional = groups.index.equals(table.index[fitted])
    if fitted is not None and positional and len(groups) == len(fitted) != len(table):
        # One value for each row that was fitted, as statsmodels expects.
        place = np.zeros(len(table), int)
        place[fitted] = np.arange(len(fitted))
        groups = np.asarray(groups, object if isinstance(groups, list) else None)[place]
    column = table.vector("groups", groups).take(design.source)
    if column.missing is not None:
        raise InputError(
            f"The cluster {column.name!r} is missing in "
            f"{table.describe_rows(np.unique(design.source[column.missing]))}. Fill it in, or leave those "
            "rows out of the model with subset=."
        )
    clusters, unit = np.unique(column.as_category().values, return_inverse=True)
    if len(clusters) < 2:
        raise InputError(f"{column.name!r} has a single cluster; cluster-robust errors need many.")
    if len(clusters) < _FEW_CLUSTERS:
        warn(
            f"{column.name!r} has only {count(len(clusters), 'cluster')}, so cluster-robust errors may be "
            "far too small."
        )
    return column.name, unit
