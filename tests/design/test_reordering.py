"""Terms that put their values on the wrong rows are named; those that only depend on the order are not."""

import builtins
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support import simulate

import ordmod

DATA = simulate().assign(id=np.arange(400) % 40, key=np.random.default_rng(1).permutation(400))
DATA["rare"], DATA["day"] = 1 * (DATA.x > 2), pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.key, "D")
LOOKUP = pd.Series(np.sin(np.arange(500)))
ORDER = DATA.z.argsort().to_numpy()


def standard_backward(v):
    return ((v - v.mean()) / v.std()).to_numpy()[::-1]


def log_sorted(v):
    return np.log(np.sort(v))


def centred_by_group(v, g):
    return np.concatenate([part - part.mean() for _, part in v.groupby(g)])


def in_stored_order(v):
    return v.to_numpy()[ORDER]


def times_stored(v):
    return v * ORDER


def relabelled(v):
    return pd.Series(v.to_numpy(), np.arange(len(v))[::-1])


def alarms(formula, data=DATA, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ordmod.cumlogit(formula, data, **options)
    return [str(w.message) for w in caught if "reorders" in str(w.message)]


REORDERING = """sorted(x); np.sort(x); list(reversed(x.values)); x[::-1]; x.sort_values(); I(x.values[::-1])
np.flip(b); np.sort(rare); I(rare.values[::-1]); np.roll(x, 1); np.random.permutation(x); x.sample(frac=1)
C(sorted(g)); sorted(g); np.log(np.sort(z)); I(np.sort(x) * z); I(np.sort(x) > 2); center(x[::-1])
bs(np.sort(x), df=4); s(np.sort(x)); te(z, sorted(x)); s(x, by=sorted(g)); offset(np.sort(o)); z:sorted(x)
standard_backward(x); log_sorted(z); centred_by_group(x, g); in_stored_order(x); x[ORDER]
x.iloc[z.argsort()]
I(x.groupby(g).apply(lambda v: v - v.mean())); I(x.groupby(g).rolling(2, min_periods=1).mean())
I(x.sort_values().cumsum()); I(x.sort_values().reset_index(drop=True) + z); I(day.sort_values().dt.day)
np.sort(DATA.x); I(x.groupby(id).apply(lambda v: v * 2).values); (1 | sorted(id)); (sorted(x) | id)"""
HONEST = """x.rank()
b.rank(method='first'); x.cumsum(); b.cumsum(); rare.cumsum(); x.cummax(); lag(x); lag(b)
x.diff(); b.shift(fill_value=0); rare.shift(fill_value=0); I(b.shift().bfill()); I(w.shift().fillna(w))
I(b.groupby(id).shift().fillna(b)); I(x.groupby(id).shift().fillna(x))
I(x.rolling(3, min_periods=1).median()); I(w.where(b > 0).ffill())
I(x.groupby(g).transform('mean')); I(x - x.groupby(id).transform('first'))
I(id.groupby(id).cumcount())
np.log1p(x.groupby(id).cumcount()); np.arange(len(x)); np.linspace(0, 1, len(x)); I(pd.factorize(id)[0])
I(x - np.sort(x)[0]); np.searchsorted(np.sort(x), x); C(g, levels=sorted(set(g))); I(LOOKUP[key])
I(1 - b); I(x[::-1].cumsum()[::-1])
np.flip(np.cumsum(np.flip(x.values))); I(x.sort_values() * z); I(-x)
I(399 - key)
I(x.sort_values().cumsum().sort_index()); I(x + np.random.normal(size=len(x))); pd.qcut(x, 4); relabelled(x)
times_stored(x); id.duplicated(); I(day.dt.month); I(DATA.x); I(g.map(g.value_counts()))
np.where(x > 0, z, o); I([2 * v for v in x]); pd.qcut(b.rank(method='first'), 3); I(x.ewm(span=5).mean())"""


@pytest.mark.parametrize("term", re.split("; |\n", REORDERING))
def test_a_term_that_reorders_its_rows_is_named(term):
    assert alarms(f"y ~ {term}")


@pytest.mark.parametrize("term", re.split("; |\n", HONEST))
def test_an_honest_term_raises_no_alarm(term):
    for data in DATA, DATA.sort_values("id").reset_index(drop=True), DATA[:60]:
        if len(data) == len(DATA) or not re.search("DATA|stored|rare", term):
            assert not alarms(f"y ~ {term}", data)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("sorted(y) ~ x", {}),
        ("y.sort_values() ~ x", {}),
        ("cbind(n, sorted(b)) ~ x", {}),
        ("interval(y, y.values[::-1] + 9) ~ x", {"thresholds": "equidistant"}),
        ("y ~ x", {"scale": "~ sorted(z)"}),
        ("y ~ x", {"nonparallel": "~ np.sort(z)"}),
        ("y ~ x", {"subset": "np.sort(x) > 0"}),
    ],
)
def test_responses_and_keywords_are_checked(formula, options):
    assert alarms(formula, **options)


def test_added_terms_are_checked():
    fit = ordmod.cumlogit("y ~ x", DATA).fit()
    with pytest.warns(ordmod.DataWarning, match="reorders"):
        fit.score_test(add="~ sorted(z)")


def test_groups_that_are_in_order_already_stay_on_their_rows():
    assert not alarms("y ~ centred_by_group(x, g)", DATA.sort_values("g"))


def test_no_python_builtin_is_suggested():
    for name in (
        "rev",
        "reverse",
        "sort",
        "rounded",
        "length",
        "mins",
        "ranged",
    ):
        with pytest.raises(ordmod.InputError, match="not a known function") as caught:
            ordmod.cumlogit(f"{name}(y) ~ x", DATA)
        assert not any(hasattr(builtins, word) for word in re.findall(r"mean '(\w+)'", str(caught.value)))
