"""Fitting again: to resampled data, or with a changed call."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, warn
from ordmod.core.mixed.clusters import is_nested
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.extra import labelled_groups
from ordmod.design.formula import updated_formula
from ordmod.design.resampling import reweighted, with_levels
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.inference.basis_check import independent_units
from ordmod.inference.replicates import Bootstrap
from ordmod.models.checks.cases import CaseChecks
from ordmod.models.progress import progress_bar

Statistic = Callable[[Any], Any] | None


class Refitting(CaseChecks):
    def bootstrap(
        self,
        n_boot: int = 500,
        kind: str | None = None,
        statistic: Statistic = None,
        *,
        groups: Any = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit to resampled data. Smoothness and the link's shape are chosen again each time.

        Parameters
        ----------
        kind : {"rows", "clusters", "parametric"}, optional
            Resample individuals or whole clusters, or draw responses by `simulate`. The default is clusters
            if there are any, "parametric" with crossed factors, and otherwise rows.
        statistic : callable, optional
            A function of a fit that gives a number, array, Series or frame. The default is its `params`.
        groups : str or array_like, optional
            The clusters, if the model has none, or to resample larger ones.
        rng : int or Generator, optional
            One seed gives one result, whatever `n_jobs` is.
        n_jobs : int, optional
            As in joblib, whose active back end is used.
        """
        from joblib import Parallel, delayed

        if not isinstance(n_boot, Integral) or n_boot < 2:
            raise InputError(f"n_boot must be a whole number, at least 2, not {n_boot!r}.")
        self._require_converged("The bootstrap")
        kind, units = self._resampling(kind, groups)
        estimate, seeds = (
            _flat(self.params if statistic is None else statistic(self)),
            np.random.default_rng(rng).integers(2**62, size=n_boot),
        )
        chunks = np.array_split(seeds, min(n_boot, 100))
        found: list[pd.Series | str] = []
        with progress_bar(progress, "Resampling") as tick:
            for done in Parallel(n_jobs, return_as="generator")(
                delayed(_replicates)(self, units, statistic, chunk) for chunk in chunks
            ):
                found += done
                tick()
        found = [
            own
            if isinstance(own, str) or own.index.equals(estimate.index)
            else "The statistic had other labels."
            for own in found
        ]
        failures = pd.Series({j: own for j, own in enumerate(found) if isinstance(own, str)}, dtype=object)
        if len(failures) > n_boot - 2:
            raise InputError(f"Nearly every replicate failed; the first because: {failures.iloc[0]}")
        if len(failures):
            warn(
                f"{len(failures):,} of {n_boot:,} replicates failed and are left out, which can narrow the "
                "intervals; see .failures.",
                OrdmodWarning,
            )
        kept = {j: own.to_numpy() for j, own in enumerate(found) if not isinstance(own, str)}
        return Bootstrap(
            estimate, pd.DataFrame(list(kept.values()), list(kept), estimate.index), failures, kind
        )

    def _resampling(self, kind: str | None, groups: Any) -> tuple[str, tuple[Array, Array] | None]:
        """The kind, and unless it is parametric each observation's unit and the units' numbers of copies."""
        design = self._design
        clustered = design.random is not None or (design.panel is not None and design.panel.name is not None)
        crossed = design.random is not None and not design.random.clusters.nested
        kind = kind or (
            "parametric"
            if crossed
            else "clusters"
            if clustered or groups is not None or self.cov_type == "cluster"
            else "rows"
        )
        check_choice("kind", kind, ("rows", "clusters", "parametric"))
        if groups is not None and kind != "clusters":
            raise InputError("groups applies only to kind='clusters'.")
        if kind == "parametric":
            if design.frequency is not None and (design.panel or design.random):
                raise InputError(
                    "A parametric bootstrap of this fit needs a row for each individual; write out the "
                    "weighted rows."
                )
            return kind, None
        if crossed or (clustered and kind == "rows"):
            raise InputError(
                f"kind={kind!r} would break the dependence between the rows; use "
                f"{'parametric' if crossed else 'clusters'!r}."
            )
        codes, copies = independent_units(design)
        if kind == "rows" or (clustered and groups is None):
            return kind, (codes, copies)
        groups = (self._options.get("cov_kwds") or {}).get("groups") if groups is None else groups
        if groups is None:
            raise InputError("kind='clusters' needs groups=, since the model has no clusters.")
        larger = labelled_groups(design, "groups", groups)[0]
        if not is_nested(codes, larger):
            raise InputError("groups must be constant within each of the model's clusters.")
        return kind, (larger, np.ones(larger.max() + 1))

    def update(self, formula: str | None = None, data: Any = None, **options: Any) -> Any:
        """Fit again with another formula, data, or keywords of `ordmod.ordinal`.

        In the formula ``.`` stands for the old side, as in ``"~ . + z"`` or ``". ~ . - a:b"``. The arguments
        of the first ``fit`` are kept if the class of model is.
        """
        from ordmod.api import ordinal

        request = self.model._request
        call = {field.name: getattr(request, field.name) for field in fields(request)}
        if self._design.estimates_shape or "link" in options:
            call["link_shape"] = None
        if "family" in options:
            call["direction"] = None
        if request.estimator == "gee" and options.get("groups", True) is None:
            call["estimator"] = None
        text = self._design.formula if formula is None else updated_formula(self._design.formula, formula)
        model = ordinal(text, self._design.table if data is None else data, **call | options)
        alike = isinstance(model, type(self.model)) or isinstance(self.model, type(model))
        return model.fit(**self._options if alike else {})


def _flat(value: Any) -> pd.Series:
    if isinstance(value, pd.DataFrame):
        return pd.concat(dict(value.items())).astype(float)
    return pd.Series(value if isinstance(value, pd.Series | dict) else np.ravel(value), dtype=float)


def _resampled(results: Refitting, units: tuple[Array, Array] | None, rng: np.random.Generator) -> Design:
    if units is None:
        members, levels = results._draw(1, rng)
        return with_levels(results._design, members, levels[:, 0])
    codes, copies = units
    return reweighted(
        results._design, (rng.multinomial(round(copies.sum()), copies / copies.sum()) / copies)[codes]
    )


def _replicates(
    results: Refitting, units: tuple[Array, Array] | None, statistic: Statistic, seeds: Array
) -> list[pd.Series | str]:
    """For each seed, the statistic or why there is none."""
    out: list[pd.Series | str] = []
    for seed in seeds:
        design = _resampled(results, units, np.random.default_rng(seed))
        totals = np.bincount(design.sample.lo, design.sample.weights, design.response.n_cuts + 1)
        if not totals.all():
            out.append(f"The level {design.response.labels[totals.argmin()]!r} was not drawn.")
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OrdmodWarning)
            try:
                refit = results.model._with_design(design).fit(**results._options | {"progress": False})
                out.append(
                    _flat(refit.params if statistic is None else statistic(refit))
                    if refit.converged
                    else refit.convergence.message
                )
            except InputError as error:
                out.append(str(error))
    return out
