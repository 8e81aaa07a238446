"""What users of statsmodels type, against statsmodels' own answers."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import WINE, close, simulate

import ordmod

DATA = simulate(2, sd=1).assign(t=lambda d: d.index // 40, d=lambda d: 1 * (d.z > 2))
CLUSTERS = {"groups": "id", "time": "t"}
MODELS = {
    "fixed": lambda right: ordmod.adjcat(f"y ~ {right}", DATA),
    "mixed": lambda right: ordmod.cumlogit(f"y ~ {right} + (1 | id)", DATA),
    "latent": lambda right: ordmod.latent(f"y ~ {right}", DATA, **CLUSTERS),
    "transition": lambda right: ordmod.transition(f"y ~ {right}", DATA, **CLUSTERS),
    "interval": lambda right: ordmod.intreg(f"interval(y, y + 1) ~ {right}", DATA),
}


def test_tables_and_residuals_are_those_of_ordered_model():
    ours = ordmod.cumlogit("y ~ x + d", DATA).fit()
    theirs = OrderedModel(DATA.y, DATA[["x", "d"]], distr="logit").fit(method="newton", disp=False)
    close(ours.pred_table().to_numpy(), theirs.pred_table().to_numpy(), 0)
    close(ours.resid_prob.to_numpy(), theirs.resid_prob, 1e-5)
    close(ours.fittedvalues.to_numpy(), theirs.predict(), 1e-5)


def test_the_table_counts_weights_and_agrees_with_evaluate():
    weighted = ordmod.cumlogit("y ~ x", DATA, weights="n").fit().pred_table()
    assert weighted.equals(ordmod.cumlogit("y ~ x", DATA.loc[DATA.index.repeat(DATA.n)]).fit().pred_table())
    mixed = MODELS["mixed"]("x").fit()
    close(np.trace(mixed.pred_table().iloc[:-1, :-1]) / len(DATA), mixed.evaluate()["accuracy"], 1e-12)
    assert mixed.fe_params.equals(mixed.params.drop("sd(Intercept|id)"))


@pytest.mark.parametrize("kind", MODELS)
def test_every_likelihood_has_the_ratio_test_and_the_optimisers_names(kind, capsys):
    small, large = MODELS[kind]("x").fit(), MODELS[kind]("x + d").fit(method="bfgs", disp=True)
    assert "Converged in" in capsys.readouterr().out
    assert "in place of 'bfgs'" in str(pickle.loads(pickle.dumps(large)).summary())
    close(large.params, MODELS[kind]("x + d").fit().params, 0)
    statistic, pvalue, df = large.compare_lr_test(small)
    close([statistic, df], [2 * (large.llf - small.llf), 1], 1e-9)
    assert pvalue == ordmod.anova(small, large)["pvalue"].iloc[1]
    with pytest.raises(ordmod.InputError, match="on the larger one"):
        small.compare_lr_test(large)
    assert len(large.fittedvalues) == len(large.resid_prob) == large.nobs


def test_a_ratio_test_without_the_usual_likelihood():
    small, large = (MODELS["fixed"](right).fit(cov_type="HC0") for right in ("x", "x + d"))
    with pytest.warns(ordmod.OrdmodWarning, match="ignores the fits' sandwich"):
        close(large.compare_lr_test(small).statistic, 2 * (large.llf - small.llf), 1e-9)
    small, large = (ordmod.cumlogit(f, DATA, groups="id").fit() for f in ("y ~ x", "y ~ x + d"))
    with pytest.raises(ordmod.UnavailableError, match=r"ordmod\.anova"):
        large.compare_lr_test(small)
    close(ordmod.anova(small, large)["statistic"].iloc[1], large.tvalues["d"] ** 2)


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("dummy", [False, True])
def test_dummies_are_treated_as_in_statsmodels(at, dummy):
    data = DATA.assign(high=1 * (DATA.y > DATA.y.median()))
    ours = ordmod.cumlogit("high ~ x + d", data).fit().get_margeff(at, dummy=dummy)
    theirs = smf.logit("high ~ x + d", data).fit(disp=False).get_margeff(at, dummy=dummy)
    close(ours.margeff[1].to_numpy(), theirs.margeff, 1e-5)
    close(ours.margeff_se[1].to_numpy(), theirs.margeff_se, 1e-5)


def test_a_factor_has_no_derivative(base):
    with pytest.warns(ordmod.DataWarning, match="is a factor"):
        assert base.get_margeff(dummy=False).margeff.equals(base.get_margeff().margeff)


def test_profile_odds_ratios(wine):
    """exp(confint(clm(rating ~ temp + contact, data = wine)))"""
    table = ordmod.cumlogit(WINE, wine).fit().odds_ratios(method="profile")
    close(np.log(table[["lower", "upper"]].to_numpy()), [[1.5097627, 3.595225], [0.6157925, 2.492404]], 1e-4)
