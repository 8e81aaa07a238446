"""Maximum likelihood by Monte Carlo EM (Fu 2000, 3.3) and Newton-Raphson (Das, Roy & Chattopadhyay, 3.1).

Given the standardised effects v, the model is one for independent rows in which psi are further coefficients.
Averages over draws of v give the score and, by Louis's (1982) identity, the observed information. A plain EM
step falls short by the share of information that is missing, so steps and stopping both use the observed one.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from ordmod.core.information import DenseInformation
from ordmod.core.mixed.clusters import group_values
from ordmod.core.mixed.likelihood import InfeasibleError, MixedLikelihood, MixedProblem
from ordmod.core.mixed.sampling import BATCHES, Draws, Importance, Metropolis, Target
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation, OptimizeResult
from ordmod.core.solvers.quasi_newton import made_positive

_FIRST_DRAWS = 160
# A standard error may have this much relative Monte Carlo error at the end.
_ERROR_OF_ERRORS = 0.05


@dataclass(frozen=True)
class Averages:
    """`scores` by unit, the `complete` information, and by batch the gradient's and the `observed` one."""

    scores: Array
    complete: Array
    deviations: Array
    observed: Array

    def __add__(self, other: "Averages") -> "Averages":
        return Averages(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Simulated:
    """The end of a run. `noise` is the Monte Carlo covariance of the estimates, and `effective` the least
    effective number of draws in a unit. `history` has the parameters and the draws of each iteration."""

    path: OptimizeResult
    scores: Array
    noise: Array
    value_error: float
    effective: float
    history: list[tuple[Array, int]]


def _averages(problem: MixedProblem, params: Array, target: Target, draws: Iterable[Draws]) -> Averages:
    layout, piece, k = problem.layout, target.piece, len(params)
    psi, p, n_units = params[layout.k_params :], layout.k_location, len(target.dims)
    bends = problem.covariances.bends(psi)
    # Lambda is expanded about psi: the coefficients of these columns are zero there.
    matrices = np.array([*problem.slopes(params), *(matrix for *_, matrix in bends)])
    z, extra = piece.rows.sample.predictors.random, len(matrices)
    assert z is not None
    columns, at = (
        z.T @ np.array([problem.split(params)[1], *matrices]),
        np.insert(params[: layout.k_params], p, np.zeros(extra)),
    )
    order = np.r_[:p, p + extra : len(at), p : p + len(psi)]
    copies = target.copies

    totals, masses = np.zeros((BATCHES, n_units, k)), np.zeros((BATCHES, n_units))
    complete, squares = np.zeros((2, BATCHES, k, k))
    for batch, v, weights in draws:
        shifts = np.einsum("knd,ndr->knr", columns, v[piece.shard.clusters.index]).reshape(extra + 1, -1)
        sample = target.written(weights * copies[:, None])
        rows = sample.predictors
        rows = replace(
            rows,
            location=np.vstack([rows.location, shifts[1:]]),
            offset=shifts[0] + (0 if rows.offset is None else rows.offset),
        )
        assert sample.weights is not None
        # A draw that the data rule out has no weight, and no derivatives.
        live = np.flatnonzero(sample.weights > 1e-200)
        given = problem.rows.on(
            replace(sample, predictors=rows).take(live if len(live) < len(sample) else slice(None))
        )
        if not len(live):
            continue
        if (evaluation := given.evaluate(at)) is None:
            raise InfeasibleError
        complete[batch] += evaluation.information.dense()[np.ix_(order, order)]
        for place, (a, b, _) in enumerate(bends, p + len(psi)):
            for i, j in {(a, b), (b, a)}:
                complete[batch, layout.k_params + i, layout.k_params + j] -= evaluation.gradient[place]
        by_row = np.zeros((len(sample), k))
        by_row[live] = np.vstack(list(given.scores(at)))[:, order]
        repeats = 1 if piece.rows.sample.weights is None else piece.rows.sample.weights[:, None]
        scores = (target.by_unit @ (by_row.reshape(len(target.units), -1) * repeats)).reshape(n_units, -1, k)
        weighted = scores * weights[:, :, None]
        totals[batch] += weighted.sum(axis=1)
        masses[batch] += weights.sum(axis=1)
        squares[batch] += (weighted * copies[:, None, None]).reshape(-1, k).T @ scores.reshape(-1, k)

    mean = totals.sum(axis=0)
    half = np.einsum("bui,uj->bij", totals - masses[:, :, None] * mean / 2, mean * copies[:, None])
    everyone = np.zeros((problem.clusters.units.max() + 1, k))
    everyone[group_values(problem.clusters.units[piece.shard.rows], target.units, n_units)] = (
        mean * copies[:, None]
    )
    deviations = np.einsum("buk,u->bk", totals - masses[:, :, None] * mean, copies)
    return Averages(
        everyone, complete.sum(axis=0), deviations, complete - squares + half + half.swapaxes(1, 2)
    )


@dataclass(frozen=True)
class _Assessment:
    """What one set of draws says. `excess` is how many times more draws the wanted accuracy would take."""

    gradient: Array
    information: Array
    step: Array
    noise: Array
    swamped: bool
    excess: float

    @classmethod
    def of(cls, averages: Averages, params: Array, diagonal: Array, tol: float, unit: float) -> "_Assessment":
        gradient, observed = (
            averages.scores.sum(axis=0) - diagonal * params,
            averages.observed.sum(axis=0) + np.diag(diagonal),
        )
        # In each direction, the share of the complete information that is observed, and its error.
        shares, vectors = linalg.eigh(observed, made_positive(averages.complete + np.diag(diagonal)))
        errors = (
            np.einsum("ij,bik,kj->bj", vectors, averages.observed, vectors).std(axis=0, ddof=1) * BATCHES**0.5
        )
        trusted = np.maximum(np.abs(shares), 2 * errors + 1e-6)
        inverse = vectors / trusted @ vectors.T
        spread = averages.deviations.T @ averages.deviations * BATCHES / (BATCHES - 1)
        pulls, doubts = (
            gradient @ vectors,
            np.einsum("ij,ik,kj->j", vectors, spread, vectors) + 1e-12 * trusted,
        )
        step, noise = inverse @ gradient, inverse @ spread @ inverse
        excess = max(
            unit * (noise.diagonal() / inverse.diagonal()).max() / tol**2,
            (errors / trusted / (2 * _ERROR_OF_ERRORS)).max() ** 2,
        )
        swamped = (
            special.chdtrc(len(params), (pulls**2 / (2 * doubts)).sum()) > 0.1
            or unit * gradient @ step < tol**2
        )
        step *= min(1, 3 / np.sqrt(unit * gradient @ step + 1e-300), 1 / np.abs(step).max())
        return cls(gradient, observed, step, noise, bool(swamped), float(excess))


def _targets(likelihood: MixedLikelihood, params: Array) -> list[Target]:
    problem, out = likelihood.problem, []
    for piece in likelihood.pieces(params):
        _, first, units = np.unique(
            problem.clusters.units[piece.shard.rows], return_index=True, return_inverse=True
        )
        copies = (
            np.ones(len(first))
            if problem.unit_weights is None
            else problem.unit_weights[piece.shard.rows[first]]
        )
        out.append(Target(piece, units, copies))
    return out


def simulate_maximum(
    problem: MixedProblem,
    start: Array,
    diagonal: Array,
    method: str,
    limits: tuple[int, float, int, float],
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Simulated:
    """`limits` are the most iterations; the Monte Carlo error allowed, in standard errors; the most
    draws; and the factor that makes the problem's log-likelihood the model's. Raises InfeasibleError.

    The draws grow whenever the step is within Monte Carlo error of none (Booth & Hobert 1999). The run ends
    when that happens with errors as small as were asked for.
    """
    maxiter, tol, most, unit = limits
    likelihood, params, n_draws = MixedLikelihood(problem, 1, general=True), start, min(_FIRST_DRAWS, most)
    targets, history, stop = _targets(likelihood, params), [(start, 0)], "maxiter"
    chains = [Metropolis(target, rng) for target in targets] if method == "mcnr" else []
    for _ in range(max(maxiter, 1)):
        draws = [c.draws(t, n_draws) for c, t in zip(chains, targets, strict=False)] or [
            iter(Importance(t, n_draws, rng)) for t in targets
        ]
        first, *others = (
            _averages(problem, params, target, own) for target, own in zip(targets, draws, strict=True)
        )
        averages = sum(others, first)
        found = _Assessment.of(averages, params, diagonal, tol, unit)
        for halving in range(30):
            try:
                targets = _targets(likelihood, trial := params + found.step / 2**halving * (maxiter > 0))
                params = trial
                break
            except InfeasibleError:
                continue
        history.append((params, n_draws))
        tick()
        if found.swamped and (found.excess <= 1 or n_draws >= most):
            stop = "converged" if found.excess <= 1 else "stalled"
            break
        if found.swamped:
            n_draws = min(int(n_draws * np.clip(1.3 * found.excess, 1.5, 4)), most)

    integrals = [Importance(target, max(n_draws, min(2000, most)), rng) for target in targets]
    value, variance = -diagonal @ params**2 / 2, 0.0
    for target, own in zip(targets, integrals, strict=True):
        value += target.copies @ (own.log_integrals + target.log_volumes)
        variance += target.copies**2 @ own.variances
    last = Evaluation(float(value), found.gradient, DenseInformation(found.information))
    path = OptimizeResult(params, last, found.step, found.step, len(history) - 1, stop)  # type: ignore[arg-type]
    return Simulated(
        path,
        averages.scores,
        found.noise,
        variance**0.5,
        min(own.effective.min() for own in integrals),
        history,
    )
