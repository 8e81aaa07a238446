"""Score, likelihood-ratio and goodness-of-fit tests, and profiles, against explicit other fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import FAMILIES, WINE, close, panel, simulate

import ordmod

DATA = simulate(3, 600, sd=0.8)
ROUTES = {
    "fixed": ("", {}, {}),
    "mixed": (" + (1 | id)", {}, {"n_points": 5}),
    "gee": ("", {"groups": "id", "association": "global"}, {}),
    "slr": ("", {"estimator": "slr"}, {}),
}


def fit(terms="x + g", route="fixed", data=DATA, **options):
    extra, keywords, fitting = ROUTES[route]
    return ordmod.ordinal(f"y ~ {terms}{extra}", data, **keywords, **options).fit(**fitting)


def test_fu_score_tests():
    """Fu (2000), 2.6: 7.78 by ELR and 7.89 by SLR, on 10 df."""
    data = ordmod.datasets.load_mental_health()
    tests = [
        ordmod.cumlogit("status ~ ses", data, weights="count", estimator=name).fit().test_parallel()
        for name in ("elr", "slr")
    ]
    close([test.statistic for test in tests], [7.78, 7.89], 1e-3)
    assert [test.df for test in tests] == [10, 10]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("information", ["expected", "observed"])
def test_score_statistic_is_raos(family, information):
    options = {"link": "cloglog", "weights": "n", **FAMILIES[family]}
    small = fit(**options)
    larger = {
        "nonparallel": ("y ~ x + g", {"nonparallel": True}, small.test_parallel(information=information)),
        "terms": (
            "y ~ x + g + z + x:g",
            # Observed information depends on where a scale term is zero; the test takes the weighted mean.
            {"scale": f"~ I(b - {np.average(DATA.b, weights=DATA.n)})"},
            small.score_test("~ z + x:g", scale="~ b", information=information),
        ),
    }
    for formula, extra, test in larger.values():
        model = ordmod.ordinal(formula, DATA, **options, **extra)
        at = [
            0 if name.endswith("@scale") else small.params.get(name.split("@")[0], 0)
            for name in model.exog_names
        ]
        matrix = model.information(at) if information == "expected" else -model.hessian(at)
        close(test.statistic, model.score(at) @ np.linalg.solve(matrix, model.score(at)), 1e-6)
        assert test.df == len(at) - len(small.params)


@pytest.mark.parametrize("route", ["fixed", "mixed"])
def test_likelihood_ratios_equal_those_of_explicit_fits(route):
    def ratio(large, small):
        return 2 * (large.llf - small.llf)

    base, full = fit("x + g", route), fit("x * g + z", route)
    test = base.test_parallel("lr")
    close(test.statistic, ratio(fit("x + g", route, nonparallel=True), base), 1e-4)
    close(test.table.loc["g"].iloc[:2], [ratio(fit("x + g", route, nonparallel="~ g"), base), 6], 1e-4)
    additive = fit("x + g + z", route)
    expected = {
        "x": ratio(additive, fit("g + z", route)),
        "z": ratio(full, fit("x * g", route)),
        "x:g": ratio(full, additive),
    }
    close(full.anova().statistic, expected, 1e-4)
    close(ordmod.anova(full, base, additive).statistic[1:], [ratio(additive, base), expected["x:g"]])


@pytest.mark.filterwarnings("ignore:With a sandwich of 40")
@pytest.mark.parametrize("route", ROUTES)
def test_wald_test_of_parallel_effects_is_that_of_the_nonparallel_fit(route):
    wide = fit("x + b", route, nonparallel=True)
    equal = ", ".join(f"x@1|2 = x@{j}|{j + 1}" for j in (2, 3, 4))
    close(
        fit("x + b", route).test_parallel("wald").table.statistic["x"], wide.wald_test(equal).statistic, 1e-4
    )


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("family", ["cumulative", "adjacent", "continuation"])
def test_the_tests_agree_roughly_in_a_large_sample(route, family):
    data = simulate(1, 3000, sd=0.5).assign(id=lambda d: d.index % 200)
    result = fit("x + b", route, data, family=family)
    score, wald, brant = (result.test_parallel(name).statistic for name in ("score", "wald", "brant"))
    assert abs(score - wald) < 1 + 0.25 * wald
    assert abs(brant - wald) < 1 + 0.25 * wald
    close(
        result.score_test("~ z").statistic,
        fit("x + b + z", route, data, family=family).tvalues["z"] ** 2,
        0.06,
    )


def test_brants_test_of_a_single_binary_predictor():
    """With saturated binary regressions, it follows from the multinomial covariance of the logits."""
    logits, covariances = [], []
    for _, rows in DATA.groupby("b"):
        below = rows.y.value_counts(normalize=True).sort_index().cumsum().to_numpy()[:-1]
        logits.append(stats.logistic.ppf(below))
        covariances.append(
            np.minimum.outer(below, below)
            * (1 - np.maximum.outer(below, below))
            / np.outer(*[below * (1 - below)] * 2)
            / len(rows)
        )
    steps = np.diff(np.eye(4), axis=0)
    gaps = steps @ (logits[1] - logits[0])
    close(
        fit("b").test_parallel("brant").statistic,
        gaps @ np.linalg.solve(steps @ sum(covariances) @ steps.T, gaps),
        1e-6,
    )


def test_brants_sandwich_is_near_the_jackknife_of_the_binary_regressions():
    data = simulate(2, 400, sd=1).assign(id=lambda d: d.index % 40)

    def gaps(rows):
        return np.diff([fit("x", data=rows.assign(y=1 * (rows.y > j))).params["x"] for j in range(1, 5)])

    moves = np.array([gaps(data[data.id != i]) for i in range(40)]) - (found := gaps(data))
    close(
        ordmod.cumlogit("y ~ x", data, groups="id").fit().test_parallel("brant").statistic,
        found @ np.linalg.solve(moves.T @ moves, found) * (40 - 3) / (40 - 1),
        0.02,
    )


@pytest.mark.parametrize("method", ["brant", "wald"])
def test_parallel_tests_warn_of_a_sandwich_of_few_clusters(method):
    result = ordmod.cumlogit("y ~ x + b", DATA.assign(id=DATA.index % 20), groups="id").fit()
    with pytest.warns(ordmod.OrdmodWarning, match="20 independent units for 6 degrees"):
        assert "Use method='score'" in result.test_parallel(method).note


def test_score_test_of_a_random_intercept():
    def z_squared(seed):
        return fit(data=simulate(seed, 200)).score_test("~ (1 | id)").statistic

    # Under the null the statistic is the square of the positive part of a standard normal.
    assert abs(np.mean([z_squared(seed) for seed in range(300)]) - 0.5) < 0.2
    assert fit().score_test("~ (1 | id)").pvalue < 1e-4
    close(
        fit(weights="n").score_test("~ (1|id)").statistic,
        fit(data=DATA.loc[DATA.index.repeat(DATA.n)]).score_test("~ (1|id)").statistic,
    )


def test_a_variance_on_its_boundary_gets_a_mixture():
    rows = DATA.assign(y=np.digitize(DATA.y + np.sin(DATA.id) * DATA.x, [2, 3, 4]))
    table = ordmod.anova(
        *(
            ordmod.cumlogit("y ~ x" + term, rows).fit(n_points=3) if term else fit("x", data=rows)
            for term in ("", " + (1|id)", " + (x|id)")
        )
    )
    first, second = table.statistic[1:]
    close(
        np.log(table.pvalue[1:]), np.log([stats.chi2.sf(first, 1) / 2, stats.chi2.sf(second, [1, 2]).mean()])
    )


def test_anova_of_gee_fits_is_walds_and_other_pairs_are_refused():
    large = fit("x + g", "gee")
    close(ordmod.anova(fit("x", "gee"), large).statistic.iloc[1], large.anova().statistic["g"])
    for small, message in [
        (fit("x", data=DATA[1:]), "same rows"),
        (fit("z"), "not a special case"),
        (fit("x", link="probit"), "family or link"),
        (fit("x", "gee"), "different kinds"),
        (fit("1", "mixed"), "random effects that the larger"),
    ]:
        with pytest.raises(ordmod.InputError, match=message):
            ordmod.anova(small, fit())


def test_profile_limits_match_clm(base):
    close(base.conf_int(method="profile").loc["temp[T.warm]"], [1.50976, 3.59523], 1e-4)


@pytest.mark.parametrize(
    ("route", "options", "name"),
    [("fixed", {"scale": "~ z"}, "x"), ("fixed", {"scale": "~ z"}, "2|3"), ("mixed", {}, "sd(Intercept|id)")],
)
def test_profile_limits_are_where_the_likelihood_has_fallen_enough(route, options, name):
    result = fit("x", route, DATA[:300], **options)
    j, others = result.params.index.get_loc(name), result.params.drop(name)
    for limit in result.conf_int(0.1, "profile", params=name).iloc[0]:
        best = optimize.minimize(
            lambda p, v=limit: -result.model.loglike(np.insert(p, j, v), **ROUTES[route][2]),
            others,
            method="SLSQP",
            tol=1e-10,
        )
        close(2 * (result.llf + best.fun), stats.chi2.ppf(0.9, 1), 1e-4)
    frame = result.profile(name)
    assert frame.value.is_monotonic_increasing
    assert result.plot_profile(name).axes[0].get_xlabel() == name


def test_profile_of_a_variance_can_reach_zero():
    with pytest.warns(ordmod.BoundaryWarning):
        result = fit("x", "mixed", simulate(0).assign(id=lambda d: d.y.rank(method="first") % 40))
    lower, upper = result.conf_int(method="profile").iloc[-1]
    assert lower == 0 < upper < 1


def test_deviance_and_pearson_on_grouped_data():
    data = ordmod.datasets.load_mental_health()
    result = ordmod.cumlogit("status ~ ses_score", data, weights="count").fit()
    expected = result.predict().to_numpy()[np.arange(24), data.status.cat.codes] * data.groupby("ses")[
        "count"
    ].transform("sum")
    table = result.goodness_of_fit()
    close(
        table.statistic[:2],
        [stats.power_divergence(data["count"], expected, lambda_=power)[0] for power in (0, 1)],
    )
    assert list(table.df[:2]) == [14, 14]
    assert "categorical and continuous" in table.note["pulkstenis-robinson"]


def test_tests_on_groups_of_fitted_values():
    result = fit("x + b")
    prob, score = result.predict(), result.predict(which="mean")

    def pearson(groups):
        observed, expected = pd.crosstab(groups, DATA.y).to_numpy(), prob.groupby(groups).sum().to_numpy()
        return ((observed - expected) ** 2 / expected).sum()

    tenths, halves = (
        pd.qcut(score, 10, labels=False),
        2 * DATA.b + (score > score.groupby(DATA.b).transform("median")),
    )
    table = result.goodness_of_fit()
    lipsitz = 2 * (fit("x + b + C(tenth)", data=DATA.assign(tenth=tenths)).llf - result.llf)
    close(table.iloc[2:, :2], [[lipsitz, 9], [pearson(tenths), 35], [pearson(halves), 10]], 1e-6)
    assert "needs grouped data" in table.note["deviance"]
    with pytest.warns(ordmod.DataWarning, match="sparse"):
        fit("x + b", data=DATA[:100]).goodness_of_fit("hosmer-lemeshow")


def test_the_report_finds_what_is_wrong_and_says_what_to_try(wine):
    data = simulate(0, 3000).assign(x=lambda d: np.exp(d.x / 2))
    report = fit("x + b", data=data).check_assumptions()
    text = " ".join(str(report).split())
    assert "Linear effects: rejected. Try s() for x." in text
    assert "needs grouped data" in report.tables[0].loc["Fit: deviance", "note"]
    assert "No test that could be run rejects" in str(ordmod.cumlogit(WINE, wine).fit().check_assumptions())


@pytest.mark.parametrize(
    "options",
    [
        {"groups": "id", "association": "local"},
        {"groups": "id", "time": "t", "estimator": "marginal-ml"},
        {"groups": "id", "time": "t", "estimator": "wls"},
        {"sample_weights": "z"},
    ],
    ids=["gee", "marginal-ml", "wls", "survey"],
)
def test_other_estimators_are_checked_too(options):
    result = ordmod.cumlogit("y ~ t * b", panel(0, 400, (0, 1), dropped=0), **options).fit()
    score = result.test_parallel()
    assert score.df == 6
    close(result.test_parallel("wald").statistic, score.statistic, 0.15)
    assert np.isfinite(result.anova()).all(axis=None)
    assert result.check_assumptions().tables[0].pvalue.notna().sum() >= 3


def test_continuous_responses():
    data = simulate(0, cuts=None)
    result, larger = fit("x", data=data), fit("x + b", data=data)
    ratio = 2 * (larger.llf - result.llf)
    close(larger.anova().statistic["b"], ratio, 1e-5)
    close(result.score_test("~ b").statistic, ratio, 0.02)
    close(result.conf_int(method="profile", params="x"), result.conf_int(params="x"), 0.01)
    assert result.get_influence().dfbeta.shape == (400, 1)
    assert len(result.plot_diagnostics().axes) == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit("1").test_parallel(), "nothing to test"),
        (lambda: fit().score_test("~ x"), "already"),
        (lambda: fit().score_test(), "Say what"),
        (lambda: fit(link="probit").score_test(link=True), "has a shape"),
        (lambda: fit(data=DATA.assign(z=DATA.z.where(DATA.b == 0))).score_test("~ z"), "missing"),
        (lambda: fit(route="gee").test_parallel("lr"), "method='score'"),
        (lambda: fit(route="gee").conf_int(method="profile"), "likelihood"),
        (lambda: fit(route="mixed").goodness_of_fit("pearson"), "independent rows"),
        (lambda: fit(route="gee").get_influence(by="g"), "whole clusters"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ordmod.InputError, match=message):
        call()


def test_residuals_do_not_repeat_the_draws_of_data_from_the_same_seed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=2000), "y": rng.integers(3, size=2000)})
    result = fit("1", data=data)
    assert abs(result.get_residuals(rng=0).corr(data.x)) < 0.07
    assert abs(result.simulate(rng=0).iloc[:, 0].astype(int).corr(data.x)) < 0.07


@pytest.mark.parametrize(
    ("options", "fitting"),
    [({}, {}), ({"mixing": "nonparametric"}, {"n_points": 2}), ({"nonparallel": "~ b", "scale": "~ x"}, {})],
)
def test_the_null_model_keeps_the_random_effects(options, fitting):
    full = ordmod.cumlogit("y ~ x + (1 | id)", DATA, **options).fit(**fitting)
    null = ordmod.cumlogit("y ~ (1 | id)", DATA, mixing=options.get("mixing", "normal")).fit(**fitting)
    close(full.llnull, null.llf, 1e-5)
    assert full.df_model == len(full.params) - len(null.params)


def test_a_mixed_models_link_is_tested_with_its_clusters_own_scores():
    def slope(rows, method):
        """In the link's shape."""
        models = (
            ordmod.cumlink("y ~ x + (1 | id)", rows, link="apt", link_shape=1 + h) for h in (1e-3, -1e-3)
        )
        return np.subtract(*(getattr(model, method)(result.params, 5) for model in models)) / 2e-3

    result = fit("x", "mixed")
    own, at = result.model, result.params
    shape = slope(DATA, "loglike") - np.array(
        [slope(DATA[DATA.id != i], "loglike") for i in np.unique(DATA.id)]
    )
    efficient = shape - own.score_obs(at, 5) @ np.linalg.solve(own.hessian(at, 5), slope(DATA, "score"))
    close(result.score_test(link=True).statistic, efficient.sum() ** 2 / (efficient**2).sum(), 0.01)
