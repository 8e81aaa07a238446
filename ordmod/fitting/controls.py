"""What every estimator is given: where to start, and when to stop."""

from dataclasses import dataclass
from numbers import Integral, Real

from ordmod.core.rows import Array
from ordmod.exceptions import InputError

# statsmodels' optimisers. They seek the same maximum as "newton", which stands in for them.
OPTIMIZERS = ("bfgs", "lbfgs", "nm", "cg", "ncg", "powell", "basinhopping", "minimize")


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
