"""Dates as people write them, and whether a file has the day or the month first."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import pandas as pd

from ordmod.design.files.request import Request

_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {name: i for i, month in enumerate(_MONTHS.split(), 1) for name in (month, month[:3])} | {
    "sept": 9
}
_YEAR, _NAME = r"(?P<year>\d{4}|\d\d)", rf"(?P<month>{'|'.join(_NUMBERS)})\.?"
_TIME = r"(?:,?[ T](?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?(?P<zone>Z|[+-]\d\d:?\d\d)?)?"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        # 1.2.10 is more likely a section or a version.
        r"(?!(?:\d[-.]\d\d?|\d\d[-.]\d)[-.]\d\d$)"
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}",
        rf"(?P<day>\d\d?)\.?[ -]?{_NAME}[ -]?{_YEAR}",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
Parts = dict[str, Any]


def _parts(text: str) -> Parts | None:
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(text))), None)


def is_date(text: str) -> bool:
    return _parts(text) is not None


def date_parts(texts: list[str]) -> list[Parts] | None:
    """None unless all the `texts` have the form of a date."""
    found = []
    for text in texts:
        if (parts := _parts(text)) is None:
            return None
        found.append(parts | {"text": text})
    return found


def read_dates(request: Request, columns: Mapping[str, list[Parts]]) -> dict[str, pd.Index]:
    """The dates of those columns that hold nothing else."""
    orders = {name: _orders(parts) for name, parts in columns.items()}
    shown = {dayfirst for own in orders.values() if len(own) == 1 for dayfirst in own}
    dates = {}
    for name, own in orders.items():
        open_to_doubt = [parts for parts in columns[name] if "first" in parts]
        if not own:
            request.warn(
                f"{name!r} is left as text: it has impossible dates, or some with the day first and some "
                "with the month first. Correct them in the file."
            )
            continue
        dayfirst = next(iter(own))
        if open_to_doubt and request.dayfirst is not None:
            if (dayfirst := request.dayfirst) not in own:
                raise request.error(f"the dates in {name!r} do not fit dayfirst={dayfirst}. Leave it out.")
        elif open_to_doubt:
            if len(own) == 2 and own[True] != own[False]:
                # Nobody writes the month first with points.
                known = {True} if all(parts["mark"] == "." for parts in open_to_doubt) else shown
                if len(known) != 1:
                    text = next(p["text"] for p in open_to_doubt if int(p["first"]) != int(p["second"]))
                    raise request.error(
                        f"{text!r} in the column {name!r} may have the day or the month first.",
                        "dayfirst=True",
                        "dayfirst=False",
                    )
                (dayfirst,) = known
            request.note(f"the {'day' if dayfirst else 'month'} comes first", name)
        if any(len(parts["year"]) == 2 for parts in columns[name]):
            request.note("years of two digits are from 1969 to 2068", name)
        dates[name] = pd.to_datetime(own[dayfirst], utc=any(parts["zone"] for parts in columns[name]))
    return dates


def _orders(column: list[Parts]) -> dict[bool, list[datetime]]:
    """The dates for each value of dayfirst with which they all exist."""
    found = {}
    for dayfirst in True, False:
        try:
            found[dayfirst] = [_date(parts, dayfirst) for parts in column]
        except ValueError:
            continue
    return found


def _date(parts: Parts, dayfirst: bool) -> datetime:
    keys = ("day", "month") if "day" in parts else ("first", "second") if dayfirst else ("second", "first")
    day, month = (_NUMBERS.get(parts[key].lower()) or int(parts[key]) for key in keys)
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year > 68 else 2000
    hour, _, rest = (parts["time"] or "0:00").partition(":")
    hours = int(hour) % 12 + 12 * (parts["half"].lower() == "pm") if parts["half"] else int(hour)
    date = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hours:02}:{rest}{parts['zone'] or ''}")
    # Older versions of pandas hold no others.
    if not 1678 <= year <= 2261:
        raise ValueError(year)
    return date
