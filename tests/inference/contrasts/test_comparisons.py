"""Contrasts of means and of effects. The calls behind R's values are in reference/make_contrasts.R."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import close

import ordmod
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.inference.contrasts.max_t import MaxT
from ordmod.inference.contrasts.weights import contrast_weights

REFERENCE = Path(__file__).parents[2] / "reference"
R = json.loads((REFERENCE / "contrasts.json").read_text())
DATA = pd.read_csv(REFERENCE / "contrasts.csv")
FULL = "a*b + a*x"


@cache
def fitted(right=FULL, **options):
    return ordmod.ordinal("y ~ " + right, DATA, weights="w", **options).fit()


def latent(variable, by=None):
    return fitted().marginal_means(variable, by, "latent")


def as_in_r(frame, name, tolerance=1e-5):
    for column, values in R[name].items():
        np.testing.assert_allclose(frame[column], np.array(values, float), tolerance, tolerance / 10)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("consecutive", {"method": "consecutive", "adjust": "sidak"}),
        ("poly", {"method": "poly", "by": "b", "adjust": "bonferroni"}),
        ("cells", {"by": [], "adjust": "tukey"}),
        ("odds_latent", {"method": "control", "by": "b", "scale": "odds_ratio", "adjust": "bonferroni"}),
    ],
)
def test_contrasts_of_cells_match_emmeans(name, options):
    as_in_r(latent(["a", "b"]).contrast(**options).summary_frame(), name)


def test_an_interaction_has_a_method_for_each_variable():
    found = latent(["a", "b"]).contrast(interaction={"a": "poly", "b": "consecutive"}, adjust="none")
    as_in_r(found.summary_frame(), "interaction")
    close(latent(["a", "b"]).contrast(["poly", "consecutive"], interaction=True).estimate, found.estimate)
    assert found.estimate.index[0] == ("linear", "b2 - b1")
    close(latent("b", "a").contrast(interaction=["poly", "consecutive"]).estimate, found.estimate)


def test_an_interaction_stays_within_by():
    means = fitted().marginal_means(["a", "b"], "x", at={"x": [0, 1]})
    found = means.contrast("control", control={"a": "a4"}, interaction=True)
    own = means.estimate[1]
    expected = own["a1", "b3"] - own["a4", "b3"] - own["a1", "b1"] + own["a4", "b1"]
    close(found.estimate[1, "a1 - a4", "b3 - b1"], expected)
    assert "For 6 contrasts at each value of x," in repr(found)


def test_cells_are_named_by_tuples():
    means = latent(["a", "b"])
    given = means.contrast({"own": {("a1", "b1"): 1, ("a2", "b3"): -1}}, by=[]).estimate["own"]
    close(means.contrast("control", control=("a2", "b3"), by=[]).estimate["a1 b1 - a2 b3"], given)


def test_polynomials_are_those_of_emmeans_or_follow_the_spacing():
    for k, expected in enumerate(R["polynomials"], 2):
        close(contrast_weights("poly", list("abcdefghijkl"[:k]), None, "-").matrix, expected, 0)
    close(contrast_weights("poly", [0.3, 0.1, 0.2], None, "-").matrix, [[1, -1, 0], [1, 1, -2]], 0)
    # contr.poly(3, scores = c(0, 1, 4))
    expected = np.array([[-5, -2, 7], [3, -4, 1]]) / np.sqrt([[78], [26]])
    close(contrast_weights("poly", [0, 1, 4], None, "-").matrix, expected)
    means = fitted().marginal_means("x", which="latent", at={"x": [-1, 0, 0.3, 2]})
    assert means.contrast("poly").pvalues.isna().tolist() == [False, True, True]


@pytest.mark.parametrize(("link", "scale"), [("log", "ratio"), ("logit", "odds_ratio")])
@pytest.mark.parametrize("name", ["scaled", "nominal"])
def test_ratios_of_probabilities_match_emmeans(name, link, scale):
    fit = fitted("a*x + b", scale="b") if name == "scaled" else fitted("a*x + b", nonparallel="b")
    found = fit.marginal_means("a", which="exceedance").contrast("consecutive", scale=scale, adjust="none")
    frame = found.summary_frame().swaplevel().sort_index()
    as_in_r(frame.loc[:3], f"{name} {link}")
    assert frame.loc[4].isna().all(axis=None)
    assert "has no" in repr(found)


def test_the_odds_ratio_of_a_parallel_logit_is_the_same_by_every_route():
    fit, expected = fitted("a"), fitted("a").odds_ratios().iloc[:, 0].to_numpy()
    for which, power in ("latent", 1), ("exceedance", 1), ("cumprob", -1), ("linear", -1):
        found = fit.marginal_means("a", which=which).contrast("control", scale="odds_ratio").estimate
        close(found.to_numpy().reshape(3, -1)[:, 0] ** power, expected)


def test_an_empty_cell_leaves_the_other_contrasts():
    with pytest.warns(OrdmodWarning):
        fit = ordmod.cumlogit("y ~ a*b", DATA.query("a != 'a2' or b != 'b3'"), weights="w").fit()
    with pytest.warns(OrdmodWarning, match="cannot be estimated"):
        means = fit.marginal_means(["a", "b"], which="latent")
    as_in_r(means.contrast(by=[], adjust="none").summary_frame(), "empty_cells")
    as_in_r(
        means.contrast("consecutive", interaction=True, adjust="none").summary_frame(), "empty_interaction"
    )
    close(
        means.contrast(by=[], adjust="bonferroni").pvalues.dropna(),
        (55 * means.contrast(by=[], adjust="none").pvalues.dropna()).clip(upper=1),
    )
    found, alone = (means.contrast("control", adjust=adjust).pvalues for adjust in ("dunnett", "none"))
    close(found["a2", "b2 - b1"], alone["a2", "b2 - b1"])
    assert found.isna().sum() == means.contrast("control", scale="odds_ratio").estimate.isna().sum() == 1


@pytest.mark.filterwarnings("ignore::ordmod.exceptions.OrdmodWarning")
def test_nested_factors():
    fit = fitted("a + s + x")
    found = fit.get_margeff(variables="x", by=["a", "s"], which="mean")
    close(found.estimate.dropna().to_numpy(), fit.get_margeff(variables="x", by="s", which="mean").estimate)
    assert "without fitted rows" in repr(found)
    assert found.contrast(by=[]).estimate.count() == 36
    means = fitted("a + s").marginal_means("a", which="latent")
    as_in_r(means.contrast("consecutive", adjust="none").summary_frame(), "nested")


def test_dunnett_matches_mvtnorm_and_its_limits_match_its_tests():
    for method, name in ("control", "dunnett"), ("pairwise", "dunnett_pairs"):
        found = latent("a").contrast(method, adjust="dunnett")
        close(found.pvalues, R[name], 5e-5)
        label = (found.pvalues - 0.1).abs().idxmin()
        close(found.conf_int(found.pvalues[label]).loc[label].abs().min(), 0)
        close(pickle.loads(pickle.dumps(found)).pvalues, found.pvalues, 0)


def test_the_largest_t_against_quadrature_and_the_studentized_range():
    """With correlations of a half, the variables are independent given one normal and the scale."""
    z, w = special.roots_hermitenorm(60)

    def inside(s):
        each = special.ndtr(2.5 * s * 2**0.5 - z) - special.ndtr(-2.5 * s * 2**0.5 - z)
        return stats.chi.pdf(s, 7, scale=7**-0.5) * (w @ each**6) / w.sum()

    close(MaxT.of((np.eye(6) + 1) / 2).pvalue(2.5, 7), 1 - integrate.quad(inside, 0, 5)[0], 5e-5)
    pairs = contrast_weights("pairwise", list("abcd"), None, "-").matrix
    close(
        MaxT.of(pairs @ pairs.T / 2).critical_value(0.05, 12),
        stats.studentized_range.isf(0.05, 4, 12) / 2**0.5,
        1e-4,
    )


def test_slopes_by_group_match_emtrends_and_marginaleffects():
    slopes = fitted().get_margeff(variables="x", by="a", which="latent")
    as_in_r(slopes.contrast(adjust="tukey").summary_frame(), "trends")
    found = fitted().get_margeff(variables=["x", "b"], by="a")
    for label, name in ("x", "by"), ("b[T.b2]", "by_factor"):
        as_in_r({"estimate": found.estimate.loc[label, 4], "se": found.se.loc[label, 4]}, name, 1e-3)
    assert "Each group of a is averaged over its own rows." in repr(found)
    assert found.contrast(by=[]).estimate.index.unique("variable").tolist() == ["x", "b[T.b2]", "b[T.b3]"]


def test_listed_values_are_set_in_every_row_and_means_are_the_groups_own():
    def effect(**options):
        return fitted().get_margeff(variables="x", which="mean", **options).estimate["x"]

    close(effect(at={"a": ["a3", "a2"], "x": 1}), [effect(at={"a": a, "x": 1}) for a in ("a3", "a2")])
    own = DATA[DATA.a == "a2"]
    mean = np.average(own.x, weights=own.w)
    close(effect(at="mean", by="a")["a2"], effect(at={"x": [0, mean]}, by="a")["a2", mean])


def test_slopes_that_the_model_makes_equal_are_not_tested():
    data = DATA.assign(big=1e6 * DATA.w, x=DATA.x + 2000)
    fit = ordmod.cumlogit("y ~ x + a*big", data).fit()
    found = fit.get_margeff(variables=["x", "big"], by="a", which="latent").contrast(adjust="dunnett")
    assert (found.estimate["x"] == 0).all()
    assert found.pvalues["x"].isna().all()
    assert found.pvalues["big"].notna().all()


@pytest.mark.filterwarnings("ignore::ordmod.exceptions.OrdmodWarning")
def test_a_posterior_has_the_ratios_of_its_draws():
    model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
    posterior = model.fit_bayes(draws=100, tune=100, chains=1, rng=0, progress=False)
    ratios = np.exp(np.ravel(posterior.draws["temp[T.warm]"]))
    expected = [ratios.mean(), ratios.std(ddof=1), *np.quantile(ratios, [0.025, 0.975]), (ratios > 1).mean()]
    for which in "latent", "exceedance":
        found = posterior.marginal_means("temp", which=which).contrast("control", scale="odds_ratio")
        close(found.summary_frame().iloc[0][["estimate", "se", "lower", "upper", "prob_above_one"]], expected)


def test_imputations_pool_the_logarithms_with_their_own_degrees_of_freedom():
    rng = np.random.default_rng(0)
    sets = [DATA.assign(x=DATA.x + rng.normal(size=len(DATA))) for _ in range(3)]
    fits = [ordmod.cumlogit("y ~ a*x", own).fit() for own in sets]
    pooled = ordmod.pool(fits)
    found, *each = (
        fit.marginal_means("a", which="prob", over="observed").contrast(
            "control", scale="ratio", adjust="dunnett"
        )
        for fit in (pooled, *fits)
    )
    close(found.estimate, stats.gmean([own.estimate for own in each]))
    close(found.conf_int(found.pvalues.iloc[2, 3]).iloc[2]["lower", 4], 1)
    slopes, *each = (fit.get_margeff(variables="x", by="a").contrast().estimate for fit in (pooled, *fits))
    close(slopes, np.mean(each, axis=0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: latent(["a", "b"]).contrast(by=["a", "b"]), "nothing to compare"),
        (lambda: latent(["a", "b"]).contrast(by="x"), "choose from 'a', 'b'"),
        (lambda: latent(["a", "b"]).contrast("poly", by=[]), "follow one variable"),
        (lambda: latent(["a", "b"]).contrast(interaction=True, adjust="tukey"), "all values"),
        (lambda: latent(["a", "b"]).contrast(interaction=["poly"]), "a method for each"),
        (
            lambda: latent(["a", "b"]).contrast("control", control="a1", interaction=True),
            "names its variables",
        ),
        (lambda: latent("a").contrast(interaction=True), "needs two variables"),
        (lambda: latent("a").contrast(scale="ratio"), "positive means"),
        (lambda: latent([]), "at least one variable"),
        (lambda: fitted().marginal_means("a").contrast(scale="odds_ratio"), "needs probabilities"),
        (
            lambda: (
                fitted("a", link="probit").marginal_means("a", which="latent").contrast(scale="odds_ratio")
            ),
            "logit",
        ),
        (
            lambda: fitted("a", scale="b").marginal_means("a", which="latent").contrast(scale="odds_ratio"),
            "dispersion",
        ),
        (lambda: fitted().get_margeff(variables="x").contrast(), "nothing to compare"),
        (lambda: fitted().get_margeff(variables="x", by="b").contrast(scale="ratio"), "positive means"),
        (lambda: fitted().get_margeff(by="x"), "Set it to a few"),
        (lambda: fitted().get_margeff(at={"x": []}), "a list of values"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
