"""In words, what one model has that a smaller one lacks."""

from numbers import Real

from ordmod._messages import listing
from ordmod.design.spec import BY_ROW
from ordmod.fitting.fit import Fit

# The keywords that choose rows, or whose terms are listed one by one.
_UNLISTED = (*BY_ROW, "missing", "nonparallel", "scale")


def what_is_added(small: Fit, large: Fit) -> str:
    """Such as ``"contact"``, or ``"poly(x, 2) in place of x"``."""
    inner, outer = _features(small), _features(large)
    added, lost = (
        [own for own in one if own not in other] for one, other in ((outer, inner), (inner, outer))
    )
    if not added:
        names = [name for name in large.design.names if name not in small.design.names]
        return f"the parameters {listing(names)}" if names else "more parameters"
    return ", ".join(added) + (f" in place of {', '.join(lost)}" if lost else "")


def _features(fit: Fit) -> list[str]:
    design, encoder = fit.design, fit.design.encoder
    roles = (
        (encoder.location, "{}"),
        (encoder.nonparallel, "non-parallel {}"),
        (encoder.scale, "dispersion by {}"),
    )
    found = [words.format(column.term) for spec, words in roles for column in spec.columns]
    found += design.random.names if design.random else []
    found += ["an estimated link shape"] if design.estimates_shape else []
    unlisted = (*_UNLISTED, "link_shape") if design.estimates_shape else _UNLISTED
    found += [
        f"{name}={value!r}"
        for name, value in fit.spec.keywords.items()
        if name not in unlisted and isinstance(value, str | Real)
    ]
    return list(dict.fromkeys(found))
