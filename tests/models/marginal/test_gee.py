"""GEE against its defining equations, written out cluster by cluster in the indicators of the levels."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg
from support import DISTRIBUTIONS, FAMILIES, close, jacobian, panel, probabilities, same_fit

import ordmod
from ordmod import GlobalOddsRatio, LocalOddsRatio

M = 3
STRUCTURES = [
    "independence",
    "exchangeable",
    "ar1",
    "unstructured",
    "global",
    GlobalOddsRatio("~ lag + b + cuts"),
    *map(LocalOddsRatio, ["uniform", "category.exch", "time.exch", "RC"]),
]


def gee(data, association=None, formula="y ~ x + b", **options):
    return ordmod.ordinal(
        formula, data, **{"groups": "id", "time": "t", "association": association, **options}
    )


def plackett(first, second, psi):
    """Gieger's (17) and (18)."""
    f, g = first.cumsum()[:-1, None], second.cumsum()[:-1]
    kappa = 1 + (f + g) * (psi - 1)
    both = (kappa - np.sqrt(kappa**2 + 4 * psi * (1 - psi) * f * g)) / (2 * (psi - 1))
    return np.diff(np.diff(both, axis=0, prepend=0), axis=1, prepend=0)


def raked(first, second, log_odds):
    table = np.exp(np.pad(log_odds.cumsum(axis=0).cumsum(axis=1), (1, 0)))
    for _ in range(200):
        table *= (first / table.sum(axis=1))[:, None]
        table *= second / table.sum(axis=0)
    return table[:-1, :-1]


class Direct:
    """The pieces of a fit of ``y ~ x + b``, or with `full` of one with every kind of term."""

    def __init__(self, fit, data, structure, family="cumulative", link="logit", full=False):
        self.data, self.structure, self.alpha = (
            data.sort_values(["id", "t"]),
            structure,
            fit.association.params,
        )
        x, b, z, o = (self.data[name].to_numpy()[:, None] for name in "xbzo")

        def prob(p):
            eta = (
                (p[5:] - p[0] * x - p[1:4] * b - o) / np.exp(p[4] * z)
                if full
                else p[2:] - p[0] * x - p[1] * b
            )
            return probabilities(family, link, eta)

        self.prob, self.slopes = prob(fit.params.to_numpy()), jacobian(prob, fit.params)[:, :M]
        self.residual = (np.eye(M + 1)[self.data.y - 1] - self.prob)[:, :M]
        self.sd, self.t = np.sqrt(self.prob * (1 - self.prob))[:, :M], self.data.t.to_numpy()
        if isinstance(structure, LocalOddsRatio):
            self.alpha = pd.Series(fit._fit.solved.equations.working.params.ravel(), self.alpha.index)
        self.clusters = list(self.data.groupby("id").indices.values())
        self.pairs = [pair for rows in self.clusters for pair in combinations(rows, 2)]

    def between(self, s, t, alpha=None):
        alpha, structure = self.alpha if alpha is None else alpha, self.structure
        first, second, label, lag = (
            self.prob[s],
            self.prob[t],
            f"{self.t[s]},{self.t[t]}",
            self.t[t] - self.t[s],
        )
        if structure == "independence":
            return np.zeros((M, M))
        if structure in ("exchangeable", "ar1", "unstructured"):
            return self.correlation(label, lag) * np.outer(self.sd[s], self.sd[t])
        if isinstance(structure, LocalOddsRatio):
            own = alpha[alpha.index.str.endswith(f"pair[{label}]")] if "Intercept" not in alpha else alpha
            spacing = own.to_numpy()[1:] if len(own) > 1 else np.ones(M)
            joint = raked(first, second, own.iloc[0] * np.outer(spacing, spacing))
        else:
            by_cuts = np.r_[0, alpha.filter(like="cuts")].reshape(M, M) if len(alpha) > 3 else 0
            log_odds = (
                alpha["Intercept"] + alpha.get("lag", 0) * lag + alpha.get("b", 0) * self.data.b.iloc[s]
            )
            joint = plackett(first, second, np.exp(log_odds + by_cuts))
        return joint - np.outer(first[:M], second[:M])

    def correlation(self, label, lag):
        if self.structure == "unstructured":
            return self.alpha.filter(like=f"[{label}]").to_numpy().reshape(M, M)
        matrix = np.array(
            [[self.alpha[f"corr({min(j, k)},{max(j, k)})"] for j in (1, 2, 3)] for k in (1, 2, 3)]
        )
        if self.structure == "exchangeable":
            return matrix
        return self.mean_within @ np.linalg.matrix_power(np.linalg.solve(self.mean_within, matrix), lag)

    def within(self, s):
        return (np.diag(self.prob[s]) - np.outer(self.prob[s], self.prob[s]))[:M, :M]

    def pieces(self):
        for rows in self.clusters:
            blocks = [
                [
                    self.within(s) if s == t else self.between(s, t) if s < t else self.between(t, s).T
                    for t in rows
                ]
                for s in rows
            ]
            yield np.vstack(self.slopes[rows]), np.linalg.inv(np.block(blocks)), self.residual[rows].ravel()

    def check(self, fit):
        pieces = list(self.pieces())
        scores, bread = (
            np.array([d.T @ w @ r for d, w, r in pieces]),
            np.linalg.inv(sum(d.T @ w @ d for d, w, _ in pieces)),
        )
        close(bread @ scores.sum(axis=0), 0, 2e-6)
        close(fit.cov_naive, bread, 2e-6)
        close(fit.cov_params(), bread @ scores.T @ scores @ bread, 2e-6)
        inflated = np.array(
            [d.T @ w @ np.linalg.solve(np.eye(len(r)) - d @ bread @ d.T @ w, r) for d, w, r in pieces]
        )
        close(fit.standard_errors("bias_reduced") ** 2, np.diag(bread @ inflated.T @ inflated @ bread), 2e-6)
        independent = sum(d.T @ np.linalg.solve(self.within(s), d) for s, d in enumerate(self.slopes))
        loglik = np.log(self.prob[np.arange(len(self.t)), self.data.y - 1]).sum()
        close(fit.cic, np.trace(independent @ fit.cov_params()), 1e-6)
        close([fit.qic, fit.qicu], [2 * fit.cic - 2 * loglik, 2 * len(bread) - 2 * loglik])


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_estimates_solve_the_equations(structure):
    data = panel(clusters=300)
    fit = gee(data, structure).fit()
    direct, plain = Direct(fit, data, structure), Direct(gee(data).fit(), data, "independence")
    direct.mean_within = np.mean(
        [plain.within(s) / np.outer(sd, sd) for s, sd in enumerate(plain.sd)], axis=0
    )
    assert fit.converged
    direct.check(fit)


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_and_link_with_every_kind_of_term(family, link):
    data, options = panel(1), {"link": link, "nonparallel": "~ b", "scale": "~ z", **FAMILIES[family]}
    fit = gee(data, "global", "y ~ x + offset(o)", **options).fit()
    Direct(fit, data, "global", family, link, full=True).check(fit)


@pytest.mark.parametrize("structure", ["global", GlobalOddsRatio("~ lag + b")], ids=str)
def test_common_odds_ratios_solve_giegers_second_equation(structure):
    data = panel(2, 100)
    fit = gee(data, structure).fit()
    direct, total = Direct(fit, data, structure), 0
    for s, t in direct.pairs:
        nu, (p, q) = direct.between(s, t), direct.prob[[s, t], :M]
        variance = np.outer(p * (1 - p), q * (1 - q)) - nu**2 + nu * np.outer(1 - 2 * p, 1 - 2 * q)
        change = jacobian(
            lambda a, s=s, t=t: direct.between(s, t, pd.Series(a, direct.alpha.index)), direct.alpha
        )
        total += np.tensordot((np.outer(direct.residual[s], direct.residual[t]) - nu) / variance, change)
    close(total, 0, 1e-5)


def test_correlations_are_means_of_products_of_standardised_residuals():
    data = panel(3, 300, times=(0, 2, 4), dropped=0)
    for structure, used in ("exchangeable", (2, 4)), ("ar1", (2,)), ("unstructured", (4,)):
        fit = gee(data, structure).fit()
        direct = Direct(fit, data, structure)
        e = direct.residual / direct.sd
        mean = np.mean(
            [np.outer(e[s], e[t]) for s, t in direct.pairs if direct.t[t] - direct.t[s] in used], axis=0
        )
        expected = mean.ravel() if structure == "unstructured" else ((mean + mean.T) / 2)[np.triu_indices(M)]
        close(
            fit.association.params.filter(like="[0,4]")
            if structure == "unstructured"
            else fit.association.params,
            expected,
        )


def test_working_local_odds_ratio_is_that_of_a_loglinear_model_of_the_tables():
    data = panel(4)
    pairs = data.merge(data, on="id").query("t_x < t_y").assign(pair=lambda d: 10 * d.t_x + d.t_y)
    cells = (
        pairs.groupby(["pair", "y_x", "y_y"])
        .size()
        .unstack([1, 2], fill_value=0)
        .unstack()
        .rename("n")
        .reset_index()
    )
    margins = "n ~ C(pair) * (C(y_x) + C(y_y)) + "
    for structure, term in ("uniform", "I(y_x * y_y)"), ("category.exch", "C(pair):I(y_x * y_y)"):
        peer = sm.GLM.from_formula(margins + term, cells, family=sm.families.Poisson()).fit()
        working = gee(data, LocalOddsRatio(structure)).fit()._fit.solved.equations.working
        close(working.params.ravel(), peer.params.filter(like="I(").to_numpy(), 1e-6)


def test_spacings_are_recovered_from_an_exact_table():
    spacing = np.array([0.4, 1.0, 1.84**0.5])
    table = np.exp(
        np.pad(0.6 * np.outer(spacing, spacing).cumsum(0).cumsum(1), (1, 0))
        - np.add.outer(*[np.arange(4) ** 2 / 3] * 2)
    )
    levels = np.indices((4, 4)).reshape(2, -1).T
    data = pd.DataFrame(
        {
            "id": np.arange(32) // 2,
            "t": np.arange(32) % 2,
            "y": levels.ravel(),
            "n": (1e9 * table).round().repeat(2),
        }
    )
    fit = gee(data, LocalOddsRatio("time.exch"), "y ~ 1", nonparallel="~ t", group_weights="n").fit()
    close(fit.association.params, [0.6, *spacing], 1e-6)


@pytest.mark.parametrize(
    "structure",
    ["exchangeable", "ar1", GlobalOddsRatio("~ lag"), "local", LocalOddsRatio("time.exch")],
    ids=str,
)
def test_errors_of_the_association_agree_with_a_grouped_jackknife(structure):
    data, folds = panel(5, 1000), 40
    fit = gee(data, structure).fit()
    left_out = np.array(
        [gee(data[data.id % folds != j], structure).fit().association.params for j in range(folds)]
    )
    ratio = left_out.std(axis=0) * np.sqrt(folds - 1) / fit.association.bse
    # A jackknife of 40 groups is itself good to about 11%.
    assert ratio.between(0.7, 1.35).all()


def test_binary_independence_matches_statsmodels():
    data = panel(6, cuts=(0,)).assign(y=lambda d: d.y - 1)
    peer = sm.GEE.from_formula("y ~ x + b", "id", data, family=sm.families.Binomial())
    for kind in "robust", "naive", "bias_reduced":
        close(gee(data).fit(cov_type=kind).bse[:2], peer.fit(cov_type=kind).bse[1:], 1e-6)


def test_survey_table_2():
    """Agresti & Natarajan (2001), with the opposite signs."""
    fit = ordmod.cumlogit(
        "severity ~ treat*occasion", ordmod.datasets.load_insomnia(), groups="subject"
    ).fit()
    close(fit.params[:3].round(3), [-0.034, -1.038, -0.708])
    close(fit.bse[:3].round(3), [0.238, 0.168, 0.244])


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
@pytest.mark.filterwarnings("ignore:The working covariance")
def test_group_weights_equal_copied_clusters(structure):
    data = panel(7, 200).assign(n=lambda d: d.id % 3 + 1)
    copied = pd.concat([data[data.n > j].assign(id=data.id + 1000 * j) for j in range(3)])
    weighted, plain = (
        model.fit(cov_type="bias_reduced")
        for model in (gee(data, structure, group_weights="n"), gee(copied, structure))
    )
    same_fit(weighted, plain, 1e-6)
    assert weighted.n_groups == plain.n_groups
    close(weighted.association.summary_frame(), plain.association.summary_frame(), 1e-4)
    close(weighted.association_frame(), plain.association_frame(), 1e-6)


@pytest.mark.parametrize("structure", ["independence", "global", "local", "exchangeable"])
def test_sample_weights_move_the_estimates_as_copies_do_and_have_no_scale(structure):
    data = panel(8).assign(n=lambda d: d.id % 3 + 1)
    weighted = gee(data, structure, sample_weights="n").fit()
    close(weighted.params, gee(data, structure, group_weights="n").fit().params, 1e-6)
    same_fit(gee(data, structure, sample_weights=data.n * 1e-7).fit(), weighted, 1e-6)
    with pytest.raises(ordmod.InputError, match="sample_weights"):
        weighted.standard_errors("naive")


def test_counts_equal_their_rows():
    data = panel(9, 40, times=range(6))
    counts = pd.crosstab([data.id, data.b], data.y).add_prefix("c").reset_index()
    for structure in "independence", GlobalOddsRatio("~ cuts"):
        table = gee(counts, structure, "cbind(c1, c2, c3, c4) ~ b", time=None).fit()
        rows = gee(data, structure, "y ~ b", time=None).fit()
        close(table.summary_frame().to_numpy(), rows.summary_frame().to_numpy(), 1e-6)


@pytest.mark.parametrize(
    "structure", ["exchangeable", GlobalOddsRatio("~ cuts"), LocalOddsRatio("time.exch")], ids=str
)
def test_without_times_the_order_of_rows_is_irrelevant(structure):
    data = panel(10, 250)
    one, other = (gee(rows, structure, time=None).fit() for rows in (data, data[::-1]))
    same_fit(one, other)
    close(one.association.bse, other.association.bse, 1e-5)


@pytest.mark.parametrize("structure", ["ar1", GlobalOddsRatio("~ lag"), "local"], ids=str)
@pytest.mark.filterwarnings("ignore:The working covariance")
def test_times_may_be_irregular_or_dates(structure):
    data = panel(11, 300)
    days = data.t * 7 + np.random.default_rng(0).uniform(0, 5, len(data)).round(2)
    fit = gee(data.assign(t=days), structure).fit()
    assert fit.converged
    assert (abs(fit.params - gee(data).fit().params) < fit.bse).all()
    same_fit(
        gee(data.assign(t=pd.Timestamp("2020-02-20") + pd.to_timedelta(days, "D")), structure).fit(),
        fit,
        1e-6,
    )
    assert len(fit.association_frame()) == 12


def test_large_clusters_agree_with_the_definition():
    data = panel(12, 12, times=range(30))
    fit = gee(data, GlobalOddsRatio("~ 1")).fit()
    Direct(fit, data, "global").check(fit)


def test_a_repaired_covariance_is_positive_definite_and_reported():
    data = panel(13, 200).assign(x=lambda d: 2 * d.x + d.y)
    with pytest.warns(ordmod.DataWarning, match="not positive definite in"):
        fit = gee(data, "unstructured").fit()
    assert fit.converged
    assert "shrunk toward independence" in " ".join(str(fit.summary()).split())
    assert linalg.eigvalsh(fit.cov_naive).min() > 0
    assert (abs(fit.params - gee(data).fit().params) < 2 * fit.bse).all()


def test_fitted_log_odds_ratios_follow_the_formula():
    fit = gee(panel(14, 2000), GlobalOddsRatio("~ lag")).fit()
    frame, (intercept, slope) = fit.association_frame(), fit.association.params
    close(frame.fitted, intercept + slope * np.array([1, 2, 3]))
    close(frame.empirical, frame.fitted, 0.15)
    close(gee(panel(14)).fit().association_frame().fitted, 0)
    (axis,) = fit.plot_association().axes
    assert axis.get_xlabel() == "Lag in t"
    close(axis.lines[1].get_ydata(), frame.fitted)


def test_empirical_log_odds_ratio_is_that_of_the_table_when_there_are_no_covariates():
    data = panel(15, times=(0, 1), cuts=(0,), dropped=0)
    wide = data.pivot(index="id", columns="t", values="y")
    (a, b), (c, d) = pd.crosstab(wide[0], wide[1]).to_numpy()
    fit = gee(data, "global", "y ~ t").fit()
    close(fit.association_frame().iloc[0], [150, *[np.log(a * d / b / c)] * 2])
    close(fit.association.bse, np.sqrt(1 / a + 1 / b + 1 / c + 1 / d), 1e-5)
