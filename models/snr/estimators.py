"""Estimators from known symbols, and from ratios of the magnitude's moments. An SNR is a power ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Complexes, Floats, magnitude
from fxmodem.models.constellation import Constellation
from fxmodem.models.errors import InputError
from fxmodem.models.snr.envelope import Envelope

LOWEST_DB, HIGHEST_DB = -16, 48
LOWEST, HIGHEST = 10 ** (LOWEST_DB / 10), 10 ** (HIGHEST_DB / 10)
"""The range of every estimate. One at either end stands for "no solution"."""

MOST_ORDER = 16
_BISECTIONS = 40

Ratio = Mapping[int, int]
"""A product of moments, as the exponent of each order: M4/M2² is {4: 1, 2: −2}."""


def _check_ratios(ratios: Sequence[Ratio]) -> None:
    for ratio in ratios:
        if not ratio or not all(isinstance(order, int) and 1 <= order <= MOST_ORDER for order in ratio):
            raise InputError(f"the ratio {ratio} must have whole orders from 1 to {MOST_ORDER}")
        if sum(order * exponent for order, exponent in ratio.items()):
            raise InputError(f"the ratio {ratio} depends on the level. Make its orders times exponents sum to 0.")


class Ratios:
    """Several ratios of one constellation's moments. What is of a ratio has them along its last axis."""

    def __init__(self, points: Constellation, ratios: Sequence[Ratio]) -> None:
        _check_ratios(ratios)
        self.points, self.envelope = points, Envelope.of(points)
        self.orders = sorted({order for ratio in ratios for order in ratio})
        self.exponents = np.array([[ratio.get(order, 0) for order in self.orders] for ratio in ratios], float)

    def _moments(self, snr: ArrayLike, derivative: int = 0) -> Floats:
        return np.stack([self.envelope.moment(order, snr, derivative) for order in self.orders], axis=-1)

    def values(self, snr: ArrayLike) -> Floats:
        return np.asarray(np.exp(np.log(self._moments(snr)) @ self.exponents.T))

    def measured(self, samples: Complexes) -> Floats:
        """From blocks along the last axis. A block of zeros gives those of noise."""
        size = magnitude(samples)
        peaks = size.max(axis=-1, keepdims=True)
        size /= np.where(peaks > 0, peaks, 1)
        moments = np.stack([np.mean(size**order, axis=-1) for order in self.orders], axis=-1)
        return np.asarray(np.exp(np.log(np.where(peaks > 0, moments, self._moments(0.0))) @ self.exponents.T))

    def slopes(self, snr: ArrayLike) -> Floats:
        return np.asarray(self.values(snr) * (self._moments(snr, 1) / self._moments(snr) @ self.exponents.T))

    def curvatures(self, snr: float) -> Floats:
        first, second = (self._moments(snr, derivative) / self._moments(snr) for derivative in (1, 2))
        return np.asarray(self.values(snr) * ((self.exponents @ first) ** 2 + self.exponents @ (second - first**2)))

    def errors(self, snr: float) -> tuple[Floats, Floats]:
        """The covariance and the bias of the measured ratios, each times the count of samples."""
        moments, values, exponents = self._moments(snr), self.values(snr), self.exponents
        joint = np.array([[self.envelope.moment(p + q, snr) for p in self.orders] for q in self.orders])
        relative = joint / np.outer(moments, moments) - 1
        shared = exponents @ relative @ exponents.T
        return shared * np.outer(values, values), values * (np.diag(shared) - exponents @ np.diag(relative)) / 2


@dataclass(frozen=True, eq=False)
class MomentEstimator:
    """Finds the SNR at which a weighted sum of `ratios` is what was measured. It needs no phase and no level."""

    ratios: Ratios
    weights: Floats

    def statistic(self, snr: ArrayLike) -> Floats:
        return np.asarray(self.ratios.values(snr) @ self.weights)

    @cached_property
    def direction(self) -> int:
        """1 if the statistic rises with the SNR throughout the range, −1 if it falls, and 0 if it turns."""
        slopes = self.ratios.slopes(np.geomspace(LOWEST, HIGHEST, 1025)) @ self.weights
        return int((slopes > 0).all()) - int((slopes < 0).all())

    def estimate(self, samples: Complexes) -> Floats:
        """The SNR of each block along the last axis."""
        if not self.direction:
            raise InputError("this sum of ratios is not monotonic, so it gives no one SNR. Choose other weights.")
        target = self.direction * self.ratios.measured(samples) @ self.weights
        low, high = np.full(target.shape, LOWEST), np.full(target.shape, HIGHEST)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            is_above = target >= self.direction * self.statistic(middle)
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
        return np.where(high == HIGHEST, high, low)

    def variance(self, snr: float, count: int) -> float:
        """Predicted to first order, so it holds while it is far below the SNR's square."""
        spread = self.weights @ self.ratios.errors(snr)[0] @ self.weights
        return float(spread / (self.ratios.slopes(snr) @ self.weights) ** 2 / count)

    def bias(self, snr: float, count: int) -> float:
        shift, bend = (each @ self.weights for each in (self.ratios.errors(snr)[1], self.ratios.curvatures(snr)))
        return float((shift / count - bend * self.variance(snr, count) / 2) / (self.ratios.slopes(snr) @ self.weights))


class AidedEstimator:
    """Maximum likelihood from the known `symbols`, once the carrier's phase has been removed.

    Its bias and variance are exact: the estimate is a ratio of two χ² variables.
    """

    def __init__(self, symbols: ArrayLike) -> None:
        known = np.asarray(symbols, np.complex128)
        if known.ndim != 1 or len(known) < 3 or not known.any():
            raise InputError("give a vector of at least 3 known symbols")
        self._direction = known / np.linalg.norm(known)

    def estimate(self, samples: Complexes) -> Floats:
        signal = (samples @ self._direction.conj()).real ** 2
        noise = np.sum(abs(samples) ** 2, axis=-1) - signal
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.clip(np.where(signal > 0, signal / np.maximum(noise, 0), 0), LOWEST, HIGHEST)

    def variance(self, snr: float, count: int) -> float:
        centre, freedom = 2 * count * snr, 2 * count - 1
        return 2 * ((1 + centre) ** 2 + (1 + 2 * centre) * (freedom - 2)) / (freedom - 2) ** 2 / (freedom - 4)

    def bias(self, snr: float, count: int) -> float:
        return (1 + 3 * snr) / (2 * count - 3)
