"""How many columns a basis will have, worked out from its arguments so that a huge one is never built."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from ordmod._limits import check_cells, check_parameters
from ordmod.design.formula import splines
from ordmod.exceptions import InputError

# The work of a B-spline basis grows with the square of its degree.
_HIGHEST_DEGREE = 50
SMALLER = "Lower its df, degree or k, or give it fewer knots."


def _b_spline(df: Any = None, knots: Any = None, degree: Any = 3, *_: Any, **__: Any) -> int:
    if degree > _HIGHEST_DEGREE:
        raise InputError(
            f"bs() takes a degree of at most {_HIGHEST_DEGREE}. For a more flexible curve, keep it cubic "
            "and raise df."
        )
    return int(df) if df is not None else int(degree) + (0 if knots is None else len(knots))


def _cubic_spline(df: Any = None, knots: Any = None, *_: Any, **__: Any) -> int:
    return int(df) if df is not None else len(knots)


def _polynomial(degree: Any = 1, *_: Any, **__: Any) -> int:
    return int(degree)


def _restricted_spline(parms: Any = 5, **_: Any) -> int:
    return int(np.sum(parms) if np.size(parms) == 1 else np.size(parms)) - 1


def _powers(parms: Any = 2, **_: Any) -> int:
    return int(parms)


_WIDTHS: list[tuple[Any, Callable[..., int]]] = [
    (TRANSFORMS["bs"], _b_spline),
    (TRANSFORMS["cr"], _cubic_spline),
    (TRANSFORMS["cc"], _cubic_spline),
    (TRANSFORMS["poly"], _polynomial),
    (splines.bs, _b_spline),
    (splines.ns, _cubic_spline),
    (splines.rcs, _restricted_spline),
    (splines.pol, _powers),
]


def basis_width(function: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> int:
    """At least how many columns a transform gives. `args` are those after the data.

    Arguments that make no sense are left for the transform itself to refuse.
    """
    for transform, width in _WIDTHS:
        if transform is function:
            try:
                return max(width(*args, **kwargs), 1)
            except InputError:
                raise
            except (TypeError, ValueError, OverflowError):
                break
    return 1


def check_basis(label: str, width: int, n: int) -> None:
    check_parameters(width, f"{label} alone has that many columns. {SMALLER}")
    check_cells(n, width, f"The basis of {label}", SMALLER)
