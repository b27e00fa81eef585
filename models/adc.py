"""An ideal converter, and the choice of its full scale from a clipping probability."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Complexes
from fxmodem.models.constellation import constellation
from fxmodem.models.errors import InputError

REFERENCE_SYMBOL_ERROR_RATE = 0.1


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    # Imported here because it takes longer than a short run does.
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-13))


@cache
def reference_noise(name: str) -> float:
    """The N0 at which one symbol in ten of the named constellation is wrong."""
    error_rate = constellation(name).symbol_error_rate
    return _root(lambda n0: error_rate(n0) - REFERENCE_SYMBOL_ERROR_RATE, 1e-6, 10)


@cache
def full_scale(name: str, clip_probability: float = 1e-3) -> float:
    """The amplitude that I (and likewise Q) exceeds in magnitude with `clip_probability`.

    The symbols have unit energy, a uniform carrier phase and the noise of `reference_noise`.

    >>> round(full_scale("32qam"), 2)
    1.54
    """
    from scipy.special import ndtr

    if not 1e-12 <= clip_probability <= 0.5:
        raise InputError(f"the clipping probability is {clip_probability}; give one from 1e-12 to 0.5")
    deviation = math.sqrt(reference_noise(name) / 2)
    radii, counts = np.unique(np.round(abs(constellation(name).points), 12), return_counts=True)
    in_phase = radii[:, None] * np.cos(np.pi * (np.arange(512) + 0.5) / 512)

    def excess(amplitude: float) -> float:
        beyond = 2 * ndtr((in_phase - amplitude) / deviation).mean(axis=1)
        return float(np.average(beyond, weights=counts)) / clip_probability - 1

    return _root(excess, 0, 10)


def convert(samples: ArrayLike, full_scale: float = 1.0, bits: int | None = None) -> Complexes:
    """Scale `full_scale` to 1 and clip I and Q there; with `bits`, round to the nearest level too.

    >>> convert([0.6 - 5j], full_scale=2, bits=3).tolist()
    [(0.25-1j)]
    """
    scaled = np.asarray(samples, np.complex128) / full_scale
    parts = np.stack([scaled.real, scaled.imag])
    if bits is None:
        parts = np.clip(parts, -1, 1)
    else:
        levels = 2.0 ** (bits - 1)
        parts = np.clip(np.rint(parts * levels), -levels, levels - 1) / levels
    return np.asarray(parts[0] + 1j * parts[1])
