"""Autoregressive random effects, and Monte Carlo fits against quadrature."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from support import close, jacobian, probabilities, simulate

import ordmod


def serial(times, rho=0.6, clusters=150):
    rng, lags = np.random.default_rng(1), np.abs(np.subtract.outer(times, times))
    u = 1.8 * rng.normal(size=(clusters, len(times))) @ np.linalg.cholesky(rho**lags).T
    data = pd.DataFrame(product(range(clusters), times, range(2)), columns=["id", "t", "twin"])
    data["x"] = rng.normal(size=len(data))
    return data.assign(y=np.digitize(data.x + u.repeat(2) + rng.logistic(size=len(data)), [-1, 1]))


@pytest.mark.parametrize(("times", "rho"), [([1, 2, 4], -0.6), ([0.0, 0.7, np.e], 0.6)])
def test_autoregressive_effects_by_brute_force(times, rho):
    data = serial(times, rho)
    fit = ordmod.cumlogit("y ~ x + ar1(t | id)", data.sample(frac=1, random_state=0)).fit(n_points=9)
    beta, *cuts, sd, corr = fit.params
    assert abs(corr - rho) < 3 * fit.bse["corr(t|id)"] < 0.4
    covariance = sd**2 * corr ** np.abs(np.subtract.outer(times, times))
    close(fit.cov_re["id"], covariance)
    points, weights = np.polynomial.hermite_e.hermegauss(24)
    u = np.array(list(product(points, repeat=3))) @ np.linalg.cholesky(covariance).T
    weights = np.prod(list(product(weights / weights.sum(), repeat=3)), axis=1)
    total = 0
    for _, own in data.groupby("id"):
        eta = np.array(cuts) - (beta * own.x.to_numpy() + u.repeat(2, axis=1))[..., None]
        total += np.log(weights @ probabilities("cumulative", "logit", eta)[:, range(6), own.y].prod(axis=1))
    close(fit.llf, total, 1e-5)
    at = fit.params.to_numpy() * 0.95
    close(fit.model.score(at, 3), jacobian(lambda p: fit.model.loglike(p, 3), at), 1e-5)


def test_laplace_by_default_warns_when_autoregressive_effects_have_few_rows():
    with pytest.warns(ordmod.ConvergenceWarning, match="Laplace's estimates are biased"):
        ordmod.cumlogit("y ~ x + ar1(t | id)", serial(range(6), clusters=40)).fit()


def test_autoregressive_times():
    data = serial([1, 2, 3], clusters=60)
    words = pd.Categorical.from_codes(data.t - 1, ["spring", "summer", "autumn"], ordered=True)
    fit = ordmod.cumlogit("y ~ x + ar1(t | id)", data).fit(n_points=1)
    for times in words, 7 * data.t, pd.Timestamp("2020-01-01") + pd.to_timedelta(data.t, "W"):
        close(fit.update(data=data.assign(t=times)).params, fit.params, 1e-5)
    with pytest.raises(ordmod.InputError, match="needs times in order"):
        fit.update(data=data.assign(t=words.astype(str)))
    assert "mcem" in str(fit.summary())
    assert ordmod.cumlogit("y ~ x + (1 | id) + ar1(t | id)", data).exog_names[-3:] == [
        "sd(Intercept|id)",
        "sd(t|id)",
        "corr(t|id)",
    ]


CASES = {
    "ulcer": ("size ~ drug + C(week) + (1 | patient)", ordmod.datasets.load_ulcer(), {}),
    "serial": ("y ~ x + ar1(t | id)", serial([1, 2, 3], clusters=50), {"family": "adjacent"}),
    "weighted": (
        "y ~ s(x, k=4, sp=5) + (1 | id)",
        simulate(2, 200, sd=1.5).assign(m=lambda d: 1 + d.id % 2),
        {"weights": "n", "group_weights": "m", "scale": "~ b", "family": "continuation"},
    ),
}


@pytest.mark.parametrize("method", ["mcem", "mcnr"])
@pytest.mark.parametrize("case", CASES)
def test_monte_carlo_reaches_the_maximum_within_its_own_errors(case, method):
    formula, data, options = CASES[case]
    model = ordmod.ordinal(formula, data, **options)
    exact, fit = model.fit(), model.fit(method=method, rng=0, tol=0.06, progress=False)
    errors = fit.numerical_errors
    assert fit.converged
    assert (np.abs(fit.params - exact.params) < 5 * errors[:-1]).all()
    assert (errors[:-1] < 0.1 * exact.bse).all()
    assert np.abs(fit.bse / exact.bse - 1).max() < 0.12
    assert abs(fit.llf - model.loglike(fit.params)) < 4 * errors["llf"] < 0.4
    assert fit.history["draws"].is_monotonic_increasing


def test_monte_carlo_is_reproducible_and_honest():
    model = ordmod.cumlogit(*CASES["ulcer"][:2])
    first, again, other = (model.fit(method="mcem", rng=seed, tol=0.2) for seed in (3, 3, 4))
    pd.testing.assert_frame_equal(first.history, again.history, check_exact=True)
    assert (first.params != other.params).all()
    assert len(first.plot_trace().axes) == 8
    # From Fu's own stopping point, plain EM steps are tiny.
    far = model.fit(first.params * 1.287 / 2.887, method="mcem", rng=0)
    assert abs(far.params["sd(Intercept|patient)"] - 2.887) < 0.1
    with pytest.warns(ordmod.ConvergenceWarning, match="Monte Carlo error is still above"):
        assert model.fit(method="mcnr", rng=0, max_draws=200).convergence.status == "imprecise"
    with pytest.raises(ordmod.InputError, match="n_points applies only"):
        model.fit(method="mcem", n_points=3)
    with pytest.raises(ordmod.UnavailableError, match="Monte Carlo"):
        model.fit().history  # noqa: B018
