"""A family is one class and one entry in a table: an unrelated copy of one behaves identically."""

import warnings

import numpy as np
import pytest
from spellings import QUESTIONS, Spelling, answer, awkward

import ordmod
from ordmod.core.families import FAMILIES, Family

DATA = awkward("rare level", 1, 40)
MODELS = {
    "crossing": (["b", "x"], {"nonparallel": "~ z + h"}, {}),
    "dispersion": (["g", "h", "b", "x"], {"scale": "~ h"}, {}),
    "mixed": (["b", "x", "(1 | id)"], {}, {"n_points": 1}),
    "gee": (["b", "x"], {"groups": "id", "association": "global"}, {}),
    "slr": (["b", "x"], {"estimator": "slr"}, {}),
}
# The slowest questions, which ask nothing more of a family.
SKIPPED = {"merge_categories", "check_assumptions", "conf_int", "update", "anova", "score_test"}


@pytest.fixture
def clone(request, monkeypatch):
    original = FAMILIES[request.param]
    members = {name: value for name, value in vars(original).items() if name not in ("__dict__", "_abc_impl")}
    monkeypatch.setitem(FAMILIES, "clone", type("Clone", (Family,), members))
    return request.param


def observed(family, terms, options, settings):
    """The warnings and summary of a fit, its draws, and its answers."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = ordmod.ordinal("y ~ " + " + ".join(terms), DATA, family=family, **options).fit(**settings)
        text = [str(fit.summary()), fit.simulate(2, rng=0).to_csv(), *(str(own.message) for own in caught)]
    asked = sorted((set(dir(fit)) & set(QUESTIONS)) - SKIPPED)
    return text, [
        answer(question, fit, Spelling(DATA, terms)) for name in asked for question in QUESTIONS[name]
    ]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("clone", list(FAMILIES), indirect=True)
def test_a_clone_behaves_as_its_original(clone, model):
    text, answers = observed("clone", *model)
    np.testing.assert_equal((text, answers), observed(clone, *model))
    assert ("curves" in text[0]) == (clone == "cumulative" and "nonparallel" in model[1])
