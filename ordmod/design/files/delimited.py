"""A text file as rows of cells: its encoding and its separator."""

import codecs
import csv
import io
import re
import sys
from contextlib import suppress
from itertools import groupby, islice

from ordmod.design.files.layout import Rows
from ordmod.design.files.request import Request

# The mark of UTF-32 begins with that of UTF-16.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# A comma is the likeliest to stand in a cell, so it loses a tie.
_SEPARATORS = "\t;|,"
_SAMPLE = 200


def text_rows(request: Request, content: bytes) -> tuple[Rows, str]:
    """The rows, and their separator."""
    text = _decoded(request, content).replace("\0", "").replace("\ufeff", "").rstrip("\x1a")
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 10 or re.match(r"\s*<(html|[!?]|table)", text):
        raise request.error("it is not a table of text, Excel, SPSS, Stata or SAS. Save it as one of those.")
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text)
    text = text[declared.end() :] if declared else text
    sep = request.sep or (declared[1] if declared else _separator(text))
    if request.sep is None and sep != ",":
        request.note(f"the separator is {sep!r}")
    if sep in (" ", r"\s+"):
        sep, text = " ", re.sub(r" +(?=[\r\n]|\Z)", "", text.replace("\t", " "))
    # Spaces after a closing quote are harmless; anything else there may mean that rows have run together.
    text = re.sub(f'" +(?={re.escape(sep)}|[\r\n])', '"', text) if sep != " " else text
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=sep, skipinitialspace=True, strict=True)
    rows: Rows = {}
    line = 0
    try:
        for row in reader:
            rows[line], line = tuple(map(sys.intern, row)), reader.line_num
    except csv.Error:
        raise request.error(
            f"a quotation mark on line {line + 1} is not closed where its cell ends. Correct that line, or "
            f"if {sep!r} is not the separator, name it.",
            "sep=...",
        ) from None
    return rows, sep


def _decoded(request: Request, content: bytes) -> str:
    encoding = request.encoding or _unicode_form(content)
    try:
        return content.decode(encoding)
    except (LookupError, TypeError):
        raise request.error(f"there is no encoding {encoding!r}.", "encoding='cp1252'") from None
    except UnicodeError:
        if request.encoding or encoding != "utf-8":
            raise request.error(f"it is not in {encoding}.", "encoding=...") from None
    if re.search(b"\xc3[\x9f-\xbc]", content):
        raise request.error(
            "some of it is in UTF-8 and some is not, so one label could have two spellings. Save it in one "
            "encoding, or name one.",
            "encoding='cp1252'",
        )
    # Western words have few accents in a row, and no signs among their letters.
    if not re.search(b"[\xc0-\xff]{4}|[\x81-\xff]{6}|[a-z][\xb3\xb9\xbf\x9f][a-z]", content):
        with suppress(UnicodeError):
            text = content.decode("cp1252")
            request.note("the encoding is Windows-1252")
            return text
    raise request.error(
        "it is neither UTF-8 nor, it seems, Western European. Name its encoding, such as 'cp1250' (Central "
        "European), 'cp1251' (Cyrillic), 'gbk', 'cp932' (Japanese), 'cp949' (Korean) or 'mac_roman'.",
        "encoding=...",
    )


def _unicode_form(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = (part.count(0) / max(len(part), 1) for part in (content[:2000:2], content[1:2000:2]))
    return "utf-8" if abs(even - odd) < 0.5 else "utf-16-le" if odd > even else "utf-16-be"


def _separator(text: str) -> str:
    """The character that splits a long run of lines from the earliest on, which takes in the header."""
    runs = {sep: _longest_run(text[:1_000_000], sep) for sep in _SEPARATORS + " "}
    spaced, (_, lines) = runs.pop(" "), _longest_run(text[:1_000_000], "\0", 1)
    longest = max(len(widths) for _, widths in runs.values())
    fitting = [sep for sep, (_, widths) in runs.items() if 2 * len(widths) >= longest > 0]
    best = min(fitting, key=lambda sep: runs[sep][0], default=",")
    # Spaces stand in ordinary text too, so they must split every line, and alike.
    regular = len(spaced[1]) == len(lines) > 1 and len(set(spaced[1][1:])) == 1
    return " " if regular and spaced[1][1] - spaced[1][0] in (0, 1) and _unsplit(runs[best], lines) else best


def _unsplit(run: tuple[int, list[int]], lines: list[int]) -> bool:
    return len(run[1]) < len(lines) and (2 * len(run[1]) < len(lines) or min(run[1]) != max(run[1]))


def _longest_run(text: str, sep: str, least: int = 2) -> tuple[int, list[int]]:
    """Where the longest run of rows with at `least` so many cells starts, and the widths of its rows."""
    widths: list[int] = []
    lines = (line.strip(" \r\n") + "\n" for line in io.StringIO(text, newline="") if line.strip())
    with suppress(csv.Error):
        widths.extend(map(len, islice(csv.reader(lines, delimiter=sep, skipinitialspace=True), _SAMPLE)))
    runs = [list(run) for split, run in groupby(enumerate(widths), lambda own: own[1] >= least) if split]
    best = max(runs, key=len, default=[])
    return best[0][0] if best else 0, [width for _, width in best]
