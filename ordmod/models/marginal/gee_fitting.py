"""The stages of a GEE fit: solve under independence, bring in the association, form the covariances."""

from dataclasses import replace

import numpy as np

from ordmod._messages import warn
from ordmod.core.convergence import check_convergence
from ordmod.core.dispersion import check_row_convergence
from ordmod.core.marginal.equations import Equations, NotPositiveError
from ordmod.core.marginal.estimate import Root, solve_equations
from ordmod.core.rows import Array
from ordmod.design.panel import Panel
from ordmod.fitting.conclusion import Solution, conclude
from ordmod.fitting.controls import Controls
from ordmod.fitting.fit import SEPARATION_REMEDY
from ordmod.fitting.independent import iterate, standardise, with_information
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.progress import progress_bar
from ordmod.fitting.setup import Setup
from ordmod.inference.covariance import Dense
from ordmod.inference.predictor import Predictor
from ordmod.inference.robust import CovarianceChoice
from ordmod.inference.smooths import Smoothing
from ordmod.models.marginal.cautions import gee_cautions
from ordmod.models.marginal.gee_fit import GEEFit
from ordmod.models.marginal.solved import Solved
from ordmod.models.marginal.structures import Described, Prepared
from ordmod.models.marginal.weighting import Weighting
from ordmod.smooth.clustered import smooth_equations
from ordmod.smooth.penalty import Penalties
from ordmod.smooth.selection import Smoothness

_DIVERGING = "The estimating equations may diverge with this association; try a simpler one."


def fit_gee(
    setup: Setup,
    prepared: Prepared,
    weighting: Weighting | None,
    controls: Controls,
    kind: str,
) -> GEEFit:
    design, raw, method = setup.design, setup.criterion, setup.spec.method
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

    solved = Solved(panel, equations, path.params, verdict.spectrum.inverse())
    inner = solved.reported(kind)
    predictor = replace(predictor, params=internal, covariance=inner)
    smoothing = None
    if smoothness is not None and equations.precision is not None:
        smoothing = Smoothing(penalties, smoothness, equations.precision[:k], Dense(solved.bread))
    association = solved.association(prepared, smoothing)
    remedy = {"separation": SEPARATION_REMEDY, "singular": ""}.get(
        verdict.status, "" if equations.working is None else _DIVERGING
    )
    cautions = gee_cautions(solved, association, kind, k - round(smoothing.lost if smoothing else 0))
    uneven = () if weighting is None else weighting.cautions
    for caution in uneven:
        warn(caution)
    end = Solution(
        method=method,
        setup=setup,
        parametrization=Parametrization(scaling),
        rows=rows.sample.predictors,
        path=path,
        check=verdict,
        predictor=predictor,
        llf=np.nan,
        inner=inner,
        choice=CovarianceChoice(
            kind, describe_covariance(panel, kind) if design.sampling is None else design.sampling.description
        ),
        smoothing=smoothing,
        remedy=remedy,
    )
    return conclude(
        GEEFit,
        end,
        (*cautions, *uneven),
        solved=solved,
        association=association,
        prepared=prepared,
        weighting=weighting,
    )


def _solve(
    equations: Equations, penalties: Penalties, given: Array | None, pilot: Array, controls: Controls
) -> tuple[Root | None, Smoothness | None]:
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
