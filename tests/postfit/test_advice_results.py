"""The advice in the messages of fits, tests and means applies to the fit at hand, and works when followed."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fanned, from_counts, simulate

import ordmod

DATA = simulate(n=240, sd=0.8).assign(t=lambda d: d.index // 40, top=lambda d: d.y + 1)
DATA = DATA.assign(bent=np.digitize(DATA.x**2 + np.random.default_rng(0).logistic(size=240) / 2, [0, 1, 2]))
DATA = DATA.assign(hi=np.where((DATA.y == 2) & (DATA.z > 2), 3, DATA.y), c=simulate(n=240, cuts=None).y)
SPLIT = from_counts(a=[5, 4, 3], b=[0, 0, 6])
GAP = from_counts(a=[8, 3, 6, 5], b=[7, 0, 7, 6])
SERIES = {"groups": "id", "time": "t"}
MODELS = {
    "fixed": lambda f, **k: ordmod.cumlogit(f, DATA, **k).fit(),
    "probit": lambda f, **k: ordmod.cumprobit(f, DATA, **k).fit(),
    "firth": lambda f, **k: ordmod.cumlogit(f, DATA, **k).fit(method="firth"),
    "survey": lambda f, **k: ordmod.cumlogit(f, DATA, sample_weights="w", **k).fit(),
    "censored": lambda f, **k: ordmod.cumlogit(f.replace("y ~", "interval(y, hi) ~"), DATA, **k).fit(),
    "continuous": lambda f, **k: ordmod.cumlogit(f.replace("y ~", "c ~"), DATA, **k).fit(),
    "mixed": lambda f, **k: ordmod.cumlogit(f"{f} + (1 | id)", DATA, **k).fit(n_points=1),
    "gee": lambda f, **k: ordmod.cumlogit(f, DATA, groups="id", **k).fit(),
    "latent": lambda f, **k: ordmod.latent(f, DATA, **SERIES, **k).fit(method="pairwise"),
    "interval": lambda f, **k: ordmod.intreg(re.sub(r"^(\w+)", r"interval(\1, \1 + 1)", f), DATA, **k).fit(),
}


def heard(call):
    """The text of its warnings and of any refusal, and its value."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value, refusal = call(), ""
        except ordmod.InputError as error:
            value, refusal = None, str(error)
    return " ".join([*(str(warning.message) for warning in caught), refusal]), value


@cache
def fit_of(kind, formula="y ~ x + b"):
    return heard(lambda: MODELS[kind](formula))[1]


def finite(result):
    return result is not None and np.isfinite(np.asarray(getattr(result, "pvalue", result), float)).all()


@pytest.mark.parametrize("formula", ["y ~ x + b", "y ~ g + b", "y ~ b"])
@pytest.mark.parametrize("kind", MODELS)
def test_a_refused_test_of_fit_names_just_those_that_work(kind, formula):
    fit = fit_of(kind, formula)
    outcomes = {
        name: heard(lambda name=name: fit.goodness_of_fit(name)) for name in fit.goodness_of_fit().index
    }
    usable = [name for name, (_, test) in outcomes.items() if finite(test)]
    for said, test in outcomes.values():
        if test is None:
            assert re.findall(r"'([a-z-]+)'", said) == usable
            assert usable or said.endswith("No other test of fit applies.")


REFUSABLE = {
    **{f"parallel {m}": lambda fit, m=m: fit.test_parallel(m) for m in ("score", "lr", "wald", "brant")},
    "anova": lambda fit: fit.anova("lr"),
    "profile": lambda fit: fit.conf_int(method="profile", params="b"),
    "test_link": lambda fit: fit.test_link(),
    "link": lambda fit: fit.score_test(link=True),
    "expected": lambda fit: fit.score_test("~ z", information="expected"),
    "observed": lambda fit: fit.score_test("~ z", information="observed"),
    "variance": lambda fit: fit.score_test("~ (1 | item)"),
}
# What a message may say, and what a reader then does with the fit and the call that failed.
FOLLOW = {
    "method='score'": lambda fit, call: fit.test_parallel("score"),
    "method='lr'": lambda fit, call: fit.test_parallel("lr"),
    "method='wald'": lambda fit, call: fit.anova("wald") if call == "anova" else fit.test_parallel("wald"),
    "conf_int()": lambda fit, call: fit.conf_int(),
    "score_test(link=True)": lambda fit, call: fit.score_test(link=True),
    "score_test(scale=True)": lambda fit, call: fit.score_test(scale=True),
    "'observed'": lambda fit, call: fit.score_test("~ z", information="observed"),
    "only information='expected'": lambda fit, call: fit.score_test("~ z", information="expected"),
    "ordmod.anova": lambda fit, call: ordmod.anova(fit, fit.update("~ . + (1 | item)")).pvalue.iloc[1],
    "ordmod.compare": lambda fit, call: ordmod.compare(fit, fit).loc["b"],
}


@pytest.mark.parametrize("kind", MODELS)
def test_the_calls_that_a_refused_test_recommends_work(kind):
    fit, followed = fit_of(kind), 0
    for name, call in REFUSABLE.items():
        said, _ = heard(lambda call=call: call(fit))
        for words in (words for words in FOLLOW if words in said):
            again, result = heard(lambda words=words, name=name: FOLLOW[words](fit, name))
            assert finite(result), f"{said} Then: {again}"
            followed += 1
    assert followed


@pytest.mark.parametrize("kind", ["fixed", "firth", "mixed", "gee", "latent", "interval"])
def test_the_curve_that_the_report_recommends_can_be_fitted(kind):
    fit = fit_of(kind, "bent ~ x")
    report = " ".join(str(fit.check_assumptions()).split())
    arguments = re.search(r"Try s\((?:\.\.\.)?(.*?)\) for x", report)[1]
    assert heard(lambda: fit.update(f"~ . - x + s(x{arguments})"))[1].converged


def cumlogit(formula, data=DATA, fit=None, **options):
    return ordmod.cumlogit(formula, data, **options).fit(**fit or {})


FIRTH = {"method": "firth"}
CLOSED = pd.DataFrame({"lo": [1, 1, 1, 2, 3, 3, 4, 4], "hi": [1, 1, 2, 3, 3, 3, 4, 4]})
# The words of a message, a call that draws it, and one that follows it.
ADVICE = [
    ("method='firth'", lambda: cumlogit("y ~ g", SPLIT), lambda: cumlogit("y ~ g", SPLIT, FIRTH)),
    ("remove the term", lambda: cumlogit("y ~ g", SPLIT), lambda: cumlogit("y ~ 1", SPLIT)),
    ("Raise maxiter", lambda: cumlogit("y ~ x", fit={"maxiter": 1}), lambda: cumlogit("y ~ x")),
    (
        "adjacent or continuation family",
        lambda: cumlogit("y ~ 1", fanned(), nonparallel="~ x"),
        lambda: ordmod.adjcat("y ~ 1", fanned(), nonparallel="~ x").fit(),
    ),
    (
        "merge sparse levels",
        lambda: cumlogit("y ~ 1", GAP, nonparallel="~ g"),
        lambda: cumlogit("y ~ 1", GAP.replace({2: 3}), nonparallel="~ g"),
    ),
    (
        "s(x, bs='bs')",
        lambda: cumlogit("y ~ s(x)", fit=FIRTH),
        lambda: cumlogit("y ~ s(x, bs='bs')", fit=FIRTH),
    ),
    (
        "s(x, bs='bs', k=6)",
        lambda: MODELS["interval"]("y ~ s(x)"),
        lambda: MODELS["interval"]("y ~ s(x, bs='bs', k=6)"),
    ),
    (
        "give link_shape=",
        lambda: ordmod.cumlink("y ~ x", DATA, link="apt").fit(**FIRTH),
        lambda: ordmod.cumlink("y ~ x", DATA, link="apt", link_shape=0.5).fit(**FIRTH),
    ),
    ("use maximum likelihood", lambda: cumlogit("c ~ x", fit=FIRTH), lambda: cumlogit("c ~ x")),
    (
        "thresholds='equidistant'",
        lambda: cumlogit("interval(lo, hi) ~ 1", CLOSED),
        lambda: cumlogit("interval(lo, hi) ~ 1", CLOSED, thresholds="equidistant"),
    ),
    (
        "fit(cov_type='cluster')",
        lambda: cumlogit("y ~ x + (1 | id)", groups="id"),
        lambda: cumlogit("y ~ x + (1 | id)", fit={"cov_type": "cluster"}),
    ),
    (
        "cov_kwds={'groups': ...}",
        lambda: cumlogit("y ~ x", fit={"cov_type": "cluster"}),
        lambda: cumlogit("y ~ x", fit={"cov_type": "cluster", "cov_kwds": {"groups": "id"}}),
    ),
    (
        "leave cov_type out",
        lambda: cumlogit("y ~ x", sample_weights="w", fit={"cov_type": "nonrobust"}),
        lambda: cumlogit("y ~ x", sample_weights="w"),
    ),
    ("wald_test_terms", lambda: fit_of("survey").aic, lambda: fit_of("survey").wald_test_terms().table),
    (
        "link='logit'",
        lambda: fit_of("probit").odds_ratios(),
        lambda: fit_of("probit").update(link="logit").odds_ratios(),
    ),
    (
        "fit(start_params, maxiter=0)",
        lambda: fit_of("fixed").initialize(),
        lambda: fit_of("fixed").model.fit(fit_of("fixed").params, maxiter=0),
    ),
    (
        "Drop incomplete rows",
        lambda: ordmod.anova(fit_of("fixed"), cumlogit("y ~ x + b + z", DATA.assign(z=DATA.z.shift()))),
        lambda: ordmod.anova(
            cumlogit("y ~ x + b", DATA[1:]), cumlogit("y ~ x + b + z", DATA[1:])
        ).pvalue.iloc[1],
    ),
    (
        "AIC or QIC with ordmod.compare",
        lambda: ordmod.anova(fit_of("gee"), fit_of("gee").update("~ . + z", link="probit")),
        lambda: ordmod.compare(fit_of("gee"), fit_of("gee").update(link="probit")).loc["qic"].dropna(),
    ),
    (
        "marginal_means(..., at=)",
        lambda: cumlogit("y ~ I(x > 0)").get_margeff(),
        lambda: cumlogit("y ~ I(x > 0)").marginal_means("x", at={"x": [-1, 1]}).contrast().estimate,
    ),
    (
        "center(x)",
        lambda: cumlogit("y ~ I(x - x.mean())").get_margeff(),
        lambda: cumlogit("y ~ center(x)").get_margeff().estimate,
    ),
    (
        "use 'holm'",
        lambda: fit_of("fixed").marginal_means("b").contrast("control", adjust="tukey"),
        lambda: fit_of("fixed").marginal_means("b").contrast("control", adjust="holm").pvalues,
    ),
    (
        "Use observed=True",
        lambda: fit_of("censored").model.information(fit_of("censored").params),
        lambda: fit_of("censored").model.information(fit_of("censored").params, observed=True),
    ),
    (
        "ordmod.cumprobit",
        lambda: fit_of("interval").model.fit_bayes(),
        lambda: ordmod.cumprobit("interval(y, hi) ~ x", DATA).fit(),
    ),
]


@pytest.mark.parametrize(("words", "call", "followed"), ADVICE, ids=[row[0] for row in ADVICE])
def test_advice_works_when_followed(words, call, followed):
    assert words in heard(call)[0]
    result = followed()
    assert result.converged if hasattr(result, "converged") else finite(result)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cumlogit("y ~ g", SPLIT, scale="~ g"),
        lambda: cumlogit("y ~ g", SPLIT, estimator="elr"),
        lambda: cumlogit("y ~ 1", GAP, nonparallel="~ g"),
        lambda: ordmod.cumlink("y ~ g", SPLIT, link="apt").fit(),
    ],
    ids=["scale", "elr", "crossed", "apt"],
)
def test_firths_method_is_not_recommended_where_it_would_fail(call):
    said, _ = heard(call)
    assert "infinite" in said
    assert "firth" not in said


def test_brants_test_names_the_term_with_an_empty_side(base):
    with pytest.warns(ordmod.OrdmodWarning, match="infinite estimates for 'temp': at some"):
        assert np.isnan(base.test_parallel("brant").statistic)


@pytest.mark.parametrize(
    ("term", "words", "followed", "options"),
    [
        ("b + cluster(id)", 'groups="g"', "b", {"groups": "id"}),
        ("x + strata(b)", 'nonparallel="~ C(a)"', "x", {"nonparallel": "~ C(b)"}),
        ("centre(x)", "Did you mean 'center'", "center(x)", {}),
        ("censor(x)", "Define or import it", "x", {}),
    ],
)
def test_rs_functions_are_not_steered_to_ones_that_only_look_alike(term, words, followed, options):
    assert words in heard(lambda: cumlogit(f"y ~ {term}"))[0]
    assert cumlogit(f"y ~ {followed}", **options).converged
