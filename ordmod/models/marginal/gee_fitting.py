"""The stages of a GEE fit: solve under independence, bring in the association, form the covariances."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ordmod._limits import check_cells
from ordmod._messages import count, listing, warn
from ordmod.core.convergence import Verdict, judge
from ordmod.core.likelihood import Likelihood
from ordmod.core.marginal.equations import Equations, NotPositiveError
from ordmod.core.marginal.estimate import Solution, solve_equations
from ordmod.core.marginal.working import Frozen
from ordmod.core.mixed.clusters import is_nested
from ordmod.core.newton import Path
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.panel import Panel
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.inference.clustered import association_moves, cluster_moves, cross_product, deletion_moves
from ordmod.inference.covariance import Covariance, Dense
from ordmod.inference.predictor import Predictor
from ordmod.inference.robust import FEW_CLUSTERS
from ordmod.models.fitting import (
    SEPARATION_REMEDY,
    Controls,
    Fit,
    check_units,
    crossing_caution,
    iterate,
    open_share,
    standardise,
    with_information,
)
from ordmod.models.marginal.association import Association
from ordmod.models.marginal.structures import Described, LocalTables, Prepared
from ordmod.models.progress import progress_bar
from ordmod.models.report import Convergence, report


@dataclass(frozen=True)
class Solved:
    """Equations at their solution `params`, where the inverse information is `bread`."""

    panel: Panel
    equations: Equations
    params: Array
    bread: Array
    _known: dict[str, Array] = field(default_factory=dict)

    def covariance(self, kind: str) -> Array:
        if kind not in self._known:
            self._known[kind] = self._compute(kind)
        return self._known[kind]

    def moves(self) -> Array:
        return cluster_moves(self.equations, self.params, self.bread)

    def _compute(self, kind: str) -> Array:
        if kind == "naive":
            if self.panel.survey is not None:
                raise InputError(
                    "With sample_weights the naive covariance means nothing; use the robust one."
                )
            return self.bread
        moves = self.moves() if kind == "robust" else deletion_moves(self.equations, self.params, self.bread)
        alone = np.flatnonzero(np.isnan(moves).any(axis=1))
        if len(alone) and kind != "robust":
            where = (
                self.panel.describe_clusters(alone)
                if self.panel.name
                else f"the rows {listing(self.panel.labels[alone])}"
            )
            raise InputError(
                "The bias-reduced covariance does not exist, because a parameter depends on a single "
                f"cluster: see {where}. Remove the term that singles it out, or use cov_type='robust'."
            )
        return cross_product(moves, self.equations.grouped.copies)

    @cached_property
    def independent_information(self) -> Array:
        plain = replace(self.equations, working=None)
        return plain.totals(self.params[: plain.k_params]).information


@dataclass(frozen=True)
class GEEFit(Fit):
    solved: Solved
    association: Association


def fit_gee(
    design: Design, raw: Likelihood, prepared: Prepared, method: str, controls: Controls, kind: str
) -> GEEFit:
    """`raw` is the likelihood under independence, or for SLR the pseudo-likelihood."""
    panel, (scaling, rows), k = design.panel, standardise(design, raw), raw.layout.k_params
    assert panel is not None
    first = controls if prepared.working is None else Controls(None, 200, 1e-6, controls.progress)
    path = iterate(rows, scaling, False, first)
    verdict, equations = judge(rows, path), Equations(rows, panel.grouped)
    predictor = Predictor(rows.family, rows.layout, path.params)
    crossed = method != "slr" and predictor.crossed(rows.sample.predictors).any()

    solution = None
    if verdict.status == "converged" and (prepared.working is not None or crossed):
        working = prepared.at(predictor.probabilities(rows.sample.predictors), rows.sample.weights)
        start = None if controls.start is None else scaling.to_internal(controls.start)
        solution = _with_association(replace(equations, working=working), [start, path.params], controls)
    if solution is not None:
        equations, path = solution.equations, solution.path
        verdict = judge(None, replace(path, params=path.params[:k]))
    elif prepared.working is not None:
        prepared = Prepared(Described("independence, in place of " + prepared.described.title, "", []))
        verdict = replace(verdict, status="stalled") if verdict.status == "converged" else verdict
    try:
        totals = equations.totals(path.params)
    except NotPositiveError:
        equations = replace(equations, repair=True)
        totals = equations.totals(path.params)
    verdict, internal = with_information(verdict, totals.information), path.params[:k]
    check_units(design, scaling, internal)

    share, solved = (
        open_share(scaling, internal, verdict),
        Solved(panel, equations, path.params, verdict.spectrum.inverse()),
    )
    inner = Dense(solved.covariance(kind))
    predictor = replace(predictor, params=internal, covariance=inner)
    crossing = crossing_caution(design, predictor.crossed(rows.sample.predictors))
    association = _association(prepared, solved)
    convergence = _report(design, path, verdict, share, equations, association)
    cautions = _cautions(panel, equations, totals.invalid, kind)
    return GEEFit(
        method=method,
        params=scaling.to_user(internal),
        llf=np.nan,
        covariance=Covariance(
            inner, scaling.jacobian(internal), share > 0, kind, describe_covariance(panel, kind)
        ),
        convergence=convergence,
        scaling=scaling,
        predictor=predictor,
        cautions=(*crossing, *cautions, *[convergence.message] * (not convergence.converged)),
        solved=solved,
        association=association,
    )


def _with_association(
    equations: Equations, starts: list[Array | None], controls: Controls
) -> Solution | None:
    alpha, solution = np.empty(0) if equations.working is None else equations.working.start, None
    with progress_bar(controls.progress, "Fitting the association") as tick:
        for start in (start for start in starts if start is not None):
            solution = solve_equations(equations, np.r_[start, alpha], controls.maxiter, controls.tol, tick)
            if solution is not None and (solution.converged or not controls.maxiter):
                break
    return solution


def _report(
    design: Design, path: Path, verdict: Verdict, share: Array, equations: Equations, association: Association
) -> Convergence:
    remedy = {"separation": SEPARATION_REMEDY, "singular": ""}.get(
        verdict.status,
        "The estimating equations may diverge with this association; try a simpler one."
        * (equations.working is not None),
    )
    record = report(design, path, verdict, share, remedy)
    if not (record.converged and isinstance(equations.working, Frozen)):
        return record
    size = association.params.abs()
    message = (
        f"The association diverged: {listing(size.index[size > size.max() / 3])} is infinite, because some "
        "pairs of responses never disagree or never agree. It was held at a large value, so the coefficients "
        "and their robust errors are still valid, but may be inefficient. Simplify the association, or use "
        "'independence'."
    )
    warn(message, ConvergenceWarning)
    return replace(record, status="diverged", message=message)


def describe_covariance(panel: Panel, kind: str) -> str:
    if kind == "naive":
        return "naive, valid only if the working association is right"
    units = "individuals" if panel.name is None else "clusters"
    return f"{'robust' if kind == 'robust' else 'bias-reduced'} sandwich over {units}"


def _cautions(panel: Panel, equations: Equations, invalid: float, kind: str) -> list[str]:
    found = []
    k, size = equations.k_params, panel.n_clusters
    if panel.name is not None and kind != "naive" and (size < FEW_CLUSTERS or size <= k):
        message = f"Robust errors may be far too small with so few clusters: {panel.name!r} has {size:g}"
        remedy = (
            "Use a mixed model."
            if kind != "robust"
            else "Use fit(cov_type='bias_reduced'), or a mixed model."
        )
        found.append(f"{message}, for {count(k, 'parameter')}. {remedy}")
    if equations.repair and equations.working is not None and not isinstance(equations.working, Frozen):
        state = (
            f"is not positive definite in {invalid:,.12g} of {size:,.12g} clusters"
            if invalid
            else "is nearly singular"
        )
        message = (
            f"The working covariance {state}, and was shrunk toward independence where needed. The "
            "coefficients and their robust errors stay valid, but not the naive ones. Another association "
            "may suit the data better."
        )
        found.append(message)
    if (
        equations.working is not None
        and panel.survey is not None
        and not is_nested(panel.codes, panel.survey)
    ):
        message = (
            f"sample_weights vary within clusters of {panel.name!r}. If they depend on the responses, as "
            "weights for drop-out do, only association='independence' gives unbiased estimates."
        )
        found.append(message)
    for message in found:
        warn(message)
    return found


def _association(prepared: Prepared, solved: Solved) -> Association:
    working, alpha = solved.equations.working, solved.params[solved.equations.k_params :]
    if isinstance(prepared, LocalTables):
        values = prepared.params
    elif isinstance(working, Frozen):
        values = working.working.report(working.alpha)[0]
    else:
        values = alpha if working is None else working.report(alpha)[0]
    return Association(
        prepared.described, values, partial(_association_covariance, prepared, solved), "robust sandwich"
    )


def _association_covariance(prepared: Prepared, solved: Solved) -> Array:
    equations, size = solved.equations, len(prepared.described.names)
    working, copies = equations.working, equations.grouped.copies
    check_cells(len(copies), 3 * size, "The association's errors", "Its params need no such table.")
    if isinstance(prepared, LocalTables):
        return cross_product(prepared.moves(), copies)
    if working is None or isinstance(working, Frozen):
        return np.full((size, size), np.nan)
    moves = association_moves(equations, solved.params, solved.moves())
    jacobian = working.report(solved.params[equations.k_params :])[1]
    return cross_product(moves if jacobian is None else moves @ jacobian.T, copies)
