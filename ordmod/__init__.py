"""Ordinal regression for statsmodels, with R-style formulas. Start with `ordinal` or `cumlogit`.

The public API is the names listed here and in ``ordmod.datasets``; the subpackages are internal.
"""

from ordmod import datasets
from ordmod._limits import limits
from ordmod.api import adjcat, contratio, cumlink, cumlogit, cumprobit, ordinal
from ordmod.exceptions import (
    ConvergenceWarning,
    CrossingWarning,
    DataWarning,
    InputError,
    OrdmodWarning,
    SeparationWarning,
)
from ordmod.models.fixed import OrdinalModel
from ordmod.models.results import OrdinalResults

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "CrossingWarning",
    "DataWarning",
    "InputError",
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
