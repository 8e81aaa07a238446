"""The errors and warnings that ordmod raises."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "CrossingWarning",
    "DataWarning",
    "InputError",
    "OrdmodWarning",
    "SeparationWarning",
    "UnavailableError",
]


class InputError(ValueError):
    """The data, formula or options cannot be used as given. The message says why and what to do."""


class UnavailableError(InputError, AttributeError, NotImplementedError):
    """This kind of fit does not have the quantity asked for. The message names what to use instead."""


class OrdmodWarning(UserWarning):
    """Base class of every warning from ordmod."""


class DataWarning(OrdmodWarning):
    """The data were usable, but may not mean what was intended."""


class ConvergenceWarning(OrdmodWarning, sm_exceptions.ConvergenceWarning):
    """The fit did not reach a unique, finite maximum."""


class SeparationWarning(ConvergenceWarning):
    """Some estimates are infinite, because a term predicts part of the response perfectly."""


class BoundaryWarning(OrdmodWarning):
    """A random-effect variance is estimated as zero, or a correlation as the most that it can be."""


class CrossingWarning(OrdmodWarning):
    """Cumulative curves cross, which implies negative probabilities."""
