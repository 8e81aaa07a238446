"""Awkward data, other ways to spell one model for them, and the answers that must not change."""

import re
import warnings
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults

import ordmod
from ordmod.inference.chi_square import ChiSquareTest

CUTS = [-1.0, 0.1, 1.2]
# What is added to the number of a row or a cluster for its copy.
COPY = 100_000


def awkward(design, seed, clusters):
    """Clusters `id` at three times `t`: factors g, h and inner, a 0/1 b, numbers x and z, and counts n."""
    rng, (cluster, t) = np.random.default_rng(seed), np.divmod(np.arange(3 * clusters), 3)
    inner = rng.permutation(clusters) % 7
    g, h = np.array(list("ppqqqrr"))[inner], rng.choice(list("uv"), clusters)
    h = np.where((design == "empty cell") & (g == "p"), "v", h)
    data = pd.DataFrame({"g": g, "h": h, "inner": inner + 8, "b": rng.integers(2, size=clusters)}).iloc[
        cluster
    ]
    data = data.reset_index(drop=True).assign(id=cluster, t=t, item=rng.integers(6, size=len(t)))
    data = data.assign(x=rng.normal(size=len(t)), z=rng.uniform(size=len(t)), n=rng.integers(1, 3, len(t)))
    normal = 0.6 * rng.normal(size=clusters)[cluster] + 0.8 * rng.normal(size=len(t))
    latent = 0.6 * data.x + 0.8 * data.b + 0.3 * (data.g == "q") + 0.3 * rng.normal(size=6)[data["item"]]
    latent = latent + special.logit(special.ndtr(normal))
    cuts = np.tile(CUTS, (len(t), 1))
    if design == "rare level":
        cuts[:, 0] = np.where(data.h == "u", -0.1, cuts[:, 1])
    if design == "near crossing":
        cuts[:, 0] = 0.05 - 1.5 * data.z
    return data.assign(y=1 + (latent.to_numpy()[:, None] > cuts).sum(axis=1))


# The terms beside x and b, and any non-parallel ones.
DESIGNS = {
    "empty cell": (["g", "h", "g:h"], None),
    "nested": (["g", "C(inner)", "h"], None),
    "rare level": (["g", "h"], None),
    "near crossing": (["g", "h"], "~ z"),
}


@dataclass
class Spelling:
    """One model's `data`, `terms` and `options`. `labels` maps the plain spelling's values to this one's."""

    data: pd.DataFrame
    terms: list
    options: dict = field(default_factory=dict)
    labels: dict = field(default_factory=dict)
    shift: float = 0.0

    def relabel(self, name, change):
        mapping = {value: change(value) for value in self.data[name].unique()}
        self.data, self.labels[name] = self.data.assign(**{name: self.data[name].map(mapping)}), mapping

    def label(self, name, value):
        return self.labels.get(name, {}).get(value, value)


def respelt(plain, rng, weights, numeric_response):
    """Every change at once. A new label ends with the old one, and sorts anywhere."""
    other = Spelling(plain.data, list(plain.terms), dict(plain.options), shift=float(rng.integers(50, 2000)))
    if (keyword := other.options.pop(weights, None)) is not None:
        rows = other.data.loc[other.data.index.repeat(other.data[keyword])]
        copy = rows.groupby(level=0).cumcount()
        other.data = rows.assign(id=rows.id + COPY * copy * (weights != "weights"))
        other.data.index = rows.index + COPY * copy
    other.data = other.data.assign(x=other.data.x + other.shift).sample(frac=1, random_state=rng)
    for name in "g", "h", "inner", "id", "item":
        other.relabel(name, lambda value: f"{rng.integers(10, 99)}__{value}")
    reference = rng.permutation(other.data.g.unique())
    other.data = other.data.assign(g=pd.Categorical(other.data.g, reference))
    if not numeric_response:
        other.data = other.data.assign(y=other.data.y.astype(str))
        other.options["levels"] = sorted(other.data.y.unique())
    other.terms = [":".join(rng.permutation(term.split(":"))) for term in rng.permutation(other.terms)]
    return other


def canonical(label):
    """The same for a term, a contrast or a cluster however it is spelt."""
    return " ".join(sorted(re.findall(r"\w+", re.sub(r"\d\d__", "", str(label)))))


def flat(value):
    """The numbers of any answer, by canonical label."""
    if isinstance(value, ChiSquareTest | ContrastResults):
        joint = {"joint": np.ravel(value.statistic)[0], "joint p": np.ravel(value.pvalue)[0]}
        return joint | ({} if getattr(value, "table", None) is None else flat(value.table))
    if hasattr(value, "summary_frame"):
        value = value.summary_frame()
    if isinstance(value, dict):
        return {
            f"{canonical(key)}/{inner}": v for key, own in value.items() for inner, v in flat(own).items()
        }
    if isinstance(value, pd.DataFrame):
        return flat(dict(value.select_dtypes(["number", "bool"]).items()))
    if isinstance(value, pd.Series):
        return {canonical(label): float(v) for label, v in value.items()}
    return {str(j): float(v) for j, v in enumerate(np.ravel(value))}


def answer(question, fit, spelling):
    """Its numbers, or the kind of refusal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ordmod.OrdmodWarning)
        try:
            return flat(question(fit, spelling))
        except ordmod.InputError as error:
            return {"refused": float(isinstance(error, ordmod.UnavailableError))}


def grid(spelling):
    """New rows in every cell, the empty and the impossible ones too."""
    cells = [(g, h, inner) for g in "pqr" for h in "uv" for inner in (8, 10)]
    columns = {
        name: [spelling.label(name, cell[j]) for cell in cells] for j, name in enumerate(("g", "h", "inner"))
    }
    fixed = {"id": spelling.label("id", 0), "item": spelling.label("item", 0), "t": 1, "b": 1, "z": 0.9}
    previous = "3" if "levels" in spelling.options else 3
    return pd.DataFrame(columns).assign(x=0.4 + spelling.shift, previous=previous, **fixed)


def unsigned(contrasts):
    """Which of a pair comes first follows the order of the levels."""
    return contrasts.summary_frame()[["estimate", "se", "pvalue"]].abs()


def originals(table):
    """Without the copies that stand for weights."""
    return table[[int(canonical(label)) < COPY for label in table.index]]


def influence(fit, _):
    found = fit.get_influence()
    table = pd.DataFrame({"cook": found.cooks_distance, "b": found.dfbeta["b"], "leverage": found.leverage})
    return originals(table)


def attribute(name):
    return lambda fit, _: attrgetter(name)(fit)


def of_b(name, *args, **kwargs):
    """Other coefficients are measured from reference levels."""

    def question(fit, _):
        value = getattr(fit, name)
        return (value(*args, **kwargs) if callable(value) else value).loc[["b"]]

    return question


def superiority(fit, _):
    table = fit.prob_superiority("g").summary_frame()
    return pd.DataFrame({"distance": (table.estimate - 0.5).abs(), "se": table.se})


# By public member, the questions that it is asked.
QUESTIONS = {
    **{
        name: [attribute(name)]
        for name in (
            *("aic", "bic", "llf", "llnull", "llr", "llr_pvalue", "prsquared", "edf", "cov_re", "cic", "qic"),
            *(
                "qicu",
                "n_groups",
                "clic",
                "composite_llf",
                "nobs",
                "df_model",
                "df_resid",
                "converged",
                "smooth_terms",
            ),
        )
    },
    **{
        name: [of_b(name)] for name in ("params", "bse", "tvalues", "pvalues", "summary_frame", "odds_ratios")
    },
    **{name: [of_b(name)] for name in ("standard_errors", "population_averaged")},
    **{
        name: [lambda f, s, name=name: getattr(f, name).loc["b", "b"]] for name in ("cov_robust", "cov_naive")
    },
    **{
        name: [lambda f, s, name=name: getattr(f, name)("b = 0.5")]
        for name in ("t_test", "wald_test", "f_test")
    },
    **{
        name: [lambda f, s, name=name: getattr(f, name)()]
        for name in ("pseudo_rsquared", "evaluate", "icc", "correlations", "goodness_of_fit")
    },
    **{
        name: [lambda f, s, name=name: originals(getattr(f, name)["id"])]
        for name in ("random_effects", "random_effects_sd")
    },
    "association": [lambda f, s: {"params": f.association.params, "bse": f.association.bse}],
    "fe_params": [of_b("fe_params")],
    "resid_prob": [lambda f, s: originals(f.resid_prob)],
    "pred_table": [lambda f, s: f.pred_table().to_numpy()],
    "cov_params": [lambda f, s: f.cov_params(column="b")],
    "conf_int": [of_b("conf_int"), of_b("conf_int", method="profile", params="b")],
    "anova": [lambda f, s: f.anova(), lambda f, s: f.anova("wald"), lambda f, s: f.anova("wald", type=3)],
    "wald_test_terms": [
        lambda f, s: f.wald_test_terms(combine_terms=["g"]).table.drop(
            ["g", "h"] * any(":" in t for t in s.terms)
        )
    ],
    "t_test_pairwise": [
        lambda f, s: (
            []
            if any(":" in t for t in s.terms)
            else f.t_test_pairwise("g").result_frame.iloc[:, [0, 1, 6]].abs()
        )
    ],
    "test_parallel": [
        lambda f, s, method=method: f.test_parallel(method) for method in ("score", "lr", "wald", "brant")
    ],
    "score_test": [
        lambda f, s: f.score_test("~ t*g + b:h"),
        lambda f, s: f.score_test(scale=True),
        lambda f, s: f.score_test(link=True),
    ],
    "check_assumptions": [lambda f, s: f.check_assumptions().tables[0]],
    "predict": [
        lambda f, s: originals(f.predict()),
        lambda f, s: f.predict(grid(s), "quantile").astype(float),
    ],
    "get_prediction": [lambda f, s: f.get_prediction(grid(s), "mean")],
    "get_margeff": [
        lambda f, s: f.get_margeff(variables=["x", "b"]),
        lambda f, s: f.get_margeff("mean", variables="x"),
        lambda f, s: f.get_margeff(variables="x", by="g"),
    ],
    "marginal_means": [
        lambda f, s: f.marginal_means("g", by="h"),
        lambda f, s: f.marginal_means("g", over="observed"),
        lambda f, s: unsigned(f.marginal_means("g", which="latent").contrast(adjust="tukey")),
        lambda f, s: unsigned(f.marginal_means("b", which="latent").contrast()),
        lambda f, s: unsigned(f.marginal_means("h", by="g", which="prob").contrast()),
    ],
    "prob_superiority": [superiority],
    "win_odds": [lambda f, s: np.abs(np.log(f.win_odds("g").estimate))],
    "roc": [lambda f, s: f.roc("b")],
    "get_influence": [influence],
    "get_residuals": [
        lambda f, s, kind=kind: originals(f.get_residuals(kind)) for kind in ("probability-scale", "pearson")
    ],
    "partial_residuals": [
        lambda f, s, term=term: originals(f.partial_residuals(term)) for term in ("x", "g")
    ],
    "calibration": [lambda f, s: f.calibration()],
    "update": [lambda f, s: ordmod.anova(f.update("~ . - b"), f).reset_index(drop=True)],
    "merge_categories": [lambda f, s: f.merge_categories()],
    "smooth_frame": [lambda f, s: f.smooth_frame("s(x)").drop(columns="x")],
    "transition_matrix": [lambda f, s: f.transition_matrix()],
    "occupancy": [lambda f, s: f.occupancy(by="g")],
    "time_in_states": [lambda f, s: f.time_in_states(f.transition_matrix().columns[0], by="g")],
    "forecast": [lambda f, s: np.sort(f.forecast(grid(s).assign(t=3)).to_numpy(), axis=0)],
    "association_frame": [lambda f, s: f.association_frame()],
    "dropout_weights": [lambda f, s: originals(f.dropout_weights)],
}
# The members that are not asked, and why.
NOT_ASKED = {
    "is drawn from what another member gives": ["summary", "plot_*"],
    "is random, by the order of the rows": [
        "simulate",
        "bootstrap",
        "validate",
        "history",
        "numerical_errors",
    ],
    "is measured from reference levels or origins": [
        "thresholds",
        "normalized_cov_params",
        "fittedvalues",
        "dropout",
        "vif",
        "mixing",
    ],
    "is the route to another member": [
        "profile",
        "step",
        "path",
        "sp",
        "knots",
        "search",
        "sensitivity",
        "class_probabilities",
    ],
    "needs a model of its own": [
        "given_shape",
        "test_link",
        "ranking",
        "absorbing",
        "compare_lr_test",
        "fmi",
        "df",
    ],
    "is no estimate": ["initialize", "load", "save", "remove_data", "scale", "use_t", "mle_*"],
}
