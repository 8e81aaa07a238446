"""A fit keeps the data as they were fitted, and stores none of them in silence once they are removed."""

import io
import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import close, panel, simulate

import ordmod
import ordmod.storage
from ordmod.design.data import snapshot
from ordmod.models.saving import state_of

NAMES = ["y", "x", "z", "n", "o"]


def arrays():
    return {name: values.to_numpy(float, copy=True) for name, values in simulate()[NAMES].items()}


CONTAINERS = {
    "arrays": lambda own: own,
    "frame on arrays": lambda own: pd.DataFrame(own, copy=False),
    "series on arrays": lambda own: {name: pd.Series(values, copy=False) for name, values in own.items()},
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_later_edits_to_the_data_are_not_seen(kind):
    own = arrays()
    fits = [
        ordmod.cumlogit("y ~ x + offset(o)", CONTAINERS[kind](columns), weights="n").fit()
        for columns in (own, arrays())
    ]
    for values in own.values():
        values[:] = values[::-1] * 2
    close(*(fit.update("~ . + z").params for fit in fits), 1e-12)
    close(*(fit.score_test(add="~ z").statistic for fit in fits), 1e-12)
    close(*(fit.get_margeff().estimate for fit in fits), 1e-12)


@pytest.mark.parametrize("shared", [False, True])
def test_later_edits_to_a_frame_are_not_seen(shared, monkeypatch):
    monkeypatch.setattr(snapshot, "_SHARED_CELLS", 0 if shared else 10**6)
    data = simulate().copy()
    weights = data.n.copy()
    expected = ordmod.cumlogit("y ~ x + z + g", simulate(), weights="n").fit()
    fit = ordmod.cumlogit("y ~ x", data, weights=weights).fit()
    data.loc[:, "x"] *= 10
    data.loc[:50, ["z", "g"]] = 1.0, "p"
    weights.iloc[:200] = 7
    close(fit.update("~ . + z + g").params, expected.params)


def test_later_edits_to_keywords_and_array_models_are_not_seen():
    def fitted(own):
        keywords = {"groups": np.arange(400) // 4, "subset": own["z"] > 0.7, "levels": [1, 2, 3, 4, 5]}
        exog = np.asfortranarray(np.column_stack([own["x"], own["z"]]))
        fits = (
            ordmod.cumlogit("y ~ x", own, **keywords).fit(),
            ordmod.OrdinalModel(own["y"], exog, offset=own["o"], weights=own["n"]).fit(),
        )
        return fits, [*keywords.values(), exog, *own.values()]

    (fits, given), (expected, _) = fitted(arrays()), fitted(arrays())
    for values in given:
        values[:] = np.roll(values, 2, axis=0)
    for fit, other in zip(fits, expected, strict=True):
        close(fit.update(link="probit").bse, other.update(link="probit").bse, 1e-12)


def test_later_edits_to_a_formulas_variables_are_not_seen():
    data, cut, power = simulate(), 0.7, 2
    outside, table, shift = data.w.to_numpy(float, copy=True), {"by": np.array([1.0, 3.0])}, [1.0]

    def bent(v):
        return np.abs(v + shift[0]) ** power

    formula = "y ~ outside + bent(x) + I(table['by'][b] * o)"
    fit = ordmod.cumlogit(formula, data, subset="z > cut").fit()
    expected = ordmod.cumlogit(f"{formula} + z", data, subset="z > cut").fit()
    cut, power, shift[0], table["by"][0] = 1.0, 3, 5.0, 9  # noqa: F841
    outside *= 3
    for own in fit, pickle.loads(pickle.dumps(fit)):
        close(own.update("~ . + z").params, expected.params, 1e-12)


def test_later_edits_to_the_variables_of_dropout_are_not_seen():
    data, cut = panel(dropped=0, times=(0, 1, 2)), 2
    data = data[(data.t < 2) | (data.id % 3 > 0)]
    fit = ordmod.cumlogit("y ~ x", data, groups="id", time="t", dropout="~ I(previous > cut)").fit()
    cut = 1  # noqa: F841
    close(fit.update().params, fit.params, 1e-12)


def test_a_vector_that_the_fit_did_not_use_is_looked_up_each_time():
    data = simulate()
    fit = ordmod.cumlogit("y ~ x", data).fit()
    for name in "z", "o":
        added = data[name].to_numpy()  # noqa: F841
        close(fit.score_test(add="~ added").statistic, fit.score_test(add=f"~ {name}").statistic)
        close(fit.update("~ . + added").llf, fit.update(f"~ . + {name}").llf)


class Scaler:
    def __init__(self, by):
        self.by = by

    def apply(self, v):
        return v / np.mean(self.by)


def test_update_warns_of_a_change_that_it_could_not_prevent():
    scaler = Scaler([2.0])
    fit = ordmod.cumlogit("y ~ scaler.apply(x)", simulate()).fit()
    fit.update("~ . + z")
    scaler.by = [3.0]
    with pytest.warns(ordmod.DataWarning, match="not those of the first fit"):
        fit.update("~ . + z")


def scripted(code, term="f(x)"):
    """A fit made in a script, and that script's variables."""
    data = simulate(n=60).assign(name=[f"PERSON{i}" for i in range(60)])
    script = {"__name__": "__main__", "ordmod": ordmod, "np": np, "pl": pl, "d": data}
    script |= {"partial": partial, "Scaler": Scaler}
    exec(f"{code}\nfit = ordmod.cumlogit('y ~ {term}', d).fit()", script)
    return script["fit"], data


def stored(fit, route):
    if route == "method":
        fit.remove_data()
        return pickle.dumps(fit)
    fit.save(file := io.BytesIO(), remove_data=True)
    return pickle.dumps(ordmod.storage.archive.read(file))


@pytest.mark.parametrize("route", ["save", "method"])
@pytest.mark.parametrize(
    "code",
    [
        "def f(v): return v - d.z.mean()",
        "def g(): return d.z.mean()\ndef f(v): return v - g()",
        "f = (lambda z: lambda v: v - z.mean())(d.z)",
        "def f(v, z=d.z.to_numpy()): return v - z.mean()",
        "f = partial(lambda v, frame: v - frame.z.mean(), frame=d)",
        "f = Scaler(d.z).apply",
        "names = list(d.name)\ndef f(v): return v / len(names)",
        "rows = d.to_dict('records')\ndef f(v): return v / len(rows)",
        "by = dict(zip(d.name, d.z))\ndef f(v): return v / len(by)",
        "p = pl.DataFrame({'z': d.z.to_numpy()})\ndef f(v): return v - p['z'].mean()",
        "whole, d = d, d[:40]\ndef f(v): return v - whole.z.mean()",
        "class K:\n    z = d.z\n    def __call__(self, v): return v - self.z.mean()\nf = K()",
    ],
)
def test_rows_that_a_function_refers_to_are_left_out(code, route):
    fit, data = scripted(code)
    expected = fit.predict(data[:3])
    with pytest.warns(ordmod.DataWarning, match="'f' in the formula refers to 60 rows"):
        content = stored(fit, route)
    assert b"PERSON" not in content
    assert data.z.to_numpy()[5].tobytes() not in content
    close(fit.predict(data[:3]), expected)


@pytest.mark.parametrize(
    ("code", "term"),
    [("z = d.z.to_numpy()[:45]", "I(x - z2.mean())"), ("z = d[['name', 'z']][:20]", "I(x - z2.z.mean())")],
)
def test_what_may_be_rows_is_stored_with_a_warning(code, term):
    fit, _ = scripted(f"{code}\nz2 = z", term)
    with pytest.warns(ordmod.DataWarning, match="stored in spite of remove_data"):
        stored(fit, "save")


@pytest.mark.parametrize(
    ("code", "term"),
    [
        ("m = d.z.mean()\ndef f(v): return np.abs(v - m)", "f(x)"),
        ("knots = [-0.5, 0, 0.5]", "bs(x, knots=knots)"),
        ("scores = dict(p=1, q=2, r=5)", "g.map(scores)"),
        ("outside = d.z.to_numpy()", "x + outside"),
    ],
)
def test_small_values_and_the_callers_columns_need_no_warning(code, term):
    fit, data = scripted(code, term)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        content = stored(fit, "method")
    assert data.z.to_numpy()[5].tobytes() not in content
    new = data[:3].assign(outside=1.0)
    close(pickle.loads(content).predict(new), fit.predict(new))


def test_an_associations_smooth_keeps_its_points_only_with_the_data():
    association = ordmod.GlobalOddsRatio("~ s(lag, bs='bs', k=4)")
    fit = ordmod.cumlogit(
        "y ~ x", panel(times=(0, 1, 3, 7)), groups="id", time="t", association=association
    ).fit()
    states = [state_of(fit.model, fit, rows) for rows in (True, False)]
    whole, bare = (len(state["fit"]["own"]["association"]["curves"][0]["points"]) for state in states)
    assert whole > bare == 2
