"""One SNR from a frame whose parts have different constellations, or known symbols."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Codes, Complexes, Floats
from fxmodem.models.constellation import Constellation, constellation
from fxmodem.models.errors import InputError
from fxmodem.models.snr.design import blind
from fxmodem.models.snr.envelope import Envelope, aided_information, bound_of
from fxmodem.models.snr.estimators import HIGHEST, LOWEST, AidedEstimator, MomentEstimator

_START_OF_FRAME, _START_LENGTH = 0x18D2E82, 26
_HEADER, _PILOTS, _BETWEEN_PILOTS = 90, 36, 16 * 90
_STEP = 1e-6  # relative, of a numerical derivative


@dataclass(frozen=True, eq=False)
class Part:
    """The symbols at `places` in a frame. They are drawn from `points`, and may be `known`."""

    places: Codes
    points: Constellation
    known: Complexes | None = None

    def information(self, snr: float) -> Floats:
        each = Envelope.of(self.points).information(snr) if self.known is None else aided_information(snr)
        return len(self.places) * each


def dvbs2_parts(points: Constellation, bits: int = 16200, pilots: bool = True, aided: bool = False) -> list[Part]:
    """The header with the pilots, and the data, of a descrambled DVB-S2 frame of so many coded `bits`.

    If `aided`, there are three parts: the start of frame with the pilots, the rest of the header, and the data.
    """
    if bits % (points.bits * _HEADER) or bits <= 0:
        raise InputError(f"{bits} bits of {points.name} do not fill slots of {_HEADER} symbols; try 16200 or 64800")
    index = np.arange(bits // points.bits)
    data, qpsk = _HEADER + index + pilots * _PILOTS * (index // _BETWEEN_PILOTS), constellation("qpsk")
    others = np.setdiff1d(np.arange(data[-1]), data)
    if not aided:
        return [Part(others, qpsk), Part(data, points)]
    start = np.arange(_START_LENGTH)
    header = (1 - 2 * (_START_OF_FRAME >> start[::-1] & 1)) * 1j ** (start % 2)
    known = np.concatenate([header, np.ones(len(others) - _HEADER)]) * (1 + 1j) / math.sqrt(2)
    rest = np.arange(_START_LENGTH, _HEADER)
    return [Part(np.setdiff1d(others, rest), qpsk, known.astype(np.complex128)), Part(rest, qpsk), Part(data, points)]


def frame_bound(parts: Sequence[Part], snr: float) -> float:
    """The Cramér-Rao bound on the variance from all `parts`."""
    return bound_of(np.sum([part.information(snr) for part in parts], axis=0))


class CombinedEstimates:
    """CCE: the mean of the parts' own estimates, with the `weights` that give the least variance at `snr_db`.

    Unknown symbols go to the blind `method`, which on a single ring is M2M4.
    """

    def __init__(self, parts: Sequence[Part], snr_db: float, method: str = "sixth_order") -> None:
        self._members: list[tuple[Part, MomentEstimator | AidedEstimator]] = [
            (part, blind(part.points, method) if part.known is None else AidedEstimator(part.known)) for part in parts
        ]
        precisions = 1 / self._variances(10 ** (snr_db / 10))
        self.weights = precisions / precisions.sum()

    def _variances(self, snr: float) -> Floats:
        return np.array([member.variance(snr, len(part.places)) for part, member in self._members])

    def variance(self, snr: float) -> float:
        return float(self.weights**2 @ self._variances(snr))

    def estimate(self, frames: Complexes) -> Floats:
        """For frames along the last axis. A part whose SNR is past the top of the range is left out."""
        each = np.stack([member.estimate(frames[..., part.places]) for part, member in self._members], axis=-1)
        weights = self.weights * ((each < HIGHEST) | (each == HIGHEST).all(axis=-1, keepdims=True))
        return np.asarray((weights * each).sum(axis=-1) / weights.sum(axis=-1))


class _FromMoments(ABC):
    """An estimator from M2 and M4 of each of two parts. `weights` are those of the first."""

    weight_count: int

    def __init__(self, parts: Sequence[Part], weights: ArrayLike) -> None:
        self.weights = np.array(weights, float, ndmin=1)
        if len(parts) != 2 or self.weights.shape != (self.weight_count,) or not abs(self.weights - 0.5).max() <= 0.5:
            raise InputError(f"give two parts, and {self.weight_count} weights from 0 to 1")
        self._parts, self._envelopes = parts, [Envelope.of(part.points) for part in parts]
        self._shares = np.stack([self.weights, 1 - self.weights], axis=-1)
        self._excesses = np.array([each.shares @ each.powers**2 - 2 for each in self._envelopes])

    @classmethod
    def best(cls, parts: Sequence[Part], snr_db: float) -> Self:
        """With the weights that give the least predicted variance at `snr_db`."""
        from scipy.optimize import minimize

        def cost(weights: Floats) -> float:
            return math.log(cls(parts, weights).variance(10 ** (snr_db / 10)))

        count = cls.weight_count
        return cls(parts, minimize(cost, np.full(count, 0.3), method="Nelder-Mead", bounds=[(0, 1)] * count).x)

    @abstractmethod
    def _powers(self, second: Floats, fourth: Floats) -> tuple[Floats, Floats]:
        """The square of the signal's power, and the total power, from moments with the parts on the last axis."""

    def _solve(self, second: Floats, fourth: Floats) -> Floats:
        squared, total = self._powers(second, fourth)
        signal = np.sqrt(np.maximum(squared, 0))
        return np.clip(signal / np.maximum(total - signal, signal / HIGHEST + 1e-300), LOWEST, HIGHEST)

    def estimate(self, frames: Complexes) -> Floats:
        powers = [abs(frames[..., part.places]) ** 2 for part in self._parts]
        return self._solve(*(np.stack([np.mean(each**k, axis=-1) for each in powers], axis=-1) for k in (1, 2)))

    def variance(self, snr: float) -> float:
        moments = np.array([[each.moment(order, snr) for each in self._envelopes] for order in (2, 4, 6, 8)])
        steps = _STEP * np.eye(4).reshape(4, 2, 2) * moments[:2]
        higher, lower = (self._solve(*(moments[:2] + each).swapaxes(0, 1)) for each in (steps, -steps))
        slopes, total = (higher - lower).reshape(2, 2) / (2 * _STEP * moments[:2]), 0.0
        for part, (m2, m4, m6, m8), slope in zip(self._parts, moments.T, slopes.T, strict=True):
            covariance = np.array([[m4 - m2**2, m6 - m2 * m4], [m6 - m2 * m4, m8 - m4**2]])
            total += slope @ covariance @ slope / len(part.places)
        return total


class CombinedMoments(_FromMoments):
    """CCM: M2M4 on weighted means of the parts' moments, with a weight for M2 and one for M4."""

    weight_count = 2

    def _powers(self, second: Floats, fourth: Floats) -> tuple[Floats, Floats]:
        total = second @ self._shares[0]
        return (fourth @ self._shares[1] - 2 * total**2) / (self._excesses @ self._shares[1]), total


class WeightedLeastSquares(_FromMoments):
    """WLS: the powers that fit both parts' moments best, with one weight."""

    weight_count = 1

    def _powers(self, second: Floats, fourth: Floats) -> tuple[Floats, Floats]:
        weighted = self._shares[0] * self._excesses
        return (fourth - 2 * second**2) @ weighted / (self._excesses @ weighted), second @ self._shares[0]
