"""Tomlinson-Harashima precoding, its receiver, and the decision-feedback equaliser, for square QAM.

The unit is half the modulus: I and Q lie in [−1, 1), and the points at the odd multiples of 1/`side`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxmodem.models.arrays import Beats, Codes, Complexes
from fxmodem.models.constellation import Constellation
from fxmodem.models.errors import InputError
from fxmodem.models.jit import inline, kernel

PRECODED_POWER = 2 / 3
"""That of a signal that fills the square evenly."""


def side_of(points: Constellation) -> int:
    side = math.isqrt(len(points.points))
    if side**2 != len(points.points) or "apsk" in points.name:
        raise InputError(f"{points.name} does not tile the plane; use qpsk, 16qam, 64qam, 256qam or 1024qam")
    return side


def symbol_power(side: int) -> float:
    return PRECODED_POWER * (1 - side**-2)


def grid_points(points: Constellation) -> Complexes:
    """The points in this module's unit, in the order of their labels."""
    scaled = points.points[points.label_order] * math.sqrt(symbol_power(side := side_of(points)))
    return np.asarray(np.round(scaled * side) / side)


def modulo(values: ArrayLike) -> Complexes:
    parts = np.array(values, np.complex128, ndmin=1).view(np.float64)
    return np.asarray(parts - 2 * np.floor((parts + 1) / 2)).view(np.complex128)


def slice_labels(values: Complexes, side: int) -> Codes:
    """The label of the nearest point, as a number whose top bit is the first."""
    ranks = (side - 1 - np.clip(np.floor((part + 1) * side / 2), 0, side - 1) for part in (values.real, values.imag))
    i, q = (rank ^ rank >> 1 for rank in (each.astype(np.int64) for each in ranks))
    return np.asarray(i * side + q)


@inline
def _decide(value: float, side: int) -> float:
    if not side:
        return value - 2 * np.floor((value + 1) / 2)  # type: ignore[no-any-return]
    return (2 * min(max(np.floor((value + 1) * side / 2), 0), side - 1) + 1) / side - 1


@kernel
def _feed_back(inputs: Complexes, taps: Complexes, side: int, past: Complexes) -> Complexes:
    """Fills `past` after its first len(`taps`) values, and returns each input less its interference."""
    cleared = np.empty_like(inputs)
    for n in range(len(inputs)):
        value = inputs[n]
        for k in range(len(taps)):
            value -= taps[k] * past[n + k]
        cleared[n], past[n + len(taps)] = value, complex(_decide(value.real, side), _decide(value.imag, side))
    return cleared


class _Feedback:
    def __init__(self, response: ArrayLike, side: int) -> None:
        self._taps, self._side = np.array(np.asarray(response)[:0:-1], np.complex128), side
        self._past = np.zeros(len(self._taps), np.complex128)

    def _run(self, samples: NDArray[Any]) -> tuple[Complexes, Complexes]:
        past = np.concatenate([self._past, np.empty(len(samples), np.complex128)])
        cleared = _feed_back(np.ascontiguousarray(samples, np.complex128), self._taps, self._side, past)
        self._past = past[len(samples) :].copy()
        return cleared, past[len(self._taps) :]


class Precoder(_Feedback):
    """x(n) = mod(a(n) − Σ hₖ·x(n−k)), from rest, for the `response` 1, h₁, h₂, ….

    >>> Precoder([1, 2.5]).process({"sample": np.array([0.5, -0.5])})["sample"].real.tolist()
    [0.5, 0.25]
    """

    def __init__(self, response: ArrayLike) -> None:
        super().__init__(response, 0)

    def process(self, beats: Beats) -> Beats:
        return {"sample": self._run(beats["sample"])[1]}


class Receiver:
    """Gives `sample` reduced into the square, and the `label` of the nearest point."""

    def __init__(self, side: int) -> None:
        self._side = side

    def process(self, beats: Beats) -> Beats:
        reduced = modulo(beats["sample"])
        return {"sample": reduced, "label": slice_labels(reduced, self._side)}


class DecisionFeedback(_Feedback):
    """Gives `sample` less the interference of the earlier decisions, and the `label` of the nearest point."""

    def process(self, beats: Beats) -> Beats:
        cleared = self._run(beats["sample"])[0]
        return {"sample": cleared, "label": slice_labels(cleared, self._side)}
