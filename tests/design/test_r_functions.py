"""R's functions in a formula. The expected values come from R with splines and rms, on these data:

i <- 0:59; x <- (i * 17) %% 47 + i / 8; k <- c(2, 5, 10)[i %% 3 + 1]
d <- data.frame(y=(i * i) %% 7 %/% 2, x, k, m=ifelse(i %% 7 == 3, NA, (i * 11) %% 41),
    g=c("p", "q")[i %/% 4 %% 2 + 1],
    f=factor(c("lo", "mid", "hi")[i %/% 5 %% 3 + 1], c("lo", "none", "mid", "hi")))
options(contrasts=c("contr.treatment", "contr.treatment"))
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import close

import ordmod
from ordmod import DataWarning, InputError, cumlogit
from ordmod.design.formula.splines import rcs

ROW = np.arange(60)
DATA = pd.DataFrame(
    {
        "y": ROW**2 % 7 // 2,
        "x": ROW * 17 % 47 + ROW / 8,
        "k": np.array([2, 5, 10])[ROW % 3],
        "m": np.where(ROW % 7 == 3, np.nan, ROW * 11 % 41),
        "g": np.array(["p", "q"])[ROW // 4 % 2],
        "f": pd.Categorical(np.array(["lo", "mid", "hi"])[ROW // 5 % 3], ["lo", "none", "mid", "hi"]),
    }
)
# A term, the rows of its model matrix X, and crossprod(X, sqrt(1:nrow(X))).
TERMS = [
    ("ns(x, df=3)", 59, [60.46945117, 125.189773, -26.13341427]),
    ("ns(x, 1)", 59, [127.7021422]),
    ("ns(m, 4)", 50, [60.66083355, 34.3085123, 66.03567183, -9.279154858]),
    ("ns(pmax(x, 20), 4)", 59, [53.67113893, 43.43058518, 59.84210764, 2.51011809]),
    ("ns(x, knots=c(30, 15), Boundary.knots=c(5, 40))", 59, [-3.85487346, 126.8745338, 63.77231043]),
    ("ns(x, df=3, Boundary.knots=c(5, 40))", 59, [-11.0022326, 124.8923548, 71.03623111]),
    ("bs(x, knots=seq(15, 35, by=20), degree=2)", 59, [68.01856577, 115.9595855, 78.52301178, 30.18416443]),
    ("bs(x, df=4, Boundary.knots=c(5, 40))", 59, [52.82312831, 82.69833437, -83.57401429, 218.0715091]),
    ("rcs(x, 4)", 59, [8481.263532, 3780.670867, 853.165956]),
    ("rcs(m)", 50, [4756.342845, 2557.905385, 849.6616652, 151.0550082]),
    ("rcs(x, c(10, 20, 40))", 59, [8481.263532, 2665.239103]),
    ("lsp(x, c(10, 30))", 59, [8481.263532, 5542.768778, 1480.537743]),
    ("pol(x)", 59, [8481.263532, 292815.1304]),
    ("poly(x, 2, raw=T)", 59, [8481.263532, 292815.1304]),
    ("cut(x, 3)", 59, [125.3643965, 100.6244016]),
    ("cut(x, c(-Inf, 10, 30, Inf), right=FALSE)", 59, [120.5578774, 143.7668411]),
    ("cut(k, c(2, 5, 10), include.lowest=TRUE)", 59, [104.5572629]),
    ("cut(m, quantile(m, 0:3/3, na.rm=TRUE), include.lowest=TRUE, labels=FALSE)", 50, [483.4635547]),
    ("relevel(f, ref='mid')", 59, [89.29564345, 113.407427]),
    ("relevel(factor(k), ref='5')", 59, [99.06263998, 104.5572629]),
    ("relevel(as.factor(k), 3)", 59, [99.06263998, 102.1432743]),
    ("ordered(k)", 59, [102.1432743, 104.5572629]),
    ("as.ordered(f)", 59, [103.0601068, 113.407427]),
    ("as.numeric(f)", 59, [852.1056719]),
    ("as.numeric(factor(k))", 59, [617.0209775]),
    ("as.integer(x / 7)", 59, [1052.335739]),
    ("as.numeric(as.character(k))", 59, [1754.414281]),
    ("factor(k, levels=c('10', '2', '5'), labels=c('b', 'a', 'b'))", 59, [99.06263998]),
    ("factor(g, labels=2:1)", 59, [145.0057117]),
    ("interaction(g, k)", 59, [46.14804713, 50.84989545, 51.29337888, 56.99297722, 47.56428572]),
    (
        "interaction(g, k, lex.order=TRUE)",
        59,
        [50.84989545, 56.99297722, 46.14804713, 51.29337888, 47.56428572],
    ),
    ("ifelse(m > 20, x, 0)", 50, [3336.427385]),
    ("ifelse(g == 'p', m, 0)", 54, [2451.15849]),
    ("ifelse(is.na(m), 0, scale(m))", 59, [12.6763719]),
    ("ifelse(x > 40, NA, x)", 47, [4873.088517]),
    ("ifelse(m > 20 & k == '5', 'yes', 'no')", 56, [50.43437798]),
    ("I(m %in% 1:20)", 59, [125.2952723]),
    ("I(x * (m > mean(x)) / sd(x))", 50, [165.2142533]),
    ("pmin(m, 30)", 50, [4472.793432]),
    ("pmax(m, k, na.rm=TRUE)", 59, [5607.578409]),
]


@pytest.mark.parametrize(("term", "rows", "sums"), TERMS)
def test_columns_are_those_of_r(term, rows, sums):
    """X <- model.matrix(f, model.frame(f, d, subset=x > 3, drop.unused.levels=TRUE))[, -1]"""
    exog = np.asarray(cumlogit(f"y ~ {term}", DATA, subset="x > 3").exog)
    assert len(exog) == rows
    assert_allclose(np.sqrt(np.arange(1, rows + 1)) @ exog, sums, rtol=1e-9)


@pytest.mark.parametrize("term", [term for term, *_ in TERMS])
def test_new_rows_get_the_columns_of_the_fit(term, tmp_path):
    fit = cumlogit(f"y ~ {term}", DATA).fit()
    expected = fit.predict().dropna().iloc[[7, 2]]
    new = DATA.loc[expected.index].astype({"f": str, "k": float})
    fit.save(tmp_path / "fit.ordmod")
    emptied = pickle.loads(pickle.dumps(fit))
    emptied.remove_data()
    for other in fit, ordmod.load(tmp_path / "fit.ordmod"), emptied:
        assert_allclose(other.predict(new), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("x", "size", "knots"),
    [
        (np.r_[1:21], 4, [5, 7.65, 13.35, 16]),
        (np.r_[1:101], 3, [10.9, 50.5, 90.1]),
        (np.r_[1:101], 7, [3.475, 19.15, 34.825, 50.5, 66.175, 81.85, 97.525]),
        (np.r_[[0] * 60, 1:141], 3, [1, 71, 126.2]),
        (np.r_[[0] * 20, 1:61], 4, [1, 4.9, 31, 56]),
        (np.r_[[0] * 60, 1:101, [101] * 40], 5, [1, 6.85, 50.5, 94.15, 100]),
        (np.r_[1:31, [31] * 140, 32:62], 5, [10.95, 31, 51.05]),
        (np.repeat(np.r_[1:7], 30), 4, [2, 3, 4, 5]),
    ],
)
def test_default_knots_are_those_of_rms(x, size, knots):
    """Hmisc::rcspline.eval(x, nk=size, knots.only=TRUE)"""
    rcs(x, size, _state=(state := {}))
    assert_allclose(state["knots"], knots, rtol=1e-12)


@pytest.mark.parametrize(
    ("response", "cuts", "sign"),
    [
        ("ordered(y)", ["0|1", "1|2"], 1),
        ("as.factor(y)", ["0|1", "1|2"], 1),
        ("factor(y, levels=2:0, ordered=TRUE)", ["2|1", "1|0"], -1),
        ("factor(y, labels=c('c', 'b', 'a'))", ["c|b", "b|a"], 1),
        ("ordered(word, levels=c('low', 'mid', 'high'))", ["low|mid", "mid|high"], 1),
        ("cut(y, c(0, 0.5, 1.5, 1000), include.lowest=T)", ["[0,0.5]|(0.5,1.5]", "(0.5,1.5]|(1.5,1e+03]"], 1),
    ],
)
def test_a_response_takes_its_order_and_labels(response, cuts, sign):
    data = DATA.assign(word=np.array(["low", "mid", "high"])[DATA.y])
    params = cumlogit(f"{response} ~ x", data).fit().params
    assert list(params.index[1:]) == cuts
    assert_allclose(params["x"], sign * cumlogit("y ~ x", data).fit().params["x"], rtol=1e-7)


def test_effects_updates_and_the_bootstrap_are_those_of_the_same_model_in_python():
    fit = cumlogit("y ~ rcs(x, c(10, 20, 40)) + interaction(g, k)", DATA).fit()
    twin = cumlogit("y ~ ns(x, knots=20, Boundary.knots=c(10, 40)) + g * C(k)", DATA).fit()
    assert_allclose(fit.get_margeff().summary(), twin.get_margeff().summary(), atol=1e-6)
    assert_allclose(*(own.marginal_means("k").summary() for own in (fit, twin)), atol=1e-6)

    fit = cumlogit("y ~ cut(x, 2)", DATA).fit()
    twin = cumlogit("y ~ upper", DATA.assign(upper=DATA.x > DATA.x.max() / 2)).fit()
    assert_allclose(*(own.update("~ . + m", subset="x < 40").params for own in (fit, twin)), atol=1e-8)
    assert_allclose(*(own.bootstrap(10, rng=1, progress=False).conf_int() for own in (fit, twin)), atol=1e-7)


def test_a_value_outside_the_levels_or_breaks_drops_its_row_with_a_warning():
    for term in "factor(k, levels=c(5, 10))", "cut(k, c(2, 5, 10))":
        with pytest.warns(DataWarning, match="outside its breaks or levels"):
            assert cumlogit(f"y ~ {term}", DATA).fit().nobs == 40


def test_a_missing_value_counts_only_where_it_is_chosen():
    fit = cumlogit("y ~ ifelse(g == 'p', m, 0)", DATA).fit()
    assert fit.predict({"g": ["p", "q"], "m": [np.nan] * 2}).isna().all(axis=1).tolist() == [True, False]
    with pytest.raises(InputError, match="Values are missing"):
        cumlogit("y ~ ifelse(g == 'p', m, 0)", DATA, missing="raise")


def test_subset_reads_r():
    rows = DATA.m.notna() & (DATA.k < 6) & (DATA.g == "q")
    assert cumlogit("y ~ x", DATA, subset="!is.na(m) & k %in% 1:5 & g %in% c('q')").fit().nobs == rows.sum()


def test_the_users_own_names_win():
    def cut(values, at):
        return values > at

    c, T = 30, 2  # noqa: F841
    data = DATA.assign(F=DATA.k, sd=DATA.k**2)
    exog = cumlogit("y ~ cut(x, c) + I(x**T) + I(x * (k == F)) + log(sd) + I(k %in% c(5))", data).exog
    assert_allclose(exog, np.c_[DATA.x > 30, DATA.x**2, DATA.x, np.log(data.sd), DATA.k == 5])


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("I(x * T)", "no column 'T'"),
        ("log(sd)", "no column 'sd'"),
        ("ns(g, 3)", "needs numbers"),
        ("ns(x, knots=99)", "between the boundary knots"),
        ("ns(x, 5000)", "max_parameters"),
        ("rcs(x, 5000)", "max_parameters"),
        ("pol(x, 1e9)", "max_parameters"),
        ("cut(x, 1e9)", "max_parameters"),
        ("I(x %in% 1:99999999999)", "max_cells"),
        ("rcs(k, 3)", "list them"),
        ("cut(x, c(1, 1, 2))", "distinct"),
        ("cut(x, 3, labels=c('a', 'b'))", "each of the 3 intervals"),
        ("factor(k, labels=c('a', 'b'))", "each of the 3 levels"),
        ("relevel(g, 'z')", "one of 'p', 'q'"),
        ("as.numeric(g)", r"as.numeric\(factor\(g, levels="),
        ("s(x, g, bs='re')", r"\(0 \+ x \| g\)"),
    ],
)
def test_bad_input_is_explained(term, words):
    with pytest.raises(InputError, match=words):
        cumlogit(f"y ~ {term}", DATA)


def test_a_new_level_has_no_code():
    with pytest.raises(InputError, match="not among the levels seen in the fit"):
        cumlogit("y ~ as.numeric(factor(k))", DATA).fit().predict({"k": [3]})


@pytest.mark.parametrize(
    ("term", "base"), [("log(age, 2)", 2), ("log(age, base=10)", 10), ("log(age, 3)", 3)]
)
def test_a_logarithm_takes_a_base(term, base, tmp_path):
    data = ordmod.datasets.load_arthritis()
    fit, natural = (ordmod.cumlogit(f"improved ~ {own}", data).fit() for own in (term, "log(age)"))
    close(fit.params.iloc[0], natural.params.iloc[0] * np.log(base), 1e-6)
    fit.save(tmp_path / "fit")
    close(ordmod.load(tmp_path / "fit").predict(data[:3]), natural.predict(data[:3]), 1e-6)


def test_a_b_spline_says_how_to_extrapolate():
    data, new = ordmod.datasets.load_arthritis(), {"age": [50, 80]}
    with pytest.raises(ordmod.InputError, match=r"from 23 to 74, but is given 80.*extrapolation='extend'"):
        ordmod.cumlogit("improved ~ bs(age, df=5)", data).fit().predict(new)
    extended, in_r = (
        ordmod.cumlogit(f"improved ~ bs(age, df=5, {option})", data).fit().predict(new)
        for option in ("extrapolation='extend'", "intercept=FALSE")
    )
    close(extended, in_r, 1e-6)
