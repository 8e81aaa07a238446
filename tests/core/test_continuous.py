"""The linear-time path for a continuous response, against the general one."""

import tracemalloc

import numpy as np
import pytest
from support import DISTRIBUTIONS, close, jacobian, same_fit, simulate

import ordmod
from ordmod.core import likelihood
from ordmod.core.links import LINKS
from ordmod.inference import sandwich

CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
CASES = {
    "plain": ("y ~ x + g", {}, {}),
    "no-predictors": ("y ~ offset(o)", {}, {}),
    "scale-weights": ("y ~ x + g", {"scale": "~ z", "weights": "n"}, {}),
    "sample-weights": ("y ~ x + offset(o)", {"sample_weights": "w", "scale": "~ b"}, {}),
    "cluster": ("y ~ x + g", {"scale": "~ z"}, CLUSTER),
    "ties": ("np.round(y * 40) ~ x", {}, {"cov_type": "HC0"}),
    "equidistant": ("y ~ x", {"thresholds": "equidistant"}, {"cov_type": "HC0"}),
    **{link: ("y ~ x", {"link": link}, {}) for link in DISTRIBUTIONS},
}


@pytest.mark.parametrize(("formula", "options", "fitting"), CASES.values(), ids=CASES)
def test_agrees_with_dense_algebra(formula, options, fitting, monkeypatch):
    data = simulate(n=220, cuts=None)
    banded = ordmod.ordinal(formula, data, **options).fit(**fitting)
    assert banded.model._likelihood.continuous
    monkeypatch.setattr(likelihood.Likelihood, "banded", False)
    dense = ordmod.ordinal(formula, data, **options).fit(**fitting)
    assert not dense.model._likelihood.banded
    same_fit(banded, dense)
    close(banded.cov_params(), dense.cov_params())
    new = data[:3]
    for which in "prob", "cumprob", "exceedance", "mean", "linear":
        close(
            banded.get_prediction(new, which).summary_frame(),
            dense.get_prediction(new, which).summary_frame(),
        )
    close(banded.predict(data, "quantile", q=[0.1, 0.5]), dense.predict(data, "quantile", q=[0.1, 0.5]), 0)


def test_robust_errors_survive_overflow_of_the_fast_formula(monkeypatch):
    model = ordmod.cumlogit("y ~ x", simulate(n=200, cuts=None))
    expected = model.fit(**CLUSTER).bse
    monkeypatch.setattr(sandwich, "_solved_squares", lambda band, scores: np.array([np.nan]))
    close(model.fit(**CLUSTER).bse, expected)


def test_memory_stays_linear():
    data = simulate(n=30_000, cuts=None).assign(y=lambda d: np.exp(d.y), id=lambda d: d.index // 3)
    tracemalloc.start()
    fit = ordmod.cumlogit("y ~ x + b + g", data).fit(**CLUSTER)
    text, mean, median = str(fit.summary()), fit.predict(which="mean"), fit.predict(which="quantile")
    test = fit.wald_test_terms().table
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # One matrix of levels by levels would take 7 GB.
    assert len(text.splitlines()) < 40
    assert abs(fit.params["x"] - 0.7) < 3 * fit.bse["x"]
    close(test.statistic["x"], fit.tvalues["x"] ** 2)
    close(mean[:4], fit.predict(data[:4]) @ np.array(fit.model.levels), 1e-9)
    close((data.y < median).mean(), 0.5, 0.01)
    for too_large in fit.predict, fit.cov_params:
        with pytest.raises(ordmod.InputError, match="max_cells"):
            too_large()


@pytest.mark.parametrize(
    "options", [{"family": "adjacent"}, {"nonparallel": True}, {"thresholds": "symmetric"}]
)
def test_other_models_refuse_a_continuous_response(options):
    with pytest.raises(ordmod.InputError, match="'y' has 5,000 levels"):
        ordmod.ordinal("y ~ x", simulate(n=5000, cuts=None), **options)


def test_separation_is_found():
    data = simulate(n=300, cuts=None).assign(top=lambda d: d.y > d.y.quantile(0.9))
    with pytest.warns(ordmod.SeparationWarning, match="'top'"):
        ordmod.cumlogit("y ~ x + top", data).fit()


def heaped(n, seed=0):
    """A continuous response with a heap of zeros, another of ones, and some tied predictions."""
    data = simulate(seed, n, cuts=None)
    return data.assign(y=np.where(data.y.between(0.7, 1.3), 1, data.y.clip(-1)), x=data.x.round(1))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
@pytest.mark.parametrize("scale", [None, "~ b"])
def test_evaluate_matches_the_full_table_of_probabilities(link, scale):
    fit = ordmod.cumlink("y ~ x + b", heaped(500), link=link, scale=scale, weights="n").fit()
    for data in heaped(500), heaped(300, 1):
        prob = fit.predict(data)
        level, w = np.searchsorted(prob.columns[:-1], data.y), data.n.to_numpy() / data.n.sum()
        prob, ranks = prob.to_numpy(), np.arange(prob.shape[1])
        mean, pairs = (prob @ ranks).round(8), np.outer(w, w) * (level[:, None] > level)
        expected = [
            w @ (prob.argmax(axis=1) == level),
            w @ ((prob.cumsum(axis=1) - (level[:, None] <= ranks))[:, :-1] ** 2).mean(axis=1),
            (pairs * (1 + np.sign(mean[:, None] - mean)) / 2).sum() / pairs.sum(),
        ]
        assert expected[0] > 0.1
        close(fit.evaluate(data, weights="n"), expected, 1e-9)
    close(fit.evaluate(), fit.evaluate(heaped(500), weights="n"), 1e-12)


def test_effects_match_differences_of_the_summed_probabilities():
    data = heaped(250)
    fit = ordmod.cumlogit("y ~ x + b", data, scale="~ b").fit()

    def effect(params):
        low, high = (fit.model.predict(params, data.assign(b=b)) for b in (0, 1))
        return ((high - low) @ high.columns).mean()

    gradient, found = jacobian(effect, fit.params), fit.get_margeff()
    close(found.estimate["b"], effect(fit.params), 1e-9)
    close(found.se["b"], np.sqrt(gradient @ fit.cov_params().to_numpy() @ gradient), 1e-6)


@pytest.mark.parametrize("method", ["evaluate", "get_margeff"])
def test_the_work_after_a_fit_grows_about_linearly(method, monkeypatch):
    cells, link = [0], type(LINKS["logit"])

    def counted(function):
        def wrapper(self, x):
            cells[-1] += np.size(x)
            return function(self, x)

        return wrapper

    fits = [ordmod.cumlogit("y ~ x", heaped(n)).fit() for n in (2000, 16000)]
    for name in "cdf", "sf", "pdf":
        monkeypatch.setattr(link, name, counted(getattr(link, name)))
    for fit in fits:
        cells.append(0)
        getattr(fit, method)()
    assert 0 < cells[2] < 16 * cells[1]
