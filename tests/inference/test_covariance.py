"""Sandwich covariances and sample weights."""

import numpy as np
import pytest
from support import close, same_fit, simulate

import ordmod

FORMULA = "y ~ x + g"
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}


@pytest.mark.parametrize("options", [{"cov_type": "HC0"}, {"cov_type": "HC1"}, CLUSTER])
def test_frequency_weights_equal_repeated_rows(options):
    data = simulate()
    weighted = ordmod.adjcat(FORMULA, data, weights="n", sample_weights="w", scale="~ b").fit(**options)
    repeated = ordmod.adjcat(FORMULA, data.loc[data.index.repeat(data.n)], sample_weights="w", scale="~ b")
    same_fit(weighted, repeated.fit(**options))


def test_sandwiches_follow_their_definitions():
    data = simulate()
    model = ordmod.cumlogit(FORMULA, data, sample_weights="w", scale="~ z", nonparallel="~ b")
    fit = model.fit()
    influence = model.score_obs(fit.params) @ np.linalg.inv(model.hessian(fit.params))
    by_cluster = np.eye(40)[data.id].T @ influence
    assert (fit.cov_type, fit.nobs) == ("HC0", 400)
    close(fit.cov_params(), influence.T @ influence)
    close(model.fit(cov_type="HC1").cov_params(), fit.cov_params() * 400 / (400 - 12))
    close(model.fit(**CLUSTER).cov_params(), by_cluster.T @ by_cluster * 40 / 39)
    uncorrected = model.fit(cov_type="cluster", cov_kwds={"groups": data.id, "use_correction": False})
    close(uncorrected.cov_params(), by_cluster.T @ by_cluster)


@pytest.mark.parametrize("method", ["newton", "firth"])
@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_size_of_sample_weights_is_irrelevant(size, method):
    data = simulate()
    a, b = (ordmod.cumlogit(FORMULA, data, sample_weights=data.w * s).fit(method=method) for s in (1, size))
    close(b.summary_frame(), a.summary_frame())


def test_likelihood_comparisons_are_flagged_under_sample_weights():
    fit = ordmod.cumlogit(FORMULA, simulate(), sample_weights="w").fit()
    assert "AIC" not in str(fit.summary())
    with pytest.warns(ordmod.OrdmodWarning, match="sample_weights"):
        _ = fit.aic
    with pytest.raises(ordmod.InputError, match="sample_weights"):
        fit.model.fit(cov_type="nonrobust")


def test_clusters_follow_the_rows_that_were_kept():
    data = simulate().assign(id=lambda d: "c" + d.id.astype(str))
    data.loc[::9, "x"] = np.nan
    expected = ordmod.cumlogit(FORMULA, data.dropna()).fit(**CLUSTER)
    for groups in "id", data.id[::-1], data.id.to_numpy(), data.dropna().id.tolist(), data.dropna().id:
        same_fit(
            ordmod.cumlogit(FORMULA, data).fit(cov_type="cluster", cov_kwds={"groups": groups}), expected
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC3"}, "HC3.*not available"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"groups": "id"}}, "does not use"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [1, 2]}}, "400 rows"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.zeros(400)}}, "single cluster"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [None, *range(399)]}}, "missing in row 0"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.cumlogit(FORMULA, simulate()).fit(**options)


def test_few_clusters_warn():
    with pytest.warns(ordmod.DataWarning, match="only 2 clusters"):
        ordmod.cumlogit(FORMULA, simulate()).fit(cov_type="cluster", cov_kwds={"groups": "b"})


def test_clusters_may_be_a_list_of_tuples(wine):
    model = ordmod.cumlogit("rating ~ temp", wine)
    pairs = list(zip(wine.judge, wine.temp, strict=True))
    same_fit(*(model.fit(cov_type="cluster", cov_kwds={"groups": g}) for g in (pairs, list(map(str, pairs)))))
