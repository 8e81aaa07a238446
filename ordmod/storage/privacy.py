"""Rows that a formula's functions and variables would carry into a fit stored without its data."""

import io
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ordmod.design.build import Design
from ordmod.storage.values import Lost

try:
    from joblib.externals import cloudpickle
except ImportError:  # Later releases of joblib depend on it instead.
    import cloudpickle  # type: ignore[import-untyped]

# No longer than these, a sequence is taken for options, and a dict or tuple for the parts of an object.
_FEW, _FEW_PARTS = 10, 30
# Past this, anything might be the rows of other data.
_MANY = 100
_REMEDY = "let it use only the numbers that it needs, or store its values as a column before fitting"


class _Inspector(cloudpickle.Pickler):
    """Pickles to nowhere, and so meets each object that storing a value would."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.lengths: set[int] = set()
        self.frames: list[Any] = []

    def persistent_id(self, value: Any) -> Any:
        """Not None for what need not be looked into."""
        if isinstance(value, type | str | bytes | range | pd.RangeIndex):
            return None
        if type(value) in (list, set, frozenset, tuple) or isinstance(value, dict):
            items = value.values() if isinstance(value, dict) else value
            parts = isinstance(value, dict | tuple)
            if len(value) > (_FEW_PARTS if parts else _FEW) and not (
                parts and len(set(map(type, items))) > 3
            ):
                self.lengths.add(len(value))
            return None
        with suppress(Exception):
            shape = (len(value),) if _is_arrow(value) else value.shape
            if isinstance(shape, tuple) and shape:
                if hasattr(type(value), "columns"):
                    self.frames.append(value)
                    shape = shape[:1]
                self.lengths.update(shape)
                return "rows" if max(shape) > _MANY else None
        return None


def _is_arrow(value: Any) -> bool:
    return type(value).__module__.startswith("pyarrow")


@dataclass
class Screen:
    """Judges the user's objects by the lengths of what they hold. `notes` are the warnings to give."""

    design: Design
    notes: dict[str, str] = field(default_factory=dict)

    def passed(self, name: str, value: Any, needed: bool = False) -> Any:
        """`value`, or its stand-in if it holds the data's rows and is not `needed` to open the fit."""
        found = _Inspector()
        # What cannot be pickled is not stored either.
        with suppress(Exception):
            found.dump(value)
        design = self.design
        sizes = {len(design.table), len(design.fitted.predictors), len(design.source)}
        outcomes = {column for outcome in design.outcomes for column in outcome.inputs.values()}
        own = [len(frame) for frame in found.frames if outcomes & set(map(str, frame.columns))]
        own += [length for length in found.lengths & sizes if length > _FEW]
        if own and not needed:
            self.notes[name] = (
                f"{name!r} in the formula refers to {max(own):,} rows of data, so remove_data leaves it out. "
                f"To predict from the stored fit, define {name!r} before loading it. To have it stored, "
                f"{_REMEDY}."
            )
            return Lost(f"{name!r} refers to rows of data, so remove_data left it out.")
        longest = max(found.lengths, default=0)
        if own or longest > _MANY or (longest > _FEW and (found.frames or 2 * longest >= min(sizes))):
            self.notes[name] = (
                f"{name!r} in the formula refers to {longest:,} values or rows, which are stored in spite of "
                f"remove_data. If they are private, {_REMEDY}."
            )
        return value
