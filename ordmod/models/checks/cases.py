"""Row by row: influence, residuals, simulation, and the plots that set the data beside the fit."""

from dataclasses import fields
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import check_choice, listing, own_stream, warn
from ordmod.core.families import FAMILIES
from ordmod.core.links import LINKS
from ordmod.core.mixed.clusters import group_values
from ordmod.core.rows import Array
from ordmod.design.added_terms import column_of, labelled_groups, observation_index
from ordmod.design.frame.variable import numbers
from ordmod.design.random import individuals
from ordmod.diagnostics.deletion import Cases, one_step, refits
from ordmod.diagnostics.goodness import count_tables, quantile_groups
from ordmod.diagnostics.independent import FirthProblem, IndependentProblem
from ordmod.diagnostics.influence import Influence
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.residuals import KINDS, Fitted, quantile_residuals
from ordmod.diagnostics.simulation import levels_at, simulated
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import NOT_VALID
from ordmod.fitting.progress import progress_bar
from ordmod.graphics.checks import draw_normal_quantiles, draw_residuals, plot_counts, plot_logits
from ordmod.graphics.style import label_levels, make_axes, shorten
from ordmod.models.results import BaseResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Plots show at most so many individuals, groups and levels.
_MOST_POINTS, _MOST_GROUPS, _MOST_LEVELS = 100_000, 12, 30


class CaseChecks(BaseResults):
    def get_influence(
        self,
        method: str = "onestep",
        by: Any = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Influence:
        """What deleting each case does to the estimates. Any smoothness stays as it was chosen.

        Parameters
        ----------
        method : {"onestep", "exact"}
            One Newton step with the information of the other cases, refitting only where little is left; or a
            refit for every case.
        by : str or array_like, optional
            A column whose levels are the cases. By default they are the rows (one individual of each, under
            frequency weights), or in mixed and marginal fits the clusters.
        n_jobs : int, optional
            Processes for the refits, as in joblib.
        """
        check_choice("method", method, ("onestep", "exact"))
        self._require_converged("Influence")
        self._design.require_all_drawn("Influence")
        self._fit.warn_if_crossed(NOT_VALID)
        problem, maximised = self._problem(), self._has_likelihood and self._fit.method != "firth"
        if self._fit.method == "firth":
            own = {field.name: getattr(problem, field.name) for field in fields(problem)}
            problem = FirthProblem(individuals=self.nobs / problem.size, **own)
        cases, index = self._cases(problem, by)
        information = problem.local(
            "observed" if isinstance(problem, IndependentProblem) else None
        ).information
        k, (estimates, jacobian) = len(information), self._to_user(problem.params)
        check_cells(len(cases), 3 * k, "The table of changes", "Use by= for fewer cases.")
        with progress_bar(progress, "Deleting cases") as tick:
            moves, leverage, poor = one_step(cases, information, tick)
            again = np.arange(len(cases)) if method == "exact" else np.flatnonzero(poor)
            found = refits(cases, again, moves[again], n_jobs, tick) if len(again) else []

        dfbeta = moves @ jacobian.times(np.eye(len(estimates), k))[:k].T
        finite, distance = np.ones(len(cases), bool), np.full(len(cases), np.nan)
        top = problem.value(problem.params) if found and maximised else np.nan
        for case, refit in zip(again, found, strict=True):
            finite[case], moves[case] = refit.finite, (problem.params - refit.params)[:k]
            dfbeta[case] = (estimates - self._to_user(refit.params)[0])[:k] if refit.finite else np.nan
            if refit.finite and maximised:
                distance[case] = max(2 * (top - problem.value(refit.params)), 0)
        if not finite.all():
            warn(
                f"Without {listing(index[~finite])}, an estimate is infinite or undetermined, so the "
                "changes are NaN: the fit rests on those cases.",
                OrdmodWarning,
            )
        quadratic = np.where(
            finite, problem.factor * np.einsum("nk,nk->n", moves @ information, moves), np.inf
        )
        measures = {
            "cooks_distance": quadratic / self._k_effective if k == len(estimates) else quadratic / k,
            "likelihood_distance": np.where(np.isnan(distance), quadratic, distance),
            "leverage": leverage,
            "refitted": np.isin(np.arange(len(cases)), again),
            "finite": finite,
        }
        names, codes = (
            self.model._setup.index[:k],
            problem.units.codes if cases.codes is None else cases.codes,
        )
        shown, misfit = list(names[self._parametric[:k]]), partial(self._case_residuals, codes)
        return Influence(
            pd.DataFrame(dfbeta, index, names, copy=False),
            self.bse[:k],
            pd.DataFrame(measures, index),
            shown,
            misfit,
        )

    def _cases(self, problem: Problem, by: Any) -> tuple[Cases, pd.Index]:
        design = self._design
        if by is not None:
            codes, labels = labelled_groups(design, "by", by)
            if len(labels) < 2:
                raise InputError("by= has a single value, so deleting it leaves nothing to fit.")
            return Cases(problem, codes), labels
        if design.random is not None:
            clusters = design.random.clusters
            return Cases(problem, None if clusters.nested else clusters.codes[0]), design.random.factors[
                0
            ].levels
        if design.panel is not None and design.panel.name is not None:
            if len(problem.units.copies) != len(design.panel.labels) or len(design.panel.labels) < 2:
                raise InputError(
                    "Influence deletes whole series, and there are too few; look at get_residuals()."
                )
            return Cases(problem), design.panel.labels.rename(design.panel.name)
        return Cases(problem), observation_index(design)

    def _case_residuals(self, codes: Array) -> Array:
        """The mean Pearson residual of each case's rows."""
        fitted = self._fitted()
        residuals = fitted.residuals(
            "quantile" if self._design.censored else "pearson",
            np.arange(self._design.response.n_cuts + 1.0),
            own_stream(0),
        )
        return np.bincount(codes, residuals * fitted.weights) / np.bincount(codes, fitted.weights)

    def plot_influence(self, by: Any = None, labels: int = 3, *, ax: "Axes | None" = None) -> "Figure":
        """Each case's residual against its leverage, by Cook's distance; see `get_influence`."""
        return self.get_influence(by=by).plot_influence(labels, ax=ax)

    def get_residuals(
        self, kind: str = "quantile", rng: Any = None, *, scores: Any = None, effects: str | None = None
    ) -> pd.Series:
        """A residual for each row, or each non-empty cell of a table of counts; positive for a high level.

        Parameters
        ----------
        kind : str
            "quantile" is random, and standard normal if the model holds. "surrogate" is the same draw on the
            link's scale, less the link's mean. "probability-scale" is P(Y < y) - P(Y > y). "pearson" is the
            standardised score, and "deviance" the signed root of -2 log P(Y = y). These are for one
            individual, whatever the weights.
        rng : int or Generator, optional
            For the random kinds.
        scores : list or dict, optional
            For "pearson", as in `predict`.
        effects : {"marginal", "conditional", "zero"}, optional
            In a mixed model, as in `predict`. Only "marginal", the default, gives normal quantile residuals.
        """
        check_choice("kind", kind, KINDS)
        if scores is not None and kind != "pearson":
            raise InputError("scores applies only to kind='pearson'.")
        values = self._fitted(effects).residuals(
            kind, self._design.response.read_scores(scores), own_stream(rng)
        )
        values[self._crossed_rows("have no residual, and get NaN")] = np.nan
        return pd.Series(values, observation_index(self._design), name=kind)

    def _crossed_rows(self, consequence: str) -> Array:
        """Which observations have no distribution. If there are any, a warning says what follows for them."""
        if not self._fit.crossed:
            return np.zeros(len(self._design.sample), bool)
        crossed = self._fit.predictor.crossed(self._standard_rows())
        self._fit.warn_if_crossed(f"Those {int(crossed.sum()):,} {consequence}.")
        return crossed

    def simulate(self, nsim: int = 1, rng: Any = None) -> pd.DataFrame:
        """New responses at the fitted covariates: a row for each individual, and a column for each draw.

        A row with a frequency weight is repeated that often. A mixed model draws new random effects, and a
        marginal one keeps its fitted association.
        """

        def draw() -> tuple[Array, Array]:
            crossed = self._crossed_rows("cannot be simulated, and get NaN")
            members, levels = self._draw(nsim, own_stream(rng))
            return members, np.where(crossed[members, None], -1, levels)

        return simulated(self._design, nsim, draw)

    def _draw(self, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The observation behind each individual, and its levels, (individuals, nsim)."""
        members = individuals(self._design.frequency, len(self._design.sample))[0]
        return members, levels_at(
            self._fit.predictor, self._standard_rows().take(members), rng.uniform(size=(len(members), nsim))
        )

    def plot_diagnostics(self, rng: Any = 0) -> "Figure":
        """Quantile residuals against normal quantiles and the fitted mean; counts; Cook's distances."""
        figure, axes = make_axes(4, 3.4, None, 4.8)
        fitted, response = self._fitted(), self._design.response
        residuals, members = self._plotted_residuals(fitted, rng)
        draw_normal_quantiles(axes[0], residuals)
        label = (
            f"Fitted mean {'rank ' if response.values is None else ''}of {response.name}"
            if self.model._spec.ordinal
            else "Fitted location"
        )
        draw_residuals(axes[1], fitted.mean(response.read_scores(None))[members], residuals, label)
        if self._design.censored:
            axes[2].text(0.5, 0.5, "Counts need exact levels", ha="center")
            axes[2].set_axis_off()
        else:
            self.plot_fitted_counts(ax=axes[2])
        try:
            self.get_influence().plot_index(ax=axes[3])
        except InputError as error:
            axes[3].text(0.5, 0.5, fill(str(error), 45), ha="center", va="center")
            axes[3].set_axis_off()
        return figure

    def plot_residuals(self, variable: Any, rng: Any = 0, *, ax: "Axes | None" = None) -> "Figure":
        """Quantile residuals against a column, with their means in bins or by level."""
        column, (figure, (axis,)) = column_of(self._design, "variable", variable), make_axes(1, 3.8, ax, 5.5)
        residuals, members = self._plotted_residuals(self._fitted(), rng)
        codes, labels = (
            self._plot_groups(variable) if column.coded else (numbers(column, " to be plotted"), None)
        )
        draw_residuals(axis, codes.astype(float)[members], residuals, column.name)
        if labels is not None:
            label_levels(axis, labels)
        return figure

    def _plotted_residuals(self, fitted: Fitted, rng: Any) -> tuple[Array, Array]:
        """One for each individual, or for a sample of them; and their observations."""
        rng, total = own_stream(rng), fitted.counts.sum()
        if total > _MOST_POINTS or self._design.survey_weighted:
            members = rng.choice(
                len(fitted), min(round(total), _MOST_POINTS), p=fitted.weights / fitted.weights.sum()
            )
        else:
            members = individuals(fitted.counts, len(fitted))[0]
        members = members[~self._crossed_rows("have no residual, and are not drawn")[members]]
        return quantile_residuals(fitted.position()[:, members], rng), members

    def plot_fitted_counts(self, by: Any = None, *, ax: "Axes | None" = None) -> "Figure":
        """Observed and fitted counts of each level; with `by`, for each value or quartile of a column."""
        self._fit.warn_if_crossed("They count as zero here, so the fitted counts are too large.")
        fitted, response = self._fitted(), self._design.response
        codes, labels = (np.zeros(len(fitted), int), pd.Index([""])) if by is None else self._plot_groups(by)
        if ax is not None and by is not None:
            raise InputError("ax takes one panel, so it cannot be used with by=.")
        levels = pd.Index(response.labels, name=response.name)
        if len(levels) > _MOST_LEVELS:
            observed, expected, levels = self._binned_counts(fitted, codes, levels)
        else:
            observed, expected = count_tables(fitted, codes)
        titles = [""] if by is None else [f"{labels.name} = {label}" for label in labels]
        tables = [
            pd.DataFrame({"observed": seen, "fitted": own}, levels)
            for seen, own in zip(observed, expected, strict=True)
        ]
        return plot_counts(dict(zip(titles, tables, strict=True)), ax)

    def _binned_counts(self, fitted: Fitted, codes: Array, levels: pd.Index) -> tuple[Array, Array, pd.Index]:
        """For a response with many levels, counts in its tenths."""
        bins = group_values(
            quantile_groups(1.0 * fitted.level, fitted.weights, 10), fitted.level, len(levels)
        )
        inside = [1.0 * (bins == j) for j in range(bins.max() + 1)]
        observed = [np.bincount(codes, fitted.weights * own[fitted.level]) for own in inside]
        expected = [np.bincount(codes, fitted.weights * fitted.mean(own)) for own in inside]
        names = [f"to {shorten(levels[own > 0][-1])}" for own in inside]
        return np.transpose(observed), np.transpose(expected), pd.Index(names, name=levels.name)

    def plot_empirical_logits(self, by: Any = None, *, ax: "Axes | None" = None) -> "Figure":
        """The data's logits at each cut, for each value or quartile of a column (Fu 2000, Figure 2.2).

        A family suits the data if its lines are parallel. There is a panel for each of the three, or with
        `ax` for the fit's own. `by` defaults to the first predictor. 0.5 is added to each count.
        """
        design, own, logit = self._design, self.model._likelihood.family, LINKS["logit"]
        if by is None and not design.encoder.inputs:
            raise InputError("The model has no predictor; name a column with by=.")
        codes, labels = self._plot_groups(design.encoder.inputs[0] if by is None else by)
        size = design.response.n_cuts + 1
        cells = np.bincount(
            self._fitted().level * len(labels) + codes, self._fitted().weights, size * len(labels)
        )
        counts, cuts = (
            cells.reshape(size, -1) + 0.5 * min(1, 10 / size),
            pd.Index(design.response.cuts, name=f"Cut of {design.response.name}"),
        )
        families = [
            own if name == self.model._spec.family else kind.of(logit) for name, kind in FAMILIES.items()
        ]
        tables = {
            f"{family.title.capitalize()}\n{family.event.format(y='Y')}": pd.DataFrame(
                logit.ppf(family.event_probabilities(counts)).T, labels, cuts
            )
            for family in (families if ax is None else [own])
        }
        return plot_logits(tables, "Empirical logit", ax)

    def _plot_groups(self, by: Any) -> tuple[Array, pd.Index]:
        codes, labels = labelled_groups(self._design, "by", by)
        if len(labels) <= _MOST_GROUPS:
            return codes, labels
        if labels.dtype.kind not in "iuf":
            raise InputError(
                f"{labels.name!r} has {len(labels):,} values, too many to draw; group them into at most "
                f"{_MOST_GROUPS}."
            )
        quartile = quantile_groups(1.0 * codes, self._fitted().weights, 4)
        ends = pd.Series(labels.to_numpy()[codes]).groupby(quartile).agg(["min", "max"])
        return quartile, pd.Index(
            [f"{low:.4g} to {high:.4g}" for low, high in ends.to_numpy()], name=labels.name
        )
