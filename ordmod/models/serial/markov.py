"""State probabilities of a Markov chain over time, with their gradients in the model's parameters."""

import numpy as np

from ordmod.core.rows import Array


def advance(state: Array, slope: Array, prob: Array, jacobian: Array) -> tuple[Array, Array]:
    """One step of n chains, whose states are the last responses, the latest first, (K^order, n).

    `prob`, (K, K^order, n), is that of the next level from each state. `slope` and `jacobian` are the
    gradients of `state` and `prob`, with the parameters as a last axis.
    """
    size, n = len(prob), state.shape[1]
    # What follows a state that cannot be reached does not matter, even if the data cannot estimate it.
    prob, jacobian = np.where(state == 0, 0, prob), np.where(state[..., None] == 0, 0, jacobian)
    joint, change = prob * state, prob[..., None] * slope + jacobian * state[..., None]
    # The oldest response is summed out.
    return joint.reshape(-1, size, n).sum(axis=1), change.reshape(-1, size, *slope.shape[1:]).sum(axis=1)


def latest(values: Array, size: int) -> Array:
    """From values by state to ones by the latest level."""
    return np.sum(values.reshape(size, -1, *values.shape[1:]), axis=1)
