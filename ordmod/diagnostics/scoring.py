"""How well predicted distributions match the observed levels."""

import numpy as np
import pandas as pd
from scipy import sparse

from ordmod.core.rows import Array, ModelMatrices, blocks
from ordmod.inference.continuous import ContinuousPredictor
from ordmod.inference.predictor import Target


def score(prob: Array, level: Array, weights: Array) -> pd.Series:
    """From each row's probabilities, (levels, n)."""
    ranks = np.arange(len(prob))
    errors = prob[:-1].cumsum(axis=0) - (level <= ranks[:-1, None])
    return _scores(prob.argmax(axis=0) == level, (errors**2).mean(axis=0), ranks @ prob, level, weights)


def score_continuous(
    predictor: ContinuousPredictor, rows: ModelMatrices, level: Array, weights: Array
) -> pd.Series:
    """The same without a table of rows by levels."""
    ranks = Target("mean", np.arange(predictor.layout.n_cuts + 1.0), np.empty(0), False)
    with np.errstate(over="ignore"):
        hit, errors = _is_likeliest(predictor, rows, level), _squared_errors(predictor, rows, level)
        return _scores(hit, errors, predictor.values(ranks, rows)[0], level, weights)


def _scores(hit: Array, errors: Array, mean_rank: Array, level: Array, weights: Array) -> pd.Series:
    weights = weights / weights.sum()
    return pd.Series(
        {
            "accuracy": weights @ hit,
            "ranked_probability_score": errors @ weights,
            "concordance": concordance(mean_rank.round(10), level, weights),
        }
    )


def concordance(prediction: Array, level: Array, weights: Array) -> float:
    """The weighted share of pairs with different levels that `prediction` puts in order, ties counting half.

    Each pair is counted at the highest binary digit in which its levels differ, so the cost is n log n for
    each digit.
    """
    place, agreed, pairs = np.unique(prediction, return_inverse=True)[1], 0.0, 0.0
    for digit in range(int(level.max()).bit_length()):
        group, high = level.astype(np.int64) >> (digit + 1), (level >> digit) & 1
        keys, cell = np.unique(group * len(place) + place, return_inverse=True)
        lower, upper = (np.bincount(cell, weights * (high == side), len(keys)) for side in (0, 1))
        owner = keys // len(place)
        totals = np.bincount(owner, lower)
        agreed += float(upper @ (lower.cumsum() - lower / 2 - (totals.cumsum() - totals)[owner]))
        pairs += float(upper @ totals[owner])
    return agreed / pairs if pairs else np.nan


def _squared_errors(predictor: ContinuousPredictor, rows: ModelMatrices, level: Array) -> Array:
    """The mean over the cuts of (F_j - [y <= j])^2: of F_j^2 below the level, and (1 - F_j)^2 from it on."""
    m, order, out = predictor.layout.n_cuts, np.argsort(level, kind="stable"), np.empty(len(level))
    nodes, spread = predictor.compressed(rows, np.ones(m))
    spread, parts = sparse.csc_array(spread), predictor.parts._replace(theta=nodes)
    total, before = spread.sum(axis=1)[:, None], np.zeros((len(nodes), 1))
    for cuts in blocks(m + 1, len(nodes)):
        # The nodes' weights for the cuts below each of these levels.
        below = np.hstack([before, spread[:, cuts.start : min(cuts.stop, m)].toarray()]).cumsum(axis=1)
        members, before = (
            order[slice(*np.searchsorted(level, [cuts.start, cuts.stop], sorter=order))],
            below[:, -1:],
        )
        for part in blocks(len(members), len(nodes)):
            own = members[part]
            cdf, share = (
                predictor.family.link.cdf(parts.eta(rows.take(own))),
                below[:, level[own] - cuts.start],
            )
            out[own] = (share * cdf**2 + (total - share) * (1 - cdf) ** 2).sum(axis=0) / m
    return out


def _is_likeliest(predictor: ContinuousPredictor, rows: ModelMatrices, level: Array) -> Array:
    """Whether no level is likelier than each row's own.

    Rivals are tried in batches that double, some scattered and some the widest. Most rows soon meet a
    likelier one; a row on a heap of ties is safe once all that remain are too narrow.
    """
    link, parts = predictor.family.link, predictor.parts
    edges = np.r_[-1e9, parts.theta, 1e9]
    location, precision = parts.location(rows), parts.precision(rows)
    precision = np.ones(len(rows)) if precision is None else precision

    def probability(levels: Array, at: Array) -> Array:
        low, high = (
            ((edges[own] - location[at]) * precision[at]).clip(-1e9, 1e9) for own in (levels, levels + 1)
        )
        return link.cdf(high) - link.cdf(low)

    widths, alive, hit = np.diff(edges), np.arange(len(rows)), np.ones(len(rows), bool)
    # The seed only spreads the rivals evenly; the answer does not depend on it.
    widest, scattered = np.argsort(-widths), np.random.default_rng(0).permutation(len(widths))
    own, peak, done = (
        probability(level, alive),
        1.01 * link.pdf(link.ppf(np.linspace(0, 1, 3201)[1:-1])).max(),
        0,
    )
    while len(alive) and done < len(widths):
        rivals, done = (
            np.r_[widest[done : 2 * done + 4], scattered[done : 2 * done + 4]][:, None],
            2 * done + 4,
        )
        for part in blocks(len(alive), len(rivals)):
            at = alive[part]
            hit[at] = (probability(rivals, at) <= own[at]).all(axis=0)
        bound = peak * widths[widest[done : done + 1]].sum()
        alive = alive[hit[alive] & (own[alive] <= bound * precision[alive])]
    return hit
