"""The keywords `link`, `link_shape` and `distr`: a link's name, or a SciPy distribution."""

from math import inf
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from ordmod._messages import check_choice, listing
from ordmod.core.distributions.log_gamma import LogGamma
from ordmod.core.distributions.scipy_link import DifferencedLink, SciPyLink
from ordmod.core.links import LINKS, AsymmetricPower, Link
from ordmod.exceptions import InputError

_LOG_GAMMA_RANGE = 5
# The shapes at which the log-gamma link is another.
_LOG_GAMMA_MEMBERS = {-1.0: "loglog", 0.0: "probit", 1.0: "cloglog"}
_EXAMPLE = "such as stats.norm or stats.t(5)"


def without_distr(keywords: dict[str, Any], default: str) -> dict[str, Any]:
    """The keywords with statsmodels' `distr` as the `link`, which otherwise must be at its `default`."""
    rest = dict(keywords)
    if (distr := rest.pop("distr", None)) is None:
        return rest
    if rest.get("link", default) not in (default, distr):
        raise InputError("distr= is statsmodels' name for link=; give only one of them.")
    return rest | {"link": distr}


def read_link(link: Any, shape: Any) -> str | SciPyLink:
    """Check both keywords. A distribution that is one of the named links becomes that name."""
    if isinstance(link, str) or link is None:
        check_choice("link", link, [*LINKS, "apt", "loggamma"])
    elif not isinstance(link, SciPyLink):
        link = _from_distribution(link)
    if link == "loggamma":
        if shape is None:
            raise InputError(
                "link='loggamma' does not estimate its lambda; give link_shape=, where -1 is the loglog "
                "link, 0 the probit and 1 the cloglog. To choose it, fit several and use ordmod.compare; or "
                "use link='apt', whose shape is estimated."
            )
        if not isinstance(shape, Real) or not abs(float(shape)) <= _LOG_GAMMA_RANGE:
            raise InputError(
                f"link_shape must be a number from -{_LOG_GAMMA_RANGE} to {_LOG_GAMMA_RANGE}, not {shape!r}."
            )
    elif shape is not None:
        if link != "apt":
            raise InputError(
                "link_shape is the lambda of link='apt' or 'loggamma'; the "
                f"{getattr(link, 'name', link)} link has none."
            )
        if not isinstance(shape, Real) or not -1 <= float(shape) < inf:
            raise InputError(f"link_shape must be a number, at least -1, not {shape!r}.")
    return link


def make_link(link: str | SciPyLink, shape: float | None) -> Link:
    """From what `read_link` returned. A shape that is to be estimated starts at the logit's."""
    if not isinstance(link, str):
        return link
    shape = 1.0 if shape is None else float(shape)
    if link == "loggamma":
        member = _LOG_GAMMA_MEMBERS.get(shape if abs(shape) > 1e-8 else 0.0)
        return LINKS[member] if member else LogGamma(shape)
    return LINKS.get(link) or AsymmetricPower(shape)


def scipy_name(distribution: Any) -> str | None:
    """The name in `scipy.stats` of a frozen distribution, unless it is a user's own."""
    generator = getattr(distribution, "dist", None)
    name = getattr(generator, "name", "")
    return name if generator is not None and type(getattr(stats, name, None)) is type(generator) else None


def _from_distribution(given: Any) -> str | SciPyLink:
    distribution = _frozen(given)
    name, support = _name(distribution), np.array(distribution.support(), float)
    if support.shape != (2,) or np.isnan(support).any():
        raise InputError(f"The parameters of {name} must be single numbers, within the range SciPy allows.")
    if np.isfinite(support).any():
        raise InputError(
            f"{name} lies between {support[0]:g} and {support[1]:g}, but a link needs a distribution on the "
            "whole line, or else some responses are impossible and the likelihood has corners. For a skewed "
            "link, use link='loggamma' with link_shape=, or link='apt'."
        )
    link = (SciPyLink if _has_density(distribution) else DifferencedLink)(distribution, name)
    for known in LINKS.values():
        if link.matches(known):
            return known.name
    if not link.regular:
        raise InputError(
            f"{name} cannot be a link: its cdf must rise from 0 to 1, with a density that is positive and "
            f"finite everywhere. Use a distribution {_EXAMPLE}."
        )
    if not (0.1 <= link.spread <= 10 and abs(link.median) <= 10):
        raise InputError(
            f"{name} has the median {link.median:.3g} and the interquartile range {2 * link.spread:.3g}, but "
            "a link needs a median within 10 of zero and a range from 0.2 to 20. Change its loc= and scale=, "
            "which only shift the thresholds and rescale the estimates."
        )
    return link


def _frozen(given: Any) -> Any:
    """A continuous distribution with all its parameters."""
    if isinstance(given, type) and issubclass(given, stats.rv_continuous):
        given = given()
    generator = getattr(given, "dist", given)
    # SciPy does not export the classes of its newer random variables.
    kinds = {kind.__name__ for kind in type(given).__mro__ if kind.__module__.startswith("scipy.")}
    if isinstance(generator, stats.rv_discrete) or "DiscreteDistribution" in kinds:
        raise InputError(f"A link needs a continuous distribution, {_EXAMPLE}, but this one is discrete.")
    if isinstance(given, stats.rv_continuous):
        if given.numargs:
            raise InputError(
                f"The link's distribution needs a value for {listing(given.shapes.split(', '))}. Call it "
                "with its shape parameters, as in link=stats.t(5)."
            )
        return given()
    if isinstance(generator, stats.rv_continuous) or kinds & {"ContinuousDistribution", "Mixture"}:
        return given
    raise InputError(
        f"link must be a name, such as 'logit' or 'probit', or a SciPy distribution, {_EXAMPLE}; not "
        f"{given!r:.60}."
    )


def _name(distribution: Any) -> str:
    if not hasattr(distribution, "dist"):
        return " ".join(str(distribution).split())
    values = [*map(str, distribution.args), *(f"{key}={value}" for key, value in distribution.kwds.items())]
    name = scipy_name(distribution) or type(distribution.dist).__name__
    return f"{name}({', '.join(values)})" if values else name


def _has_density(distribution: Any) -> bool:
    """Whether its class overrides one of the methods by which SciPy lets a subclass give a density."""
    kind = type(getattr(distribution, "dist", None))
    return any(
        getattr(kind, method, None) is not getattr(stats.rv_continuous, method)
        for method in ("_pdf", "_logpdf")
    )
