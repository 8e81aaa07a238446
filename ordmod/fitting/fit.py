"""What an estimator is given, and what it hands to its results."""

from dataclasses import dataclass
from numbers import Integral, Real

from scipy import sparse

from ordmod._messages import warn
from ordmod.core.rows import Array
from ordmod.core.scaling import Scaling
from ordmod.exceptions import CrossingWarning, InputError
from ordmod.fitting.convergence import Convergence
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import Covariance
from ordmod.inference.predictor import Predictor
from ordmod.inference.smooths import Smoothing

# Saved fits are recognised as crossed by these words in a caution.
CROSSING = "The cumulative curves of the non-parallel terms"
NOT_VALID = "So this result is not valid either. Make fewer terms non-parallel, or use another family."
VALID_MAXIMUM = "Its place is taken here by the maximum over valid probabilities."
SEPARATION_REMEDY = "Merge sparse levels or remove the term."


@dataclass(frozen=True)
class Controls:
    start: Array | None
    maxiter: int
    tol: float
    progress: bool | None

    def __post_init__(self) -> None:
        if not isinstance(self.maxiter, Integral) or self.maxiter < 0:
            raise InputError(f"maxiter must be a whole number, zero or more, not {self.maxiter!r}.")
        if not isinstance(self.tol, Real) or not self.tol > 0:
            raise InputError(f"tol must be a positive number, not {self.tol!r}.")


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What a fitter hands to its results. `predictor` takes rows standardised by `scaling`."""

    setup: Setup
    method: str
    params: Array
    llf: float
    covariance: Covariance
    convergence: Convergence
    scaling: Scaling
    parametrization: Parametrization
    predictor: Predictor
    cautions: tuple[str, ...]
    smoothing: Smoothing | None = None
    sandwich: sparse.csc_array | None = None

    @property
    def crossed(self) -> bool:
        """Whether it gives some fitted row a negative probability."""
        return any(caution.startswith(CROSSING) for caution in self.cautions)

    def warn_if_crossed(self, consequence: str) -> None:
        if self.crossed:
            warn(
                "The fit's cumulative curves cross, which gives some rows negative probabilities. "
                + consequence,
                CrossingWarning,
            )


@dataclass(frozen=True)
class TableFit:
    """The `fitted` counts are those of a loglinear model with `df` residual degrees of freedom."""

    params: Array
    covariance: Array
    fitted: Array
    df: int
    caution: str = ""
