"""Wording shared by errors and warnings, and their attribution to the user's line."""

import difflib
import sys
import threading
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np

from ordmod._equivalents import value_advice
from ordmod.exceptions import DataWarning, InputError


def user_frame() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and its distance from the caller of this function."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("ordmod", "functools"):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_filters = threading.RLock()


def warn(message: str, category: type[Warning] = DataWarning, topic: str | None = None) -> None:
    """Warn at the user's line. One call of theirs gets each message, or each `topic`, only once."""
    if _quiet.get():
        return
    depth = user_frame()[1]
    # The record is kept among the locals of the function that the user called, so it ends with that call.
    said = sys._getframe(depth - 1).f_locals.setdefault("__warned__", set())
    if (topic or message) not in said:
        said.add(topic or message)
        warnings.warn(message, category, stacklevel=depth + 1)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop ordmod's own warnings, in this thread alone."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def ignoring(*categories: type[Warning]) -> Iterator[None]:
    """Drop another library's warnings.

    The filters belong to the process, and two overlapping changes would leave one in place for good.
    """
    with _filters, warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield


def listing(values: Iterable[Any], most: int = 6) -> str:
    """Values as Python would print them, so that quotes show stray spaces."""
    items = list(values)
    shown = ", ".join(_shown(v.item() if isinstance(v, np.generic) else v) for v in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def _shown(value: Any) -> str:
    """An accent that is a character of its own is escaped, or two spellings would be printed alike."""
    text = repr(value)
    return text if unicodedata.is_normalized("NFC", text) else ascii(value)


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def suggestion(word: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty if none is near."""
    by_folded = {str(k).strip().casefold(): k for k in known}
    near = difflib.get_close_matches(str(word).strip().casefold(), by_folded, n=1)
    return f" Did you mean {listing([by_folded[near[0]]])}?" if near else ""


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if isinstance(value, str) and value in choices:
        return
    shown = repr(value) if len(repr(value)) < 80 else f"<{type(value).__name__}>"
    if advice := value_advice(name, value, choices):
        raise InputError(f"{name}={shown} is not available.{advice}")
    raise InputError(
        f"{name}={shown} is not available; choose from {listing(choices, 12)}.{suggestion(value, choices)}"
    )


def check_alpha(alpha: float) -> None:
    if np.ndim(alpha) or not 0 < as_floats(alpha) < 1 or isinstance(alpha, str):
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1; use 0.05 for 95% intervals.")
    if alpha > 0.5:
        warn(
            f"alpha={alpha:g} stands for {100 * (1 - alpha):g}% confidence. For {100 * alpha:g}%, use "
            f"alpha={1 - alpha:g}.",
            topic="alpha",
        )


def read_alpha(alpha: float, level: float | None, default: float = 0.05) -> float:
    """The alpha of an interval, given as itself or by its `level`."""
    if level is not None:
        if np.ndim(level) or isinstance(level, str) or not 0 < as_floats(level) < 1:
            raise InputError(f"level={level!r} must lie between 0 and 1; use 0.95 for 95% intervals.")
        if alpha != default and not np.isclose(as_floats(alpha), 1 - level):
            raise InputError(
                f"alpha={alpha!r} and level={level!r} ask for different intervals; give only one."
            )
        if level < 0.5:
            warn(
                f"level={level:g} gives {100 * level:g}% intervals. Did you mean level={1 - level:g}?",
                topic="alpha",
            )
        # Rounded, so that level=0.9 is exactly alpha=0.1.
        alpha = round(1 - float(level), 15)
    check_alpha(alpha)
    return alpha


def as_floats(values: Any) -> Any:
    """`values` as an array; NaN if they are not numbers, for the caller's own check to refuse."""
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number, zero or more, or a NumPy Generator, not {rng!r}."
        ) from None


def own_stream(rng: Any) -> np.random.Generator:
    """For draws by row, which must not repeat those of data that were simulated from the same seed."""
    return np.random.default_rng(generator(rng).integers(2**62, size=2))


def read_settings(at: Any) -> dict[str, Any]:
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must be a dict of variables' values, as in at={{'age': 40}}, not {at!r:.40}.")
    return dict(at or {})
