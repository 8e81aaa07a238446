"""The record of a fit, and the interface between estimators and what follows them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ordmod._display import confidence_limits
from ordmod._messages import warn
from ordmod.core.families.base import Family
from ordmod.core.likelihood import MANY_CUTS, Likelihood
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.scaling import Jacobian, Scaling
from ordmod.core.units import SandwichUnits
from ordmod.design.build import Design
from ordmod.design.frame.encoder import NewRows
from ordmod.design.random import individuals
from ordmod.design.reference_grid import Inputs
from ordmod.design.spec import ModelSpec
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.residuals import Fitted
from ordmod.diagnostics.simulation import levels_at
from ordmod.exceptions import CrossingWarning, InputError, OrdmodWarning, UnavailableError
from ordmod.fitting.convergence import Convergence
from ordmod.fitting.independent import survey_unit
from ordmod.fitting.needs import Need
from ordmod.fitting.parametrization import Parametrization
from ordmod.fitting.selection import Selection
from ordmod.fitting.setup import Setup
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.covariance import Covariance, Operator
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import Predictor
from ordmod.inference.smooths import Smoothing, Smooths
from ordmod.inference.uncertainty import UNBOUNDED, Bounds, DeltaMethod, Estimates, interval_within
from ordmod.inference.wald import wald_statistic
from ordmod.report import summary

# Saved fits are recognised as crossed by these words in a caution.
CROSSING = "The cumulative curves of the non-parallel terms"
NOT_VALID = "So this result is not valid either. Make fewer terms non-parallel, or use another family."
VALID_MAXIMUM = "Its place is taken here by the maximum over valid probabilities."
SEPARATION_REMEDY = "Merge sparse levels or remove the term."


@dataclass(frozen=True, kw_only=True)
class Fit:
    """An estimator's estimates, and all that post-fit functions may ask of it. Each has a subclass.

    `predictor` takes rows standardised by `scaling`. `options` are the arguments of ``fit``, for refits.
    """

    setup: Setup
    method: str
    params: Array
    llf: float
    covariance: Covariance
    convergence: Convergence
    scaling: Scaling
    parametrization: Parametrization
    predictor: Predictor
    cautions: tuple[str, ...]
    smoothing: Smoothing | None = None
    sandwich: SandwichUnits | None = None
    options: dict[str, Any] = field(default_factory=dict)
    selection: Selection | None = None

    # What no fit of this class has, with the message that says so about {what}.
    lacks: ClassVar[dict[Need, str]] = {}
    fit_tests: ClassVar[tuple[str, ...]] = (
        "deviance",
        "pearson",
        "lipsitz",
        "hosmer-lemeshow",
        "pulkstenis-robinson",
    )

    def require(self, need: Need, what: str, remedy: str = "") -> None:
        """The one way to refuse: raise unless the fit meets this `need` of `what` was asked for."""
        if (reason := self.unmet.get(need)) is not None:
            error = InputError if need is Need.CONVERGED else UnavailableError
            raise error(f"{reason.replace('{what}', what)} {remedy}".strip())

    def has(self, need: Need) -> bool:
        return need not in self.unmet

    @cached_property
    def unmet(self) -> dict[Need, str]:
        """`lacks`, and what this one fit lacks besides."""
        found = {}
        if not self.converged:
            found[Need.CONVERGED] = f"{{what}} needs a converged fit. {self.convergence.message}"
        if not self.design.has_rows:
            found[Need.ROWS] = "{what} needs the fitted rows, but the fit was stored with remove_data."
        if Need.LIKELIHOOD in self.lacks or self.design.survey_weighted or self.method == "firth":
            found[Need.MAXIMUM] = (
                "{what} needs the maximum of a likelihood, which GEE, SLR, least squares, pairwise fits, "
                "sample weights and Firth's method do not give."
            )
        return found | self.lacks

    def with_options(self, options: dict[str, Any]) -> Self:
        """With the arguments of ``fit``, and the reference distribution that they ask for."""
        if not isinstance(options.get("use_t"), bool | np.bool_ | Integral | None):
            raise InputError(f"use_t must be True or False, not {options['use_t']!r}.")
        sampling, use_t = self.design.sampling, options.get("use_t")
        use_t = sampling is not None if use_t is None else use_t
        if use_t and not self.df_resid > 0:
            raise InputError(
                "use_t needs more observations than parameters; leave it out."
                if sampling is None
                else f"The survey's design has {sampling.df} degrees of freedom in the fitted rows, too "
                f"few for {self.df_model:.4g} coefficients. Use fewer terms; or fit(use_t=False), whose "
                "normal intervals will be far too short."
            )
        df = self.df_resid if use_t else np.inf
        return replace(self, options=options, predictor=replace(self.predictor, df=df))

    def with_cautions(self, cautions: Sequence[str], status: str | None = None) -> Self:
        """A `status` makes the last caution the reason why the fit did not converge after all."""
        record = self.convergence
        record = record if status is None else replace(record, status=status, message=cautions[-1])
        return replace(self, convergence=record, cautions=(*self.cautions, *cautions))

    @property
    def design(self) -> Design:
        return self.setup.design

    @property
    def spec(self) -> ModelSpec:
        return self.setup.spec

    @property
    def likelihood(self) -> Likelihood:
        return self.setup.likelihood

    @property
    def family(self) -> Family:
        return self.likelihood.family

    @property
    def index(self) -> pd.Index:
        return self.setup.index

    @property
    def nobs(self) -> float:
        return self.design.nobs

    @property
    def converged(self) -> bool:
        return self.convergence.converged

    @property
    def cov_type(self) -> str:
        return self.covariance.kind

    @property
    def k_effective(self) -> float:
        return len(self.params) - (0 if self.smoothing is None else self.smoothing.lost)

    @property
    def df_model(self) -> float:
        return self.k_effective - self.design.k_nuisance

    @property
    def df_resid(self) -> float:
        sampling = self.design.sampling
        return self.nobs - self.k_effective if sampling is None else sampling.df - self.df_model

    @property
    def df(self) -> float:
        """Those of the reference distribution; infinite for the normal."""
        return self.predictor.df

    @property
    def df_params(self) -> Any:
        """`df` for the parameters: one for all, or one for each."""
        return self.df

    def df_of(self, matrix: Array) -> Any:
        """Those of a t test of these linear combinations: one for all, or one for each."""
        return self.df_resid

    @property
    def inputs(self) -> Inputs:
        """The fitted values of the variables, from which grids take their levels, means and quartiles."""
        return Inputs(self.design)

    def by_data_set(self, compute: Callable[["Fit"], Estimates]) -> Estimates:
        """What `compute` gives for this fit; after imputation, for the fit to each completed data set."""
        return compute(self)

    @property
    def use_t(self) -> bool:
        return bool(np.isfinite(self.df))

    @property
    def usual_likelihood(self) -> bool:
        """Whether likelihood ratios are the default tests."""
        return self.has(Need.MAXIMUM) and self.cov_type == "nonrobust"

    @property
    def bounds(self) -> dict[int, tuple[float, float]]:
        """By position, the range of each parameter that has one."""
        return {}

    @property
    def series_column(self) -> Any:
        """In a fit of independent rows, any column whose groups a bootstrap should keep whole."""
        return None

    @property
    def crossed(self) -> bool:
        """Whether it gives some fitted row a negative probability."""
        return any(caution.startswith(CROSSING) for caution in self.cautions)

    def warn_if_crossed(self, consequence: str) -> None:
        if self.crossed:
            warn(
                "The fit's cumulative curves cross, which gives some rows negative probabilities. "
                + consequence,
                CrossingWarning,
            )

    def warn_if_unconverged(self) -> None:
        if not self.converged:
            warn(
                "The fit did not converge, so these numbers and their errors are not reliable. "
                f"{self.convergence.message}",
                OrdmodWarning,
            )

    def series(self, values: Array) -> pd.Series:
        return pd.Series(values.copy(), self.index, copy=False)

    @property
    def title(self) -> str:
        return summary.title(self.design, self.family)

    def limits(self, alpha: float) -> Array:
        """Wald's, but symmetric in the logarithm of a deviation, and in Fisher's z of a correlation."""
        limits = np.column_stack(interval_within(self.params, self.errors, alpha, df=self.df))
        for j, (low, high) in self.bounds.items():
            limits[j] = interval_within(self.params[j], self.errors[j], alpha, low, high, df=self.df)
        return limits

    def about_limits(self, alpha: float) -> str:
        """What a caption says of `limits`, and of those that are `derived`."""
        return f"{confidence_limits(alpha, self.df)} {self.about_covariance}".strip()

    @property
    def about_covariance(self) -> str:
        """What a caption says of the covariance, unless it is the usual one."""
        return "" if self.cov_type == "nonrobust" else f"Covariance: {self.covariance.description}."

    @property
    def medians(self) -> Array:
        """The estimates that carry over to a monotone function of a parameter, such as an odds ratio."""
        return self.params

    def derived(
        self, function: Callable[[Array], Array], positions: Array, alpha: float, bounds: Bounds = UNBOUNDED
    ) -> Array:
        """The estimates, errors and limits, (n, 4), of a `function` of the parameters at `positions`.

        It is analytic, and takes and gives a column for each of several cases.
        """
        own = DeltaMethod.apply(function, Estimates(self.params[positions], self.selector(positions)))
        se = np.sqrt(self.covariance.of(own.gradient).diagonal())
        return np.column_stack([own.values, se, *interval_within(own.values, se, alpha, *bounds, df=self.df)])

    def coefficient(self, position: int) -> Estimates:
        """One parameter, as the predictor's uncertainty takes it, in a model with none beyond its own."""
        gradient = self.covariance.jacobian.transpose_times(self.selector([position]).T)
        return Estimates(self.params[[position]], np.c_[gradient.T, 0])

    @cached_property
    def llnull(self) -> float:
        """The maximum log-likelihood without coefficients, over the thresholds and all later parameters."""
        problem = self.plain_problem()
        null = replace(problem, params=problem.afresh().params, precision=0 * problem.params)
        return survey_unit(self.design) * null.pinned(np.arange(problem.layout.k_coefs)).solve().value

    def own_fit_test(self, method: str) -> ChiSquareTest | None:
        """The test of fit by `method`, if the estimator has its own."""
        return None

    def own_ratio_test(self, small: "Fit") -> ChiSquareTest | None:
        """The likelihood-ratio test of a `small` fit against this one, if the estimator has its own."""
        return None

    def check_contains(self, small: "Fit") -> None:
        """Raise unless, apart from the terms of their formulas, `small` is a special case of this fit."""
        one, other = small.design, self.design
        unusual = one.extras or one.panel or other.panel or small.spec.mixing != "normal"
        if (type(small) is not type(self) and unusual) or small.has(Need.LIKELIHOOD) != self.has(
            Need.LIKELIHOOD
        ):
            raise InputError(
                "The fits come from different kinds of estimator, so neither is a special case of the other."
            )

    @cached_property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.variances)

    @cached_property
    def smooths(self) -> Smooths:
        """Tests leave out the factor that dispersion effects put on all coefficients; curves include it."""
        terms, smoothing = self.design.penalties.terms, self.smoothing
        k = len(self.design.coefficients) * bool(terms)
        left, known = self.scaling.linear.left[:k, :k], ~self.covariance.undetermined[:k]
        model, reported = (
            left @ v.leading(k)[:k] @ left.T
            for v in ((smoothing.bread if smoothing else self.covariance.inner), self.for_smooth_tests())
        )
        return Smooths(
            terms,
            left @ self.predictor.params[:k],
            smoothing.precision[:k] if smoothing else np.zeros(k),
            (model, np.where(np.outer(known, known), reported, np.nan)),
            self.params,
            {
                prefix: covariance.of(self.selector(np.arange(k)))
                for prefix, covariance in self.bands().items()
            },
            smoothing.sp if smoothing else {},
            self.df,
            self.smooth_labels(),
        )

    def for_smooth_tests(self) -> Operator:
        return self.covariance.inner

    def bands(self) -> dict[str, Covariance]:
        return {"": self.covariance}

    def smooth_labels(self) -> tuple[str, dict[str, str]]:
        return summary.curve_label(self.design, self.family), {"": "band"}

    @property
    def k_estimated(self) -> float:
        """The number of parameters that information criteria count."""
        return self.k_effective

    def criterion(self, price: float) -> float:
        """The lack of fit, plus `price` for each parameter."""
        return -2 * self.valid_llf + price * self.k_estimated

    def plain_problem(self) -> Problem:
        """With the link's shape held at its estimate."""
        raise NotImplementedError

    def problem(self) -> Problem:
        plain = self.plain_problem()
        return plain.with_free_shape() if self.design.estimates_shape else plain

    @cached_property
    def valid_problem(self) -> Problem:
        """For likelihood ratios: at its maximum over valid probabilities, to which its refits keep too."""
        problem = replace(self.problem(), ordered=True)
        if not self.crossed:
            return problem
        start = problem if self.converged else problem.afresh()
        refit = start.solve()
        if np.isnan(refit.value):
            raise InputError(
                "The fit's cumulative curves cross, and the maximum over valid probabilities was not found. "
                "Make fewer terms non-parallel, or use the adjacent or continuation family."
            )
        return replace(start, params=refit.params)

    @cached_property
    def valid_llf(self) -> float:
        """The log-likelihood; if the curves cross, its maximum over valid probabilities, or else NaN."""
        if not self.crossed:
            return self.llf
        if not self.has(Need.LIKELIHOOD) or self.method == "firth":
            return np.nan
        try:
            problem = self.valid_problem
        except InputError:
            return np.nan
        return survey_unit(self.design) * problem.factor * problem.objective().value(problem.params)

    def to_user(self, internal: Array) -> tuple[Array, Jacobian]:
        """The reported parameters, and their Jacobian in those of the problem."""
        if not self.design.estimates_shape:
            return self.parametrization.to_user(internal)[:2]
        values, jacobian, _ = self.parametrization.to_user(internal[:-1])
        return np.r_[values, internal[-1]], Jacobian(block_diag(jacobian.times(np.eye(len(values))), 1))

    def precision(self, size: int) -> Array:
        return np.zeros(size) if self.smoothing is None else self.smoothing.precision[:size]

    def prediction(
        self, new: NewRows, effects: str | float | None, wanted: tuple[str, Any, Any], errors: bool
    ) -> PredictionRequest:
        """`wanted` is the `which`, `q` and `scores` of the call."""
        response = self.design.response
        target = make_target(response, *wanted)
        rows = self.for_averages(new.predictors, effects)
        return PredictionRequest(response, self.predictor, target, rows, new.positions, new.index)

    def standard_rows(self, effects: str | None = None) -> ModelMatrices:
        """The observations, as the predictor takes them."""
        self.require(Need.DISTRIBUTION, "fitted distribution")
        return self.for_averages(self.design.sample.predictors, effects)

    def for_averages(self, rows: ModelMatrices, effects: str | float | None) -> ModelMatrices:
        """New rows, as the predictor takes them for values and errors."""
        if effects is not None:
            raise InputError("effects applies only to a mixed model.")
        return self.scaling.standardise(rows)

    @property
    def default_scale(self) -> str:
        return "prob" if self.design.response.n_cuts <= MANY_CUTS else "mean"

    def check_scale(self, which: str, scores: Any) -> None:
        """Raise if the fit cannot predict this."""

    def fitted(self, effects: str | None = None) -> Fitted:
        design = self.design
        counts = np.ones(len(design.sample)) if design.frequency is None else design.frequency
        weights = (
            counts
            if design.sample.weights is None
            else design.sample.weights * design.nobs / design.sample.total_weight
        )
        return Fitted(self.predictor, self.standard_rows(effects), design.sample, counts, weights)

    def crossed_rows(self, consequence: str) -> Array:
        """Which observations have no distribution. If there are any, a warning says what follows for them."""
        if not self.crossed:
            return np.zeros(len(self.design.sample), bool)
        crossed = self.predictor.crossed(self.standard_rows())
        self.warn_if_crossed(f"Those {int(crossed.sum()):,} {consequence}.")
        return crossed

    def draw(self, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The observation behind each individual, and its levels, (individuals, nsim)."""
        members = individuals(self.design.frequency, len(self.design.sample))[0]
        return members, levels_at(
            self.predictor, self.standard_rows().take(members), rng.uniform(size=(len(members), nsim))
        )

    def draw_new(self, new: NewRows, nsim: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The positions of the `new` rows that have any groups and times, and their levels, (rows, nsim)."""
        rows = self.for_averages(new.predictors, None)
        return np.arange(len(rows)), levels_at(self.predictor, rows, rng.uniform(size=(len(rows), nsim)))

    def wald(self, matrix: Array, values: Any = 0, quiet: bool = False) -> tuple[float, int]:
        """The statistic and its degrees of freedom; NaN on none if there is no hypothesis."""
        if not len(matrix):
            return np.nan, 0
        return wald_statistic(matrix @ self.params - values, self.covariance.of(matrix), quiet)

    def joint_test(
        self, matrix: Array, values: Any = 0, given: Array | None = None, quiet: bool = False
    ) -> ChiSquareTest:
        """Wald's, of `matrix` @ params = `values`; or of what that adds to the weaker hypothesis `given`."""
        statistic, df = self.wald(matrix, values, quiet)
        if given is not None and len(given):
            rest, df_rest = self.wald(given, quiet=quiet)
            statistic, df = np.maximum(statistic - rest, 0), df - df_rest
        return ChiSquareTest("Wald", statistic if df > 0 else np.nan, df).as_f(self.df)

    def selector(self, positions: Sequence[int] | Array) -> Array:
        matrix = np.zeros((len(positions), len(self.params)))
        matrix[np.arange(len(positions)), np.asarray(positions, int)] = 1
        return matrix


@dataclass(frozen=True)
class TableFit:
    """The `fitted` counts are those of a loglinear model with `df` residual degrees of freedom."""

    params: Array
    covariance: Array
    fitted: Array
    df: int
    caution: str = ""
