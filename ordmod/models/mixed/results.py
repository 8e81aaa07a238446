"""The results of a mixed model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, read_alpha
from ordmod.core.mixed.estimate import STABLE
from ordmod.core.rows import Array
from ordmod.exceptions import InputError
from ordmod.fitting.needs import Need
from ordmod.graphics.random_effects import plot_caterpillar
from ordmod.graphics.serial import plot_history
from ordmod.inference.uncertainty import interval_within
from ordmod.models.delegation import attribute, method
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.mixed import state
from ordmod.models.mixed.fit import MixedFit, RandomEffectsFit
from ordmod.models.mixed.monte_carlo import NAMES, Record
from ordmod.models.saving import estimated
from ordmod.postfit.answers import intercepts
from ordmod.postfit.checks.profiles import positions_of
from ordmod.report import summary
from ordmod.report.document import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class OrdinalMixedResults(OrdinalResults, stored=estimated("mixed", MixedFit, state.describe, state.restore)):
    """A fitted mixed model. It has the members of `OrdinalResults`, and `params` ends with the standard
    deviations and correlations of the random effects, whose intervals stay within their ranges.

    Attributes
    ----------
    n_points : int
        The quadrature points used for each effect; 1 is the Laplace approximation, and 0 Monte Carlo.
    boundary : tuple of str
        The parameters at the edge of their range. Their standard errors are NaN.
    """

    _fit: RandomEffectsFit

    def __init__(self, model: Any, fit: RandomEffectsFit) -> None:
        super().__init__(model, fit)
        self._random, self.n_points, self.boundary = fit.random, fit.n_points, fit.boundary

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """The covariance matrix of each grouping factor's effects."""
        pairs, unit = zip(self._random.factors, self._fit.covariances(), strict=True), self._fit.unit
        return {f.name: pd.DataFrame(unit**2 * own, f.effect_names, f.effect_names) for f, own in pairs}

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the conditional modes of its effects, levels by effects."""
        return self._by_level(self._fit.effects())

    @property
    def random_effects_sd(self) -> dict[str, pd.DataFrame]:
        """The conditional standard deviations of `random_effects`, given the estimated parameters."""
        return self._by_level(self._fit.deviations)

    n_groups = attribute(intercepts.n_groups)
    icc = method(intercepts.icc)
    population_averaged = method(intercepts.population_averaged)

    def plot_random_effects(
        self,
        group: str | None = None,
        effect: str | None = None,
        alpha: float = 0.05,
        *,
        ax: "Axes | None" = None,
        level: float | None = None,
    ) -> "Figure":
        """Each level's conditional mode and interval, in order of size; a panel for each factor and effect.

        Parameters
        ----------
        group : str, optional
            Only this grouping factor.
        effect : str, optional
            Only this effect, such as "Intercept".

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()
        >>> figure = fit.plot_random_effects()
        """
        alpha = read_alpha(alpha, level)
        modes, deviations = self.random_effects, self.random_effects_sd
        if group is not None:
            check_choice("group", group, modes)
        pairs = [(name, column) for name, frame in modes.items() if group in (None, name) for column in frame]
        if effect is not None:
            check_choice("effect", effect, [column for _, column in pairs])
        panels = {}
        for name, column in (pair for pair in pairs if effect in (None, pair[1])):
            lower, upper = interval_within(modes[name][column], deviations[name][column], alpha)
            panels[name, column] = pd.DataFrame({"mode": modes[name][column], "lower": lower, "upper": upper})
        if ax is not None and len(panels) > 1:
            raise InputError(
                f"ax takes one panel, but there are {len(panels)}; choose one with group= and effect=."
            )
        return plot_caterpillar(panels, 1 - alpha, ax)

    @property
    def numerical_errors(self) -> pd.Series:
        """After a Monte Carlo fit, how far another seed would typically move each estimate, and ``llf``."""
        return pd.Series(np.r_[self._sampled.errors, self._sampled.llf_error], [*self._fit.index, "llf"])

    @property
    def history(self) -> pd.DataFrame:
        """After a Monte Carlo fit, the parameters and the number of ``draws`` at each iteration."""
        frame = pd.DataFrame(self._sampled.trace, columns=self._fit.index).rename_axis("iteration")
        return pd.concat([frame, pd.Series(self._sampled.draws, frame.index, name="draws")], axis=1)

    def plot_trace(self, params: Any = None) -> "Figure":
        """The `history` of a Monte Carlo fit, beside the final estimates and their errors.

        Parameters
        ----------
        params : str or list, optional
            The parameters, which get a panel each. By default the last 11.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine())
        >>> figure = model.fit(method="mcem", rng=0, tol=0.1).plot_trace()
        """
        names = self._fit.index[
            np.flatnonzero(self._design.parametric)[-11:]
            if params is None
            else positions_of(self._fit, params)
        ]
        return plot_history(self.history[names], self._sampled.draws, self.bse[names])

    @property
    def _sampled(self) -> Record:
        self._fit.require(Need.MONTE_CARLO, "This")
        assert self._fit.sampled is not None
        return self._fit.sampled

    def _by_level(self, values: list[Array]) -> dict[str, pd.DataFrame]:
        pairs = zip(self._random.factors, values, strict=True)
        return {f.name: pd.DataFrame(self._fit.unit * own, f.levels, f.effect_names) for f, own in pairs}

    def _sections(self, alpha: float) -> list[Section]:
        return [*super()._sections(alpha), *self._random_sections(alpha)]

    def _random_sections(self, alpha: float) -> list[Section]:
        frame = self.summary_frame(alpha).loc[self._random.names]
        return [summary.estimates_section("Random effects", frame, alpha, tests=False)]

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self._random.autoregressive:
            notes.append(
                "The correlation of ar1() is at one step of time: the longest that divides every gap, or "
                "else 1."
            )
        return notes

    def _null_test(self) -> str:
        return self._wald_of_coefficients()

    def _facts(self) -> list[tuple[str, str]]:
        return [summary.groups_fact(self._random), *super()._facts(), self._integration()]

    def _integration(self) -> tuple[str, str]:
        rule = (
            f"adaptive Gauss-Hermite quadrature, {self.n_points} points"
            if self.n_points > 1
            else "Laplace approximation"
        )
        if isinstance(self._fit, MixedFit) and self._fit.change is not None and self._fit.change < STABLE:
            rule += f" (log-likelihood stable to {STABLE})"
        if (sampled := self._fit.sampled) is not None:
            worst = np.nanmax(sampled.errors / np.where(self._fit.errors > 0, self._fit.errors, np.nan))
            rule = (
                f"{NAMES[self._fit.method]}, {sampled.draws[-1]:,} draws; Monte Carlo errors up to "
                f"{worst:.1%} of a standard error, and {sampled.llf_error:.2g} in the log-likelihood"
            )
        return "Integration", rule
