"""Bayesian fits, against a density written out, numerical integration and maximum likelihood."""

import io
import pickle
import signal
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import FAMILIES, close, jacobian, panel, probabilities, simulate

import ordmod
from ordmod.bayes.density import Density
from ordmod.bayes.priors import Priors

DATA = panel(0, 40).assign(
    g=lambda d: np.array(list("pqr"))[d.id % 3], item=lambda d: d.index % 5, n=lambda d: 1 + d.id % 2
)
# Short chains are warned about, rightly.
short = pytest.mark.filterwarnings("ignore::ordmod.ConvergenceWarning")
MODELS = [
    ("y ~ x + g + offset(o)", {"scale": "~ z", "weights": "n"}),
    ("y ~ x", {"nonparallel": "~ g"}),
    ("y ~ x", {"nonparallel": "~ z + b"}),
    ("y ~ x", {"nonparallel": "~ b", "thresholds": "equidistant"}),
    ("y ~ x", {"thresholds": "symmetric", "link": "cloglog"}),
    ("y ~ versus(item, id % 5)", {"thresholds": "mirrored", "subset": "item != id % 5"}),
    ("interval(y - b * (y > 1), y) ~ x", {"family": "adjacent", "nonparallel": True}),
    ("y ~ s(x) + s(o, sp=3)", {"scale": "~ s(z, k=4)", "family": "continuation"}),
    ("y ~ te(x, z, k=3) + (1 | id)", {"group_weights": "n"}),
    ("y ~ x + (1 + t + x | id) + (1 + z || item)", {"scale": "~ b"}),
    ("y ~ x + cs(item | id) + ar1(t | g)", {}),
    ("y ~ x + ar1(I(t**0.5) | id)", {}),
]


def density_of(formula, options, priors=None, data=DATA):
    model = ordmod.ordinal(formula, data, **options)
    return Density(model._design, model._likelihood, Priors.of(model._design, priors))


@pytest.mark.parametrize(("formula", "options"), MODELS)
@pytest.mark.parametrize(
    "priors", [None, {"coefficients": stats.t(4, 0.2, 0.7), "thresholds": stats.norm(0, 3)}]
)
def test_the_gradient_matches_differences(formula, options, priors):
    density = density_of(formula, options, priors)
    x = density.start(1) / 2
    close(density(x)[1], jacobian(lambda at: density(at)[0], x), 1e-5)


def test_the_density_is_that_of_the_stated_model():
    """With the Jacobian of the change to reported values taken numerically."""
    priors = {
        "x": stats.norm(1, 0.5),
        "dispersion": stats.cauchy(0, 0.3),
        "thresholds": stats.t(5, scale=2),
        "sd": stats.expon(scale=2),
        "sd(t|item)": stats.halfnorm(scale=0.4),
        "corr": 3,
    }
    density = density_of("y ~ x + (1 + t + o | item)", {"scale": "~ z"}, priors)

    def reported(x):
        return np.concatenate(density.report(x))

    def direct(x):
        (slope, delta), theta, sd, corr, u = np.split(reported(x), [2, 5, 8, 11])
        matrix, u = np.eye(3), u.reshape(5, 3)
        matrix[np.triu_indices(3, 1)] = matrix[np.tril_indices(3, -1)] = corr
        shift = slope * DATA.x + (u[DATA.item] * np.c_[np.ones(len(DATA)), DATA.o, DATA.t]).sum(axis=1)
        prob = probabilities("cumulative", "logit", (theta - np.c_[shift]) / np.c_[np.exp(delta * DATA.z)])
        return (
            np.log(prob[np.arange(len(DATA)), DATA.y - 1]).sum()
            + stats.multivariate_normal(cov=matrix * np.outer(sd, sd)).logpdf(u).sum()
            + priors["x"].logpdf(slope)
            + priors["dispersion"].logpdf(delta)
            + priors["thresholds"].logpdf(theta).sum()
            + priors["sd"].logpdf(sd[:2]).sum()
            + priors["sd(t|item)"].logpdf(sd[2])
            + (3 - 1) * np.linalg.slogdet(matrix)[1]
            + np.linalg.slogdet(jacobian(reported, x))[1]
        )

    gaps = [density(x)[0] - direct(x) for x in map(density.start, range(4))]
    close(np.diff(gaps), 0, 1e-5)


def test_a_smooth_has_the_prior_of_its_penalty():
    model = ordmod.cumlogit("y ~ s(x, k=5)", DATA)
    flat = {"coefficients": stats.norm(0, 1e6), "thresholds": stats.norm(0, 1e6)}
    density, (term,) = density_of("y ~ s(x, k=5)", {}, flat), model._design.penalties.terms
    variances = 1 / term.roughness[0, term.penalised]

    def direct(x):
        params, (size,), _ = density.report(x)
        return (
            model.loglike(params)
            + stats.norm(0, size * np.sqrt(variances / variances.sum()))
            .logpdf(params[term.positions[term.penalised]])
            .sum()
            + stats.t(3, 0, 2.5).logpdf(size)
            + np.linalg.slogdet(jacobian(lambda at: np.concatenate(density.report(at)), x))[1]
        )

    close(np.diff([density(x)[0] - direct(x) for x in map(density.start, range(4))]), 0, 1e-5)


@short
def test_a_small_posterior_matches_integration_and_cures_separation():
    table = pd.DataFrame({"y": [1, 1, 2, 2, 3], "b": [0, 1, 0, 1, 1], "n": [4, 0, 1, 0, 4]})
    fit = ordmod.cumlogit("y ~ b", table, weights="n").fit_bayes(draws=2000, chains=2, rng=0, progress=False)
    slope, low, high = np.meshgrid(np.linspace(-5, 25, 90), *[np.linspace(-14, 14, 141)] * 2, indexing="ij")
    first, second = (special.expit(cut + 4 / 9 * slope) for cut in (low, high))
    mass = first**4 * (second - first).clip(0) * special.expit(5 / 9 * slope - high) ** 4
    mass *= (
        stats.norm.pdf(slope, 0, 2.5 / (20 / 81) ** 0.5)
        * stats.t.pdf(low, 3, 0, 2.5)
        * stats.t.pdf(high, 3, 0, 2.5)
    )
    frame = fit.summary_frame()
    exact = [np.average(own, weights=mass) for own in (slope, low + 4 / 9 * slope, high + 4 / 9 * slope)]
    assert (abs(frame.estimate - exact) < 4 * frame.se / frame.ess_bulk**0.5).all()
    assert frame.ess_bulk.min() > 500


@short
@pytest.mark.parametrize(
    ("family", "terms"), [("cumulative", ""), ("adjacent", ""), ("backward", ""), ("forward", " + (1 | id)")]
)
def test_a_large_posterior_agrees_with_maximum_likelihood(family, terms):
    data = panel(1, 500, times=range(5))
    model = ordmod.ordinal("y ~ x + b" + terms, data, nonparallel="~ b", **FAMILIES[family])
    fit, posterior = model.fit(), model.fit_bayes(draws=2000, tune=200, chains=1, rng=0, progress=False)
    # Rounding changes a chain, so the limits must hold for any seed. A standard deviation's posterior is
    # skewed, which puts its mean a fifth of an error above the maximum.
    skew = 0.2 * fit.params.index.str.startswith("sd(")
    close((posterior.params - fit.params) / fit.bse - skew, 0, 0.3)
    close(posterior.bse / fit.bse, 1, 0.1)
    for effects in [{"effects": "marginal"}, {"effects": "zero"}] if terms else [{}]:
        one, other = (own.get_prediction(data[:4], **effects) for own in (fit, posterior))
        close((other.predicted - one.predicted) / one.se, 0, 0.3)
        close((other.conf_int() - one.conf_int()) / np.tile(one.se, 2), 0, 0.7)


@cache
def mixed():
    data = simulate(0, sd=1.2)
    model = ordmod.cumlogit("y ~ s(x, k=4) + b + (1 | id)", data)
    return data, model.fit_bayes(draws=100, tune=100, chains=2, rng=0, progress=False)


@short
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_arviz_gets_a_replicate_at_each_draw():
    (data, fit), arviz = mixed(), pytest.importorskip("arviz")
    traces = fit.to_arviz(log_likelihood=True)
    close(traces["observed_data"]["y"].to_numpy(), data.y)
    # A replicate repeats the observed level with the probability that the same draw gives it.
    hit = traces["posterior_predictive"]["y"].to_numpy() == data.y.to_numpy()
    chance = np.exp(traces["log_likelihood"]["y"].to_numpy())
    excess = chance - chance.mean(axis=(0, 1))
    for weight in 1, excess:
        assert abs((weight * (hit - chance)).sum()) < 4 * np.sqrt((weight**2 * chance * (1 - chance)).sum())
    if hasattr(arviz, "plot_ppc"):
        assert arviz.plot_ppc(traces, num_pp_samples=5).get_xlabel() == "y"
    assert not hasattr(fit.to_arviz(posterior_predictive=False), "posterior_predictive")


@short
def test_predictions_are_functions_of_the_draws():
    data, fit = mixed()
    new, ml, traces = data[:3], fit.model.fit(), fit.to_arviz(log_likelihood=True)
    u = traces["posterior"]["u(id)"].to_numpy().reshape(200, -1)[:, new.id]
    eta = np.array([fit.model.predict(own, new, "linear", effects="zero") for _, own in fit.draws.iterrows()])
    prob, found = probabilities("cumulative", "logit", eta - u[..., None]), fit.get_prediction(new)
    close(found.predicted, prob.mean(axis=0))
    close(found.se, prob.std(axis=0, ddof=1))
    close(found.conf_int(0.2)["upper"], np.quantile(prob, 0.9, axis=0))
    close(fit.predict(new, "class"), prob.mean(axis=0).argmax(axis=1) + 1)
    close(
        fit.predict(new.assign(id=-1)),
        np.mean([fit.model.predict(own, new, effects="marginal") for _, own in fit.draws.iterrows()], axis=0),
    )
    close(
        traces["log_likelihood"]["y"].to_numpy().reshape(200, -1)[:, :3], np.log(prob[:, range(3), new.y - 1])
    )
    assert np.corrcoef(fit.random_effects["id"].Intercept, ml.random_effects["id"].Intercept)[0, 1] > 0.98
    close(fit.cov_re["id"], (fit.draws["sd(Intercept|id)"] ** 2).mean())
    close(fit.smooth_frame().estimate, ml.smooth_frame().estimate, 0.2)
    close(fit.simulate(200, rng=0).mean().mean(), data.y.mean(), 0.01)


@short
def test_display_and_storage():
    data, fit = mixed()
    assert "R-hat" in str(fit.summary())
    assert fit.priors["sd(Intercept|id)"] == "half-t(3, 0, 2.5)"
    assert len(fit.plot_trace(["b", "1|2"]).axes) == 4
    assert len(fit.plot_smooth().axes) == 1
    for remove in False, True:
        fit.save(stream := io.BytesIO(), remove_data=remove)
        copy = pickle.loads(pickle.dumps(ordmod.load(stream)))
        assert repr(copy) == repr(fit)
        close(copy.get_prediction(data[:3]).conf_int(), fit.get_prediction(data[:3]).conf_int(), 1e-12)
    with pytest.raises(ordmod.UnavailableError, match="maximum likelihood"):
        fit.get_influence()


def test_short_chains_are_warned_about_and_a_seed_fixes_them():
    model = ordmod.cumprobit("y ~ x", DATA, nonparallel="~ g")
    with pytest.warns(ordmod.ConvergenceWarning) as caught:
        one, other = (
            model.fit_bayes(draws=20, tune=30, target_accept=0.1, rng=3, n_jobs=jobs) for jobs in (1, 2)
        )
    text = " ".join(str(own.message) for own in caught)
    assert all(part in text for part in ("divergence", "R-hat", "effective draws"))
    assert not one.converged
    close(one.draws, other.draws, 1e-9)
    # Each rater's own thresholds stay in order.
    assert (one.get_prediction(DATA).conf_int(1e-9)["lower"] > 0).all(axis=None)


@pytest.mark.parametrize(
    ("options", "settings", "match"),
    [
        ({"groups": "id"}, {}, "no Bayesian fit"),
        ({"sample_weights": "n"}, {}, "no likelihood"),
        ({"link": "apt"}, {}, "link_shape"),
        ({}, {"priors": {"xx": stats.norm()}}, "Did you mean 'x'"),
        ({}, {"priors": {"x": stats.halfnorm()}}, "choose from 'norm'"),
        ({}, {"priors": {"x": stats.norm(0, -1)}}, "positive scale"),
        ({}, {"priors": {"corr": 0}}, "LKJ"),
        ({}, {"draws": 0.5}, "whole number"),
    ],
)
def test_refusals(options, settings, match):
    with pytest.raises(ordmod.InputError, match=match):
        ordmod.ordinal("y ~ x", DATA, **options).fit_bayes(**settings)


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(ImportError, match=r"pip install .*\[bayes\]"):
        ordmod.cumlogit("y ~ x", DATA).fit_bayes()


def test_ctrl_c_stops_the_sampler(monkeypatch):
    calls, original = [], Density.__call__

    def interrupted(self, x):
        calls.append(None)
        if len(calls) == 300:
            signal.raise_signal(signal.SIGINT)
        return original(self, x)

    monkeypatch.setattr(Density, "__call__", interrupted)
    old = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ordmod.cumlogit("y ~ x", DATA).fit_bayes(draws=20_000, chains=2, rng=0)
    finally:
        signal.signal(signal.SIGINT, old)
    assert len(calls) < 20_000


@pytest.mark.filterwarnings("ignore::ordmod.ConvergenceWarning")
def test_an_array_model_with_an_offset_predicts_from_arrays():
    data = simulate(n=60)
    exog = data[["x"]].to_numpy()
    fit = ordmod.OrdinalModel(data.y, exog, offset=data.o).fit_bayes(draws=20, tune=30, chains=1, rng=0)
    close(fit.predict(exog, offset=data.o), fit.predict())
    close(fit.get_prediction(exog, offset=data.o).se, fit.get_prediction().se)
