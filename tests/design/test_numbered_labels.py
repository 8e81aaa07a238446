"""Labels that begin with numbers give their own order, if it can be trusted."""

import numpy as np
import pandas as pd
import pytest
from support import close

import ordmod
from ordmod.sklearn import OrdinalClassifier

RNG = np.random.default_rng(0)
X = RNG.normal(size=120)
Y = np.digitize(X + RNG.logistic(size=120), [-0.7, 0.7])
LABELS = ["1 - Never", "2_Rarely", "10. Always"]


def data(labels):
    return pd.DataFrame({"x": X, "y": np.take(labels, Y)})


@pytest.mark.parametrize("held", [object, "category"])
@pytest.mark.parametrize(
    "labels",
    [
        LABELS,
        ["(2) Rarely", "(3) Often", "[10] Always"],
        ["-2 = much worse", "\u22121 = worse", "+1 = better"],
        ["0-4 hours", "5-9 hours", "10+ hours"],
        ["0", "1\u20132 times", "3 or more times"],
        ["1 day", "2 days", "14 days"],
        ["0-9,999", "10,000-19,999", "100,000+"],
        ["9 - low", "10", "11 - high"],
        ["1 never", "2 rarely", "3 often"],
        ["0 None", "5 Moderate", "10 Severe"],
        ["1 - Never", "2 - 1-2 times", "3 - 3 or more times"],
        ["1. 2 weeks", "2. 1 month", "3. 1 year"],
        ["0.25 mg", "0.5 mg", "10 mg"],
        ["1st", "2nd", "3rd"],
    ],
    ids=ascii,
)
def test_the_numbers_give_the_order(labels, held):
    model = ordmod.cumlogit("y ~ x", data(labels).astype({"y": held}))
    assert model.levels == labels
    close(model.fit().llf, ordmod.cumlogit("y ~ x", data([1, 2, 3])).fit().llf)


@pytest.mark.parametrize(
    "labels",
    [
        ["3 days", "2 weeks", "1 month"],
        ["3 Tage", "2 Wochen", "1 Monat"],
        ["3-day", "2-week", "1-month"],
        ["3_days", "2_weeks", "1_month"],
        ["30min", "1h", "2h"],
        ["30", "1 hour", "2 hours"],
        ["4 - 6 days", "2 - 3 weeks", "1 - 2 months"],
        ["1 a year", "2 a month", "3 a week"],
        ["1 - Never", "2 - Rarely", "2 - Seldom"],
        ["Never", "1 - Rarely", "2 - Often"],
        ["0-10", "5-7", "11-20"],
        ["0-499", "500-999", "1.000-1.999"],
        ["03-Jan", "02-Feb", "01-Mar"],
        ["2020-03-01", "2021-02-01", "2022-01-01"],
    ],
    ids=ascii,
)
def test_doubtful_numbers_do_not(labels):
    with pytest.raises(ordmod.InputError, match="levels="):
        ordmod.cumlogit("y ~ x", data(labels))


def test_an_explicit_order_wins():
    labels = ["3 - Poor", "2 - Fair", "1 - Good"]
    assert ordmod.cumlogit("y ~ x", data(labels), levels=labels).levels == labels
    assert (
        ordmod.cumlogit("y ~ x", data(labels).astype({"y": pd.CategoricalDtype(labels, True)})).levels
        == labels
    )


def test_means_count_the_levels_from_one():
    close(*(ordmod.cumlogit("y ~ x", data(own)).fit().predict(which="mean") for own in (LABELS, [1, 2, 3])))


def test_a_stray_code_is_doubted():
    with pytest.warns(ordmod.DataWarning, match=r"missing_values=\['99 - Other'\]"):
        ordmod.cumlogit("y ~ x", data(["1 - No", "2 - Yes", "99 - Other"]))


def test_a_mirrored_scale_must_be_whole():
    games = data(["-1 = worse", "0 = same", "1 = better"]).assign(a=["a", "b"] * 60, b=["b", "a"] * 60)
    assert ordmod.preference("y", games, "a", "b").levels == ["-1 = worse", "0 = same", "1 = better"]
    with pytest.raises(ordmod.InputError, match="whole scale"):
        ordmod.preference("y", games.replace("1 = better", "-2 = much worse"), "a", "b")


def test_tables_and_the_classifier():
    y = data(LABELS).y.to_numpy()
    table = pd.crosstab(y, np.roll(y, 1))
    assert ordmod.agreement(table).levels == LABELS
    assert ordmod.agreement(table.loc[LABELS[::-1], LABELS[::-1]]).levels == LABELS[::-1]
    assert OrdinalClassifier().fit(X[:, None], y).levels_.tolist() == LABELS
