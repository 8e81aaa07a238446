"""Several fits together: tests between nested ones, and a table of any."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ordmod._messages import listing, quietly, warn
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.mixed.clusters import is_nested
from ordmod.design.build import Design
from ordmod.design.marginality import TermSpan, TermSpans
from ordmod.diagnostics.nesting import check_nested, spans
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import NOT_VALID
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest, table_of
from ordmod.models.bayes.fit import PosteriorFit
from ordmod.models.bayes.loo import loo_rows
from ordmod.models.bayes.results import BayesResults
from ordmod.models.marginal.joint_results import MarginalResults
from ordmod.models.results import EstimatedResults, Results
from ordmod.models.square.base import SquareResults
from ordmod.models.square.comparing import table_difference, table_rows, warn_of_shared_likelihood
from ordmod.postfit.likelihood import require_ratio_tests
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
    tests = [ChiSquareTest("", np.nan, np.nan), *(_test(*pair) for pair in pairwise(ordered))]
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


def _test(small: EstimatedResults, large: EstimatedResults) -> ChiSquareTest:
    one, other = small._design, large._design
    if one.response.labels != other.response.labels:
        raise InputError(
            f"The fits must have the same levels, but have {listing(one.response.labels)} and "
            f"{listing(other.response.labels)}."
        )
    if not one.table.index[one.source].equals(other.table.index[other.source]):
        raise InputError(
            f"The fits must use the same rows in the same order, but they have {one.nobs:,.12g} and "
            f"{other.nobs:,.12g} observations that differ. Drop incomplete rows, and fit both to "
            "that one frame."
        )
    if isinstance(small, MarginalResults) and isinstance(large, MarginalResults):
        return large.compare_lr_test(small)
    large._fit.check_contains(small._fit)
    inner = small.model._likelihood
    if len({getattr(fit.model._spec, "logged", None) for fit in (small, large)}) > 1:
        raise InputError(
            "The fits differ in their distribution, so neither is a special case; compare their AIC."
        )
    if other.estimates_shape and inner.family.link.shape is not None:
        inner = inner.with_shape(large._fit.params[-1])
    elif one.estimates_shape:
        raise InputError(
            "The smaller fit estimates the link's shape and the larger does not. Compare their AIC or QIC "
            "with ordmod.compare."
        )
    check_nested(inner, large.model._likelihood)
    boundary, df = _new_variances(one, other), large._fit.k_estimated - small._fit.k_estimated
    if len(large._fit.params) <= len(small._fit.params):
        raise InputError("The fits have the same number of parameters, so there is nothing to test.")
    if not (small._fit.usual_likelihood and large._fit.usual_likelihood):
        return _wald(small, large, boundary)
    for fit in small, large:
        require_ratio_tests(fit._fit)
    if len({getattr(fit, "n_points", 0) == 1 for fit in (small, large) if fit._design.random}) > 1:
        warn(
            "One fit uses the Laplace approximation and the other quadrature; refit both with n_points=1.",
            OrdmodWarning,
        )
    if other.penalties:
        warn(
            "With smooths this test is rough, since their degrees of freedom were chosen; prefer "
            "smooth_terms or AIC.",
            OrdmodWarning,
        )
    statistic = np.maximum(2 * (large._fit.valid_llf - small._fit.valid_llf), 0)
    return ChiSquareTest("LR", statistic, max(df, 1) if other.penalties else round(df), n_boundary=boundary)


def _wald(small: EstimatedResults, large: EstimatedResults, boundary: int) -> ChiSquareTest:
    """That the larger fit's coefficients lie in the smaller's span, and its other additions are zero."""
    one, other, spans = small._design, large._design, TermSpans(large._design)
    k, inner, outer = other.layout.k_coefs, one.names, other.names
    vectors = [unit for unit, name in zip(np.eye(k), outer, strict=False) if name in inner]
    absent = [name for name in inner[one.layout.k_coefs :] if name not in outer]
    for role, end in ("location", ""), ("nonparallel", f"@{one.response.cuts[0]}"), ("scale", "@scale"):
        names = np.array(getattr(one.encoder, role).names, object)
        if (lost := ~np.isin(names + end, outer)).any():
            found = list(spans.express(getattr(one.sample.predictors, role)[lost], role))
            absent += [name for name, own in zip(names[lost], found, strict=True) if not own]
            vectors += [vector for own in found for vector in own]
    if boundary or absent:
        what = "random effects" if boundary else f"the parameters {listing(absent)}"
        raise InputError(
            "Without a likelihood, anova() tests that the larger fit's further parameters are zero, but the "
            f"fits differ in {what}. Use the smaller fit's score_test or test_parallel, or the larger's "
            "wald_test."
        )
    rows = spans.restriction([TermSpan("location", frozenset(), np.reshape(vectors, (-1, k)))])
    extra = [j for j in range(k, len(outer)) if outer[j] not in inner]
    null = [small._fit.family.link.shape if outer[j] == "link_shape" else 0 for j in extra]
    large._fit.warn_if_crossed(NOT_VALID)
    return ChiSquareTest(
        "Wald",
        *large._fit.wald(np.vstack([rows, large._fit.selector(extra)]), np.r_[np.zeros(len(rows)), null]),
    ).as_f(large._fit.df)


def _new_variances(small: Design, large: Design) -> int:
    """How many variances the larger model adds. Raises unless it has all the smaller one's random effects."""
    remaining, added = _random_parts(small), 0
    for codes, columns, size in _random_parts(large):
        same = [part for part in remaining if is_nested(codes, part[0]) and is_nested(part[0], codes)]
        if same and spans(columns, same[0][1], center=False) and same[0][2] <= size:
            remaining = [part for part in remaining if part is not same[0]]
            added += min(len(columns) - len(same[0][1]), size - same[0][2])
        else:
            added += len(columns) if size >= len(columns) else 1
    if remaining:
        raise InputError(
            "The smaller fit has random effects that the larger one lacks, so it is not a special case of it."
        )
    return added


def _random_parts(design: Design) -> list[tuple[np.ndarray, np.ndarray, int]]:
    """For each grouping factor: its codes, its columns, and the number of its parameters."""
    random, columns = design.random, design.sample.predictors.random
    if random is None or columns is None or not random.names:
        return []
    ends = np.cumsum(random.clusters.dims)
    owners = np.searchsorted(ends, [moment.row for moment in random.covariances.moments], side="right")
    return list(
        zip(random.clusters.codes, np.split(columns, ends[:-1]), np.bincount(owners).tolist(), strict=True)
    )
