"""Filters for Tomlinson-Harashima precoding and decision feedback, by spectral factorisation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Complexes, Floats
from fxmodem.models.detection.shortening import impulse_response
from fxmodem.models.detection.trellis import check_noise, finite_vector
from fxmodem.models.errors import InputError, choose
from fxmodem.models.pulses import Pulse

Criterion = Literal["zf", "mmse"]

MOST_DELAY = 256
_GRID = 1 << 14
_NULL = 1e-7  # of the spectrum's mean
_NEGLIGIBLE_TAIL = 1e-9

# Tables 2.5 and 2.6 of the precoding thesis: the delay in symbols, the amplitude, and the phase in radians.
CHANNELS = {
    "urban": (
        *((0, 1, 0), (5.25, 26.8844, 0.2315), (6.25, 18.1761, -2.7677), (6.5, 15.8125, -2.5826)),
        *((7, 15.6135, -1.4369), (8.25, 3.2847, -0.5713), (8.5, 3.3535, -0.1631), (13.5, 3.0867, -1.5745)),
        *((19.5, 16.6725, -0.2711), (26, 2.9512, -0.8634)),
    ),
    "rural": (
        *((0, 1, 0), (0.75, 0.1910, 0.2315), (1, 0.1233, -2.7677), (3.25, 0.0936, -2.5826)),
        *((4.5, 0.1226, -1.4369), (7.5, 0.0936, -0.5713), (11, 0.0936, -0.1631)),
    ),
}


def minimum_phase(spectrum: Floats) -> Complexes:
    """The causal H(ω), with its energy as early as can be, whose |H|² is the positive `spectrum`."""
    cepstrum = np.fft.ifft(np.log(spectrum) / 2)
    cepstrum[1 : len(spectrum) // 2] *= 2
    cepstrum[len(spectrum) // 2 + 1 :] = 0
    return np.asarray(np.exp(np.fft.fft(cepstrum)), np.complex128)


@dataclass(frozen=True, eq=False)
class Multipath:
    """A pulse through echoes at `delays`, in symbols. Without a pulse they are taps, a symbol apart.

    The gains are scaled so that a symbol of unit energy arrives with unit energy.
    """

    delays: Floats
    gains: Complexes
    pulse: Pulse | None = None

    @classmethod
    def of_taps(cls, taps: ArrayLike) -> "Multipath":
        h = finite_vector(taps, "the taps")
        return cls(np.arange(len(h), dtype=np.float64), h)

    @classmethod
    def of_echoes(cls, echoes: str | ArrayLike, pulse: Pulse) -> "Multipath":
        """The name of one of `CHANNELS`, or rows like theirs."""
        rows = np.asarray(
            CHANNELS[choose("channel", echoes, CHANNELS)] if isinstance(echoes, str) else echoes, np.float64
        )
        return cls(rows[:, 0], rows[:, 1] * np.exp(1j * rows[:, 2]), pulse)

    def __post_init__(self) -> None:
        if not (self.gains.any() and 0 <= self.delays.min() <= self.delays.max() <= MOST_DELAY):
            raise InputError(f"a channel needs a gain that is not zero, and delays from 0 to {MOST_DELAY} symbols")

    def _response(self, oversampling: int) -> Complexes:
        frequencies = np.fft.fftfreq(_GRID * oversampling, 1 / oversampling)
        shape = self.pulse.spectrum(frequencies) if self.pulse else np.ones(len(frequencies))
        used, response = np.flatnonzero(shape), np.zeros(len(shape), np.complex128)
        for delay, gain in zip(self.delays, self.gains, strict=True):
            response[used] += gain * np.exp(-2j * np.pi * frequencies[used] * delay)
        return response * shape

    def response(self, oversampling: int) -> Complexes:
        """On the frequencies of an FFT, at `oversampling` samples a symbol."""
        if not (1 <= 2 * self.pulse.band_edge <= oversampling if self.pulse else oversampling == 1):
            raise InputError(f"{oversampling} samples a symbol do not suit this channel's band")
        response = self._response(oversampling)
        return np.asarray(response / np.sqrt(np.sum(abs(response) ** 2) / _GRID))

    def echo(self, waveform: Complexes, oversampling: int) -> Complexes:
        """A waveform of the pulses through the echoes, scaled as `response` is. Its end wraps round to its start."""
        frequencies = np.fft.fftfreq(len(waveform), 1 / oversampling)
        echoes = sum(g * np.exp(-2j * np.pi * frequencies * d) for d, g in zip(self.delays, self.gains, strict=True))
        energy = np.sum(abs(self._response(self.least_oversampling)) ** 2) / _GRID
        return np.asarray(np.fft.ifft(np.fft.fft(waveform) * echoes) / np.sqrt(energy), np.complex128)

    @property
    def least_oversampling(self) -> int:
        return int(np.ceil(2 * self.pulse.band_edge)) if self.pulse else 1

    def folded_spectrum(self) -> Floats:
        """G(ω): the response at the symbol rate after the matched filter. Its mean is 1."""
        return np.asarray((abs(self.response(self.least_oversampling)) ** 2).reshape(-1, _GRID).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Equaliser:
    """After its front end, the channel is `response` = 1, h₁, h₂, …, plus an error of power `noise`.

    The error is the noise, and under MMSE a little interference too. `whitener` follows the matched filter.
    """

    channel: Multipath
    response: Complexes
    noise: float
    whitener: Complexes

    def front_end(self, oversampling: int) -> tuple[Complexes, int]:
        """The whitened matched filter's taps and their delay, for a waveform whose pulses have unit energy."""
        matched = self.channel.response(oversampling).conj() * np.sqrt(oversampling)
        taps, delay = impulse_response((matched * np.tile(self.whitener, oversampling))[:, None, None])
        return taps[:, 0, 0], delay


def design(channel: Multipath, n0: float, criterion: Criterion = "mmse") -> Equaliser:
    """For transmitted symbols of unit energy. MMSE is made unbiased, so that the slicer sees the true points.

    >>> design(Multipath.of_taps([0.6, 0.8]), 0.1, "zf").response.round(6).real.tolist()
    [1.0, 0.75]
    """
    check_noise(n0)
    spectrum = channel.folded_spectrum()
    floor = n0 if choose("criterion", criterion, ("zf", "mmse")) == "mmse" else 0.0
    if not floor and spectrum.min() < _NULL:
        raise InputError(
            f"the channel has a null at {np.fft.fftfreq(_GRID)[spectrum.argmin()]:.3g} of the symbol rate, where zero "
            "forcing would need a whitening filter of infinite gain. Use the MMSE criterion."
        )
    factor = minimum_phase(spectrum + floor)
    taps = np.fft.ifft(factor)[: _GRID // 2]
    power = float(taps[0].real ** 2)
    bias = 1 - floor / power
    response = taps / taps[0] / bias
    response[0] = 1
    tail = np.cumsum(abs(response[::-1]) ** 2)[::-1]
    response = response[: max(int(np.sum(tail > _NEGLIGIBLE_TAIL)), 1)]
    return Equaliser(channel, response, n0 / (power - floor), 1 / (factor.conj() * taps[0].real * bias))
