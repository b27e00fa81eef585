"""The exact BCJR on probabilities, for metrics in which the observation meets the newest symbol only.

It spares an exponential and a logarithm for every branch. `Trellis.weights` says when a float can hold them.
"""

import numpy as np

from fxmodem.models.arrays import Floats
from fxmodem.models.jit import inline, summing_kernel, use_wide_vectors


@inline
def _advance(alpha: Floats, weights: Floats, own: Floats, out: Floats) -> None:
    """`alpha` leaves out its newest symbol's `own` weight, and so does `out`, whose sum is 1."""
    states, size, total = np.uint64(len(alpha)), np.uint64(len(own)), 0.0
    for state in range(states):
        out[state] = 0.0
    for state in range(states):
        start = state * size
        path, arrival = alpha[state] * own[state & size - np.uint64(1)], start & states - np.uint64(1)
        for symbol in range(size):
            out[arrival + symbol] += path * weights[start + symbol]
    for state in range(states):
        total += out[state]
    for state in range(states):
        out[state] *= 1 / total


@inline
def _retreat(alpha: Floats, beta: Floats, weights: Floats, own: Floats, ahead: Floats, out: Floats) -> None:
    """Adds the symbol's extrinsic weights to `out`, and moves `beta` a step back."""
    states, size, total = np.uint64(len(alpha)), np.uint64(len(own)), 0.0
    for state in range(states):
        newest = state & size - np.uint64(1)
        out[newest] += alpha[state] * beta[state]
        ahead[state] = beta[state] * own[newest]
    for state in range(states):
        start, paths = state * size, 0.0
        for symbol in range(size):
            paths += weights[start + symbol] * ahead[(start & states - np.uint64(1)) + symbol]
        beta[state] = paths
        total += paths
    for state in range(states):
        beta[state] *= 1 / total


@summing_kernel
def forward_backward(weights: Floats, own: Floats, earlier: int, stretch: int) -> Floats:
    """Extrinsic weights by symbol. Forward ones are kept at the start of each `stretch`, and found again later."""
    use_wide_vectors()
    memory, states, stretches = len(weights) - 1, weights.shape[1] // own.shape[1], -(-len(own) // stretch)
    kept, alphas, ones = np.ones((stretches, states)), np.empty((stretch + 1, states)), np.ones(own.shape[1])
    beta, ahead, extrinsic = np.ones(states), np.empty(states), np.zeros_like(own)
    for turn in range(2 * stretches - 1):
        number = turn if turn < stretches else 2 * stretches - 2 - turn
        first, last = number * stretch, min((number + 1) * stretch, len(own))
        for state in range(states):
            alphas[0, state] = kept[number, state]
        for k in range(first, last):
            weight = weights[min(k + earlier, memory)]
            _advance(alphas[k - first], weight, own[k - 1] if k else ones, alphas[k - first + 1])
        if turn < stretches - 1:
            for state in range(states):
                kept[number + 1, state] = alphas[stretch, state]
            continue
        for k in range(last - 1, first - 1, -1):
            _retreat(alphas[k - first + 1], beta, weights[min(k + earlier, memory)], own[k], ahead, extrinsic[k])
    return extrinsic
