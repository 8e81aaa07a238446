"""Censored levels, against a likelihood written from the definition."""

import numpy as np
import pandas as pd
import pytest
from support import FAMILIES, close, jacobian, panel, probabilities, same_fit, simulate

import ordmod


def coarsen(data, seed=0):
    """Some rows learn only which of {1, 2}, {3} or {4, ...} they are in, whatever their response."""
    vague, y = np.random.default_rng(seed).uniform(size=len(data)) < 0.5, data.y
    lo, hi = (
        y.mask(vague & (y <= 2), np.nan).mask(vague & (y >= 4), 4),
        y.mask(vague & (y <= 2), 2).mask(vague & (y >= 4)),
    )
    return data.assign(lo=lo, hi=hi)


DATA = coarsen(simulate(1, sd=0.8))
LEVELS = np.arange(1, 6)
INSIDE = ~((DATA.lo.to_numpy()[:, None] > LEVELS) | (DATA.hi.to_numpy()[:, None] < LEVELS))


def direct(family, link, possible):
    def loglike(p):
        eta = (p[2:] - p[0] * DATA.x.to_numpy()[:, None]) / np.exp(p[1] * DATA.b.to_numpy()[:, None])
        return DATA.n @ np.log((probabilities(family, link, eta) * possible).sum(axis=1))

    return loglike


@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("family", "link"), list(zip(FAMILIES, ["probit", "logit", "cloglog", "loglog"], strict=True))
)
def test_the_exact_likelihood_is_maximised(family, link, gaps, method):
    possible = INSIDE.copy()
    if gaps:
        possible[::3] = DATA.y.to_numpy()[::3, None] % 2 == LEVELS % 2
    data = DATA.join(pd.DataFrame(possible, columns=list("ABCDE")))
    response = "anyof(A, B, C, D, E)" if gaps else "interval(lo, hi)"
    fit = ordmod.ordinal(
        f"{response} ~ x", data, link=link, scale="~ b", weights="n", **FAMILIES[family]
    ).fit(method=method)
    loglike = direct(family, link, possible)
    close(fit.llf, loglike(fit.params.to_numpy()))
    close(jacobian(loglike, fit.params) * fit.bse, 0, 1e-5)
    close(
        fit.cov_params(),
        np.linalg.inv(-jacobian(lambda p: jacobian(loglike, p, 1e-3), fit.params, 1e-3)),
        1e-6,
    )
    ratio = 2 * (fit.update("~ . + z").llf - fit.llf)
    assert abs(fit.score_test(add="~ z").statistic - ratio) < 0.02 + 0.05 * ratio
    influence = fit.get_influence("exact", by="item").dfbeta.loc[3]
    close(influence, fit.params - fit.update(data=data[data["item"] != 3]).params, 1e-6)


@pytest.mark.parametrize(
    ("terms", "options"),
    [("s(x)", {}), ("x + (1 | id)", {}), ("x", {"groups": "id", "association": "global"})],
)
def test_exact_intervals_are_plain_responses(terms, options):
    same_fit(*(ordmod.cumlogit(f"{y} ~ {terms}", DATA, **options).fit() for y in ("interval(y, y)", "y")))


def test_mixed_likelihood_by_brute_force():
    fit = ordmod.adjcat("interval(lo, hi) ~ x + (1 | id)", DATA).fit(n_points=25)
    p, nodes = fit.params.to_numpy(), np.linspace(-7, 7, 141)
    eta = p[1:5] - (p[0] * DATA.x.to_numpy() + p[5] * nodes[:, None])[..., None]
    rows = pd.DataFrame(np.log((probabilities("adjacent", "logit", eta) * INSIDE).sum(axis=2)).T)
    close(
        fit.llf,
        np.log(
            np.exp(rows.groupby(DATA.id).sum()) @ np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        ).sum(),
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_independence_equations_are_the_score(family):
    gee = ordmod.ordinal("interval(lo, hi) ~ x + b", DATA, groups="id", **FAMILIES[family]).fit()
    plain = gee.update(groups=None).model.fit(
        cov_type="cluster", cov_kwds={"groups": "id", "use_correction": False}
    )
    close(gee.params, plain.params, 1e-7)
    assert np.abs(gee.bse / plain.bse - 1).max() < 0.03


def test_an_association_leaves_the_equations_unbiased_and_their_errors_right():
    data = coarsen(panel(0, 20_000))
    fit = ordmod.cumlogit("interval(lo, hi) ~ x + b", data, groups="id", time="t", association="global").fit()
    assert (np.abs(fit.params - [0.4, -0.5, -1.3, -0.3, 0.6]) < 3 * fit.bse).all()
    small = fit.update(data=data[data.id < 120])
    left_out = pd.DataFrame(
        [small.update(data=data[(data.id < 120) & (data.id != j)]).params for j in range(120)]
    )
    assert np.abs(left_out.std() * 120**0.5 / small.bse - 1).max() < 0.05


def test_words_and_open_ends():
    words = dict(zip(LEVELS, ["none", "mild", "fair", "bad", "worst"], strict=True))
    fit = ordmod.cumlogit("interval(lo, hi) ~ x", DATA).fit()
    text = DATA.assign(lo=DATA.lo.map(words), hi=DATA.hi.map(words))
    ordered = text.astype({"lo": pd.CategoricalDtype(list(words.values()), ordered=True)})
    infinite = DATA.assign(lo=DATA.lo.fillna(-np.inf), hi=DATA.hi.fillna(np.inf))
    for other in (
        fit.update(data=text, levels=list(words.values())),
        fit.update(data=ordered),
        fit.update(data=infinite),
    ):
        close(other.params.to_numpy(), fit.params.to_numpy())
    blank = fit.update(data=DATA.assign(lo=DATA.lo.mask(DATA.index < 3), hi=DATA.hi.mask(DATA.index < 3)))
    assert blank.nobs == len(DATA) - 3
    assert f"{(DATA.lo != DATA.hi).sum()} of them censored" in str(fit.summary())
    assert abs(fit.get_residuals(rng=0).std() - 1) < 0.1
    assert fit.plot_diagnostics() is not None


def test_impossible_and_unidentified_data_are_named():
    with pytest.raises(ordmod.InputError, match=r"2 rows \(rows 5, 9\): its lower end is above"):
        ordmod.cumlogit("interval(lo, y) ~ x", DATA.assign(lo=DATA.y + DATA.index.isin([5, 9])))
    merged = DATA.assign(lo=DATA.y.replace(3, 2), hi=DATA.y.replace(2, 3))
    with pytest.raises(ordmod.InputError, match=r"do not identify the cut '2\|3'"):
        ordmod.cumlogit("interval(lo, hi) ~ x", merged)
    assert ordmod.cumlogit("interval(lo, hi) ~ x", merged, thresholds="equidistant").fit().converged
    starved = pd.DataFrame({"lo": [1, 3, 1, 2], "hi": [1, 3, 2, 3], "n": [30, 30, 1, 1]})
    with pytest.raises(ordmod.InputError, match="level"):
        ordmod.cumlogit("interval(lo, hi) ~ 1", starved, weights="n").fit()


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.model.fit(method="firth"),
        lambda fit: fit.update(estimator="slr"),
        lambda fit: fit.update(groups="id", association="local"),
        lambda fit: fit.test_parallel("brant"),
        lambda fit: fit.goodness_of_fit("deviance"),
        lambda fit: fit.get_residuals("pearson"),
        lambda fit: fit.plot_fitted_counts(),
        lambda fit: fit.evaluate(),
        lambda fit: fit.bootstrap(5, "parametric"),
    ],
)
def test_what_needs_exact_levels_says_so(call):
    with pytest.raises(ordmod.InputError, match="exact level"):
        call(ordmod.cumlogit("interval(lo, hi) ~ x", DATA).fit())


def test_a_level_without_probability_is_named():
    data = {"lo": [1, 1, 2, 3, 1, 2, 3, 4], "hi": [1, 2, 3, 3, 1, 4, 4, 4], "n": [20, 1, 1, 20, 1, 1, 1, 5]}
    model = ordmod.cumlogit("interval(lo, hi) ~ 1", data, weights="n")
    with pytest.raises(ordmod.InputError, match="no probability to the level 2"):
        model.fit()
    with pytest.warns(ordmod.ConvergenceWarning, match="no probability to the level 2"):
        assert not model.fit(method="em").converged
