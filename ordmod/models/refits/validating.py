"""A fit's predictive performance, corrected for having been fitted to the rows that it is judged on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._limits import check_cells
from ordmod._messages import check_choice, generator, quietly, warn
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.random import individuals
from ordmod.design.resampling import reweighted
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.fitting.progress import progress_bar
from ordmod.inference.prediction import make_target
from ordmod.models.refits.measures import MEASURES, Predicted
from ordmod.models.refits.resampling import resampled, resampling_units
from ordmod.models.refits.updating import updated_model


def validate(
    self: Any,
    method: str = "bootstrap",
    n_boot: int = 200,
    n_folds: int = 10,
    *,
    groups: Any = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How well the model would predict new data, judged by building it again from resampled ones.

    Each replicate repeats any `step`, and the choice of knots, smoothness and the link's shape. Clusters, and
    a survey's primary units, are resampled whole; a mixed model is judged by its predictions for new
    clusters.

    Parameters
    ----------
    method : {"bootstrap", "cv"}
        The first estimates the optimism as how much better each replicate's model does on its own rows than
        on the original ones. "cv" judges each fold by a model of the others.
    n_boot, n_folds : int
        The number of replicates, or of folds.
    groups : str or array_like, optional
        The clusters, if the model has none, or to resample larger ones.

    Returns
    -------
    DataFrame
        The columns are ``apparent``, on the fitted rows; ``optimism``; and ``corrected``, their difference.
        The rows are ``concordance`` and ``ranked_probability_score`` as in `evaluate`; ``somers_d``, which is
        2 concordance - 1; and the calibration ``slope``, which is under 1 if predictions are too extreme.

    References
    ----------
    Harrell, Lee & Mark (1996), Multivariable prognostic models, Statistics in Medicine 15.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> table = fit.validate(n_boot=20, rng=1)  # Take more in earnest.
    >>> table["apparent"].round(2).to_dict()
    {'concordance': 0.72, 'somers_d': 0.44, 'slope': 1.0, 'ranked_probability_score': 0.19}
    """
    from joblib import Parallel, delayed

    fit, design = self._fit, self._design
    check_choice("method", method, ("bootstrap", "cv"))
    for name, value in ("n_boot", n_boot), ("n_folds", n_folds):
        if not isinstance(value, Integral) or value < 2:
            raise InputError(f"{name} must be a whole number, at least 2, not {value!r}.")
    for need in Need.ROWS, Need.ONE_DATA_SET, Need.CONVERGED:
        fit.require(need, "validate()")
    fit.require(Need.DISTRIBUTION, "fitted distribution")
    design.require_exact("validate()")
    design.require_all_drawn("validate()")
    check_cells(
        len(design.sample),
        4 * design.response.n_cuts,
        "The table of predictions",
        "Group the response's values.",
    )
    fit.warn_if_crossed("Those rows are left out.")
    (codes, copies), rng = _units(fit, groups), generator(rng)
    if method == "cv":
        folds = _folds(copies, n_folds, rng)
        tasks: list[Any] = [1 - own / copies for own in folds]
    else:
        tasks = rng.integers(2**62, size=n_boot).tolist()
    found: list[Array | str] = []
    with progress_bar(progress, "Validating") as tick:
        jobs = (delayed(_replicates)(self, codes, copies, tasks[j : j + 5]) for j in range(0, len(tasks), 5))
        for batch in Parallel(n_jobs, return_as="generator")(jobs):
            found += batch
            tick()
    failures = [own for own in found if isinstance(own, str)]
    if len(failures) > len(found) - 2:
        raise InputError(f"Nearly every replicate failed; the first because: {failures[0]}")
    if failures:
        warn(
            f"{len(failures):,} of {len(found):,} replicates failed and are left out, so the optimism may be "
            f"too small. The first because: {failures[0]}",
            OrdmodWarning,
        )
    values = pd.DataFrame([own for own in found if not isinstance(own, str)], columns=MEASURES)
    if method == "cv" and values["concordance"].isna().mean() > 0.5:
        raise InputError(
            "Most folds have a single level of the response, and so no concordance; use fewer n_folds."
        )
    with quietly():
        apparent = pd.Series(_predicted(fit, design).measures(_weights(design)), MEASURES)
    # A fold is small, so its slope is too skewed to be averaged.
    optimism = (
        values.mean()
        if method == "bootstrap"
        else apparent - values.mean().mask(values.columns == "slope", values.median())
    )
    table = pd.DataFrame({"apparent": apparent, "optimism": optimism, "corrected": apparent - optimism})
    how = f"{n_folds}-fold cross-validation" if method == "cv" else f"{len(values):,} bootstrap replicates"
    return captioned(
        table,
        f"Validation by {how}",
        f"{round(copies.sum()):,} clusters were resampled whole." if len(copies) < len(codes) else "",
        "The stepwise search was repeated each time." if fit.selection else "",
        "The corrected figures are those to expect in new data.",
    )


def _units(fit: Fit, groups: Any) -> tuple[Array, Array]:
    """Each observation's unit, and the units' numbers of copies."""
    design = fit.design
    if design.sampling is not None and groups is None:
        if design.sampling.primary is None:
            raise InputError("Replicate weights do not tell the survey's units; name them with groups=.")
        codes = np.unique(design.sampling.primary, return_inverse=True)[1]
        return codes, np.ones(codes.max() + 1)
    plain = replace(fit, setup=replace(fit.setup, design=_without_survey(design)))
    crossed = design.random is not None and not design.random.clusters.nested
    if crossed or (design.panel is not None and len(design.panel.labels) == 1):
        raise InputError(
            "validate() needs independent clusters, which crossed factors or a single series do not have. "
            "Fit part of the data, and give the rest to evaluate()."
        )
    units = resampling_units(plain, None, groups)[1]
    assert units is not None
    return units


def _without_survey(design: Design) -> Design:
    return (
        design
        if design.sampling is None
        else replace(design, sampling=None, panel=design.panel and replace(design.panel, units=None))
    )


def _folds(copies: Array, size: int, rng: np.random.Generator) -> Array:
    """How many copies of each unit each fold holds, (folds, units)."""
    members = individuals(copies, len(copies))[0]
    if size > len(members):
        raise InputError(f"n_folds={size} is more than the {len(members):,} independent units; use fewer.")
    cells = rng.permutation(len(members)) % size * len(copies) + members
    return np.bincount(cells, (copies / np.bincount(members))[members], size * len(copies)).reshape(size, -1)


def _weights(design: Design) -> Array:
    return np.ones(len(design.sample)) if design.sample.weights is None else design.sample.weights


def _predicted(fit: Fit, original: Design) -> Predicted:
    """For the `original` observations, of which a replicate's `fit` may lack some, and even whole levels."""
    design, effects = fit.design, "marginal" if fit.design.random else None
    rows, size = design.fitted.predictors, len(design.fitted.predictors)
    if original.counts:
        at = np.arange(size) if design.fitted.rows is None else design.fitted.rows
        rows = rows.take(pd.Index(at).get_indexer(original.source))
    rows = fit.for_averages(rows, effects)
    own = fit.predictor.values(make_target(design.response, "prob", None, None), rows)
    eta = fit.predictor.parts.eta(rows)
    if effects is not None:
        eta = fit.family.link.ppf(fit.family.event_probabilities(own).clip(1e-15, 1 - 1e-15))
    prob = np.zeros((original.response.n_cuts + 1, len(rows)))
    prob[np.searchsorted(original.response.observed, design.response.observed)] = own
    prob[:, fit.predictor.crossed(rows)] = np.nan
    return Predicted(fit.family, prob, -eta.mean(axis=0), original.sample.lo)


def _replicates(results: Any, codes: Array, copies: Array, tasks: list[Any]) -> list[Array | str]:
    """For a seed, the optimism; for the units' shares in a training set, the measures in the rest."""
    design, weights = results._design, _weights(results._design)
    out: list[Array | str] = []
    with quietly():
        refit = _refitter(results, codes)
        for task in tasks:
            held_out = isinstance(task, np.ndarray)
            total = round(copies.sum())
            draws = (
                task
                if held_out
                else np.random.default_rng(task).multinomial(total, copies / copies.sum()) / copies
            )[codes]
            found = refit(draws)
            if isinstance(found, str):
                out.append(found)
                continue
            predicted = _predicted(found, design)
            out.append(
                predicted.measures(weights * (1 - draws))
                if held_out
                else predicted.measures(weights * draws) - predicted.measures(weights)
            )
    return out


def _refitter(results: Any, codes: Array) -> Callable[[Array], Fit | str]:
    """What builds the model again from observations that are drawn so often; or says why it cannot."""
    fit, design = results._fit, results._design
    selection, options = fit.selection, fit.options | {"progress": False}
    if design.sampling is not None:
        # A replicate's units are no longer the design's, so they serve as plain clusters.
        clusters = np.zeros(len(design.table), int)
        clusters[design.source] = codes
        plain = design.panel is not None and fit.method in ("gee", "slr")
        options |= (
            {"use_t": False}
            if plain
            else {"use_t": False, "cov_type": "cluster", "cov_kwds": {"groups": clusters}}
        )
    free = {"nonparallel": selection.nonparallel} if selection is not None else {}
    model = updated_model(results, selection and selection.formula, None, free)

    def refit(draws: Array) -> Fit | str:
        resample = partial(resampled, design, lambda own: reweighted(_without_survey(own), draws))
        try:
            own = model._with_design(resample(model._design))
            if own._design.response is not model._design.response and not fit.family.has_latent_scale:
                return "A level was not drawn."
            found = own.fit(**options)
            found._resample = resample
            found = found if selection is None else found.step(**selection.options, progress=False)
        except InputError as error:
            return str(error)
        return found._fit if found.converged else found.convergence.message

    return refit
