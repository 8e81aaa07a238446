"""Warnings about a response whose levels may not be the scale that its owner has in mind."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing, warn
from ordmod.core.rows import Array
from ordmod.design.data.lookalikes import describe_lookalikes
from ordmod.design.data.numbered_labels import label_codes
from ordmod.design.data.text_checks import numeral_values
from ordmod.design.frame.non_answers import non_answers, stray_codes

# The text that pandas.read_csv takes for a missing value, but for odd spellings of NaN.
_READ_AS_MISSING = {"None", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NULL", "null", "NaN", "nan"}
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def level_values(levels: pd.Index) -> Array | None:
    """Numbers, or numerals held as text, as floats; None for words."""
    values = levels if levels.dtype.kind in "biuf" else numeral_values(levels)
    return None if values is None else np.asarray(values, float)


def off_scale(levels: pd.Index, counts: Array, listed: bool) -> list[Any]:
    """The levels in use that look like labels or codes for no answer. `listed` is as in `stray_codes`."""
    if (values := level_values(levels)) is not None:
        return levels[stray_codes(values, counts, listed)].tolist()
    labels = levels.tolist()
    strays = set(non_answers(labels))
    if codes := label_codes(labels):
        strays |= set(levels[stray_codes(np.array(codes), counts, listed=True)])
    return [label for label, total in zip(labels, counts, strict=True) if total and label in strays]


def warn_off_scale(name: str, strays: Sequence[Any], remedy: str) -> None:
    """`remedy` says how to leave the `strays` out."""
    if strays:
        worded = numeral_values(strays) is None
        warn(
            f"The response {name!r} has {listing(strays, 16)}, which may stand for a missing answer but "
            f"{'counts as a level' if len(strays) == 1 else 'count as levels'} of the scale. To leave such "
            f"answers out, {remedy}." + (" Rename any that is a true level." if worded else ""),
            topic=f"off the scale of {name}",
        )


def check_labels(name: str, levels: pd.Index) -> None:
    """Warn of levels that look alike, or whose numbers are in alphabetical order."""
    if levels.dtype.kind not in "biuf" and (problem := describe_lookalikes(name, levels)):
        warn(problem)
    if (right := _sorted_by_number(levels)) is not None:
        warn(
            f"The levels of {name!r} are in the order of text, {listing(levels, 12)}, and not in that of "
            f"their numbers. Give levels=[{listing(right, 30)}]."
        )


def _sorted_by_number(levels: pd.Index) -> list[Any] | None:
    """The levels in the order of their numbers, if they were sorted as text and that changed the order."""
    if levels.dtype.kind in "biuf" and levels.is_monotonic_increasing:
        return None
    labels = levels.tolist()
    texts = list(map(str, labels))
    if texts not in (sorted(texts), sorted(texts, reverse=True)):
        return None
    values, forms = numeral_values(labels), [_NUMBER.sub("0", text).lstrip("-") for text in texts]
    if values is None:
        # Labels such as "Grade 10" and "5-9" are compared only with those of the same form.
        usual = max(forms, key=forms.count)
        numbers = [_NUMBER.search(text) for text in texts]
        values = [float(number[0]) if number else -np.inf for number in numbers]
        compared = [value for value, form in zip(values, forms, strict=True) if form == usual]
    else:
        compared = values
    if len({a < b for a, b in pairwise(compared) if a != b}) < 2:
        return None
    # "<5" comes before "5-9".
    keys = [(value, not text.startswith("<")) for value, text in zip(values, texts, strict=True)]
    return [labels[j] for j in sorted(range(len(labels)), key=keys.__getitem__)]


def read_as_missing(unused: Collection[Any]) -> list[Any]:
    """Those of the `unused` levels that a reader of files would have turned into missing values."""
    return [level for level in unused if isinstance(level, str) and level in _READ_AS_MISSING]


def describe_lost(name: str, lost: list[Any]) -> str:
    reading = "read the file with keep_default_na=False, na_values=['']"
    return (
        f"No row of {name!r} has the level {listing(lost)}, but some are missing, and pandas.read_csv takes "
        "that text for a missing value. "
        + (
            f"If it means no answer, leave it out of the levels; if not, {reading} and rename it."
            if non_answers(lost)
            else f"To keep those rows, {reading}."
        )
    )
