"""Matched pairs and agreement, against direct calculations."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special
from statsmodels.genmod.families import Poisson
from statsmodels.stats.contingency_tables import SquareTable
from support import close, jacobian

import ordmod

# The active arm of the insomnia trial (Agresti & Natarajan 2001, Table 1), and their pathologists A and B.
ACTIVE = np.array([[7, 4, 1, 0], [11, 5, 2, 2], [13, 23, 3, 1], [9, 17, 13, 8]])
RATERS = np.array([[22, 2, 2, 0, 0], [5, 7, 14, 0, 0], [0, 2, 36, 0, 0], [0, 1, 14, 7, 0], [0, 0, 3, 0, 3]])


def test_closed_form_shift_and_its_delta_method_error():
    steps = np.subtract.outer(np.arange(4), np.arange(4)).ravel()

    def shift(n):
        return np.log(n @ (-steps).clip(0) / (n @ steps.clip(0)))

    fit = ordmod.matched_pairs(ACTIVE).fit()
    close(fit.params, [shift(ACTIVE.ravel())])
    close(fit.bse**2, [jacobian(shift, ACTIVE.ravel()) ** 2 @ ACTIVE.ravel()])
    close(ordmod.matched_pairs(ACTIVE.T).fit().params, -fit.params)
    close(fit.odds_ratios().iloc[0], np.exp([*fit.params, *fit.conf_int().iloc[0]]))


@pytest.mark.parametrize("scores", [[1, 2, 3, 4], [10, 25, 45, 75]])
def test_adjacent_shift_maximises_the_conditional_likelihood(scores):
    rise = -np.subtract.outer(scores, scores)

    def loglike(beta):
        return (ACTIVE * special.log_expit(beta * rise)).sum()

    best = optimize.minimize_scalar(lambda beta: -loglike(beta), tol=1e-12).x
    fit = ordmod.matched_pairs(ACTIVE, "adjacent", scores=scores).fit()
    close(fit.params, [best])
    close(fit.bse**-2, [(ACTIVE * rise**2 * special.expit(best * rise) * special.expit(-best * rise)).sum()])
    close(fit.test_marginal_homogeneity().statistic, 2 * (loglike(best) - loglike(0)))
    assert (fit.test_symmetry().df, fit.test_quasi_symmetry().df) == (6, 5)


def test_symmetry_and_homogeneity_match_statsmodels():
    fit, peer = ordmod.matched_pairs(ACTIVE).fit(), SquareTable(ACTIVE, shift_zeros=False)
    for ours, theirs in [
        (fit.test_symmetry("pearson"), peer.symmetry()),
        (fit.test_marginal_homogeneity("stuart-maxwell"), peer.homogeneity()),
        (fit.test_marginal_homogeneity("bhapkar"), peer.homogeneity("bhapkar")),
    ]:
        close(list(ours), [theirs.statistic, theirs.pvalue, theirs.df])
    padded = ordmod.matched_pairs(np.pad(ACTIVE, (0, 1))).fit()
    close(list(padded.test_symmetry()), list(fit.test_symmetry()))
    close(list(padded.test_marginal_homogeneity("bhapkar")), list(fit.test_marginal_homogeneity("bhapkar")))


def test_agreement_is_the_poisson_model():
    cells = pd.DataFrame(RATERS).stack().rename_axis(["a", "b"]).reset_index(name="n")
    peer = smf.glm("n ~ C(a) + C(b) + I(a * b) + I(1 * (a == b))", cells, family=Poisson()).fit(tol=1e-13)
    fit = ordmod.agreement(RATERS).fit()
    close(fit.params, peer.params.to_numpy()[-2:])
    close(fit.bse, peer.bse.to_numpy()[-2:], 1e-6)
    close([fit.goodness_of_fit().statistic, fit.goodness_of_fit().df], [peer.deviance, 14])
    close(fit.goodness_of_fit("pearson").statistic, peer.pearson_chi2)
    mu = fit.fittedvalues
    close(
        fit.odds_ratios().loc[(2, 4), "odds_ratio"], mu.loc[2, 2] * mu.loc[4, 4] / mu.loc[2, 4] / mu.loc[4, 2]
    )


@pytest.mark.parametrize(
    ("build", "table", "aic", "rank", "adjusted", "pearson", "deviance"),
    [
        (
            ordmod.agreement,
            ACTIVE,
            78.911475291,
            9,
            [-1.28987509695, 1.76100504922],
            0.975300811,
            0.941769479,
        ),
        (
            ordmod.matched_pairs,
            ACTIVE,
            80.951726155,
            11,
            [0.116583726, 1.648433118],
            0.625176434,
            0.611460423,
        ),
        (ordmod.agreement, RATERS, 76.672723801, 11, [0.35021820168, 1.30386789535], 1.05217263, 0.91822503),
        (ordmod.matched_pairs, RATERS, 116.100491254, 16, [-0.7968882, -4.2525965], -2.37185758, -2.87764982),
    ],
)
def test_criteria_and_residuals_match_r(build, table, aic, rank, adjusted, pearson, deviance):
    """AIC, rank, rstandard(type="pearson") and resid of glm(family=poisson), with the row and column scores
    u and v: n ~ factor(i) + factor(j) + I(u*v) + I(i==j), or n ~ factor(paste(pmin(i,j), pmax(i,j))) + v."""
    fit, n = build(table, scores=[10, 25, 45, 75] if table is ACTIVE else None).fit(), table.sum()
    poisson_less_multinomial = n * np.log(n) - n - special.gammaln(table + 1).sum()
    close(fit.llf + poisson_less_multinomial, rank - aic / 2)
    close([fit.aic, fit.bic], -2 * fit.llf + (rank - 1) * np.array([2, np.log(n)]))
    close([fit.get_residuals().loc[cell] for cell in [(1, 2), (3, 2)]], adjusted, 1e-6)
    test = fit.goodness_of_fit if build is ordmod.agreement else fit.test_quasi_symmetry
    for kind, expected in ("pearson", pearson), ("deviance", deviance):
        close(fit.get_residuals(kind).loc[3, 2], expected)
        close((fit.get_residuals(kind).to_numpy() ** 2).sum(), test(kind).statistic)


@pytest.mark.parametrize("build", [ordmod.agreement, ordmod.matched_pairs])
def test_cells_that_are_fitted_exactly_have_no_adjusted_residual(build):
    fit, padded = build(ACTIVE).fit(), build(np.pad(ACTIVE, (0, 1))).fit()
    close([padded.aic, padded.bic], [fit.aic, fit.bic])
    pd.testing.assert_frame_equal(padded.get_residuals().iloc[:4, :4], fit.get_residuals())
    assert padded.get_residuals()[5].isna().all()
    close(padded.get_residuals("deviance")[5], 0)
    assert np.isnan(build([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit().get_residuals().loc[2, 2])
    with pytest.warns(ordmod.SeparationWarning):
        separated = build(np.eye(4) * 9 + np.eye(4, k=1)).fit()
    assert separated.get_residuals().isna().all(axis=None)


def test_compare(wine):
    agree, pairs = ordmod.agreement(ACTIVE).fit(), ordmod.matched_pairs(np.pad(ACTIVE.T, (0, 1))).fit()
    table = ordmod.compare({"agree": agree, "pairs": pairs})
    assert list(table.index) == ["association", "agreement", "shift", "nobs", "llf", "aic", "bic"]
    close(table.xs("estimate", axis=1, level=1).loc["aic"], [agree.aic, pairs.aic])
    close(table.loc["shift", "pairs"], [*pairs.params, *pairs.bse])
    for other, message in [
        (ordmod.agreement(ACTIVE[::-1]).fit(), "different tables"),
        (ordmod.cumlogit("rating ~ temp", wine).fit(), "different kinds of data"),
        (ordmod.matched_pairs(ACTIVE, "adjacent").fit(), "cannot choose"),
    ]:
        with pytest.warns(ordmod.OrdmodWarning, match=message):
            ordmod.compare(other, pairs)
    with pytest.raises(ordmod.InputError, match="compare their AIC"):
        ordmod.anova(agree, pairs)


@pytest.mark.parametrize(("weights", "power"), [("quadratic", 2), ("linear", 1), ("none", 1e-12)])
def test_kappa_has_the_delta_method_error(weights, power):
    costs = np.abs(np.subtract.outer(np.arange(5), np.arange(5))) ** power

    def kappa(n):
        p = n.reshape(5, 5) / n.sum()
        return 1 - (p * costs).sum() / (p.sum(axis=1) @ costs @ p.sum(axis=0))

    found, n = ordmod.agreement(RATERS).fit().kappa(weights), RATERS.ravel()
    chance = np.outer(RATERS.sum(axis=1), RATERS.sum(axis=0)).ravel() / n.sum()
    close(found[["estimate", "se"]], [kappa(n), np.sqrt(jacobian(kappa, n) ** 2 @ n)])
    close(found["z"], kappa(n) / np.sqrt(jacobian(kappa, chance) ** 2 @ chance))


def test_tables_are_aligned_by_label():
    counts = RATERS * [1, 1, 1, 1, 0]
    expected = ordmod.agreement(counts).fit()
    numbers = pd.DataFrame(counts, list(range(1, 6)), list("12345"))
    words = pd.DataFrame(counts, *[["none", "few", "some", "many", "every"]] * 2)
    for table, levels in [
        (numbers.iloc[::-1, [2, 0, 3, 1]], None),
        (words.iloc[:, [2, 0, 3, 1]], None),
        (words.sort_index().iloc[:, :4], words.index),
        (numbers.reset_index(drop=True), None),
    ]:
        fit = ordmod.agreement(table, levels=levels).fit()
        close(fit.params, expected.params)
        close(fit.kappa(), expected.kappa())
    assert expected.goodness_of_fit().df == 10
    with pytest.warns(ordmod.DataWarning, match="alphabetical"):
        ordmod.agreement(words.sort_index())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[1, 2, 3], [4, 5, 6]], "2 rows and 3 columns"),
        ([[1, -2], [4, 5]], "zero or more"),
        ([[1, np.nan], [4, 5]], "Fill empty"),
        ([1, 2], "square table"),
        (np.eye(3), "diagonal"),
        (pd.crosstab(*np.nonzero(ACTIVE), margins=True), "totals"),
        (pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["c", "d"]), "share no label"),
        (pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["a", "d"]), "order is unknown"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.matched_pairs(table)


def test_infinite_estimates_are_named():
    with pytest.warns(ordmod.SeparationWarning, match="never the lower"):
        assert ordmod.matched_pairs(np.triu(ACTIVE)).fit().params["shift"] == np.inf
    for table in 9 * np.eye(4), np.tril(np.triu(ACTIVE, -1), 1):
        with pytest.warns(ordmod.SeparationWarning, match="association"):
            fit = ordmod.agreement(table).fit()
        assert fit.bse.isna().all()
        assert "Warning" in str(fit.summary())
    close(ordmod.agreement(RATERS).fit().kappa(1 - np.eye(5))["estimate"], 0.4984, 1e-4)
    with pytest.raises(ordmod.InputError, match="too few"):
        ordmod.agreement([[5, 1], [2, 6]]).fit()


@pytest.mark.parametrize("build", [ordmod.agreement, ordmod.matched_pairs])
def test_saving(build, tmp_path):
    fit = build(RATERS, levels=list("abcde")).fit()
    fit.save(tmp_path / "fit")
    for other in ordmod.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit.model)).fit():
        assert repr(other) == repr(fit)


def test_doubtful_orders_totals_and_labelled_weights():
    labels = ["none", "mild", "severe"]
    frame = pd.DataFrame([[20, 5, 1], [4, 30, 6], [2, 7, 25]], labels, labels)
    with pytest.warns(ordmod.DataWarning, match="high < low"):
        ordmod.matched_pairs(pd.DataFrame([[25, 5], [30, 20]], ["high", "low"], ["high", "low"]))
    with pytest.warns(ordmod.DataWarning, match="different orders"):
        ordmod.matched_pairs(frame[::-1])
    for side in frame.assign(Total=frame.sum(axis=1)), frame.assign(All=frame.sum(axis=1)).T:
        with pytest.raises(ordmod.InputError, match="holds totals"):
            ordmod.agreement(side)
    fit, costs = (
        ordmod.agreement(frame).fit(),
        pd.DataFrame([[0, 1, 5], [1, 0, 2], [5, 2, 0]], labels, labels),
    )
    close(fit.kappa(costs.sort_index().sort_index(axis=1)), fit.kappa(costs.to_numpy()))
