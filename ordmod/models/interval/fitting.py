"""The maximum of an interval regression's likelihood."""

import numpy as np

from ordmod.core.dispersion import check_row_convergence
from ordmod.core.solvers.newton import maximize
from ordmod.exceptions import InputError
from ordmod.fitting.conclusion import Solution, conclude
from ordmod.fitting.controls import Controls
from ordmod.fitting.fit import Fit
from ordmod.fitting.progress import progress_bar
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import invert
from ordmod.inference.robust import CovarianceChoice
from ordmod.inference.sandwich import sandwich
from ordmod.models.interval.fit import IntervalFit
from ordmod.models.interval.parameters import Measured

_REMEDY = "This happens when all of a group is censored on one side, or a line passes through every interval."


def fit_interval(setup: Setup, model: Measured, controls: Controls, choice: CovarianceChoice) -> Fit:
    rows, starts = model.rows, [np.zeros(len(setup.design.names))]
    if controls.start is not None:
        starts = [model.to_internal(controls.start), *(starts if controls.maxiter else [])]
    with progress_bar(controls.progress, "Fitting") as tick:
        paths = (maximize(rows, start, controls.maxiter, controls.tol, tick) for start in starts)
        found = [path for path in paths if path is not None]
    if not found:
        raise InputError("The likelihood cannot be computed at the start; check start_params and the offset.")
    path = min(found, key=lambda own: own.stop != "converged")
    verdict = check_row_convergence(rows, None, path)
    bread = invert(verdict, 1 / model.unit)
    inner = bread if choice.units is None else sandwich(bread, rows, path.params, choice.units)
    solution = Solution(
        method="newton",
        setup=setup,
        parametrization=model,
        rows=rows.sample.predictors,
        path=path,
        check=verdict,
        predictor=model.predictor(path.params, inner),
        llf=model.unit * path.last.value,
        inner=inner,
        choice=choice,
        remedy=_REMEDY,
    )
    return conclude(IntervalFit, solution)
