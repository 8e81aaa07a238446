"""Latent-process models, against SciPy's multivariate normal probabilities and against simulation."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.arima_process import arma_acf
from support import FAMILIES, close, jacobian, panel, probabilities, same_fit

import ordmod

DATA = panel(2, 50, times=(0, 1, 2, 4))
TIMES = [0, 1, 2, 4]


def series(n, ar=(0.6,), ma=(), seed=0):
    rng = np.random.default_rng(seed)
    z = signal.lfilter([1, *ma], [1, *(-a for a in ar)], rng.normal(size=n + 200))[200:]
    z, x = (
        z / np.sqrt((signal.lfilter([1, *ma], [1, *(-a for a in ar)], np.eye(1, 200)[0]) ** 2).sum()),
        rng.normal(size=n),
    )
    return pd.DataFrame({"t": np.arange(n), "x": x, "y": np.digitize(0.5 * x + z, [-0.8, 0, 0.9]) + 1})


def matrix(correlation, values, times):
    lags = np.abs(np.subtract.outer(times, times))
    if correlation == "ar1":
        return values[0] ** lags
    if correlation == "exchangeable":
        return np.where(lags == 0, 1, values[0])
    if correlation == "arma(1,1)":
        return arma_acf([1, -values[0]], [1, values[1]], 12)[lags]
    full, at = np.eye(4), [TIMES.index(t) for t in times]
    full[np.triu_indices(4, 1)] = full.T[np.triu_indices(4, 1)] = values
    return full[np.ix_(at, at)]


def box(family, link, params, rows, lo, hi):
    cdf = probabilities(family, link, params[1:4] - params[0] * rows.x.to_numpy()[:, None]).cumsum(axis=1)
    edges = np.pad(stats.norm.ppf(cdf[:, :-1]), ((0, 0), (1, 1)), constant_values=(-9, 9))
    return edges[range(len(rows)), lo - 1], edges[range(len(rows)), hi]


def probability(lower, upper, cov):
    seeded = type(stats.multivariate_normal)(seed=0)
    return seeded.cdf(upper, cov=cov, abseps=1e-8, maxpts=200_000, lower_limit=lower)


@pytest.mark.parametrize(
    ("correlation", "family", "link", "values", "tolerance"),
    [
        ("ar1", "cumulative", "probit", [-0.85], 2e-3),
        ("ar1", "adjacent", "logit", [0.7], 2e-3),
        ("exchangeable", "forward", "cloglog", [0.4], 0.02),
        ("arma(1,1)", "cumulative", "logit", [0.3, 0.5], 0.02),
        ("unstructured", "cumulative", "probit", [0.5, 0.2, -0.1, 0.4, 0.1, 0.6], 0.02),
    ],
)
def test_likelihood_and_derivatives(correlation, family, link, values, tolerance):
    data = DATA[DATA.id < 25].assign(hi=lambda d: d.y.mask((d.y == 2) & (d.z < 0.5), 3))
    if correlation == "ar1" and values[0] < 0:
        data = data[data.id.isin(data.id.unique()[:20])]
        values = [-0.5]
    model = ordmod.latent(
        "interval(y, hi) ~ x", data, "id", time="t", correlation=correlation, link=link, **FAMILIES[family]
    )
    params = np.r_[0.4, -1, -0.2, 0.6, values]
    total = sum(
        np.log(
            probability(
                *box(family, link, params, rows, rows.y, rows.hi),
                matrix(correlation, values, rows.t.to_numpy()),
            )
        )
        for _, rows in data.groupby("id")
    )
    assert abs(model.loglike(params) - total) < tolerance
    close(model.score(params), jacobian(model.loglike, params), 1e-6)
    close(model.hessian(params), jacobian(model.score, params), 1e-5)


def test_pairwise_by_definition():
    fit = ordmod.latent("y ~ x", DATA, "id", time="t", correlation="unstructured").fit(method="pairwise")
    total, params = 0, fit.params.to_numpy()
    for _, rows in DATA.groupby("id"):
        for pair in list(combinations(range(len(rows)), 2)) or [(0,)]:
            own = rows.iloc[list(pair)]
            total += np.log(
                probability(
                    *box("cumulative", "probit", params, own, own.y, own.y),
                    matrix("", params[4:], own.t.to_numpy()),
                )
            )
    close(fit.composite_llf, total, 1e-6)
    close(fit.correlations(), matrix("", params[4:], TIMES))
    with pytest.raises(ordmod.UnavailableError, match="clic"):
        fit.aic  # noqa: B018


def test_a_long_series_by_every_route():
    data = series(400).drop([5, 6, 200]).sample(frac=1, random_state=0)
    model = ordmod.latent("y ~ x", data, time="t")
    fit, pairs = model.fit(), model.fit(method="pairwise")
    assert (np.abs(fit.params - [0.5, -0.8, 0, 0.9, 0.6]) < 3 * fit.bse).all()
    assert fit.numerical_errors.max() < 1e-6
    assert (np.abs(pairs.params - fit.params) < fit.bse).all()
    assert np.abs(np.log(pairs.bse / fit.bse)).max() < 0.5
    wider = ordmod.latent("y ~ x", data, time="t", correlation="ar(2)")
    assert abs(wider.loglike([*fit.params, 0]) - fit.llf) < 0.3
    assert ordmod.anova(ordmod.cumprobit("y ~ x", data).fit(), fit)["df"].iloc[1] == 1
    lag = [
        ordmod.kendall_acf(column, time=column.index).tau[1] for _, column in fit.simulate(30, rng=0).items()
    ]
    assert abs(np.mean(lag) - ordmod.kendall_acf("y", data, time="t").tau[1]) < 2 * np.std(lag)
    close(fit.bootstrap(3, rng=0).replicates.shape, (3, 5))


def test_arma_recovers_its_parameters():
    fit = ordmod.latent("y ~ x", series(300, (0.3,), (0.6,)), time="t", correlation="arma(1,1)").fit(
        progress=False
    )
    assert (
        np.abs(fit.params[["x", "ar1", "ma1"]] - [0.5, 0.3, 0.6]) < 3 * fit.bse[["x", "ar1", "ma1"]]
    ).all()
    assert (fit.numerical_errors[:-1] < 0.1 * fit.bse).all()
    assert fit.simulate(2, rng=0).shape == (300, 2)


@pytest.mark.parametrize("correlation", ["ar1", "exchangeable"])
def test_forecasts_are_conditional_probabilities(correlation):
    fit = ordmod.latent("y ~ x", DATA, "id", time="t", correlation=correlation).fit()
    rows = DATA[DATA.id == 7].sort_values("t")
    new = pd.DataFrame({"id": [7, 999], "t": 6, "x": 0.3})
    both, params = pd.concat([rows, new[:1]]), fit.params.to_numpy()
    cov = matrix(correlation, params[4:], both.t.to_numpy())
    joint = np.array(
        [
            probability(*box("cumulative", "probit", params, both, *[np.r_[rows.y, level]] * 2), cov)
            for level in range(1, 5)
        ]
    )
    found = fit.forecast(new)
    close(found.iloc[0], joint / joint.sum(), 1e-3)
    close(found.iloc[1], fit.predict(new).iloc[1])
    ahead = fit.forecast(steps=2).loc[7]
    close(
        ahead.loc[2],
        fit.forecast(rows[-1:].assign(t=rows.t.max() + 2)).iloc[0],
        1e-7 if correlation == "ar1" else 1e-3,
    )
    with pytest.raises(ordmod.InputError, match="was observed at that time"):
        fit.forecast(rows)


def test_weights_times_and_common_methods():
    data = DATA.assign(m=1 + DATA.id % 2)
    fit = ordmod.latent("y ~ x + b", data, "id", time="t", group_weights="m", link="logit").fit()
    copies = pd.concat([data, data[data.m == 2].assign(id=lambda d: d.id + 100)])
    same_fit(fit, fit.update(data=copies, group_weights=None), 1e-5)
    same_fit(
        fit, fit.update(data=data.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.t, "W"))), 1e-7
    )
    uneven = fit.update(data=data.assign(t=data.t * np.pi + 1e-4 * data.z))
    close(uneven.params["ar1"] ** np.pi, fit.params["ar1"], 1e-3)
    ratio = 2 * (fit.update("~ . + z").llf - fit.llf)
    close([fit.score_test(add="~ z").statistic, fit.update("~ . + z").anova().statistic["z"]], ratio, 0.02)
    close(fit.llnull, fit.update("~ 1").llf, 1e-5)
    close(
        fit.get_influence("exact").dfbeta.loc[4],
        fit.params - fit.update(data=data[data.id != 4]).params,
        1e-5,
    )
    limits = fit.conf_int(method="profile", params="ar1").to_numpy()[0]
    assert limits[0] < fit.params["ar1"] < limits[1] < 1
    close(fit.get_margeff().margeff.sum(axis=1), 0)
    assert "Parallel effects" in str(fit.check_assumptions())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "id"}, "needs time="),
        ({"time": "t"}, "give groups= if there are several series"),
        ({"time": "z", "correlation": "ar(2)"}, "regular grid"),
        ({"time": "t", "correlation": "exchangeable"}, "needs groups="),
        ({"time": "t", "correlation": "garch"}, "not available"),
        ({"groups": "id", "time": "t", "weights": "b"}, "group_weights"),
        ({"groups": "id", "time": "t", "correlation": "ar(5)"}, "too short"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.latent("y ~ x", DATA, **options)


@pytest.mark.parametrize("method", ["newton", "pairwise"])
def test_a_correlation_without_a_maximum_is_flagged(method):
    frozen = DATA.assign(y=1 + DATA.id % 4)
    with pytest.warns(ordmod.ConvergenceWarning):
        assert (
            not ordmod.latent("y ~ 1", frozen[frozen.id < 12], "id", time="t")
            .fit(method=method, progress=False)
            .converged
        )
    ulcer = ordmod.latent(
        "size ~ drug + visit", ordmod.datasets.load_ulcer(), "patient", time="visit", correlation="ar(2)"
    )
    with pytest.warns(ordmod.ConvergenceWarning):
        assert ulcer.fit(method="pairwise").bse[["ar1", "ar2"]].isna().any()


def test_kendall_acf():
    data = series(80).drop(10)
    found = ordmod.kendall_acf("y", data.sample(frac=1, random_state=0), time="t", max_lag=3)
    y = data.set_index("t").y
    pairs = pd.concat([y, y.rename(lambda t: t - 2)], axis=1).dropna().to_numpy()
    expected = stats.kendalltau(*pairs.T)
    close(found.table.loc[2, ["tau", "pvalue", "pairs"]], [expected.statistic, expected.pvalue, len(pairs)])
    close(ordmod.kendall_acf(y.reindex(range(80)), max_lag=3).tau, found.tau)
    assert found.plot().axes[0].get_xlabel() == "Lag"


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-01", periods=6, freq="MS"),
        pd.date_range("2020-02-01", periods=6, freq="MS") - pd.Timedelta(days=1),
        pd.period_range("2020-01", periods=6, freq="M"),
        pd.date_range("2020-03-06", periods=6, tz="US/Eastern"),
        pd.date_range("2020-03-06", periods=6, freq="s"),
        pd.Index(pd.date_range("2020-03-06", periods=6).date),
        pd.CategoricalIndex(list("fedcba"), list("fedcba"), ordered=True),
    ],
)
def test_calendars_count_as_visits(times):
    data = panel(0, 60, times=(0, 1, 2, 3))
    dated = data.assign(t=times[data.t])
    plain, fit = (ordmod.latent("y ~ x", own, "id", time=own.t.array).fit() for own in (data, dated))
    close(fit.params, plain.params)
    close(fit.forecast(steps=2), plain.forecast(steps=2))
    close(fit.forecast({"id": 0, "x": 0, "t": [times[5]]}), plain.forecast({"id": 0, "x": 0, "t": [5]}))
    close(*(ordmod.kendall_acf("y", own, "id", time="t").tau for own in (data, dated)))
    close(*(ordmod.transition("y ~ x", own, "id", time="t").fit().params for own in (data, dated)))
    with pytest.raises(ordmod.InputError, match="'t'"):
        fit.forecast({"id": 0, "x": 0, "t": [20200106]})


def test_forecast_steps_are_the_usual_gap():
    data = panel(0, 60, times=(0, 7, 14), dropped=0).sort_index()
    fit = ordmod.latent("y ~ x", data.assign(t=data.t + (data.index == 100)), "id", time="t").fit()
    close(
        fit.forecast({"id": 0, "x": [np.nan, 0]}).iloc[1], fit.forecast({"id": 0, "x": 0, "t": [28]}).iloc[0]
    )
