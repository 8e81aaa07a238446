"""Monte Carlo fits of a mixed model: the run from the Laplace estimate, and its record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ordmod._messages import generator, warn
from ordmod.core.mixed.likelihood import InfeasibleError
from ordmod.core.mixed.monte_carlo import Simulated, simulate_maximum
from ordmod.core.rows import Array
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.fitting.controls import Controls
from ordmod.fitting.progress import progress_bar
from ordmod.models.mixed.parameters import Standardised

NAMES = {
    "mcem": "Monte Carlo EM with importance sampling",
    "mcnr": "Monte Carlo Newton-Raphson with Metropolis-Hastings",
}
# By default an iteration handles at most so many pairs of a row and a draw.
_MOST_CELLS = 40_000_000
# With fewer effective draws than this, importance weights cannot be trusted.
_FEW_DRAWS = 50


@dataclass(frozen=True)
class Sampling:
    """What a Monte Carlo fit was asked for."""

    method: str
    rng: Any
    max_draws: int | None


@dataclass(frozen=True)
class Record:
    """The Monte Carlo `errors` of the estimates and of the likelihood; `trace` and `draws` by iteration."""

    errors: Array
    llf_error: float
    trace: Array
    draws: Array


def run(
    model: Standardised, start: Array, diagonal: Array, sampling: Sampling, controls: Controls
) -> Simulated:
    problem = model.problem
    most = sampling.max_draws or max(_MOST_CELLS // len(problem.clusters), 400)
    limits = controls.maxiter, controls.tol, most, model.unit
    try:
        with progress_bar(controls.progress, "Sampling") as tick:
            rng = generator(sampling.rng)
            found = simulate_maximum(problem, start, diagonal, sampling.method, limits, rng, tick)
    except InfeasibleError:
        raise InputError("The likelihood is zero where the sampling starts; check start_params.") from None
    if found.effective < _FEW_DRAWS and sampling.method == "mcem":
        raise InputError(
            f"Importance sampling fails here: some cluster's effects are so many, or so far from normal, "
            f"that its weights leave {found.effective:.0f} effective draws. Use method='mcnr'."
        )
    # A variance or an angle that is within Monte Carlo error of zero is on its boundary.
    params, k = found.path.params.copy(), model.k_fixed
    near = np.abs(params[k:]) < 3 * np.sqrt(found.noise.diagonal()[k:])
    params[k:][near & (problem.covariances.start() != 0)] = 0
    return replace(found, path=replace(found.path, params=params))


def record(model: Standardised, found: Simulated, jacobian: Array) -> tuple[Record, tuple[str, ...]]:
    """Also any caution, which is warned of."""
    errors = np.sqrt((jacobian @ found.noise * jacobian).sum(axis=1))
    trace = np.array([model.to_user(params)[0] for params, _ in found.history])
    own = Record(
        errors, model.unit * found.value_error, trace, np.array([draws for _, draws in found.history])
    )
    if found.effective >= _FEW_DRAWS:
        return own, ()
    message = "The log-likelihood rests on few effective draws and may be too low; the estimates stand."
    warn(message, ConvergenceWarning)
    return own, (message,)
