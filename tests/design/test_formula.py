"""Formulas: the same columns as formulaic, R's spellings, and names from the caller's scope."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
from support import WINE, close, same_fit, simulate

import ordmod


@pytest.mark.parametrize(
    "right",
    [
        "x*g",
        "g:h",
        "x:g + b",
        "g/h",
        "(x + g + h)**2 - x:h",
        "x:g:h",
        "C(b) + C(g, Treatment('q'))",
        "C(g, Sum) * x",
        "C(g, contr.poly) + C(h, contr.helmert)",
        "C(g, levels=['r', 'q', 'p'])",
        "bs(x, df=4) + poly(z, 2):h",
        "np.sin(np.pi * x)",
        "center(x) + scale(np.log(z)) + {x*z}",
        "`odd name` + Q('odd name'):x + np.exp(`odd name`)",
        "I(x > 0) + flag",
    ],
)
def test_columns_are_those_of_formulaic(right):
    data = simulate().assign(h=lambda d: np.where(d.w > 1, "u", "v"), flag=lambda d: d.o > 0)
    data["odd name"] = data.w
    expected = formulaic.model_matrix(right, data).drop(columns="Intercept")
    model = ordmod.cumlogit(f"y ~ {right}", data)
    assert model.exog_names[:-4] == list(expected.columns)
    close(model.exog, expected, 1e-12)
    fit = model.fit()
    close(fit.predict(data[3:4]), fit.predict()[3:4], 1e-12)


@pytest.mark.parametrize(
    "right", ["0 + temp + contact", "temp + contact - 1", "1 + temp + contact", ". - judge - bottle"]
)
def test_spellings_of_one_model(wine, base, right):
    same_fit(ordmod.cumlogit(f"rating ~ {right}", wine).fit(), base)


def test_dot_leaves_out_columns_with_other_jobs():
    model = ordmod.cumlogit("y ~ . + offset(o)", simulate()[["y", "x", "o", "n", "b"]], weights="n")
    assert model.exog_names[:-4] == ["x", "b"]


def test_r_spellings():
    data = simulate().assign(**{"class": lambda d: d.b, "a.b": lambda d: d.z})
    model = ordmod.cumlogit("y ~ I(x^2 + 1) + factor(class) + log(a.b) + I(z^(1/2))", data)
    close(model.exog, np.column_stack([data.x**2 + 1, data.b, np.log(data.z), np.sqrt(data.z)]))


def test_arithmetic_on_integers_and_booleans_is_numeric():
    data = simulate().assign(
        big=lambda d: (d.z * 1e6).astype("int32"), u=lambda d: d.x > 0, v=lambda d: d.o > 0
    )
    close(
        ordmod.cumlogit("y ~ I(big**4) + I(u + v)", data).exog.T,
        [data.big.astype(float) ** 4, 1.0 * data.u + data.v],
    )


@pytest.mark.parametrize("name", ["s", "C", "offset", "scale", "np", "I", "center"])
def test_a_column_may_share_a_name_with_a_function(name):
    data = simulate()
    formula = "y ~ {0} + C(b) + center(z) + I(np.exp({0})) + offset(o)"
    renamed = ordmod.cumlogit(formula.format(name), data.rename(columns={"x": name})).fit()
    close(renamed.llf, ordmod.cumlogit(formula.format("x"), data).fit().llf)


def test_names_from_the_callers_scope():
    data = simulate()
    data.loc[3, "x"] = np.nan
    power, outside, C, bs = 2, data.z.to_numpy(), patsy.builtins.C, patsy.bs  # noqa: F841

    def double(values):
        return 2 * values

    formula = "y ~ double(x) + I(w**power) + outside + C(b) + bs(o, df=3)"
    (fit,) = [ordmod.cumlogit(formula, data).fit() for _ in range(1)]
    close(fit.model.exog[:, :3].T, np.delete([2 * data.x, data.w**2, data.z], 3, axis=1))
    power = 3  # noqa: F841
    close(fit.predict(data[:3].assign(outside=outside[:3])), fit.predict()[:3])
    with pytest.raises(ordmod.InputError, match="newdata has no column 'outside'"):
        fit.predict(data)


def test_transforms_learn_from_complete_rows_only():
    data = simulate()
    data.loc[::5, "x"], data.loc[1::5, "z"] = np.nan, np.nan
    same_fit(*(ordmod.cumlogit("y ~ center(x)", d, scale="~ scale(z)").fit() for d in (data, data.dropna())))
    assert ordmod.cumlogit("y ~ x.fillna(0) + x.isna()", data).nobs == 400


def test_undefined_terms_drop_rows_with_a_warning():
    data = simulate()
    with pytest.warns(ordmod.DataWarning, match=r"'np.log\(x\)' in \d+ rows"):
        fit = ordmod.cumlogit("y ~ np.log(x)", data, weights="n").fit()
    same_fit(fit, ordmod.cumlogit("y ~ np.log(x)", data[data.x > 0], weights="n").fit())
    with pytest.warns(ordmod.DataWarning, match="undefined in 1 new row"):
        assert fit.predict({"x": [-1, 1]})[1].isna().tolist() == [True, False]


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x > x.median())", "x.rank()"])
def test_terms_that_depend_on_other_rows_warn_at_prediction(term):
    fit = ordmod.cumlogit(f"y ~ {term}", simulate()).fit()
    with pytest.warns(ordmod.DataWarning, match="depends on which rows"):
        fit.predict({"x": [0.0, 1.0]})


def test_nonparallel_terms_need_not_be_listed_or_spelt_alike():
    data = simulate()
    listed = ordmod.adjcat("y ~ x*b", data, nonparallel="~ b + b:x").fit()
    same_fit(listed, ordmod.adjcat("y ~ x", data, nonparallel="b + x:b").fit())
    same_fit(*(ordmod.adjcat("y ~ x + g", data, nonparallel=terms).fit() for terms in (True, "~ g + x")))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("rating ~ tmep", {}, "no column 'tmep'. Did you mean 'temp'"),
        ("Rating ~ temp", {}, "Did you mean 'rating'"),
        ("rating ~ np.log(botle)", {}, "Did you mean 'bottle'"),
        ("rating ~ lgo(bottle)", {}, "'lgo'.*Did you mean 'log'"),
        ("rating ~ np.log(temp)", {}, "'temp' is held as text"),
        ("rating ~ temp contact", {}, "cannot be read.*backticks"),
        ("rating ~ (temp", {}, "cannot be read"),
        ("rating ~ temp +", {}, "cannot be read"),
        ("rating ~ log(bottle", {}, "cannot be read"),
        ("temp + contact", {}, "needs a response"),
        ("rating ~", {}, "nothing after"),
        ("rating + judge ~ temp", {}, "cbind"),
        ("rating ~ rating + temp", {}, "also a predictor"),
        ("rating ~ offset(bottle):temp", {}, "cannot interact"),
        ("rating ~ offset(temp)", {}, "'temp' must be numeric"),
        ("rating ~ C(temp, Treatment('hot'))", {}, "hot.*'cold', 'warm'"),
        ("rating ~ s(bottle):temp", {}, "cannot interact"),
        (WINE, {"scale": "~ offset(bottle)"}, "main formula"),
        (WINE, {"scale": "rating ~ temp"}, "without a response"),
        (WINE, {"nonparallel": ["temp"]}, "nonparallel must be a formula"),
        (WINE, {"link": "logistic"}, "Did you mean 'logit'"),
        (WINE, {"direction": "backward"}, "only to the continuation"),
        (WINE, {"weights": "cuont"}, "no column 'cuont'"),
    ],
)
def test_mistakes_are_named(wine, formula, options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.ordinal(formula, wine, **options)


def test_unknown_keywords_are_type_errors(wine):
    with pytest.raises(TypeError, match="Did you mean 'weights'"):
        ordmod.cumlogit(WINE, wine, weight="judge")
    with pytest.raises(TypeError, match="sets link"):
        ordmod.cumlogit(WINE, wine, link="probit")
    with pytest.raises(TypeError, match="maxit"):
        ordmod.cumlogit(WINE, wine).fit(maxit=3)


def test_arrays():
    data = simulate()
    expected = ordmod.adjcat("y ~ x + b + offset(o)", data, weights="n", nonparallel="~ b").fit()
    options = {"family": "adjacent", "weights": data.n, "offset": data.o}
    named = ordmod.OrdinalModel(data.y, data[["x", "b"]], nonparallel="~ b", **options).fit()
    same_fit(named, expected)
    plain = ordmod.OrdinalModel(data.y.tolist(), data[["x", "b"]].to_numpy()).fit()
    assert list(plain.params.index[:3]) == ["x1", "x2", "1|2"]
    close(plain.predict([[0.5, 1]]), ordmod.cumlogit("y ~ x + b", data).fit().predict({"x": 0.5, "b": 1}))
    counts = ordmod.OrdinalModel(pd.get_dummies(data.y).to_numpy(int), data[["x", "b"]]).fit()
    close(counts.llf, plain.llf)
    with pytest.raises(ordmod.InputError, match="2 columns of exog"):
        plain.predict(np.ones((4, 3)))
    with pytest.raises(ordmod.InputError, match="one length"):
        ordmod.OrdinalModel([1, 2, 3], np.ones((4, 1)))


@pytest.mark.parametrize("term", ["np.power(v, 4)", "pow(v, 4)", "v.pow(4)", "poly(v, 4, raw=True)"])
def test_integer_columns_do_not_overflow_in_calls(term):
    data = simulate().assign(v=lambda d: (d.z * 1e5).astype(int))
    same_fit(*(ordmod.cumlogit(f"y ~ {term}", d).fit() for d in (data, data.astype({"v": float}))))


def test_a_misspelt_name_after_minus_is_refused(wine):
    with pytest.raises(ordmod.InputError, match="Did you mean 'judge'"):
        ordmod.cumlogit("rating ~ . - jugde", wine)


def test_a_frame_from_the_callers_scope_is_matched_by_index():
    data = simulate()
    other = data[::-1]
    close(ordmod.cumlogit("y ~ I(other['x'])", data).fit().llf, ordmod.cumlogit("y ~ x", data).fit().llf)
    other = other[:100]
    with pytest.raises(ordmod.InputError, match="cannot be matched"):
        ordmod.cumlogit("y ~ I(other['x'])", data, subset=data.index[:100])


@pytest.mark.parametrize("term", ["scale(x)", "bs(x, df=4)"])
def test_infinite_input_to_a_transform_is_named(term):
    data = simulate()
    data.loc[3, "x"] = np.inf
    with pytest.raises(ordmod.InputError, match="infinite values in 1 row, from 'x'"):
        ordmod.cumlogit(f"y ~ {term}", data)
