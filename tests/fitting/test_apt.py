"""The asymmetric power link, with its shape fixed or estimated."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from support import FAMILIES, close, jacobian, same_fit, simulate

import ordmod
from ordmod.core.links import AsymmetricPower

ARTHRITIS = ordmod.datasets.load_arthritis()
FORMULA = "improved ~ female + treated"


@pytest.fixture(scope="module")
def arthritis():
    return ordmod.cumlink(FORMULA, ARTHRITIS, "apt").fit()


@pytest.mark.parametrize("shape", [-0.6, -1e-3, 0.3, 7])
def test_link_and_its_derivatives(shape):
    link, x = AsymmetricPower(shape), np.array([-9, -2, -0.4, 0.3])
    close(link.cdf(x), 1 - (1 + shape * np.exp(x)) ** (-1 / shape), 1e-10)
    close(link.ppf(link.cdf(x)), x, 1e-9)
    for tail in link.log_cdf, link.log_sf:
        close(tail(x, 3)[1:], jacobian(lambda h, tail=tail: tail(x + h, 2), [0])[..., 0], 1e-7)
    close(link.log_pdf_slopes(x)[0], jacobian(lambda h: np.log(link.pdf(x + h)), [0])[:, 0], 1e-7)
    assert np.isfinite(link.log_cdf(np.array([-800.0, 5, 800]), 3)).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("shape", "link"), [(1, "logit"), (0, "cloglog"), (-1e-10, "cloglog")])
def test_it_contains_the_standard_links(family, shape, link):
    same_fit(
        *(
            ordmod.ordinal(FORMULA, ARTHRITIS, **FAMILIES[family], **own).fit()
            for own in ({"link": "apt", "link_shape": shape}, {"link": link})
        )
    )


def test_hamasaki_and_goto(arthritis):
    close(arthritis.params.round(3), {"link_shape": 1.013, "female": 1.326, "treated": 1.805})
    close(round(arthritis.llf, 3), -75.015)
    merged = arthritis.merge_categories()
    close(merged[["llf", "link_shape"]][1:], [[-46.167, 1.45], [-48.972, 0.066]], 1e-3)
    close(merged.paper_aic.iloc[1], 98.335, 1e-5)
    close(merged.comparable_aic.iloc[0], arthritis.aic)
    (outlier,) = ARTHRITIS.query("female == 0 and treated == 0 and improved == 'marked'").index
    assert arthritis.get_influence().dfbeta.link_shape.abs().idxmax() == outlier


def test_joint_and_conditional_errors(arthritis):
    model, params = arthritis.model, arthritis.params
    close(
        arthritis.cov_params(),
        np.linalg.inv(-jacobian(lambda p: jacobian(model.loglike, p, 1e-3), params, 1e-3)),
        1e-4,
    )
    close(arthritis.given_shape.cov_params(), np.linalg.inv(-model.hessian(params)[:-1, :-1]), 1e-6)
    slopes = jacobian(lambda p: model.predict(p, ARTHRITIS[:3]), params)
    close(
        arthritis.get_prediction(ARTHRITIS[:3]).se ** 2,
        (slopes @ arthritis.cov_params().to_numpy() * slopes).sum(axis=-1),
        1e-6,
    )
    assert "link_shape" in str(pickle.loads(pickle.dumps(arthritis)).summary())
    table, cloglog = arthritis.test_link(), ordmod.cumlink(FORMULA, ARTHRITIS, "cloglog").fit()
    close(
        [table.statistic["cloglog"], ordmod.anova(cloglog, arthritis).statistic.iloc[1]],
        2 * (arthritis.llf - cloglog.llf),
        1e-6,
    )


def drawn(shape, n=4000, sd=0.0):
    data, rng = simulate(0, n).assign(id=lambda d: d.index // 5), np.random.default_rng(7)
    latent = 1.2 * data.x + sd * rng.normal(size=n)[data.id] + AsymmetricPower(shape).ppf(rng.uniform(size=n))
    return data.assign(y=np.digitize(latent, np.quantile(latent, [0.2, 0.5, 0.85])))


@pytest.mark.parametrize(
    ("shape", "terms", "options"),
    [
        (-0.3, "x", {}),
        (3, "x", {}),
        (0.4, "s(x)", {}),
        (0.4, "x + (1 | id)", {}),
        (0.4, "x", {"groups": "id", "association": "global"}),
        (0.4, "x", {"estimator": "slr"}),
    ],
)
def test_shape_is_recovered(shape, terms, options):
    data = drawn(shape, sd=0.7 * ("|" in terms))
    result = ordmod.cumlink(f"y ~ {terms}", data, "apt", **options).fit()
    assert result.converged
    assert abs(result.params["link_shape"] - shape) < 3 * result.bse["link_shape"] < 1.5
    assert result.get_influence().dfbeta.columns[-1] == "link_shape"
    assert ordmod.cumlogit(f"y ~ {terms}", data, **options).fit().score_test(link=True).pvalue < 0.01
    assert (result.get_prediction(data[:2]).se >= result.given_shape.get_prediction(data[:2]).se * 0.9).all(
        axis=None
    )


def test_profile_interval_of_the_shape():
    data = drawn(0.5, 500)
    result = ordmod.cumlink("y ~ x", data, "apt").fit()

    def fall(shape):
        return 2 * (
            result.llf - ordmod.cumlink("y ~ x", data, "apt", link_shape=shape).fit().llf
        ) - stats.chi2.ppf(0.95, 1)

    shape = result.params["link_shape"]
    close(
        result.conf_int(method="profile").loc["link_shape"],
        [optimize.brentq(fall, shape, end) for end in (-0.3, 5)],
        1e-4,
    )


def test_a_profile_without_an_interior_maximum_is_reported():
    data = simulate(0, 300)
    data["y"] = np.digitize(data.x + np.random.default_rng(3).exponential(size=300) ** 2, [0, 1])
    with pytest.warns(
        ordmod.ConvergenceWarning, match="no interior maximum: its profile rises toward infinity"
    ):
        result = ordmod.cumlink("y ~ x", data, "apt").fit()
    assert not result.converged
    assert list(result.bse.isna()) == [False, False, False, True]
    with pytest.warns(ordmod.ConvergenceWarning, match="is flat"):
        ordmod.cumlink("y ~ b", data.assign(y=data.y > 0), "apt").fit()


def test_a_profile_that_levels_off_has_an_infinite_limit(arthritis):
    limits = arthritis.conf_int(method="profile", params=["female", "link_shape"])
    assert list(limits[1]) == [np.inf, np.inf]
    assert limits[0]["link_shape"] < 0 < limits[0]["female"]
