"""Paired comparisons, against a likelihood written out."""

import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import close, jacobian, probabilities

import ordmod

WORTH = {"a": 0.0, "b": 0.8, "c": -0.5}


def tasting(seed=0, raters=60, cuts=(-1.6, -0.4, 0.4, 1.6), sd=0.8):
    rng = np.random.default_rng(seed)
    rows = []
    for rater in range(raters):
        own = {item: worth + sd * rng.normal() for item, worth in WORTH.items()}
        rows += [(rater, a, b, own[a] - own[b] + 0.3 + rng.logistic()) for a, b in permutations(WORTH, 2)]
    data = pd.DataFrame(rows, columns=["rater", "left", "right", "y"])
    return data.assign(y=np.digitize(data.y, cuts))


DATA = tasting()


def row_probabilities(data, params, family="cumulative", extra=0):
    worth = {"a": 0} | {item: params[f"versus(left, right)[{item}]"] for item in "bc"}
    upper = [value for name, value in params.items() if name[0].isdigit()]
    theta = np.sort([*upper, *-np.array(upper), *[0] * (data.y.max() % 2)])
    if family == "adjacent":
        theta = np.r_[-np.array(upper)[::-1], [0] * (data.y.max() % 2), upper]
    shift = (data.left.map(worth) - data.right.map(worth)).to_numpy() + params.get("order", 0) + extra
    return probabilities(family, "logit", theta - shift[..., None])[..., np.arange(len(data)), data.y]


@pytest.mark.parametrize("family", ["cumulative", "adjacent"])
@pytest.mark.parametrize("order", [True, False])
@pytest.mark.parametrize("cuts", [(0,), (-0.5, 0.5), (-1, 0, 1), (-1.6, -0.4, 0.4, 1.6)])
def test_the_fit_is_the_maximum(family, order, cuts):
    data = tasting(cuts=cuts).sample(frac=0.7, random_state=1)
    fit = ordmod.preference("y", data, "left", "right", order_effect=order, family=family).fit()

    def loglike(values):
        return np.log(row_probabilities(data, dict(zip(fit.params.index, values, strict=True)), family)).sum()

    close(fit.llf, loglike(fit.params))
    close(jacobian(loglike, fit.params), 0, 1e-6)
    close(
        fit.cov_params(),
        np.linalg.inv(-jacobian(lambda at: jacobian(loglike, at, 1e-3), fit.params, 1e-3)),
        1e-6,
    )
    assert ("order" in str(fit.summary())) == order


def test_ranking_ignores_the_reference_and_the_side():
    fit = ordmod.preference("y", DATA, "left", "right").fit()
    turned = DATA.assign(y=4 - DATA.y).rename(columns={"left": "on the left"})
    other = ordmod.preference("y", turned, "right", "on the left", reference="c").fit()
    assert list(fit.ranking().index) == ["b", "a", "c"]
    close(other.ranking(), fit.ranking())
    close(other.params["order"], -fit.params["order"])
    plain = ordmod.preference("y", DATA, "left", "right", order_effect=False).fit()
    close(ordmod.anova(plain, fit)["statistic"].iloc[1], 2 * (fit.llf - plain.llf))
    new = {"left": ["a", "c"], "right": ["c", "a"]}
    close(plain.predict(new).iloc[0], plain.predict(new).to_numpy()[1, ::-1])
    close(pickle.loads(pickle.dumps(plain)).predict(new), plain.predict(new))
    with pytest.raises(ordmod.InputError, match="no item 'd'"):
        fit.predict({"left": "d", "right": "a"})


def test_without_an_order_effect_a_constant_can_be_tested():
    data = DATA.assign(one=1.0)
    plain, fit = (
        ordmod.preference("y", data, "left", "right", order_effect=own).fit() for own in (False, True)
    )
    close(plain.update("~ . + one").params["one"], fit.params["order"])
    close(plain.score_test("~ one").statistic / fit.tvalues["order"] ** 2, 1, 0.02)


def test_rater_effects_match_a_product_rule():
    data = tasting(2, 25, sd=1.0)
    fit = ordmod.preference("y", data, "left", "right", rater="rater").fit(n_points=15)
    nodes, weights = special.roots_hermitenorm(24)
    grid = np.indices((24,) * 3).reshape(3, -1)
    own = dict(zip(WORTH, fit.params["sd(item|rater)"] * nodes[grid], strict=True))
    extra = np.array([own[a] - own[b] for a, b in zip(data.left, data.right, strict=True)]).T
    by_rater = (
        row_probabilities(data, fit.params.drop("sd(item|rater)"), extra=extra)
        .reshape(-1, 25, 6)
        .prod(axis=2)
    )
    close(fit.llf, np.log((weights / weights.sum())[grid].prod(axis=0) @ by_rater).sum(), 1e-5)
    other = ordmod.preference("y", data, "left", "right", rater="rater", reference="b").fit(n_points=15)
    close(other.ranking(), fit.ranking(), 1e-5)


def test_an_unused_level_keeps_its_mirror():
    data = DATA[DATA.y > 0]
    declared = ordmod.preference("y", data, "left", "right", levels=range(5)).fit()
    signed = ordmod.preference("I(y - 2)", data, "left", "right").fit()
    close(declared.llf, np.log(row_probabilities(data, declared.params)).sum())
    close(signed.llf, declared.llf)


def test_refusals():
    apart = pd.concat(
        [DATA, pd.DataFrame({"left": ["x", "z"], "right": ["z", "x"], "y": [1, 2], "rater": 0})]
    )
    with pytest.raises(ordmod.InputError, match="No comparison connects 'x', 'z' with"):
        ordmod.preference("y", apart, "left", "right")
    with pytest.raises(ordmod.InputError, match="No comparison connects"):
        ordmod.preference("y", pd.concat([apart, apart[-1:].assign(left="a", y=np.nan)]), "left", "right")
    with pytest.raises(ordmod.InputError, match="either side"):
        ordmod.preference("y", DATA, "left", "right", link="cloglog")
    with pytest.warns(ordmod.DataWarning, match="aliased"):
        fit = ordmod.preference("y", DATA[DATA.left == "a"], "left", "right").fit()
    with pytest.raises(ordmod.InputError, match="order_effect=False"):
        fit.ranking()
    assert (
        len(
            ordmod.preference("y", DATA[DATA.left == "a"], "left", "right", order_effect=False)
            .fit()
            .ranking()
        )
        == 3
    )


@pytest.mark.filterwarnings("ignore::ordmod.ConvergenceWarning")
def test_a_scale_that_lacks_its_low_end_and_a_bayesian_ranking():
    rng = np.random.default_rng(0)
    data = pd.DataFrame([rng.choice(3, 2, replace=False) for _ in range(300)], columns=["a", "b"])
    data["y"] = np.digitize(data.a - data.b + rng.logistic(size=300), [-1, 0, 1]) + 2
    with pytest.warns(ordmod.DataWarning, match="a tie at 3.5"):
        model = ordmod.preference("y", data, "a", "b")
    close(model.fit_bayes(draws=500, tune=100, chains=1, rng=0).ranking(), model.fit().ranking(), 0.05)
