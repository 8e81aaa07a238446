"""Marginal maximum likelihood and weighted least squares, against published values and brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special
from support import FAMILIES, close, jacobian, panel, probabilities, same_fit

import ordmod

pytestmark = pytest.mark.filterwarnings("ignore:The p-value is rough")

INSOMNIA = ordmod.datasets.load_insomnia().astype({"severity": int})
SCORES = [10, 25, 45, 75]


def insomnia(terms="treat*occasion", data=INSOMNIA, **options):
    return ordmod.ordinal(
        f"severity ~ {terms}",
        data,
        **{"groups": "subject", "time": "occasion", "estimator": "marginal-ml", **options},
    )


def joint(data, formula="y ~ x + b", **options):
    return ordmod.ordinal(formula, data, groups="id", time="t", estimator="marginal-ml", **options)


def test_survey_table_2():
    """Agresti & Natarajan (2001), section 2.4, with the opposite signs."""
    full, additive = insomnia().fit(), insomnia("treat + occasion").fit()
    close(full.params[:3].round(3), [-0.046, -1.074, -0.662])
    close(full.bse[:3].round(3), [0.236, 0.162, 0.244])
    close(full.thresholds.round(2), [-2.27, -0.96, 0.32])
    close(additive.summary_frame().iloc[:2, :2].round(3), [[-0.402, 0.198], [-1.342, 0.136]])
    tests = (
        full.goodness_of_fit("deviance"),
        additive.goodness_of_fit("deviance"),
        full.compare_lr_test(additive),
    )
    assert [(round(test.statistic, 1), test.df) for test in tests] == [(8.0, 6), (15.0, 7), (6.9, 1)]
    close(tests[2].pvalue, 2 * special.ndtr(-np.sqrt(tests[2].statistic)))


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize("family", FAMILIES)
def test_saturated_fit_of_a_sparse_table_matches_a_general_optimiser(family):
    counts = np.array([[9, 0, 0], [6, 0, 0], [5, 7, 3]])
    data = pd.DataFrame(
        {"id": np.arange(18) // 2, "t": np.arange(18) % 2, "y": np.indices((3, 3)).reshape(2, -1).T.ravel()}
    )
    fit = joint(
        data.assign(n=counts.repeat(2)), "y ~ t", group_weights="n", link="probit", **FAMILIES[family]
    ).fit()

    def mismatch(v):
        table, margins = v[3:].reshape(3, 3), probabilities(family, "probit", v[1:3] - [[0], [v[0]]])
        return np.r_[table.sum(axis=1) - margins[0], (table.sum(axis=0) - margins[1])[:2]]

    best = optimize.minimize(
        lambda v: -special.xlogy(counts.ravel(), v[3:]).sum(),
        np.r_[0, -0.4, 0.4, np.full(9, 1 / 9)],
        method="SLSQP",
        bounds=[(None, None)] * 3 + [(1e-14, 1)] * 9,
        constraints={"type": "eq", "fun": mismatch},
        tol=1e-13,
    )
    assert fit.converged
    close(fit.llf, -best.fun, 1e-8)
    close(fit.params, best.x[:3], 1e-4)
    expected = counts.sum() * best.x[3:]
    close(fit.goodness_of_fit("pearson").statistic, ((counts.ravel() - expected) ** 2 / expected).sum(), 1e-3)


def brute_force(data, family, table_of):
    """The tables and log-likelihood in (x, b, thresholds, association); `table_of` gives one table."""
    clusters = [rows.sort_values("t")[["x", "b", "t", "y"]].to_numpy().T for _, rows in data.groupby("id")]

    def tables(p):
        return [
            table_of(probabilities(family, "logit", p[2:5] - (p[0] * x + p[1] * b)[:, None]), p[5:], b[0])
            for x, b, _, _ in clusters
        ]

    def loglik(p):
        return sum(
            np.log(table[tuple(y.astype(int) - 1)])
            for table, (*_, y) in zip(tables(p), clusters, strict=True)
        )

    return tables, loglik


def loglinear_table(margins, alpha, b):
    levels = np.indices((4,) * len(margins))
    table = np.exp(alpha[0] * (levels.sum(axis=0) ** 2 - (levels**2).sum(axis=0)) / 2)
    for _ in range(40):
        for axis, margin in enumerate(margins):
            turned = np.moveaxis(table, axis, -1)
            turned *= margin / turned.reshape(-1, 4).sum(axis=0)
    return table


def dale_table(margins, alpha, b):
    if len(margins) == 1:
        return margins[0]
    f, g, psi = margins[0].cumsum()[:, None], margins[1].cumsum(), np.exp(alpha[0] + alpha[1] * b)
    kappa = 1 + (f + g) * (psi - 1)
    both = (kappa - np.sqrt(kappa**2 + 4 * psi * (1 - psi) * f * g)) / (2 * (psi - 1))
    return np.diff(np.diff(both, axis=0, prepend=0), axis=1, prepend=0)


@pytest.mark.parametrize("family", ["cumulative", "adjacent", "forward"])
@pytest.mark.parametrize(
    ("association", "times", "table_of"),
    [("local", (0, 1, 3), loglinear_table), (ordmod.GlobalOddsRatio("~ b"), (0, 1), dale_table)],
    ids=["loglinear", "dale"],
)
def test_continuous_covariates_match_brute_force(family, association, times, table_of):
    data = panel(1, 40, times)
    fit = joint(data, association=association, **FAMILIES[family]).fit()
    estimate, (tables, loglik) = (
        np.r_[fit.params, fit.association.params],
        brute_force(data, family, table_of),
    )
    close(fit.llf, loglik(estimate))
    close(jacobian(loglik, estimate), 0, 1e-5)
    slopes = jacobian(lambda p: 2 * np.sqrt(np.concatenate(tables(p), axis=None)), estimate)
    close(np.r_[fit.bse, fit.association.bse], np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes))), 1e-6)
    close(fit.aic, 2 * len(estimate) - 2 * fit.llf)


@pytest.mark.parametrize("association", ["saturated", "local", "global"])
def test_profile_likelihood_and_its_derivatives(association):
    model = insomnia(association=association, scale="~ occasion")
    fit = model.fit()
    at = (fit.params + 0.3 * fit.bse).to_numpy()
    close(model.loglike(fit.params), fit.llf)
    close(model.score(fit.params), 0, 1e-5)
    close(model.score(at), jacobian(model.loglike, at), 1e-5)
    close(model.hessian(at), jacobian(model.score, at), 1e-4)
    close(np.linalg.inv(model.information(fit.params)), fit.cov_params(), 1e-6)
    close(model.information(fit.params, observed=True), -model.hessian(fit.params))
    assert model.loglike(-at) == -np.inf
    same_fit(pickle.loads(pickle.dumps(fit)), fit, 0)


def test_independence_is_the_ordinary_likelihood():
    data = panel(2)
    same_fit(
        joint(data, association="independence").fit(),
        ordmod.cumlogit("y ~ x + b", data, estimator="elr").fit(),
    )


def test_order_of_rows_times_and_pattern_counts_are_irrelevant():
    wide = INSOMNIA.pivot(index=["subject", "treat"], columns="occasion", values="severity").reset_index()
    table = wide.groupby(["treat", 0, 1]).size().rename("n").reset_index().assign(subject=lambda d: d.index)
    table = table.melt(["subject", "treat", "n"], var_name="occasion", value_name="severity").astype(int)
    same_fit(insomnia(data=table, group_weights="n").fit(), insomnia().fit())
    same_fit(insomnia(data=INSOMNIA.sample(frac=1, random_state=0), time=None).fit(), insomnia().fit())


def test_incomplete_clusters_form_strata_of_their_own():
    fit = insomnia(data=INSOMNIA.sample(frac=0.8, random_state=0)).fit()
    assert fit.converged
    assert fit.goodness_of_fit("deviance").df == 3 * 8 - 6


def test_likelihood_ratio_test_keeps_the_larger_models_strata():
    full = insomnia().fit()
    statistic, _, df = full.compare_lr_test(insomnia("1").fit())
    close([statistic, df], [full.llr, 3], 1e-6)
    dale = insomnia(association="global").fit()
    close(
        full.compare_lr_test(dale).statistic,
        dale.goodness_of_fit("deviance").statistic - full.goodness_of_fit("deviance").statistic,
    )
    for larger, other, message in [
        (insomnia("treat").fit(), insomnia("occasion").fit(), "not a special case"),
        (full, insomnia("treat", link="probit").fit(), "family or link"),
        (full, insomnia("treat", INSOMNIA[2:]).fit(), "same responses"),
        (dale, insomnia("treat", association="local").fit(), "same association"),
        (full, full, "fewer parameters"),
        (full, insomnia("treat", association=ordmod.GlobalOddsRatio("~ subject")).fit(), "same association"),
        (
            insomnia(association=ordmod.GlobalOddsRatio("~ 0 + treat + subject")).fit(),
            dale,
            "same association",
        ),
    ]:
        with pytest.raises(ordmod.InputError, match=message):
            larger.compare_lr_test(other)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (panel(times=range(40)), {"association": "local"}, r"4\^\d+ response patterns.*Use GEE"),
        (panel(clusters=500, times=range(8)), {"association": "local"}, "cells in 500 tables.*Use GEE"),
        (panel(), {}, "continuous covariate.*'local'"),
        (panel(), {"association": "global"}, "two responses only"),
        (panel(), {"association": ordmod.LocalOddsRatio("RC")}, "not log-linear"),
        (panel(), {"association": "local", "sample_weights": "z"}, "sample_weights"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ordmod.InputError, match=message):
        joint(data, **options)


def sample_functions(function):
    """A function of each margin's proportions, in the order of (treat, occasion), with its covariance."""
    values, blocks = [], []
    for _, rows in INSOMNIA.groupby("treat"):
        wide = rows.pivot(index="subject", columns="occasion", values="severity")
        indicators = np.eye(4)[wide - 1].reshape(-1, 8)
        both = lambda p: np.r_[function(p[:4]), function(p[4:])]  # noqa: E731
        slopes = jacobian(both, indicators.mean(axis=0), 1e-5)
        values.append(both(indicators.mean(axis=0)))
        blocks.append(slopes @ np.cov(indicators.T, ddof=0) @ slopes.T / len(wide))
    return np.concatenate(values), np.linalg.inv(linalg.block_diag(*blocks))


@pytest.mark.parametrize(
    ("options", "function"),
    [
        ({}, lambda p: special.logit(p.cumsum()[:3])),
        ({"family": "adjacent"}, lambda p: -np.diff(np.log(p))),
        (
            {"family": "continuation", "link": "probit"},
            lambda p: special.ndtri(p[:3] / p[::-1].cumsum()[:0:-1]),
        ),
        ({"scores": SCORES}, lambda p: p @ SCORES),
    ],
)
def test_least_squares_has_its_closed_form(options, function):
    fit, (values, weights) = (
        insomnia("treat + occasion", estimator="wls", **options).fit(),
        sample_functions(function),
    )
    x = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    design = (
        np.c_[x, np.ones(4)]
        if "scores" in options
        else np.c_[-x.repeat(3, axis=0), np.tile(np.eye(3), (4, 1))]
    )
    covariance = np.linalg.inv(design.T @ weights @ design)
    estimate = covariance @ design.T @ weights @ values
    residual, test = values - design @ estimate, fit.goodness_of_fit("wald")
    close(fit.params, estimate)
    close(fit.cov_params(), covariance)
    close([test.statistic, test.df], [residual @ weights @ residual, len(values) - len(estimate)])
    assert "weighted least squares" in str(fit.summary())


def test_a_saturated_mean_model_gives_the_sample_means():
    fit, rows = (
        insomnia(estimator="wls", scores=dict(enumerate(SCORES, 1))).fit(),
        INSOMNIA.assign(s=np.array(SCORES)[INSOMNIA.severity - 1]),
    )
    groups, prediction = rows.groupby(["treat", "occasion"]).s, fit.get_prediction()
    close(prediction.predicted, groups.transform("mean"))
    close(prediction.se, groups.transform("sem", ddof=0))
    for refused in fit.odds_ratios, lambda: fit.predict(which="prob"), lambda: fit.llf:
        with pytest.raises(ordmod.UnavailableError):
            refused()


def test_least_squares_without_groups_and_with_empty_margins():
    data = ordmod.datasets.load_mental_health()
    fit, ml = (
        ordmod.cumlogit("status ~ ses", data, weights="count", estimator=name).fit() for name in ("wls", "ml")
    )
    assert (abs(fit.params - ml.params) < 0.1 * ml.bse).all()
    with pytest.raises(ordmod.InputError, match="'1' never occurs"):
        ordmod.cumlogit("status ~ ses", data[1:], weights="count", estimator="wls").fit()


def test_sparse_tables_and_infinite_associations_are_reported():
    with pytest.warns(ordmod.DataWarning, match="errors may be too small"):
        joint(panel(dropped=0, clusters=60), "y ~ t + b").fit()
    data = panel(clusters=40, cuts=(0,)).assign(y=lambda d: d.id % 3 == 0)
    with pytest.warns(ordmod.ConvergenceWarning, match="may be infinite"):
        assert not joint(data, "y ~ b", association="local").fit().converged
