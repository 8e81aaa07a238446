"""What a posterior answers, against the same calculation made draw by draw."""

import io
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import close, panel, probabilities, simulate

import ordmod

pytestmark = [
    pytest.mark.filterwarnings("ignore::ordmod.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:.*did not converge"),
]
DATA = simulate(0, 160, cuts=(-1, 0.2, 1.2), sd=1.0).assign(id=lambda d: d.index % 10)
SHORT = {"draws": 50, "tune": 60, "chains": 2, "rng": 0, "progress": False}
MODELS = {
    "plain": ("y ~ x + b + g", {}),
    "rich": (
        "y ~ x * g + offset(o)",
        {"scale": "~ z", "nonparallel": "~ b", "weights": "n", "family": "adjacent"},
    ),
    "mixed": ("y ~ s(x, k=4) + b + g + (1 | id)", {}),
    "test": ("y ~ b * g + x", {"scale": "~ b + x"}),
}


@cache
def posterior(name):
    formula, options = MODELS[name]
    return ordmod.ordinal(formula, DATA, **options).fit_bayes(**SHORT)


def by_draw(fit, data, weights=None, step=1, **options):
    """The mean probabilities over `data`, (draws, levels)."""
    rows = fit.draws[fit.params.index].to_numpy()[::step]
    return np.array([np.average(fit.model.predict(own, data, **options), 0, weights) for own in rows])


def check(frame, draws, alpha=0.05, tolerance=1e-8):
    draws = draws.reshape(len(draws), -1)
    expected = [draws.mean(0), draws.std(0, ddof=1), *np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)]
    close(frame.iloc[:, :4].T, expected, tolerance)


@pytest.mark.parametrize(
    ("name", "options"),
    [("plain", {}), ("rich", {}), ("mixed", {"effects": "marginal"}), ("mixed", {"effects": "zero"})],
)
def test_effects_and_means(name, options):
    fit, weights = posterior(name), DATA.n if name == "rich" else None
    low, high, left, right = (
        by_draw(fit, DATA.assign(**change), weights, **options)
        for change in ({"b": 0}, {"b": 1}, {"x": DATA.x - 1e-6}, {"x": DATA.x + 1e-6})
    )
    found = fit.get_margeff(variables=["b", "x"], **options).summary_frame(0.1)
    check(found.loc["b"], high - low, 0.1)
    check(found.loc["x"], (right - left) / 2e-6, 0.1, 1e-6)
    close(found.loc["b", "prob_positive"], (high > low).mean(axis=0))
    means = fit.marginal_means("b", over="observed", **options)
    check(means.summary_frame(), np.column_stack([low @ np.r_[1:5], high @ np.r_[1:5]]))
    check(means.contrast().summary_frame(), (low - high) @ np.r_[1:5])
    wins = np.einsum("di,ij,dj->d", high, np.tri(4, k=-1) + np.eye(4) / 2, low)
    found = fit.prob_superiority("b", over="observed", **options).summary_frame()
    check(found, wins)
    close(found["prob_above_half"], (wins > 0.5).mean())


def test_contrasts_have_credible_limits_and_no_tests():
    fit = posterior("plain")
    q, r = fit.draws["g[T.q]"], fit.draws["g[T.r]"]
    means, draws = fit.marginal_means("g", which="latent"), np.column_stack([-q, -r, q - r])
    check(means.contrast().summary_frame(), draws)
    check(means.contrast(adjust="bonferroni").summary_frame(), draws, 0.05 / 3)
    assert "each contrast alone" in repr(means.contrast())
    with pytest.raises(ordmod.UnavailableError, match="no p-values"):
        _ = means.contrast().pvalues


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
def test_an_empty_cell_is_not_estimated_from_the_prior():
    fit = ordmod.cumlogit("y ~ g * b", DATA.query("g != 'r' or b == 0")).fit_bayes(**SHORT)
    assert fit.marginal_means("b", "g").estimate.isna().tolist() == [False] * 5 + [True]
    found = fit.prob_superiority("b", "g").summary_frame()
    assert found.isna().all(axis=1).tolist() == [False, False, True]
    check(fit.marginal_means("b", "g", "latent").contrast().summary_frame()[:1], -fit.draws[["b"]].to_numpy())


def test_icc():
    variance = posterior("mixed").draws[["sd(Intercept|id)"]].to_numpy() ** 2
    check(posterior("mixed").icc(), variance / (variance + np.pi**2 / 3))


def test_roc():
    """The logistic area is the mean of expit(shift + ratio e)."""
    fit, errors = posterior("test"), special.logit((np.arange(2000) + 0.5) / 2000)
    draws, roc = fit.draws, fit.roc("b", {"g": "q"})
    scale, ratio = np.exp(np.outer(draws["x@scale"], DATA.x)), np.exp(draws[["b@scale"]].to_numpy())
    shift = (draws["b"] + draws["b:g[T.q]"]).to_numpy()[:, None] / scale
    areas = np.array(
        [special.expit(s[:, None] + r * errors).mean() for s, r in zip(shift, ratio, strict=True)]
    )
    check(roc.summary_frame(), areas, tolerance=1e-5)
    close(roc.curve(0.2).tpr, special.expit((shift - special.logit(0.8)) / ratio).mean())
    assert roc.plot().axes
    assert len(fit.roc("b", by="g").contrast().estimate) == 3
    with pytest.raises(ordmod.UnavailableError, match="contrast"):
        fit.roc("b", by="g").test_equal()


def test_partial_residuals_and_calibration_are_those_of_the_mean_probabilities():
    fit = posterior("plain")
    draws, cut = fit.draws, fit.partial_residuals("x").columns[1]
    columns = pd.DataFrame({"x": DATA.x, "b": DATA.b}).join(pd.get_dummies(DATA.g, drop_first=True))
    p = special.expit(draws[[cut]].to_numpy() - draws.iloc[:, :4].to_numpy() @ columns.to_numpy(float).T)
    working = (p.mean(axis=0) - (DATA.y <= 2)) / (p * (1 - p)).mean(axis=0)
    expected = fit.params["x"] * (DATA.x - DATA.x.mean()) + working
    np.testing.assert_allclose(fit.partial_residuals("x")[cut], expected, atol=1e-6)
    close(fit.calibration(DATA, cuts=cut, bins=1)["predicted"], [p.mean()])


@pytest.mark.parametrize(("name", "options"), [("plain", {}), ("mixed", {"effects": "conditional"})])
def test_residuals_and_scores_are_those_of_the_mean_probabilities(name, options):
    fit = posterior(name)
    prob, level = fit.predict().to_numpy(), np.arange(1, 5)
    close(
        fit.get_residuals("probability-scale", **options),
        (prob * np.sign(DATA[["y"]].to_numpy() - level)).sum(axis=1),
    )
    close(fit.evaluate()["accuracy"], (prob.argmax(axis=1) + 1 == DATA.y).mean())
    close(fit.evaluate(DATA), fit.evaluate())
    for figure in fit.plot_residuals("x"), fit.plot_fitted_counts("b"), fit.plot_coefficients():
        assert figure.axes


def test_the_predictive_check_summarises_simulated_responses():
    fit = posterior("rich")
    sims, seen = fit.simulate(100, rng=1), DATA.loc[DATA.index.repeat(DATA.n)]
    found = fit.posterior_predictive_check("g", np.std, rng=1)
    spreads, observed = sims.groupby(seen.g).std(ddof=0), seen.groupby("g").y.std(ddof=0)
    close(
        found[["observed", "predicted", "upper"]].T,
        [observed, spreads.mean(axis=1), spreads.quantile(0.975, axis=1)],
    )
    close(found["pvalue"], spreads.gt(observed, axis=0).mean(axis=1), 0.011)
    counts = fit.posterior_predictive_check(rng=1)
    close(counts["observed"].to_numpy(), DATA.groupby("y").n.sum())
    close(counts["predicted"].to_numpy(), sims.stack().value_counts().sort_index() / 100)
    assert len(fit.plot_ppc("g").axes) == 3
    assert len(fit.plot_ppc("g", "mean").axes) == 1


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_leave_one_out_is_near_plain_importance_sampling():
    fits, elpd = {name: posterior(name) for name in ("plain", "test")}, {}
    for name, fit in fits.items():
        prob = np.array([fit.model.predict(own).to_numpy() for own in fit.draws.to_numpy()])
        elpd[name] = -np.log((1 / prob[:, DATA.index, DATA.y - 1]).mean(axis=0))
    table, best = ordmod.compare(fits), max(elpd.values(), key=np.sum)
    for name, own in elpd.items():
        close(table.loc["elpd_loo", name], [own.sum(), own.std() * len(own) ** 0.5], 0.01)
        close(table.loc["elpd_diff", name], [(own - best).sum(), (own - best).std() * len(own) ** 0.5], 0.1)


def test_leave_one_out_warns_of_influential_rows():
    fit = ordmod.cumlogit("y ~ C(id)", DATA[:20]).fit_bayes(**SHORT)
    with pytest.warns(ordmod.OrdmodWarning, match="Pareto k"):
        ordmod.compare(fit)


def test_update_keeps_the_sampler_and_the_priors_that_apply():
    priors = {"x": stats.norm(3, 0.01), "b": stats.t(4, scale=2)}
    fit = ordmod.cumlogit("y ~ x + b", DATA).fit_bayes(priors, **SHORT)
    fit.save(stream := io.BytesIO())
    expected = ordmod.cumlogit("y ~ x", DATA).fit_bayes({"x": priors["x"]}, **SHORT).draws
    for own in fit, ordmod.load(stream):
        close(own.update("~ . - b").draws, expected)


@pytest.mark.parametrize("remove", [False, True])
def test_a_stored_posterior_answers_alike(remove):
    fit = posterior("mixed")
    fit.save(stream := io.BytesIO(), remove_data=remove)
    copy = pickle.loads(pickle.dumps(ordmod.load(stream)))
    close(copy.evaluate(DATA), fit.evaluate())
    if remove:
        with pytest.raises(ordmod.UnavailableError, match="remove_data"):
            copy.posterior_predictive_check()
    else:
        close(copy.icc(), fit.icc())
        close(copy.marginal_means("b").conf_int(), fit.marginal_means("b").conf_int())


def test_occupancy_runs_the_chain_at_each_draw():
    data = panel(0, 60, times=(0, 1, 2, 3), cuts=(-0.6, 0.6), dropped=0)
    fit = ordmod.transition("y ~ b", data, groups="id", time="t").fit_bayes(**SHORT)
    draws = fit.draws.to_numpy()
    states = pd.DataFrame({"previous": [1, 2, 3], "b": 1})
    eta = np.array([fit.model.predict(own, states, "linear") for own in draws])
    steps = probabilities("cumulative", "logit", eta)
    close(fit.transition_matrix({"b": 1}), steps.mean(axis=0))
    found = fit.occupancy(3, initial=2, at={"b": 1}).summary_frame()
    check(found, np.stack([np.linalg.matrix_power(steps, j)[:, 1] for j in range(4)], axis=1))
    assert len(fit.plot_occupancy(by="b").axes) == 2
