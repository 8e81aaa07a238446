"""Empty cells, nested factors and aliased columns. Expected values are from R's ordinal and emmeans."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import close

import ordmod

pytestmark = pytest.mark.filterwarnings("ignore:Dropped .* aliased")
NAN = np.nan


def breeding():
    """Seven lines in three families in two regions; `rep` numbers the lines within each family."""
    rng, n = np.random.default_rng(5), 600
    data = pd.DataFrame({"line": rng.choice(list("abcdefg"), n)})

    def by_line(values):
        return data.line.map(dict(zip("abcdefg", values, strict=True)))

    data = data.assign(family=by_line("PPQQQRR"), rep="r" + by_line("1212312"), region=by_line("nnsssss"))
    data = data.assign(
        t=rng.choice(["u", "v"], n), h=rng.choice(list("wxyz"), n), x=rng.normal(size=n).round(3)
    )
    latent = by_line([0, 0.3, 0, 1.5, 0.2, -0.5, 0]) + 0.5 * data.x + 0.4 * (data.t == "v")
    return data.assign(y=np.digitize(latent + rng.logistic(size=n), [-1, 0, 1.5]) + 1, id=data.index % 100)


DATA = breeding()
HOLE = DATA.query("not (h == 'w' and t == 'u')")


def same(actual, expected, tolerance=2e-6):
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=tolerance, atol=tolerance)


def with_hole(variable, **options):
    fit = ordmod.cumlogit("y ~ h*t + family + x", HOLE).fit()
    with pytest.warns(ordmod.DataWarning, match="cannot be estimated.*h = 'w', t = 'u'"):
        return fit.marginal_means(variable, **options)


def test_adjustments_count_only_the_estimable_contrasts():
    """pairs(emmeans(clm(Y ~ h*t + family + x), ~ h)), with adjust = "tukey" and "holm"."""
    means = with_hole("h", which="latent")
    same(means.estimate, [NAN, 0.28618517, 0.22761085, -0.33935376])
    tukey, holm = means.contrast(adjust="tukey"), means.contrast()
    same(tukey.se, [NAN, NAN, NAN, 0.21370888, 0.21311695, 0.21530757])
    same(tukey.pvalues, [NAN, NAN, NAN, 0.9594, 0.0093, 0.0230], 5e-5)
    same(tukey.conf_int()["lower"], [NAN, NAN, NAN, -0.44229530, 0.12605660, 0.06234814])
    same(holm.pvalues, [NAN, NAN, NAN, 0.7840, 0.0100, 0.0169], 5e-5)
    same(holm.summary_frame().se, tukey.se)
    assert "h = 'w', t = 'u'" in " ".join(repr(holm).split())


def test_families_of_contrasts_differ_in_size_by_group():
    """pairs(emmeans(m, ~ h | t))."""
    found = with_hole("h", by="t", which="latent").contrast(adjust="tukey").pvalues
    same(found["u"], [NAN, NAN, NAN, 0.9508, 0.5800, 0.3907], 5e-5)
    same(found["v"], [0.2776, 0.7177, 0.4967, 0.9070, 0.0074, 0.0746], 5e-5)


def test_a_contrast_of_means_that_are_not_estimable_can_be():
    """pairs(emmeans(m, ~ family))."""
    means = with_hole("family", which="latent")
    assert means.estimate.isna().all()
    same(means.contrast().estimate, [-0.34231709, 0.54849521, 0.89081229])
    same(means.contrast().se, [0.19470303, 0.21453685, 0.19837153])
    assert with_hole("family").contrast().estimate.isna().all()


@pytest.mark.parametrize("which", ["mean", "prob"])
def test_other_scales_keep_the_estimable_contrasts(which):
    cells = HOLE.assign(cell=HOLE.h + HOLE.t)
    expected = ordmod.cumlogit("y ~ cell + family + x", cells).fit().marginal_means("cell", which=which)
    found = with_hole("t", by="h", which=which).contrast(adjust="none")
    direct = expected.contrast({"x": {"xu": 1, "xv": -1}}, adjust="none")
    assert np.isnan(found.estimate.loc["w"].to_numpy()).all()
    close(found.estimate.loc["x"].to_numpy(), direct.estimate.to_numpy())
    close(found.se.loc["x"].to_numpy(), direct.se.to_numpy())


@pytest.mark.parametrize("terms", ["family + line", "line + family", "family/line", "family/rep"])
def test_nested_factors_are_averaged_within_the_outer_one(terms):
    """emmeans(clm(Y ~ family + line + t + x), ~ family), and ~ t."""
    fit = ordmod.cumlogit(f"y ~ {terms} + t + x", DATA).fit()
    means = fit.marginal_means("family", which="latent")
    same(means.estimate, [0.23201421, 0.52495691, -0.36818933])
    same(means.se, [0.13994544, 0.11764078, 0.14307125])
    same(fit.marginal_means("t", which="latent").estimate, [-0.028784504, 0.287972363])


def test_three_nested_factors():
    fit = ordmod.cumlogit("y ~ line + region + family + t + x", DATA).fit()
    same(fit.marginal_means("region", which="latent").estimate, [0.232014211, 0.078383789])
    same(fit.marginal_means("t", which="latent").se, [0.11191692, 0.11431938])
    same(fit.marginal_means("line", which="latent").estimate[:3], [-0.06893737, 0.5329658, 0.15506407])


def test_an_inner_level_exists_only_within_its_own_outer_one():
    fit = ordmod.cumlogit("y ~ family + line", DATA).fit()
    with pytest.warns(ordmod.DataWarning, match="nested"):
        pairs = fit.marginal_means("line", by="family").contrast().estimate.dropna()
    assert list(pairs.index.get_level_values("contrast")) == ["a - b", "c - d", "c - e", "d - e", "f - g"]


def test_observed_averages_weigh_inner_levels_by_their_rows():
    fit = ordmod.cumlogit("y ~ family + line + x", DATA).fit()
    lines = ordmod.cumlogit("y ~ line + x", DATA).fit().marginal_means("line", over="observed").estimate
    expected = DATA.line.map(lines).groupby(DATA.family).mean()
    close(fit.marginal_means("family", over="observed").estimate, expected)
    close(fit.get_margeff(which="mean").estimate["family[T.Q]"], expected["Q"] - expected["P"])


@pytest.mark.parametrize("terms", ["family + line", "line + family"])
@pytest.mark.parametrize("labels", ["abcdefg", "gfdceba"])
def test_an_outer_factor_has_no_test_beside_the_inner_one(terms, labels):
    """drop1(m, test = "Chisq")."""
    data = DATA.assign(line=DATA.line.map(dict(zip("abcdefg", labels, strict=True))))
    fit = ordmod.cumlogit(f"y ~ {terms} + t + x", data).fit()
    with pytest.warns(ordmod.DataWarning, match="'family' has no degrees of freedom.*write family/C.line."):
        ratio, wald, terms = fit.anova(), fit.anova("wald"), fit.wald_test_terms().table
    same(ratio.loc[["family", "line"], ["statistic", "df"]], [[NAN, 0], [62.3378, 4]], 1e-5)
    same(wald.statistic[["family", "line"]], terms.statistic[["family", "line"]])
    advised = ordmod.cumlogit("y ~ family/C(line) + t + x", data).fit().anova()
    small, large = (ordmod.cumlogit(f"y ~ {side} t + x", data).fit() for side in ("", "family +"))
    close(advised.statistic["family"], 2 * (large.llf - small.llf), 1e-6)


@pytest.mark.parametrize(
    ("options", "term", "without"),
    [
        ({"nonparallel": "~ line + family"}, "line", {"nonparallel": "~ family"}),
        ({"nonparallel": "~ line"}, "line", {}),
        ({"scale": "~ line + family"}, "line@scale", {"scale": "~ family"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no degrees of freedom")
def test_nesting_among_nonparallel_and_scale_terms(options, term, without):
    fit, small = (ordmod.adjcat("y ~ family + x", DATA, **own).fit() for own in (options, without))
    for each in fit, pickle.loads(pickle.dumps(fit)):
        row = each.anova().loc[term]
        close([row.statistic, row.df], [2 * (fit.llf - small.llf), len(fit.params) - len(small.params)], 1e-5)


@pytest.mark.parametrize(("full", "small"), [("x:t + x:h", "x:h"), ("t:family + t:h", "t:h")])
def test_terms_that_share_an_absent_margin(full, small):
    fit, other = (ordmod.cumlogit(f"y ~ {side}", DATA).fit() for side in (full, small))
    close(fit.anova().statistic.iloc[0], 2 * (fit.llf - other.llf), 1e-6)


@pytest.mark.parametrize("terms", ["family + line", "line + family", "family/line", "family/rep"])
@pytest.mark.parametrize("complete", [False, True])
def test_pairs_of_outer_levels_are_averaged_over_the_inner_ones(terms, complete):
    data = DATA[DATA.line != "e"] if complete else DATA
    fit = ordmod.cumlogit(f"y ~ {terms} + x", data).fit()
    found, means = fit.t_test_pairwise("family").result_frame, fit.marginal_means("family", which="latent")
    close(found.coef.to_numpy(), -means.contrast().estimate)
    close(found["std err"].to_numpy(), means.contrast().se)
    if "/" in terms:
        close(fit.wald_test_terms().table.statistic, fit.anova("wald").statistic)


def test_pairs_that_are_not_estimable_do_not_count_in_the_adjustment():
    fit = ordmod.cumlogit(
        "y ~ h + late", DATA.assign(late=2.0 + DATA.h.isin(["y", "z"]) + (DATA.h == "z"))
    ).fit()
    with pytest.warns(ordmod.DataWarning, match="'y-w'.*cannot be estimated"):
        found = fit.t_test_pairwise("h", "bonferroni").result_frame.dropna()
    assert list(found.index) == ["x-w"]
    close(found["pvalue-bonferroni"], found["P>|z|"].rename(None))


def test_pairs_at_a_reference_level_say_so():
    with pytest.warns(ordmod.OrdmodWarning, match="'h' interacts with 't'"):
        ordmod.cumlogit("y ~ h*t", DATA).fit().t_test_pairwise("h")


@pytest.mark.filterwarnings("error")
def test_a_nesting_that_the_formula_states_draws_no_warning():
    assert "Dropped as aliased" in str(ordmod.cumlogit("y ~ family/line", DATA).fit().summary())


def test_a_hypothesis_that_is_not_estimable_says_so():
    fit = ordmod.cumlogit("y ~ family + line", DATA).fit()
    with pytest.warns(ordmod.DataWarning, match="not estimable"):
        fit.t_test("family[T.Q] = 0")
    assert np.isfinite(fit.t_test("line[T.c] = line[T.d]").pvalue)
    assert "cannot be read alone" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("which", ["mean", "latent"])
def test_a_variable_tied_to_another_has_no_effect_of_its_own(unit, which):
    fit = ordmod.cumlogit("y ~ x + twin + t", DATA.assign(x=unit * DATA.x, twin=2 * DATA.x)).fit()
    with pytest.warns(ordmod.DataWarning, match="cannot move alone"):
        effects = fit.get_margeff(which=which).estimate
    assert np.isnan(effects["x"])
    close(
        effects["t[T.v]"],
        ordmod.cumlogit("y ~ x + t", DATA).fit().get_margeff(which=which).estimate["t[T.v]"],
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda formula: ordmod.cumlogit(formula, HOLE),
        lambda formula: ordmod.cumlogit(f"{formula} + (1 | id)", HOLE.assign(id=HOLE.line)),
        lambda formula: ordmod.cumlogit(formula, HOLE, groups="id"),
        lambda formula: ordmod.intreg(formula.replace("y", "interval(y, y + 1)"), HOLE),
    ],
)
def test_a_prediction_in_an_empty_cell_is_nan(build):
    fit, new = build("y ~ h*t").fit(), pd.DataFrame({"h": "w", "t": ["u", "v"], "id": "a"})
    with pytest.warns(ordmod.DataWarning, match="1 new row cannot be estimated"):
        found = fit.get_prediction(new, "mean")
    assert found.predicted.isna().tolist() == found.se.isna().tolist() == [True, False]


def test_an_empty_cell_in_a_table_of_counts_is_not_predicted():
    table = DATA.groupby(["h", "t", "y"], as_index=False).size()
    table.loc[(table.h == "w") & (table.t == "u"), "size"] = 0
    predicted = ordmod.cumlogit("y ~ h*t", table, weights="size").fit().predict()
    assert predicted.index.equals(table.index[(table.h != "w") | (table.t != "u")])


def test_the_latent_plot_leaves_out_what_is_not_estimable():
    with pytest.warns(ordmod.DataWarning, match="cannot be estimated"):
        figure = ordmod.cumlogit("y ~ h*t", HOLE).fit().plot_latent("h")
    assert "h = w" not in [text.get_text() for text in figure.findobj(lambda item: hasattr(item, "get_text"))]


def test_tests_of_parallel_effects_free_a_term_with_all_that_it_spans():
    fit = ordmod.adjcat("y ~ family + line + h*t", HOLE).fit()
    table = fit.test_parallel("lr").table
    for term, freed in ("family", "family"), ("line", "line"), ("h:t", "h*t"):
        larger = fit.update(nonparallel=f"~ {freed}")
        expected = [2 * (larger.llf - fit.llf), len(larger.params) - len(fit.params)]
        close(table.loc[term, ["statistic", "df"]].to_numpy(), expected, 1e-5)
    assert fit.test_parallel("brant").table.df.to_dict() == {"family": 0, "line": 8, "h": 6, "t": 2, "h:t": 4}


@pytest.mark.filterwarnings("ignore:.*no degrees of freedom")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ family + line", {}),
        ("y ~ x", {"scale": "~ family + line"}),
        ("y ~ x", {"nonparallel": "~ family + line"}),
        ("y ~ family + line", {"scale": "~ family + line"}),
    ],
)
def test_a_fit_saved_without_the_roles_of_its_aliases_finds_them(formula, options):
    fit = (ordmod.adjcat if "nonparallel" in options else ordmod.cumlogit)(formula, DATA, **options).fit()
    restore, (state,) = fit.__reduce__()

    def without_roles(part):
        if isinstance(part, dict):
            return {key: without_roles(value) for key, value in part.items() if key != "roles"}
        return list(map(without_roles, part)) if isinstance(part, list) else part

    assert "'roles'" in repr(state)
    pd.testing.assert_frame_equal(restore(without_roles(state)).anova("wald"), fit.anova("wald"))


def test_occupancy_is_given_until_a_chain_can_reach_an_empty_cell():
    data = DATA.assign(visit=DATA.index // 100, arm=np.where(DATA.id % 2, "a", "b"))
    data.loc[(data.arm == "b") & (data.visit < 5), "y"] = data.y.clip(upper=3)
    fit = ordmod.transition("y ~ arm*previous", data, "id", time="visit").fit()
    with pytest.warns(ordmod.DataWarning, match="cannot be estimated"):
        matrix, two = fit.transition_matrix({"arm": "b"}), fit.occupancy(2, initial=1, by="arm").estimate
    close(fit.occupancy(1, initial=1, by="arm").estimate.loc["b"].iloc[1], matrix.loc[1])
    assert two.isna().any(axis=1).tolist() == [False] * 5 + [True]


@pytest.mark.parametrize("terms", ["family + line", "line + family", "line", "family/rep"])
def test_walds_anova_of_two_fits_does_not_depend_on_their_coding(terms):
    small, large = (ordmod.cumlogit(f"y ~ x + {own}", DATA, groups="id").fit() for own in ("family", terms))
    plain = ordmod.cumlogit("y ~ x + line", DATA, groups="id").fit()
    within = "line[T.b] = 0, line[T.c] = line[T.d], line[T.d] = line[T.e], line[T.f] = line[T.g]"
    close(
        ordmod.anova(small, large).iloc[1][["statistic", "df"]].to_numpy(),
        [plain.wald_test(within).statistic, 4],
    )


def test_walds_anova_tests_a_parallel_term_against_a_nonparallel_one():
    small = ordmod.adjcat("y ~ x + t", DATA).fit(cov_type="HC0")
    large = small.update(nonparallel="~ t")
    expected = large.wald_test("t[T.v]@1|2 = t[T.v]@2|3, t[T.v]@2|3 = t[T.v]@3|4").statistic
    close(ordmod.anova(small, large).statistic.iloc[1], expected)


def test_odds_ratios_that_depend_on_the_dropped_columns_say_so():
    with pytest.warns(ordmod.DataWarning, match=r"odds ratios of 'family\[T.Q\]'.*cannot be read alone"):
        ordmod.cumlogit("y ~ family + line", DATA).fit().odds_ratios()
