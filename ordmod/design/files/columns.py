"""The cells under each name as numbers, dates, truth values or text. Each distinct cell is read once."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import listing
from ordmod.core.rows import Array
from ordmod.design.files.cells import NO_NUMBER, NO_TEXT, clean
from ordmod.design.files.dates import date_parts, read_dates
from ordmod.design.files.layout import Grid
from ordmod.design.files.numerals import Numerals, decimal_marks, readings
from ordmod.design.files.request import Request

_TRUTH = {"true": True, "false": False}


class Cells:
    """A column as `codes` into its distinct `texts`.

    Of those, `stored` are numbers in a workbook, `absent` are missing, and `gaps` are so unless among words.
    `written` are the others, which decide the column's type.
    """

    def __init__(self, request: Request, name: str, cells: Array) -> None:
        self.request, self.name = request, name
        self.codes, distinct = pd.factorize(cells)
        self.texts = np.array([clean(cell) for cell in distinct], object)
        self.stored = np.array([isinstance(cell, float) for cell in distinct])
        self.absent = np.isin(self.texts, ["", *map(clean, request.missing_in(name))])
        self.gaps = self._matching(NO_NUMBER)
        self.written = ~(self.stored | self.absent | self.gaps)

    def _matching(self, pattern: Any) -> Array:
        found = [self.request.keep_default_na and bool(pattern.fullmatch(text)) for text in self.texts]
        return np.array(found) & ~self.absent

    def _note_missing(self, marked: Array) -> None:
        for text in self.texts[marked]:
            self.request.note(f"{text!r} is missing", self.name)

    def spread(self, values: Any) -> Any:
        """The whole column, given the values of the `written` texts."""
        self._note_missing(self.gaps)
        places = np.where(self.written, self.written.cumsum() - 1, -1)
        return values.take(places[self.codes], allow_fill=True)

    def numbers(self, written: list[float]) -> Any:
        values = np.full(len(self.texts), np.nan)
        values[self.written], values[self.stored] = written, self.texts[self.stored].astype(float)
        codes = [own for own in self.request.missing_in(self.name) if not isinstance(own, str)]
        values[self.absent | np.isin(values, codes)] = np.nan
        if any(text.isdigit() for text in self.texts[np.abs(values) >= 2**53]):
            # Long identifiers would lose their last digits, and run together.
            return self.text()
        self._note_missing(self.gaps)
        self._note_merged(pd.DataFrame({"text": self.texts, "value": values})[self.written].dropna())
        return whole_if_possible(values)[self.codes]

    def _note_merged(self, cells: pd.DataFrame) -> None:
        """Codes such as 1.1 and 1.10, or 1 and 01, may be meant to differ."""
        cells = cells[cells["value"].duplicated(keep=False)].drop_duplicates("text")
        if len(again := cells["value"][cells["value"].duplicated()]):
            first, second = cells["text"][cells["value"] == again.iloc[0]].iloc[:2]
            self.request.note(f"{first!r} and {second!r} are the same number", self.name)

    def text(self) -> Any:
        marked = self._matching(NO_TEXT)
        self._note_missing(marked)
        return np.where(self.absent | marked, np.nan, self.texts)[self.codes].tolist()

    def check_words(self, lines: list[int]) -> None:
        """Warn if a few cells keep a column of measurements from being numbers."""
        places = np.flatnonzero(self.written | self.stored)
        if sum(bool(readings(text)) for text in self.texts[places[:100]]) <= max(10, 0.8 * len(places[:100])):
            return
        if odd := [place for place in places if not readings(self.texts[place])]:
            self.request.warn(
                f"{self.name!r} is left as text, because it holds {listing(self.texts[odd], 4)} (first on "
                f"line {lines[np.argmax(self.codes == odd[0])] + 1}). Correct them, or make them missing by "
                f"ordmod.read_data(path, na_values={{{self.name!r}: [{listing(self.texts[odd[:4]])}]}})."
            )


def whole_if_possible(values: Array) -> Array:
    whole = (np.abs(values) < 2**53).all() and (values == np.rint(values)).all()
    return values.astype(np.int64) if whole else values


def typed_frame(request: Request, grid: Grid, semicolons: bool) -> pd.DataFrame:
    table = np.array(grid.rows, object)
    places = _named_columns(request, grid, table)
    cells = {name: Cells(request, name, table[:, places[name]]) for name in request.chosen(list(places))}
    texts = {name: own.texts[own.written].tolist() for name, own in cells.items()}
    numerals = {name: found for name in cells if (found := Numerals.of(texts[name]))}
    # Qualtrics lists multiple choices as "1,2".
    marks = decimal_marks(request, numerals, request.decimal or ("." if grid.qualtrics else None), semicolons)
    others = [name for name, own in cells.items() if name not in numerals and not own.stored.any()]
    dates = read_dates(request, {name: parts for name in others if (parts := date_parts(texts[name]))})
    columns = {}
    for name, own in cells.items():
        if name in marks:
            columns[name] = own.numbers(numerals[name].values(marks[name]))
        elif name in dates:
            columns[name] = own.spread(dates[name].array)
        elif name in others and all(text.lower() in _TRUTH for text in texts[name]):
            truths = own.spread(pd.array([_TRUTH[text.lower()] for text in texts[name]], "boolean"))
            columns[name] = truths if truths.isna().any() else truths.to_numpy(bool)
        else:
            own.check_words(grid.lines)
            columns[name] = own.text()
    return pd.DataFrame(columns)


def _named_columns(request: Request, grid: Grid, table: Array) -> dict[str, int]:
    """The place of each column that has a name or a value. Names are completed as pandas does it."""
    places: dict[str, int] = {}
    for j, given in enumerate(grid.names):
        if given or any(map(clean, table[:, j])):
            name, repeats = given or f"Unnamed: {j}", 0
            while name in places or (repeats and name in grid.names):
                repeats += 1
                name = f"{given}.{repeats}"
            if repeats:
                request.warn(
                    f"several columns are called {given!r}. The first keeps that name; check which it is."
                )
            elif not given:
                request.note(f"a column without a name is {name!r}")
            places[name] = j
    return places
