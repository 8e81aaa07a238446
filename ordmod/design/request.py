"""The keywords of a model, checked once, whichever function or class received them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from ordmod._messages import check_choice, listing, suggestion
from ordmod.core.families import Adjacent, Continuation, Cumulative, Family
from ordmod.core.links import LINKS
from ordmod.core.thresholds import STRUCTURES
from ordmod.exceptions import InputError


@dataclass(frozen=True)
class Request:
    """See `ordmod.ordinal` for the meaning of each keyword."""

    family: str = "cumulative"
    link: str = "logit"
    direction: str | None = None
    levels: Sequence[Any] | None = None
    weights: Any = None
    group_weights: Any = None
    sample_weights: Any = None
    nonparallel: str | bool | None = None
    scale: str | None = None
    thresholds: str = "flexible"
    subset: Any = None
    missing: str = "drop"
    estimator: str | None = None

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Request":
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                hint = suggestion(name, known) or f" The keywords are {listing(known, 20)}."
                raise TypeError(f"Unknown keyword {name!r}.{hint}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        check_choice("family", self.family, ("cumulative", "adjacent", "continuation"))
        check_choice("link", self.link, LINKS)
        check_choice("thresholds", self.thresholds, STRUCTURES)
        check_choice("missing", self.missing, ("drop", "raise"))
        if self.estimator is not None:
            check_choice("estimator", self.estimator, ("ml",))
        if self.direction is not None:
            check_choice("direction", self.direction, ("forward", "backward"))
            if self.family != "continuation":
                raise InputError(
                    f"direction applies only to the continuation family, not the {self.family} one."
                )

    @property
    def all_weights(self) -> dict[str, Any]:
        """The weight keywords that were given."""
        given = {
            "weights": self.weights,
            "group_weights": self.group_weights,
            "sample_weights": self.sample_weights,
        }
        return {key: value for key, value in given.items() if value is not None}

    def make_family(self) -> Family:
        link = LINKS[self.link]
        if self.family == "continuation":
            return Continuation(link, self.direction != "backward")
        return Cumulative(link) if self.family == "cumulative" else Adjacent(link)
