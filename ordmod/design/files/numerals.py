"""Numbers as people write them, and which of point and comma is a file's decimal mark."""

import re
import unicodedata
from collections.abc import Collection, Mapping

from ordmod.design.files.request import Request


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # Indian groups, as in 12,34,567, have two digits before the last three.
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_CURRENCY = re.compile("^([+-]?)[$\u20ac\xa3] ?| ?[$\u20ac\xa3]$")
_NEGATIVE = re.compile(r"\((.*[.,].*)\)|(.*[.,].*)-")
_TYPED = {0x2212: "-", 0x2013: "-", 0x2019: "'"} | {
    code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF0B, 0xFF1A)
}


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark with which it is a number."""
    text = text if text.isascii() else text.translate(_TYPED)
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    text = _CURRENCY.sub(r"\1", text)
    if text.lower().lstrip("+-") in ("inf", "infinity") and text[1] not in "+-":
        return dict.fromkeys(_PATTERNS, float(text))
    return {
        mark: float(text.translate(_PLAIN[mark])) for mark, own in _PATTERNS.items() if own.fullmatch(text)
    }


class Numerals:
    """The distinct `texts` of a column of numbers.

    `only` has, for a decimal mark, a cell that needs it. `either` is one with two values, as 1,234 is.
    """

    def __init__(self, texts: list[str]) -> None:
        self.texts = texts
        self.only: dict[str, str] = {}
        self.either: str | None = None
        self._readings: list[dict[str, float]] = []
        self._values: list[float] = []

    @classmethod
    def of(cls, texts: list[str]) -> "Numerals | None":
        """None unless all are numbers."""
        self = cls(texts)
        if self._read_plain():
            return self
        for text in texts:
            if not (found := readings(text)):
                return None
            self._readings.append(found)
            if len(found) == 1:
                self.only.setdefault(next(iter(found)), text)
            elif found["."] != found[","]:
                self.either = self.either or text
        return self if len(set(re.findall("[$\u20ac\xa3]", "".join(texts)))) < 2 else None

    def _read_plain(self) -> bool:
        """The quick way, for whole numbers and for fractions whose one mark is surely the decimal one."""
        joined = "".join(self.texts)
        mark = "," if "," in joined else "."
        if not re.fullmatch(f"[0-9eE+{mark}-]*", joined):
            return False
        try:
            values = [float(text.replace(",", ".")) for text in self.texts]
        except ValueError:
            return False
        if mark in joined:
            if not (sure := next((text for text in self.texts if list(readings(text)) == [mark]), None)):
                return False
            self.only[mark] = sure
        self._values = values
        return True

    def values(self, mark: str) -> list[float]:
        return self._values or [found.get(mark, next(iter(found.values()))) for found in self._readings]


def decimal_marks(
    request: Request, columns: Mapping[str, Numerals], decimal: str | None, semicolons: bool
) -> dict[str, str]:
    """The decimal mark of each column. Given a `decimal` point, those like "1,2" are left as text."""
    if decimal is not None:
        # A column that shows its own mark keeps it, or its 1.234 would be a thousand times its 1.23.
        return {
            name: next(iter(own.only)) if len(own.only) == 1 else decimal
            for name, own in columns.items()
            if decimal == "," or "," not in own.only
        }
    shown = {mark: (name, text) for name, own in columns.items() for mark, text in own.only.items()}
    if len(shown) > 1:
        raise request.error(
            "it has both a decimal point ({!r} has {!r}) and a decimal comma ({!r} has {!r}). ".format(
                *shown["."], *shown[","]
            )
            + "Say whether cells with such a comma are numbers, or text.",
            "decimal=','",
            "decimal='.'",
        )
    mark = next(iter(shown), ".")
    for name, own in columns.items():
        if own.either and not own.only and not _settled(own.either, shown, semicolons):
            values = readings(own.either)
            raise request.error(
                f"{own.either!r} in the column {name!r} is {values['.']:g} if the decimal mark is a point, "
                f"and {values[',']:g} if it is a comma.",
                "decimal='.'",
                "decimal=','",
            )
        if own.either and mark not in own.either:
            request.note(f"{',' if mark == '.' else '.'!r} separates thousands", name)
    if mark == ",":
        request.note("the decimal mark is ','")
    return dict.fromkeys(columns, mark)


def _settled(text: str, shown: Collection[str], semicolons: bool) -> bool:
    """Whether the rest of the file says what 1,234 or 1.234 is. Semicolons hint at decimal commas."""
    if "," in text:
        return bool(shown)
    return semicolons if "," in shown else bool(shown) or not semicolons
