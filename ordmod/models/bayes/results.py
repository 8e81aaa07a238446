"""The results of a Bayesian fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._display import captioned, credible_limits
from ordmod._limits import check_cells
from ordmod._messages import check_choice, read_alpha
from ordmod.bayes.priors import applicable_priors
from ordmod.bayes.sampler import STATISTICS, inference_data
from ordmod.core.rows import Array
from ordmod.design.random import individuals
from ordmod.exceptions import InputError
from ordmod.fitting.needs import Need
from ordmod.graphics.chains import plot_chains
from ordmod.inference.uncertainty import Draws, summarise
from ordmod.models.bayes import predictive, state
from ordmod.models.bayes.fit import PosteriorFit
from ordmod.models.delegation import attribute, method
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.mixed.results import OrdinalMixedResults
from ordmod.models.refits.updating import updated_model
from ordmod.models.results import Results
from ordmod.models.saving import Kind
from ordmod.models.serial.occupancy import MarkovChain
from ordmod.postfit.answers import intercepts
from ordmod.report import summary
from ordmod.report.document import Section, Summary, format_estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLER = ("priors", "draws", "chains", "tune", "target_accept", "rng", "n_jobs", "progress")
_CRITERIA = ("llf", "aic", "bic", "anova")


class BayesResults(Results, stored=Kind("posterior", state.describe, state.restore)):
    """A posterior, from ``fit_bayes``. Estimates are its means, errors its standard deviations, and intervals
    are equal-tailed credible ones.

    Attributes
    ----------
    converged : bool
        Whether the chains agree, have enough effective draws, and had no divergence.
    n_divergent : int
        The draws that followed a divergence.
    """

    _fit: PosteriorFit

    def __init__(self, model: Any, fit: PosteriorFit) -> None:
        super().__init__(model, fit)
        self._sampled, self.n_divergent = fit.sampled, int(fit.sampled.statistics[..., 0].sum())

    n_groups = attribute(intercepts.n_groups)
    icc = method(intercepts.icc)
    posterior_predictive_check = method(predictive.posterior_predictive_check)
    plot_ppc = method(predictive.plot_ppc)
    absorbing = attribute(MarkovChain.absorbing, "_chain")
    transition_matrix = method(MarkovChain.transition_matrix, "_chain")
    occupancy = method(MarkovChain.occupancy, "_chain")
    time_in_states = method(MarkovChain.time_in_states, "_chain")
    plot_occupancy = method(MarkovChain.plot_occupancy, "_chain")

    @property
    def draws(self) -> pd.DataFrame:
        """The parameters, and the size of each smooth, by chain and draw."""
        values = np.concatenate([self._sampled.params, self._sampled.sizes], axis=2)
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(values.reshape(len(index), -1), index, self._sampled.names)

    @property
    def priors(self) -> pd.Series:
        """The prior of each parameter. A default one for a threshold holds at the average covariates."""
        return pd.Series(self._sampled.priors, name="prior")

    def conf_int(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """Equal-tailed credible intervals for the parameters.

        Returns
        -------
        DataFrame
            By parameter, the columns 0 (lower) and 1 (upper).

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
        >>> posterior = model.fit_bayes(draws=500, chains=2, rng=1)
        >>> lower, upper = posterior.conf_int().loc["temp[T.warm]"]
        >>> bool(0 < lower < upper)
        True
        """
        alpha = read_alpha(alpha, level)
        return captioned(pd.DataFrame(self._fit.limits(alpha), self._fit.index), "", credible_limits(alpha))

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """The posterior of each parameter, with the checks of its chains.

        Returns
        -------
        DataFrame
            By parameter: ``estimate``, ``se``, ``lower``, ``upper``, ``prob_positive``, ``r_hat``,
            ``ess_bulk`` and ``ess_tail``.

        References
        ----------
        Vehtari, Gelman, Simpson, Carpenter & Bürkner (2021), Rank-normalization, folding, and localization,
        Bayesian Analysis 16.

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
        >>> posterior = model.fit_bayes(draws=500, chains=2, rng=1)
        >>> round(float(posterior.summary_frame().loc["temp[T.warm]", "prob_positive"]), 2)
        1.0
        """
        alpha = read_alpha(alpha, level)
        draws = self.draws
        table = [summarise(draws.to_numpy().T, alpha), (draws > 0).mean(), self._sampled.diagnostics]
        names = ["estimate", "se", "lower", "upper", "prob_positive", "r_hat", "ess_bulk", "ess_tail"]
        frame = pd.DataFrame(np.column_stack(table), draws.columns, names)
        return captioned(frame, self._fit.title, Draws.about_limits(alpha))

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the posterior means of its effects, levels by effects."""
        return self._by_level(self._fit.predictor.effects.mean(axis=0))

    @property
    def random_effects_sd(self) -> dict[str, pd.DataFrame]:
        """The posterior standard deviations of `random_effects`."""
        return self._by_level(self._fit.predictor.effects.std(axis=0, ddof=1))

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """The posterior mean of each grouping factor's covariance matrix."""
        names, first, out = {name: own.columns for name, own in self.random_effects.items()}, 0, {}
        for name, columns in names.items():
            roots, first = self._fit.predictor.factors[:, first : first + len(columns)], first + len(columns)
            out[name] = pd.DataFrame((roots @ roots.swapaxes(1, 2)).mean(axis=0), columns, columns)
        return out

    def update(self, formula: str | None = None, data: Any = None, **options: Any) -> "BayesResults":
        """Sample again, with another formula, data, or keywords of `ordmod.ordinal` or ``fit_bayes``.

        Parameters
        ----------
        **options
            Any argument of ``fit_bayes`` that is not given stays as it was. Of the priors, those stay whose
            keys name something in the new model.

        Returns
        -------
        BayesResults

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
        >>> posterior = model.fit_bayes(draws=500, chains=2, rng=1)
        >>> posterior.update("~ . + contact").params.index[:2].tolist()
        ['temp[T.warm]', 'contact[T.yes]']
        """
        given = {name: options.pop(name) for name in _SAMPLER if name in options}
        kept = self._fit.options | dict(zip(("chains", "draws"), self._sampled.params.shape, strict=False))
        if "priors" not in kept | given:
            raise InputError(
                "This posterior was saved by a release that kept its priors only in words; see .priors. Give "
                "them again as priors=, or priors={} for the defaults."
            )
        model = updated_model(self, formula, data, options)
        kept["priors"] = applicable_priors(kept.get("priors", {}), model._design)
        return model.fit_bayes(**kept | given)

    def to_arviz(
        self, log_likelihood: bool = False, *, posterior_predictive: bool | None = None, rng: Any = 0
    ) -> Any:
        """The draws and the sampler's statistics, for ArviZ. A factor's effects are called ``"u(g)"``.

        A parameter named chain or draw gets a trailing underscore.

        Parameters
        ----------
        log_likelihood : bool
            Whether to add that of each individual given the random effects, as ``arviz.loo`` needs.
        posterior_predictive : bool, optional
            Whether to add the responses, and a replicate of them at each draw, as ``arviz.plot_ppc`` needs.
            Levels that are not numbers become 1, 2, ... By default they are added if the responses are
            known exactly and the replicates come to at most 20 million numbers.
        rng : int or Generator, optional
            The seed of the replicates.

        Returns
        -------
        InferenceData
            Or from ArviZ 1 on, a DataTree.

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
        >>> traces = model.fit_bayes(draws=500, chains=2, rng=1).to_arviz()
        >>> traces["observed_data"]["rating"].shape
        (72,)
        """
        fit, shape, dims = self._sampled, self._sampled.params.shape[:2], {}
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
            self._fit.require(Need.INDIVIDUALS, "The log-likelihood")
            members = individuals(self._design.frequency, len(self._design.sample))[0]
            check_cells(shape[0] * shape[1], len(members), "The log-likelihoods", "Take fewer draws.")
            groups["log_likelihood"] = {self._design.response.name: self._fit.log_likelihoods(members)}
        groups |= predictive.arviz_groups(self._fit, posterior_predictive, rng)
        return inference_data(groups, coords, dims)

    def plot_trace(self, params: Any = None) -> "Figure":
        """Each chain's draws beside their histogram. Chains that have mixed lie on top of each other.

        Parameters
        ----------
        params : str or list, optional
            The names of the parameters. By default the first 8, apart from the coefficients of smooths.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
        >>> posterior = model.fit_bayes(draws=500, chains=2, rng=1)
        >>> figure = posterior.plot_trace("temp[T.warm]")
        """
        shown = np.r_[self._design.parametric, np.ones(self._sampled.sizes.shape[2], bool)]
        names = self.draws.columns[shown][:8] if params is None else np.atleast_1d(params).tolist()
        for name in names:
            check_choice("params", name, self._sampled.names)
        return plot_chains(self.draws[names], self._sampled.statistics[..., 0] > 0)

    def summary(
        self, alpha: float = 0.05, title: str | None = None, *, level: float | None = None
    ) -> Summary:
        """The model, the posterior of its parameters, and how to read them.

        Returns
        -------
        Summary
            Print it, or show it in a notebook. It also has ``as_html()``, ``as_latex()`` and ``tables``.

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
        >>> posterior = model.fit_bayes(draws=500, chains=2, rng=1)
        >>> "credible" in posterior.summary().as_text()
        True
        """
        alpha = read_alpha(alpha, level)
        design, frame, k = self._design, self.summary_frame(alpha), len(self._fit.index)
        groups = [(name, at) for name, at, _ in summary.parameter_groups(design)]
        groups += [
            ("Random effects", np.r_[design.layout.k_params : k]),
            ("Sizes of smooths", np.r_[k : len(frame)]),
        ]
        facts = [
            ("Formula", design.formula),
            ("Model", summary.equation(design, self._fit.family)),
            ("Levels", summary.level_order(design)),
            *self._sampled.facts,
            ("Divergences", f"{self.n_divergent:,}"),
        ]
        notes = [
            *summary.reading(design, self._fit.family, tests=False),
            "Intervals are credible ones, and ESS is the smaller of the bulk and tail effective sample "
            "sizes. See .priors for the priors.",
            *(f"Warning: {caution}" for caution in self._fit.cautions),
        ]
        sections = [_section(name, frame.iloc[at], alpha) for name, at in groups if len(at)]
        return Summary(title or self._fit.title, facts, sections, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # A member that refuses lands here too, since a refusal is an AttributeError.
            foreign = not (name.startswith("_") or hasattr(type(self), name))
            if foreign and hasattr(OrdinalMixedResults if self._design.random else OrdinalResults, name):
                use = "Compare posteriors with ordmod.compare, or use" if name in _CRITERIA else "Use"
                self._fit.require(Need.OPTIMUM, name, f"{use} .model.fit().{name}.")
            return super().__getattr__(name)

    @property
    def _chain(self) -> MarkovChain:
        self._fit.require(Need.CHAIN, "This")
        return MarkovChain(self._fit, self.model._history)

    def _by_level(self, values: Array) -> dict[str, pd.DataFrame]:
        self._fit.require(Need.NORMAL_EFFECTS, "This")
        random = self._design.random
        assert random is not None
        pairs = zip(random.factors, random.clusters.split(values), strict=True)
        return {f.name: pd.DataFrame(own, f.levels, f.effect_names) for f, own in pairs}


def _section(title: str, frame: pd.DataFrame, alpha: float) -> Section:
    cells = [
        [*format_estimates(row[:4], row[1]), f"{row[5]:.3f}", f"{min(row[6:]):.0f}"]
        for row in frame.to_numpy()
    ]
    return Section(
        title, frame, ["mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "R-hat", "ESS"], cells
    )
