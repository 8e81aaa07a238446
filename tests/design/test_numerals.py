"""Numerals count for the same, whether they are held as numbers, as text or as categories."""

import numpy as np
import pandas as pd
import pytest
from support import close

import ordmod

VALUES = [0, 1, 2, 10]
TEXT = list(map(str, VALUES))
SPELLINGS = {
    "text": lambda y: (y.astype(str), None),
    "text-with-levels": lambda y: (y.astype(str), TEXT),
    "numbers-with-text-levels": lambda y: (y, TEXT),
    "categories": lambda y: (pd.Categorical(y.astype(str), TEXT, ordered=True), None),
    "categories-with-number-levels": lambda y: (pd.Categorical(y.astype(str), TEXT, ordered=True), VALUES),
}
MODELS = {
    "fixed": lambda d, levels: ordmod.cumlogit("y ~ x", d, levels=levels),
    "mixed": lambda d, levels: ordmod.cumlogit("y ~ x + (1 | id)", d, levels=levels),
    "gee": lambda d, levels: ordmod.cumlogit("y ~ x", d, levels=levels, groups="id"),
    "transition": lambda d, levels: ordmod.transition("y ~ x", d, "id", time="t", levels=levels),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.normal(size=160), "id": np.arange(160) // 4, "t": np.arange(160) % 4})
    latent = d.x + rng.normal(size=40)[d.id] + rng.logistic(size=160)
    return d.assign(y=np.take(VALUES, np.digitize(latent, [-1, 0, 1])))


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_mean_is_that_of_the_values(data, model, spell):
    y, levels = spell(data.y)
    fit = model(data.assign(y=y), levels).fit()
    close(fit.predict(which="mean"), fit.predict() @ np.array(VALUES))


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_scores_are_matched_by_value(data, spell):
    y, levels = spell(data.y)
    fit, base = MODELS["fixed"](data.assign(y=y), levels).fit(), MODELS["fixed"](data, None).fit()
    for keys in VALUES, TEXT:
        scores = dict(zip(keys, [1, 2, 4, 8], strict=True))
        close(fit.predict(which="mean", scores=scores), base.predict() @ np.array([1, 2, 4, 8]))
    close(fit.get_residuals("pearson"), base.get_residuals("pearson"))


def test_counts_with_numerals_for_levels():
    table = pd.DataFrame({"a": [5], "b": [3], "c": [2]})
    fit = ordmod.cumlogit("cbind(a, b, c) ~ 1", table, levels=["0", "1", "5"]).fit()
    close(fit.predict(which="mean"), [1.3])


def test_a_mirrored_scale_of_text_is_centred_at_zero(data):
    d = data.assign(y=data.y.map({0: -1, 1: 0, 2: 1, 10: 2}))
    text = d.assign(y=pd.Categorical(d.y.astype(str), ["-1", "0", "1", "2"], ordered=True))
    fits = [ordmod.cumlogit("y ~ x", own, thresholds="mirrored").fit() for own in (d, text)]
    close(fits[1].llf, fits[0].llf)


@pytest.mark.parametrize("levels", [None, VALUES, TEXT])
def test_square_tables_of_text_and_of_numbers(levels):
    counts = [[9, 4, 2, 1], [3, 8, 4, 2], [1, 3, 9, 4], [1, 1, 2, 7]]
    table = pd.DataFrame(counts, VALUES, TEXT)
    with pytest.warns(ordmod.DataWarning, match="unevenly spaced"):
        ranked = ordmod.agreement(table, levels=levels).fit()
    close(ranked.params, ordmod.agreement(counts).fit().params)
    scored = ordmod.agreement(table, levels=levels, scores={value: value for value in VALUES}).fit()
    close(scored.params, ordmod.agreement(counts, scores=VALUES).fit().params)
