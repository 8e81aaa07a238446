"""The stages of a latent-process fit: independence, then pairs, then the whole likelihood."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ordmod._messages import warn
from ordmod.core.convergence import ConvergenceCheck, Spectrum
from ordmod.core.rows import Array, per_copy
from ordmod.core.solvers.newton import OptimizeResult
from ordmod.core.solvers.quasi_newton import maximize_bfgs
from ordmod.core.units import separate_units
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.fitting.conclusion import Solution, conclude
from ordmod.fitting.controls import Controls
from ordmod.fitting.dependent import check_differenced_convergence, independent_fit, internal_covariance
from ordmod.fitting.fit import SEPARATION_REMEDY
from ordmod.fitting.progress import progress_bar
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import Dense
from ordmod.inference.predictor import Predictor
from ordmod.inference.robust import FEW_CLUSTERS, CovarianceChoice
from ordmod.models.serial.copula import FEWEST_DRAWS, Copula, Settings
from ordmod.models.serial.latent_fit import LatentFit, PairwiseFit

_MOST_DRAWS, _ERROR_SHARE, _CHECKS = 4096, 0.05, 4
# Past this, a parameter of the correlation is at the edge of its range.
_FAR = 3.0


def fit_latent(
    setup: Setup, copula: Copula, settings: Settings, controls: Controls, choice: CovarianceChoice | None
) -> LatentFit:
    """Without a `choice`, the sandwich is over runs of rows."""
    scaling, k = copula.scaling, copula.k_fixed
    fixed, separated = independent_fit(copula.rows, scaling, controls)
    with progress_bar(controls.progress, "Fitting") as tick:
        path, settings, errors = _maximise(copula, settings, fixed, controls, tick)
    internal, information = path.params, path.last.information
    verdict, remedy = _judge(copula, path, separated)

    if choice is None:
        settings, choice = _in_blocks(copula, settings, internal)
    covariance = internal_covariance(
        verdict, copula.unit, choice, lambda: copula.likelihood(settings).unit_scores(internal)
    )
    k_used = float(len(internal))
    if choice.units is not None:
        k_used = copula.unit * float((covariance.matrix * information.dense()).sum())
    predictor = Predictor(copula.rows.family, copula.rows.layout, internal, Dense(covariance.matrix[:k, :k]))
    solution = Solution(
        method=settings.method,
        setup=setup,
        parametrization=copula,
        rows=copula.rows.sample.predictors,
        path=path,
        check=verdict,
        predictor=predictor,
        llf=copula.unit * path.last.value,
        inner=covariance,
        choice=choice,
        remedy=remedy,
    )
    jacobian = solution.reported[1].left
    errors = np.sqrt(
        np.r_[((errors[:, :-1] @ jacobian.T) ** 2).mean(axis=0), (errors[:, -1] ** 2).mean() * copula.unit**2]
    )
    cautions = []
    if verdict.status == "converged" and (
        (errors[:-1] ** 2 > 4 * _ERROR_SHARE**2 * solution.covariance.variances).any()
        or (copula.exact and errors[-1] > 1e-3)
    ):
        cautions.append(
            "The likelihood is not computed accurately; see numerical_errors. "
            + (
                "The correlation is very near 1 at the shortest lag."
                if copula.exact
                else "Raise draws, or use method='pairwise'."
            )
        )
        warn(cautions[-1], ConvergenceWarning)
    return conclude(
        PairwiseFit if settings.method == "pairwise" else LatentFit,
        solution,
        cautions,
        settings=settings,
        information=information.dense(),
        numerical_errors=errors,
        k_used=k_used,
        range=list(copula.process.correlation.range),
    )


def _maximise(
    copula: Copula, settings: Settings, fixed: Array, controls: Controls, tick: Callable[[], None]
) -> tuple[OptimizeResult, Settings, Array]:
    """Also rows of typical numerical errors in the parameters and the log-likelihood."""
    start, pairs = np.r_[fixed, copula.process.correlation.start], settings.method == "pairwise"
    given = None if controls.start is None else copula.to_internal(controls.start)
    if given is not None and not np.isfinite(given).all():
        raise InputError("start_params has correlations that no stationary process has.")
    starts = [start] if given is None else [given, start] if controls.maxiter else [given]
    if (
        not pairs
        and given is None
        and (copula.process.correlation.fades or copula.process.series.sizes.max() <= 20)
    ):
        pilot = maximize_bfgs(copula.likelihood(Settings("pairwise")), start, None, 60, 1e-3, tick)
        if (
            pilot is not None
            and pilot.stop == "converged"
            and np.abs(pilot.params[copula.k_fixed :]).max() < _FAR
        ):
            starts.insert(0, pilot.params)
        elif pilot is not None and np.abs(pilot.params[copula.k_fixed :]).max() > 5:
            # The likelihood will most likely rise to the edge too, where each step is very slow.
            controls = replace(controls, maxiter=min(controls.maxiter, 25))
    automatic = settings.n_draws is None
    if not (pairs or copula.exact):
        n_draws = 2 ** int(np.ceil(np.log2(settings.n_draws or FEWEST_DRAWS)))
        settings = replace(settings, n_draws=n_draws, overlap=copula.overlap(starts[0]))
    path, guess = None, None
    while True:
        likelihood = copula.likelihood(settings)
        for start in starts:
            path = maximize_bfgs(likelihood, start, guess, controls.maxiter, controls.tol, tick) or path
            if path is not None and path.stop == "converged":
                break
        if path is None:
            raise InputError(
                "The likelihood cannot be computed at the start; check start_params and the offset."
            )
        if pairs:
            return path, settings, np.zeros((1, len(start) + 1))
        inverse, errors = Spectrum.of(path.last.information.dense()).inverse(), []
        for j in range(1, 2 if copula.exact else _CHECKS + 1):
            again = copula.likelihood(replace(settings, seed=settings.seed + j), 1.5).value_and_gradient(
                path.params
            )
            errors.append(
                np.full(len(start) + 1, np.inf)
                if again is None
                else np.r_[inverse @ again[1], again[0] - path.last.value]
            )
            tick()
        excess = (
            np.square(errors).mean(axis=0)[:-1] * copula.unit / (inverse.diagonal() + 1e-300)
        ).max() / _ERROR_SHARE**2
        if (
            copula.exact
            or not automatic
            or path.stop != "converged"
            or excess <= 1
            or settings.n_draws == _MOST_DRAWS
        ):
            return path, settings, np.nan_to_num(errors, posinf=1e100)
        n_draws = min((settings.n_draws or 0) * (2 if excess < 3 else 4), _MOST_DRAWS)
        settings, starts, guess = (
            replace(settings, n_draws=n_draws, overlap=copula.overlap(path.params)),
            [path.params],
            path.last.information.dense(),
        )


def _judge(
    copula: Copula, path: OptimizeResult, separated: ConvergenceCheck | None
) -> tuple[ConvergenceCheck, str]:
    """The verdict, and a remedy."""
    k, verdict = copula.k_fixed, check_differenced_convergence(path, copula.k_fixed, False, separated)
    if separated is not None:
        return verdict, SEPARATION_REMEDY
    edge = _FAR if path.stop != "converged" else 5.5 if copula.process.correlation.fades else 12
    if np.abs(path.params[k:]).max() > edge:
        far = np.eye(len(path.params))[:, k:][:, np.abs(path.params[k:]) > _FAR]
        remedy = "The correlation is at the edge of its range, where the likelihood has no maximum."
        return replace(verdict, status="stalled", directions=far), remedy
    # A correlation can move freely where a table of two times has an empty corner.
    values, vectors = np.linalg.eigh(verdict.information.dense())
    flat = (values < 2e-3) & ((vectors[k:] ** 2).sum(axis=0) > 0.5)
    if flat.any() and verdict.status in ("converged", "singular"):
        return replace(verdict, status="singular", directions=vectors[:, flat]), "Try a simpler correlation."
    return verdict, ""


def _in_blocks(copula: Copula, settings: Settings, internal: Array) -> tuple[Settings, CovarianceChoice]:
    """Runs of rows much longer than the process's memory are nearly independent (Carlstein 1986)."""
    series = copula.process.series
    n, wanted = len(series.order), 4 * ((copula.memory(internal, 0.05, 200) or 0) + (settings.max_lag or 2))
    settings = replace(settings, block=max(min(max(wanted, int(n**0.5)), n // FEW_CLUSTERS), 2))
    first = np.unique(copula.units(settings), return_index=True)[1]
    if settings.block is not None and 2 * settings.block < wanted:
        warn(
            "The series is short for its correlation, so the pairwise errors may be too small; prefer "
            "method='newton'."
        )
    copies = copula.process.copies[series.owners[first]]
    units = separate_units(np.sqrt(per_copy(copies.sum() / (copies.sum() - 1), copies)))
    return settings, CovarianceChoice(
        "cluster", f"sandwich, {len(first):,} runs of about {settings.block:,} rows", units
    )
