"""Reads the table of other tools' names, in ``public/equivalents/``, and words the advice of its rows."""

import re
import tomllib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

_EXAMPLE = re.compile(r"<([^<>]+)>")


@dataclass(frozen=True)
class Row:
    """Their `names`, and what to `use`. A row of values has the `keyword`, and perhaps one of its choices."""

    section: str
    names: tuple[str, ...]
    use: str
    note: str = ""
    keyword: str = ""
    among: str = ""

    @property
    def code(self) -> str:
        return _EXAMPLE.sub(r"\1", self.use)

    @property
    def sets(self) -> str | None:
        """The keyword that the replacement begins with, unless it is a whole call."""
        found = re.match(r"(\w+)=", self.use)
        return found and found[1]

    @property
    def choice(self) -> str | None:
        """The word that it gives to that keyword."""
        found = re.match(r'\w+="([^"]*)"', self.use)
        return found and found[1]

    @property
    def slot(self) -> str:
        """The keyword that takes the user's own value, if any does."""
        found = re.search(r"(\w+)=[\w.(]*<", self.use)
        return found[1] if found else ""

    def _translation(self, value: Any) -> "Row | None":
        """The row of values that gives our word for the user's."""
        # A word such as "latent" is ours in one call and foreign in another.
        if not isinstance(value, str) or any(
            row.choice == value and row.section == self.section for row in rows("values")
        ):
            return None
        ours = [row for row in value_rows(self.slot, value) if row.sets == self.slot and row.choice]
        return min(ours, key=lambda row: row.section != self.section, default=None)

    def given(self, value: Any) -> str:
        """The replacement, with the user's own `value` in our spelling where the row takes it."""
        if not self.slot or type(value) not in (str, int, float) or len(repr(value)) > 40:
            return self.code
        if ours := self._translation(value):
            value = ours.choice
        text = f'"{value}"' if isinstance(value, str) and '"' not in value else repr(value)
        return _EXAMPLE.sub(lambda _: text, self.use)

    def advice(self, sentence: str = "Use {}.", value: Any = None) -> str:
        """What an error ends with, after a space."""
        parts = [sentence.replace("{}", self.given(value)) if self.use else "", self.note]
        if ours := self._translation(value):
            parts.append(ours.note)
        return "".join(f" {part}" for part in parts if part)


@cache
def read(file: str) -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / "public/equivalents" / f"{file}.toml").read_text("utf-8"))


@cache
def rows(file: str) -> list[Row]:
    return list(_model_rows() if file == "models" else _rows(file))


def _rows(file: str) -> Iterator[Row]:
    for section, own in read(file).items():
        for key, value in own.items():
            head, _, names = key.rpartition(": ")
            keyword, _, among = head.partition("/")
            use, note = (value, "") if isinstance(value, str) else value
            yield Row(section, tuple(names.split()), use, note, keyword, among)


def _model_rows() -> Iterator[Row]:
    for tool, own in read("models").items():
        for names, use, _ in own.values():
            yield Row(tool, tuple(names.split()), use)


def folded(name: str) -> str:
    """Without what the tools spell differently. A private name stays as it is."""
    return name if name.startswith("_") else re.sub("[._]", "", name).casefold()


@cache
def _index(file: str) -> dict[str, list[Row]]:
    index: dict[str, list[Row]] = {}
    for row in rows(file):
        for name in row.names:
            index.setdefault(folded(name), []).append(row)
    return index


def named(file: str, name: str) -> list[Row]:
    return _index(file).get(folded(name), [])


def value_rows(keyword: str, value: Any) -> list[Row]:
    found = named("values", value) if isinstance(value, str) else []
    return [row for row in found if folded(row.keyword) == folded(keyword)]


def value_advice(keyword: str, value: Any, choices: Collection[str]) -> str:
    """For a `value` that is not among the `choices`. Empty if the table does not have it."""
    for row in value_rows(keyword, value):
        if row.choice in choices and row.sets == keyword:
            rest = row.code.partition(", ")[2]
            return row.advice(f"Did you mean {row.choice!r}{f', with {rest}' if rest else ''}?")
        if row.choice is None and (not row.among or row.among in choices):
            return row.advice(value=value)
    return ""


def formula_advice(text: str) -> str:
    """For a formula, term or name that has failed. Empty if it has no other tool's syntax."""
    unquoted = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", "_", text[:2000])
    for pattern, use, note in read("formulas")["formula"].values():
        if re.search(pattern, unquoted):
            row = Row("formula", (), use, note)
            return row.advice("Give the model {} instead." if row.sets else "Write it as in {}.")
    return ""
