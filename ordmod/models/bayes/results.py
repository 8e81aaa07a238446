"""The results of a Bayesian fit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from ordmod import storage
from ordmod._limits import check_cells
from ordmod._messages import check_alpha, check_choice, own_stream
from ordmod.bayes.sampler import STATISTICS, inference_data
from ordmod.core.mixed.structures import Covariances
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.frame.encoder import NewRows
from ordmod.design.random import individuals
from ordmod.diagnostics.simulation import levels_at, simulated
from ordmod.exceptions import InputError, UnavailableError
from ordmod.graphics.chains import plot_chains
from ordmod.inference.posterior import DrawsPredictor, GroupedRows, PosteriorPrediction
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import Predictor
from ordmod.models import saving
from ordmod.models.base import BaseModel
from ordmod.models.bayes import state
from ordmod.models.bayes.state import Sampled
from ordmod.models.delegation import attribute, method
from ordmod.models.mixed.predicting import grouped_rows
from ordmod.models.mixed.results import OrdinalMixedResults
from ordmod.models.saving import Kind
from ordmod.postfit import smooths
from ordmod.postfit.answers.ranking import rank_items
from ordmod.report import summary
from ordmod.report.document import Section, Summary, format_estimates
from ordmod.smooth.penalty import SmoothTerm

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BayesResults:
    """A posterior, from ``fit_bayes``. Estimates are its means, errors its standard deviations, and intervals
    are equal-tailed credible ones.

    Attributes
    ----------
    converged : bool
        Whether the chains agree, have enough effective draws, and had no divergence.
    n_divergent : int
        The draws that followed a divergence.
    """

    _stored = None

    knots = attribute(smooths.knots, "_smooths")
    smooth_frame = method(smooths.smooth_frame, "_smooths")
    plot_smooth = method(smooths.plot_smooth, "_smooths")
    save = saving.save
    load = staticmethod(storage.load)
    remove_data = saving.remove_data
    __reduce__ = saving.reduce_results

    def __init__(self, model: BaseModel, fit: Sampled) -> None:
        self.model, self._design, self._fit, self._family = (
            model,
            model._design,
            fit,
            model._likelihood.family,
        )
        self.nobs, self.converged = model.nobs, not fit.cautions
        self.n_divergent = int(fit.statistics[..., 0].sum())

    @property
    def draws(self) -> pd.DataFrame:
        """The parameters, and the size of each smooth, by chain and draw."""
        values = np.concatenate([self._fit.params, self._fit.sizes], axis=2)
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(values.reshape(len(index), -1), index, self._fit.names)

    @property
    def priors(self) -> pd.Series:
        """The prior of each parameter. A default one for a threshold holds at the average covariates."""
        return pd.Series(self._fit.priors, name="prior")

    @property
    def params(self) -> pd.Series:
        """The posterior means."""
        return self._parameters.mean()

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations."""
        return self._parameters.std()

    @property
    def thresholds(self) -> pd.Series:
        """The cut-points, whatever their structure."""
        return pd.Series(self._design.layout.split(self.params.to_numpy()).theta, self._design.response.cuts)

    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance matrix."""
        return self._parameters.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Credible limits, in the columns 0 (lower) and 1 (upper)."""
        return pd.DataFrame(_limits(self._parameters, alpha).T, self.model._setup.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The posterior of each parameter, with the checks of its chains.

        The columns are ``estimate``, ``se``, ``lower``, ``upper``, ``prob_positive``, ``r_hat``,
        ``ess_bulk`` and ``ess_tail``.
        """
        draws = self.draws
        table = [draws.mean(), draws.std(), *_limits(draws, alpha), (draws > 0).mean(), self._fit.diagnostics]
        names = ["estimate", "se", "lower", "upper", "prob_positive", "r_hat", "ess_bulk", "ess_tail"]
        return pd.DataFrame(np.column_stack(table), draws.columns, names)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """For a logit link, the posterior median of exp(coefficient), with ``lower`` and ``upper``."""
        draws = self._parameters.iloc[:, summary.odds_positions(self._design, self._family)]
        table = np.exp(np.column_stack([draws.median(), *_limits(draws, alpha)]))
        return pd.DataFrame(table, draws.columns, ["odds_ratio", "lower", "upper"])

    def ranking(self, alpha: float = 0.05) -> pd.DataFrame:
        """As `OrdinalResults.ranking`, with credible intervals."""

        def estimate(matrix: Array) -> list[Array]:
            worths = self._predictor.params @ matrix.T
            return [worths.mean(axis=0), worths.std(axis=0, ddof=1), *_limits(worths, alpha)]

        return rank_items(self._design, estimate)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the posterior means of its effects, levels by effects."""
        return self._by_level(self._predictor.effects.mean(axis=0))

    @property
    def random_effects_sd(self) -> dict[str, pd.DataFrame]:
        """The posterior standard deviations of `random_effects`."""
        return self._by_level(self._predictor.effects.std(axis=0, ddof=1))

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """The posterior mean of each grouping factor's covariance matrix."""
        names, first, out = {name: own.columns for name, own in self.random_effects.items()}, 0, {}
        for name, columns in names.items():
            roots, first = self._predictor.factors[:, first : first + len(columns)], first + len(columns)
            out[name] = pd.DataFrame((roots @ roots.swapaxes(1, 2)).mean(axis=0), columns, columns)
        return out

    def predict(
        self,
        newdata: Any = None,
        which: str = "prob",
        *,
        effects: str | None = None,
        q: Any = None,
        scores: Any = None,
        offset: Any = None,
    ) -> Any:
        """Posterior means, with the arguments of `OrdinalMixedResults.predict`.

        A class or a quantile is that of the mean probabilities.
        """
        return self._prediction(self.model._setup.encode(newdata, offset), effects, which, q, scores).values()

    def get_prediction(
        self,
        newdata: Any = None,
        which: str = "prob",
        *,
        effects: str | None = None,
        scores: Any = None,
        offset: Any = None,
    ) -> PosteriorPrediction:
        """As `predict`, with posterior standard deviations and credible intervals."""
        new = self.model._setup.encode(newdata, offset)
        return PosteriorPrediction(self._prediction(new, effects, which, None, scores))

    def simulate(self, nsim: int = 1, rng: Any = None) -> pd.DataFrame:
        """Posterior predictive responses of the fitted rows and groups, a column for each draw."""

        def draw(rng: np.random.Generator) -> tuple[Array, Array]:
            members = individuals(self._design.frequency, len(self._design.sample))[0]
            rows = self._design.sample.predictors.take(members)
            chosen = rng.choice(len(self._parameters), nsim, replace=nsim > len(self._parameters))
            return members, np.hstack(
                [
                    levels_at(*self._at_draw(j, rows, members), rng.uniform(size=(len(members), 1)))
                    for j in chosen
                ]
            )

        return simulated(self._design, nsim, partial(draw, own_stream(rng)))

    def to_arviz(self, log_likelihood: bool = False) -> Any:
        """The draws and the sampler's statistics, for ArviZ. A factor's effects are called ``"u(g)"``.

        A parameter named chain or draw gets a trailing underscore. With `log_likelihood`, also that of each
        individual given the random effects, as ``arviz.loo`` needs.
        """
        fit, shape, dims = self._fit, self._fit.params.shape[:2], {}
        coords: dict[str, Any] = {}
        posterior = {
            name + "_" * (name in ("chain", "draw")): values.to_numpy().reshape(shape)
            for name, values in self.draws.items()
        }
        first = 0
        for name, frame in (self.random_effects if self._design.random else {}).items():
            posterior[f"u({name})"] = fit.effects[..., first : first + frame.size].reshape(
                *shape, *frame.shape
            )
            dims[f"u({name})"], first = [f"{name} level", f"{name} effect"], first + frame.size
            labels = [list(map(str, axis)) for axis in frame.axes]
            coords |= dict(zip(dims[f"u({name})"], labels, strict=True))
        statistics = dict(zip(STATISTICS, np.moveaxis(fit.statistics, -1, 0), strict=True))
        groups = {
            "posterior": posterior,
            "sample_stats": statistics | {"diverging": statistics["diverging"] > 0},
        }
        if log_likelihood:
            groups["log_likelihood"] = {self._design.response.name: self._pointwise().reshape(*shape, -1)}
        return inference_data(groups, coords, dims)

    def plot_trace(self, params: Any = None) -> "Figure":
        """Each chain's draws beside their histogram; by default of up to 8 parameters."""
        shown = np.r_[self._design.parametric, np.ones(self._fit.sizes.shape[2], bool)]
        names = self.draws.columns[shown][:8] if params is None else np.atleast_1d(params).tolist()
        for name in names:
            check_choice("params", name, self._fit.names)
        return plot_chains(self.draws[names], self._fit.statistics[..., 0] > 0)

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """The model, the posterior of its parameters, and how to read them."""
        design, frame, k = self._design, self.summary_frame(alpha), len(self.model._setup.index)
        groups = [(name, at) for name, at, _ in summary.parameter_groups(design)]
        groups += [
            ("Random effects", np.r_[design.layout.k_params : k]),
            ("Sizes of smooths", np.r_[k : len(frame)]),
        ]
        facts = [
            ("Formula", design.formula),
            ("Model", summary.equation(design, self._family)),
            ("Levels", summary.level_order(design)),
            *self._fit.facts,
            ("Divergences", f"{self.n_divergent:,}"),
        ]
        notes = [
            *summary.reading(design, self._family, tests=False),
            "Intervals are credible ones, and ESS is the smaller of the bulk and tail effective sample "
            "sizes. See .priors for the priors.",
            *(f"Warning: {caution}" for caution in self._fit.cautions),
        ]
        sections = [_section(name, frame.iloc[at], alpha) for name, at in groups if len(at)]
        return Summary(
            title or f"{summary.title(design, self._family)}, Bayesian fit", facts, sections, notes
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name in ("random_effects", "random_effects_sd", "cov_re"):
                raise UnavailableError("This model has no random effects.")
            if name.startswith("_") or not hasattr(OrdinalMixedResults, name):
                raise AttributeError(f"'BayesResults' object has no attribute {name!r}")
            raise UnavailableError(
                f"{name} belongs to a maximum likelihood fit, from fit(). For a posterior, compute what you "
                "need from draws, get_prediction() or simulate(), or compare models with arviz.loo and "
                "to_arviz(True)."
            )

    @cached_property
    def _parameters(self) -> pd.DataFrame:
        return self.draws.iloc[:, : len(self.model._setup.index)]

    @cached_property
    def _predictor(self) -> DrawsPredictor:
        random, params = self._design.random, self._parameters.to_numpy()
        return DrawsPredictor(
            self._family,
            self._design.layout,
            params,
            effects=self._fit.effects.reshape(len(params), self._fit.effects.shape[2]),
            clusters=random.clusters if random else None,
            factor=partial(_factor, random.covariances) if random else None,
        )

    def _prediction(self, new: NewRows, effects: str | None, *wanted: Any) -> PredictionRequest:
        design = self._design
        rows, codes, positions = new.predictors, None, new.positions
        if design.random is not None:
            rows, codes, positions = grouped_rows(design, None, new, effects or "conditional")
        elif effects is not None:
            raise InputError("effects applies only to a mixed model.")
        rows = rows if codes is None else GroupedRows(**vars(rows), codes=np.array(codes))
        target = make_target(design.response, *wanted)
        return PredictionRequest(design.response, self._predictor, target, rows, positions, new.index)

    def _at_draw(self, j: int, rows: ModelMatrices, members: Array) -> tuple[Predictor, ModelMatrices]:
        """The fitted `rows` of `members`, with that draw's effects in their offset."""
        own, random = self._predictor, self._design.random
        if random is not None:
            shift = (rows.random * own.effects[j, random.clusters.index[members].T]).sum(axis=0)
            rows = replace(rows, offset=shift if rows.offset is None else shift + rows.offset)
        return Predictor(own.family, own.layout, own.params[j, : own.layout.k_params]), rows

    def _pointwise(self) -> Array:
        design = self._design
        if design.random is not None and design.random.copies is not None:
            raise UnavailableError(
                "With group_weights only one copy of each cluster keeps its effects; write them out."
            )
        if design.frequency is not None and (design.frequency % 1).any():
            raise UnavailableError("The log-likelihood is by individual, so it needs whole-number weights.")
        members = individuals(design.frequency, len(design.sample))[0]
        check_cells(len(self._parameters), len(members), "The log-likelihoods", "Take fewer draws.")
        sample, out = design.sample.take(members), []
        for j in range(len(self._parameters)):
            predictor, rows = self._at_draw(j, sample.predictors, members)
            out.append(
                self.model._likelihood.on(replace(sample, predictors=rows)).row_values(predictor.params)
            )
        return np.array(out)

    def _by_level(self, values: Array) -> dict[str, pd.DataFrame]:
        if (random := self._design.random) is None:
            raise UnavailableError("This model has no random effects.")
        pairs = zip(random.factors, random.clusters.split(values), strict=True)
        return {f.name: pd.DataFrame(own, f.levels, f.effect_names) for f, own in pairs}

    @property
    def _smooths(self) -> "_Curves":
        labels = summary.curve_label(self._design, self._family), {"": "credible band"}
        return _Curves(self._design.penalties.terms, self._predictor.params, labels)


saving.RESULTS[BayesResults] = Kind("posterior", state.describe, state.restore)


@dataclass(frozen=True)
class _Curves:
    terms: list[SmoothTerm]
    params: Array
    labels: tuple[str, dict[str, str]]

    def title(self, term: SmoothTerm) -> str:
        return term.name

    def curve(self, term: SmoothTerm, x: Array, alpha: float) -> pd.DataFrame:
        heights = self.params[:, term.positions] @ (term.curve.unit * term.curve.basis(x)[term.indices])
        table = np.column_stack(
            [x, heights.mean(axis=0), heights.std(axis=0, ddof=1), *_limits(heights, alpha)]
        )
        return pd.DataFrame(table, columns=[*term.curve.variables, "estimate", "se", "lower", "upper"])


def _factor(covariances: Covariances, moments: Array) -> Array:
    return covariances.factor(covariances.from_moments(moments))


def _limits(draws: Any, alpha: float) -> Array:
    check_alpha(alpha)
    return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)


def _section(title: str, frame: pd.DataFrame, alpha: float) -> Section:
    cells = [
        [*format_estimates(row[:4], row[1]), f"{row[5]:.3f}", f"{min(row[6:]):.0f}"]
        for row in frame.to_numpy()
    ]
    return Section(
        title, frame, ["mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "R-hat", "ESS"], cells
    )
