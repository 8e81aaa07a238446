"""Family x link x estimator x option, then the results methods: each works, or is refused as the manual says.

By default every family and link meets every estimator, under one option in turn. With --every-combination
they meet all the options, and the methods are tried under each option too.
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from combinations import ESTIMATORS, LINKS, METHODS, NEW, OPTIONS, PAGE, fit_cell, grid_row, quietly, refusals
from support import FAMILIES, close


def check_cell(estimator, option, family, link):
    fit, usual = fit_cell(estimator, option, family, link), fit_cell(estimator, option)
    if isinstance(usual, Exception) or isinstance(fit, Exception):
        assert str(fit) == str(usual)
        return
    # The chains are too short to converge, and an estimated link may lie at the end of its range.
    if estimator != "Bayesian" and not (option == "estimated link" and fit.convergence.status == "boundary"):
        assert fit.converged, fit.convergence.message
        assert np.isfinite(fit.bse.drop(list(getattr(fit, "boundary", ())))).all()
    prob = fit.predict(NEW)
    close(prob.sum(axis=1), 1)
    assert (fit.predict(NEW.assign(x=1), "mean") > fit.predict(NEW.assign(x=-1), "mean")).all()
    if option == "`s(x)`":
        # The penalty may rightly choose a straight line.
        assert len(fit.smooth_frame())
    elif (option, family, link) != ("plain", "cumulative", "logit"):
        assert abs(prob - fit_cell(estimator).predict(NEW)).max(axis=None) > 1e-6, "Something was ignored."


def check_answer(answer):
    for part in answer if isinstance(answer, tuple) else [answer]:
        assert part is not None
        if isinstance(part, float | pd.Series | pd.DataFrame):
            assert pd.notna(np.ravel(part)).any()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_cell_works_or_is_refused(estimator, request):
    everything, turn = request.config.getoption("--every-combination"), list(ESTIMATORS).index(estimator)
    assert grid_row(estimator) in PAGE.read_text()
    assert refusals(estimator) in PAGE.read_text()
    cells = [(option, "cumulative", "logit") for option in OPTIONS]
    for j, pair in enumerate(product(FAMILIES, LINKS), turn):
        cells += [
            (option, *pair) for option in (OPTIONS if everything else [list(OPTIONS)[j % (len(OPTIONS) - 1)]])
        ]
    failures = []
    for cell in cells:
        try:
            check_cell(estimator, *cell)
        except AssertionError as error:
            failures.append(f"{cell}: {str(error)[:200]}")
    assert not failures, "\n".join(failures)
    for j, option in enumerate(OPTIONS, turn):
        if not isinstance(
            fit := fit_cell(estimator, option, list(FAMILIES)[j % 4] if everything else "cumulative"),
            Exception,
        ):
            for method in list(METHODS.values())[
                slice(None) if everything else slice(j % len(METHODS), None, len(METHODS))
            ]:
                check_answer(quietly(method, fit))
            plt.close("all")
