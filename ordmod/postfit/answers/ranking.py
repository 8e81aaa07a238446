"""The worths of the items in paired comparisons."""

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._messages import listing, read_alpha
from ordmod.design.estimability import NullSpace
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.fit import Fit
from ordmod.report.summary import compared_items


def ranking(fit: Fit, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
    """The items of a paired comparison, best first. It needs a ``versus()`` term, as `ordmod.preference` has.

    The worths add up to zero, so they and their errors do not depend on the reference.

    Returns
    -------
    DataFrame
        By item: ``rank``, ``worth``, ``se``, ``lower`` and ``upper``.

    Examples
    --------
    >>> games = {"home": list("aabbccab"), "away": list("bcacabcc"), "result": [3, 3, 2, 3, 1, 2, 2, 1]}
    >>> fit = ordmod.preference("result", games, "home", "away").fit()
    >>> fit.ranking()["worth"].round(2).to_dict()
    {'a': 1.05, 'b': -0.45, 'c': -0.6}
    """
    alpha = read_alpha(alpha, level)
    design = fit.design
    terms = compared_items(design)
    if len(terms) != 1:
        raise UnavailableError("ranking() needs one versus() term, as ordmod.preference has.")
    ((label, items),) = terms.items()
    names = [f"{label}[{item}]" for item in items[1:]]
    if absent := [name for name in names if name not in design.names]:
        raise InputError(
            f"The fit has no parallel main effect {listing(absent)}. If it was dropped as aliased, the order "
            "of the items never varies; use order_effect=False."
        )
    centring = np.zeros((len(items), len(design.names)))
    at = np.array([design.names.index(name) for name in names])
    centring[:, at] = (np.eye(len(items)) - 1 / len(items))[:, 1:]
    if not (null := NullSpace(design)).estimable(centring).all():
        raise InputError(
            f"The items' worths cannot be estimated, since in the fitted data {null.causes}. "
            "Remove that term."
        )
    frame = pd.DataFrame(
        fit.derived(lambda worths: centring[:, at] @ worths, at, alpha),
        pd.Index(items, name="item"),
        ["worth", "se", "lower", "upper"],
    )
    frame.insert(0, "rank", frame["worth"].round(9).rank(method="min", ascending=False).astype(int))
    return captioned(
        frame.sort_values("rank", kind="stable"),
        f"Worths on the {fit.family.link.name} scale, which add up to zero",
        fit.about_limits(alpha),
    )
