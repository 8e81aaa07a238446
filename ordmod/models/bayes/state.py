"""What a sampler hands to its results, and its stored form."""

from dataclasses import dataclass
from typing import Any

from ordmod.core.rows import Array
from ordmod.storage.values import State, fields, pack, unpack

_ARRAYS, _TEXT = "params sizes effects statistics diagnostics", "names priors facts cautions"


@dataclass(frozen=True)
class Sampled:
    """By chain and draw, as in `Chain`. `names` and `diagnostics` cover `params`, then `sizes`."""

    names: list[str]
    params: Array
    sizes: Array
    effects: Array
    statistics: Array
    diagnostics: Array
    priors: dict[str, str]
    facts: list[tuple[str, str]]
    cautions: list[str]


def describe(results: Any, rows: bool) -> State:
    return {"text": pack(fields(results._fit, _TEXT))} | fields(results._fit, _ARRAYS)


def restore(kind: type, model: Any, state: State) -> Any:
    return kind(model, Sampled(**unpack(state["text"]), **fields(state, _ARRAYS)))
