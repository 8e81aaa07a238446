"""The results of a selection model, and its sensitivity analysis."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg

from ordmod._display import captioned
from ordmod._messages import as_floats, listing, read_alpha, warn
from ordmod.core.convergence import Spectrum
from ordmod.core.rows import Array
from ordmod.core.solvers.quasi_newton import Restricted, maximize_bfgs
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.fitting.progress import progress_bar
from ordmod.graphics.sensitivity import plot_sensitivity
from ordmod.inference.uncertainty import interval_within
from ordmod.models.discrete import state
from ordmod.models.discrete.fit import SelectionFit
from ordmod.models.mixed.results import OrdinalMixedResults
from ordmod.models.saving import estimated
from ordmod.postfit.checks.profiles import positions_of
from ordmod.report.document import Section
from ordmod.report.summary import estimates_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURRENT = "current@dropout"


class SelectionResults(
    OrdinalMixedResults, stored=estimated("selection", SelectionFit, state.describe, state.restore)
):
    """A fitted selection model, with the members of `OrdinalMixedResults`.

    `params` ends with the hazard's coefficients, as in ``current@dropout``, and `llf` includes the drop-out.
    Predictions are of the responses that there would be without drop-out. A cluster's random effect is its
    posterior mean.
    """

    @property
    def dropout(self) -> pd.DataFrame:
        """The logistic model of leaving, with the columns of `summary_frame`."""
        return captioned(self._hazard_frame(0.05), "Log odds of dropping out", self._fit.about_limits(0.05))

    def sensitivity(
        self, values: Any = None, alpha: float = 0.05, *, level: float | None = None
    ) -> pd.DataFrame:
        """Refit with the coefficient of ``current`` held at each of `values`; 0 is drop-out at random.

        The data say little about that coefficient, so see whether conclusions survive its plausible values.

        Parameters
        ----------
        values : array_like, optional
            By default they reach an odds ratio of about 20 between the ends of the scale.

        Returns
        -------
        DataFrame
            By value and parameter: ``estimate``, ``se``, ``lower``, ``upper`` and ``llf``.

        Examples
        --------
        >>> trial = ordmod.datasets.simulate_trial(100, 4).query("visit <= 2 + subject % 3")
        >>> formula = "severity ~ treat + (1 | subject)"
        >>> model = ordmod.cumlogit(formula, trial, time="visit", dropout="~ current")
        >>> table = model.fit().sensitivity([0, 0.5])
        >>> table.xs("treat", level="parameter")["estimate"].round(2).to_dict()
        {0.0: -0.48, 0.5: -0.48}
        """
        alpha = read_alpha(alpha, level)
        if _CURRENT not in self._design.names:
            raise InputError("A sensitivity analysis needs the term current in dropout=.")
        if self.cov_type != "nonrobust":
            raise InputError("A sensitivity analysis has only model-based errors; fit without cov_type.")
        default = np.arange(-4, 5) * float(f"{0.75 / np.ptp(self._design.response.read_scores(None)):.2g}")
        grid = np.unique(default.round(12) if values is None else as_floats(values))
        if not np.isfinite(grid).all() or not len(grid):
            raise InputError(f"values must be finite numbers, not {values!r}.")
        j, frames = self._design.names.index(_CURRENT), {}
        with progress_bar(None, "Refitting") as tick:
            for side in grid[grid < self._fit.params[j]][::-1], grid[grid >= self._fit.params[j]]:
                start = self._fit.predictor.params
                for value in side:
                    start, frames[value] = self._held(j, value, start, alpha, tick)
        if lost := [value for value in grid if frames[value]["llf"].isna().all()]:
            warn(
                f"With current held at {listing(lost)} the fit did not converge, and gives NaN.",
                ConvergenceWarning,
            )
        return captioned(
            pd.concat({value: frames[value] for value in grid}, names=["current", "parameter"]),
            "Refits with the effect of the current response on drop-out held; 0 is drop-out at random",
            self._fit.about_limits(alpha),
        )

    def plot_sensitivity(
        self,
        params: Any = None,
        values: Any = None,
        alpha: float = 0.05,
        *,
        ax: "Axes | None" = None,
        level: float | None = None,
    ) -> "Figure":
        """`sensitivity` as a picture: estimates against the assumed coefficient of ``current``.

        Parameters
        ----------
        params : str or list, optional
            The parameters, which get a panel each. By default the coefficients.
        values : list of float, optional
            The assumed coefficients; 0 is drop-out at random. By default they reach an odds ratio of about 20
            between the ends of the scale.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> full = ordmod.datasets.simulate_trial(300, visits=3)
        >>> trial = full[full.visit <= 1 + full.subject % 4]
        >>> options = {"time": "visit", "dropout": "~ current"}
        >>> fit = ordmod.cumlogit("severity ~ treat + (1 | subject)", trial, **options).fit()
        >>> figure = fit.plot_sensitivity("treat", values=[-0.3, 0, 0.3])
        """
        alpha = read_alpha(alpha, level)
        at = (
            np.flatnonzero(self._design.parametric[: len(self._design.coefficients)])
            if params is None
            else positions_of(self._fit, params)
        )
        if not 0 < len(at) <= (24 if ax is None else 1):
            raise InputError(f"This figure cannot show {len(at)} parameters; choose with params=.")
        table = self.sensitivity(values, alpha)
        return plot_sensitivity({name: table.xs(name, level=1) for name in self._fit.index[at]}, ax)

    def _held(
        self, j: int, value: float, start: Array, alpha: float, tick: Any
    ) -> tuple[Array, pd.DataFrame]:
        own = self.model._standardised
        row = own.to_user(start)[1].left[j]
        free = linalg.null_space(row[None])
        likelihood = Restricted(
            self.model._discrete(self.n_points), start + row * (value - row @ start) / (row @ row), free
        )
        path = maximize_bfgs(
            likelihood, np.zeros(len(free.T)), free.T @ self._fit.information @ free, 300, 1e-6, tick
        )
        table = np.full((len(start), 5), np.nan)
        if path is not None and path.stop == "converged":
            start = likelihood.full(path.params)
            values, jacobian, _ = own.to_user(start)
            root = jacobian.left @ free
            errors = np.sqrt(
                (root @ Spectrum.of(path.last.information.dense()).inverse() * root).sum(axis=1).clip(0)
                / own.unit
            )
            errors[j] = 0
            limits = [
                interval_within(v, se, alpha, *self._fit.bounds.get(k, ()), df=self._fit.df)
                for k, (v, se) in enumerate(zip(values, errors, strict=True))
            ]
            table = np.column_stack([values, errors, limits, np.full(len(start), own.unit * path.last.value)])
        return start, pd.DataFrame(table, self._fit.index, ["estimate", "se", "lower", "upper", "llf"])

    def _hazard_frame(self, alpha: float) -> pd.DataFrame:
        return (
            self.summary_frame(alpha)
            .iloc[self._fit.k_fixed + 1 :]
            .rename(lambda name: name.removesuffix("@dropout"))
        )

    def _integration(self) -> tuple[str, str]:
        return "Integration", f"trapezoid rule, {self.n_points} points"

    def _facts(self) -> list[tuple[str, str]]:
        assert self._design.dropout is not None
        groups, *rest = super()._facts()
        return [groups, ("Drop-out", self._design.dropout.description), *rest]

    def _random_sections(self, alpha: float) -> list[Section]:
        return [
            *super()._random_sections(alpha),
            estimates_section("Log odds of dropping out", self._hazard_frame(alpha), alpha),
        ]

    def _notes(self) -> list[str]:
        note = (
            "The effect of current rests on the model, not on any response that was seen; see sensitivity()."
        )
        return [*super()._notes(), *[note] * (_CURRENT in self._design.names)]
