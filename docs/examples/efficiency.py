"""The asymptotic efficiency of SLR against maximum likelihood: Tables 2.2 and 2.3 of Fu (2000).

A table whose counts are proportional to the true probabilities gives each estimator its asymptotic variance.
"""

import numpy as np
import pandas as pd
from scipy import special

import ordmod

X = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
SLOPES = [1, 2]


def probabilities(family, intercepts):
    """Fu's logit of being above each cut is alpha + x'beta."""
    logits = intercepts + (X @ SLOPES)[:, None]
    if family == "cumulative":
        return -np.diff(special.expit(logits), prepend=1, append=0)
    return special.softmax(np.c_[np.zeros(4), logits.cumsum(axis=1)], axis=1)


def efficiency(family, n_cuts):
    prob = probabilities(family, np.linspace(0, -2, n_cuts))
    cell, y = np.indices(prob.shape).reshape(2, -1)
    table = pd.DataFrame({"x1": X[cell, 0], "x2": X[cell, 1], "y": y, "n": (1e12 * prob).round().ravel()})
    slr, elr = (
        ordmod.ordinal("y ~ x1 + x2", table, family, weights="n", estimator=name).fit()
        for name in ("slr", "elr")
    )
    return (elr.bse / slr.bse).to_numpy() ** 2


for family in "cumulative", "adjacent":
    print(f"{family}: the two slopes, then the intercepts")
    for n_cuts in 2, 5, 9:
        print(f"  {n_cuts + 1:2} levels:", *(f"{value:.2f}" for value in efficiency(family, n_cuts)))
