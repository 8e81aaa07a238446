"""Score tests: Rao's, and its generalisation to sandwiches (Boos 1992; Fu 2000, 2.12)."""

import numpy as np

from ordmod.core.convergence import Spectrum
from ordmod.core.rows import Array, blocks
from ordmod.diagnostics.problem import Problem, ScoreAndInformation
from ordmod.exceptions import InputError


def quadratic_form(values: Array, covariance: Array, reference: Array) -> tuple[float, int]:
    """values' covariance^-1 values and its rank, less what is negligible beside variances `reference`."""
    unit = np.sqrt(np.abs(reference)) + 1e-150
    sizes, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    if sizes[0] < -1e-5:
        return np.nan, len(sizes)
    known = sizes > 1e-9
    return float(((values / unit @ vectors[:, known]) ** 2 / sizes[known]).sum()), int(known.sum())


def score_statistic(local: ScoreAndInformation, tested: Array, others: Array) -> tuple[float, int]:
    """For the parameters at `tested`. Those at `others` stay at zero, and the rest have been estimated.

    The statistic is NaN if an observed information is not positive definite.
    """
    free = np.setdiff1d(np.arange(len(local.gradient)), np.r_[tested, others])
    efficient = np.eye(len(local.gradient))[tested]
    efficient[:, free] = (
        -local.information[np.ix_(tested, free)]
        @ Spectrum.of(local.information[np.ix_(free, free)]).inverse()
    )
    return quadratic_form(
        efficient @ local.gradient, efficient @ local.meat @ efficient.T, local.meat.diagonal()[tested]
    )


def variance_score(problem: Problem, groups: Array) -> float:
    """The standardised score for the variance of a random intercept at zero (Lin 1997)."""
    rows, k = problem.current, problem.layout.k_params
    layout, parts, sample = rows.layout, rows.layout.split(problem.params), rows.sample
    weights = problem.factor * (np.ones(len(sample)) if sample.weights is None else sample.weights)
    # By row: the slope and curvature of the log-likelihood in a shift, and the slope's variance.
    slope, curvature, variance = np.zeros((3, len(sample)))
    own, shared = 0.0, np.zeros(k)
    for part in blocks(len(sample), layout.n_cuts * k, least=16):
        block = sample.take(part)
        eta, precision = parts.eta(block.predictors), parts.precision(block.predictors)
        jacobian, unit = (
            layout.eta_jacobian(parts, block.predictors, eta),
            1.0 if precision is None else precision,
        )
        for level, (cuts, terms) in enumerate(rows.family.each_level(eta, 2)):
            prob = np.nan_to_num(np.exp(terms.loglik))
            gradient, bend = (
                np.where(prob > 1e-100, value, 0) for value in (terms.gradient, terms.hessian_times())
            )
            first, second = gradient.sum(axis=0) * unit, bend.sum(axis=0) * unit**2
            slope[part] += first * (block.lo == level)
            curvature[part] += second * (block.lo == level)
            variance[part] += prob * first**2
            own += weights[part] @ (prob * (first**2 + second) ** 2) / 4
            shared += np.einsum(
                "sn,snk->k", gradient * weights[part] * prob * (first**2 + second) / 2, jacobian[cuts]
            )
    score = ((np.bincount(groups, weights * slope) ** 2).sum() + weights @ curvature) / 2
    between = ((np.bincount(groups, weights * variance) ** 2).sum() - weights @ variance**2) / 2
    if between <= 1e-9 * own:
        raise InputError("Every group has one row, so a random intercept cannot be told apart from the link.")
    information = problem.factor * problem.local("expected").information[:k, :k]
    return float(score / np.sqrt(between + own - shared @ Spectrum.of(information).inverse() @ shared))
