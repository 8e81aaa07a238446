"""One label spelt in several ways, and the cleaning that merges them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from ordmod._messages import listing

_TYPOGRAPHIC = {**dict.fromkeys("\u2018\u2019\u02bc", "'"), **dict.fromkeys("\u2010\u2013\u2014\u2212", "-")}
# Variation selectors, the grapheme joiner and fillers, which Unicode counts as marks or letters.
_BLANK = re.compile("[\ufe00-\ufe0f\u034f\u115f\u1160\u3164]")


def _plain(character: str) -> str:
    """What a reader takes `character` for."""
    control = unicodedata.category(character) in ("Cc", "Cf") and not character.isspace()
    return "" if control or _BLANK.match(character) else _TYPOGRAPHIC.get(character, character)


def fold(label: Any) -> str:
    """A label without its case, padding, Unicode variants and invisible characters."""
    text = str(label)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", "".join(map(_plain, text)))
    return " ".join(text.casefold().split())


def lookalikes(labels: Iterable[Any]) -> list[list[Any]]:
    """Groups of labels that fold to the same text."""
    groups: dict[str, list[Any]] = {}
    for label in labels:
        groups.setdefault(fold(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]


def describe_lookalikes(name: str, labels: Iterable[Any]) -> str:
    groups = lookalikes(labels)
    if not groups:
        return ""
    visible = all(len({" ".join(str(label).lower().split()) for label in group}) == 1 for group in groups)
    return (
        f"{name!r} has labels that differ only in {'case or spaces' if visible else 'what is hard to see'}: "
        f"{'; '.join(map(listing, groups[:4]))}. They count as different levels; to merge them, clean the "
        f"column with {cleaning(groups)}."
    )


def cleaning(groups: list[list[Any]]) -> str:
    """The methods of a pandas Series that make each group one label, and none that is not needed."""
    odd = sorted({c for group in groups for label in group for c in str(label) if _plain(c) != c})
    steps: dict[str, Callable[[str], str]] = {
        **{f".str.replace({c!a}, {_plain(c)!r})": _replacing(c) for c in odd},
        ".str.normalize('NFKC')": lambda text: unicodedata.normalize("NFKC", text),
        ".str.strip()": str.strip,
        ".str.split().str.join(' ')": lambda text: " ".join(text.split()),
        ".str.lower()": str.lower,
        ".str.casefold()": str.casefold,
    }

    def merged_without(unused: str) -> bool:
        texts = [list(map(str, group)) for group in groups]
        for step in (step for code, step in steps.items() if code != unused):
            texts = [list(map(step, group)) for group in texts]
        return all(len(set(group)) == 1 for group in texts)

    for code in reversed(list(steps)):
        if merged_without(code):
            del steps[code]
    mixed = not all(isinstance(label, str) for group in groups for label in group)
    return (".astype('string')" if mixed else "") + "".join(steps)


def _replacing(character: str) -> Callable[[str], str]:
    return lambda text: text.replace(character, _plain(character))
