"""Responses for new rows have the predicted margins, and the dependence of those for the fitted rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close

import ordmod

TRIAL = ordmod.datasets.simulate_trial(150, visits=3).assign(
    occasion=lambda d: d.groupby("subject").cumcount() + 1,
    y=lambda d: pd.factorize(d.severity, sort=True)[0].clip(0, 2),
)
FORMULA, PANEL = "y ~ treat + occasion", {"groups": "subject", "time": "occasion"}
MODELS = {
    "independent": lambda: ordmod.ordinal(FORMULA, TRIAL, family="adjacent"),
    "mixed": lambda: ordmod.cumlogit(FORMULA + " + (1 | subject)", TRIAL),
    "mass points": lambda: ordmod.cumlogit(FORMULA + " + (1 | subject)", TRIAL, mixing="nonparametric"),
    **{
        name: lambda name=name: ordmod.cumlogit(FORMULA, TRIAL, association=name, **PANEL)
        for name in ("independence", "ar1", "unstructured", "local")
    },
    "global": lambda: ordmod.cumlogit(
        FORMULA, TRIAL, association=ordmod.GlobalOddsRatio("~ lag + treat"), **PANEL
    ),
    **{
        name: lambda name=name: ordmod.cumlogit(FORMULA, TRIAL, estimator=name, **PANEL)
        for name in ("marginal-ml", "wls")
    },
    "latent": lambda: ordmod.latent(FORMULA, TRIAL, **PANEL),
}


def planned(n, times=(3, 1, 2)):
    new = pd.DataFrame({"subject": np.tile(np.arange(n) + 1000, len(times)), "occasion": np.repeat(times, n)})
    return new.assign(treat=new.subject % 2)


def correlations(data, draws):
    wide = draws.set_axis(pd.MultiIndex.from_frame(data[["subject", "occasion"]]))
    return wide[data.treat.to_numpy() == 1].stack().unstack("occasion").corr()


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
@pytest.mark.parametrize("name", MODELS)
def test_margins_and_dependence(name):
    fit, new = MODELS[name]().fit(**({"n_points": 2} if name == "mass points" else {})), planned(400)
    new.loc[0, "treat"] = np.nan
    draws = fit.simulate(50, rng=0, newdata=new)
    assert draws.index.equals(new.index)
    assert draws.isna().any(axis=1).to_numpy().nonzero()[0].tolist() == [0]
    cells = [new.treat, new.occasion]
    expected = fit.predict(new, "mean").groupby(cells).mean()
    assert np.abs(draws.mean(axis=1).groupby(cells).mean() - expected).max() < 0.03
    assert (
        np.abs(correlations(new, draws) - correlations(TRIAL, fit.simulate(150, rng=1))).max(axis=None) < 0.04
    )
    # Different clusters are independent, although they copy the same fitted one.
    assert draws.iloc[1:400].mean().std() < 0.07
    assert fit.simulate(2, newdata=new.assign(treat=np.nan)).isna().all(axis=None)
    if name not in ("independent", "independence"):
        assert fit.simulate(2, newdata=new.assign(subject=np.nan)).isna().all(axis=None)
        with pytest.raises(ordmod.InputError, match="subject"):
            fit.simulate(newdata=new.drop(columns="subject"))


def test_a_latent_process_runs_at_new_times():
    fit, new = ordmod.latent("y ~ 1", TRIAL, **PANEL).fit(), planned(500, (13, 10))
    lowest = fit.simulate(40, rng=0, newdata=new).to_numpy() == 0
    rho, cut = fit.params["ar1"] ** 3, fit.thresholds.iloc[0]
    expected = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([cut, cut])
    assert abs((lowest[:500] & lowest[500:]).mean() - expected) < 0.01
    for times, message in ((1, 1), "repeat a value"), ((1, 2.5), "between the steps"):
        with pytest.raises(ordmod.InputError, match=message):
            fit.simulate(newdata=planned(2, times))


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
def test_an_association_is_not_extended_beyond_what_was_fitted():
    lagged = MODELS["global"]().fit()
    assert lagged.simulate(newdata=planned(2, (7, 9))).notna().all(axis=None)
    with pytest.raises(ordmod.InputError, match="no association for"):
        lagged.simulate(newdata=planned(2, (1, 9)))
    with pytest.raises(ordmod.InputError, match="only for its own tables"):
        MODELS["marginal-ml"]().fit().simulate(newdata=planned(2).assign(treat=0.5))


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
def test_a_posterior_keeps_fitted_groups_and_draws_new_ones():
    model = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine())
    fit = model.fit_bayes(draws=100, tune=100, chains=1, rng=0, progress=False)
    new = pd.DataFrame({"temp": "warm", "judge": np.repeat([1, 7, 20, 21], 50)})
    means = fit.simulate(600, rng=0, newdata=new).groupby(new.judge).mean()
    assert np.abs(means.mean(axis=1) - fit.predict(new, "mean").groupby(new.judge).mean()).max() < 0.07
    assert (means.loc[20] - means.loc[21]).std() > 0.4


def test_interval_regression_and_offsets():
    data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
    fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
    draws = fit.simulate(20000, rng=0, newdata={"dose": [None, 2]})
    assert draws.iloc[0].isna().all()
    close(draws.iloc[1].agg(["mean", "std"]), [fit.predict({"dose": [2]})[0], fit.params["sigma"]], 0.01)
    arrays = ordmod.OrdinalModel(TRIAL.y, TRIAL[["treat"]], offset=TRIAL.occasion / 9).fit()
    assert arrays.simulate(newdata=[[0], [1]], offset=[50, -50])[0].tolist() == [2, 0]
