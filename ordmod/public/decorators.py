"""Public functions: their whole signature and docstring, and the error for a keyword that they lack."""

from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, isfunction, signature
from typing import Any, TypeVar, cast

from ordmod.public.docstrings import completed, entries, split
from ordmod.public.glossary import ARGUMENTS, KEYWORDS
from ordmod.public.guesses import DOCSTRINGS, guided, unknown_keyword

T = TypeVar("T")


def public(thing: T) -> T:
    """Decorates a function, or a class for each of its own public methods.

    An argument that a docstring leaves out is described as in the method that it overrides, or else as in the
    glossary. A class is also `guided`.
    """
    if not isinstance(thing, type):
        return _checked(thing, signature(cast(Any, thing)), entries(ARGUMENTS))
    for name, member in list(vars(thing).items()):
        if isfunction(member) and (not name.startswith("_") or (name == "__init__" and is_dataclass(thing))):
            inherited = getattr(getattr(super(thing, thing), name, None), "__doc__", None) or ""
            glossary = entries(ARGUMENTS) | entries(split(inherited)[1])
            setattr(thing, name, _checked(member, signature(member), glossary))
    if thing.__doc__ and hasattr(constructor := vars(thing).get("__init__"), "__signature__"):
        thing.__doc__ = completed(
            thing.__doc__, signature(cast(Any, constructor)).parameters, entries(KEYWORDS)
        )
    return guided(thing)


def builds(spec: Any, without: Collection[str] = ()) -> Callable[[T], T]:
    """Decorates a function whose ``**options`` are the keywords of `spec`, to show each one by name.

    Those of a constructor are described in the docstring of its class, which must be `public`.
    """

    def decorate(function: Any) -> Any:
        own = signature(function)
        *named, _ = own.parameters.values()
        others = [
            Parameter(field.name, Parameter.KEYWORD_ONLY, default=field.default)
            for field in fields(spec)
            if field.name not in (*own.parameters, *spec.unused, *without)
        ]
        if "link" not in (*spec.unused, *without):
            others.append(Parameter("distr", Parameter.KEYWORD_ONLY, default=None))
        return _checked(function, own.replace(parameters=[*named, *others]), entries(KEYWORDS), without)

    return decorate


def _checked(function: Any, shown: Signature, glossary: dict[str, str], passed: Collection[str] = ()) -> Any:
    """The function itself explains why it refuses the keywords that are `passed` to it."""
    known = [name for name in shown.parameters if name not in ("self", "cls")]
    called = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]
    takes_any = any(own.kind is own.VAR_KEYWORD for own in shown.parameters.values())

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        for name in () if takes_any else kwargs:
            if name not in known and name not in passed:
                raise unknown_keyword(called, name, known, kwargs[name])
        return function(*args, **kwargs)

    # The docstring has the types, which would make the signature hard to read.
    vars(wrapper)["__signature__"] = Signature(
        [own.replace(annotation=own.empty) for own in shown.parameters.values()]
    )
    wrapper.__doc__ = function.__doc__ and completed(function.__doc__, known, glossary)
    DOCSTRINGS.append(wrapper.__doc__ or "")
    return wrapper
