"""Interpolated quantiles of a numeric response, and predictions at a quantile of the random effects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import close, jacobian

import ordmod
from ordmod.inference.covariance import Dense
from ordmod.inference.predictor import Predictor

SMALL = pd.DataFrame(
    {
        "x": [-0.6, 0.2, -0.8, 1.6, 0.3, -0.8, 0.5, 0.7, 0.6, -0.3, 1.5, 0.4, -0.6, -2.2],
        "y": [1.91, 0.79, 0.65, 2.72, 1.15, 0.32, 2.81, 2.02, 2.65, 0.3, 3.43, 1.02, 1.59, 0.45],
    }
)
SHORT = {"draws": 100, "tune": 100, "chains": 1, "rng": 0, "progress": False}
Z = stats.norm.ppf(0.9)


def by_definition(cumulative, y, q):
    weight = (cumulative - cumulative[0]) / (cumulative[-1] - cumulative[0])
    return np.interp(q, cumulative, y[:-1] + weight * np.diff(y))


def test_quantiles_and_their_limits_are_those_of_rms():
    """Quantile(orm(y ~ x))(q, lp, X = cbind(x = -1:1), conf.int = 0.95), in rms 8.1.1."""
    fit, new, q = ordmod.cumlogit("y ~ x", SMALL).fit(), {"x": [-1, 0, 1]}, [0.1, 0.5, 0.9]
    found = fit.get_prediction(new, "quantile", q=q)
    values = [
        [0.3, 0.47288855, 1.00994457],
        [0.63564849, 1.39059482, 2.5049387],
        [1.8951389, 2.7307258, 3.43],
    ]
    lower = [[0.3, 0.3, 0.30487288], [0.3, 0.64876835, 1.30835396], [0.80165523, 1.9852472, 2.74306161]]
    upper = [[0.50069751, 0.84794051, 2.09624843], [1.5595998, 2.5480302, 3.43], [3.3325555, 3.43, 3.43]]
    close(found.predicted.T, values, 1e-6)
    close(found.conf_int()["lower"].T, lower, 1e-6)
    close(found.conf_int()["upper"].T, upper, 1e-6)
    close(fit.predict(new, "quantile", q=q, interpolate=True).T, values, 1e-6)
    assert fit.predict(new, "quantile").tolist() == [0.65, 1.59, 2.65]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_the_fast_quantiles_of_a_continuous_response_are_the_plain_ones(cov_type):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "b": rng.integers(2, size=300)})
    data["y"] = np.exp(data.x + rng.logistic(size=300) * (1 + data.b / 2))
    fit = ordmod.cumlogit("y ~ x + b", data, scale="~ b").fit(cov_type=cov_type)
    new = pd.DataFrame({"x": [-1, np.nan, 2], "b": [0, 1, 1]})
    fast = fit.get_prediction(new, "quantile", q=[0.2, 0.7]).summary_frame()
    own = fit._fit.predictor
    assert type(own) is not Predictor
    plain = Predictor(
        own.family, own.layout, own.params, Dense(own.covariance.times(np.eye(len(own.params))))
    )
    slow = type(fit)(fit.model, replace(fit._fit, predictor=plain)).get_prediction(
        new, "quantile", q=[0.2, 0.7]
    )
    assert fast.loc[1].isna().all(axis=None)
    close(fast.drop(1), slow.summary_frame().drop(1))
    close(
        fast.loc[2, "predicted"],
        by_definition(fit.predict(new, "cumprob").values[2, :-1], np.sort(data.y), [0.2, 0.7]),
    )


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
def test_a_posterior_interpolates_at_each_draw():
    fit = ordmod.cumlogit("y ~ x", SMALL).fit_bayes(**SHORT)
    draws = fit.draws.to_numpy()
    each = [by_definition(special.expit(own[1:] - own[0] / 2), np.sort(SMALL.y), 0.5) for own in draws]
    found = fit.get_prediction({"x": [0.5]}, "quantile").summary_frame().iloc[0]
    close(found, [np.mean(each), np.std(each, ddof=1), *np.quantile(each, [0.025, 0.975])])


def test_interpolation_needs_numbers_and_quantiles():
    words = ordmod.cumlogit("improved ~ age", ordmod.datasets.load_arthritis()).fit()
    with pytest.raises(ordmod.InputError, match="increasing numbers"):
        words.get_prediction(which="quantile")
    with pytest.raises(ordmod.InputError, match="only to which='quantile'"):
        words.predict(interpolate=True)


def check_against(fit, new, cumulative):
    """`cumulative` gives P(Y <= j) for the one `new` row from the labelled parameters."""
    slopes = jacobian(lambda values: cumulative(pd.Series(values, fit.params.index)), fit.params.to_numpy())
    se = np.sqrt((slopes @ fit.cov_params().to_numpy() * slopes).sum(axis=1))
    found = fit.get_prediction(new, "cumprob", effects=0.9)
    close(found.predicted.iloc[0, :-1].to_numpy(), cumulative(fit.params))
    close(found.se.iloc[0, :-1].to_numpy(), se, 1e-6)
    (name, (value,)), *others = new.items()
    at = {name: [value]} | {key: own[0] for key, own in others}
    means = fit.marginal_means(name, which="cumprob", at=at, effects=0.9)
    close(means.estimate, found.predicted)
    close(means.se, found.se)


def cuts(params):
    return params[[name for name in params.index if "|" in name and "(" not in name]].to_numpy()


def test_a_judge_at_a_quantile_with_the_uncertainty_of_the_variance():
    fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()

    def cumulative(p, warm=1):
        return special.expit(cuts(p) - warm * p["temp[T.warm]"] - Z * p["sd(Intercept|judge)"])

    check_against(fit, {"temp": ["warm"]}, cumulative)
    effect = fit.get_margeff(which="cumprob", effects=0.9)
    close(effect.margeff.iloc[0, :-1].to_numpy(), cumulative(fit.params) - cumulative(fit.params, 0))
    assert "0.9 quantile" in repr(effect)
    close(fit.predict(effects=0.5), fit.predict(effects="zero"))
    for bad in 0, 1, 95, True, np.nan:
        with pytest.raises(ordmod.InputError, match="strictly between 0 and 1"):
            fit.marginal_means("temp", effects=bad)


@pytest.fixture(scope="module")
def trial():
    return ordmod.datasets.simulate_trial(120, visits=4).assign(
        occasion=lambda d: d.groupby("subject").cumcount() + 1
    )


def test_with_a_slope_the_quantile_is_that_of_the_whole_random_part():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.arange(480) // 8, "x": rng.normal(size=480), "b": np.arange(480) % 2})
    u = rng.normal(size=(60, 2))[data.g]
    data["y"] = np.digitize(data.x + u[:, 0] + u[:, 1] * data.x + rng.logistic(size=480), [-1, 0, 1])
    fit = ordmod.cumlogit("y ~ x + (x | g)", data, scale="~ b").fit(n_points=3)

    def cumulative(p):
        a, b, r = p["sd(Intercept|g)"], 2 * p["sd(x|g)"], p["corr(Intercept,x|g)"]
        shift = 2 * p["x"] + Z * np.sqrt(a**2 + b**2 + 2 * r * a * b)
        return special.expit((cuts(p) - shift) / np.exp(p.iloc[1]))

    check_against(fit, {"x": [2], "b": [1]}, cumulative)


def test_a_selection_model_has_quantiles_and_mass_points_do_not(trial):
    rng = np.random.default_rng(0)
    seen = trial[trial.occasion <= rng.integers(2, 7, trial.subject.max() + 1)[trial.subject]]
    fit = ordmod.cumlogit("severity ~ treat + (1 | subject)", seen, time="occasion", dropout="~ treat").fit()
    check_against(
        fit, {"treat": [1]}, lambda p: special.expit(cuts(p) - p["treat"] - Z * p["sd(Intercept|subject)"])
    )
    points = ordmod.cumlogit("severity ~ treat + (1 | subject)", trial, mixing="nonparametric").fit(
        n_points=2
    )
    with pytest.raises(ordmod.UnavailableError, match="mixing='normal'"):
        points.predict(effects=0.9)


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
def test_a_posterior_takes_the_quantile_at_each_draw():
    fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit_bayes(**SHORT)
    each = special.expit(fit.draws["2|3"] - Z * fit.draws["sd(Intercept|judge)"])
    found = fit.get_prediction({"temp": ["cold"]}, "cumprob", effects=0.9)
    close([found.predicted.loc[0, 2], found.se.loc[0, 2]], [each.mean(), each.std()])
    close(fit.marginal_means("temp", which="cumprob", effects=0.9).se.loc["cold", 2], each.std())
