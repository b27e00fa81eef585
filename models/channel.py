"""White Gaussian noise. N0 is the variance of one complex sample."""

import math

import numpy as np

from fxmodem.models.arrays import Complexes


def noise_variance(ebn0_db: float, bits_per_symbol: float) -> float:
    """N0 for symbols of unit energy."""
    return 10 ** (-ebn0_db / 10) / bits_per_symbol


def add_noise(signal: Complexes, n0: float, rng: np.random.Generator) -> Complexes:
    """`signal` plus circular white Gaussian noise of variance `n0`."""
    noise = rng.standard_normal((*signal.shape, 2)).view(np.complex128)[..., 0]
    noise *= math.sqrt(n0 / 2)
    noise += signal
    return noise
