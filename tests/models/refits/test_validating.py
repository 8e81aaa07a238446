"""Validation, against replicates made by hand and against R's rms."""

import numpy as np
import pandas as pd
import pytest
from support import close, simulate

import ordmod
from ordmod import cumlogit

DATA = simulate(5).assign(h=lambda d: np.take(list("uvw"), d.index * 7 // 5 % 3))
CLUSTERED = simulate(6, sd=1).assign(t=lambda d: d.index // 40)


def measures(fit, rows):
    found, location = fit.evaluate(rows), -fit.predict(rows, "linear").mean(axis=1)
    slope = cumlogit("y ~ location", rows.assign(location=location)).fit().params.iloc[0]
    return np.array([found.concordance, 2 * found.concordance - 1, slope, found.ranked_probability_score])


def test_the_optimism_is_that_of_replicates_made_by_hand_with_their_own_search():
    def build(rows):
        return cumlogit("y ~ x + z + b + h", rows).fit().step()

    chosen, optimism = build(DATA), []
    for seed in np.random.default_rng(3).integers(2**62, size=3):
        rows = DATA.loc[
            DATA.index.repeat(np.random.default_rng(seed).multinomial(400, np.full(400, 1 / 400)))
        ]
        fit = build(rows)
        optimism.append(measures(fit, rows) - measures(fit, DATA))
    table = chosen.validate(n_boot=3, rng=3)
    close(table.apparent.to_numpy(), measures(chosen, DATA), 1e-6)
    close(table.optimism.to_numpy(), np.mean(optimism, axis=0), 1e-6)


def test_it_agrees_with_rms():
    """validate(lrm(y ~ g*h + x*z + b), B = 1000) gives Dxy 0.34040 and the optimisms 0.0532 and 0.1704."""
    table = cumlogit("y ~ g*h + x*z + b", DATA).fit().validate(n_boot=100, rng=0, progress=False)
    close(table.apparent["somers_d"], 0.340395391, 1e-8)
    # Three Monte Carlo errors of 100 replicates.
    assert abs(table.optimism["somers_d"] - 0.0532) < 0.01
    assert abs(table.optimism["slope"] - 0.1704) < 0.035


def test_cross_validation_holds_out_whole_clusters():
    fit = cumlogit("y ~ x + b", CLUSTERED).fit()
    table = fit.validate("cv", n_folds=4, groups=CLUSTERED.id % 4, rng=0)
    folds = [CLUSTERED.id % 4 == j for j in range(4)]
    found = pd.DataFrame([measures(fit.update(data=CLUSTERED[~own]), CLUSTERED[own]) for own in folds])
    close(table.corrected.to_numpy(), found.mean().mask(found.columns == 2, found.median()).to_numpy(), 1e-6)
    assert "4 clusters were resampled whole" in repr(table)


def test_counts_are_resampled_as_individuals():
    counts = pd.crosstab([DATA.g, DATA.b], DATA.y).add_prefix("y").reset_index()
    fits = cumlogit("cbind(y1, y2, y3, y4, y5) ~ g + b", counts).fit(), cumlogit("y ~ g + b", DATA).fit()
    grouped, rows = (fit.validate("cv", n_folds=2, rng=0) for fit in fits)
    close(grouped.apparent, rows.apparent, 1e-8)
    close(grouped.corrected["ranked_probability_score"], rows.corrected["ranked_probability_score"], 0.01)


@pytest.mark.parametrize(
    "model",
    [
        lambda: cumlogit("y ~ x", CLUSTERED, groups="id", association="exchangeable"),
        lambda: cumlogit("y ~ s(x, bs='bs', k=5, select='aic')", CLUSTERED, scale="~ b"),
        lambda: cumlogit("y ~ x", CLUSTERED, survey=ordmod.Survey("z", psu="id")),
        lambda: cumlogit("y ~ x", CLUSTERED, groups="id", survey=ordmod.Survey("z")),
        lambda: cumlogit("I((y + z).round(1)) ~ x", CLUSTERED),
        lambda: ordmod.transition("y ~ x", CLUSTERED, "id", time="t"),
    ],
)
def test_a_small_model_has_little_optimism_in_every_estimator(model):
    fit = model().fit()
    table = fit.validate(n_boot=4, rng=0, progress=False)
    assert abs(table.apparent["slope"] - 1) < 0.1
    assert 0.55 < table.corrected["concordance"] < 0.8
    assert abs(table.optimism["concordance"]) < 0.04


def test_a_mixed_model_is_judged_by_its_predictions_for_new_clusters():
    fit = cumlogit("y ~ x + (1 | id)", CLUSTERED).fit()
    table = fit.validate(n_boot=4, rng=0, progress=False)
    below = fit.predict(effects="marginal").cumsum(axis=1).iloc[:, :-1]
    location = -np.log(below / (1 - below)).mean(axis=1)
    slope = cumlogit("y ~ location", CLUSTERED.assign(location=location)).fit().params["location"]
    close(table.apparent["slope"], slope, 1e-6)
    assert abs(table.optimism["concordance"]) < 0.04


def test_what_has_no_independent_units_is_refused():
    with pytest.raises(ordmod.InputError, match="crossed factors"):
        cumlogit("y ~ x + (1 | id) + (1 | item)", CLUSTERED).fit().validate()
    with pytest.raises(ordmod.InputError, match="fewer n_folds"):
        cumlogit("y ~ x", DATA[:30]).fit().validate("cv", n_folds=30)
