"""With use_t, each interval and each Wald or score test is the usual one, referred to t or F."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats
from support import close
from test_contract import KINDS, Case, new_rows

import ordmod

CASE = Case(0, "cumulative", "logit", False, {})


@cache
def fits(name):
    kind = KINDS[name]
    model = CASE.model(kind, CASE.data(kind))
    return model.fit(**kind.fit), pickle.loads(pickle.dumps(model.fit(**kind.fit, use_t=True)))


def normal_alpha(fit, alpha=0.05):
    """The level at which a normal interval is as wide as Student's."""
    return 2 * stats.norm.sf(stats.t.isf(alpha / 2, fit.df_resid))


@pytest.mark.parametrize("name", KINDS)
def test_tables_of_estimates(name):
    plain, fit = fits(name)
    new = new_rows(CASE.data(KINDS[name])[:2])
    for ask in (
        lambda own: own,
        lambda own: own.get_margeff(variables="x"),
        lambda own: own.marginal_means("g"),
        lambda own: own.marginal_means("g").contrast(adjust="none"),
        lambda own: own.get_prediction(new, "mean"),
        *([lambda own: own.association] if name == "gee" else []),
    ):
        found, expected = ask(fit).summary_frame(), ask(plain).summary_frame(normal_alpha(fit))
        close(found[["se", "lower", "upper"]], expected[["se", "lower", "upper"]], 1e-9)
        if "z" in expected:
            close(found.pvalue, 2 * stats.t.sf(expected.z.abs(), fit.df_resid), 1e-9)
            close(found.t, expected.z)
    assert fit.use_t
    assert "P>|t|" in str(fit.summary())
    close(fit.pvalues, fit.summary_frame().pvalue)
    close(fit.t_test("x = 0").pvalue, fit.pvalues["x"])
    close(fit.wald_test("x = 0").pvalue, fit.pvalues["x"])


@pytest.mark.parametrize("name", ["fixed", "gee", "interval"])
def test_joint_tests(name):
    plain, fit = fits(name)
    for ask in lambda own: own.anova("wald"), lambda own: own.score_test("~ z + g:x").table:
        found, usual = ask(fit), ask(plain)
        close(found.statistic, usual.statistic / usual.df)
        close(found.pvalue, stats.f.sf(usual.statistic / usual.df, usual.df, fit.df_resid))
        close(found.df_denom, fit.df_resid)
    close(fit.wald_test_terms().table.pvalue, fit.anova("wald").pvalue)
    assert f"F(3, {fit.df_resid})" in repr(fit.score_test("~ z + g:x"))
    assert fit.update("~ . - b").use_t


def test_likelihood_ratios_keep_their_chi_square():
    plain, fit = fits("fixed")
    close(fit.anova(), plain.anova())
    close(fit.goodness_of_fit("lipsitz").pvalue, plain.goodness_of_fit("lipsitz").pvalue)


def test_adjusted_contrasts():
    fit = fits("fixed")[1]
    means, df = fit.marginal_means("g", which="latent"), fit.df_resid
    tukey, bonferroni = (means.contrast(adjust=name).summary_frame() for name in ("tukey", "bonferroni"))
    close(tukey.pvalue, stats.studentized_range.sf(tukey.t.abs() * 2**0.5, 3, df))
    close((tukey.upper - tukey.estimate) / tukey.se, stats.studentized_range.isf(0.05, 3, df) / 2**0.5)
    close((bonferroni.upper - bonferroni.estimate) / bonferroni.se, stats.t.isf(0.05 / 6, df))
    close(
        fit.t_test_pairwise("g", "bonferroni").result_frame["pvalue-bonferroni"].to_numpy(), bonferroni.pvalue
    )


def test_smooths_and_random_effects():
    model = ordmod.cumlogit("y ~ s(x, bs='bs', k=5) + s(z)", CASE.data(KINDS["fixed"])[:60])
    plain, fit = model.fit(), model.fit(use_t=True)
    close(fit.smooth_frame("s(z)"), plain.smooth_frame("s(z)", alpha=normal_alpha(fit)))
    spline = plain.smooth_terms.iloc[0]
    close(
        fit.smooth_terms.pvalue.iloc[0], stats.f.sf(spline.statistic / spline.edf, spline.edf, fit.df_resid)
    )
    plain, fit = fits("mixed")
    close(fit.icc(), plain.icc(normal_alpha(fit)))
    close(fit.population_averaged().lower, plain.population_averaged(normal_alpha(fit)).lower)
    assert np.isclose(fit.update("y ~ x").df_resid, 395)
    assert fit.update("y ~ x").use_t


def test_setting_use_t_is_the_same_as_asking_for_it(wine):
    model = ordmod.cumlogit("rating ~ temp", wine)
    fit = model.fit()
    fit.summary()
    fit.use_t = True
    assert str(fit.summary()) == str(model.fit(use_t=True).summary())
    fit.use_t = False
    assert str(fit.summary()) == str(model.fit().summary())


def test_update_takes_the_covariance_and_its_reference_anew(wine):
    model = ordmod.cumlogit("rating ~ temp", wine)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": wine.index // 4}, use_t=True)
    assert fit.update(use_t=False).pvalues.equals(model.fit(**fit._fit.options | {"use_t": False}).pvalues)
    assert fit.update(cov_type="HC0").pvalues.equals(model.fit(cov_type="HC0", use_t=True).pvalues)
    with pytest.raises(ordmod.InputError, match="True or False"):
        model.fit(use_t="no")
