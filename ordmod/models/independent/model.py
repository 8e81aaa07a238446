"""Ordinal regression for independent observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ordmod._limits import check_cells
from ordmod._messages import check_choice
from ordmod.core.rows import Array
from ordmod.core.solvers.firth import expected_information
from ordmod.core.solvers.newton import Evaluation
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError, UnavailableError
from ordmod.inference.robust import choose_covariance
from ordmod.models.base import at_given_shape
from ordmod.models.bayes.fitting import BayesianModel
from ordmod.models.independent.fit import IndependentFit
from ordmod.models.independent.fitting import fit_fixed
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.stages import in_stages
from ordmod.public.decorators import builds


class OrdinalModel(BayesianModel):
    """A cumulative, adjacent-category or continuation-ratio model for independent observations.

    Usually built by `ordmod.ordinal` or one of its short names, from a formula.

    Examples
    --------
    >>> arthritis = ordmod.datasets.load_arthritis()
    >>> model = ordmod.OrdinalModel(arthritis["improved"], arthritis[["treated", "age"]])
    >>> model.fit().params.iloc[:2].round(2).to_dict()
    {'treated': 1.56, 'age': 0.04}
    """

    _results_class: type[OrdinalResults] = OrdinalResults
    _has_expected_information = True
    _fit_class = IndependentFit

    @builds(ModelSpec, ("groups", "group_weights", "time", "association", "scores", "mixing", "dropout"))
    def __init__(self, endog: Any, exog: Any = None, *, offset: Any = None, **options: Any) -> None:
        self._from_arrays(endog, exog, offset, options)

    @in_stages
    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        *,
        tol: float = 1e-8,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        progress: bool | None = None,
    ) -> OrdinalResults:
        """Estimate the parameters. The model itself is left unchanged.

        Parameters
        ----------
        start_params : array_like or Series, optional
            Where to start. If the iteration fails from there, the default start is used.
        method : {"newton", "firth", "em"}
            Maximum likelihood, or Firth's bias reduction, which stays finite under separation. "em"
            reaches the maximum for censored rows by the EM algorithm, with Louis's errors. statsmodels'
            other optimisers, such as "bfgs", seek the same maximum, and Newton's method stands in for them.
        maxiter : int, optional
            The most steps to take: by default 200, 500 for "firth" and 2,000 for "em".
        tol : float
            Stop once no standardised parameter would move by more than this.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "HAC"}, optional
            The default is "nonrobust", the inverse observed information, or "HC0" with sample weights.
        cov_kwds : dict, optional
            For "cluster": ``groups``, a column name or an array, and ``use_correction`` (default True),
            which multiplies the covariance by G / (G - 1) for G clusters. For "HAC", Newey and West's errors
            for a time series: ``maxlags``, by default 4 (n / 100)^(2/9) for n steps; ``time``, without which
            the rows are taken as consecutive steps; ``groups``, for several independent series; and
            ``use_correction`` (default False), the factor n / (n - k).
        progress : bool, optional
            Whether to show a progress bar. By default one appears after five seconds.

        Returns
        -------
        OrdinalResults
            Start with its ``summary()``. A fit that does not converge warns, and is still returned.

        References
        ----------
        Firth (1993), Bias reduction of maximum likelihood estimates, Biometrika 80.

        Examples
        --------
        >>> model = ordmod.cumlogit("severity ~ occasion", ordmod.datasets.load_insomnia())
        >>> round(float(model.fit().bse["occasion"]), 2)
        0.17
        >>> robust = model.fit(cov_type="cluster", cov_kwds={"groups": "subject"})
        >>> round(float(robust.bse["occasion"]), 2)
        0.14
        """
        check_choice("method", method, ("newton", "firth", "em"))
        if method != "newton" and self._method == "elr":
            raise InputError(f"estimator='elr' and method={method!r} are different estimators; choose one.")
        if method == "firth" and self._design.penalties:
            raise InputError(
                "method='firth' reduces the bias that a penalty adds on purpose; use it with s(x, bs='bs')."
            )
        method = "elr" if self._method == "elr" else method
        if method != "newton":
            self._check_levels(f"The {method!r} estimator", "use maximum likelihood")
        if method in ("firth", "elr"):
            self._design.require_exact(f"The {method!r} estimator", "Use maximum likelihood.")
        maxiter = {"firth": 500, "em": 2000}.get(method, 200) if maxiter is None else maxiter
        controls = self._controls(start_params, maxiter, tol, progress)
        choice = choose_covariance(self._design, cov_type, self._cluster_options(cov_type, cov_kwds))
        return self._results_class(self, fit_fixed(self._fit_class, self._setup, method, controls, choice))

    @at_given_shape()
    def loglike(self, params: Any) -> float:
        """The log-likelihood; minus infinity where an observed level has no positive probability.

        Returns
        -------
        float

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> round(float(fit.model.loglike(fit.params)), 1)
        -86.5
        """
        return self._likelihood.value(self._vector(params))

    @at_given_shape()
    def loglikeobs(self, params: Any) -> Array:
        """Each observation's weighted part of `loglike`.

        Returns
        -------
        ndarray
            One number for each observation.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> round(float(fit.model.loglikeobs(fit.params).sum()), 2)
        -86.49
        """
        return self._weighted(self._likelihood.row_values(self._vector(params)))

    @at_given_shape("loglike")
    def score(self, params: Any) -> Array:
        """The gradient of `loglike`.

        Returns
        -------
        ndarray
            One number for each parameter. At the maximum they are zero.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> np.allclose(fit.model.score(fit.params), 0, atol=0.01)
        True
        """
        return self._evaluate(params).gradient

    @at_given_shape("loglikeobs")
    def score_obs(self, params: Any) -> Array:
        """Each observation's weighted part of `score`.

        Returns
        -------
        ndarray
            A row for each observation, and a column for each parameter.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> fit.model.score_obs(fit.params).shape
        (72, 6)
        """
        self._check_size(len(self.endog), "score_obs")
        return self._weighted(np.vstack(list(self._likelihood.scores(self._vector(params)))).T).T

    @at_given_shape("score")
    def hessian(self, params: Any) -> Array:
        """The matrix of second derivatives of `loglike`.

        Returns
        -------
        ndarray
            A square matrix, in the order of `params`.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> covariance = np.linalg.inv(-fit.model.hessian(fit.params))
        >>> round(float(np.sqrt(covariance[0, 0])), 2)
        0.53
        """
        self._check_size(self._likelihood.layout.k_params, "The Hessian")
        return -self._evaluate(params).information.dense()

    def _expected_information(self, params: Any) -> Array:
        if self._design.estimates_shape:
            raise UnavailableError(
                "The expected information needs a known shape; use the results' given_shape.model, or "
                "observed=True."
            )
        self._design.require_exact("The expected information", "Use observed=True.")
        self._check_size(len(self.endog) * self._likelihood.layout.n_cuts // 100, "The expected information")
        return expected_information(self._likelihood, self._vector(params))

    def _cluster_options(
        self, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
    ) -> Mapping[str, Any] | None:
        return cov_kwds

    def _evaluate(self, params: Any) -> Evaluation:
        evaluation = self._likelihood.evaluate(self._vector(params))
        if evaluation is None:
            raise InputError("The likelihood is zero at these params; check that the thresholds increase.")
        return evaluation

    def _weighted(self, values: Array) -> Array:
        weights = self._design.sample.weights
        return values if weights is None else values * weights

    def _check_size(self, rows: int, what: str) -> None:
        check_cells(rows, self._likelihood.layout.k_params, what, "The fit and its errors do not need it.")


class OrdinalGAM(OrdinalModel):
    """An `OrdinalModel` with smooth terms, ``s()`` and ``te()``. Built by `ordmod.ordinal` or `from_formula`.

    `fit` maximises a penalized likelihood, and chooses the smoothness by the Laplace approximation to the
    marginal likelihood. The likelihood methods leave the penalty out.

    Examples
    --------
    >>> fit = ordmod.cumlogit("severity ~ treat + s(time)", ordmod.datasets.simulate_trial()).fit()
    >>> bool(fit.smooth_terms.loc["s(time)", "nonlinear_pvalue"] < 0.001)
    True
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError(
            "A model with smooths needs a formula: use OrdinalGAM.from_formula or ordmod.ordinal."
        )
