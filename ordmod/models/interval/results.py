"""The results of an interval regression."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import as_floats, check_choice, own_stream, warn
from ordmod.core.scaling import Scaling
from ordmod.design.added_terms import observation_index
from ordmod.design.random import individuals
from ordmod.diagnostics.simulation import check_nsim
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.inference.measured import MeasuredPredictor
from ordmod.inference.prediction import Prediction, with_caption
from ordmod.inference.predictor import Target
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.interval import state
from ordmod.models.interval.fit import IntervalFit
from ordmod.models.saving import estimated
from ordmod.postfit.answers.captions import caption_of
from ordmod.postfit.smooths import smooth_sections
from ordmod.report import summary
from ordmod.report.document import Section

_AT_VALUES = ("prob", "cumprob", "exceedance")


class IntervalResults(OrdinalResults, stored=estimated("interval", IntervalFit, restore=state.restore)):
    """A fitted interval regression. `params` are the slopes, any dispersion effects, ``Intercept`` and
    ``sigma``.

    It has the members of `OrdinalResults` that need no levels.
    """

    model: Any
    _fit: IntervalFit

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
        y : float or list of float, optional
            For "prob", "cumprob" and "exceedance", values of the response.

        Returns
        -------
        Series or DataFrame
            A frame if there is a column for each quantile, value or class.

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> fit.predict({"dose": [0, 1]}).round(2).tolist()
        [2.01, 6.5]
        >>> fit.predict({"dose": [1]}, "exceedance", y=[6, 7]).iloc[0].round(2).tolist()
        [0.73, 0.28]
        """
        return self._predicted(self.model, self._fit.scaling, self._fit.predictor, newdata, which, q, y)[0]

    def get_prediction(  # type: ignore[override]
        self, newdata: Any = None, which: str = "mean", *, q: Any = None, y: Any = None
    ) -> Prediction:
        """Predictions with their standard errors and intervals.

        Parameters
        ----------
        which : {"mean", "quantile", "linear", "prob", "cumprob", "exceedance"}
            What to predict, as in `predict`.
        y : float or list of float, optional
            For "prob", "cumprob" and "exceedance", values of the response.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> fit.get_prediction({"dose": [1]}).conf_int().iloc[0].round(1).to_dict()
        {'lower': 5.3, 'upper': 7.7}
        """
        values, errors = self._predicted(
            self.model, self._fit.scaling, self._fit.predictor, newdata, which, q, y, True
        )
        low = 0 if self.model._spec.logged and which != "linear" else -np.inf
        found = Prediction(values, errors, (0, 1) if which in _AT_VALUES else (low, np.inf), self._fit.df)
        return with_caption(found, caption_of(self._fit, "Predicted {}", which))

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

    def simulate(self, nsim: int = 1, rng: Any = None, *, newdata: Any = None) -> pd.DataFrame:  # type: ignore[override]
        """Draw new, uncensored responses from the fitted model, at the fitted covariates or new ones.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Rows to simulate in place of the fitted ones. Each is one individual, and incomplete ones get NaN.

        Returns
        -------
        DataFrame
            A row for each individual, and a column for each draw.

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> fit.simulate(3, rng=1).shape
        (6, 3)
        """
        fit, predictor = self._fit, self._fit.predictor
        assert isinstance(predictor, MeasuredPredictor)
        if newdata is None:
            check_nsim(nsim, self.nobs)
            members = individuals(self._design.frequency, len(self._design.sample))[0]
            rows, index, at = fit.fitted().rows.take(members), observation_index(self._design)[members], None
        else:
            new = fit.setup.encode(newdata)
            check_nsim(nsim, len(new.index))
            rows, index, at = fit.scaling.standardise(new.predictors), new.index, new.positions
        location, scale = predictor.measurement.parts(predictor.params, rows)
        values = location + scale * predictor.family.link.ppf(own_stream(rng).uniform(size=(nsim, len(rows))))
        out = np.full((len(index), nsim), np.nan)
        out[slice(None) if at is None else at] = (np.exp(values) if self.model._spec.logged else values).T
        return pd.DataFrame(out, index)

    def get_residuals(
        self, kind: str = "quantile", rng: Any = None, *, scores: Any = None, effects: str | None = None
    ) -> pd.Series:
        """A residual for each row; positive for a high response.

        Parameters
        ----------
        kind : {"quantile", "surrogate", "probability-scale"}
            As in `OrdinalResults.get_residuals`. The first two are random for a censored row.
        scores, effects : None
            They do not apply to an interval regression.

        Returns
        -------
        Series
            On the index of the fitted rows.

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> fit.get_residuals("probability-scale").head(1).round(2).tolist()
        [-0.5]
        """
        check_choice("kind", kind, ("quantile", "surrogate", "probability-scale"))
        return super().get_residuals(kind, rng, scores=scores, effects=effects)

    def pseudo_rsquared(self, kind: str = "cox-snell") -> float:
        """Cox and Snell's pseudo R-squared, 1 - exp(2 (llnull - llf) / n).

        Parameters
        ----------
        kind : {"cox-snell"}
            The only kind here, since the others depend on the units of a density.

        Returns
        -------
        float

        Examples
        --------
        >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
        >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
        >>> round(fit.pseudo_rsquared(), 2)
        0.78
        """
        check_choice("kind", kind, ("cox-snell",))
        return super().pseudo_rsquared(kind)

    def _null_test(self) -> str:
        return self._ratio_or_wald()

    def _equation(self) -> str:
        encoder, link = self._design.encoder, self._fit.family.link.name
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
            "Coefficients": frame.iloc[
                [j for j in np.r_[layout.alpha, layout.beta] if self._design.parametric[j]]
            ],
            "Dispersion effects": frame.iloc[layout.delta],
            "Scale": frame.iloc[layout.k_params :],
        }
        shown = [
            summary.estimates_section(title, part, alpha, title != "Scale")
            for title, part in parts.items()
            if len(part)
        ]
        return shown + smooth_sections(self._smooths, "Smooth terms")

    def _notes(self) -> list[str]:
        logged = self.model._spec.logged
        meaning = (
            "exp(coefficient) multiplies the response's quantiles."
            if logged
            else "A coefficient is a change in the mean."
        )
        return [*[meaning] * bool(self._design.encoder.location), *summary.omissions(self._design)]
