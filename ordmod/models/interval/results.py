"""The results of an interval regression."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import as_floats, check_choice, own_stream, warn
from ordmod.core.rows import Array
from ordmod.core.scaling import Scaling
from ordmod.core.solvers.newton import maximize
from ordmod.design.added_terms import observation_index
from ordmod.design.random import individuals
from ordmod.diagnostics.differenced import UnitProblem
from ordmod.diagnostics.problem import Problem
from ordmod.diagnostics.residuals import Fitted
from ordmod.exceptions import InputError, OrdmodWarning, UnavailableError
from ordmod.fitting.independent import survey_unit, weight_unit
from ordmod.inference.intervals import interval_within
from ordmod.inference.measured import MeasuredPredictor
from ordmod.inference.prediction import Prediction
from ordmod.inference.predictor import Target
from ordmod.models.interval import state
from ordmod.models.likelihood_results import OrdinalResults
from ordmod.report import summary
from ordmod.report.document import Section
from ordmod.storage.fits import estimated

_AT_VALUES = ("prob", "cumprob", "exceedance")


@dataclass(frozen=True)
class _Measured(Fitted):
    predictor: MeasuredPredictor

    @property
    def level(self) -> NoReturn:
        raise InputError("This needs a response with levels, which an interval regression does not have.")

    def position(self) -> Array:
        measurement = self.predictor.measurement
        location, scale = measurement.parts(self.predictor.params, self.rows)
        eta = ((measurement.transform(np.array([self.sample.lo, self.sample.hi])) - location) / scale).clip(
            -1e3, 1e3
        )
        return self.predictor.family.probabilities(eta).clip(0)

    def mean(self, scores: Array) -> Array:
        return self.predictor.measurement.parts(self.predictor.params, self.rows)[0]


class IntervalResults(OrdinalResults, stored=estimated("interval", restore=state.restore)):
    """A fitted interval regression. `params` are the slopes, any dispersion effects, ``Intercept`` and
    ``sigma``.

    It has the members of `OrdinalResults` that need no levels.
    """

    model: Any
    _fit_tests = ("lipsitz",)

    def predict(  # type: ignore[override]
        self, newdata: Any = None, which: str = "mean", *, q: Any = None, y: Any = None
    ) -> Any:
        """Predict for the rows of `newdata`, by default the fitted ones. Incomplete rows get NaN.

        Parameters
        ----------
        which : str
            "mean" and "quantile" are of the response itself, and "linear" is the location, on the log scale
            if the distribution has one. "cumprob" and "exceedance" are P(Y <= y) and P(Y > y) at each of
            `y`; "prob" is that of each class which those values bound, as in a life table.
        q : float or list of float, optional
            For "quantile"; the default is the median.
        """
        return self._predicted(self.model, self._fit.scaling, self._fit.predictor, newdata, which, q, y)[0]

    def get_prediction(  # type: ignore[override]
        self, newdata: Any = None, which: str = "mean", *, q: Any = None, y: Any = None
    ) -> Prediction:
        """As `predict`, with standard errors and intervals."""
        values, errors = self._predicted(
            self.model, self._fit.scaling, self._fit.predictor, newdata, which, q, y, True
        )
        low = 0 if self.model._spec.logged and which != "linear" else -np.inf
        return Prediction(values, errors, (0, 1) if which in _AT_VALUES else (low, np.inf), self._df)

    @staticmethod
    def _predicted(
        model: Any,
        scaling: Scaling,
        predictor: Any,
        newdata: Any,
        which: str,
        q: Any = None,
        y: Any = None,
        errors: bool = False,
    ) -> list[Any]:
        check_choice("which", which, ("mean", "quantile", "linear", *_AT_VALUES))
        if (q is not None and which != "quantile") or (y is None) == (which in _AT_VALUES):
            raise InputError(
                "q goes with which='quantile'; y, the values of the response, with 'prob', 'cumprob' or "
                "'exceedance'."
            )
        given = y if y is not None else 0.5 if q is None else q
        points = np.atleast_1d(as_floats(given))
        if (
            points.ndim != 1
            or not np.isfinite(points).all()
            or (y is None and (np.abs(points - 0.5) >= 0.5).any())
        ):
            raise InputError(f"y must be finite numbers, and q strictly between 0 and 1, not {given!r}.")
        if which == "prob" and (np.diff(points) <= 0).any():
            raise InputError("For which='prob', the values of y must increase.")
        new, target = model._setup.encode(newdata), Target(which, np.empty(0), points, False)
        check_cells(
            len(new.index), len(points) + 1, "The table of predictions", "Predict fewer rows or values."
        )
        rows, out = scaling.standardise(new.predictors), []
        tables = [
            predictor.values(target, rows) * (-1 if which == "linear" else 1),
            *[predictor.errors(target, rows) for _ in range(errors)],
        ]
        if which == "mean" and np.isinf(tables[0]).any():
            warn(
                "With sigma at least 1 a log-logistic mean is infinite; use which='quantile'.", OrdmodWarning
            )
        for table in tables:
            full = np.full((len(new.index), len(table)), np.nan)
            full[slice(None) if new.positions is None else new.positions] = table.T
            if which == "prob":
                out.append(
                    pd.DataFrame(
                        full, new.index, pd.IntervalIndex.from_breaks(np.r_[-np.inf, points, np.inf])
                    )
                )
            elif np.ndim(given):
                out.append(pd.DataFrame(full, new.index, pd.Index(points, name="q" if y is None else "y")))
            else:
                out.append(pd.Series(full[:, 0], new.index, name=model._design.response.name))
        return out

    def simulate(self, nsim: int = 1, rng: Any = None) -> pd.DataFrame:
        """New, uncensored responses at the fitted covariates, individuals by draws."""
        if not isinstance(nsim, Integral) or nsim < 1:
            raise InputError(f"nsim must be a whole number, 1 or more, not {nsim!r}.")
        check_cells(int(self.nobs), 3 * nsim, "The simulated responses", "Simulate fewer at a time.")
        members, fitted = individuals(self._design.frequency, len(self._design.sample))[0], self._fitted()
        location, scale = fitted.predictor.measurement.parts(
            fitted.predictor.params, fitted.rows.take(members)
        )
        values = location + scale * fitted.predictor.family.link.ppf(
            own_stream(rng).uniform(size=(nsim, len(members)))
        )
        return pd.DataFrame(
            (np.exp(values) if self.model._spec.logged else values).T,
            observation_index(self._design)[members],
        )

    def get_residuals(
        self, kind: str = "quantile", rng: Any = None, *, scores: Any = None, effects: str | None = None
    ) -> pd.Series:
        """As `OrdinalResults.get_residuals`, of the kinds "quantile", "surrogate" and "probability-scale"."""
        check_choice("kind", kind, ("quantile", "surrogate", "probability-scale"))
        return super().get_residuals(kind, rng, scores=scores, effects=effects)

    @cached_property
    def llnull(self) -> float:
        """The maximum log-likelihood with the intercept, sigma and any offset alone."""
        path = maximize(
            self.model._measured.rows.without_terms(), np.zeros(1 + len(self._design.extras)), 200, 1e-8
        )
        return (
            weight_unit(self._design, False) * path.last.value
            if path and path.stop == "converged"
            else np.nan
        )

    @property
    def thresholds(self) -> NoReturn:
        raise UnavailableError("An interval regression has no thresholds; its intervals are known.")

    def odds_ratios(self, alpha: float = 0.05) -> NoReturn:
        """Not available: the coefficients are shifts of the response, or of its logarithm."""
        raise UnavailableError(
            "The coefficients shift the response or its logarithm, and are not log odds ratios."
        )

    def plot_latent(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: there are no thresholds to draw."""
        raise UnavailableError("An interval regression has no thresholds to draw; use plot_effect.")

    def plot_empirical_logits(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: there are no cuts."""
        raise UnavailableError("An interval regression has no cuts; use plot_diagnostics.")

    def pseudo_rsquared(self, kind: str = "cox-snell") -> float:
        """Only "cox-snell", since the others depend on the units of a density."""
        check_choice("kind", kind, ("cox-snell",))
        return super().pseudo_rsquared(kind)

    @property
    def prsquared(self) -> NoReturn:
        raise UnavailableError(
            "McFadden's R-squared depends on the units of a density; use pseudo_rsquared()."
        )

    @property
    def _default_scale(self) -> str:
        return "mean"

    def _check_scale(self, which: str, scores: Any) -> None:
        if which not in ("mean", "latent") or scores is not None:
            raise InputError("An interval regression has effects on which='mean' or 'latent', its location.")

    def _fitted(self, effects: str | None = None) -> _Measured:
        return _Measured(**vars(super()._fitted(effects)))

    def _plain_problem(self) -> Problem:
        design, rows, unit = self._design, self.model._measured.rows, weight_unit(self._design, False)
        weights, params = (
            np.ones(len(design.sample)) if rows.sample.weights is None else rows.sample.weights,
            self._fit.predictor.params,
        )
        return UnitProblem(
            rows=rows,
            params=params,
            precision=0 * params,
            factor=unit / survey_unit(design),
            copies=np.ones(len(weights)) if design.frequency is None else design.frequency,
            sandwich=None
            if self._fit.sandwich is None
            else (self._fit.sandwich * (1 / (unit * weights))).tocsc(),
            known=None,
            make=_weighted,
            weights=weights,
            codes=np.arange(len(weights)),
        )

    def _range(self, position: int) -> tuple[float, float]:
        return (0, np.inf) if position == self._design.layout.k_params else (-np.inf, np.inf)

    def _limits(self, alpha: float) -> Array:
        limits, own = super()._limits(alpha), slice(self._design.layout.k_params, None)
        limits[own] = np.column_stack(
            interval_within(self._fit.params[own], self._errors[own], alpha, 0, df=self._df)
        )
        return limits

    def _null_test(self) -> str:
        return self._ratio_or_wald()

    def _title(self) -> str:
        return f"{self.model._spec.dist.capitalize()} interval regression"

    def _equation(self) -> str:
        encoder, link = self._design.encoder, self.model._likelihood.family.link.name
        error = {
            "probit": "standard normal",
            "logit": "standard logistic",
            "cloglog": "the log of a standard exponential",
        }[link]
        terms = ["Intercept", *["x'beta"] * bool(encoder.location), *["offset"] * bool(encoder.offsets)]
        spread = "sigma " * bool(self._design.extras) + "exp(s'delta) " * bool(encoder.scale)
        return (
            f"{'log Y' if self.model._spec.logged else 'Y'} = {' + '.join(terms)} + {spread}e, where e "
            f"is {error}"
        )

    def _sections(self, alpha: float) -> list[Section]:
        layout, frame = self._design.layout, self.summary_frame(alpha)
        parts = {
            "Coefficients": frame.iloc[[j for j in np.r_[layout.alpha, layout.beta] if self._parametric[j]]],
            "Dispersion effects": frame.iloc[layout.delta],
            "Scale": frame.iloc[layout.k_params :],
        }
        shown = [
            summary.estimates_section(title, part, alpha, title != "Scale")
            for title, part in parts.items()
            if len(part)
        ]
        return shown + self._smooth_sections("Smooth terms")

    def _notes(self) -> list[str]:
        logged = self.model._spec.logged
        meaning = (
            "exp(coefficient) multiplies the response's quantiles."
            if logged
            else "A coefficient is a change in the mean."
        )
        return [*[meaning] * bool(self._design.encoder.location), *summary.omissions(self._design)]


def _weighted(rows: Any, weights: Array) -> Any:
    return rows.on(replace(rows.sample, weights=weights))
