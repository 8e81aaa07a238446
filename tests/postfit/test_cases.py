"""Influence, residuals and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FAMILIES, WINE, close, panel, simulate

import ordmod

DATA = simulate(2, 240, sd=0.9)
PANEL = panel(0, 120, (0, 1), dropped=0)
CLUSTERED = {
    "mixed": (DATA, "y ~ x + (1 | id)", {}, {"n_points": 5}),
    "crossed": (DATA, "y ~ x + (1 | item) + (1 | id)", {}, {}),
    "gee": (DATA, "y ~ x", {"groups": "id", "association": "global"}, {}),
    "local": (DATA, "y ~ x", {"groups": "id", "association": "local"}, {}),
    "marginal-ml": (PANEL, "y ~ t + b", {"groups": "id", "time": "t", "estimator": "marginal-ml"}, {}),
    "wls": (PANEL, "y ~ t + b", {"groups": "id", "time": "t", "estimator": "wls"}, {}),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"scale": "~ z", "nonparallel": "~ b", "thresholds": "symmetric"}])
def test_rows_one_step_uses_the_deleted_information_and_exact_refits(family, options):
    data = DATA[:150].assign(o=0.0)

    def model(rows):
        return ordmod.ordinal("y ~ x + offset(o)", rows, weights="n", **options, **FAMILIES[family])

    result = model(data).fit()
    influence, exact = result.get_influence(), result.get_influence("exact")
    for row in 0, 1, 2:
        without = model(data.assign(n=data.n - (data.index == row)))
        close(
            influence.dfbeta.loc[row],
            np.linalg.solve(without.hessian(result.params), without.score(result.params)),
            1e-6,
        )
        refit = without.fit().params
        close(exact.dfbeta.loc[row], result.params - refit, 1e-6)
        close(exact.likelihood_distance[row], 2 * (result.llf - result.model.loglike(refit)), 1e-6)
    close(influence.leverage @ data.n, len(result.params), 1e-6)
    change = influence.dfbeta.loc[0]
    close(
        influence.cooks_distance[0], change @ np.linalg.solve(result.cov_params(), change) / len(change), 1e-6
    )


@pytest.mark.parametrize("kind", CLUSTERED)
def test_clusters(kind):
    data, formula, options, fitting = CLUSTERED[kind]
    result = ordmod.cumlogit(formula, data, **options).fit(**fitting)
    influence, exact = result.get_influence(), result.get_influence("exact")
    case = exact.cooks_distance.idxmax()
    refit = ordmod.cumlogit(formula, data[data[exact.dfbeta.index.name] != case], **options).fit(**fitting)
    close(exact.dfbeta.loc[case], result.params - refit.params, 2e-5)
    assert np.corrcoef(influence.dfbetas.to_numpy().ravel(), exact.dfbetas.to_numpy().ravel())[0, 1] > 0.9
    assert len(pickle.loads(pickle.dumps(influence)).plot_index("dfbetas").axes) == len(result.params)
    assert len(result.plot_diagnostics().axes) == 4


@pytest.mark.parametrize("terms", ["x", "s(x, sp=5)", "x + (1 | id)"])
def test_cases_by_a_column_and_in_parallel(terms):
    result = ordmod.cumlogit(f"y ~ {terms}", DATA.assign(site=DATA.id // 2)).fit()
    influence, exact = (
        result.get_influence(by="site"),
        result.get_influence("exact", "site", n_jobs=1 + (terms == "x")),
    )
    assert list(exact.dfbeta.index) == list(range(20))
    close(influence.dfbetas, exact.dfbetas, 0.08)


def test_a_case_that_holds_a_parameter_is_refitted_and_named():
    data = DATA.assign(rare=DATA.index == (DATA.y == 3).idxmax())
    with pytest.warns(ordmod.OrdmodWarning, match="the fit rests on"):
        influence = ordmod.cumlogit("y ~ x + rare", data).fit().get_influence()
    assert list(influence.finite) == list(~data.rare)
    assert influence.refitted[data.rare].all()
    assert "(infinite)" in influence.plot_index().axes[0].texts[0].get_text()


def test_residuals_follow_their_definitions():
    for options in FAMILIES.values():
        result = ordmod.ordinal("y ~ x", DATA, scale="~ z", **options).fit()
        prob, level = result.predict().to_numpy(), np.arange(1, 6)
        lower, own, higher = (
            (prob * test(level, DATA.y.to_numpy()[:, None])).sum(axis=1)
            for test in (np.less, np.equal, np.greater)
        )
        close(result.get_residuals("probability-scale"), lower - higher)
        close(
            result.get_residuals("pearson"),
            (DATA.y - prob @ level) / np.sqrt(prob @ level**2 - (prob @ level) ** 2),
        )
        close((result.get_residuals("deviance") ** 2).sum(), -2 * result.llf)
        uniform = stats.norm.cdf(result.get_residuals("quantile", 1))
        assert ((lower < uniform) & (uniform < lower + own)).all()
        close(result.get_residuals("surrogate", 1), stats.logistic.ppf(uniform), 1e-6)


def test_quantile_residuals_of_a_mixed_model_are_normal():
    result = ordmod.cumlogit(
        "severity ~ treat*occasion + s(time) + (1|subject)", ordmod.datasets.simulate_trial()
    ).fit()
    assert stats.kstest(result.get_residuals(rng=0), "norm").pvalue > 0.05
    assert result.get_residuals(rng=0, effects="conditional").std() < 0.97


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + b", {"family": "adjacent", "scale": "~ z"}),
        ("x + b", {"link": "cloglog", "scale": "~ z"}),
        ("x + b + (1 | id)", {}),
        ("x + b", {"groups": "id", "time": "t", "association": ordmod.GlobalOddsRatio("~ lag")}),
        ("x + b", {"groups": "id", "time": "t", "association": "local", "estimator": "marginal-ml"}),
    ],
)
def test_refitting_simulated_data_returns_the_fit(terms, options):
    data = panel(1, 3000)
    result = ordmod.ordinal(f"y ~ {terms}", data, **options).fit()
    drawn = result.simulate(2, rng=0)
    pd.testing.assert_frame_equal(drawn, result.simulate(2, rng=0))
    again = ordmod.ordinal(f"y ~ {terms}", data.assign(y=drawn[1]), **options).fit()
    for one, other in [
        (result, again),
        *([(result.association, again.association)] if "groups" in options else []),
    ]:
        assert (abs(other.params - one.params) < 3.5 * one.bse).all()


def test_weights_and_counts_are_simulated_as_individuals():
    embryo = ordmod.cumlogit("cbind(normal, deformed, dead) ~ virus", ordmod.datasets.load_embryo()).fit()
    assert embryo.simulate(2, 0).shape == (165, 2)
    assert list(embryo.simulate(1, 0)[0].cat.categories) == ["normal", "deformed", "dead"]
    assert embryo.get_residuals(rng=0).index.names == [None, "level"]
    for terms, options in ("x + (1 | id)", {}), ("x", {"groups": "id", "association": "global"}):
        result = ordmod.cumlogit(f"y ~ {terms}", DATA, group_weights=DATA.id % 2 + 1, **options).fit()
        assert len(result.simulate()) == result.nobs


def test_plots_show_the_data(wine):
    result = ordmod.cumlogit(WINE, wine).fit()
    cold, _ = result.plot_fitted_counts("temp").axes
    heights = [bar.get_height() for bar in cold.patches]
    close(heights, [5, 16, 13, 2, 0, *result.predict()[wine.temp == "cold"].sum()])
    cumulative, _, adjacent = result.plot_empirical_logits().axes
    close(adjacent.lines[0].get_ydata(), -np.diff(np.log(np.array([5, 16, 13, 2, 0]) + 0.5)))
    assert [label.get_text() for label in cumulative.get_xticklabels()] == ["1|2", "2|3", "3|4", "4|5"]
    worst = result.get_influence().cooks_distance.idxmax()
    assert str(worst) in result.plot_influence().axes[0].texts[0].get_text()
    assert result.plot_residuals("judge").axes[0].get_xlabel() == "judge"


def test_large_steps_are_refitted():
    wine = ordmod.datasets.load_wine()
    result = ordmod.cumlogit("rating ~ temp + contact + (1 | judge)", wine).fit()
    influence = result.get_influence()
    assert list(influence.refitted.index[influence.refitted]) == [1, 2, 3, 7]
    for judge in 1, 7:
        refit = result.update(data=wine[wine.judge != judge])
        close(influence.dfbeta.loc[judge], result.params - refit.params, 1e-4)
    assert "largest change is 1.05 standard" in " ".join(str(result.check_assumptions()).split())


def test_only_so_many_large_steps_are_refitted(monkeypatch):
    result = ordmod.cumlogit("y ~ x", DATA).fit()
    steps = result.get_influence().dfbetas.abs().max(axis=1)
    assert "largest change is about" in " ".join(str(result.check_assumptions()).split())
    monkeypatch.setattr("ordmod.postfit.checks.influence._LARGE_STEP", 0)
    assert set(np.flatnonzero(result.get_influence().refitted)) == set(steps.nlargest(10).index)
