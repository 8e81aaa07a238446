"""Type III tests and variance inflation. Values are from R's emmeans and car, on clm and polr fits."""

import numpy as np
import pytest
from support import close, simulate

import ordmod

DATA = simulate(5).assign(h=lambda d: np.take(list("uvw"), d.index * 7 // 5 % 3))
RESPELT = DATA.assign(g=lambda d: d.g.astype(str).replace("p", "z"), x=lambda d: 3 * d.x + 100)


def f_ratios(fit):
    table = fit.anova("wald", type=3)
    return (table.statistic / table.df).to_numpy()


def test_weights_and_a_transformed_covariate():
    """joint_tests(clm(y ~ g*h + x, weights = n)), and the same on the rows written out for g*x + h*log(z)."""
    close(
        f_ratios(ordmod.cumlogit("y ~ g*h + x", DATA, weights="n").fit()), [2.465, 4.963, 74.216, 5.947], 5e-4
    )
    fit = ordmod.cumlogit("y ~ g*x + h*np.log(z)", DATA, weights="n").fit()
    close(f_ratios(fit), [2.512, 73.913, 4.562, 0.051, 0.324, 3.86], 2e-3)


@pytest.mark.filterwarnings("ignore:Dropped 1 aliased")
def test_an_empty_cell_leaves_what_is_estimable():
    """joint_tests(clm(y ~ g*h + x)) without the cell p, u."""
    for data, first in (DATA, "p"), (RESPELT, "z"):
        fit = ordmod.cumlogit("y ~ g*h + x", data[(data.g != first) | (data.h != "u")]).fit()
        with pytest.warns(ordmod.DataWarning, match="'g', 'h' cannot be estimated"):
            close(f_ratios(fit), [2.483, 3.018, 40.335, 1], 1e-3)


@pytest.mark.parametrize("method", ["wald", "lr"])
@pytest.mark.parametrize("options", [{}, {"nonparallel": "~ g*x", "family": "adjacent"}, {"scale": "~ g*b"}])
def test_the_coding_does_not_matter(method, options):
    one = ordmod.ordinal("y ~ g*h + g*x", DATA, **options).fit().anova(method, type=3)
    other = ordmod.ordinal("y ~ x*g + h*g", RESPELT, **options).fit().anova(method, type=3)
    # A Wald test under dispersion effects depends on the group whose scale is 1.
    shared = ["g@scale", "b@scale"] if "scale" in options and method == "wald" else ["g", "h", "x"]
    close(one.loc[shared].to_numpy(), other.loc[shared].to_numpy(), 1e-4)


def test_a_ratio_is_that_of_dropping_a_centred_column():
    data = DATA.assign(c=lambda d: d.b - 0.5)
    full, reduced = (ordmod.cumlogit(f, data).fit().llf for f in ("y ~ x*c", "y ~ c + x:c"))
    close(ordmod.cumlogit("y ~ x*b", data).fit().anova(type=3).statistic["x"], 2 * (full - reduced), 1e-5)


def test_a_nested_factor_is_averaged_within_the_outer_one():
    data = DATA.assign(k=lambda d: d.g.astype(str) + d.h.where(d.g != "p", "u"))
    fit = ordmod.cumlogit("y ~ b + g/k", data).fit()
    contrasts = fit.t_test_pairwise("g").contrasts[:2]
    table = fit.anova("wald", type=3)
    difference = contrasts @ fit.params
    close(table.statistic["g"], difference @ np.linalg.solve(fit.cov_params(contrasts), difference), 1e-8)
    close(table.loc["g:k"].to_numpy(), fit.anova("wald").loc["g:k"].to_numpy())


def test_variance_inflation():
    """car::vif(polr(y ~ g + h + x + z))"""
    table = ordmod.cumlogit("y ~ g + h + x + z", DATA).fit().vif()
    close(table.gvif.to_numpy(), [1.03812814, 1.01938595, 1.01385020, 1.01880315], 1e-6)
    close(table.adjusted.to_numpy(), [1.00939870, 1.00481165, 1.00690129, 1.00935779], 1e-6)
    close(ordmod.cumlogit("y ~ g + h + x + z", RESPELT).fit().vif().gvif, table.gvif, 1e-8)
    with pytest.warns(ordmod.DataWarning, match="aliased"):
        aliased = ordmod.cumlogit("y ~ x + z + I(x + z) + b", DATA).fit()
    assert np.isinf(aliased.vif().gvif).to_dict() == {"x": True, "z": True, "b": False, "I(x + z)": True}


@pytest.mark.parametrize("flag", [DATA.x > 0.7, 1 * (DATA.x > 0.7), 5 - 3 * (DATA.x > 0.7)])
def test_two_values_count_equally_however_they_are_held(flag):
    data = DATA.assign(flag=flag)
    number, factor = (
        ordmod.cumlogit(f"y ~ g*{own}", data).fit().anova(type=3) for own in ("flag", "C(flag)")
    )
    np.testing.assert_allclose(number, factor, atol=1e-7)
