"""From the end of the iteration to a fit, for a random intercept on finitely many points."""

from typing import Any

from ordmod._messages import warn
from ordmod.core.convergence import ConvergenceCheck
from ordmod.core.mixed.discrete import DiscreteLikelihood
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import OptimizeResult
from ordmod.exceptions import BoundaryWarning, InputError
from ordmod.fitting.conclusion import Solution, conclude
from ordmod.fitting.dependent import check_differenced_convergence, internal_covariance
from ordmod.fitting.fit import SEPARATION_REMEDY
from ordmod.inference.predictor import Predictor
from ordmod.inference.robust import CovarianceChoice
from ordmod.models.discrete.fit import DiscreteFit, mixture_predictor


def fit_discrete(
    kind: type[DiscreteFit],
    model: Any,
    likelihood: DiscreteLikelihood,
    path: OptimizeResult | None,
    separated: ConvergenceCheck | None,
    choice: CovarianceChoice,
    remedy: str,
    search: Array | None = None,
) -> DiscreteFit:
    """`separated` is as from `independent_fit`, and `remedy` is for other failures."""
    if path is None:
        raise InputError("The likelihood cannot be computed at the start; check start_params and the offset.")
    own, internal, rows = model._standardised, path.params, likelihood.rows
    verdict = check_differenced_convergence(path, own.k_fixed, False, separated)
    covariance = internal_covariance(verdict, own.unit, choice, lambda: likelihood.unit_scores(internal))
    shares = likelihood.shares(internal)
    solution = Solution(
        method="newton",
        setup=model._setup,
        parametrization=own,
        rows=rows.sample.predictors,
        path=path,
        check=verdict,
        predictor=mixture_predictor(model, Predictor(rows.family, rows.layout, internal, covariance), shares),
        llf=own.unit * path.last.value,
        inner=covariance,
        choice=choice,
        remedy=remedy if separated is None else SEPARATION_REMEDY,
    )
    cautions = []
    if solution.boundary or not likelihood.mixing.k_params:
        cautions.append(
            "Boundary fit: the clusters' intercepts are all equal. The fixed effects and their errors stand."
        )
        warn(cautions[-1], BoundaryWarning)
    return conclude(
        kind,
        solution,
        cautions,
        model=model,
        information=path.last.information.dense(),
        n_points=shares.shape[1],
        boundary=solution.boundary,
        shares=shares,
        search=search,
    )
