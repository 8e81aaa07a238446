"""The `cov_type` and `cov_kwds` of a fit: which units are independent, and the small-sample factor."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ordmod._limits import check_cells
from ordmod._messages import check_choice, count, listing, warn
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.mixed.clusters import group_values, is_nested
from ordmod.core.rows import Array, per_copy
from ordmod.core.units import SandwichUnits, separate_units, units_of
from ordmod.design.added_terms import column_of
from ordmod.design.build import Design
from ordmod.design.frame.times import Occasions, in_steps, number_labels, regular_step
from ordmod.exceptions import InputError

# The kinds of covariance, with the keys of their cov_kwds.
_OPTIONS: dict[str, tuple[str, ...]] = {
    "nonrobust": (),
    "HC0": (),
    "HC1": (),
    "cluster": ("groups", "use_correction"),
    "HAC": ("maxlags", "time", "groups", "kernel", "use_correction"),
}
_KINDS = {name.lower(): name for name in _OPTIONS} | {"observed": "nonrobust"}
FEW_CLUSTERS = 10


@dataclass(frozen=True)
class CovarianceChoice:
    """`units` is None for the inverse information."""

    kind: str
    description: str
    units: SandwichUnits | None = None


_INFORMATION = CovarianceChoice("nonrobust", "observed information")


def _read_options(
    design: Design, cov_type: str | None, cov_kwds: Mapping[str, Any] | None, sandwich: str
) -> tuple[str, dict[str, Any]]:
    """The kind of covariance, which with sample weights is by default `sandwich`, and its options."""
    if cov_type is not None and str(cov_type).lower() not in _KINDS:
        check_choice("cov_type", cov_type, _OPTIONS)
    kind = _KINDS[cov_type.lower()] if cov_type else sandwich if design.survey_weighted else "nonrobust"
    if kind == "nonrobust" and design.survey_weighted:
        raise InputError(
            "With sample_weights the information matrix does not give valid errors; leave cov_type out."
        )
    if not isinstance(cov_kwds, Mapping | None):
        raise InputError("cov_kwds must be a dict, as in cov_kwds={'groups': 'id'}.")
    options = dict(cov_kwds or {})
    if unknown := set(options) - set(_OPTIONS[kind]):
        takes = (
            f"It takes {listing(_OPTIONS[kind])}."
            if _OPTIONS[kind]
            else "Only 'cluster' and 'HAC' take options."
        )
        raise InputError(
            f"cov_kwds has {listing(sorted(unknown))}, which cov_type={kind!r} does not use. {takes}"
        )
    return kind, options


def check_left_to_survey(cov_type: str | None, cov_kwds: Mapping[str, Any] | None) -> None:
    if cov_type not in (None, "survey") or cov_kwds:
        raise InputError("The survey's design sets the covariance; leave out cov_type and cov_kwds.")


def independent_clusters(design: Design) -> tuple[Array, Any]:
    """Each observation's cluster in a mixed or marginal model, and their name."""
    if design.random is not None:
        return design.random.clusters.units, design.random.factors[0].name
    assert design.panel is not None
    return design.panel.codes, design.panel.name


def choose_covariance(
    design: Design, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
) -> CovarianceChoice:
    """For independent rows. The sandwich's `units` act on the observations' unweighted scores."""
    if (sampling := design.sampling) is not None:
        check_left_to_survey(cov_type, cov_kwds)
        return CovarianceChoice("survey", sampling.description, sampling.units.scaled(design.sample.weights))
    kind, options = _read_options(design, cov_type, cov_kwds, "HC0")
    if kind == "nonrobust":
        return _INFORMATION
    n = len(design.sample)
    weights = np.ones(n) if design.sample.weights is None else design.sample.weights
    if kind == "cluster":
        name, unit = cluster_codes(design, options.get("groups"))
        return _drawn_clusters(name, unit, weights, design.draws, options)
    if kind == "HAC":
        return _newey_west(design, weights, options)
    # The individuals that a frequency weight stands for are independent: f w^2 s s', not (f w)^2 s s'.
    weights = weights if design.frequency is None else weights / np.sqrt(design.frequency)
    factor = _hc1_factor(design) if kind == "HC1" else 1.0
    return CovarianceChoice(kind, f"sandwich ({kind})", separate_units(weights * np.sqrt(factor)))


def choose_mixed_covariance(
    design: Design, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
) -> CovarianceChoice:
    """For random effects or a latent process. The sandwich's `units` act on clusters' weighted scores."""
    if (sampling := design.sampling) is not None:
        check_left_to_survey(cov_type, cov_kwds)
        codes, name = independent_clusters(design)
        assert design.sample.weights is not None
        return CovarianceChoice(
            "survey", sampling.description, sampling.of_clusters(codes, design.sample.weights, name)
        )
    kind, options = _read_options(design, cov_type, cov_kwds, "cluster")
    if kind == "nonrobust":
        return _INFORMATION
    if kind != "cluster":
        raise InputError(
            f"cov_type={kind!r} needs a score for each row, which this model lacks; use 'cluster'."
            if kind == "HAC"
            else f"cov_type={kind!r} treats rows as independent, which this model denies; use 'cluster'."
        )
    if design.random is not None:
        clusters, names = design.random.clusters, [factor.name for factor in design.random.factors]
        units, top, own_copies = clusters.units, clusters.codes[0], design.random.copies
    else:
        assert design.panel is not None
        units, top, own_copies, names = (
            design.panel.codes,
            design.panel.codes,
            design.panel.copies,
            [str(design.panel.name)],
        )
    size = int(units.max()) + 1
    if options.get("groups") is not None:
        name, group = cluster_codes(design, options["groups"])
    else:
        name, group = names[0], top
    if not is_nested(units, group):
        raise InputError(
            f"A sandwich needs independent clusters, but the clusters of {listing(names)} link "
            f"different levels of {name!r}. Give cov_kwds a column 'groups' within which every factor is "
            "nested."
        )
    group = group_values(group, units, size)
    copies = own_copies if group.max() + 1 == size else design.draws
    return _drawn_clusters(
        name, group, np.ones(size), None if copies is None else group_values(copies, units, size), options
    )


def _drawn_clusters(
    name: str, unit: Array, weights: Array, copies: Array | None, options: dict[str, Any]
) -> CovarianceChoice:
    """The `weights` include any `copies` of whole clusters, which are independent of each other."""
    if copies is None or not is_nested(unit, copies):
        return _clustered(name, unit, weights, unit.max() + 1, options)
    size = group_values(copies, unit, unit.max() + 1).sum()
    return _clustered(name, unit, per_copy(weights, np.sqrt(copies)), size, options)


def _clustered(
    name: str, unit: Array, weights: Array, size: float, options: dict[str, Any]
) -> CovarianceChoice:
    if size < 2:
        raise InputError(f"{name!r} has a single cluster; cluster-robust errors need many.")
    if size < FEW_CLUSTERS:
        warn(f"{name!r} has only {size:g} clusters, so cluster-robust errors may be far too small.")
    factor = size / (size - 1) if options.get("use_correction", True) else 1.0
    description = f"sandwich, {size:,.12g} clusters" + (f" of {name}" if name != "groups" else "")
    return CovarianceChoice("cluster", description, units_of(unit, weights * np.sqrt(factor)))


def _newey_west(design: Design, weights: Array, options: dict[str, Any]) -> CovarianceChoice:
    """Newey & West (1987). The units are all windows of L + 1 steps, each over sqrt(L + 1).

    Two rows at a lag of l share L + 1 - l windows, which gives Bartlett's weights 1 - l / (L + 1).
    """
    kernel = options.get("kernel", "bartlett")
    if getattr(kernel, "__name__", kernel) not in ("bartlett", "weights_bartlett"):
        raise InputError("Only Bartlett's kernel is sure to give positive variances; leave 'kernel' out.")
    series = (
        np.zeros(len(weights), int)
        if options.get("groups") is None
        else cluster_codes(design, options["groups"])[1]
    )
    steps, order = _steps(design, options.get("time"), series)
    longest = int(pd.Series(steps).groupby(series).nunique().max())
    lags = options.get("maxlags", int(4 * (longest / 100) ** (2 / 9)))
    if not isinstance(lags, Integral) or lags < 0:
        raise InputError(f"maxlags must be a whole number, zero or more, not {lags!r}.")
    width = int(lags) + 1
    check_cells(len(weights), 2 * width, "The windows of HAC errors", "Lower maxlags.")
    if width > longest / 2 and not series.any():
        warn(f"maxlags={lags} is long for a series of {longest:,} steps, so HAC errors may be far too small.")
    ranked, place = np.lexsort([steps, series]), np.zeros(len(weights), np.intp)
    place[ranked[1:]] = np.where(
        np.diff(series[ranked]), width, np.diff(steps[ranked]).clip(0, width)
    ).cumsum()
    factor = _hc1_factor(design, "use_correction=False") if options.get("use_correction") else 1.0
    entries = (weights * np.sqrt(factor / width)).repeat(width), (place[:, None] + np.arange(width)).ravel()
    units = SandwichUnits(sparse.csc_array((*entries, width * np.arange(len(weights) + 1))))
    return CovarianceChoice("HAC", f"sandwich (HAC), {count(width - 1, 'lag')} {order}", units)


def _steps(design: Design, time: Any, series: Array) -> tuple[Array, str]:
    """Each observation's time in whole steps, and where that came from. Rows at one time count as one."""
    if time is None:
        if design.frequency is not None and design.draws is None:
            raise InputError(
                "With weights or counts, a row stands for many individuals, so HAC errors need their time: "
                "give cov_kwds={'time': ...}."
            )
        return pd.Series(design.source).groupby(series).rank(
            method="dense"
        ).to_numpy(), "in the order of the rows"
    times = Occasions.of(column_of(design, "time", time))
    values = times.ordered("cov_type='HAC'")
    if (step := regular_step(np.diff(values))) is None:
        raise InputError(
            f"HAC errors need regular times, but no step divides the gaps in {times.name!r}. Round them, or "
            "sort the rows and leave 'time' out."
        )
    return in_steps(values, step)[times.codes], f"of {step:g} {times.unit}"


def _hc1_factor(design: Design, instead: str = "cov_type='HC0'") -> float:
    """n / (n - k). The thresholds of a continuous response count as one intercept."""
    k_thresholds = design.thresholds.k_params
    k = len(design.coefficients) + (1 if k_thresholds > MANY_CUTS else k_thresholds)
    if design.nobs <= k:
        raise InputError(
            f"The correction needs more than {k} observations, one for each parameter; use {instead}."
        )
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
    return column.name, number_labels(column)[0]
