"""The stages of a GEE fit: solve under independence, bring in the association, form the covariances."""

from dataclasses import dataclass, replace

import numpy as np

from ordmod.core.convergence import check_convergence
from ordmod.core.dispersion import check_row_convergence
from ordmod.core.likelihood import Likelihood
from ordmod.core.marginal.equations import Equations, NotPositiveError
from ordmod.core.marginal.estimate import Solution, solve_equations
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.panel import Panel
from ordmod.fitting.convergence import report
from ordmod.fitting.fit import SEPARATION_REMEDY, Controls, Fit
from ordmod.fitting.independent import (
    check_units,
    crossing_caution,
    iterate,
    open_share,
    standardise,
    with_information,
)
from ordmod.fitting.progress import progress_bar
from ordmod.inference.covariance import Covariance, Dense
from ordmod.inference.predictor import Predictor
from ordmod.inference.smooths import Smoothing
from ordmod.models.marginal.association import Association
from ordmod.models.marginal.cautions import gee_cautions
from ordmod.models.marginal.solved import Solved
from ordmod.models.marginal.structures import Described, Prepared
from ordmod.smooth.clustered import smooth_equations
from ordmod.smooth.penalty import Penalties
from ordmod.smooth.selection import Smoothness

_DIVERGING = "The estimating equations may diverge with this association; try a simpler one."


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
    own, penalties = design.penalties, Penalties(design.penalties.terms + prepared.described.smooths(k))
    diagonal = own.diagonal(own.start, k) * rows.sample.total_weight / design.nobs if own else None
    iterative = prepared.working is not None or bool(own)
    path = iterate(
        rows,
        scaling,
        False,
        Controls(None, 200, 1e-6, controls.progress) if iterative else controls,
        diagonal,
    )
    verdict = check_row_convergence(rows, diagonal, path)
    equations, smoothness = (
        Equations(rows, panel.grouped, precision=own.diagonal(own.start, k) if own else None),
        None,
    )
    predictor = Predictor(rows.family, rows.layout, path.params)
    crossed = method != "slr" and predictor.crossed(rows.sample.predictors).any()

    solution = None
    if verdict.status == "converged" and (iterative or crossed):
        working = prepared.at(predictor.probabilities(rows.sample.predictors), rows.sample.weights)
        start = None if controls.start is None else scaling.to_internal(controls.start)
        solution, smoothness = _solve(
            replace(equations, working=working), penalties, start, path.params, controls
        )
    if solution is not None:
        equations, path = solution.equations, solution.path
        verdict = check_convergence(None, replace(path, params=path.params[:k]))
    elif iterative:
        penalties, smoothness = own, Smoothness(own.start) if own else None
        if prepared.working is not None:
            prepared = Prepared(Described("independence, in place of " + prepared.described.title, "", []))
        verdict = replace(verdict, status="stalled") if verdict.status == "converged" else verdict
    try:
        slope = equations.sensitivity(path.params)
    except NotPositiveError:
        equations = replace(equations, repair=True)
        slope = equations.sensitivity(path.params)
    verdict, internal = with_information(verdict, (slope + slope.T) / 2), path.params[:k]
    check_units(design, scaling, internal)

    share, solved = (
        open_share(scaling, internal, verdict),
        Solved(panel, equations, path.params, verdict.spectrum.inverse()),
    )
    inner = solved.reported(kind)
    predictor = replace(predictor, params=internal, covariance=inner)
    crossing = crossing_caution(design, predictor.crossed(rows.sample.predictors))
    smoothing = None
    if smoothness is not None and equations.precision is not None:
        smoothing = Smoothing(penalties, smoothness, equations.precision[:k], Dense(solved.bread))
    association = solved.association(prepared, smoothing)
    remedy = {"separation": SEPARATION_REMEDY, "singular": ""}.get(
        verdict.status, "" if equations.working is None else _DIVERGING
    )
    convergence = report(design, path, verdict, share, remedy, smoothness)
    cautions = gee_cautions(solved, association, kind, k - round(smoothing.lost if smoothing else 0))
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
        cautions=(*crossing, *cautions, *([] if convergence.converged else [convergence.message])),
        solved=solved,
        smoothing=smoothing,
        association=association,
    )


def _solve(
    equations: Equations, penalties: Penalties, given: Array | None, pilot: Array, controls: Controls
) -> tuple[Solution | None, Smoothness | None]:
    """Start from the user's `given` margins, if any, and then from the `pilot` fit under independence."""
    alpha, solution, smoothness = (
        np.empty(0) if equations.working is None else equations.working.start,
        None,
        None,
    )
    near = np.r_[pilot, alpha]
    with progress_bar(controls.progress, "Solving") as tick:
        if penalties:
            smoothness, near = smooth_equations(equations, penalties, near, tick)
            equations = replace(equations, precision=penalties.diagonal(smoothness.log_sp, len(near)))
        for start in [near] if given is None else [np.r_[given, alpha], near]:
            solution = solve_equations(equations, start, controls.maxiter, controls.tol, tick)
            if solution is not None and (solution.converged or not controls.maxiter):
                break
    return solution, smoothness


def describe_covariance(panel: Panel, kind: str) -> str:
    if kind == "naive":
        return "naive, valid only if the working association is right"
    units = "individuals" if panel.name is None else "clusters"
    return f"{'robust' if kind == 'robust' else 'bias-reduced'} sandwich over {units}"
