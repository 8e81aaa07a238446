"""The words for what a mean holds fixed and averages over."""

import pandas as pd
import pytest

import ordmod
from ordmod.design.grids import held_fixed
from ordmod.design.reference_grid import Inputs

DATA = pd.DataFrame({"y": [1, 2, 3] * 4, "x": range(12), "b": [0, 0, 0, 1] * 3, "g": list("aabbababbbaa")})


@pytest.mark.parametrize(
    ("varied", "at", "over", "words"),
    [
        (["g"], None, "grid", "Held at x = 5.5 (mean). Averaged equally over the levels of b."),
        (["x"], {"x": [1, 2], "g": "a"}, "grid", "Held at g = 'a'. Averaged equally over the levels of b."),
        (["g"], {"b": 1}, "observed", "Held at b = 1. Averaged over the fitted rows' values of x."),
        (["x"], None, "mean", "Held at b = 0.25 (mean). Averaged over the fitted rows' values of g."),
        (["x", "b", "g"], None, "grid", ""),
    ],
)
def test_words(varied, at, over, words):
    inputs = Inputs(ordmod.cumlogit("y ~ x + b + g", DATA)._design)
    assert held_fixed(inputs, varied, at, over) == words
