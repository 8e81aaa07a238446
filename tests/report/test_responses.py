"""Diverging bars of the raw responses, against pandas' cross-tabulations."""

import numpy as np
import pandas as pd
import pytest
from support import close

import ordmod
from ordmod import datasets, plot_responses

ARTHRITIS, HEALTH = datasets.load_arthritis(), datasets.load_mental_health()


def bars(*args, **options):
    """Their left ends and their widths, each by bar and level."""
    (axis,) = plot_responses(*args, **options).axes
    return np.transpose([[(bar.get_x(), bar.get_width()) for bar in own] for own in axis.containers])


def percent(groups, y, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    totals = pd.crosstab(
        np.asarray(groups), np.asarray(y.cat.codes), np.asarray(weights), aggfunc="sum"
    ).fillna(0)
    return 100 * totals.div(totals.sum(axis=1), axis=0)


def test_an_odd_scale_is_centred_on_its_middle_level():
    left, width = bars("improved ~ treated + female", ARTHRITIS)
    close(width, pd.concat(percent(ARTHRITIS[name], ARTHRITIS.improved) for name in ("treated", "female")))
    close(left[:, 1], -width[:, 1] / 2)
    close(bars("improved ~ treated", ARTHRITIS, center="no|some")[0][:, 1], [0, 0])


@pytest.mark.parametrize(("keyword", "count"), [("weights", "n = 262"), ("sample_weights", "n = 4")])
def test_an_even_scale_with_weights(keyword, count):
    left, width = bars("status ~ ses", HEALTH, **{keyword: "count"})
    close(width, percent(HEALTH.ses, HEALTH.status, HEALTH["count"]))
    close(left[:, 2], np.zeros(6))
    figure = plot_responses("status ~ ses", HEALTH, **{keyword: "count"})
    assert count in [text.get_text() for text in figure.axes[0].texts]


def test_combinations_quartiles_and_counts():
    cells = 2 * ARTHRITIS.treated + ARTHRITIS.female
    close(bars("improved ~ treated * female", ARTHRITIS)[1], percent(cells, ARTHRITIS.improved))
    quartiles = np.digitize(ARTHRITIS.age, [46, 58, 63])
    close(bars("improved ~ s(age)", ARTHRITIS)[1], percent(quartiles, ARTHRITIS.improved))
    embryo = datasets.load_embryo()
    totals = embryo.groupby("virus")[["normal", "deformed", "dead"]].sum()
    close(
        bars("cbind(normal, deformed, dead) ~ virus", embryo)[1], 100 * totals.div(totals.sum(axis=1), axis=0)
    )


def test_items_share_a_scale_and_keep_their_own_complete_rows():
    data = {"a": [1, 1, 2, None], "b c": [2, 3, 3, 3]}
    close(bars("a + `b c`", data)[1], [[200 / 3, 100 / 3, 0], [0, 25, 75]])
    close(bars("`b c` ~ 1", data, levels=[3, 2, 1], subset=[0, 1])[1], [[50, 50, 0]])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("age ~ treated", {}, "pd.qcut"),
        ("improved + age ~ 1", {"subset": "age > 65"}, "do not have the same levels"),
        ("improved ~ treated", {"center": "most"}, "'no|some'"),
        ("interval(treated, female) ~ 1", {}, "exact level"),
        ("improved ~ .", {}, "Name the grouping variables"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(ordmod.InputError, match=message):
        plot_responses(formula, ARTHRITIS, **options)


def test_numbers_in_a_combination_are_named():
    (axis,) = plot_responses("improved ~ female:treated", ARTHRITIS).axes
    assert axis.get_yticklabels()[1].get_text() == "female = 0, treated = 1"
