"""Fits in the packages marginaleffects and stargazer."""

import subprocess
import sys

import numpy as np
import pytest
from support import simulate

import ordmod

DATA = simulate(4, 200, sd=0.8).assign(k=lambda d: d.id % 3)
# marginaleffects' plotting library warns of its own dependencies' changes when it is imported.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def assert_same_effects(theirs, fit):
    """In the order of their sizes, since the two label them differently."""
    theirs, ours = theirs.sort("estimate"), fit.get_margeff().summary_frame().sort_values("estimate")
    np.testing.assert_allclose(theirs["estimate"], ours["estimate"], atol=1e-6)
    np.testing.assert_allclose(theirs["std_error"], ours["se"], rtol=2e-4)
    np.testing.assert_allclose(theirs["p_value"], ours["pvalue"], atol=2e-4)


@pytest.mark.parametrize(
    ("terms", "options", "fitting"),
    [
        ("x * g + np.log(z) + b + offset(o)", {}, {}),
        ("x + C(k)", {"family": "adjacent", "scale": "~ x"}, {"use_t": True}),
        ("x + b + (1 | id)", {}, {}),
        ("x + b", {"groups": "id"}, {}),
    ],
)
def test_slopes_are_our_marginal_effects(terms, options, fitting):
    effects = pytest.importorskip("marginaleffects")
    fit = ordmod.ordinal(f"y ~ {terms}", DATA, **options).fit(**fitting)
    assert_same_effects(effects.avg_slopes(fit, eps=1e-3), fit)


def test_weights_and_wide_variables_come_with_advice_that_works():
    effects = pytest.importorskip("marginaleffects")
    fit = ordmod.cumlogit("y ~ x + g", DATA, weights="n").fit()
    with pytest.warns(ordmod.OrdmodWarning, match="wts='_weights'"):
        assert_same_effects(effects.avg_slopes(fit, wts="_weights", eps=1e-3), fit)
    fit = ordmod.cumlogit("y ~ x", DATA.assign(x=3e4 * DATA.x)).fit()
    with pytest.warns(ordmod.OrdmodWarning, match="eps=30.0"):
        assert_same_effects(effects.avg_slopes(fit, eps=30.0), fit)


def test_predictions_for_new_rows():
    effects = pytest.importorskip("marginaleffects")
    fit = ordmod.cumlogit("y ~ x + g + C(k)", DATA).fit()
    theirs = effects.predictions(fit, newdata=DATA[:4]).sort("rowid", "group")
    ours = fit.get_prediction(DATA[:4])
    np.testing.assert_allclose(theirs["estimate"], np.ravel(ours.predicted), rtol=1e-10)
    np.testing.assert_allclose(theirs["std_error"], np.ravel(ours.se), rtol=1e-4)


def test_a_table_has_our_numbers_and_no_stars_for_a_deviation():
    table = pytest.importorskip("stargazer.stargazer").Stargazer
    fits = [ordmod.cumlogit(f"y ~ x{more}", DATA).fit() for more in ("", " + (1 | id)")]
    text = table(fits).render_latex()
    for fit in fits:
        assert f"{fit.params['x']:.3f}$^{{***}}$" in text
        assert f"({fit.bse['x']:.3f})" in text
    assert f"{fits[1].params['sd(Intercept|id)']:.3f}$^{{}}$" in text


def test_the_packages_may_be_imported_first():
    pytest.importorskip("stargazer")
    pytest.importorskip("marginaleffects")
    code = """
from stargazer.stargazer import Stargazer
from marginaleffects import avg_predictions
import ordmod
fit = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine()).fit()
print(len(avg_predictions(fit)), "temp[T.warm]" in Stargazer([fit]).render_html())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["5", "True"]
