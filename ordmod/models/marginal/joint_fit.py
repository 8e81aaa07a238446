"""Fits to tables of response patterns: by maximum likelihood, and by weighted least squares."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ordmod.core.marginal.equations import Equations
from ordmod.core.marginal.strata import patterns
from ordmod.core.mixed.clusters import group_values
from ordmod.core.rows import Array
from ordmod.design.frame.encoder import NewRows
from ordmod.design.kinds.new_clusters import NewClusters
from ordmod.design.kinds.strata import check_filled
from ordmod.design.random import individuals
from ordmod.diagnostics.goodness import judged_by_cells
from ordmod.diagnostics.nesting import check_nested
from ordmod.diagnostics.problem import Problem
from ordmod.exceptions import InputError
from ordmod.fitting.controls import Controls
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.prediction import PredictionRequest
from ordmod.models.marginal.joint_fitting import JointFit, fit_joint
from ordmod.models.marginal.table_problem import TableProblem

_REFIT = Controls(None, 300, 1e-8, None)
_ONLY_MEANS = "A model of the mean score has no {what}; leave scores= out to model the probabilities."


class _TableFit(JointFit):
    def pair_model(self) -> tuple[Equations, Array]:
        self.require(Need.DISTRIBUTION, "fitted distribution")
        return Equations(self.tables.rows, self.tables.strata.clusters, self.between), self.predictor.params

    def draw_like_fitted(
        self, clusters: NewClusters, nsim: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each new cluster is a further copy of a fitted one, or of some of its rows."""
        fitted = self.tables.strata.clusters
        places = clusters.in_fitted_clusters(fitted)
        units = group_values(
            np.searchsorted(fitted.edges, places, "right") - 1, clusters.codes, clusters.codes.max() + 1
        )
        members, levels = self.draw_clusters(np.bincount(units, minlength=len(fitted)), nsim, rng)
        # A row's draws come copy by copy, and within a copy once for each time that its weight repeats it.
        copy, repeat = (pd.Series(own).groupby(own).cumcount().to_numpy() for own in (units, fitted.order))
        rows, order = fitted.order[places], np.argsort(members, kind="stable")
        at = np.searchsorted(members[order], rows) + copy[clusters.codes] * np.bincount(fitted.order)[rows]
        return clusters.kept, levels[order[at + repeat[places]]]

    def plain_problem(self) -> Problem:
        (equations, params), tables = self.pair_model(), self.tables
        return TableProblem(
            rows=tables.rows,
            params=params,
            precision=0 * params,
            factor=1.0,
            equations=equations,
            alpha=np.empty(0),
            codes=self.panel.codes,
            robust=False,
            tables=tables,
            least_squares=not self.has(Need.LIKELIHOOD),
        )


class MarginalFit(_TableFit):
    @property
    def title(self) -> str:
        return super().title.replace(" model", " marginal model")

    def own_fit_test(self, method: str) -> ChiSquareTest | None:
        """The deviance and Pearson's statistic compare whole tables of response patterns."""
        if method not in ("deviance", "pearson"):
            return None
        if self.tables.likelihood is not None:
            check_filled(
                self.tables.strata, "A goodness-of-fit test", "Compare nested fits with ordmod.anova."
            )
        return self.table_fit(method)

    def own_ratio_test(self, small: Fit) -> ChiSquareTest | None:
        """A saturated association has a table for each stratum.

        So if the `small` model has fewer strata, it is refitted with these, and the test is of the margins.
        """
        if not isinstance(small, MarginalFit):
            return None
        check_nested(small.likelihood, self.likelihood)
        if not (np.array_equal(small.panel.codes, self.panel.codes) and self.tables.contains(small.tables)):
            raise InputError(
                "The restricted fit must have the same clusters, and the same association or a special case "
                "of it."
            )
        fit: JointFit = small
        if small.tables.likelihood is None:
            fit = fit_joint(MarginalFit, replace(small.tables, strata=self.tables.strata), _REFIT)
        if fit.k_free >= self.k_free:
            raise InputError(
                "The restricted fit must have fewer parameters; call compare_lr_test on the larger one."
            )
        if not (self.converged and fit.converged):
            raise InputError("A likelihood-ratio test needs two converged fits; see their .convergence.")
        return ChiSquareTest("LR", max(2 * (self.llf - fit.llf), 0), self.k_free - fit.k_free)

    def draw_clusters(self, counts: Array, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        strata, members, levels = self.tables.strata, [], []
        pairs = zip(strata.tables, self.probabilities, strict=True)
        tables = {
            unit: column
            for (batch, _), prob in pairs
            for unit, column in zip(batch.units, prob.T, strict=True)
        }
        for batch in strata.clusters.by_size:
            copies, cells = (
                individuals(counts[batch.units], len(batch.units))[0],
                patterns(len(batch.rows), strata.n_levels)[0],
            )
            for stratum, at in pd.Series(copies).groupby(strata.stratum[batch.units[copies]]):
                members.append(batch.rows.T[at.to_numpy()].ravel())
                drawn = rng.choice(cells.shape[1], (len(at), nsim), p=tables[stratum] / tables[stratum].sum())
                levels.append(cells[:, drawn].swapaxes(0, 1).reshape(-1, nsim))
        return np.concatenate(members), np.vstack(levels)

    @cached_property
    def llnull(self) -> float:
        """The maximum log-likelihood with thresholds alone in the margins, and this association."""
        tables = self.tables
        rows = tables.rows.without_terms()
        likelihood = tables.likelihood and replace(tables.likelihood, rows=rows)
        found = replace(tables, rows=rows, likelihood=likelihood).maximise(
            rows.start(), 300, 1e-8, lambda: None, free=True
        )
        return found[0].last.value if found is not None and found[0].stop == "converged" else np.nan

    @property
    def k_estimated(self) -> float:
        return self.k_free

    def table_fit(self, method: str) -> ChiSquareTest:
        strata = self.tables.strata
        tables = [
            strata.distinguishable(batch, counts, prob * batch.copies)
            for (batch, counts), prob in zip(strata.tables, self.probabilities, strict=True)
        ]
        counts, cells = map(np.concatenate, zip(*tables, strict=True))
        seen, expected = counts[counts > 0], cells[counts > 0]
        total = 2 * seen @ np.log(seen / expected) if method == "deviance" else seen @ (seen / expected - 1)
        df = self.df_fit - int(strata.n_cells.sum()) + len(cells)
        return judged_by_cells(method.capitalize(), float(total), df, cells)


class WLSFit(_TableFit):
    lacks: ClassVar = {
        Need.LIKELIHOOD: "{what} needs a likelihood, which least squares does not have. Use "
        "goodness_of_fit(), Wald tests or estimator='marginal-ml'."
    }
    fit_tests = ("wald",)

    @property
    def title(self) -> str:
        return f"{super().title}, by weighted least squares"

    def own_fit_test(self, method: str) -> ChiSquareTest:
        """The weighted sum of squares of the sample margins about the model."""
        return ChiSquareTest("Residual", max(-2 * self.llf, 0), self.df_fit)


class MeanScoreFit(WLSFit):
    lacks = WLSFit.lacks | {Need.DISTRIBUTION: _ONLY_MEANS, Need.LEVELS: _ONLY_MEANS}

    @property
    def title(self) -> str:
        return "Mean score model, by weighted least squares"

    @property
    def default_scale(self) -> str:
        return "mean"

    def check_scale(self, which: str, scores: Any) -> None:
        if which != "mean" or scores is not None:
            self.require(Need.DISTRIBUTION, "predictions but the mean of its own scores")

    def prediction(
        self, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any], errors: bool
    ) -> PredictionRequest:
        self.check_scale(wanted[0], wanted[2])
        request = super().prediction(new, effects, wanted, errors)
        # A linear mean is not confined to the range of the scores, and nor are its intervals.
        return replace(request, target=replace(request.target, scores=np.array([-np.inf, np.inf])))
