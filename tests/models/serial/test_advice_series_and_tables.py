"""The advice about levels, series, square tables and priors works when it is followed."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ordmod
from ordmod import agreement, cumlogit, kendall_acf, latent, transition
from ordmod.bayes.priors import Priors
from ordmod.sklearn import OrdinalClassifier

RNG = np.random.default_rng(0)
D = pd.DataFrame({"x": RNG.normal(size=160), "id": np.arange(160) // 4, "t": np.arange(160) % 4, "n": 2})
D["c"] = D.x + RNG.normal(size=40)[D.id] + RNG.logistic(size=160)
D["y"] = 1 + np.digitize(D.c, [-1.5, 0, 1.5])
GAPPED, ONE = D.drop(index=[1, 6, 9]), D.assign(t=D.index)
UNEVEN, WORDS = (
    D.assign(t=D.t + RNG.uniform(0, 0.5, 160)),
    D.assign(t=np.take(["pre", "mid", "end", "late"], D.t)),
)
DYING = D.assign(y=D.y.mask((D.y == 4).groupby(D.id).cummax(), 4))
MERGED = D.assign(lo=D.y.replace(3, 2), hi=D.y.replace(2, 3))
COUNTS = pd.DataFrame({"a": [5, 2], "b": [0, 0], "c": [3, 4], "d": [1, 6]})
TABLE, GRADES = [[9, 4, 1], [3, 8, 4], [2, 3, 9]], ["low", "mid", "high"]


def chain(formula="y ~ x", data=D, **options):
    return transition(formula, data, "id", time="t", **options)


def process(formula="y ~ x", data=D, **options):
    return latent(formula, data, "id", **{"time": "t"} | options)


@cache
def pairwise(correlation="ar1"):
    return process(correlation=correlation).fit(method="pairwise")


@cache
def by_visit():
    return chain("y ~ C(t)").fit()


def square(rows, columns=None, **options):
    return agreement(pd.DataFrame(TABLE, rows, columns or rows), **options).fit()


def priors(given):
    return Priors.of(cumlogit("y ~ x + (1 | id)", D)._design, given)


# What goes wrong, the advice, and each way of following it.
ADVICE = [
    (
        lambda: cumlogit("y ~ x", D, levels=range(5)),
        "out of the levels",
        [lambda: cumlogit("y ~ x", D, levels=range(1, 5))],
    ),
    (
        lambda: cumlogit("cbind(a, b, c, d) ~ 1", COUNTS),
        "out of the response",
        [lambda: cumlogit("cbind(a, c, d) ~ 1", COUNTS)],
    ),
    (
        lambda: cumlogit("y ~ x", D.assign(y=D.y.replace(1, 0)), thresholds="mirrored"),
        "whole scale",
        [
            lambda: cumlogit(
                "y ~ x", D.assign(y=D.y.replace(1, 0)), thresholds="mirrored", levels=[0, 2, 3, 4]
            ).fit()
        ],
    ),
    (
        lambda: cumlogit("interval(lo, hi) ~ x", MERGED),
        "Merge the two levels, or use thresholds='equidistant'",
        [
            lambda: cumlogit("interval(lo, hi) ~ x", MERGED, thresholds="equidistant").fit(),
            lambda: cumlogit("interval(lo, hi) ~ x", MERGED.replace({"hi": {3: 2}})).fit(),
        ],
    ),
    (
        lambda: cumlogit("interval(lo, hi) ~ x", MERGED[D.y < 4]),
        r"Merge the two levels\.",
        [lambda: cumlogit("interval(lo, hi) ~ x", MERGED[D.y < 4].replace({"hi": {3: 2}})).fit()],
    ),
    (
        lambda: cumlogit("y ~ x", D).fit().get_prediction(which="class"),
        "which='cumprob'",
        [lambda: cumlogit("y ~ x", D).fit().get_prediction(which="cumprob")],
    ),
    (
        lambda: chain(data=GAPPED, gaps="raise"),
        "gaps='drop' or 'bridge'",
        [lambda: chain(data=GAPPED, gaps="drop").fit(), lambda: chain(data=GAPPED, gaps="bridge").fit()],
    ),
    (
        lambda: chain(data=D.assign(t=D.t**2)),
        "number them 1, 2, 3.*gaps='bridge'",
        [chain, lambda: chain(data=D.assign(t=D.t**2), gaps="bridge").fit()],
    ),
    (lambda: transition("y ~ x", D, time="t"), "give groups=", [chain]),
    (lambda: chain(data=DYING), r"Give absorbing=\[4\]", [lambda: chain(data=DYING, absorbing=[4])]),
    (lambda: chain(order=4), "Lower order", [lambda: chain(order=2)]),
    (
        lambda: chain("y ~ x + (1 | id)"),
        r"fit\(cov_type='cluster'\)",
        [lambda: chain().fit(cov_type="cluster")],
    ),
    (
        lambda: chain("interval(y, y) ~ x"),
        "use ordmod.latent",
        [lambda: process("interval(y - (y > 3) * (t == 0), y) ~ x").fit()],
    ),
    (
        lambda: chain(data=WORDS),
        "an ordered Categorical",
        [lambda: chain(data=D.assign(t=pd.Categorical(WORDS.t, WORDS.t[:4], ordered=True))).fit()],
    ),
    (
        lambda: by_visit().occupancy(5),
        "fewer steps, or list the times",
        [lambda: by_visit().occupancy(3), lambda: by_visit().occupancy(5, at={"t": [1, 2, 3, 3, 3]})],
    ),
    (lambda: by_visit().occupancy(at={"previous": 2}), "initial=", [lambda: by_visit().occupancy(initial=2)]),
    (lambda: process(weights="n"), "use group_weights=", [lambda: process(group_weights="n").fit()]),
    (
        lambda: latent("y ~ x", ONE, time="t", weights="n"),
        "leave it out",
        [lambda: latent("y ~ x", ONE, time="t")],
    ),
    (lambda: process(link="apt"), "give link_shape=", [lambda: process(link="apt", link_shape=0.5)]),
    (lambda: process("y ~ s(x)"), "bs='bs', k=6", [lambda: process("y ~ s(x, bs='bs', k=6)")]),
    (
        lambda: process("y ~ x + (1 | id)"),
        r"\(1 \| g\) \+ ar1",
        [lambda: ordmod.ordinal("y ~ x + (1 | id) + ar1(t | id)", D)],
    ),
    (
        lambda: process("c ~ x"),
        "cov_type='cluster'",
        [lambda: cumlogit("c ~ x", D).fit(cov_type="cluster", cov_kwds={"groups": "id"})],
    ),
    (
        lambda: process(data=UNEVEN, correlation="ar(2)"),
        "Number the occasions.*'ar1'",
        [lambda: process(correlation="ar(2)"), lambda: process(data=UNEVEN)],
    ),
    (lambda: process(correlation="ar(5)"), "fewer lags", [lambda: process(correlation="ar(3)")]),
    (
        lambda: process(data=D[D.t != 3 * (D.id % 2)], correlation="unstructured"),
        "'ar1' or 'exchangeable'",
        [
            lambda: process(data=D[D.t != 3 * (D.id % 2)]),
            lambda: process(data=D[D.t != 3 * (D.id % 2)], correlation="exchangeable"),
        ],
    ),
    (lambda: process().fit(method="pairwise", cov_type="nonrobust"), "leave cov_type out", [pairwise]),
    (
        lambda: pairwise().aic,
        "clic.*method='newton'",
        [lambda: pairwise().clic, lambda: process().fit(method="newton").aic],
    ),
    (
        lambda: pairwise().forecast(which="linear"),
        r"predict\(which='linear'\)",
        [lambda: pairwise().predict(which="linear")],
    ),
    (
        lambda: pairwise().forecast(D[:1]),
        "forecast another, or use predict",
        [lambda: pairwise().forecast(D[:1].assign(t=4)), lambda: pairwise().predict(D[:1])],
    ),
    (
        lambda: process("y ~ C(t)").fit().forecast(),
        "newdata",
        [lambda: process("y ~ C(t)", D.drop(index=3)).fit().forecast(D[3:4])],
    ),
    (
        lambda: kendall_acf("y", UNEVEN, "id", time="t"),
        "number the occasions",
        [lambda: kendall_acf("y", D, "id", time="t")],
    ),
    (
        lambda: square([1, 2, 4]),
        "Give scores=, or list any unused",
        [lambda: square([1, 2, 4], scores=[1, 2, 4]), lambda: square([1, 2, 4], levels=[1, 2, 3, 4])],
    ),
    (lambda: square(sorted(GRADES)), "levels=", [lambda: square(sorted(GRADES), levels=GRADES)]),
    (lambda: square(GRADES, list("abc")), r"\.to_numpy\(\)", [lambda: agreement(np.array(TABLE)).fit()]),
    (
        lambda: agreement(D[["y", "t"]].where(D.x > -2)),
        "pandas.crosstab",
        [lambda: agreement(pd.crosstab(D.y, D.t + 1)).fit()],
    ),
    (
        lambda: priors({"sd": stats.halfnorm(2)}),
        r"halfnorm\(scale=2\)",
        [lambda: priors({"sd": stats.halfnorm(scale=2)})],
    ),
    (
        lambda: priors({"sigma": stats.norm(0, 1)}),
        "choose from.*'coefficients'",
        [lambda: priors({"coefficients": stats.norm(0, 1)})],
    ),
    (
        lambda: cumlogit("y ~ x", D, sample_weights="n").fit_bayes(),
        r"use fit\(\)",
        [lambda: cumlogit("y ~ x", D, sample_weights="n").fit()],
    ),
    (
        lambda: OrdinalClassifier().fit(D[["x"]], WORDS.t),
        "as levels=",
        [lambda: OrdinalClassifier(levels=WORDS.t[:4]).fit(D[["x"]], WORDS.t)],
    ),
    (
        lambda: OrdinalClassifier(link="apt").fit(D[["x"]], D.y),
        "needs link_shape",
        [lambda: OrdinalClassifier(link="apt", link_shape=1.0).fit(D[["x"]], D.y)],
    ),
]


@pytest.mark.parametrize(("fault", "advice", "remedies"), ADVICE, ids=[case[1] for case in ADVICE])
def test_advice_can_be_followed(fault, advice, remedies):
    """Warnings are errors here, so a remedy passes only if it draws none."""
    with pytest.raises((ordmod.InputError, ordmod.OrdmodWarning), match=advice):
        fault()
    for remedy in remedies:
        assert getattr(remedy(), "converged", True)
