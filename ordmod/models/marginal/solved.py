"""Estimating equations at their solution, and the covariances that follow from them on demand."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ordmod._limits import check_cells
from ordmod._messages import listing
from ordmod.core.convergence import Spectrum
from ordmod.core.marginal.deletion import deletion_moves
from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.margins import Margins
from ordmod.core.marginal.sandwich import association_moves, cross_product, influence_functions
from ordmod.core.rows import Array
from ordmod.design.panel import Panel
from ordmod.exceptions import InputError
from ordmod.inference.covariance import Dense, Operator, with_smoothing_bias
from ordmod.inference.smooths import Smoothing
from ordmod.models.marginal.association import Association
from ordmod.models.marginal.structures import Prepared

_ERRORS = "robust sandwich"


@dataclass(frozen=True)
class Solved:
    """Equations at their solution `params`, where the inverse information is `bread`."""

    panel: Panel
    equations: Equations
    params: Array
    bread: Array
    _known: dict[str, Array] = field(default_factory=dict)

    def reported(self, kind: str) -> Operator:
        """`covariance`, with an allowance for the bias of any smooths."""
        precision = (
            None
            if kind == "naive" or self.equations.precision is None
            else self.equations.precision[: len(self.bread)]
        )
        return with_smoothing_bias(Dense(self.covariance(kind)), Dense(self.bread), precision)

    def covariance(self, kind: str) -> Array:
        if kind not in self._known:
            self._known[kind] = self._compute(kind)
        return self._known[kind]

    def moves(self) -> Array:
        bread = (
            np.linalg.pinv(self.equations.sensitivity(self.params).T) if self.asymmetric_bread else self.bread
        )
        return influence_functions(self.equations, self.params, bread)

    @property
    def asymmetric_bread(self) -> bool:
        """Whether censoring within an association leaves the equations without a symmetric derivative."""
        return self.equations.working is not None and self.equations.rows.sample.censored

    def _compute(self, kind: str) -> Array:
        if (
            self.equations.rows.sample.censored
            and kind != "robust"
            and (self.asymmetric_bread or kind != "naive")
        ):
            raise InputError(f"With censored responses cov_type={kind!r} is not valid here; use 'robust'.")
        if kind == "naive":
            if self.panel.survey is not None:
                raise InputError(
                    "With sample_weights or dropout the naive covariance means nothing; use the robust one."
                )
            return self.bread
        if kind != "robust" and self.essential:
            raise InputError(
                "The bias-reduced covariance does not exist, because a parameter depends on a single "
                f"cluster: see {self.essential}. Remove the term that singles it out."
            )
        return cross_product(self.moves() if kind == "robust" else self._deletions, self.equations.grouped)

    @cached_property
    def _deletions(self) -> Array:
        return deletion_moves(self.equations, self.params, self.bread)

    @cached_property
    def essential(self) -> str:
        """The clusters without which some parameter is not determined, in words; empty if there are none."""
        if self.equations.rows.sample.censored:
            return ""
        alone, panel = np.flatnonzero(np.isnan(self._deletions).any(axis=1)), self.panel
        if not len(alone):
            return ""
        return panel.describe_clusters(alone) if panel.name else f"the rows {listing(panel.labels[alone])}"

    @cached_property
    def independent(self) -> Equations:
        """The score equations of the likelihood that treats the rows as independent."""
        rows = self.equations.rows
        family = rows.family.plain
        repair = self.equations.repair or family is not rows.family
        return Equations(replace(rows, family=family), self.equations.grouped, repair=repair)

    def association(self, prepared: Prepared, smoothing: Smoothing | None) -> Association:
        if prepared.tables is not None:
            adjusted = prepared.tables.adjusted(self._probabilities())
            errors = partial(self._sandwich, adjusted.moves, len(adjusted.params), None)
            return Association(prepared.described, adjusted.params, errors, _ERRORS, None, adjusted.infinite)
        equations, k = self.equations, self.equations.k_params
        working, alpha, penalty, held = equations.working, self.params[k:], None, None
        values, jacobian = (alpha, None) if working is None else working.report(alpha)
        if working is not None and jacobian is not None:
            information = equations.totals(self.params).pair_information
            held = working.infinite(alpha, information)
            if smoothing is not None and equations.precision is not None and equations.precision[k:].any():
                bread = Dense(jacobian @ Spectrum.of(information, 1e-14).inverse() @ jacobian.T)
                penalty = replace(smoothing, first=k, precision=equations.precision[k:], bread=bread)
        errors = partial(self._sandwich, partial(self._association_moves, jacobian), len(values), penalty)
        return Association(prepared.described, values, errors, _ERRORS, penalty, held)

    def _probabilities(self) -> Array:
        """The working probabilities of the levels in every row, (K, n)."""
        rows = self.equations.rows
        everyone = np.arange(len(rows.sample.lo))[None]
        return Margins(rows, rows.layout.split(self.params), everyone, self.equations.repair).prob[0]

    def _association_moves(self, jacobian: Array | None) -> Array:
        moves = association_moves(self.equations, self.params, self.moves())
        return moves if jacobian is None else moves @ jacobian.T

    def _sandwich(self, moves: Callable[[], Array], size: int, penalty: Smoothing | None) -> Array:
        """The covariance of the `size` parameters of the association."""
        grouped = self.equations.grouped
        check_cells(len(grouped), 3 * size, "The association's errors", "Its params need no such table.")
        sandwich = cross_product(moves(), grouped)
        if penalty is None:
            return sandwich
        return with_smoothing_bias(Dense(sandwich), penalty.bread, penalty.precision).leading(size)
