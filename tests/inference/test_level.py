"""An interval's level, given in place of its alpha."""

import inspect

import pytest
from support import close

import ordmod


def test_level_is_one_less_alpha(base):
    means = base.marginal_means("temp")
    for ask in (
        base.conf_int,
        base.odds_ratios,
        means.contrast().conf_int,
        base.get_prediction().summary_frame,
    ):
        close(ask(level=0.9).to_numpy(), ask(0.1).to_numpy(), 0)
    assert str(base.summary(level=0.9)) == str(base.summary(0.1))
    close(base.conf_int(0.1, level=0.9).to_numpy(), base.conf_int(0.1).to_numpy(), 0)


def test_mistakes_are_named(base):
    with pytest.raises(ordmod.InputError, match=r"use 0\.95"):
        base.conf_int(level=95)
    with pytest.raises(ordmod.InputError, match="only one"):
        base.conf_int(0.1, level=0.99)
    with pytest.warns(ordmod.DataWarning, match="level=0.95"):
        base.conf_int(level=0.05)


def test_every_interval_takes_a_level(base):
    returned = [base.get_margeff(), base.get_prediction(), base.bootstrap(3, rng=0), base.roc("temp")]
    things = [*(getattr(ordmod, name) for name in ordmod.__all__), *map(type, returned)]
    functions = [
        f for thing in things for _, f in [("", thing), *inspect.getmembers(thing)] if inspect.isfunction(f)
    ]
    lacking = {
        f.__name__
        for f in functions
        if {"alpha", "level"} & set(inspect.signature(f).parameters) == {"alpha"}
    }
    assert {name for name in lacking if name[0] != "_"} == {"check_assumptions"}
