"""Fits in several threads leave each other's warnings alone."""

import threading
import warnings
from pathlib import Path

import pytest
from support import simulate

import ordmod

SEPARATED = {"y": [1, 1, 2, 2, 3, 3], "x": [1, 2, 3, 4, 5, 6]}


def test_a_bootstrap_in_one_thread_does_not_silence_another():
    fit = ordmod.cumlogit("y ~ x", simulate(n=100)).fit()
    inside, done = threading.Event(), threading.Event()

    def statistic(refit):
        if refit is not fit:
            inside.set()
            done.wait(10)
        return refit.params

    filters = list(warnings.filters)
    thread = threading.Thread(target=lambda: fit.bootstrap(2, statistic=statistic, rng=0))
    thread.start()
    try:
        assert inside.wait(10)
        assert warnings.filters == filters
        with pytest.raises(ordmod.SeparationWarning):
            ordmod.cumlogit("y ~ x", SEPARATED).fit()
    finally:
        done.set()
        thread.join()


def test_one_module_changes_the_warning_filters():
    users = [p.name for p in Path(ordmod.__file__).parent.rglob("*.py") if "catch_warnings" in p.read_text()]
    assert users == ["_messages.py"]
