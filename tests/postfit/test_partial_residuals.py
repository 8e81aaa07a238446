"""Partial residuals, against rms and their definition, and the shapes that their plot recovers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ordmod
from ordmod.graphics.style import level_colours

CUTS = np.array([-1.0, 0.2, 1.4])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def simulated(n, effect=lambda d: 0.7 * d.x, slopes=(0, 0, 0), spread=lambda d: 1, sd=0, seed=0):
    """Clusters `id` of five rows, within which b is constant."""
    rng, cluster = np.random.default_rng(seed), np.arange(n) // 5
    data = pd.DataFrame({"x": rng.uniform(-2, 2, n), "z": rng.normal(1, 1, n), "id": cluster})
    data = data.assign(
        g=rng.choice(list("abc"), n), b=rng.uniform(-2, 2, n)[cluster], n=rng.integers(1, 4, n)
    )
    latent = effect(data) + 0.5 * (data.z - 1) + sd * rng.normal(size=n)[cluster]
    latent = (latent + spread(data) * rng.logistic(size=n)).to_numpy()
    return data.assign(y=(latent[:, None] > CUTS - np.outer(data.x, slopes)).sum(axis=1))


DATA = simulated(300, sd=1)


def lines(figure, gid, panel=0):
    return [line.get_xydata().T for line in figure.axes[panel].lines if line.get_gid() == gid]


def centred(values):
    return (values - values.mean()).to_numpy()


def test_values_are_those_of_rms_less_their_mean_contribution():
    """resid(lrm(improved ~ treated + age, x=TRUE, y=TRUE), "partial")[1:4, "age", ], in rms 8.1.1."""
    data = ordmod.datasets.load_arthritis()
    fit = ordmod.cumlogit("improved ~ treated + age", data).fit()
    expected = [
        [3.4196816951, -0.6394828157, -0.6329932762, 3.3806661484],
        [-0.2223203073, -0.1683083369, -0.1421739079, 4.8140358844],
    ]
    found = fit.partial_residuals("age")
    assert_allclose(found.iloc[:4].T + fit.params["age"] * data.age.mean(), expected, atol=1e-6)
    assert found.columns.tolist() == ["no|some", "some|marked"]


FAMILIES = {
    "cumulative": ({}, lambda y, j: y >= 0),
    "slr": ({"estimator": "slr", "family": "adjacent"}, lambda y, j: (y == j) | (y == j + 1)),
    "gee": ({"groups": "id"}, lambda y, j: y >= 0),
    "adjacent": ({"family": "adjacent"}, lambda y, j: (y == j) | (y == j + 1)),
    "forward": ({"family": "continuation"}, lambda y, j: y >= j),
    "backward": ({"family": "continuation", "direction": "backward"}, lambda y, j: y <= j + 1),
}


@pytest.mark.parametrize(("link", "law"), [("probit", stats.norm), ("cloglog", stats.gumbel_l)])
@pytest.mark.parametrize(("options", "at_risk"), FAMILIES.values(), ids=FAMILIES)
def test_definition_with_nonparallel_and_scale_terms(options, at_risk, link, law):
    fit = ordmod.ordinal("y ~ g", DATA, link=link, nonparallel="~ x", scale="~ z", **options).fit()
    location, scale = fit.partial_residuals("x"), fit.partial_residuals("z@scale")
    delta = fit.params["z@scale"]
    for j, (cut, eta) in enumerate(fit.predict(which="linear").items()):
        working = (((DATA.y <= j) - law.cdf(eta)) / law.pdf(eta)).where(at_risk(DATA.y, j))
        expected = fit.params[f"x@{cut}"] * centred(DATA.x) - working * np.exp(delta * DATA.z)
        assert_allclose(location[cut], expected, rtol=1e-7)
        assert_allclose(scale[cut], delta * centred(DATA.z) - working / eta, rtol=1e-6)


@pytest.mark.parametrize("effects", ["marginal", "conditional"])
def test_a_mixed_model_against_quadrature(effects):
    fit = ordmod.cumlogit("y ~ x + (1 | id)", DATA, scale="~ z").fit()
    sigma, (nodes, masses) = (
        np.exp(fit.params["z@scale"] * DATA.z.to_numpy()),
        np.polynomial.hermite_e.hermegauss(60),
    )
    spread = np.sqrt(np.ravel(fit.cov_re["id"])[0]) * (effects == "marginal") / sigma
    eta = fit.predict(which="linear", effects=effects)["1|2"].to_numpy() - np.outer(nodes, spread)
    p, by_location, by_scale = (
        masses @ own / masses.sum()
        for own in (stats.logistic.cdf(eta), -stats.logistic.pdf(eta) / sigma, -stats.logistic.pdf(eta) * eta)
    )
    for term, x, slope in ("x", DATA.x, by_location), ("z@scale", DATA.z, by_scale):
        found = fit.partial_residuals(term, effects=effects)["1|2"] - fit.params[term] * centred(x)
        assert_allclose(((DATA.y <= 1) - p) / found, slope, atol=1e-7)


def test_terms_in_one_variable_count_together():
    raw = ordmod.cumlogit("y ~ x + I(x**2) + z", DATA).fit().partial_residuals("x")
    fit = ordmod.cumlogit("y ~ poly(x, 2) + z", DATA).fit()
    assert_allclose(fit.partial_residuals("poly(x,2)"), raw, atol=1e-6)
    assert "x + I(x" in repr(raw)


def test_a_smooth_contributes_its_curve():
    fit = ordmod.cumlogit("y ~ s(x, df=4)", DATA).fit()
    difference = fit.partial_residuals("s(x)")["0|1"] - centred(fit.smooth_frame(at=DATA.x)["estimate"])
    p = fit.predict(which="cumprob")[0]
    assert_allclose(difference, (p - (DATA.y == 0)) / (p * (1 - p)), rtol=1e-7)


def test_an_interaction_does_not_depend_on_its_coding():
    other = DATA.assign(x=DATA.x + 9, g=pd.Categorical(DATA.g, list("cab")))
    first, second = (ordmod.cumlogit("y ~ x * g + z", data).fit() for data in (DATA, other))
    assert_allclose(first.partial_residuals("x"), second.partial_residuals("g:x"), atol=1e-6)
    titles = [axis.get_title() for axis in first.plot_partial_residuals("x").axes]
    assert titles == ["g = a", "g = b", "g = c"]
    figure = first.plot_partial_residuals("x", ax=plt.subplots()[1])
    assert "averaged over 'g'" in " ".join(figure.axes[0].texts[0].get_text().split())


@pytest.mark.parametrize("term", ["x", "g"])
def test_weights_are_repeated_rows(term):
    weighted = ordmod.cumlogit("y ~ x + g", DATA, weights="n").fit()
    repeated = ordmod.cumlogit("y ~ x + g", DATA.loc[DATA.index.repeat(DATA.n)]).fit()
    first, second = (fit.plot_partial_residuals(term) for fit in (weighted, repeated))
    for one, other in zip(first.axes[0].lines, second.axes[0].lines, strict=True):
        assert_allclose(one.get_xydata(), other.get_xydata(), atol=1e-6)


def test_the_plot_recovers_a_quadratic():
    data = simulated(20_000, lambda d: 0.4 * d.x + 0.3 * d.x**2)
    curves = lines(ordmod.cumlogit("y ~ x + z", data).fit().plot_partial_residuals("x"), "smoothed")
    assert_allclose([np.polyfit(x, y, 2)[:2] for x, y in curves], [[0.3, 0.4]] * 3, atol=0.06)


def test_the_plot_recovers_a_nonparallel_effect():
    data = simulated(20_000, lambda d: 0 * d.x, slopes=(0.1, 0.4, 0.7))
    figure = ordmod.cumlogit("y ~ x + z", data).fit().plot_partial_residuals("x")
    assert_allclose(
        [np.polyfit(x, y, 1)[0] for x, y in lines(figure, "smoothed")], [0.1, 0.4, 0.7], atol=0.06
    )
    assert len(lines(figure, "fitted")) == 1


def test_the_plot_recovers_the_shape_of_a_dispersion_effect():
    data = simulated(20_000, spread=lambda d: np.exp(0.15 * d.x**2))
    figure = ordmod.cumlogit("y ~ x + z", data, scale="~ x").fit().plot_partial_residuals("x@scale")
    assert_allclose([np.polyfit(x, y, 2)[0] for x, y in lines(figure, "smoothed")], 0.15, atol=0.06)


def test_predicted_effects_hide_the_shape_of_a_term_between_clusters():
    fit = ordmod.cumlogit("y ~ b + z + (1 | id)", simulated(5000, lambda d: 0.5 * d.b**2 - 0.6, sd=1.5)).fit()
    marginal, conditional = (
        np.polyfit(*lines(fit.plot_partial_residuals("b", cuts=1, effects=effects), "smoothed")[0], 2)[0]
        for effects in (None, "conditional")
    )
    assert marginal == pytest.approx(0.5, abs=0.12)
    assert conditional < 0.25


def test_a_cut_keeps_its_colour_and_a_continuous_response_has_five():
    figure = ordmod.cumlogit("y ~ x", DATA).fit().plot_partial_residuals("x", cuts=["2|3", 1])
    drawn = [line.get_color() for line in figure.axes[0].lines if line.get_gid() == "smoothed"]
    assert drawn == level_colours(4)[1:3]
    fit = ordmod.cumlogit("z ~ x", DATA).fit()
    assert len(lines(fit.plot_partial_residuals("x"), "smoothed")) == 5
    (cut,) = fit.partial_residuals("x", cuts=1.0)
    assert float(cut.split("|")[0]) <= 1 < float(cut.split("|")[1])


def test_a_cut_without_information_does_not_flatten_the_plot():
    with pytest.warns(ordmod.OrdmodWarning):
        figure = (
            ordmod.cumlogit("y ~ x + top", DATA.assign(top=1 * (DATA.y == 3)))
            .fit()
            .plot_partial_residuals("x")
        )
    assert np.ptp(figure.axes[0].get_ylim()) < 15


def test_refusals():
    fit = ordmod.cumlogit("y ~ x", DATA).fit()
    with pytest.raises(ordmod.InputError, match=r"term='z' is not available; choose from 'x'"):
        fit.partial_residuals("z")
    with pytest.raises(ordmod.InputError, match=r"3 is no cut of y. Name one of '0\|1'"):
        fit.partial_residuals("x", cuts=3)
    with pytest.raises(ordmod.InputError, match="only to a mixed model"):
        fit.plot_partial_residuals("x", effects="zero")
    with pytest.raises(ordmod.InputError, match="no terms"):
        ordmod.cumlogit("y ~ 1", DATA).fit().partial_residuals("x")
