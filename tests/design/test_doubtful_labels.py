"""Responses and labels that look wrong draw a warning whose advice works; ordinary ones draw none."""

import io
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_predict
from support import close

import ordmod
from ordmod.sklearn import OrdinalClassifier

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=200), "id": np.arange(200) // 4, "t": np.arange(200) % 4})
DATA["y"] = 1 + np.digitize(DATA.x + RNG.logistic(size=200), [-1.5, -0.5, 0.5, 1.5])
WORDS, ODD = ["None", "Mild", "Fair", "Strong", "Extreme"], DATA.index % 17 == 3
WORDED = DATA.assign(y=np.take(WORDS, DATA.y - 1))


def counted(d, levels):
    table = pd.crosstab(d.t, d.y)
    levels = levels or table.columns.tolist()
    table = table[[level for level in levels if level in table]]
    table.columns = names = [f"c{j}" for j in range(table.shape[1])]
    return ordmod.cumlogit(f"cbind({', '.join(names)}) ~ 1", table, levels=levels)


MODELS = {
    "fixed": lambda d, levels: ordmod.cumlogit("y ~ x", d, levels=levels),
    "arrays": lambda d, levels: ordmod.OrdinalModel(d.y, d[["x"]], levels=levels),
    "mixed": lambda d, levels: ordmod.cumlogit("y ~ x + (1 | id)", d, levels=levels),
    "gee": lambda d, levels: ordmod.cumlogit("y ~ x", d, levels=levels, groups="id"),
    "censored": lambda d, levels: ordmod.cumlogit("interval(y, y) ~ x", d, levels=levels),
    "counts": counted,
    "latent": lambda d, levels: ordmod.latent("y ~ x", d, "id", time="t", levels=levels),
    "transition": lambda d, levels: ordmod.transition("y ~ x", d, "id", time="t", levels=levels),
    "acf": lambda d, levels: ordmod.kendall_acf("y", d, "id", time="t", levels=levels),
    "classifier": lambda d, levels: OrdinalClassifier(levels=levels).fit(d[["x"]], d.y),
    "square": lambda d, levels: ordmod.agreement(
        pd.crosstab(d.y.to_numpy(), np.roll(d.y, 1)), levels=levels, scores=range(d.y.nunique())
    ),
}


def warning(call, match):
    with pytest.warns(ordmod.DataWarning, match=match) as caught:
        call()
    # A transition model's factor of earlier responses has the response's labels.
    (message,) = (text for w in caught if not (text := str(w.message)).startswith("'previous'"))
    return message


def follow(message, column):
    """Run on `column` the chain of methods that `message` recommends."""
    return eval("column" + re.search(r" (\.[a-z]\S*\(.*\))( on the column|\.$)", message)[1])


def advised(message):
    """The keyword that `message` recommends."""
    return {"missing_values": eval(re.search(r"give missing_values=(\[.*?\])", message)[1])}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_model_doubts_its_response(model):
    warning(lambda: model(DATA.assign(y=DATA.y.mask(ODD, -99)), None), "-99, which may stand for a missing")
    refused = WORDED.assign(y=WORDED.y.mask(ODD, "Refused"))
    warning(lambda: model(refused, [*WORDS, "Refused"]), "'Refused', which may")
    text = DATA.assign(y=(DATA.y + 7).astype(str))
    warning(lambda: model(text, sorted(set(text.y))), r"Give levels=\['8', '9', '10', '11', '12'\]")
    model(text, ["8", "9", "10", "11", "12"])
    warning(lambda: model(DATA, [1, 2, 3, 4, 5, np.nan]), "levels has a missing value")
    twice = WORDED.assign(y=WORDED.y.mask(ODD, "Extreme\u200b"))
    warning(lambda: model(twice, [*WORDS, "Extreme\u200b"]), "hard to see")


@pytest.mark.parametrize("held", [float, str, "ordered"])
@pytest.mark.parametrize("codes", [[-99], [99], [999], [9], [8, 9], [7, 9], [-1], [-9, -8], [-9, 99], [55]])
def test_stray_codes(codes, held):
    y = DATA.y.copy()
    y[ODD] = np.resize(codes, ODD.sum())
    y = pd.Series(pd.Categorical(y, ordered=True)) if held == "ordered" else y.astype(held)
    message = warning(lambda: MODELS["fixed"](DATA.assign(y=y), None), f"has {str(codes)[1:-1]}, which")
    mended = ordmod.cumlogit("y ~ x", DATA.assign(y=y), **advised(message))
    close(mended.fit().params, MODELS["fixed"](DATA[~ODD], None).fit().params)


@pytest.mark.parametrize(
    "label",
    [
        *("Don't know", "Don\u2019t Know", "do not know", "dont_know", "DK", "8. DK/NA", "Not sure", "N/A"),
        *(
            "REFUSED",
            "Prefer not to say",
            "Not applicable",
            "No answer",
            "No response",
            "Can't choose",
            "nan",
        ),
    ],
)
@pytest.mark.parametrize("declared", [False, True])
def test_non_answers(label, declared):
    y, levels = WORDED.y.mask(ODD, label), [label, *WORDS]
    y, levels = (pd.Series(pd.Categorical(y, levels, ordered=True)), None) if declared else (y, levels)
    message = warning(lambda: MODELS["fixed"](DATA.assign(y=y), levels), re.escape(repr(label)))
    assert ordmod.cumlogit("y ~ x", DATA.assign(y=y), levels=levels, **advised(message)).nobs == (~ODD).sum()


def test_a_code_among_measurements():
    d = DATA.assign(y=(50 + 10 * DATA.x).round(1).mask(ODD, 999))
    warning(lambda: ordmod.cumlogit("y ~ t", d), "has 999")
    message = warning(lambda: ordmod.intreg("y ~ t", d), "has 999")
    assert ordmod.intreg("y ~ t", d, **advised(message)).nobs == (~ODD).sum()


@pytest.mark.parametrize(
    "scale",
    [
        *([-2, -1, 0, 1, 2], [-2, -1, 1, 2, 3], [1, 2, 4, 8, 16], [1, 3, 5, 7, 9], [1, 2, 3, 5, 8]),
        *([0, 25, 50, 75, 99], [5, 6, 7, 8, 9], [95, 96, 97, 98, 99], [0.1, 1, 10, 100, 1000]),
        ["No", "Probably not", "Don't know", "Probably", "Yes"],
        ["Progression", "No response", "Minor response", "Partial response", "Complete response"],
        ["Not sure", "A little sure", "Fairly sure", "Sure", "Certain"],
        ["1 day", "12 days", "2 months", "3 years", "never"],
        ["Declined", "None", "Some", "Much", "All"],
    ],
    ids=str,
)
def test_ordinary_scales_pass(scale):
    levels = scale if isinstance(scale[0], str) else None
    assert MODELS["fixed"](DATA.assign(y=np.take(scale, DATA.y - 1)), levels).levels == scale


def test_ordinary_numbers_pass():
    rng = np.random.default_rng(1)
    for _ in range(20):
        for y in (
            rng.poisson(rng.uniform(0.5, 5), 200),
            rng.negative_binomial(1, rng.uniform(0.05, 0.6), 200),
            (100 * rng.beta(rng.uniform(0.5, 3), 1, 200)).round(),
            rng.integers(-3, 4, 200),
            rng.lognormal(2, 1, 200).round(1),
        ):
            assert len(MODELS["fixed"](DATA.assign(y=y), None).levels) == len(set(y))


@pytest.mark.parametrize(
    "right",
    [["Grade 1", "Grade 2", "Grade 9", "Grade 10", "Grade 11"], ["<5", "5-9", "10-14", "15-19", "20+"]],
)
def test_numbered_labels_in_the_order_of_text(right):
    d = DATA.assign(y=pd.Categorical(np.take(right, DATA.y - 1), ordered=True))
    warning(lambda: MODELS["fixed"](d, None), re.escape(f"levels={right}"))
    assert MODELS["fixed"](d, right).levels == right


@pytest.mark.parametrize("model", ["fixed", "gee", "transition", "acf"])
def test_a_level_that_read_csv_took_for_missing(model):
    text = WORDED.to_csv(index=False)
    lost = pd.read_csv(io.StringIO(text))
    with pytest.warns(ordmod.DataWarning) as caught:
        MODELS[model](lost, WORDS)
    assert sum("keep_default_na=False, na_values=['']" in str(w.message) for w in caught) == 1
    assert not any("Leave them out" in str(w.message) for w in caught)
    kept = pd.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""])
    assert MODELS["fixed"](kept, WORDS).nobs == 200


def test_an_unused_level_called_none_is_not_blamed_on_the_reader():
    assert "read_csv" not in warning(lambda: MODELS["fixed"](WORDED[DATA.y > 1], WORDS), "No row")


@pytest.mark.parametrize(
    "twin",
    [
        *("C\xf4te d'Or\x00", "\ufeffC\xf4te d'Or", "C\xf4te\xa0d'Or", "c\xf4te  d'or ", "C\xf4te d\u2019Or"),
        *("C\xf4\xadte d'Or", "C\xf4te\td'Or", unicodedata.normalize("NFD", "C\xf4te d'Or")),
    ],
    ids=ascii,
)
@pytest.mark.parametrize(
    ("formula", "options"), [("y ~ g", {}), ("y ~ x + (1 | g)", {}), ("y ~ x", {"groups": "g"})]
)
def test_labels_that_look_alike(twin, formula, options):
    g = DATA.t.map(dict(enumerate(["C\xf4te d'Or", twin, "Jura", "Ain"]))).astype(object)
    message = warning(lambda: ordmod.cumlogit(formula, DATA.assign(g=g), **options), "differ only")
    assert follow(message, g).nunique() == 3


def test_clusters_that_look_alike():
    groups = DATA.id.astype(str).mask(ODD, "7\u200b")
    warning(
        lambda: MODELS["fixed"](DATA, None).fit(cov_type="cluster", cov_kwds={"groups": groups}),
        "hard to see",
    )


@pytest.mark.parametrize("held", [object, "category"])
@pytest.mark.parametrize(("cell", "nobs"), [(" mild\u200b", 200), ("Refused", (~ODD).sum())])
def test_values_outside_the_levels(cell, nobs, held):
    y = WORDED.y.mask(ODD, cell).astype(held)
    with pytest.raises(ordmod.InputError, match="not among the given levels") as error:
        MODELS["fixed"](DATA.assign(y=y), WORDS)
    message = str(error.value)
    y, options = (follow(message, y), {}) if nobs == 200 else (y, advised(message))
    assert ordmod.cumlogit("y ~ x", DATA.assign(y=y), levels=WORDS, **options).nobs == nobs


@pytest.mark.parametrize(
    ("data", "levels", "units"),
    [
        (DATA, None, "-,,,"),
        (DATA, None, "mg,,,"),
        (DATA, None, "mg,,,points"),
        (WORDED[DATA.y > 1], WORDS[1:], "mg,,,grade"),
    ],
)
def test_a_row_of_units(data, levels, units):
    text = data.to_csv(index=False).replace("\n", f"\n{units}\n", 1)
    with pytest.raises(ordmod.InputError, match=r"units.*skiprows=\[1\]"):
        MODELS["fixed"](pd.read_csv(io.StringIO(text)), levels)
    assert MODELS["fixed"](pd.read_csv(io.StringIO(text), skiprows=[1]), levels).nobs == len(data)


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d", "%Y.%m.%d", "%d %b %Y"])
def test_dates_held_as_text(form):
    dates = pd.Timestamp("2024-01-05") + pd.to_timedelta(7 * DATA.t, "D")
    data = DATA.assign(t=dates.dt.strftime(form))
    assert ordmod.cumlogit("y ~ x", data, groups="id", time="t").nobs == 200
    with pytest.raises(ordmod.InputError, match="dates held as text") as error:
        MODELS["latent"](data, None)
    call = re.search(r"pandas\.to_datetime\(.*\)", str(error.value))[0]
    assert (eval(call, {"pandas": pd, "data": data}) == dates).all()


@pytest.mark.parametrize("levels", [WORDS, [1, 2, 3, 4, 5], [3, 1, 2, 5, 4], ["8", "9", "10", "11", "12"]])
def test_cross_val_predict_keeps_the_order(levels):
    def predicted(y, **options):
        return cross_val_predict(
            OrdinalClassifier(**options), DATA[["x"]], y, cv=folds, method="predict_proba"
        )

    folds, y = (
        [(DATA.index[DATA.t != t], DATA.index[DATA.t == t]) for t in range(4)],
        np.take(levels, DATA.y - 1),
    )
    close(predicted(y, levels=levels), predicted(DATA.y)[:, np.argsort(levels)])


def test_cross_val_predict_refuses_codes_that_hide_the_order():
    levels, x = [*WORDS, "Awful"], DATA[["x"]]
    with pytest.raises(ordmod.InputError, match=r"pandas\.Categorical\(y, levels\)\.codes"):
        cross_val_predict(OrdinalClassifier(levels=levels), x, WORDED.y, method="predict_proba")
    codes = pd.Categorical(WORDED.y, levels).codes
    close(*(cross_val_predict(OrdinalClassifier(), x, y, method="predict_proba") for y in (codes, DATA.y)))
