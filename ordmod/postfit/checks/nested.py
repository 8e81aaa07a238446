"""The test of a fit against a larger one."""

import numpy as np

from ordmod._messages import listing, warn
from ordmod.core.mixed.clusters import is_nested
from ordmod.design.build import Design
from ordmod.design.marginality import TermSpan, TermSpans
from ordmod.diagnostics.nesting import check_nested, spans
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import NOT_VALID, Fit
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.postfit.likelihood import require_ratio_tests


def nested_test(small: Fit, large: Fit, ratio: bool = False) -> ChiSquareTest:
    """By likelihood ratio if that is the fits' usual test, or with `ratio`; otherwise by Wald's method."""
    one, other = small.design, large.design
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
    if (own := large.own_ratio_test(small)) is not None:
        return own
    large.check_contains(small)
    inner = small.likelihood
    if len({getattr(fit.spec, "logged", None) for fit in (small, large)}) > 1:
        raise InputError(
            "The fits differ in their distribution, so neither is a special case; compare their AIC."
        )
    if other.estimates_shape and inner.family.link.shape is not None:
        inner = inner.with_shape(large.params[-1])
    elif one.estimates_shape:
        raise InputError(
            "The smaller fit estimates the link's shape and the larger does not. Compare their AIC or QIC "
            "with ordmod.compare."
        )
    check_nested(inner, large.likelihood)
    boundary, df = _new_variances(one, other), large.k_estimated - small.k_estimated
    if len(large.params) <= len(small.params):
        raise InputError("The fits have the same number of parameters, so there is nothing to test.")
    usual = small.usual_likelihood and large.usual_likelihood
    if not (usual or ratio):
        return _wald(small, large, boundary)
    for fit in small, large:
        require_ratio_tests(fit)
    if not usual:
        warn(
            "A likelihood ratio trusts the model, and ignores the fits' sandwich covariance. For a test that "
            "uses it, call ordmod.anova.",
            OrdmodWarning,
        )
    if len({getattr(fit, "n_points", 0) == 1 for fit in (small, large) if fit.design.random}) > 1:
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
    statistic = np.maximum(2 * (large.valid_llf - small.valid_llf), 0)
    return ChiSquareTest("LR", statistic, max(df, 1) if other.penalties else round(df), n_boundary=boundary)


def _wald(small: Fit, large: Fit, boundary: int) -> ChiSquareTest:
    """That the larger fit's coefficients lie in the smaller's span, and its other additions are zero."""
    one, other, spans = small.design, large.design, TermSpans(large.design)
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
    null = [small.family.link.shape if outer[j] == "link_shape" else 0 for j in extra]
    large.warn_if_crossed(NOT_VALID)
    return large.joint_test(np.vstack([rows, large.selector(extra)]), np.r_[np.zeros(len(rows)), null])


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
