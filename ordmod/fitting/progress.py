"""A progress bar that stays out of the way of short fits."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 5.0


@contextmanager
def progress_bar(progress: bool | None, label: str) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step. With None, the bar appears only once the wait is long."""
    due, steps = time.monotonic() + (0 if progress else _QUIET_SECONDS), 0
    bar: Any = None

    def tick() -> None:
        nonlocal bar, steps
        steps += 1
        if bar is not None:
            bar.update()
        elif progress is not False and time.monotonic() >= due:
            from tqdm import tqdm

            bar = tqdm(desc=label, unit=" steps", initial=steps, leave=False)

    try:
        yield tick
    finally:
        if bar is not None:
            bar.close()
