"""The EM algorithm for censored levels (Fu 2000, 5.3.1), with the information of Louis (1982)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, Sample, product
from ordmod.core.solvers.newton import Evaluation, OptimizeResult, maximize, penalise
from ordmod.core.solvers.roots import State, find_root


def expectation_maximisation(
    likelihood: Likelihood,
    diagonal: Array | None,
    start: Array,
    maxiter: int,
    tol: float,
    tick: Callable[[], None],
) -> OptimizeResult | None:
    """Each row is written out at each of its possible levels. `diagonal` is a penalty. None if infeasible."""
    sample = likelihood.sample
    row, level = np.nonzero(sample.allowed(likelihood.layout.n_cuts).T)
    written = likelihood.on(Sample(sample.predictors.take(row), level, level))
    weights = None if sample.weights is None else sample.weights[row]

    def completed(params: Array) -> tuple[Likelihood, Array] | None:
        """The E step: the written rows with their weights, and each one's share of its row."""
        with np.errstate(all="ignore"):
            prob = np.exp(written.row_values(params))
            shares = prob / np.bincount(row, prob)[row]
        if not np.isfinite(shares).all():
            return None
        return written.on(replace(written.sample, weights=product(weights, shares))), shares

    def step(params: Array) -> State | None:
        if (found := completed(params)) is None:
            return None
        objective = penalise(found[0], diagonal)
        here, best = objective.evaluate(params), maximize(objective, params, 20, tol / 10)
        return None if here is None or best is None else (here, best.params - params)

    path = find_root(step, start, maxiter, tol, tick)
    if path is None or (found := completed(path.params)) is None:
        return None
    scores = np.vstack(list(written.scores(path.params)))
    scores -= (sparse.csr_array((found[1], (row, np.arange(len(row))))) @ scores)[row]
    missing = scores.T * found[0].sample.weights @ scores
    information = DenseInformation(path.last.information.dense() - missing)
    last = Evaluation(penalise(likelihood, diagonal).value(path.params), path.last.gradient, information)
    return replace(path, last=last)
