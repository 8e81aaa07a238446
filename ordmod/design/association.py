"""The ways to describe how the responses of one cluster are associated."""

from dataclasses import dataclass
from typing import Any

from ordmod._messages import check_choice, listing
from ordmod.design.formula.formula import RightSide, has_dot, one_sided, parse_right
from ordmod.exceptions import InputError

_NAMES = ("independence", "exchangeable", "ar1", "unstructured", "global", "local", "saturated")


@dataclass(frozen=True)
class GlobalOddsRatio:
    """A regression for the log global odds ratio of two responses in a cluster (Gieger 1999).

    At cuts j and k, that ratio is the odds of Y_s <= j when Y_t <= k over the odds when Y_t > k.

    Parameters
    ----------
    formula : str
        A right-hand side. It can use ``lag``, the time between the two responses; ``pair``, a factor for
        their two times; ``cuts``, a factor for (j, k); and columns that are constant within clusters.

    Examples
    --------
    >>> insomnia = ordmod.datasets.load_insomnia()
    >>> structure = ordmod.GlobalOddsRatio("~ treat")
    >>> model = ordmod.cumlogit(
    ...     "severity ~ treat * occasion", insomnia, groups="subject", association=structure
    ... )
    >>> model.fit().association.params.round(1).to_dict()
    {'Intercept': 2.0, 'treat': -0.3}
    """

    formula: str = "~ 1"

    def __post_init__(self) -> None:
        side = right_side(self)
        if side.offsets or side.random or not (side.terms or side.intercept):
            raise InputError(
                f"The association formula {self.formula!r} needs at least one term, and takes no offsets or "
                "random effects."
            )
        if side.has_smooths and not side.intercept:
            raise InputError(
                "Smooths are centred, so an association formula that has one needs its intercept."
            )


@dataclass(frozen=True)
class LocalOddsRatio:
    """Odds ratios of neighbouring levels of two responses in a cluster (Touloumis, Agresti & Kateri 2013).

    Parameters
    ----------
    structure : {"uniform", "category.exch", "time.exch", "RC"}
        The log odds ratio at cuts j and k is phi d_j d_k. The spacings d are all 1 under "uniform" and
        "category.exch", and estimated under the others. "category.exch" and "RC" give each pair of times
        its own parameters.

    Examples
    --------
    >>> insomnia = ordmod.datasets.load_insomnia()
    >>> structure = ordmod.LocalOddsRatio("uniform")
    >>> model = ordmod.cumlogit(
    ...     "severity ~ occasion", insomnia, groups="subject", time="occasion", association=structure
    ... )
    >>> model.fit().association.params.round(2).tolist()
    [0.54]
    """

    structure: str = "uniform"

    def __post_init__(self) -> None:
        check_choice("structure", self.structure, ("uniform", "category.exch", "time.exch", "RC"))


Structure = str | GlobalOddsRatio | LocalOddsRatio


def right_side(structure: GlobalOddsRatio) -> RightSide:
    right = one_sided("The association", structure.formula)
    if has_dot(right):
        raise InputError("'.' has no meaning in an association formula; list its terms, as in '~ lag'.")
    return parse_right(right)


def differs_by_pair(structure: LocalOddsRatio) -> bool:
    """Whether each pair of times has parameters of its own."""
    return structure.structure in ("category.exch", "RC")


def estimates_spacings(structure: LocalOddsRatio) -> bool:
    return structure.structure in ("time.exch", "RC")


def read_association(value: Any) -> Structure:
    if value is GlobalOddsRatio or value is LocalOddsRatio:
        return value()
    if isinstance(value, GlobalOddsRatio | LocalOddsRatio):
        return value
    if not isinstance(value, str):
        raise InputError(
            f"association must be ordmod.GlobalOddsRatio(...), ordmod.LocalOddsRatio(...) or one of "
            f"{listing(_NAMES, 9)}, not {type(value).__module__}.{type(value).__name__}."
        )
    check_choice("association", value, _NAMES)
    return GlobalOddsRatio() if value == "global" else LocalOddsRatio() if value == "local" else value
