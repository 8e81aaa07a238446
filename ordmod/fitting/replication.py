"""A survey fit's covariance from refits with replicate weights."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ordmod._messages import quietly, warn
from ordmod.core.convergence import Spectrum
from ordmod.core.rows import Array
from ordmod.design.survey.replicates import Replicates
from ordmod.design.survey.sampling import by_cluster
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import OrdmodWarning
from ordmod.fitting.fit import Fit
from ordmod.fitting.progress import progress_bar
from ordmod.inference.covariance import Dense, Operator, with_smoothing_bias
from ordmod.inference.robust import independent_clusters


def with_replicates(fit: Fit, progress: bool | None) -> Fit:
    """`fit` has the linearized covariance. Its replicates keep its smoothness and its quadrature."""
    from joblib import Parallel, delayed

    sampling, survey = fit.design.sampling, fit.spec.survey
    if sampling is None or survey is None or sampling.replicates is None or not fit.converged:
        return fit
    replicates, problem = sampling.replicates, fit.problem()
    if problem.shaped or problem.rows.continuous or fit.method == "firth":
        note = "The replicates were not refitted for this model; their errors are those of linearization."
        return fit.with_cautions([note])
    assert fit.design.sample.weights is not None
    name = independent_clusters(fit.design)[1] if fit.design.random or fit.design.panel else None
    refitter = _Refitter(problem, replicates, fit.design.sample.weights, name)
    chunks = np.array_split(np.arange(len(replicates)), min(len(replicates), 64))
    found: list[tuple[Array, bool]] = []
    with progress_bar(progress, "Refitting replicates") as tick:
        for done in Parallel(survey.n_jobs, return_as="generator")(delayed(refitter.run)(c) for c in chunks):
            found += done
            tick()
    # Deviations are taken in the reported parameters, and carried back along the fit's own Jacobian.
    jacobian = fit.covariance.jacobian.times(np.eye(len(fit.params)))
    moves = np.array([params - problem.params for params, _ in found])
    exact = np.array([finite for _, finite in found])
    if exact.any() and not fit.covariance.undetermined.any():
        changes = [fit.to_user(params)[0] - fit.params for params, finite in found if finite]
        size = np.linalg.norm(jacobian, axis=1)
        moves[exact] = np.linalg.solve(jacobian / size[:, None], (changes / size).T).T
    moves -= 0 if survey.mse else moves[replicates.scales > 0].mean(axis=0)
    inner: Operator = Dense(moves.T * replicates.scales @ moves)
    if fit.smoothing is not None:
        inner = with_smoothing_bias(inner, fit.smoothing.bread, fit.smoothing.precision)
    cautions = []
    if not exact.all():
        cautions.append(
            f"{(~exact).sum():,} of {len(exact):,} replicates have no finite estimate, as when they leave "
            "out a rare level. Those take one step from the fit instead, so the errors may be too small."
        )
        warn(cautions[0], OrdmodWarning)
    return _with_covariance(fit, inner.leading(inner.size)).with_cautions(cautions)


@dataclass(frozen=True)
class _Refitter:
    """The observations have these `weights`, and lie in any clusters of this `name`."""

    problem: Problem
    replicates: Replicates
    weights: Array
    name: Any

    def run(self, numbers: Array) -> list[tuple[Array, bool]]:
        """Each replicate's estimate, and whether that is its solution rather than a first step."""
        with quietly():
            return [self._solve(self.replicates.factors(j)[self.replicates.unit]) for j in numbers]

    def _solve(self, factors: Array) -> tuple[Array, bool]:
        problem = self.problem
        if self.name is not None:
            factors = by_cluster(factors, problem.units.codes, self.weights, self.name)
        own = problem.reweighted(factors)
        if (refit := own.solve()).finite:
            return refit.params, True
        scores = np.zeros((len(factors), len(problem.params)))
        for units, part, _ in problem.unit_terms():
            scores[units] = part * problem.units.copies[units, None]
        step = Spectrum.of(problem.local().information).inverse() @ ((factors - 1) @ scores)
        return problem.params + step, False


def _with_covariance(fit: Fit, matrix: Array) -> Fit:
    """The predictor's own may cover fewer parameters, or also the error of predicted random effects."""
    assert fit.predictor.covariance is not None
    own = fit.predictor.covariance.leading(fit.predictor.covariance.size).copy()
    k = min(len(own), len(matrix))
    own[:k, :k] = matrix[:k, :k]
    covariance = replace(fit.covariance, inner=Dense(matrix))
    return replace(fit, covariance=covariance, predictor=replace(fit.predictor, covariance=Dense(own)))
