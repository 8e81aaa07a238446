"""Bias reduction by Firth's (1993) adjusted score, as Kosmidis (2014) applies it to ordinal models.

The estimate solves U + A = 0. With I the expected information and p_ik the probability of level k in
row i, A = 1/2 sum_i w_i sum_k tr(I^-1 d^2 p_ik) d log p_ik. This removes the O(1/n) bias for every link.
For the binary and adjacent-category logit models it equals a penalty by Jeffreys' prior.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ordmod.core.families import RowTerms
from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, Sample, blocks
from ordmod.core.solvers.newton import Evaluation, OptimizeResult
from ordmod.core.solvers.roots import State, find_root


def _blocks(likelihood: Likelihood, params: Array) -> Iterator[tuple[Sample, Array, Array]]:
    """Blocks of rows with their predictors (m, n) and the Jacobians of those (n, m, k_params)."""
    layout, parts = likelihood.layout, likelihood.layout.split(params)
    for rows in blocks(len(likelihood.sample), layout.n_cuts * (layout.k_params + layout.n_cuts), least=16):
        block = likelihood.sample.take(rows)
        eta = parts.eta(block.predictors)
        yield block, eta, layout.eta_jacobian(parts, block.predictors, eta).swapaxes(0, 1)


def _expected_counts(block: Sample, terms: RowTerms) -> Array:
    return np.exp(terms.loglik) * (1 if block.weights is None else block.weights)


def expected_information(likelihood: Likelihood, params: Array) -> Array:
    """sum_i w_i sum_k p_ik (d log p_ik)(d log p_ik)'; NaN if a probability is negative."""
    total = np.zeros((len(params), len(params)))
    for block, eta, jacobian in _blocks(likelihood, params):
        for cuts, terms in likelihood.family.each_level(eta, 1):
            score = np.einsum("sn,nsp->np", terms.gradient, jacobian[:, cuts])
            total += (score.T * _expected_counts(block, terms)) @ score
    return total


def adjustment(likelihood: Likelihood, params: Array, inverse: Array) -> Array:
    """A, given the inverse of the expected information."""
    total, delta = np.zeros(len(params)), likelihood.layout.delta
    for block, eta, jacobian in _blocks(likelihood, params):
        leaning, s = jacobian @ inverse, block.predictors.scale
        covariance = leaning @ jacobian.swapaxes(1, 2)
        # tr(I^-1 d^2 eta_j), from d^2 eta = -(d eta s' + s d eta') - eta s s'.
        bend = -2 * np.einsum("njr,rn->jn", leaning[:, :, delta], s)
        bend -= eta * (inverse[delta, delta] @ s * s).sum(axis=0)
        for cuts, terms in likelihood.family.each_level(eta, 2):
            g = terms.gradient
            second = terms.hessian() + g[:, None] * g
            trace = np.einsum("abn,nab->n", second, covariance[:, cuts[:, None], cuts])
            trace += (g * bend[cuts]).sum(axis=0)
            total += np.einsum("sn,nsp->p", g * (_expected_counts(block, terms) * trace), jacobian[:, cuts])
    return total / 2


def _scoring_step(likelihood: Likelihood, params: Array) -> State | None:
    """The adjusted score with the expected information, and I^-1 (U + A); None if infeasible."""
    plain = likelihood.evaluate(params)
    if plain is None:
        return None
    with np.errstate(all="ignore"):
        information = expected_information(likelihood, params)
        if not np.isfinite(information).all():
            return None
        inverse = np.linalg.pinv(information, 1e-13, hermitian=True)
        score = plain.gradient + adjustment(likelihood, params, inverse)
    evaluation = Evaluation.if_finite(plain.value, score, DenseInformation(information))
    return None if evaluation is None else (evaluation, inverse @ score)


def reduce_bias(
    likelihood: Likelihood, start: Array, maxiter: int, tol: float, tick: Callable[[], None] | None = None
) -> OptimizeResult | None:
    """Solve U + A = 0; None if `start` is infeasible."""
    return find_root(partial(_scoring_step, likelihood), start, maxiter, tol, tick)
