"""The results of a mixed model."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice
from ordmod.core.mixed.clusters import Clusters, is_nested
from ordmod.core.mixed.estimate import STABLE, uses_quadrature
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.frame.encoder import NewRows
from ordmod.design.random import written_out
from ordmod.diagnostics.integrated import IntegratedProblem, unit_copies
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.simulation import levels_at
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.independent import survey_unit
from ordmod.graphics.random_effects import plot_caterpillar
from ordmod.graphics.serial import plot_history
from ordmod.inference.covariance import Operator
from ordmod.inference.intervals import interval_within
from ordmod.inference.prediction import Prediction, PredictionRequest
from ordmod.inference.predictor import Predictor
from ordmod.models.likelihood_results import OrdinalResults
from ordmod.models.mixed import state
from ordmod.models.mixed.fitting import MixedFit
from ordmod.models.mixed.monte_carlo import NAMES, Record
from ordmod.models.mixed.predicting import mixed_prediction
from ordmod.report import summary
from ordmod.report.document import Section
from ordmod.storage.fits import estimated

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# A random intercept of variance v shrinks the coefficients by (1 + c v)^(-1/2).
_ATTENUATION = {"logit": (16 * 3**0.5 / (15 * np.pi)) ** 2, "probit": 1.0}


class OrdinalMixedResults(OrdinalResults, stored=estimated("mixed", state.describe, state.restore)):
    """A fitted mixed model. It has the members of `OrdinalResults`, and `params` ends with the standard
    deviations and correlations of the random effects, whose intervals stay within their ranges.

    Attributes
    ----------
    n_points : int
        The quadrature points used for each effect; 1 is the Laplace approximation, and 0 Monte Carlo.
    boundary : tuple of str
        The parameters at the edge of their range. Their standard errors are NaN.
    """

    _fit: MixedFit

    def __init__(self, model: Any, fit: MixedFit) -> None:
        super().__init__(model, fit)
        self._random, self.n_points, self.boundary = model._random, fit.n_points, fit.boundary
        self._k_fixed = fit.scaling.layout.k_params

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """The covariance matrix of each grouping factor's effects."""
        blocks = [self._unit * block for block in self._fit.posterior.by_factor()]
        pairs = zip(self._random.factors, blocks, strict=True)
        return {f.name: pd.DataFrame(block @ block.T, f.effect_names, f.effect_names) for f, block in pairs}

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the conditional modes of its effects, levels by effects."""
        return self._by_level(self._fit.posterior.effects())

    @property
    def random_effects_sd(self) -> dict[str, pd.DataFrame]:
        """The conditional standard deviations of `random_effects`, given the estimated parameters."""
        return self._by_level(self._deviations)

    @cached_property
    def llnull(self) -> float:
        """The maximum log-likelihood without the coefficients, but with the random effects."""
        return self._null_with_dependence()

    def icc(self, alpha: float = 0.05) -> pd.DataFrame:
        """The latent intraclass correlation of each grouping factor: ``icc``, ``se``, ``lower``, ``upper``.

        It is the correlation of the latent responses of two rows in one level of the factor, and so
        of any factor that it is nested in. The link supplies the residual variance.
        """
        family = self.model._likelihood.family
        if not (family.has_latent_variance and np.isfinite(family.link.variance)):
            raise InputError(
                f"The {family.title} {family.link.name} model has no latent variance, and so no icc."
            )
        sd, codes = self._intercept_deviations("icc"), self._random.clusters.codes
        shared = np.array([[is_nested(own, other) for other in codes] for own in codes])
        total = sd @ sd + family.link.variance
        value = shared @ sd**2 / total
        gradient = np.pad(
            2 * sd * (shared - value[:, None]) / total,
            ((0, 0), (self._k_fixed, len(self._fit.params) - self._k_fixed - len(sd))),
        )
        se = np.where(value > 0, np.sqrt(self._fit.covariance.of(gradient).diagonal()), np.nan)
        table = np.column_stack([value, se, *interval_within(value, se, alpha, 0, 1, df=self._df)])
        return pd.DataFrame(table, [f.name for f in self._random.factors], ["icc", "se", "lower", "upper"])

    def population_averaged(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients and thresholds of the implied marginal model, with the columns of `summary_frame`.

        They are the subject-specific ones times (1 + c sigma^2)^(-1/2), where sigma^2 is the total variance
        of the random intercepts. That is exact for the cumulative probit model, with c = 1, and an
        approximation for the cumulative logit one, with c = 0.346 (Agresti & Natarajan 2001, section 3.2).
        """
        family, k = self.model._likelihood.family, self._k_fixed
        if not family.has_latent_scale or family.link.name not in _ATTENUATION:
            raise InputError(
                "Only cumulative logit and probit models keep their form when averaged over the population; "
                "use predict(effects='marginal') instead."
            )
        sd, c = self._intercept_deviations("population_averaged"), _ATTENUATION[family.link.name]
        shrink, fixed = (1 + c * sd @ sd) ** -0.5, self._fit.params[:k]
        gradient = shrink * np.eye(k, len(self._fit.params))
        gradient[:, k : k + len(sd)] = np.outer(fixed, -c * shrink**3 * sd)
        value, se = shrink * fixed, np.sqrt(self._fit.covariance.of(gradient).diagonal())
        return summary.estimates_frame(
            value,
            se,
            np.column_stack(interval_within(value, se, alpha, df=self._df)),
            self.model._setup.index[:k],
            self._df,
        )

    def predict(
        self,
        newdata: Any = None,
        which: str = "prob",
        *,
        effects: str = "conditional",
        q: Any = None,
        scores: Any = None,
        offset: Any = None,
    ) -> Any:
        """As `OrdinalResults.predict`, with a choice of random effects.

        Parameters
        ----------
        effects : {"conditional", "zero", "marginal"}
            Use each group's predicted effects, averaging over those of a group that was not fitted; set
            the effects to zero, for a typical group; or average over all of them, for the population.
        """
        new = self.model._setup.encode(newdata, offset)
        return self._mixed_prediction(new, effects, (which, q, scores), errors=False).values()

    def get_prediction(
        self,
        newdata: Any = None,
        which: str = "prob",
        *,
        effects: str = "conditional",
        scores: Any = None,
        offset: Any = None,
    ) -> Prediction:
        """As `predict`, with errors. Conditional ones include the uncertainty of the predicted effects."""
        new = self.model._setup.encode(newdata, offset)
        return self._mixed_prediction(new, effects, (which, None, scores), errors=True).with_errors()

    def plot_random_effects(
        self,
        group: str | None = None,
        effect: str | None = None,
        alpha: float = 0.05,
        *,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Each level's conditional mode and interval, in order of size; a panel for each factor and effect.

        `group` and `effect` choose among the panels, and `ax` takes a single one.
        """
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
        return pd.Series(
            np.r_[self._sampled.errors, self._sampled.llf_error], [*self.model._setup.index, "llf"]
        )

    @property
    def history(self) -> pd.DataFrame:
        """After a Monte Carlo fit, the parameters and the number of ``draws`` at each iteration."""
        frame = pd.DataFrame(self._sampled.trace, columns=self.model._setup.index).rename_axis("iteration")
        return pd.concat([frame, pd.Series(self._sampled.draws, frame.index, name="draws")], axis=1)

    def plot_trace(self, params: Any = None) -> "Figure":
        """`history` beside the final estimates and their errors; by default of up to 11 parameters."""
        names = self.model._setup.index[
            np.flatnonzero(self._parametric)[-11:] if params is None else self._positions(params)
        ]
        return plot_history(self.history[names], self._sampled.draws, self.bse[names])

    @property
    def _sampled(self) -> Record:
        if self._fit.sampled is None:
            raise UnavailableError("This belongs to a Monte Carlo fit, by fit(method='mcem') or 'mcnr'.")
        return self._fit.sampled

    @property
    def _unit(self) -> float:
        return self._fit.scaling.factor(self._fit.posterior.params)

    @cached_property
    def _deviations(self) -> list[Array]:
        return self._fit.posterior.deviations()

    def _by_level(self, values: list[Array]) -> dict[str, pd.DataFrame]:
        pairs = zip(self._random.factors, values, strict=True)
        return {f.name: pd.DataFrame(self._unit * own, f.levels, f.effect_names) for f, own in pairs}

    def _intercept_deviations(self, method: str) -> Array:
        if self._design.encoder.scale or any(f.effect_names != ["Intercept"] for f in self._random.factors):
            raise InputError(
                f"{method}() needs random intercepts alone and no scale terms; otherwise its value differs "
                "from row to row. Use cov_re, or predict(effects='marginal')."
            )
        return self._fit.params[self._k_fixed :][: len(self._random.names)]

    def _mixed_prediction(
        self, new: NewRows, effects: str, wanted: tuple[str, Any, Any], errors: bool
    ) -> PredictionRequest:
        fit = self._fit
        return mixed_prediction(
            self._design, fit.scaling, fit.predictor, fit.posterior, new, effects, wanted, errors
        )

    def _plain_problem(self) -> Problem:
        fit, model = self._fit, self.model._standardised
        factor, params = model.unit / survey_unit(self._design), fit.posterior.params
        if not (fit.n_points or uses_quadrature(model.problem.clusters)):
            raise UnavailableError(
                "This needs a likelihood that can be maximised again, which a Monte Carlo fit of so many "
                "effects does not have. Use Wald tests, or a fit with method='newton'."
            )
        return IntegratedProblem(
            rows=model.problem.rows,
            params=params,
            precision=fit.diagonal,
            factor=factor,
            mixed=model.problem,
            n_points=fit.n_points or self.model._marginal(params, None).n_points,
            modes=fit.posterior.start,
            copies=unit_copies(model.problem, self._random.copies),
            sandwich=fit.sandwich,
            known=fit.information - np.diag(fit.diagonal),
        )

    def _for_smooth_tests(self) -> Operator:
        smoothing = self._fit.smoothing
        return smoothing.bread if smoothing and self.cov_type == "nonrobust" else super()._for_smooth_tests()

    def _range(self, position: int) -> tuple[float, float]:
        moments = dict(enumerate(self._random.covariances.moments, self._k_fixed))
        if position not in moments:
            return super()._range(position)
        return moments[position].lowest, np.inf if moments[position].is_sd else 1

    def _standard_rows(self, effects: str | None = None) -> ModelMatrices:
        rows, codes = self._fit.posterior.problem.rows.sample.predictors, list(self._random.clusters.codes)
        check_choice("effects", effects or "marginal", ("conditional", "zero", "marginal"))
        known = {"conditional": codes, "zero": None}.get(
            effects or "", [np.full(len(rows), -1) for _ in codes]
        )
        return self._fit.posterior.shift(rows, known, False)

    def _for_averages(self, rows: ModelMatrices, effects: str | None) -> ModelMatrices:
        check_choice("effects", effects or "marginal", ("marginal", "zero"))
        codes = None if effects == "zero" else [np.full(len(rows), -1) for _ in self._random.factors]
        return self._fit.posterior.shift(self._fit.scaling.standardise(rows), codes, True)

    def _draw(self, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        (members, clusters), own = written_out(self._random, self._design.frequency), self._fit.predictor
        rows, plain = (
            self.model._standardised.problem.rows.sample.predictors.take(members),
            Predictor(own.family, own.layout, own.params),
        )
        levels = []
        for _ in range(nsim):
            shifted = replace(
                rows, offset=self._shifts(rows, clusters, rng) + (0 if rows.offset is None else rows.offset)
            )
            levels.append(levels_at(plain, shifted, rng.uniform(size=(len(members), 1))))
        return members, np.hstack(levels)

    def _shifts(self, rows: ModelMatrices, clusters: Clusters, rng: np.random.Generator) -> Array:
        """What new random effects add to each row."""
        assert rows.random is not None
        return (
            rows.random.T @ self._fit.posterior.factor * rng.normal(size=clusters.edges[-1])[clusters.index]
        ).sum(axis=1)

    def _limits(self, alpha: float) -> Array:
        """Symmetric in the logarithm of a standard deviation, and in Fisher's z of a correlation."""
        limits = super()._limits(alpha)
        for j in range(self._k_fixed, self._k_fixed + len(self._random.names)):
            limits[j] = interval_within(
                self._fit.params[j], self._errors[j], alpha, *self._range(j), df=self._df
            )
        return limits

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
        if self._fit.change is not None and self._fit.change < STABLE:
            rule += f" (log-likelihood stable to {STABLE})"
        if (sampled := self._fit.sampled) is not None:
            worst = np.nanmax(sampled.errors / np.where(self._errors > 0, self._errors, np.nan))
            rule = (
                f"{NAMES[self._fit.method]}, {sampled.draws[-1]:,} draws; Monte Carlo errors up to "
                f"{worst:.1%} of a standard error, and {sampled.llf_error:.2g} in the log-likelihood"
            )
        return "Integration", rule
