"""Conditions in `subset` and in terms: R's precedence, and missing values that leave a row open."""

import numpy as np
import pandas as pd
import pytest
from support import close, same_fit, simulate

import ordmod


@pytest.fixture
def data():
    data = simulate()
    return data.assign(hot=data.b == 1, gap=data.z.mask(data.id < 9))


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("id > 3 & hot", lambda d: (d.id > 3) & d.hot),
        ("id > 30 | b", lambda d: (d.id > 30) | d.hot),
        ("id > 3 and not hot or x > 1", lambda d: (d.id > 3) & ~d.hot | (d.x > 1)),
        ("!hot && id != 3", lambda d: ~d.hot & (d.id != 3)),
        ("~b", lambda d: ~d.hot),
        ("5 < id <= 30", lambda d: d.id.between(6, 30)),
        ("g in ['p', 'q&r']", lambda d: d.g == "p"),
        ("g not in ['p']", lambda d: d.g != "p"),
        ("g %in% ['p', 'q']", lambda d: d.g != "r"),
        ("id.map(lambda v: v > 3 and v < 30)", lambda d: d.id.between(4, 29)),
    ],
)
def test_precedence(data, condition, expected):
    mask = expected(data)
    same_fit(
        ordmod.cumlogit("y ~ x", data, subset=condition).fit(), ordmod.cumlogit("y ~ x", data[mask]).fit()
    )
    term = ordmod.cumlogit(f"y ~ I({condition})", data).fit()
    close(term.params.to_numpy(), ordmod.cumlogit("y ~ mask", data).fit().params.to_numpy())


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("gap.isna() | (gap > 2)", lambda d: ~(d.gap <= 2)),
        ("gap > 2 | hot", lambda d: (d.gap > 2) | d.hot),
        ("not gap > 2", lambda d: d.gap <= 2),
        ("~(gap > 2 & hot)", lambda d: (d.gap <= 2) | ~d.hot),
    ],
)
def test_a_missing_value_excludes_a_row_only_if_it_decides(data, condition, expected):
    assert ordmod.cumlogit("y ~ x", data, subset=condition).nobs == expected(data).sum()


@pytest.mark.parametrize("term", ["gap.fillna(gap.mean())", "np.where(gap.isna(), gap.mean(), gap)"])
def test_a_term_that_fills_gaps_drops_no_rows(data, term):
    filled = data.gap.fillna(data.gap.mean())
    expected = ordmod.cumlogit("y ~ filled", data.assign(filled=filled)).fit()
    close(ordmod.cumlogit(f"y ~ I({term})", data).fit().llf, expected.llf)


def test_refusals(data):
    text = data.assign(id=data.id.astype(str).replace("7", "n/a"))
    twice = pd.concat([data, data])
    for frame, subset, message in [
        (data, "id & 4 == 4", "true or false"),
        (text, "id != 3", "'n/a'"),
        (twice, twice.index[twice.x > 0], "several rows"),
        (twice, slice(0, 50), "index labels"),
    ]:
        with pytest.raises(ordmod.InputError, match=message):
            ordmod.cumlogit("y ~ x", frame, subset=subset)
    with pytest.raises(ordmod.InputError, match="bitwise_and"):
        ordmod.cumlogit("y ~ I(id & b)", data)
    assert ordmod.cumlogit("y ~ np.bitwise_and(id, 4)", data).exog.max() == np.float64(4)
