"""Effects, means, contrasts, the bootstrap and predictive scores, against direct calculation."""

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import WINE, close, jacobian, same_fit, simulate

import ordmod
from ordmod.sklearn import OrdinalClassifier

DATA = simulate(4, 300, sd=0.8)
FITS = {
    "plain": ("x + z + b + g + offset(o)", {"weights": "n"}),
    "curved": (
        "x * g + b + np.log(z) + bs(x, df=4):b",
        {"scale": "~ x", "family": "adjacent", "nonparallel": "~ z"},
    ),
    "smooth": ("s(x) + z + b + g", {"link": "probit", "sample_weights": "w"}),
    "mixed": ("x * b + z + g + (1 | id)", {"family": "continuation"}),
    "gee": ("x * b + z + g", {"groups": "id", "association": "global"}),
    "apt": ("x + z + b + g", {"link": "apt"}),
}


@pytest.fixture(scope="module", params=FITS)
def case(request):
    """A fit, its rows' weights, and the delta method for a function of predictions, by differences."""
    terms, options = FITS[request.param]
    fit = ordmod.ordinal(f"y ~ {terms}", DATA, **options).fit()
    keywords = {"effects": "marginal"} if "|" in terms else {}

    def delta(function):
        def value(params):
            return np.ravel(
                function(
                    lambda rows, which="prob": fit.model.predict(params, rows, which, **keywords).to_numpy()
                )
            )

        slopes = jacobian(value, fit.params, 1e-3)
        return value(fit.params), np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))

    weights = DATA.get(options.get("weights") or options.get("sample_weights"), DATA.n**0).to_numpy()
    return fit, weights / weights.sum(), delta


def test_marginal_effects(case):
    fit, weights, delta = case
    low, high = ((DATA.x + h).clip(DATA.x.min(), DATA.x.max()) for h in (-1e-5, 1e-5))
    expected = {
        "x": lambda p: weights / (high - low).to_numpy() @ (p(DATA.assign(x=high)) - p(DATA.assign(x=low))),
        "b": lambda p: weights @ (p(DATA.assign(b=1)) - p(DATA.assign(b=0))),
        "g[T.r]": lambda p: weights @ (p(DATA.assign(g="r")) - p(DATA.assign(g="p"))),
    }
    effects = fit.get_margeff()
    assert set(effects.margeff.index) == {"x", "z", "b", "g[T.q]", "g[T.r]"}
    for name, function in expected.items():
        close([effects.margeff.loc[name], effects.margeff_se.loc[name]], delta(function), 2e-6)
    at = DATA.assign(x=weights @ DATA.x, z=weights @ DATA.z, o=weights @ DATA.o)
    close(
        fit.get_margeff("mean", variables="b", which="mean").summary().iloc[0, :2],
        np.ravel(delta(lambda p: weights @ (p(at.assign(b=1), "mean") - p(at.assign(b=0), "mean")))),
        2e-6,
    )


def test_marginal_means_and_contrasts(case):
    fit, weights, delta = case
    grid = pd.DataFrame({"b": [0, 1], "x": weights @ DATA.x, "z": 2.0, "o": weights @ DATA.o})
    means = fit.marginal_means("g", which="exceedance", at={"z": 2})
    close(
        [means.estimate.loc["q"], means.se.loc["q"]],
        delta(lambda p: p(grid.assign(g="q"), "exceedance").mean(axis=0)),
        2e-6,
    )
    contrast = fit.marginal_means("g", "b", over="observed").contrast("control", control="q")
    expected = delta(
        lambda p: weights @ (p(DATA.assign(b=1, g="r"), "mean") - p(DATA.assign(b=1, g="q"), "mean"))
    )
    close(contrast.summary_frame().loc[(1, "r - q")][:2], np.ravel(expected), 2e-6)

    def superiority(p):
        high, low = (p(grid.assign(g=g)).mean(axis=0) for g in "rp")
        return high @ (low.cumsum() - low / 2)

    close(
        fit.prob_superiority("g", at={"z": 2}).summary_frame().loc["r > p"][:2],
        np.ravel(delta(superiority)),
        2e-6,
    )
    assert len(fit.plot_effect("x", "b").axes) == 2


def test_means_of_the_wine_data_and_adjustments(base):
    """emmeans gives 2.36 (0.129) and 3.48 (0.148)."""
    close(base.marginal_means("temp").summary_frame().iloc[:, :2], [[2.36, 0.129], [3.48, 0.148]], 2e-3)
    close(
        base.marginal_means("temp", which="latent").contrast().summary_frame().iloc[0, :2],
        base.summary_frame().iloc[0, :2].to_numpy() * [-1, 1],
    )
    means = ordmod.cumlogit("y ~ g", DATA).fit().marginal_means("g")
    plain = means.contrast(adjust="none")
    close(means.contrast(adjust="bonferroni").pvalues, (3 * plain.pvalues).clip(upper=1))
    close(
        means.contrast(adjust="tukey").pvalues,
        stats.studentized_range.sf(abs(plain.estimate / plain.se) * 2**0.5, 3, np.inf),
    )
    close(means.contrast({"a": [1, -1, 0], "b": {"p": 1, "r": -1}}).se.to_numpy(), plain.se.to_numpy()[:2])


def test_mean_models_and_continuous_responses():
    data = simulate(0, cuts=None)
    fit = ordmod.cumlogit("y ~ x", data).fit()
    one = pd.DataFrame({"x": [0.3]})
    close(
        fit.marginal_means("x", at={"x": 0.3}).summary_frame().iloc[:, :2],
        fit.get_prediction(one, "mean").summary_frame().iloc[:, :2].to_numpy(),
    )
    close(
        fit.get_margeff().margeff["x"],
        jacobian(lambda h: fit.predict(data.assign(x=data.x + h), "mean").mean(), [0])[0],
        1e-6,
    )
    linear = ordmod.ordinal("y ~ b", DATA, estimator="wls", scores=[1, 2, 3, 5, 8]).fit()
    close(linear.get_margeff().summary_frame().iloc[0], linear.summary_frame().loc["b"])


def test_plots(base):
    stacked = base.plot_effect("temp", stacked=True).axes[0]
    close(
        np.reshape([bar.get_height() for bar in stacked.patches], (5, 2)).T,
        base.marginal_means("temp", which="prob").estimate,
    )
    close(base.plot_coefficients().axes[0].lines[1].get_xdata(), base.odds_ratios().odds_ratio)
    assert [label.get_text() for label in base.plot_latent().axes[0].get_yticklabels()] == [
        "temp = cold",
        "temp = warm",
    ]


@pytest.mark.parametrize(
    ("terms", "options", "kind"),
    [
        ("x", {"weights": "n"}, "rows"),
        ("x", {"weights": "n"}, "parametric"),
        ("x", {"groups": "id", "association": "global"}, None),
        ("x + (1 | id)", {}, None),
        ("x + (1 | id)", {}, "parametric"),
    ],
)
def test_bootstrap_errors_agree_with_the_models(terms, options, kind):
    fit = ordmod.cumlogit(f"y ~ {terms}", DATA, **options).fit(**{"n_points": 3} if "|" in terms else {})
    result = fit.bootstrap(80, kind, rng=0)
    # The error of a standard deviation from 80 replicates is 8%.
    assert (result.se / fit.bse).between(0.7, 1.35).all()
    assert (abs(result.summary_frame().bias) < 0.6 * fit.bse).all()


def test_bootstrap_counts_failures_and_takes_any_statistic(wine):
    fit = ordmod.cumlogit(WINE, wine[:30]).fit()
    with pytest.warns(ordmod.OrdmodWarning, match="replicates failed"):
        result = fit.bootstrap(60, statistic=lambda f: f.get_margeff().margeff, rng=1)
    assert result.n_failed == 60 - len(result.replicates) > 0
    assert result.failures.str.contains("not drawn|Separation").all()
    assert result.conf_int(method="basic").shape == (10, 2)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning:distributed")
def test_one_seed_gives_one_result_on_processes_and_on_dask():
    from distributed import Client, LocalCluster

    fit = ordmod.cumlogit("y ~ x + b", DATA).fit()
    expected = fit.bootstrap(8, rng=5).replicates
    close(fit.bootstrap(8, rng=5, n_jobs=2).replicates, expected, 1e-12)
    local = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": None,
        "protocol": "tcp://",
        "processes": False,
    }
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **local
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        close(fit.bootstrap(8, rng=5, n_jobs=2).replicates, expected, 1e-12)


def test_update_and_compare():
    fit = ordmod.cumprobit("y ~ x + b", DATA, weights="n").fit(cov_type="HC0")
    same_fit(fit.update("~ . - b + z"), ordmod.cumprobit("y ~ x + z", DATA, weights="n").fit(cov_type="HC0"))
    same_fit(
        fit.update(". ~ . * g", DATA[:200], link="logit"),
        ordmod.cumlogit("y ~ (x + b) * g", DATA[:200], weights="n").fit(cov_type="HC0"),
    )
    table = ordmod.compare({"fixed": fit, "gee": fit.update("~ . + s(z)", groups="id")})
    assert list(table.index) == [
        "x",
        "b",
        "edf s(z)",
        "1|2",
        "2|3",
        "3|4",
        "4|5",
        "nobs",
        "llf",
        "aic",
        "bic",
        "qic",
    ]
    close(table["fixed"].loc["x"], [fit.params["x"], fit.bse["x"]])


def test_predictive_scores():
    fit, new = ordmod.cumlogit("y ~ b + g", DATA[:200]).fit(), DATA[200:]
    errors = fit.predict(new, "cumprob").to_numpy()[:, :-1] - (new.y.to_numpy()[:, None] <= np.arange(1, 5))
    somers = stats.somersd(new.y, fit.predict(new, "mean").round(10)).statistic
    close(
        fit.evaluate(new), [(fit.predict(new, "class") == new.y).mean(), (errors**2).mean(), (somers + 1) / 2]
    )
    close(fit.evaluate(), fit.evaluate(DATA[:200]))
    close(fit.evaluate(new, "n"), fit.evaluate(new.loc[new.index.repeat(new.n)]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:The classes are taken in sorted order")
@parametrize_with_checks([OrdinalClassifier()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_classifier_takes_sparse_input():
    X = DATA[["x", "b"]].to_numpy()
    found = OrdinalClassifier().fit(sparse.csc_array(X), DATA.y).predict_proba(sparse.coo_matrix(X))
    close(found, OrdinalClassifier().fit(X, DATA.y).predict_proba(X))


def test_classifier_is_the_ordinal_model():
    words = DATA.y.map(dict(enumerate(["none", "few", "some", "many", "all"], 1)))
    model = OrdinalClassifier("adjacent", alpha=0, levels=["none", "few", "some", "many", "all"]).fit(
        DATA[["x", "b"]], words
    )
    expected = ordmod.adjcat("y ~ x + b", DATA).fit()
    close(np.r_[model.coef_, model.thresholds_], expected.params.to_numpy())
    close(model.predict_proba(DATA[["x", "b"]])[:, 0], expected.predict()[5])
    assert cross_val_score(
        OrdinalClassifier(), DATA[["x", "b"]], DATA.y, scoring="neg_log_loss"
    ).mean() > -np.log(5)


@pytest.mark.parametrize("term", ["I(n // 2)", "I(n > 1)", "np.floor(z)", "np.sqrt(n - 1)", "x + I(x > 0)"])
def test_a_term_without_a_slope_gets_no_effect(term):
    with pytest.warns(ordmod.OrdmodWarning, match="has no derivative"):
        effects = ordmod.cumlogit(f"y ~ o + {term}", DATA).fit().get_margeff(which="mean").margeff
    assert effects.isna().tolist() == [False, True]


def test_effects_respect_hinges_references_and_empty_cells():
    fit = ordmod.cumlogit("y ~ np.maximum(n - 2, 0) + n + C(g, Treatment('q'))", DATA).fit()
    assert list(fit.get_margeff().margeff.dropna().index) == ["n", "g[T.p]", "g[T.r]"]
    with pytest.raises(ordmod.InputError, match="depends on which rows"):
        ordmod.cumlogit("y ~ I(x - x.mean())", DATA).fit().get_margeff()
    with pytest.warns(ordmod.DataWarning):
        means = (
            ordmod.cumlogit("y ~ g * b", DATA.query("g != 'r' or b == 0")).fit().marginal_means(["b", "g"])
        )
    assert means.estimate.isna().tolist() == [False] * 5 + [True]


def first_draws():
    """How often the first replicate of `bootstrap(2, rng=0)` draws each of 40 clusters."""
    seed = np.random.default_rng(0).integers(2**62, size=2)[0]
    return np.random.default_rng(seed).multinomial(40, [1 / 40] * 40)


def test_a_replicate_is_a_fit_to_its_own_rows():
    fit = ordmod.cumlogit("y ~ x + g", DATA, sample_weights="w").fit(
        cov_type="cluster", cov_kwds={"groups": "id"}
    )
    draws = first_draws()
    rows = pd.concat(DATA[DATA.id == j].assign(id=k) for k, j in enumerate(np.arange(40).repeat(draws)))
    boot = fit.bootstrap(2, statistic=lambda r: r.update("~ . - g").bse, rng=0)
    close(boot.replicates.loc[0], fit.update("~ . - g", rows).bse)
    with pytest.warns(ordmod.OrdmodWarning, match="replicates failed"):
        boot = fit.bootstrap(
            20, statistic=lambda r: 1.0 if r.params["x"] >= fit.params["x"] else np.nan, rng=0
        )
    assert 0 < boot.n_failed < 20


@pytest.mark.parametrize(("terms", "options"), [("", {"groups": "id"}), (" + (1 | id)", {})])
def test_undrawn_clusters_count_for_nothing(terms, options):
    data = simulate(4, 300, sd=1.5)
    fit = ordmod.cumlogit(f"y ~ x{terms}", data, **options).fit()
    draws = first_draws()
    direct = fit.update(data=data.assign(copies=draws[data.id]), group_weights="copies")
    boot = fit.bootstrap(2, statistic=lambda r: r.test_parallel("brant").statistic, rng=0)
    close(boot.replicates.loc[0], direct.test_parallel("brant").statistic, 1e-5)
    # The check of a smooth's basis runs in each replicate.
    assert fit.update("~ . + s(z, k=6)").bootstrap(2, rng=0).n_failed == 0
    for statistic in lambda r: r.get_influence().cooks_distance.max(), lambda r: r.bootstrap(2).se:
        with pytest.raises(ordmod.InputError, match="not available within a bootstrap of clusters"):
            fit.bootstrap(2, statistic=statistic, rng=0)


@pytest.mark.parametrize(("terms", "options"), [("", {"groups": "id"}), (" + (1 | id)", {})])
def test_a_replicate_with_sample_weights_is_a_fit_to_the_drawn_clusters(terms, options):
    data = simulate(4, 300, sd=1.5).assign(w=lambda d: 1 + d.id % 3 / 2)
    fit = ordmod.cumlogit(f"y ~ x + s(z, k=5){terms}", data, sample_weights="w", **options).fit()
    draws = first_draws()
    direct = fit.update(data=data.assign(copies=draws[data.id]), group_weights="copies")
    close(fit.bootstrap(2, rng=0).replicates.loc[0, "x"], direct.params["x"], 1e-4)


@pytest.mark.parametrize("kind", ["rows", "parametric"])
def test_bootstrap_of_a_continuous_response(kind):
    fit = ordmod.cumlogit("y ~ x", simulate(n=150, cuts=None)).fit()
    boot = fit.bootstrap(150, kind, rng=0)
    assert list(boot.se.index) == ["x"]
    assert abs(boot.se["x"] / fit.bse["x"] - 1) < 0.2
    assert fit.evaluate(simulate(1, cuts=None))["concordance"] > 0.55


def test_update_is_never_silently_different():
    def first(power=2):
        return ordmod.cumlogit(
            "y ~ I(z**power) + s(x, sp=1) + (1 | id)", DATA, weights=DATA.n.to_numpy()
        ).fit()

    fit = first()
    assert type(fit.update("~ . - (1|id)").model) is ordmod.OrdinalGAM
    with pytest.raises(ordmod.InputError, match="removes nothing"):
        fit.update("~ . - s(x)")
    with pytest.raises(ordmod.InputError, match="array for the old rows"):
        fit.update(data=DATA[::-1])


def test_cross_val_predict_keeps_the_given_order():
    words = np.array(["low", "mid", "high", "top", "end"])
    named = cross_val_predict(
        OrdinalClassifier(levels=list(words)), DATA[["x"]], words[DATA.y - 1], method="predict_proba"
    )
    close(
        named,
        cross_val_predict(OrdinalClassifier(), DATA[["x"]], DATA.y, method="predict_proba")[
            :, np.argsort(words)
        ],
    )


def test_exact_influence_after_firth_and_brant_with_group_weights():
    data = DATA[:60]
    fit = ordmod.cumlogit("y ~ x + b", data).fit(method="firth")
    close(fit.get_influence("exact").dfbeta.loc[7], fit.params - fit.update(data=data.drop(7)).params, 1e-6)
    data = DATA.assign(m=1 + DATA.id % 3)
    copies = pd.concat([data[data.m > j].assign(id=data.id + 40 * j) for j in range(3)])
    weighted, plain = (
        ordmod.cumlogit("y ~ x + (1 | id)", d, group_weights=w).fit()
        for d, w in ((data, "m"), (copies, None))
    )
    close(weighted.test_parallel("brant").statistic, plain.test_parallel("brant").statistic, 1e-5)


def test_slips_in_calls_get_a_reason(base):
    for call in (base.marginal_means, base.plot_effect, base.plot_latent):
        with pytest.raises(ordmod.InputError, match="at must be a dict"):
            call("temp", at="mean")
    with pytest.raises(ordmod.UnavailableError, match="no natural null"):
        _ = base.marginal_means("temp").pvalues
    with pytest.raises(ordmod.InputError, match="Did you mean 'cluster'"):
        base.model.fit(cov_type="robust")
    assert ordmod.compare(base, base).equals(ordmod.compare([base, base]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d[:300], "different rows .400 and 300"),
        (lambda d: d.assign(y=d.y.clip(2)), "different levels"),
        (lambda d: simulate(1), "different responses"),
    ],
)
def test_compare_warns_of_fits_to_different_data(change, cause):
    data = simulate()
    fit = ordmod.cumlogit("y ~ x", data).fit()
    with pytest.warns(ordmod.OrdmodWarning, match=cause):
        ordmod.compare(fit, fit.update(data=change(data)))
    counts = data.groupby(["y", "b"], as_index=False).size()
    same = ordmod.compare(
        fit, fit.update(data=data[::-1]), ordmod.adjcat("y ~ b", counts, weights="size").fit()
    )
    assert same.loc["nobs"].dropna().tolist() == [400] * 3
