"""Ordinal regression with normal random effects."""

from collections.abc import Mapping
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from ordmod._messages import check_choice, listing
from ordmod.core.mixed.estimate import MOST_NODES, most_points
from ordmod.core.mixed.likelihood import MixedLikelihood
from ordmod.core.rows import Array
from ordmod.core.solvers.differences import hessian_by_differences
from ordmod.design.build import Design
from ordmod.design.frame.encoder import NewRows
from ordmod.design.random import RandomDesign
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError
from ordmod.inference.averaged import AveragedPredictor
from ordmod.inference.effects import Posterior
from ordmod.inference.prediction import PredictionRequest
from ordmod.inference.robust import choose_mixed_covariance
from ordmod.models.base import at_given_shape
from ordmod.models.bayes.fitting import BayesianModel
from ordmod.models.mixed.fitting import fit_mixed
from ordmod.models.mixed.monte_carlo import NAMES, Sampling
from ordmod.models.mixed.parameters import Standardised
from ordmod.models.mixed.predicting import mixed_prediction
from ordmod.models.mixed.results import OrdinalMixedResults
from ordmod.models.stages import in_stages


class OrdinalMixedModel(BayesianModel):
    """An ordinal model of any family with random intercepts and slopes.

    Built by `ordmod.ordinal` or `from_formula`, from terms such as ``(1 | g)``, ``(1 + t | g)``,
    ``(1 + t || g)``, ``(1 | a/b)``, ``(1 | a) + (1 | b)``, ``cs(site | g)`` and ``ar1(time | g)``. In the
    likelihood methods, `n_points` is as in `fit`.
    """

    _random: RandomDesign

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError(
            "A mixed model needs a formula: use OrdinalMixedModel.from_formula or ordmod.ordinal."
        )

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        assert design.random is not None
        self._random = design.random
        super()._adopt(design, spec)
        self._check_levels(
            "A mixed model", "drop the random terms and use fit(cov_type='cluster', cov_kwds={'groups': ...})"
        )

    @in_stages
    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 500,
        *,
        n_points: int | None = None,
        tol: float | None = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        progress: bool | None = None,
        rng: Any = 0,
        max_draws: int | None = None,
    ) -> OrdinalMixedResults:
        """Estimate the parameters by maximum likelihood, integrating over the random effects.

        Parameters
        ----------
        method : {"newton", "mcem", "mcnr"}
            Quadrature or Laplace; or Monte Carlo, for integrals too large for the first where the second is
            biased. "mcem" uses importance sampling, and "mcnr" Metropolis-Hastings, which also suits many
            crossed effects. Both start from the Laplace estimate, and keep its smoothness.
        n_points : int, optional
            Adaptive Gauss-Hermite points for each effect; 1 is the Laplace approximation. By default, points
            are added until the log-likelihood is stable to 0.001, if the factors are nested and a row has at
            most four effects; otherwise the Laplace approximation is used.
        tol : float, optional
            By default 1e-6. For Monte Carlo it is the error allowed as a share of a standard error, by
            default 0.04.
        cov_type : {"nonrobust", "cluster"}, optional
            "cluster" is a sandwich over the coarsest grouping factor, or over ``cov_kwds={"groups": ...}``,
            within which every factor must be nested. It is the default with sample weights.
        cov_kwds : dict, optional
            For "cluster": ``groups`` and ``use_correction``, as in `OrdinalModel.fit`.
        rng : int or Generator
            For Monte Carlo. The default gives the same result each time.
        max_draws : int, optional
            The most that an iteration may take; by default 40 million divided by the rows.

        Returns
        -------
        OrdinalMixedResults
            Its ``params`` end with the standard deviations and correlations of the random effects.

        References
        ----------
        Pinheiro & Bates (1995), Approximations to the log-likelihood function in the nonlinear mixed-effects
        model, Journal of Computational and Graphical Statistics 4.

        McCulloch (1997), Maximum likelihood algorithms for generalized linear mixed models, JASA 92.

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp + contact + (1 | judge)", ordmod.datasets.load_wine())
        >>> model.fit(n_points=10).params.tail(1).round(2).to_dict()
        {'sd(Intercept|judge)': 1.13}
        """
        check_choice("method", method, ("newton", *NAMES))
        self._check_points(n_points)
        sampling = None if method == "newton" else Sampling(method, rng, max_draws)
        if n_points is not None if sampling else max_draws is not None:
            raise InputError(
                "n_points applies only to method='newton', and max_draws only to 'mcem' and 'mcnr'."
            )
        if max_draws is not None and not (isinstance(max_draws, Integral) and max_draws >= 80):
            raise InputError(f"max_draws must be a whole number, at least 80, not {max_draws!r}.")
        controls = self._controls(
            start_params, maxiter, (0.04 if sampling else 1e-6) if tol is None else tol, progress
        )
        choice = choose_mixed_covariance(self._design, cov_type, cov_kwds)
        return OrdinalMixedResults(
            self, fit_mixed(self._setup, self._standardised, n_points, controls, choice, sampling)
        )

    @at_given_shape()
    def loglike(self, params: Any, n_points: int | None = None) -> float:
        """The marginal log-likelihood; minus infinity at impossible parameters.

        Parameters
        ----------
        n_points : int, optional
            The quadrature points for each effect, as in `fit`.

        Returns
        -------
        float

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()
        >>> round(float(fit.model.loglike(fit.params)), 1)
        -88.7
        """
        internal = self._standardised.to_internal(self._vector(params))
        if not np.isfinite(internal).all():
            return -np.inf
        return self._standardised.unit * self._marginal(internal, n_points).value(internal)

    @at_given_shape("loglike")
    def score(self, params: Any, n_points: int | None = None) -> Array:
        """The gradient of `loglike`.

        Parameters
        ----------
        n_points : int, optional
            The quadrature points for each effect, as in `fit`.

        Returns
        -------
        ndarray
            One number for each parameter. At the maximum they are zero.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()
        >>> np.allclose(fit.model.score(fit.params), 0, atol=0.01)
        True
        """
        return self.score_obs(params, n_points).sum(axis=0)

    @at_given_shape("")
    def score_obs(self, params: Any, n_points: int | None = None) -> Array:
        """Each independent cluster's weighted part of `score`.

        Parameters
        ----------
        n_points : int, optional
            The quadrature points for each effect, as in `fit`.

        Returns
        -------
        ndarray
            A row for each independent cluster, and a column for each parameter.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()
        >>> fit.model.score_obs(fit.params).shape
        (9, 6)
        """
        model, internal = self._standardised, self._internal(params)
        try:
            scores = model.unit * self._marginal(internal, n_points).unit_scores(internal)
        except ArithmeticError:
            raise InputError(
                "The likelihood is zero at these params; check that the thresholds increase."
            ) from None
        jacobian = model.to_user(internal)[1].left
        size = np.sqrt((jacobian**2).sum(axis=1)) + 1e-300
        return scores @ np.linalg.pinv(jacobian / size[:, None]) / size

    @at_given_shape("score")
    def hessian(self, params: Any, n_points: int | None = None) -> Array:
        """The second derivatives of `loglike`, by central differences of `score`.

        Parameters
        ----------
        n_points : int, optional
            The quadrature points for each effect, as in `fit`.

        Returns
        -------
        ndarray
            A square matrix, in the order of `params`.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()
        >>> covariance = np.linalg.inv(-fit.model.hessian(fit.params))
        >>> round(float(np.sqrt(covariance[0, 0])), 2)
        0.55
        """
        values, internal = self._vector(params), self._internal(params)
        n_points, jacobian = (
            self._marginal(internal, n_points).n_points,
            self._standardised.to_user(internal)[1].left,
        )
        if np.linalg.matrix_rank(jacobian[self._standardised.k_fixed :, self._standardised.k_fixed :]) < len(
            self._random.names
        ):
            raise InputError("The Hessian is not defined at a zero variance or a perfect correlation.")
        return hessian_by_differences(partial(self.score, n_points=n_points), values, jacobian)

    def information(self, params: Any, n_points: int | None = None, *, observed: bool | None = None) -> Array:
        """The observed information at `params`, which is minus `hessian`.

        Parameters
        ----------
        n_points : int, optional
            The quadrature points for each effect, as in `fit`.
        observed : bool, optional
            True or None. False asks for the expected information, which a mixed model lacks, and is refused.

        Returns
        -------
        ndarray
            A square matrix, without any penalty.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + (1 | judge)", ordmod.datasets.load_wine()).fit()
        >>> covariance = np.linalg.inv(fit.model.information(fit.params))
        >>> round(float(np.sqrt(covariance[0, 0])), 2)
        0.55
        """
        self._is_observed(observed)
        return -self.hessian(params, n_points)

    def _prediction(
        self, params: Array, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any]
    ) -> PredictionRequest:
        model, internal = self._standardised, self._internal(params)
        predictor = AveragedPredictor(model.problem.rows.family, model.problem.layout, internal)
        state = self._design, model.scaling, predictor, Posterior(model.problem, internal)
        return mixed_prediction(*state, new, effects, wanted, errors=False)

    @cached_property
    def _standardised(self) -> Standardised:
        return Standardised.of(self._design, self._likelihood)

    def _internal(self, params: Any) -> Array:
        internal = self._standardised.to_internal(self._vector(params))
        if not np.isfinite(internal).all():
            raise InputError("params has a negative standard deviation or impossible correlations.")
        return internal

    def _marginal(self, internal: Array, n_points: int | None) -> MixedLikelihood:
        self._check_points(n_points)
        return self._standardised.likelihood(internal, n_points)

    def _check_points(self, n_points: Any) -> None:
        if n_points is None:
            return
        clusters = self._random.clusters
        if not isinstance(n_points, Integral) or not 1 <= int(n_points) <= 300:
            raise InputError(f"n_points must be a whole number from 1 (Laplace) to 300, not {n_points!r}.")
        if n_points != 1 and not clusters.nested:
            raise InputError(
                f"Quadrature needs nested factors, but {listing(f.name for f in self._random.factors)} are "
                "crossed. Leave n_points out for the Laplace approximation; if they are meant to be "
                "nested, write (1 | a/b)."
            )
        if int(n_points) ** sum(clusters.dims) > MOST_NODES:
            raise InputError(
                f"n_points={n_points} for each of {sum(clusters.dims)} effects is a grid of more than "
                f"{MOST_NODES:,} nodes. Use at most {most_points(clusters)}; 1 is the Laplace approximation."
            )
