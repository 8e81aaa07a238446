"""A sheet of an Excel workbook as rows of cells."""

import io
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import pandas as pd

from ordmod._messages import ignoring, listing
from ordmod.design.files.cells import Cell
from ordmod.design.files.layout import Rows
from ordmod.design.files.request import Request
from ordmod.design.files.source import check_size
from ordmod.exceptions import InputError


def sheet_rows(request: Request, kind: str, content: bytes) -> Rows:
    engine = "openpyxl" if kind == "xlsx" else "xlrd"
    request.reader(engine)
    try:
        # openpyxl warns of styles and extensions that it would lose on saving.
        with ignoring(UserWarning), pd.ExcelFile(io.BytesIO(content), engine=engine) as book:
            return _table_sheet(request, book)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise request.error(
            f"it is damaged, has a password, or is no workbook ({error}). Save it again as .xlsx."
        ) from None


def _table_sheet(request: Request, book: Any) -> Rows:
    names, sheet = book.sheet_names, request.sheet
    if sheet is not None:
        if sheet not in names and not (isinstance(sheet, Integral) and 0 <= int(sheet) < len(names)):
            raise request.error(f"it has no sheet {sheet!r}, only {listing(names, 12)}.")
        return _rows(request, book, sheet if sheet in names else names[sheet])
    sheets = {name: _rows(request, book, name, 50 if len(names) > 1 else None) for name in names}
    filled = [name for name in names if sheets[name]] or names[:1]
    tables = [name for name in filled if sum(_is_wide(row) for row in sheets[name].values()) > 1] or filled
    if len(tables) > 1:
        raise request.error(f"the sheets {listing(tables, 12)} all hold tables.", f"sheet={tables[0]!r}")
    if len(filled) > 1:
        request.note(f"the data are on the sheet {tables[0]!r}")
    return _rows(request, book, tables[0]) if len(names) > 1 else sheets[tables[0]]


def _is_wide(row: tuple[Cell, ...]) -> bool:
    return len(row) - row.count("") > 1


def _rows(request: Request, book: Any, name: str, most: int | None = None) -> Rows:
    values: Iterable[Any]
    if book.engine == "openpyxl":
        # Row by row, because one stray cell in a far corner would make a frame of billions.
        sheet = book.book[name]
        sheet.reset_dimensions()
        values = sheet.iter_rows(values_only=True)
    else:
        values = book.parse(name, header=None, dtype=object, na_filter=False).to_numpy()
    rows: Rows = {}
    width = 0
    for line, row in enumerate(values):
        cells = list(map(_cell, row))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows[line], width = tuple(cells), max(width, len(cells))
            check_size(request, 8 * len(rows) * width, "its cells would take at least")
            if len(rows) == most:
                break
    return {line: row + ("",) * (width - len(row)) for line, row in rows.items()}


def _cell(value: Any) -> Cell:
    """Text, except for a fraction, whose decimal mark is then beyond doubt."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else value
    return str(value)
