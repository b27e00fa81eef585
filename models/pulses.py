"""Real, even pulses of unit energy. Time is in Nyquist periods, and frequency in their inverse."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Complexes, Floats
from fxmodem.models.errors import InputError

_NODES = 4096
_MOST_ALIASES = 2000

PulseName = Literal["rrc", "rc", "gaussian", "rectangular", "prolate"]
BALANCED_BANDWIDTH = math.sqrt(math.log(2) / math.tau)
"""That of the Gaussian which is its own spectrum."""


def _check(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} is {value}; give one from {low:g} to {high:g}")


def _cosine_transform(values: Floats, edge: float, at: ArrayLike) -> Floats:
    """∫ v(x)·cos(2π·x·at) dx over ±`edge`, for an even v given on `_midpoints(edge)`."""
    where = np.asarray(at, np.float64)
    distinct, inverse = np.unique(np.round(abs(where), 12), return_inverse=True)
    pieces = np.array_split(distinct, len(distinct) // 256 + 1)
    sums = np.concatenate([np.cos(2 * np.pi * np.outer(piece, _midpoints(edge))) @ values for piece in pieces])
    return np.asarray(2 * edge / _NODES * sums[inverse].reshape(where.shape))


def _overlaps(shape: Callable[[Floats], Floats], edge: float, offsets: Floats, at: Floats) -> Floats:
    """The cosine transform of an even `shape` within ±`edge` times itself at each of the `offsets`, a row each."""
    rows = np.zeros((len(offsets), len(at)))
    for index in np.flatnonzero(abs(offsets) < 2 * edge):
        half = abs(offsets[index]) / 2
        nodes = _midpoints(edge - half)
        rows[index] = _cosine_transform(shape(nodes - half) * shape(nodes + half), edge - half, at)
    return rows


def _midpoints(edge: float) -> Floats:
    return (np.arange(_NODES) + 0.5) * (edge / _NODES)


class Pulse(ABC):
    @abstractmethod
    def at(self, time: ArrayLike) -> Floats:
        """p(t)."""

    @abstractmethod
    def spectrum(self, frequency: ArrayLike) -> Floats:
        """P(f)."""

    @property
    @abstractmethod
    def band_edge(self) -> float:
        """The spectrum is zero, or negligible, past this frequency."""

    def autocorrelation(self, lag: ArrayLike) -> Floats:
        """g(t): the pulse as it leaves its matched filter."""
        return _cosine_transform(self.spectrum(_midpoints(self.band_edge)) ** 2, self.band_edge, lag)

    def ambiguity(self, delays: ArrayLike, shifts: ArrayLike) -> Complexes:
        """A(τ, ν) = ∫ p(t − τ)·p(t)·exp(2πj·ν·t) dt, with a row a delay and a column a shift of frequency."""
        tau, nu = np.array(delays, float, ndmin=1), np.array(shifts, float, ndmin=1)
        return np.asarray(self._centred_ambiguity(tau, nu) * np.exp(1j * np.pi * np.outer(tau, nu)))

    def _centred_ambiguity(self, delays: Floats, shifts: Floats) -> Floats:
        return _overlaps(self.spectrum, self.band_edge, shifts, delays).T

    def taps(self, oversampling: float, span: float) -> Floats:
        """An odd number of samples within `span` periods, scaled to unit energy."""
        _check("the number of taps", oversampling * span, 0, 1 << 24)
        half = math.floor(oversampling * span / 2)
        samples = self.at(np.arange(-half, half + 1) / oversampling)
        return np.asarray(samples / np.linalg.norm(samples))

    def folded_spectrum(self, spacing: float, size: int) -> Floats:
        """G(ω) at ω = 2πk/`size`: the matched filter's response to symbols `spacing` periods apart."""
        return self.carrier_spectra(spacing, [0.0], size)[:, 0, 0].real

    def carrier_spectra(self, spacing: float, carriers: Sequence[float], size: int) -> Complexes:
        """The matrices G(ω) of a bank of matched filters on the frequencies `carriers`.

        The channel is stationary once symbol k of carrier F is taken times exp(2πj·F·k·spacing), and
        so is that filter's output.
        """
        _check("the spacing", spacing, 0.01, 100)
        offsets = np.asarray(carriers, np.float64)
        first, last = math.floor((offsets.min() - self.band_edge) * spacing), (offsets.max() + self.band_edge) * spacing
        _check("the band times the spacing", last - first, 0, _MOST_ALIASES)
        gram = np.zeros((size, len(offsets), len(offsets)), np.complex128)
        for alias in range(first - 1, math.floor(last) + 1):
            gains = self.spectrum(((np.arange(size) / size + alias) / spacing)[:, None] - offsets)
            gram += gains[:, :, None] * gains[:, None, :]
        return gram / spacing


def _raised_cosine_spectrum(frequency: ArrayLike, roll_off: float) -> Floats:
    past_middle = np.abs(np.asarray(frequency, np.float64)) - 0.5
    position = np.clip(2 * past_middle / roll_off, -1, 1) if roll_off else np.sign(past_middle)
    return np.asarray((1 - np.sin(np.pi / 2 * position)) / 2)


def _raised_cosine(time: ArrayLike, roll_off: float) -> Floats:
    # As a sum of sincs, the usual quotient has no 0/0 to step around.
    t = np.asarray(time, np.float64)
    return np.asarray(np.sinc(t) * np.pi / 4 * (np.sinc(roll_off * t + 0.5) + np.sinc(roll_off * t - 0.5)))


@dataclass(frozen=True)
class _RollOff(Pulse):
    roll_off: float

    def __post_init__(self) -> None:
        _check("the roll-off", self.roll_off, 0, 1)

    @property
    def band_edge(self) -> float:
        return (1 + self.roll_off) / 2


class RootRaisedCosine(_RollOff):
    """Free of interference after its matched filter, at a spacing of 1.

    >>> round(float(RootRaisedCosine(0.15).at(5 / 3)), 6)
    -0.131062
    """

    def at(self, time: ArrayLike) -> Floats:
        t, alpha = np.asarray(time, np.float64), self.roll_off
        edges = sum(np.cos(np.pi * (t + side)) * np.sinc(alpha * t + side) for side in (0.25, -0.25))
        return np.asarray((1 - alpha) * np.sinc((1 - alpha) * t) + alpha * edges)

    def spectrum(self, frequency: ArrayLike) -> Floats:
        return np.sqrt(_raised_cosine_spectrum(frequency, self.roll_off))

    def autocorrelation(self, lag: ArrayLike) -> Floats:
        return _raised_cosine(lag, self.roll_off)


class RaisedCosine(_RollOff):
    """The pulse whose own spectrum is a raised cosine."""

    def at(self, time: ArrayLike) -> Floats:
        return _raised_cosine(time, self.roll_off) / math.sqrt(1 - self.roll_off / 4)

    def spectrum(self, frequency: ArrayLike) -> Floats:
        return _raised_cosine_spectrum(frequency, self.roll_off) / math.sqrt(1 - self.roll_off / 4)


@dataclass(frozen=True)
class Gaussian(Pulse):
    """A Gaussian whose spectrum is 3 dB down at ±`bandwidth`."""

    bandwidth: float

    def __post_init__(self) -> None:
        _check("the bandwidth", self.bandwidth, 0.01, 10)

    @property
    def _width(self) -> float:
        return math.sqrt(math.log(2)) / (2 * math.pi * self.bandwidth)

    @property
    def band_edge(self) -> float:
        return 7 * self.bandwidth

    def at(self, time: ArrayLike) -> Floats:
        return np.asarray(np.exp(-0.5 * (np.asarray(time) / self._width) ** 2) / (math.pi * self._width**2) ** 0.25)

    def spectrum(self, frequency: ArrayLike) -> Floats:
        shape = np.exp(-2 * (np.pi * self._width * np.asarray(frequency)) ** 2)
        return np.asarray((4 * math.pi * self._width**2) ** 0.25 * shape)


@dataclass(frozen=True)
class _TimeLimited(Pulse):
    duration: float = 1.0

    def __post_init__(self) -> None:
        _check("the duration", self.duration, 0.1, 100)

    @property
    def band_edge(self) -> float:
        """A rectangle has 0.1% of its energy past this, which `carrier_spectra` leaves out."""
        return 100 / self.duration

    def _centred_ambiguity(self, delays: Floats, shifts: Floats) -> Floats:
        return _overlaps(self.at, self.duration / 2, delays, shifts)

    def folded_spectrum(self, spacing: float, size: int) -> Floats:
        _check("the spacing", spacing, 0.01, 100)
        lags = np.arange(-math.ceil(self.duration / spacing), math.ceil(self.duration / spacing) + 1)
        wrapped = np.bincount(lags % size, self.autocorrelation(lags * spacing), size)
        return np.maximum(np.fft.fft(wrapped).real, 0)


class Rectangular(_TimeLimited):
    def at(self, time: ArrayLike) -> Floats:
        return np.asarray(np.heaviside(self.duration / 2 - np.abs(time), 0.5) / math.sqrt(self.duration))

    def spectrum(self, frequency: ArrayLike) -> Floats:
        return math.sqrt(self.duration) * np.sinc(self.duration * np.asarray(frequency, np.float64))

    def autocorrelation(self, lag: ArrayLike) -> Floats:
        return np.asarray(np.maximum(1 - np.abs(lag) / self.duration, 0))


@dataclass(frozen=True)
class Prolate(_TimeLimited):
    """Of all pulses of this `duration`, the one with the most energy within ±`bandwidth`."""

    bandwidth: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        _check("the duration times the bandwidth", self.duration * self.bandwidth, 0.01, 20)

    @cached_property
    def _half(self) -> Floats:
        from scipy.signal.windows import dpss

        window = dpss(2 * _NODES, self.duration * self.bandwidth)
        return np.asarray(window[_NODES:] / math.sqrt(self.duration * np.mean(window**2)))

    def at(self, time: ArrayLike) -> Floats:
        distance = np.abs(np.asarray(time, np.float64))
        inside = np.heaviside(self.duration / 2 - distance, 0.5)
        return np.asarray(inside * np.interp(distance, _midpoints(self.duration / 2), self._half))

    def spectrum(self, frequency: ArrayLike) -> Floats:
        frequencies, values = self._spectrum_table
        return np.asarray(np.interp(np.abs(np.asarray(frequency, np.float64)), frequencies, values, right=0))

    @cached_property
    def _spectrum_table(self) -> tuple[Floats, Floats]:
        step, size = self.duration / 2 / _NODES, 1024 * _NODES
        frequencies = np.fft.rfftfreq(size, step)[: 100 * 512 + 1]
        transform = np.fft.rfft(self._half, size)[: len(frequencies)] * np.exp(-1j * np.pi * frequencies * step)
        return frequencies.astype(np.float64), 2 * step * transform.real

    def autocorrelation(self, lag: ArrayLike) -> Floats:
        whole, step = np.concatenate([self._half[::-1], self._half]), self.duration / 2 / _NODES
        values = np.fft.irfft(abs(np.fft.rfft(whole, 4 * _NODES)) ** 2)[: 2 * _NODES + 1] * step
        return np.asarray(
            np.interp(np.abs(np.asarray(lag, np.float64)), np.arange(len(values)) * step, values, right=0)
        )


def named(name: PulseName, roll_off: float, bandwidth: float, duration: float) -> Pulse:
    """Each pulse takes those of the numbers that it has."""
    shapes: dict[str, Callable[[], Pulse]] = {
        "rrc": lambda: RootRaisedCosine(roll_off),
        "rc": lambda: RaisedCosine(roll_off),
        "gaussian": lambda: Gaussian(bandwidth),
        "rectangular": lambda: Rectangular(duration),
        "prolate": lambda: Prolate(duration, bandwidth),
    }
    return shapes[name]()
