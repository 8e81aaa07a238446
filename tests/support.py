"""Simulated data, and a likelihood written directly from the model's definition with SciPy."""

import numpy as np
import pandas as pd
from scipy import stats

DISTRIBUTIONS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}
MIRRORED_LINK = {"cloglog": "loglog", "loglog": "cloglog"}
FAMILIES = {
    "cumulative": {"family": "cumulative"},
    "adjacent": {"family": "adjacent"},
    "forward": {"family": "continuation", "direction": "forward"},
    "backward": {"family": "continuation", "direction": "backward"},
}
WINE = "rating ~ temp + contact"


def close(actual, expected, tolerance=1e-7):
    """Compare by label where `expected` has labels."""
    if isinstance(expected, dict):
        expected = pd.Series(expected)
    if isinstance(expected, pd.Series) and isinstance(actual, pd.Series) and expected.index.is_unique:
        actual = actual[expected.index]
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, equal_nan=False)


def criterion(fit):
    return fit.llf if hasattr(fit, "llf") else fit.qic


def same_fit(actual, expected, tolerance=1e-7):
    assert actual.nobs == expected.nobs
    assert set(actual.params.index) == set(expected.params.index)
    close(criterion(actual), criterion(expected), tolerance)
    close(actual.params, expected.params, tolerance)
    close(actual.bse, expected.bse, tolerance)


def simulate(seed=0, n=400, cuts=(-1.2, -0.3, 0.5, 1.4), sd=0.0):
    """Response y; numbers x, z; 0/1 b; factor g; offset o; counts n; weights w; crossed groups id, item."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 3, n), "b": rng.integers(2, size=n)})
    data = data.assign(g=rng.choice(["p", "q", "r"], n), o=rng.normal(size=n) / 4, id=np.arange(n) % 40)
    data = data.assign(n=rng.integers(1, 4, n), w=rng.uniform(0.5, 2, n))
    latent = 0.7 * data.x - 0.4 * data.b + 0.3 * (data.g == "r") + rng.logistic(size=n)
    data["item"] = np.arange(n) % 13
    latent += sd * (rng.normal(size=40)[data.id] + 0.7 * rng.normal(size=13)[data["item"]])
    return data.assign(y=latent if cuts is None else np.digitize(latent, cuts) + 1)


def from_counts(**groups):
    """A row for each individual, with its group g and response y, from each group's counts by level."""
    rows = [(g, j + 1) for g, counts in groups.items() for j, n in enumerate(counts) for _ in range(n)]
    return pd.DataFrame(rows, columns=["g", "y"])


def fanned(n=300):
    """Two curves that meet within the range of x."""
    rng = np.random.default_rng(1)
    x, u = rng.uniform(0, 2, n), rng.uniform(size=n)
    low, high = stats.logistic.cdf(1.6 * x - 1.5), stats.logistic.cdf(1 - 0.4 * x)
    y = 1 + (u > low) + (u > np.maximum(low, high))
    return pd.DataFrame({"x": x, "y": y, "z": rng.normal(size=n), "id": np.arange(n) % 60})


def panel(seed=0, clusters=150, times=(0, 1, 3), cuts=(-1.3, -0.3, 0.6), dropped=0.15):
    """Shuffled clusters with gaps. Margins are cumulative logit in x and the cluster's b; z is noise."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.arange(clusters).repeat(len(times)), "t": np.tile(times, clusters)})
    n, lag = len(data), np.abs(np.subtract.outer(times, times))
    data = data.assign(
        x=rng.uniform(-1, 1, n), z=rng.uniform(size=n), b=data.id % 2, o=rng.normal(size=n) / 4
    )
    normal = rng.normal(size=(clusters, len(times))) @ np.linalg.cholesky(0.55 ** np.sqrt(lag)).T
    latent = 0.4 * data.x - 0.5 * data.b + stats.logistic.ppf(stats.norm.cdf(normal.ravel()))
    return data.assign(y=np.digitize(latent, cuts) + 1).sample(frac=1 - dropped, random_state=seed)


def probabilities(family, link, eta):
    """P(Y = k), with levels last, from the predictors (..., cuts)."""
    cdf, one = DISTRIBUTIONS[link].cdf(eta), np.ones((*eta.shape[:-1], 1))
    sf = DISTRIBUTIONS[link].sf(eta)

    def join(*parts):
        return np.concatenate(parts, axis=-1)

    if family == "cumulative":
        return np.diff(join(0 * one, cdf, one))
    if family == "adjacent":
        mass = join(one, np.cumprod(sf / cdf, axis=-1))
        return mass / mass.sum(axis=-1, keepdims=True)
    if family == "forward":
        return join(cdf, one) * join(one, np.cumprod(sf, axis=-1))
    return join(one, sf) * join(np.cumprod(cdf[..., ::-1], axis=-1)[..., ::-1], one)


def jacobian(function, at, step=1e-4):
    """Fourth-order central differences, with the parameters on the last axis."""
    at = np.asarray(at, float)

    def difference(move):
        return np.asarray(function(at + move), float) - np.asarray(function(at - move), float)

    moves = step * np.eye(len(at))
    return np.stack([(8 * difference(move) - difference(2 * move)) / (12 * step) for move in moves], axis=-1)
