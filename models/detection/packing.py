"""Time packing: symbols sent closer together than the pulse's Nyquist period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np
from scipy.optimize import minimize_scalar

from fxmodem.models.arrays import Complexes
from fxmodem.models.constellation import Constellation
from fxmodem.models.detection import baselines, shortening
from fxmodem.models.detection.links import Link
from fxmodem.models.detection.rates import Rate, best_scaled_rate, sequence_rate
from fxmodem.models.detection.shortening import Shortener
from fxmodem.models.detection.trellis import check_noise, ungerboeck
from fxmodem.models.errors import InputError, choose
from fxmodem.models.precoding.design import minimum_phase
from fxmodem.models.pulses import Pulse

FrontEnd = Literal["shortened", "matched", "whitened"]

_GRID = 1 << 14
_WHITENING_FLOOR = 1e-4


def receive(
    pulse: Pulse,
    spacing: float,
    symbols: Complexes,
    n0: float,
    rng: np.random.Generator,
    design: Shortener | None = None,
) -> Complexes:
    """A frame between silences as the matched filter gives it, or as `design`'s filter does after that.

    The matched filter's samples are Σ g(i)·c(k−i), plus noise correlated as N0·g.
    """
    lead = design.delay if design else 0
    matched = np.add(*Link.of_pulse(pulse, spacing, n0).parts(symbols, rng, lead))
    return (design.apply(matched) if design else matched)[lead : lead + len(symbols)]


def front_end(pulse: Pulse, spacing: float, n0: float, memory: int, kind: FrontEnd = "shortened") -> Shortener:
    """What follows the matched filter, for a trellis of `memory`.

    `matched` truncates the Ungerboeck model and `whitened` the Forney model, and both count what
    they drop as noise. A packed spectrum has a gap that cannot be whitened, so that is floored at −40 dB.
    """
    check_noise(n0)
    shortening.check_memory(memory)
    if choose("front end", kind, get_args(FrontEnd)) == "shortened":
        return shortening.shorten_spectrum(partial(pulse.folded_spectrum, spacing), n0, memory)
    gram = pulse.folded_spectrum(spacing, _GRID)
    if kind == "matched":
        g = np.fft.ifft(gram).real[: _GRID // 2]
        variance = n0 + 2 * np.sum(g[memory + 1 :] ** 2) / g[0]
        return Shortener(np.array([1 / variance + 0j]), 0, g[: memory + 1] / variance + 0j)
    whitener = 1 / minimum_phase(gram + _WHITENING_FLOOR * gram.max()).conj()
    taps = np.fft.ifft(gram * whitener).real.astype(np.complex128)
    kept, variance = taps[: memory + 1], n0 + np.sum(abs(taps[memory + 1 :]) ** 2)
    response = np.fft.fft(kept, _GRID).conj() * whitener / variance
    front, delay = shortening.impulse_response(response[:, None, None])
    return Shortener(front[:, 0, 0], delay, baselines.autocorrelation(kept) / variance)


@dataclass(frozen=True)
class OperatingPoint:
    """`efficiency` is in bit/s/Hz, and `rate` in bits a symbol."""

    spacing: float
    esn0_db: float
    rate: Rate
    efficiency: float


@dataclass(frozen=True)
class PackedLink:
    """One carrier of a pulse, and a trellis of `memory`. Its results depend on `seed` alone.

    `bandwidth` is what the spectral efficiency is counted on; by default the pulse's whole band.
    `tune_noise` scales the receiver's metric by whatever gives the highest rate, which helps truncation.
    """

    constellation: Constellation
    pulse: Pulse
    memory: int
    front_end: FrontEnd = "shortened"
    bandwidth: float | None = None
    tune_noise: bool = False
    symbols: int = 20_000
    seed: int = 1

    def rate(self, spacing: float, esn0_db: float) -> Rate:
        """The achievable rate of joint detection and decoding."""
        rng, n0 = np.random.default_rng(self.seed), 10 ** (-esn0_db / 10)
        design = front_end(self.pulse, spacing, n0, self.memory, self.front_end)
        receiver = ungerboeck(self.constellation, design.target)
        sent = rng.integers(len(self.constellation.points), size=self.symbols)
        z = receive(self.pulse, spacing, self.constellation.points[sent], n0, rng, design)
        if not self.tune_noise:
            return sequence_rate(receiver, z, sent)
        return best_scaled_rate(receiver, z, sent)

    def at_ebn0(self, spacing: float, ebn0_db: float) -> OperatingPoint:
        """The point where Es/N0 = rate · Eb/N0. The efficiency is 0 where this Eb/N0 carries next to nothing."""
        bits = float(self.constellation.bits)
        # The rate rises with Es/N0, so from the top these steps fall to the highest solution.
        for _ in range(60):
            esn0_db = ebn0_db + 10 * math.log10(bits)
            before, bits = bits, (rate := self.rate(spacing, esn0_db)).bits
            if bits < 0.01:
                return OperatingPoint(spacing, esn0_db, rate, 0.0)
            if abs(before - bits) < 1e-3 * bits:
                break
        return OperatingPoint(spacing, esn0_db, rate, bits / spacing / (self.bandwidth or 2 * self.pulse.band_edge))

    def best_spacing(
        self, ebn0_db: float, spacings: Sequence[float] = tuple(np.geomspace(0.15, 1, 9))
    ) -> OperatingPoint:
        """The most efficient point: the best of the rising `spacings`, refined between its neighbours."""
        if len(spacings) < 2 or list(spacings) != sorted(spacings):
            raise InputError("give at least two spacings, in rising order")
        tried = [self.at_ebn0(float(spacing), ebn0_db) for spacing in spacings]
        index = int(np.argmax([point.efficiency for point in tried]))

        def shortfall(spacing: float) -> float:
            tried.append(self.at_ebn0(float(spacing), ebn0_db))
            return -tried[-1].efficiency

        bounds = spacings[max(index - 1, 0)], spacings[min(index + 1, len(spacings) - 1)]
        minimize_scalar(shortfall, bounds=bounds, options={"xatol": 0.01 * spacings[index]})
        return max(tried, key=lambda point: point.efficiency)
