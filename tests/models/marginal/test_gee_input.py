"""What a marginal model says about calls and data that it cannot take as they are."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.base.model import LikelihoodModel
from statsmodels.genmod.generalized_estimating_equations import GEE
from support import close, panel, same_fit

import ordmod
from ordmod import GlobalOddsRatio, LocalOddsRatio

DATA = panel()


def model(data=DATA, formula="y ~ x + b", **options):
    return ordmod.cumlogit(formula, data, **{"groups": "id", "time": "t", **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": None}, "time needs groups"),
        ({"groups": None, "time": None, "estimator": "gee"}, "needs groups"),
        ({"groups": "ID"}, "Did you mean 'id'"),
        ({"groups": np.zeros(len(DATA))}, "single cluster"),
        ({"groups": np.arange(len(DATA)), "association": "global"}, "has one row"),
        ({"estimator": "ml"}, "marginal-ml"),
        ({"formula": "y ~ x + (1 | id)"}, "do not combine"),
        ({"association": "exchangable"}, "Did you mean 'exchangeable'"),
        ({"association": 3}, "GlobalOddsRatio"),
        ({"association": "saturated"}, "marginal-ml"),
        ({"association": "global", "estimator": "slr"}, "independence"),
        ({"association": "ar1", "estimator": "marginal-ml"}, "does not define a likelihood"),
        ({"association": "ar1", "time": None}, "needs time="),
        ({"association": GlobalOddsRatio("~ lag"), "time": None}, "needs time="),
        (
            {"association": GlobalOddsRatio("~ lag"), "time": DATA.t.map({0: "pre", 1: "mid", 3: "post"})},
            "ordered Categorical",
        ),
        ({"association": GlobalOddsRatio("~ x")}, "'x', which varies within clusters"),
        ({"association": GlobalOddsRatio("~ lags")}, "no column 'lags'"),
        ({"association": GlobalOddsRatio("~ np.log(lag - 2)")}, "undefined"),
        ({"association": "unstructured", "time": DATA.t + DATA.z / 2}, "visit numbers"),
        ({"association": LocalOddsRatio("RC"), "time": DATA.t + DATA.z / 2}, "visit numbers"),
        ({"association": "global", "time": DATA.t // 2}, "is repeated within"),
        ({"association": "global", "weights": DATA.b + 1}, "group_weights="),
        ({"group_weights": DATA.t + 1}, "constant within"),
        ({"scores": [1, 2, 3, 4]}, "estimator='wls'"),
        ({"formula": "z ~ x"}, "at most 101 levels"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(ordmod.InputError, match=message):
        model(**options)


@pytest.mark.parametrize("formula", ["y ~ lag", "~ 0", "~ .", "~ (1 | id)", 3])
def test_association_formula_is_checked_when_made(formula):
    with pytest.raises(ordmod.InputError, match="association"):
        GlobalOddsRatio(formula)


def test_a_repeated_time_only_warns_under_independence():
    with pytest.warns(ordmod.DataWarning, match="'t' is repeated"):
        fit = model(DATA.assign(t=0)).fit()
    same_fit(fit, model().fit())


def test_missing_clusters_times_and_association_columns_drop_rows():
    data, structure = DATA.assign(c=DATA.id % 3).astype(float), GlobalOddsRatio("~ c")
    for j, name in enumerate(["id", "t", "c"]):
        data.loc[data.index[j], name] = np.nan
    fit = model(data, association=structure).fit()
    same_fit(fit, model(data[3:], association=structure).fit())
    assert "3 rows dropped" in str(fit.summary())
    with pytest.raises(ordmod.InputError, match="'id' in 1 row"):
        model(data, missing="raise")


def test_labels_of_any_type_give_one_fit():
    order = pd.CategoricalDtype(["pre", "mid", "gap", "post"], ordered=True)
    words = DATA.assign(
        id="p" + DATA.id.astype(str), t=DATA.t.map({0: "pre", 1: "mid", 3: "post"}).astype(order)
    )
    structure = GlobalOddsRatio("~ lag")
    expected = model(association=structure).fit()
    same_fit(model(words, association=structure).fit(), expected)
    same_fit(model(DATA.assign(t=(DATA.t + 8).astype(str)), association=structure).fit(), expected)
    fit = model(words.astype({"t": str}), association=GlobalOddsRatio("~ 0 + pair")).fit()
    close(fit.association_frame().fitted, fit.association.params.to_numpy())
    assert [label.get_text() for label in fit.plot_association().axes[0].get_xticklabels()] == [
        "mid,post",
        "mid,pre",
        "post,pre",
    ]


def test_aliased_association_terms_are_dropped_by_name():
    with pytest.warns(ordmod.DataWarning, match="Dropped 'lag'"):
        fit = model(DATA[DATA.t < 2], association=GlobalOddsRatio("~ lag")).fit()
    assert list(fit.association.params.index) == ["Intercept"]


def test_few_clusters_warn_and_a_cluster_of_its_own_has_no_bias_reduction():
    with pytest.warns(ordmod.DataWarning, match="so few clusters: 'groups' has 5"):
        model(groups=DATA.id % 5, time=None).fit()
    assert "bias_reduced" in str(model(groups=DATA.id % 15, time=None).fit().summary())
    with pytest.warns(ordmod.DataWarning, match="depends on a single cluster"):
        fit = model(DATA.assign(own=DATA.id % 15 == 0), "y ~ x + own", groups=DATA.id % 15, time=None).fit()
    assert "bias_reduced" not in str(fit.summary())
    with pytest.raises(ordmod.InputError, match=r"1 cluster of 'groups' \(0\)"):
        fit.standard_errors("bias_reduced")


def test_perfect_agreement_is_reported():
    data = DATA.assign(y=DATA.groupby("id").y.transform("first"))
    with pytest.warns(ordmod.BoundaryWarning, match="association diverges in 'Intercept'"):
        fit = model(data[data.groupby("id").y.transform("size") == 3], "y ~ 1", association="global").fit()
    assert fit.association.boundary == ("Intercept",)
    assert fit.association.bse.isna().all()
    assert np.isfinite(fit.bse).all()
    with pytest.warns(ordmod.DataWarning, match="0.5 was added"):
        local = model(data, "y ~ b", association="local")
    for built in local, model(data, "y ~ b", association="local", time=None):
        with pytest.warns(ordmod.OrdmodWarning) as caught:
            fit = built.fit()
        assert ordmod.BoundaryWarning in {warning.category for warning in caught}
        assert fit.converged
        assert fit.association.boundary == ("Intercept",)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"association": "global"},
        {"estimator": "slr"},
        {"association": "local", "estimator": "marginal-ml"},
    ],
)
def test_separation_is_reported(options):
    with pytest.warns(ordmod.SeparationWarning, match="'top'"):
        fit = model(DATA.assign(top=1 * (DATA.y == 4) * DATA.b), "y ~ x + top", **options).fit()
    assert fit.convergence.undetermined == ("top",)
    assert np.isfinite(fit.bse["x"])
    assert "Separation" in str(fit.summary())


@pytest.mark.parametrize("association", ["independence", "global"])
def test_crossed_curves_are_reported(association):
    data = pd.concat(
        [DATA, DATA[:1].assign(id=-1, x=-40, y=1), DATA[:1].assign(id=-2, x=40, y=4)], ignore_index=True
    )
    with pytest.warns(ordmod.OrdmodWarning) as caught:
        fit = model(data, nonparallel="~ x", association=association).fit()
    assert ordmod.CrossingWarning in {warning.category for warning in caught}
    assert fit.converged
    assert np.isfinite(fit.bse).all()


def test_iteration_limit_and_starting_values():
    built = model(association="global")
    with pytest.warns(ordmod.ConvergenceWarning, match="simpler one"):
        assert not built.fit(maxiter=2).converged
    for start in built.fit().params, [0, 0, 1, 0, -1], [5, -5, -9, 0, 9]:
        same_fit(built.fit(start_params=start), built.fit())


def test_huge_clusters_need_independence():
    data = panel(clusters=3000).assign(id=lambda d: d.id % 10)
    assert model(data, time=None).fit().converged
    with pytest.raises(ordmod.InputError, match="at most 666"):
        model(data, time=None, association="global")


def test_arrays_and_dot():
    expected = model(association="ar1").fit()
    same_fit(ordmod.OrdinalGEE(DATA.y, DATA[["x", "b"]], DATA.id, DATA.t, association="ar1").fit(), expected)
    same_fit(model(DATA[["y", "x", "b", "id"]], "y ~ .", time=DATA.t, association="ar1").fit(), expected)
    with pytest.raises(ordmod.InputError, match="the class OrdinalGEE"):
        ordmod.OrdinalModel(DATA.y, DATA.x, groups=DATA.id)


def test_nothing_inherited_from_statsmodels_answers_wrongly():
    built = model()
    assert isinstance(built, GEE)
    for name in dir(GEE):
        owner = next(cls for cls in type(built).__mro__ if name in vars(cls))
        assert (
            name.startswith("_")
            or owner.__module__.startswith("ordmod")
            or issubclass(LikelihoodModel, owner)
        )
    for name in "loglike", "score", "hessian", "fit_regularized", "mean_deriv", "estimate_scale", "qic":
        with pytest.raises(ordmod.UnavailableError, match=f"{name} is not available"):
            getattr(built, name)(np.zeros(5))
    assert [list(ids) for ids in built.cluster_list(built.groups)] == [
        list(ids) for _, ids in DATA.groupby("id").id
    ]


def test_likelihood_quantities_name_the_alternative_and_errors_stand_side_by_side():
    fit = model(association="global").fit()
    for name in "llf", "aic", "bic", "llr", "prsquared":
        with pytest.raises(ordmod.UnavailableError, match="QIC"):
            getattr(fit, name)
    table = fit.summary(naive=True).tables[0]
    close(table.naive_se, fit.standard_errors("naive")[:2])
    assert f"{table.se['x']:.4f}   {table.naive_se['x']:.4f}" in str(fit.summary(naive=True))
    assert "no parameters" in str(model().fit().association.summary())


def test_an_infinite_odds_ratio_leaves_the_others_estimated():
    agreeing = DATA.assign(y=DATA.y.where(DATA.b == 0, DATA.id % 8 // 2 + 1))
    data = agreeing[agreeing.groupby("id").y.transform("size") == 3]
    with pytest.warns(ordmod.BoundaryWarning):
        fit = model(data, "y ~ 1", nonparallel="~ b", association=GlobalOddsRatio("~ 0 + C(b)")).fit()
    assert fit.association.boundary == ("C(b)[1]",)
    alone = model(data[data.b == 0], "y ~ 1", association="global").fit()
    close(fit.association.summary_frame().iloc[0], alone.association.summary_frame().iloc[0].to_numpy(), 1e-5)


def test_times_as_dates_periods_or_large_numbers_give_the_same_lags():
    days, structure = pd.Timestamp("2021-02-27") + pd.to_timedelta(DATA.t, "D"), GlobalOddsRatio("~ lag")
    for time in days.dt.date, days.dt.to_period("D"), days - days.min(), DATA.t + 1_700_000_000_000:
        close(
            model(time=time, association=structure).fit().association.params,
            model(association=structure).fit().association.params,
        )


def test_qic_of_slr_is_comparable_with_that_of_gee():
    assert abs(model(estimator="slr").fit().qic - model().fit().qic) < 1
