"""Data for examples and teaching. Each loader states its columns, units and source."""

from ordmod.datasets.loaders import (
    load_arthritis,
    load_embryo,
    load_insomnia,
    load_mental_health,
    load_ulcer,
    load_wine,
)
from ordmod.datasets.simulated import simulate_trial, survey_file
from ordmod.public import guesses as _guesses

__all__ = [
    "load_arthritis",
    "load_embryo",
    "load_insomnia",
    "load_mental_health",
    "load_ulcer",
    "load_wine",
    "simulate_trial",
    "survey_file",
]

_guesses.guide_package(globals(), _guesses.loader_advice)
