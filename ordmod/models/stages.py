"""What happens around the fit of any model class: knots before it, the link's shape, and checks after."""

from functools import wraps
from inspect import signature
from typing import Any, cast

import numpy as np

from ordmod._messages import listing, warn
from ordmod.design.data.snapshot import snapshot
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.fitting.bases import check_bases
from ordmod.fitting.controls import OPTIMIZERS
from ordmod.fitting.fit import Fit
from ordmod.fitting.origins import origin_cautions
from ordmod.fitting.replication import with_replicates
from ordmod.models.base import BaseModel, F
from ordmod.models.knots import select_knots
from ordmod.models.shape import estimate_shape


def _in_order(fit: Fit) -> Fit:
    """A level that only wider intervals cover can be fitted no probability, or less, which no row forbids."""
    design, predictor = fit.design, fit.predictor
    if not (design.censored and fit.family.can_cross):
        return fit
    gaps = np.diff(predictor.parts.theta)
    if design.encoder.nonparallel:
        eta = predictor.parts.eta(fit.scaling.standardise(design.sample.predictors))
        gaps = np.abs(np.diff(eta, axis=0)).min(axis=1, initial=np.inf)
    if len(closed := np.flatnonzero(gaps < 1e-5)):
        message = (
            f"The data do not identify the cuts {listing(design.response.cuts[closed[0] : closed[0] + 2])}: "
            f"the intervals leave no probability to the level {design.response.labels[closed[0] + 1]}. Merge "
            "it with a neighbour"
            + (", or use thresholds='equidistant'." if design.response.n_cuts > 2 else ".")
        )
        if gaps.min() < -1e-5:
            raise InputError(message)
        warn(message, ConvergenceWarning)
        return fit.with_cautions([message], "boundary")
    return fit


def in_stages(fit: F) -> F:
    """Decorates a ``fit`` method, which then sees only fixed knots and a fixed link."""
    names = list(signature(fit).parameters)[1:]

    def with_known_link(model: BaseModel, options: dict[str, Any]) -> Any:
        if model._design.penalties.terms:
            model = select_knots(model, lambda m: fit(m, **options | {"progress": False})._fit, options)
        results = fit(model, **options)
        return type(results)(results.model, _in_order(check_bases(results._fit)))

    @wraps(fit)
    def wrapper(model: BaseModel, *args: Any, **kwargs: Any) -> Any:
        if args:
            signature(fit).bind(model, *args, **kwargs)
        asked = dict(zip(names, args, strict=False)) | kwargs
        if np.ndim(asked.get("method", "")):
            raise InputError(
                "The model has its data already, so call fit() without X and y. For scikit-learn's way, use "
                "ordmod.sklearn.OrdinalClassifier."
            )
        options = asked | {"method": "newton"} if asked.get("method") in OPTIMIZERS else asked
        if not model._design.estimates_shape:
            results = with_known_link(model, options)
        elif options.get("method") == "firth" or options.get("cov_type") == "bias_reduced":
            raise InputError("Bias reduction needs a known link; give link_shape=.")
        elif options.get("method") in ("mcem", "mcnr"):
            raise InputError("A Monte Carlo fit needs a known link; give link_shape=.")
        else:
            if options.get("start_params") is not None:
                # The shape is found by a scan, which needs no start.
                model._vector(options["start_params"], "start_params")
            results = estimate_shape(
                model, lambda m, start: with_known_link(m, options | {"start_params": start})
            )
        kept = snapshot(
            {name: value for name, value in asked.items() if name not in ("start_params", "disp")}
        )
        own, given = with_replicates(results._fit, asked.get("progress")), results._given_shape
        results = type(results)(
            results.model, own.with_cautions(origin_cautions(own.design, own)).with_options(kept)
        )
        results._given_shape = given and type(given)(given.model, given._fit.with_options(kept))
        if asked.get("disp"):
            print(f"{results._fit.title}. {results.convergence.message}")
        return results

    return cast(F, wrapper)
