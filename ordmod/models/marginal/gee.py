"""Ordinal regression by generalized estimating equations."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from statsmodels.genmod.generalized_estimating_equations import GEE

from ordmod._messages import check_choice
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.design.data.removed import REMOVED
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError, UnavailableError
from ordmod.inference.robust import check_left_to_survey
from ordmod.models.marginal.base import ClusteredModel
from ordmod.models.marginal.gee_fit import read_cov_type
from ordmod.models.marginal.gee_fitting import fit_gee
from ordmod.models.marginal.gee_results import OrdinalGEEResults
from ordmod.models.marginal.structures import prepare
from ordmod.models.marginal.weighting import Weighting
from ordmod.models.stages import in_stages
from ordmod.public.decorators import builds


class _Refused:
    """An inherited name that raises an error with the `reason` and the alternative."""

    def __init__(self, reason: str) -> None:
        self.__doc__ = f"Not available: {reason}."

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        def refuse(*args: Any, **kwargs: Any) -> NoReturn:
            raise UnavailableError(f"OrdinalGEE.{self._name} is n{str(self.__doc__)[1:]}")

        refuse.__doc__ = self.__doc__
        return refuse


_SCALAR = "it assumes one mean for each row, but an ordinal response has a probability for each level; use "
_NO_LIKELIHOOD = "estimating equations have no likelihood; use QIC (the results' .qic) or wald_test"
_SOLVED = (
    "the equations depend on the estimated association; use the results' cov_naive and cov_robust, or "
    "get_influence()"
)
_NO_SCALE = "the probabilities of the levels fix their variances; use scale='~ x' for dispersion effects"


class OrdinalGEE(ClusteredModel, GEE):
    """A population-averaged model for clustered rows, or Fu's SLR estimator.

    Usually built by `ordmod.ordinal` with ``groups=``. Of the methods of statsmodels' `GEE`, those that
    assume a single mean for each row raise `UnavailableError`.

    Parameters
    ----------
    groups, time : array_like
        Each row's cluster, and optionally its occasion.

    Examples
    --------
    >>> insomnia = ordmod.datasets.load_insomnia()
    >>> model = ordmod.OrdinalGEE(insomnia["severity"], insomnia[["occasion"]], insomnia["subject"])
    >>> round(float(model.fit().params["occasion"]), 2)
    -1.39
    """

    _default_estimator = "gee"

    @builds(ModelSpec, ("scores", "mixing"))
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        groups: Any = None,
        time: Any = None,
        *,
        offset: Any = None,
        **options: Any,
    ) -> None:
        self._from_arrays(endog, exog, offset, {"groups": groups, "time": time, **options})

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        self._weighting = Weighting.of(design) if design.dropout is not None and design.has_rows else None
        design = design if self._weighting is None else self._weighting.applied(design)
        super()._adopt(design, spec)
        self._prepared = prepare(design) if design.has_rows else REMOVED

    def initialize(self) -> None:
        """Nothing: the model is complete once built."""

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
    ) -> OrdinalGEEResults:
        """Estimate the parameters, by solving the generalized estimating equations.

        Parameters
        ----------
        method : {"newton"}
            Fisher scoring. The names of statsmodels' optimisers, such as "bfgs", give the same.
        cov_type : {"robust", "naive", "bias_reduced"}, optional
            The sandwich over clusters, which is the default; the inverse information, which trusts the
            working association; or the sandwich of Mancl & DeRouen (2001), for few clusters.
        cov_kwds : None
            Not used: the clusters are the model's ``groups``.

        Returns
        -------
        OrdinalGEEResults
            Its coefficients are population-averaged. It has ``qic`` in place of a likelihood.

        References
        ----------
        Liang & Zeger (1986), Longitudinal data analysis using generalized linear models, Biometrika 73.

        Heagerty & Zeger (1996), Marginal regression models for clustered ordinal measurements, JASA 91.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> fit = ordmod.cumlogit("severity ~ treat * occasion", insomnia, groups="subject").fit()
        >>> fit.summary_frame().loc["treat:occasion", ["estimate", "se"]].round(2).tolist()
        [-0.71, 0.24]
        """
        check_choice("method", method, ("newton",))
        if self._design.sampling is not None:
            check_left_to_survey(None if cov_type == "robust" else cov_type, cov_kwds)
        if cov_kwds:
            raise InputError("A GEE fit takes no cov_kwds; its clusters are the model's groups=.")
        controls, kind = (
            self._controls(start_params, maxiter, tol, progress),
            read_cov_type(cov_type or "robust"),
        )
        fit = fit_gee(self._setup, self._prepared, self._weighting, controls, kind)
        return OrdinalGEEResults(self, fit)

    @property
    def groups(self) -> Array:
        """Each observation's cluster."""
        return self._panel.labels.to_numpy()[self._panel.codes]

    @property
    def group_labels(self) -> list[Any]:
        """The label of each cluster."""
        return self._panel.labels.tolist()

    @property
    def num_group(self) -> int:
        """The number of clusters in the data, without any `group_weights`."""
        return len(self._panel.labels)

    def cluster_list(self, array: Any) -> list[Array]:
        """Split an array by cluster.

        Parameters
        ----------
        array : array_like
            It has a row for each observation.

        Returns
        -------
        list of ndarray
            In the order of `group_labels`.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> model = ordmod.cumlogit("size ~ week", ulcer, groups="patient")
        >>> model.cluster_list(ulcer["week"])[0].tolist()
        [2, 4, 6]
        """
        values, codes = np.asarray(array), self._panel.codes
        if len(values) != len(codes):
            raise InputError(
                f"array must have {len(codes):,} rows, one for each observation, not {len(values):,}."
            )
        return np.split(values[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum()[:-1])

    cached_means = _Refused(_SCALAR + "predict")
    update_cached_means = _Refused(_SCALAR + "predict")
    get_distribution = _Refused(_SCALAR + "predict")
    mean_deriv = _Refused(_SCALAR + "get_prediction")
    mean_deriv_exog = _Refused(_SCALAR + "get_prediction")
    score_factor = _Refused(_SCALAR + "the results' cov_robust")
    hessian_factor = _Refused(_SCALAR + "the results' cov_naive")
    loglike = _Refused(_NO_LIKELIHOOD)
    loglike_mu = _Refused(_NO_LIKELIHOOD)
    qic = _Refused("it belongs to a fit; use the results' .qic")
    score = _Refused(_SOLVED)
    score_obs = _Refused(_SOLVED)
    hessian = _Refused(_SOLVED)
    information = _Refused(_SOLVED)
    score_test = _Refused("it belongs to a fit; use the results' score_test")
    compare_score_test = _Refused("it belongs to a fit; use the results' score_test")
    estimate_scale = _Refused(_NO_SCALE)
    estimate_tweedie_power = _Refused(_NO_SCALE)
    fit_constrained = _Refused(
        "write the constraint into the formula, with I(a + b) or offset(), or test it with wald_test"
    )
    fit_regularized = _Refused("there is no sparsity penalty; compare formulas by the results' .qic")
    exposure_name = offset_name = freq_weights_name = var_weights_name = None
