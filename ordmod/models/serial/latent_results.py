"""The results of a latent-process model, by likelihood or by pairs."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod.core.serial.correlations import Unstructured
from ordmod.design.data.table import Table
from ordmod.exceptions import InputError
from ordmod.inference.prediction import PredictionRequest, make_target
from ordmod.inference.predictor import GivenPredictor
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.results import EstimatedResults
from ordmod.models.saving import estimated
from ordmod.models.serial import forecasting, state
from ordmod.models.serial.latent_fit import LatentFit, PairwiseFit
from ordmod.report import summary
from ordmod.report.document import Section


class ProcessResults(EstimatedResults):
    _fit: LatentFit
    model: Any

    def forecast(
        self,
        newdata: Any = None,
        which: str = "prob",
        *,
        steps: int | None = None,
        q: Any = None,
        scores: Any = None,
    ) -> Any:
        """Predict what comes next in each series, given its observed rows.

        `predict` gives marginal probabilities, which ignore that history. The estimates are taken as known.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            With the covariates, any group, and the time; without a time, a series' rows are its next steps.
            Each is forecast from the fitted rows alone. A new group has no history, and gets `predict`.
        which : {"prob", "cumprob", "exceedance", "class", "mean", "quantile"}
            What to forecast, as in `predict`.
        steps : int, optional
            In place of `newdata`: so many of the usual gaps between rows, by default 1, with each series'
            last covariates.

        Returns
        -------
        DataFrame or Series
            A frame if there is a column for each level or quantile.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.latent("size ~ week", ulcer, "patient", time="visit").fit()
        >>> last = ulcer.loc[ulcer["visit"] == 3].set_index("patient")["size"]
        >>> new = {"patient": [last.idxmax()], "visit": [4], "week": [8]}
        >>> fit.forecast(new).iloc[0].round(2).to_dict()
        {1: 0.85, 2: 0.14, 3: 0.01}
        """
        copula, response = self.model._copula, self._design.response
        if steps is not None and (newdata is not None or not isinstance(steps, Integral) or steps < 1):
            raise InputError("steps must be a positive whole number, and stands in place of newdata.")
        if which == "linear":
            raise InputError("A forecast has no linear predictor; use predict(which='linear').")
        table = forecasting.next_rows(copula, steps or 1) if newdata is None else Table(newdata, "newdata")
        times = copula.design.panel.times
        try:
            new = self._design.encoder.encode(table)
        except InputError as error:
            if newdata is not None or times is None:
                raise
            raise InputError(
                f"The formula has no value at the next times of {times.name!r}, as with a factor. Use it "
                "as a number, or give rows at fitted times as newdata."
            ) from error
        if isinstance(copula.process.correlation, Unstructured) and (
            newdata is None or table.find(times.name) is None
        ):
            raise InputError(
                f"An unstructured correlation forecasts only fitted times; give newdata with {times.name!r}."
            )
        at, rows = (
            np.arange(len(table)) if new.rows is None else new.rows,
            self._fit.scaling.standardise(new.predictors),
        )
        if newdata is None:
            series = copula.process.series
            owners, ahead = np.divmod(at, steps or 1)
            place = (
                owners,
                series.times[series.order[series.starts + series.sizes - 1]][owners]
                + (ahead + 1) * forecasting.stride(copula),
            )
        else:
            place = forecasting.locate(copula, table, at)
        own = self._fit.predictor
        prob = forecasting.conditional(
            copula, own.params, own.probabilities(rows), *place, lambda j: table.describe_rows(at[[j]])
        )
        predictor = GivenPredictor(own.family, own.layout, own.params, given=prob)
        return PredictionRequest(
            response, predictor, make_target(response, which, q, scores), rows, new.rows, table.index
        ).values()

    def correlations(self, max_lag: int = 10) -> pd.Series | pd.DataFrame:
        """The fitted correlations of the latent process.

        Parameters
        ----------
        max_lag : int
            The longest lag, in steps of time.

        Returns
        -------
        Series or DataFrame
            By lag; or a matrix by time, if the correlations do not fade with the lag.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.latent("size ~ week", ulcer, "patient", time="visit").fit()
        >>> fit.correlations(2).round(2).to_dict()
        {0: 1.0, 1: 0.68, 2: 0.47}
        """
        if not isinstance(max_lag, Integral) or max_lag < 0:
            raise InputError(f"max_lag must be a whole number, zero or more, not {max_lag!r}.")
        correlation, times = self.model._process.correlation, self._design.panel and self._design.panel.times
        psi = self._fit.predictor.params[self._design.layout.k_params :]
        if correlation.fades:
            return pd.Series(
                correlation.values(psi, np.arange(max_lag + 1.0)), name="correlation"
            ).rename_axis("lag")
        labels = (
            times.levels.rename(times.name)
            if times
            else pd.RangeIndex(self.model._process.series.sizes.max())
        )
        check_cells(len(labels), 4 * len(labels), "The correlation matrix", "See params.")
        first, second = np.indices((len(labels),) * 2).reshape(2, -1)
        values = np.where(first == second, 1, correlation.values(psi, correlation.keys(first, second)))
        return pd.DataFrame(values.reshape(len(labels), -1), labels, labels)

    def _sections(self, alpha: float) -> list[Section]:
        own = self.summary_frame(alpha).iloc[list(self._fit.bounds)]
        return [*super()._sections(alpha), summary.estimates_section("Latent correlation", own, alpha)]

    def _null_test(self) -> str:
        return self._wald_of_coefficients()

    def _series_fact(self) -> tuple[str, str]:
        panel, process = self._design.panel, self.model._process
        assert panel is not None
        low, high = process.series.sizes.min(), process.series.sizes.max()
        text = (
            f"{panel.n_clusters:,.12g}"
            + f" of {panel.name}" * (len(panel.labels) > 1)
            + f", of length {low:,}"
            + f" to {high:,}" * bool(high > low)
        )
        if panel.times is not None and process.correlation.fades:
            text += f"; a lag of 1 is {process.step:.6g} {panel.times.unit}"
        return "Series", text

    def _notes(self) -> list[str]:
        return [*super()._notes(), "Effects are marginal, not given the past; forecast() conditions on that."]


class LatentResults(
    ProcessResults,
    OrdinalResults,
    stored=estimated("latent", LatentFit, state.describe_process, state.restore_process),
):
    """A latent-process model fitted by maximum likelihood. It has the members of `OrdinalResults`, and
    `params` ends with those of the correlation. `predict` gives marginal probabilities; see `forecast`."""

    @property
    def numerical_errors(self) -> pd.Series:
        """How far each estimate, and ``llf``, move under a finer grid, or other draws and longer windows."""
        return pd.Series(self._fit.numerical_errors, [*self._fit.index, "llf"])

    def _facts(self) -> list[tuple[str, str]]:
        settings, error = self._fit.settings, self._fit.numerical_errors[-1]
        how = (
            "exact, by filtering"
            if settings.n_draws is None
            else f"simulated with {settings.n_draws:,} quasi-random draws"
        )
        return [
            self._series_fact(),
            *super()._facts(),
            ("Likelihood", f"{how}; numerical error about {max(error, 1e-12):.1g}"),
        ]


class PairwiseResults(
    ProcessResults,
    stored=estimated("pairwise", PairwiseFit, state.describe_process, state.restore_process),
):
    """A latent process fitted by pairs, with the members of `LatentResults` that need no likelihood."""

    @property
    def composite_llf(self) -> float:
        """The sum of the pairs' log-likelihoods."""
        return self._fit.llf

    @property
    def clic(self) -> float:
        """The composite likelihood's AIC (Varin & Vidoni 2005), for comparing fits to the same pairs."""
        return self._fit.criterion(2)

    def _headline(self) -> str:
        return f"pairwise log-likelihood {self.composite_llf:.3f}"

    def _facts(self) -> list[tuple[str, str]]:
        return [
            self._series_fact(),
            ("Criteria", f"{self._headline()}, CLIC {self.clic:.2f}"),
            *self._against_null(),
            ("Estimation", f"pairwise likelihood; {self._ending()}"),
        ]
