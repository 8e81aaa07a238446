"""Ordinal regression for statsmodels, with R-style formulas. Start with `ordinal` or `cumlogit`.

The public API is the names listed here and in ``ordmod.datasets``; the subpackages are internal.
"""

from ordmod import datasets
from ordmod._limits import limits
from ordmod.api import adjcat, contratio, cumlink, cumlogit, cumprobit, ordinal
from ordmod.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    CrossingWarning,
    DataWarning,
    InputError,
    OrdmodWarning,
    SeparationWarning,
)
from ordmod.models.fixed import OrdinalModel
from ordmod.models.mixed.model import OrdinalMixedModel
from ordmod.models.mixed.results import OrdinalMixedResults
from ordmod.models.results import OrdinalResults

__version__ = "0.1.0"

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "CrossingWarning",
    "DataWarning",
    "InputError",
    "OrdinalMixedModel",
    "OrdinalMixedResults",
    "OrdinalModel",
    "OrdinalResults",
    "OrdmodWarning",
    "SeparationWarning",
    "adjcat",
    "contratio",
    "cumlink",
    "cumlogit",
    "cumprobit",
    "datasets",
    "limits",
    "ordinal",
]
