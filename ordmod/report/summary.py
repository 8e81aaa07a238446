"""The content of a summary: what was fitted, the estimates, and how to read them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmod._display import format_pvalue
from ordmod._messages import count, listing, warn
from ordmod.core.families import Family
from ordmod.core.reference import ratio_name, two_sided
from ordmod.core.rows import Array
from ordmod.core.thresholds import Mirrored
from ordmod.design.build import Design
from ordmod.design.estimability import NullSpace
from ordmod.design.random import RandomDesign
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.report.document import Section, format_estimates

# With more thresholds than this, a summary shows only a few.
_MOST_THRESHOLDS = 30


class Description(NamedTuple):
    """What a summary says that depends on the rows."""

    observations: str
    headline: str
    facts: list[tuple[str, str]]


def equation(design: Design, family: Family) -> str:
    encoder = design.encoder
    parts = ["theta_j"]
    for spec, linear, curved in (
        (encoder.location, "x'beta", "f(t)"),
        (encoder.nonparallel, "w'gamma_j", "f_j(t)"),
    ):
        kinds = {column.smooth is None for column in spec.columns}
        parts += [linear] * (True in kinds) + [curved] * (False in kinds)
    parts += ["z'u"] * bool(encoder.random) + ["offset"] * bool(encoder.offsets)
    eta = " - ".join(parts)
    if encoder.scale:
        eta = f"({eta}) / exp(s'delta)"
    return f"{family.link.name} {family.event.format(y=_subject(design))} = {eta}"


def _subject(design: Design) -> str:
    return "Y" if "(" in design.response.name or " " in design.response.name else design.response.name


def level_order(design: Design) -> str:
    labels = design.response.labels
    if len(labels) <= _MOST_THRESHOLDS + 1:
        return " < ".join(labels)
    return f"{labels[0]} < ... < {labels[-1]} ({len(labels):,} levels)"


def observations(design: Design) -> str:
    rows = len(design.fitted.predictors)
    text = f"{design.nobs:,.12g}" + (f" in {count(rows, 'row')}" if design.frequency is not None else "")
    if design.censored:
        counts = np.ones(len(design.sample)) if design.frequency is None else design.frequency
        text += f", {counts @ (design.sample.lo != design.sample.hi):,.12g} of them censored"
    text += f", with {'drop-out' if design.dropout else 'sample'} weights" * design.survey_weighted
    others = design.n_missing - design.n_unanswered
    dropped = [f"{count(design.n_unanswered, 'row')} dropped as no answer"] if design.n_unanswered else []
    dropped += [f"{design.n_uncounted:,.12g} more gave no answer"] if design.n_uncounted else []
    if others:
        dropped.append(
            f"{count(others, 'row')} dropped for missing values"
            if not design.n_unanswered
            else f"{others:,} for other missing values"
        )
    return text + (f" ({', '.join(dropped)})" if dropped else "")


def groups_fact(random: RandomDesign) -> tuple[str, str]:
    counts = zip(random.factors, random.level_counts(), strict=True)
    return "Groups", ", ".join(f"{factor.name} {size:,.12g}" for factor, size in counts)


def estimates_frame(
    values: Array, errors: Array, limits: Array, index: pd.Index, df: Any = np.inf
) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):
        z = values / errors
    table = np.column_stack([values, errors, z, two_sided(z, df), limits])
    return pd.DataFrame(table, index, ["estimate", "se", ratio_name(df), "pvalue", "lower", "upper"])


def estimates_section(title: str, frame: pd.DataFrame, alpha: float, tests: bool = True) -> Section:
    cells = []
    for estimate, se, z, pvalue, lower, upper in frame.to_numpy():
        shown = format_estimates([estimate, se, lower, upper], se)
        cells.append([*shown[:2], *([f"{z:z.2f}", format_pvalue(pvalue)] if tests else ["", ""]), *shown[2:]])
    header = [
        "estimate",
        "std err",
        *([frame.columns[2], f"P>|{frame.columns[2]}|"] if tests else ["", ""]),
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    return Section(title, frame, header, cells)


def parameter_groups(design: Design) -> list[tuple[str, Array, bool]]:
    """The titles and positions of the fixed parameters' tables, and whether zero is worth testing there."""
    layout, shown = design.layout, design.parametric
    roles = {
        "Coefficients": layout.beta,
        "Non-parallel effects": layout.gamma,
        "Dispersion effects": layout.delta,
    }
    out = [(title, np.r_[at][shown[at]], True) for title, at in roles.items()]
    title, at = "Thresholds", np.r_[layout.alpha]
    if isinstance(layout.thresholds, Mirrored) and layout.thresholds.order:
        out, at = [*out, ("Advantage of coming first", at[:1], True)], at[1:]
    if layout.thresholds.jacobian is not None:
        title += f" ({type(layout.thresholds).__name__.lower()})"
    if len(at) > _MOST_THRESHOLDS:
        title += f" (5 of {len(at):,})"
        at = at[(np.array([0.1, 0.25, 0.5, 0.75, 0.9]) * len(at)).astype(int)]
    out += [(title, at, False), ("Link", np.r_[len(shown) - design.estimates_shape : len(shown)], False)]
    return [group for group in out if len(group[1])]


def title(design: Design, family: Family) -> str:
    additive, mixed = "additive " * bool(design.penalties.terms), "mixed " * (design.random is not None)
    return f"{family.title.capitalize()} {family.link.name} {additive}{mixed}model"


def curve_label(design: Design, family: Family) -> str:
    return f"Effect on {design.response.name} ({family.link.name} scale)"


def odds_positions(design: Design, family: Family) -> Array:
    """Those of the parameters that are log odds ratios."""
    if family.link.name != "logit":
        raise InputError(
            f"Coefficients are log odds ratios only under the logit link, not {family.link.name}. Refit with "
            "link='logit', or compare predicted probabilities."
        )
    if design.encoder.scale:
        warn(_dispersion_caveat(design), OrdmodWarning)
    if names := [name for name in NullSpace(design).confounded if not name.endswith("@scale")]:
        warn(
            f"The odds ratios of {listing(names)} depend on which aliased columns were dropped, so they "
            "cannot be read alone. marginal_means() gives the comparisons that the data can estimate."
        )
    return np.flatnonzero(design.parametric[: design.layout.gamma.stop])


def _dispersion_caveat(design: Design) -> str:
    return (
        "With dispersion effects these are odds ratios only between rows in which "
        f"{listing(design.encoder.scale.names)} is zero; elsewhere compare predicted probabilities."
    )


def odds_caveats(design: Design, marginal: bool) -> list[str]:
    """Whose odds the ratios compare, where it is not simply any two rows'."""
    notes = [_dispersion_caveat(design)] if design.encoder.scale else []
    if design.random is not None:
        notes.append("The odds ratios are conditional on the cluster: the random effects are held fixed.")
    elif marginal and design.panel is not None and design.panel.name is not None:
        notes.append("The odds ratios are population-averaged, not cluster-specific.")
    return notes


def reading(design: Design, family: Family, tests: bool = True) -> list[str]:
    """What the signs mean, and what was left out of the model."""
    encoder, response, notes = design.encoder, design.response, []
    if encoder.location or encoder.nonparallel:
        note = (
            f"A positive coefficient means higher levels of {_subject(design)}, toward {response.labels[-1]}."
        )
        if family.link.name == "logit" and not encoder.scale:
            note += f" exp(coefficient) multiplies the odds of {family.odds}."
        notes.append(note)
    for label, items in compared_items(design).items():
        notes.append(
            f"In {label}, higher levels favour the first, and each item's worth is measured from that of "
            f"{items[0]}; see ranking()."
        )
    if encoder.nonparallel:
        notes.append(f"A name ending in @{response.cuts[0]} is the effect at that cut alone.")
    if encoder.scale:
        notes.append("A positive dispersion effect means more spread on the latent scale.")
    if design.penalties.terms and tests:
        notes.append(
            "Under a smooth, 'effect' tests that it is zero and 'curved' that it is a straight line."
        )
    if any(term.curve.select for term in design.penalties.terms):
        notes.append("The knots were selected, which the tests and intervals do not allow for.")
    if family.link.name != "logit":
        notes.append(f"The inverse of the {family.link.name} link is {family.link.formula}.")
    return notes + omissions(design)


def compared_items(design: Design) -> dict[str, list[Any]]:
    """The items of each ``versus()`` term, with its reference first."""
    return {
        label: next(state["items"] for state in variable.expression.state.values() if "items" in state)
        for label, variable in design.encoder.variables.items()
        if label.startswith("versus(")
    }


def omissions(design: Design) -> list[str]:
    encoder, response, notes = design.encoder, design.response, []
    dropped = [
        pair for alias in encoder.aliases for pair in zip(alias.dropped.columns, alias.shared, strict=True)
    ]
    if odd := [column.name for column, shared in dropped if not shared]:
        note = f"Dropped as aliased: {', '.join(odd)}."
        if names := NullSpace(design).confounded:
            note += f" Their effects are mixed into {listing(names)}, which cannot be read alone."
        notes.append(note)
    if inside := [column.name for column, shared in dropped if shared and column.smooth is None]:
        notes.append(f"Part of a smooth, and so not listed: {', '.join(inside)}.")
    if trimmed := dict.fromkeys(
        column.term for column, _ in dropped if column.smooth and column.smooth.index
    ):
        notes.append(
            f"{', '.join(trimmed)} leaves out what other terms already have, such as its linear part; with "
            "no edf, they have it all."
        )
    if len(response.observed) < len(response.levels):
        notes.append(
            f"Levels with no observations: {', '.join(map(str, response.levels.delete(response.observed)))}."
        )
    return notes
