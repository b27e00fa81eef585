"""Measures of a transmitter's signal."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import welch

from fxmodem.models.arrays import Complexes, Floats
from fxmodem.models.detection.trellis import finite_vector
from fxmodem.models.errors import InputError


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio else -math.inf


def _signal(values: ArrayLike, what: str) -> Complexes:
    vector = finite_vector(values, what)
    if not vector.any():
        raise InputError(f"{what} is all zero, so there is no power to compare with")
    return vector


def error_ratio(reference: ArrayLike, measured: ArrayLike, fit_gain: bool = False) -> float:
    """The error's power over the reference's. With `fit_gain`, after the measurement's complex gain is taken out."""
    wanted, actual = _signal(reference, "the reference"), finite_vector(measured, "the measurement")
    if len(wanted) != len(actual):
        raise InputError(f"the reference has {len(wanted):,} samples and the measurement {len(actual):,}")
    gain = np.vdot(wanted, actual) / np.vdot(wanted, wanted) if fit_gain else 1
    return float(np.sum(abs(actual - gain * wanted) ** 2) / np.sum(abs(gain * wanted) ** 2)) if gain else math.inf


def evm_percent(reference: ArrayLike, measured: ArrayLike, fit_gain: bool = False) -> float:
    """
    >>> round(evm_percent([1, 1j], [1.1, 0.1 + 1j]), 9), round(nmse_db([1, 1j], [1.1, 0.1 + 1j]), 9)
    (10.0, -20.0)
    """
    return 100 * math.sqrt(error_ratio(reference, measured, fit_gain))


def nmse_db(reference: ArrayLike, measured: ArrayLike, fit_gain: bool = False) -> float:
    """The normalised mean square error. Of symbols, it is the EVM in dB."""
    return _decibels(error_ratio(reference, measured, fit_gain))


def power_spectrum(samples: ArrayLike, size: int = 512) -> tuple[Floats, Floats]:
    """Frequencies in cycles a sample, rising, and the power density at each."""
    x = _signal(samples, "the signal")
    frequencies, density = welch(
        x, window="blackmanharris", nperseg=min(size, len(x)), detrend=False, return_onesided=False
    )
    return np.fft.fftshift(frequencies).astype(np.float64), np.fft.fftshift(density).astype(np.float64)


def acpr_db(samples: ArrayLike, bandwidth: float, spacing: float | None = None) -> float:
    """The power in the worse adjacent channel over the signal's own. Frequencies are shares of the sample rate."""
    offset = spacing or bandwidth
    if not (0 < bandwidth <= offset and offset + bandwidth / 2 <= 0.5):
        raise InputError("the adjacent channels must lie beside the signal's, and within half the sample rate")
    frequencies, density = power_spectrum(samples, max(512, 1 << math.ceil(math.log2(128 / bandwidth))))
    below, own, above = (density[abs(frequencies - centre) <= bandwidth / 2].sum() for centre in (-offset, 0, offset))
    return _decibels(max(below, above) / own)


def peak_to_average_db(samples: ArrayLike, percentile: float = 100) -> float:
    power = abs(_signal(samples, "the signal")) ** 2
    return _decibels(float(np.percentile(power, percentile) / power.mean()))


def total_degradation_db(needed_esn0_db: float, linear_esn0_db: float, output_backoff_db: float) -> float:
    """What a link loses to its amplifier: the back-off, and the Es/N0 that it needs beyond a linear channel's."""
    return needed_esn0_db - linear_esn0_db + output_backoff_db
