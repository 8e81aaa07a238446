"""Predictions averaged over a random intercept that takes finitely many values."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ordmod.core.mixed.discrete import Mixing, NormalGrid
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.solvers.differences import central_jacobian
from ordmod.exceptions import UnavailableError
from ordmod.inference.averaged import QuantileRows
from ordmod.inference.predictor import GivenPredictor, Predictor, Target


@dataclass(frozen=True, kw_only=True)
class MixtureRows(ModelMatrices):
    """Rows that are averaged over the posterior of their cluster `codes`, or where that is -1 the prior."""

    codes: Array

    @classmethod
    def of(cls, rows: ModelMatrices, codes: Array) -> "MixtureRows":
        return cls(rows.location, rows.nonparallel, rows.scale, rows.offset, codes=codes)


@dataclass(frozen=True, kw_only=True)
class MixturePredictor(Predictor):
    """Plain rows have the intercept zero. `shares`, (clusters, Q), are the `posterior` at `params`."""

    mixing: Mixing
    shares: Array
    posterior: Callable[[Array], Array]

    @cached_property
    def _psi(self) -> slice:
        return slice(self.layout.k_params, self.layout.k_params + self.mixing.k_params)

    @cached_property
    def distribution(self) -> tuple[Array, Array]:
        points, log_masses = self.mixing.at(self.params[self._psi])
        return points, np.exp(log_masses)

    @cached_property
    def _plain(self) -> Predictor:
        return Predictor(**{field.name: getattr(self, field.name) for field in fields(Predictor)})

    @cached_property
    def _share_slopes(self) -> Array:
        """(Q, clusters, parameters), by central differences."""
        return central_jacobian(self.posterior, self.params).swapaxes(0, 1)

    def probabilities(self, rows: ModelMatrices) -> Array:
        return self._values(Target("prob", np.empty(0), np.empty(0), False), rows)

    def errors(self, target: Target, rows: ModelMatrices) -> Array:
        """For a fitted cluster, they include the doubt about its intercept."""

        def doubt(block: ModelMatrices) -> Array:
            assert isinstance(block, MixtureRows)
            mean, total = self._values(target, block), np.zeros(())
            for point, weight in zip(self.distribution[0], self._weights(block), strict=True):
                with np.errstate(invalid="ignore"):
                    total = total + np.where(
                        weight * (block.codes >= 0) > 0,
                        weight * (self._at(target, block, point) - mean) ** 2,
                        0,
                    )
            return total

        own = super().errors(target, rows)
        return np.sqrt(own**2 + self._by_block(rows, 4, doubt)) if isinstance(rows, MixtureRows) else own

    def _weights(self, rows: MixtureRows) -> Array:
        return np.where(rows.codes < 0, self.distribution[1][:, None], self.shares[rows.codes].T)

    def _at(self, target: Target, rows: ModelMatrices, point: float) -> Array:
        if np.isfinite(point) or target.which == "linear":
            return self._plain._values(target, _shifted(rows, point))
        certain = np.zeros((self.layout.n_cuts + 1, len(rows)))
        certain[-int(point > 0)] = 1
        return GivenPredictor(self.family, self.layout, self.params, given=certain)._values(target, rows)

    def _placed(self, rows: ModelMatrices) -> ModelMatrices:
        """With any quantile of the intercept in the offset."""
        if not isinstance(rows, QuantileRows):
            return rows
        if not isinstance(self.mixing, NormalGrid):
            raise UnavailableError(
                "A quantile of the random effects needs them to be normal: that of a few mass points jumps "
                "from one to the next, and has no standard error. Use effects='conditional' with a fitted "
                "group, or fit with mixing='normal'."
            )
        return _shifted(rows, rows.deviate * np.abs(self.params[self._psi]))

    def _by_intercept(self, jacobian: Array) -> Array:
        """Raising the intercept is lowering every threshold."""
        return jacobian[..., self.layout.alpha] @ -self.layout.thresholds.contract(
            np.ones(self.layout.n_cuts)
        )

    def _values(self, target: Target, rows: ModelMatrices) -> Array:
        if not isinstance(rows, MixtureRows):
            return self._plain._values(target, self._placed(rows))
        if target.which not in ("prob", "linear"):
            return super()._values(target, rows)
        total, linear = np.zeros(()), target.which == "linear"
        for point, weight in zip(self.distribution[0], self._weights(rows), strict=True):
            with np.errstate(invalid="ignore"):
                total = total + np.where(weight > 0, weight * self._at(target, rows, point), 0)
        return np.where(linear & (rows.codes < 0), self._plain._values(target, rows), total)

    def _jacobian(self, target: Target, rows: ModelMatrices) -> Array:
        def augmented(fixed: Array) -> Array:
            return np.pad(fixed, ((0, 0), (0, 0), (0, len(self.params) - self.layout.k_params)))

        out = augmented(self._plain._jacobian(target, self._placed(rows)))
        if isinstance(rows, QuantileRows):
            out[..., self._psi] = (self._by_intercept(out) * rows.deviate)[..., None] * np.sign(
                self.params[self._psi]
            )
        if not isinstance(rows, MixtureRows):
            return out
        (points, masses), known = self.distribution, rows.codes >= 0
        plain, out, (by_point, by_mass) = out, 0 * out, self.mixing.slopes(self.params[self._psi])
        for j, weight in enumerate(self._weights(rows)):
            change = np.zeros((len(rows), len(self.params)))
            change[:, self._psi] = masses[j] * by_mass[j]
            if known.any():
                change[known] = self._share_slopes[j, rows.codes[known]]
            with np.errstate(invalid="ignore"):
                out += np.where(weight[:, None] > 0, self._at(target, rows, points[j])[..., None] * change, 0)
            if np.isfinite(points[j]):
                own = augmented(self._plain._jacobian(target, _shifted(rows, points[j])))
                own[..., self._psi] = self._by_intercept(own)[..., None] * by_point[j]
                out += weight[:, None] * own
        return np.where((~known & (target.which == "linear"))[:, None], plain, out)


def _shifted(rows: ModelMatrices, point: float | Array) -> ModelMatrices:
    return replace(rows, offset=np.full(len(rows), point) + (0 if rows.offset is None else rows.offset))
