"""What every model shares: its design, its names, and the handling of parameters and new data."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from inspect import unwrap
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData
from statsmodels.base.model import LikelihoodModel

from ordmod._messages import as_floats, listing
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.rows import Array
from ordmod.core.solvers.differences import central_difference
from ordmod.design.arrays import from_arrays
from ordmod.design.build import Design, build_design
from ordmod.design.data.removed import REMOVED
from ordmod.design.data.table import Table
from ordmod.design.formula.formula import (
    ParsedFormula,
    has_random_terms,
    has_smooths,
    one_sided,
    parse_formula,
)
from ordmod.design.formula.scope import caller_scope
from ordmod.design.frame.encoder import NewRows
from ordmod.design.kinds.dropout import with_dropout
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.controls import Controls
from ordmod.fitting.setup import Setup
from ordmod.inference.continuous import make_predictor
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.models.saving import MODELS, reduced
from ordmod.public.decorators import builds, public
from ordmod.public.guesses import guided

F = TypeVar("F", bound=Callable[..., Any])


@guided
class _Data(ModelData):
    """statsmodels' data holder, with names made on first use: a continuous response has very many."""

    def __init__(self, design: Design) -> None:
        if not design.has_rows:
            super().__init__(np.empty(0), np.empty((0, 0)), hasconst=False)
            self.endog = self.exog = REMOVED
        else:
            super().__init__(design.sample.lo, design.sample.predictors.location.T, hasconst=False)
        self._design, self.ynames = design, design.response.name

    @property
    def xnames(self) -> list[str]:
        return list(self._design.names)


def model_kind(formula: ParsedFormula, spec: ModelSpec) -> str:
    """The name of the class that fits a call."""
    if not has_random_terms(formula):
        if spec.mixing != "normal":
            raise InputError("mixing= is the distribution of a random intercept; add one, as in (1 | g).")
        if spec.dropout is not None and spec.groups is None:
            raise InputError("dropout needs groups= for GEE, or a random intercept such as (1 | g).")
        if spec.marginal:
            return "MarginalModel" if spec.tabular else "OrdinalGEE"
        keywords = {"nonparallel": spec.nonparallel, "scale": spec.scale}
        sides = [
            one_sided(name, value) for name, value in keywords.items() if value and isinstance(value, str)
        ]
        return "OrdinalGAM" if any(map(has_smooths, [formula.right, *sides])) else "OrdinalModel"
    if spec.method != "ml":
        other = "groups=" if spec.groups is not None else f"estimator={spec.method!r}"
        raise InputError(
            f"Random effects and {other} do not combine: the first ask for a cluster-specific model, fitted "
            "by maximum likelihood. Remove one of them; for robust errors in a mixed model, use "
            "fit(cov_type='cluster')."
        )
    if spec.mixing != "normal":
        return "NonparametricModel"
    return "OrdinalMixedModel" if spec.dropout is None else "SelectionModel"


def choose_model(formula: str, data: Any, **options: Any) -> Any:
    return MODELS[model_kind(parse_formula(formula), ModelSpec.from_keywords(options))].from_formula(
        formula, data, **options
    )


def at_given_shape(derivative_of: str | None = None) -> Callable[[F], F]:
    """Decorates a model's method of `params`, so that those may end with the link's shape.

    A method that is the `derivative_of` another gets that one's difference in the shape as a last column.
    """

    def decorate(method: F) -> F:
        @wraps(method)
        def wrapper(model: "BaseModel", params: Any = None, *args: Any, **kwargs: Any) -> Any:
            if not model._design.estimates_shape:
                return method(model, params, *args, **kwargs)
            if derivative_of == "":
                raise UnavailableError(
                    f"{method.__name__} needs a known shape; use the results' given_shape.model."
                )
            values = model._vector(params)
            own = method(model._at_shape(values[-1]), values[:-1], *args, **kwargs)
            if derivative_of is None:
                return own
            whole, shape = getattr(model, derivative_of), np.eye(len(values))[-1]
            column = np.asarray(
                central_difference(lambda at: whole(at, *args, **kwargs), values, 1e-4, shape)
            )
            if method.__name__ == "hessian":
                return np.vstack([np.column_stack([own, column[:-1]]), column])
            return np.concatenate([own, column[..., None]], axis=-1)

        return cast(F, wrapper)

    return decorate


@public
class BaseModel(LikelihoodModel):
    """`endog` holds each observation's level, counted from 0, and `exog` its location columns."""

    _exog_names: list[str] | None = None
    _default_estimator: str | None = None
    _has_expected_information = False
    _spec_class: type[ModelSpec] = ModelSpec
    # Whether the knots of the regression splines have been chosen already.
    _selected = False
    # The state that it was restored from, if that has no rows.
    _stored: dict[str, Any] | None = None

    def __init_subclass__(cls) -> None:
        public(cls)
        if "_spec_class" in vars(cls) and "from_formula" not in vars(cls):
            plain = unwrap(vars(BaseModel)["from_formula"])
            cast(Any, cls).from_formula = classmethod(builds(cls._spec_class)(plain))
        MODELS.setdefault(cls._kind(), cls)

    @classmethod
    @builds(ModelSpec)
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Any) -> Self:
        """Build a model of this class from a formula.

        `ordmod.ordinal` is the usual way, since it picks the class. Keywords or terms that ask for another
        class raise an error.

        Returns
        -------
        model
            Not yet fitted: call its ``fit()``.

        Examples
        --------
        >>> model = ordmod.OrdinalModel.from_formula("rating ~ temp", ordmod.datasets.load_wine())
        >>> model.levels
        [1, 2, 3, 4, 5]
        """
        if isinstance(subset, pd.DataFrame) and isinstance(data, str | pd.Series):
            raise InputError("The data come second: use from_formula(formula, data, groups=...).")
        spec = cls._spec_class.from_keywords({"subset": subset, **options})
        model = cls.__new__(cls)
        model._build(parse_formula(formula), data if isinstance(data, Table) else Table(data), spec)
        return model

    def _from_arrays(self, endog: Any, exog: Any, offset: Any, options: dict[str, Any]) -> None:
        spec = ModelSpec.from_keywords(options)
        formula, table, self._exog_names = from_arrays(endog, exog, offset)
        self._build(formula, table, spec)

    def _build(self, formula: ParsedFormula, table: Table, spec: ModelSpec) -> None:
        if spec.estimator is None and self._default_estimator is not None:
            spec = replace(spec, estimator=self._default_estimator)
        kind = model_kind(formula, spec)
        if kind != self._kind() and (kind, self._kind()) != ("OrdinalModel", "OrdinalGAM"):
            raise InputError(
                f"{type(self).__name__} cannot fit this call: its terms, groups and estimator ask for the "
                f"class {kind}. Use ordmod.ordinal, which picks it."
                + (" For random effects, write (1 | g) in the formula." if "Mixed" in self._kind() else "")
            )
        design = build_design(formula, table, spec, caller_scope())
        self._adopt(design if spec.dropout is None else with_dropout(design, spec, caller_scope()), spec)

    @classmethod
    def _kind(cls) -> str:
        """The name of the nearest class that is ordmod's own."""
        return next(base.__name__ for base in cls.__mro__ if base.__module__.startswith("ordmod."))

    def _refuse_terms(self, formula: ParsedFormula, model: str, remedy: str) -> None:
        if has_random_terms(formula):
            raise InputError(f"{model} takes no random effects. {remedy}")
        if formula.form in ("cbind", "anyof"):
            raise InputError(f"{model} needs one response in each row, not {formula.form}().")

    def _check_levels(self, model: str, remedy: str) -> None:
        response = self._design.response
        if response.n_cuts > MANY_CUTS:
            raise InputError(
                f"{model} takes at most {MANY_CUTS + 1} levels, but {response.name!r} has "
                f"{response.n_cuts + 1:,}. Group its values, or {remedy}."
            )

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        self._design, self._spec, self._method = design, spec, spec.method
        self._setup = Setup(design, spec, self._exog_names)
        self._likelihood = self._setup.likelihood
        LikelihoodModel.__init__(self, None, hasconst=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)

    def _with_design(self, design: Design, spec: ModelSpec | None = None) -> Self:
        other = type(self).__new__(type(self))
        other._exog_names, other._selected = self._exog_names, self._selected
        other._adopt(design, spec or self._spec)
        return other

    def _rebuilt(self, formula: str, data: Any, options: dict[str, Any]) -> Any:
        """The model of another call to the function that built this one."""
        return (choose_model if self._spec_class is ModelSpec else self.from_formula)(
            formula, data, **options
        )

    def _at_shape(self, shape: float) -> Self:
        spec = replace(self._spec, link_shape=float(shape))
        design = replace(self._design, estimates_shape=False)
        vars(design)["nobs"] = self.nobs
        return self._with_design(design, spec)

    def _handle_data(self, *args: Any, **kwargs: Any) -> ModelData:
        return _Data(self._design)

    @property
    def formula(self) -> str:
        """The formula's text."""
        return self._design.formula

    @property
    def levels(self) -> list[Any]:
        """The response's levels, lowest first."""
        return self._design.response.levels.tolist()

    @property
    def nobs(self) -> float:
        """The number of observations, with frequency weights and counts added up."""
        return self._design.nobs

    @at_given_shape()
    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "prob",
        *,
        effects: str | float | None = None,
        q: Any = None,
        scores: Any = None,
        offset: Any = None,
    ) -> Any:
        """Predict at any values of the parameters. To predict from a fit, use the results' ``predict``.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The new rows. By default, the complete rows of the model's data.
        which : {"prob", "cumprob", "exceedance", "class", "mean", "quantile", "linear"}
            What to predict, as in `OrdinalResults.predict`.
        effects : {"conditional", "zero", "marginal"} or float, optional
            In a mixed model, as in `OrdinalResults.predict`.

        Returns
        -------
        DataFrame or Series
            A frame if there is a column for each level, cut or quantile.

        Examples
        --------
        >>> model = ordmod.cumlogit("improved ~ treated", ordmod.datasets.load_arthritis())
        >>> model.predict([1.0, 0.0, 1.0], {"treated": [1]}).iloc[0].round(2).to_dict()
        {'no': 0.27, 'some': 0.23, 'marked': 0.5}
        """
        new = self._setup.encode(exog, offset)
        return self._prediction(self._vector(params), new, effects, (which, q, scores)).values()

    def _prediction(
        self, params: Array, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any]
    ) -> PredictionRequest:
        if effects is not None:
            raise InputError("effects applies only to a mixed model.")
        response, predictor = self._design.response, make_predictor(self._likelihood, params)
        target = make_target(response, *wanted)
        return PredictionRequest(response, predictor, target, new.predictors, new.positions, new.index)

    def information(self, params: Any, *, observed: bool | None = None) -> Array:
        """The information matrix at `params`.

        Parameters
        ----------
        params : array_like or Series
            In the order of the results' `params`, or labelled like them.
        observed : bool, optional
            True gives the observed information, minus `hessian`, in every model. False gives the expected
            (Fisher) information, which only fixed-effects, smooth, transition and marginal-ML models have;
            the others refuse. By default those give the expected one, and mixed, latent and interval models
            the observed one.

        Returns
        -------
        ndarray
            A square matrix, without any penalty.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine()).fit()
        >>> information = fit.model.information(fit.params, observed=True)
        >>> np.allclose(np.linalg.inv(information), fit.cov_params())
        True
        """
        return -self.hessian(params) if self._is_observed(observed) else self._expected_information(params)

    def _is_observed(self, observed: bool | None) -> bool:
        """Which information a call asks for. Raises if the model lacks it."""
        if observed is None:
            return not self._has_expected_information
        if not isinstance(observed, bool | np.bool_):
            raise InputError(f"observed must be True, False or None, not {observed!r}.")
        if not (observed or self._has_expected_information):
            raise UnavailableError(
                f"{type(self).__name__} has no expected information, which would average over every outcome "
                "that could have been seen. Use observed=True."
            )
        return bool(observed)

    def _expected_information(self, params: Any) -> Array:
        raise NotImplementedError

    def fit_bayes(self, *args: Any, **kwargs: Any) -> Any:
        """Not available for this class."""
        raise UnavailableError(
            f"{type(self).__name__} has no Bayesian fit, which fixed, smooth, mixed and transition models "
            "have. "
            + (
                "For clustered rows, use ordmod.ordinal with a random effect such as (1 | g)."
                if self._spec.ordinal
                else "For a few distinct intervals, use ordmod.cumprobit with the same interval() response."
            )
        )

    def __repr__(self) -> str:
        family = self._likelihood.family
        return (
            f"<{type(self).__name__}: {family.title} {family.link.name}, {self.formula}, "
            f"{self.nobs:,.12g} observations; call .fit() to estimate it>"
        )

    def _controls(self, start_params: Any, maxiter: int, tol: float, progress: bool | None) -> Controls:
        start = None if start_params is None else self._vector(start_params, "start_params")
        return Controls(start, maxiter, tol, progress)

    def _vector(self, params: Any, argument: str = "params") -> Array:
        """Parameters as an array. A Series or dict is matched by name."""
        names = self._design.names
        if params is None or (isinstance(params, pd.DataFrame) and params.size != len(names)):
            raise InputError(
                f"{argument} must be {len(names):,} finite numbers, one for each parameter. To estimate "
                "them, call fit(); then the results have predict(newdata)."
            )
        if isinstance(params, dict) or (isinstance(params, pd.Series) and params.index.dtype.kind != "i"):
            if absent := [name for name in names if name not in params]:
                raise InputError(f"{argument} has no value for {listing(absent)}.")
            params = [params[name] for name in names]
        values = as_floats(params)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise InputError(f"{argument} must be {len(names):,} finite numbers, for {listing(names, 12)}.")
        return values
