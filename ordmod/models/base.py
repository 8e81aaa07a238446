"""What every likelihood model shares: its design, its names, and the handling of parameters and new data."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData
from statsmodels.base.model import LikelihoodModel

from ordmod._messages import as_floats, listing
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array
from ordmod.design.build import Design, build_design
from ordmod.design.encoder import NewRows
from ordmod.design.formula import has_random_terms, parse_formula
from ordmod.design.request import Request
from ordmod.design.scope import caller_scope
from ordmod.design.table import Table
from ordmod.exceptions import InputError
from ordmod.models.arrays import new_table


class _Data(ModelData):
    """statsmodels' data holder, with names made on first use: a continuous response has very many."""

    def __init__(self, design: Design) -> None:
        super().__init__(design.sample.lo, design.sample.predictors.location.T, hasconst=False)
        self._design, self.ynames = design, design.response.name

    @property
    def xnames(self) -> list[str]:
        return list(self._design.names)


class BaseModel(LikelihoodModel):
    """`endog` holds each observation's level, counted from 0, and `exog` its location columns."""

    _mixed = False
    _exog_names: list[str] | None = None

    @classmethod
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Any) -> Self:
        """Build the model from a formula. `ordmod.ordinal` describes the arguments."""
        request = Request.from_keywords({"subset": subset, **options})
        if has_random_terms(formula) != cls._mixed:
            found = "no random effects, such as (1 | g)" if cls._mixed else "random effects"
            raise InputError(f"The formula has {found}, so {cls.__name__} cannot fit it; use ordmod.ordinal.")
        model = cls.__new__(cls)
        model._adopt(build_design(parse_formula(formula), Table(data), request, caller_scope()), request)
        return model

    def _adopt(self, design: Design, request: Request) -> None:
        self._design = design
        self._likelihood = Likelihood(request.make_family(), design.thresholds, design.sample)
        LikelihoodModel.__init__(self, None, hasconst=False)

    def _handle_data(self, *args: Any, **kwargs: Any) -> ModelData:
        return _Data(self._design)

    @property
    def formula(self) -> str:
        return self._design.formula

    @property
    def levels(self) -> list[Any]:
        """The response's levels, lowest first."""
        return self._design.response.levels.tolist()

    @property
    def nobs(self) -> float:
        """The number of observations, with frequency weights and counts added up."""
        return self._design.nobs

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self._design.names)

    def __repr__(self) -> str:
        family = self._likelihood.family
        return (
            f"<{type(self).__name__}: {family.title} {family.link.name}, {self.formula}, "
            f"{self.nobs:,.12g} observations; call .fit() to estimate it>"
        )

    def _vector(self, params: Any, argument: str = "params") -> Array:
        """Parameters as an array. A Series or dict is matched by name."""
        names = self._design.names
        if isinstance(params, dict) or (isinstance(params, pd.Series) and params.index.dtype.kind != "i"):
            if absent := [name for name in names if name not in params]:
                raise InputError(f"{argument} has no value for {listing(absent)}.")
            params = [params[name] for name in names]
        values = as_floats(params)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise InputError(f"{argument} must be {len(names):,} finite numbers, for {listing(names, 12)}.")
        return values

    def _encode(self, newdata: Any) -> NewRows:
        design = self._design
        if newdata is None:
            own = design.own_rows()
            index = design.table.index if own.rows is None else design.table.index[own.rows]
            return NewRows(own.predictors, design.table, own.rows, None, index)
        table = (
            Table(newdata, "newdata") if self._exog_names is None else new_table(newdata, self._exog_names)
        )
        encoded = design.encoder.encode(table)
        return NewRows(encoded.predictors, table, encoded.rows, encoded.rows, table.index)
