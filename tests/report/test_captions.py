"""Tables say what they are, and are still the frames that they were."""

import copy
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

import ordmod

WINE = ordmod.datasets.load_wine()
FIT = ordmod.cumlogit("rating ~ temp + contact", WINE).fit()
MIXED = FIT.update("~ . + (1 | judge)")
STUDENT = ordmod.cumlogit("improved ~ treated + female + age", ordmod.datasets.load_arthritis()).fit(
    use_t=True
)
ROBUST = FIT.model.fit(cov_type="HC0")
RATERS = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()


def words(output):
    return " ".join(repr(output).split())


SAID = [
    (lambda: FIT.anova(), "Type II likelihood-ratio chi-square tests"),
    (lambda: FIT.anova(), "26.927975 1 <0.0001"),
    (lambda: STUDENT.anova("wald"), "Type II Wald F tests"),
    (lambda: ROBUST.anova(), "Type II Wald chi-square tests"),
    (lambda: ROBUST.conf_int(), "95% Wald confidence limits. Covariance:"),
    (lambda: STUDENT.summary_frame(level=0.995), "99.5% Wald confidence limits, from t on 79 df"),
    (lambda: FIT.odds_ratios(0.1, method="profile"), "90% profile-likelihood confidence limits"),
    (lambda: MIXED.icc(0.2), "80% Wald"),
    (lambda: FIT.get_prediction(WINE[:2]), "Predicted probability of each level of rating"),
    (lambda: FIT.get_prediction(WINE[:2]).conf_int(0.1), "90% delta-method"),
    (lambda: FIT.bootstrap(5, rng=1, progress=False).conf_int(0.1, "basic"), "90% basic bootstrap"),
    (lambda: STUDENT.marginal_means("treated", scores=[0, 1, 5]), "Scores: no = 0, some = 1, marked = 5."),
    (
        lambda: STUDENT.marginal_means("treated"),
        "age = 53.36 (mean). Averaged equally over the levels of female",
    ),
    (lambda: STUDENT.marginal_means("age").contrast(adjust="tukey"), "3 contrasts, p-values and limits are"),
    (lambda: STUDENT.marginal_means("age").contrast(adjust="none"), "Neither p-values nor limits"),
    (
        lambda: STUDENT.get_margeff({"age": 40}),
        "treated = 0, female = 0. Slope, per unit: age. Held at age = 40",
    ),
    (lambda: MIXED.marginal_means("temp", effects="zero"), "The random effects are zero"),
    (lambda: FIT.prob_superiority("temp"), "The tests are against 0.5"),
    (lambda: FIT.wald_test_terms(), "<0.0001"),
    (lambda: FIT.wald_test("temp[T.warm] = 0"), "Wald chi2(1) = 22.42, p < 0.0001"),
    (lambda: FIT.goodness_of_fit(), "14 of 20 cells are sparse, expecting under 5."),
    (lambda: RATERS.kappa("linear", 0.1), "90% Wald"),
    (
        lambda: ordmod.anova(MIXED, FIT),
        "The second model adds sd(Intercept|judge). A variance cannot be negative",
    ),
    (lambda: ordmod.anova(FIT, FIT.update(scale="~ temp")), "The second model adds dispersion by temp."),
    (lambda: ordmod.anova(FIT, FIT.update(thresholds="equidistant")), "in place of thresholds="),
    (lambda: ordmod.anova(ROBUST, ROBUST.update("~ . - temp")), "above: Wald chi-square tests"),
]


@pytest.mark.parametrize(("make", "phrase"), SAID, ids=[phrase for _, phrase in SAID])
def test_an_output_says_what_it_is(make, phrase):
    output = make()
    assert phrase in words(output)
    if isinstance(output, pd.DataFrame) and "<" not in phrase:
        assert phrase in output._repr_html_().replace("<br>", " ")


def test_a_captioned_frame_is_the_plain_one():
    table = FIT.anova()
    plain = pd.DataFrame({name: table[name] for name in table})
    assert isinstance(table, pd.DataFrame)
    assert table["pvalue"].dtype == float
    pd.testing.assert_frame_equal(table, plain)
    pd.testing.assert_frame_equal(plain, table)
    assert table.to_csv() == plain.to_csv()
    for derive in np.exp, copy.deepcopy, lambda t: t.round(2), lambda t: t.T, lambda t: pd.concat([t, t]):
        assert repr(derive(table)) == repr(derive(plain))
    table["label"] = ["a", "b"]
    assert "label" in repr(table)


@pytest.mark.parametrize("make", [FIT.anova, RATERS.kappa])
def test_a_pickle_needs_only_pandas(make):
    data = pickle.dumps(table := make())
    assert not any("ordmod" in str(argument) for _, argument, _ in pickletools.genops(data))
    assert pickle.loads(data).equals(table)


def test_a_caption_is_escaped():
    fit = ordmod.cumlogit("`<b>` ~ temp", WINE.rename(columns={"rating": "<b>"})).fit()
    page = fit.marginal_means("temp")._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_checks_leave_out_what_cannot_apply():
    report = FIT.check_assumptions()
    assert "0.8281 not rejected" in words(report)
    assert "Linear effects" not in str(report) + report.as_html() + report.as_latex()
    assert "no numeric term" in report.tables[0].loc["Linear effects", "note"]


def test_a_table_that_is_all_sparse_gets_no_verdict():
    fit = ordmod.cumlogit("rating ~ temp + C(judge)", WINE).fit()
    report = fit.check_assumptions(alpha=0.4999)
    (line,) = (line for line in str(report).splitlines() if line.startswith("Fit: deviance  "))
    assert line.endswith("no verdict")
    assert "Fit: deviance: rejected" not in str(report)
    assert report.tables[0].loc["Fit: deviance", "pvalue"] > 0


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
@pytest.mark.parametrize(
    ("make", "phrase"),
    [
        (lambda: MIXED, "conditional on the cluster"),
        (
            lambda: ordmod.cumlogit("rating ~ temp", WINE, groups="judge").fit(),
            "ratios are population-averaged",
        ),
        (lambda: FIT.update(scale="~ temp"), "only between rows in which"),
    ],
)
def test_odds_ratios_say_whose_odds_they_compare(make, phrase):
    fit = make()
    assert phrase in words(fit.odds_ratios())
    assert phrase in words(ordmod.compare(fit, paper=True, odds_ratios=True))
    assert phrase not in words(FIT.odds_ratios())


def test_arithmetic_in_place_drops_the_caption():
    whole, column, wider = (FIT.odds_ratios() for _ in range(3))
    whole -= 1
    column["odds_ratio"] -= 1
    wider["source"] = "wine"
    assert ["multiplies" in words(table) for table in (whole, column, wider)] == [False, False, True]
    pd.testing.assert_frame_equal(whole, FIT.odds_ratios() - 1)
