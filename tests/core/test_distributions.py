"""SciPy's distributions and the log-gamma as links."""

import io
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import simulate

import ordmod
from ordmod.design.link_choice import make_link, read_link

WINE = ordmod.datasets.load_wine()
FORMULA = "rating ~ temp + contact"
DATA = simulate(3, 160, sd=0.8)


class CLogLog(stats.rv_continuous):
    """As a user of statsmodels writes it: no density, and tails that cancel."""

    def _cdf(self, x):
        return 1 - np.exp(-np.exp(x))


class Secant(stats.rv_continuous):
    def _cdf(self, x):
        return 2 * np.arctan(np.exp(x)) / np.pi

    def _pdf(self, x):
        return 1 / (np.pi * np.cosh(x))


def link_of(link, shape=None):
    return make_link(read_link(link, shape), shape)


def gamma_tails(shape):
    def tails(x):
        a = mpmath.mpf(shape) ** -2
        t = a * mpmath.exp(shape * x)
        both = [mpmath.gammainc(a, *ends, regularized=True) for ends in ((0, t), (t, mpmath.inf))]
        return both if shape > 0 else both[::-1]

    return tails


@pytest.mark.parametrize(
    ("given", "tails", "points"),
    [
        (
            (Secant(),),
            lambda x: [2 * mpmath.atan(mpmath.exp(v)) / mpmath.pi for v in (x, -x)],
            [-90, 0.3, 12, 90],
        ),
        ((stats.t(2),), lambda x: [0.5 + v / mpmath.sqrt(8 + 4 * v * v) for v in (x, -x)], [-1e5, -1, 40]),
        ((stats.norm(1, 2),), lambda x: [mpmath.ncdf(v / 2) for v in (x - 1, 1 - x)], [-30, 0, 25]),
        (("loggamma", 0.5), gamma_tails(0.5), [-60, -1, 0.01, 2, 6]),
        (("loggamma", -3), gamma_tails(-3), [-2, 0.4, 3]),
        (("loggamma", 0.05), gamma_tails(0.05), [-9, 0.1, 7]),
    ],
)
def test_both_tails_and_their_derivatives(given, tails, points):
    link, x = link_of(*given), np.array(points, float)
    with mpmath.workdps(80):
        for side, function in enumerate((link.log_cdf, link.log_sf)):
            exact = [
                list(mpmath.diffs(lambda v, j=side: mpmath.log(tails(v)[j]), mpmath.mpf(at), 3)) for at in x
            ]
            found, exact = function(x, 3), np.array(exact, float).T
            np.testing.assert_allclose(found[:2], exact[:2], rtol=1e-9)
            np.testing.assert_allclose(found[2:], exact[2:], rtol=1e-6, atol=1e-8)
    p = np.array([1e-100, 1e-8, 0.5, 0.99])
    np.testing.assert_allclose(link.cdf(link.ppf(p)), p, rtol=1e-10)
    assert np.isfinite([link.log_cdf(np.array([-1e9, 1e9]), 3), link.log_sf(np.array([-1e9, 1e9]), 3)]).all()


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ((stats.norm,), "probit"),
        ((stats.logistic(),), "logit"),
        ((stats.t(1),), "cauchit"),
        ((stats.gumbel_r,), "loglog"),
        ((CLogLog(),), "cloglog"),
        (("loggamma", -1), "loglog"),
        (("loggamma", 0), "probit"),
        ((stats.t(1e6),), "t(1000000.0)"),
    ],
)
def test_a_named_link_is_recognised(given, name):
    assert link_of(*given).name == name


def test_variances():
    found = [link_of(own).variance for own in (Secant(), stats.t(3), stats.t(2), CLogLog()(scale=2))]
    np.testing.assert_allclose(found, [np.pi**2 / 4, 3, np.inf, 4 * np.pi**2 / 6], rtol=1e-7)


def test_log_gamma_against_r():
    """ordinal::clm2(rating ~ temp + contact, data = wine, link = "log-gamma", lambda = 0.5)

    clm estimates lambda as 0.1614740753, where its log-likelihood is -85.7214108077.
    """
    fit = ordmod.cumlink(FORMULA, WINE, link="loggamma", link_shape=0.5).fit()
    assert fit.llf == pytest.approx(-85.889150974, abs=1e-8)
    np.testing.assert_allclose(fit.params[:3], [1.5350995, 0.8532930, -1.1531902], atol=2e-5)
    np.testing.assert_allclose(fit.bse[:3], [0.30013763, 0.26945518, 0.34108021], atol=2e-5)
    assert fit.update(link_shape=0.1614740753).llf == pytest.approx(-85.7214108077, abs=1e-8)


@pytest.mark.parametrize("distr", ["probit", stats.t(5), stats.skewnorm(2), Secant()])
def test_against_statsmodels(distr):
    endog, exog = DATA.y.astype(int), DATA[["x", "z"]]
    model = OrderedModel(endog, exog)
    # Its constructor refuses a frozen distribution, with which its likelihood works.
    model.distr = stats.norm if distr == "probit" else distr
    theirs = model.fit(method="bfgs", gtol=1e-9, disp=False, warn_convergence=False)
    ours = ordmod.OrdinalModel(endog, exog, distr=distr).fit()
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-8)
    np.testing.assert_allclose(ours.params[:2], theirs.params[:2], atol=1e-5)
    np.testing.assert_allclose(ours.bse[:2], theirs.bse[:2], rtol=1e-4)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + z", {"family": "adjacent", "weights": "n"}),
        ("x + z", {"family": "continuation", "nonparallel": "~ z"}),
        ("x + z", {"groups": "id", "association": "global"}),
        ("x + z + (1 | id)", {}),
    ],
)
@pytest.mark.parametrize(
    ("link", "name", "scale"), [(stats.norm(3, 0.2), "probit", 0.2), (CLogLog()(scale=3), "cloglog", 3)]
)
def test_a_rescaled_link_only_rescales_the_fit(terms, options, link, name, scale):
    fit, named = (ordmod.ordinal(f"y ~ {terms}", DATA, link=own, **options).fit() for own in (link, name))
    np.testing.assert_allclose(
        fit.summary_frame().iloc[0, :2], scale * named.summary_frame().iloc[0, :2], 1e-5
    )
    effects = {"effects": "marginal"} if "|" in terms else {}
    np.testing.assert_allclose(fit.predict(**effects), named.predict(**effects), atol=1e-6)


@pytest.mark.parametrize(
    "options", [{"link": stats.t(df=5)}, {"distr": Secant()}, {"link": "loggamma", "link_shape": 2}]
)
def test_saving_and_updating(options):
    fit, file = ordmod.cumlink(FORMULA, WINE, **options).fit(), io.BytesIO()
    fit.save(file)
    for again in ordmod.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(fit)):
        assert str(again.summary()) == str(fit.summary())
        assert again.predict(WINE).equals(fit.predict(WINE))
        small = again.update("~ . - contact")
        assert small.llf == ordmod.cumlink("rating ~ temp", WINE, **options).fit().llf
        assert len(ordmod.anova(small, fit)) == 2
    assert fit.update(distr="logit").llf == ordmod.cumlogit(FORMULA, WINE).fit().llf


def test_fits_with_different_distributions_are_not_nested():
    small, large = (
        ordmod.cumlink("rating ~ temp", WINE, stats.t(4)),
        ordmod.cumlink(FORMULA, WINE, stats.t(5)),
    )
    with pytest.raises(ordmod.InputError, match="differ in family or link"):
        ordmod.anova(small.fit(), large.fit())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": stats.poisson(2)}, "discrete"),
        ({"link": stats.t}, "a value for 'df'"),
        ({"link": stats.t(-1)}, "range SciPy allows"),
        ({"link": stats.expon}, "whole line"),
        ({"link": stats.dweibull(2)}, "positive and finite"),
        ({"link": stats.norm(0, 100)}, "loc= and scale="),
        ({"link": np.tanh}, "SciPy distribution"),
        ({"link": stats.t(5), "link_shape": 1}, "has none"),
        ({"link": "loggamma"}, "give link_shape="),
        ({"link": "loggamma", "link_shape": 9}, "from -5 to 5"),
        ({"link": "probit", "distr": "cloglog"}, "only one"),
        ({"link": stats.skewnorm(2), "thresholds": "mirrored"}, "symmetric link"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.cumlink(FORMULA, WINE, **options)
