"""The names that a formula takes from R, and what the binder of a term needs to know about each."""

from typing import Any

import numpy as np

from ordmod.design.formula import factors, splines, vectors

FUNCTIONS: dict[str, Any] = {
    "as.character": factors.as_character,
    "as.factor": factors.as_factor,
    "as.integer": factors.as_integer,
    "as.numeric": factors.as_numeric,
    "as.ordered": factors.as_ordered,
    "c": vectors.c,
    "cut": factors.cut,
    "ifelse": vectors.ifelse,
    "interaction": factors.interaction,
    "is.na": vectors.is_na,
    "lsp": splines.lsp,
    "mean": vectors.mean,
    "median": vectors.median,
    "ns": splines.ns,
    "ordered": factors.ordered,
    "pmax": vectors.pmax,
    "pmin": vectors.pmin,
    "pol": splines.pol,
    "quantile": vectors.quantile,
    "rcs": splines.rcs,
    "relevel": factors.relevel,
    "sd": vectors.sd,
    "seq": vectors.seq,
}
CONSTANTS: dict[str, Any] = {"Inf": np.inf, "NA": np.nan, "NULL": None}
# Only where a truth value is expected: elsewhere, T is more likely a column that the data lack.
ABBREVIATIONS = {"T": True, "F": False}

# What formulaic's names stand for in a term written in R, and the keywords that only R's have.
VERSIONS: dict[str, Any] = {
    "factor": factors.factor,
    "bs": splines.bs,
    "scale": vectors.scale,
    "log": vectors.log,
}
KEYWORDS = {"factor": {"labels", "ordered"}, "bs": {"intercept", "Boundary_knots"}, "log": {"base"}}
# The most arguments that the other version takes by position.
POSITIONAL = {"factor": 2, "log": 1}

ALL = (*FUNCTIONS.values(), *VERSIONS.values())
# Their first argument is a factor, whatever its type; so are all those of `interaction`.
OF_FACTORS = (
    factors.factor,
    factors.ordered,
    factors.as_factor,
    factors.as_ordered,
    factors.as_character,
    factors.relevel,
    factors.interaction,
)
# They can have a value where an argument is missing.
SEE_MISSING = (vectors.ifelse, vectors.is_na, vectors.pmin, vectors.pmax)


def among(function: Any, functions: Any) -> bool:
    """By identity, since a user's object may define ``==`` in any way."""
    return any(function is own for own in functions)
