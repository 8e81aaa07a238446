"""Pooling over imputations. R's values are from tests/reference/make_pooled.R."""

import inspect
import io
import json
import pickle
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ordmod
from ordmod.models.pooled import rules

ROOT = Path(__file__).parents[3]
R = json.loads((ROOT / "tests/reference/pooled.json").read_text())
SETS = [
    own.assign(t=np.arange(120) % 5, low=own["y"] + own["z"].round(), high=own["y"] + own["z"].round() + 1)
    for _, own in pd.read_csv(ROOT / "tests/reference/pooled.csv").groupby("imputation")
]


def clustered(data):
    """With a response that depends on the cluster."""
    return data.assign(y=(data["y"] + (data["psu"] % 3 == 0) - (data["psu"] % 3 == 1)).clip(1, 3))


KINDS = {
    "fixed": lambda d: ordmod.cumlogit("y ~ x + z + g", d).fit(),
    "smooth": lambda d: ordmod.cumlogit("y ~ x + s(z) + g", d).fit(),
    "unequal": lambda d: ordmod.adjcat("y ~ x", d, nonparallel="~ g", scale="~ center(z)").fit(
        cov_type="HC0"
    ),
    "mixed": lambda d: ordmod.cumlogit("y ~ x + g + (1 | psu)", clustered(d)).fit(),
    "gee": lambda d: ordmod.cumlogit("y ~ x + g", d, groups="psu", association="global").fit(),
    "latent": lambda d: ordmod.latent("y ~ x + g", clustered(d), "psu", time="t").fit(),
    "transition": lambda d: ordmod.transition("y ~ x + g", d, "psu", time="t").fit(),
    "interval": lambda d: ordmod.intreg("interval(low, high) ~ x + g", d).fit(),
}


@cache
def pooled(kind="fixed"):
    return ordmod.pool([KINDS[kind](data) for data in (SETS if kind == "fixed" else SETS[:3])])


def by_hand(values, errors, complete):
    """The estimate, error and df of Barnard & Rubin (1999)."""
    values, errors, m = np.array(values, float), np.array(errors, float), len(values)
    extra = (1 + 1 / m) * values.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + extra
    old, observed = (
        (m - 1) / (extra / total) ** 2,
        (complete + 1) / (complete + 3) * complete * (1 - extra / total),
    )
    return values.mean(axis=0), np.sqrt(total), old * observed / (old + observed)


def test_parameters_match_mice():
    fit, order = pooled(), ["x", "z", "g[T.b]", "g[T.c]", "1|2", "2|3"]
    for ours, name in (fit.params, "estimate"), (fit.bse**2, "t"), (fit.df, "df"), (fit.fmi, "fmi"):
        assert_allclose(ours[order], R["pooled"][name], rtol=5e-5)
    half = stats.t.ppf(0.975, fit.df) * fit.bse
    assert_allclose(fit.conf_int(), np.c_[fit.params - half, fit.params + half])
    assert_allclose(fit.odds_ratios(), np.exp(np.c_[fit.params, fit.conf_int()][:4]))
    assert_allclose(fit.t_test(np.eye(6)).pvalue, 2 * stats.t.sf(fit.tvalues.abs(), fit.df))
    assert_allclose(fit.t_test(np.eye(6)).pvalue, fit.pvalues)
    assert_allclose(np.diag(fit.cov_params()), fit.bse**2)


def test_joint_tests_match_d1():
    fit, columns = pooled(), ["statistic", "df", "df_denom", "pvalue"]
    terms = fit.wald_test_terms().table.rename(columns={"df_constraint": "df"})
    for table in fit.anova(), terms:
        assert_allclose(table.loc[["x", "g"], columns], [R["x"], R["g"]], rtol=1e-4)
    assert_allclose(ordmod.anova(fit, fit.update("~ z"))[columns].iloc[1], R["all"], rtol=1e-4)
    test = fit.wald_test("x = 0, g[T.b] = 0, g[T.c] = 0")
    assert_allclose([test.fvalue, test.df_num, test.df_denom, test.pvalue], R["all"], rtol=1e-4)
    assert fit.wald_test({"x": fit.params["x"]}).fvalue == pytest.approx(0)


def test_tests_of_terms_do_not_depend_on_the_coding():
    one, other = (pooled().update(f"~ {terms}") for terms in ("x * g", "I(x + 3) * C(g, Sum)"))
    assert_allclose(one.anova(), other.anova(), rtol=1e-6)


@pytest.mark.parametrize(
    ("k", "m", "complete", "df"),
    [(1, 3, np.inf, 208.692), (2, 3, np.inf, 61.99699), (2, 5, 30, 14.41167), (2, 20, np.inf, 786.3935)],
)
def test_degrees_of_freedom_match_mitml(k, m, complete, df):
    """R: testConstraints(qhat = q, uhat = u, constraints = c("a", "b")[1:k], df.com = complete)."""
    j = np.arange(1, m + 1)
    q = np.c_[np.sin(j), np.cos(2 * j)][:, :k] * 0.3 + 0.5
    assert rules.d1(q, 0.2 * np.eye(k), complete).df_denom == pytest.approx(df, rel=1e-5)


def test_degrees_of_freedom_are_possible_where_reiters_formula_fails():
    for complete in 1, 3, 6, 12, 100:
        found = [rules.reiter(r, k, m, complete) for r in (0, 0.3, 5) for k in (1, 4) for m in (2, 5, 20)]
        assert 0 < min(found) <= max(found) <= complete


def test_d2_matches_mitml():
    """R: mitml:::.D2(c(3, 5, 8, 4), 2)."""
    test = rules.d2(stats.chi2.sf([3, 5, 8, 4], 2), 2)
    assert (test.statistic, test.df_denom) == pytest.approx((1.60644682, 38.7869351), rel=1e-6)


def test_contrasts_match_emmeans():
    """emmeans gives Rubin's large-sample df."""
    table = ordmod.pool(pooled().fits, df_resid=np.inf).marginal_means("g", which="latent").contrast()
    expected = np.transpose([R["latent"][name] for name in ("estimate", "SE", "df")])
    assert_allclose(table.summary_frame()[["estimate", "se", "df"]], expected, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_answers_are_pooled_from_each_data_set(kind):
    fit = pooled(kind)
    questions = [
        lambda own: own.get_margeff(),
        lambda own: own.get_margeff("mean", variables="x"),
        lambda own: own.marginal_means("g"),
        lambda own: own.marginal_means("g", over="observed").contrast(adjust="none"),
        *([lambda own: own.prob_superiority("g")] if kind != "interval" else []),
        *([lambda own: own.occupancy(2)] if kind == "transition" else []),
    ]
    for ask in questions:
        each, found = [ask(own).summary_frame() for own in fit.fits], ask(fit).summary_frame()
        expected = by_hand(
            [f["estimate"] for f in each],
            [f["se"] for f in each],
            min(own.df_resid for own in fit.fits),
        )
        assert_allclose(found[["estimate", "se"]].T, expected[:2], rtol=1e-6, atol=1e-15)
        assert_allclose(found["df"][found["se"] > 0], expected[2][found["se"] > 0], rtol=1e-6)
    for new in None, SETS[0][:3].assign(previous=2):
        each, found = [own.get_prediction(new) for own in fit.fits], fit.get_prediction(new)
        expected = by_hand([own.predicted for own in each], [own.se for own in each], fit.df_resid)
        assert_allclose([fit.predict(new), found.predicted, found.se], [expected[0], *expected[:2]])


def test_tukey_uses_each_contrasts_df():
    table = pooled().marginal_means("g", which="latent").contrast(adjust="tukey").summary_frame()
    ranges = 2**0.5 * np.array([table["t"].abs(), (table["upper"] - table["estimate"]) / table["se"]])
    assert_allclose(
        stats.studentized_range.sf(ranges, 3, table["df"]), [table["pvalue"], [0.05] * 3], rtol=1e-6
    )


def test_levels_come_from_the_pooled_probabilities():
    fit, new = pooled(), SETS[0].assign(x=SETS[0]["x"].mask(SETS[0].index == 1))
    prob = fit.predict(new).dropna()
    assert fit.predict(new, "class").dropna().tolist() == prob.idxmax(axis=1).tolist()
    assert (
        fit.predict(new, "quantile", q=0.3).dropna().tolist()
        == (prob.cumsum(axis=1) >= 0.3).idxmax(axis=1).tolist()
    )


def test_the_order_of_the_fits_does_not_matter():
    one, other = pooled(), ordmod.pool(pooled().fits[::-1])
    assert repr(one.marginal_means("x", by="g")) == repr(other.marginal_means("x", by="g"))
    lines = [
        fit.plot_effect("x", which="latent", at={"x": [-1, 0, 1]}).axes[0].lines[0].get_xydata()
        for fit in (one, other)
    ]
    assert_allclose(*lines)


@pytest.mark.parametrize(
    ("kind", "to", "back"),
    [("mixed", np.log, np.exp), ("interval", np.log, np.exp), ("latent", np.arctanh, np.tanh)],
)
def test_bounded_parameters_are_pooled_on_their_own_scale(kind, to, back):
    fit = pooled(kind)
    values, errors = np.array([(own.params.iloc[-1], own.bse.iloc[-1]) for own in fit.fits]).T
    slope = 1 / values if to is np.log else 1 / (1 - values**2)
    centre, se, df = by_hand(to(values), errors * slope, fit.df_resid)
    expected = [*back(centre + np.array([0, -1, 1]) * stats.t.ppf(0.975, df) * se), df]
    assert_allclose(fit.summary_frame().iloc[-1][["estimate", "lower", "upper", "df"]], expected)


@pytest.mark.filterwarnings("ignore::ordmod.BoundaryWarning")
def test_a_deviation_of_zero_in_one_set_is_reported():
    flat = SETS[0].assign(y=np.tile([1, 2, 2, 3, 3], 24))
    fits = [pooled("mixed").fits[0], pooled("mixed").fits[1].update(data=flat)]
    with pytest.warns(ordmod.OrdmodWarning, match="no pooled error|have warnings"):
        fit = ordmod.pool(fits)
    assert fit.params.iloc[-1] == pytest.approx(fits[0].params.iloc[-1] / 2)
    assert np.isnan(fit.bse.iloc[-1])
    assert np.isfinite(fit.pvalues.iloc[:-1]).all()
    assert np.isfinite(fit.anova()["pvalue"]).all()
    assert "no pooled error" in " ".join(str(fit.summary()).split())


def test_a_survey_matches_mitools():
    """mitools approximates Barnard and Rubin's df in another way, so those are by hand."""
    design, order = ordmod.Survey(weights="w", psu="psu"), ["x", "z", "g[T.b]", "g[T.c]", "1|2", "2|3"]
    fit = ordmod.pool([ordmod.cumlogit("y ~ x + z + g", data, survey=design).fit() for data in SETS])
    assert [fit.df_resid] == R["survey"]["complete"]
    assert_allclose(
        [fit.params[order], fit.bse[order] ** 2], [R["survey"]["estimate"], R["survey"]["t"]], rtol=2e-4
    )
    assert_allclose(fit.df, by_hand([f.params for f in fit.fits], [f.bse for f in fit.fits], 19)[2])
    assert (fit.anova()["df_denom"] < 19).all()
    assert (fit.get_margeff().summary_frame()["df"] < 19).all()
    with pytest.raises(ordmod.InputError, match="survey"):
        ordmod.pool([fit.fits[0], fit.fits[1].update(survey=ordmod.Survey(weights="w"))])


def test_what_is_known_exactly_has_no_test():
    table = pooled().get_margeff(which="cumprob").summary_frame().xs(3, level="y")
    assert (table["se"] == 0).all()
    assert table["pvalue"].isna().all()


def test_curves_are_pooled():
    fit = pooled("smooth")
    each = [own.smooth_frame(at=[0.2, 0.9]) for own in fit.fits]
    expected = by_hand([f["estimate"] for f in each], [f["se"] for f in each], fit.df_resid)
    assert_allclose(fit.smooth_frame(at=[0.2, 0.9])[["estimate", "se"]].T, expected[:2])


def test_parallel_is_d1_of_the_nonparallel_fits():
    fit = ordmod.pool([ordmod.adjcat("y ~ x + g", data).fit() for data in SETS])
    wide = ordmod.pool(fit.update(nonparallel=True).fits, df_resid=fit.df_resid)
    expected = wide.wald_test([f"{name}@1|2 = {name}@2|3" for name in ("x", "g[T.b]", "g[T.c]")])
    test = fit.test_parallel("wald")
    assert_allclose([test.statistic, test.df_denom], [expected.fvalue, expected.df_denom], rtol=1e-5)
    assert test.table.loc["x", "pvalue"] == pytest.approx(wide.wald_test("x@1|2 = x@2|3").pvalue, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_saving(kind):
    fit, file, new = pooled(kind), io.BytesIO(), SETS[0][:3].assign(previous=2)
    fit.save(file, remove_data=True)
    file.seek(0)
    whole, bare = pickle.loads(pickle.dumps(fit)), ordmod.load(file)
    for own in whole, bare:
        assert str(own.summary()) == str(fit.summary())
        assert_allclose(own.get_prediction(new).conf_int(), fit.get_prediction(new).conf_int())
    assert_allclose(whole.get_margeff().se, fit.get_margeff().se)
    whole.remove_data()
    with pytest.raises(ordmod.UnavailableError, match="remove_data"):
        whole.get_margeff()
    assert_allclose(ordmod.compare([fit, whole]).loc["x"], [fit.params["x"], fit.bse["x"]] * 2)


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
def test_no_member_answers_for_the_first_data_set_alone():
    """Whatever is added to the results must be pooled, or refused."""
    fits = pooled("smooth").fits
    one, other = ordmod.pool(fits), ordmod.pool(fits[::-1])

    def ask(fit, name):
        try:
            value = getattr(fit, name)
            return repr(value() if inspect.ismethod(value) else value)
        except (ordmod.InputError, AttributeError) as error:
            return str(error)

    for name in sorted(
        {*dir(one), *dir(fits[0])}
        - {
            "fits",
            "model",
            "convergence",
            "mle_retvals",
            "remove_data",
            "fittedvalues",
            "predict",
            "get_prediction",
        }
    ):
        member = getattr(type(one), name, None)
        parameters = list(inspect.signature(member).parameters.values()) if inspect.isfunction(member) else []
        needs = [p for p in parameters if p.default is p.empty and p.name != "self"]
        if not (name.startswith(("_", "plot_")) or needs):
            assert ask(one, name) == ask(other, name), name
    checks = "get_influence", "get_residuals", "plot_diagnostics", "plot_calibration", "partial_residuals"
    for name in "llf", "aic", "bootstrap", *checks:
        with pytest.raises(ordmod.UnavailableError, match=r"\.fits|ordmod.anova"):
            getattr(one, name)


@pytest.mark.parametrize(
    ("term", "advice", "remedy"),
    [
        ("center(x)", r"I\(\(x - 50", "I((x - 0.1) / 2)"),
        ("scale(x)", r"I\(\(x - 50", "I((x - 0.1) / 2)"),
        ("I(x - x.mean())", r"I\(\(x - 50", "I(z - z.mean()) + x"),
        ("poly(x, 2)", "raw=True", "poly(x, 2, raw=True)"),
        ("ns(x, 3)", "Boundary_knots", "ns(x, knots=[0], Boundary_knots=[-4, 4])"),
        ("bs(x, df=4)", "Boundary_knots", "bs(x, knots=[0], Boundary_knots=[-4, 4])"),
        ("rcs(x, 3)", "Fix its knots", "rcs(x, [-1, 0, 1])"),
        ("cut(x, quantile(x), include_lowest=True)", "Fix its breaks", "cut(x, [-9, 0, 9])"),
        ("s(x)", "were not imputed", "s(z) + ns(x, knots=[0], Boundary_knots=[-4, 4])"),
    ],
)
@pytest.mark.filterwarnings("ignore::ordmod.DataWarning")
def test_bases_that_depend_on_the_data_are_refused(term, advice, remedy):
    with pytest.raises(ordmod.InputError, match=advice):
        ordmod.pool([ordmod.cumlogit(f"y ~ {term}", data).fit() for data in SETS[:2]])
    assert ordmod.pool([ordmod.cumlogit(f"y ~ {remedy}", data).fit() for data in SETS[:2]]).converged


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"formula": "~ . - z"}, "formulas"),
        ({"link": "probit"}, "different models"),
        ({"weights": "w"}, "weights"),
        ({"cov_type": "HC0"}, "cov_type"),
        ({"thresholds": "equidistant"}, "thresholds"),
        ({"data": SETS[1].assign(y=SETS[1]["y"] + 1)}, "levels of y"),
        ({"data": SETS[1].replace({"g": {"c": "a"}})}, "levels of g"),
    ],
)
def test_different_models_are_refused(change, reason):
    first, second = pooled().fits[:2]
    with pytest.raises(ordmod.InputError, match=reason):
        ordmod.pool([first, second.update(**change)])


def test_bad_input():
    fits = pooled().fits
    for given, reason in (fits[:1], "two or more"), (fits[0], "two or more"), (SETS, "not DataFrame"):
        with pytest.raises(ordmod.InputError, match=reason):
            ordmod.pool(given)
    with pytest.raises(ordmod.InputError, match="positive"):
        ordmod.pool(fits, df_resid=0)
    with pytest.raises(ordmod.InputError, match="draws"):
        ordmod.pool([object.__new__(ordmod.BayesResults)] * 2)
    with pytest.warns(ordmod.OrdmodWarning, match="identical"):
        assert_allclose(ordmod.pool([fits[0]] * 2).bse, fits[0].bse)
    with pytest.warns(ordmod.ConvergenceWarning):
        stopped = fits[1].model.fit(maxiter=1)
    with pytest.warns(ordmod.OrdmodWarning, match="positions 1 did not converge"):
        assert not ordmod.pool([fits[0], stopped]).converged


def test_imputing_removes_the_bias_of_dropping_rows():
    simulation = runpy.run_path(str(ROOT / "benchmarks/imputation.py"))
    table = simulation["simulate"](2, m=2, n=4000)["mean z"]
    assert table["rows dropped"] < 0.5
    assert table["imputed and pooled"] == pytest.approx(table["nothing missing"], abs=0.06)


def test_type_three_and_vif_are_pooled_but_searches_are_not():
    fit = ordmod.cumlogit("improved ~ treated*age", ordmod.datasets.load_arthritis()).fit()
    with pytest.warns(ordmod.OrdmodWarning, match="identical"):
        pooled = ordmod.pool([fit] * 3, df_resid=np.inf)
    np.testing.assert_allclose(pooled.anova(type=3).pvalue, fit.anova("wald", type=3).pvalue, atol=1e-5)
    np.testing.assert_allclose(pooled.vif(), fit.vif(), atol=1e-8)
    for search in pooled.step, pooled.validate:
        with pytest.raises(ordmod.InputError, match="no pooled form"):
            search()
