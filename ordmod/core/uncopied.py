"""The likelihood of standardised parameters without a standardised copy of a large design."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmod.core.basis import Basis
from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import Evaluation


@dataclass(frozen=True)
class Uncopied(Likelihood):
    """The sample keeps its raw location columns; the parameters belong to the columns of `basis`."""

    basis: Basis

    @cached_property
    def _to_raw(self) -> Array:
        layout, basis = self.layout, self.basis
        out, shift = np.eye(layout.k_params), self.thresholds.contract(np.ones(layout.n_cuts))
        out[layout.beta, layout.beta] = basis.matrix
        out[layout.alpha, layout.beta] = np.outer(shift, basis.center @ basis.matrix)
        return out

    def row_values(self, params: Array) -> Array:
        return super().row_values(self._to_raw @ params)

    def gradient(self, params: Array) -> Array:
        return super().gradient(self._to_raw @ params) @ self._to_raw

    def evaluate(self, params: Array) -> Evaluation | None:
        raw = super().evaluate(self._to_raw @ params)
        if raw is None:
            return None
        information = self._to_raw.T @ raw.information.dense() @ self._to_raw
        return Evaluation(raw.value, raw.gradient @ self._to_raw, DenseInformation(information))

    def scores(self, params: Array) -> Iterator[Array]:
        return (block @ self._to_raw for block in super().scores(self._to_raw @ params))
