"""Properties that every model class must have. A new class joins by adding a line to KINDS."""

import pickle
import random
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col
from support import DISTRIBUTIONS, FAMILIES, MIRRORED_LINK, close, criterion, jacobian, same_fit, simulate

import ordmod


@dataclass(frozen=True)
class Kind:
    """What selects a model class, the options of its likelihood, and how closely two routes must agree."""

    model: type
    terms: str = ""
    data: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    tolerance: float = 1e-6
    examples: int = 25
    options: dict = field(default_factory=dict)
    likelihood: bool = True
    # The keyword that repeats rows, and the function that builds the model.
    weights: str = "weights"
    build: object = ordmod.ordinal
    has_levels: bool = True


def known_cuts(formula, data, link, scale=None, weights=None, **ordinal_only):
    """Interval regression with level j between j and j + 1. The link picks the distribution."""
    dist = {"logit": "logistic", "probit": "normal", "cloglog": "weibull"}.get(link, "lognormal")
    return ordmod.intreg(
        formula.replace("y ~", "interval(y, y + 1) ~"), data, dist, scale=scale, weights=weights
    )


SERIES = {"groups": "id", "time": "t"}
KINDS = {
    "fixed": Kind(ordmod.OrdinalModel),
    "mixed": Kind(ordmod.OrdinalMixedModel, " + (1 | id)", {"sd": 1.2}, {"n_points": 5}, 2e-5, 8),
    "crossed": Kind(
        ordmod.OrdinalMixedModel, " + (1 | id) + (1 | item)", {"sd": 1.2}, {"n_points": 1}, 2e-5, 4
    ),
    "gee": Kind(
        ordmod.OrdinalGEE,
        data={"sd": 1.2},
        examples=10,
        options={"groups": "id", "association": "local"},
        likelihood=False,
    ),
    "latent": Kind(
        ordmod.LatentModel, "", {"sd": 1.2}, {}, 2e-5, 4, SERIES, weights="group_weights", build=ordmod.latent
    ),
    "transition": Kind(
        ordmod.TransitionModel, examples=6, options=SERIES, weights="group_weights", build=ordmod.transition
    ),
    "interval": Kind(ordmod.IntervalModel, examples=10, build=known_cuts, has_levels=False),
    "nonparametric": Kind(
        ordmod.NonparametricModel,
        " + (1 | id)",
        {"sd": 1.2},
        {"n_points": 2},
        2e-5,
        2,
        {"mixing": "nonparametric"},
    ),
    "selection": Kind(
        ordmod.SelectionModel,
        " + (1 | id)",
        {"sd": 1.2, "n": 800},
        {"n_points": 21},
        2e-5,
        2,
        {"dropout": "~ previous + current", "time": "t"},
        weights="group_weights",
    ),
    "slr": Kind(ordmod.OrdinalGEE, examples=10, options={"estimator": "slr"}, likelihood=False),
}


def with_leavers(data, seed):
    """Clusters of five visits, which leave more readily at a high response. Missed visits keep their rows."""
    data = data.assign(id=data.id + 40 * (data.t // 5), t=data.t % 5)
    leaves = (np.random.default_rng(seed).uniform(size=len(data)) < 0.1 + 0.03 * data.y) & (data.t > 0)
    return data.assign(y=data.y.mask(leaves.groupby(data.id).cummax()))


@dataclass(frozen=True)
class Case:
    seed: int
    family: str
    link: str
    offset: bool
    options: dict

    def data(self, kind):
        data = simulate(self.seed, **kind.data).assign(t=lambda d: d.index // 40)
        if "dropout" in kind.options:
            data = with_leavers(data, self.seed)
        return data if kind.weights == "weights" else data.assign(n=1 + data.id % 3)

    def model(self, kind, data, **changes):
        formula = "y ~ x + g + b" + " + offset(o)" * self.offset + kind.terms
        return kind.build(
            formula,
            data,
            **{"link": self.link, **FAMILIES[self.family], **kind.options, **self.options, **changes},
        )

    def fit(self, kind, data, **changes):
        fit = self.model(kind, data, **changes).fit(**kind.fit)
        assert fit.converged
        return fit


OPTIONS = {"nonparallel": ["~ b"], "scale": ["~ z", "~ g"], "thresholds": ["equidistant", "symmetric"]}


def cases(kind, label):
    """The plainest case, then some that are seeded by the `label` alone."""
    rng = random.Random(label)
    # Laplace's approximation fails under the cauchit link, as docs/limitations.md says.
    links = [link for link in DISTRIBUTIONS if link != "cauchit" or kind.fit.get("n_points") != 1]
    yield Case(0, "cumulative", "logit", False, {})
    for _ in range(kind.examples - 1):
        options = {name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.5}
        yield Case(
            rng.randrange(1000), rng.choice(list(FAMILIES)), rng.choice(links), rng.random() < 0.5, options
        )


def new_rows(data):
    return data.assign(previous=2)


def holds_for_every_kind(check, kinds=KINDS):
    @pytest.mark.parametrize("kind", kinds.values(), ids=kinds)
    def test(kind, request):
        for case in cases(kind, request.node.name):
            print(case)
            check(kind, case)

    return test


def holds_for_every_likelihood(check):
    return holds_for_every_kind(check, {name: kind for name, kind in KINDS.items() if kind.likelihood})


def holds_for_ordinal_responses(check):
    return holds_for_every_kind(check, {name: kind for name, kind in KINDS.items() if kind.has_levels})


@holds_for_every_likelihood
def test_derivatives_match_finite_differences(kind, case):
    model = case.model(kind, case.data(kind), **{kind.weights: "n"})
    fit = model.fit(**kind.fit)
    model = fit.model
    at = (
        fit.params + 0.03 * fit.bse * np.random.default_rng(case.seed).normal(size=len(fit.params))
    ).to_numpy()
    loglike, score = partial(model.loglike, **kind.fit), partial(model.score, **kind.fit)
    close(score(at), jacobian(loglike, at), 1e-5)
    close(model.hessian(at, **kind.fit), jacobian(score, at), 1e-4)
    close(model.score_obs(at, **kind.fit).sum(axis=0), score(at))


@holds_for_every_likelihood
def test_estimate_is_a_maximum_whose_curvature_gives_the_errors(kind, case):
    fit = case.fit(kind, case.data(kind))
    close(fit.model.loglike(fit.params, **kind.fit), fit.llf, kind.tolerance)
    close(fit.model.score(fit.params, **kind.fit) * fit.bse, 0, 10 * kind.tolerance)
    close(fit.cov_params(), np.linalg.inv(-fit.model.hessian(fit.params, **kind.fit)), kind.tolerance)
    close(fit.bse, np.sqrt(np.diag(fit.cov_params())))


@holds_for_every_kind
def test_weights_equal_repeated_rows(kind, case):
    data = case.data(kind)
    data.loc[data.index % (7 if kind.weights == "weights" else 20) == 0, "n"] = 0
    rows = data.loc[data.index.repeat(data.n)]
    if kind.weights != "weights":
        rows = rows.assign(id=rows.id + 1000 * rows.groupby(level=0).cumcount())
    weighted, repeated = case.fit(kind, data, **{kind.weights: "n"}), case.fit(kind, rows)
    same_fit(weighted, repeated, kind.tolerance)
    if kind.likelihood:
        close([weighted.bic, weighted.llnull], [repeated.bic, repeated.llnull])


@holds_for_every_kind
def test_row_order_is_irrelevant(kind, case):
    data = case.data(kind)
    plain, shuffled = case.fit(kind, data), case.fit(kind, data.sample(frac=1, random_state=case.seed))
    same_fit(shuffled, plain, kind.tolerance)
    close(shuffled.predict().sort_index(), plain.predict(), kind.tolerance)


@holds_for_every_kind
def test_units_are_irrelevant(kind, case):
    data = case.data(kind)
    moved = data.assign(x=(data.x + 1e5) * 1e7, z=data.z * 1e-6)
    plain, rescaled = case.fit(kind, data), case.fit(kind, moved)
    close(criterion(rescaled), criterion(plain))
    close(rescaled.params["x"] * 1e7, plain.params["x"], kind.tolerance)
    close(rescaled.wald_test_terms().table, plain.wald_test_terms().table, kind.tolerance)
    close(
        rescaled.get_prediction(new_rows(moved[:9])).se,
        plain.get_prediction(new_rows(data[:9])).se,
        kind.tolerance,
    )


@holds_for_ordinal_responses
def test_reversing_the_levels_changes_signs(kind, case):
    data, other = (
        case.data(kind),
        {"forward": "backward", "backward": "forward"}.get(case.family, case.family),
    )
    plain = case.fit(kind, data)
    mirror = {"link": MIRRORED_LINK.get(case.link, case.link), **FAMILIES[other], "levels": [5, 4, 3, 2, 1]}
    turned = case.fit(kind, data.assign(o=-data.o), **mirror)
    close([criterion(turned), -turned.params["x"]], [criterion(plain), plain.params["x"]], kind.tolerance)
    # The reference level of a transition model's previous response turns too.
    shift = plain.params.get("previous[T.5]", 0)
    close(-turned.thresholds.to_numpy()[::-1], plain.thresholds.to_numpy() - shift, kind.tolerance)
    close(turned.predict()[[1, 2, 3, 4, 5]], plain.predict(), kind.tolerance)


@holds_for_ordinal_responses
def test_predictions_are_coherent(kind, case):
    data = case.data(kind)
    fit, new = case.fit(kind, data), new_rows(data[5:12])
    prob = fit.predict(new)
    assert prob.index.equals(new.index)
    close(prob.sum(axis=1), 1, 1e-12)
    close(fit.predict(new, "cumprob"), prob.cumsum(axis=1), 1e-12)
    close(fit.predict(new, "exceedance"), 1 - prob.cumsum(axis=1), 1e-12)
    close(fit.predict(new, "mean"), prob @ np.arange(1, 6), 1e-12)
    close(fit.predict(new, "class"), prob.idxmax(axis=1))
    close(fit.predict(new, "quantile", q=0.3), (prob.cumsum(axis=1) >= 0.3).idxmax(axis=1))
    table = fit.get_prediction(new).summary_frame()
    assert (
        (table.lower > 0)
        & (table.lower < table.predicted)
        & (table.predicted < table.upper)
        & (table.upper < 1)
    ).all()
    # A positive coefficient means higher levels.
    assert fit.params["x"] > 0
    assert (fit.predict(new.assign(x=new.x + 1), "mean") > fit.predict(new, "mean")).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_errors_of_predictions_follow_from_the_covariance(kind, family):
    case = Case(0, family, "logit", False, {"scale": "~ g"})
    fit, new = case.fit(kind, case.data(kind)), new_rows(case.data(kind)[:2])
    options = {"which": "mean"} | ({"effects": "marginal"} if kind.terms else {})
    slopes = jacobian(lambda params: fit.model.predict(params, new, **options), fit.params)
    expected = np.sqrt((slopes @ fit.cov_params().to_numpy() * slopes).sum(axis=1))
    close(fit.get_prediction(new, **options).se.to_numpy(), expected, 1e-5)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_statsmodels_conventions_and_no_side_effects(kind, capsys):
    case = Case(0, "cumulative", "logit", True, {"scale": "~ np.log(z)"})
    data = case.data(kind)
    before, model = data.copy(deep=True), case.model(kind, data)
    fit, again = model.fit(**kind.fit), model.fit(**kind.fit)
    assert type(model) is kind.model
    assert isinstance(model, LikelihoodModel)
    assert isinstance(fit, LikelihoodModelResults)
    assert (
        fit.model.exog_names
        == list(fit.params.index)
        == list(fit.cov_params().columns)
        == list(fit.conf_int().index)
    )
    assert "np.log(z)@scale" in str(summary_col([fit, again]))
    pd.testing.assert_series_equal(fit.params, again.params, check_exact=True)
    pd.testing.assert_frame_equal(data, before)
    assert capsys.readouterr() == ("", "")
    copy = pickle.loads(pickle.dumps(fit))
    same_fit(copy, fit, 0)
    close(copy.predict(new_rows(data[:3])), fit.predict(new_rows(data[:3])), 0)


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.likelihood])
def test_information_is_the_kind_asked_for(name):
    kind, case = KINDS[name], Case(0, "cumulative", "probit", False, {})
    fit = case.fit(kind, case.data(kind))
    information = partial(fit.model.information, fit.params, **kind.fit)
    observed = information(observed=True)
    close(np.linalg.inv(observed), fit.cov_params(), kind.tolerance)
    if name in ("fixed", "transition"):
        close(information(observed=False), information(), 0)
        assert not np.allclose(information(), observed, 1e-3)
    else:
        close(information(), observed, 0)
        with pytest.raises(ordmod.UnavailableError, match="observed=True"):
            information(observed=False)
    with pytest.raises(ordmod.InputError, match="True, False or None"):
        information(observed="expected")


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_public_attribute_can_be_read(kind):
    case = Case(0, "adjacent", "logit", False, {})
    fit = case.fit(kind, case.data(kind))
    for owner in fit, fit.model:
        for name in dir(owner):
            optional = (
                name in ("given_shape", "history", "numerical_errors", "path", "_sampled")
                or not kind.likelihood
            )
            optional |= name in ("levels", "prsquared", "thresholds") and not kind.has_levels
            with suppress(*[ordmod.UnavailableError] * optional):
                assert getattr(owner, name) is not None or name.startswith("_") or name.endswith("_name")
