"""A joint test with its table by term, and the note on any that is doubtful."""

import numpy as np

from ordmod._display import captioned
from ordmod._messages import listing, warn
from ordmod.diagnostics.parallel import Outcomes
from ordmod.exceptions import CrossingWarning, OrdmodWarning
from ordmod.inference.chi_square import ChiSquareTest, table_of

_TOUCHING = (
    "The larger model's curves would cross, as when a group lacks a level. It was fitted over valid "
    "probabilities alone, and at that boundary the p-value is approximate."
)


def with_table(
    name: str, method: str, terms: list[str], outcomes: Outcomes, remedy: str, df_resid: float, note: str = ""
) -> ChiSquareTest:
    """`remedy` is what to do if there is no statistic."""
    (joint, *by_term), denominator = outcomes.tests, np.inf if method == "lr" else df_resid
    tests = {
        term: ChiSquareTest(term, *outcome).as_f(denominator)
        for term, outcome in zip(terms, by_term, strict=True)
    }
    if any(np.isnan(statistic) and df for statistic, df in outcomes.tests):
        note = f"A statistic is NaN because {_why_undefined(method, terms, outcomes)}. {remedy}".strip()
    elif outcomes.crossed:
        note = _TOUCHING
    if note:
        warn(note, CrossingWarning if outcomes.crossed else OrdmodWarning)
    reference = "F" if np.isfinite(denominator) else "chi-square"
    table = captioned(table_of(tests), f"{name} {reference} tests, by term", note)
    return ChiSquareTest(name, float(joint[0]), joint[1], table, note).as_f(denominator)


def _why_undefined(method: str, terms: list[str], outcomes: Outcomes) -> str:
    if method == "score":
        return "the observed information is not positive definite there, as when the model is far off"
    if method == "lr":
        return "the larger model could not be fitted"
    if outcomes.crossed:
        return "the curves of the non-parallel model cross, which gives some rows negative probabilities"
    model = "a binary regression" if method == "brant" else "the non-parallel model"
    if not outcomes.infinite:
        return f"{model} has infinite estimates"
    return (
        f"{model} has infinite estimates for {listing(terms[j - 1] for j in outcomes.infinite)}: at some "
        "of its values, no response lies on one side of a cut"
    )
