"""Nothing takes likelihood from negative probabilities, or uses a fit with crossed curves in silence."""

import warnings
from operator import attrgetter

import numpy as np
import pytest
from scipy import optimize, special
from support import close, fanned, from_counts

import ordmod

COUNTS = {"a": [8, 1, 6, 5], "b": [7, 0, 7, 6]}
SATURATED = sum(special.xlogy(row, np.divide(row, 20)).sum() for row in COUNTS.values())
GAP = from_counts(**COUNTS).assign(id=lambda d: d.index % 10, t=lambda d: d.index // 10)


FAN = fanned()


def constrained_maximum(slope_of_z=None):
    """By SLSQP on the model's definition, with the curves in order at both ends of x."""

    def negative(p):
        cuts = p[:2, None] - p[2:4, None] * FAN.x.to_numpy() - p[4] * FAN.z.to_numpy()
        prob = np.diff(special.expit(cuts), axis=0, prepend=0, append=1)
        return -np.log(prob[FAN.y - 1, FAN.index].clip(1e-12)).sum()

    order = [
        {"type": "ineq", "fun": lambda p, x=x: p[1] - p[0] - x * (p[3] - p[2])}
        for x in FAN.x.agg(["min", "max"])
    ]
    order += [] if slope_of_z is None else [{"type": "eq", "fun": lambda p: p[4] - slope_of_z}]
    return -optimize.minimize(negative, [0, 1, 0, 0, 0], constraints=order, tol=1e-12).fun


def silently(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ordmod.OrdmodWarning)
        return function(*args, **kwargs)


@pytest.fixture(scope="module")
def crossed():
    return silently(ordmod.cumlogit("y ~ z", FAN, nonparallel="~ x").fit)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
def test_the_ratio_for_parallel_effects_stops_at_the_saturated_model(link):
    fit = ordmod.cumlink("y ~ g", GAP, link=link).fit()
    with pytest.warns(ordmod.CrossingWarning, match="valid probabilities"):
        close(fit.test_parallel("lr").statistic, 2 * (SATURATED - fit.llf), 1e-5)


@pytest.mark.parametrize(
    "build",
    [
        lambda **k: ordmod.cumlogit("y ~ g", GAP, **k),
        lambda **k: ordmod.cumlogit("y ~ g + (1 | id)", GAP, **k),
        lambda **k: ordmod.cumlogit("y ~ g + (1 | id)", GAP, mixing="nonparametric", **k),
        lambda **k: ordmod.latent("y ~ g", GAP, groups="id", time="t", **k),
    ],
    ids=["fixed", "mixed", "nonparametric", "latent"],
)
def test_anova_of_a_runaway_fit_agrees_with_the_test_of_parallel_effects(build):
    small, large = silently(build().fit), silently(build(nonparallel="~ g").fit)
    with pytest.warns(ordmod.CrossingWarning, match="valid probabilities"):
        table = ordmod.anova(small, large)
    close(table.statistic.iloc[1], silently(small.test_parallel, "lr").statistic, 1e-3)
    assert table.statistic.iloc[1] < 2
    close(table.aic, 2 * (table.n_params - table.llf))


def test_likelihood_ratios_match_a_constrained_optimiser(crossed):
    best, parallel = constrained_maximum(), ordmod.cumlogit("y ~ z + x", FAN).fit()
    assert silently(getattr, crossed, "llf") > best + 0.1
    with pytest.warns(ordmod.CrossingWarning, match="maximum over valid probabilities"):
        close(crossed.aic, -2 * best + 10, 1e-6)
    close(silently(parallel.test_parallel, "lr").table.statistic["x"], 2 * (best - parallel.llf), 1e-5)
    close(silently(crossed.anova).statistic["z"], 2 * (best - constrained_maximum(0)), 1e-4)
    close(silently(ordmod.compare, parallel, crossed).loc["llf", ("(2)", "estimate")], best, 1e-6)
    for limit in silently(crossed.conf_int, method="profile", params="z").loc["z"]:
        close(2 * (best - constrained_maximum(limit)), 3.841459, 1e-3)


def test_a_rare_middle_level_does_not_inflate_the_size_of_the_ratio_test():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(120):
        b = rng.integers(2, size=60)
        data = {"b": b, "y": np.digitize(0.5 * b + rng.logistic(size=60), [-0.7, 0, 0.1, 1.2])}
        rejected.append(silently(ordmod.cumlogit("y ~ b", data).fit().test_parallel, "lr").pvalue < 0.05)
    assert np.mean(rejected) < 0.1


def test_walds_test_gives_no_number_from_crossed_curves():
    fit = ordmod.cumlogit("y ~ x", FAN).fit()
    with pytest.warns(ordmod.CrossingWarning, match="cross.*method='score' or method='lr'"):
        assert np.isnan(fit.test_parallel("wald").statistic)
    assert fit.test_parallel("score").pvalue < 0.001


USES = {
    **{name: attrgetter(name) for name in ("llf", "aic", "bic", "llr_pvalue", "prsquared")},
    "pseudo_rsquared": lambda fit: fit.pseudo_rsquared("nagelkerke"),
    "t_test": lambda fit: fit.t_test("z = 0"),
    "wald_test_terms": lambda fit: fit.wald_test_terms(),
    "wald anova": lambda fit: fit.anova("wald"),
    "test_parallel": lambda fit: fit.test_parallel(),
    "score_test": lambda fit: fit.score_test(scale="~ z"),
    "variance": lambda fit: fit.score_test("~ (1 | id)"),
    "goodness_of_fit": lambda fit: fit.goodness_of_fit(),
    "profile": lambda fit: fit.profile("z", size=2),
    "influence": lambda fit: fit.get_influence(),
    "evaluate": lambda fit: fit.evaluate(),
    "plot_residuals": lambda fit: fit.plot_residuals("x"),
    "partial_residuals": lambda fit: fit.partial_residuals("x"),
    "calibration": lambda fit: fit.calibration(),
    "new calibration": lambda fit: fit.calibration(FAN),
    "plot_fitted_counts": lambda fit: fit.plot_fitted_counts(),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_every_use_of_a_crossed_fit_says_so(crossed, use):
    with pytest.raises(ordmod.CrossingWarning):
        use(crossed)


def test_summaries_of_a_crossed_fit_show_no_criteria(crossed):
    assert "not valid: the curves cross" in str(crossed.summary())
    assert "AIC" not in str(crossed.summary())
    assert "Warning: The cumulative curves" in str(crossed.check_assumptions())


@pytest.mark.parametrize(
    ("terms", "options"),
    [("", {}), (" + (1 | id)", {}), ("", {"groups": "id"}), ("", {"estimator": "slr"})],
    ids=["fixed", "mixed", "gee", "slr"],
)
def test_rows_without_a_distribution_have_no_residual_and_no_draw(terms, options):
    fit = silently(ordmod.cumlogit(f"y ~ z{terms}", FAN, nonparallel="~ x", **options).fit)
    invalid = silently(fit.predict).isna().all(axis=1)
    assert 0 < invalid.sum() < len(FAN)
    with pytest.warns(ordmod.CrossingWarning, match=f"Those {invalid.sum()} have no residual"):
        assert fit.get_residuals(rng=0).isna().equals(invalid)
    with pytest.warns(ordmod.CrossingWarning, match="cannot be simulated"):
        assert fit.simulate(2, rng=0).isna().all(axis=1).equals(invalid)


def test_a_crossed_fit_without_its_rows_has_no_aic(crossed, tmp_path):
    crossed.save(tmp_path / "fit", remove_data=True)
    with pytest.warns(ordmod.CrossingWarning, match="AIC is NaN"):
        assert np.isnan(ordmod.load(tmp_path / "fit").aic)


def test_the_bootstrap_and_qic_say_when_curves_cross(crossed):
    with pytest.raises(ordmod.InputError, match="no distribution to draw from"):
        crossed.bootstrap(2, "parametric")
    with pytest.warns(ordmod.CrossingWarning, match="not valid"):
        crossed.bootstrap(2, rng=0)
    with pytest.warns(ordmod.CrossingWarning, match=r"cross in \d+ of 20 replicates"):
        ordmod.cumlogit("y ~ z", FAN[FAN.x < 1.1], nonparallel="~ x").fit().bootstrap(20, rng=0)
    marginal = silently(ordmod.cumlogit("y ~ z", FAN, nonparallel="~ x", groups="id").fit)
    with pytest.raises((ordmod.CrossingWarning, ordmod.UnavailableError), match="cross"):
        _ = marginal.qic
