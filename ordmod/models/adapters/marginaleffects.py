"""A fit as a model of marginaleffects, which needs its data, its estimates, and predictions at any others."""

import sys
from contextlib import suppress
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from marginaleffects.classes.model import ModelAbstract, ModelVault
from marginaleffects.sanitize import sanitize_model

from ordmod._messages import warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.reference_grid import Inputs
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.models.results import EstimatedResults, Results

_WEIGHTS = "_weights"
# marginaleffects 0.6 reads an Enum by a method that polars 2 lacks. There factors go as text, which it sorts.
_TAKES_ENUMS = hasattr(pl.Series(dtype=pl.Enum([])).cat, "get_categories")


def _register() -> None:
    """marginaleffects has no register of classes, so the function that recognises its models is wrapped."""

    @wraps(sanitize_model)
    def recognise(model: Any) -> Any:
        return sanitize_model(_Adapter(model) if isinstance(model, Results) else model)

    for name, module in list(sys.modules.items()):
        if (
            name.partition(".")[0] == "marginaleffects"
            and vars(module).get("sanitize_model") is sanitize_model
        ):
            vars(module)["sanitize_model"] = recognise


def _covariance(fit: Fit) -> Array:
    """A parameter that ended on its bound has no error, and is taken as known."""
    matrix = fit.covariance.matrix().copy()
    held = [j for j in fit.bounds if np.isnan(matrix[j, j])]
    matrix[held] = matrix[:, held] = 0
    return matrix


def _variable_type(inputs: Inputs, name: str) -> str:
    if inputs.is_factor(name):
        return "boolean" if inputs.observed.columns[name].values.dtype == bool else "character"
    return "binary" if inputs.is_binary(name) else "numeric"


def _warn_of_wide_variables(inputs: Inputs) -> None:
    """marginaleffects takes a slope over 0.0001 in any units, so rounding spoils 1% of the error at these."""
    for name in (name for name in inputs.names if not inputs.is_factor(name)):
        if (spread := float(np.std(inputs.observed.columns[name].values))) > 30:
            step = float(f"{spread / 1000:.1g}")
            warn(
                f"{name!r} has a standard deviation of {spread:.3g}, for which marginaleffects' default step "
                f"gives slopes the wrong standard errors. For its slope, give eps={step}."
            )


class _Adapter(ModelAbstract):
    """Predicts what `get_margeff` does by default: each level's probability, or a continuous mean."""

    def __init__(self, results: Results) -> None:
        if not isinstance(results, EstimatedResults):
            raise UnavailableError("marginaleffects takes no posterior draws; use the fit's get_margeff().")
        fit, design = results._fit, results._design
        fit.require(Need.ONE_DATA_SET, "marginaleffects", "Or use the pooled fit's get_margeff().")
        fit.require(Need.ROWS, "marginaleffects")
        fit.require(Need.CONVERGED, "marginaleffects")
        fit.require(Need.DISTRIBUTION, "fit for marginaleffects", "Use the fit's get_margeff().")
        inputs = Inputs(design)
        self._results, self._inputs = results, design.encoder.inputs
        self._options = {"which": fit.default_scale} | ({"effects": "marginal"} if design.random else {})
        # By factor, the value behind each label. The reference level comes first.
        self._factors = {
            name: {str(level): level for level in [inputs.reference(name), *inputs.levels(name)]}
            for name in inputs.names
            if inputs.is_factor(name) and inputs.observed.columns[name].values.dtype != bool
        }
        data = self._data(inputs)
        _warn_of_wide_variables(inputs)
        response = design.response.name if design.response.name in data.columns else "_response"
        if response not in data.columns:
            data = data.with_columns(pl.Series(response, design.sample.lo))
        vault = ModelVault(
            coef=fit.params.copy(),
            coefnames=np.array(design.names),
            vcov=_covariance(fit),
            modeldata=data,
            formula=f"`{response}` ~ {' + '.join(f'`{name}`' for name in inputs.names) or 1}",
            variable_names=[response, *inputs.names],
            variables_type={name: _variable_type(inputs, name) for name in inputs.names},
            package="ordmod",
        )
        super().__init__(results, vault)
        # marginaleffects refers its tests to t on these; they are infinite unless the fit has use_t.
        self.df_resid, self.response_name = fit.df, response

    def _data(self, inputs: Inputs) -> pl.DataFrame:
        """The fitted rows, with the other columns too for ``by=``."""
        design, columns = inputs.design, dict(inputs.observed.columns)
        for name in (name for name in design.table.names if name not in columns):
            with suppress(InputError):
                columns[name] = design.table.column(name).take(design.source)
        series = [
            self._series(name, column)
            for name, column in columns.items()
            if name in self._inputs or (column.kind != "other" and np.ndim(column.values) == 1)
        ]
        if np.ptp(weights := inputs.observed.weights):
            series.append(pl.Series(_WEIGHTS, weights))
            warn(
                "The fit's rows have weights or counts, which marginaleffects ignores in its averages "
                f"unless you give it wts={_WEIGHTS!r}."
            )
        return pl.DataFrame(series)

    def _series(self, name: str, column: Column) -> pl.Series:
        values = column.for_expression()
        if name not in self._factors and not column.coded:
            return pl.Series(name, np.asarray(values))
        labels = list(self._factors.get(name) or dict.fromkeys(map(str, column.labels)))
        own = {level: label for label, level in self._factors.get(name, {}).items()}
        text = [None if pd.isna(value) else own.get(value, str(value)) for value in values]
        return pl.Series(name, text, pl.Enum(labels) if _TAKES_ENUMS else pl.String)

    def validation(self) -> None:
        """The fit has checked its data, and the vault has the variables' types already."""

    def get_vcov(self, vcov: Any = False) -> Array | None:
        if isinstance(vcov, str):
            raise InputError(f"vcov={vcov!r} is chosen when fitting, as in fit(cov_type='HC0').")
        if isinstance(vcov, bool):
            return self.vault.vcov if vcov else None
        return np.asarray(vcov)

    def get_exog(self, newdata: pl.DataFrame) -> pd.DataFrame:
        columns = {name: newdata[name].to_list() for name in self._inputs}
        for name, levels in self._factors.items():
            columns[name] = [levels.get(value, value) for value in columns[name]]
        return pd.DataFrame(columns, pd.RangeIndex(len(newdata)))

    def get_predict(self, params: Array, newdata: Any) -> pl.DataFrame:
        rows = self.get_exog(newdata) if isinstance(newdata, pl.DataFrame) else newdata
        predicted = self._results.model.predict(params, rows, **self._options)
        rowid = np.arange(len(rows), dtype=np.int32)
        if predicted.ndim == 1:
            return pl.DataFrame({"rowid": rowid, "estimate": predicted.to_numpy()})
        return pl.DataFrame(
            {
                "rowid": np.tile(rowid, predicted.shape[1]),
                "group": np.repeat(list(map(str, predicted.columns)), len(rows)),
                "estimate": predicted.to_numpy().ravel("F"),
            }
        )


_register()
