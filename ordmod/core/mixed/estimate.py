"""Maximisation of a marginal likelihood: BFGS steps, enough quadrature points, then Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ordmod.core.mixed.clusters import Clusters
from ordmod.core.mixed.likelihood import MixedLikelihood, MixedProblem
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import OptimizeResult, maximize, penalise
from ordmod.core.solvers.quasi_newton import Observed, Secant, information_by_differences, made_positive

# Points are added, along this ladder, until the log-likelihood is stable to STABLE.
STABLE = 1e-3
_LADDER = (3, 5, 7, 9, 11, 15, 21, 31, 45, 65, 101, 151, 225)
# Quadrature is the default up to this many effects a row, and stops at these sizes of its grid.
_MOST_DIMS, MOST_NODES, _MOST_CELLS = 4, 60_000, 300_000_000
# Effects with a standard deviation of so many interquartile ranges of the link leave it 1% of the variance.
_DWARFS = 8
# Differences this wide average over the corners of a rough likelihood.
WIDE_STEP = 0.01


def uses_quadrature(clusters: Clusters) -> bool:
    """Whether quadrature is the default."""
    return clusters.nested and sum(clusters.dims) <= _MOST_DIMS


def accuracy(likelihood: MixedLikelihood) -> float:
    """What the log-likelihood should be stable to. Over a corner, the error falls only as 1 / points."""
    return STABLE * (50 if likelihood.problem.rows.family.link.cornered else 1)


def _rough(likelihood: MixedLikelihood) -> bool:
    """Whether the sum over nodes has a small corner for each row and node, which the integral has not."""
    return likelihood.problem.rows.family.link.cornered and likelihood.n_points > 1


def most_points(clusters: Clusters) -> int:
    """The most points for each effect that a caller may ask for."""
    return min(int(MOST_NODES ** (1 / sum(clusters.dims))), 300) if clusters.nested else 1


def _ladder(clusters: Clusters) -> list[int]:
    return [
        q
        for q in _LADDER
        if q <= 5 or q ** sum(clusters.dims) <= min(MOST_NODES, _MOST_CELLS / len(clusters))
    ]


def enough_points(
    likelihood: MixedLikelihood, params: Array, tick: Callable[[], None], unit: float = 1.0
) -> tuple[int, float]:
    """The first rung, from the present one up, that the next confirms; and the change that the next makes.

    Errors can cancel by chance, so where the grid is small the next two must both agree.
    """
    dims, ladder = sum(likelihood.problem.clusters.dims), _ladder(likelihood.problem.clusters)
    least = max(likelihood.n_points, 21 if likelihood.problem.rows.family.link.cornered and dims == 1 else 1)
    ladder = [q for q in ladder if q >= min(least, ladder[-2])]
    span, values = 3 if dims <= 2 else 2, []
    # A flat mode moves fast with the parameters, which magnifies the rule's error in the information.
    aim = accuracy(likelihood) / (2 if likelihood.problem.rows.family.link.log_concave else 100)
    for rung, n_points in enumerate(ladder):
        values.append(unit * likelihood.with_points(n_points).value(params))
        tick()
        if len(values) >= span and (change := float(np.ptp(values[-span:]))) < aim:
            return ladder[rung + 1 - span], change
    return ladder[-1], abs(values[-1] - values[-2])


def separates_within(likelihood: MixedLikelihood, params: Array) -> bool:
    """Whether the effects at their modes predict every row, and the parameters can all grow without loss.

    As they grow the integrands become steps, so once the effects dwarf the link's own spread, any maximum
    that a grid of nodes finds is made by the grid.
    """
    quartiles = likelihood.problem.rows.family.link.ppf(np.array([0.25, 0.75]))
    variances = []
    for piece in likelihood.pieces(params):
        with np.errstate(all="ignore"):
            rows = replace(piece.rows.rounded(), sample=replace(piece.rows.sample, weights=None))
            if not rows.at(piece.mode.shift, 2)[0].min() > np.log(0.6):
                return False
        variances.append((piece.loadings**2).sum(axis=1))
    if np.sqrt(np.concatenate(variances).mean()) > _DWARFS * np.ptp(quartiles):
        return True
    fine = MixedLikelihood(likelihood.problem, _ladder(likelihood.problem.clusters)[-1], likelihood.modes)
    doubled = 2 * params
    doubled[likelihood.problem.layout.delta] /= 2
    in_proportion = np.allclose(likelihood.problem.split(doubled)[1], 2 * likelihood.problem.split(params)[1])
    return in_proportion and fine.value(doubled) > fine.value(params) - 5 * STABLE


@dataclass(frozen=True)
class MixedPath:
    """`change` is what more points do to the log-likelihood, or None if their number was not searched for."""

    path: OptimizeResult
    likelihood: MixedLikelihood
    change: float | None
    observed: Observed


def maximum_marginal_likelihood(
    problem: MixedProblem,
    start: Array,
    n_points: int | None,
    maxiter: int,
    tol: float,
    tick: Callable[[], None],
    unit: float = 1.0,
    diagonal: Array | None = None,
) -> MixedPath | None:
    """None if `start` is infeasible. `unit` times the problem's log-likelihood is the one to stabilise.

    With a penalty `diagonal`, the last steps are left to a caller who may want to change it first.
    """
    search = n_points is None and uses_quadrature(problem.clusters)
    dims, params, steps, change = sum(problem.clusters.dims), start, 0, None
    # Laplace's curvature can vanish where the rows' log-likelihoods are not concave, so it only steers.
    rough = min(n_points or 3, 3) if search or n_points else 1
    likelihood = MixedLikelihood(problem, 1 if problem.rows.family.link.log_concave else rough)
    first = likelihood.value_and_gradient(start)
    matrix = first and information_by_differences(likelihood, start, first[1], tick, rough=True)
    if matrix is None:
        return None
    matrix, wanted = made_positive(matrix), n_points or (7 if search and dims == 1 else rough)
    stages = [rough, wanted] if wanted**dims > 30 and wanted > rough else [wanted]
    while stages:
        likelihood = likelihood.with_points(stages.pop(0))
        secant = Secant(likelihood, matrix, 0 * start if diagonal is None else diagonal)
        loose = stages or (search and change is None) or diagonal is not None or _rough(likelihood)
        path = maximize(penalise(secant, diagonal), params, maxiter - steps, 1e-3 if loose else 3e-7, tick)
        if path is None:
            return None
        params, steps, matrix = path.params, steps + path.iterations, secant.matrix
        if search:
            checked, (needed, change) = change is not None, enough_points(likelihood, params, tick, unit)
            stages = [] if checked and needed <= likelihood.n_points else [needed]
    assert path is not None
    observed = Observed(likelihood, tick)
    if _rough(likelihood):
        observed = replace(observed, stale=WIDE_STEP, step=WIDE_STEP)
    found = MixedPath(replace(path, iterations=steps), likelihood, change, observed)
    return found if diagonal is not None else finish(found, params, maxiter, tol, tick)


def finish(
    found: MixedPath,
    start: Array,
    maxiter: int,
    tol: float,
    tick: Callable[[], None],
    diagonal: Array | None = None,
) -> MixedPath | None:
    """Newton's method with the observed information."""
    steps, rough = found.path.iterations, _rough(found.likelihood)
    most = min(maxiter - steps, 3 if rough else 12)
    path = maximize(penalise(found.observed, diagonal), start, most, max(tol, 1e-4) if rough else tol, tick)
    if path is None:
        return None
    steps, stop = steps + path.iterations, path.stop
    if rough and steps < maxiter and 0 <= path.last.gradient @ path.step < 10 * STABLE:
        stop = "converged"
    elif stop == "maxiter" and steps < maxiter:
        # It was not the caller's limit that ended the iteration, so raising that would not help.
        stop = "stalled"
    return replace(found, path=replace(path, iterations=steps, stop=stop))
