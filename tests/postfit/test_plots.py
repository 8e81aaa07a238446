"""What the plots of a fit draw, read back from their artists."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy import special
from support import WINE, close

import ordmod

ARTHRITIS = ordmod.datasets.load_arthritis()


@pytest.fixture(scope="module")
def fit():
    return ordmod.cumlogit("improved ~ treated + female + age", ARTHRITIS).fit()


@pytest.fixture(scope="module")
def many():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=600), "g": [f"site {j % 20:02}" for j in range(600)]})
    data["y"] = pd.qcut(data.x + rng.logistic(size=600), 20, labels=False)
    return ordmod.cumlogit("y ~ x + g", data).fit()


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_two_variables_make_a_grid_of_panels(fit):
    axes = fit.plot_effect("age", ["treated", "female"]).axes
    assert [axis.get_title() for axis in axes] == [f"treated = {t}, female = {f}" for f in "01" for t in "01"]
    expected = fit.predict({"treated": 1, "female": 0, "age": axes[1].lines[0].get_xdata()})
    close([line.get_ydata() for line in axes[1].lines], expected.T)


def test_overlaid_groups_share_a_panel(fit):
    (axis,) = fit.plot_effect("age", "treated", overlay=True, at={"female": 1, "age": [60, 30, 45]}).axes
    assert [line.get_linestyle() for line in axis.lines] == ["-"] * 3 + ["--"] * 3
    close(axis.lines[5].get_ydata(), fit.predict({"treated": 1, "female": 1, "age": [30, 45, 60]})["marked"])
    assert texts(axis.get_legend().texts) == ["marked", "some", "no", "treated = 0", "treated = 1"]
    assert axis.get_legend().get_title().get_text() == "improved, by treated"
    both = fit.plot_effect("age", "female", "mean", overlay="treated").axes
    (one,) = fit.plot_effect("age", which="mean", overlay="treated", at={"treated": [1]}).axes
    assert len(both) == 2
    assert both[0].lines[0].get_color() != both[0].lines[1].get_color() == one.lines[0].get_color()


@pytest.mark.parametrize(
    "options", [{}, {"nonparallel": "~ age"}, {"scale": "~ treated"}, {"family": "adjacent"}]
)
def test_the_thresholds_curves_are_the_linear_predictors(options):
    own = ordmod.ordinal("improved ~ treated + age", ARTHRITIS, **options).fit()
    at = {"treated": 1, "age": [40, 50, 60]}
    expected = own.get_prediction(at, which="linear")
    close(own.marginal_means("age", which="linear", at=at).se, expected.se)
    (axis,) = own.plot_effect("age", which="linear", at=at).axes
    close([line.get_ydata() for line in axis.lines], expected.predicted.T)
    close(
        axis.collections[0].get_paths()[0].vertices[:, 1].max(), expected.conf_int()["upper"]["no|some"].max()
    )


def test_the_plot_says_where_the_others_were_held(fit):
    (note,) = texts(fit.plot_effect("treated", at={"female": 1}, level=0.9).texts)
    assert note == f"Held at female = 1, age = {ARTHRITIS.age.mean():.4g} (mean). Bars are 90% intervals."
    axis = plt.subplots()[1]
    fit.plot_effect("age", ax=axis)
    assert "treated, female" in axis.texts[0].get_text()


def test_twenty_levels_stay_readable(many):
    (stack,) = many.plot_effect("x").axes
    assert (len(stack.collections), len(stack.lines), stack.get_ylim()) == (20, 0, (0, 1))
    assert not many.plot_effect("x", which="cumprob").axes[0].collections
    assert len(many.plot_effect("x", bands=True).axes[0].collections) == 20
    assert len(many.plot_effect("g", which="mean").axes[0].get_xticklabels()) == 20


def test_a_level_keeps_its_colour(base):
    wine = ordmod.datasets.load_wine()
    colours = [to_hex(bar.get_facecolor()) for bar in ordmod.plot_responses("rating", wine).axes[0].patches]
    for which, size in ("prob", 5), ("cumprob", 4), ("exceedance", 4), ("linear", 4):
        lines = base.plot_effect("temp", which=which).axes[0].lines
        assert [to_hex(line.get_color()) for line in lines] == colours[:size]
    assert [to_hex(own.get_facecolor()[0]) for own in base.plot_latent().axes[0].collections[:5]] == colours
    with pytest.warns(ordmod.DataWarning, match="No row"):
        fewer = ordmod.cumlogit(WINE, wine[wine.rating != 1]).fit()
    assert [to_hex(line.get_color()) for line in fewer.plot_effect("temp").axes[0].lines] == colours[1:]


def test_infinite_estimates_are_drawn_as_infinite(wine):
    with pytest.warns(ordmod.SeparationWarning):
        own = ordmod.cumlogit(WINE, wine, nonparallel="~ temp").fit()
    (axis,) = own.plot_coefficients().axes
    assert [(text.get_text(), text.xy[1]) for text in axis.texts] == [("infinite", 1), ("infinite", 4)]
    assert np.isnan(axis.lines[1].get_xdata()[[1, 4]]).all()
    assert axis.get_xlim()[1] < 200
    with pytest.warns(ordmod.OrdmodWarning, match="did not converge"):
        (axis,) = own.plot_effect("temp", which="linear").axes
    assert [line.get_marker() for line in axis.lines if line.get_marker() != "o"] == ["v", "^"]
    assert np.abs(axis.get_ylim()).max() < 10


@pytest.mark.parametrize("term", ["treated", "age", "I(-age * 100)", "I(age / 50)", "I(age / 1000)"])
def test_odds_ratios_have_ticks_on_both_sides_of_one(term):
    (axis,) = ordmod.cumlogit(f"improved ~ {term}", ARTHRITIS).fit().plot_coefficients().axes
    ticks, (low, high) = axis.get_xticks(), axis.get_xlim()
    assert low < ticks[0] < 1 < ticks[-1] < high
    assert 1 in ticks
    close(list(map(float, texts(axis.get_xticklabels()))), ticks)


def test_a_case_stands_at_its_label(wine):
    influence = ordmod.cumlogit(WINE, wine.drop([3, 4])).fit().get_influence()
    (axis,) = influence.plot_index().axes
    assert list(axis.lines[1].get_xdata()) == list(influence.cooks_distance.index)
    assert axis.texts[0].xy[0] == influence.cooks_distance.idxmax()


def test_observed_and_fitted_shares_are_by_groups_of_the_predictor(base, wine):
    fitted, observed = base.plot_diagnostics().axes[2].lines[2:4]
    cells = wine.assign(mean=base.predict(which="mean").round(8), low=wine.rating <= 2)
    cells["p"] = special.expit(base.predict(which="linear")["2|3"])
    expected = cells.groupby("mean")[["low", "p"]].mean()
    close(observed.get_xydata(), expected.low.reset_index())
    close(fitted.get_ydata(), expected.p)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overlay": True}, "name their variable with by="),
        ({"overlay": ["treated"]}, "name of one variable"),
        ({"overlay": "treated", "stacked": True}, "leave out stacked"),
        ({"by": ["treated", "female", "age"]}, "overlay='treated'"),
    ],
)
def test_impossible_layouts_get_a_remedy(fit, options, message):
    with pytest.raises(ordmod.InputError, match=message):
        fit.plot_effect("age", **options)


def test_the_bars_of_the_fitted_shares_are_explained(fit):
    assert "2 s.e. (bars)" in fit.plot_diagnostics().axes[2].get_title()
