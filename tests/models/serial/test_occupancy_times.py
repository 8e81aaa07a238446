"""Each row of an occupancy table belongs to the time that labels it."""

import numpy as np
import pandas as pd
import pytest
from support import close

import ordmod

DAYS, GAPS = [0, 1, 2, 7, 28], [1, 1, 5, 21]


def visits(days):
    rng = np.random.default_rng(1)
    y = np.full((len(days), 60), 2)
    for j in range(1, len(days)):
        y[j] = 1 + np.digitize(y[j - 1] - 2 - 0.2 * j + rng.logistic(size=60), [-1, 1])
    return pd.DataFrame({"id": np.tile(np.arange(60), len(days)), "day": np.repeat(days, 60), "y": y.ravel()})


@pytest.mark.parametrize(
    ("formula", "at", "days"),
    [
        ("y ~ day", {"day": DAYS[1:]}, DAYS),
        ("y ~ day", None, [0, 1, 2, 3, 4]),
        ("y ~ gap", {"gap": GAPS}, DAYS),
        ("y ~ day + gap", {"gap": GAPS}, DAYS),
        ("y ~ day + gap", {"day": DAYS[1:]}, DAYS),
        ("y ~ day + gap", {"gap": 7}, [0, 7, 14, 21, 28]),
        ("y ~ C(day)", None, DAYS),
        ("y ~ 1", None, DAYS),
    ],
)
def test_labels_times_and_gaps_agree(formula, at, days):
    fit = ordmod.transition(formula, visits(DAYS), "id", time="day", gaps="bridge").fit()
    table = fit.occupancy(4, initial=2, at=at).estimate
    assert (table.index.name, table.index.tolist()) == ("day", days)
    state = np.array([0, 1, 0])
    for day, gap in zip(days[1:], np.diff(days), strict=True):
        # The data start at 2, but later rows come from every level.
        state = state @ fit.predict({"previous": [1, 2, 3], "day": day, "gap": gap}).to_numpy()
        close(table.loc[day], state)


def test_each_gap_of_by_moves_the_time():
    fit = ordmod.transition("y ~ day + gap", visits(DAYS), "id", time="day", gaps="bridge").fit()
    table = fit.occupancy(3, by="gap", at={"gap": [1, 7]}).estimate
    assert table.index.names == ["gap", "step"]
    close(table.loc[7].to_numpy(), fit.occupancy(3, at={"gap": 7}).estimate.to_numpy())


def test_dates_label_only_the_steps_that_reach_them():
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 7, 14, 21, 28, 70], "D")
    fit = ordmod.transition("y ~ 1", visits(dates), "id", time="day").fit()
    assert fit.occupancy(4).estimate.index.tolist() == dates[:5].tolist()
    assert fit.occupancy(5).estimate.index.name == "step"
