"""The stored form of a posterior."""

from typing import Any

from ordmod.models.bayes.fit import PosteriorFit, Sampled
from ordmod.storage.values import State, fields, pack, unpack

_ARRAYS, _TEXT = "params sizes effects statistics diagnostics", "names priors facts cautions"


def describe(results: Any, rows: bool) -> State:
    own = results._fit.sampled
    return {"text": pack(fields(own, _TEXT)), "options": pack(results._fit.options)} | fields(own, _ARRAYS)


def restore(kind: type, model: Any, state: State) -> Any:
    """The first release kept no options."""
    sampled = Sampled(**unpack(state["text"]), **fields(state, _ARRAYS))
    return kind(model, PosteriorFit.of(model._setup, sampled, unpack(state.get("options")) or {}))
