"""The stages of a fit to tables of response patterns, by maximum likelihood or weighted least squares."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ordmod.core.convergence import ConvergenceCheck, Spectrum, check_convergence
from ordmod.core.dispersion import check_row_convergence
from ordmod.core.information import DenseInformation
from ordmod.core.likelihood import Likelihood
from ordmod.core.marginal.constrained import constrained_maximum
from ordmod.core.marginal.joint import Dale, JointLikelihood, Loglinear, Profiled, fisher_scoring
from ordmod.core.marginal.least_squares import Functions, LeastSquares
from ordmod.core.marginal.strata import Strata, Tabulated, covariances, patterns
from ordmod.core.mixed.clusters import is_nested
from ordmod.core.rows import Array
from ordmod.core.scaling import Scaling
from ordmod.core.solvers.newton import OptimizeResult
from ordmod.design.association import GlobalOddsRatio, LocalOddsRatio, differs_by_pair, estimates_spacings
from ordmod.design.build import Design
from ordmod.design.kinds.pairs import Pairs, pair_design
from ordmod.design.kinds.strata import thin_tables
from ordmod.diagnostics.nesting import spans
from ordmod.exceptions import InputError
from ordmod.fitting.conclusion import Solution, conclude
from ordmod.fitting.controls import Controls
from ordmod.fitting.fit import SEPARATION_REMEDY
from ordmod.fitting.independent import iterate
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.progress import progress_bar
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import Dense
from ordmod.inference.predictor import MeanPredictor, Predictor
from ordmod.inference.robust import CovarianceChoice
from ordmod.models.marginal.association import Association
from ordmod.models.marginal.fit import ClusteredFit
from ordmod.models.marginal.structures import Described, describe_global

_SATURATED = Described("saturated", "", [])


@dataclass(frozen=True, kw_only=True)
class JointFit(ClusteredFit):
    """`probabilities` are those of the tables' cells. `k_free` counts the parameters of the association too.

    After least squares there are no tables, and `llf` is minus half the residual chi-square on `df_fit`.
    """

    tables: "Tables"
    between: Tabulated
    probabilities: list[Array]
    k_free: int
    df_fit: int


@dataclass(frozen=True)
class Tables:
    """A model of the `strata`, on standardised `rows`. No `likelihood` means a saturated association."""

    setup: Setup
    scaling: Scaling
    rows: Likelihood
    strata: Strata
    likelihood: JointLikelihood | None = None
    described: Described = _SATURATED

    def with_association(self) -> "Tables":
        panel, strata = self.setup.design.panel, self.strata
        assert panel is not None
        structure = panel.structure
        if structure == "saturated":
            return self
        pairs = Pairs(panel, strata.pooled, self.setup.design.response.cuts)
        if isinstance(structure, GlobalOddsRatio):
            if strata.pooled.sizes.max() > 2:
                raise InputError(
                    "Global odds ratios fix the joint distribution of two responses only (Dale's model), but "
                    f"clusters of {panel.name!r} have up to {strata.pooled.sizes.max()}. Use "
                    "association='local', or GEE."
                )
            columns, spec = pair_design(pairs, structure)
            return replace(
                self,
                likelihood=Dale(self.rows, strata, columns),
                described=describe_global(structure, spec, pairs),
            )
        if not isinstance(structure, LocalOddsRatio):
            return replace(
                self,
                likelihood=Loglinear(self.rows, strata, None),
                described=Described("independence", "", []),
            )
        if estimates_spacings(structure):
            raise InputError(
                f"{structure!r} is not log-linear. For a likelihood use 'uniform' or 'category.exch'; or use "
                "GEE."
            )
        names = (
            [f"pair[{label}]" for label in pairs.labels(repr(structure))]
            if differs_by_pair(structure)
            else ["Intercept"]
        )
        described = Described(
            f"pairwise log-linear, {structure.structure}", "Conditional log local odds ratio", names
        )
        return replace(
            self,
            likelihood=Loglinear(self.rows, strata, pairs.kinds * differs_by_pair(structure)),
            described=described,
        )

    def contains(self, other: "Tables") -> bool:
        """Whether the association of `other`, on the same clusters, is a special case of this one's."""
        ours, theirs = self.likelihood, other.likelihood
        if theirs is not None and not theirs.k_association:
            return True
        if ours is None:
            return is_nested(self.strata.stratum, other.strata.stratum)
        if isinstance(ours, Dale) and isinstance(theirs, Dale):
            return spans(_by_cluster(self.strata, ours), _by_cluster(other.strata, theirs), center=False)
        return (
            type(ours) is type(theirs)
            and (ours.k_association > 0)
            and set(other.described.names) <= {"Intercept", *self.described.names}
        )

    def maximise(
        self, start: Array, maxiter: int, tol: float, tick: Callable[[], None], free: bool
    ) -> tuple[OptimizeResult, list[Array]] | None:
        """The path and the tables. Unless `free`, the margins stay at `start`; None if that is impossible."""
        if Predictor(self.rows.family, self.rows.layout, start).crossed(
            self.rows.sample.predictors
        ).any() or not np.isfinite(self.rows.value(start)):
            return None
        if self.likelihood is None:
            with np.errstate(all="ignore"):
                return constrained_maximum(self.rows, self.strata, start, maxiter, tol, tick, free)
        alpha = np.zeros(self.likelihood.k_association)
        objective = self.likelihood if free else Profiled(self.likelihood, start)
        path = fisher_scoring(objective, np.r_[start, alpha] if free else alpha, maxiter, tol, tick)
        if path is None:
            return None
        if not free:
            params = np.r_[start, path.params]
            if (last := self.likelihood.evaluate(params)) is None:
                return None
            path = replace(path, params=params, last=last, step=np.r_[0 * start, path.step])
        fitted = [terms[0] for terms in self.likelihood.tables(path.params) if terms is not None]
        return (path, fitted) if len(fitted) == len(self.strata.tables) else None


def _by_cluster(strata: Strata, dale: Dale) -> Array:
    """The association's columns, with an entry for each cluster of two and each pair of cuts."""
    pairs, m = strata.pooled.pair_edges[strata.stratum[strata.clusters.sizes == 2]], strata.n_levels - 1
    columns = dale.design.columns[:, dale.design.kinds[pairs]]
    return np.broadcast_to(columns, (*columns.shape[:2], m, m)).reshape(len(columns), -1)


def fit_joint(kind: type[JointFit], model: Tables, controls: Controls) -> JointFit:
    rows, scaling, strata = model.rows, model.scaling, model.strata
    first = iterate(rows, scaling, False, Controls(None, 200, 1e-6, controls.progress))
    verdict, found = check_row_convergence(rows, None, first), None
    free = verdict.status == "converged" and controls.maxiter > 0
    starts = (
        [first.params, rows.start()]
        if controls.start is None
        else [scaling.to_internal(controls.start), first.params]
    )
    with progress_bar(controls.progress, "Fitting") as tick:
        for start in starts:
            found = model.maximise(start, controls.maxiter or 200, controls.tol, tick, free) or found
            if found is not None and (found[0].stop == "converged" or not free):
                break
    if found is None:
        raise InputError(
            "The tables cannot be computed, because some probabilities round to zero; check the offset, or "
            "use GEE."
        )
    path, fitted = found if free else (replace(found[0], stop="maxiter", iterations=0), found[1])
    spreads = [
        (batch, covariances(prob, patterns(len(batch.rows), strata.n_levels)[1]))
        for (batch, _), prob in zip(strata.tables, fitted, strict=True)
    ]
    df_cells, k_free = int((strata.n_cells - 1).sum()), len(path.params)
    if model.likelihood is None:
        k_free += df_cells - int(strata.pooled.sizes.sum()) * rows.layout.n_cuts
    failed, between = None if verdict.status == "converged" else verdict, Tabulated.of(strata, spreads)
    return _conclude(
        kind,
        model,
        path,
        failed,
        Predictor,
        between=between,
        probabilities=fitted,
        k_free=k_free,
        df_fit=df_cells - k_free,
    )


def fit_least_squares(
    kind: type[JointFit], model: Tables, scores: Array | None, controls: Controls
) -> JointFit:
    rows, functions, spreads = model.rows, [], []
    for batch, mean, spread in model.strata.moments():
        prob = np.diff(mean.reshape(len(batch.rows), rows.layout.n_cuts, -1), axis=1, prepend=0, append=1)
        if scores is None:
            _check_levels_seen(model.setup.design, batch.rows, prob)
        part = (
            Functions.of_links(rows, batch, prob, spread)
            if scores is None
            else Functions.of_means(scores, batch, prob, spread)
        )
        if part.singular.any():
            where = model.setup.design.table.describe_rows(
                model.setup.design.source[batch.rows[0, part.singular]]
            )
            raise InputError(
                "Weighted least squares needs responses that vary freely in every stratum, but the "
                f"covariance of the margins is singular in that of {where}. Merge sparse levels or strata, "
                "or use GEE."
            )
        functions.append(part)
        spreads.append((batch, spread))
    objective = LeastSquares(rows, functions)
    start = rows.start() if scores is None else np.zeros(rows.layout.k_params)
    with progress_bar(controls.progress, "Fitting") as tick:
        given = start if controls.start is None else model.scaling.to_internal(controls.start)
        path = fisher_scoring(objective, given, controls.maxiter, controls.tol, tick)
    if path is None:
        raise InputError("The model cannot be computed at the start; check start_params and the offset.")
    return _conclude(
        kind,
        model,
        path,
        None,
        Predictor if scores is None else MeanPredictor,
        between=Tabulated.of(model.strata, spreads),
        probabilities=[],
        k_free=len(start),
        df_fit=objective.n_functions - len(start),
    )


def _check_levels_seen(design: Design, rows: Array, prob: Array) -> None:
    occasion, level, stratum = np.nonzero(prob < 1e-12)
    if len(level):
        where = design.table.describe_rows(design.source[rows[occasion[:1], stratum[:1]]])
        raise InputError(
            "Weighted least squares needs every level in every margin, but "
            f"{design.response.labels[level[0]]!r} never occurs with the covariates and time of {where}. "
            "Merge sparse levels, or use maximum likelihood or GEE."
        )


def _conclude(
    kind: type[JointFit],
    model: Tables,
    path: OptimizeResult,
    failed: ConvergenceCheck | None,
    predicts: type[Predictor],
    **own: Any,
) -> JointFit:
    """`failed` is the verdict under independence, if that has no maximum: no association can cure it."""
    rows, k, method = model.rows, model.rows.layout.k_params, model.setup.spec.method
    internal, whole = path.params[:k], Spectrum.of(path.last.information.dense()).inverse()
    margins = replace(path.last, information=DenseInformation(path.last.information.dense()[:k, :k]))
    verdict = failed or check_convergence(None, replace(path, params=internal, last=margins))
    hint = "An odds ratio may be infinite, or a cell's probability zero; try a simpler association."
    to_user = (
        model.likelihood.design.to_user if isinstance(model.likelihood, Dale) else np.eye(len(whole) - k)
    )
    errors, inner = partial(np.array, to_user @ whole[k:, k:] @ to_user.T), Dense(whole[:k, :k])
    description = "from the sample covariance of the margins" if method == "wls" else "expected information"
    solution = Solution(
        method=method,
        setup=model.setup,
        parametrization=Parametrization(model.scaling),
        rows=rows.sample.predictors,
        path=path,
        check=verdict,
        predictor=predicts(rows.family, rows.layout, internal, inner),
        llf=path.last.value,
        inner=inner,
        choice=CovarianceChoice("nonrobust", description),
        remedy=SEPARATION_REMEDY if verdict.status == "separation" else hint if len(whole) > k else "",
    )
    return conclude(
        kind,
        solution,
        thin_tables(model.strata) if model.likelihood is None else (),
        association=Association(model.described, to_user @ path.params[k:], errors, description),
        tables=model,
        **own,
    )
