"""Marginal models fitted to tables of response patterns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ordmod._messages import check_choice
from ordmod.core.rows import Array
from ordmod.core.solvers.differences import hessian_by_differences
from ordmod.core.solvers.newton import Evaluation
from ordmod.design.association import GlobalOddsRatio, right_side
from ordmod.design.build import Design
from ordmod.design.data.removed import REMOVED
from ordmod.design.kinds.strata import USE_GEE, check_filled, check_table_size, find_strata
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.independent import standardise
from ordmod.inference.prediction import PredictionRequest
from ordmod.models.marginal.base import ClusteredModel
from ordmod.models.marginal.joint_fit import MarginalFit, MeanScoreFit, WLSFit
from ordmod.models.marginal.joint_fitting import Tables, fit_joint, fit_least_squares
from ordmod.models.marginal.joint_results import MarginalResults, MeanScoreResults, WLSResults
from ordmod.models.stages import in_stages


class MarginalModel(ClusteredModel):
    """A population-averaged model with a joint distribution, fitted by maximum likelihood or least squares.

    Built by `ordmod.ordinal` with ``estimator="marginal-ml"`` or ``"wls"``, or by `from_formula`. The
    likelihood methods take the parameters of the margins, and maximise over the association.
    """

    _default_estimator = "marginal-ml"
    _has_expected_information = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("This model needs a formula: use MarginalModel.from_formula or ordmod.ordinal.")

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        super()._adopt(design, spec)
        self._scores = None if spec.scores is None else design.response.read_scores(spec.scores)
        self._tables: Tables = REMOVED
        if design.has_rows:
            self._adopt_tables()

    def _adopt_tables(self) -> None:
        design, structure = self._design, self._panel.structure
        if design.penalties or (isinstance(structure, GlobalOddsRatio) and right_side(structure).has_smooths):
            raise InputError(
                f"estimator={self._method!r} takes no penalized smooths, and none in its association. Use "
                "s(x, bs='bs') for a regression spline in the margins, or GEE."
            )
        saturated = self._panel.structure == "saturated"
        strata = find_strata(design, saturated)
        if self._method == "wls":
            check_filled(
                strata, "Weighted least squares", "Group the covariates, or use GEE or maximum likelihood."
            )
        else:
            check_table_size(strata)
            if saturated and self._panel.sizes.max() > 1:
                check_filled(
                    strata, "A saturated association", "Use association='local', with this estimator or GEE."
                )
        self._tables = Tables(self._setup, *standardise(design, self._likelihood), strata).with_association()

    @in_stages
    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 300,
        *,
        tol: float = 1e-8,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        progress: bool | None = None,
    ) -> MarginalResults | WLSResults:
        """Estimate the parameters, by maximum likelihood or by weighted least squares.

        Parameters
        ----------
        method : {"newton"}
            The names of statsmodels' optimisers, such as "bfgs", give the same.
        cov_type : {"nonrobust"}, optional
            The errors are model-based. For robust ones, use GEE.
        cov_kwds : None
            Not used.

        Returns
        -------
        MarginalResults, WLSResults or MeanScoreResults
            For "marginal-ml", for "wls", and for "wls" with ``scores``.

        References
        ----------
        Lang & Agresti (1994), Simultaneously modeling joint and marginal distributions of multivariate
        categorical responses, JASA 89.

        Grizzle, Starmer & Koch (1969), Analysis of categorical data by linear models, Biometrics 25.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit(
        ...     "severity ~ occasion", insomnia, groups="subject", time="occasion", estimator="marginal-ml"
        ... )
        >>> round(float(model.fit().params["occasion"]), 2)
        -1.39
        """
        check_choice("method", method, ("newton",))
        if cov_kwds or cov_type not in (None, "nonrobust"):
            raise InputError(
                f"estimator={self._method!r} has model-based errors only, not robust ones. {USE_GEE}"
            )
        controls = self._controls(start_params, maxiter, tol, progress)
        if self._method != "wls":
            return MarginalResults(self, fit_joint(MarginalFit, self._tables, controls))
        results, kind = (WLSResults, WLSFit) if self._scores is None else (MeanScoreResults, MeanScoreFit)
        return results(self, fit_least_squares(kind, self._tables, self._scores, controls))

    def _prediction(self, *args: Any) -> PredictionRequest:
        if self._scores is not None:
            raise UnavailableError(
                "A model of the mean score has no probabilities; use its results' predict."
            )
        return super()._prediction(*args)

    def loglike(self, params: Any) -> float:
        """The profile log-likelihood; minus infinity at impossible parameters.

        Returns
        -------
        float

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit(
        ...     "severity ~ occasion", insomnia, groups="subject", time="occasion", estimator="marginal-ml"
        ... )
        >>> fit = model.fit()
        >>> round(float(fit.model.loglike(fit.params)), 1)
        -592.6
        """
        found = self._profile(params)
        return -np.inf if found is None else found[0].value

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`.

        Returns
        -------
        ndarray
            One number for each parameter. At the maximum they are zero.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit(
        ...     "severity ~ occasion", insomnia, groups="subject", time="occasion", estimator="marginal-ml"
        ... )
        >>> fit = model.fit()
        >>> np.allclose(fit.model.score(fit.params), 0, atol=0.01)
        True
        """
        evaluation, inverse = self._possible(params)
        return evaluation.gradient[: len(inverse)] @ inverse

    def _expected_information(self, params: Any) -> Array:
        """With the association profiled out."""
        evaluation, inverse = self._possible(params)
        covariance = np.linalg.inv(evaluation.information.dense())[: len(inverse), : len(inverse)]
        return inverse.T @ np.linalg.solve(covariance, inverse)

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`, by central differences of `score`.

        Returns
        -------
        ndarray
            A square matrix, in the order of `params`.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit(
        ...     "severity ~ occasion", insomnia, groups="subject", time="occasion", estimator="marginal-ml"
        ... )
        >>> fit = model.fit()
        >>> covariance = np.linalg.inv(-fit.model.hessian(fit.params))
        >>> round(float(np.sqrt(covariance[0, 0])), 2)
        0.14
        """
        return hessian_by_differences(
            self.score, self._vector(params), np.linalg.inv(self._possible(params)[1])
        )

    def _profile(self, params: Any) -> tuple[Evaluation, Array] | None:
        """The evaluation in the internal parameters, and the Jacobian of those in `params`."""
        if self._method == "wls":
            raise UnavailableError("Weighted least squares has no likelihood; use estimator='marginal-ml'.")
        scaling = self._tables.scaling
        internal = scaling.to_internal(self._vector(params))
        found = self._tables.maximise(internal, 300, 1e-10, lambda: None, free=False)
        if found is None or found[0].stop != "converged":
            return None
        return found[0].last, np.linalg.inv(scaling.jacobian(internal).times(np.eye(len(internal))))

    def _possible(self, params: Any) -> tuple[Evaluation, Array]:
        found = self._profile(params)
        if found is None:
            raise InputError("The likelihood is zero at these params; check that the thresholds increase.")
        return found
