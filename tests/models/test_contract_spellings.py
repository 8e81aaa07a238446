"""Two spellings of one model give the same answer from every public method, in every model class.

The second has other reference levels and labels, a shifted covariate, shuffled rows and terms, repeated rows
in place of weights, and text in place of numbers. The classes take the awkward designs in turn;
``--spellings N`` gives each class all of them, with N seeds.
"""

import warnings
from dataclasses import dataclass, field
from fnmatch import fnmatch
from itertools import cycle, product

import numpy as np
import pytest
from spellings import DESIGNS, NOT_ASKED, QUESTIONS, Spelling, answer, awkward, respelt

import ordmod

SERIES = {"groups": "id", "time": "t"}


@dataclass(frozen=True)
class Kind:
    """`term` and `options` select the class. `weights` is the keyword that repeats rows or clusters."""

    term: str | None = None
    options: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    build: object = ordmod.ordinal
    weights: str = "weights"
    clusters: int = 70
    tolerance: float = 1e-4
    # Whether the model takes only covariates with few values, and whether some clusters drop out.
    tabular: bool = False
    leaving: bool = False


def interval(formula, data, nonparallel=None, **options):
    return ordmod.intreg(formula.replace("y ~", "interval(y, y + 1) ~"), data, scale=nonparallel, **options)


BY_CLUSTER = {"weights": "group_weights"}
LOOSE = {"tolerance": 2e-3}
LEAVING = {"time": "t", "dropout": "~ previous"}
KINDS = {
    "fixed": Kind(),
    "adjacent": Kind(options={"family": "adjacent", "link": "probit"}),
    "firth": Kind(options={"family": "continuation"}, fit={"method": "firth"}),
    "additive": Kind("s(x)", **LOOSE),
    "mixed": Kind("(1 | id)", fit={"n_points": 3}, **BY_CLUSTER, **LOOSE),
    "crossed": Kind("(1 | id) + (1 | item)", clusters=42, **LOOSE),
    "nonparametric": Kind("(1 | id)", {"mixing": "nonparametric"}, {"n_points": 2}, **BY_CLUSTER, **LOOSE),
    "selection": Kind("(1 | id)", LEAVING, {"n_points": 21}, leaving=True, **BY_CLUSTER, **LOOSE),
    "gee": Kind(options={"groups": "id", "association": "global"}, **BY_CLUSTER),
    "local gee": Kind(options={"groups": "id", "association": "local"}, **BY_CLUSTER),
    "weighted gee": Kind(options=SERIES | LEAVING, leaving=True, **BY_CLUSTER),
    "slr": Kind(options={"estimator": "slr"}),
    "marginal ml": Kind(
        options=SERIES | {"estimator": "marginal-ml", "association": "local"},
        tabular=True,
        **BY_CLUSTER,
        **LOOSE,
    ),
    "wls": Kind(options=SERIES | {"estimator": "wls"}, clusters=4000, tabular=True, **BY_CLUSTER),
    "latent": Kind(options=SERIES, build=ordmod.latent, clusters=50, **BY_CLUSTER, **LOOSE),
    "pairwise": Kind(options=SERIES, fit={"method": "pairwise"}, build=ordmod.latent, **BY_CLUSTER, **LOOSE),
    "transition": Kind(options=SERIES, build=ordmod.transition, clusters=140, **BY_CLUSTER),
    "interval": Kind(build=interval),
}


def plain_spelling(kind, design, seed):
    data, (terms, nonparallel) = awkward(design, seed, kind.clusters), DESIGNS[design]
    if kind.weights == "group_weights":
        data = data.assign(n=data.groupby("id").n.transform("first"))
    if kind.tabular:
        data = data[data.t < 2].assign(x=data.t, z=1.0 * (data.groupby("id").z.transform("first") > 0.5))
    if kind.leaving:
        data = data.assign(**data.groupby("id")[["x", "z"]].transform("first"))
        data = data[(data.t < 2) | (np.random.default_rng(seed).uniform(size=len(data)) > 0.3)]
    terms = [*terms, "b", *([] if kind.term == "s(x)" else ["x"]), *filter(None, [kind.term])]
    return Spelling(data, terms, kind.options | {kind.weights: "n", "nonparallel": nonparallel})


def fitted(kind, spelling):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ordmod.OrdmodWarning)
        return kind.build("y ~ " + " + ".join(spelling.terms), spelling.data, **spelling.options).fit(
            **kind.fit
        )


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        cases = list(product(KINDS, DESIGNS, range(metafunc.config.getoption("--spellings"))))
        in_turn = sorted({*zip(KINDS, cycle(DESIGNS)), *product(["fixed"], DESIGNS)})
        metafunc.parametrize(("name", "design", "seed"), cases or [(*pair, 0) for pair in in_turn])


def test_two_spellings_give_one_answer(name, design, seed):
    kind = KINDS[name]
    plain = plain_spelling(kind, design, seed)
    other = respelt(plain, np.random.default_rng(seed), kind.weights, kind.build is interval)
    if (name, design) == ("wls", "rare level"):
        for spelling in plain, other:
            with pytest.raises(ordmod.InputError, match="needs every level in every margin"):
                fitted(kind, spelling)
        return
    fits, wrong, numbers = [(fitted(kind, spelling), spelling) for spelling in (plain, other)], [], 0
    for member in sorted(set(dir(fits[0][0])) & set(QUESTIONS)):
        for j, question in enumerate(QUESTIONS[member]):
            one, two = (answer(question, *pair) for pair in fits)
            numbers += np.isfinite(list(one.values())).sum() * ("refused" not in one)
            differing = [
                (key, one.get(key), two.get(key))
                for key in one.keys() | two.keys()
                if not np.isclose(
                    one.get(key, np.inf), two.get(key, -np.inf), kind.tolerance, kind.tolerance, True
                )
            ]
            if differing:
                wrong.append(f"{member} {j}: {len(differing)} differ, as {min(differing)}")
    assert not wrong, "\n".join(sorted(wrong))
    assert numbers > 200, numbers


def test_every_public_member_is_asked_or_has_a_reason():
    classes = [getattr(ordmod, name) for name in ordmod.__all__ if name.endswith("Results")]
    members = {name for own in classes if hasattr(own, "anova") for name in dir(own) if name[0] != "_"}
    patterns = [*QUESTIONS, *(pattern for own in NOT_ASKED.values() for pattern in own)]
    assert [name for name in members if not any(fnmatch(name, pattern) for pattern in patterns)] == []
