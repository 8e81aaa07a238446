"""Every name of the table fails with its row's advice, and every replacement runs."""

import copy
import pickle
import re
import runpy
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.outliers_influence import GLMInfluence, MLEInfluence

import ordmod
from ordmod._equivalents import read, rows
from ordmod.public.guesses import functions_of

pytestmark = pytest.mark.filterwarnings("ignore::ordmod.OrdmodWarning")
OBJECTS, CALLS = read("places")["objects"], read("places")["calls"]
SHORT = {"fit_bayes(": {"draws": 20, "tune": 20, "chains": 1}, "bootstrap(": {"n_boot": 20}}


def make_data():
    rng, n = np.random.default_rng(0), 120
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "w": rng.integers(1, 4, n)})
    data["g"], data["t"] = np.divmod(np.arange(n), 3)
    data["a"] = rng.choice(["low", "high"], n)
    latent = 0.7 * data.x + rng.normal(size=n)[data.g] + rng.logistic(size=n)
    return data.assign(y=np.digitize(latent, [-1.2, 0, 1.2]) + 1, lo=latent // 1 + 20, hi=latent // 1 + 21)


DATA = make_data()


@cache
def made(section):
    scope = {"ordmod": ordmod, "pd": pd, "stats": stats, "data": DATA}
    if section != "fit":
        scope |= made("fit")
    exec(OBJECTS.get(section, {}).get("example", ""), scope)
    return scope


def run(code, section="fit", **more):
    # Whether a call runs does not depend on the length of its chains or replicates.
    for method, sizes in SHORT.items():
        for keyword, size in sizes.items() if method in code else ():
            code, n = re.subn(rf"\b{keyword}=\d+", f"{keyword}={size}", code)
            code = code if n else code.replace(method, f"{method}{keyword}={size}, ")
    try:
        exec(code, made(section) | more)
    finally:
        plt.close("all")


def message(error, code, section="fit"):
    with pytest.raises(error) as caught:
        run(code, section)
    return str(caught.value)


def in_call(section, keywords):
    call = CALLS.get(section, {}).get("example", f"fit.{section}({{}})")
    return (call.replace('time="t", ', "") if keywords.startswith("time=") else call).replace("{}", keywords)


def each(*files):
    found = [row for file in files for row in rows(file)]
    return pytest.mark.parametrize("row", found, ids=[f"{row.section}-{row.code[-40:]}" for row in found])


@each("models", "functions")
def test_a_function_points_to_a_call_that_runs(row, tmp_path):
    if "read_data" in row.code:
        (tmp_path / "fit").write_text("y,x\n1,2\n")
    elif "path" in row.code:
        made("fit")["fit"].save(tmp_path / "fit")
    run(row.code, path=tmp_path / "fit")
    for name in set(row.names) - {"sklearn"}:
        assert message(AttributeError, f"ordmod.{name}").endswith(row.advice())
        assert message(ImportError, f"from ordmod import {name}").endswith(row.advice())


@each("attributes")
def test_an_attribute_points_to_a_call_that_runs(row, tmp_path):
    run(row.code, row.section, path=tmp_path / "fit")
    thing = OBJECTS[row.section]["example"].split(" = ")[0]
    for name in row.names:
        # A name of ours is there for the fits that lack it.
        if f"fit.{name}" not in row.code:
            said = message(AttributeError, f"{thing}.{name}", row.section)
            assert re.sub(r" Write \.\w+ without brackets\.$", "", said).endswith(row.advice()), name


@each("keywords")
def test_a_keyword_points_to_one_that_runs(row):
    run(in_call(row.section, row.code) if row.sets else row.code)
    for name in row.names:
        if not re.search(rf"\b{name}=", row.code if row.sets else ""):
            code = in_call(row.section, f"**{{{name!r}: None}}")
            assert message(TypeError, code).endswith(row.advice()), name


@each("values")
def test_a_value_points_to_one_that_runs(row):
    run(in_call(row.section, row.code) if row.sets else row.code)
    for name in row.names:
        said = message((ordmod.InputError, TypeError), in_call(row.section, f'{row.keyword}="{name}"'))
        assert (row.choice or row.given(name)) in said
        if "<" in row.use:
            run(in_call(row.section, row.given(name)) if row.sets else row.given(name))


@pytest.mark.parametrize("theirs", read("formulas")["formula"])
def test_a_formula_points_to_one_that_runs(theirs):
    ours = read("formulas")["formula"][theirs][1]
    assert ours in message(ordmod.InputError, f"ordmod.cumlogit({theirs!r}, data)")
    if ours.startswith("interval"):
        run(f"ordmod.intreg({ours!r}, data).fit()")
    else:
        run(
            f"ordmod.cumlogit('y ~ x', data, {ours})"
            if re.match(r"\w+=", ours)
            else f"ordmod.cumlogit({ours!r}, data)"
        )


@pytest.mark.parametrize(
    ("section", "code", "advice"),
    [
        ("fit", "fit.ranef()", "add a term such as (1 | g) to the formula. Then use fit.random_effects."),
        ("fit", "fit.QIC()", "That needs GEE"),
        ("bayes", "fit.brant()", "call fit() in place of fit_bayes()"),
        ("fit", "fit.AIC", "Did you mean 'aic'?"),
        ("fit", "fit.AIC()", "Write .aic without brackets."),
        ("fit", "fit.logLik()", "Use fit.llf. Write .llf without brackets."),
        ("fit", "fit.predict(type='lp')", "threshold minus x'beta, so opposite in sign"),
        ("fit", "fit.predict(which='xb')", "threshold minus x'beta, so opposite in sign"),
        ("fit", "fit.conf_int(type='Wald')", 'Use method="wald".'),
        ("fit", "fit.get_residuals(type='Pearson')", 'Use kind="pearson".'),
        ("fit", "fit.summary_frame(adjust='Tukey')", 'adjust="tukey"'),
        ("fit", "ordmod.cumlogit('y ~ x', data, cov_type='hc1')", 'cov_type="HC1"'),
        ("fit", "ordmod.cumlogit('y ~ x', data, cluster='Wald')", 'Use groups="Wald".'),
        ("fit", "ordmod.cumlogit('y ~ x', data, cluster='g')", 'fit(cov_type="cluster", cov_kwds='),
        ("fit", "ordmod.cumlogit('y ~ x', data, link='Probit')", 'cumlink(formula, data, link="probit")'),
        ("fit", "ordmod.Predict(fit)", "fit.marginal_means or fit.plot_effect"),
        ("fit", "ordmod.datasets.wine", "Use ordmod.datasets.load_wine()."),
        ("fit", "fit.plot_ppc()", "call fit_bayes() in place of fit()"),
        ("fit", "fit.profile()", "as in profile('x')"),
        ("means", "means.round(2)", "use .summary_frame().round."),
        ("means", "means.contrast()['estimate']", "Use .summary_frame()['estimate']."),
        ("estimates", "estimates.to_csv()", "use .summary_frame().to_csv."),
        ("prediction", "prediction.head()", "use .summary_frame().head."),
        ("prediction", "prediction['se']", "Use .summary_frame()['se']."),
        ("fit", "fit.marginal_means('a', at={'x': [2, 3]})", "also give by='x'"),
        ("fit", "fit.parms", "Did you mean 'params'?"),
        ("fit", "fit.alpha", "Use fit.thresholds."),
        ("gee", "fit.alpha", "Use fit.association_frame()."),
        ("gee", "fit.logLik()", "Use fit.qic."),
        ("model", "model.summary()", "use model.fit().summary."),
        ("model", "model.vcov()", "after fit = model.fit(), use fit.cov_params()."),
        ("model", "model.predict(data)", "call fit()"),
        ("model", "model.fit(weights='w')", "Give weights= to the function that builds the model"),
        ("model", "model.fit(nominal='~ x')", 'Give nonparallel="~ x" to the function that builds the model'),
        ("model", "model.fit(nAGQ=7)", "Give n_points=7 to the fit() of a mixed model."),
        (
            "fit",
            "ordmod.cumlogit('y ~ x', data, n_points=7)",
            "Give n_points=7 to the fit() of a mixed model.",
        ),
        ("fit", "ordmod.cumlogit('y ~ x', data, corstr='exch')", 'Use association="exchangeable".'),
        ("fit", "ordmod.cumlogit('y ~ x', data, method='logistic')", 'cumlink("y ~ x", data, link="logit")'),
        ("fit", "fit.predict(type='class')", 'Use which="class".'),
        ("fit", "fit.predict(type='latent')", 'Use which="linear".'),
        ("fit", "fit.marginal_means('a', mode='latent')", 'Use which="latent".'),
        ("model", "model.predict()", "call fit()"),
        ("model", "model.predict(newdata=data)", "model.fit().predict(newdata)"),
        ("model", "model.fit(data[['x']], data.y)", "call fit() without X and y"),
        ("fit", "fit.marginal_means('pairwise ~ a | x')", "Use 'a' and by='x', then the means' contrast()."),
        ("fit", "ordmod.anova(fit, fit, test='Chisq')", "leave it out"),
        (
            "fit",
            "ordmod.OrdinalGEE.from_formula('y ~ x', 'g', data)",
            "from_formula(formula, data, groups=...)",
        ),
        ("fit", "fit.anova(fit)", "ordmod.anova(small, large)"),
        ("fit", "ordmod.emmeans(fit, 'a')", 'Use fit.marginal_means("a").'),
        ("fit", "ordmod.predict(fit)", "use fit.predict."),
    ],
)
def test_the_advice_fits_the_object_and_the_value(section, code, advice):
    assert advice in message((AttributeError, TypeError, ordmod.InputError), code, section)


@pytest.mark.parametrize("section", ["fit", "mixed", "gee"])
def test_statsmodels_helpers_name_our_way(section):
    fit = made(section)["fit"]
    with pytest.raises(AttributeError, match="get_influence"):
        _ = MLEInfluence(fit).cooks_distance
    with pytest.raises(AttributeError, match="get_influence"):
        _ = GLMInfluence(fit).hat_matrix_diag
    with pytest.raises(AttributeError, match=r"fit\.anova\(\)"):
        anova_lm(fit)


@pytest.mark.parametrize("section", ["fit", "gee", "model", "means", "test", "summary"])
def test_the_names_are_no_aliases(section):
    thing = made(section)[OBJECTS[section]["example"].split(" = ")[0]]
    for name in "vcov", "coef", "_repr_png_", "_ipython_canary_method_should_not_exist_", "__array__":
        assert not hasattr(thing, name)
        assert name not in dir(thing)
    assert not hasattr(ordmod, "polr")
    assert "polr" not in dir(ordmod)
    for other in copy.copy(thing), copy.deepcopy(thing), pickle.loads(pickle.dumps(thing)):
        assert repr(other) == repr(thing)


def test_a_property_keeps_its_own_refusal():
    assert "no natural null" in message(ordmod.UnavailableError, "means.pvalues", "means")
    assert "link='apt'" in message(ordmod.UnavailableError, "fit.given_shape")


def test_a_name_that_nobody_has_gets_the_plain_error():
    assert message(AttributeError, "fit.banana") == "'OrdinalResults' object has no attribute 'banana'"
    assert message(AttributeError, "ordmod.banana") == "module 'ordmod' has no attribute 'banana'"


def test_every_section_is_about_a_function_that_exists():
    fit, means = made("means")["fit"], made("means")["means"]
    owners = ordmod, fit, fit.model, means
    sections = {row.section for row in rows("keywords")}
    names = {name for section in sections for name in functions_of(section)}
    assert [name for name in names if not any(hasattr(owner, name) for owner in owners)] == []


def test_the_page_is_current():
    """Run ``python docs/equivalents.py``."""
    script = runpy.run_path(str(Path(__file__).parents[2] / "docs/equivalents.py"))
    assert script["current"]() == script["PAGE"].read_text()
