"""Nonparametric mixing, against a likelihood written out."""

import numpy as np
import pandas as pd
import pytest
from support import FAMILIES, close, jacobian, probabilities

import ordmod

CUTS = np.array([-1.5, 0, 1.5])


def classes(seed=0, points=(-1, 2), masses=(0.65, 0.35), clusters=200):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.arange(clusters).repeat(5), "x": rng.normal(size=5 * clusters)})
    data["u"] = rng.choice(points, clusters, p=masses)[data.g]
    return data.assign(
        b=rng.integers(2, size=len(data)),
        y=np.digitize(0.8 * data.x + data.u + rng.logistic(size=len(data)), CUTS),
    )


DATA = classes()


def fit_of(data=DATA, formula="y ~ x + (1 | g)", n_points=2, **options):
    return ordmod.ordinal(formula, data, mixing="nonparametric", **options).fit(n_points=n_points)


def by_class(params, data, family="cumulative"):
    """Each row's probabilities in each of two classes, (2, n, levels), and the masses."""
    mass, point = params["mass(2|g)"], params["point(2|g)"]
    shift = params["x"] * data.x.to_numpy() + np.array([[-point * mass / (1 - mass)], [point]])
    eta = (params[["0|1", "1|2", "2|3"]].to_numpy() - shift[..., None]) / np.exp(
        params.get("b@scale", 0) * data.b.to_numpy()
    )[:, None]
    return probabilities(family, "logit", eta), np.array([1 - mass, mass])


def joint(params, data=DATA, family="cumulative"):
    prob, masses = by_class(params, data, family)
    return prob[:, np.arange(len(data)), data.y].reshape(2, -1, 5).prod(axis=2).T * masses


@pytest.mark.parametrize("family", FAMILIES)
def test_maximum_information_and_posterior(family):
    fit = fit_of(scale="~ b", **FAMILIES[family])

    def loglike(values):
        return np.log(joint(pd.Series(values, fit.params.index), family=family).sum(axis=1)).sum()

    close([fit.llf, fit.model.loglike(fit.params)], loglike(fit.params))
    close(jacobian(loglike, fit.params), 0, 1e-4)
    close(
        fit.cov_params(), np.linalg.inv(-jacobian(lambda at: jacobian(loglike, at), fit.params, 1e-3)), 1e-5
    )
    own = joint(fit.params, family=family)
    close(fit.class_probabilities, own / own.sum(axis=1, keepdims=True))
    close(fit.random_effects["g"]["Intercept"], fit.class_probabilities @ fit.mixing.point)
    close(fit.mixing.point @ fit.mixing.mass, 0)
    close(fit.aic, 2 * 7 - 2 * fit.llf)


@pytest.mark.parametrize("effects", ["marginal", "conditional"])
def test_predictions_and_their_errors(effects):
    fit = fit_of(scale="~ b")

    def parts(values):
        params = pd.Series(values, fit.params.index)
        prob, weights = by_class(params, DATA[:10])
        if effects == "conditional":
            weights = joint(params)[DATA.g[:10]].T
        return prob, np.reshape(weights / weights.sum(axis=0), (2, -1, 1))

    def predicted(values):
        return np.multiply(*parts(values)).sum(axis=0)

    found, slope = fit.get_prediction(DATA[:10], effects=effects), jacobian(predicted, fit.params)
    prob, weights = parts(fit.params)
    doubt = (weights * (prob - predicted(fit.params)) ** 2).sum(axis=0) * (effects == "conditional")
    close(found.predicted, predicted(fit.params))
    close(found.se**2, (slope @ fit.cov_params().to_numpy() * slope).sum(axis=-1) + doubt)
    close(fit.model.predict(fit.params, DATA[:10], effects=effects), found.predicted)


def test_the_number_of_points():
    free, chosen = fit_of(n_points=None), fit_of(n_points="bic")
    assert chosen.n_points == 2
    assert (np.abs(chosen.mixing.point - [-1.05, 1.95]) < 3 * chosen.mixing.point_se).all()
    assert free.llf >= chosen.llf > ordmod.cumlogit("y ~ x + (1 | g)", DATA).fit().llf
    assert free.search.llf.is_monotonic_increasing
    close(free.search.llf[1], ordmod.cumlogit("y ~ x", DATA).fit().llf)


@pytest.mark.parametrize("seed", range(3))
def test_no_further_point_raises_the_likelihood(seed):
    """Lindsay's (1983) condition, on normal intercepts."""
    data = classes(seed, np.random.default_rng(seed).normal(0, 1.5, 50), np.full(50, 0.02))
    fit = fit_of(data, n_points=None)

    def given(point):
        eta = (
            fit.thresholds.to_numpy()
            - (fit.params["x"] * data.x.to_numpy() + np.clip(point, -40, 40))[:, None]
        )
        return (
            probabilities("cumulative", "logit", eta)[np.arange(len(data)), data.y]
            .reshape(-1, 5)
            .prod(axis=1)
        )

    mixed = sum(mass * given(point) for point, mass in fit.mixing[["point", "mass"]].to_numpy())
    close(np.log(mixed).sum(), fit.llf)
    assert max((given(point) / mixed - 1).sum() for point in np.linspace(-12, 12, 97)) < 0.5
    assert fit.llf > ordmod.cumlogit("y ~ x + (1 | g)", data).fit().llf
    close(ordmod.cumlogit("y ~ x + (1 | g)", data, mixing="nonparametric").fit(rng=7).llf, fit.llf, 2e-5)


def test_mass_at_infinity():
    data = classes(points=(-60, 0.5), masses=(0.2, 0.8))
    fit = fit_of(data, n_points="bic")
    assert fit.converged
    assert fit.mixing.point.tolist() == [-np.inf, 0]
    close(fit.params["mass(-inf|g)"], (data.u < 0).mean(), 1e-3)
    close(fit.params["x"], ordmod.cumlogit("y ~ x", data[data.u > 0]).fit().params["x"], 1e-3)
    assert fit.get_prediction(data).se.notna().all(axis=None)
    close((fit.simulate(40, rng=0) == 0).mean(axis=None), fit.predict(effects="marginal")[0].mean(), 0.015)
    assert "-inf" in str(fit.summary())


def test_cluster_weights_are_repeated_clusters():
    twice = pd.concat([DATA, DATA[DATA.g < 70].assign(g=lambda d: d.g + 1000)])
    weighted, repeated = fit_of(DATA.assign(n=1 + (DATA.g < 70)), group_weights="n"), fit_of(twice)
    close(weighted.params, repeated.params, 1e-5)
    close(weighted.bse, repeated.bse, 1e-5)


def test_tests_need_one_number_of_points():
    small, large = fit_of(), fit_of(formula="y ~ x + b + (1 | g)")
    close(ordmod.anova(small, large)["statistic"].iloc[1], large.anova().loc["b", "statistic"], 1e-5)
    for other in (
        ordmod.cumlogit("y ~ x", DATA).fit(),
        ordmod.cumlogit("y ~ x + b + I(x**2) + x:b + (1 | g)", DATA).fit(),
    ):
        with pytest.raises(ordmod.InputError, match="differ"):
            ordmod.anova(other, large)


def test_no_heterogeneity_is_a_boundary():
    data = DATA.assign(y=np.tile([0, 1, 2, 3, 1], 200))
    with pytest.warns(ordmod.BoundaryWarning):
        fit = fit_of(data, n_points=None)
    close(fit.params, ordmod.cumlogit("y ~ x", data).fit().params, 1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ x", "add one"), ("y ~ x + (x | g)", "one random intercept"), ("y ~ s(x) + (1 | g)", "smooths")],
)
def test_refusals(formula, message):
    with pytest.raises(ordmod.InputError, match=message):
        fit_of(formula=formula)
