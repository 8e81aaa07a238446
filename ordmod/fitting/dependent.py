"""Stages shared by the likelihoods of dependent rows, whose parameters go on after the fixed ones."""

from collections.abc import Callable

import numpy as np

from ordmod.core.convergence import ConvergenceCheck, Spectrum
from ordmod.core.dispersion import check_row_convergence
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.core.scaling import Scaling
from ordmod.core.solvers.newton import OptimizeResult
from ordmod.fitting.controls import Controls
from ordmod.fitting.independent import iterate
from ordmod.inference.covariance import Dense
from ordmod.inference.robust import CovarianceChoice
from ordmod.inference.sandwich import from_unit_scores

# The information comes from differences of the gradient, so smaller eigenvalues than this are noise.
_NOISE = 1e-7


def independent_fit(
    rows: Likelihood, scaling: Scaling, controls: Controls
) -> tuple[Array, ConvergenceCheck | None]:
    """The estimate under independence, and its verdict if that is separation, which no dependence cures."""
    path = iterate(rows, scaling, False, Controls(None, 200, 1e-6, controls.progress))
    verdict = check_row_convergence(rows, None, path)
    return path.params, verdict if verdict.status == "separation" else None


def check_differenced_convergence(
    path: OptimizeResult, k_fixed: int, singular: bool, separated: ConvergenceCheck | None
) -> ConvergenceCheck:
    """For an information matrix that came from differences."""
    information = path.last.information
    spectrum = Spectrum.of(information.dense(), _NOISE)
    null = spectrum.vectors[:, spectrum.values <= _NOISE]
    if separated is not None:
        directions = np.pad(separated.directions, ((0, len(path.params) - k_fixed), (0, 0)))
        return ConvergenceCheck("separation", directions, information, spectrum, separated.origin)
    curvature = np.linalg.eigvalsh(information.dense())
    stationary = abs(path.last.gradient @ path.step) < 1e-7 and curvature[0] > -1e-6 * curvature[-1]
    if not (path.stop == "converged" or (stationary and path.iterations)):
        return ConvergenceCheck(
            "maxiter" if path.stop == "maxiter" else "stalled", null[:, :0], information, spectrum
        )
    if singular:
        # Rotating a Cholesky factor of lower rank changes nothing that is reported.
        null = null[
            :, np.abs(null[:k_fixed]).max(axis=0, initial=0) > 1e-3 * np.abs(null).max(axis=0, initial=0)
        ]
    return ConvergenceCheck("singular" if null.size else "converged", null, information, spectrum)


def internal_covariance(
    verdict: ConvergenceCheck, unit: float, choice: CovarianceChoice, scores: Callable[[], Array]
) -> Dense:
    """The inverse information, or the sandwich of the clusters' `scores`. An observation weighs `unit`."""
    bread = Dense(verdict.spectrum.inverse() / unit)
    if choice.units is None:
        return bread
    return from_unit_scores(bread, choice.units @ (unit * scores()))
