"""Containers, dtypes and untidy data: the right fit, or a message that names the cause."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import WINE, close, same_fit, simulate

import ordmod

WORDS = ["none", "slight", "medium", "strong", "extreme"]


def with_cell(column, value):
    return lambda d: d.assign(**{column: [value, *d[column].astype(object)[1:]]})


def with_empty_rows(data):
    return pd.concat([data, pd.DataFrame(np.nan, [0, 1], data.columns)])


SAME = {
    "dict": lambda d: d.to_dict("list"),
    "dict-of-series": lambda d: {"rating": d.rating, "temp": d.temp[::-1], "contact": d.contact},
    "records": lambda d: d.to_records(),
    "list-of-rows": lambda d: d.to_dict("records"),
    "object": lambda d: d.astype(object),
    "text": lambda d: d.astype(str),
    "category": lambda d: d.astype("category"),
    "nullable": lambda d: with_empty_rows(d).convert_dtypes(),
    "arrow": lambda d: with_empty_rows(d).convert_dtypes(dtype_backend="pyarrow"),
    "small-types": lambda d: d.astype({"rating": "uint8"}),
    "float32": lambda d: d.astype({"rating": "float32"}),
    "sparse": lambda d: d.astype({"rating": pd.SparseDtype(int)}),
    "decimal": lambda d: d.assign(rating=d.rating.map(Decimal)),
    "padded-numerals": lambda d: d.assign(
        rating=[f" {r}.0" if i % 2 else str(r) for i, r in enumerate(d.rating)]
    ),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "polars-lazy": lambda d: pl.from_pandas(with_empty_rows(d).convert_dtypes()).lazy(),
    "polars-nan": lambda d: pl.from_pandas(pd.concat([d, d[:1].assign(rating=np.nan)]), nan_to_null=False),
    "polars-enum": lambda d: pl.from_pandas(d).cast(
        {"temp": pl.Enum(["cold", "warm"]), "contact": pl.Categorical}
    ),
    "empty-rows": with_empty_rows,
    "blank-cell": lambda d: pd.concat([d, d[:1].assign(temp=" ")]),
    "multi-index": lambda d: d.set_index(["judge", "bottle"]),
    "unused-level": lambda d: d.assign(temp=pd.Categorical(d.temp, ["frozen", "cold", "warm"])),
    "padded-names": lambda d: d.rename(columns={"rating": "\ufeffrating", "temp": " temp\xa0"}),
    "misread-mark": lambda d: d.rename(columns={"rating": '\xef\xbb\xbf"rating"'}),
}


@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_the_same_data_in_another_form(wine, base, change):
    data = change(wine)
    fit = ordmod.cumlogit(WINE, data).fit()
    same_fit(fit, base)
    close(fit.predict(data)[:72], base.predict())


def test_booleans_with_gaps_are_numbers():
    data = simulate()
    expected = ordmod.cumlogit("y ~ b", data[1:]).fit()
    gappy = {"y": data.y.tolist(), "b": [None, *(data.b == 1)[1:]]}
    for form in gappy, pl.DataFrame(gappy), pd.DataFrame(gappy).convert_dtypes():
        same_fit(ordmod.cumlogit("y ~ b", form).fit(), expected)


@pytest.mark.parametrize("name", ["température", "温度", "तापमान", "dose_µg"])
def test_non_ascii_names(wine, name):
    data = wine.rename(columns={"bottle": name})
    for term in name, f"np.log({name})":
        fit = ordmod.cumlogit(f"rating ~ {term}", data).fit()
        close(fit.llf, ordmod.cumlogit(f"rating ~ {term.replace(name, 'bottle')}", wine).fit().llf)


def test_order_of_the_response(wine, base):
    words = wine.assign(rating=np.array(WORDS)[wine.rating - 1])
    ordered = words.assign(rating=pd.Categorical(words.rating, WORDS, ordered=True))
    enum = pl.from_pandas(words).cast({"rating": pl.Enum(WORDS)})
    for data, levels in (words, WORDS), (ordered, None), (enum, None):
        fit = ordmod.cumlogit(WINE, data, levels=levels).fit()
        close(fit.params["none|slight"], base.params["1|2"])
        assert fit.predict(which="class").cat.categories.tolist() == WORDS
    numerals = ordmod.cumlogit(WINE, wine.assign(rating=(wine.rating * 5).astype(str))).fit()
    assert list(numerals.thresholds.index) == ["5|10", "10|15", "15|20", "20|25"]
    assert ordmod.cumlogit(WINE, wine.assign(rating=wine.rating / 2)).fit().thresholds.index[0] == "0.5|1"
    for data in words, words.astype("category"):
        with pytest.raises(ordmod.InputError, match=r"'rating' has no order.*'extreme'.*levels="):
            ordmod.cumlogit(WINE, data)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d, {"levels": [1, 2, 3, 4]}, "'rating' has the value 5, not among the given levels"),
        (lambda d: d, {"levels": [1, 2, 2, 3, 4, 5]}, "repeat"),
        (lambda d: d, {"levels": {1, 2, 3, 4, 5}}, "list in order"),
        (lambda d: d.assign(rating=2), {}, "'rating' has a single level, 2"),
        (with_cell("rating", "n/a"), {}, r"'rating' looks numeric.*na_values=\['n/a'\]"),
        (with_cell("bottle", "n/a"), {}, r"'bottle' looks numeric.*na_values=\['n/a'\]"),
        (with_cell("bottle", "1,5"), {}, "'bottle' looks numeric.*'1,5'.*decimal=','"),
        (with_cell("bottle", "12%"), {}, "'bottle' looks numeric.*'12%'"),
        (
            lambda d: d.assign(bottle=(d.bottle / 3).astype(str)),
            {},
            "'bottle' holds numbers as text.*to_numeric",
        ),
        (lambda d: d.assign(bottle=["<LOD", *map(str, range(71))]), {}, "'bottle' looks numeric.*'<LOD'"),
        (with_cell("bottle", np.inf), {}, "'bottle' is infinite in 1"),
        (with_cell("rating", -np.inf), {}, "'rating' is infinite"),
        (with_cell("judge", np.inf), {"weights": "judge"}, "'judge' is infinite"),
        (with_cell("judge", -2), {"weights": "judge"}, "'judge' are negative in 1 row: -2"),
        (with_cell("judge", "1,5"), {"sample_weights": "judge"}, "'judge' must be numeric.*decimal"),
        (lambda d: d.assign(judge=0), {"weights": "judge"}, "every weight or count is zero"),
        (lambda d: d.assign(bottle=np.nan), {}, "no rows.*'bottle' in 72 rows"),
        (lambda d: d[:0], {}, "no rows"),
        (lambda d: d, {"subset": "judge > 99"}, "subset selects none"),
        (lambda d: d, {"subset": [0, 1] * 36}, "astype"),
        (lambda d: d, {"weights": [1, 2]}, "72 rows.*has 2"),
        (lambda d: d, {"weights": pd.Series(1, range(100, 172))}, "index of weights"),
        (with_cell("temp", None), {"missing": "raise"}, "'temp' in 1 row"),
        (lambda d: d.assign(bottle=pd.date_range("2020", periods=72)), {}, "'bottle' must be numeric.*dates"),
        (lambda d: d.assign(bottle=d.bottle * 1j), {}, "'bottle' must be numeric"),
        (lambda d: pd.concat([d, d.temp], axis=1), {}, "2 columns that could be 'temp'"),
        (lambda d: d.set_index("temp"), {}, "reset_index"),
        (lambda d: pd.read_csv(io.StringIO(d.to_csv(sep=";"))), {}, "sep=';'"),
        (lambda d: d.to_numpy(), {}, "must be a pandas or polars"),
    ],
)
def test_bad_data_are_named(wine, change, options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.cumlogit("rating ~ temp + bottle", change(wine), **options)


def test_a_near_miss_in_the_levels_is_suggested():
    with pytest.raises(ordmod.InputError, match=r"'Mild ', not among.*Did you mean 'mild'"):
        ordmod.cumlogit("y ~ 1", {"y": ["mild", "Mild ", "severe"]}, levels=["mild", "severe"])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            with_cell("temp", "Cold "),
            {},
            "'temp' has labels that differ only in case or spaces: 'Cold ', 'cold'",
        ),
        (lambda d: d.astype({"bottle": str}).assign(temp=list("aab") * 24), {}, "'bottle' is text.*factor"),
        (lambda d: d.assign(temp="cold"), {}, "'temp' has a single level"),
        (lambda d: d.assign(bottle=0.1), {}, "'bottle' is constant"),
        (with_cell("judge", 0.5), {"weights": "judge"}, "not whole numbers.*sample_weights"),
        (with_cell("rating", 2 + 4.5e-16), {}, "rounding error"),
    ],
)
def test_doubtful_data_warn(wine, change, options, message):
    with pytest.warns(ordmod.DataWarning, match=message):
        ordmod.cumlogit("rating ~ temp + bottle", change(wine), **options)


def test_a_level_that_nobody_chose(wine):
    data = wine[wine.rating != 3]
    with pytest.warns(ordmod.DataWarning, match="No row of 'rating' has the levels 0, 3, 6"):
        fit = ordmod.cumlogit(WINE, data, levels=range(7)).fit()
    same_fit(fit, ordmod.cumlogit(WINE, data).fit())
    prob = fit.predict()
    assert (prob[[0, 3, 6]] == 0).all(axis=None)
    close(fit.predict(which="cumprob"), prob.cumsum(axis=1))
    close(fit.predict(which="exceedance"), 1 - prob.cumsum(axis=1))
    close(fit.predict(which="mean"), prob @ np.arange(7))
    close(fit.predict(which="class"), prob.idxmax(axis=1))
    assert (fit.get_prediction(which="exceedance").se[[0, 5, 6]] == 0).all(axis=None)


def test_incomplete_rows_are_dropped_once_across_everything():
    data = simulate()
    for row, column in enumerate(["y", "x", "b", "z", "o", "n", "w"]):
        data.loc[row, column] = np.nan
    options = {"nonparallel": "~ b", "scale": "~ z", "weights": "n", "sample_weights": "w"}
    fit = ordmod.cumlogit("y ~ x + offset(o)", data, **options).fit()
    same_fit(fit, ordmod.cumlogit("y ~ x + offset(o)", data[7:], **options).fit())
    assert "7 rows dropped" in " ".join(str(fit.summary()).split())
    assert fit.predict().index.equals(data.index[7:])


def test_forms_of_subset(wine):
    wine.index += 100
    chosen = wine.judge > 3
    expected = ordmod.cumlogit(WINE, wine[chosen]).fit()
    for subset in (
        chosen,
        chosen[::-1],
        chosen.tolist(),
        "judge > 3",
        "keep",
        wine.index[chosen],
        slice(124, None),
    ):
        same_fit(ordmod.cumlogit(WINE, wine.assign(keep=chosen), subset=subset).fit(), expected)


def test_rows_without_weight_are_predicted_but_define_no_levels():
    data = simulate()
    data.loc[[0, 4], "n"], data.loc[0, "g"] = 0, "absent"
    fit = ordmod.cumlogit("y ~ g", data, weights="n").fit()
    assert list(fit.params.index[:2]) == ["g[T.q]", "g[T.r]"]
    pd.testing.assert_frame_equal(fit.predict(), fit.predict(data[1:]))


def test_aliased_columns_are_dropped_named_and_watched():
    data = simulate().assign(total=lambda d: d.x + 2 * d.z + 1)
    with pytest.warns(ordmod.DataWarning, match="'total' is determined by 'x', 'z'"):
        fit = ordmod.cumlogit("y ~ x + b + z + total", data).fit()
    same_fit(fit, ordmod.cumlogit("y ~ x + b + z", data).fit())
    assert "Dropped as aliased: total" in str(fit.summary())
    close(fit.predict(data), fit.predict())
    with pytest.warns(ordmod.DataWarning, match="cannot be estimated"):
        fit.predict(data.assign(total=0))
    with pytest.warns(ordmod.DataWarning, match=r"'b' is determined by 'C\(b\)\[T.1\]'"):
        ordmod.cumlogit("y ~ b", data, nonparallel="~ C(b)")


@pytest.mark.parametrize(("n", "ids"), [(200_000, 200_000), (50_000, 5000), (500, 500)])
def test_an_identifier_as_a_factor_is_refused(n, ids):
    data = simulate(n=n).assign(key=lambda d: "k" + (d.index % ids).astype(str))
    with pytest.raises(ordmod.InputError, match=f"'key' alone has {ids - 1:,} columns.*identifier"):
        ordmod.cumlogit("y ~ x + key", data)


def test_limits_can_be_changed(wine, monkeypatch):
    monkeypatch.setattr(ordmod.limits, "max_cells", 100)
    with pytest.raises(ordmod.InputError, match="max_cells = 100"):
        ordmod.cumlogit(WINE, wine)


def test_code_in_a_formula_cannot_change_the_data_nor_the_data_a_model():
    data = simulate()
    before = data.copy(deep=True)

    def careless(values):
        values[:] = values * 2
        return values

    model = ordmod.cumlogit("y ~ careless(x) + z", data, weights="n")
    pd.testing.assert_frame_equal(data, before)
    expected = model.fit()
    data.loc[:, ["z", "n", "y"]] = 1
    same_fit(model.fit(), expected, 0)


def test_blank_category_is_missing(wine):
    blank = with_cell("temp", " ")(wine).astype({"temp": "category"})
    same_fit(ordmod.cumlogit(WINE, blank).fit(), ordmod.cumlogit(WINE, wine[1:]).fit())


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_values_match_their_decimals(wine, dtype):
    data = wine.assign(rating=(wine.rating / 10).astype(dtype))
    for levels in None, [0.1, 0.2, 0.3, 0.4, 0.5]:
        assert ordmod.cumlogit(WINE, data, levels=levels).exog_names[2] == "0.1|0.2"


def test_bytes_in_another_encoding_are_refused(wine):
    with pytest.raises(ordmod.InputError, match=r"'temp'.*decode"):
        ordmod.cumlogit(WINE, with_cell("temp", "tiède".encode("latin-1"))(wine))
