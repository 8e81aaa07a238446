"""Signs that a text column is not what its owner thinks: damaged numbers, or one label spelt two ways."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from ordmod._messages import listing, warn
from ordmod.design.column import Column
from ordmod.exceptions import InputError

_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*,\d+([eE][+-]?\d+)?")
_DECORATED = re.compile(r"['(]?[+\-\u2212]?\s*[$\u20ac\xa3]?\s*[+-]?\d[\d.,'\u2019\s]*[%$\u20ac\xa3]?\)?")
_NOT_AVAILABLE = re.compile(r"n[./]?\s?[ad]\.?|nan|null|nil|none|missing|unknown|#.*|[-.?*_\u2013\u2014]+")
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
        causes.append(f"it has signs or separators in {listing(decorated, 3)}: remove them")
    if words:
        causes.append(
            f"it holds {listing(words, 4)}: correct these cells, or read the file with "
            f"na_values=[{listing(words[:4])}] to make them missing"
        )
    return "; and ".join(causes) + "."


def labels_of(column: Column) -> list[Any]:
    return column.labels[column.present()].tolist()


def refuse_damaged_numbers(column: Column) -> None:
    damage = number_damage(labels_of(column)) if column.kind == "text" else None
    if damage:
        raise InputError(
            f"Column {column.name!r} looks numeric but is held as text, because {damage} "
            f"If it is meant as a factor, write C({column.name})."
        )


def check_text_predictor(column: Column) -> None:
    """Refuse or flag text that is about to become a factor although it looks like numbers."""
    refuse_damaged_numbers(column)
    labels = labels_of(column)
    numerals = [number for number in map(parse_numeral, labels) if number is not None]
    if len(numerals) * 2 <= len(labels):
        return
    remedy = f"Convert it with pandas.to_numeric for a slope, or write C({column.name}) for a factor."
    labels.sort(key=lambda label: parse_numeral(label) is not None)
    if len(numerals) > _MOST_NUMERAL_LABELS or any(number % 1 for number in numerals):
        raise InputError(f"Column {column.name!r} holds numbers as text: {listing(labels)}. {remedy}")
    warn(f"Column {column.name!r} is text, so it is used as a factor with levels {listing(labels)}. {remedy}")


def fold(label: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())


def lookalikes(labels: Iterable[Any]) -> list[list[Any]]:
    """Groups of labels that differ only in case, spacing or Unicode form."""
    groups: dict[str, list[Any]] = {}
    for label in labels:
        groups.setdefault(fold(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]


def describe_lookalikes(name: str, labels: Iterable[Any]) -> str:
    groups = "; ".join(listing(group) for group in lookalikes(labels)[:4])
    return groups and (
        f"{name!r} has labels that differ only in case or spaces: {groups}. They count as different "
        "levels; to merge them, clean the column with .str.strip().str.lower()."
    )
