"""A design for a bootstrap replicate. Its columns, and so its parameters, stay those of the original."""

from dataclasses import replace

import numpy as np

from ordmod.core.rows import Array, product
from ordmod.design.build import Design


def reweighted(design: Design, factors: Array) -> Design:
    """With each observation's frequency, or its cluster's, times one of the `factors`, which may be 0."""
    panel, random = design.panel, design.random
    return replace(
        design,
        sample=replace(design.sample, weights=product(design.sample.weights, factors)),
        frequency=product(design.frequency, factors),
        panel=panel and replace(panel, copies=product(panel.copies, factors)),
        random=random
        and replace(
            random, copies=product(random.copies, factors), unit_weights=product(random.unit_weights, factors)
        ),
    )


def with_levels(design: Design, members: Array, levels: Array) -> Design:
    """With the `levels` of individuals, who are `members` of the observations. Clusters have no weights."""
    order = np.argsort(members, kind="stable")
    members, levels, sample = members[order], levels[order], design.sample
    if design.frequency is None:
        return replace(design, sample=replace(sample, lo=levels, hi=levels))
    assert sample.weights is not None
    weights = (sample.weights / design.frequency)[members] if design.survey_weighted else None
    sample = replace(sample.take(members), lo=levels, hi=levels, weights=weights)
    return replace(design, sample=sample, source=design.source[members], frequency=None)
