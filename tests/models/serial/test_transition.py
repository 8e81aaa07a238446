"""Transition models, against fits to lags made by hand and against products of matrices."""

import numpy as np
import pandas as pd
import pytest
from support import FAMILIES, close, jacobian, panel, same_fit

import ordmod

DATA = panel(1, 200, times=(2, 4, 6, 8))


def lagged(data, order=1):
    for lag, name in zip(range(1, order + 1), ["previous", "previous2"], strict=False):
        earlier = data[["id", "t", "y"]].assign(t=data.t + 2 * lag).rename(columns={"y": name})
        data = data.merge(earlier.astype({name: "category"}), on=["id", "t"], how="left")
    return data


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("formula", "full", "options"),
    [
        ("x", "x + previous", {}),
        ("b * previous", "b * previous", {"scale": "~ b"}),
        ("x", "x + previous + previous2", {"order": 2}),
        ("s(x) + I(previous == 1)", "s(x) + I(previous == 1)", {}),
    ],
)
def test_lags_come_from_time(family, formula, full, options):
    fit = ordmod.transition(f"y ~ {formula}", DATA, "id", time="t", **options | FAMILIES[family]).fit(
        cov_type="cluster"
    )
    plain = ordmod.ordinal(
        f"y ~ {full}", lagged(DATA, options.get("order", 1)), scale=options.get("scale"), **FAMILIES[family]
    )
    same_fit(fit, plain.fit(cov_type="cluster", cov_kwds={"groups": "id"}), 1e-6)


def test_gaps_and_missing_values():
    fit = ordmod.transition("y ~ x", DATA, "id", time="t").fit()
    after = DATA.sort_values("t").groupby("id").t.diff()
    assert f"{(after > 2).sum()} after a gap left out" in " ".join(str(fit.summary()).split())
    bridged = fit.update("~ . + gap", gaps="bridge")
    assert (fit.nobs, bridged.nobs) == ((after == 2).sum(), after.notna().sum())
    with pytest.raises(ordmod.InputError, match="do not follow the one before"):
        fit.update(gaps="raise")
    # A row without its covariate, or outside the subset, still supplies its response.
    same_fit(fit, fit.update(data=DATA.assign(x=DATA.x.mask(DATA.t == 2)), subset="t > 2"))
    with pytest.raises(ordmod.InputError, match="repeated within a series"):
        fit.update(groups=None)
    with pytest.raises(ordmod.InputError, match="makes itself"):
        fit.update(data=DATA.assign(previous=1))


def test_saturated_matrix_is_the_table_of_counts():
    fit = ordmod.transition("y ~ 1", DATA, "id", time="t", nonparallel="~ previous").fit()
    rows = lagged(DATA)
    close(fit.transition_matrix(), pd.crosstab(rows.previous, rows.y, normalize="index"))


@pytest.mark.parametrize("order", [1, 2])
def test_occupancy_and_its_errors(order):
    from_the_start = DATA[(DATA.t <= 2 + 2 * order).groupby(DATA.id).transform("sum") == order + 1]
    fit = ordmod.transition("y ~ b + t", from_the_start, "id", time="t", order=order).fit()

    def direct(params):
        state = {(4,) * order: 1.0}
        for t in range(2 + 2 * order, 9, 2):
            later = {}
            for past, mass in state.items():
                row = {"b": [1], "t": [t]} | dict(zip(["previous", "previous2"], past, strict=False))
                for level, p in fit.model.predict(params, row).iloc[0].items():
                    later[level, *past[:-1]] = later.get((level, *past[:-1]), 0) + mass * p
            state = later
        return [sum(mass for past, mass in state.items() if past[0] == level) for level in range(1, 5)]

    found, slopes = fit.occupancy(initial=4, by="b"), jacobian(direct, fit.params)
    close(found.estimate.loc[1, 8], direct(fit.params))
    close(found.se.loc[1, 8], np.sqrt(np.diag(slopes @ fit.cov_params() @ slopes.T)), 1e-6)
    assert len(fit.plot_occupancy(by="b").axes) == 2


def test_absorbing_states():
    ulcer = ordmod.datasets.load_ulcer()
    ulcer["size"] = (
        ulcer.sort_values("week")
        .groupby("patient")["size"]
        .transform(lambda s: s.astype(int).mask(s.eq(1).cummax(), 1))
    )
    with pytest.warns(ordmod.DataWarning, match="taken as absorbing"):
        fit = ordmod.transition("size ~ drug", ulcer, "patient", time="week").fit()
    assert fit.converged
    assert fit.absorbing == [1]
    same_fit(fit, fit.update(absorbing=[1]))
    matrix = fit.transition_matrix({"drug": "A3"})
    close(matrix.loc[1], [1, 0, 0])
    close(fit.occupancy(5, 3, at={"drug": "A3"}).estimate.loc[12], np.linalg.matrix_power(matrix, 5)[2])
    with pytest.raises(ordmod.InputError, match="cannot be left"):
        fit.update(absorbing=[3])


def test_series_keep_their_own_times_and_a_gap_can_be_set():
    data = panel(0, 150, times=(0, 1, 2, 3)).assign(t=lambda d: d.t + d.id % 3)
    fit = ordmod.transition("y ~ t + gap", data, "id", time="t", gaps="bridge").fit()
    ranked = data.sort_values(["id", "t"]).assign(previous=lambda d: d.groupby("id").y.shift())
    starts = ranked.dropna().groupby("id").head(1).assign(gap=1)
    close(fit.occupancy(1).estimate.iloc[1], fit.predict(starts).mean())
    close(
        fit.transition_matrix({"gap": 2, "t": 1}), fit.predict({"gap": 2, "t": 1, "previous": [1, 2, 3, 4]})
    )
