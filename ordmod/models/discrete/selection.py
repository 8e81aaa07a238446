"""Informative drop-out: a random intercept, joined to a hazard that may depend on the unseen response."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import linalg

from ordmod._messages import check_choice, warn
from ordmod.core.mixed.discrete import DiscreteLikelihood, DropoutHazard, NormalGrid, outer_information
from ordmod.core.mixed.estimate import STABLE
from ordmod.core.rows import Array, Sample
from ordmod.core.scaling import Jacobian
from ordmod.core.solvers.quasi_newton import maximize_bfgs
from ordmod.design.build import Design
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.fitting.progress import progress_bar
from ordmod.inference.robust import choose_mixed_covariance
from ordmod.models.discrete.base import DiscreteModel
from ordmod.models.discrete.fit import SelectionFit
from ordmod.models.discrete.fitting import fit_discrete
from ordmod.models.discrete.selection_results import SelectionResults
from ordmod.models.mixed.parameters import Standardised
from ordmod.models.stages import in_stages

_GRIDS = (31, 45, 65, 91, 129, 181, 257, 363, 513)


@dataclass(frozen=True)
class _Parameters(Standardised):
    """`change` turns the hazard's coefficients, which come last, into the user's."""

    change: Array

    def to_user(self, internal: Array) -> tuple[Array, Jacobian, Array]:
        values, jacobian, edge = super().to_user(internal[: -len(self.change)])
        hazard = self.change @ internal[-len(self.change) :]
        return (
            np.r_[values, hazard],
            Jacobian(linalg.block_diag(jacobian.left, self.change)),
            np.pad(edge, (0, len(hazard))),
        )

    def to_internal(self, user: Array) -> Array:
        own, hazard = np.split(user, [-len(self.change)])
        return np.r_[super().to_internal(own), np.linalg.solve(self.change, hazard)]


class SelectionModel(DiscreteModel):
    """A random intercept model built by `ordmod.ordinal` with ``dropout=`` and ``time=``."""

    _subject = "A selection model"

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        assert design.dropout is not None
        super()._adopt(design.with_extras([f"{name}@dropout" for name in design.dropout.names]), spec)

    @in_stages
    def fit(  # type: ignore[override]
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 500,
        *,
        n_points: int | None = None,
        tol: float = 1e-6,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        progress: bool | None = None,
    ) -> SelectionResults:
        """Estimate the parameters, by maximising the joint likelihood of the responses and the drop-out.

        Parameters
        ----------
        method : {"newton"}
            The names of statsmodels' optimisers, such as "bfgs", give the same.
        n_points : int, optional
            The size of an even grid for the intercept. By default it grows until the log-likelihood is stable
            to 0.001.
        tol : float
            Stop once no standardised parameter would move by more than this.

        Returns
        -------
        SelectionResults
            Its ``dropout`` has the model of leaving, and ``sensitivity()`` shows how much depends on that.

        References
        ----------
        Diggle & Kenward (1994), Informative drop-out in longitudinal data analysis, Applied Statistics 43.

        Examples
        --------
        >>> trial = ordmod.datasets.simulate_trial(100, 4).query("visit <= 2 + subject % 3")
        >>> formula = "severity ~ treat + (1 | subject)"
        >>> model = ordmod.cumlogit(formula, trial, time="visit", dropout="~ current")
        >>> round(float(model.fit().params["treat"]), 2)
        -0.43
        """
        check_choice("method", method, ("newton",))
        self._check_points(n_points)
        controls, choice = (
            self._controls(start_params, maxiter, tol, progress),
            choose_mixed_covariance(self._design, cov_type, cov_kwds),
        )
        (fixed, separated), dropout = self._independent(controls), self._design.dropout
        assert dropout is not None
        odds = (
            (len(dropout.origin) - len(dropout.returns))
            / (self._design.response.n_cuts + 1)
            / len(dropout.returns)
        )
        start = np.r_[fixed, 1, np.log(odds), np.zeros(len(dropout.columns))]
        start, size = start if start_params is None else self._internal(controls.start), n_points or _GRIDS[0]
        with progress_bar(progress, "Fitting") as tick:
            while True:
                likelihood = self._discrete(size)
                path = maximize_bfgs(
                    likelihood, start, outer_information(likelihood, start), maxiter, tol, tick
                )
                if path is None or n_points or (needed := self._enough(path.params)) <= size:
                    break
                start, size = path.params, needed
        if size == _GRIDS[-1] and not n_points:
            warn(
                f"The grid reached its limit of {size} points; to check it, set n_points higher.",
                ConvergenceWarning,
            )
        return SelectionResults(
            self,
            fit_discrete(SelectionFit, self, likelihood, path, separated, choice, "Or simplify dropout=."),
        )

    def _enough(self, internal: Array) -> int:
        """The first grid that the next confirms."""
        last = np.nan
        for j, size in enumerate(_GRIDS):
            value = self._standardised.unit * self._discrete(size).value(internal)
            if abs(value - last) < STABLE / 10:
                return _GRIDS[j - 1]
            last = value
        return _GRIDS[-1]

    def _check_points(self, n_points: Any) -> None:
        if n_points is not None and not (isinstance(n_points, Integral) and 21 <= int(n_points) <= 5000):
            raise InputError(
                f"Here n_points is the size of an even grid, from 21 to 5,000, not {n_points!r}."
            )

    def _mixing(self, n_points: int) -> NormalGrid:
        return NormalGrid(n_points)

    def _discrete(self, n_points: int) -> DiscreteLikelihood:
        likelihood, dropout, size = (
            super()._discrete(n_points),
            self._design.dropout,
            self._design.response.n_cuts + 1,
        )
        assert dropout is not None
        assert dropout.unseen is not None
        leaver, level = np.divmod(np.arange(size * len(dropout.unseen)), size)
        unseen = Sample(self._standardised.scaling.standardise(dropout.unseen).take(leaver), level, level)
        return replace(
            likelihood, leaving=DropoutHazard(dropout.standard[0], likelihood.codes[dropout.origin], unseen)
        )

    @cached_property
    def _standardised(self) -> _Parameters:
        own = Standardised.of(self._design, self._likelihood)
        assert self._design.dropout is not None
        return _Parameters(own.scaling, own.problem, own.unit, self._design.dropout.standard[1])

    def _marginal(self, internal: Array, n_points: int | None) -> Any:
        self._check_points(n_points)
        return self._discrete(n_points or self._enough(internal))
