"""What a design holds of the hazard of dropping out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod.core.basis import find_basis
from ordmod.core.rows import Array, ModelMatrices


@dataclass(frozen=True)
class Dropout:
    """The rows of the hazard's logistic regression, whose `columns` have the `names` after "Intercept".

    Each follows the observation `origin`. Those that come back are first, and lead to the observations
    `returns`. Then come the leavers: in a selection model once for each level of the response that was not
    seen, whose predictors are `unseen`.
    """

    names: list[str]
    description: str
    columns: Array
    origin: Array
    returns: Array
    unseen: ModelMatrices | None

    @property
    def left(self) -> Array:
        return np.arange(len(self.origin)) >= len(self.returns)

    @cached_property
    def standard(self) -> tuple[Array, Array]:
        """A constant and standardised columns; and the matrix from their coefficients to the user's."""
        basis, change = find_basis(self.columns), np.eye(len(self.names))
        change[1:, 1:], change[0, 1:] = basis.matrix, -basis.center @ basis.matrix
        return np.vstack([np.ones(len(self.origin)), basis.apply(self.columns)]), change
