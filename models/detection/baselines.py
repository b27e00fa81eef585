"""The older ways to cut a scalar channel down to a short trellis, for comparison."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz

from fxmodem.models.arrays import Complexes
from fxmodem.models.detection import shortening
from fxmodem.models.detection.shortening import Shortener, check_memory, without_rounding_noise
from fxmodem.models.detection.trellis import check_noise, finite_vector
from fxmodem.models.errors import choose


def autocorrelation(taps: Complexes) -> Complexes:
    """g(0), g(1), … of g(i) = Σ h*(k−i)·h(k)."""
    return without_rounding_noise(np.correlate(taps, taps, "full")[len(taps) - 1 :])


def truncate(taps: ArrayLike, n0: float, memory: int, model: Literal["forney", "ungerboeck"] = "forney") -> Shortener:
    """Keep `memory` + 1 taps of the channel (Forney) or of its autocorrelation, and count the rest as noise."""
    h = finite_vector(taps, "the taps")
    check_noise(n0)
    check_memory(memory)
    if choose("model", model, ("forney", "ungerboeck")) == "forney":
        h, variance = h[: memory + 1], n0 + float(np.sum(abs(h[memory + 1 :]) ** 2))
        target = autocorrelation(h)
    else:
        g = autocorrelation(h)
        target, variance = g[: memory + 1], n0 + float(2 * np.sum(abs(g[memory + 1 :]) ** 2) / g[0].real)
    return Shortener(h[::-1].conj() / variance, len(h) - 1, target / variance)


def mmse_shorten(taps: ArrayLike, n0: float, memory: int) -> Shortener:
    """Falconer and Magee's shortener: the least mean square error from a target response of unit energy."""
    h = shortening.channel_taps(finite_vector(taps, "the taps"))[:, 0, 0]
    check_memory(memory)
    errors = shortening.error_spectrum(lambda size: abs(np.fft.fft(h, size)) ** 2, n0)[:, 0, 0]
    variances, responses = np.linalg.eigh(toeplitz(np.fft.ifft(errors)[: memory + 1]))
    response, size = responses[:, 0], len(errors)
    spectrum = abs(np.fft.fft(response, size)) ** 2 * np.fft.fft(h, size).conj() * errors / n0 / variances[0]
    front, delay = shortening.impulse_response(spectrum[:, None, None])
    return Shortener(front[:, 0, 0], delay, autocorrelation(np.asarray(response, np.complex128)) / variances[0])
