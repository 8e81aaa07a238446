"""Where the table is among the rows of a file: below titles and units, and above totals and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from numbers import Integral

import numpy as np

from ordmod._messages import listing
from ordmod.design.files.cells import Cell, clean, is_gap
from ordmod.design.files.dates import is_date
from ordmod.design.files.numerals import readings
from ordmod.design.files.request import Request, as_list, lines_text

# Rows by the line that they start on, from 0.
Rows = dict[int, tuple[Cell, ...]]

_SAMPLE = 200
_UNIT = re.compile(r"[(\[].*[)\]]|(?i:units?:?)")
_TOTAL = re.compile(r"(?i)((grand |sub)?total[es]?|sum|summe|gesamt|totaal|somme|suma)\b.{0,15}")
_MEAN = re.compile(r"(?i)(mean|average|median|sd|count):?")


@dataclass(frozen=True)
class Grid:
    """The names, and a row of cells under them for each of the `lines`."""

    names: list[str]
    rows: list[tuple[Cell, ...]]
    lines: list[int]
    qualtrics: bool


class Sample:
    """The first rows as clean text. Their later half shows which columns are `used`, and which `numeric`."""

    def __init__(self, rows: Rows) -> None:
        first = dict(islice(rows.items(), _SAMPLE))
        width = max(map(len, first.values()))
        self.lines = list(first)
        self.rows = [_texts(row, width) for row in first.values()]
        self.counts = [Counter(column) for column in zip(*self.rows, strict=True)]
        columns = list(zip(*self.rows[len(self.rows) // 2 :], strict=True))
        self.used = [j for j, column in enumerate(columns) if any(column)]
        self.numeric = [j for j in self.used if _mostly_values(columns[j])]

    def filled(self, i: int) -> list[str]:
        return [text for text in self.rows[i] if text]

    def recurs(self, i: int) -> bool:
        """Whether a cell of the row is found again in its column, as a level is."""
        row = self.rows[i]
        return any(self.counts[j][row[j]] > self.rows.count(row) for j in self.used if not is_gap(row[j]))

    def is_data(self, i: int) -> bool:
        return any(_is_value(self.rows[i][j]) for j in self.numeric) or self.recurs(i)

    def describes(self, i: int) -> bool:
        """Whether the row has words over the numbers, as units do, and no sign of being data."""
        row = self.rows[i]
        over = [row[j] for j in self.numeric if row[j]]
        if self.is_data(i) or not over or any(re.fullmatch(r"(?i)none|[<>~].*", text) for text in over):
            return False
        # Dashes stand for no unit, but "NA" is found only in data.
        dashes = all(text == "-" or _UNIT.fullmatch(text) for text in self.filled(i))
        return dashes or not all(map(is_gap, over))


def find_table(request: Request, rows: Rows) -> Grid:
    fixed = isinstance(request.skiprows, Integral)
    skipped = range(request.skiprows) if fixed else set(as_list(request.skiprows))
    rows = {line: row for line, row in rows.items() if line not in skipped and not _is_blank(row)}
    if not rows:
        raise request.error("it is empty.")
    sample, qualtrics = Sample(rows), False
    if request.names is not None:
        names = [str(name) for name in as_list(request.names)]
    else:
        marks = [i for i, row in enumerate(sample.rows[:10]) if any('{"ImportId"' in text for text in row)]
        qualtrics = bool(marks)
        header = 0 if fixed else max(marks[0] - 2, 0) if marks else _header(request, sample)
        first = marks[0] + 1 if marks else header + 1
        while not (fixed or marks) and first < min(header + 3, len(sample.rows) - 1):
            if not sample.describes(first):
                break
            first += 1
        names = list(map(clean, rows[sample.lines[header]]))
        _drop(request, rows, sample.lines[:header], "above the header")
        _drop(request, rows, sample.lines[header + 1 : first], "units or descriptions")
        heading = rows.pop(sample.lines[header])
        _drop(request, rows, [line for line, row in rows.items() if row == heading], "the header again")
    _drop_foot(request, rows, sample, len(names))
    if not rows:
        raise request.error(f"it has the header {listing(names)}, but no rows of data.")
    names = _match_widths(request, rows, names)
    return Grid(names, list(rows.values()), list(rows), qualtrics)


def _texts(row: tuple[Cell, ...], width: int) -> list[str]:
    return [*map(clean, row), *[""] * (width - len(row))]


def _is_blank(row: tuple[Cell, ...]) -> bool:
    return not any(map(clean, row)) or (len(row) == 1 and str(row[0]).startswith("```"))


def _is_value(text: str) -> bool:
    return bool(readings(text)) or is_date(text)


def _mostly_values(column: tuple[str, ...]) -> bool:
    values = [_is_value(text) for text in column if not is_gap(text)]
    return 3 * sum(values) >= 2 * len(values) > 0


def _drop(request: Request, rows: Rows, lines: list[int], why: str) -> None:
    if lines:
        request.note(f"left out {lines_text(lines)} ({why})")
    for line in lines:
        del rows[line]


def _header(request: Request, sample: Sample) -> int:
    """Among the rows above the data, the first with the most names."""
    n, start = len(sample.rows), 0
    least = min(max(2, len(sample.used) // 2), len(sample.used))
    # In a narrow table, details such as "Exported, 2024-01-05" are as wide as the header.
    for i in range(1, min(n - 1, 20)):
        if len(sample.filled(i - 1)) > 2:
            break
        parted = sample.lines[i] > sample.lines[i - 1] + 1 or sample.rows[i - 1][0].endswith(":")
        if parted and sample.describes(i) and all(not is_gap(sample.rows[i][j]) for j in sample.used):
            start = i
    # The name of an index is often blank.
    indexed = [i for i in range(start, n) if len(sample.used) == 2 and not sample.rows[i][sample.used[0]]]
    start = next((i for i in range(start, n) if len(sample.filled(i)) >= least or i in indexed), start)
    end = next((i for i in range(start + 1, n) if sample.is_data(i)), start + 1)
    over = sample.used[1:] or sample.used
    header = max(
        range(start, min(end, start + 10)), key=lambda i: len({sample.rows[i][j] for j in over} - {""})
    )
    row = sample.rows[header]
    words = [j for j in sample.used if row[j] and not _is_value(row[j])]
    values = [j for j in sample.numeric if _is_value(row[j])]
    # Levels and years can be names, over columns of counts.
    if (
        values
        and (not words or sample.recurs(header))
        and not any(sample.counts[j][row[j]] == 1 for j in words)
    ):
        raise request.error(
            f"line {sample.lines[header] + 1} should hold the names of the columns, but looks like data: "
            f"{listing(sample.filled(header), 4)}. Give the names, the number of lines above them, or the "
            "separator.",
            "names=[...]",
            "skiprows=...",
            "sep=...",
        )
    return header


def _drop_foot(request: Request, rows: Rows, sample: Sample, width: int) -> None:
    while len(rows) > 2:
        last, before = islice(reversed(rows), 2)
        row = _texts(rows[last], width)
        j, label = next((j, text) for j, text in enumerate(row) if text)
        alone = sum(map(bool, row)) == 1 and len(sample.used) > 1
        if _is_value(label) or is_gap(label):
            total = (
                not all(row[:width])
                and len(rows) > 10
                and _sums(rows, row, sample) >= max(2, sum(map(bool, row)))
            )
            return _drop(request, rows, [last] if total else [], "totals")
        if sum(own[j : j + 1] == rows[last][j : j + 1] for own in rows.values()) > 1:
            return None
        misplaced = j in sample.numeric and label != "None"
        if alone and (misplaced or len(rows[last]) < width or last > before + 1 or ":" in label):
            _drop(request, rows, [last], "a footnote")
        elif (_TOTAL.fullmatch(label) or _MEAN.fullmatch(label)) and (misplaced or _sums(rows, row, sample)):
            _drop(request, rows, [last], "totals")
        else:
            if _TOTAL.fullmatch(label):
                request.warn(
                    f"line {last + 1} begins with {label!r}, and is read as data. If it holds totals, use "
                    f"ordmod.read_data(path, skiprows=[{last}])."
                )
            return None


def _sums(rows: Rows, last: list[str], sample: Sample) -> int:
    """In how many columns the `last` row has the sum of the others."""
    found = 0
    for j in (j for j in sample.numeric if j < len(last) and readings(last[j])):
        cells = Counter(row[j] for row in rows.values() if j < len(row))
        parsed = [(readings(clean(cell)), times) for cell, times in cells.items()]
        found += any(
            total != 0 and np.isclose(sum(own.get(mark, 0) * times for own, times in parsed), 2 * total)
            for mark, total in readings(last[j]).items()
        )
    return found


def _match_widths(request: Request, rows: Rows, names: list[str]) -> list[str]:
    """Make every row as long as the names, which are returned."""
    width = len(names)
    uneven = {line: row for line, row in rows.items() if len(row) != width}
    if long := [line for line, row in uneven.items() if any(map(clean, row[width:]))]:
        numbered = request.names is None and all(str(row[0]).isdigit() for row in rows.values())
        if numbered and all(len(row) == width + 1 for row in rows.values()) and _are_row_names(rows):
            request.note("the first column holds row names")
            return ["", *names]
        raise request.error(
            f"line {long[0] + 1} has {len(rows[long[0]])} cells, but there are {width} names. A cell that "
            "holds the separator needs quotes. Correct the line, name the separator, or leave the line out.",
            "sep=...",
            f"skiprows={long[:20]}",
        )
    if short := [line for line, row in uneven.items() if len(row) < width and any(names[len(row) :])]:
        request.warn(
            f"there are fewer cells than names on {lines_text(short)}. The last columns are taken to be "
            "missing there; check that no cell before them was lost."
        )
    rows.update({line: (row + ("",) * width)[:width] for line, row in uneven.items()})
    return names


def _are_row_names(rows: Rows) -> bool:
    """Whether the first cells increase, as the numbers do that R's write.table puts before each row."""
    return len(rows) > 5 and bool((np.diff([int(row[0]) for row in rows.values()]) > 0).all())
