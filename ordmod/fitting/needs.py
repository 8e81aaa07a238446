"""What a post-fit method can need of a fit."""

from enum import Enum, auto


class Need(Enum):
    CONVERGED = auto()
    ROWS = auto()
    # Estimates that solve equations, and so tests and influence; a posterior has none.
    OPTIMUM = auto()
    # One data set, whereas a pooled fit has several.
    ONE_DATA_SET = auto()
    # A log-likelihood; and one that was maximised and counts individuals, so that ratios are chi-square.
    LIKELIHOOD = auto()
    MAXIMUM = auto()
    # A fitted distribution for each row; and one over levels, with thresholds between them.
    DISTRIBUTION = auto()
    LEVELS = auto()
    # What only some mixed and marginal fits have.
    NORMAL_EFFECTS = auto()
    MONTE_CARLO = auto()
    DROPOUT = auto()
    # A Markov chain; and in a posterior, whole individuals with their own clusters' effects.
    CHAIN = auto()
    INDIVIDUALS = auto()
