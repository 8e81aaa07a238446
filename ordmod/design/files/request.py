"""One call of `read_data`: its options, and what was assumed where they left a choice."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ordmod._messages import check_choice, listing, suggestion, warn
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Request:
    """The arguments of `read_data`. `notes` holds each assumption, with the columns that it bears on."""

    path: Path
    columns: Any = None
    na_values: Any = None
    keep_default_na: bool = True
    encoding: str | None = None
    sheet: Any = None
    sep: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    skiprows: Any = None
    names: Any = None
    labels: bool = True
    catalog: Any = None
    notes: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.sep not in (None, r"\s+") and not (isinstance(self.sep, str) and len(self.sep) == 1):
            raise InputError(f"sep must be one character, such as ';', or ' ' for spaces; not {self.sep!r}.")
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        if not all(isinstance(line, Integral) and int(line) >= 0 for line in as_list(self.skiprows)):
            raise InputError(
                "skiprows must be the number of lines above the header, or a list of lines counted from 0; "
                f"not {self.skiprows!r}."
            )

    def note(self, text: str, column: str | None = None) -> None:
        self.notes.setdefault(text, []).extend([] if column is None else [column])

    def assumed(self) -> list[str]:
        return [f"{text} in {listing(names, 4)}" if names else text for text, names in self.notes.items()]

    def warn(self, text: str) -> None:
        warn(f"In {self.path.name!r}, {text}")

    def error(self, cause: str, *options: str) -> InputError:
        """Any one of the `options` removes the `cause`."""
        calls = " or ".join(f"ordmod.read_data(path, {option})" for option in options)
        return InputError(f"Cannot read {self.path.name!r}: {cause}" + (f" Use {calls}." if calls else ""))

    def refuse_options(self, kind: str, *options: str) -> None:
        for option in options:
            if getattr(self, option) is not None:
                raise self.error(f"{option}= does not apply to {kind}. Leave it out.")

    def chosen(self, names: list[str]) -> list[str]:
        """Those of the file's columns that are wanted."""
        named = list(self.na_values) if isinstance(self.na_values, Mapping) else []
        for name in as_list(self.columns) + named:
            if name not in names:
                hint = suggestion(name, names) or f" Its columns are {listing(names, 12)}."
                raise self.error(f"it has no column {name!r}.{hint}")
        return list(dict.fromkeys(as_list(self.columns) or names))

    def missing_in(self, column: str) -> list[Any]:
        return as_list(self.na_values.get(column) if isinstance(self.na_values, Mapping) else self.na_values)

    def reader(self, package: str) -> Any:
        try:
            return import_module(package)
        except ImportError:
            raise ImportError(
                f"Reading {self.path.name!r} needs {package}. In ordmod's folder run: "
                f'pip install ".[files]"; or anywhere: pip install {package}'
            ) from None


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def lines_text(lines: Iterable[int]) -> str:
    """Lines as an editor or a spreadsheet numbers them, from 1."""
    shown = [line + 1 for line in lines]
    return f"line{'s' * (len(shown) > 1)} {listing(shown, 5)}"
