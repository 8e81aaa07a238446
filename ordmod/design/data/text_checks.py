"""Signs that a text column is not what its owner thinks: damaged numbers, or dates."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from ordmod._messages import listing, warn
from ordmod.design.data.column import Column
from ordmod.exceptions import InputError

_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*,\d+([eE][+-]?\d+)?")
_DECORATED = re.compile(r"['(]?[+\-\u2212]?\s*[$\u20ac\xa3]?\s*[+-]?\d[\d.,'\u2019\s]*[%$\u20ac\xa3]?\)?")
_NOT_AVAILABLE = re.compile(r"n[./]?\s?[ad]\.?|nan|null|nil|none|missing|unknown|#.*|[-.?*_\u2013\u2014]+")
_DATE = re.compile(
    r"(?:(?P<year>\d{4})([-/.]) ?\d\d?\2 ?\d\d?|(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?"
    r"(\d\d|\d{4})|\d\d?[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})\.?([ T]\d\d?:\d\d.*)?"
)
# With more distinct numerals than this, text is taken for a damaged measurement rather than for labels.
_MOST_NUMERAL_LABELS = 10


def parse_numeral(label: Any) -> float | int | None:
    text = str(label).strip()
    if not _NUMERAL.fullmatch(text):
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def numeral_values(labels: Iterable[Any]) -> list[Any] | None:
    """The numbers that `labels` spell; None unless each spells one of its own."""
    parsed = list(map(parse_numeral, labels))
    return None if None in parsed or len(set(parsed)) < len(parsed) else parsed


def spelt_as(labels: Iterable[Any], levels: Collection[Any]) -> list[Any]:
    """`labels`, with numerals written as in `levels`: 1 for "1", or "1" for 1."""
    known, by_value = set(levels), {parse_numeral(level): level for level in levels}
    by_value.pop(None, None)
    return [label if label in known else by_value.get(parse_numeral(label), label) for label in labels]


def number_damage(labels: Iterable[Any]) -> str | None:
    """If `labels` look like numbers that could not be read, a sentence on the cause and its remedy."""
    texts = [str(label) for label in labels]
    odd = [text for text in texts if parse_numeral(text) is None]
    if any(_DATE.fullmatch(text.strip()) for text in odd) and len(odd) * 2 > len(texts):
        return None
    commas = [text for text in odd if _DECIMAL_COMMA.fullmatch(text.strip())]
    decorated = [text for text in odd if _DECORATED.fullmatch(text.strip())]
    words = [text for text in odd if not _DECORATED.fullmatch(text.strip())]
    words = sorted(set(words) - set(commas))
    numeric = len(texts) - len(words)
    gaps = all(_NOT_AVAILABLE.fullmatch(word.strip().casefold()) for word in words)
    if not odd or not numeric or not (gaps or numeric > max(_MOST_NUMERAL_LABELS, len(words))):
        return None
    causes = []
    if commas:
        causes.append(
            f"it has commas in {listing(commas, 3)}: read the file with decimal=',' (or thousands=',')"
        )
    elif decorated:
        causes.append(
            f"it has signs or separators in {listing(decorated, 3)}: write them plainly, like -1234.5"
        )
    if words:
        causes.append(
            f"it holds {listing(words, 4)}: correct these cells, or read the file with "
            f"na_values=[{listing(words[:4])}] to make them missing"
        )
    return "; and ".join(causes) + "."


def labels_of(column: Column) -> list[Any]:
    return column.labels[column.present()].tolist()


def date_remedy(name: str, labels: Iterable[Any]) -> str | None:
    """If `labels` are dates held as text, a sentence on how to convert them."""
    found = [_DATE.fullmatch(label.strip()) if isinstance(label, str) else None for label in labels]
    if not found or not all(found):
        return None
    parts = [
        (int(date["first"]), int(date["second"]), date["mark"]) for date in found if date and date["mark"]
    ]
    call = f"These are dates held as text: convert them with pandas.to_datetime(data[{name!r}]"
    if not parts or any(second > 12 for _, second, _ in parts):
        return f"{call})."
    if any(first > 12 or mark == "." for first, _, mark in parts):
        return f"{call}, dayfirst=True)."
    return f"{call}), adding dayfirst=True if the day comes before the month."


def stray_text(column: Column) -> str:
    """If numerals are held as text for the sake of a row of units, or of rows left out, sentences on that."""
    odd = [code for code, label in enumerate(column.labels) if parse_numeral(label) is None]
    used, shown = np.flatnonzero(np.isin(column.values, odd)), listing(column.labels[odd], 3)
    if not odd or len(odd) == len(column.labels) or used.any():
        return ""
    units = "If that is a row of units under the header, read the file with skiprows=[1]."
    if len(used):
        return f" Of the rows used, only the first has {listing(column.labels[column.values[:1]])}. {units}"
    return (
        f" The cause is {shown}, in a row that is not fitted. {units} Otherwise use "
        f"pandas.to_numeric(data[{column.name!r}], errors='coerce')."
    )


def refuse_damaged_numbers(column: Column) -> None:
    if column.kind != "text":
        return
    labels, factor = labels_of(column), f"If it is meant as a factor, write C({column.name})."
    if damage := number_damage(labels):
        raise InputError(
            f"Column {column.name!r} looks numeric but is held as text, because {damage}{stray_text(column)} "
            + factor
        )
    if _are_measurements(labels) and (cause := stray_text(column)):
        raise InputError(f"Column {column.name!r} holds numbers as text.{cause} {factor}")


def _are_measurements(labels: list[Any]) -> bool:
    numerals = [number for number in map(parse_numeral, labels) if number is not None]
    return len(numerals) * 2 > len(labels) and (
        len(numerals) > _MOST_NUMERAL_LABELS or any(number % 1 for number in numerals)
    )


def check_text_predictor(column: Column) -> None:
    """Refuse or flag text that is about to become a factor although it looks like numbers."""
    refuse_damaged_numbers(column)
    labels = sorted(labels_of(column), key=lambda label: parse_numeral(label) is not None)
    words = sum(parse_numeral(label) is None for label in labels)
    if words * 2 >= len(labels):
        return
    unread = any(parse_numeral(label) is None for label in column.labels)
    remedy = (
        f"Convert it with pandas.to_numeric(data[{column.name!r}]"
        + (", errors='coerce'), which makes other text missing," if unread else ")")
        + f" for a slope, or write C({column.name}) for a factor.{stray_text(column)}"
    )
    if _are_measurements(labels):
        raise InputError(f"Column {column.name!r} holds numbers as text: {listing(labels)}. {remedy}")
    warn(f"Column {column.name!r} is text, so it is used as a factor with levels {listing(labels)}. {remedy}")
