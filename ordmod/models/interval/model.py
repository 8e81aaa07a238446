"""Interval regression: the model and its fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.dispersion import check_row_convergence
from ordmod.core.interval import IntervalLikelihood, Measurement
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian
from ordmod.core.solvers.newton import maximize
from ordmod.design.build import Design, build_design
from ordmod.design.data.table import Table
from ordmod.design.formula.formula import ParsedFormula, parse_right
from ordmod.design.formula.scope import caller_scope
from ordmod.design.kinds.interval_response import IntervalSpec
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.convergence import report
from ordmod.fitting.dependent import open_reach
from ordmod.fitting.fit import Fit
from ordmod.fitting.independent import weight_unit
from ordmod.fitting.progress import progress_bar
from ordmod.inference.covariance import Covariance, invert
from ordmod.inference.measured import MeasuredPredictor
from ordmod.inference.robust import choose_covariance
from ordmod.inference.sandwich import sandwich
from ordmod.models.base import BaseModel
from ordmod.models.interval.results import IntervalResults
from ordmod.models.stages import in_stages


class IntervalModel(BaseModel):
    """A location-scale regression for measurements that may be censored. Built by `ordmod.intreg`."""

    _spec_class = IntervalSpec
    _spec: IntervalSpec

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("This model needs a formula: use ordmod.intreg.")

    def _build(self, formula: ParsedFormula, table: Table, spec: ModelSpec) -> None:
        self._refuse_terms(
            formula, "An interval regression", "For clustered rows use fit(cov_type='cluster')."
        )
        if not parse_right(formula.right, ("_",)).intercept:
            raise InputError("An interval regression always has its Intercept; leave out the 0 or - 1.")
        if formula.form is None:
            formula = replace(formula, form="interval", response=formula.response * 2)
        self._adopt(build_design(formula, table, spec, caller_scope()), spec)

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        assert isinstance(spec, IntervalSpec)
        if design.penalties:
            raise InputError("An interval regression takes no penalized smooths; use s(x, bs='bs', k=6).")
        super()._adopt(design.with_extras(["sigma"] * (spec.dist != "exponential")), spec)

    @property
    def levels(self) -> list[Any]:
        raise UnavailableError("The response of an interval regression has no levels.")

    @in_stages
    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 200,
        *,
        tol: float = 1e-8,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool = False,
        progress: bool | None = None,
    ) -> IntervalResults:
        """Estimate the parameters by maximum likelihood. The arguments are those of `OrdinalModel.fit`."""
        check_choice("method", method, ("newton",))
        design, rows, unit = self._design, self._rows, weight_unit(self._design, False)
        controls, choice = (
            self._controls(start_params, maxiter, tol, progress),
            choose_covariance(design, cov_type, cov_kwds),
        )
        starts = [np.zeros(len(design.names))]
        if controls.start is not None:
            starts = [self._internal(controls.start), *starts * (maxiter > 0)]
        with progress_bar(progress, "Fitting") as tick:
            paths = (maximize(rows, start, maxiter, tol, tick) for start in starts)
            found = [path for path in paths if path is not None]
        if not found:
            raise InputError(
                "The likelihood cannot be computed at the start; check start_params and the offset."
            )
        path = min(found, key=lambda own: own.stop != "converged")
        verdict, (params, jacobian) = check_row_convergence(rows, None, path), self._to_user(path.params)
        share = open_reach(self._scaling, path.params, jacobian, verdict)
        remedy = (
            "This happens when all of a group is censored on one side, or a line passes through every "
            "interval."
        )
        convergence = report(design, path, verdict, share, remedy * (verdict.status != "converged"))
        bread = invert(verdict, 1 / unit)
        inner = bread if choice.units is None else sandwich(bread, rows, path.params, choice.units)
        covariance = Covariance(inner, Jacobian(jacobian), share > 0, choice.kind, choice.description)
        predictor = MeasuredPredictor(
            rows.family, rows.layout, path.params, inner, measurement=rows.measurement
        )
        cautions = (convergence.message,) * (not convergence.converged)
        fit = Fit(
            method,
            params,
            unit * path.last.value,
            covariance,
            convergence,
            self._scaling,
            predictor,
            cautions,
            sandwich=choice.units,
        )
        return IntervalResults(self, fit)

    def predict(self, params: Any, exog: Any = None, which: str = "mean", **options: Any) -> Any:
        """As `IntervalResults.predict`, at any `params`."""
        predictor = MeasuredPredictor(
            self._rows.family, self._rows.layout, self._internal(params), measurement=self._rows.measurement
        )
        return IntervalResults._predicted(self, self._scaling, predictor, exog, which, **options)[0]

    def loglike(self, params: Any) -> float:
        """The log-likelihood, with the density of the response itself for an exact row."""
        positive = not self._design.extras or self._vector(params)[-1] > 0
        return (
            weight_unit(self._design, False) * self._rows.value(self._internal(params))
            if positive
            else -np.inf
        )

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        return self.score_obs(params).sum(axis=0)

    def score_obs(self, params: Any) -> Array:
        """Each row's weighted part of `score`."""
        internal = self._internal(params)
        return np.linalg.solve(
            self._to_user(internal)[1].T,
            weight_unit(self._design, False) * self._rows.unit_scores(internal).T,
        ).T

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`."""
        internal = self._internal(params)
        if (found := self._rows.evaluate(internal)) is None:
            raise InputError("The likelihood is zero at these params.")
        matrix, inverse = found.information.dense().copy(), np.linalg.inv(self._to_user(internal)[1])
        matrix[-1, -1] += found.gradient[-1] * len(self._design.extras)
        return -weight_unit(self._design, False) * inverse.T @ matrix @ inverse

    def information(self, params: Any) -> Array:
        """The observed information, minus `hessian`."""
        return -self.hessian(params)

    @cached_property
    def _scaling(self) -> Any:
        """Centring the scale columns would only trade them against sigma, which the ends do not follow."""
        return self._design.scaling(linear=True)

    @cached_property
    def _rows(self) -> IntervalLikelihood:
        design, measurement = self._design, Measurement(self._spec.logged, bool(self._design.extras))
        sample = design.sample
        ends = measurement.transform(np.array([sample.lo, sample.hi])) - (
            0 if sample.predictors.offset is None else sample.predictors.offset
        )
        ends = ends[np.isfinite(ends)]
        measurement = replace(
            measurement, center=float(ends.mean()), unit=float(ends.std() or 1) if measurement.free else 1.0
        )
        weights = None if sample.weights is None else sample.weights / weight_unit(design, False)
        sample = replace(sample, predictors=self._scaling.standardise(sample.predictors), weights=weights)
        return IntervalLikelihood(self._likelihood.family, design.thresholds, sample, measurement)

    def _to_user(self, internal: Array) -> tuple[Array, Array]:
        layout, measurement = self._design.layout, self._rows.measurement
        k, jacobian = layout.k_params, np.eye(len(internal))
        jacobian[:k, :k] = self._scaling.linear.times(np.eye(k))
        jacobian[np.r_[layout.beta, layout.alpha]] *= measurement.unit
        values = jacobian @ internal
        values[k - 1] += measurement.center
        values[k:] = jacobian[k:, -1] = measurement.unit * np.exp(internal[k:])
        return values, jacobian

    def _internal(self, params: Any) -> Array:
        values, k, measurement = self._vector(params), self._design.layout.k_params, self._rows.measurement
        if (values[k:] <= 0).any():
            raise InputError("sigma must be positive.")
        origin, jacobian = self._to_user(0 * values)
        return np.r_[
            np.linalg.solve(jacobian[:k, :k], (values - origin)[:k]), np.log(values[k:] / measurement.unit)
        ]
