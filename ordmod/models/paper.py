"""The content of the table that `ordmod.compare` gives for a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import floor, log10
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ordmod._display import confidence_limits
from ordmod._messages import check_choice
from ordmod.exceptions import InputError
from ordmod.models.bayes.results import BayesResults
from ordmod.models.square.base import SquareResults
from ordmod.postfit.answers.intercepts import n_groups
from ordmod.report.comparison import Cell, Comparison
from ordmod.report.summary import odds_caveats

_STARS = (0.05, 0.01, 0.001)
_HEADINGS = ("Thresholds", "Random effects", "Other parameters")
_FIGURES = {
    "nobs": "Observations",
    "llf": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "qic": "QIC",
    "max_pareto_k": "Largest Pareto k",
}


@dataclass(frozen=True)
class Layout:
    """See `ordmod.compare` for the meaning of each."""

    beneath: str
    odds_ratios: bool
    stars: bool
    digits: int | None
    alpha: float

    def __post_init__(self) -> None:
        check_choice("beneath", self.beneath, ("se", "interval"))
        if self.digits is not None and not (isinstance(self.digits, Integral) and 0 <= self.digits <= 15):
            raise InputError(f"digits must be a whole number from 0 to 15, not {self.digits!r}.")

    def cell(self, row: pd.Series, tested: bool) -> Cell:
        se, digits = row["se"], self.digits
        if digits is None:
            digits = max(3, 1 - floor(log10(se))) if 0 < se < np.inf else 3
        value, error, lower, upper = (
            f"{x:.2e}" if abs(x) >= 1e7 or (self.digits is None and digits > 7) else f"{x:z.{digits}f}"
            for x in row[["estimate", "se", "lower", "upper"]]
        )
        stars = "".join("*" for limit in _STARS if self.stars and tested and row.get("pvalue", 1) < limit)
        return Cell(value, stars, f"({error})" if self.beneath == "se" else f"[{lower}, {upper}]")


def paper_table(
    fits: Mapping[Any, Any], parts: Sequence[Sequence[pd.DataFrame]], layout: Layout, cautions: Sequence[str]
) -> Comparison:
    """Each fit's `parts` are its coefficients, edf, other parameters and criteria, as in the frame."""
    titles = ["", "", *_HEADINGS]
    if layout.odds_ratios:
        titles = ["Odds ratios", "Not exponentiated", *(f"{own} (not exponentiated)" for own in _HEADINGS)]
    columns = [_column(*own, layout) for own in zip(fits.items(), parts, strict=True)]
    blocks: list[tuple[str, dict[str, list[Cell]]]] = []
    for title, cells in zip((*titles, ""), zip(*columns, strict=True), strict=True):
        found = dict.fromkeys(label for own in cells for label in own)
        # The counts stay together, whichever fit is the first to have groups.
        counts = ("Observations", "Groups: ") if len(blocks) == len(titles) else ()
        labels = sorted(found, key=lambda label: not str(label).startswith(counts))
        blocks.append((title, {label: [own.get(label, Cell()) for own in cells] for label in labels}))
    return Comparison([str(name) for name in fits], blocks, [*_notes(fits, layout), *cautions])


def _column(named: tuple[Any, Any], parts: Sequence[pd.DataFrame], layout: Layout) -> list[dict[str, Cell]]:
    """The leading estimates, any other coefficients, the parameters under each heading, and the foot."""
    (name, fit), (coefficients, edf, rest, figures) = named, parts
    frame = pd.DataFrame(fit.summary_frame(layout.alpha))
    leading = (
        _odds_ratios(name, fit, frame, layout.alpha) if layout.odds_ratios else frame.loc[coefficients.index]
    )
    others = [label for label in coefficients.index if label not in leading.index]
    later = _under_headings(fit, [label for label in rest.index if label not in leading.index])
    foot = {}
    for label, row in figures.iterrows():
        if np.isfinite(value := row["estimate"]):
            se = f"({row['se']:.2f})" if np.isfinite(row.get("se", np.nan)) else ""
            text = f"{value:,.12g}" if label == "nobs" else f"{value:z.2f}"
            foot[_FIGURES.get(label, label)] = Cell(text, "", se)
        if label == "nobs":
            foot |= {f"Groups: {name}": Cell(f"{size:,.12g}") for name, size in _groups(fit).items()}
    foot |= {label: Cell(f"{value:.2f}") for label, value in edf["estimate"].items()}
    return [
        {label: layout.cell(row, True) for label, row in leading.iterrows()},
        {label: layout.cell(frame.loc[label], True) for label in others},
        *({label: layout.cell(frame.loc[label], False) for label in own} for own in later),
        foot,
    ]


def _under_headings(fit: Any, labels: list[str]) -> list[list[str]]:
    """The `labels` that belong under each of the headings."""
    if isinstance(fit, SquareResults):
        return [[], [], labels]
    design = fit._design
    thresholds = design.names[design.layout.alpha] if fit._fit.spec.ordinal else []
    random = design.random.names if design.random else []
    known = [[label for label in labels if label in names] for names in (thresholds, random)]
    return [*known, [label for label in labels if label not in (*thresholds, *random)]]


def _groups(fit: Any) -> dict[Any, float]:
    if isinstance(fit, SquareResults):
        return {}
    if fit._design.random is not None:
        return n_groups(fit._fit)
    panel = fit._design.panel
    return {} if panel is None or panel.name is None else {panel.name: panel.n_clusters}


def _odds_ratios(name: Any, fit: Any, frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """With the columns of the summary `frame`. An error is the delta method's, or a posterior's own."""
    try:
        ratios = fit.odds_ratios(alpha).rename(columns={"odds_ratio": "estimate"})
    except InputError as error:
        raise InputError(f"The fit {name} has no odds ratios, so leave odds_ratios= out. {error}") from None
    if ratios.index.nlevels > 1:
        raise InputError(f"The odds ratios of {name} are by pairs of levels; see its own odds_ratios().")
    own = frame.loc[ratios.index]
    sampled = isinstance(fit, BayesResults)
    se = np.exp(fit.draws[ratios.index]).std() if sampled else ratios["estimate"] * own["se"]
    return own.assign(se=se, **ratios)


def _notes(fits: Mapping[Any, Any], layout: Layout) -> list[str]:
    posteriors = [isinstance(fit, BayesResults) for fit in fits.values()]
    if layout.beneath == "interval":
        notes = ["Intervals in brackets."]
    elif all(posteriors):
        notes = ["Posterior standard deviations in parentheses."]
    else:
        method = ", by the delta method for odds ratios" if layout.odds_ratios else ""
        sampled = "; for a posterior, standard deviations" if any(posteriors) else ""
        notes = [f"Standard errors in parentheses{method}{sampled}."]
    if layout.stars and not all(posteriors):
        notes.append("* p < 0.05, ** p < 0.01, *** p < 0.001, in two-sided Wald tests of the coefficients.")
    alike: dict[str, list[str]] = {}
    for name, fit in fits.items():
        alike.setdefault(_about(fit, layout), []).append(str(name))
    notes += [about if len(alike) == 1 else f"{', '.join(names)}: {about}" for about, names in alike.items()]
    if not any(isinstance(fit, SquareResults) for fit in fits.values()):
        lead = "An odds ratio above 1" if layout.odds_ratios else "A positive coefficient"
        scaled = any(fit._design.encoder.scale for fit in fits.values())
        notes.append(
            f"{lead} means a higher response."
            + (" @scale marks an effect on the log of the latent spread." if scaled else "")
        )
        if cuts := [
            own.response.cuts[0] for fit in fits.values() if (own := fit._design).encoder.nonparallel
        ]:
            notes.append(f"A name ending in a cut, such as @{cuts[0]}, is the effect at that cut alone.")
    return notes


def _about(fit: Any, layout: Layout) -> str:
    """The kind of model, and of its errors or intervals."""
    intervals = layout.beneath == "interval"
    if isinstance(fit, SquareResults):
        return f"Model of a square table. {confidence_limits(layout.alpha) if intervals else ''}".strip()
    own = fit._fit
    sentences = [f"{own.title}; response: {own.design.response.name}."]
    if isinstance(fit, BayesResults):
        sentences.append(
            "Posterior medians of odds ratios, and means of the rest."
            if layout.odds_ratios
            else "Posterior means."
        )
    sentences.append(own.about_limits(layout.alpha) if intervals else own.about_covariance)
    if layout.odds_ratios:
        sentences += odds_caveats(own.design, own.spec.marginal)
    return " ".join(filter(None, sentences))
