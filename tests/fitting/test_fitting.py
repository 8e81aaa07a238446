"""Fits against direct calculation, and what happens when there is no ordinary maximum."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from support import DISTRIBUTIONS, FAMILIES, WINE, close, jacobian, probabilities, same_fit, simulate

import ordmod
from ordmod.core import estimate, scaling

SEPARATED = {
    "y": [1, 2, 1, 2, 3, 3, 3, 3],
    "dose": [0, 0, 0, 0, 0, 1, 1, 1],
    "noise": [3, 1, 1, 4, 2, 5, 2, 1],
}


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_all_options_together_match_a_direct_likelihood(family, link):
    data = simulate(3)
    options = {
        "nonparallel": "~ b",
        "scale": "~ z",
        "thresholds": "equidistant",
        "weights": "n",
        "link": link,
    }
    fit = ordmod.ordinal("y ~ x + offset(o)", data, subset=data.g != "p", **FAMILIES[family], **options).fit()
    x, o, b, z, n, y = (data[data.g != "p"][[name]].to_numpy() for name in "xobzny")

    def loglike(p):
        eta = (p[6] + p[7] * np.arange(4) - x * p[0] - b * p[1:5] - o) / np.exp(z * p[5])
        return (n * np.log(np.take_along_axis(probabilities(family, link, eta), y - 1, 1))).sum()

    assert list(fit.params.index[[0, 1, 5, 6, 7]]) == ["x", "b@1|2", "z@scale", "1|2", "threshold_spacing"]
    close(fit.llf, loglike(fit.params.to_numpy()), 1e-10)
    close(fit.model.loglikeobs(fit.params).sum(), fit.llf)
    close(jacobian(loglike, fit.params), 0, 1e-6)
    close(fit.cov_params(), np.linalg.inv(-jacobian(lambda p: jacobian(loglike, p), fit.params)), 1e-4)


def test_binary_response_is_logistic_regression(wine):
    wine["bitter"] = wine.rating > 2
    exog = sm.add_constant(np.column_stack([wine.temp == "warm", wine.contact == "yes"]).astype(float))
    for family in FAMILIES.values():
        for kind in "nonrobust", "HC0":
            fit = ordmod.ordinal("bitter ~ temp + contact", wine, **family).fit(cov_type=kind)
            peer = sm.Logit(wine.bitter.to_numpy(float), exog).fit(disp=0, cov_type=kind)
            close(fit.params, peer.params[[1, 2, 0]] * [1, 1, -1])
            close(fit.bse, peer.bse[[1, 2, 0]])
            close([fit.llnull, fit.prsquared], [peer.llnull, peer.prsquared], 1e-6)


def test_counts_equal_long_data_with_every_option():
    wide = ordmod.datasets.load_embryo().assign(w=np.arange(1, 10), n=2)
    long = wide.melt(["virus", "titre", "w", "n"], var_name="state").assign(n=lambda d: d.n * d.value)
    options = {"scale": "~ I(titre > 20)", "weights": "n", "sample_weights": "w"}
    a = ordmod.adjcat("cbind(normal, deformed, dead) ~ np.log1p(titre)", wide, **options).fit()
    b = ordmod.adjcat("state ~ np.log1p(titre)", long, levels=["normal", "deformed", "dead"], **options).fit()
    same_fit(a, b)
    assert a.predict().shape == (9, 3)


@pytest.mark.parametrize("thresholds", ["flexible", "symmetric"])
@pytest.mark.parametrize("family", FAMILIES)
def test_large_sample_shortcuts_change_nothing(family, thresholds, monkeypatch):
    data = simulate(n=40_000)
    options = {"scale": "~ b", "weights": "n", "thresholds": thresholds, **FAMILIES[family]}
    options["nonparallel"] = None if family == "cumulative" else "~ b"
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    plain = ordmod.ordinal("y ~ x + offset(o)", data, **options).fit(**robust)
    monkeypatch.setattr(estimate, "_PILOT_FROM", 1000)
    monkeypatch.setattr(scaling, "_LARGE_CELLS", 1000)
    quick = ordmod.ordinal("y ~ x + offset(o)", data, **options).fit(**robust)
    assert quick.convergence.iterations < plain.convergence.iterations
    same_fit(quick, plain)


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_strong_effects_and_an_outlier_converge(family, link):
    data = simulate(1)
    data["y"] = np.digitize(6 * data.x + np.random.default_rng(0).logistic(size=400), [-5, 0, 5])
    data.loc[0, ["x", "y"]] = 12, 0
    assert ordmod.ordinal("y ~ x + offset(o + 50)", data, link=link, **FAMILIES[family]).fit().converged


def test_nearly_collinear_polynomial_is_accurate():
    data = simulate().assign(year=lambda d: 2000 + 10 * d.z)
    raw = ordmod.cumlogit("y ~ year + I(year^2) + I(year^3)", data).fit()
    orthogonal = ordmod.cumlogit("y ~ poly(year, 3)", data).fit()
    close([raw.llf, raw.tvalues.iloc[2]], [orthogonal.llf, orthogonal.tvalues.iloc[2]], 1e-6)


@pytest.mark.parametrize("start", [[0, 0, 4, 3, 2, 1], [60, -80, -1, 0, 1, 2], [2, 1, -1, 1, 3, 5]])
def test_any_start_reaches_the_maximum(wine, base, start):
    same_fit(ordmod.cumlogit(WINE, wine).fit(start_params=start), base)


def test_start_is_matched_by_name_and_kept_without_iterations(wine, base):
    model = ordmod.cumlogit(WINE, wine, scale="~ bottle")
    start = model.fit().params * 1.1
    with pytest.warns(ordmod.ConvergenceWarning, match="maxiter"):
        fit = model.fit(start_params=start[::-1], maxiter=0)
    close(fit.params, start)
    close(fit.llf, model.loglike(start))
    assert (fit.converged, fit.convergence.status) == (False, "maxiter")
    assert "NOT CONVERGED" in str(fit.summary())
    with pytest.raises(ordmod.InputError, match="bottle@scale"):
        model.fit(start_params=base.params)


def test_convergence_record(base):
    record = base.convergence
    assert record.converged
    assert 3 <= record.iterations <= 8
    assert record.max_gradient < 1e-6
    assert record.digits >= 8
    assert 1 < record.condition < 100


def test_progress_bar_on_request(wine, capsys):
    ordmod.cumlogit(WINE, wine).fit(progress=True)
    assert "Fitting" in capsys.readouterr().err


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_separation_names_the_term_and_firth_is_finite(family, link):
    model = ordmod.ordinal("y ~ noise + dose", SEPARATED, link=link, **FAMILIES[family])
    with pytest.warns(ordmod.SeparationWarning, match="'dose' predicts.*firth") as caught:
        fit = model.fit()
    assert caught[0].filename == __file__
    assert not fit.converged
    assert fit.convergence.undetermined == ("dose",)
    assert np.isnan(fit.bse["dose"])
    assert np.isfinite(fit.bse["noise"])
    firth = model.fit(method="firth")
    assert firth.converged
    assert 0 < firth.params["dose"] < 10
    assert np.isfinite(firth.bse).all()


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_complete_separation(family, link):
    data = simulate(n=60).assign(y=lambda d: np.digitize(d.x, [-0.5, 0.5]))
    with pytest.warns(ordmod.SeparationWarning, match="Separation: 'x'"):
        ordmod.ordinal("y ~ x + z", data, link=link, **FAMILIES[family]).fit()


def test_separation_by_a_rare_level_in_a_large_sample():
    data = simulate(n=300_000)
    data.loc[[5, 77], ["g", "y"]] = "rare", 5
    with pytest.warns(ordmod.SeparationWarning, match=r"'g' predicts.*of 'g\[T.rare\]' are"):
        ordmod.cumlogit("y ~ x + g", data).fit()


@pytest.mark.parametrize("seed", range(4))
def test_separation_when_the_start_is_already_far_out(seed):
    data = simulate(seed)
    data.loc[[5, 77], ["g", "y"]] = "rare", 5
    with pytest.warns(ordmod.SeparationWarning):
        fit = ordmod.cumlogit("y ~ x + g", data).fit()
    with pytest.warns(ordmod.SeparationWarning, match=r"'g\[T.rare\]'"):
        fit.model.fit(start_params=fit.params + 100 * (fit.params.index == "g[T.rare]"))


def test_separation_at_one_cut(wine):
    with pytest.warns(ordmod.SeparationWarning, match=r"temp\[T.warm\]@4\|5"):
        fit = ordmod.cumlogit(WINE, wine, nonparallel="~ temp").fit()
    close(fit.llf, -84.90393, 1e-5)  # clm(rating ~ contact, nominal = ~temp, data = wine)


def test_unidentified_scale_is_named():
    data = simulate(cuts=[0.2])
    with pytest.warns(ordmod.ConvergenceWarning, match="do not identify.*b@scale"):
        fit = ordmod.cumlogit("y ~ b", data, scale="~ b").fit()
    assert fit.convergence.status == "singular"
    assert np.isnan(fit.bse["b@scale"])


def test_crossing_curves_in_the_fit_and_in_predictions():
    data = simulate(2, n=150, cuts=(-1, -0.7, 1))
    with pytest.warns(ordmod.CrossingWarning, match="'x' cross in"):
        assert "cross" in str(ordmod.cumlogit("y ~ x", data, nonparallel=True).fit().summary())
    fit = ordmod.cumlogit("y ~ x", simulate(), nonparallel=True).fit()
    with pytest.warns(ordmod.CrossingWarning, match="cross in 1 row .'far'."):
        prob = fit.predict(pd.DataFrame({"x": [0, 500]}, ["near", "far"]))
    assert prob.isna().sum(axis=1).tolist() == [0, 5]


def test_empty_cell_in_a_nonparallel_cumulative_fit_is_not_silent():
    data = simulate().query("not (b == 1 and y == 3)")
    with pytest.warns(ordmod.OrdmodWarning) as caught:
        ordmod.cumlogit("y ~ b", data, nonparallel=True).fit()
    assert any(warning.category is ordmod.CrossingWarning for warning in caught)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
@pytest.mark.parametrize("family", FAMILIES)
def test_firth_solves_the_adjusted_score_equations(family, link):
    """Firth (1993): U + tr(I^-1 (P + Q)) / 2 = 0, with every derivative taken numerically."""
    data = simulate(n=60, cuts=(-0.7, 0.7)).assign(z=lambda d: d.z - 1.8)
    fit = ordmod.ordinal("y ~ x", data, scale="~ z", weights="n", link=link, **FAMILIES[family]).fit(
        method="firth"
    )
    x, z, n = (data[[name]].to_numpy() for name in "xzn")

    def log_prob(p):
        return np.log(probabilities(family, link, (p[2:] - x * p[0]) / np.exp(z * p[1])))

    mass, score = n * np.exp(log_prob(fit.params.to_numpy())), jacobian(log_prob, fit.params)
    second = jacobian(lambda p: jacobian(log_prob, p), fit.params) + score[..., None] * score[..., None, :]
    information = np.einsum("ik,ika,ikb->ab", mass, score, score)
    adjustment = np.einsum("ik,ab,ikab,ikt->t", mass, np.linalg.inv(information), second, score) / 2
    close(fit.model.information(fit.params), information, 1e-6)
    close(fit.model.score(fit.params), -adjustment, 1e-5)


def test_firth_without_predictors_adds_a_half_to_each_side():
    """Kosmidis (2014): the reduced-bias cumulative logits are the empirical logits."""
    fit = ordmod.cumlogit("y ~ 1", {"y": [1, 2, 3], "n": [2, 5, 1]}, weights="n").fit(method="firth")
    close(fit.params, np.log([2.5 / 6.5, 7.5 / 1.5]))


def test_null_model_keeps_the_offset_and_threshold_structure():
    data = simulate()
    fit = ordmod.cumprobit("y ~ x + offset(o)", data, thresholds="equidistant").fit()

    def loss(p):
        prob = probabilities(
            "cumulative", "probit", p[0] + np.exp(p[1]) * np.arange(4) - data[["o"]].to_numpy()
        )
        return -np.log(prob[data.index, data.y - 1]).sum()

    close(fit.llnull, -optimize.minimize(loss, [-1, -1]).fun, 1e-9)


def test_separation_in_a_scale_term_spares_the_other_estimates():
    data = simulate().assign(h=lambda d: 1 * (d.id < 3))
    with pytest.warns(ordmod.SeparationWarning):
        fit = ordmod.cumlogit("y ~ x + h", data.assign(y=data.y.mask(data.h == 1, 5)), scale="~ h").fit()
    assert set(fit.convergence.undetermined) == {"h", "h@scale"}
    close(fit.params["x"], ordmod.cumlogit("y ~ x", data[data.h == 0]).fit().params["x"], 1e-5)
