"""R's formula operators, and formulas of any size: each is built with bounded work, or refused."""

import random
import time
import tracemalloc
from contextlib import suppress

import formulaic
import numpy as np
import pandas as pd
import pytest
from support import close

import ordmod
from ordmod.design.formula.formula import parse_right, term_key

RNG = np.random.default_rng(0)
NUMBERS, FACTORS = [f"v{j}" for j in range(40)], [f"f{j}" for j in range(30)]
DATA = pd.DataFrame(
    {"y": RNG.integers(3, size=120)}
    | {name: RNG.normal(size=120) for name in NUMBERS}
    | {name: RNG.choice(["p", "q"], 120) for name in FACTORS}
)
pytestmark = pytest.mark.filterwarnings("ignore::ordmod.DataWarning")


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("a %in% b", "1 a:b"),
        ("a + b %in% a", "1 a a:b"),
        ("(a + b) %in% (c + d)", "1 a:c:d b:c:d"),
        ("a * b %in% c", "1 a b:c a:b:c"),
        ("a %in% b * c", "1 c a:b a:b:c"),
        ("a / b %in% c", "1 a a:b:c"),
        ("a:b %in% c %in% d", "1 a:b:c:d"),
        ("(a + b) / (c + d)", "1 a b a:b:c a:b:d"),
        ("a / b * c", "1 a c a:b a:c a:b:c"),
        ("(a + b)^2:c", "1 a:c b:c a:b:c"),
        ("(a + b + 1)^2", "1 a b a:b"),
        ("(1 + a):b", "1 a:b"),
        ("(1 + a) * b", "1 a b a:b"),
        ("(0 + a) * b", "a b a:b"),
        ("a + (b - 1)", "a b"),
        ("a + b - (b - 1)", "1 a"),
        ("a - (1 + b)", "a"),
        ("0 + a + (1 + b)", "1 a b"),
        ("a * b * c - a", "1 b c a:b a:c b:c a:b:c"),
    ],
)
def test_terms_are_those_of_r(right, terms):
    """terms(~ right) in R 4.5.3; 1 stands for the intercept."""
    side = parse_right(right)
    expected = [frozenset(term.split(":")) for term in terms.split() if term != "1"]
    assert list(map(term_key, side.terms)) == expected
    assert side.intercept == terms.startswith("1")


def test_a_slope_within_groups_has_no_main_effect():
    model = ordmod.cumlogit("y ~ v0 %in% f0", DATA)
    close(model.exog.T, [DATA.v0 * (DATA.f0 == level) for level in "pq"])


@pytest.mark.parametrize("right", ["1/v0", "v0:1", "2 * v0", "v0^0.5", "v0^v1", "v0 > 0", "(v0]", "v0 * -v1"])
def test_arithmetic_outside_i_is_refused(right):
    with pytest.raises(ordmod.InputError):
        ordmod.cumlogit(f"y ~ {right}", DATA)


def test_interactions_are_coded_and_named_as_by_formulaic():
    choice = random.Random(0)
    for _ in range(25):
        terms = [choice.sample([*FACTORS[:4], "v0"], choice.randint(1, 4)) for _ in range(3)]
        right = " + ".join(map(":".join, terms))
        expected = formulaic.model_matrix(right, DATA).columns[1:]
        assert ordmod.cumlogit(f"y ~ {right}", DATA).exog_names[:-2] == list(expected)


def test_powers_stop_at_the_highest_interaction():
    assert len(parse_right(f"({' + '.join('abcdefg')})^{10**30}").terms) == 127


def test_long_sums_and_conditions_are_computed():
    names = NUMBERS * 20
    close(ordmod.cumlogit(f"y ~ I({' + '.join(names)})", DATA).exog[:, 0], DATA[names].sum(axis=1))
    assert ordmod.cumlogit("y ~ " + " + ".join(names * 10), DATA).exog.shape == (120, 40)
    assert ordmod.cumlogit(f"y ~ {'(' * 3000}v0{')' * 3000}", DATA).exog.shape == (120, 1)
    condition = " | ".join(f"{name} > 2" for name in NUMBERS * 8)
    chosen = (DATA[NUMBERS] > 2).any(axis=1)
    close(ordmod.cumlogit(f"y ~ I({condition})", DATA).exog[:, 0], chosen)
    assert ordmod.cumlogit("y ~ v0", DATA, subset=condition).nobs == chosen.sum()


@pytest.mark.parametrize(
    "right",
    [
        "bs(v0, df=2500)",
        "bs(v0, degree=1500)",
        "bs(v0, knots=np.linspace(-1, 1, 3000))",
        "bs(v0, knots=v0.quantile(np.linspace(0.1, 0.9, 3000)).values)",
        "cr(v0, df=2500)",
        "cc(v0, 10^400)",
        "I(poly(v0, 10^6))",
        "cr(v0, df=1500) + cr(v1, df=1500)",
        "cr(v0, df=1500):poly(v1, 2)",
        "s(v0, knots=np.linspace(-1, 1, 3000))",
        "s(v0, k=10^400)",
        "te(v0, v1, k=40, by=f0)",
        "te(v0, v1, k=40) + te(v2, v3, k=40)",
        "te(v0, v1, v2, v3, v4, v5)",
    ],
)
def test_a_huge_basis_is_refused_before_it_is_built(right):
    tracemalloc.start()
    try:
        with pytest.raises(ordmod.InputError, match=r"limit|at most"):
            ordmod.cumlogit(f"y ~ {right}", DATA)
        assert tracemalloc.get_traced_memory()[1] < 1.5e6
    finally:
        tracemalloc.stop()


def generated(choice, depth):
    """A right-hand side, often huge and sometimes malformed."""
    pool = choice.choice([NUMBERS, FACTORS, NUMBERS + FACTORS])
    size, name = choice.choice([2, 2, 3, 7, 12, 30, 300, 3000]), choice.choice(pool)
    if depth == 0:
        names = choice.choices(pool, k=size)
        nested = choice.choice(["abs(", "(", "-(", "1 < (", "!("]) * size + name + ")" * size
        return choice.choice(
            [
                choice.choice([name, ".", "1", "0", "", ")", "|"]),
                choice.choice([" + ", " * ", ":", " / ", " %in% "]).join(names),
                f"I({choice.choice([' + ', ' * ', ' ^ ', ' < ', ' > 0 & ']).join(names)})",
                f"I({nested})",
                f"I({'0 < (' * size}{name}{') < 1' * size})",
                f"{'(' * size}1{f' | {name})' * size}",
                f"{choice.choice(['bs', 'cr', 'cc', 'poly'])}({name}, {size if size < 300 else size**2})",
                f"te({', '.join(names)})",
            ]
        )
    left, right = generated(choice, depth - 1), generated(choice, choice.randrange(depth))
    operator = choice.choice(["+", "+", "-", "*", ":", "/", "%in%"])
    return choice.choice([f"({left})^{size}", f"({left}) {operator} ({right})", f"{left} {operator} {right}"])


@pytest.mark.parametrize("seed", range(6))
def test_any_formula_is_built_quickly_or_refused(seed):
    """The slowest takes about a second. Listing every product first would take years."""
    choice = random.Random(seed)
    for _ in range(20):
        right = generated(choice, choice.choice([0, 0, 1, 1, 2]))
        place = choice.choice(["main", "main", "scale", "nonparallel", "slopes", "groups", "association"])
        formulas = {"main": right, "slopes": f"({right} | f0)", "groups": f"(1 | {right})"}
        start = time.process_time()
        with suppress(ordmod.InputError):
            options = {place: f"~ {right}"} if place in ("scale", "nonparallel") else {}
            if place == "association":
                options = {"groups": np.arange(120) // 2, "association": ordmod.GlobalOddsRatio(f"~ {right}")}
            ordmod.cumlogit(f"y ~ {formulas.get(place, 'v0')}", DATA, **options)
        assert time.process_time() - start < 30, (place, right[:300])
