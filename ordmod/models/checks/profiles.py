"""Confidence intervals, by Wald's method or from profile likelihoods."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ordmod._messages import check_alpha, check_choice, listing, warn
from ordmod.core.rows import Array
from ordmod.diagnostics.problem import SHAPES, Problem
from ordmod.diagnostics.profile import Profile
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.progress import progress_bar
from ordmod.graphics.checks import plot_profiles
from ordmod.models.checks.terms import TermChecks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Profiles(TermChecks):
    def conf_int(self, alpha: float = 0.05, method: str = "wald", *, params: Any = None) -> pd.DataFrame:
        """Confidence limits, in the columns 0 (lower) and 1 (upper) as in statsmodels.

        Parameters
        ----------
        method : {"wald", "profile"}
            A profile limit is where the likelihood-ratio statistic reaches its critical value, or else the
            end of the parameter's range. The thresholds of a continuous response and the coefficients of
            smooths keep their Wald limits.
        params : str or list of str, optional
            Only these parameters.
        """
        check_choice("method", method, ("wald", "profile"))
        limits = self._limits(alpha)
        at = np.arange(len(limits)) if params is None else self._positions(params)
        if method == "profile":
            problem, z = self._profile_problem(), -special.ndtri(alpha / 2)
            with progress_bar(None, "Profiling") as tick:
                for j in np.intersect1d(at, np.flatnonzero(self._profiled(problem))):
                    profile = self._profile(problem, j)
                    limits[j] = profile.limit(z, -1), profile.limit(z, 1)
                    tick()
            if len(lost := self.model._setup.index[at][np.isnan(limits[at]).any(axis=1)]):
                warn(
                    f"The profile of {listing(lost)} could not be followed, so a limit is NaN.", OrdmodWarning
                )
        return pd.DataFrame(limits[at], self.model._setup.index[at])

    def profile(self, param: str, alpha: float = 0.01, size: int = 24) -> pd.DataFrame:
        """About `size` points of a parameter's profile, across its 1 - `alpha` interval.

        The columns are ``value``, the likelihood-ratio ``statistic``, and ``llf``.
        """
        check_alpha(alpha)
        (j,), problem = self._positions([param]), self._profile_problem()
        if not self._profiled(problem)[j]:
            raise InputError(
                f"{param!r} is one of many coefficients of a smooth or thresholds, which are not profiled."
            )
        value, root = self._profile(problem, j).curve(-special.ndtri(alpha / 2), size).T
        return pd.DataFrame({"value": value, "statistic": root**2, "llf": self._valid_llf - root**2 / 2})

    def plot_profile(self, params: Any = None, alpha: float = 0.05, *, ax: "Axes | None" = None) -> "Figure":
        """Profile likelihoods beside Wald's parabolas; by default of all but the thresholds and smooths."""
        layout, chosen = self._fit.scaling.layout, self._parametric
        chosen[layout.alpha] = len(chosen) == layout.thresholds.k_params
        names = self.model._setup.index[np.flatnonzero(chosen) if params is None else self._positions(params)]
        if not 0 < len(names) <= (24 if ax is None else 1):
            raise InputError(
                f"This figure cannot show {len(names)} parameters; choose among "
                f"{listing(self.model._setup.index)} with params=."
            )
        return plot_profiles(
            {name: (self.profile(name, alpha / 5), self.bse[name]) for name in names}, alpha, ax
        )

    def _positions(self, params: Any) -> Array:
        names = [params] if isinstance(params, str) else list(params)
        for name in names:
            check_choice("params", name, self._design.names)
        return self.model._setup.index.get_indexer(names)

    def _range(self, position: int) -> tuple[float, float]:
        if self._design.estimates_shape and position == len(self._fit.params) - 1:
            return SHAPES[0] + 0.01, np.inf
        return -np.inf, np.inf

    def _profile_problem(self) -> Problem:
        self._require_ratio_tests("A profile likelihood", "For Wald's intervals, use conf_int().")
        if self.convergence.status != "boundary":
            self._require_converged("A profile likelihood")
        if self.cov_type != "nonrobust":
            warn(
                "A profile likelihood trusts the model, and ignores the fit's sandwich covariance.",
                OrdmodWarning,
            )
        return self._valid_problem

    def _profiled(self, problem: Problem) -> Array:
        chosen = self._parametric
        chosen[problem.layout.alpha] = not problem.rows.continuous
        return chosen

    def _profile(self, problem: Problem, j: int) -> Profile:
        unit, k = (
            self._selector([j]).T,
            problem.layout.k_coefs if problem.rows.continuous else len(problem.params),
        )

        def read(internal: Array) -> tuple[float, Array]:
            values, jacobian = self._to_user(internal)
            return float(values[j]), jacobian.transpose_times(unit)[:k, 0]

        start, se = problem.off_boundary, self._errors[j]
        if not se > 0:
            se = 0.2 * max(float(np.linalg.norm(read(start)[1])), 1e-3) * max(1, abs(start[j]))
        return Profile(problem, read, se, self._range(j), start)
