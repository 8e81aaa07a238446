"""What one cell holds: its text without what cannot be seen, and the signs of a missing value."""

import re
import unicodedata

Cell = str | float

# What programs write for a missing value. "None" and "N/A" can be answers, so they stay in a column of words.
NO_TEXT = re.compile(r"NA|NaN|nan|<NA>|NULL|#(N/A|NV|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
NO_NUMBER = re.compile(r"(?i)n[./]?[ad]\.?|-?nan|<na>|null|missing|#[a-z/0]+[!?]?|[-.?\u2013\u2014]+|\.[a-z]")
# Joiners have a meaning between the letters of some scripts, and within emoji.
_IDLE_JOINER = re.compile("(?<![^\0-\u05ff])[\u200c\u200d]|[\u200c\u200d](?![^\0-\u05ff])")


def clean(cell: Cell) -> str:
    """Text without padding or invisible characters, with single spaces and composed accents."""
    text = str(cell)
    if not text.isprintable():
        text = "".join(
            c
            for c in _IDLE_JOINER.sub("", text)
            if c.isspace() or c in "\u200c\u200d" or unicodedata.category(c) not in ("Cc", "Cf")
        )
    return " ".join(unicodedata.normalize("NFC", text).split())


def is_gap(text: str) -> bool:
    return not text or bool(NO_NUMBER.fullmatch(text))
