"""What happens around the fit of any model class: knots before it, the link's shape, and checks after."""

from dataclasses import replace
from functools import wraps
from inspect import signature
from typing import Any, cast

from ordmod.exceptions import InputError
from ordmod.models.additive import check_bases, select_knots
from ordmod.models.base import BaseModel, F
from ordmod.models.shape import estimate_shape


def in_stages(fit: F) -> F:
    """Decorates a ``fit`` method, which then sees only fixed knots and a fixed link."""
    names = list(signature(fit).parameters)[1:]

    def with_known_link(model: BaseModel, options: dict[str, Any]) -> Any:
        if not model._design.penalties.terms:
            return fit(model, **options)
        results = fit(
            select_knots(model, lambda m: fit(m, **options | {"progress": False}), options), **options
        )
        results._fit = replace(results._fit, cautions=(*results._fit.cautions, *check_bases(results)))
        return results

    @wraps(fit)
    def wrapper(model: BaseModel, *args: Any, **kwargs: Any) -> Any:
        if args:
            signature(fit).bind(model, *args, **kwargs)
        options = dict(zip(names, args, strict=False)) | kwargs
        if not model._design.estimates_shape:
            results = with_known_link(model, options)
        elif options.get("method") == "firth" or options.get("cov_type") in ("bias_reduced", "bias-reduced"):
            raise InputError("Bias reduction needs a known link; give link_shape=.")
        else:
            if options.get("start_params") is not None:
                # The shape is found by a scan, which needs no start.
                model._vector(options["start_params"], "start_params")
            results = estimate_shape(
                model, lambda m, start: with_known_link(m, options | {"start_params": start})
            )
        results._options = {name: value for name, value in options.items() if name != "start_params"}
        if results._given_shape is not None:
            results._given_shape._options = results._options
        return results

    return cast(F, wrapper)
