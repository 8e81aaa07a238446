"""Numpydoc's Parameters section, completed from a glossary."""

import re
from collections.abc import Iterable
from functools import cache
from inspect import cleandoc

_HEADING = "Parameters\n----------\n"
_SECTION = re.compile(r"^[A-Z][\w ]+\n-{3,}$", re.MULTILINE)


@cache
def entries(text: str) -> dict[str, str]:
    """By name, the lines that describe an argument. Names that share an entry get the same text."""
    found = re.findall(r"^\S.*(?:\n(?: .*|(?=\n )))*", text, re.MULTILINE)
    return {name.strip("* "): own for own in found for name in re.split(" :|\n", own)[0].split(",")}


def split(doc: str) -> tuple[str, str, str]:
    """The text before the Parameters, their entries, and the later sections."""
    doc = cleandoc(doc) + "\n"
    first = _SECTION.search(doc)
    head, rest = (doc, "") if first is None else (doc[: first.start()], doc[first.start() :])
    if not rest.startswith(_HEADING):
        return head, "", rest
    later = _SECTION.search(rest, len(_HEADING))
    end = len(rest) if later is None else later.start()
    return head, rest[len(_HEADING) : end], rest[end:]


def completed(doc: str, names: Iterable[str], glossary: dict[str, str]) -> str:
    """`doc` with an entry for each of the `names`, in their order: its own, or else the `glossary`'s."""
    head, own, tail = split(doc)
    known = glossary | entries(own)
    listed = "\n".join(dict.fromkeys(known[name] for name in names if name in known))
    return "\n\n".join(filter(None, [head.strip(), listed and _HEADING + listed, tail.strip()]))
