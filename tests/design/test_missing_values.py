"""``missing_values`` gives the fit of data in which those cells are NaN."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from support import close

import ordmod

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=240), "id": np.arange(240) // 4, "t": np.arange(240) % 4})
LATENT = DATA.x + RNG.normal(size=60).repeat(4) + RNG.logistic(size=240)
DATA = DATA.assign(
    y=1 + np.digitize(LATENT, [-1, 0, 1]), g=DATA.id % 2, a=DATA.t, b=(DATA.t + 1 + DATA.id % 3) % 4
)
ODD = ((DATA.t == 3) & (DATA.id % 4 == 1)) | ((DATA.t >= 2) & (DATA.id % 9 == 0))
CODED = DATA.assign(y=DATA.y.mask(ODD, 8 + DATA.id % 2))
CLEAN, CODES = DATA.assign(y=DATA.y.mask(ODD)), {"missing_values": [8, 9]}
WORDS = {1: "Never", 2: "Rarely", 3: "Often", 4: "Always", 8: "Don't know", 9: "Refused"}


def formula(text, **fixed):
    return lambda d, **options: ordmod.cumlogit(text, d, **fixed, **options)


MODELS = {
    "fixed": formula("y ~ x"),
    "computed": formula("I(5 - y) ~ x"),
    "compared": formula("I(y > 2) ~ x"),
    "factor": formula("ordered(y) ~ x"),
    "arrays": lambda d, **options: ordmod.OrdinalModel(d.y, d[["x"]], **options),
    "mixed": formula("y ~ x + (1 | id)"),
    "gee": formula("y ~ x", groups="id", time="t", association="exchangeable"),
    "marginal": formula(
        "y ~ g", groups="id", time="t", subset="t in (1, 2)", estimator="marginal-ml", association="global"
    ),
    "weighted": formula("y ~ x", groups="id", time="t", dropout="~ previous"),
    "selection": formula("y ~ g + (1 | id)", time="t", dropout="~ current"),
    "survey": formula("y ~ x", survey=ordmod.Survey(psu="id", strata="g")),
    "censored": formula("interval(y, y) ~ x"),
    "intreg": lambda d, **options: ordmod.intreg("interval(y, y + 1) ~ x", d, **options),
    "latent": lambda d, **options: ordmod.latent("y ~ x", d, "id", time="t", **options),
    "transition": lambda d, **options: ordmod.transition("y ~ x", d, "id", time="t", **options),
    "preference": lambda d, **options: ordmod.preference("y", d, "a", "b", **options),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model(name):
    coded, clean = MODELS[name](CODED, **CODES), MODELS[name](CLEAN)
    assert coded.nobs == clean.nobs
    if name not in ("selection", "marginal"):
        fit = coded.fit()
        close(fit.params, clean.fit().params)
        assert f"({ODD.sum()} rows dropped as no answer)" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (CODED.y.astype(float), {"missing_values": ["8", "9.0"]}),
        (CODED.y.astype("Int64"), {"missing_values": np.array([8.0, 9, np.nan])}),
        (CODED.y.astype(str), {"missing_values": range(7, 10)}),
        (CODED.y.replace(8, 9), {"missing_values": 9, "levels": [1, 2, 3, 4, 9]}),
        (CODED.y.astype(str).mask(ODD, "n/a"), {"missing_values": "n/a"}),
        (pd.Categorical(CODED.y, [7, 8, 1, 2, 3, 4, 9], ordered=True), {"missing_values": {7, 8, 9}}),
        (CODED.y.map(WORDS), {"missing_values": ["Refused", "Don't know"], "levels": list(WORDS.values())}),
        (CODED.y.map(lambda code: f"{code} - {WORDS[code]}"), CODES),
    ],
)
@pytest.mark.parametrize("name", ["fixed", "censored", "transition"])
def test_however_the_values_are_held(y, options, name):
    model = MODELS[name](DATA.assign(y=y), **options)
    assert len(model.levels) == 4
    close(model.fit().llf, MODELS[name](CLEAN).fit().llf)


def test_a_code_is_no_earlier_state():
    middle = (DATA.t == 1) & (DATA.id < 10)
    coded = MODELS["transition"](DATA.assign(y=DATA.y.mask(middle, 9)), missing_values=9)
    assert coded.nobs == 180 - 20


def test_later_methods_respect_it(tmp_path):
    data = CODED.assign(x=CODED.x.mask(DATA.index < 2))
    fit, clean = MODELS["fixed"](data, **CODES).fit(), MODELS["fixed"](CLEAN[2:]).fit()
    fit.save(tmp_path / "fit")
    for own in fit, ordmod.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert f"({ODD.sum()} rows dropped as no answer, 2 for other missing values)" in " ".join(
            str(own.summary()).split()
        )
        close(own.evaluate(CODED), clean.evaluate(CLEAN))
        close(own.update("~ . + g").params, clean.update("~ . + g").params)
        assert own.update(missing_values=8, levels=[1, 2, 3, 4, 9]).model.levels == [1, 2, 3, 4, 9]
    close(*(own.bootstrap(20, rng=1, progress=False).se for own in (fit, clean)))


@pytest.mark.parametrize("left", ["y", "I(y * 2)"])
def test_evaluate_a_continuous_response(left):
    data = DATA.assign(y=(50 + 10 * LATENT).astype(int).mask(ODD, 999))
    fit = ordmod.cumlogit(f"{left} ~ x", data, missing_values=999).fit()
    close(fit.evaluate(data), fit.evaluate(data[~ODD]))


def test_missing_raise_refuses_the_rows():
    with pytest.raises(ordmod.InputError, match=f"missing_values in {ODD.sum()} rows"):
        MODELS["fixed"](CODED, missing="raise", **CODES)
    assert MODELS["fixed"](CODED, missing="raise", subset="y < 8", **CODES).nobs == (~ODD).sum()


def test_a_code_at_one_end_leaves_it_open():
    data = DATA.assign(hi=(DATA.y + 1).astype(str).mask(ODD, "more"))
    fit = ordmod.intreg("interval(y, hi) ~ x", data, missing_values="more").fit()
    close(
        fit.params, ordmod.intreg("interval(y, hi) ~ x", DATA.assign(hi=(DATA.y + 1).mask(ODD))).fit().params
    )
    assert "dropped" not in str(fit.summary())


@pytest.mark.parametrize("form", ["cbind", "anyof"])
@pytest.mark.parametrize(
    "options", [{"missing_values": "dk"}, {"missing_values": 9, "levels": [1, 2, 3, 4, 9]}]
)
def test_a_column_for_each_level(form, options):
    marks = pd.get_dummies(CODED.y.clip(upper=5), dtype=int).set_axis(["p", "q", "r", "s", "dk"], axis=1)
    fit = ordmod.cumlogit(f"{form}(p, q, r, s, dk) ~ x", marks.assign(x=DATA.x), **options).fit()
    close(fit.llf, MODELS["fixed"](CLEAN).fit().llf)
    assert re.search(rf"\({ODD.sum()} (more gave|rows dropped as) no answer", str(fit.summary()))


def test_a_count_is_not_taken_for_a_code():
    table = pd.DataFrame({"p": [9, 4, 2, -1], "q": [3, 5, 6, 7], "r": [1, 4, 8, 2], "x": range(4)})
    with pytest.raises(ordmod.InputError, match="are counts"):
        ordmod.cumlogit("cbind(p, q, r) ~ x", table[:3], missing_values=9)
    fit = ordmod.cumlogit("cbind(p, q, r) ~ x", table, missing_values=-1).fit()
    assert fit.nobs == 42
    close(fit.evaluate(table), fit.evaluate(table[:3]))


@pytest.mark.parametrize("model", [ordmod.agreement, ordmod.matched_pairs])
def test_square_tables(model, tmp_path):
    first, second = CODED.y.to_numpy(), np.roll(CODED.y, 1)
    both = (first < 8) & (second < 8)
    table, clean = pd.crosstab(first, second), model(pd.crosstab(first[both], second[both])).fit()
    declared = pd.crosstab(*(pd.Categorical(own, ordered=True) for own in (first, second)))
    for own, levels in (table, None), (declared, None), (table.to_numpy(), list(WORDS)):
        fit = model(own, levels=levels, **CODES).fit()
        close(fit.params, clean.params)
    fit.save(tmp_path / "fit")
    assert f"({(~both).sum()} dropped as no answer)" in str(ordmod.load(tmp_path / "fit").summary())


def test_functions_of_the_raw_response():
    assert ordmod.binary_coding(CODED.y, **CODES).equals(ordmod.binary_coding(CLEAN.y))
    close(ordmod.kendall_acf("y", CODED, "id", **CODES).tau, ordmod.kendall_acf("y", CLEAN, "id").tau)
    figures = ordmod.plot_responses("y ~ g", CODED, **CODES), ordmod.plot_responses("y ~ g", CLEAN)
    coded, clean = ([bar.get_width() for bar in figure.axes[0].patches] for figure in figures)
    assert coded == clean != []


def test_the_advice_keeps_what_was_given():
    with pytest.warns(ordmod.DataWarning, match=r"give missing_values=\[8, 9\]"):
        MODELS["fixed"](CODED, missing_values=8)


@pytest.mark.parametrize(
    ("y", "values", "match"),
    [
        (DATA.y.map(WORDS), ["never "], "Did you mean 'Never'"),
        (DATA.y.map(lambda code: f"{code}. {WORDS[code]}"), ["Always"], r"Did you mean '4\. Always'"),
        (DATA.y.map(WORDS), [8, 9], "nothing is left out"),
        (DATA.y, "8, 9", "nothing is left out"),
    ],
)
def test_slips(y, values, match):
    with pytest.warns(ordmod.DataWarning, match=match):
        MODELS["fixed"](DATA.assign(y=y), missing_values=values, levels=y[DATA.y.argsort()].unique())


def test_a_computed_value_is_not_a_code():
    with pytest.warns(ordmod.DataWarning, match="computed 9 still counts"):
        assert ordmod.cumlogit("I(y + 5) ~ x", DATA, missing_values=9).nobs == 240


def test_unused_codes_pass_and_bad_ones_do_not():
    assert MODELS["fixed"](DATA, missing_values=[-9, -8, 99]).nobs == 240
    for bad in {"y": [9]}, [[8, 9]], np.isnan:
        with pytest.raises(ordmod.InputError, match="flat list"):
            MODELS["fixed"](DATA, missing_values=bad)
