"""The advice of mixed models, the power link, influence and ROC curves: each is triggered, then followed."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ordmod
from ordmod import anova, cumlink, cumlogit, cumprobit, ordinal
from ordmod.core.mixed.clusters import Clusters
from ordmod.core.mixed.estimate import MOST_NODES, most_points


def clustered():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"row": range(160), "x": rng.normal(size=160), "b": rng.integers(2, size=160)})
    data = data.assign(g=data.row // 4, t=data.row % 4, h=rng.integers(8, size=160), one=1)
    data["z"] = data.x + data.b + 1.5 * rng.normal(size=40)[data.g] + rng.normal(size=8)[data.h]
    data["z"] += rng.logistic(size=160)
    data["y"] = np.digitize(data.z, [-0.5, 1.5])
    data["sharp"] = (data.t > data.g % 3).astype(int)
    return data.assign(first=data.y.groupby(data.g).transform("first"), s=np.where(data.b, "case", "control"))


D = clustered()
SEEN = D[(D.t < 2) | (D.g % 3 > 0)]
ONE, CROSSED = "y ~ x + (1 | g)", "y ~ x + (1 | g) + (1 | h)"
POINTS, DROPOUT = {"mixing": "nonparametric"}, {"dropout": "~ previous", "time": "t"}


def mixed(formula=ONE, **options):
    return ordinal(formula, D, **options).fit()


def masses(formula=ONE, n_points=2, **options):
    return ordinal(formula, D, **POINTS, **options).fit(n_points=n_points, n_starts=1)


def panel():
    return Figure().add_subplot()


# The words of the advice, a call that meets it, and the call that follows it.
ADVICE = [
    ("by groups=", lambda: mixed("sharp ~ t + (1 | g)"), lambda: mixed("sharp ~ t", groups="g")),
    (
        "cov_kwds={'groups'",
        lambda: mixed("z ~ x + (1 | g)"),
        lambda: cumlogit("z ~ x", D).fit(cov_type="cluster", cov_kwds={"groups": "g"}),
    ),
    ("Leave n_points out", lambda: cumlogit(CROSSED, D).fit(n_points=5), lambda: mixed(CROSSED)),
    (
        "Use at most 244",
        lambda: cumlogit("y ~ x + (1 + x | g)", D).fit(n_points=250),
        lambda: cumlogit("y ~ x + (1 + x | g)", D[:12]).loglike([1, 0, 1, 1, 1, 0], n_points=244),
    ),
    ("Use another link.", lambda: mixed("y ~ (1 | g) + (1 | h)", link="cauchit"), lambda: mixed(CROSSED)),
    ("Remove its random term", lambda: mixed("y ~ x + (1 | row)"), lambda: mixed("y ~ x")),
    ("Remove its random term", lambda: mixed("y ~ x + (1 | one)"), lambda: mixed("y ~ x")),
    (
        "Fit one row for each level",
        lambda: mixed("first ~ x + (1 | g)"),
        lambda: cumlogit("first ~ x", D[D.t == 0]).fit(),
    ),
    (
        "start the others with 0 +",
        lambda: mixed("y ~ x + (1 | g) + (x | g)"),
        lambda: cumlogit("y ~ x + (1 | g) + (0 + x | g)", D),
    ),
    ("Remove it", lambda: mixed("y ~ x + (1 + one | g)"), mixed),
    (
        "Give each cluster one weight",
        lambda: mixed(sample_weights=1 + D.t),
        lambda: mixed(sample_weights=1 + D.g % 2),
    ),
    (
        "Use weights=",
        lambda: mixed(CROSSED, sample_weights=1 + D.b),
        lambda: mixed(CROSSED, weights=1 + D.b),
    ),
    (
        "effects='marginal' or 'zero'",
        lambda: mixed().predict({"x": [0]}),
        lambda: mixed().predict({"x": [0]}, effects="zero"),
    ),
    (
        "predict(effects='marginal')",
        lambda: mixed(family="adjacent").population_averaged(),
        lambda: mixed(family="adjacent").predict(effects="marginal"),
    ),
    ("Use cov_re", lambda: mixed(scale="~ b").icc(), lambda: mixed(scale="~ b").cov_re),
    (
        "choose one with group=",
        lambda: mixed(CROSSED).plot_random_effects(ax=panel()),
        lambda: mixed(CROSSED).plot_random_effects(group="h", ax=panel()),
    ),
    (
        "fit(method='mcem')",
        lambda: mixed().history,
        lambda: cumlogit(ONE, D).fit(method="mcem", tol=0.3).history,
    ),
    ("have no such error", lambda: masses().history, masses),
    ("give link_shape=", lambda: masses(link="apt"), lambda: masses(link="apt", link_shape=0.5)),
    (
        "s(x, bs='bs', k=6)",
        lambda: masses("y ~ s(x) + (1 | g)"),
        lambda: masses("y ~ s(x, bs='bs', k=6) + (1 | g)"),
    ),
    ("'mirrored+order'", lambda: masses(thresholds="mirrored"), lambda: masses(thresholds="mirrored+order")),
    ("takes one random intercept", lambda: masses(CROSSED), masses),
    ("use cov_re", lambda: masses().icc(), lambda: masses().cov_re),
    (
        "the same mixing and n_points",
        lambda: anova(mixed(), masses("y ~ x + b + (1 | g)")),
        lambda: anova(masses(), masses("y ~ x + b + (1 | g)")),
    ),
    (
        "Test terms by the larger fit's anova()",
        lambda: anova(masses("y ~ (1 | g)"), masses()),
        lambda: masses().anova(),
    ),
    (
        "Refit with update(), and use ordmod.anova",
        lambda: cumlogit("y ~ (1 | g)", SEEN, **DROPOUT).fit().score_test(add="t"),
        lambda: anova(fit := cumlogit("y ~ (1 | g)", SEEN, **DROPOUT).fit(), fit.update("~ . + t")),
    ),
    (
        "give link_shape=",
        lambda: cumlink("I(y > 0) ~ b", D, "apt").fit(),
        lambda: cumlink("I(y > 0) ~ b", D, "apt", link_shape=1).fit(),
    ),
    (
        "give link_shape=",
        lambda: mixed("z ~ x", link="apt"),
        lambda: mixed("z ~ x", link="apt", link_shape=2),
    ),
    (
        "by= must be constant",
        lambda: mixed("y ~ x", groups="g").get_influence(by="h"),
        lambda: mixed("y ~ x", groups="g").get_influence(by=D.g // 2),
    ),
    (
        "name one of",
        lambda: mixed("y ~ x + b").get_influence().plot_index("dfbetas", ax=panel()),
        lambda: mixed("y ~ x + b").get_influence().plot_index("x", ax=panel()),
    ),
    (
        "use cumprobit",
        lambda: mixed("y ~ b", family="adjacent").roc("b"),
        lambda: cumprobit("y ~ b", D).fit().roc("b"),
    ),
    ("with groups=", lambda: mixed("y ~ b + (1 | g)").roc("b"), lambda: mixed("y ~ b", groups="g").roc("b")),
    (
        "scale='~ b'",
        lambda: mixed("y ~ b", nonparallel=True).roc("b"),
        lambda: mixed("y ~ b", scale="~ b").roc("b"),
    ),
    ("positive='case'", lambda: mixed("y ~ s").roc("s"), lambda: mixed("y ~ s").roc("s", positive="case")),
    (
        "by interactions with 'b'",
        lambda: mixed("y ~ b + C(t)").roc("b", by="t").test_equal(),
        lambda: mixed("y ~ b * C(t)").roc("b", by="t").test_equal(),
    ),
]


@pytest.mark.parametrize(("words", "meet", "follow"), ADVICE, ids=[row[0] for row in ADVICE])
def test_advice_works(words, meet, follow):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ordmod.OrdmodWarning)
        with pytest.raises(
            (ordmod.InputError, ordmod.UnavailableError, ordmod.OrdmodWarning), match=re.escape(words)
        ):
            meet()
        assert getattr(follow(), "converged", True)


@pytest.mark.parametrize("dims", [2, 3, 4, 5])
def test_the_most_points_that_are_advised_are_allowed(dims):
    most = most_points(Clusters((np.arange(4),), (dims,)))
    assert most**dims <= MOST_NODES < (most + 1) ** dims
