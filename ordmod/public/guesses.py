"""The errors for a function, attribute or keyword that we lack. Each names our way, if the table has it."""

import difflib
import dis
import re
import sys
from collections.abc import Callable, Collection, Iterable
from inspect import getattr_static
from typing import Any, NoReturn, TypeVar

import pandas as pd

from ordmod._equivalents import Row, folded, named, read, rows, value_rows
from ordmod._messages import listing, suggestion
from ordmod.public.docstrings import entries, split
from ordmod.public.glossary import KEYWORDS

T = TypeVar("T")

# The classes of results, whose members may be asked of a model or of the package.
_RESULTS: list[type] = []
# Those of the public functions, which name the choices of each keyword.
DOCSTRINGS: list[str] = []
_SET_BY_FIT = ("converged", "convergence", "cov_type", "df_model", "df_resid")


def unknown_keyword(function: str, name: str, known: Collection[str], value: Any = None) -> TypeError:
    advice = _keyword_advice(function, name, known, value) or _slip(name, known)
    advice = advice or (f" Its keywords are {listing(known, 24)}." if known else "")
    # The classes' constructors and update() pass their keywords on to from_formula.
    called = "a model" if function == "from_formula" else f"{function}()"
    return TypeError(f"Unknown keyword {name!r} for {called}.{advice}")


def functions_of(section: str) -> list[str]:
    """The functions that a section of the keywords is about."""
    call = read("places")["calls"].get(section, {})
    return functions_of(call["like"]) if "like" in call else call.get("functions", section).split()


def _keyword_advice(function: str, name: str, known: Collection[str], value: Any) -> str:
    if function == "predict" and "params" in known and name in ("newdata", "data", "X"):
        return " The model is not fitted yet: use model.fit().predict(newdata)."
    where = {section: call["where"] for section, call in read("places")["calls"].items() if "where" in call}
    building = any(function in functions_of(section) for section in where)
    found = [row for row in value_rows(name, value) if row.sets != name] + named("keywords", name)
    own = [row for row in found if function in functions_of(row.section)]
    for row in [*own, *found]:
        if row.sets in known or (row.sets is None and row in own):
            return row.advice(value=in_our_case(row.slot, value))
    if not building:
        return next((f" {row.note}" for row in own if row.note), "")
    # A keyword of `ordinal` that `intreg` lacks has nowhere else to go, unlike one of another model's `fit`.
    for row in (row for row in found if row.section in where and (row not in own or function == "fit")):
        sentence = "Use {}." if row.sets is None else f"Give {{}} to {where[row.section]}."
        return row.advice(sentence, in_our_case(row.slot, value))
    if function.startswith("fit") and name in entries(KEYWORDS):
        return f" Give {name}= to {where['model']}, such as ordmod.ordinal."
    return ""


def in_our_case(keyword: str, value: Any) -> Any:
    """The choice of `keyword` that differs from `value` only in case; otherwise, as for a column, `value`."""
    table = [row for row in rows("values") if row.keyword == keyword]
    if not (table and isinstance(value, str)):
        return value
    described = " ".join(entries(split(doc)[1]).get(keyword, "") for doc in DOCSTRINGS if keyword in doc)
    choices = {*re.findall(r'"([\w-]+)"', described), *(row.choice for row in table if row.choice)}
    return max((own for own in choices if own.casefold() == value.casefold()), default=value)


def guided(kind: T) -> T:
    """Decorates a class, so that the error for an attribute that it lacks names the one to use.

    Type checkers do not see this, and so still report such an attribute.
    """
    assert isinstance(kind, type)
    if kind.__name__.endswith("Results") and kind.__module__.startswith("ordmod."):
        _RESULTS.append(kind)
    if not hasattr(kind, "__getattr__"):
        kind.__getattr__ = missing_attribute  # type: ignore[attr-defined]
    return kind


def missing_attribute(self: Any, name: str) -> Any:
    """Serves as ``__getattr__``, and always raises."""
    # A property that raises an AttributeError lands here too. Running it again keeps its own error.
    if name.startswith("__") or any(name in vars(base) for base in type(self).__mro__):
        return object.__getattribute__(self, name)
    advice = _attribute_advice(self, name)
    advice += _about_brackets(self, advice)
    message = f"{type(self).__name__!r} object has no attribute {name!r}{'.' if advice else ''}{advice}"
    # With a name, Python would add a guess of its own, by spelling alone.
    raise AttributeError(message, name=None if advice else name, obj=self)


def _about_brackets(thing: Any, advice: str) -> str:
    """R's AIC(fit) is a call, so a user who is sent to a property is likely to call it."""
    found = re.match(r" (?:Did you mean '(\w+)'\?|Use \w+\.(\w+)\.(?!\w))", advice)
    name = found and (found[1] or found[2])
    return (
        f" Write .{name} without brackets." if name and not callable(getattr_static(thing, name, id)) else ""
    )


def missing_item(self: Any, key: Any) -> NoReturn:
    """Serves as ``__getitem__`` of what prints like a frame."""
    shown = repr(key) if isinstance(key, str) else "..."
    raise TypeError(f"{type(self).__name__!r} object is not a DataFrame. Use .summary_frame()[{shown}].")


def _attribute_advice(thing: Any, name: str) -> str:
    objects = read("places")["objects"]
    bases = [base.__name__ for base in type(thing).__mro__ if base.__module__.startswith("ordmod.")]
    sections = [section for base in bases for section, own in objects.items() if base in own["classes"]]
    found = named("attributes", name)
    own = [row for section in sections for row in found if row.section == section]
    if name.startswith("_"):
        return own[0].advice() if own else ""
    members = [member for member in dir(thing) if not member.startswith("_")]
    if "model" in sections and not own and (result := _respelt(name, _result_members() - {*members})):
        fit = "fit_bayes" if found and found[0].section == "bayes" else "fit"
        return f" The model is not fitted yet: use model.{fit}().{result}."
    for row in [*own, *(_of_fits(found) if "fit" in sections else [])]:
        # Another kind of fit may have the member too, as a posterior has random effects.
        asked = re.search(r"\bfit\.(\w+)", row.use) if "fit" in sections else None
        if asked[1] in members if asked else row in own:
            return row.advice()
    if same := _respelt(name, members):
        return suggestion(same, [same])
    if {"estimates", "prediction"} & {*sections} and hasattr(pd.DataFrame, name):
        return f" It is not a DataFrame: use .summary_frame().{name}."
    for row in _of_fits(found)[:1]:
        if "model" in sections:
            return row.advice("The model is not fitted yet: after fit = model.fit(), use {}.")
        if "fit" in sections and (row.section != "fit" or "bayes" in sections):
            needs = objects[row.section].get("needs")
            return f" That needs {needs}.{row.advice('Then use {}.')}" if needs else ""
    return _slip(name, members)


def _respelt(name: str, known: Iterable[str]) -> str | None:
    return next((own for own in sorted(known) if folded(own) == folded(name)), None)


def _of_fits(found: list[Row]) -> list[Row]:
    objects = read("places")["objects"]
    return [row for row in found if objects[row.section].get("example", "").startswith("fit =")]


def _result_members() -> set[str]:
    return {name for kind in _RESULTS for name in dir(kind) if not name.startswith("_")} | {*_SET_BY_FIT}


def _slip(name: str, known: Collection[str]) -> str:
    """Only a slip of the pen: a name that is merely similar would mean something else."""
    near = difflib.get_close_matches(name.casefold(), list(known), cutoff=0.8)
    return suggestion(name, near or [own for own in known if sorted(own) == sorted(name)])


def guide_package(
    namespace: dict[str, Any], advise: Callable[[str, Collection[str]], str] | None = None
) -> None:
    """Gives the package, whose globals are `namespace`, the errors for the functions that it lacks."""
    package = namespace["__name__"]

    def missing_function(name: str) -> Any:
        advice = "" if name.startswith("_") else (advise or _function_advice)(name, namespace["__all__"])
        if not advice:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        # "from ordmod import name" would replace an AttributeError by a message of its own.
        caller = sys._getframe(1)
        importing = dis.opname[caller.f_code.co_code[caller.f_lasti]] == "IMPORT_FROM"
        if importing and f"{package}.{name}" not in sys.modules:
            raise ImportError(f"cannot import name {name!r} from {package!r}.{advice}", name=package)
        raise AttributeError(f"module {package!r} has no attribute {name!r}.{advice}", name=None)

    namespace["__getattr__"] = missing_function


def loader_advice(name: str, known: Collection[str]) -> str:
    """For `ordmod.datasets`, in which R's users look for the data themselves."""
    loader = _respelt(f"load_{name}", known)
    return f" Use ordmod.datasets.{loader}()." if loader else f" Its functions are {listing(known, 24)}."


def _function_advice(name: str, known: Collection[str]) -> str:
    if found := named("models", name) + named("functions", name):
        return found[0].advice()
    if name.casefold() == "anova":
        return " Use fit.anova() for the terms of one fit, or ordmod.anova(small, large) for several."
    if same := _respelt(name, known):
        return suggestion(same, [same])
    if member := _respelt(name, _result_members()):
        return f" It belongs to the results of fit(): use fit.{member}."
    if found := named("attributes", name):
        return found[0].advice()
    return _slip(name, known)
