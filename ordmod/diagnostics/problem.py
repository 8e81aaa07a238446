"""What a fit supplies to the diagnostics: its estimating problem, which can be widened and solved again.

The parameters are the fit's internal ones: those of the layout, any of random effects, and last the link's
shape if that is free. Everything is on the scale of the objective, which is `factor` times too small.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ordmod.core.convergence import Spectrum
from ordmod.core.equation import Layout
from ordmod.core.likelihood import Likelihood
from ordmod.core.ordering import Gaps, Ordered, can_cross
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.solvers.newton import Evaluation, Objective, OptimizeResult, maximize, penalise, step_size
from ordmod.exceptions import UnavailableError

# Values that are zero when a constraint holds, and their Jacobian in the leading parameters.
Constraint = Callable[[Array], tuple[Array, Array]]
# Unit numbers (c,), with their scores (c, k) and information matrices (c, k, k).
UnitTerms = tuple[Array, Array, Array]

# The range in which the shape of the asymmetric power link is looked for, and the step of its differences.
SHAPES, SHAPE_STEP = (-0.99, 64.0), 1e-4
# The steps by which the penalty on crossed curves is made stiffer, for each observation.
_STIFFNESS = (1.0, 1e2, 1e4, 1e6, 1e8)


@dataclass(frozen=True)
class ScoreAndInformation:
    """The score, its information, and its covariance `meat`, all with any penalty.

    For a continuous response the thresholds are profiled out, and only the coefficients remain.
    """

    gradient: Array
    information: Array
    meat: Array


@dataclass(frozen=True)
class Refit:
    """`value` is the supremum of the penalised log-likelihood, or NaN; `finite` if a point attains it.

    It is `touching` if two cumulative curves meet at some row, and would cross if they were allowed to.
    """

    params: Array
    value: float
    finite: bool
    touching: bool = False


@dataclass(frozen=True)
class Units:
    """The independent unit of each observation, and how many copies each unit stands for."""

    codes: Array
    copies: Array


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """If it is `ordered`, a solution gives no fitted row a negative probability."""

    rows: Likelihood
    params: Array
    precision: Array
    factor: float
    shaped: bool = False
    ordered: bool = False
    # Whether the likelihood is free of quadrature, and so cheap and accurate.
    exact: ClassVar[bool] = False

    @property
    def layout(self) -> Layout:
        return self.rows.layout

    @property
    def size(self) -> float:
        """The scale of the information about a standardised parameter."""
        return self.rows.sample.total_weight

    @property
    def current(self) -> Likelihood:
        """The rows under the link that `params` have."""
        return self.rows.with_shape(self.params[-1]) if self.shaped else self.rows

    @property
    def off_boundary(self) -> Array:
        """`params`, moved if need be to where every parameter can change."""
        return self.params

    @abstractmethod
    def local(self, information: str | None = None) -> ScoreAndInformation:
        """At `params`, with the "expected" or "observed" information; by default whichever comes first."""

    @property
    @abstractmethod
    def units(self) -> Units: ...

    @abstractmethod
    def unit_terms(self) -> Iterator[UnitTerms]:
        """Those of one copy of each unit, without any penalty."""

    @abstractmethod
    def without(self, units: Array, one_copy: bool) -> Self:
        """The problem after deleting these units: one copy of each, or all."""

    @abstractmethod
    def reweighted(self, factors: Array) -> Self:
        """The problem with each unit's weight times its one of the `factors`, which may be zero."""

    def objective(self) -> Objective:
        """The unpenalised log-likelihood."""
        raise UnavailableError("This needs a likelihood, which the fit does not have.")

    def solve(self, constraint: Constraint | None = None, strength: float = 0.0) -> Refit:
        """Start from `params`. A `constraint` acts as a quadratic penalty, by default a very stiff one."""
        objective = penalise(self.objective(), self.precision)
        if constraint is not None:
            objective = QuadraticPenalty(objective, constraint, strength or 1e8 * self.size)
        gaps = Gaps(self.rows) if self.ordered and can_cross(self.rows) else None
        stages = (
            [objective] if gaps is None else [Ordered(objective, gaps, s * self.size) for s in _STIFFNESS]
        )
        path = maximize(stages[0], self.params, 60, 1e-7) or maximize(
            stages[0], self.afresh().params, 100, 1e-7
        )
        touching = False
        for stage in stages[1:]:
            if touching := bool(path and gaps and gaps.shortfall(path.params).any()):
                path = path and maximize(stage, path.params, 60, 1e-7)
        if path is None:
            return Refit(self.params, np.nan, False)
        reached = path.stop == "converged" or abs(path.last.gradient @ path.step) * self.factor < 1e-4
        value = penalise(self.objective(), self.precision).value(path.params) if reached else np.nan
        return Refit(path.params, self.factor * value, bool(reached) and at_a_point(path), touching)

    def afresh(self) -> Self:
        """The problem at a start with no effects, and thresholds that suit any data."""
        return replace(self, params=np.r_[self.current.start(), self.params[self.layout.k_params :]])

    @property
    def crossed(self) -> bool:
        """Whether `params` give some fitted row a negative probability."""
        return can_cross(self.rows) and bool(Gaps(self.rows).shortfall(self.params).max() > 1e-9)

    def value(self, params: Array) -> float:
        return self.factor * penalise(self.objective(), self.precision).value(params)

    def with_free_shape(self) -> Self:
        shape = self.rows.family.link.shape
        assert shape is not None
        return self._changed(
            params=np.r_[self.params, shape], precision=np.r_[self.precision, 0], shaped=True
        )

    def with_steady_meat(self) -> Self:
        """For a score that the other parameters nearly explain, whose observed information is noisy."""
        return self

    def at_shape(self, shape: float) -> Self:
        """The problem with the link's shape held at this value."""
        k = len(self.params) - self.shaped
        return self._changed(
            rows=self.rows.with_shape(shape),
            params=self.params[:k],
            precision=self.precision[:k],
            shaped=False,
        )

    def augmented(self, extra: ModelMatrices) -> tuple[Self, Array]:
        """The problem with more columns, whose coefficients are zero; and the positions of those."""
        own, layout = self.rows.sample.predictors, self.layout
        parts = {
            name: np.vstack([getattr(own, name), getattr(extra, name)])
            for name in ("location", "nonparallel", "scale")
        }
        sizes = len(extra.location), len(extra.nonparallel) * layout.n_cuts, len(extra.scale)
        at = np.repeat([layout.beta.stop, layout.gamma.stop, layout.delta.stop], sizes)
        rows = self.rows.on(replace(self.rows.sample, predictors=replace(own, **parts)))
        wide = self._changed(
            rows=rows, params=np.insert(self.params, at, 0), precision=np.insert(self.precision, at, 0)
        )
        return wide, at + np.arange(len(at))

    def pinned(self, positions: Array) -> Self:
        """The problem with these parameters held at zero."""
        precision = self.precision.copy()
        precision[positions] = 1e8 * self.size
        return replace(self, precision=precision)

    def _changed(self, **changes: object) -> Self:
        """For a change in the number of parameters."""
        return replace(self, **changes)  # type: ignore[arg-type]

    def _finish(self, gradient: Array, information: Array, meat: Array | None) -> ScoreAndInformation:
        """Add the penalty. Without a `meat`, the model supplies the score's covariance."""
        precision = self.precision[: len(gradient)]
        information = information + np.diag(precision)
        meat = information / self.factor if meat is None else meat + np.diag(precision) / self.factor
        return ScoreAndInformation(gradient - precision * self.params[: len(gradient)], information, meat)


@dataclass(frozen=True)
class QuadraticPenalty:
    objective: Objective
    constraint: Constraint
    strength: float

    def value(self, params: Array) -> float:
        excess = self.constraint(params)[0]
        return self.objective.value(params) - self.strength * float(excess @ excess) / 2

    def evaluate(self, params: Array) -> Evaluation | None:
        plain, (excess, jacobian) = self.objective.evaluate(params), self.constraint(params)
        if plain is None:
            return None
        pull = np.pad(self.strength * excess @ jacobian, (0, len(params) - jacobian.shape[1]))
        information = plain.information.plus(self.strength * jacobian.T @ jacobian)
        return Evaluation.if_finite(
            plain.value - self.strength * float(excess @ excess) / 2, plain.gradient - pull, information
        )


def at_a_point(path: OptimizeResult) -> bool:
    """Whether the parameters have come to rest, and the data determine them."""
    return (
        step_size(path.step, path.params) < 1e-3
        and Spectrum.of(path.last.information.reduced()).condition < 1e12
    )


def valid_shape(shape: float) -> bool:
    return SHAPES[0] <= shape <= SHAPES[1]
