"""Interval regression, against SciPy's distributions and least squares."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import close, jacobian, same_fit, simulate

import ordmod

DATA = simulate(3, 200, cuts=None).assign(y=lambda d: np.exp(d.y / 3))
KIND = DATA.index % 4
DATA = DATA.assign(
    lo=DATA.y.mask(KIND == 1, np.floor(2 * DATA.y) / 2)
    .mask((KIND == 2) & (DATA.y > 1), 1)
    .mask((KIND == 3) & (DATA.y < 1)),
    hi=DATA.y.mask(KIND == 1, np.ceil(2 * DATA.y) / 2)
    .mask((KIND == 2) & (DATA.y > 1))
    .mask((KIND == 3) & (DATA.y < 1), 1),
)
LAWS = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda mu, sigma: stats.fisk(1 / sigma, scale=np.exp(mu)),
    "weibull": lambda mu, sigma: stats.weibull_min(1 / sigma, scale=np.exp(mu)),
    "exponential": lambda mu, sigma: stats.expon(scale=np.exp(mu)),
}


@pytest.mark.parametrize("dist", LAWS)
def test_likelihood_predictions_and_errors(dist):
    free = dist != "exponential"
    fit = ordmod.intreg(
        "interval(lo, hi) ~ x + offset(o)", DATA, dist, weights="n", scale="~ z" if free else None
    ).fit()

    def law(p, rows=DATA):
        return LAWS[dist](p[1 + free] + p[0] * rows.x + rows.o, p[-1] * np.exp(p[1] * rows.z))

    def loglike(p):
        own = law(p)
        mass = own.cdf(DATA.hi.fillna(np.inf)) - own.cdf(DATA.lo.fillna(-np.inf))
        return DATA.n @ np.log(np.where(DATA.lo == DATA.hi, own.pdf(DATA.y), mass))

    at = fit.params.to_numpy()
    close(fit.llf, loglike(at))
    close(jacobian(loglike, at) * fit.bse, 0, 1e-6)
    close(fit.cov_params(), np.linalg.inv(-jacobian(lambda p: jacobian(loglike, p, 1e-3), at, 1e-3)), 1e-6)
    close(fit.model.score(1.1 * at), jacobian(loglike, 1.1 * at), 1e-6)
    close(fit.model.hessian(1.1 * at), jacobian(fit.model.score, 1.1 * at), 1e-6)
    new = DATA[:3]
    targets = [
        ("mean", {}, "mean", ()),
        ("quantile", {"q": 0.3}, "ppf", (0.3,)),
        ("exceedance", {"y": 1.5}, "sf", (1.5,)),
    ]
    for which, options, method, args in targets:
        found = fit.get_prediction(new, which, **options)
        slopes = jacobian(lambda p, method=method, args=args: getattr(law(p, new), method)(*args), at)
        close(found.predicted, getattr(law(at, new), method)(*args))
        close(found.se, np.sqrt(np.diag(slopes @ fit.cov_params() @ slopes.T)), 1e-6)
    close(fit.predict(new, "prob", y=[0.5, 1]).sum(axis=1), 1)
    slope = (law(at, DATA.assign(x=DATA.x + 1e-6)).mean() - law(at).mean()) / 1e-6
    close(fit.get_margeff().margeff["x"], np.average(slope, weights=DATA.n), 1e-4)


def test_exact_normal_responses_are_least_squares():
    fit, ols = (
        ordmod.intreg("y ~ x + g", DATA).fit(cov_type="HC0"),
        smf.ols("y ~ x + g", DATA).fit(cov_type="HC0"),
    )
    close(fit.params, ols.params)
    close(fit.bse, ols.bse)
    close([fit.llf, fit.params["sigma"] ** 2], [ols.llf, ols.ssr / len(DATA)])
    huge = fit.update(data=DATA.assign(y=1e9 + 1e6 * DATA.y))
    close(huge.tvalues["x"], fit.tvalues["x"], 1e-6)


def test_common_methods():
    fit = ordmod.intreg("interval(lo, hi) ~ x + b", DATA, "weibull", weights="n").fit()
    same_fit(fit, fit.update(data=DATA.loc[DATA.index.repeat(DATA.n)], weights=None))
    close(fit.llnull, fit.update("~ 1").llf)
    close(fit.anova().statistic["b"], ordmod.anova(fit.update("~ x"), fit).statistic.iloc[1], 1e-5)
    assert ordmod.anova(fit.update(dist="exponential"), fit)["df"].iloc[1] == 1
    with pytest.raises(ordmod.InputError, match="differ in"):
        ordmod.anova(fit.update("~ x", dist="normal"), fit.update(dist="lognormal"))
    close(fit.score_test(add="~ z").statistic, 2 * (fit.update("~ . + z").llf - fit.llf), 0.02)
    fewer = DATA.assign(n=DATA.n - (DATA.index == 5))
    close(fit.get_influence("exact").dfbeta.loc[5], fit.params - fit.update(data=fewer).params, 1e-6)
    assert np.abs(fit.bootstrap(150, rng=0).se / fit.update().model.fit(cov_type="HC0").bse - 1).max() < 0.25
    assert abs(np.log(fit.simulate(20, rng=0)).to_numpy().mean() - np.log(DATA.y).mean()) < 0.1
    assert "log Y = Intercept + x'beta + sigma e" in str(fit.summary())
    assert fit.conf_int(method="profile").loc["sigma", 0] > 0
    assert "Linear effects" in str(fit.check_assumptions())
    for plot in fit.plot_diagnostics, fit.plot_coefficients, lambda: fit.plot_effect("x"):
        assert plot().axes


def test_bad_input():
    with pytest.raises(ordmod.InputError, match=r"\(row 4\): its lower end is above"):
        ordmod.intreg("interval(lo, y) ~ x", DATA.assign(lo=DATA.y + (DATA.index == 4)))
    with pytest.raises(ordmod.InputError, match="only positive values"):
        ordmod.intreg("x ~ z", DATA, "lognormal")
    with pytest.raises(ordmod.InputError, match="One value lies within"):
        ordmod.intreg("interval(y, hi) ~ x", DATA.assign(hi=np.nan))
    with pytest.raises(TypeError, match="Unknown keyword 'link'"):
        ordmod.intreg("y ~ x", DATA, link="logit")
    with pytest.warns(ordmod.SeparationWarning, match="'b'"):
        ordmod.intreg("interval(y, hi) ~ b", DATA.assign(hi=DATA.y.mask(DATA.b == 1))).fit()


def test_linearity_is_rejected_where_the_score_test_is_undefined():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    lo = np.floor(x**2 + rng.normal(size=300))
    fit = ordmod.intreg("interval(lo, hi) ~ x", {"lo": lo, "hi": lo + 1, "x": x}).fit()
    cubic = fit.update("~ . + I(x^2) + I(x^3)")
    close(fit.check_assumptions().tables[0].statistic["Linear effects"], 2 * (cubic.llf - fit.llf), 1e-5)
