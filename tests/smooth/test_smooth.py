"""Smooth terms: their bases, penalties and smoothness, in every fitter."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate, optimize, special
from support import FAMILIES, close, jacobian, same_fit

import ordmod
from ordmod.smooth import splines

pytestmark = pytest.mark.filterwarnings("ignore:The basis of")

TRIAL = ordmod.datasets.simulate_trial(200).assign(
    y=lambda d: d.severity.cat.codes + 1, n=lambda d: d.index % 3 + 1
)
ROUTES = {
    "OrdinalGAM": ("", {}),
    "OrdinalMixedModel": (" + (1 | subject)", {}),
    "OrdinalGEE": ("", {"groups": "subject", "association": "global"}),
}
every_route = pytest.mark.parametrize("route", ROUTES)


def fit(terms, route="OrdinalGAM", data=TRIAL, fitting=None, **options):
    extra, keywords = ROUTES[route]
    return ordmod.ordinal(f"y ~ {terms}{extra}", data, **keywords, **options).fit(**fitting or {})


@pytest.mark.parametrize(
    "case",
    json.loads((Path(__file__).parents[1] / "reference/smooth.json").read_text()),
    ids=lambda case: case["terms"],
)
def test_matches_mgcv(case):
    """mgcv estimates the thresholds by marginal likelihood too, which moves probabilities by up to 0.001."""
    i = np.arange(1, 1501)
    data = pd.DataFrame(
        {"x": i * 2**0.5 % 1, "z": (i * 3**0.5 % 1) ** 2, "w": i * 7**0.5 % 1, "g": pd.Categorical(i % 2)}
    )
    latent = np.sin(2 * np.pi * data.x) * (1 + i % 2) + 2 * data.z * data.w + special.logit(i * 5**0.5 % 1)
    result = fit(case["terms"], data=data.assign(y=np.digitize(latent, [-1, 0.3, 1.5])))
    close(result.predict(pd.concat([data[:12], data[:2].assign(x=[-0.2, 1.3])])), case["prob"], 1e-3)
    assert abs(result.nobs - result.df_resid - case["edf"]) < 0.01


@pytest.mark.parametrize("kind", ["cr", "cc", "dr"])
def test_penalty_is_the_integrated_squared_second_derivative(kind):
    x = np.sort(np.r_[0, np.random.default_rng(0).uniform(size=25) ** 2, 1])
    margin, grid = splines.make_margin(kind, 7, x, None, False), np.linspace(0, 1, 200_001)
    second = np.diff(margin.spline(grid), 2, axis=0)[:, margin.n_flat :] / grid[1] ** 2
    integral = integrate.trapezoid(second[:, :, None] * second[:, None], dx=grid[1], axis=0)
    root = np.sqrt(margin.roughness[margin.n_flat :])
    close(integral / np.outer(root, root) * root[0] ** 2 / integral[0, 0], np.eye(len(root)), 2e-3)


def test_demmler_reinsch_functions_are_orthogonal_and_oscillate_in_order():
    x = np.linspace(0, 1, 60)
    values = splines.make_margin("dr", 8, x, None, False).spline(x)
    close(np.corrcoef(values[:, 1:].T), np.eye(7))
    assert list((np.diff(np.sign(values), axis=0) != 0).sum(axis=0)) == list(range(8))


@pytest.mark.parametrize("route", [*ROUTES, "marginal-ml"])
def test_regression_spline_is_an_ordinary_fit_to_b_splines(route):
    data, knots = TRIAL[TRIAL.visit % 2 == TRIAL.subject % 2], [0.3, 0.6]
    padded = np.r_[[data.time.min()] * 4, knots, [data.time.max()] * 4]
    columns = interpolate.BSpline.design_matrix(data.time, padded, 3).toarray()[:, 1:]
    data = data.assign(**{f"b{j}": column for j, column in enumerate(columns.T)})
    options = {} if route in ROUTES else {"groups": "subject", "estimator": route, "association": "local"}
    smooth, plain = (
        fit(terms, route if route in ROUTES else "OrdinalGAM", data, **options)
        for terms in (f"treat + s(time, bs='bs', knots={knots})", "treat + b0 + b1 + b2 + b3 + b4")
    )
    close(smooth.predict(), plain.predict(), 1e-5)
    close(smooth.bse["treat"], plain.bse["treat"], 1e-5)
    close(smooth.smooth_terms.iloc[0, :3], [5, 5, plain.wald_test("b0, b1, b2, b3, b4").statistic], 1e-4)


def penalty_of(result):
    return np.diag(result._fit.smoothing.precision)


@pytest.mark.parametrize("family", FAMILIES)
def test_estimate_maximises_the_penalized_likelihood_and_sp_the_marginal_one(family):
    data, options = TRIAL[:300], {"link": "cloglog", **FAMILIES[family]}
    result = fit("treat + s(time)", data=data, **options)
    information, penalty = -result.model.hessian(result.params), penalty_of(result)
    close(result.model.score(result.params), penalty @ result.params, 1e-6)
    close(result.cov_params(), np.linalg.inv(information + penalty), 1e-6)
    edf = np.diag(result.cov_params() @ information)
    close(
        [result.edf.iloc[0], result.aic],
        [edf[1:10].sum(), 2 * edf.sum() - 2 * result.model.loglike(result.params)],
        1e-6,
    )

    def loss(log_sp):
        at = fit(f"treat + s(time, sp={float(np.exp(log_sp))})", data=data, **options)
        determinants = np.linalg.slogdet(at.cov_params())[1] + 8 * log_sp
        return -at.llf + (at.params @ penalty_of(at) @ at.params - determinants) / 2

    chosen = np.log(result.sp["s(time)"])
    close(optimize.minimize_scalar(loss, (chosen - 1, chosen + 1), tol=1e-5).x, chosen, 1e-3)


def test_mixed_estimate_maximises_the_penalized_marginal_likelihood():
    result = fit("treat + s(time)", "OrdinalMixedModel", fitting={"n_points": 7})
    model, penalty = result.model, penalty_of(result)
    close(model.loglike(result.params, 7), result.llf)
    score, information = model.score(result.params, 7), penalty - model.hessian(result.params, 7)
    close(score[:-1], (penalty @ result.params)[:-1], 1e-4)
    close(result.cov_params(), np.linalg.inv(information), 1e-4)
    # At the best smoothness, the penalty equals the degrees of freedom that the curvature uses.
    close(result.params @ penalty @ result.params, result.edf.iloc[0] - 1, 2e-3)

    def log_determinant(sd):
        at = np.ix_(*[np.flatnonzero(penalty.diagonal())] * 2)
        return np.linalg.slogdet((penalty - model.hessian(np.r_[result.params[:-1], sd], 7))[at])[1]

    close(score[-1], jacobian(log_determinant, result.params[-1:], 0.01)[0] / 2, 0.05)


def test_a_curve_of_a_cluster_level_variable_does_not_take_the_clusters_variance():
    rng, cluster = np.random.default_rng(8), np.arange(200) // 10
    data = {"subject": cluster, "x": rng.random(20)[cluster]}
    data["y"] = np.digitize(rng.normal(size=20)[cluster] + rng.logistic(size=200), [-1, 0, 1])
    smooth, line = (fit(terms, "OrdinalMixedModel", data) for terms in ("s(x)", "x"))
    assert (smooth.smooth_terms.filter(like="pvalue") > 0.05).all(axis=None)
    close(smooth.params.iloc[-1], line.params.iloc[-1], 0.05)


def test_gee_solves_giegers_penalized_equations_with_his_covariances():
    result = ordmod.cumlogit("y ~ treat + s(time)", TRIAL, groups="subject").fit()
    plain, penalty = ordmod.cumlogit("y ~ treat + s(time)", TRIAL), penalty_of(result)
    scores = pd.DataFrame(plain.score_obs(result.params)).groupby(TRIAL.subject).sum().to_numpy()
    bread = np.linalg.inv(plain.information(result.params) + penalty)
    close(scores.sum(axis=0), penalty @ result.params, 1e-5)
    close(result.cov_naive, bread)
    close(result.cov_params(), bread @ (scores.T @ scores + penalty) @ bread)


def test_cross_validation_is_not_fooled_by_copies_within_clusters():
    copied = TRIAL.loc[TRIAL.index.repeat(10)]
    one, ten = (ordmod.cumlogit("y ~ s(time)", data, groups="subject").fit() for data in (TRIAL, copied))
    close(ten.edf, one.edf, 1e-3)
    assert fit("s(time)", data=copied).edf.iloc[0] > fit("s(time)").edf.iloc[0] + 2


@every_route
@pytest.mark.parametrize("family", ["cumulative", "adjacent", "continuation"])
def test_headline_formula_finds_the_curve(route, family):
    result = fit("treat*occasion + s(time)", route, family=family)
    frame, text = result.smooth_frame(), str(result.summary())
    assert type(result.model).__name__ == route
    assert result.converged
    assert np.corrcoef(frame.estimate, np.sin(2 * np.pi * frame.time))[0, 1] > 0.95
    assert (result.smooth_terms.filter(like="pvalue") < 1e-4).all(axis=None)
    assert "Smooth terms" in text
    assert "s(time).1" not in text + repr(result) + str(result.odds_ratios())
    close(result.wald_test_terms().table.loc["s(time)", "statistic"], result.smooth_terms.statistic.iloc[0])
    close(pickle.loads(pickle.dumps(result)).predict(TRIAL[:3]), result.predict(TRIAL[:3]), 0)


@every_route
@pytest.mark.parametrize("basis", ["cr", "ps", "dr"])
def test_an_infinite_penalty_leaves_a_line(route, basis):
    stiff, line = fit(f"treat + s(time, bs='{basis}', sp=np.inf)", route), fit("treat + time", route)
    new = TRIAL[:4].assign(time=[-1, 0, 1, 2])
    close(stiff.edf, 1, 1e-5)
    close(stiff.get_prediction(new).summary_frame(), line.get_prediction(new).summary_frame(), 1e-4)
    close(*(result.qic if route == "OrdinalGEE" else result.aic for result in (stiff, line)), 1e-6)


@every_route
def test_df_and_sp_fix_the_smoothness(route):
    result = fit("s(time, df=3.5) + s(subject, k=5, df=2)", route)
    close(result.edf, [3.5, 2], 1e-3)
    one, other = result.sp.values()
    same_fit(fit(f"s(time, sp={one}) + s(subject, k=5, sp={other})", route), result, 1e-5)


@every_route
def test_weights_units_and_order_of_rows_are_irrelevant(route):
    weighted = fit("s(time, by=occasion)", route, weights="n")
    repeated = TRIAL.loc[TRIAL.index.repeat(TRIAL.n)].sample(frac=1, random_state=0)
    other = fit(
        "s(time, by=occasion)",
        route,
        repeated.assign(time=1e6 * repeated.time + 1e8, occasion=repeated.occasion / 1e3),
    )
    close(other.smooth_terms, weighted.smooth_terms, 1e-3)
    close(other.predict().groupby(level=0).first(), weighted.predict(), 1e-4)


def test_sample_weights_have_no_scale():
    one, other = (fit("treat + s(time)", sample_weights=TRIAL.n * factor) for factor in (1, 1e-5))
    close(one.summary_frame(), other.summary_frame(), 1e-5)
    close(one.smooth_terms, other.smooth_terms, 1e-5)


@pytest.mark.parametrize("basis", ["cr", "ps", "dr", "bs"])
def test_curves_are_centred_and_extrapolate_linearly(basis):
    result = fit(f"s(time, bs='{basis}')")
    close(result.smooth_frame(at=TRIAL.time).estimate.mean(), 0)
    curve = lambda t: result.smooth_frame(at=t).estimate.to_numpy()  # noqa: E731
    end = result.knots["s(time)"][-1]
    close(np.diff(curve([end, end + 1, end + 2])), jacobian(curve, [end], 1e-7)[0, 0], 1e-4)
    close(
        result.predict({"time": [0.2, 3]}, "linear"), result.thresholds.to_numpy() - curve([0.2, 3])[:, None]
    )


def test_cyclic_curves_repeat():
    result = fit("s(time, bs='cc', knots=[0, 1])")
    frame = result.smooth_frame(at=[0, 1, 0.3, -1.7])
    close(frame.iloc[[0, 2], 1:], frame.iloc[[1, 3], 1:].to_numpy())


@every_route
@pytest.mark.parametrize("basis", ["cr", "cc", "ps", "dr", "bs"])
@pytest.mark.parametrize("visits", [3, 4])
def test_few_distinct_values_just_work(route, basis, visits):
    result = fit(f"treat * visit + s(visit, bs='{basis}')", route, TRIAL[TRIAL.visit <= visits])
    assert result.converged
    assert result.smooth_terms.max_edf.iloc[0] == visits - 2
    assert "visit" in result.params


def test_a_linear_term_takes_the_smooths_linear_part():
    both, alone = fit("time + s(time)"), fit("s(time)")
    close([both.llf, both.edf.iloc[0] + 1], [alone.llf, alone.edf.iloc[0]], 1e-6)
    close(both.params["time"], np.polyfit(TRIAL.time, alone.smooth_frame(at=TRIAL.time).estimate, 1)[0], 1e-5)
    hidden = fit("C(visit) + s(visit)")
    close(hidden.bse[:5], fit("C(visit)").bse[:5], 1e-5)
    assert hidden.smooth_terms.pvalue.isna().all()


def test_curves_by_a_factor_include_its_main_effect():
    data = TRIAL.assign(arm=np.where(TRIAL.treat, "drug", "placebo"))
    implied, listed = fit("s(time, by=arm)", data=data), fit("arm + s(time, by=arm)", data=data)
    assert list(listed.edf.index) == ["s(time):arm[drug]", "s(time):arm[placebo]"]
    same_fit(implied, listed)
    close(listed.predict(data[-1:]), listed.predict()[-1:])
    assert len(listed.plot_smooth("s(time)").axes) == 2
    with pytest.raises(ordmod.InputError, match="'other', not among"):
        listed.predict(data.assign(arm="other"))


@every_route
def test_threshold_curves_and_smooth_dispersion(route):
    result = fit("treat", route, family="continuation", nonparallel="~ s(time, k=6)", scale="~ s(visit, k=4)")
    assert list(result.edf.index) == ["s(time)@1|2", "s(time)@2|3", "s(time)@3|4", "s(visit)@scale"]
    assert result.converged
    assert np.isfinite(result.smooth_terms).all(axis=None)


def test_a_smooth_association_follows_the_lag():
    rng, lag = np.random.default_rng(0), np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
    latent = rng.multivariate_normal(np.zeros(10), 0.2 + 0.8 * 0.5**lag, 600, method="cholesky").ravel()
    data = pd.DataFrame(
        {"id": np.arange(6000) // 10, "t": np.arange(6000) % 10, "y": np.digitize(latent, [-0.5, 0.5])}
    )
    result, by_cuts = (
        ordmod.cumlogit("y ~ 1", data, groups="id", time="t", association=ordmod.GlobalOddsRatio(terms)).fit()
        for terms in ("~ s(lag)", "~ s(lag, by=cuts, k=5)")
    )
    association, frame = result.association, result.association_frame()
    close(
        association.params["Intercept"] + association.smooth_frame(at=frame.index).estimate,
        frame.fitted.to_numpy(),
    )
    close(frame.fitted, frame.empirical, 0.15)
    assert association.smooth_terms.nonlinear_pvalue.iloc[0] < 1e-4
    assert "Association smooths" in str(result.summary())
    assert len(by_cuts.association.plot_smooth().axes) == 4


@pytest.mark.parametrize("criterion", ["aic", "sic"])
def test_selected_knots_are_a_local_minimum_of_the_criterion(criterion):
    candidates = [0.1, 0.25, 0.4, 0.55, 0.7, 0.85]
    result = fit(f"s(time, bs='bs', knots={candidates}, select='{criterion}')")
    kept = set(result.knots["s(time)"][1:-1].round(9).tolist())

    def value(knots):
        return getattr(fit(f"s(time, bs='bs', knots={sorted(knots)})"), criterion.replace("s", "b"))

    close(getattr(result, criterion.replace("s", "b")), value(kept))
    assert kept < set(candidates)
    assert all(value(kept ^ {knot}) > value(kept) for knot in candidates)


@pytest.mark.parametrize("route", ["OrdinalMixedModel", "OrdinalGEE"])
def test_knots_can_be_selected_with_clusters(route):
    result = fit("s(time, bs='bs', k=7, select='sic')", route)
    assert 3 <= result.edf.iloc[0] < 6
    assert "knots were selected" in str(result.summary())


@pytest.mark.parametrize("options", [{}, {"groups": "id"}])
def test_p_values_are_uniform_when_there_is_no_curve(options):
    pvalues = []
    for seed in range(120):
        rng, cluster = np.random.default_rng(seed), np.arange(300) // 5
        y = np.digitize(rng.logistic(size=300) + bool(options) * rng.normal(size=60)[cluster], [-1, 1])
        data = {"id": cluster, "x": rng.uniform(size=60)[cluster], "y": y}
        pvalues.append(
            ordmod.cumlogit("y ~ s(x)", data, **options).fit().smooth_terms.filter(like="pvalue").iloc[0]
        )
    # Three standard errors of a share of 0.2 in 120.
    assert (np.abs((np.array(pvalues) < 0.2).mean(axis=0) - 0.2) < 0.11).all()


@pytest.mark.parametrize("cycles", [1.5, 4])
def test_a_basis_that_is_too_small_warns(cycles):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(size=2000)})
    data["y"] = np.digitize(1.5 * np.sin(2 * np.pi * cycles * data.x) + rng.logistic(size=2000), [-1, 1])
    with pytest.warns(ordmod.DataWarning, match=r"basis of 's\(x\)' may be too small"):
        fit("s(x, k=5)", data=data)
    assert "too small" not in str(fit("s(x, k=30)", data=data).summary())


def test_plots_and_frames():
    result = fit("s(time) + te(visit, subject, k=3)", "OrdinalGEE")
    curve, surface, _ = result.plot_smooth().axes
    assert [text.get_text() for text in curve.get_legend().get_texts()] == [
        "95% robust band",
        "95% model-based band",
    ]
    assert (curve.get_xlabel(), surface.get_xlabel(), surface.get_ylabel()) == ("time", "visit", "subject")
    frame = result.smooth_frame("s(time)", alpha=0.1)
    close(frame.naive_upper - frame.estimate, special.ndtri(0.95) * frame.naive_se)
    assert result.plot_smooth("s(time)", ax=curve) is curve.figure
    for call in (
        result.smooth_frame,
        lambda: result.plot_smooth(ax=curve),
        lambda: result.smooth_frame("s(tim)"),
    ):
        with pytest.raises(ordmod.InputError, match=r"s\(time\)"):
            call()


def test_continuous_response_and_other_estimators():
    data = TRIAL.assign(y=np.sin(2 * np.pi * TRIAL.time) + np.random.default_rng(5).logistic(size=len(TRIAL)))
    frame = fit("s(time)", data=data, fitting={"cov_type": "HC0"}).smooth_frame()
    assert (abs(frame.estimate - np.sin(2 * np.pi * frame.time)) < 4 * frame.se).all()
    for name in "slr", "elr":
        close(fit("s(time)", estimator=name).predict(), fit("s(time)").predict(), 0.04)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("s(time, visit)", {}, r"te\(x, z\)"),
        ("s(time):treat", {}, "by=g"),
        ("s(time, bs='tp')", {}, "Did you mean 'cr'"),
        ("s(subject, bs='re')", {}, r"\(1 \| g\)"),
        ("s(time, k=2)", {}, "at least 3"),
        ("s(time, sp=-1)", {}, "zero or more"),
        ("s(time, sp=1, df=3)", {}, "not both"),
        ("s(time, m=2)", {}, "'m'"),
        ("s(time, bs='bs', knots=[2])", {}, "strictly between"),
        ("s(time, knots=[3, 4, 5])", {}, "outside the data"),
        ("s(time, select='aic')", {}, "bs='bs'"),
        ("s(severity)", {}, "must be numeric"),
        ("s(0 * time)", {}, "to vary"),
        ("s(time) + s(time, k=5)", {}, "repeated smooth"),
        ("I(s(time))", {}, "term of its own"),
        ("(s(time) | subject)", {}, "cannot be read"),
        ("s(time)", {"fitting": {"method": "firth"}}, "firth"),
        ("s(time)", {"groups": "subject", "estimator": "marginal-ml"}, "no penalized smooths"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(ordmod.InputError, match=message):
        fit(terms, **options)


def test_an_impossible_df_and_separation_are_reported():
    with pytest.warns(ordmod.DataWarning, match="cannot have df=20"):
        fit("s(time, df=20)")
    for route in ROUTES:
        with pytest.warns(ordmod.SeparationWarning, match="'top'"):
            result = fit("top + s(time)", route, TRIAL.assign(top=(TRIAL.y == 4) * TRIAL.treat))
        assert "s(time)" in str(result.summary())
    with pytest.warns(ordmod.SeparationWarning, match="all but perfectly"):
        assert not fit("s(time)", data=TRIAL.assign(y=TRIAL.visit % 4 == 2, time=TRIAL.visit)[:60]).converged


@pytest.mark.parametrize(("terms", "options"), [("", {}), ("", {"groups": "id"}), (" + (1 | id)", {})])
def test_shrinkage_is_not_taken_for_a_wrong_link(terms, options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.uniform(size=3000), "x": rng.normal(size=3000), "id": np.arange(3000) // 3})
    location = 2 * np.sin(np.pi * data.t) - 1 + data.x / 2 + bool(terms) * rng.normal(size=1000)[data.id]
    data["y"] = np.digitize(location + rng.logistic(size=3000), [-1, 0, 1.5])
    shrunk, free = (
        ordmod.cumlogit(f"y ~ x + s(t, k=3, {smoothness})" + terms, data, **options).fit()
        for smoothness in ("df=1.7", "sp=0")
    )
    assert shrunk.score_test(link=True).statistic == pytest.approx(
        free.score_test(link=True).statistic, abs=0.5
    )
