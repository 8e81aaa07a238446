"""`read_data`: from a path to a frame."""

import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ordmod._messages import count
from ordmod.design.files.columns import typed_frame
from ordmod.design.files.delimited import text_rows
from ordmod.design.files.labelled import labelled_frame
from ordmod.design.files.layout import find_table
from ordmod.design.files.request import Request
from ordmod.design.files.source import local_file, open_source
from ordmod.design.files.workbook import sheet_rows
from ordmod.public.decorators import public


@public
def read_data(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    na_values: Any = None,
    keep_default_na: bool = True,
    encoding: str | None = None,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    skiprows: int | Iterable[int] | None = None,
    names: Sequence[str] | None = None,
    labels: bool = True,
    catalog: str | os.PathLike[str] | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read a CSV, Excel, SPSS, Stata or SAS file as it was saved.

    The layout is found from the file, and one line on standard error says what was assumed. Where a file can
    be read in two ways, the error names the option that decides. All but text files need the extra ``files``.

    Parameters
    ----------
    path : str or path
        A local file of text, or .xlsx, .xls, .sav, .zsav, .por, .dta, .sas7bdat or .xpt; also compressed as
        .gz, .bz2, .xz or .zip. It may unpack to at most ``ordmod.limits.max_file_bytes``.
    columns : list of str, optional
        The columns to read; by default all.
    na_values : list or dict, optional
        Further cells, codes or value labels that are missing; or a dict of such lists by column.
    keep_default_na : bool
        Whether "NA", "NaN", "NULL" and Excel's errors are missing, and among numbers and dates also the likes
        of "n/a", "." and "-". An empty cell always is, and "None" is not.
    encoding : str, optional
        By default Unicode, or else Windows-1252; or what a labelled file declares.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 0. By default the only one with a table.
    sep : str, optional
        The separator of a text file: one character, or " " for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other one separates thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    skiprows : int or list of int, optional
        The number of lines above the header, which ends the search for titles and units. Or a list of lines
        to leave out, counted from 0 as in pandas.
    names : list of str, optional
        The columns' names, for a file without a header.
    labels : bool
        Whether value labels make Categoricals, in the order of their codes. If false, the codes are kept.
    catalog : str or path, optional
        SAS's file of value labels. By default the .sas7bcat of the same name, or formats.sas7bcat beside it.
    quiet : bool
        Do not print what was assumed. Warnings are still given.

    Returns
    -------
    DataFrame
        With the assumptions as a list in ``attrs["assumed"]``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pain.csv")
    ...     _ = path.write_text("Pain study\\n\\ndose;pain\\n1,5;None\\n2,25;Mild\\n")
    ...     data = ordmod.read_data(path, quiet=True)
    >>> data.to_dict("list")
    {'dose': [1.5, 2.25], 'pain': ['None', 'Mild']}
    >>> data.attrs["assumed"]
    ["the separator is ';'", 'left out line 1 (above the header)', "the decimal mark is ','"]
    """
    request = Request(
        local_file(path),
        columns=columns,
        na_values=na_values,
        keep_default_na=keep_default_na,
        encoding=encoding,
        sheet=sheet,
        sep=sep,
        decimal=decimal,
        dayfirst=dayfirst,
        skiprows=skiprows,
        names=names,
        labels=labels,
        catalog=catalog,
    )
    frame = _frame(request, *open_source(request))
    assumed = frame.attrs["assumed"] = request.assumed()
    if assumed and not quiet:
        print(
            f"Read {count(len(frame), 'row')} of {request.path.name!r}: {'; '.join(assumed)}.",
            file=sys.stderr,
        )
    return frame


def _frame(request: Request, kind: str, content: bytes) -> pd.DataFrame:
    if kind == "text":
        request.refuse_options("a text file", "sheet", "catalog")
        rows, sep = text_rows(request, content)
        return typed_frame(request, find_table(request, rows), semicolons=sep == ";")
    if kind in ("xlsx", "xls"):
        request.refuse_options("a workbook", "sep", "encoding", "catalog")
        return typed_frame(request, find_table(request, sheet_rows(request, kind, content)), semicolons=False)
    others = {"sav": ["catalog"], "dta": ["catalog"], "por": ["catalog", "encoding"]}.get(kind, [])
    request.refuse_options(
        f"a .{kind} file", "sheet", "sep", "decimal", "dayfirst", "skiprows", "names", *others
    )
    return labelled_frame(request, kind, content)
