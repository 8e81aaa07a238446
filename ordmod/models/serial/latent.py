"""Ordinal responses behind which lies a correlated Gaussian process."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ordmod._messages import check_choice, generator
from ordmod.core.rows import Array
from ordmod.core.solvers.differences import hessian_by_differences
from ordmod.design.build import Design, build_design
from ordmod.design.data.removed import REMOVED
from ordmod.design.data.table import Table
from ordmod.design.formula.formula import ParsedFormula
from ordmod.design.formula.scope import caller_scope
from ordmod.design.kinds.serial import LatentSpec, Process
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError
from ordmod.inference.robust import choose_mixed_covariance
from ordmod.models.base import BaseModel
from ordmod.models.serial.copula import Copula, Settings
from ordmod.models.serial.latent_fitting import fit_latent
from ordmod.models.serial.latent_results import LatentResults, PairwiseResults
from ordmod.models.stages import in_stages


class LatentModel(BaseModel):
    """An ordinal model whose rows are joined by a Gaussian copula. Built by `ordmod.latent`.

    Where the likelihood is simulated, its methods here use 1,024 fixed draws.
    """

    _spec_class = LatentSpec
    _spec: LatentSpec

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("This model needs a formula: use ordmod.latent.")

    def _build(self, formula: ParsedFormula, table: Table, spec: ModelSpec) -> None:
        self._refuse_terms(
            formula, "A latent model", "For both, use ordmod.ordinal with (1 | g) + ar1(time | g)."
        )
        spec = spec.by_name(table)
        self._adopt(build_design(formula, table, spec, caller_scope()), spec)

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        assert isinstance(spec, LatentSpec)
        if design.penalties:
            raise InputError(
                "A latent model takes no penalized smooths; use a regression spline, s(x, bs='bs', k=6)."
            )
        self._process: Process = Process.of(design, spec) if design.has_rows else REMOVED
        super()._adopt(design.with_extras(self._process.names) if design.has_rows else design, spec)
        self._check_levels("A latent model", "use fit(cov_type='cluster') on a model for independent rows")

    @in_stages
    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 300,
        *,
        tol: float = 1e-6,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        progress: bool | None = None,
        draws: int | None = None,
        rng: Any = 0,
        max_lag: int | None = None,
    ) -> LatentResults | PairwiseResults:
        """Estimate the parameters, with those of the latent correlation.

        Parameters
        ----------
        method : {"newton", "pairwise"}
            Maximum likelihood, which is exact for "ar1" and otherwise simulated; or the composite likelihood
            of pairs of rows, with sandwich errors, which is faster.
        cov_type : {"nonrobust", "cluster"}, optional
            "cluster" is a sandwich over the series. A pairwise fit always has a sandwich.
        cov_kwds : dict, optional
            For "cluster": ``groups`` and ``use_correction``, as in `OrdinalModel.fit`.
        draws : int, optional
            For a simulated likelihood; rounded up to a power of 2. By default they are doubled, from 256 to
            4,096, until they move no estimate by more than 5% of its standard error.
        rng : int or Generator
            It scrambles the draws. The default gives the same result each time.
        max_lag : int, optional
            For "pairwise", how many later rows each is paired with: by default all, or for a serial
            correlation one more than its number of parameters.

        Returns
        -------
        LatentResults or PairwiseResults
            The second for "pairwise".

        References
        ----------
        Varin & Czado (2010), A mixed autoregressive probit model for ordinal longitudinal data, Biostatistics
        11.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> model = ordmod.latent("size ~ week", ulcer, "patient", time="visit")
        >>> model.fit().params[["week", "ar1"]].round(2).to_dict()
        {'week': -0.63, 'ar1': 0.68}
        """
        check_choice("method", method, ("newton", "pairwise"))
        pairwise, correlation = method == "pairwise", self._process.correlation
        for name, value, applies in (
            ("draws", draws, not (pairwise or self._copula.exact)),
            ("max_lag", max_lag, pairwise and correlation.fades),
        ):
            if value is not None and not (
                applies and isinstance(value, Integral) and 0 < int(value) <= 2**20
            ):
                use = (
                    "a simulated likelihood"
                    if name == "draws"
                    else "the pairwise fit of a serial correlation"
                )
                raise InputError(f"{name} must be a positive whole number, and applies only to {use}.")
        if pairwise and cov_type not in (None, "cluster"):
            raise InputError("A pairwise fit always has sandwich errors; leave cov_type out.")
        controls = self._controls(start_params, maxiter, tol, progress)
        blocks = pairwise and self._copula.few_series and not (cov_kwds or self._design.sampling)
        choice = (
            None
            if blocks
            else choose_mixed_covariance(
                self._design, "cluster" if pairwise and not self._design.sampling else cov_type, cov_kwds
            )
        )
        seed = int(generator(rng).integers(2**31))
        fit = fit_latent(self._setup, self._copula, Settings(method, draws, seed, max_lag), controls, choice)
        return (PairwiseResults if pairwise else LatentResults)(self, fit)

    def loglike(self, params: Any) -> float:
        """The log-likelihood; minus infinity at impossible parameters.

        Returns
        -------
        float

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.latent("size ~ week", ulcer, "patient", time="visit").fit()
        >>> round(float(fit.model.loglike(fit.params)), 1)
        -168.0
        """
        copula = self._copula
        internal = copula.to_internal(self._vector(params))
        return (
            copula.unit * copula.default(internal).value(internal) if np.isfinite(internal).all() else -np.inf
        )

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`.

        Returns
        -------
        ndarray
            One number for each parameter. At the maximum they are zero.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.latent("size ~ week", ulcer, "patient", time="visit").fit()
        >>> np.allclose(fit.model.score(fit.params), 0, atol=0.01)
        True
        """
        return self.score_obs(params).sum(axis=0)

    def score_obs(self, params: Any) -> Array:
        """Each series' weighted part of `score`.

        Returns
        -------
        ndarray
            A row for each series, and a column for each parameter.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.latent("size ~ week", ulcer, "patient", time="visit").fit()
        >>> fit.model.score_obs(fit.params).shape
        (83, 4)
        """
        internal = self._internal(params)
        return self._scores(self._copula.default(internal), internal)

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`, by central differences of `score`.

        Returns
        -------
        ndarray
            A square matrix, in the order of `params`.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.latent("size ~ week", ulcer, "patient", time="visit").fit()
        >>> covariance = np.linalg.inv(-fit.model.hessian(fit.params))
        >>> round(float(np.sqrt(covariance[0, 0])), 2)
        0.06
        """
        copula, internal = self._copula, self._internal(params)
        likelihood = copula.default(internal)
        return hessian_by_differences(
            lambda at: self._scores(likelihood, copula.to_internal(at)).sum(axis=0),
            self._vector(params),
            copula.to_user(internal)[1].left,
        )

    @cached_property
    def _copula(self) -> Copula:
        return Copula.of(self._design, self._likelihood, self._process)

    def _internal(self, params: Any) -> Array:
        if not np.isfinite(self.loglike(params)):
            raise InputError("The likelihood is zero at these params; check the thresholds and correlations.")
        return self._copula.to_internal(self._vector(params))

    def _scores(self, likelihood: Any, internal: Array) -> Array:
        return np.linalg.solve(
            self._copula.to_user(internal)[1].left.T, self._copula.unit * likelihood.unit_scores(internal).T
        ).T
