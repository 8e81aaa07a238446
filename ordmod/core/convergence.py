"""What the end of an iteration means: a maximum, separation, or parameters that the data cannot fix."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ordmod.core.information import BorderedInformation, DenseInformation, Information
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Objective, OptimizeResult, step_size

Status = Literal["converged", "separation", "singular", "stalled", "maxiter", "imprecise"]

# Eigenvalues of the information in correlation form: suspect below the first, zero below the second.
_SUSPECT, _SINGULAR = 1e-6, 1e-11


@dataclass(frozen=True)
class Spectrum:
    """The eigen-decomposition of an information matrix scaled to a unit diagonal.

    Eigenvalues up to `floor` count as zero.
    """

    values: Array
    vectors: Array
    floor: float = _SINGULAR

    @classmethod
    def of(cls, matrix: Array, floor: float = _SINGULAR) -> "Spectrum":
        size = np.abs(matrix.diagonal())
        # A diagonal entry that is only rounding error must not be scaled up to look like information.
        unit = np.sqrt(np.maximum(size, 1e-3 * floor * size.max(initial=0) + 1e-300))
        values, vectors = np.linalg.eigh(matrix / unit / unit[:, None])
        return cls(values, vectors / unit[:, None], floor)

    @property
    def condition(self) -> float:
        if not len(self.values):
            return 1.0
        return float(self.values[-1] / self.values[0]) if self.values[0] > 0 else np.inf

    def inverse(self) -> Array:
        """The inverse, on the directions in which there is information."""
        known = self.values > self.floor
        return self.vectors[:, known] / self.values[known] @ self.vectors[:, known].T


@dataclass(frozen=True)
class ConvergenceCheck:
    """The status, and as columns the internal `directions` in which the estimate is not determined.

    They start from the estimate, unless they are tangents to a curve at another `origin`.
    """

    status: Status
    directions: Array
    information: Information
    spectrum: Spectrum
    origin: Array | None = None


def check_convergence(objective: Objective | None, path: OptimizeResult) -> ConvergenceCheck:
    """Classify `path`. Without the `objective` that it maximised, separation is not looked for."""
    information = path.last.information
    spectrum = _spectrum(information)
    if objective is not None and path.stop == "converged" and spectrum.condition > 1 / _SUSPECT:
        # On a ridge the least eigenvalue is as small as the gradient, so look again after the last step.
        information = (objective.evaluate(path.params) or path.last).information
        spectrum = _spectrum(information)
    null = spectrum.vectors[:, spectrum.values <= (_SUSPECT if path.stop == "flat" else _SINGULAR)]
    if isinstance(information, BorderedInformation):
        information = information.with_positive_band()
        null = np.vstack([null, -information.eliminated @ null])

    # One long step can land so far out that the likelihood is flat there. The drift is then only rounding,
    # and may even be short enough to pass for convergence.
    suspect = null.size > 0 if path.stop == "converged" else path.iterations > 3
    if objective is not None and suspect:
        for direction in (path.drift, path.params, *null.T[:3], *-null.T[:3]):
            if _escapes(objective, path, direction):
                return ConvergenceCheck("separation", direction[:, None], information, spectrum)
    if path.stop in ("converged", "flat") and null.size:
        return ConvergenceCheck("singular", null, information, spectrum)
    return ConvergenceCheck("stalled" if path.stop == "flat" else path.stop, null, information, spectrum)


def _spectrum(information: Information) -> Spectrum:
    usable = information if isinstance(information, DenseInformation) else information.with_positive_band()
    return Spectrum.of(usable.reduced())


def _escapes(objective: Objective, path: OptimizeResult, direction: Array) -> bool:
    """Whether a long way further along `direction` is no worse, while a long way back is."""
    if step_size(direction, path.params) == 0:
        return False
    far = direction * (2 * max(np.abs(path.params).max(), 1) / np.abs(direction).max())
    slack = 1e-4 + 1e-12 * abs(path.last.value)
    return objective.value(path.params + far) > path.last.value - slack > objective.value(path.params - far)
