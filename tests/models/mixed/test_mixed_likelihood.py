"""The marginal likelihood against brute-force integration, and the recovery of simulated parameters."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import DISTRIBUTIONS, FAMILIES, close, jacobian, probabilities

import ordmod
from ordmod.core.mixed import likelihood

FIXED = {"x": 0.5, "b@1|2": -0.2, "b@2|3": 0.1, "b@scale": 0.3, "1|2": -0.7, "2|3": 0.8}
OPTIONS = {"nonparallel": "~ b", "scale": "~ b", "weights": "n"}


def panel(outer=4, inner=2, size=4, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(product(range(outer), range(inner), range(size)), columns=["a", "site", "visit"])
    n = len(data)
    data = data.assign(
        x=rng.normal(size=n), t=rng.normal(size=n), b=rng.integers(2, size=n), o=rng.normal(size=n) / 4
    )
    return data.assign(y=rng.integers(1, 4, n), n=rng.integers(1, 3, n), rater=rng.integers(3, size=n))


def log_rows(data, family, link, shift):
    """Each row's weighted log-probability at FIXED, for shifts (..., rows)."""
    x, b, o = (data[[name]].to_numpy() for name in "xbo")
    eta = (np.array([-0.7, 0.8]) - 0.5 * x - b * np.array([-0.2, 0.1]) - o - shift[..., None]) / np.exp(
        0.3 * b
    )
    with np.errstate(all="ignore"):
        prob = probabilities(family, link, eta)[..., np.arange(len(data)), data.y - 1]
        return data.n.to_numpy() * np.log(np.nan_to_num(prob))


def by_grid(data, family, link, loadings, step):
    """The log of the integral over standard normal effects, by the trapezoid rule."""
    points = np.array(list(product(np.arange(-6, 6.01, step), repeat=loadings.shape[1])))
    prior = (np.log(step) - np.log(2 * np.pi) / 2 - points**2 / 2).sum(axis=1)
    return special.logsumexp(log_rows(data, family, link, points @ loadings.T).sum(axis=1) + prior)


def dummies(column):
    return pd.get_dummies(column).to_numpy(float)


def slope_loadings(data):
    return np.column_stack([np.ones(len(data)), data.t]) @ np.linalg.cholesky([[0.81, -0.18], [-0.18, 0.25]])


SLOPES = {"sd(Intercept|a)": 0.9, "sd(t|a)": 0.5, "corr(Intercept,t|a)": -0.4}
# The term, its parameters, and the loadings of one level of a on independent standard normals.
STRUCTURES = {
    "(1|a)": ({"sd(Intercept|a)": 0.9}, lambda d: np.full((len(d), 1), 0.9)),
    "(1 + t|a)": (SLOPES, slope_loadings),
    "(1 + t||a)": (SLOPES, lambda d: np.column_stack([np.full(len(d), 0.9), 0.5 * d.t])),
    "cs(site|a)": (
        {"sd(site|a)": 0.8, "corr(site|a)": -0.6},
        lambda d: 0.8 * dummies(d.site) @ np.linalg.cholesky([[1, -0.6], [-0.6, 1]]),
    ),
    "(1|a/site)": (
        {"sd(Intercept|a)": 0.9, "sd(Intercept|a:site)": 0.6},
        lambda d: np.column_stack([np.full(len(d), 0.9), 0.6 * dummies(d.site)]),
    ),
}


@pytest.mark.parametrize(
    ("term", "family", "link"),
    [*product(["(1|a)"], FAMILIES, DISTRIBUTIONS), *product(list(STRUCTURES)[1:], FAMILIES, ["probit"])],
)
def test_quadrature_matches_a_dense_grid(term, family, link):
    data, (params, loadings) = panel(), STRUCTURES[term]
    model = ordmod.ordinal(f"y ~ x + offset(o) + {term}", data, link=link, **FAMILIES[family], **OPTIONS)
    step, n_points = (0.02, 101) if term == "(1|a)" else (0.3, 21)
    expected = sum(by_grid(part, family, link, loadings(part), step) for _, part in data.groupby("a"))
    assert abs(model.loglike(FIXED | params, n_points) - expected) < (1e-6 if term == "(1|a)" else 2e-4)
    assert abs(model.loglike(FIXED | params) - expected) < 1e-3


@pytest.mark.parametrize("family", FAMILIES)
def test_crossed_laplace_matches_dense_algebra(family):
    data = panel()
    model = ordmod.ordinal("y ~ x + offset(o) + (1 + t|a) + (1|rater)", data, **FAMILIES[family], **OPTIONS)
    by_a = (dummies(data.a)[:, :, None] * slope_loadings(data)[:, None]).reshape(len(data), -1)
    loadings = np.hstack([by_a, 0.7 * dummies(data.rater)])

    def rows(move):
        return log_rows(data, family, "logit", loadings @ mode + move[0])

    mode = np.zeros(loadings.shape[1])
    for _ in range(8):
        second = jacobian(lambda move: jacobian(rows, move, 1e-2), [0], 1e-2).ravel()
        curvature = np.eye(len(mode)) - loadings.T * second @ loadings
        mode = mode + np.linalg.solve(curvature, loadings.T @ jacobian(rows, [0]).ravel() - mode)
    expected = rows([0]).sum() - mode @ mode / 2 - np.linalg.slogdet(curvature)[1] / 2
    close(model.loglike(FIXED | SLOPES | {"sd(Intercept|rater)": 0.7}), expected, 1e-8)


@pytest.mark.parametrize(
    ("term", "n_points"),
    [
        *product([*STRUCTURES, "(1 + t|a/site)", "(1|a/site/b)", "(0 + t|a) + (1 + x|a:site)"], [1, 3]),
        *product(
            ["(1|a) + (1|rater) + (1|visit)", "(1 + t|a) + (1 + x|rater)", "cs(site|rater) + (1|a)"], [1]
        ),
    ],
)
@pytest.mark.parametrize(
    ("family", "link"),
    [("cumulative", "logit"), ("adjacent", "probit"), ("backward", "cloglog"), ("cumulative", "cauchit")],
)
def test_gradient_follows_the_modes_and_their_curvature(term, n_points, family, link, monkeypatch):
    monkeypatch.setattr(likelihood, "_SHARD_ROWS", 16)
    model = ordmod.ordinal(f"y ~ x + offset(o) + {term}", panel(), link=link, **FAMILIES[family], **OPTIONS)
    at = np.r_[list(FIXED.values()), np.linspace(0.8, 0.3, len(model.exog_names) - len(FIXED))]
    close(model.score(at, n_points), jacobian(partial(model.loglike, n_points=n_points), at), 1e-6)


@pytest.mark.parametrize("term", [*STRUCTURES, "(1 + t|a/site)"])
def test_both_kinds_of_algebra_give_one_laplace_approximation(term):
    problem = ordmod.cumlogit(f"y ~ x + {term}", panel(), **OPTIONS)._standardised.problem
    at = np.r_[problem.rows.start(), problem.covariances.start() + 0.2]
    tree, general = (
        likelihood.MixedLikelihood(problem, 1, general=flag).value_and_gradient(at) for flag in (False, True)
    )
    close(np.r_[general], np.r_[tree], 1e-10)


def draw(rng, family, link, eta):
    return 1 + (
        probabilities(family, link, eta).cumsum(axis=1)[:, :-1] < rng.uniform(size=(len(eta), 1))
    ).sum(axis=1)


def recovered(fit, truth):
    assert fit.converged
    z = (fit.params - pd.Series(truth)).dropna() / fit.bse[list(truth)]
    assert len(z) == len(truth)
    assert z.abs().max() < 3.3, z
    assert fit.bse[list(truth)].max() < 0.25


@pytest.mark.parametrize(
    ("family", "link", "term"),
    [
        ("cumulative", "loglog", "(1 + t|a)"),
        ("cumulative", "cauchit", "(1|a)"),
        ("adjacent", "probit", "(1|a/site)"),
        ("adjacent", "logit", "cs(site|a)"),
        ("forward", "cloglog", "(1 + t||a)"),
        ("backward", "logit", "(1|a/site)"),
    ],
)
def test_combinations_recover_their_parameters(family, link, term):
    rng, data, (params, loadings) = np.random.default_rng(1), panel(300, size=5), STRUCTURES[term]
    shift = np.concatenate(
        [(z := loadings(part)) @ rng.normal(size=z.shape[1]) for _, part in data.groupby("a")]
    )
    x, b, o = (data[[name]].to_numpy() for name in "xbo")
    eta = (np.array([-0.7, 0.8]) - 0.5 * x - b * np.array([-0.2, 0.1]) - o - shift[:, None]) / np.exp(0.3 * b)
    options = {"link": link, "nonparallel": "~ b", "scale": "~ b", **FAMILIES[family]}
    fit = ordmod.ordinal(
        f"y ~ x + offset(o) + {term}", data.assign(y=draw(rng, family, link, eta)), **options
    ).fit()
    recovered(fit, {name: value for name, value in (FIXED | params).items() if name in fit.params})
    assert abs(fit.model.loglike(fit.params, 45) - fit.llf) < 1e-3


def cauchy_pairs(sd, seed):
    """Where a pair's responses disagree, its integrand is flat or has two modes."""
    rng, g = np.random.default_rng(seed), np.arange(300) // 2
    x = rng.normal(size=300)
    y = np.digitize(x + sd * rng.normal(size=150)[g] + rng.standard_cauchy(300), [-1.5, 0, 1.5])
    return pd.DataFrame({"g": g, "x": x, "y": y})


@pytest.mark.parametrize("sd", [2, 4])
def test_cauchit_pairs_match_a_dense_grid(sd):
    data, v = cauchy_pairs(sd, seed=2), np.arange(-7, 7, 0.04)
    fit = ordmod.ordinal("y ~ x + (1|g)", data, link="cauchit").fit()

    def loglike(params):
        cuts, shift = np.r_[-np.inf, params[1:4], np.inf], params[0] * data[["x"]].to_numpy() + params[4] * v
        prob = (np.arctan(cuts[data.y + 1, None] - shift) - np.arctan(cuts[data.y, None] - shift)) / np.pi
        return np.log((prob[::2] * prob[1::2]) @ np.exp(-(v**2) / 2) * 0.04 / np.sqrt(2 * np.pi)).sum()

    at = fit.params.to_numpy()
    covariance = np.linalg.inv(-jacobian(lambda p: jacobian(loglike, p, 1e-2).ravel(), at, 1e-2))
    assert abs(fit.llf - loglike(at)) < 1e-3
    assert np.abs(covariance @ jacobian(loglike, at).ravel() / fit.bse).max() < 2e-3
    assert np.abs(np.sqrt(covariance.diagonal()) / fit.bse - 1).max() < 2e-3


@pytest.mark.parametrize("method", ["mcem", "mcnr"])
def test_draws_reach_the_second_modes_of_cauchit_pairs(method):
    model = ordmod.ordinal("y ~ x + (1|g)", cauchy_pairs(2, seed=2), link="cauchit")
    fit = model.fit(method=method, rng=0, tol=0.1)
    assert ((fit.params - model.fit().params) / fit.numerical_errors).abs().max() < 3.5


def test_laplace_by_default_warns_of_cauchit_pairs():
    data = cauchy_pairs(2, seed=2).assign(rater=np.arange(300) % 5)
    data["y"] = (data.y + (data.rater == 0)).clip(0, 3)
    with pytest.warns(ordmod.ConvergenceWarning, match="cauchit link and so few rows"):
        ordmod.ordinal("y ~ x + (1|g) + (1|rater)", data, link="cauchit").fit()


def test_crossed_effects_with_structured_thresholds_recover_their_parameters():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(
        {"a": rng.integers(120, size=5000), "rater": rng.integers(50, size=5000), "x": rng.normal(size=5000)}
    )
    location = 0.5 * data.x + 0.8 * rng.normal(size=120)[data.a] + 0.5 * rng.normal(size=50)[data.rater]
    data["y"] = draw(rng, "adjacent", "logit", -0.9 + 0.6 * np.arange(4) - location.to_numpy()[:, None])
    fit = ordmod.adjcat("y ~ x + (1|a) + (1|rater)", data, thresholds="equidistant").fit()
    recovered(
        fit,
        {"x": 0.5, "1|2": -0.9, "threshold_spacing": 0.6, "sd(Intercept|a)": 0.8, "sd(Intercept|rater)": 0.5},
    )
    assert "Laplace" in str(fit.summary())


def test_clusters_of_one_row_and_of_thousands():
    rng = np.random.default_rng(3)
    g = np.r_[np.repeat(np.arange(6), 2500), 6 + np.arange(400)]
    x = rng.normal(size=len(g))
    y = np.digitize(0.5 * x + rng.normal(size=406)[g] + rng.logistic(size=len(g)), [-1, 1])
    recovered(
        ordmod.cumlogit("y ~ x + (1|g)", {"y": y, "x": x, "g": g}).fit(), {"x": 0.5, "sd(Intercept|g)": 1}
    )
