"""The bootstrap: fitting again to resampled data."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import generator, quietly, warn
from ordmod.core.rows import Array
from ordmod.design.resampling import reweighted, with_levels
from ordmod.exceptions import CrossingWarning, InputError, OrdmodWarning
from ordmod.fitting.fit import NOT_VALID
from ordmod.fitting.needs import Need
from ordmod.fitting.progress import progress_bar
from ordmod.inference.replicates import Bootstrap
from ordmod.models.refits.resampling import resampled, resampling_units

Statistic = Callable[[Any], Any] | None
# With more cuts than this, most replicates lack some level, and so some threshold.
_MANY_CUTS = 30


def bootstrap(
    self: Any,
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
    n_boot : int
        The number of replicates. Intervals need several hundred.
    kind : {"rows", "clusters", "parametric"}, optional
        Resample individuals or whole clusters, or draw responses by `simulate`. The default is clusters
        if there are any, "parametric" with crossed factors, and otherwise rows.
    statistic : callable, optional
        A function of a fit that gives a number, array, Series or frame. The default is its `params`;
        with over 31 levels or nonparametric mixing, only the coefficients.
    groups : str or array_like, optional
        The clusters, if the model has none, or to resample larger ones.
    rng : int or Generator, optional
        One seed gives one result, whatever `n_jobs` is.
    n_jobs : int, optional
        As in joblib, whose active back end is used.

    Returns
    -------
    Bootstrap
        With ``se``, ``conf_int()``, ``summary_frame()`` and the ``replicates``. Any that failed are left out,
        with a warning.

    References
    ----------
    Davison & Hinkley (1997), Bootstrap Methods and their Application.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> boot = fit.bootstrap(20, rng=1)  # Take more in earnest.
    >>> boot.replicates.shape
    (20, 4)
    >>> boot.se.index.tolist()
    ['treated', 'age', 'no|some', 'some|marked']
    """
    from joblib import Parallel, delayed

    if not isinstance(n_boot, Integral) or n_boot < 2:
        raise InputError(f"n_boot must be a whole number, at least 2, not {n_boot!r}.")
    self._fit.require(Need.CONVERGED, "The bootstrap")
    self._design.require_all_drawn("Another bootstrap")
    kind, units = resampling_units(self._fit, kind, groups)
    if self._fit.crossed and kind == "parametric":
        raise InputError(
            "The fit's cumulative curves cross, so some rows have no distribution to draw from. Make "
            "fewer terms non-parallel, or use the adjacent or continuation family."
        )
    self._fit.warn_if_crossed(NOT_VALID)
    estimate, seeds = (
        _flat((statistic or _parameters)(self)),
        generator(rng).integers(2**62, size=n_boot),
    )
    chunks = np.array_split(seeds, min(n_boot, 100))
    done: list[tuple[pd.Series | str, bool]] = []
    with progress_bar(progress, "Resampling") as tick:
        for batch in Parallel(n_jobs, return_as="generator")(
            delayed(_replicates)(self, units, statistic, chunk) for chunk in chunks
        ):
            done += batch
            tick()
    found = [own if isinstance(own, str) else _complete(own, estimate) for own, _ in done]
    if (crossed := sum(flag for _, flag in done)) and not self._fit.crossed:
        warn(
            f"The cumulative curves cross in {crossed:,} of {n_boot:,} replicates, which gives some rows "
            "negative probabilities. Those replicates are kept, since leaving them out would narrow the "
            "intervals; their likelihoods are not valid.",
            CrossingWarning,
        )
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
    return Bootstrap(estimate, pd.DataFrame(list(kept.values()), list(kept), estimate.index), failures, kind)


def _parameters(results: Any) -> pd.Series:
    design = results._design
    if results.model._spec.mixing != "normal":
        # The thresholds move with the finite points' mean, which jumps when one goes to infinity.
        return results.params[: design.layout.k_coefs or design.layout.k_params]
    many = len(design.response.levels) > _MANY_CUTS + 1 and design.thresholds.jacobian is None
    return results.params.drop(design.response.cuts, errors="ignore") if many else results.params


def _flat(value: Any) -> pd.Series:
    value = getattr(value, "estimate", value)
    if isinstance(value, pd.DataFrame):
        return pd.concat(dict(value.items())).astype(float)
    try:
        return pd.Series(value if isinstance(value, pd.Series | dict) else np.ravel(value), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"statistic must give numbers, not {type(value).__name__}.") from None


def _complete(replicate: pd.Series, estimate: pd.Series) -> pd.Series | str:
    if not replicate.index.equals(estimate.index):
        return "The statistic had other labels, as when a level is not drawn."
    return (
        "The statistic was not finite."
        if (~np.isfinite(replicate) & np.isfinite(estimate)).any()
        else replicate
    )


def _replicate(
    results: Any, units: tuple[Array, Array] | None, statistic: Statistic, seed: int
) -> tuple[pd.Series | str, bool]:
    """The statistic, or why there is none; and whether it is that of crossed curves."""
    rng, design = np.random.default_rng(seed), results._design
    if units is None:
        members, levels = results._fit.draw(1, rng)
        change = partial(with_levels, members=members, levels=levels[:, 0])
    else:
        codes, copies = units
        change = partial(
            reweighted, draws=(rng.multinomial(round(copies.sum()), copies / copies.sum()) / copies)[codes]
        )
    resample = partial(resampled, design, change)
    with quietly():
        try:
            model = results.model._with_design(resample(design))
            if (
                model._design.response is not design.response
                and not model._likelihood.family.has_latent_scale
            ):
                return "A level was not drawn.", False
            refit = model.fit(**results._fit.options | {"progress": False})
            refit._resample = resample
            if not refit.converged:
                return refit.convergence.message, False
            return _flat((statistic or _parameters)(refit)), refit._fit.crossed
        except InputError as error:
            return str(error), False


def _replicates(
    results: Any, units: tuple[Array, Array] | None, statistic: Statistic, seeds: Array
) -> list[tuple[pd.Series | str, bool]]:
    return [_replicate(results, units, statistic, seed) for seed in seeds]
