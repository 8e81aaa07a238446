"""The change between the parameters that are reported and those that an estimator works with."""

from dataclasses import dataclass

import numpy as np

from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian, Scaling


@dataclass(frozen=True)
class Parametrization:
    """For coefficients and thresholds. An estimator with further parameters puts them after those."""

    scaling: Scaling

    @property
    def k_fixed(self) -> int:
        return self.scaling.layout.k_params

    def to_user(self, internal: Array) -> tuple[Array, Jacobian, Array]:
        """The reported values, their Jacobian in the internal ones, and which are on their boundary."""
        return self.scaling.to_user(internal), self.scaling.jacobian(internal), np.zeros(len(internal), bool)

    def to_internal(self, user: Array) -> Array:
        """NaN where the values are impossible."""
        return self.scaling.to_internal(user)
