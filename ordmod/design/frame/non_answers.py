"""Signs that some values of a response are not on its scale: labels and codes that mean "no answer"."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ordmod.core.rows import Array
from ordmod.design.data.lookalikes import fold

_NO_ANSWER = re.compile(
    r"\b(refus(ed|al|e to)|(prefer(red|s)?|rather|choose|chose) not|declined? to|no answer|unanswered"
    r"|non ?response|(not|didn'?t|doesn'?t) (answer(ed)?|applicable|apply|asked|ascertained|stated|reported"
    r"|recorded|assessed|evaluable)|inapplicable|(don'?t|do not) (want|wish) to (say|answer)"
    r"|keine angabe|no contesta|sans r.ponse)\b"
)
# These count only as a whole label, or as one of its alternatives.
_SHORT = re.compile(r"dk|dkna|rf|n ?a|nan|<na>|null|nap|iap|missing( data| value)?|unknown|skipped|ns ?nc")
# These are an answer in the middle of a scale, as in No < Don't know < Yes.
_UNDECIDED = re.compile(
    r"\b((don'?t|don t|do not|doesn'?t|does not) (know|remember|recall)|dontknow|no opinion|undecided"
    r"|(can'?t|cannot|can not|unable to) (say|choose|tell|decide)|weiss nicht|ne sai[st] pas|no sabe)\b"
)
# 77, 88, 97, 999, 998, 99.9 and the like.
_CODE = re.compile(r"([6-9])\1+|9+[5-8]|9{2,}\.9+")
_MOST_CODES, _SHORT_SCALE = 8, 11


def non_answers(labels: Sequence[Any]) -> list[Any]:
    """Those of the ordered `labels` that say that there was no answer."""
    texts = {label: fold(label).replace("_", " ") for label in labels if isinstance(label, str)}
    # A treatment may bring no response, a partial one or a complete one.
    clinical = sum("respon" in text or text in ("partial", "complete") for text in texts.values()) > 1
    # And one may be unsure on a scale of sureness.
    sureness = sum(bool(re.search(r"\b(un)?sure\b", text)) for text in texts.values()) > 1
    certain = [
        label
        for label, text in texts.items()
        if _NO_ANSWER.search(text)
        or _is_abbreviation(text)
        or (text.endswith("no response") and not clinical)
    ]
    rest = [label for label in labels if label not in certain]
    undecided = [
        label
        for place, label in enumerate(rest)
        if 2 * place != len(rest) - 1
        and (
            _UNDECIDED.search(text := texts.get(label, ""))
            or (text.endswith(("not sure", "unsure")) and not sureness)
        )
    ]
    return [label for label in labels if label in certain or label in undecided]


def _is_abbreviation(text: str) -> bool:
    words = re.sub(r"^[(\[]?-?\d+[.:)\]]?\s*[-=]?\s*", "", text).replace(".", "").strip("#()[] ")
    return bool(_SHORT.fullmatch(words.replace("/", " ")) or any(map(_SHORT.fullmatch, words.split("/"))))


def stray_codes(values: Array, counts: Array, listed: bool = False) -> Array:
    """A mask of the distinct `values` that look like codes for a missing answer, given their `counts`.

    These are customary codes that a gap parts from the other values. If the user has `listed` the levels,
    only codes of several digits count, and the unused levels close any gap.
    """
    order, out = np.argsort(values), np.zeros(len(values), bool)
    used, values, counts, size = counts > 0, values[order], counts[order], len(values)
    lows = range(min(int((values < 0).sum()), _MOST_CODES), -1, -1)
    highs = range(min(int((values >= 7).sum()), _MOST_CODES), -1, -1)
    for low, high in product(lows, highs):
        top = size - high
        if (
            top - low > 1
            and (not low or _coded(values[:top], counts[:top], low, True, listed))
            and (not high or _coded(values[low:], counts[low:], high, False, listed))
        ):
            out[order[:low]] = out[order[top:]] = True
            break
    return out & used


def _coded(values: Array, counts: Array, k: int, below: bool, listed: bool) -> bool:
    """Whether the last `k` of the increasing `values` are codes; or the first, if these lie `below`."""
    scale = values[k:] if below else values[:-k]
    outward, counts = (-values[::-1], counts[::-1]) if below else (values, counts)
    codes, width = outward[-k:], scale[-1] - scale[0]
    gap = codes[0] - outward[-k - 1]
    if gap < 2:
        return False
    short = {code for code in codes.tolist() if not _CODE.fullmatch(f"{code:.12g}")}
    if not short and gap > (width / 2 if below and scale[0] >= 0 else 3 * width):
        return True
    if (short and listed) or (not short and gap <= width) or len(scale) > 101 or (scale % 1).any():
        return False
    # A rating scale, perhaps with one level unused.
    rating = len(scale) <= _SHORT_SCALE and width <= len(scale) - (len(scale) < 4) and scale[0] in (0, 1)
    at_end = counts[-k - 1]
    if short and (counts.sum() < 30 or (gap == 2 and at_end < 10)):
        return False
    if rating and scale[0] == 1 and k == 1 and gap > 5 * width and at_end >= max(5, 0.05 * counts.sum()):
        return True
    if not short:
        customary = True
    elif below:
        # A signed scale may lack a neutral level, as -2, -1, 1, 2 does.
        signed = codes[0] < 7 and not (rating and scale[-1] > 2 * codes[-1])
        customary = scale[0] >= 0 and short <= set(range(1, 10)) and not signed
    else:
        customary = rating and short <= {7, 8, 9} and (9 in short or (8 in short and width < len(scale)))
    # Counts start at zero, and have tails in which a lone 8 or 9 is no surprise.
    surprise = _surprise(outward[-k - 1 :] - outward[-k - 1], counts[-k - 1 :])
    return customary and surprise > (9 if scale[0] == 1 else 20)


def _surprise(steps: Array, counts: Array) -> float:
    """The deviance of the `counts` at so many `steps` past the end of a scale, from a geometric tail."""
    steps, counts = steps[counts > 0], counts[counts > 0]
    if not (total := steps @ counts):
        return 0.0
    ratio = total / (total + counts.sum())
    return float(2 * counts @ (np.log(counts / counts.sum() / (1 - ratio)) - steps * np.log(ratio)))
