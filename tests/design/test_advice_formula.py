"""Advice about formulas, keywords, refitting and storage works when it is followed."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from support import close, simulate

import ordmod

D = simulate(n=120).assign(id=np.arange(120) // 3, t=np.arange(120) % 3, k=np.arange(120) % 5, one="same")
D = D.assign(hi=np.minimum(D.y + D.b, 5), top=1 + (D.y > 2), c=D.x + D.y, code=[f"n{i}" for i in range(120)])
D = D.assign(arm=D.id % 2, word=np.array(["low", "mid", "high"])[D.y // 2], **{"a b": D.z})
D["left"], D["right"] = np.tile(["A", "B", "C", "D"], 30), np.tile(["B", "A", "D", "C"], 30)
CLUSTERS = {"groups": "id", "time": "t"}


def call(formula="y ~ x", data=D, **options):
    return lambda: ordmod.ordinal(formula, data, **options)


def fitted(formula="y ~ x", **options):
    return ordmod.ordinal(formula, D, **options).fit()


def said(action):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ordmod.DataWarning)
        with pytest.raises((ordmod.InputError, ordmod.DataWarning)) as caught:
            action()
    return str(caught.value)


# A mistake, the advice that it draws, and the formula that follows it.
FORMULAS = [
    ("y ~ sin(x)", "Write np.sin", "y ~ np.sin(x)"),
    ("y ~ centre(x)", "'center'", "y ~ center(x)"),
    ("y ~ x.sort_values()", ".transform(", "y ~ I(x.groupby(g).transform('mean'))"),
    ("y + b ~ x", "I(a + b)", "I(y + b) ~ x"),
    ("y + b ~ x", "cbind(", "cbind(y, b) ~ x"),
    ("y ~", "'y ~ 1'", "y ~ 1"),
    ("y ~ a b", "backticks", "y ~ `a b`"),
    ("y ~ log(a b)", "backticks", "y ~ log(`a b`)"),
    ("y ~ 2 * x", "I(2 * x)", "y ~ I(2 * x)"),
    ("y ~ 1 / z", "I(1 / x)", "y ~ I(1 / z)"),
    ("y ~ z^0.5", "I(x^0.5)", "y ~ I(z^0.5)"),
    ("y ~ x > 0", "use I()", "y ~ I(x > 0)"),
    ("y ~ x + 1 | id", "parentheses", "y ~ x + (1 | id)"),
    ("y ~ x:(1 | id)", "before its bar", "y ~ (x | id)"),
    ("y ~ s(x):g", "s(x, by=g)", "y ~ s(x, by=g)"),
    ("y ~ s(x, z)", "te(x, z)", "y ~ te(x, z)"),
    ("y ~ te(x)", "s(x)", "y ~ s(x)"),
    ("y ~ s(id, bs='re')", "(1 | g)", "y ~ (1 | id)"),
    ("y ~ s(x, select='aic')", "bs='bs'", "y ~ s(x, select='aic', bs='bs')"),
    ("y ~ s(x, bs='bs', df=5)", "k=", "y ~ s(x, bs='bs', k=5)"),
    ("y ~ bs(x, df=2500)", "Lower its df", "y ~ bs(x, df=5)"),
    ("y ~ bs(x, df=150)", "Lower its df", "y ~ bs(x, df=5)"),
    ("y ~ bs(x, degree=60)", "raise df", "y ~ bs(x, df=8)"),
    ("y ~ x + code", "leave it out", "y ~ x"),
    ("y ~ g:factor(k):factor(y + b):factor(t)", "fewer variables interact", "y ~ g * factor(t)"),
    ("y ~ x + one", "Remove it", "y ~ x"),
    ("y ~ log(b)", "np.log1p", "y ~ np.log1p(b)"),
    ("y ~ I(k & 1)", "np.bitwise_and", "y ~ C(np.bitwise_and(k, 1))"),
    ("y ~ I('p' in g)", ".str.contains", "y ~ g.str.contains('p')"),
    ("anyof(y < 3, y == 3, y != 3) ~ x + (1 | id)", "interval(lo, hi)", "interval(y, hi) ~ x + (1 | id)"),
]
CALLS = [
    *((call(mistake), advice, call(remedy)) for mistake, advice, remedy in FORMULAS),
    (call("ordered(word) ~ x"), "levels=[...]", call("word ~ x", levels=["low", "mid", "high"])),
    (
        call("y ~ I(" + " + ".join(["x"] * 2000) + ")"),
        ".sum(axis=1",
        call(data=D.assign(x=D[["x"]].sum(axis=1))),
    ),
    (call("y ~ versus(left, right)"), "subset=", call("y ~ versus(left, right)", subset="left < 'C'")),
    (call(scale="~ offset(o)"), "main formula", call("y ~ x + offset(o)")),
    (call("y ~ x + (1 | id)", time="t"), "leave it out", call("y ~ x + (1 | id)")),
    (call(time="t"), "needs groups=", call(**CLUSTERS)),
    (call(group_weights="arm"), "groups=", call(group_weights="arm", groups="id")),
    (call(weights="w"), "sample_weights=", call(sample_weights="w")),
    (call(groups="id", estimator="ml"), "Leave estimator out", call(groups="id")),
    (
        call(groups="id", estimator="ml"),
        "cov_kwds={'groups'",
        lambda: call()().fit(cov_type="cluster", cov_kwds={"groups": "id"}),
    ),
    (call(groups="id", association="saturated"), "with time=", call(association="unstructured", **CLUSTERS)),
    (
        call("top ~ arm", estimator="slr", association="saturated", **CLUSTERS),
        "estimator='marginal-ml'",
        call("top ~ arm", estimator="marginal-ml", association="saturated", **CLUSTERS),
    ),
    (
        call("top ~ arm", estimator="marginal-ml", association="ar1", **CLUSTERS),
        "'local'",
        call("top ~ arm", estimator="marginal-ml", association="local", **CLUSTERS),
    ),
    (
        call("y ~ b", estimator="wls", link="apt"),
        "link_shape=",
        call("y ~ b", estimator="wls", link="apt", link_shape=1),
    ),
    (call("y ~ b", scores=range(5)), "estimator='wls'", call("y ~ b", scores=range(5), estimator="wls")),
    (call(subset=D.b), ".astype(bool)", call(subset=D.b.astype(bool))),
    (call(data=D.set_index("x")), ".reset_index()", call(data=D.set_index("x").reset_index())),
    (call(weights=D.n.set_axis(D.code)), ".to_numpy()", call(weights=D.n.set_axis(D.code).to_numpy())),
    (
        call(data=D[["y", "x"]].to_numpy()),
        "pandas.DataFrame(array",
        call(data=pd.DataFrame(D[["y", "x"]].to_numpy(), columns=["y", "x"])),
    ),
    (
        call(data=D.assign(x=D.x.shift()), missing="raise"),
        "missing='drop'",
        call(data=D.assign(x=D.x.shift())),
    ),
    (
        lambda: fitted(groups="id").bootstrap(2, "rows"),
        "use 'clusters'",
        lambda: fitted(groups="id").bootstrap(2, "clusters", rng=0),
    ),
    (
        lambda: fitted(groups="id", group_weights="arm").bootstrap(2, "parametric"),
        "kind='clusters'",
        lambda: fitted(groups="id", group_weights="arm").bootstrap(2, "clusters", rng=0),
    ),
    (lambda: fitted().bootstrap(2, "clusters"), "groups=", lambda: fitted().bootstrap(2, groups="id", rng=0)),
    (
        lambda: fitted("interval(y, hi) ~ x").bootstrap(2, "parametric"),
        "resample instead",
        lambda: fitted("interval(y, hi) ~ x").bootstrap(2, rng=0),
    ),
    (
        lambda: fitted("y ~ C(k)").update("~ . - k"),
        "as it stands",
        lambda: fitted("y ~ C(k)").update("~ . - C(k)"),
    ),
    (
        lambda: fitted(weights=D.n.to_numpy()).update(data=D[:90]),
        "Give it again",
        lambda: fitted(weights=D.n.to_numpy()).update(data=D[:90], weights=D.n.to_numpy()[:90]),
    ),
]


@pytest.mark.parametrize(("mistake", "advice", "remedy"), CALLS, ids=[case[1] for case in CALLS])
def test_advice_works(mistake, advice, remedy):
    assert advice in said(mistake)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ordmod.DataWarning)
        assert remedy() is not None


def test_clusters_for_the_errors_can_be_given_again():
    def robust(data):
        return call(data=data)().fit(cov_type="cluster", cov_kwds={"groups": data.id.to_numpy()})

    assert "'cov_kwds' was an array" in said(lambda: robust(D).update(data=D[:90]))
    close(robust(D).update(data=D[:90], cov_kwds={"groups": D.id.to_numpy()[:90]}).bse, robust(D[:90]).bse)


@pytest.mark.filterwarnings("ignore::ordmod.BoundaryWarning")
def test_a_fit_without_a_bootstrap_is_not_sent_from_one_kind_to_another():
    fit = fitted("interval(y, hi) ~ x + (1 | id) + (1 | k)")
    for kind in None, "rows", "clusters", "parametric":
        assert "conf_int()" in said(lambda kind=kind: fit.bootstrap(2, kind))
    assert np.isfinite(fit.conf_int().loc["x"]).all()


def test_sample_weights_are_not_offered_to_a_model_that_refuses_them():
    assert "sample_weights" not in said(call("y ~ b", weights="w", estimator="wls"))


def test_too_many_terms_or_levels(monkeypatch):
    monkeypatch.setattr(ordmod.limits, "max_parameters", 12)
    assert "^2 for pairs alone" in said(call("y ~ x * z * o * w"))
    assert len(call("y ~ (x + z + o + w)^2")().exog_names) == 14
    assert "pandas.qcut" in said(call("c ~ x", family="adjacent"))
    assert len(call("c ~ x", D.assign(c=pd.qcut(D.c, 5)), family="adjacent")().levels) == 5


def test_a_function_that_was_left_out_can_be_defined_before_loading():
    def centred(v):
        return v - D.x.mean()

    fit = ordmod.ordinal("y ~ centred(x)", D).fit()
    with pytest.warns(ordmod.DataWarning, match="define 'centred' before loading"):
        fit.save(file := io.BytesIO(), remove_data=True)
    assert "Define 'centred'" in said(lambda: (lambda: ordmod.load(file))().predict(D[:3]))
    with pytest.warns(ordmod.DataWarning, match="now uses the 'centred' that is defined here"):
        close(ordmod.load(file).predict(D[:3]), fit.predict(D[:3]))
