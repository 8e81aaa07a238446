"""How many columns a basis will have, worked out from its arguments so that a huge one is never built."""

from collections.abc import Callable, Mapping
from typing import Any

from formulaic.transforms import TRANSFORMS

from ordmod._limits import check_cells, check_parameters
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


_WIDTHS: dict[str, Callable[..., int]] = {
    "bs": _b_spline,
    "cr": _cubic_spline,
    "cc": _cubic_spline,
    "poly": _polynomial,
}


def basis_width(function: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> int:
    """At least how many columns a transform gives. `args` are those after the data.

    Arguments that make no sense are left for the transform itself to refuse.
    """
    for name, width in _WIDTHS.items():
        if TRANSFORMS[name] is function:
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
