"""Several fits together: tests between nested ones, and a table of any."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ordmod._messages import listing, quietly, warn
from ordmod.core.marginal.grouped import number_rows
from ordmod.design.build import Design
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest, table_of
from ordmod.models.bayes.fit import PosteriorFit
from ordmod.models.bayes.loo import loo_rows
from ordmod.models.bayes.results import BayesResults
from ordmod.models.results import EstimatedResults, Results
from ordmod.models.square.base import SquareResults
from ordmod.models.square.comparing import table_difference, table_rows, warn_of_shared_likelihood
from ordmod.postfit.checks.nested import nested_test
from ordmod.public.decorators import public

Fitted = EstimatedResults | BayesResults | SquareResults


@public
def anova(*fits: EstimatedResults) -> pd.DataFrame:
    """Test each of some nested fits to the same rows against the next smaller one.

    Likelihood fits get likelihood-ratio tests. When variances of random effects are tested at zero, the
    p-value is from a mixture of chi-squares (Stram & Lee 1994). GEE and sandwich fits get Wald tests of the
    larger fit's further parameters.

    Returns
    -------
    DataFrame
        A row for each fit, from the smallest: ``n_params``, ``llf`` and ``aic`` (or ``qic``), then
        ``statistic``, ``df`` and ``pvalue``.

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
    return pd.concat([pd.DataFrame(facts, index), table.set_axis(index)], axis=1)


@public
def compare(fits: Sequence[Fitted] | Mapping[str, Fitted] | Fitted, *more: Fitted) -> pd.DataFrame:
    """Fits side by side: the columns ``estimate`` and ``se`` for each, named by a dict's keys or numbered.

    The rows are the parameters, the edf of any smooths, and then ``nobs``, ``llf``, ``aic``, ``bic`` and
    ``qic`` where they exist. A warning says if the likelihoods cannot be compared, as when the rows differ,
    or a square table's model stands beside a regression.

    Posteriors are compared by leaving out one individual at a time. ``elpd_loo`` is the expected log
    predictive density, so higher is better, and ``elpd_diff`` its difference from the best. ``p_loo`` is the
    effective number of parameters. A warning says if ``max_pareto_k`` is too high to trust them.
    """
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
    parts, loo = [], loo_rows(posteriors, _check_comparable(named))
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
    order = list(
        dict.fromkeys(name for role in zip(*parts, strict=True) for part in role for name in part.index)
    )
    tables = [
        pd.concat([part for part in own if len(part)]).reindex(index=order, columns=["estimate", "se"])
        for own in parts
    ]
    return pd.concat(tables, axis=1, keys=list(named))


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
