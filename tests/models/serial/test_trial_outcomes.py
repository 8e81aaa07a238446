"""The win odds, contrasts of occupancy and the time in states, against chains that are run by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import WINE, close

import ordmod

ULCER = ordmod.datasets.load_ulcer()
DRUGS = ["A1", "A2", "A3"]


def delta_method(fit, function):
    """The values of a function of the labelled parameters, and their errors."""
    steps = 1e-5 * np.eye(len(fit.params))
    slopes = np.array([function(fit.params + h) - function(fit.params - h) for h in steps]) / 2e-5
    return function(fit.params), np.sqrt(np.einsum("i...,ij,j...", slopes, fit.cov_params(), slopes))


def run(params, drug, steps=3):
    """The occupancy from size 3, (steps + 1, levels)."""
    shifts = params.get(f"drug[T.{drug}]", 0) + np.r_[0, params[["previous[T.2]", "previous[T.3]"]]]
    matrix = np.diff(special.expit(params[["1|2", "2|3"]].to_numpy() - shifts[:, None]), prepend=0, append=1)
    return np.array([np.linalg.matrix_power(matrix, step)[2] for step in range(steps + 1)])


@pytest.fixture(scope="module")
def chain():
    return ordmod.transition("size ~ drug", ULCER, "patient", time="week").fit(cov_type="cluster")


def test_occupancy_is_contrasted_between_arms_at_each_time(chain):
    table = chain.occupancy(3, 3, "drug")
    close(table.estimate.loc["A2"], run(chain.params, "A2"))
    found = table.contrast("control", adjust="none")
    values, se = delta_method(chain, lambda p: run(p, "A3") - run(p, "A1"))
    close(found.estimate.xs("A3 - A1", level="contrast"), values)
    close(found.se.xs("A3 - A1", level="contrast"), se, 1e-6)
    assert found.pvalues.iloc[0].isna().all()


def test_time_in_states_is_in_the_units_of_time_and_leaves_out_the_start(chain):
    def weeks(params):
        return np.array([2 * run(params, drug)[1:, 1:].sum() for drug in DRUGS])

    found = chain.time_in_states([2, 3], 3, 3, "drug")
    close([found.estimate, found.se], delta_method(chain, weeks), 1e-6)
    difference = found.contrast("control")
    close(
        [difference.estimate, difference.se], delta_method(chain, lambda p: weeks(p)[1:] - weeks(p)[0]), 1e-6
    )
    close(chain.time_in_states([1, 2, 3], 3).estimate, 6)
    assert chain.time_in_states([1, 2, 3], 3, by="drug").contrast().pvalues.isna().all()
    for bad in 4, [], [[1]], None:
        with pytest.raises(ordmod.InputError, match="states must be"):
            chain.time_in_states(bad)


@pytest.mark.parametrize(
    ("formula", "dates"),
    [
        ("size ~ drug", False),
        ("size ~ drug", True),
        ("size ~ gap", False),
        ("size ~ gap", True),
        ("size ~ C(day)", False),
    ],
)
def test_uneven_visits_count_for_their_own_lengths(formula, dates):
    days = np.array([0, 2, 7, 28])[: ULCER.week.nunique()]
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D") if dates else days
    data = ULCER.assign(day=times[pd.factorize(ULCER.week, sort=True)[0]])
    fit = ordmod.transition(formula, data, "patient", time="day", gaps="bridge").fit()
    for at in [{"day": list(times[1:])}, {"gap": np.diff(days)} if "gap" in formula else None]:
        expected = np.diff(days) @ fit.occupancy(at=at).estimate[1].to_numpy()[1:]
        close(fit.time_in_states(1, at=at).estimate, expected)


@pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
def test_a_posterior_runs_each_draw():
    model = ordmod.transition("size ~ drug", ULCER, "patient", time="week")
    fit = model.fit_bayes(draws=60, tune=100, chains=1, rng=0, progress=False)
    gains = np.array([(run(p, "A2") - run(p, "A1"))[1:, 0] for _, p in fit.draws.iterrows()])
    found = fit.time_in_states(1, 3, 3, "drug").contrast("control").conf_int().iloc[0]
    close(found, np.quantile(2 * gains.sum(axis=1), [0.025, 0.975]))
    found = fit.occupancy(3, 3, "drug").contrast("control").se.xs("A2 - A1", level="contrast")
    close(found[1].to_numpy()[1:], gains.std(axis=0, ddof=1))
    odds, chance = fit.win_odds("drug").summary_frame(), fit.prob_superiority("drug").summary_frame()
    close(odds.prob_above_one, chance.prob_above_half)
    close(odds.upper, chance.upper / (1 - chance.upper), 1e-3)


def test_win_odds_are_tested_on_the_log_scale():
    fit = ordmod.cumlogit(WINE, ordmod.datasets.load_wine()).fit(use_t=True)

    def log_odds(params):
        cuts = params.to_numpy()[2:]
        cold, warm = (np.diff(special.expit(cuts - b), prepend=0, append=1) for b in (0, params.iloc[0]))
        pairs = np.outer(warm, cold)
        return special.logit(np.tril(pairs, -1).sum() + np.trace(pairs) / 2)

    (value, se), reference = delta_method(fit, log_odds), stats.t(fit.df_resid)
    found = fit.win_odds("temp", by="contact").summary_frame().loc[("no", "warm > cold")]
    limits = np.exp(value + se * reference.ppf([0.025, 0.975]))
    close(found, [np.exp(value), np.exp(value) * se, value / se, 2 * reference.sf(value / se), *limits], 1e-6)


def test_imputations_are_pooled_by_rubins_rules():
    sets = [
        ULCER.assign(drug=ULCER.drug.mask(ULCER.patient.isin(ULCER.patient.unique()[:12]), drug))
        for drug in DRUGS
    ]
    fits = [ordmod.transition("size ~ drug", data, "patient", time="week").fit() for data in sets]
    pooled = ordmod.pool(fits)

    def rubin(values, errors):
        variance = np.mean(np.square(errors), axis=0) + 4 / 3 * np.var(values, axis=0, ddof=1)
        return np.mean(values, axis=0), np.sqrt(variance)

    for ask in (
        lambda fit: fit.time_in_states(1, by="drug").contrast(),
        lambda fit: fit.occupancy(by="drug").contrast(),
    ):
        each, found = list(map(ask, fits)), ask(pooled)
        close([found.estimate, found.se], rubin([e.estimate for e in each], [e.se for e in each]))
    each, found = [fit.win_odds("drug") for fit in fits], pooled.win_odds("drug").summary_frame()
    log, se = rubin([np.log(e.estimate) for e in each], [e.se / e.estimate for e in each])
    close([found.estimate, found.t], [np.exp(log), log / se])
    new = {"drug": ["A1"], "previous": [3]}
    each, found = [f.get_prediction(new, "quantile") for f in fits], pooled.get_prediction(new, "quantile")
    close([found.predicted, found.se], rubin([e.predicted for e in each], [e.se for e in each]))
    close(pooled.predict(new, "quantile", interpolate=True), found.predicted)
