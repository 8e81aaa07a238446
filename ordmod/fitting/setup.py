"""A model as its estimator and its fit see it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmod.core.families import BinaryCoded
from ordmod.core.likelihood import Likelihood
from ordmod.design.arrays import new_table
from ordmod.design.build import Design
from ordmod.design.data.table import Table
from ordmod.design.frame.encoder import NewRows
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Setup:
    """A call's keywords and its design. A model that was built from arrays has `exog_names`."""

    design: Design
    spec: ModelSpec
    exog_names: list[str] | None

    @cached_property
    def likelihood(self) -> Likelihood:
        """That of independent rows, in the user's units."""
        likelihood = Likelihood(self.spec.make_family(), self.design.thresholds, self.design.sample)
        vars(likelihood)["layout"] = self.design.layout
        return likelihood

    @cached_property
    def criterion(self) -> Likelihood:
        """`likelihood`, or for SLR the pseudo-likelihood."""
        own = self.likelihood
        return (
            replace(own, family=BinaryCoded(own.family.link, own.family))
            if self.spec.method == "slr"
            else own
        )

    @cached_property
    def index(self) -> pd.Index:
        return pd.Index(self.design.names)

    def encode(self, newdata: Any, offset: Any = None) -> NewRows:
        """The model matrices of `newdata`, or else of the complete rows of the fitted data."""
        design, names = self.design, self.exog_names
        if offset is not None and (newdata is None or names is None or not design.encoder.offsets):
            raise InputError(
                "offset goes with newdata, in a model that was built from arrays with an offset. If the "
                "formula has an offset() term, put its column in newdata."
            )
        if newdata is None:
            own = design.own_rows()
            index = design.table.index if own.rows is None else design.table.index[own.rows]
            return NewRows(own.predictors, design.table, own.rows, None, index)
        table = Table(newdata, "newdata") if names is None else new_table(newdata, names)
        if names is not None and offset is not None:
            shift = table.vector("offset", offset if np.ndim(offset) else np.full(len(table), offset))
            columns = {name: table.column(name) for name in names}
            table = Table.of_columns(columns | {"offset": shift}, table.index)
        if names is not None and design.encoder.offsets and table.find("offset") is None:
            raise InputError("The model has an offset, so new rows need one too: give offset=.")
        encoded = design.encoder.encode(table)
        return NewRows(encoded.predictors, table, encoded.rows, encoded.rows, table.index)
