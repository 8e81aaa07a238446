"""The asymmetric power link at the ends of its range: impossible rows, corners and the best shape."""

import time
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import FAMILIES, close, jacobian

import ordmod
from ordmod.core.links import AsymmetricPower
from ordmod.core.shape import FreeShape

ARTHRITIS = ordmod.datasets.load_arthritis()
FORMULA = "improved ~ female + treated"
# Hamasaki & Goto's case 62, the one man who improved markedly on placebo.
OUTLIER = 51


def survival(eta, shape):
    return np.maximum(1 + shape * np.exp(eta), 0) ** (-1 / shape)


def drawn(seed, n, shape, sd=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": np.arange(n) // 6})
    latent = 0.8 * data.x + sd * rng.normal(size=n)[data.g] + AsymmetricPower(shape).ppf(rng.uniform(size=n))
    return data.assign(y=np.digitize(latent, np.quantile(latent, [0.4, 0.75])))


@pytest.mark.parametrize("shape", [-1, -0.9, -0.3])
def test_the_end_of_the_support(shape):
    link, x = AsymmetricPower(shape), -np.log(-shape) + np.linspace(-3e-5, 3e-5, 601)
    assert np.abs(link.sf(x) - survival(x, shape)).max() < 1e-6
    value, *slopes = link.log_sf(x[-1:] + np.array([0, 1, 1e9]), 3)
    assert (value == -np.inf).all()
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("link", "shape", "far"), [("apt", -0.8, 1), ("cloglog", None, 400), ("loglog", None, -400)]
)
def test_an_impossible_row_has_no_finite_likelihood(family, link, shape, far):
    data = pd.DataFrame({"y": [0, 1, 2] * 2, "x": [0, 0, 0, 1, 1, 1]})
    model = ordmod.ordinal("y ~ x", data, link=link, link_shape=shape, **FAMILIES[family])
    params = [-far, -0.5, 0]
    values = model.loglikeobs(params)
    assert (values[:3] > -5).all()
    assert list(values[3:]) == [0, -np.inf, -np.inf][:: np.sign(far)]
    assert model.loglike(params) == -np.inf


def test_an_infinite_likelihood_distance_is_drawn_beyond_a_break():
    influence = ordmod.cumlink(FORMULA, ARTHRITIS, "apt").fit().get_influence()
    assert influence.likelihood_distance[OUTLIER] == np.inf
    close(influence.dfbeta.link_shape[OUTLIER], 1.013 + 0.819, 1e-3)
    others, axis = (
        influence.likelihood_distance.drop(OUTLIER),
        influence.plot_index("likelihood_distance").axes[0],
    )
    assert axis.get_yticklabels()[-1].get_text() == "\N{INFINITY}"
    assert others.max() < axis.get_yticks()[-1] < axis.get_ylim()[1] < 2 * others.max()


def test_the_maximum_without_the_outlier_against_a_simplex_search():
    data = ARTHRITIS.drop(OUTLIER)
    fit, y = ordmod.cumlink(FORMULA, data, "apt").fit(), data.improved.cat.codes.to_numpy()
    columns = data[["female", "treated"]].to_numpy(float)

    def loss(p):
        above = np.vstack([0 * y + 1, survival(p[2:4, None] - columns @ p[:2], p[4]), 0 * y])
        return -np.log((-np.diff(above, axis=0))[y, np.arange(len(y))].clip(1e-99)).sum()

    options = {"xatol": 1e-7, "fatol": 1e-11, "maxfev": 9000}
    best = optimize.minimize(loss, [0.8, 1, 0.3, 0.8, -0.5], method="Nelder-Mead", options=options)
    assert fit.converged
    close(fit.llf, -best.fun, 1e-8)
    close(fit.params.to_numpy(), best.x, 1e-3)
    shape = fit.params["link_shape"]
    sides = [ordmod.cumlink(FORMULA, data, "apt", link_shape=shape + h).fit().llf for h in (-0.002, 0.002)]
    close(fit.bse["link_shape"], 0.002 / np.sqrt(2 * fit.llf - sum(sides)), 1e-3)
    assert "only rough" in " ".join(str(fit.summary()).split())


@pytest.mark.filterwarnings("ignore::ordmod.ConvergenceWarning")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_no_fixed_shape_beats_the_estimate(family, seed):
    data, shapes = drawn(seed, 80, -0.7), [-0.99, -0.95, -0.85, -0.75, -0.65, -0.45, -0.15, 0.7, 3, 20]
    free, *fixed = (
        ordmod.ordinal("y ~ x", data, link="apt", link_shape=shape, **FAMILIES[family]).fit()
        for shape in (None, *shapes)
    )
    profile = [own.llf for own in fixed]
    assert free.llf > max(profile) - 1e-7
    assert free.converged == (free.llf > profile[0] + 1e-7)


@pytest.mark.parametrize("options", [{"estimator": "elr"}, {"groups": "row", "association": "independence"}])
def test_estimating_equations_find_the_maximum_on_a_corner(options):
    data = ARTHRITIS.drop(OUTLIER).assign(row=range(83))
    fit = ordmod.cumlink(FORMULA, data, "apt", **options).fit()
    assert fit.converged
    close(fit.params["link_shape"], -0.819, 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [-0.2, 0, 0.003, 5])
def test_derivatives_in_the_shape(family, shape):
    data = drawn(3, 60, 0.5).assign(w=lambda d: 1 + d.g % 3)
    fit = ordmod.ordinal(
        "y ~ x", data, link="apt", link_shape=shape, scale="~ x", weights="w", **FAMILIES[family]
    ).fit()
    free, params = FreeShape(fit.model._likelihood), np.r_[0.9 * fit.params, shape]
    close(free.evaluate(params).gradient, jacobian(free.value, params, 1e-4), 1e-6)
    close(
        free.evaluate(params).information.dense(),
        -jacobian(lambda p: free.evaluate(p).gradient, params, 1e-4),
        1e-6,
    )


@pytest.mark.parametrize("shape", [-0.9, -0.4])
def test_quadrature_where_rows_are_impossible_without_their_effects(shape):
    data = drawn(1, 120, shape, sd=1.5)
    fit = ordmod.cumlink("y ~ x + (1 | g)", data, "apt", link_shape=shape).fit()
    slope, *cuts, sd = fit.params
    u = np.linspace(-7, 7, 4001)
    eta = np.array(cuts)[:, None, None] - slope * data.x.to_numpy()[:, None] - sd * u
    above = np.concatenate([np.ones_like(eta[:1]), survival(eta, shape), np.zeros_like(eta[:1])])
    rows = -np.diff(above, axis=0)[data.y, data.index]
    assert not rows[:, len(u) // 2].all()
    assert fit.converged
    exact = np.log(rows.reshape(-1, 6, len(u)).prod(axis=1) @ np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum())
    assert abs(fit.llf - exact.sum()) < (0.05 if shape < -0.5 else 0.002)


@pytest.mark.parametrize("link", ["apt", "logit", "probit"])
def test_separation_within_clusters_is_reported_soon(link):
    """In each cluster some value of x divides the levels, but no one value divides them in all."""
    data = pd.DataFrame({"g": np.arange(24) // 6, "x": np.tile(np.arange(6.0), 4)})
    data["y"] = (data.x > np.array([0.5, 3.5, 1.5, 4.5])[data.g]).astype(int)
    start = time.process_time()
    with pytest.warns(ordmod.SeparationWarning, match="given the effects of 'g'"):
        fit = ordmod.cumlink("y ~ x + (1 | g)", data, link).fit(progress=False)
    assert time.process_time() - start < 10
    assert fit.convergence.status == "separation"
    assert fit.bse.isna().all()


def test_ratio_tests_and_profiles_from_a_maximum_on_a_corner():
    data = ARTHRITIS.drop(OUTLIER)
    fit = ordmod.cumlink(FORMULA, data, "apt").fit()
    for _, row in fit.profile("treated", size=2).iterrows():
        held = data.assign(known=row["value"] * data.treated)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ordmod.ConvergenceWarning)
            close(
                row["llf"], ordmod.cumlink("improved ~ female + offset(known)", held, "apt").fit().llf, 1e-5
            )
    influence = fit.get_influence()
    close(influence.leverage.sum(), 5, 1e-5)
    assert (influence.cooks_distance >= 0).all()


def test_global_odds_ratios_where_some_responses_are_certain():
    fit = ordmod.cumlink(
        "y ~ x", drawn(0, 300, -0.6), "apt", link_shape=-0.6, groups="g", association="global"
    ).fit()
    assert (fit.predict() == 0).any(axis=None)
    assert fit.converged
