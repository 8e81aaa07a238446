"""ROC curves, against integrals of the fitted latent distributions."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import DISTRIBUTIONS, close, jacobian

import ordmod


def readings(seed=0, cases=400):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"case": np.arange(cases).repeat(2), "reader": np.tile(["A", "B"], cases)})
    data = data.assign(sick=data.case % 2, age=rng.normal(size=cases)[data.case])
    error = (rng.normal(size=cases)[data.case] + rng.normal(size=len(data))) / 2**0.5
    latent = data.sick * (1 + 0.6 * (data.reader == "B")) + np.exp(0.3 * data.sick) * error + 0.2 * data.age
    return data.assign(y=np.digitize(latent, [-0.6, 0.2, 0.9, 1.8]))


DATA = readings()


def area(link, shift, ratio):
    law = DISTRIBUTIONS[link]
    return integrate.quad(lambda u: law.cdf(shift + ratio * law.ppf(u)), 0, 1, epsabs=1e-11, limit=200)[0]


@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_area_and_error_by_integration(link):
    fit = ordmod.cumlink("y ~ sick * reader", DATA, link, scale="~ sick + reader").fit()

    def at(params):
        p = dict(zip(fit.params.index, params, strict=True))
        shift = (p["sick"] + p["sick:reader[T.B]"]) / np.exp(p["reader[T.B]@scale"])
        return area(link, shift, np.exp(p["sick@scale"]))

    roc = fit.roc("sick", {"reader": "B"})
    close(roc.auc, at(fit.params))
    if link in ("probit", "logit"):
        slope = jacobian(at, fit.params, 1e-2)
        close(roc.auc_se, np.sqrt(slope @ fit.cov_params() @ slope), 1e-6)
    curve = roc.curve()
    close(integrate.trapezoid(curve.tpr, curve.fpr), roc.auc, 2e-4)
    above = fit.predict({"sick": [0, 1], "reader": "B"}, "exceedance").iloc[:, :-1]
    close(roc.curve(above.iloc[0]).tpr, above.iloc[1])


def test_covariates_are_averaged_and_the_positive_class_is_chosen():
    fit = ordmod.cumprobit("y ~ sick * age", DATA).fit()
    shifts = fit.params["sick"] + fit.params["sick:age"] * DATA.age
    close(fit.roc("sick").auc, DISTRIBUTIONS["probit"].cdf(shifts / 2**0.5).mean())
    close(fit.roc("sick", positive=0).auc, 1 - fit.roc("sick").auc)


def test_readers_are_compared_by_gee():
    fit = ordmod.cumprobit("y ~ sick * reader", DATA, scale="~ sick", groups="case").fit()
    roc = fit.roc("sick", by="reader")
    single = [fit.roc("sick", {"reader": reader}) for reader in "AB"]
    close(roc.auc, [own.auc for own in single])
    close(roc.test_equal().statistic, single[0].test_equal(single[1]).statistic)
    close(roc.test_equal().pvalue, roc.contrast().pvalues)
    spread = fit.bootstrap(200, statistic=lambda refit: np.diff(refit.roc("sick", by="reader").auc), rng=0).se
    close(roc.contrast().se / spread.iloc[0], 1, 0.07)
    own = DATA[DATA.reader == "B"]
    close(roc.empirical().loc[("B", "1|2")], (own.y > 1).groupby(own.sick).mean().to_numpy())
    assert len(roc.plot().axes[0].lines) == 5


def test_an_estimated_link_adds_to_the_error():
    fit = ordmod.cumlink("y ~ sick + age", DATA, "apt").fit()

    def at(pair):
        params = fit.params.drop("link_shape").mask(lambda p: p.index == "sick", pair[0])
        model = ordmod.cumlink("y ~ sick + age", DATA, "apt", link_shape=pair[1])
        with pytest.warns(ordmod.ConvergenceWarning):
            given = model.fit(params, maxiter=0)
        given._fit = given._fit.with_cautions(["Taken as converged."], "converged")
        return given.roc("sick").auc

    names = ["sick", "link_shape"]
    slope = jacobian(at, fit.params[names], 1e-2)
    close(fit.roc("sick").auc_se, np.sqrt(slope @ fit.cov_params(column=names) @ slope), 1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "call", "message"),
    [
        ("y ~ sick", {"family": "adjacent"}, {}, "cumulative"),
        ("y ~ sick + (1 | case)", {}, {}, "GEE"),
        ("y ~ sick", {"nonparallel": True}, {}, "non-parallel"),
        ("y ~ age", {}, {}, "disease"),
        ("y ~ sick", {}, {"positive": 2}, "positive"),
        ("y ~ sick + reader", {}, {"by": "reader"}, "makes these areas equal"),
    ],
)
def test_refusals(formula, options, call, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.ordinal(formula, DATA, **options).fit().roc("sick", **call).test_equal()


def test_word_labels_and_areas_that_must_be_equal():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"s": ["case", "control"] * 100, "reader": list("aabb") * 50})
    data["y"] = np.digitize(rng.normal(size=200) + (data.s == "case"), [0, 0.5, 1])
    fit = ordmod.cumprobit("y ~ s + reader", data).fit()
    with pytest.warns(ordmod.DataWarning, match="positive='case'"):
        close(1 - fit.roc("s", {"reader": "a"}).auc, fit.roc("s", {"reader": "a"}, positive="case").auc)
    assert fit.roc("s", by="reader", positive="case").contrast().pvalues.isna().all()


def rated(spread=0.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"sick": np.arange(8000) % 2, "site": rng.choice(["a", "b"], 8000)})
    data = data.assign(age=rng.normal(size=8000) + 0.5 * data.sick, w=rng.integers(1, 4, 8000))
    error = np.exp(spread * (data.sick + 0.3 * data.age)) * rng.normal(size=8000)
    latent = (1.2 + 0.3 * data.age) * data.sick + 2 * data.age + (data.site == "b") + error
    return data.assign(y=np.digitize(latent, [-1.5, 0, 1.5, 3]))


def gap(roc):
    points = roc.empirical()
    return np.abs(roc.curve(points.fpr).tpr.to_numpy() - points.tpr).max()


@pytest.mark.parametrize("at", [None, {"age": 0.7}, {"site": "b"}, {"age": -0.2, "site": "a"}])
@pytest.mark.parametrize("spread", [0, 0.7])
def test_points_lie_on_the_curve_of_a_true_model(at, spread):
    fit = ordmod.cumprobit("y ~ sick * age + site", rated(spread), scale="~ sick + age", weights="w").fit()
    assert gap(fit.roc("sick", at)) < 0.03


def test_points_leave_the_curve_of_a_wrong_model():
    roc = ordmod.cumprobit("y ~ sick * age + site", rated(0.9)).fit().roc("sick")
    assert gap(roc) > 0.06
    assert "adjusted for 'age', 'site'" in roc.plot().axes[0].get_title().replace(" and", ",")


def test_points_count_weights_as_repeated_rows():
    data = rated()[:300]
    weighted = ordmod.cumlogit("y ~ sick + age", data, weights="w").fit()
    repeated = ordmod.cumlogit("y ~ sick + age", data.loc[data.index.repeat(data.w)]).fit()
    close(weighted.roc("sick").empirical(), repeated.roc("sick").empirical().to_numpy(), 1e-6)


def test_an_area_that_the_model_fixes_at_a_half_is_not_tested():
    found = ordmod.cumlogit("y ~ age", DATA, scale="~ sick").fit().roc("sick").summary_frame().iloc[0]
    assert (found["estimate"], found["se"]) == (0.5, 0)
    assert np.isnan(found["pvalue"])
