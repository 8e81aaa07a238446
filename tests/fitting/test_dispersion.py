"""Dispersion effects: latent means, an origin far from the data, and infinite estimates."""

import numpy as np
import pandas as pd
import pytest
from support import close, from_counts, simulate

import ordmod

PLAIN, OTHER = [6, 5, 5, 6], [9, 3, 4, 7]


@pytest.mark.parametrize(
    ("terms", "options"),
    [("", {}), (" + (1 | id)", {}), ("", {"groups": "id"})],
    ids=["fixed", "mixed", "gee"],
)
def test_latent_means_are_locations(terms, options):
    fit = ordmod.cumlogit(f"y ~ g + x{terms}", simulate(sd=1), scale="~ g + b", **options).fit()
    contrast = fit.marginal_means("g", which="latent").contrast("control")
    close(contrast.estimate.to_numpy(), fit.params[["g[T.q]", "g[T.r]"]])
    close(contrast.se.to_numpy(), fit.bse[["g[T.q]", "g[T.r]"]])
    close(fit.marginal_means("b", which="latent").contrast().estimate, 0, 1e-12)
    close(fit.get_margeff(which="latent").estimate, {"x": fit.params["x"], "b": 0}, 1e-6)


@pytest.mark.parametrize("options", [{}, {"groups": "id"}], ids=["fixed", "gee"])
def test_a_calendar_year_in_scale_draws_advice_that_works(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"year": rng.integers(2000, 2021, 600), "b": rng.integers(2, size=600)})
    data = data.assign(y=np.digitize(data.b + rng.logistic(size=600), [-1, 0, 1.5]), id=data.index // 3)
    with pytest.warns(ordmod.DataWarning, match=r"scale='~ center\(year\)'"):
        far = ordmod.cumlogit("y ~ b", data, scale="~ year", **options).fit()
    near = far.update(scale="~ center(year)")
    assert far.tvalues["b"] < 1 < 5 < near.tvalues["b"]
    assert "center(year)" in str(far.summary())
    assert "outside" not in str(near.summary())
    close(far.get_prediction(data[:5]).se, near.get_prediction(data[:5]).se, 1e-6)


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize(
    "groups",
    [
        {"b": [0, 12, 0, 0]},
        {"b": [0, 6, 5, 0]},
        {"b": [7, 0, 0, 5]},
        {"b": [5, 0, 0, 5]},
        {"b": [7, 0, 0, 5], "c": [0, 0, 9, 0]},
    ],
    ids=["one level", "two levels", "the ends", "the ends evenly", "both"],
)
def test_an_infinite_dispersion_effect_is_named_and_the_rest_stand(link, groups):
    data = from_counts(a=PLAIN, d=OTHER, **groups)
    with pytest.warns(ordmod.SeparationWarning, match=r"dispersion effect 'g\[T.b\]@scale'.* is infinite"):
        fit = ordmod.cumlink("y ~ g", data, link=link, scale="~ g").fit()
    assert fit.bse[[f"g[T.{name}]@scale" for name in groups]].isna().all()
    # In the limit those groups are fitted exactly, and say nothing about the others.
    rest = ordmod.cumlink("y ~ g", data[data.g.isin(["a", "d"])], link=link, scale="~ g").fit()
    close(fit.params, rest.params, 1e-3)
    close(fit.bse, rest.bse, 1e-2)
    assert fit.update(scale=None).converged


def test_a_degenerate_reference_group_makes_every_dispersion_effect_infinite():
    with pytest.warns(ordmod.SeparationWarning, match="dispersion effect"):
        fit = ordmod.cumlogit("y ~ g", from_counts(a=[7, 0, 0, 5], b=PLAIN, c=OTHER), scale="~ g").fit()
    assert {"g[T.b]@scale", "g[T.c]@scale"} <= set(fit.convergence.undetermined)


def test_separation_in_the_location_is_not_blamed_on_the_scale():
    with pytest.warns(ordmod.SeparationWarning, match="'g' predicts part of 'y' perfectly"):
        ordmod.cumlogit("y ~ g", from_counts(a=PLAIN, b=[0, 0, 0, 9]), scale="~ g").fit()


def test_too_few_steps_are_not_taken_for_an_infinite_effect():
    with pytest.warns(ordmod.ConvergenceWarning, match="Raise maxiter"):
        ordmod.cumlogit("y ~ g", from_counts(a=PLAIN, b=[90, 1, 1, 80]), scale="~ g").fit(maxiter=2)


@pytest.mark.parametrize("b", [[0, 12, 0, 0], [7, 0, 0, 5]], ids=["one level", "the ends"])
@pytest.mark.parametrize(
    "build",
    [
        lambda d: ordmod.cumlogit("y ~ g + (1 | id)", d, scale="~ g").fit(n_points=1),
        lambda d: ordmod.cumlogit("y ~ g", d, scale="~ g", groups="id", association="global").fit(),
        lambda d: ordmod.cumlogit("y ~ g", d, scale="~ g", estimator="slr").fit(),
        lambda d: ordmod.latent("y ~ g", d, scale="~ g", groups="id", time="t").fit(method="pairwise"),
    ],
    ids=["mixed", "gee", "slr", "latent"],
)
@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
def test_every_estimator_names_an_infinite_dispersion_effect(build, b):
    fit = build(from_counts(a=PLAIN, b=b).assign(id=lambda d: d.index % 17, t=lambda d: d.index // 17))
    assert "The dispersion effect 'g[T.b]@scale' is infinite" in fit.convergence.message
    assert np.isnan(fit.bse["g[T.b]@scale"])


def test_an_ordinary_covariate_that_costs_most_of_a_tests_power_draws_the_warning():
    data = simulate(n=600).assign(age=lambda d: 20 * d.z + 15)
    with pytest.warns(ordmod.DataWarning, match=r"center\(age\)"):
        far = ordmod.cumlogit(
            "y ~ x", data.assign(y=np.digitize(data.y + 2 * data.x, [1, 3, 5])), scale="~ age"
        ).fit()
    assert far.update(scale="~ center(age)").tvalues["x"] > 2 * far.tvalues["x"]


def test_an_overflow_names_the_column_that_is_far_from_zero():
    data = simulate().assign(year=lambda d: 1e5 + d.z)
    with pytest.raises(ordmod.InputError, match=r"at which 'year' is zero.*center\(year\)"):
        ordmod.cumlogit("y ~ x", data, scale="~ b + year").fit()


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_reference_cell_that_no_row_has_leaves_the_units_open():
    data = simulate().query("g != 'p' or b == 1")
    with pytest.warns(ordmod.DataWarning, match="no row has.*reference levels that occur together"):
        ordmod.cumlogit("y ~ x", data, scale="~ g*C(b)").fit()
    first, second = (
        ordmod.cumlogit("y ~ x", own, scale="~ g*C(b, Treatment(1))").fit()
        for own in (data, data.replace({"q": "z"}))
    )
    close(first.params["x"], second.params["x"])


@pytest.mark.parametrize("method", ["score", "lr", "wald", "brant"])
def test_tests_of_parallel_effects_ignore_origins_and_weights_under_structure_and_scale(method):
    data, options = simulate(), {"thresholds": "equidistant", "scale": "~ b"}
    plain = ordmod.cumlogit("y ~ x + g", data, weights="n", **options).fit()
    rows = data.loc[data.index.repeat(data.n)].assign(x=lambda d: d.x + 50).replace({"p": "z"})
    other = ordmod.cumlogit("y ~ x + g", rows, **options).fit()
    close(other.test_parallel(method).table, plain.test_parallel(method).table, 1e-5)
