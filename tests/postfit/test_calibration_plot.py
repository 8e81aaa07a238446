"""Observed against predicted probabilities."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.proportion import proportion_confint

import ordmod
from ordmod.graphics.style import level_colours


def simulated(n, slope=1.0, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "id": np.arange(n) // 5, "n": rng.integers(1, 4, n)})
    latent = slope * data.x + rng.normal(size=n)[data.id] + rng.logistic(size=n)
    return data.assign(y=np.digitize(latent, [-1, 0.2, 1.4]), latent=latent)


DATA, NEW = simulated(300), simulated(200, seed=1)


def by_hand(predicted, events, bins):
    table = pd.DataFrame({"predicted": predicted, "observed": events})
    return table.groupby(pd.qcut(predicted, bins, labels=False)).mean()


@pytest.mark.parametrize(
    ("more", "options", "effects"),
    [
        ("", {}, None),
        ("", {"family": "adjacent", "scale": "~ x"}, None),
        ("", {"family": "continuation", "nonparallel": True}, None),
        ("", {"groups": "id"}, None),
        (" + (1 | id)", {}, "conditional"),
        (" + (1 | id)", {}, "marginal"),
    ],
)
def test_bins_of_predictions_with_wilsons_limits(more, options, effects):
    fit = ordmod.ordinal(f"y ~ x{more}", DATA, **options).fit()
    for new, data in (None, DATA), (NEW, NEW):
        table = fit.calibration(new, bins=5, effects=effects, level=0.9).loc["1|2"]
        expected = by_hand(fit.predict(data, "cumprob", effects=effects)[1], data.y <= 1, 5)
        assert_allclose(table[["predicted", "observed"]], expected, atol=1e-10)
        limits = proportion_confint(table.observed * table.n, table.n, 0.1, "wilson")
        assert_allclose(table[["lower", "upper"]].T, limits, atol=1e-10)


def test_weights_counts_and_incomplete_rows():
    fit = ordmod.cumlogit("y ~ x", DATA).fit()
    expected = fit.calibration(NEW.loc[NEW.index.repeat(NEW.n)])
    incomplete = pd.concat(
        [NEW.head(2).assign(x=np.nan), NEW, NEW.head(2).assign(y=np.nan)], ignore_index=True
    )
    assert_allclose(fit.calibration(incomplete, "n"), expected)

    def wide(data, counts):
        return data.assign(**{f"c{j}": counts * (data.y == j) for j in range(4)})

    table = ordmod.cumlogit("cbind(c0, c1, c2, c3) ~ x", wide(DATA, 1)).fit()
    assert_allclose(table.calibration(wide(NEW, NEW.n)), expected, atol=1e-7)


def test_sample_weights_give_limits_that_do_not_depend_on_their_unit():
    fit = ordmod.cumlogit("y ~ x", DATA, sample_weights="n").fit()
    scaled = fit.calibration(DATA, 1000 * DATA.n)
    assert_allclose(scaled.drop(columns="n"), fit.calibration().drop(columns="n"))


def test_a_level_that_the_fit_did_not_see_lies_above_the_cut():
    with pytest.warns(ordmod.DataWarning):
        fit = ordmod.cumlogit("y ~ x", DATA[DATA.y != 1], levels=[0, 1, 2, 3]).fit()
    assert_allclose(fit.calibration(NEW, bins=1).observed, [(NEW.y <= 0).mean(), (NEW.y <= 2).mean()])


def test_a_continuous_response_has_five_cuts():
    fit = ordmod.cumlogit("latent ~ x", DATA).fit()
    table = fit.calibration(NEW, bins=1)
    below = [float(cut.split("|")[0]) for cut, _ in table.index]
    assert_allclose([(DATA.latent <= own).mean() for own in below], [0.1, 0.3, 0.5, 0.7, 0.9], atol=0.004)
    assert_allclose(table.observed, [(NEW.latent <= own).mean() for own in below])
    assert_allclose(table.predicted, fit.predict(NEW, "cumprob")[below].mean())


def test_predictions_that_are_too_extreme_lie_on_a_flat_line():
    fit = ordmod.cumlogit("y ~ x", simulated(5000)).fit()
    slopes = [
        np.polyfit(
            *fit.calibration(simulated(10_000, slope, 2), cuts=1)[["predicted", "observed"]].T.values, 1
        )[0]
        for slope in (1, 0.4)
    ]
    assert_allclose(slopes, [1, 0.45], atol=0.1)


def test_the_plot_says_when_its_rows_are_the_fitted_ones():
    fit = ordmod.cumlogit("y ~ x + (1 | id)", DATA).fit()
    own, new = fit.plot_calibration(), fit.plot_calibration(NEW, cuts=["2|3"])
    assert "flatter" in own.get_supxlabel()
    assert "flatter" not in new.get_supxlabel()
    assert "'marginal'" in own.get_supxlabel()
    assert [axis.get_title() for axis in own.axes] == ["P(y <= 0)", "P(y <= 1)", "P(y <= 2)"]
    dots = new.axes[0].lines[0]
    assert dots.get_color() == level_colours(4)[2]
    assert_allclose(dots.get_xydata(), fit.calibration(NEW, cuts=2)[["predicted", "observed"]])
    assert len(fit.plot_calibration(ax=plt.subplots()[1]).axes[0].get_legend().get_texts()) == 3
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "n"}, "only to newdata"),
        ({"bins": 0}, "whole number"),
        ({"cuts": []}, "cuts is empty"),
        ({"newdata": NEW.assign(x=np.nan)}, "no complete row"),
        ({"newdata": NEW.assign(y=7)}, "not among the levels"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.cumlogit("y ~ x", DATA).fit().calibration(**options)
