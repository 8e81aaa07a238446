"""Estimated associations against their likelihoods, written out pair by pair; and what they must ignore."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import close, jacobian, panel, same_fit

import ordmod
from ordmod import GlobalOddsRatio, LocalOddsRatio

pytestmark = pytest.mark.filterwarnings("ignore:The working covariance")
BY_CUTS = GlobalOddsRatio("~ 0 + cuts")


def fit_to(data, association, formula="y ~ x", **options):
    options = {"groups": "id", "time": "t", "association": association} | options
    return ordmod.cumlogit(formula, data, **options).fit(progress=False)


def stands(seed, clusters=80, size=12):
    """Long clusters with a latent correlation of 0.6, and a rare top level."""
    rng, ids = np.random.default_rng(seed), np.arange(clusters).repeat(size)
    x = rng.normal(size=clusters)[ids]
    z = np.sqrt(0.6) * rng.normal(size=clusters)[ids] + np.sqrt(0.4) * rng.normal(size=len(ids))
    y = 1 + np.digitize(x + special.logit(stats.norm.cdf(z)), [0.5, 4.2])
    return pd.DataFrame({"id": ids, "t": np.tile(np.arange(size), clusters), "x": x, "y": y})


def pairs_of(data):
    """The positions of the earlier and the later rows."""
    rows = data[["id", "t"]].assign(row=np.arange(len(data)))
    return rows.merge(rows, on="id").query("t_x < t_y")[["row_x", "row_y"]].to_numpy().T


def collapsed_loglik(log_odds, below, seen):
    """Of 2 x 2 tables with the margins `below`, by Gieger's (17)."""
    (a, b), psi = below, np.exp(log_odds)
    kappa = 1 + (a + b) * (psi - 1)
    both = (kappa - np.sqrt(kappa**2 + 4 * psi * (1 - psi) * a * b)) / (2 * (psi - 1))
    cells = np.where(seen[1], both, a - both), np.where(seen[1], b - both, 1 - a - b + both)
    return np.log(np.where(seen[0], *cells)).sum()


def local_loglik(params, prob, level):
    """Of pairs with the margins `prob`, (2, n, K), by raking."""
    spacing = params[1:] / np.sqrt(np.mean(params[1:] ** 2)) if len(params) > 1 else np.ones(3)
    scores = np.r_[0, spacing.cumsum()]
    tables = np.tile(np.exp(params[0] * np.outer(scores, scores)), (prob.shape[1], 1, 1))
    for _ in range(100):
        tables *= (prob[0] / tables.sum(axis=2))[:, :, None]
        tables *= (prob[1] / tables.sum(axis=1))[:, None]
    return np.log(tables[np.arange(len(tables)), level[0], level[1]]).sum()


@pytest.mark.parametrize("data", [stands(7), panel(2)], ids=["rare level", "four levels"])
def test_odds_ratios_by_cuts_maximise_the_likelihoods_of_the_collapsed_tables(data):
    fit, (first, second) = fit_to(data, BY_CUTS), pairs_of(data)
    below, y, m = fit.predict().to_numpy().cumsum(axis=1), data.y.to_numpy(), data.y.max() - 1
    assert fit.converged
    assert not fit.association.boundary
    for (j, k), found in zip(np.ndindex(m, m), fit.association.params, strict=True):
        table = (below[first, j], below[second, k]), (y[first] <= j + 1, y[second] <= k + 1)
        best = optimize.minimize_scalar(lambda x, t=table: -collapsed_loglik(x, *t), bounds=(0.1, 9))
        close(found, best.x, 1e-4)


def test_odds_ratios_by_cuts_and_their_errors_are_woolfs_when_the_margins_are_free():
    data = panel(3, 300, times=(0, 1), dropped=0)
    wide = data.pivot(index="id", columns="t", values="y")
    found = fit_to(data, BY_CUTS, "y ~ 1", nonparallel="~ t").association
    tables = np.array([pd.crosstab(wide[0] > j + 1, wide[1] > k + 1) for j, k in np.ndindex(3, 3)])
    close(found.params, np.log(tables).reshape(9, 4) @ [1, -1, -1, 1])
    close(found.bse, np.sqrt((1 / tables).sum(axis=(1, 2))), 1e-5)


def test_only_the_odds_ratio_of_an_empty_cell_is_infinite():
    data = stands(7)
    fallen = (data.y == 1) & (data.groupby("id").y.cummax() == 3)
    data["y"] += fallen
    data.loc[data.id == 0, "y"] = [1] * 11 + [3]
    with pytest.warns(ordmod.BoundaryWarning):
        fit = fit_to(data, BY_CUTS)
    assert fit.converged
    assert fit.association.boundary == ("cuts[2|3,1|2]",)
    assert fit.association.bse.notna().sum() == 3


def test_curves_by_cuts_stay_finite_when_only_some_lags_have_empty_cells():
    data = stands(7)
    first, second = pairs_of(data)
    y, t = data.y.to_numpy(), data.t.to_numpy()
    assert len(set((t[second] - t[first])[(y[first] == 3) & (y[second] == 1)])) < 11
    fit = fit_to(data, GlobalOddsRatio("~ cuts + s(lag, by=cuts)"))
    assert fit.converged
    assert fit.convergence.iterations < 60
    assert not fit.association.boundary


@pytest.mark.parametrize("time", ["t", None])
@pytest.mark.parametrize("structure", ["uniform", "time.exch"])
def test_local_odds_ratios_maximise_the_likelihood_of_the_pairs_at_their_margins(structure, time):
    data = panel(4)
    fit, pairs = fit_to(data, LocalOddsRatio(structure), "y ~ x + b", time=time), pairs_of(data)
    prob, level = fit.predict().to_numpy()[pairs], data.y.to_numpy()[pairs] - 1
    close(jacobian(lambda p: local_loglik(p, prob, level), fit.association.params), 0, 1e-4)


def test_local_odds_ratios_by_times_rest_on_their_own_pairs():
    data = panel(4)
    fit, pairs = fit_to(data, LocalOddsRatio("category.exch"), "y ~ x + b"), pairs_of(data)
    pairs = pairs[:, (data.t.to_numpy()[pairs].T == [0, 3]).all(axis=1)]
    prob, level = fit.predict().to_numpy()[pairs], data.y.to_numpy()[pairs] - 1
    close(jacobian(lambda p: local_loglik(p, prob, level), fit.association.params[["pair[0,3]"]]), 0, 1e-4)


@pytest.mark.parametrize(
    ("association", "options"),
    [
        ("local", {}),
        ("local", {"time": None}),
        ("local", {"time": "day"}),
        ("local", {"time": None, "estimator": "marginal-ml"}),
        (LocalOddsRatio("category.exch"), {}),
        ("global", {"time": None}),
        (BY_CUTS, {}),
        ("exchangeable", {"time": None}),
    ],
    ids=str,
)
@pytest.mark.parametrize("covariate", ["t", "crossover", "between"])
def test_covariates_do_not_pass_for_association(association, options, covariate):
    rng, ids, t = np.random.default_rng(0), np.arange(1000).repeat(2), np.tile([0, 1], 1000)
    x = {"t": t, "crossover": (t + ids) % 2, "between": ids % 2}[covariate]
    y = np.digitize(2 * x + rng.logistic(size=2000), [0, 1, 2])
    data = pd.DataFrame({"id": ids, "t": t, "day": t + rng.uniform(size=2000), "x": x, "y": y})
    fit = fit_to(data, association, **options)
    assert fit.association.tvalues.abs().max() < 3
    if options.get("time") != "day":
        # Three standard errors.
        close(fit.association_frame()[["empirical", "fitted"]], 0, 0.4)


@pytest.mark.parametrize(("association", "time"), [(BY_CUTS, "t"), ("local", "t"), ("local", None)], ids=str)
def test_weights_deletion_and_saving_agree_with_refits(association, time):
    data = panel(5, 40, dropped=0).assign(n=lambda d: d.id % 2 + 1, y=lambda d: d.y.clip(upper=3))
    weighted = fit_to(data, association, time=time, group_weights="n")
    copied = fit_to(pd.concat([data, data[data.n > 1].assign(id=data.id + 100)]), association, time=time)
    same_fit(weighted, copied, 1e-6)
    close(weighted.association.summary_frame(), copied.association.summary_frame(), 1e-4)
    surveyed = fit_to(data, association, time=time, sample_weights="n")
    close(surveyed.association.params, copied.association.params, 1e-6)

    fit = fit_to(data, association, time=time)
    loaded = pickle.loads(pickle.dumps(fit))
    close(loaded.association_frame(), fit.association_frame())
    without = fit_to(data[data.id != 3], association, time=time)
    close(loaded.get_influence("exact", n_jobs=1).dfbeta.loc[3], fit.params - without.params, 1e-5)


@pytest.mark.parametrize(
    ("association", "estimator"),
    [
        *(
            (name, "gee")
            for name in ("exchangeable", "global", BY_CUTS, "local", LocalOddsRatio("time.exch"))
        ),
        *((name, "marginal-ml") for name in ("independence", "global", BY_CUTS, "local")),
    ],
    ids=str,
)
def test_order_labels_and_reference_levels_are_irrelevant_without_times(association, estimator):
    data = panel(6, 500, times=(0, 1), dropped=0.05).assign(g=lambda d: np.where(d.x > 0, "u", "v"))
    other = data.sort_values("y").assign(id=lambda d: (d.id * 7 % 500).astype(str))
    other["g"] = other.g.map({"u": "z", "v": "v"})
    one, two = (fit_to(rows, association, "y ~ g", time=None, estimator=estimator) for rows in (data, other))
    close(one.predict().loc[other.index], two.predict(), 1e-6)
    close(one.association.summary_frame(), two.association.summary_frame(), 1e-4)
    close(one.association_frame(), two.association_frame(), 1e-6)
    if estimator != "gee":
        columns = ["statistic", "df"]
        first, second = (fit.goodness_of_fit().loc[["deviance", "pearson"], columns] for fit in (one, two))
        close(first, second, 1e-5)


def test_the_deviance_of_interchangeable_rows_is_that_of_their_unordered_table():
    data = panel(7, 400, times=(0, 1), dropped=0)
    fit = fit_to(data.sort_values("y"), "independence", "y ~ 1", time=None, estimator="marginal-ml")
    seen, p = data.groupby("id").y.agg(["min", "max"]).value_counts(), data.y.value_counts(normalize=True)
    expected = np.array([400 * p[j] * p[k] * (1 if j == k else 2) for j, k in seen.index])
    test = fit.goodness_of_fit("deviance")
    close([test.statistic, test.df], [2 * seen @ np.log(seen / expected), 10 - 1 - 3], 1e-6)


def test_a_saved_fit_whose_solution_lacks_its_local_odds_ratios_still_answers():
    fit = fit_to(panel(8), LocalOddsRatio("time.exch"), time=None)
    expected, solved = fit.get_influence().cooks_distance, fit._fit.solved
    assert fit.association.bse.notna().all()
    fit._fit = replace(fit._fit, solved=replace(solved, params=solved.params[: len(fit.params)]))
    close(pickle.loads(pickle.dumps(fit)).get_influence().cooks_distance, expected)
