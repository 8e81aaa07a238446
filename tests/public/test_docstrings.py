"""Every public function and method is documented in full, and its example runs."""

import doctest
import inspect
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ordmod
from ordmod.models.bayes.fitting import BayesianModel
from ordmod.public.docstrings import entries, split
from ordmod.sklearn import OrdinalClassifier

REFERENCE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text()
RETURNED = [
    getattr(import_module(f"ordmod.{module}"), name)
    for module, name in re.findall(r"^ +~([\w.]+)\.(\w+)$", REFERENCE, re.MULTILINE)
]
NAMED = [getattr(module, name) for module in (ordmod, ordmod.datasets) for name in module.__all__]
NAMED += [OrdinalClassifier]


def is_constructed(kind):
    """Whether users call the class themselves. A model that needs a formula takes *args, and refuses them."""
    made_for_them = issubclass(kind, Exception) or kind.__name__.endswith("Results")
    return not made_for_them and "args" not in inspect.signature(kind).parameters


def members(kind):
    """Those that are ours and not refused, under the name of the class that defines them."""
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        # statsmodels calls initialize, and scikit-learn writes the set_*_request methods.
        hook = name.startswith("_") or name == "initialize" or name.endswith("_request")
        if not hook and owner.__module__.startswith("ordmod."):
            member = getattr(kind, name)
            if not (member.__doc__ or "").startswith("Not available"):
                yield f"{owner.__name__}.{name}", member


CLASSES = {kind.__name__: kind for kind in NAMED + RETURNED if inspect.isclass(kind)}
MEMBERS = dict(member for kind in CLASSES.values() for member in members(kind))
FUNCTIONS = {own.__name__: own for own in NAMED if inspect.isfunction(own)}
FUNCTIONS |= {name: own for name, own in MEMBERS.items() if inspect.isroutine(own) and callable(own)}
CALLED = FUNCTIONS | {name: kind for name, kind in CLASSES.items() if kind in NAMED and is_constructed(kind)}


def section(thing, title):
    found = re.search(
        rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.cleandoc(thing.__doc__ or ""), re.M | re.S
    )
    return found[1].strip() if found else ""


EXAMPLES = {section(own, "Examples"): name for name, own in (CLASSES | MEMBERS | CALLED).items()}
EXAMPLES.pop("", None)


def test_the_walk_finds_each_kind_of_member():
    assert {"cumlogit", "load_wine", "Results.predict", "BaseModel.from_formula", "ROC.curve"} <= set(
        FUNCTIONS
    )
    assert {"OrdinalModel", "GlobalOddsRatio"} <= set(CALLED)


def test_every_class_function_and_property_says_what_it_is():
    properties = {name: own for name, own in MEMBERS.items() if hasattr(own, "__get__")}
    everything = CLASSES | FUNCTIONS | properties
    assert [name for name, own in everything.items() if not split(own.__doc__ or "")[0].strip()] == []


def test_the_parameters_are_those_of_the_signature():
    wrong = {}
    for name, own in CALLED.items():
        described = {key for key, text in entries(section(own, "Parameters")).items() if "\n" in text}
        if odd := described ^ (set(inspect.signature(own).parameters) - {"self"}):
            wrong[name] = odd
    assert wrong == {}


def test_what_returns_something_says_what():
    silent = [name for name, own in FUNCTIONS.items() if not section(own, "Returns")]
    assert [name for name in silent if FUNCTIONS[name].__annotations__["return"] is not None] == []


def test_everything_that_is_called_has_an_example():
    assert [name for name, own in CALLED.items() if ">>>" not in section(own, "Examples")] == []


def test_no_method_of_statsmodels_is_inherited_unchecked():
    inherited = {
        name
        for kind in CLASSES.values()
        for name in dir(kind)
        if not name.startswith("_")
        if next(base for base in kind.__mro__ if name in vars(base)).__module__.startswith("statsmodels.")
    }
    assert inherited == {"endog_names", "exog_names", "initialize"}


@pytest.mark.parametrize(
    ("builder", "shown", "hidden"),
    [
        (ordmod.OrdinalModel, "nonparallel", "groups"),
        (ordmod.OrdinalGEE, "association", "mixing"),
        (ordmod.OrdinalMixedModel.from_formula, "scale", "correlation"),
        (ordmod.LatentModel.from_formula, "correlation", "estimator"),
        (ordmod.IntervalModel.from_formula, "dist", "link"),
    ],
)
def test_a_model_shows_its_own_keywords(builder, shown, hidden):
    assert {shown, hidden} & set(inspect.signature(builder).parameters) == {shown}


@pytest.fixture(scope="module")
def _shared_posteriors():
    """Examples that sample one model in one way share the posterior."""
    sample, models = BayesianModel.fit_bayes, {}

    @cache
    def sampled(description, options):
        return sample(models[description], **dict(options))

    def fit_bayes(model, **options):
        if options.get("priors"):
            return sample(model, **options)
        models.setdefault(repr(model), model)
        return sampled(repr(model), frozenset(own for own in options.items() if own[0] != "priors"))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BayesianModel, "fit_bayes", fit_bayes)
        yield


@pytest.mark.usefixtures("_shared_posteriors")
@pytest.mark.parametrize("text", EXAMPLES, ids=EXAMPLES.values())
def test_the_example_runs(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "+SKIP" not in text
    given, report = {"ordmod": ordmod, "np": np, "pd": pd}, []
    example = doctest.DocTestParser().get_doctest(text, given, EXAMPLES[text], None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert not runner.run(example, out=report.append).failed, "".join(report)
