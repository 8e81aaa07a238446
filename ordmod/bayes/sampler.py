"""All contact with nutpie, whose No-U-Turn sampler draws the chains, and with ArviZ."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ordmod._messages import ignoring
from ordmod.bayes.density import Density
from ordmod.core.rows import Array

STATISTICS = {"diverging": "diverging", "energy": "energy", "tree_depth": "depth", "n_steps": "n_steps"}
MAX_DEPTH = 10


class Chain(NamedTuple):
    """By draw: what `Density.report` gives, and the sampler's STATISTICS, (draws, 4)."""

    params: Array
    sizes: Array
    effects: Array
    statistics: Array


def require(name: str) -> Any:
    try:
        # ArviZ 0.23 announces its next version on import.
        with ignoring(FutureWarning):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"Bayesian fits need {name.partition('.')[0]}, which comes with ordmod's extra 'bayes'. In "
            'ordmod\'s folder run: pip install ".[bayes]"; or anywhere: pip install nutpie arviz'
        ) from error


def run_chain(
    density: Density, draws: int, tune: int, target_accept: float, seed: int, tick: Callable[[], None] | None
) -> Chain:
    def logp(x: Array) -> tuple[float, Array]:
        if tick is not None:
            tick()
        return density(x)

    nutpie = require("nutpie")
    model = require("nutpie.compiled_pyfunc").from_pyfunc(
        density.size,
        lambda: logp,
        lambda *seeds: lambda x: {"x": x.copy()},
        [np.dtype(float)],
        [(density.size,)],
        ["x"],
        make_initial_point_fn=density.start,
    )
    sampler = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=1,
        cores=1,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        target_accept=target_accept,
        maxdepth=MAX_DEPTH,
        # Left to wait by itself, nutpie swallows Ctrl-C and returns the draws so far.
        blocking=False,
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
    params, sizes, effects = map(
        np.array, zip(*map(density.report, trace["posterior"]["x"].to_numpy()[0]), strict=True)
    )
    statistics = [trace["sample_stats"][name].to_numpy()[0] for name in STATISTICS.values()]
    return Chain(params, sizes, effects, np.column_stack(statistics).astype(float))


def diagnose(draws: Array) -> Array:
    """Rank-normalised split R-hat, and the bulk and tail effective sample sizes (Vehtari et al. 2021).

    `draws` is (chains, draws, k), and the result (k, 3). One chain is compared with itself, by halves.
    """
    arviz, half = require("arviz"), draws.shape[1] // 2
    compared = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half, -1)
    dataset = require("xarray").Dataset
    own, halves = (dataset({"x": (("chain", "draw", "k"), values)}) for values in (draws, compared))
    with np.errstate(all="ignore"):
        found = (
            arviz.rhat(halves),
            arviz.ess(own, method="bulk"),
            arviz.ess(own, method="tail", prob=(0.05, 0.95)),
        )
    return np.column_stack([part["x"].to_numpy() for part in found])


def inference_data(
    groups: dict[str, dict[str, Array]], coords: dict[str, Any], dims: dict[str, list[str]]
) -> Any:
    arviz = require("arviz")
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


def leave_one_out(log_likelihood: Array, efficiency: float) -> tuple[Array, Array]:
    """Each observation's log predictive density given the others, and the Pareto k of its weights.

    By Pareto-smoothed importance sampling (Vehtari, Gelman & Gabry 2017). `log_likelihood` is (chains, draws,
    n), and `efficiency` the effective share of the draws.
    """
    elpd, shape = log_likelihood[0, 0].copy(), np.zeros(log_likelihood.shape[2])
    # A response that is censored to all the levels is certain, and has no tail to smooth.
    if (varies := np.ptp(log_likelihood, axis=(0, 1)) > 1e-12).any():
        own = log_likelihood[..., varies]
        data = inference_data({"posterior": {"x": own[..., 0]}, "log_likelihood": {"y": own}}, {}, {})
        with ignoring(UserWarning), np.errstate(all="ignore"):
            found = require("arviz").loo(data, pointwise=True, reff=efficiency, **_log_scale())
        elpd[varies], shape[varies] = found["elpd_i" if hasattr(found, "elpd_i") else "loo_i"], found.pareto_k
    return elpd, shape


def _log_scale() -> dict[str, str]:
    """Before version 1, ArviZ's settings may ask for deviances."""
    return {"scale": "log"} if require("arviz").__version__.startswith("0.") else {}
