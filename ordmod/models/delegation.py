"""Post-fit functions as the members of a results class, with their signatures and docstrings."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, Concatenate, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def method(function: Callable[Concatenate[Any, P], R], of: str = "_fit") -> Callable[Concatenate[Any, P], R]:
    """It calls `function` on the attribute `of`. Give it the function's own name."""

    @wraps(function)
    def delegate(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(getattr(self, of), *args, **kwargs)

    first, *others = (own := signature(function)).parameters.values()
    vars(delegate)["__signature__"] = own.replace(parameters=[first.replace(name="self"), *others])
    return delegate


def attribute(function: Callable[[Any], Any], of: str = "_fit") -> Any:
    return property(method(function, of))
