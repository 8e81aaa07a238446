"""Labels that begin with numbers: codes, as in "1 - Never", or amounts, as in "0-4 hours"."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

_DASH = "-\u2013\u2014"
# "1.000" and "1,5" are left unread, since their meaning depends on the country.
_NUMBER = r"[+\-\u2212]?(?![1-9]\d*\.\d{3}(?!\d))\d+(?:,\d{3})*(?:\.\d+)?(?![.,:/]?\d)"
_CODE = re.compile(rf"[(\[]?({_NUMBER})([\s_.:=)\]|{_DASH[1:]}-]*)(.*)", re.DOTALL)
_AMOUNT = re.compile(rf"({_NUMBER})(?:%?\s*(?:[{_DASH}_]|to)\s*({_NUMBER}))?(\D*)")
_OPEN_END = re.compile(r"\+|\b(or|and) (more|over|above|older|longer|higher|less|fewer|under|below)\b")
_UNIT = re.compile(
    r"(sec(ond)?|min(ute)?|h(ou)?r|day|night|w(ee)?k|fortnight|mo(nth)?|y(ea)?r|decade|time|per|x"
    r"|[smhdwy]|[kmc\xb5]?[gl]|[kmc]m|[kmgt]b|k|bn|am|pm|(milli|centi|kilo)?(gram|met(er|re)|lit(er|re))|kilo"
    r"|inch(es)?|f(oo|ee)?t|yard|mile|oz|ounce|lb|pound|stone|ton|cup|pint|glass(es)?|bottle|pack|cigarette"
    r"|cent|dollar|euro|dozen|hundred|thousand|million|billion|jan|feb|mar|apr|jun|jul|aug|sep|oct|nov"
    r"|dec|minuten|stunden?|tage?|wochen?|monate?|jahre?|heure|jour|semaine|mois|an|ann\xe9e|minuto|hora"
    r"|d[i\xed]a|semana|mes(es)?|a[n\xf1]o|or[ae]|giorn[oi]|settiman[ae]|mes[ei]|ann[oi]"
    r"|semester|trimester|quarter|century|centuries|uur|dag(en|ar|e|er)?|weken|maand(en)?|jaar|veck(a|or)"
    r"|m\xe5nad(er)?|\xe5r)s?\b"
    # Hours, days, weeks, months and years in Chinese and Japanese.
    r"|\u5c0f\u65f6|\u6642\u9593|[\u4e2a\u30f6\u304b]?[\u5929\u65e5\u5468\u9031\u6708\u5e74]\u9593?$",
    re.IGNORECASE,
)


def leading_numbers(labels: Sequence[Any]) -> list[float] | None:
    """The distinct numbers that the `labels` begin with; None unless they can be trusted as an order."""
    return _amounts(labels) or label_codes(labels)


def in_numbered_order(labels: Sequence[Any]) -> list[Any] | None:
    if (numbers := leading_numbers(labels)) is None:
        return None
    return [labels[j] for j in sorted(range(len(labels)), key=numbers.__getitem__)]


def code_of(label: Any) -> float | None:
    """The number in "9 - Refused" or "(9) Refused", which a mark sets apart from the words."""
    found = _CODE.fullmatch(str(label).strip())
    if found and found[2].strip() and found[3][:1].isalpha() and not _UNIT.match(found[3]):
        return _value(found[1])
    return None


def label_codes(labels: Sequence[Any]) -> list[float] | None:
    """The numbers, if they are codes before a text. Some labels may be the code alone."""
    found = [match for label in labels if (match := _CODE.fullmatch(str(label).strip()))]
    numbers = [_value(match[1]) for match in found]
    if len(set(numbers)) < len(labels) or any("," in match[1] for match in found):
        return None
    worded = [(match[2], match[3]) for match in found if match[3]]
    marks, texts = {mark for mark, _ in worded}, [text.casefold() for _, text in worded]
    # A dash before a digit makes a range, unless the other labels have the same dash before words.
    ranges = {mark for mark, text in worded if text[0].isdigit() and mark.strip() in _DASH + "_"}
    if not worded or ranges - {mark for mark, text in worded if text[0].isalpha() and len(marks) == 1}:
        return None
    # What follows a mere space or hyphen may be a unit, as in "2 weeks" and "1-month".
    close = [(mark, text) for mark, text in worded if not mark.strip() or mark in _DASH + "_"]
    if any(_UNIT.match(text) or _OPEN_END.match(text) for _, text in close):
        return None
    spaced = [text.lstrip("(") for mark, text in close if not mark.strip()]
    if spaced:
        consecutive = all(b - a == 1 for a, b in pairwise(sorted(numbers)))
        plain = all(text[:1].isupper() or (consecutive and _names_no_unit(text)) for text in spaced)
        if not plain or len({text.removesuffix("s") for text in texts}) < len(texts):
            return None
    return numbers


def _names_no_unit(text: str) -> bool:
    return text[:1].isalpha() and not any(map(_UNIT.match, text.split()))


def _amounts(labels: Sequence[Any]) -> list[float] | None:
    """The lower ends, if the labels are amounts of one unit, or ranges of it that do not overlap."""
    found = [match for label in labels if (match := _AMOUNT.fullmatch(str(label).strip()))]
    if len(found) < len(labels) or (any("," in m[1] for m in found) and not any(m[2] for m in found)):
        return None
    ends = [(_value(match[1]), _value(match[2] or match[1])) for match in found]
    # Zero is zero in any unit.
    units = {_unit(match[3]) for match, (_, high) in zip(found, ends, strict=True) if high or match[3]}
    apart = all(a[0] < b[0] and a[1] <= b[0] for a, b in pairwise(sorted(ends)))
    return [low for low, _ in ends] if len(units) == 1 and apart and all(a <= b for a, b in ends) else None


def _unit(text: str) -> tuple[str, ...]:
    words = re.findall(r"[^\s_.-]+", _OPEN_END.sub(" ", text.casefold()))
    return tuple(word.removesuffix("s") if len(word) > 2 else word for word in words)


def _value(number: str) -> float:
    return float(number.replace("\u2212", "-").replace(",", ""))
