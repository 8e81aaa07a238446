"""The ways in which one predictor per cut determines the probabilities of the levels."""

from ordmod.core.families.adjacent import Adjacent
from ordmod.core.families.base import Family, RowTerms
from ordmod.core.families.binary import BinaryCoded
from ordmod.core.families.continuation import Continuation
from ordmod.core.families.cumulative import Cumulative

__all__ = ["FAMILIES", "BinaryCoded", "Family", "RowTerms"]

# By the value of `family=`.
FAMILIES: dict[str, type[Family]] = {
    "cumulative": Cumulative,
    "continuation": Continuation,
    "adjacent": Adjacent,
}
