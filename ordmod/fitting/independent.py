"""The fit of independent rows, which every estimator starts from: its units, and its iteration."""

from dataclasses import replace

import numpy as np

from ordmod.core.convergence import ConvergenceCheck, Spectrum
from ordmod.core.estimate import maximum_likelihood
from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, per_copy, product
from ordmod.core.scaling import Scaling
from ordmod.core.solvers.firth import reduce_bias
from ordmod.core.solvers.newton import OptimizeResult, maximize, penalise
from ordmod.design.build import Design
from ordmod.exceptions import InputError
from ordmod.fitting.controls import Controls
from ordmod.fitting.progress import progress_bar


def standardise(design: Design, raw: Likelihood) -> tuple[Scaling, Likelihood]:
    scaling, weights = design.standard, raw.sample.weights
    return scaling, scaling.likelihood(raw, None if weights is None else weights / weight_unit(design, False))


def weight_unit(design: Design, firth: bool) -> float:
    """The weight of one observation. Bias reduction needs the true count; Newton needs only a scale."""
    weights = design.sample.weights
    if weights is None:
        return 1.0
    return float(
        weights.sum() / design.nobs if firth else max(weights[weights > 0].min(), 1e-6 * weights.mean())
    )


def survey_unit(design: Design) -> float:
    """The sample weight that counts as one observation when a penalty is set against the data (Kish 1965)."""
    weights = design.sample.weights
    if weights is None or not design.survey_weighted:
        return 1.0
    if design.random is not None and design.random.within is not None:
        weights = product(design.random.unit_weights, design.random.row_weights)
        assert weights is not None
    own = weights if design.frequency is None else per_copy(weights, design.frequency)
    return float(np.average(own, weights=weights))


def iterate(
    likelihood: Likelihood,
    scaling: Scaling,
    firth: bool,
    controls: Controls,
    diagonal: Array | None = None,
    near: Array | None = None,
) -> OptimizeResult:
    """With a penalty `diagonal`, there may be a point `near` its maximum to try before the default start."""
    with progress_bar(controls.progress, "Fitting") as tick:
        settings = controls.maxiter, controls.tol, tick

        def solve(start: Array) -> OptimizeResult | None:
            return (
                reduce_bias(likelihood, start, *settings)
                if firth
                else maximize(penalise(likelihood, diagonal), start, *settings)
            )

        for start in (None if controls.start is None else scaling.to_internal(controls.start)), near:
            path = None if start is None else solve(start)
            if path is None and start is not None and not controls.maxiter:
                raise InputError(
                    "The likelihood is zero at start_params; check that the thresholds increase."
                )
            if path is not None and (path.stop == "converged" or not controls.maxiter):
                return path
        path = (
            solve(likelihood.start())
            if firth or diagonal is not None
            else maximum_likelihood(likelihood, *settings)
        )
    if path is None:
        raise InputError(
            "The likelihood cannot be computed at the start; check the size of the offset and weights."
        )
    return path


def with_information(verdict: ConvergenceCheck, matrix: Array) -> ConvergenceCheck:
    return replace(verdict, information=DenseInformation(matrix), spectrum=Spectrum.of(matrix))
