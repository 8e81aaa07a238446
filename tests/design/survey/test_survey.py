"""Survey designs: against R's svyolr (tests/reference/make_survey.R), and against their definitions."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats
from support import close

import ordmod
from ordmod import InputError, Survey, cumlogit

REFERENCE = Path(__file__).parents[2] / "reference"
DATA = pd.read_csv(REFERENCE / "survey.csv").assign(
    family=lambda d: 100 * d.stratum + 10 * d.psu + d.house, z=lambda d: d.person % 2
)
R = json.loads((REFERENCE / "survey.json").read_text())
USUAL = {"weights": "w", "strata": "stratum", "psu": "psu"}
STAGES = {"strata": "stratum", "psu": ["psu", "house"], "fpc": ["n_psu", "n_house"]}
HALVES, LONELY = USUAL | {"psu": "half"}, USUAL | {"strata": "alone"}
PART = "(g != 'c') & ~((stratum == 3) & (psu < 3)) & (stratum != 1)"
DESIGNS = {
    "rows": USUAL | {"psu": None},
    "usual": USUAL,
    "finite": USUAL | {"fpc": "n_psu"},
    "stages": STAGES,
    "part": STAGES,
    **{name: LONELY | {"lonely": name} for name in ("certainty", "adjust", "average")},
    "jackknife": USUAL | {"fpc": "n_psu", "method": "jackknife"},
    "mse": USUAL | {"method": "jackknife", "mse": True},
    "brr": HALVES | {"method": "brr"},
    "fay": HALVES | {"method": "fay", "rho": 0.3},
}
COMPLETE = DATA.dropna().assign(w=lambda d: d.groupby("family").w.transform("mean"))
MODELS = {
    "partial": lambda d, **k: ordmod.adjcat("y ~ x", d, nonparallel="~ z", scale="~ I(g == 'b')", **k),
    "continuous": lambda d, **k: cumlogit("I(y + np.sin(1e3 * x + person)) ~ x + z", d, **k),
    "interval": lambda d, **k: ordmod.intreg("interval(y, y + 1) ~ x + z", d, **k),
    "gee": lambda d, **k: cumlogit("y ~ x + z", d, groups="family", association="exchangeable", **k),
    "slr": lambda d, **k: cumlogit("y ~ x + z", d, estimator="slr", **k),
    "mixed": lambda d, **k: cumlogit("y ~ x + z + (1 | family)", d, **k),
    "latent": lambda d, **k: ordmod.latent("y ~ x + z", d, "family", time="person", **k),
    "transition": lambda d, **k: ordmod.transition("y ~ x", d, "family", time="person", **k),
}


def fit_to(design, data=DATA, **options):
    return cumlogit("y ~ x + g", data, survey=Survey(**design), **options).fit()


def jackknife_weights(data):
    """Each replicate's weights, and its factor."""
    for (stratum, psu), _ in data.groupby(["stratum", "psu"]):
        n = data.psu[data.stratum == stratum].nunique()
        yield data.w * np.where(data.stratum == stratum, (data.psu != psu) * n / (n - 1), 1), (n - 1) / n


@pytest.mark.parametrize("name", DESIGNS)
def test_designs_agree_with_r(name):
    fit = fit_to(DESIGNS[name], subset=PART if name == "part" else None)
    close(fit.params.to_numpy(), R[name]["params"], 1e-5)
    # Two balanced sets of half-samples agree only for a linear statistic.
    np.testing.assert_allclose(fit.bse, R[name]["bse"], 0.1 if name in ("brr", "fay") else 1e-4)
    assert fit.df_resid == R[name]["df_resid"]


@pytest.mark.parametrize("method", ["brr", "fay", "jackknife", "bootstrap"])
def test_replicates_give_the_linearized_variance_of_a_total(method):
    design, values = HALVES | {"fpc": np.full(len(DATA), 0.2)}, (DATA.w * DATA.y).to_numpy()
    sampling = cumlogit("y ~ g", DATA, survey=Survey(**design, method=method))._design.sampling
    replicates, totals = sampling.replicates, (DATA.w * DATA.y).groupby([DATA.stratum, DATA.half]).sum()
    changes = [(replicates.factors(j)[replicates.unit] - 1) @ values for j in range(len(replicates))]
    expected = 0.8 * (totals.groupby(level=0).diff() ** 2).sum()
    np.testing.assert_allclose(
        replicates.scales @ np.square(changes), expected, 0.15 if method == "bootstrap" else 1e-10
    )
    np.testing.assert_allclose(((sampling.units @ values) ** 2).sum(), expected, 1e-10)


@pytest.mark.parametrize("kind", MODELS)
def test_linearization_is_the_derivative_of_the_estimates_in_the_weights(kind):
    def moved(unit, step):
        own = COMPLETE.assign(w=COMPLETE.w * (1 + step * (COMPLETE.stratum * 10 + COMPLETE.half == unit)))
        return MODELS[kind](own, survey=Survey(**HALVES)).fit(**options).params.to_numpy()

    options = {"n_points": 7} if kind == "mixed" else {}
    fit = MODELS[kind](COMPLETE, survey=Survey(**HALVES)).fit(**options)
    slopes = np.array([(moved(10 * h + 1, 0.01) - moved(10 * h + 2, 0.01)) / 0.01 for h in range(1, 7)])
    # GEE and SLR have the expected derivative in their sandwich, not the observed one.
    np.testing.assert_allclose(
        fit.bse, np.sqrt((slopes**2).sum(axis=0)), 0.15 if kind in ("gee", "slr") else 0.01
    )
    assert fit.df_resid == 6 - fit.df_model
    close(fit.cov_params().to_numpy().diagonal(), fit.bse.to_numpy() ** 2, 1e-9)
    again = pickle.loads(pickle.dumps(fit))
    assert str(again.summary()) == str(fit.summary())
    close(again.score_test("~ house").statistic, fit.score_test("~ house").statistic, 1e-6)


@pytest.mark.filterwarnings("ignore::ordmod.BoundaryWarning")
@pytest.mark.parametrize("kind", ["partial", "gee", "mixed", "interval"])
def test_replicates_are_refits(kind):
    options = {"n_points": 3} if kind == "mixed" else {}
    weights, scales = zip(*jackknife_weights(COMPLETE), strict=True)
    made = MODELS[kind](COMPLETE, survey=Survey(**USUAL, method="jackknife", mse=True)).fit(**options)
    refits = [MODELS[kind](COMPLETE, sample_weights=own).fit(**options).params for own in weights]
    np.testing.assert_allclose(made.bse, np.sqrt(scales @ np.square(refits - made.params.to_numpy())), 1e-3)
    own = Survey("w", replicates=np.transpose(weights), method="jackknife", mse=True, scale=scales)
    given = MODELS[kind](COMPLETE, survey=own).fit(**options)
    close(given.bse, made.bse, 1e-5)
    assert given.df_resid == made.df_resid
    close(given.score_test("~ house").statistic, made.score_test("~ house").statistic, 1e-5)
    errors = made.marginal_means("z", which="latent").contrast().se
    close(
        errors.iloc[0],
        made.t_test("z" if "z" in made.params else np.eye(8)[1:4].mean(axis=0)).sd.item(),
        1e-6,
    )


def test_what_follows_uses_the_designs_weights_and_degrees_of_freedom():
    fit = fit_to(USUAL)
    table, contrasts = fit.anova(), fit.marginal_means("g").contrast(adjust="none")
    close(table.pvalue, stats.f.sf(table.statistic, table.df, 9), 1e-12)
    close(contrasts.pvalues, 2 * stats.t.sf(np.abs(contrasts.estimate / contrasts.se), 9), 1e-12)
    with pytest.warns(ordmod.OrdmodWarning, match="12 design df .* rejects too often"):
        assert fit.test_parallel().df_denom == fit.df_resid == 9
    rows = DATA.dropna()
    means = [np.average(fit.predict(rows.assign(g=g), "mean"), weights=rows.w) for g in "ab"]
    close(fit.get_margeff(variables="g", which="mean").estimate.iloc[0], means[1] - means[0], 1e-10)
    assert "18 units of psu in 6 strata; linearization; 12 design df" in " ".join(str(fit.summary()).split())
    close(fit.update("~ . - g").bse, cumlogit("y ~ x", DATA, survey=Survey(**USUAL)).fit().bse, 1e-12)
    close(fit_to(USUAL, DATA.sample(frac=1, random_state=0).astype({"psu": str})).bse, fit.bse, 1e-9)
    expected = str(fit.summary())
    fit.remove_data()
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == expected


def test_a_smooth_keeps_its_errors_under_replicates():
    fits = [
        cumlogit("y ~ g + s(x, k=5, df=2.5)", DATA, survey=Survey(**USUAL, method=m)).fit()
        for m in (None, "jackknife")
    ]
    curves = [fit.smooth_frame(at=[-1, 1]) for fit in fits]
    np.testing.assert_allclose(curves[1].se, curves[0].se, 0.15)
    close(fits[0].df_resid, 12 - 2 - fits[0].edf.iloc[0], 1e-9)


@pytest.mark.parametrize("scaling", ["size", "effective", "none"])
def test_a_mixed_model_maximises_the_pseudo_likelihood(scaling):
    data = COMPLETE.assign(within=lambda d: 1 + d.z + (d.y > 2))
    survey = Survey(["w", "within"], "stratum", "psu", scaling=scaling)
    fit = cumlogit("y ~ x + (1 | family)", data, survey=survey).fit(n_points=25)
    own, (nodes, masses) = data.groupby("family").within, special.roots_hermitenorm(60)
    factors = {
        "size": 1 / own.transform("mean"),
        "effective": own.transform("sum") / own.transform(lambda w: w @ w),
    }
    within, codes = (
        (data.within * factors.get(scaling, 1)).to_numpy(),
        pd.factorize(data.family, sort=True)[0],
    )

    def minus_llf(params):
        cuts, shift = (
            np.r_[-np.inf, params[1:4], np.inf],
            params[0] * data.x.to_numpy() + params[4] * nodes[:, None],
        )
        logs = np.log(special.expit(cuts[data.y] - shift) - special.expit(cuts[data.y - 1] - shift))
        by_family = np.array([np.bincount(codes, within * row) for row in logs])
        return -data.groupby("family").w.first() @ special.logsumexp(
            by_family.T, axis=1, b=masses / masses.sum()
        )

    close(fit.params.to_numpy(), optimize.minimize(minus_llf, fit.params.round(1)).x, 1e-4)
    close(pickle.loads(pickle.dumps(fit)).update().params, fit.params, 1e-7)


def test_replicates_without_a_level_are_counted():
    data = DATA.assign(y=np.where((DATA.stratum == 2) & (DATA.psu == 1) & (DATA.y == 4), 5, DATA.y))
    with pytest.warns(ordmod.OrdmodWarning, match="1 of 18 replicates"):
        fit = fit_to(USUAL | {"method": "jackknife"}, data)
    np.testing.assert_allclose(fit.bse[:3], fit_to(USUAL, data).bse[:3], 0.15)


def test_the_bootstrap_is_seeded_whatever_the_number_of_processes():
    from joblib import parallel_config

    with parallel_config("threading"):
        fits = [
            fit_to(USUAL | {"method": "bootstrap", "replicates": 40, "n_jobs": jobs}) for jobs in (None, 2)
        ]
    close(fits[0].bse, fits[1].bse, 0)
    assert not fit_to(USUAL | {"method": "bootstrap", "replicates": 40, "rng": 1}).bse.equals(fits[0].bse)


REPLICATES = np.transpose([own for own, _ in jackknife_weights(DATA)])
GIVEN = {"weights": "w", "replicates": REPLICATES, "method": "jackknife"}


@pytest.mark.parametrize(
    ("design", "options", "message", "mended"),
    [
        (
            LONELY,
            {},
            "stratum 7 of 'alone' has a single.*'certainty'.*'adjust'.*'average'",
            {"lonely": "adjust"},
        ),
        (LONELY | {"lonely": "adjust", "method": "jackknife"}, {}, "Leave method out", {"method": None}),
        (USUAL | {"method": "brr"}, {}, "need two. Use method='jackknife'", {"method": "jackknife"}),
        (USUAL | {"fpc": "n_house"}, {}, "several values of 'n_house'", {"fpc": "n_psu"}),
        (USUAL | {"fpc": np.full(len(DATA), 3)}, {}, "more sampled units", {"fpc": "n_psu"}),
        (
            USUAL | {"fpc": ["n_psu", "n_house"]},
            {},
            "List the units of every stage",
            {"psu": ["psu", "house"]},
        ),
        (USUAL | {"psu": DATA.psu.mask(DATA.index == 9)}, {}, "missing in row 9", {"psu": "psu"}),
        (USUAL | {"psu": None}, {"weights": "house"}, "name its units by psu=", {"psu": "psu"}),
        (
            USUAL | {"psu": "person"},
            {"groups": "family"},
            "several of the survey's strata or units",
            {"psu": None},
        ),
        (GIVEN, {}, "come from strata.*scale=", {"scale": 0.7}),
        (GIVEN | {"method": None, "scale": 1}, {}, "Say how", {"method": "jackknife"}),
        (
            GIVEN | {"replicates": REPLICATES / DATA[["w"]].to_numpy(), "scale": 1},
            {},
            "multiply",
            {"replicates": REPLICATES},
        ),
        (GIVEN | {"replicates": "rep", "scale": 1}, {}, "gives 0", {"replicates": REPLICATES}),
    ],
)
def test_mistakes_are_named_and_the_advice_works(design, options, message, mended):
    with pytest.raises(InputError, match=message):
        fit_to(design, **options)
    assert fit_to(design | mended, **options).bse.notna().all()


def test_what_would_ignore_the_design_is_refused():
    model = cumlogit("y ~ x + g", DATA, survey=Survey(**USUAL))
    for ask, message in [
        (lambda: model.fit(cov_type="HC0"), "leave out cov_type"),
        (lambda: model.fit().bootstrap(), "method='bootstrap'"),
        (lambda: model.fit().test_parallel("brant"), "method='score'"),
        (lambda: model.fit().anova("lr"), "method='wald'"),
        (model.fit_bayes, "surveys give no likelihood"),
        (lambda: fit_to(USUAL, subset="stratum < 3"), "3 degrees of freedom.*use_t=False"),
        (lambda: fit_to(USUAL, sample_weights="w"), "its own weights"),
        (
            lambda: cumlogit("y ~ x + (1 | family)", DATA, survey=Survey(**USUAL)),
            "cluster_weight, row_weight",
        ),
        (
            lambda: fit_to(USUAL | {"weights": DATA.w.to_numpy()}).update(data=DATA[:200]),
            "array for the old rows",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            ask()


def half_samples(rho):
    signs = (
        np.where(DATA.half == DATA.half.min(), 1, -1)
        * linalg.hadamard(8)[:, pd.factorize(DATA.stratum)[0] + 1]
    )
    return DATA.assign(**{f"w{j}": DATA.w * (1 + (1 - rho) * own) for j, own in enumerate(signs)})


def test_the_sampling_weight_is_no_replicate_though_its_name_matches():
    fits = [
        fit_to({"weights": "w", "replicates": own, "method": "brr"}, half_samples(0))
        for own in ("w", [f"w{j}" for j in range(8)])
    ]
    close(fits[0].bse, fits[1].bse, 1e-12)


def test_replicates_of_another_method_are_noticed():
    deleted = np.column_stack([own for own, _ in jackknife_weights(DATA)])
    for design, data, message in [
        ({"replicates": deleted, "method": "bootstrap"}, DATA, "as a jackknife does"),
        ({"replicates": "w", "method": "brr"}, half_samples(0.3), "rho near 0.3"),
        ({"replicates": "w", "method": "fay"}, half_samples(0), "as method='brr'"),
    ]:
        with pytest.warns(ordmod.OrdmodWarning, match=message):
            fit_to({"weights": "w"} | design, data)
