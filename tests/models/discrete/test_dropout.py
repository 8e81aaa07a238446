"""Weighted GEE and selection models, against direct calculations and complete data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special
from support import FAMILIES, close, jacobian, panel, probabilities

import ordmod


def trial(seed=0, clusters=300, previous=0.7, current=0.0):
    """All the rows, with whether each is seen."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.arange(clusters).repeat(4), "t": np.tile(np.arange(4), clusters)})
    data = data.assign(b=data.g % 2, x=rng.normal(size=len(data)))
    latent = (
        1.5 * rng.normal(size=clusters)[data.g] + 0.3 * data.t - 0.6 * data.b + rng.logistic(size=len(data))
    )
    y = np.digitize(latent, [-1, 0.5, 2]).reshape(-1, 4)
    stays = rng.uniform(size=(clusters, 3)) > special.expit(-2.6 + previous * y[:, :3] + current * y[:, 1:])
    return data.assign(y=y.ravel(), seen=np.c_[np.ones(clusters), stays].cumprod(axis=1).ravel() > 0)


FULL = trial()
DATA = FULL[FULL.seen].sample(frac=1, random_state=0)
GEE = {"groups": "g", "time": "t", "dropout": "~ previous + t"}


def test_weights_and_errors_by_hand():
    fit = ordmod.cumlogit("y ~ t + b", DATA, **GEE | {"dropout": "~ previous + t + x"}).fit()
    earlier = FULL.groupby("g").shift()
    risk = FULL.assign(previous=earlier.y, x=earlier.x, left=1 - FULL.seen)[earlier.seen.eq(True)]
    hazard = smf.logit("left ~ previous + t + x", risk).fit(disp=0)
    close(fit.dropout[["estimate", "se"]], np.c_[hazard.params, hazard.bse])
    weights = (1 / (1 - hazard.predict(risk)).groupby(risk.g).cumprod()).reindex(DATA.index, fill_value=1)
    close(fit.dropout_weights, weights)
    known = ordmod.cumlogit("y ~ t + b", DATA, sample_weights=weights).fit()
    close(fit.params, known.params)
    u = pd.DataFrame(known.model.score_obs(known.params)).groupby(DATA.g.to_numpy()).sum().to_numpy()
    s = pd.DataFrame(hazard.model.score_obs(hazard.params)).groupby(risk.g.to_numpy()).sum().to_numpy()
    moves = (u - s @ np.linalg.lstsq(s, u, rcond=None)[0]) @ np.linalg.inv(
        known.model.information(known.params)
    )
    close(fit.cov_params(), moves.T @ moves)


@pytest.mark.parametrize("association", ["independence", "global", "local", "exchangeable"])
def test_weights_recover_the_complete_fit(association):
    full = trial(1, 12_000)
    complete = ordmod.cumlogit("y ~ C(t) + b", full, groups="g", time="t", association=association).fit()
    weighted = ordmod.cumlogit("y ~ C(t) + b", full[full.seen], association=association, **GEE).fit()
    plain = ordmod.cumlogit("y ~ C(t) + b", full[full.seen], groups="g", time="t").fit()
    assert ((weighted.params - complete.params) / weighted.bse).abs().max() < 2
    assert ((plain.params - complete.params) / plain.bse).abs().max() > 10
    close(weighted.association.params, complete.association.params, 0.03)


def test_the_bootstrap_estimates_the_weights_again():
    fit = ordmod.cumlogit("y ~ t + b", DATA, **GEE).fit()
    again = fit.bootstrap(100, statistic=lambda own: own.dropout.estimate, rng=0, progress=False)
    # Three Monte Carlo errors of a standard deviation from 100 replicates.
    np.testing.assert_allclose(again.se, fit.dropout.se, rtol=3 / 200**0.5)


@pytest.mark.parametrize("options", [GEE, {"time": "t", "dropout": "~ previous + current"}])
def test_cluster_weights_and_blank_rows(options):
    formula = "y ~ t + b" + " + (1 | g)" * ("groups" not in options)
    twice = pd.concat([DATA, DATA[DATA.g < 90].assign(g=lambda d: d.g + 1000)])
    blank = FULL.assign(y=FULL.y.where(FULL.seen), n=1 + (FULL.g < 90))
    repeated, weighted = (
        ordmod.cumlogit(formula, d, **options | more).fit()
        for d, more in ((twice, {}), (blank, {"group_weights": "n"}))
    )
    close(weighted.params, repeated.params, 1e-5)
    close(weighted.bse, repeated.bse, 1e-5)
    close(weighted.dropout, repeated.dropout, 1e-4)


@pytest.mark.parametrize("family", ["cumulative", "backward"])
def test_selection_likelihood_by_hand(family):
    full = trial(2, 120, 0.2, 0.6)
    data = full.assign(y=full.y.where(full.seen))
    fit = ordmod.ordinal(
        "y ~ t + x + (1 | g)",
        data,
        time="t",
        dropout="~ previous + current + b",
        scale="~ b",
        **FAMILIES[family],
    ).fit()
    nodes, masses = special.roots_hermitenorm(90)
    y, seen, b = (full[name].to_numpy().reshape(-1, 4) for name in ("y", "seen", "b"))

    def joint(values):
        slope_t, slope_x, scale, *theta, sd, a0, a1, a2, a3 = values
        shift = (slope_t * full.t + slope_x * full.x).to_numpy().reshape(-1, 4) + sd * nodes[:, None, None]
        prob = probabilities(family, "logit", (theta - shift[..., None]) / np.exp(scale * b)[..., None])
        hazard = special.expit(a0 + (a1 * np.roll(y, 1, axis=1) + a3 * b)[..., None] + a2 * np.arange(4))
        hazard[:, 0] = 0
        stay = np.take_along_axis(prob * (1 - hazard), y[None, ..., None], -1)[..., 0]
        return (
            np.where(seen, stay, np.where(np.roll(seen, 1, axis=1), (prob * hazard).sum(axis=-1), 1))
            .prod(axis=2)
            .T
            * masses
            / masses.sum()
        )

    def loglike(values):
        return np.log(joint(values).sum(axis=1)).sum()

    assert abs(fit.llf - loglike(fit.params)) < 1e-3
    moved = fit.params + 0.3 * fit.bse
    close(fit.model.score(moved, n_points=201), jacobian(loglike, moved), 1e-4)
    close(fit.bse, np.sqrt(np.linalg.inv(-fit.model.hessian(fit.params)).diagonal()), 1e-4)
    posterior = joint(fit.params)
    close(
        fit.random_effects["g"]["Intercept"],
        fit.params["sd(Intercept|g)"] * posterior @ nodes / posterior.sum(axis=1),
        1e-3,
    )


def test_selection_at_zero_is_the_ignorable_fit():
    fit = ordmod.cumlogit("y ~ t + b + (1 | g)", DATA, time="t", dropout="~ previous + current").fit()
    plain, random = (
        ordmod.cumlogit("y ~ t + b + (1 | g)", DATA).fit(n_points=21),
        fit.update(dropout="~ previous"),
    )
    table = fit.sensitivity([0, fit.params["current@dropout"]])
    close(table.loc[0.0, "estimate"], plain.params, 1e-4)
    close(table.loc[0.0, "se"], plain.bse, 1e-4)
    close(random.icc(), plain.icc(), 1e-4)
    close(random.get_margeff().se, plain.get_margeff().se, 1e-5)
    close(ordmod.anova(random, fit)["statistic"].iloc[1], 2 * np.ptp(table["llf"]), 1e-3)
    assert len(fit.plot_sensitivity().axes) == 2
    with pytest.raises(ordmod.InputError, match="includes the drop-out"):
        ordmod.anova(plain, fit)


def test_selection_removes_informative_bias():
    full = trial(3, 3000, 0, 0.8)
    fit = ordmod.cumlogit(
        "y ~ t + b + (1 | g)", full[full.seen], time="t", dropout="~ previous + current"
    ).fit()
    plain = ordmod.cumlogit("y ~ t + b + (1 | g)", full[full.seen]).fit()
    assert (plain.params["t"] - 0.3) / plain.bse["t"] < -5
    truth = pd.Series(
        {"t": 0.3, "b": -0.6, "sd(Intercept|g)": 1.5, "previous@dropout": 0, "current@dropout": 0.8}
    )
    assert ((fit.params - truth) / fit.bse).abs().max() < 2.5


def test_warnings():
    harsh = trial(0, 1500, previous=1.3)
    with pytest.warns(ordmod.DataWarning, match="weights reach"):
        ordmod.cumlogit("y ~ t", harsh[harsh.seen], **GEE).fit()
    with pytest.warns(ordmod.DataWarning, match="comes back"):
        ordmod.cumlogit("y ~ t", DATA[(DATA.t != 1) | (DATA.g > 9)], **GEE)


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("y ~ t", FULL, GEE, "nobody drops out"),
        ("y ~ t", DATA, GEE | {"dropout": "~ current"}, "informative"),
        ("y ~ t", DATA, GEE | {"time": None}, "needs time"),
        ("y ~ t", DATA, GEE | {"groups": None}, "needs groups"),
        ("y ~ t", DATA, GEE | {"sample_weights": "b"}, "no weights"),
        ("y ~ t", DATA, GEE | {"estimator": "marginal-ml"}, "needs GEE"),
        ("y ~ t", DATA.assign(t=DATA.t + DATA.x / 9), GEE, "schedule"),
        ("y ~ t", DATA.assign(previous=1), GEE, "rename"),
        ("y ~ x + (1 | g)", DATA, GEE | {"groups": None}, "'x' at the visit"),
    ],
)
def test_refusals(formula, data, options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.cumlogit(formula, data, **options)


@pytest.mark.parametrize(("terms", "options"), [("", {"groups": "g"}), (" + (1 | g)", {})])
def test_accidents_that_look_like_drop_out(terms, options):
    options = options | {"time": "t", "dropout": "~ previous"}
    stray = pd.concat([DATA, DATA[DATA.t == 3][:1].assign(t=4)])
    with pytest.raises(ordmod.InputError, match="only 1 come back"):
        ordmod.cumlogit("y ~ t + b" + terms, stray, **options)
    lacking = DATA.assign(b=DATA.b.mask((DATA.t == 3) & (DATA.g < 50)))
    with pytest.warns(ordmod.DataWarning, match=f"^{lacking.b.isna().sum()} clusters count as dropping out"):
        ordmod.cumlogit("y ~ t + b" + terms, lacking, **options)


def test_a_selection_model_does_not_merge_levels_that_its_hazard_uses():
    data = panel(clusters=60, dropped=0).query("t < 3 or id % 3 > 0").sort_index()
    fit = ordmod.cumlogit("y ~ b + (1 | id)", data, time="t", dropout="~ previous").fit(n_points=21)
    with pytest.raises(ordmod.UnavailableError, match="Merge them in the data"):
        fit.merge_categories()
    assert fit.update(data=data.assign(y=data.y.clip(2))).converged
