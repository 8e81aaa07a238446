"""The advice of marginal models: each case meets a message, does as it says, and no longer meets it."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support import panel

import ordmod
from ordmod import GlobalOddsRatio, LocalOddsRatio

DATA = panel(clusters=120).assign(low=lambda d: d.y.clip(upper=2), half=lambda d: 1 + d.b / 2)
FULL = panel(1, 400, times=(0, 1), dropped=0)
AGREEING = FULL.assign(y=FULL.id % 4)
WORDS = DATA.t.map({0: "pre", 1: "mid", 3: "post"})
ORDERED = WORDS.astype(pd.CategoricalDtype(["pre", "mid", "post"], ordered=True))
LEAVING = panel(2, 200, dropped=0).query("t < 3 or id % 4 > 0")
LARGE = panel(3, 2600).assign(id=lambda d: d.id % 10)
CENSORED = "interval(y - b * (y == 2), y) ~ x"
ML, WLS = {"estimator": "marginal-ml"}, {"estimator": "wls", "data": FULL, "formula": "y ~ t"}
FEW = {"groups": DATA.id % 8, "time": None}
ALONE = {"data": DATA.assign(own=DATA.id % 15 == 0), "groups": DATA.id % 15, "time": None}
MIXED = {"formula": "y ~ x + (1 | id)", "groups": None}
DROPOUT = {"data": LEAVING, "dropout": "~ previous"}


def run(data=DATA, formula="y ~ x", fit=None, then=None, **options):
    """The text of the error, if any, and that of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = ordmod.cumlogit(formula, data, **{"groups": "id", "time": "t"} | options).fit(
                **fit or {}
            )
            if then is not None:
                then(result)
        except (ordmod.InputError, ordmod.UnavailableError) as error:
            return str(error), ""
    return "", " ".join(str(warning.message) for warning in caught)


def frame(fit):
    return fit.association_frame()


# The advice, the call that meets it, and the changes that each follow it.
CASES = [
    ("Use fit.cov_type='bias_reduced'., or a mixed", FEW, [{"fit": {"cov_type": "bias_reduced"}}]),
    (
        r"parameters\. Use a mixed model",
        FEW | {"formula": CENSORED},
        [MIXED | {"formula": CENSORED + "+ (1|id)"}],
    ),
    ("Remove the term that singles", ALONE | {"formula": "y ~ x + own"}, [{"formula": "y ~ x"}]),
    (
        "Remove the term that singles",
        ALONE | {"formula": "y ~ x + own", "fit": {"cov_type": "bias_reduced"}},
        [{"formula": "y ~ x"}],
    ),
    (
        "Use a simpler one",
        {"data": panel(4, 24, dropped=0), "association": "unstructured"},
        [{"association": "global"}],
    ),
    (
        "only association='independence' gives",
        {"association": "global", "sample_weights": DATA.z + 1},
        [{"association": "independence"}],
    ),
    (
        "association='independence' avoids this",
        {"data": AGREEING, "formula": "y ~ 1", "association": "global"},
        [{"association": "independence"}],
    ),
    (
        "a simpler association avoids this",
        {"data": FULL.assign(y=FULL.y.where(FULL.b == 0, FULL.id // 2 % 4 + 1)), "formula": "y ~ 1"}
        | {"association": GlobalOddsRatio("~ b")},
        [{"association": "global"}],
    ),
    (
        "use 'robust'",
        {"formula": CENSORED, "fit": {"cov_type": "bias_reduced"}},
        [{"fit": {"cov_type": "robust"}}],
    ),
    ("use the robust one", {"sample_weights": "half", "fit": {"cov_type": "naive"}}, [{"fit": None}]),
    ("Use association='global'", {"formula": CENSORED, "association": "local"}, [{"association": "global"}]),
    (
        "needs association='independence'; or use Wald",
        {"formula": CENSORED, "association": "global", "then": lambda fit: fit.score_test("~ b")},
        [{"association": "independence"}, {"then": lambda fit: fit.wald_test_terms()}],
    ),
    (
        "use a penalized smooth",
        {"data": panel(times=range(12)), "association": GlobalOddsRatio("~ s(lag, bs='bs', select='aic')")},
        [{"association": GlobalOddsRatio("~ s(lag, k=3)")}],
    ),
    ("needs time=", {"association": "ar1", "time": None}, [{"time": "t"}]),
    ("numbers, dates or an ordered", {"association": "ar1", "time": WORDS}, [{"time": ORDERED}]),
    (
        "ordered Categorical, or leave time= out",
        {"association": GlobalOddsRatio("~ cuts"), "time": WORDS},
        [{"time": ORDERED}, {"time": None}],
    ),
    (
        "Use visit numbers as the time, or an association that is common",
        ML | {"association": LocalOddsRatio("category.exch"), "time": DATA.t + DATA.z / 2},
        [{"time": "t"}, {"association": "local"}],
    ),
    ("or leave time= out", {"association": "global", "time": DATA.t // 2}, [{"time": None}]),
    ("or give each a time of its own", {"association": "ar1", "time": DATA.t // 2}, [{"time": "t"}]),
    (
        "use group_weights=",
        {"association": "ar1", "weights": DATA.b + 1},
        [{"weights": None, "group_weights": DATA.b + 1}],
    ),
    (
        "or use weights= for repeated",
        {"group_weights": DATA.t + 1},
        [{"group_weights": None, "weights": DATA.t + 1}],
    ),
    (
        "Use GEE with association='independence'",
        ML | {"association": "independence", "weights": "half", "time": None},
        [{"estimator": "gee"}],
    ),
    (
        "Use GEE with association='independence'",
        {"data": LARGE, "time": None, "association": "global"},
        [{"association": "independence"}],
    ),
    (
        "a sample of each cluster's rows",
        {"data": LARGE, "time": None, "then": frame},
        [{"data": LARGE[:200]}],
    ),
    ("without weights=", {"weights": "half", "then": frame}, [{"weights": None}]),
    (
        "leave association out",
        {"groups": np.arange(len(DATA)), "association": "global"},
        [{"association": None}],
    ),
    (
        "Remove it from the association formula",
        {"data": FULL, "association": GlobalOddsRatio("~ lag")},
        [{"association": GlobalOddsRatio("~ 1")}],
    ),
    (
        "use maximum likelihood with fit",
        {"formula": "z ~ x"},
        [{"groups": None, "time": None, "fit": {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}}],
    ),
    (
        "Use association='local', with",
        ML,
        [{"association": "local"}, {"association": "local", "estimator": "gee"}],
    ),
    (
        "Use association='local', or GEE",
        ML | {"association": "global"},
        [{"association": "local"}, {"estimator": None}],
    ),
    (
        "use 'uniform' or 'category.exch'; or use GEE",
        ML | {"association": LocalOddsRatio("time.exch")},
        [{"association": LocalOddsRatio("category.exch")}, {"estimator": None}],
    ),
    ("Give time=", ML | {"data": FULL, "formula": "y ~ b", "time": None}, [{"time": "t"}]),
    (
        "leave out estimator, and any scores=",
        WLS | {"scores": [1, 2, 3, 4], "sample_weights": FULL.b + 1},
        [{"estimator": None, "scores": None}],
    ),
    ("leave out estimator", WLS | {"fit": {"cov_type": "robust"}}, [{"estimator": None}]),
    ("Use GEE or maximum likelihood", {"formula": CENSORED, "estimator": "slr"}, [{"estimator": None}]),
    (
        "bs='bs'. for a regression spline",
        ML | {"association": "local", "formula": "y ~ s(x)"},
        [{"formula": "y ~ s(x, bs='bs')"}, {"estimator": None}],
    ),
    (
        "Compare with GEE, or with estimator='marginal-ml' and",
        WLS | {"data": FULL[FULL.id < 34]},
        [{"estimator": None}, ML | {"association": "local"}],
    ),
    (
        "Group the covariates, or use GEE",
        WLS | {"formula": "y ~ x"},
        [{"formula": "y ~ I(x > 0)"}, {"estimator": None}],
    ),
    (
        "leave scores= out",
        WLS | {"scores": [1, 2, 3, 4], "then": lambda fit: fit.odds_ratios()},
        [{"scores": None}],
    ),
    ("g. in place of groups=", DROPOUT | {"dropout": "~ current"}, [MIXED | {"formula": "y ~ t + (1 | id)"}]),
    ("use s.x, bs='bs'.", DROPOUT | {"dropout": "~ s(x)"}, [{"dropout": "~ s(x, bs='bs')"}]),
    ("Leave dropout out", DROPOUT | {"data": FULL}, [{"dropout": None}]),
    ("Number the visits", DROPOUT | {"time": LEAVING.t + LEAVING.z / 2}, [{"time": "t"}]),
    (
        "Leave those later rows out with subset=",
        DROPOUT | {"data": pd.concat([LEAVING, LEAVING[LEAVING.t == 3][:1].assign(t=9)], ignore_index=True)},
        [{"subset": "t < 9"}],
    ),
]


@pytest.mark.parametrize(("advice", "call", "changes"), CASES, ids=[case[0] for case in CASES])
def test_advice_works(advice, call, changes):
    assert re.search(advice, " ".join(run(**call)))
    for change in changes:
        options = call | change
        if "|" in options.get("formula", "") and "dropout" not in options:
            options["time"] = None
        error, warned = run(**options)
        assert not error
        assert not re.search(advice, warned)
