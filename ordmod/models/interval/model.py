"""Interval regression: the model and its fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.rows import Array
from ordmod.design.build import Design, build_design
from ordmod.design.data.table import Table
from ordmod.design.formula.formula import ParsedFormula, parse_right
from ordmod.design.formula.scope import caller_scope
from ordmod.design.kinds.interval_response import IntervalSpec
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError, UnavailableError
from ordmod.inference.robust import choose_covariance
from ordmod.models.base import BaseModel
from ordmod.models.interval.fitting import fit_interval
from ordmod.models.interval.parameters import Measured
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
        """Not available: the response of an interval regression has no levels."""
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
        use_t: bool | None = None,
        disp: bool = False,
        progress: bool | None = None,
    ) -> IntervalResults:
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        method : {"newton"}
            The names of statsmodels' optimisers, such as "bfgs", give the same.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "HAC"}, optional
            The default is "nonrobust", the inverse observed information, or "HC0" with sample weights.
        cov_kwds : dict, optional
            For "cluster" and "HAC", as in `OrdinalModel.fit`.

        Returns
        -------
        IntervalResults

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> fit.params.round(2).to_dict()
        {'dose': 4.49, 'Intercept': 2.01, 'sigma': 0.83}
        """
        check_choice("method", method, ("newton",))
        controls = self._controls(start_params, maxiter, tol, progress)
        choice = choose_covariance(self._design, cov_type, cov_kwds)
        return IntervalResults(self, fit_interval(self._setup, self._measured, controls, choice))

    def predict(self, params: Any, exog: Any = None, which: str = "mean", **options: Any) -> Any:
        """Predict at any values of the parameters. To predict from a fit, use the results' ``predict``.

        Parameters
        ----------
        which : {"mean", "quantile", "linear", "prob", "cumprob", "exceedance"}
            What to predict, as in `IntervalResults.predict`.
        **options
            Its ``q`` and ``y``.

        Returns
        -------
        Series or DataFrame
            A frame if there is a column for each quantile, value or class.

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> fit.model.predict({"dose": 3, "Intercept": 2, "sigma": 1}, {"dose": [0, 1]}).round(2).tolist()
        [2.0, 5.0]
        """
        predictor = self._measured.predictor(self._internal(params))
        return IntervalResults._predicted(self, self._measured.scaling, predictor, exog, which, **options)[0]

    def loglike(self, params: Any) -> float:
        """The log-likelihood, with the density of the response itself for an exact row.

        Returns
        -------
        float

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> round(float(fit.model.loglike(fit.params)), 1)
        -4.8
        """
        positive = not self._design.extras or self._vector(params)[-1] > 0
        return (
            self._measured.unit * self._measured.rows.value(self._internal(params)) if positive else -np.inf
        )

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`.

        Returns
        -------
        ndarray
            One number for each parameter. At the maximum they are zero.

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> np.allclose(fit.model.score(fit.params), 0, atol=0.01)
        True
        """
        return self.score_obs(params).sum(axis=0)

    def score_obs(self, params: Any) -> Array:
        """Each observation's weighted part of `score`.

        Returns
        -------
        ndarray
            A row for each observation, and a column for each parameter.

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> fit.model.score_obs(fit.params).shape
        (6, 3)
        """
        internal = self._internal(params)
        return np.linalg.solve(
            self._measured.to_user(internal)[1].left.T,
            self._measured.unit * self._measured.rows.unit_scores(internal).T,
        ).T

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`.

        Returns
        -------
        ndarray
            A square matrix, in the order of `params`.

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> covariance = np.linalg.inv(-fit.model.hessian(fit.params))
        >>> round(float(np.sqrt(covariance[0, 0])), 2)
        0.82
        """
        internal = self._internal(params)
        if (found := self._measured.rows.evaluate(internal)) is None:
            raise InputError("The likelihood is zero at these params.")
        matrix, inverse = (
            found.information.dense().copy(),
            np.linalg.inv(self._measured.to_user(internal)[1].left),
        )
        matrix[-1, -1] += found.gradient[-1] * len(self._design.extras)
        return -self._measured.unit * inverse.T @ matrix @ inverse

    @cached_property
    def _measured(self) -> Measured:
        return Measured.of(self._setup, self._spec.logged)

    def _internal(self, params: Any) -> Array:
        return self._measured.to_internal(self._vector(params))
