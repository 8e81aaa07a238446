"""What ``s()`` and ``te()`` mean in a formula: their arguments, checked."""

from dataclasses import dataclass
from math import prod
from numbers import Integral, Real
from typing import Any

import numpy as np

from ordmod._limits import check_parameters
from ordmod._messages import as_floats, check_choice
from ordmod.core.rows import Array
from ordmod.exceptions import InputError

SMOOTHS = ("s", "te")


@dataclass(frozen=True)
class SmoothOptions:
    """`k`, `kinds`, `knots` and `sp` have an entry for each variable."""

    k: list[int]
    kinds: list[str]
    knots: list[Array | None]
    sp: Array | None
    df: float | None
    select: str | None


@dataclass(frozen=True)
class SmoothCall:
    data: tuple[Any, ...]
    by: Any
    options: SmoothOptions


def s(
    *data: Any,
    k: Any = None,
    bs: Any = "cr",
    by: Any = None,
    sp: Any = None,
    df: Any = None,
    knots: Any = None,
    select: Any = None,
) -> SmoothCall:
    if len(data) > 1 and isinstance(bs, str) and bs == "re":
        raise InputError("bs='re' is not available; write a random slope as (0 + x | g).")
    if len(data) != 1:
        raise InputError(
            "s() takes one variable, and options by name, as in s(x, k=5); for a surface, write te(x, z)."
        )
    if select is not None:
        check_choice("select", select, ("aic", "sic", "bic"))
        if bs != "bs":
            raise InputError("select= chooses the knots of a regression spline, so it needs bs='bs'.")
    return SmoothCall(data, by, _options([10 if k is None else k], [bs], [knots], sp, df, select))


def te(
    *data: Any,
    k: Any = None,
    bs: Any = "cr",
    by: Any = None,
    sp: Any = None,
    df: Any = None,
    knots: Any = None,
) -> SmoothCall:
    if len(data) < 2:
        raise InputError("te() takes two or more variables, as in te(x, z); for one, write s(x).")
    each = [
        _for_each(name, value, len(data))
        for name, value in (("k", 5 if k is None else k), ("bs", bs), ("knots", knots))
    ]
    if "bs" in each[1] and set(each[1]) != {"bs"}:
        raise InputError("te() cannot mix the unpenalized bs='bs' with penalized bases.")
    return SmoothCall(data, by, _options(each[0], each[1], each[2], sp, df, None))


def _for_each(name: str, value: Any, size: int) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * size
    if len(value) != size:
        raise InputError(
            f"{name} of a smooth must be one value, or a list with one for each of its {size} variables."
        )
    return list(value)


def _options(
    sizes: list[Any], kinds: list[Any], knots: list[Any], sp: Any, df: Any, select: str | None
) -> SmoothOptions:
    for k, kind in zip(sizes, kinds, strict=True):
        if isinstance(kind, str) and kind == "re":
            raise InputError("bs='re' is not available; write a random effect as (1 | g).")
        check_choice("bs", kind, ("cr", "cc", "ps", "dr", "bs"))
        least = 4 if kind in ("ps", "bs") else 3
        if not isinstance(k, Integral) or int(k) < least:
            raise InputError(
                f"k of a smooth must be a whole number, at least {least} for bs={kind!r}, not {_shown(k)}."
            )
    check_parameters(prod(map(int, sizes)), "Lower the smooth's k.")
    if sp is not None and df is not None:
        raise InputError("A smooth takes sp= or df=, not both: each fixes its smoothness.")
    if kinds[0] == "bs" and (sp is not None or df is not None):
        raise InputError(
            "bs='bs' has no penalty, so it takes neither sp= nor df=; set its size with k= or knots=."
        )
    if sp is not None:
        given, sp = sp, as_floats(_for_each("sp", sp, len(sizes)))
        if sp.shape != (len(sizes),) or not (sp >= 0).all():
            raise InputError(
                f"sp of a smooth must be zero or more, not {_shown(given)}; leave it out to estimate it."
            )
    if df is not None and not (isinstance(df, Real) and 0 < float(df) < np.inf):
        raise InputError(f"df of a smooth must be a positive number, not {_shown(df)}.")
    return SmoothOptions(
        [int(k) for k in sizes],
        kinds,
        list(map(_knots, knots, kinds)),
        sp,
        None if df is None else float(df),
        select,
    )


def _knots(given: Any, kind: str) -> Array | None:
    if given is None:
        return None
    knots, least = np.atleast_1d(as_floats(given)), {"bs": 0, "cc": 2, "ps": 2}.get(kind, 3)
    if (
        knots.ndim != 1
        or not np.isfinite(knots).all()
        or len(np.unique(knots)) < max(len(knots), least)
        or (kind == "ps" and len(knots) > 2)
    ):
        wanted = {"ps": "the two ends of its range", "bs": "distinct numbers"}.get(
            kind, f"at least {least} distinct numbers"
        )
        raise InputError(f"knots for bs={kind!r} must be a list of {wanted}, not {_shown(given)}.")
    return np.sort(knots)


def _shown(value: Any) -> str:
    return "a column of the data" if hasattr(value, "iloc") else repr(value)
