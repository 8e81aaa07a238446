"""Rewrites the tables of equivalents.md from ordmod/public/equivalents/."""

import re
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from ordmod._equivalents import Row, read, rows
from ordmod.public.guesses import functions_of

PAGE = Path(__file__).with_suffix(".md")
CALLS = {"model": "any model", "gee": "a GEE", "mixed": "a mixed `fit`", "gee_fit": "a GEE's `fit`"}


def code(text: str) -> str:
    return f"`{text}`".replace("|", r"\|") if text else ""


def table(heads: list[str], body: Iterable[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [heads, ["---"] * len(heads), *body])


def cells(row: Row) -> list[str]:
    """Their names and ours. A name of ours is in a row only to say where it belongs."""
    ours = re.findall(r"(?:^|\.|, )(\w+)", row.code)[:2] if not row.keyword else []
    theirs = ", ".join(code(name) for name in [name for name in row.names if name not in ours] or row.names)
    use = code(row.code.removeprefix("ordmod.") if "y ~" in row.code else row.code)
    note = row.note.replace("|", r"\|")
    return [
        f"{code(row.keyword + '=')} {theirs}" if row.keyword else theirs,
        ". ".join(filter(None, [use, note])),
    ]


def by_call(file: str) -> str:
    body = [[CALLS.get(row.section) or code(functions_of(row.section)[0]), *cells(row)] for row in rows(file)]
    return table(["in", "elsewhere", "ordmod"], body)


def generated(name: str) -> str:
    if name in read("models"):
        body = [
            [code(call), code(ours.removeprefix("ordmod.").removesuffix(".fit()")), signs]
            for call, (_, ours, signs) in read("models")[name].items()
        ]
        return table([name, "ordmod", "its estimates"], body)
    if name == "attributes":
        objects = read("places")["objects"]
        return "\n".join(
            f"### {objects[section]['title']}\n\nAfter `{objects[section]['example']}`:\n\n"
            + table(["elsewhere", "ordmod"], [cells(row) for row in own if row.names[0][0] != "_"])
            for section, own in groupby(rows(name), lambda row: row.section)
            if "title" in objects[section]
        )
    if name == "formulas":
        found = read(name)["formula"].items()
        return table(["elsewhere", "ordmod"], [[code(theirs), code(own[1])] for theirs, own in found])
    return table(["elsewhere", "ordmod"], map(cells, rows(name))) if name == "functions" else by_call(name)


def current() -> str:
    blocks = re.compile(r"(<!-- generated: (\w+) -->\n).*?(?=<!-- end -->)", re.DOTALL)
    return blocks.sub(lambda found: f"{found[1]}\n{generated(found[2])}\n", PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(current())
