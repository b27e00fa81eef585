"""Between the LLRs of bits, the log probabilities of points, and soft symbols. Bits and points are the last axis."""

import numpy as np

from fxmodem.models.arrays import Codes, Complexes, Floats
from fxmodem.models.constellation import Constellation
from fxmodem.models.detection.maxstar import EXACT, combine
from fxmodem.models.jit import kernel

_LEAST_SUM = 1e-290


@kernel
def bit_ratios(metrics: Floats, labels: Codes, rule: int) -> Floats:
    """By the max* `rule`, with a row a symbol."""
    ratios, sides, weights = np.empty((len(metrics), labels.shape[1])), np.empty(2), np.empty(len(labels))
    for k in range(len(metrics)):
        largest = -np.inf
        for symbol in range(len(labels)):
            largest = max(largest, metrics[k, symbol])
        for symbol in range(len(labels)):
            weights[symbol] = np.exp(metrics[k, symbol] - largest) if rule == EXACT else 0
        for bit in range(labels.shape[1]):
            sides[0] = sides[1] = 0
            for symbol in range(len(labels)):
                sides[labels[symbol, bit]] += weights[symbol]
            if min(sides[0], sides[1]) > _LEAST_SUM:
                ratios[k, bit] = np.log(sides[0] / sides[1])
                continue
            sides[0] = sides[1] = -np.inf
            for symbol in range(len(labels)):
                sides[labels[symbol, bit]] = combine(sides[labels[symbol, bit]], metrics[k, symbol], rule)
            ratios[k, bit] = sides[0] - sides[1]
    return ratios


def bit_llrs(points: Constellation, metrics: Floats) -> Floats:
    flat = np.ascontiguousarray(metrics).reshape(-1, len(points.points))
    return bit_ratios(flat, points.labels, EXACT).reshape(*metrics.shape[:-1], points.bits)


def point_metrics(points: Constellation, llrs: Floats) -> Floats:
    return np.asarray(llrs.reshape(-1, points.bits) @ -points.labels.T.astype(float)).reshape(*llrs.shape[:-1], -1)


@kernel
def less_largest(metrics: Floats) -> Floats:
    """Of each row. NumPy is slow along so short an axis."""
    out = np.empty(metrics.shape)
    for k in range(len(metrics)):
        largest = -np.inf
        for symbol in range(metrics.shape[1]):
            largest = max(largest, metrics[k, symbol])
        for symbol in range(metrics.shape[1]):
            out[k, symbol] = metrics[k, symbol] - largest
    return out


def weights_of(metrics: Floats) -> Floats:
    """Probabilities, but for a factor that makes the largest 1."""
    return np.exp(less_largest(np.ascontiguousarray(metrics).reshape(-1, metrics.shape[-1]))).reshape(metrics.shape)


def soft_symbols(points: Constellation, metrics: Floats) -> tuple[Complexes, Floats]:
    """The mean and the variance."""
    c, weights = points.points, weights_of(metrics).reshape(-1, len(points.points))
    total, real, imag, energy = np.stack([np.ones(len(c)), c.real, c.imag, abs(c) ** 2]) @ weights.T
    means = (real + 1j * imag) / total
    return means.reshape(metrics.shape[:-1]), np.maximum(energy / total - abs(means) ** 2, 0).reshape(
        metrics.shape[:-1]
    )
