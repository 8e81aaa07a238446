"""The linear-time path for a continuous response, against the general one."""

import tracemalloc

import numpy as np
import pytest
from support import DISTRIBUTIONS, close, same_fit, simulate

import ordmod
from ordmod.core import likelihood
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
