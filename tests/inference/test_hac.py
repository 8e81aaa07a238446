"""Newey and West's errors, against statsmodels and against their definition."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, simulate

import ordmod

DATA = simulate(3).assign(t=lambda d: 2 * np.random.default_rng(0).permutation(len(d)) // 3, w=lambda d: d.z)


def by_definition(fit, scores, lag, width):
    bread = np.linalg.inv(-fit.model.hessian(fit.params))
    return bread @ scores.T @ (1 - np.abs(lag) / width).clip(0) @ scores @ bread


@pytest.mark.parametrize("options", [{"maxlags": 0}, {"maxlags": 5}, {"maxlags": 3, "use_correction": True}])
def test_a_binary_response_agrees_with_statsmodels(options):
    data = DATA.assign(high=1 * (DATA.y > DATA.y.median()))
    ours = ordmod.cumlogit("high ~ x + z", data).fit(cov_type="HAC", cov_kwds=options)
    theirs = smf.logit("high ~ x + z", data).fit(disp=False, cov_type="HAC", cov_kwds=dict(options))
    close(ours.bse.to_numpy(), theirs.bse[["x", "z", "Intercept"]].to_numpy(), 1e-7)


@pytest.mark.parametrize("weights", [{}, {"sample_weights": "w"}, {"weights": "n"}])
def test_times_series_and_weights(weights):
    data = DATA.assign(t=lambda d: 7 * (d.t + 40 * (d.t > 50)), n=lambda d: 1 + d.index % 3)
    model = ordmod.adjcat("y ~ x", data, scale="~ b", **weights)
    fit = model.fit(tol=1e-12, cov_type="HAC", cov_kwds={"maxlags": 4, "time": "t", "groups": "g"})
    t, g = data.t.to_numpy() / 7, data.g.to_numpy(object)
    lag = np.where(g[:, None] == g, t[:, None] - t, np.inf)
    close(fit.cov_params().to_numpy(), by_definition(fit, model.score_obs(fit.params), lag, 5), 1e-8)
    assert "4 lags of 7 in t" in str(fit.summary())
    close(pickle.loads(pickle.dumps(fit)).test_parallel().statistic, fit.test_parallel().statistic)


def test_a_continuous_response_and_intervals():
    data = DATA.assign(y=lambda d: d.y + np.random.default_rng(1).uniform(size=len(d)))
    lag = np.subtract.outer(*[np.arange(len(data))] * 2)
    for model in ordmod.cumlogit("y ~ x", data), ordmod.intreg("y ~ x", data):
        fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": 2})
        close(
            fit.bse.to_numpy() ** 2, by_definition(fit, model.score_obs(fit.params), lag, 3).diagonal(), 1e-7
        )


def test_what_assumes_independent_rows_is_refused_with_advice_that_works():
    fit = ordmod.cumlogit("y ~ x", DATA).fit(cov_type="HAC")
    with pytest.raises(ordmod.InputError, match="method='score'"):
        fit.test_parallel("brant")
    assert 0 < fit.test_parallel("score").pvalue < 1
    with pytest.raises(ordmod.InputError, match="independent rows"):
        fit.goodness_of_fit("hosmer-lemeshow")
    with pytest.raises(ordmod.InputError, match="Give groups="):
        fit.bootstrap(5)
    assert fit.bootstrap(5, groups=DATA.index // 10, rng=0).kind == "clusters"
    model = ordmod.cumlogit("y ~ x", DATA, weights=1 + DATA.index % 2)
    with pytest.raises(ordmod.InputError, match="need their time"):
        model.fit(cov_type="HAC")
    with pytest.raises(ordmod.InputError, match="Bartlett"):
        model.fit(cov_type="HAC", cov_kwds={"time": "t", "kernel": "uniform"})
