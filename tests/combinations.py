"""What combines with what. The test and the manual's tables both come from here.

To write docs/combinations.md again: python tests/combinations.py
"""

import io
import re
import warnings
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import special
from support import FAMILIES

import ordmod

PAGE = Path(__file__).parent.parent / "docs" / "combinations.md"


def _data():
    rng, (g, t) = np.random.default_rng(3), np.divmod(np.arange(480), 2)
    data = pd.DataFrame({"id": g, "t": t, "b": g % 2, "x": g % 5 / 2 - 1, "z": rng.normal(size=480)})
    normal = 0.6 * rng.normal(size=240)[g] + 0.8 * rng.normal(size=480)
    y = np.digitize(0.7 * data.b + 0.5 * data.x + special.logit(special.ndtr(normal)), [-0.9, 0.3, 1.5])
    stays = (t == 0) | (rng.uniform(size=480) > 0.1 + 0.05 * np.roll(y, 1))
    return data.assign(y=y, hi=np.where((y == 1) & (data.z > 0.5), 2, y), n=1 + g // 10 % 2, stays=stays)


DATA = _data()
LINKS = {name: {"link": name} for name in ("logit", "probit", "cloglog", "loglog", "cauchit")}
LINKS["apt"] = {"link": "apt", "link_shape": 0.5}
PANEL, INTERCEPT = {"groups": "id", "time": "t"}, {"terms": " + (1 | id)"}
LEAVING = {"time": "t", "dropout": "~ previous", "subset": "stays"}
# Keywords of the model, apart from: the function that builds it, extra terms, and the arguments of its fit.
ESTIMATORS = {
    "maximum likelihood": {},
    "EM": {"fit": {"method": "em"}},
    "Firth": {"fit": {"method": "firth"}},
    "ELR": {"estimator": "elr"},
    "SLR": {"estimator": "slr"},
    "Bayesian": {"fit": {"draws": 30, "tune": 40, "chains": 1, "rng": 0}},
    "mixed": INTERCEPT,
    "Monte Carlo": INTERCEPT | {"fit": {"method": "mcem", "rng": 0, "tol": 0.5}},
    "nonparametric mixing": INTERCEPT | {"mixing": "nonparametric", "fit": {"n_points": 2, "n_starts": 1}},
    "selection": INTERCEPT | LEAVING,
    "GEE": {"groups": "id", "association": "global"},
    "weighted GEE": PANEL | LEAVING | {"association": "global"},
    "marginal ML": PANEL | {"estimator": "marginal-ml", "association": "local"},
    "WLS": PANEL
    | {"estimator": "wls", "data": pd.concat(DATA.assign(id=DATA.id + 240 * j) for j in range(4))},
    "latent": PANEL | {"build": ordmod.latent},
    "pairwise latent": PANEL | {"build": ordmod.latent, "fit": {"method": "pairwise"}},
    "transition": PANEL | {"build": ordmod.transition},
}
OPTIONS = {
    "plain": {},
    "`nonparallel`": {"nonparallel": "~ b"},
    "`scale`": {"scale": "~ b"},
    "equidistant": {"thresholds": "equidistant"},
    "symmetric": {"thresholds": "symmetric"},
    "`offset()`": {"formula": "y ~ b + x + offset(x**2 / 4)"},
    "`weights`": {"weights": "n"},
    "`group_weights`": {"group_weights": "n"},
    "`sample_weights`": {"sample_weights": "n"},
    "`survey`": {"survey": ordmod.Survey("n", "b", "id")},
    "`interval()`": {"formula": "interval(y, hi) ~ b + x"},
    "`s(x)`": {"formula": "y ~ b + s(x, k=4)"},
    '`s(x, bs="bs")`': {"formula": "y ~ b + s(x, bs='bs', k=4)"},
    "estimated link": {"link": "apt", "link_shape": None},
}
NEW = DATA[:3].assign(previous=1)
METHODS = {
    "`summary`, `summary_frame`, `conf_int`": lambda f: (str(f.summary()), f.summary_frame(), f.conf_int()),
    "`predict`, `get_prediction`": lambda f: (f.predict(NEW, "quantile"), f.get_prediction(NEW).conf_int()),
    "`aic`, `llf`, `llr`": lambda f: (f.aic, f.llf, f.llr),
    "`wald_test_terms`, `t_test`": lambda f: (f.wald_test_terms().table, f.t_test("x = 0").pvalue),
    "`anova`": lambda f: f.anova(),
    "profile limits": lambda f: f.profile("x"),
    "`score_test`": lambda f: f.score_test(add="~ I(b * x)").pvalue,
    "`test_parallel`": lambda f: f.test_parallel().pvalue,
    "Brant's test": lambda f: f.test_parallel("brant").pvalue,
    "Lipsitz's test": lambda f: f.goodness_of_fit("lipsitz").pvalue,
    "`check_assumptions`": lambda f: str(f.check_assumptions()),
    "`get_influence`": lambda f: f.get_influence().cooks_distance,
    "`get_residuals`": lambda f: f.get_residuals(rng=0),
    "`simulate`": lambda f: f.simulate(2, rng=0),
    "`get_margeff`": lambda f: f.get_margeff().margeff_se,
    "`marginal_means`": lambda f: f.marginal_means("b").contrast().se,
    "`roc`": lambda f: f.roc("b").auc_se,
    "`evaluate`": lambda f: f.evaluate(),
    "`bootstrap`": lambda f: f.bootstrap(3, rng=0).se,
    "`update`": lambda f: f.update("~ . + I(b * x)").params,
    "`plot_effect`, `plot_coefficients`": lambda f: (f.plot_effect("x"), f.plot_coefficients()),
    "`plot_diagnostics`": lambda f: f.plot_diagnostics(),
    "`save`, `load`": lambda f: (f.save(stream := io.BytesIO()), ordmod.load(stream).params)[1],
}


def quietly(call, *args):
    """The answer, or the error that refuses it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ordmod.OrdmodWarning)
        try:
            return call(*args)
        except ordmod.InputError as error:
            return error


def _fit(estimator, option, family, link):
    call = FAMILIES[family] | LINKS[link] | ESTIMATORS[estimator] | OPTIONS[option]
    build, settings = call.pop("build", ordmod.ordinal), call.pop("fit", {})
    model = build(call.pop("formula", "y ~ b + x") + call.pop("terms", ""), call.pop("data", DATA), **call)
    return (model.fit_bayes if "chains" in settings else model.fit)(progress=False, **settings)


def fit_cell(estimator, option="plain", family="cumulative", link="logit"):
    return _cached(estimator, option, family, link)


@cache
def _cached(*cell):
    return quietly(_fit, *cell)


def grid_row(estimator):
    cells = [
        "no" if isinstance(fit_cell(estimator, option), Exception) else "yes" for option in list(OPTIONS)[1:]
    ]
    return f"| {estimator} | {' | '.join(cells)} |\n"


def refusals(estimator):
    """Its section of the page: the options and methods that it refuses, with the first sentence of each
    error."""
    outcomes = {option: fit_cell(estimator, option) for option in OPTIONS}
    outcomes |= {name: quietly(method, fit_cell(estimator)) for name, method in METHODS.items()}
    reasons = {}
    for name, outcome in outcomes.items():
        if isinstance(outcome, Exception):
            reason = re.sub(r"^\w+ (?=belongs)", "It ", str(outcome))
            reason = reason[reason.index("weights=") :] if "is repeated" in reason else reason.split(". ")[0]
            reasons.setdefault(reason.rstrip(".").replace("|", "\\|"), []).append(name)
    rows = "".join(f"| {', '.join(names)} | {reason}. |\n" for reason, names in reasons.items())
    plt.close("all")
    return f"### {estimator[0].upper()}{estimator[1:]}\n\n| refused | because |\n| --- | --- |\n{rows}\n"


def page():
    return (
        "# What combines with what\n\n"
        "<!-- Written by tests/combinations.py. -->\n\n"
        "Every family and link works with every estimator. An option that does not is refused with the "
        "reason,\nand never ignored. This page is written from the test that tries them all.\n\n"
        f"| estimator | {' | '.join(list(OPTIONS)[1:])} |\n|{' --- |' * len(OPTIONS)}\n"
        + "".join(map(grid_row, ESTIMATORS))
        + "\nHere marginal ML, WLS and the serial models have clusters with `time=`.\n\n## Refusals\n\n"
        f"Apart from those below, each fit answers all of these: {'; '.join(METHODS)}.\n\n"
        + "".join(map(refusals, ESTIMATORS))
    )


if __name__ == "__main__":
    PAGE.write_text(page())
