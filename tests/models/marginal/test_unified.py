"""Fu's (2000) binary coding, SLR and ELR."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import FAMILIES, close, panel, same_fit

import ordmod


@pytest.mark.parametrize(
    ("family", "above", "active"),
    [
        ("cumulative", "000 100 110 111", "111 111 111 111"),
        ("backward", "000 100 010 001", "111 111 011 001"),
        ("adjacent", "000 100 010 001", "100 110 011 001"),
        ("forward", "000 100 110 111", "100 110 111 111"),
    ],
)
def test_table_2_1(family, above, active):
    coded = ordmod.binary_coding([0, 1, 2, 3], **FAMILIES[family])
    for frame, expected in (coded.fillna(0), above), (coded.notna(), active):
        assert " ".join("".join(map(str, row)) for row in frame.to_numpy(int)) == expected


def test_coding_keeps_labels_and_missing_rows():
    coded = ordmod.binary_coding(pd.Series(["low", None, "high"], list("abc")), levels=["low", "high"])
    pd.testing.assert_series_equal(coded["low|high"], pd.Series([0, np.nan, 1], list("abc"), name="low|high"))


@pytest.mark.parametrize("groups", [None, "id"])
@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("family", FAMILIES)
def test_slr_is_a_binary_regression_of_the_coding(family, link, groups):
    data = panel().assign(row=lambda d: d.index)
    stacked = (
        data.join(ordmod.binary_coding(data.y, **FAMILIES[family])).melt(list(data), var_name="cut").dropna()
    )
    binomial = sm.families.Binomial(getattr(sm.families.links, link.capitalize())())
    peer = sm.GEE.from_formula("value ~ 0 + cut + x + b", groups or "row", stacked, family=binomial).fit(
        ctol=1e-10
    )
    fit = ordmod.ordinal(
        "y ~ x + b", data, link=link, estimator="slr", groups=groups, **FAMILIES[family]
    ).fit()
    close(fit.params, np.roll(peer.params, 2) * [1, 1, -1, -1, -1], 1e-6)
    close(fit.bse, np.roll(peer.bse, 2), 1e-6)


def test_table_2_5():
    data = ordmod.datasets.load_mental_health()
    fit = ordmod.cumlogit("status ~ C(ses, Treatment('F'))", data, weights="count", estimator="slr").fit()
    close(fit.params.round(3), [-0.836, -0.861, -0.628, -0.529, -0.262, -2.040, -0.338, 0.673])
    same_fit(
        ordmod.cumlogit(fit.model.formula, data.loc[data.index.repeat(data["count"])], estimator="slr").fit(),
        fit,
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_elr_is_maximum_likelihood_with_the_expected_information(family):
    data, options = panel(), {"link": "probit", "scale": "~ z", **FAMILIES[family]}
    fit, plain = (
        ordmod.ordinal("y ~ x + b", data, estimator=name, **options).fit() for name in ("elr", "ml")
    )
    close(fit.params, plain.params)
    close(fit.cov_params(), np.linalg.inv(plain.model.information(plain.params)), 1e-6)
    assert "expected information" in str(fit.summary())
    close(
        ordmod.ordinal("y ~ x + b", data, estimator="elr", groups="id", **options).fit().cov_naive,
        fit.cov_params(),
        1e-6,
    )
