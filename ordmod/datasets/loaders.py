"""Loaders of the bundled tables. Each call returns a new frame whose response is an ordered Categorical."""

from importlib.resources import files
from typing import Any

import pandas as pd


def _read(name: str, **levels: list[Any]) -> pd.DataFrame:
    with files("ordmod.datasets").joinpath("data", f"{name}.csv").open("rb") as stream:
        frame = pd.read_csv(stream)
    return frame.astype(
        {column: pd.CategoricalDtype(order, ordered=True) for column, order in levels.items()}
    )


def load_wine() -> pd.DataFrame:
    """Bitterness of white wine: 9 judges each rate 8 bottles (72 rows).

    ``rating``: the response, 1 (least bitter) to 5 (most).
    ``temp``: "cold" or "warm", the temperature at crushing.
    ``contact``: "no" or "yes", contact between juice and skins.
    ``judge``, ``bottle``: identifiers.

    Source: Randall (1989), The analysis of sensory data by generalised linear model, Biometrical Journal 31.

    Returns
    -------
    DataFrame
        A new copy, in which ``rating`` is an ordered Categorical.

    Examples
    --------
    >>> ordmod.datasets.load_wine()["rating"].value_counts(sort=False).to_dict()
    {1: 5, 2: 22, 3: 26, 4: 12, 5: 7}
    """
    return _read("wine", rating=[1, 2, 3, 4, 5])


def load_insomnia() -> pd.DataFrame:
    """A trial of a hypnotic drug: 239 patients before and after two weeks of treatment (478 rows).

    ``severity``: the response, minutes to fall asleep: 1 (under 20), 2 (20-30), 3 (30-60), 4 (over 60).
    ``treat``: 1 for the drug, 0 for placebo.
    ``occasion``: 0 at the start, 1 at follow-up.
    ``subject``: identifier.

    Source: Francom, Chuang-Stein & Landis (1989), Statistics in Medicine 8, 571-582, as given in Table 1
    of Agresti & Natarajan (2001), International Statistical Review 69.

    Returns
    -------
    DataFrame
        A new copy, in which ``severity`` is an ordered Categorical.

    Examples
    --------
    >>> ordmod.datasets.load_insomnia()["severity"].value_counts(sort=False).to_dict()
    {1: 97, 2: 118, 3: 129, 4: 134}
    """
    return _read("insomnia", severity=[1, 2, 3, 4])


def load_mental_health() -> pd.DataFrame:
    """Mental health of 1,660 Manhattan residents by their parents' socioeconomic status (24 rows).

    ``status``: the response: 1 (well), 2 (mild symptoms), 3 (moderate symptoms), 4 (impaired).
    ``ses``: "A" (highest) to "F"; ``ses_score`` is the same as 5 down to 0.
    ``count``: the number of people; fit with ``weights="count"``.

    Source: Srole, Langner, Michael, Opler & Rennie (1962), Mental Health in the Metropolis, as given in
    Table 2.4 of Fu (2000).

    Returns
    -------
    DataFrame
        A new copy, in which ``status`` is an ordered Categorical.

    Examples
    --------
    >>> health = ordmod.datasets.load_mental_health()
    >>> int(ordmod.cumlogit("status ~ ses_score", health, weights="count").fit().nobs)
    1660
    """
    return _read("mental_health", status=[1, 2, 3, 4])


def load_embryo() -> pd.DataFrame:
    """Outcomes of 165 chicken embryos inoculated with arboviruses, as counts (9 rows).

    ``normal``, ``deformed``, ``dead``: numbers of eggs, in order; fit ``cbind(normal, deformed, dead) ~``.
    ``virus``: "Control", "Paddock" (Facey's Paddock) or "Tinaroo".
    ``titre``: the dose, in plaque-forming units per egg.

    Source: Jarrett, Morgan & Liow (1981), CSIRO Division of Mathematics and Statistics, as given in
    Table 2.7 of Fu (2000).

    Returns
    -------
    DataFrame
        A new copy.

    Examples
    --------
    >>> ordmod.datasets.load_embryo()[["normal", "deformed", "dead"]].sum().to_dict()
    {'normal': 92, 'deformed': 24, 'dead': 49}
    """
    return _read("embryo")


def load_ulcer() -> pd.DataFrame:
    """A trial of three drugs for ulcers: 83 patients at three visits (249 rows).

    ``size``: the response, the ulcer's diameter against its first: 1 (0-20%), 2 (21-50%), 3 (51-100%).
    ``drug``: "A1", "A2" or "A3".
    ``week``: 2, 4 or 6; ``visit`` is the same as 1, 2 or 3.
    ``patient``: identifier.

    Source: Uesaka & Asano (1987), Annals of the Institute of Statistical Mathematics 39, 191-210, read by
    OCR from Table 3.1 of Fu (2000).

    Returns
    -------
    DataFrame
        A new copy, in which ``size`` is an ordered Categorical.

    Examples
    --------
    >>> ordmod.datasets.load_ulcer().groupby("drug")["patient"].nunique().to_dict()
    {'A1': 22, 'A2': 32, 'A3': 29}
    """
    return _read("ulcer", size=[1, 2, 3])


def load_arthritis() -> pd.DataFrame:
    """A trial of a treatment for rheumatoid arthritis (84 patients).

    ``improved``: the response: "no", "some" or "marked" improvement.
    ``treated``: 1 for the treatment, 0 for placebo.
    ``female``: 1 for women, 0 for men.
    ``age``: in years.

    Source: Koch & Edwards (1988), Clinical efficacy trials with categorical data, in Peace (ed.),
    Biopharmaceutical Statistics for Drug Development.

    Returns
    -------
    DataFrame
        A new copy, in which ``improved`` is an ordered Categorical.

    Examples
    --------
    >>> ordmod.datasets.load_arthritis()["improved"].value_counts(sort=False).to_dict()
    {'no': 42, 'some': 14, 'marked': 28}
    """
    return _read("arthritis", improved=["no", "some", "marked"])
