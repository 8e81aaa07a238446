"""Tests, tables, predictions and summaries of a fit."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from statsmodels.imputation import mice
from support import FAMILIES, WINE, close, jacobian, simulate

import ordmod


def test_likelihood_statistics(base):
    """rms::lrm(rating ~ temp + contact, wine) prints LR chi2 34.45 and Nagelkerke's R2 0.403."""
    close([base.llr, base.pseudo_rsquared("nagelkerke")], [34.45, 0.403], 5e-4)
    close([base.aic, base.bic], [2 * 86.491923 + 12, 2 * 86.491923 + 6 * np.log(72)])
    close(base.llr_pvalue / np.exp(-base.llr / 2), 1)
    assert (base.df_model, base.df_resid) == (2, 66)


def test_tables(base):
    frame = base.summary_frame(alpha=0.1)
    close(frame.upper - frame.estimate, 1.6448536 * base.bse)
    close(frame[["lower", "upper"]], base.conf_int(0.1))
    close(base.odds_ratios(0.1), np.exp(frame[["estimate", "lower", "upper"]][:2]))
    close(base.cov_params(column=["1|2", 0]), base.cov_params().iloc[[2, 0], [2, 0]])
    with pytest.raises(ordmod.InputError, match="alpha=95"):
        base.conf_int(95)


def test_odds_ratios_only_where_they_are_odds_ratios(wine):
    with pytest.raises(ordmod.InputError, match="only under the logit"):
        ordmod.cumprobit(WINE, wine).fit().odds_ratios()
    with pytest.warns(ordmod.OrdmodWarning, match="dispersion"):
        assert len(ordmod.cumlogit(WINE, wine, scale="~ temp").fit().odds_ratios()) == 2


def test_hypotheses_take_any_parameter_name():
    fit = ordmod.adjcat("y ~ x*g", simulate(), nonparallel="~ b", scale="~ z").fit()
    params, cov = fit.params, fit.cov_params()
    contrast = pd.Series({"x": 1, "x:g[T.q]": 2, "1|2": -1, "b@1|2": 1, "z@scale": -1}).reindex(
        params.index, fill_value=0
    )
    text, sd = "x + 2 * x:g[T.q] - 1|2 + b@1|2 = z@scale + 0.5", np.sqrt(contrast @ cov @ contrast)
    z = (contrast @ params - 0.5) / sd
    for hypothesis in text, (contrast.to_numpy(), 0.5):
        close([fit.t_test(hypothesis).sd, fit.t_test(hypothesis).statistic], [[sd], [z]])
        close(fit.wald_test(hypothesis).statistic, z**2)
    assert "c1" in str(fit.t_test("x = 0, 1|2 = 2|3"))
    assert "chi2" in str(fit.wald_test(["x = 0", "1|2 = 2|3"]))
    close(fit.f_test("x = 0").fvalue, fit.tvalues["x"] ** 2)
    table = fit.wald_test_terms(combine_terms=["x"]).table
    assert table.df_constraint.tolist() == [1, 2, 2, 4, 1, 3]
    names = [name for name in params.index if name.startswith("b@")]
    close(table.statistic["b"], params[names] @ np.linalg.solve(cov.loc[names, names], params[names]))
    with pytest.raises(ordmod.InputError, match="cannot be read"):
        fit.t_test("nothing = 0")
    with pytest.warns(ordmod.OrdmodWarning, match="Only 1 of the 2"):
        close(fit.wald_test("x = 0, 2 * x = 0").statistic, fit.tvalues["x"] ** 2)


def test_pairwise_comparisons_do_not_depend_on_the_coding():
    plain, summed = (ordmod.cumlogit(f"y ~ x + {g}", simulate()).fit() for g in ("g", "C(g, Sum)"))
    frame = plain.t_test_pairwise("g").result_frame
    close(frame.coef["r-q"], plain.params["g[T.r]"] - plain.params["g[T.q]"])
    close(summed.t_test_pairwise("C(g, Sum)").result_frame, frame)


def test_multiple_imputation():
    data = simulate()[["y", "x", "b"]].astype(float)
    complete = ordmod.cumlogit("y ~ x + b", data).fit()
    data.loc[::6, "x"] = np.nan
    imputer = mice.MICE("y ~ x + b", ordmod.OrdinalModel, mice.MICEData(data), n_skip=0)
    pooled = imputer.fit(n_burnin=1, n_imputations=4)
    close(pooled.params, np.mean([fit.params for fit in imputer.results_list], axis=0))
    assert (np.abs(pooled.params - complete.params) < 2 * complete.bse).all()
    assert "3|4" in str(pooled.summary())


@pytest.mark.parametrize("which", ["prob", "cumprob", "exceedance", "mean", "linear"])
@pytest.mark.parametrize("family", FAMILIES)
def test_prediction_errors_follow_the_delta_method(family, which):
    data = simulate()
    options = {"nonparallel": "~ b", "scale": "~ z", "thresholds": "symmetric", **FAMILIES[family]}
    fit = ordmod.ordinal("y ~ x + g", data, link="probit", **options).fit(cov_type="HC0")
    gradient = jacobian(lambda params: fit.model.predict(params, data[:4], which), fit.params)
    expected = np.sqrt(np.einsum("...a,ab,...b", gradient, fit.cov_params(), gradient))
    close(fit.get_prediction(data[:4], which).se, expected)


@pytest.mark.parametrize("link", ["logit", "cloglog", "cauchit"])
@pytest.mark.parametrize(("which", "low", "high"), [("prob", 0, 1), ("cumprob", 0, 1), ("mean", 1, 5)])
def test_intervals_stay_in_range_far_from_the_data(link, which, low, high):
    fit = ordmod.cumlink("y ~ x", simulate(n=60), link).fit()
    table = fit.get_prediction({"x": [-1e4, -40, -6, 0, 6, 40, 1e4]}, which).summary_frame()
    assert ((low <= table.lower) & (table.lower <= table.predicted)).all()
    assert ((table.predicted <= table.upper) & (table.upper <= high)).all()


def test_new_data(base):
    new = pd.DataFrame({"temp": ["cold", None, "warm"], "contact": "no"}, ["a", "a", "b"])
    for which in "prob", "class", "mean", "quantile", "linear":
        result = pd.DataFrame(base.predict(new, which))
        assert result.index.equals(new.index)
        assert result.isna().all(axis=1).tolist() == [False, True, False]
        assert len(base.predict(new[:0], which)) == 0
    assert base.get_prediction(new).summary_frame().shape == (15, 4)
    close(base.predict(new.iloc[0]), base.predict({"temp": "cold", "contact": "no"}))
    close(
        base.predict(new[:1], "mean", scores={1: 0, 2: 0, 3: 0, 4: 1, 5: 1}),
        base.predict(new[:1], "exceedance")[3],
    )


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        (
            {"x": [0], "g": ["s"]},
            {},
            "'g' has the value 's', not among the levels seen in the fit: 'p', 'q', 'r'",
        ),
        ({"x": [0], "g": [1]}, {}, "'g' has the value 1"),
        ({"x": ["low"], "g": ["p"]}, {}, "'x' must be numeric"),
        ({"x": [np.inf], "g": ["p"]}, {}, "'x' is infinite"),
        ({"g": ["p"]}, {}, "newdata has no column 'x'"),
        (None, {"which": "probs"}, "Did you mean 'prob'"),
        (None, {"q": 0.5}, "only to which='quantile'"),
        (None, {"which": "quantile", "q": 50}, "between 0 and 1"),
        (None, {"which": "mean", "scores": [1, 2]}, "each level"),
    ],
)
def test_bad_predictions_are_refused(new, options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.cumlogit("y ~ x + g", simulate()).fit().predict(new, **options)


def test_summary_says_how_to_read_it(base):
    text = str(base.summary())
    assert "logit P(rating <= j) = theta_j - x'beta" in text
    assert "1 < 2 < 3 < 4 < 5" in text
    assert "A positive coefficient means higher levels of rating" in text
    assert "temp[T.warm] 2.5031 0.5287 4.73 <0.0001 1.4669 3.5393" in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= 80
    assert WINE in repr(base)
    assert "2.5031" in repr(base)
    assert "2.5031" in base._repr_html_()
    assert WINE in repr(base.model)


def test_small_coefficients_keep_their_digits():
    fit = ordmod.cumlogit("y ~ I(x * 1e9)", simulate()).fit()
    assert f"{fit.params.iloc[0]:.3e}" in str(fit.summary())


def test_labels_stay_text_in_html_and_latex(wine):
    label = r"<script>&_%$#{}~^\input"
    data = wine.assign(
        temp=wine.temp.replace("cold", "!").replace("warm", label),
        rating=wine.rating.map(lambda r: f"<b>{r}"),
    )
    summary = ordmod.cumlogit(WINE, data, levels=[f"<b>{r}" for r in range(1, 6)]).fit().summary()
    page = ElementTree.fromstring(summary.as_html())
    assert not {"script", "b"} & {element.tag for element in page.iter()}
    assert f"temp[T.{label}]" in "".join(page.itertext())
    assert r"\textless{}script\textgreater{}\&\_\%\$\#\{\}" in summary.as_latex()
    assert r"\textasciitilde{}\textasciicircum{}\textbackslash{}input" in summary.as_latex()
    assert not set("<>|~^") & set(summary.as_latex())


def test_changing_an_output_leaves_the_fit_alone(wine):
    fit = ordmod.cumlogit(WINE, wine).fit()
    before = fit.summary_frame()
    for output in fit.params, fit.bse, fit.thresholds:
        output.iloc[:] = 0
    close(fit.summary_frame(), before, 0)


@pytest.mark.parametrize(
    ("name", "response", "rows"),
    [
        ("wine", "rating", 72),
        ("insomnia", "severity", 478),
        ("mental_health", "status", 24),
        ("ulcer", "size", 249),
        ("arthritis", "improved", 84),
    ],
)
def test_datasets(name, response, rows):
    loader = getattr(ordmod.datasets, f"load_{name}")
    data = loader()
    assert data[response].cat.ordered
    assert data.notna().all(axis=None)
    assert len(data) == rows
    assert "Source:" in loader.__doc__
    assert all(f"``{column}``" in loader.__doc__ for column in data)


def test_labelled_contrasts_are_matched_by_name(base):
    contrast = pd.Series({"contact[T.yes]": 1, "temp[T.warm]": -2})
    expected = base.t_test("contact[T.yes] - 2*temp[T.warm] = 1")
    for labelled in contrast, contrast.to_frame().T:
        close(base.t_test((labelled, 1)).tvalue, expected.tvalue)
        close(base.cov_params(labelled)[0], expected.sd**2)


def test_hypotheses_about_negative_levels(wine):
    fit = ordmod.cumlogit(WINE, wine.assign(rating=wine.rating - 3)).fit()
    close(fit.t_test("-1|0 - -2|-1").effect, fit.params["-1|0"] - fit.params["-2|-1"])


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.t_test(""),
        lambda fit: fit.t_test(pd.Series({"tmep": 1})),
        lambda fit: fit.predict(which="quantile", q="median"),
        lambda fit: fit.predict(which="mean", scores=list("abcde")),
        lambda fit: fit.cov_params(column=10),
        lambda fit: fit.cov_params([1, 0]),
        lambda fit: fit.model.fit(cov_type="cluster", cov_kwds="judge"),
    ],
)
def test_malformed_arguments_are_input_errors(base, call):
    with pytest.raises(ordmod.InputError):
        call(base)


@pytest.mark.parametrize("build", [ordmod.OrdinalModel, ordmod.OrdinalGEE])
def test_an_array_model_with_an_offset_predicts_from_arrays(build):
    data = simulate()
    exog, options = data[["x", "b"]].to_numpy(), {"groups": data.id} if build is ordmod.OrdinalGEE else {}
    fit = build(data.y, exog, offset=data.o, **options).fit()
    close(fit.predict(exog, offset=data.o), fit.predict())
    close(fit.get_prediction(exog[:1], offset=data.o[0]).se, fit.get_prediction().se[:1])
    close(fit.model.predict(fit.params, exog, offset=data.o.to_numpy()), fit.predict())
    with pytest.raises(ordmod.InputError, match="give offset="):
        fit.predict(exog)
    with pytest.raises(ordmod.InputError, match="put its column in newdata"):
        ordmod.cumlogit("y ~ x + offset(o)", data).fit().predict(data, offset=0)
