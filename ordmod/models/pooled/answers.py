"""Answers that are taken whole from each completed data set, and then pooled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._messages import listing, quietly, warn
from ordmod.core.rows import Array, ModelMatrices
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.inference.chi_square import ChiSquareTest, table_of
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import GivenPredictor
from ordmod.models.pooled import rules
from ordmod.models.pooled.fit import PooledFit
from ordmod.models.serial.occupancy import MarkovChain
from ordmod.models.serial.runs import Runs
from ordmod.postfit.checks.parallel import ParallelTests, parallel_outcomes


def by_row(fit: PooledFit, tables: Sequence[Any], fitted: bool) -> Array:
    """The sets' predictions along a first axis. `fitted` rows are matched by label, or else by position."""
    index = tables[0].index
    if not fitted or all(own.index.equals(index) for own in tables):
        return np.array(tables, float)
    if index.is_unique and all(len(own) == len(index) and index.isin(own.index).all() for own in tables):
        return np.array([own.loc[index] for own in tables], float)
    if all(np.array_equal(own.design.source, fit.design.source) for own in fit.sets):
        return np.array(tables, float)
    raise InputError("The fits have different rows, so there are no common ones to predict. Give newdata.")


class _Mixture(GivenPredictor):
    def crossed(self, rows: ModelMatrices) -> Array:
        return np.zeros(len(rows), bool)


def levels_of(fit: PooledFit, prob: pd.DataFrame, which: str, q: Any, scores: Any) -> Any:
    """The likeliest level, or quantiles, of the pooled probabilities."""
    response, known = fit.design.response, np.flatnonzero(prob.notna().all(axis=1))
    given = prob.to_numpy()[known].T[response.observed]
    predictor = _Mixture(fit.family, fit.predictor.layout, fit.predictor.params, given=given)
    target, rows = make_target(response, which, q, scores), ModelMatrices(*[given[:0]] * 3)
    return PredictionRequest(response, predictor, target, rows, known, prob.index).values()


def test_parallel(fit: PooledFit, method: str = "score", *, information: str | None = None) -> ChiSquareTest:
    """Test that each parallel term has the same effect at every cut; ``table`` gives the test by term.

    Parameters
    ----------
    method : {"score", "lr", "wald", "brant"}
        "score" and "lr" combine the tests of the data sets by D2. "wald" frees all the terms in each data
        set, and tests the pooled departures by D1, as does "brant" with binary regressions. D1 is the more
        exact, but those two have no answer if some data set's estimates are infinite.
    information : {"expected", "observed"}, optional
        For "score", as in a fit of one data set.

    Returns
    -------
    ChiSquareTest
        The joint F test. A small p-value says that some effect differs between the cuts.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> sets = [wine.assign(judge=wine["judge"].mask(wine.index < 6, j)) for j in (2, 5, 8)]
    >>> pooled = ordmod.pool([ordmod.cumlogit("rating ~ judge", data).fit() for data in sets])
    >>> pooled.test_parallel().df
    3
    """
    fit.warn_if_unconverged()
    with quietly():
        each = [parallel_outcomes(own, method, information) for own in fit.sets]
    tests = _by_d1(each, fit.df_resid) if method in ("wald", "brant") else _by_d2(fit, each, method)
    first, note = each[0], next((own.note for own in each if own.note), "")
    if lost := [j for j, own in enumerate(each) if any(np.isnan(s) and df for s, df in own.outcomes.tests)]:
        remedy = "Try method='score'." if method != "score" else "Try method='wald'."
        note = (
            f"A statistic is NaN because the fits at positions {listing(lost)} have none, as when the "
            f"non-parallel curves cross or are infinite. {remedy}"
        )
    if note:
        warn(note, OrdmodWarning)
    name = f"{first.name} ({tests[0].name})"
    table = captioned(
        table_of(dict(zip(first.terms, tests[1:], strict=True))), f"{name} F tests by term", note
    )
    return replace(tests[0], name=name, table=table, note=note)


def _by_d1(each: list[ParallelTests], df_complete: float) -> list[ChiSquareTest]:
    found = [own.outcomes.departures for own in each if own.outcomes.departures is not None]
    if len(found) < len(each):
        return [ChiSquareTest("D1", np.nan, df) for _, df in each[0].outcomes.tests]
    values, within = np.array([own[0] for own in found]), np.mean([own[1] for own in found], axis=0)
    tests = []
    for both, given in each[0].hypotheses:
        cuts = len(within) // both.shape[1]
        rows = np.kron(np.vstack([both, given]), np.eye(cuts))
        tests.append(rules.d1(values @ rows.T, rows @ within @ rows.T, df_complete, cuts * len(given), True))
    return tests


def _by_d2(fit: PooledFit, each: list[ParallelTests], method: str) -> list[ChiSquareTest]:
    pvalues = np.array(
        [
            [
                ChiSquareTest("", *test).as_f(np.inf if method == "lr" else own.df).pvalue
                for test in found.outcomes.tests
            ]
            for own, found in zip(fit.sets, each, strict=True)
        ]
    )
    return [rules.d2(own, df) for own, (_, df) in zip(pvalues.T, each[0].outcomes.tests, strict=True)]


@dataclass(frozen=True)
class PooledChain(MarkovChain):
    """The chain of each completed data set is run from that set's own starting states and covariates."""

    fit: PooledFit
    chains: tuple[MarkovChain, ...]

    def transition_matrix(self, at: Any = None) -> pd.DataFrame:
        each = [own.transition_matrix(at) for own in self.chains]
        each[0][:] = np.mean(each, axis=0)
        return each[0]

    def run(self, steps: Any, initial: Any, by: Any, at: Any) -> Runs:
        each = [own.run(steps, initial, by, at) for own in self.chains]
        first = each[0]
        if not all(own.index.equals(first.index) and np.allclose(own.lengths, first.lengths) for own in each):
            raise InputError("The data sets differ in their times or groups. Fix those with steps= and at=.")
        return replace(
            first, fit=self.fit, shares=self.fit.predictor.rubin.join([own.shares for own in each])
        )
