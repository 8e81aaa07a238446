"""Several fits together: tests between nested ones, and a table of any."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmod._display import Caption
from ordmod._messages import listing, quietly, read_alpha, warn
from ordmod.core.marginal.grouped import number_rows
from ordmod.design.build import Design
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest, name_of_tests, table_of
from ordmod.models.bayes.fit import PosteriorFit
from ordmod.models.bayes.loo import loo_rows
from ordmod.models.bayes.results import BayesResults
from ordmod.models.differences import what_is_added
from ordmod.models.paper import Layout, paper_table
from ordmod.models.results import EstimatedResults, Results
from ordmod.models.square.base import SquareResults
from ordmod.models.square.comparing import table_difference, table_rows, warn_of_shared_likelihood
from ordmod.postfit.checks.nested import nested_test
from ordmod.public.decorators import public

Fitted = EstimatedResults | BayesResults | SquareResults
_ORDINALS = {2: "second", 3: "third", 4: "fourth", 5: "fifth"}


@public
def anova(*fits: EstimatedResults) -> pd.DataFrame:
    """Test each of some nested fits to the same rows against the next smaller one.

    Likelihood fits get likelihood-ratio tests. When variances of random effects are tested at zero, the
    p-value is from a mixture of chi-squares (Stram & Lee 1994). GEE and sandwich fits get Wald tests of the
    larger fit's further parameters.

    Parameters
    ----------
    *fits : results
        Two or more, in any order. Each must be a special case of the next larger one.

    Returns
    -------
    DataFrame
        A row for each fit, from the smallest: ``n_params``, ``llf`` and ``aic`` (or ``qic``), then
        ``statistic``, ``df`` and ``pvalue``. It prints with the kind of test, and with what each fit adds.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> small, large = (ordmod.cumlogit(f, wine).fit() for f in ("rating ~ temp", "rating ~ temp + contact"))
    >>> round(float(ordmod.anova(small, large)["statistic"].iloc[1]), 3)
    11.043
    """
    if any(isinstance(fit, SquareResults) for fit in fits):
        raise InputError(
            "No model of a square table is a special case of another here; compare their AIC with "
            "ordmod.compare. For tests, use a fit's own goodness_of_fit or test_marginal_homogeneity."
        )
    for fit in fits:
        if isinstance(fit, BayesResults):
            fit._fit.require(Need.OPTIMUM, "anova()", "Compare posteriors with ordmod.compare.")
    if len(fits) < 2 or not all(isinstance(fit, EstimatedResults) for fit in fits):
        raise InputError(
            "anova() takes two or more fitted models; for the terms of one, use its own .anova()."
        )
    ordered = sorted(fits, key=lambda fit: (fit._fit.k_effective, fit._fit.k_estimated, len(fit._fit.params)))
    tests = [
        ChiSquareTest("", np.nan, np.nan),
        *(nested_test(small._fit, large._fit) for small, large in pairwise(ordered)),
    ]
    table = table_of(dict(zip(map(str, range(len(tests))), tests, strict=True)))
    criteria = [name for name in ("llf", "aic", "qic") if all(_has(fit, name) for fit in fits)]
    facts = {"n_params": [fit._fit.k_estimated for fit in ordered]} | {
        name: [_criterion(fit, name) for fit in ordered] for name in criteria
    }
    labels = [fit._design.formula for fit in ordered]
    index = pd.Index(
        labels if len(set(labels)) == len(labels) else [f"{j}: {label}" for j, label in enumerate(labels, 1)],
        name="model",
    )
    frame = pd.concat([pd.DataFrame(facts, index), table.set_axis(index)], axis=1)
    return _caption_of_nested([fit._fit for fit in ordered], tests[1:]).on(frame)


def _caption_of_nested(fits: Sequence[Fit], tests: Sequence[ChiSquareTest]) -> Caption:
    kinds = [name_of_tests(test.name == "LR", test.df_denom) for test in tests]
    mixed = len(set(kinds)) > 1
    caption = Caption(f"Each model against the one above: {' and '.join(dict.fromkeys(kinds))}")
    for row, (pair, test, kind) in enumerate(zip(pairwise(fits), tests, kinds, strict=True), 2):
        model = f"The {_ORDINALS[row]} model" if row in _ORDINALS else f"The model in row {row}"
        note = f"{model} adds {what_is_added(*pair)}" + (f" ({kind[:-1]})." if mixed else ".")
        if test.n_boundary:
            note += " A variance cannot be negative, so the p-value is from a mixture of chi-squares."
        caption = caption.noting(note)
    wald = (fit for fit, test in zip(fits[1:], tests, strict=True) if test.name != "LR")
    return caption.noting(*dict.fromkeys(fit.about_covariance for fit in wald))


@public
def compare(
    fits: Sequence[Fitted] | Mapping[str, Fitted] | Fitted,
    *more: Fitted,
    paper: bool = False,
    beneath: str | None = None,
    odds_ratios: bool = False,
    stars: bool = False,
    digits: int | None = None,
    alpha: float = 0.05,
    level: float | None = None,
) -> Any:
    """Fits side by side: as a frame of numbers, or as a table for a paper.

    The rows are the parameters, the edf of any smooths, and then ``nobs``, ``llf``, ``aic``, ``bic`` and
    ``qic`` where they exist. A warning says if the likelihoods cannot be compared, as when the rows differ,
    or a square table's model stands beside a regression.

    Posteriors are compared by leaving out one individual at a time. ``elpd_loo`` is the expected log
    predictive density, so higher is better, and ``elpd_diff`` its difference from the best. ``p_loo`` is the
    effective number of parameters. A warning says if ``max_pareto_k`` is too high to trust them.

    Parameters
    ----------
    fits, *more : results, or one list or dict of them
        A dict's keys name the columns, which are otherwise numbered.
    paper : bool
        Lay the table out for a paper. The keywords that follow apply only to that.
    beneath : {"se", "interval"}, optional
        What stands under each estimate. The default is its standard error, or for odds ratios the interval.
    odds_ratios : bool
        Show exp(coefficient), for logit links. Thresholds and other parameters stay as they are.
    stars : bool
        Mark coefficients whose p-value is below 0.05, 0.01 and 0.001. A posterior's get none.
    digits : int, optional
        The decimals of the estimates. By default 3, or more where an error needs them to show two digits.
    alpha : float
        One less the level of the intervals.
    level : float, optional
        That level itself, such as 0.9, in place of `alpha`.

    Returns
    -------
    DataFrame or Comparison
        The frame has the columns ``estimate`` and ``se`` for each fit. The table for a paper prints, displays
        in a notebook, and has ``as_text()``, ``as_html()`` and ``as_latex()``.

    Examples
    --------
    >>> large = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fits = {"small": large.update("~ . - contact"), "large": large}
    >>> ordmod.compare(fits).loc["temp[T.warm]"].round(2).tolist()
    [2.29, 0.51, 2.5, 0.53]
    >>> table = ordmod.compare(fits, paper=True, odds_ratios=True, stars=True, digits=1)
    >>> table.as_text().splitlines()[4].split()
    ['temp[T.warm]', '9.8***', '12.2***']
    """
    alpha = read_alpha(alpha, level)
    layout = Layout(beneath or ("interval" if odds_ratios else "se"), odds_ratios, stars, digits, alpha)
    if not paper and (beneath or odds_ratios or stars or digits is not None or alpha != 0.05):
        raise InputError("beneath, odds_ratios, stars, digits and level lay out a table; add paper=True.")
    fits = [fits, *more] if isinstance(fits, Fitted) else [] if more else fits
    named = (
        dict(fits)
        if isinstance(fits, Mapping)
        else {f"({j})": fit for j, fit in enumerate(fits, 1)}
        if isinstance(fits, Sequence)
        else {}
    )
    if not named or not all(isinstance(fit, Fitted) for fit in named.values()):
        raise InputError("compare() takes fitted models, or one list or dict of them.")
    posteriors = {name: own for name, fit in named.items() if isinstance(own := fit._fit, PosteriorFit)}
    same_data = _check_comparable(named)
    parts, loo = [], loo_rows(posteriors, same_data)
    for label, fit in named.items():
        if isinstance(fit, SquareResults):
            parts.append(table_rows(fit))
            continue
        frame, k = fit.summary_frame().iloc[:, :2], len(fit._design.coefficients)
        rest = frame.iloc[k:] if len(frame) - k <= 40 else frame[:0]
        criteria = ["nobs"] + [name for name in ("llf", "aic", "bic", "qic") if _has(fit, name)]
        figures = pd.Series({name: _criterion(fit, name) for name in criteria}).to_frame("estimate")
        edf = frame[:0] if isinstance(fit, BayesResults) else fit.edf.add_prefix("edf ").to_frame("estimate")
        figures = pd.concat([figures, loo[label]]) if label in loo else figures
        parts.append([frame.iloc[:k][fit._design.parametric[:k]], edf, rest, figures])
    if paper:
        return paper_table(named, parts, layout, _cautions(named, same_data))
    order = list(
        dict.fromkeys(name for role in zip(*parts, strict=True) for part in role for name in part.index)
    )
    tables = [
        pd.concat([part for part in own if len(part)]).reindex(index=order, columns=["estimate", "se"])
        for own in parts
    ]
    return pd.concat(tables, axis=1, keys=list(named))


def _cautions(fits: Mapping[str, Fitted], same_data: bool) -> list[str]:
    """What the reader of a printed table must know, who does not see the warnings."""
    notes = [] if same_data else ["The fits are to different data, so their criteria cannot be compared."]
    for name, fit in fits.items():
        if not fit.converged:
            notes.append(f"Warning: {name} did not converge, so its numbers are not reliable.")
        if not isinstance(fit, SquareResults) and fit._fit.crossed:
            notes.append(f"Warning: the curves of {name} cross, which gives negative probabilities.")
    return notes


def _has(fit: Results, criterion: str) -> bool:
    with quietly():
        return not fit._design.survey_weighted and hasattr(fit, criterion)


def _criterion(fit: Results, name: str) -> float:
    with quietly():
        return fit._fit.valid_llf if name == "llf" else getattr(fit, name)


def _check_comparable(fits: Mapping[str, Fitted]) -> bool:
    """Warn of whatever makes the criteria of a table misleading, and say whether the data are the same."""
    (first, one), *others = fits.items()
    warn_of_shared_likelihood(fits)
    for name, fit in fits.items():
        if isinstance(fit, SquareResults):
            continue
        criteria = "llf, aic and bic are those of the maximum over valid probabilities, or NaN"
        fit._fit.warn_if_crossed(
            f"For {name}, {criteria if fit._fit.has(Need.LIKELIHOOD) else 'no number is valid'}."
        )
    if failed := [name for name, fit in fits.items() if not fit.converged]:
        warn(f"{listing(failed)} did not converge, so its numbers are not reliable.", OrdmodWarning)
    for name, other in others:
        if isinstance(one, SquareResults) or isinstance(other, SquareResults):
            cause = table_difference(one, other)
        else:
            cause = _difference(one._design, other._design)
        if cause:
            criteria = "elpd_loo" if isinstance(one, BayesResults) else "llf, aic, bic and qic"
            warn(
                f"{first} and {name} were fitted to {cause}, so their {criteria} cannot be "
                "compared. To choose between models, fit them to the same rows and response.",
                OrdmodWarning,
            )
            return False
    return True


def _difference(one: Design, other: Design) -> str:
    """How the data behind two likelihoods differ, whatever the order of their rows; empty if they do not."""
    if one.nobs != other.nobs:
        return f"different rows ({one.nobs:,.12g} and {other.nobs:,.12g} observations)"
    if one.response.n_cuts != other.response.n_cuts:
        return f"different levels ({one.response.n_cuts + 1:,} and {other.response.n_cuts + 1:,})"
    if not (one.has_rows and other.has_rows):
        return ""
    first, second = map(_sorted_counts, (one, other))
    if first.shape != second.shape or not np.allclose(first, second):
        return "different responses"
    rows = [own.table.index[own.source] for own in (one, other)]
    same_table = len(rows[0]) == len(rows[1]) and one.table.index.equals(other.table.index)
    return "different rows" if same_table and not rows[0].equals(rows[1]) else ""


def _sorted_counts(design: Design) -> np.ndarray:
    """How often each response occurs, whatever it is called."""
    cells = number_rows(design.sample.lo, design.sample.hi)[0]
    return np.sort(np.bincount(cells, design.frequency))
