"""Mixed models as a user meets them: input, boundaries, weights, results and predictions."""

import datetime

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import WINE, close, jacobian, probabilities, same_fit, simulate

import ordmod
from ordmod.core.mixed import estimate
from ordmod.core.mixed.likelihood import MixedLikelihood

matplotlib.use("Agg")
JUDGES = WINE + " + (1|judge)"


@pytest.fixture(scope="module")
def judges():
    return ordmod.cumlogit(JUDGES, ordmod.datasets.load_wine()).fit()


@pytest.fixture(scope="module")
def data():
    rng, data = np.random.default_rng(1), simulate(n=800, cuts=None, sd=1.0)
    latent = data.y + 0.8 * rng.normal(size=40)[data.id] * data.x + 0.8 * rng.normal(size=10)[data.id // 4]
    return data.assign(y=np.digitize(latent, [-1, 0, 1.5]) + 1, school=data.id // 4)


@pytest.fixture(scope="module")
def slopes(data):
    return ordmod.cumlogit("y ~ x + (1 + x|id) + (1|item)", data, scale="~ z").fit()


def test_survey_table_2():
    """Agresti & Natarajan (2001), the random-effects column, with the opposite signs."""
    fit = ordmod.cumlogit("severity ~ treat*occasion + (1 | subject)", ordmod.datasets.load_insomnia()).fit()
    assert fit.params.round(3)[["treat", "occasion", "treat:occasion"]].tolist() == [-0.058, -1.602, -1.081]
    assert "adaptive Gauss-Hermite quadrature" in str(fit.summary())
    assert "theta_j - x'beta - z'u" in str(fit.summary())
    shrunk = fit.population_averaged().estimate
    close(shrunk, fit.params[:-1] / np.sqrt(1 + 0.346 * fit.params.iloc[-1] ** 2), 1e-3)


def test_modes_and_deviations_match_clmm():
    """ranef and condVar of clmm(rating ~ temp + contact + (1|judge), wine), with gradTol = 1e-8."""
    fit = ordmod.cumlogit(JUDGES, ordmod.datasets.load_wine()).fit(n_points=1)
    close(fit.random_effects["judge"].Intercept[[1, 2, 7]], [1.69618, -0.5658, -1.911], 1e-4)
    close(fit.random_effects_sd["judge"].Intercept[[1, 2, 7]] ** 2, [0.30674, 0.37794, 0.34358], 1e-4)


def test_covariances_and_intervals(slopes):
    sd, corr = (
        slopes.params[["sd(Intercept|id)", "sd(x|id)"]].to_numpy(),
        slopes.params["corr(Intercept,x|id)"],
    )
    close(slopes.cov_re["id"], np.outer(sd, sd) * [[1, corr], [corr, 1]])
    assert list(slopes.random_effects["id"]) == list(slopes.cov_re["id"]) == ["Intercept", "x"]
    limits, bse = slopes.conf_int(), slopes.bse
    close(np.log(limits.loc["sd(x|id)"] / sd[1]), np.array([-1, 1]) * 1.959964 * bse["sd(x|id)"] / sd[1])
    half = 1.959964 * bse["corr(Intercept,x|id)"] / (1 - corr**2)
    close(np.arctanh(limits.loc["corr(Intercept,x|id)"]), np.arctanh(corr) + np.array([-half, half]))
    close(slopes.cov_params(), np.linalg.inv(slopes.model.information(slopes.params)), 1e-5)


def test_conditional_deviations_match_the_dense_curvature(data):
    fit = ordmod.cumlogit("I(y > 2) ~ (1 + x|id) + (1|item)", data).fit()
    by_id = (np.eye(40)[data.id][:, :, None] * np.c_[np.ones(800), data.x][:, None]).reshape(800, -1)
    z, p = np.hstack([by_id, np.eye(13)[data["item"]]]), fit.predict()[True].to_numpy()
    prior = np.zeros((93, 93))
    prior[:80, :80], prior[80:, 80:] = (
        np.kron(np.eye(40), fit.cov_re["id"]),
        np.eye(13) * fit.cov_re["item"].iloc[0, 0],
    )
    modes, sds = (
        np.r_[part["id"].to_numpy().ravel(), part["item"].Intercept]
        for part in (fit.random_effects, fit.random_effects_sd)
    )
    posterior = np.linalg.inv(z.T * p * (1 - p) @ z + np.linalg.inv(prior))
    close(modes, prior @ z.T @ ((data.y > 2) - p))
    close(sds, np.sqrt(posterior.diagonal()))
    # Booth & Hobert (1998): the delta method through the modes, plus their conditional variance.
    gradient = jacobian(lambda params: fit.model.predict(params, data[:5], "linear").iloc[:, 0], fit.params)
    expected = gradient @ fit.cov_params().to_numpy() @ gradient.T + z[:5] @ posterior @ z[:5].T
    close(fit.get_prediction(data[:5], "linear").se.iloc[:, 0], np.sqrt(expected.diagonal()), 1e-6)


def test_three_kinds_of_prediction(slopes):
    new, params = (
        pd.DataFrame({"x": 1.5, "z": 2.0, "id": [3, 999, 999, None], "item": [2, 2, 99, 2]}),
        slopes.params,
    )
    z = np.array([1, 1.5])
    by_id, by_item = z @ slopes.cov_re["id"] @ z, slopes.cov_re["item"].iloc[0, 0]
    item = slopes.random_effects["item"].Intercept[2]

    def at(shift):
        eta = (slopes.thresholds.to_numpy() - 1.5 * params["x"] - shift) / np.exp(2 * params["z@scale"])
        return probabilities("cumulative", "logit", eta)

    def averaged(mean, variance):
        return integrate.quad_vec(lambda v: at(mean + v * variance**0.5) * stats.norm.pdf(v), -9, 9)[0]

    conditional = slopes.predict(new)
    close(conditional.loc[0], at(slopes.random_effects["id"].loc[3] @ z + item))
    close(conditional.loc[1], averaged(item, by_id))
    close(conditional.loc[2], averaged(0, by_id + by_item))
    assert conditional.loc[3].isna().all()
    close(slopes.predict(new[["x", "z"]], effects="marginal"), [conditional.loc[2]] * 4)
    close(slopes.predict(new[["x", "z"]], effects="zero"), [at(0)] * 4)
    assert slopes.predict(new[:0]).shape == (0, 4)
    with pytest.raises(ordmod.InputError, match=r"no column 'item'.*effects='marginal'"):
        slopes.predict(new[["x", "z", "id"]])
    with pytest.warns(ordmod.DataWarning, match="'3', which differ from fitted groups only in type"):
        slopes.predict(new.assign(id="3"))


@pytest.mark.parametrize("which", ["prob", "mean", "exceedance"])
@pytest.mark.parametrize("effects", ["zero", "marginal"])
def test_prediction_errors_follow_the_delta_method(slopes, data, effects, which):
    gradient = jacobian(
        lambda params: slopes.model.predict(params, data[:2], which, effects=effects), slopes.params
    )
    expected = np.sqrt(np.einsum("...a,ab,...b", gradient, slopes.cov_params(), gradient))
    close(slopes.get_prediction(data[:2], which, effects=effects).se, expected)


def test_intraclass_correlation_and_population_average(data):
    fit = ordmod.cumprobit("y ~ x + (1|school) + (1|id)", data).fit()

    def icc(params):
        return np.cumsum(params[-2:] ** 2) / (1 + params[-2:] @ params[-2:])

    gradient = jacobian(icc, fit.params)
    close(fit.icc().icc, icc(fit.params.to_numpy()))
    close(fit.icc().se, np.sqrt(np.diag(gradient @ fit.cov_params() @ gradient.T)))
    averaged = fit.population_averaged()
    marginal = fit.get_prediction({"x": 0}, "cumprob", effects="marginal")
    close(special.ndtr(averaged.estimate["2|3"]), marginal.predicted[2])
    close(stats.norm.pdf(averaged.estimate["2|3"]) * averaged.se["2|3"], marginal.se[2])


def test_quantities_that_vary_by_row_are_refused(slopes):
    for method in slopes.icc, slopes.population_averaged:
        with pytest.raises(ordmod.InputError, match="random intercepts alone"):
            method()


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_group_weights_equal_repeated_clusters(cov_type):
    long = ordmod.datasets.load_insomnia()
    pattern = long.groupby("subject").severity.transform(lambda y: str(y.tolist())).astype(
        str
    ) + long.treat.astype(str)
    long["copies"] = long.groupby(pattern).subject.transform("nunique")
    table = long[long.subject == long.groupby(pattern).subject.transform("min")]
    formula, options = "severity ~ treat*occasion + (1|subject)", {"n_points": 9, "cov_type": cov_type}
    fit = ordmod.cumlogit(formula, table, group_weights="copies").fit(**options)
    assert len(table) < 70
    same_fit(fit, ordmod.cumlogit(formula, long).fit(**options), 1e-5)
    assert "subject 239" in str(fit.summary())


def test_cluster_sandwich(data):
    data = data.assign(w=1 + data.id % 3)
    model = ordmod.cumlogit("y ~ x + (1|id)", data, sample_weights="w")
    fit = model.fit(n_points=7)
    influence = model.score_obs(fit.params, 7) @ np.linalg.inv(model.hessian(fit.params, 7))
    close(fit.cov_params(), influence.T @ influence * 40 / 39, 1e-6)
    close(fit.params, ordmod.cumlogit("y ~ x + (1|id)", data, group_weights="w").fit(n_points=7).params, 1e-6)
    by_school = influence.reshape(10, 4, -1).sum(axis=1)
    close(
        model.fit(n_points=7, cov_kwds={"groups": "school"}).cov_params(),
        by_school.T @ by_school * 10 / 9,
        1e-6,
    )
    with pytest.raises(ordmod.InputError, match="link different levels of 'item'"):
        model.fit(cov_kwds={"groups": "item"})


def test_counts_are_repeated_rows(data):
    wide = pd.crosstab([data.id, data.b], data.y).add_prefix("y").reset_index()
    fit = ordmod.adjcat("cbind(y1, y2, y3, y4) ~ b + (1|id)", wide, levels=[1, 2, 3, 4]).fit()
    same_fit(fit, ordmod.adjcat("y ~ b + (1|id)", data).fit(), 1e-5)
    assert len(fit.predict()) == len(wide)


@pytest.mark.parametrize("term", ["(1|g)", "(1 + x|g)", "(1 + x||g)", "(1|g/x)", "cs(x|g)"])
def test_zero_variance_is_a_boundary_fit_with_errors(term):
    data = pd.DataFrame(
        {"g": np.repeat(np.arange(10), 6), "x": [0, 0, 0, 1, 1, 1] * 10, "y": [1, 2, 3, 1, 3, 3] * 10}
    )
    with pytest.warns(ordmod.BoundaryWarning, match="Boundary fit: 'sd"):
        fit = ordmod.cumlogit(f"y ~ x + {term}", data).fit()
    plain = ordmod.cumlogit("y ~ x", data).fit()
    assert fit.converged
    assert fit.boundary == tuple(fit.params.index[3:])
    assert (fit.params[3:] == 0).all()
    close(fit.bse, plain.bse, 1e-5)
    close(fit.get_prediction(data[:6], effects="marginal").se, plain.get_prediction(data[:6]).se, 1e-5)
    assert "Boundary fit" in str(fit.summary())


def test_perfect_correlation_is_a_boundary_fit_with_errors():
    rng = np.random.default_rng(7)
    data = pd.DataFrame({"id": np.arange(600) // 10, "x": rng.normal(size=600)})
    latent = rng.normal(size=60)[data.id] * (1.5 + 0.8 * data.x) + rng.logistic(size=600)
    with pytest.warns(ordmod.BoundaryWarning, match=r"'corr\(Intercept,x\|id\)'"):
        fit = ordmod.cumlogit("y ~ x + (x|id)", data.assign(y=np.digitize(latent, [-1, 1]))).fit()
    assert fit.converged
    close(abs(fit.params.iloc[-1]), 1, 1e-12)
    assert np.isfinite(fit.bse[:-1]).all()


def test_order_of_terms_and_rows_changes_nothing(data):
    one = ordmod.cumlogit("y ~ x + b + (1 + x + o||id) + (1|school)", data.assign(o=data.x**2))
    other = ordmod.cumlogit("y ~ (1|school) + (o + x||id) + b + x", data.assign(o=data.x**2)[::-1])
    with pytest.warns(ordmod.BoundaryWarning):
        a, b = one.fit(n_points=3), other.fit(n_points=3)
    pd.testing.assert_frame_equal(a.summary_frame().sort_index(), b.summary_frame().sort_index(), atol=1e-5)
    pd.testing.assert_frame_equal(a.random_effects["id"], b.random_effects["id"], atol=1e-5)


@pytest.mark.parametrize(
    "label",
    [
        float,
        lambda j: f"judge {j}",
        lambda j: datetime.date(2020, 1, j),
        lambda j: (j, "a"),
        lambda j: j if j % 2 else str(j),
        lambda j: 2**62 + j,
    ],
)
def test_group_labels_of_any_type_in_a_column_named_class(wine, judges, label):
    wine["class"] = [label(j) for j in wine.judge]
    fit = ordmod.cumlogit(WINE + " + (1 | class)", wine).fit()
    close(fit.params.to_numpy(), judges.params.to_numpy(), 1e-5)
    modes = fit.random_effects["class"].Intercept.to_dict()
    close(modes[label(7)], judges.random_effects["judge"].Intercept[7], 1e-5)
    close(fit.predict(wine[::-7]), judges.predict()[::-7], 1e-5)


def test_nested_levels_are_labelled_and_missing_groups_dropped(data):
    gappy = data.assign(room=(data.id % 4).where(data.index > 2))
    fit = ordmod.cumlogit("y ~ . + (1|school/room)", gappy[["y", "x", "school", "room"]]).fit()
    assert fit.nobs == 797
    assert list(fit.params.index[[0, 1, -1]]) == ["x", "1|2", "sd(Intercept|school:room)"]
    by_id = ordmod.cumlogit("y ~ x + (1|school) + (1|id)", data[3:]).fit().random_effects["id"]
    close(fit.random_effects["school:room"].loc[(2, 3)], by_id.loc[11], 1e-5)


@pytest.mark.parametrize(
    ("term", "options", "fitting", "message"),
    [
        ("(1|one)", {}, {}, "'one' has one level"),
        ("(1|row)", {}, {}, "'row' has one row in every level"),
        ("(1|rating)", {}, {}, "never varies"),
        ("(1|jugde)", {}, {}, "Did you mean 'judge'"),
        ("1|judge", {}, {}, "needs parentheses"),
        ("(0|judge)", {}, {}, "cannot be read"),
        ("(1|)", {}, {}, "cannot be read"),
        ("temp:(1|judge)", {}, {}, "cannot interact"),
        ("(1 + one|judge)", {}, {}, "'one' by 'judge' cannot be estimated"),
        ("(1|judge) + (temp|judge)", {}, {}, "'Intercept' twice"),
        ("(1|judge) + cs(temp|judge)", {}, {}, "'Intercept' twice"),
        ("(C(row)|judge)", {}, {}, "72 random effects"),
        ("(1|judge)", {"group_weights": "bottle"}, {}, "constant within each level of 'judge'"),
        ("(1|judge) + (1|bottle)", {"group_weights": "one"}, {}, "are crossed"),
        ("bottle", {"group_weights": "one"}, {}, "Say which rows form one with groups="),
        ("(1|judge)", {"scale": "~ (1|judge)"}, {}, "main formula"),
        ("(1|judge) + (1|bottle)", {}, {"n_points": 5}, "Quadrature needs nested"),
        ("(1|judge) + (1|bottle)", {}, {"cov_type": "cluster"}, "independent clusters"),
        ("(1|judge)", {}, {"cov_type": "HC0"}, "use 'cluster'"),
        ("(1|judge)", {}, {"n_points": 0}, "n_points must be"),
        ("(1|judge)", {}, {"method": "firth"}, "not available"),
    ],
)
def test_refusals_give_the_reason(wine, term, options, fitting, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.cumlogit(f"{WINE} + {term}", wine.assign(one=1, row=wine.index), **options).fit(**fitting)


def test_a_model_class_refuses_the_other_kind_of_formula(wine):
    for model, formula in (ordmod.OrdinalModel, JUDGES), (ordmod.OrdinalMixedModel, WINE):
        with pytest.raises(ordmod.InputError, match="cannot fit this call"):
            model.from_formula(formula, wine)


def test_fits_without_an_ordinary_maximum_say_so(data, monkeypatch):
    with pytest.warns(ordmod.SeparationWarning, match="'top' predicts"):
        assert (
            not ordmod.cumlogit("y ~ top + (1|id)", data.assign(top=(data.y == 4) & (data.b == 1)))
            .fit()
            .converged
        )
    with pytest.warns(ordmod.ConvergenceWarning, match="do not identify 'sd"):
        ordmod.cumlogit("y ~ x + (1|id) + (1|twin)", data.assign(twin=data.id)).fit(n_points=1)
    with pytest.warns(ordmod.ConvergenceWarning, match="Raise maxiter"):
        ordmod.cumlogit("y ~ x + (1|id)", data).fit(maxiter=1)
    monkeypatch.setattr(estimate, "MOST_NODES", 5)
    with pytest.warns(ordmod.ConvergenceWarning, match="size limit at 5 points"):
        ordmod.cumlogit("severity ~ occasion + (1|subject)", ordmod.datasets.load_insomnia()).fit()


def test_a_start_at_zero_variance_still_finds_the_maximum(judges):
    same_fit(
        judges.model.fit(start_params=judges.params * [1, 1, 1, 1, 1, 1, 0], n_points=judges.n_points),
        judges,
        1e-5,
    )


def test_progress_and_interruption(judges, capsys, monkeypatch):
    judges.model.fit(progress=True)
    assert "Fitting" in capsys.readouterr().err

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(MixedLikelihood, "_integrate", interrupt)
    with pytest.raises(KeyboardInterrupt):
        judges.model.fit(progress=True)


def test_plot(judges, slopes):
    import matplotlib.pyplot as plt

    assert [ax.get_title() for ax in slopes.plot_random_effects().axes] == [
        "Intercept by item",
        "Intercept by id",
        "x by id",
    ]
    figure, ax = plt.subplots()
    assert judges.plot_random_effects(ax=ax) is figure
    modes = judges.random_effects["judge"].Intercept.sort_values()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(map(str, modes.index))
    close(ax.lines[-1].get_xdata(), modes.to_numpy())
    with pytest.raises(ordmod.InputError, match="group= and effect="):
        slopes.plot_random_effects(group="id", ax=ax)
    plt.close("all")


def test_groups_are_counted(wine):
    fit = ordmod.cumlogit(JUDGES, wine, group_weights=np.full(len(wine), 2)).fit(n_points=1)
    assert repr(fit.n_groups) == "{'judge': 18}"
