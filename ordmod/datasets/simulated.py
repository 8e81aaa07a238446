"""Simulated data, for examples that no published table is large enough for."""

from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import generator
from ordmod.exceptions import InputError


def simulate_trial(subjects: int = 400, visits: int = 6, rng: Any = 0) -> pd.DataFrame:
    """A SIMULATED two-arm trial with repeated visits; no real patient is in it.

    ``severity``: the response: "none", "mild", "moderate" or "severe".
    ``treat``: 1 for the drug, 0 for placebo.
    ``occasion``: 1 if the visit is in the evening, 0 if in the morning, at random.
    ``time``: from 0 to 1; visit j falls at random within the j-th of `visits` equal spans.
    ``subject``, ``visit``: identifiers.

    The truth is a cumulative logit model with thresholds -1, 0 and 1.2, and the location
    0.5 occasion - 0.8 treat occasion + sin(2 pi time) + u, where u is a subject's standard normal effect.

    Parameters
    ----------
    subjects, visits : int
        The number of subjects, and of visits by each.
    rng : int or Generator
        The seed. The default gives the same data each time.

    Returns
    -------
    DataFrame
        A row for each visit.

    Examples
    --------
    >>> ordmod.datasets.simulate_trial(subjects=50, visits=4).shape
    (200, 6)
    """
    if not all(isinstance(size, Integral) and size > 0 for size in (subjects, visits)):
        raise InputError(
            f"subjects and visits must be positive whole numbers, not {subjects!r} and {visits!r}."
        )
    rng = generator(rng)
    subject, visit = np.divmod(np.arange(subjects * visits), visits)
    time, treat, occasion = (
        (visit + rng.uniform(size=len(visit))) / visits,
        subject % 2,
        rng.integers(2, size=len(visit)),
    )
    location = (
        0.5 * occasion
        - 0.8 * treat * occasion
        + np.sin(2 * np.pi * time)
        + rng.normal(size=subjects)[subject]
    )
    level = np.digitize(location + rng.logistic(size=len(visit)), [-1, 0, 1.2])
    severity = pd.Categorical.from_codes(level, ["none", "mild", "moderate", "severe"], ordered=True)
    columns = {"subject": subject + 1, "visit": visit + 1, "time": time, "treat": treat, "occasion": occasion}
    return pd.DataFrame(columns | {"severity": severity})


def survey_file() -> Path:
    """The path of an SPSS file with a SIMULATED survey of 1,200 people, for `ordmod.read_data`.

    ``trust``: in local government, from "None" to "A lot". "Refused" is declared missing, "Don't know" is
    not. ``age``; ``income``, in thousands, which the distrustful more often withhold; ``area``, urban or
    rural. ``region``, ``town``, ``weight``: the 12 strata, the 4 units within each, and the sampling weight.

    The truth is a cumulative logit model with the location 0.02 age + 0.8 log(income) + 0.5 rural + u, where
    u is a town's normal effect with the standard deviation 0.5.

    Returns
    -------
    Path

    Examples
    --------
    >>> ordmod.datasets.survey_file().name
    'trust.sav'
    """
    return Path(__file__).parent / "data" / "trust.sav"
