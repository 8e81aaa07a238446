"""What the results of every estimator share. Everything comes back labelled."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from statsmodels.base.model import LikelihoodModelResults

from ordmod._messages import listing, quietly
from ordmod.core.likelihood import MANY_CUTS
from ordmod.core.reference import two_sided
from ordmod.core.rows import Array, ModelMatrices
from ordmod.core.scaling import Jacobian
from ordmod.design.frame.encoder import NewRows
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.residuals import Fitted
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.convergence import Convergence
from ordmod.fitting.fit import Fit
from ordmod.fitting.independent import survey_unit
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.covariance import Covariance, Operator
from ordmod.inference.intervals import interval_within
from ordmod.inference.prediction import Prediction, PredictionRequest, make_target
from ordmod.inference.smooths import Smooths
from ordmod.inference.wald import read_contrasts
from ordmod.models.hypotheses import WaldTests
from ordmod.models.saving import Savable
from ordmod.models.smooth_methods import SmoothMethods
from ordmod.report import summary
from ordmod.report.document import Section, Summary
from ordmod.report.summary import Description

if TYPE_CHECKING:
    from ordmod.models.base import BaseModel


class BaseResults(WaldTests, SmoothMethods, Savable, LikelihoodModelResults):
    """A fitted ordinal model. A positive coefficient always means higher levels of the response.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Estimates, standard errors, z statistics and two-sided p-values: location effects, non-parallel
        effects, dispersion effects, then thresholds.
    nobs : int or float
        The number of observations, with frequency weights and counts added up.
    df_model, df_resid : int or float
        The number of coefficients, with any estimated shape of the link; and `nobs` less the number of all
        parameters. A smooth counts for its effective degrees of freedom.
    cov_type : str
        The kind of covariance behind the errors and tests.
    use_t : bool
        Whether intervals, and Wald and score tests, use t and F on `df_resid`.
    converged : bool
        Whether the fit reached a finite, unique solution.
    convergence : Convergence
        The full record of that.
    """

    scale = 1.0
    use_t = False
    model: "BaseModel"
    # The arguments of the fit, for refits.
    _options: dict[str, Any]

    def __init__(self, model: "BaseModel", fit: Fit) -> None:
        self.model, self._design, self._fit = model, model._design, fit
        self.nobs, self.cov_type = model.nobs, fit.covariance.kind
        self.convergence: Convergence = fit.convergence
        self.converged = fit.convergence.converged
        self._k_effective = len(fit.params) - (0 if fit.smoothing is None else fit.smoothing.lost)
        self.df_model = self._k_effective - self._design.k_nuisance
        self.df_resid = self.nobs - self._k_effective

    def _take_options(self, options: dict[str, Any]) -> None:
        """Remember the arguments of the fit, and set the reference distribution that they ask for."""
        self._options = options
        if options.get("use_t"):
            if not self.df_resid > 0:
                raise InputError("use_t needs more observations than parameters; leave it out.")
            self._fit = replace(self._fit, predictor=replace(self._fit.predictor, df=self.df_resid))
            self.use_t = True
            self.__dict__.pop("_smooths", None)

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise UnavailableError("A fit cannot be given other parameters; use fit(start_params, maxiter=0).")

    def _null_with_dependence(self) -> float:
        """The maximum log-likelihood without coefficients, over the thresholds and all later parameters."""
        problem = self._plain_problem()
        null = replace(problem, params=problem.afresh().params, precision=0 * problem.params).pinned(
            np.arange(problem.layout.k_coefs)
        )
        return survey_unit(self._design) * null.solve().value

    def _amend(self, status: str, message: str) -> None:
        """Record a failure that shows only once the fit is over."""
        self.converged, self.convergence = False, replace(self.convergence, status=status, message=message)
        self._fit = replace(self._fit, convergence=self.convergence, cautions=(*self._fit.cautions, message))

    # Estimates

    @property
    def params(self) -> pd.Series:
        return self._series(self._fit.params)

    @property
    def bse(self) -> pd.Series:
        return self._series(self._errors)

    @property
    def tvalues(self) -> pd.Series:
        return self._series(self._z)

    @property
    def pvalues(self) -> pd.Series:
        return self._series(two_sided(self._z, self._df))

    @property
    def thresholds(self) -> pd.Series:
        """The cut-points, whatever their structure."""
        theta = self._fit.scaling.layout.split(self._fit.params).theta
        return pd.Series(theta, self._design.response.cuts, copy=True)

    def cov_params(self, r_matrix: Any = None, column: Any = None, *, other: Any = None) -> Any:
        """The covariance matrix of `params`.

        With `column` (names or positions), only that part; with `r_matrix`, the array
        ``r_matrix @ cov @ other.T``, where `other` defaults to `r_matrix`.
        """
        index, covariance = self.model._setup.index, self._fit.covariance
        if r_matrix is not None and column is None:
            return covariance.of(
                *(read_contrasts(m, self._design.names) for m in (r_matrix, other) if m is not None)
            )
        if r_matrix is not None or other is not None:
            raise InputError("Give column alone, or r_matrix with or without other.")
        if column is None:
            return pd.DataFrame(covariance.matrix(), index, index)
        wanted = list(column) if np.ndim(column) else [column]
        if absent := [
            name for name in wanted if name not in index and name not in range(-len(index), len(index))
        ]:
            raise InputError(
                f"There is no parameter {listing(absent)}; the parameters are {listing(index, 12)}."
            )
        at = [index.get_loc(name) if isinstance(name, str) else name for name in wanted]
        part = covariance.of(self._selector(at))
        return pd.DataFrame(part, index[at], index[at]) if np.ndim(column) else float(part[0, 0])

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        return self.cov_params()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """By parameter: ``estimate``, ``se``, ``z`` or ``t``, ``pvalue``, ``lower`` and ``upper``."""
        return summary.estimates_frame(
            self._fit.params, self._errors, self._limits(alpha), self.model._setup.index, self._df
        )

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """exp(coefficient) with its interval, for a logit link: ``odds_ratio``, ``lower`` and ``upper``.

        A ratio above 1 means higher levels. The family decides which odds these are; the summary says.
        """
        at = summary.odds_positions(self._design, self.model._likelihood.family)
        with np.errstate(over="ignore"):
            table = np.exp(np.column_stack([self._fit.params, self._limits(alpha)])[at])
        return pd.DataFrame(table, self.model._setup.index[at], ["odds_ratio", "lower", "upper"])

    # Prediction

    def predict(
        self,
        newdata: Any = None,
        which: str = "prob",
        *,
        q: Any = None,
        scores: Any = None,
        offset: Any = None,
    ) -> Any:
        """Predict for the rows of `newdata`, on its index. Incomplete rows get NaN.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the complete rows of the fitted data.
        which : str
            "prob", "cumprob" and "exceedance" give P(Y = y), P(Y <= y) and P(Y > y), with a column for
            each level. "class" gives the likeliest level, "mean" the expected score, and "quantile" the
            lowest level whose cumulative probability reaches `q`. "linear" gives the predictors eta_j
            of the model equation, with a column for each cut.
        q : float or list of float, optional
            For "quantile"; the default is the median. A list gives a column for each.
        scores : list or dict, optional
            For "mean", a number for each level. The default is the levels themselves if they are
            numbers, and otherwise 1, 2, ...
        offset : array_like or float, optional
            That of the new rows, for a model that was built from arrays with an offset.
        """
        return self._prediction(self.model._setup.encode(newdata, offset), which, q, scores).values()

    def get_prediction(
        self, newdata: Any = None, which: str = "prob", *, scores: Any = None, offset: Any = None
    ) -> Prediction:
        """As `predict`, with standard errors and intervals."""
        return self._prediction(self.model._setup.encode(newdata, offset), which, None, scores).with_errors()

    def _prediction(self, new: NewRows, which: str, q: Any, scores: Any) -> PredictionRequest:
        response = self._design.response
        target = make_target(response, which, q, scores)
        rows = self._fit.scaling.standardise(new.predictors)
        return PredictionRequest(response, self._fit.predictor, target, rows, new.positions, new.index)

    # Display

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """The model, its estimates and how to read them; see `Summary` for HTML and LaTeX."""
        return self._summary(self._sections(alpha), title)

    def _summary(self, sections: list[Section], title: str | None) -> Summary:
        design = self._design
        facts = [
            ("Formula", design.formula),
            ("Model", self._equation()),
            *[("Levels", summary.level_order(design))] * self.model._spec.ordinal,
            ("Observations", self._description.observations),
            *self._description.facts,
            ("Covariance", self._fit.covariance.description),
        ]
        notes = [*self._notes(), *(f"Warning: {caution}" for caution in self._fit.cautions)]
        return Summary(title or self._title(), facts, sections, notes)

    def __repr__(self) -> str:
        frame = self.summary_frame().iloc[self._parametric, :2]
        head = f"{self._title()}: {self._design.formula}"
        known = self._description if not self._design.has_rows else None
        rows, headline = known[:2] if known else (summary.observations(self._design), self._headline())
        state = f"{rows}; {headline}; {self._ending()}"
        table = frame.to_string(max_rows=30, float_format="{:.5g}".format)
        if self._design.penalties.terms:
            table += "\nSmooths: " + ", ".join(f"{name} (edf {edf:.2f})" for name, edf in self.edf.items())
        cautions = "".join(f"\nWarning: {caution}" for caution in self._fit.cautions)
        return f"{head}\nObservations: {state}\n{table}{cautions}\nCall .summary() for tests and intervals."

    @cached_property
    def _description(self) -> Description:
        with quietly():
            return Description(summary.observations(self._design), self._headline(), self._facts())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _title(self) -> str:
        return summary.title(self._design, self.model._likelihood.family)

    def _sections(self, alpha: float) -> list[Section]:
        frame, groups = self.summary_frame(alpha), summary.parameter_groups(self._design)
        out = [summary.estimates_section(title, frame.iloc[at], alpha, tests) for title, at, tests in groups]
        k = sum(at[0] < self._design.layout.k_coefs for _, at, _ in groups)
        return [*out[:k], *self._smooth_sections("Smooth terms"), *out[k:]]

    def _ending(self) -> str:
        record = self.convergence
        return record.message[:-1].lower() if record.converged else f"NOT CONVERGED ({record.status})"

    def _facts(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _headline(self) -> str:
        """One figure or phrase for the short display."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return summary.reading(self._design, self.model._likelihood.family)

    def _equation(self) -> str:
        return summary.equation(self._design, self.model._likelihood.family)

    def _against_null(self) -> list[tuple[str, str]]:
        return (
            [("Against null", self._null_test())]
            if self._design.coefficients and not (self._design.penalties or self._fit.crossed)
            else []
        )

    def _null_test(self) -> str:
        return self._wald_of_coefficients()

    def _wald_of_coefficients(self) -> str:
        coefs = self._selector(np.arange(len(self._design.coefficients)))
        return repr(ChiSquareTest("Wald", *self._wald(coefs, quiet=True)).as_f(self._df))

    # What statsmodels expects

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """Part of `convergence`, under statsmodels' name."""
        return {"converged": self.converged, "iterations": self.convergence.iterations}

    @property
    def _results(self) -> LikelihoodModelResults:
        """The unlabelled results that statsmodels' multiple imputation pools."""
        return LikelihoodModelResults(self.model, self._fit.params.copy(), self._fit.covariance.matrix())

    # Smooths

    @property
    def _parametric(self) -> Array:
        return self._design.parametric

    @cached_property
    def _smooths(self) -> Smooths:
        """Tests leave out the factor that dispersion effects put on all coefficients; curves include it."""
        fit, terms, smoothing = self._fit, self._design.penalties.terms, self._fit.smoothing
        k = len(self._design.coefficients) * bool(terms)
        left, known = fit.scaling.linear.left[:k, :k], ~fit.covariance.undetermined[:k]
        model, reported = (
            left @ v.leading(k)[:k] @ left.T
            for v in ((smoothing.bread if smoothing else fit.covariance.inner), self._for_smooth_tests())
        )
        return Smooths(
            terms,
            left @ fit.predictor.params[:k],
            smoothing.precision[:k] if smoothing else np.zeros(k),
            (model, np.where(np.outer(known, known), reported, np.nan)),
            fit.params,
            {
                prefix: covariance.of(self._selector(np.arange(k)))
                for prefix, covariance in self._bands().items()
            },
            smoothing.sp if smoothing else {},
            self._df,
        )

    def _for_smooth_tests(self) -> Operator:
        return self._fit.covariance.inner

    def _bands(self) -> dict[str, Covariance]:
        return {"": self._fit.covariance}

    def _smooth_labels(self) -> tuple[str, dict[str, str]]:
        return summary.curve_label(self._design, self.model._likelihood.family), {"": "band"}

    @property
    def _k_estimated(self) -> float:
        """The number of parameters that information criteria count."""
        return self._k_effective

    def _criterion(self, price: float) -> float:
        """The lack of fit, plus `price` for each parameter."""
        return -2 * self._valid_llf + price * self._k_estimated

    # What the diagnostics need

    _has_likelihood = False

    def _plain_problem(self) -> Problem:
        """With the link's shape held at its estimate."""
        raise NotImplementedError

    def _problem(self) -> Problem:
        plain = self._plain_problem()
        return plain.with_free_shape() if self._design.estimates_shape else plain

    @cached_property
    def _valid_problem(self) -> Problem:
        """For likelihood ratios: at its maximum over valid probabilities, to which its refits keep too."""
        problem = replace(self._problem(), ordered=True)
        if not self._fit.crossed:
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
    def _valid_llf(self) -> float:
        """The log-likelihood; if the curves cross, its maximum over valid probabilities, or else NaN."""
        if not self._fit.crossed:
            return self._fit.llf
        if not self._has_likelihood or self._fit.method == "firth":
            return np.nan
        try:
            problem = self._valid_problem
        except InputError:
            return np.nan
        return survey_unit(self._design) * problem.factor * problem.objective().value(problem.params)

    def _plain_to_user(self, internal: Array) -> tuple[Array, Jacobian]:
        return self._fit.parametrization.to_user(internal)[:2]

    def _to_user(self, internal: Array) -> tuple[Array, Jacobian]:
        """The reported parameters, and their Jacobian in those of the problem."""
        if not self._design.estimates_shape:
            return self._plain_to_user(internal)
        values, jacobian = self._plain_to_user(internal[:-1])
        return np.r_[values, internal[-1]], Jacobian(block_diag(jacobian.times(np.eye(len(values))), 1))

    def _precision(self, size: int) -> Array:
        return np.zeros(size) if self._fit.smoothing is None else self._fit.smoothing.precision[:size]

    def _standard_rows(self, effects: str | None = None) -> ModelMatrices:
        """The observations, as the predictor takes them."""
        return self._for_averages(self._design.sample.predictors, effects)

    def _for_averages(self, rows: ModelMatrices, effects: str | None) -> ModelMatrices:
        """New rows, as the predictor takes them for values and errors."""
        if effects is not None:
            raise InputError("effects applies only to a mixed model.")
        return self._fit.scaling.standardise(rows)

    @property
    def _default_scale(self) -> str:
        return "prob" if self._design.response.n_cuts <= MANY_CUTS else "mean"

    def _check_scale(self, which: str, scores: Any) -> None:
        """Raise if the fit cannot predict this."""

    def _fitted(self, effects: str | None = None) -> Fitted:
        design = self._design
        counts = np.ones(len(design.sample)) if design.frequency is None else design.frequency
        weights = (
            counts
            if design.sample.weights is None
            else design.sample.weights * design.nobs / design.sample.total_weight
        )
        return Fitted(self._fit.predictor, self._standard_rows(effects), design.sample, counts, weights)

    def _check_contains(self, small: "BaseResults") -> None:
        """Raise unless, apart from the terms of their formulas, `small` is a special case of this fit."""
        one, other = small._design, self._design
        unusual = one.extras or one.panel or other.panel or small.model._spec.mixing != "normal"
        if (type(small) is not type(self) and unusual) or small._has_likelihood != self._has_likelihood:
            raise InputError(
                "The fits come from different kinds of estimator, so neither is a special case of the other."
            )

    def _require_converged(self, what: str) -> None:
        if not self.converged:
            raise InputError(f"{what} needs a converged fit. {self.convergence.message}")

    # Shared pieces

    @cached_property
    def _errors(self) -> Array:
        return np.sqrt(self._fit.covariance.variances)

    @property
    def _z(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._fit.params / self._errors

    def _limits(self, alpha: float) -> Array:
        return np.column_stack(interval_within(self._fit.params, self._errors, alpha, df=self._df))

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values.copy(), self.model._setup.index, copy=False)


def _no_likelihood(name: str) -> Any:
    def refuse(self: "WithoutLikelihood", *args: Any, **kwargs: Any) -> NoReturn:
        raise UnavailableError(f"{name} needs a likelihood, which {self._instead}")

    return refuse


class WithoutLikelihood(BaseResults):
    """Results whose likelihood quantities raise an error that ends with `_instead`."""

    _instead: str

    llf, aic, bic, llnull, llr, llr_pvalue, prsquared = (
        property(_no_likelihood(name))
        for name in ("llf", "aic", "bic", "llnull", "llr", "llr_pvalue", "prsquared")
    )
    pseudo_rsquared = _no_likelihood("pseudo_rsquared")
